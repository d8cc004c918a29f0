"""Run a local optimiser just as far as the next check of the certificate needs."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sesync_py.relaxation.certificate_matrix import allowed_gap, shift_for
from sesync_py.relaxation.optimizer import Goal, Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import is_proper, is_torn, rounded
from sesync_py.relaxation.rules import Rules

_COARSE = (0.3, 1e-2, 1e-4)  # relative gaps
# Shares of the allowed gap that the optimiser may leave. Where the optimum is not unique, a check needs the finer ones.
_ACCURACIES = (1e-3, 1e-6, 1e-9)
_MAX_STEPS = 500
_MAX_STALLS = 4
# From a good start, this many steps leave less than this share of the cost to gain.
_QUICK_STEPS, _QUICK_SHARE = 8, 1e-3


class Rest(NamedTuple):
    point: Point
    gap: float
    """The relative gap that the point is accurate enough to be checked at."""
    last: bool


def rests(point: Point, rules: Rules, coarsest: float = 1.0) -> Iterator[Rest]:
    """Points on the way down to a local minimum: a few at coarse gaps, then ever more exact ones at the tolerance.

    A point that costs less once it is rounded to SO(d) is replaced by that, since rank d finishes the work sooner.
    """
    d, tolerance = point.problem.dimension, rules.tolerance
    if is_torn(point):
        yield Rest(point, max(_COARSE[0], tolerance), last=True)
        return
    descent, coarse = _Descent(point, rules), [gap for gap in _COARSE if 10 * tolerance < gap <= coarsest]
    if point.rank == d:
        coarse = [] if rules.max_rank == d or descent.is_quick(tolerance, _ACCURACIES[0]) else coarse[:1]
    elif coarse and (shortcut := descent.settled_rounding()):
        yield from rests(shortcut, rules, coarsest)
        return
    for gap, accuracy in [(gap, 0.3) for gap in coarse] + [(tolerance, accuracy) for accuracy in _ACCURACIES]:
        point = descent.until(gap, accuracy)
        if not is_proper(point) and (proper := rounded(point)).cost < point.cost:
            yield from rests(proper, rules, coarsest)
            return
        descent.pause()
        yield Rest(point, gap, last=gap == tolerance and (descent.exhausted or accuracy == _ACCURACIES[-1]))


def polished(point: Point, rules: Rules, accuracy: float = _ACCURACIES[0]) -> Point:
    """The local minimum below a point, to within this share of the tolerance."""
    return _Descent(point, rules).until(rules.tolerance, accuracy)


class _Descent:
    def __init__(self, point: Point, rules: Rules) -> None:
        self.exhausted = False
        """The optimiser can do no better."""
        self._optimizer, self._latest, self._goal = rules.optimizer, Step(point, math.inf), Goal(0.0, rules.limits)
        self._steps: Iterator[Step] | None = None

    def until(self, gap: float, accuracy: float) -> Point:
        """Step until what remains is within `accuracy` of the relative `gap`."""
        for _ in self._towards(gap, accuracy):
            pass
        return self._latest.point

    def is_quick(self, gap: float, accuracy: float) -> bool:
        """Take a few steps towards that, and say whether it is in sight."""
        for _ in islice(self._towards(gap, accuracy), _QUICK_STEPS):
            pass
        return self.exhausted or self._latest.remaining < _QUICK_SHARE * self._latest.point.objective

    def settled_rounding(self) -> Point | None:
        """From a poor start, the rounded point nears the optimum many steps before the point itself does."""
        start, previous = self._latest.point.cost, math.inf
        for point in self._towards(_COARSE[0], 0.3):
            if point.cost < start / 4:
                if previous / 2 < (candidate := rounded(point)).cost < point.cost:
                    return candidate
                previous = candidate.cost
        return None

    def pause(self) -> None:
        """At rank d, a verifier may take the workspace that holds the optimiser's factor. So let go of all it holds."""
        if self._latest.point.rank == self._latest.point.problem.dimension:
            self._steps = None

    def _towards(self, gap: float, accuracy: float) -> Iterator[Point]:
        stalls = 0
        for _ in range(_MAX_STEPS):
            point, remaining = self._latest
            self._goal.decrease = accuracy * allowed_gap(point, gap)
            if self._goal.limits.report("optimize", point.rank, point.objective):
                break
            if point.is_exact or point.objective <= 0:
                break
            if remaining <= self._goal.decrease:
                if point.rank == point.problem.dimension or _lowest_own_curvature(point) > -shift_for(point, gap) / 2:
                    return
                self._goal.decrease = remaining / 100
            if self._steps is None:
                self._steps = self._optimizer(point, self._goal)
            step = next(self._steps, None)
            stalls = stalls + 1 if step is not None and step.remaining < point.noise else 0
            if step is None or stalls > _MAX_STALLS:
                break
            self._latest = step
            yield step.point
        self.exhausted = True


def _lowest_own_curvature(point: Point) -> float:
    """The least xᵀSx over unit x in the span of the point's columns.

    Above rank d this is of first order in the gradient, so it is what fails a certificate that is checked too soon.
    """
    rows = point.rotations.reshape(point.rank, -1)
    energies, axes = np.linalg.eigh(rows @ rows.T)
    used = energies > 1e-12 * energies[-1]
    whiten = axes[:, used] / np.sqrt(energies[used])
    curvatures = whiten.T @ (rows @ point.gradient.reshape(rows.shape).T) @ whiten
    return float(np.linalg.eigvalsh(curvatures + curvatures.T)[0]) / 2
