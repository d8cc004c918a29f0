"""Grow a set of measurements that agree, one batch at a time.

The aim is a minimum of the truncated least-squares cost: χ² of the kept measurements, plus the threshold of each other
one. A round fits the kept ones. It then drops the worst of those whose removal saves more than their threshold, or, if
there are none, admits the safest of those that cost less than it.
"""

from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.graph.measurements import Kind
from sesync_py.robust.calibration import chi2_quantiles, log_odds, noise_level
from sesync_py.robust.fitting import Fit, Fitter
from sesync_py.robust.influence import Influence, influence
from sesync_py.robust.spanning import spanning

_MAX_ROUNDS = 100
_MAX_ADMISSIONS = 3  # of one measurement, so that two that exclude each other do not take turns for ever
_RETURN_SHARE = 0.6  # of the last threshold, for one that was dropped, so that borderline cases settle
_PATIENCE = 3  # batches without growth, after which nothing is tried against the odds
_WORST_SHARE = 0.3  # a false measurement strains its true neighbours too, but less than itself
_TIGHT_SPREAD = 1.0  # per degree of freedom: the fit predicts such a measurement about as well as it measures itself
_CAUTION = 3.0  # odds of this many times the number of likely false measurements let few of them in
_LEADERS = 0.1
_ODDS_MARGIN = 3.0
_WIDE_ANGLE = 0.7  # radians; beyond this, a local descent may wind the map the wrong way
_GROSS_EXCESS = 20.0
_MARGINAL_EXCESS = 2.0
_MAX_TRIMS = 2


class Consensus(NamedTuple):
    fit: Fit
    effect: Influence
    noise: float
    """The factor on every stated variance, and so on every threshold."""


class Judge:
    """The rules by which the measurements of one graph are kept or rejected."""

    def __init__(self, fitter: Fitter, trusted: Mask, probability: float) -> None:
        self.fitter, self.doubted = fitter, ~trusted & (fitter.freedom > 0)
        rows = fitter.contents.measurements
        adjacent = (rows.kinds == Kind.EDGE) & (np.abs(fitter.model.heads - fitter.model.tails) == 1)
        self.presumed = adjacent | rows.is_prior
        """Priors, and odometry even where ids skip. Untrusted, they are still kept until shown false, and win ties."""
        self.thresholds = chi2_quantiles(fitter, probability)
        """At a noise level of 1."""

    def cost(self, fit: Fit, noise: float) -> float:
        """The truncated least-squares cost."""
        return float(np.where(fit.kept, fit.terms, noise * self.thresholds).sum())

    def settle(self, fit: Fit, known_noise: float | None = None) -> Consensus:
        return deque(self.rounds(fit, known_noise), maxlen=1).pop()

    def rounds(self, fit: Fit, known_noise: float | None = None) -> Iterator[Consensus]:
        """Yield each round's state, until one changes nothing or a limit is reached."""
        fitter, rows, noise = self.fitter, np.flatnonzero(self.doubted), known_noise or 1.0
        admissions, batch = np.zeros(len(fit.kept), int), np.zeros(len(fit.kept), bool)
        sizes: list[int] = []
        trims, least = 0, 0.0
        for done in count():
            effect = influence(fitter, fit, rows, noise * self.thresholds)
            if known_noise is None:
                seen = noise_level(fitter, fit, effect, self.doubted)
                # False measurements in the fit inflate the level, and must not excuse themselves by that.
                strained = (effect.change > _GROSS_EXCESS * seen * self.thresholds)[fit.kept].any()
                noise = max(min(seen, noise) if strained and done else seen, least)
            yield (state := Consensus(fit, effect, noise))
            excess = self.excess(state)
            worst = excess[fit.kept].max(initial=0)
            if 1 < worst < _MARGINAL_EXCESS and (trims := trims + 1) > _MAX_TRIMS:
                least = min(2 * noise, 1.0)  # a lowered level is eating into the true measurements' tail
            kept = self._pruned(fit.kept, excess, batch & (admissions == 1))
            if np.array_equal(kept, fit.kept) and done < _MAX_ROUNDS:
                sizes.append(int(kept.sum()))
                hopeful = len(sizes) - np.argmax(sizes) <= _PATIENCE
                passing = self.doubted & ~kept & (excess <= _RETURN_SHARE**admissions) & (admissions < _MAX_ADMISSIONS)
                batch = self._safest(passing, (admissions == 0) & hopeful, state)
                kept, admissions = kept | batch, admissions + batch
            if np.array_equal(kept, fit.kept) or fitter.interrupted():
                return
            angles = np.linalg.norm(fit.point.errors[fitter.translation_rows :], axis=0)
            warm = angles[kept | fit.kept].max() < _WIDE_ANGLE and worst < _GROSS_EXCESS
            fit = fitter.fit(kept, fit.point.frames if warm else None)

    def excess(self, state: Consensus) -> Floats:
        """Each measurement's change in χ², as a multiple of its threshold."""
        return state.effect.change / (state.noise * self.thresholds)

    def _pruned(self, kept: Mask, excess: Floats, newcomers: Mask) -> Mask:
        """Newcomers that fail all go at once. That saves rounds, and the true ones among them can return."""
        worst = excess[kept].max(initial=0)
        if worst <= 1:
            return kept
        staying = kept & (excess <= np.where(newcomers, 1, max(1, _WORST_SHARE * worst)))
        # Measurements in series share the blame equally, but dropping one of them is enough.
        return spanning(self.fitter, staying, np.where(kept, excess / (1 + self.presumed), np.inf))

    def _safest(self, passing: Mask, long_shots: Mask, state: Consensus) -> Mask:
        """A loose fit passes false measurements too, so the likeliest go first, and tighten it for the others."""
        odds = log_odds(self.fitter, *state)
        tight = state.effect.spread <= _TIGHT_SPREAD * self.fitter.freedom
        passing = passing & (tight | (odds > 0) | long_shots)
        if not passing.any():
            return passing
        beyond_chance = np.log(_CAUTION * (1 + (odds[self.doubted & ~state.fit.kept] < 0).sum()))
        leading, best = np.quantile(odds[passing], [1 - _LEADERS, 1]) - _ODDS_MARGIN
        # Against the odds, only the very best are tried.
        return passing & (tight | (odds >= min(beyond_chance, max(leading, min(best, 0)))))
