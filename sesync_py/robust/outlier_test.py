"""The cost of a choice of measurements, and what one fit says about each of them.

    cost  =  χ² of the kept measurements / s  +  the prices of the rejected ones  +  the price of s

A measurement's price is a quantile of χ², so it is worth keeping if it adds less to χ² than that times the noise scale
s. The price is lower for one that only lengthens a run of rejected measurements. To raise s above 1 costs as much as
one rejection, and log s for each closure.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.graph.odometry import windows_of
from sesync_py.robust.constants import (
    CLOSED,
    DENSE,
    GROSS,
    JUMP,
    LOW_LEVERAGE,
    NEARLY_ALL,
    RUN_PROBABILITY,
    UNLIKELY,
    USUAL,
    WALK_STEPS,
    WIDE,
)
from sesync_py.robust.fitting import Fit, Fitter
from sesync_py.robust.influence import Influence, influence
from sesync_py.robust.odds import Noise, Odds, mixed_odds, noise_of
from sesync_py.robust.runs import Runs, Segments
from sesync_py.robust.trajectory import ids_follow_trajectory, presumed_odometry
from sesync_py.robust.trust import chi2_quantiles


class Statistics(NamedTuple):
    """Arrays are by measurement."""

    fit: Fit
    effect: Influence
    scale: float
    excess: Floats
    """What it adds to χ², as a multiple of what it may."""
    usual: float
    """The excess that the noise seen in most closures can explain."""
    odds: Floats
    """The logarithm of the odds that it is true."""
    local: Mask
    tight: Mask
    """The fit predicts it nearly as well as it measures itself."""
    loose: Mask
    """The other measurements predict it far worse than that, as on a long loop or on none."""

    @property
    def is_bent(self) -> bool:
        """A gross failure is in the fit, which then says nothing about the other measurements."""
        return bool(self.excess[self.fit.kept].max(initial=0) > GROSS)

    @property
    def unchecked(self) -> Mask:
        """It is in the fit, and no other measurement there checks it."""
        return self.fit.kept & ~self.effect.checked

    @property
    def low_leverage(self) -> Mask:
        """It agrees with a fit that is tight there. True or false, it cannot move the map far."""
        return self.tight & (self.excess <= self.usual)


class OutlierTest:
    def __init__(
        self, fitter: Fitter, trusted: Mask, probability: float, scale: float | None, windows: Mask | None = None
    ) -> None:
        """Two tests' costs compare only if they leave out the same `windows`. By default the graph shows them."""
        self.fitter, self.doubted, self.given_scale = fitter, ~trusted & (fitter.freedom > 0), scale
        self.probability, table = probability, fitter.contents.measurements
        self.odometry = presumed_odometry(fitter, ~self.doubted)
        lengths = np.linalg.norm(table.translations, axis=1)
        self.ordinary_steps = self.odometry & (lengths <= JUMP * fitter.typical_length)
        """Those that claim no jump."""
        self.presumed = self.odometry | table.is_prior | table.is_range
        """Untrusted, they are still kept until shown false."""
        follows_ids = ids_follow_trajectory(fitter)
        if windows is None:
            windows = windows_of(fitter.contents) & follows_ids
            steps = self.odometry & self.doubted
            if windows.any() and steps.any() and _is_contradicted(fitter, steps):
                windows[:] = False  # they are no repeats, and only they can tell which step is false
        self.windows = windows
        """They repeat the odometry, and would make it look stiffer than it is. So they are tested, but not fitted."""
        degrees = np.bincount(np.append(fitter.sources, fitter.targets))
        dangling = (degrees[fitter.sources] == 1) | (degrees[fitter.targets] == 1)  # such a link closes no loop
        self.closures = self.doubted & ~self.presumed & ~self.windows & ~dangling
        edges = self.closures & table.is_relative_pose
        self.is_dense = edges.sum() > DENSE * len(fitter.contents.pose_ids) > 0
        """Then no short cycle is needed to confirm an edge."""
        self.is_ordered = follows_ids and not self.is_dense
        """If not, ids that are close mean nothing, and edges form no runs."""
        self.confirmed = np.zeros_like(edges) if self.is_dense else fitter.cycle_errors < CLOSED
        self._in_runs = self.doubted & ~self.odometry & ~self.windows & (~edges | self.is_ordered)
        self.runs = Runs.of(fitter, self._in_runs)
        self.thresholds = chi2_quantiles(probability)[fitter.freedom] * (1 + self.odometry)
        """The price of one alone. Odometry costs double, as a cut in it makes room for anything."""
        self.run_prices = chi2_quantiles(min(probability, RUN_PROBABILITY))[fitter.freedom]
        self.own_noise = np.minimum(fitter.freedom, self.run_prices)
        """The χ² that each further member of a segment takes with it: about 1 for each degree of freedom."""

    @property
    def tie(self) -> float:
        """Two costs that differ by less are as good as each other."""
        return float(self.thresholds.min() / 2)

    def prices(self, rejected: Mask) -> Floats:
        follows = (self.runs.previous >= 0) & rejected[self.runs.previous]
        return np.where(follows, self.run_prices, self.thresholds) * rejected

    def price_of(self, segment: Ints) -> float:
        return float(self.thresholds[segment[0]] + self.run_prices[segment[1:]].sum())

    def segment_prices(self, rows: Ints, segments: Ints, savings: Floats) -> Floats:
        """Of rejecting each segment of `rows` whole, less the `savings` in χ² of all its members but the first."""
        (first, end), further = segments, np.cumsum((self.run_prices - savings)[rows])
        return self.thresholds[rows[first]] + further[end - 1] - further[first]

    def cost(self, kept: Mask, terms: Floats, scale: float) -> float:
        costs = terms * kept / scale + self.prices(~kept)
        of_scale = self.closures.sum() * np.log(scale) + self.thresholds.max() * (scale != 1)
        return float(costs[~self.windows].sum() + (0 if self.given_scale else of_scale))

    def moves_map(self, statistics: Statistics) -> Mask:
        """Those that have more leverage than an edge of a dense graph."""
        return np.abs(statistics.effect.spread) > self.fitter.freedom / DENSE

    def segments(self, statistics: Statistics, others: Mask | bool = False) -> Segments:
        """Of the runs in a fit, and of those `others` that are untrusted.

        Rejected measurements link no runs here: the true ones that a false run shuts out often lie right beside it.
        """
        fitted = self.doubted & statistics.fit.kept
        runs = Runs.of(self.fitter, self._in_runs & fitted)
        chosen = fitted & ((runs.sizes_in(fitted) > 1) | others)
        rows = runs.order[chosen[runs.order]]
        return Segments(self.fitter, statistics.fit, rows, runs.labels, statistics.effect.refits)

    def statistics(self, fit: Fit, last_scale: float) -> Statistics:
        fitter, given = self.fitter, self.given_scale
        effect = influence(fitter, fit, np.flatnonzero(self.doubted), (given or last_scale) * self.thresholds)
        odds, witnesses = Odds.of(fitter, fit, effect), np.flatnonzero(self.closures & effect.checked)
        noise = noise_of(odds.take(witnesses), self.thresholds[witnesses])
        if given:
            noise = Noise(min(noise.seen, given), given)
        chances = mixed_odds(odds, noise, witnesses, self.confirmed)
        # A short cycle that closes speaks for an edge, but less so where false ones come in groups and have them too.
        confirmed, unlikely = self.confirmed, self.closures & (chances < UNLIKELY)
        chances -= confirmed * np.log(1 / GROSS + (confirmed & unlikely).sum() / (2 + unlikely.sum()))
        excess, usual = effect.change / self.thresholds / noise.allowed, USUAL * noise.seen / noise.allowed
        tight = effect.spread <= LOW_LEVERAGE * fitter.freedom
        loose = abs(effect.spread) > LOW_LEVERAGE * fitter.freedom
        return Statistics(fit, effect, noise.allowed, excess, usual, chances, odds.local, tight, loose)


def _is_contradicted(fitter: Fitter, steps: Mask) -> bool:
    """Whether many steps of the odometry lie on no short cycle that closes, or any lies only on cycles that gape.

    The shortest windows give each step several cycles, and long ones would give it thousands.
    """
    errors = fitter.cycle_errors_among((fitter.spans > 0) & (fitter.spans <= WALK_STEPS))[steps]
    return bool((errors < CLOSED).mean() < NEARLY_ALL or (errors[np.isfinite(errors)] > WIDE).any())
