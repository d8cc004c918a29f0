"""Newton's method on a sparse Cholesky factor of the Riemannian Hessian.

A factorisation costs several steps, so the factor is kept while it converges fast. Meanwhile limited-memory BFGS
updates make up for its age, and for the multipliers if they had to be left out to make it positive definite.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator

from sesync_py.arrays import Floats
from sesync_py.relaxation.hessian import Chart, HessianFactor
from sesync_py.relaxation.optimizer import Goal, Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.stiefel import inner

_MEMORY = 12
_FAR = 1e-2


def newton(point: Point, goal: Goal, *, patient: bool = True) -> Iterator[Step]:
    """Unless `patient`, end as soon as it is plain that the start was not near a minimum."""
    chart = Chart(point.rotations)
    gradient = chart.pull(point.forces[:, :-1])
    price = 4 if point.problem.dimension == 2 else 9
    first = True
    while True:
        hessian = HessianFactor(point, chart)
        if not hessian.factor():
            if not (patient or first):
                return
            hessian.factor_gauss_newton()
        inverse = _Bfgs(hessian.solve)
        del hessian
        decrements: list[float] = []
        while _steps_to_go(decrements, goal.decrease) < price:
            direction = -inverse(gradient)
            decrements.append(-inner(gradient, direction))
            found = _search(point, chart.push(direction), decrements[-1])
            if found is None:
                if len(decrements) == 1:
                    return
                break
            point, length = found
            yield Step(point, decrements[-1])
            chart, previous = Chart(point.rotations, chart), gradient
            gradient = chart.pull(point.forces[:, :-1])
            inverse.update(length * direction, gradient - previous)
        if not patient and decrements[-1] > _FAR * point.cost:
            return
        first = False


def _steps_to_go(decrements: list[float], goal: float) -> float:
    """At the rate of the last two steps."""
    if len(decrements) < 3:
        return 0
    rate = math.log(decrements[-3] / decrements[-1]) / 2
    return math.log(decrements[-1] / goal) / rate if rate > 0 else math.inf


def _search(point: Point, tangent: Floats, decrement: float) -> tuple[Point, float] | None:
    """Backtrack to a lower cost. The slope at the start is −2·decrement."""
    length = 1.0
    while 0 < decrement < math.inf and length > 1e-6:
        trial = point.moved(length * tangent)
        if trial.cost < point.cost - 1e-4 * length * decrement:
            return trial, length
        if length * decrement < point.noise:  # the cost cannot tell such steps apart, but the gradient can
            return (trial, length) if length == 1 and trial.cost < point.cost + point.noise else None
        parabola = length * decrement / (trial.cost - point.cost + 2 * length * decrement)
        length *= min(0.5, max(0.1, parabola))
    return None


class _Bfgs:
    """An inverse Hessian, corrected by the latest steps and changes of gradient."""

    def __init__(self, initial: Callable[[Floats], Floats]) -> None:
        self._initial = initial
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)

    def update(self, step: Floats, change: Floats) -> None:
        if (curvature := inner(step, change)) > 0:
            self._pairs.append((step, change, curvature))

    def __call__(self, vector: Floats) -> Floats:
        shares = []
        for step, change, curvature in reversed(self._pairs):
            shares.append(inner(step, vector) / curvature)
            vector = vector - shares[-1] * change
        vector = self._initial(vector)
        for step, change, curvature in self._pairs:
            vector = vector + (shares.pop() - inner(change, vector) / curvature) * step
        return vector
