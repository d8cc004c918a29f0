"""Local optimisers by name."""

from collections.abc import Iterator
from typing import Literal, get_args

from sesync_py.errors import InputError, import_extra
from sesync_py.relaxation.newton import newton
from sesync_py.relaxation.optimizer import Goal, Optimizer, Step
from sesync_py.relaxation.preconditioners import AdaptivePreconditioner, DataPreconditioner
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.trust_region import trust_region

OptimizerName = Literal["auto", "newton", "trust-region", "pymanopt"]


def automatic(point: Point, goal: Goal) -> Iterator[Step]:
    """Newton's method wins at rank d near a minimum. The trust region takes over everywhere else."""
    if point.rank == point.problem.dimension:
        for step in newton(point, goal, patient=False):
            point = step.point
            yield step
    yield from trust_region(point, goal, AdaptivePreconditioner(point))


def optimizer_named(name: str) -> Optimizer:
    if name not in get_args(OptimizerName):
        raise InputError(f"optimizer must be one of {', '.join(get_args(OptimizerName))}, not {name!r}")
    if name == "pymanopt":
        import_extra("pymanopt", "pymanopt")
        from sesync_py.relaxation.with_pymanopt import pymanopt_trust_region

        return pymanopt_trust_region
    if name == "trust-region":
        return lambda point, goal: trust_region(point, goal, DataPreconditioner())
    return newton if name == "newton" else automatic
