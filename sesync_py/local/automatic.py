"""Local optimisers by name, and the default rule among them.

Newton's method takes the fewest steps, but each needs a factor of the Hessian, with wide blocks. So the default first
tries the methods that need only a narrower factor, and leaves each as soon as it turns out slow:

1. At rank d, on a 3D graph or a very large one: Laplacian steps, with a scalar factor.
2. At rank d: Newton's method without damping, which ends at once if the start is not near a minimum.
3. The trust region, with one factor of the data matrix for all ranks.
4. Newton's method with damping.

A *dense* graph, such as one that fills a volume, has so costly a factor that step 3 gets five times as long.
A graph with ranges gets Newton's method alone. The data matrix is far stiffer across a range than the cost is.
"""

import math
from collections.abc import Iterator
from typing import Literal, get_args

from sesync_py.errors import InputError, import_extra
from sesync_py.local.hessian import block_width
from sesync_py.local.newton import newton, newton_from_near
from sesync_py.local.quasi_newton import laplacian_steps, translation_stiffness_ratio
from sesync_py.local.trust_region import trust_region
from sesync_py.sdp.options import Goal, Optimizer, Step
from sesync_py.sdp.relaxation import Point, Relaxation

OptimizerName = Literal["auto", "newton", "trust-region", "pymanopt"]

_PATIENCE = 8  # cheap steps that one of Newton's is worth, for each unknown of a node
_DENSE = 300  # operations for each entry of a scalar factor
_STIFF_TRANSLATIONS = 10
_MAX_LAPLACIAN_STEPS = 200
_LARGE = 25_000  # nodes
_MAX_FACTOR_ENTRIES = 3e8


def automatic(point: Point, goal: Goal) -> Iterator[Step]:
    relaxation, d = point.relaxation, point.relaxation.dimension
    width, fill = block_width(d, point.rank), relaxation.topology.pattern

    def is_dense() -> bool:
        return fill.operations > _DENSE * fill.entries

    def fits() -> bool:
        """The Hessian's factor fits in memory. One that is no larger than the certificate's has to."""
        return width <= d + 1 or relaxation.size * width < 40_000 or fill.entries * width**2 < _MAX_FACTOR_ENTRIES

    def worthwhile(steps: float) -> bool:
        patience = _PATIENCE * width
        return steps < patience or (steps < 5 * patience and is_dense()) or not fits()

    if relaxation.range_nodes:
        yield from _newton_alone(point, goal)
        return
    if point.rank == d:
        is_stiff = d == 3 and translation_stiffness_ratio(relaxation) > _STIFF_TRANSLATIONS
        if d == 3 and (not is_stiff or is_dense()):
            most = min(_newton_in_laplacian_steps(relaxation) if fits() else math.inf, _MAX_LAPLACIAN_STEPS)
            point, _ = yield from laplacian_steps(point, goal, lambda steps: steps < most)
        elif relaxation.size > _LARGE:  # a few steps bring Newton's method within reach of one factor
            point, _ = yield from laplacian_steps(point, goal, lambda steps: steps < _PATIENCE)
        if fits():
            point = yield from newton_from_near(point, goal, cautious=is_stiff)
    point = yield from trust_region(point, goal, lambda in_step, in_all: worthwhile(max(in_step, in_all / 5)))
    if fits():
        yield from newton(point, goal)


def _newton_in_laplacian_steps(relaxation: Relaxation) -> float:
    """What it costs to finish by Newton's method in 3D: a few of its steps, and a factor. The figures are measured."""
    return 12 + relaxation.topology.pattern.operations / len(relaxation.terms.kappa) / 12


def _newton_alone(point: Point, goal: Goal) -> Iterator[Step]:
    if point.rank == point.relaxation.dimension:
        point = yield from newton_from_near(point, goal)
    yield from newton(point, goal)


def optimizer_named(name: str) -> Optimizer:
    if name not in get_args(OptimizerName):
        raise InputError(f"optimizer must be one of {', '.join(get_args(OptimizerName))}, not {name!r}")
    if name == "pymanopt":
        import_extra("pymanopt", "pymanopt")
        from sesync_py.local.with_pymanopt import pymanopt_trust_region

        return pymanopt_trust_region
    ours: dict[str, Optimizer] = {"auto": automatic, "newton": _newton_alone, "trust-region": trust_region}
    return ours[name]
