"""The descent on the cost of a choice of measurements. A move is accepted only if it lowers that cost.

reclassify       add and drop measurements, and segments of runs, by what each adds to χ². It ends every move
swap             force in a group of rejected measurements that agree with each other, and drop what contradicts it;
                 or force in a few scattered ones, and drop the one run that contradicts them all
admit jointly    a few closures that are too uncertain alone, and confirm each other
restart          from another set of measurements, where the selection shows a fault that those moves cannot mend
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.limits import ExpiredError
from sesync_py.robust import restarts
from sesync_py.robust.constants import GROSS
from sesync_py.robust.cuts import margin_for_cuts
from sesync_py.robust.joint_odds import with_joint_admissions
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Proposal, Selection, reclassified
from sesync_py.robust.starts import first_start
from sesync_py.robust.swaps import agreeing_groups, contested_bridges, swaps, with_outvoted_runs

Move = Callable[[OutlierTest, Selection], Iterator[Proposal]]

_MOVES: tuple[Move, ...] = (
    with_joint_admissions,
    with_outvoted_runs,
    restarts.with_shorter_segments,
    restarts.with_long_runs,
    restarts.with_shifted_fixes,
    restarts.from_cycles,
    restarts.from_other_start,
    restarts.with_other_cuts,
    restarts.with_relocated_beacons,
)


class Suspect(NamedTuple):
    """What would happen if some trusted measurements were tested too."""

    rejected: Ints
    """Those with the largest errors in the present map come first."""
    readmitted: int
    cost: float


class Descent:
    """If a limit ends it, the measurements that it had not yet admitted are not kept."""

    def __init__(self, test: OutlierTest, start: Proposal | None = None) -> None:
        self.test, self._start = test, start or first_start(test)
        self.best = reclassified(test, self._start)
        self.costs = [self.best.cost]
        """After each move that was accepted."""
        self.tried: list[tuple[float, Mask]] = []
        """The cost and the kept measurements of the other choices that it has seen."""
        self.suspect: Suspect | None = None
        self._groups = agreeing_groups(test, self.best)
        self._proposed: set[bytes] = set()

    def run(self) -> Selection:
        with suppress(ExpiredError):
            self._swap()
            for move in _MOVES:
                self._repeat(move)
            self.suspect = self._suspect()  # now, since a higher noise scale would hide it
            self._repeat(restarts.from_everything)
            return self._final()
        return self.best._replace(kept=self.best.kept | ~self.test.doubted)

    def _swap(self) -> None:
        while any(
            self._accepts(Proposal(swap.start, self.best.faults)) for swap in swaps(self.test, self.best, self._groups)
        ):
            pass

    def _repeat(self, move: Move) -> None:
        while any(self._accepts(proposal) for proposal in move(self.test, self.best)):
            self._swap()

    def _accepts(self, proposal: Proposal) -> bool:
        self._proposed |= {self.best.kept.tobytes(), self.best.statistics.fit.kept.tobytes()}
        if proposal.kept.tobytes() in self._proposed or self.test.fitter.interrupted():
            return False
        self._proposed.add(proposal.kept.tobytes())
        other = reclassified(self.test, proposal, self.best.cost)
        cost = self._cost_as_rival(self.test, other)
        if not (cost < self.best.cost and cost < self.best.cost - self._margin(proposal, other)):
            self.tried.append((cost, other.kept))
            return False
        self.tried.append((self.best.cost, self.best.kept))
        self.best, self._groups = other, agreeing_groups(self.test, other)
        self.costs.append(other.cost)
        return True

    def _margin(self, proposal: Proposal, other: Selection) -> float:
        """What a move has to gain: more than a tie, unless it rejects fewer measurements, or two runs fewer."""
        runs, ours, theirs = self.test.runs, ~self.best.kept, ~other.kept
        is_simpler = theirs.sum() < ours.sum() or runs.count_in(theirs) <= runs.count_in(ours) - 2
        return max(0.0 if is_simpler else self.test.tie, margin_for_cuts(self.test, self.best, proposal.kept, other))

    def _cost_as_rival(self, test: OutlierTest, other: Selection) -> float:
        """In a bent map all closures look noisy. So a higher noise scale is no gain, unless hardly any fit without."""
        scale = self.best.statistics.scale
        if other.statistics.scale <= scale or restarts.rejects_nearly_all(self.test, self.best):
            return other.cost
        return max(other.cost, test.cost(other.kept, other.terms, scale))

    def _suspect(self) -> Suspect | None:
        test, best = self.test, self.best
        if test.fitter.interrupted() or (trial := self._with_less_trust()) is None:
            return None
        trial._swap()  # of several in series, the wrong one may have given way
        other = trial.best
        rejected, readmitted = np.flatnonzero(~other.kept & ~test.doubted & ~test.windows), other.kept & ~best.kept
        if not len(rejected):
            return None
        worst_first = rejected[np.argsort(-best.terms[rejected])]
        return Suspect(worst_first, int(readmitted.sum()), self._cost_as_rival(trial.test, other))

    def _with_less_trust(self) -> "Descent | None":
        """A descent that tests some trusted measurements too, if they may be what shuts others out."""
        test, best = self.test, self.best
        is_gross = best.kept & ~test.doubted & (best.terms > GROSS * best.statistics.scale * test.thresholds)
        if test.is_dense and is_gross.any():  # the map is bent, and what errs most there need not be what is false
            return Descent(self._also_testing(~test.doubted))
        if swap := next(swaps(test, best, self._groups, of_trusted=True), None):
            return Descent(self._also_testing(swap.conflicting), Proposal(swap.start, best.faults))
        return None

    def _also_testing(self, rows: Mask) -> OutlierTest:
        test = self.test
        return OutlierTest(test.fitter, ~test.doubted & ~rows, test.probability, test.given_scale, test.windows)

    def _final(self) -> Selection:
        """With the two rules that stand outside the cost."""
        test, last = self.test, self.best.statistics
        kept = self.best.kept | self._sound_windows()
        kept &= ~contested_bridges(test, self.best._replace(kept=kept))
        fitted = kept & ~test.windows
        if (fitted == self.best.kept).all() or test.fitter.interrupted():
            return self.best._replace(kept=kept)
        terms = test.fitter.least_terms(fitted, last.fit)
        return self.best._replace(kept=kept, terms=terms, cost=test.cost(kept, terms, last.scale))

    def _sound_windows(self) -> Mask:
        """They stay unless they fail both before and after the loops are closed, and stand out from the rest."""
        test, last = self.test, self.best.statistics
        rows, sound, structure = np.flatnonzero(test.windows), test.windows.copy(), test.fitter.structure
        if len(rows):
            excess = np.minimum(test.statistics(test.fitter.fit(self._start.kept), 1.0).excess, last.excess)[rows]
            pairs = structure.sources[rows].astype(np.int64) * structure.size + structure.targets[rows]
            _, places, counts = np.unique(pairs, return_inverse=True, return_counts=True)
            # Of two edges for one pair, one is a closure, and has to fit as well as closures do.
            allowed = np.where(counts[places] > 1, min(last.usual, 1), 1)
            sound[rows] = excess <= np.maximum(allowed, GROSS * np.median(excess))
        return sound
