"""Run a local optimiser just as far as the next check of the certificate needs."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sesync_py.caching import cached_property
from sesync_py.limits import ExpiredError
from sesync_py.sdp.certificate_matrix import allowed_gap, shift_for
from sesync_py.sdp.options import Goal, Options, Step
from sesync_py.sdp.relaxation import Point
from sesync_py.sdp.rounding import has_mixed_determinants, rounded

# Shares of the allowed gap that the optimiser may leave. Where the optimum is not unique, a check needs the finer ones.
ACCURACIES = (1e-3, 1e-6, 1e-9)
_COARSE_GAPS = (0.3, 1e-2, 1e-4)
_MAX_STEPS = 500
_MAX_STALLS = 4
# From a good start, this many steps leave less than this share of the cost to gain.
_QUICK_STEPS, _QUICK_SHARE = 8, 1e-3


class Descent:
    """A run of the local optimiser that can be paused and continued."""

    def __init__(self, start: Point, options: Options) -> None:
        self.point, self._remaining = start, math.inf
        self.exhausted = False
        """The optimiser can do no better."""
        self._options, self._goal = options, Goal(0.0, options.limits)
        self._steps: Iterator[Step] | None = None

    def until(self, gap: float, accuracy: float = ACCURACIES[0]) -> Point:
        """Step until what remains is within `accuracy` of the relative `gap`, and pause."""
        for _ in self._towards(gap, accuracy):
            pass
        if self.point.rank == self.point.relaxation.dimension:
            self._steps = None  # a check may now take the workspace that holds the optimiser's factor
        return self.point

    @cached_property
    def is_quick(self) -> bool:
        """Whether a few steps bring a local minimum in sight."""
        for _ in islice(self._towards(self._options.tolerance, ACCURACIES[0]), _QUICK_STEPS):
            pass
        return self.exhausted or self._remaining < _QUICK_SHARE * self.point.objective

    def settled_rounding(self) -> Point | None:
        """From a poor start, the rounded point nears the optimum many steps before the point itself does."""
        start, previous = self.point.cost, math.inf
        for point in self._towards(_COARSE_GAPS[0], 0.3):
            if point.cost < start / 4:
                if previous / 2 < (candidate := rounded(point)).cost < point.cost:
                    return candidate
                previous = candidate.cost
        return None

    def _towards(self, gap: float, accuracy: float) -> Iterator[Point]:
        options, goal, stalls = self._options, self._goal, 0
        for _ in range(_MAX_STEPS):
            point = self.point
            options.log.reach(point)
            goal.decrease = accuracy * allowed_gap(point, gap)
            if options.limits.report("optimize", point.rank, point.objective) or point.is_exact or point.objective <= 0:
                break
            if self._remaining <= goal.decrease:
                if (
                    point.rank == point.relaxation.dimension
                    or _lowest_own_curvature(point) > -shift_for(point, gap) / 2
                ):
                    return
                goal.decrease = self._remaining / 100
            self._steps = self._steps or options.optimizer(point, goal)
            try:
                step = next(self._steps)
            except (StopIteration, ExpiredError):
                break
            options.log.count_step()
            stalls = stalls + 1 if step.remaining < point.rounding_error else 0
            if stalls > _MAX_STALLS:
                break
            self.point, self._remaining = step
            yield step.point
        self.exhausted = True


def local_minimum(start: Point, options: Options) -> Point:
    return Descent(start, options).until(options.tolerance)


class Checkpoint(NamedTuple):
    point: Point
    gap: float
    """The relative gap that the point is accurate enough to be checked at."""
    is_last: bool


def checkpoints(descent: Descent, options: Options, coarsest: float) -> Iterator[Checkpoint]:
    """Points on the way down to a local minimum: a few at coarse gaps, then ever more exact ones at the tolerance.

    A point that costs less once it is rounded to SO(d) is replaced by that, since rank d finishes the work sooner.
    """
    point, tolerance = descent.point, options.tolerance
    if has_mixed_determinants(point):
        yield Checkpoint(point, max(_COARSE_GAPS[0], tolerance), is_last=True)
        return
    coarse = [gap for gap in _COARSE_GAPS if 10 * tolerance < gap <= coarsest]
    if point.rank == point.relaxation.dimension:
        coarse = [] if options.max_rank == point.rank or descent.is_quick else coarse[:1]
    elif coarse and (shortcut := descent.settled_rounding()):
        yield from checkpoints(Descent(shortcut, options), options, coarsest)
        return
    for gap, accuracy in [(gap, 0.3) for gap in coarse] + [(tolerance, accuracy) for accuracy in ACCURACIES]:
        point = descent.until(gap, accuracy)
        if not point.is_feasible and (feasible := rounded(point)).cost < point.cost:
            yield from checkpoints(Descent(feasible, options), options, coarsest)
            return
        yield Checkpoint(point, gap, is_last=gap == tolerance and (descent.exhausted or accuracy == ACCURACIES[-1]))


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
