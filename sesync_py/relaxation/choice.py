"""Local optimisers by name."""

from collections.abc import Iterator
from typing import Literal, get_args

from sesync_py.errors import InputError, import_extra
from sesync_py.relaxation.limits import Limits
from sesync_py.relaxation.newton import newton
from sesync_py.relaxation.optimizer import Optimizer, Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.trust_region import trust_region

OptimizerName = Literal["auto", "newton", "trust-region", "pymanopt"]


def automatic(point: Point, goal: float, limits: Limits) -> Iterator[Step]:
    return (newton if point.rank == point.problem.dimension else trust_region)(point, goal, limits)


def optimizer_named(name: str) -> Optimizer:
    if name not in get_args(OptimizerName):
        raise InputError(f"optimizer must be one of {', '.join(get_args(OptimizerName))}, not {name!r}")
    if name == "pymanopt":
        import_extra("pymanopt", "pymanopt")
        from sesync_py.relaxation.with_pymanopt import pymanopt_trust_region

        return pymanopt_trust_region
    return {"auto": automatic, "newton": newton, "trust-region": trust_region}[name]
