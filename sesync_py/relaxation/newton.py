"""Newton's method on a sparse Cholesky factor of the Riemannian Hessian.

A factorisation costs several steps, so the factor is kept while it converges fast. Meanwhile limited-memory BFGS
updates make up for its age, and for whatever had to be added to make it positive definite.
"""

import math
from collections.abc import Generator, Iterator

from sesync_py.arrays import Floats
from sesync_py.linalg.bfgs import Bfgs
from sesync_py.relaxation.hessian import Chart, HessianFactor
from sesync_py.relaxation.optimizer import Goal, Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.stiefel import inner

_FAR = 1e-2  # of the cost; a start is not near a minimum if one factor's steps leave more than this


def newton_from_near(point: Point, goal: Goal) -> Generator[Step, None, Point]:
    """Undamped steps, for a good start. Ends as soon as it is plain that the start was not near a minimum."""
    first = True
    while True:
        chart = Chart(point.rotations)
        hessian = HessianFactor(point, chart)
        if not hessian.factor():
            if not first:
                return point
            hessian.factor_gauss_newton()
        point, remaining = yield from _with_kept_factor(point, chart, hessian, goal)
        if remaining > _FAR * point.cost:
            return point
        first = False


def newton(point: Point, goal: Goal) -> Iterator[Step]:
    """Levenberg's damping makes the steps safe from any start, and at any rank."""
    size = point.problem.size
    damping = 1e-2 * point.cost / size
    while not goal.limits.expired():
        chart = Chart(point.rotations)
        hessian = HessianFactor(point, chart)
        while not hessian.factor(shift=damping):
            if damping > point.problem.floor * 1e30:
                return
            damping = max(4 * damping, point.noise / size)
        gradient = chart.pull(point.forces[:, :-1])
        direction = -hessian.solve(gradient)
        decrement, length = -inner(gradient, direction), 2 * inner(direction, direction)
        if not 0 < decrement < math.inf:
            return
        promise = decrement + damping * length
        trial = point.moved(chart.push(direction))
        corrected = point.cost - trial.cost + point.noise < promise / 2
        if corrected:
            trial = _back_into_valley(trial, point.cost - promise / 2, damping + decrement / length)
        agreement = (point.cost - trial.cost + point.noise) / (promise + point.noise)
        # Where damping set the step's length, it says little about what remains.
        remaining = promise + damping * math.sqrt(length * size) * (damping * length > decrement / 10)
        if agreement > 0.01:
            point = trial
            yield Step(point, remaining)
        elif promise < point.noise:
            return
        if agreement > 0.5:
            damping /= 3 if corrected else 8
        elif not agreement > 0.2:
            damping = 4 * max(damping, decrement / length / 4)


def _back_into_valley(point: Point, target: float, damping: float) -> Point:
    """A straight step leaves a curved valley, whose walls are as steep as the heaviest weights. Gauss-Newton steps,
    damped so that they cannot move along the valley, bring it back."""
    for _ in range(4):
        chart = Chart(point.rotations)
        hessian = HessianFactor(point, chart)
        if not hessian.factor(share=0.0, shift=10 * damping):
            break
        trial = point.moved(chart.push(-hessian.solve(chart.pull(point.forces[:, :-1]))))
        point, before = min(point, trial, key=lambda each: each.cost), point.cost
        if not 0 < point.cost - target < (before - target) / 4:
            break
    return point


def _with_kept_factor(
    point: Point, chart: Chart, hessian: HessianFactor, goal: Goal
) -> Generator[Step, None, tuple[Point, float]]:
    """Step until a new factor would be the quicker way to the goal. Returns the last point and decrement."""
    price = 4 if point.problem.dimension == 2 else 9  # of a factorisation in steps, as measured
    inverse, gradient = Bfgs(hessian.solve), chart.pull(point.forces[:, :-1])
    decrements: list[float] = []
    while _steps_to_go(decrements, goal.decrease) < price:
        direction = -inverse(gradient)
        decrements.append(-inner(gradient, direction))
        if (found := _search(point, chart.push(direction), decrements[-1])) is None:
            return point, math.inf
        point, length = found
        yield Step(point, decrements[-1])
        chart, previous = Chart(point.rotations), gradient
        gradient = chart.pull(point.forces[:, :-1])
        inverse.update(length * direction, gradient - previous)
    return point, decrements[-1]


def _steps_to_go(decrements: list[float], goal: float) -> float:
    """At the rate of the last two steps."""
    if len(decrements) < 3:
        return 0
    rate = math.log(decrements[-3] / decrements[-1]) / 2
    return math.log(decrements[-1] / goal) / rate if rate > 0 and goal > 0 else math.inf


def _search(point: Point, tangent: Floats, decrement: float) -> tuple[Point, float] | None:
    """Backtrack to a lower cost. The slope at the start is −2·decrement."""
    length = 1.0
    while 0 < decrement < math.inf and length > 1e-3:
        trial = point.moved(length * tangent)
        if trial.cost < point.cost - 1e-4 * length * decrement:
            return trial, length
        if length * decrement < point.noise:  # the cost cannot tell such steps apart, but the gradient can
            return (trial, length) if length == 1 and trial.cost < point.cost + point.noise else None
        parabola = length * decrement / (trial.cost - point.cost + 2 * length * decrement)
        length *= min(0.5, max(0.1, parabola))
    return None
