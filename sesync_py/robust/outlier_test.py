"""The objective, and what one fit says about each measurement.

    cost  =  χ² of the kept measurements / s  +  the thresholds of the rejected ones  +  log s for each closure

So a measurement is worth keeping if it adds less to χ² than s times its threshold, where s is the noise scale.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sesync_py.arrays import Floats, Mask
from sesync_py.graph.odometry import windows_of
from sesync_py.robust.cycles import CLOSED
from sesync_py.robust.fitting import Fit, Fitter
from sesync_py.robust.influence import Influence, influence
from sesync_py.robust.odds import UNLIKELY, Noise, Odds, noise_of
from sesync_py.robust.trajectory import presumed_odometry

_CONFIRMED_BY_LUCK = 0.05  # the least share of false closures that a short cycle is taken to confirm
_LOW_LEVERAGE_SPREAD = 2.0  # per degree of freedom: the fit predicts a measurement nearly as well as it measures itself
_USUAL_EXCESS = 3.0  # thresholds, at the noise that is seen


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
    low_leverage: Mask
    """It agrees with a fit that is tight there. True or false, it cannot move the map far."""


class OutlierTest:
    def __init__(self, fitter: Fitter, trusted: Mask, probability: float, scale: float | None) -> None:
        self.fitter, self.doubted, self.given_scale = fitter, ~trusted & (fitter.freedom > 0), scale
        self.presumed = presumed_odometry(fitter, ~self.doubted)
        """Priors and odometry. Untrusted, they are still kept until shown false, and win ties."""
        self.windows = windows_of(fitter.contents)
        """They repeat the odometry, and would make it look stiffer than it is. So they are tested, but not fitted."""
        degrees = np.bincount(np.append(fitter.sources, fitter.targets))
        dangling = (degrees[fitter.sources] == 1) | (degrees[fitter.targets] == 1)  # such a link closes no loop
        self.closures = self.doubted & ~self.presumed & ~self.windows & ~dangling
        quantiles = 2 * special.gammaincinv(np.arange(1, len(fitter.precisions) + 1) / 2, probability)
        self.thresholds = quantiles[np.maximum(fitter.freedom, 1) - 1]

    def cost(self, kept: Mask, statistics: Statistics) -> float:
        """Odometry is dearer to reject, as a cut in it makes room for anything."""
        costs = np.where(kept, statistics.fit.terms / statistics.scale, self.thresholds * (1 + self.presumed))
        return float(costs.sum() + self.closures.sum() * np.log(statistics.scale))

    def statistics(self, fit: Fit, last_scale: float) -> Statistics:
        fitter, given = self.fitter, self.given_scale
        effect = influence(fitter, fit, np.flatnonzero(self.doubted), (given or last_scale) * self.thresholds)
        odds, witnesses = Odds.of(fitter, fit, effect), np.flatnonzero(self.closures & effect.checked)
        noise = noise_of(odds.take(witnesses), self.thresholds[witnesses])
        if given:
            noise = Noise(min(noise.seen, given), given)
        # A true closure's noise may be anything from what most show to what is allowed.
        chances = np.logaddexp.reduce(odds.at(np.geomspace(*noise, 3)[:, None])) - np.log(3)
        # A short cycle that closes speaks for an edge, but less so where false ones come in groups and have them too.
        confirmed, unlikely = fitter.cycle_errors < CLOSED, self.closures & (chances < UNLIKELY)
        chances -= confirmed * np.log(_CONFIRMED_BY_LUCK + (confirmed & unlikely).sum() / (2 + unlikely.sum()))
        excess, usual = effect.change / self.thresholds / noise.allowed, _USUAL_EXCESS * noise.seen / noise.allowed
        low_leverage = (effect.spread <= _LOW_LEVERAGE_SPREAD * fitter.freedom) & (excess <= usual)
        return Statistics(fit, effect, noise.allowed, excess, usual, chances, odds.local, low_leverage)
