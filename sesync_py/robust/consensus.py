"""Grow a set of measurements that agree, one batch at a time.

The aim is a minimum of the truncated least-squares cost: χ² of the kept measurements, plus the threshold of each other
one. A round fits the kept ones. It then drops the worst of those whose removal saves more than their threshold, or, if
there are none, admits the safest of those that cost less than it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sesync_py.arrays import Floats, Mask
from sesync_py.robust.fitting import Fit, Fitter
from sesync_py.robust.influence import Influence, influence
from sesync_py.robust.spanning import spanning

_MAX_ROUNDS = 100
_MAX_ADMISSIONS = 3  # of one measurement, so that two that exclude each other do not take turns for ever
_WORST_SHARE = 0.3  # a false measurement strains its true neighbours too, but less than itself
_TIGHT_SPREAD = 2.0  # per degree of freedom: the fit predicts such a measurement about as well as it measures itself
_CLEAN_SHARE = 0.98
_WIDE_ANGLE = 0.7  # radians; beyond this, a local descent may wind the map the wrong way
_NEAR_ANGLE = 0.5
_NEAR_SHARE_OF_MAP = 0.2
_ENOUGH_NEAR = 10
_ENOUGH_NEAR_SHARE = 0.15


class Consensus(NamedTuple):
    fit: Fit
    influence: Influence
    noise: float
    """The variance of the errors, as a multiple of what the information matrices state."""


class Judge:
    def __init__(self, fitter: Fitter, trusted: Mask, probability: float) -> None:
        self.fitter = fitter
        self.doubted = ~trusted & (fitter.freedom > 0)
        ranks = np.arange(1, len(fitter.model.information) + 1)
        row = np.maximum(fitter.freedom, 1) - 1
        self._quantiles, self._medians = (2 * special.gammaincinv(ranks / 2, p)[row] for p in (probability, 0.5))

    def thresholds(self, noise: float) -> Floats:
        """Overconfident information raises them. Nothing lowers them."""
        return self._quantiles * max(noise, 1.0)

    def cost(self, fit: Fit, noise: float) -> float:
        """The truncated least-squares cost."""
        return float(np.where(fit.kept, fit.point.terms, self.thresholds(noise) * self.doubted).sum())

    def settle(self, fit: Fit, noise: float | None = None) -> Consensus:
        """Run rounds until none changes anything, or a limit is reached. `noise` is estimated unless it is given."""
        fitter, rows = self.fitter, np.flatnonzero(self.doubted)
        admissions = np.zeros(len(fit.kept), int)
        estimating, growing, noise = noise is None, True, noise or 1.0
        for _ in range(_MAX_ROUNDS):
            effect = influence(fit, rows, self.thresholds(noise))
            if estimating:
                # False measurements in the fit inflate the estimate, and must not excuse themselves by that.
                seen = self._noise(fit, effect)
                noise = (
                    min(seen, noise)
                    if not growing and (effect.change > self.thresholds(seen))[fit.kept].any()
                    else seen
                )
            excess = effect.change / self.thresholds(noise)
            kept = self._pruned(fit.kept, excess)
            if growing := bool((kept == fit.kept).all()):
                batch = self._batch(self.doubted & ~kept & (admissions < _MAX_ADMISSIONS), excess, effect, noise)
                kept, admissions = kept | batch, admissions + batch
            if (kept == fit.kept).all() or fitter.limits.report("reject", fitter.model.dimension, None):
                break
            growing = False
            angles = np.linalg.norm(fit.errors[fitter.translation_rows :], axis=0)
            warm = angles[kept | fit.kept].max() < _WIDE_ANGLE and excess[fit.kept].max(initial=0) < 20
            fit = fitter.fit(kept, fit.point.frames if warm else None)
        return Consensus(fit, effect, noise)

    def _pruned(self, kept: Mask, excess: Floats) -> Mask:
        worst = excess[kept].max(initial=0)
        if worst <= 1:
            return kept
        # Measurements in series share the blame equally, but dropping one of them is enough.
        return spanning(self.fitter, kept & (excess <= max(1, _WORST_SHARE * worst)), np.where(kept, excess, np.inf))

    def _batch(self, waiting: Mask, excess: Floats, effect: Influence, noise: float) -> Mask:
        """The likelier half of the measurements that pass, which tightens the fit for a sharper test of the rest."""
        passing = waiting & (excess <= 1)
        if not passing.any() or passing.sum() >= _CLEAN_SHARE * waiting.sum():
            return passing
        surprise = effect.change / noise + effect.spread  # −2 log likelihood, less a constant
        tight = effect.spread <= _TIGHT_SPREAD * self.fitter.freedom
        return passing & (tight | (surprise <= np.median(surprise[passing])))

    def _noise(self, fit: Fit, effect: Influence) -> float:
        """From the measurements that roughly fit the map, which false ones seldom do, whatever their information."""
        split, places = self.fitter.translation_rows, fit.point.frames.translations[:, :-1]
        near = self.doubted & (effect.checked > 0.01) & (np.linalg.norm(fit.errors[split:], axis=0) < _NEAR_ANGLE)
        near &= np.linalg.norm(fit.errors[:split], axis=0) <= _NEAR_SHARE_OF_MAP * np.linalg.norm(places.std(axis=1))
        if near.sum() < max(_ENOUGH_NEAR, _ENOUGH_NEAR_SHARE * (self.doubted & (effect.checked > 0.01)).sum()):
            return 1.0
        return max(float(np.median(effect.change[near] / self._medians[near])), 1e-12)
