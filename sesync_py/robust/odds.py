"""How much likelier each error is for a true measurement than for a false one.

A true measurement errs by its noise and by the drift of the fit. A false one errs by more: by about a radian, and by as
far as its ends could be apart. The ratio of those two densities is its odds. A false measurement has odds above n at
most once in n times.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.robust.constants import FAR_FROM_ONE, SAMPLE
from sesync_py.robust.fitting import Fit, Fitter
from sesync_py.robust.influence import Influence


class Odds(NamedTuple):
    """By measurement, on the last axis."""

    variance_ratio: Floats
    """(k, m): the variance of a false one's error over the stated one, in each direction."""
    log_det_covariance: Floats
    change: Floats
    freedom: Ints
    local: Mask
    """The route between its ends is shorter than the map is wide."""

    @classmethod
    def of(cls, fitter: Fitter, fit: Fit, effect: Influence) -> "Odds":
        places = fit.point.frames.translations
        travelled = np.cumsum(np.linalg.norm(np.diff(places, prepend=places[:, :1]), axis=0))
        route = np.abs(travelled[fitter.structure.targets] - travelled[fitter.structure.sources])
        route += np.linalg.norm(fitter.contents.measurements.translations, axis=1)
        radius, variance_ratio = np.linalg.norm(places[:, :-1].std(axis=1)), fitter.precisions.copy()
        local = (fitter.spans > 0) & (route < radius)
        variance_ratio[: fitter.translation_rows] *= np.where(local, route, radius) ** 2 / fitter.structure.dimension
        # A kept measurement is judged as if it were left out, which inverts the covariance of its error.
        return cls(variance_ratio, np.abs(effect.spread), effect.change, np.maximum(fitter.freedom, 1), local)

    def take(self, rows: Ints) -> "Odds":
        return Odds._make(each[..., rows] for each in self)

    def at(self, scales: Floats) -> Floats:
        """Their logarithms (n, m), if every variance is as stated times each of `scales`, (n, 1) or (n, m)."""
        gain = np.log(np.maximum(self.variance_ratio / scales[:, None], 1)).sum(axis=1) - self.log_det_covariance
        wider = 1 + np.exp(gain / self.freedom)  # the ratio of the two variances, in a mean direction
        return (self.freedom * np.log(wider) - (1 - 1 / wider) * self.change / scales) / 2


def beyond_chance(odds: Floats) -> Mask:
    """Log odds that hardly one of those that look false would have reached by luck."""
    return odds > np.log(2 + (odds < 0).sum())


def bar_for(odds: Floats, rate: float) -> float:
    """The lowest log odds above which at most the share `rate` are expected to be false.

    It is the rule of Wang and Ramdas, "False discovery rate control with e-values", JRSS B 2022, with an estimate of
    how many are false in place of their total.
    """
    false = 0.1 + special.expit(-odds - 1).sum()
    bars = np.log(false / (rate * np.arange(1, len(odds) + 1)))
    return float(bars[np.sort(odds)[::-1] >= bars].min(initial=np.log(false / rate)))


class Noise(NamedTuple):
    """Factors on every stated variance. Odometry has no say in them: its edges may agree for want of independence."""

    seen: float
    """The one that explains the closures best."""
    allowed: float
    """The one that they are tested under. It is never below 1, since a few long loops may need all that is stated."""


def noise_of(closures: Odds, thresholds: Floats) -> Noise:
    """Any closure may be false. Each pays for raising the noise, so that a crowd of false ones cannot.

    That the stated noise is wrong takes as much evidence as that one closure is false.
    """
    count = len(closures.change)
    sample = closures.take(np.arange(0, count, count // SAMPLE + 1))
    scales = 2.0 ** np.arange(-10, 20, 0.5)  # with no least one, a graph without noise would be judged by its rounding
    evidence = (np.logaddexp(0, sample.at(scales[:, None])) - np.log(np.maximum(scales, 1))[:, None] / 2).sum(axis=1)
    seen = float(scales[np.argmax(evidence + thresholds.max(initial=1) / 2 * (scales == 1))])
    if seen <= 1:
        return Noise(seen, 1.0)
    # Real errors have heavier tails than a Gaussian, so leave room for nearly all closures that are clearly true.
    clear = beyond_chance(closures.at(np.maximum(closures.change / closures.freedom, seen)[None])[0])
    needed = 1.5 * np.quantile((closures.change / thresholds)[clear], 0.998) if clear.any() else 0.0
    return Noise(seen, float(np.clip(needed, seen, seen * min(seen, FAR_FROM_ONE))))


def mixed_odds(odds: Odds, noise: Noise, closures: Ints, confirmed: Mask) -> Floats:
    """Log odds, where the noise of a true measurement may be anything from what is seen to what is allowed.

    If a short cycle has `confirmed` it, each of those scales is as likely. Any other has only its error to speak for
    it, so a scale is only as likely as it is common among the `closures` that are clearly true.
    """
    by_scale = odds.at(np.geomspace(*noise, 3)[:, None])
    uniform = np.logaddexp.reduce(by_scale) - np.log(len(by_scale))
    clear = closures[beyond_chance(uniform[closures])]
    counts = 1 + special.softmax(by_scale[:, clear], axis=0).sum(axis=1)
    return np.where(confirmed, uniform, np.logaddexp.reduce(by_scale + np.log(counts / counts.sum())[:, None]))
