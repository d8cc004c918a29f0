"""Local optimisers by name, and the default, which moves from one to the next as their costs suggest."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Literal, get_args

from sesync_py.errors import InputError, import_extra
from sesync_py.linalg.ordering import predicted_fill
from sesync_py.relaxation.hessian import block_width
from sesync_py.relaxation.newton import newton, newton_from_near
from sesync_py.relaxation.optimizer import Goal, Optimizer, Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.trust_region import trust_region

OptimizerName = Literal["auto", "newton", "trust-region", "pymanopt"]

_MAX_FACTOR_ENTRIES = 3e8
_NEWTON_STEPS = 10  # about what damped Newton needs to finish


def automatic(point: Point, goal: Goal) -> Iterator[Step]:
    """Undamped Newton wins at rank d near a minimum, and the trust region far from one or at higher ranks.

    Where conjugate gradients crawl, as on long thin graphs or with very uneven weights, damped Newton takes over.
    """
    problem, rank = point.problem, point.rank
    if rank == problem.dimension:
        point = yield from newton_from_near(point, goal)

    # What a Newton step costs in Hessian products, as measured: a part for the blocks, and a part for their fill.
    width = block_width(problem.dimension, rank)
    density = width**2 / (rank * (problem.dimension + 1) ** 2)
    least_price = 3 + 15 * density * problem.size / (problem.size + 300)

    @cache
    def price() -> float:
        entries, operations = predicted_fill(problem.topology.later, problem.topology.earlier, problem.size)
        if entries * width**2 > _MAX_FACTOR_ENTRIES:
            return math.inf
        return least_price + density * width * operations / entries / 60

    def affordable(in_step: int, in_all: int) -> bool:
        steps = max(in_step / 2, in_all / _NEWTON_STEPS)
        return steps < least_price or steps < price()

    point = yield from trust_region(point, goal, affordable)
    if price() < math.inf:
        yield from newton(point, goal)


def _newton_alone(point: Point, goal: Goal) -> Iterator[Step]:
    if point.rank == point.problem.dimension:
        point = yield from newton_from_near(point, goal)
    yield from newton(point, goal)


def optimizer_named(name: str) -> Optimizer:
    if name not in get_args(OptimizerName):
        raise InputError(f"optimizer must be one of {', '.join(get_args(OptimizerName))}, not {name!r}")
    if name == "pymanopt":
        import_extra("pymanopt", "pymanopt")
        from sesync_py.relaxation.with_pymanopt import pymanopt_trust_region

        return pymanopt_trust_region
    ours: dict[str, Optimizer] = {"auto": automatic, "newton": _newton_alone, "trust-region": trust_region}
    return ours[name]
