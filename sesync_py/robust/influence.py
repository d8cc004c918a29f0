"""How much χ² would change if one measurement were added to a fit, or taken out of it.

In whitened units, with e a measurement's error and P = J H⁻¹ Jᵀ the covariance of its fitted value, that change is

    eᵀ (I + P)⁻¹ e   for one that is left out,          eᵀ (I − P)⁻¹ e   for one that is kept.

So a closure is forgiven the drift that it would correct, and gains nothing by bending the map towards itself. Either
matrix is the covariance of e. Refitting to simulated noise estimates it for all measurements at once, from one factor.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.refinement.motions import outer
from sesync_py.robust.fitting import Fit

_SAMPLES_PER_FREEDOM = 4
_EXTRA_SAMPLES = 8
_LEAST_VARIANCE = 1e-9  # where nothing checks a measurement, its error and the variance of that are both rounding
_SAMPLING_ERROR = 2.5  # a factor that an estimate is seldom off by
_MAX_EXACT = 12


class Influence(NamedTuple):
    """By measurement; zero for those that were not asked about."""

    change: Floats
    """Of χ². For a true measurement it has the χ² distribution, whether that is kept or not."""
    spread: Floats
    """The logarithm of the determinant of e's covariance: large where a fit is too loose to tell true from false."""
    checked: Floats
    """The trace of that covariance. For a kept measurement, the degrees of freedom that the others check."""


def influence(fit: Fit, rows: Ints, thresholds: Floats) -> Influence:
    """For the measurements `rows`. The changes that lie nearest to their `thresholds` are exact, not estimated."""
    result = Influence(*np.zeros((3, len(fit.kept))))
    size, kept = len(fit.errors), fit.kept[rows]
    identity = np.eye(size)[:, :, None]
    if fit.system.size:
        fit.system.factor(fit.system.hessian(fit.hessian_point))

    # One linear step stands for whatever the descent left undone.
    errors = (fit.point.errors - _fitted(fit, (fit.point.errors * fit.kept)[None], slice(None))[0])[:, rows]
    samples = _SAMPLES_PER_FREEDOM * size + _EXTRA_SAMPLES
    noise = np.random.default_rng(0).standard_normal((samples, size, len(fit.kept))) * fit.kept
    misfits = noise[:, :, rows] - _fitted(fit, noise, rows)
    # With this divisor, the inverse is unbiased.
    covariances = np.einsum("sam,sbm->abm", misfits, misfits) / (samples - size - 1) + identity * ~kept
    result.checked[rows] = covariances.trace()
    change, result.spread[rows] = _mahalanobis(covariances, errors)

    doubt = np.abs(np.log(np.maximum(change / thresholds[rows], 1e-300)))
    close = np.argsort(doubt)[: min(_MAX_EXACT, int((doubt < np.log(_SAMPLING_ERROR)).sum()))]
    if len(close):
        exact = identity + np.where(kept[close], -1, 1) * _fitted_covariances(fit, rows[close])
        change[close] = _mahalanobis(exact, errors[:, close])[0]
    # The plain error bounds the change from below if the measurement is kept, and from above if not.
    plain = (errors**2).sum(axis=0)
    result.change[rows] = np.where(kept, np.maximum(change, plain), np.minimum(change, plain))
    return result


def _fitted(fit: Fit, errors: Floats, rows: Ints | slice) -> Floats:
    """J H⁻¹ Jᵀ times each of the whitened error vectors (count, k, m), at `rows`."""
    system, point = fit.system, fit.point
    if not system.size:
        return np.zeros_like(errors[:, :, rows])
    twists = system.solve(np.array([system.gradient(replace(point, weighted=error)) for error in errors]))
    return np.array([system.response(point, twist)[:, rows] for twist in twists])


def _fitted_covariances(fit: Fit, rows: Ints) -> Floats:
    size = len(fit.errors)
    covariances = np.empty((size, size, len(rows)))
    for place, row in enumerate(rows):
        units = np.zeros((size, *fit.errors.shape))
        units[:, :, row] = np.eye(size)
        covariances[:, :, place] = _fitted(fit, units, rows)[:, :, place]
    return covariances


def _mahalanobis(covariances: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """eᵀ S⁻¹ e and log det S, by elimination. No pivot falls below rounding."""
    covariances, errors = covariances.copy(), errors.copy()
    least = _LEAST_VARIANCE + 1e-14 * np.einsum("kkm->km", covariances)
    distance, spread = np.zeros((2, errors.shape[1]))
    for k in range(len(errors)):
        pivot, column = np.maximum(covariances[k, k], 0) + least[k], covariances[k + 1 :, k]
        distance += errors[k] ** 2 / pivot
        spread += np.log(pivot)
        errors[k + 1 :] -= column * (errors[k] / pivot)
        covariances[k + 1 :, k + 1 :] -= outer(column / pivot, column)
    return distance, spread
