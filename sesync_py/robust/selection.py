"""The descent on the cost of a choice of measurements. A move is accepted only if it lowers that cost.

reclassify       add and drop measurements, and segments of runs, by what each adds to χ². It ends every move
swap             force in a group of rejected measurements that agree with each other, and drop what contradicts it
admit jointly    a few closures that are too uncertain alone, and confirm each other
restart          from the edges on cycles that close, from all measurements, with the odometry cut elsewhere, or
                 with other fixes taken as shifted
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.robust.constants import FEW, GROSS, NEARLY_ALL
from sesync_py.robust.joint_odds import likeliest_together
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Selection, reclassified
from sesync_py.robust.starts import (
    by_cycles,
    by_everything,
    by_odometry,
    by_residuals,
    contested_bridges,
    with_lost_ranges,
    with_other_cuts,
    with_shifted_fixes,
)
from sesync_py.robust.swaps import agreeing_groups, swaps


class Suspect(NamedTuple):
    """What would happen if some trusted measurements were tested too."""

    rejected: Ints
    readmitted: int
    cost: float


class Descent:
    """If a limit ends it, the measurements that it had not yet admitted are not kept."""

    def __init__(self, test: OutlierTest) -> None:
        self.test, self._start = test, by_residuals(test) if test.is_dense else by_odometry(test)
        self.best = reclassified(test, self._start)
        self._groups = agreeing_groups(test, self.best)
        self.costs = [self.best.cost]
        """After each move that was accepted."""
        self.tried: list[tuple[float, Mask]] = []
        """The cost and the kept measurements of the other choices that it has seen."""
        self.suspect: Suspect | None = None

    def run(self) -> Selection:
        test, confirmed = self.test, self.test.confirmed
        self._swap()
        while (rows := likeliest_together(test, self.best)).any() and self._accepts(self.best.kept | rows, self.best):
            self._swap()
        if (self.best.statistics.excess[self.best.faults > 0] <= 1).any():  # a segment may have been too long
            self._restart(self.best.kept | (self.best.statistics.excess <= 1) & (self.best.faults > 0))
        while any(self._accepts(each.kept, each) for each in with_shifted_fixes(test, self.best)):
            pass
        # If the start held several false measurements, no one swap may undo the harm.
        is_start_in_doubt = (self._start & test.doubted).any()
        if is_start_in_doubt and (confirmed & ~self.best.kept & ~test.windows).sum() > FEW * confirmed.sum():
            self._restart(by_cycles(test))
        if test.is_dense and (test.closures & ~self.best.kept).sum() > test.closures.sum() / 2:
            self._restart(by_odometry(test))
        while any(self._accepts(start) for start in with_other_cuts(test, self.best)):
            self._swap()
        self._restart(with_lost_ranges(test, self.best))
        self.suspect = self._suspect()
        # Noise that is far larger than stated turns nearly every closure away before it can show itself.
        if not test.given_scale and (test.closures & ~self.best.kept).sum() > NEARLY_ALL * test.closures.sum():
            self._restart(by_everything(test))
        kept = self.best.kept | self._sound_windows()
        kept &= ~contested_bridges(test, self.best._replace(kept=kept))
        last = self.best.statistics
        if ((fitted := kept & ~test.windows) != last.fit.kept).any() and not test.fitter.interrupted():
            last = last._replace(fit=test.fitter.fit(fitted, last.fit))  # so that the cost is no mere prediction
        return self.best._replace(kept=kept, cost=test.cost(kept, last))

    def _swap(self) -> None:
        while any(self._accepts(swap.start, self.best) for swap in swaps(self.test, self.best, self._groups)):
            pass

    def _restart(self, start: Mask) -> None:
        if self._accepts(start):
            self._swap()

    def _accepts(self, start: Mask, earlier: Selection | None = None) -> bool:
        is_new = (start != self.best.kept).any() and (start != self.best.statistics.fit.kept).any()
        if not is_new or self.test.fitter.interrupted():
            return False
        rival = reclassified(self.test, start, earlier)
        # To reject one measurement in place of another takes more than a tie.
        margin = self.test.thresholds.min() / 2 * (rival.kept.sum() <= self.best.kept.sum())
        if is_better := rival.cost < self.best.cost - margin:
            self.best, rival = rival, self.best
            self._groups = agreeing_groups(self.test, self.best)
            self.costs.append(self.best.cost)
        self.tried.append((rival.cost, rival.kept))
        return is_better

    def _suspect(self) -> Suspect | None:
        test, best = self.test, self.best
        if test.fitter.interrupted() or (swap := next(swaps(test, best, self._groups, of_trusted=True), None)) is None:
            return None
        freer = OutlierTest(test.fitter, ~test.doubted & ~swap.conflicting, test.probability, test.given_scale)
        rival = reclassified(freer, swap.start, best)
        rejected, readmitted = ~rival.kept & ~test.doubted & ~test.windows, rival.kept & ~best.kept
        return Suspect(np.flatnonzero(rejected), int(readmitted.sum()), rival.cost) if rejected.any() else None

    def _sound_windows(self) -> Mask:
        """They stay unless they fail both before and after the loops are closed, and stand out from the rest."""
        test, last = self.test, self.best.statistics
        rows, sound, structure = np.flatnonzero(test.windows), test.windows.copy(), test.fitter.structure
        if len(rows):
            excess = np.minimum(test.statistics(test.fitter.fit(self._start), 1.0).excess, last.excess)[rows]
            pairs = structure.sources[rows].astype(np.int64) * structure.size + structure.targets[rows]
            _, places, counts = np.unique(pairs, return_inverse=True, return_counts=True)
            # Of two edges for one pair, one is a closure, and has to fit as well as closures do.
            allowed = np.where(counts[places] > 1, min(last.usual, 1), 1)
            sound[rows] = excess <= np.maximum(allowed, GROSS * np.median(excess))
        return sound
