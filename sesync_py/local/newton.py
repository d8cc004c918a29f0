"""Newton's method on a sparse Cholesky factor of the Riemannian Hessian (Absil, Mahony and Sepulchre, 2008, ch. 6).

A factorisation costs several steps. So near a minimum the factor is kept while it converges fast, and BFGS updates make
up for its age, and for the multipliers if they had to be left out to make it positive definite.
"""

import math
from collections.abc import Generator, Iterator

from sesync_py._core.numeric import inner
from sesync_py.local.hessian import Hessian
from sesync_py.local.quasi_newton import quasi_newton
from sesync_py.sdp.options import Goal, Step
from sesync_py.sdp.relaxation import Point

_FAR = 1e-2  # a start is not near a minimum if one factor's steps leave this share of its cost still to gain


def newton_from_near(point: Point, goal: Goal, *, cautious: bool = False) -> Generator[Step, None, Point]:
    """Undamped steps, for a good start. Ends as soon as it is plain that the start was not near a minimum.

    `cautious` skips the first try with the multipliers, where that is likely to fail.
    """
    price = 4 if point.relaxation.dimension == 2 else 9  # of a factorisation in steps, as measured
    first = True
    while True:
        hessian = Hessian(point)
        if (first and cautious) or not hessian.factor():
            if not first:
                return point
            hessian.factor_gauss_newton()
        before = point.cost
        point, remaining = yield from quasi_newton(
            point, hessian.solve, goal, lambda steps: steps < price, is_hessian=True
        )
        if remaining > _FAR * before:
            return point
        first = False


def newton(point: Point, goal: Goal) -> Iterator[Step]:
    """Levenberg's damping makes the steps safe from any start, and at any rank."""
    size = point.relaxation.size
    damping = 1e-2 * point.cost / size
    while not goal.limits.expired():
        hessian = Hessian(point)
        while not hessian.factor(shift=damping):
            damping = max(4 * damping, point.rounding_error / size)
            # It stays 0 at a cost of 0, where nothing is to gain.
            if not 0 < damping < point.relaxation.cost_floor * 1e46:
                return
        gradient = hessian.coordinates(point.euclidean_gradient[:, :-1])
        direction = -hessian.solve(gradient)
        decrement, length = -inner(gradient, direction), 2 * inner(direction, direction)
        if not 0 < decrement < math.inf:
            return
        predicted = decrement + damping * length
        trial = point.moved(hessian.tangent(direction))
        corrected = point.cost - trial.cost + point.rounding_error < predicted / 2
        if corrected:
            trial = _second_order_correction(trial, point.cost - predicted / 2, damping + decrement / length)
        gain_ratio = (point.cost - trial.cost + point.rounding_error) / (predicted + point.rounding_error)
        remaining = predicted
        if damping * length > decrement / 10:  # damping set the step's length, which then says little about the rest
            remaining += damping * math.sqrt(length * size)
        if gain_ratio > 0.01:
            point = trial
            yield Step(point, remaining)
        elif predicted < point.rounding_error:
            return
        if gain_ratio > 0.5:
            damping /= 3 if corrected else 8
        elif not gain_ratio > 0.2:
            damping = 4 * max(damping, decrement / length / 4)


def _second_order_correction(point: Point, target: float, damping: float) -> Point:
    """A straight step leaves a curved valley, whose walls are as steep as the heaviest weights. Gauss-Newton steps,
    damped so that they cannot move along the valley, bring it back."""
    for _ in range(4):
        hessian = Hessian(point)
        if not hessian.factor(with_multipliers=False, shift=10 * damping):
            break
        trial = point.moved(hessian.tangent(-hessian.solve(hessian.coordinates(point.euclidean_gradient[:, :-1]))))
        point, before = min(point, trial, key=lambda each: each.cost), point.cost
        if not 0 < point.cost - target < (before - target) / 4:
            break
    return point
