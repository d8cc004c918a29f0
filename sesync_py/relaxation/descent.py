"""Run a local optimiser just as far as the next test of the certificate needs."""

import math
from collections.abc import Iterator

import numpy as np

from sesync_py.relaxation.ascent import Ascent
from sesync_py.relaxation.certificate import allowed_gap, shift_for
from sesync_py.relaxation.optimizer import Goal, Optimizer, Step
from sesync_py.relaxation.quadratic import Point

_MAX_STEPS = 500


class Descent:
    def __init__(self, optimizer: Optimizer, point: Point, ascent: Ascent) -> None:
        self.exhausted = False
        """The optimiser can do no better."""
        self._optimizer, self._ascent = optimizer, ascent
        self._latest, self._goal = Step(point, math.inf), Goal(0.0, ascent.limits)
        self._steps: Iterator[Step] | None = None

    def restart(self) -> None:
        """At rank d, a verifier may have used the workspace that held the optimiser's factor."""
        if self._latest.point.rank == self._latest.point.problem.dimension:
            self._steps = None

    def until(self, resolution: float, accuracy: float) -> Point:
        """Step until what remains is within `accuracy` of the gap that `resolution` allows."""
        point, remaining = self._latest
        limits, stalls = self._ascent.limits, 0
        for _ in range(_MAX_STEPS):
            self._goal.decrease = accuracy * allowed_gap(point, resolution)
            if limits.report("optimize", point.rank, point.cost) or point.cost <= 1e-6 * point.problem.floor:
                self.exhausted = True
                break
            if remaining <= self._goal.decrease:
                if _lowest_own_curvature(point) > -shift_for(point, resolution) / 2:
                    break
                self._goal.decrease = remaining / 100
            if self._steps is None:
                self._steps = self._optimizer(point, self._goal)
            step = next(self._steps, None)
            stalls = stalls + 1 if step is not None and step.remaining < point.noise else 0
            if step is None or stalls > 4:
                self.exhausted = True
                break
            self._latest, (point, remaining) = step, step
            self._ascent.iterations += 1
        else:
            self.exhausted = True
        return point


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
