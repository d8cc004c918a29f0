"""Run a local optimiser just as far as the next test of the certificate needs."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from sesync_py.relaxation.ascent import Ascent
from sesync_py.relaxation.certificate import allowed_gap, shift_for
from sesync_py.relaxation.optimizer import Goal, Optimizer, Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import rounded

_MAX_STEPS = 500
_MAX_STALLS = 4
# From a good start, this many steps leave less than this share of the cost to gain.
_QUICK_STEPS, _QUICK_SHARE = 8, 1e-3


class Descent:
    def __init__(self, optimizer: Optimizer, point: Point, ascent: Ascent) -> None:
        self.exhausted = False
        """The optimiser can do no better."""
        self._optimizer, self._ascent = optimizer, ascent
        self._latest, self._goal = Step(point, math.inf), Goal(0.0, ascent.limits)
        self._steps: Iterator[Step] | None = None

    def until(self, resolution: float, accuracy: float) -> Point:
        """Step until what remains is within `accuracy` of the gap that `resolution` allows."""
        for _ in self._towards(resolution, accuracy):
            pass
        return self._latest.point

    def is_quick(self, resolution: float, accuracy: float) -> bool:
        """Take a few steps towards that, and say whether it is in sight."""
        for _ in islice(self._towards(resolution, accuracy), _QUICK_STEPS):
            pass
        return self.exhausted or self._latest.remaining < _QUICK_SHARE * self._latest.point.cost

    def until_rounding_settles(self) -> Point:
        """From a poor start, the rounded point nears the optimum many steps before the point itself does."""
        start, previous = self._latest.point.cost, math.inf
        for point in self._towards(0.3, 0.3):
            if point.cost < start / 4:
                cost = rounded(point).cost
                if previous / 2 < cost < point.cost:
                    break
                previous = cost
        return self._latest.point

    def resume(self) -> None:
        """At rank d, a verifier may have used the workspace that held the optimiser's factor."""
        if self._latest.point.rank == self._latest.point.problem.dimension:
            self._steps = None

    def _towards(self, resolution: float, accuracy: float) -> Iterator[Point]:
        limits, stalls = self._ascent.limits, 0
        for _ in range(_MAX_STEPS):
            point, remaining = self._latest
            self._goal.decrease = accuracy * allowed_gap(point, resolution)
            if limits.report("optimize", point.rank, point.cost) or point.cost <= 1e-6 * point.problem.floor:
                break
            if remaining <= self._goal.decrease:
                if _lowest_own_curvature(point) > -shift_for(point, resolution) / 2:
                    return
                self._goal.decrease = remaining / 100
            if self._steps is None:
                self._steps = self._optimizer(point, self._goal)
            step = next(self._steps, None)
            stalls = stalls + 1 if step is not None and step.remaining < point.noise else 0
            if step is None or stalls > _MAX_STALLS:
                break
            self._latest = step
            self._ascent.iterations += 1
            yield step.point
        self.exhausted = True


def _lowest_own_curvature(point: Point) -> float:
    """The least xᵀSx over unit x in the span of the point's columns.

    Above rank d this is of first order in the gradient, so it is what fails a certificate that is tested too soon.
    """
    if point.rank == point.problem.dimension:
        return 0.0
    rows = point.rotations.reshape(point.rank, -1)
    energies, axes = np.linalg.eigh(rows @ rows.T)
    used = energies > 1e-12 * energies[-1]
    whiten = axes[:, used] / np.sqrt(energies[used])
    curvatures = whiten.T @ (rows @ point.gradient.reshape(rows.shape).T) @ whiten
    return float(np.linalg.eigvalsh(curvatures + curvatures.T)[0]) / 2
