"""What true and false measurements look like in this graph, as opposed to what its information matrices state."""

import numpy as np
from scipy import special

from sesync_py.arrays import Floats, Mask
from sesync_py.robust.fitting import Fit, Fitter
from sesync_py.robust.influence import Influence

_NEAR_ANGLE = 0.5  # radians
_NEAR_SHARE_OF_MAP = 0.2
_ENOUGH_TO_RAISE = 8
_ENOUGH_TO_LOWER = 20
_ENOUGH_SHARE = 0.15
_TAIL = 0.9
_TAIL_MARGIN = 5.0
_LEAST_NOISE = 1e-3  # or a simulation without noise would be judged by its rounding


def chi2_quantiles(fitter: Fitter, probability: float) -> Floats:
    """By measurement, for its own degrees of freedom."""
    freedoms = np.arange(1, len(fitter.model.information) + 1)
    return 2 * special.gammaincinv(freedoms / 2, probability)[np.maximum(fitter.freedom, 1) - 1]


def noise_level(fitter: Fitter, fit: Fit, effect: Influence, doubted: Mask) -> float:
    """The factor on every stated variance. It is 1 unless many measurements clearly say otherwise.

    The witnesses are the measurements that roughly fit the map, which false ones seldom do, whatever their information.
    The level is what their tail asks for, with a margin, but exceeds 1 only as far as their median bears that out.
    """
    shifts, turns = np.split(fit.point.errors, [fitter.translation_rows])
    testable = doubted & effect.checked
    near = testable & (np.linalg.norm(turns, axis=0) < _NEAR_ANGLE)
    near &= np.linalg.norm(shifts, axis=0) <= _NEAR_SHARE_OF_MAP * _radius(fit)
    if near.sum() < max(_ENOUGH_TO_RAISE, _ENOUGH_SHARE * testable.sum()):
        return 1.0
    middle, tail = (np.quantile((effect.change / chi2_quantiles(fitter, p))[near], p) for p in (0.5, _TAIL))
    least = _LEAST_NOISE if near.sum() >= _ENOUGH_TO_LOWER else 1.0
    return float(max(middle, min(_TAIL_MARGIN * tail, max(middle, 1.0) ** 2), least))


def log_odds(fitter: Fitter, fit: Fit, effect: Influence, noise: float) -> Floats:
    """How much likelier each error is for a true measurement than for a false one, which errs by the size of the map.

    Under that model, a false measurement reaches odds of n with a probability of at most 1 / n.
    """
    misses = np.ones(len(fit.whitened))
    misses[: fitter.translation_rows] = _radius(fit) / np.sqrt(fitter.model.dimension)
    ratios = np.maximum(fitter.precisions * misses[:, None] ** 2 / noise, 1)
    # A kept measurement is judged as if it were left out, which inverts the covariance of its error.
    return (np.log(ratios).sum(axis=0) - np.abs(effect.spread) - effect.change / noise) / 2


def _radius(fit: Fit) -> float:
    return float(np.linalg.norm(fit.point.frames.translations[:, :-1].std(axis=1)))
