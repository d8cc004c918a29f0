"""Limited-memory BFGS: an approximate inverse Hessian, corrected by the latest steps.

This is the two-loop recursion of Nocedal and Wright, Numerical Optimization, Algorithm 7.4.
"""

from collections import deque
from collections.abc import Callable

from sesync_py._core.numeric import add_multiple, inner
from sesync_py.arrays import Floats


class Bfgs:
    def __init__(self, initial: Callable[[Floats], Floats], memory: int = 12) -> None:
        self._initial = initial
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=memory)

    def update(self, step: Floats, change: Floats) -> None:
        """`change` is that of the gradient. A pair without positive curvature is left out."""
        if (curvature := inner(step, change)) > 0:
            self._pairs.append((step.ravel(), change.ravel(), curvature))

    def forget(self) -> None:
        self._pairs.clear()

    def __call__(self, vector: Floats) -> Floats:
        shares, flat = [], vector.flatten()
        for step, change, curvature in reversed(self._pairs):
            shares.append(inner(step, flat) / curvature)
            add_multiple(flat, -shares[-1], change)
        flat = self._initial(flat.reshape(vector.shape)).ravel()
        for step, change, curvature in self._pairs:
            add_multiple(flat, shares.pop() - inner(change, flat) / curvature, step)
        return flat.reshape(vector.shape)
