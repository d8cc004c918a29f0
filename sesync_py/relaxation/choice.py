"""Local optimisers by name, and the default, which moves from one to the next as their costs suggest."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, get_args

from sesync_py.errors import InputError, import_extra
from sesync_py.relaxation.hessian import block_width
from sesync_py.relaxation.laplacian_steps import laplacian_steps, leverage
from sesync_py.relaxation.newton import newton, newton_from_near
from sesync_py.relaxation.optimizer import Goal, Optimizer, Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.trust_region import trust_region

OptimizerName = Literal["auto", "newton", "trust-region", "pymanopt"]

_MAX_FACTOR_ENTRIES = 3e8
_LARGE_PLANAR = 25_000
_NEWTON_STEPS = 10  # about what damped Newton needs to finish


class _NewtonPrice:
    """What a Newton step costs in Hessian products, as measured: a part for the blocks, and a part for their fill."""

    def __init__(self, point: Point) -> None:
        self._problem = problem = point.problem
        self._width = block_width(problem.dimension, point.rank)
        self._density = self._width**2 / (point.rank * (problem.dimension + 1) ** 2)
        self._least = 3 + 15 * self._density * problem.size / (problem.size + 300)

    def exceeds(self, products: float) -> bool:
        return products < self._least or products < self.full

    @property
    def bounded(self) -> bool:
        """The factor fits in memory. One that is no larger than the certificate's has to."""
        small = self._width <= self._problem.dimension + 1 or self._problem.size * self._width < 40_000
        return small or self.full < math.inf

    @cached_property
    def full(self) -> float:
        entries, operations = self._problem.fill
        if entries * self._width**2 > _MAX_FACTOR_ENTRIES:
            return math.inf
        return self._least + self._density * self._width * operations / entries / 60


def automatic(point: Point, goal: Goal) -> Iterator[Step]:
    """Each method goes on while it is cheaper than the next.

    At rank d near a minimum, Laplacian steps win on dense 3D graphs and undamped Newton on the rest. The trust region
    wins far from one and at higher ranks. Where it crawls, as on long thin graphs, damped Newton takes over.
    """
    price = _NewtonPrice(point)
    if point.rank == point.problem.dimension:
        levered = point.rank == 3 and leverage(point.problem) > 10
        if point.rank == 3 and (not levered or price.exceeds(40)):
            point, _ = yield from laplacian_steps(point, goal, lambda steps: steps < 200 and price.exceeds(steps / 2.5))
        elif point.problem.size > _LARGE_PLANAR:  # three steps bring Newton's method within reach of one factor
            point, _ = yield from laplacian_steps(point, goal, lambda steps: steps < 8)
        if price.bounded:
            point = yield from newton_from_near(point, goal, cautious=levered)
    point = yield from trust_region(
        point, goal, lambda in_step, in_all: price.exceeds(max(in_step / 2, in_all / _NEWTON_STEPS))
    )
    if price.bounded:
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
