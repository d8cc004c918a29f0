"""How much χ² would change if one measurement were added to a fit, or taken out of it.

In whitened units, with e a measurement's error and P = J H⁻¹ Jᵀ the covariance of its fitted value, that change is

    eᵀ (I + P)⁻¹ e   for one that is left out,          eᵀ (I − P)⁻¹ e   for one that is kept.

So a closure is forgiven the drift that it would correct, and gains nothing by bending the map towards itself. Either
matrix is the covariance of e. Refitting to simulated noise estimates it for all measurements at once, from one factor.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import identity, outer, stacked_last
from sesync_py.robust.constants import LEAST_VARIANCE, NOISE_DRAWS, SHORTLIST
from sesync_py.robust.fitting import Fit, Fitter


class Refits:
    """Of one fit, to first order. The first is to the real errors, and stands for whatever the descent left undone. The
    others are to simulated noise, of which a measurement that is not kept gets none."""

    def __init__(self, fitter: Fitter, fit: Fit) -> None:
        self._fitter, self._fit, self._used = fitter, fit, np.flatnonzero(fit.kept)
        used = self._used
        self._noise = fitter.noise[: len(used)].astype(float)
        self._noise[fitter.precisions[:, used].T == 0] = 0
        self._noise[:, :, 0] = fit.whitened[:, used].T
        self._moves = -fit.solve(fitter.jacobian(fit, used).T @ self._noise.reshape(-1, 1 + NOISE_DRAWS))

    def at(self, rows: Ints) -> tuple[Floats, Floats]:
        """What each adds to the whitened errors of these measurements, and the errors then: (rows, k, 1 + draws)."""
        fit, kept = self._fit, self._fit.kept[rows]
        responses = (self._fitter.jacobian(fit, rows) @ self._moves).reshape(len(rows), *self._noise.shape[1:])
        misfits = responses.copy()
        misfits[:, :, 0] += fit.whitened[:, rows].T
        misfits[kept, :, 1:] += self._noise[np.searchsorted(self._used, rows[kept]), :, 1:]
        return responses, misfits


class Influence(NamedTuple):
    """By measurement; zero for those that were not asked about."""

    change: Floats
    """Of χ². For a true measurement it has the χ² distribution, whether that is kept or not."""
    spread: Floats
    """The logarithm of the determinant of e's covariance: large where a fit is too loose to tell true from false."""
    checked: Mask
    """Other measurements have a say in its error. A kept one that nothing checks fits exactly, true or false."""
    refits: Refits
    misfits: Floats
    """As from `refits`, for the rows that were asked about."""


def influence(fitter: Fitter, fit: Fit, rows: Ints, thresholds: Floats) -> Influence:
    """For the measurements `rows`. The changes that lie nearest to their `thresholds` are exact, not estimated."""
    size, kept, refits = len(fit.whitened), fit.kept[rows], Refits(fitter, fit)
    responses, misfits = refits.at(rows)
    errors, covariances = misfits[:, :, 0].T, covariances_of(responses)
    # An estimate errs by a share of itself. So where P is small, it is the one to estimate, and else I − P is.
    traces = covariances.trace()
    direct = kept & (traces > 1 / 2)
    covariances = identity(size) + np.where(kept, (size + 1) / NOISE_DRAWS - 1, 1) * covariances
    covariances[:, :, direct] = covariances_of(misfits[direct])
    checked = np.where(kept, covariances.trace(), traces) > 1e3 * LEAST_VARIANCE
    covariances += identity(size) * (LEAST_VARIANCE + (direct & (fitter.precisions[:, rows] == 0)))
    standardized, spread = whitened(covariances, errors)
    change = (standardized**2).sum(axis=0)

    doubt = np.abs(np.log(np.maximum(change / thresholds[rows], 1e-300)))
    close = np.argsort(doubt)[: min(SHORTLIST, int((doubt < 1).sum()))]  # an estimate is seldom off by a factor of e
    if len(close):
        joint = joint_covariance(fitter, fit, rows[close]).reshape(len(close), size, len(close), size)
        exact = identity(size) * (1 + LEAST_VARIANCE) + np.where(kept[close], -1, 1) * np.einsum("mamb->abm", joint)
        change[close] = (whitened(exact, errors[:, close])[0] ** 2).sum(axis=0)
    # The plain error bounds the change from below if the measurement is kept, and from above if not.
    plain = (errors**2).sum(axis=0)
    count = len(fit.kept)
    result = Influence(np.zeros(count), np.zeros(count), np.zeros(count, bool), refits, misfits)
    result.change[rows] = np.where(kept, np.maximum(change, plain), np.minimum(change, plain))
    result.spread[rows], result.checked[rows] = spread, checked
    return result


def joint_covariance(fitter: Fitter, fit: Fit, rows: Ints) -> Floats:
    """P for a few measurements together, exactly."""
    jacobian = fitter.jacobian(fit, rows)
    return jacobian @ fit.solve(jacobian.T.toarray())


def covariances_of(misfits: Floats) -> Floats:
    """(k, k, m), from their samples. With this divisor, the inverse is unbiased."""
    samples = misfits[:, :, 1:]
    return stacked_last(samples @ samples.transpose(0, 2, 1)) / (NOISE_DRAWS - misfits.shape[1] - 1)


def whitened(covariances: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """L⁻¹ e for errors (k, …, m), where S = L Lᵀ, and log det S. No pivot falls below rounding."""
    covariances, errors, spread = covariances.copy(), errors.copy(), np.zeros(errors.shape[-1])
    least = 1e-14 * np.abs(np.einsum("kkm->km", covariances)) + 1e-100
    for k in range(len(errors)):
        root = np.sqrt(np.abs(covariances[k, k]) + least[k])
        column = covariances[k + 1 :, k] / root
        errors[k] /= root
        errors[k + 1 :] -= np.expand_dims(column, tuple(range(1, errors.ndim - 1))) * errors[k]
        covariances[k + 1 :, k + 1 :] -= outer(column, column)
        spread += 2 * np.log(root)
    return errors, spread
