"""How much χ² would change if one measurement were added to a fit, or taken out of it.

In whitened units, with e a measurement's error and P = J H⁻¹ Jᵀ the covariance of its fitted value, that change is

    eᵀ (I + P)⁻¹ e   for one that is left out,          eᵀ (I − P)⁻¹ e   for one that is kept.

So a closure is forgiven the drift that it would correct, and gains nothing by bending the map towards itself. Either
matrix is the covariance of e. Refitting to simulated noise estimates it for all measurements at once, from one factor.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import outer, stacked_last
from sesync_py.robust.fitting import Fit, Fitter

_SAMPLES = 32
_LEAST_VARIANCE = 1e-9  # where nothing checks a measurement, its error and the variance of that are both rounding
_LEAST_CHECK = 1e-6
_SAMPLING_ERROR = 2.5  # a factor that an estimate is seldom off by
_MAX_EXACT = 12
_EXACT_ENTRIES = 400_000  # of their right-hand sides. In a large graph, twelve would cost more than all else in a round


class Influence(NamedTuple):
    """By measurement; zero for those that were not asked about."""

    change: Floats
    """Of χ². For a true measurement it has the χ² distribution, whether that is kept or not."""
    spread: Floats
    """The logarithm of the determinant of e's covariance: large where a fit is too loose to tell true from false."""
    checked: Mask
    """Other measurements have a say in its error. A kept one that nothing checks fits exactly, true or false."""


def influence(fitter: Fitter, fit: Fit, rows: Ints, thresholds: Floats) -> Influence:
    """For the measurements `rows`. The changes that lie nearest to their `thresholds` are exact, not estimated."""
    size, used, kept = len(fit.whitened), np.flatnonzero(fit.kept), fit.kept[rows]
    identity = np.eye(size)[:, :, None]
    if fit.system.size:
        fit.system.factor(fit.point.frames)

    # The real errors are refitted too, so that one linear step stands for whatever the descent left undone.
    noise = np.random.default_rng(0).standard_normal((len(used), size, 1 + _SAMPLES))
    noise *= (fitter.precisions[:, used] > 0).T[:, :, None]
    noise[:, :, 0] = fit.whitened[:, used].T
    moves = _solve(fit, fitter.jacobian(fit, used).T @ noise.reshape(-1, 1 + _SAMPLES))
    misfits = -(fitter.jacobian(fit, rows) @ moves).reshape(len(rows), size, 1 + _SAMPLES)
    errors, misfits = fit.whitened[:, rows] + misfits[:, :, 0].T, misfits[:, :, 1:]
    misfits[kept] += noise[np.searchsorted(used, rows[kept]), :, 1:]
    # With this divisor, the inverse is unbiased.
    covariances = stacked_last(misfits @ misfits.transpose(0, 2, 1)) / (_SAMPLES - size - 1) + identity * ~kept
    checked = covariances.trace() > _LEAST_CHECK
    covariances += identity * (kept & (fitter.precisions[:, rows] == 0))
    change, spread = _mahalanobis(covariances, errors)

    doubt = np.abs(np.log(np.maximum(change / thresholds[rows], 1e-300)))
    affordable = _EXACT_ENTRIES // (size**2 * (fit.system.size + 1))
    close = np.argsort(doubt)[: min(_MAX_EXACT, affordable, int((doubt < np.log(_SAMPLING_ERROR)).sum()))]
    if len(close):
        jacobian = fitter.jacobian(fit, rows[close])
        joint = (jacobian @ _solve(fit, jacobian.T.toarray())).reshape(len(close), size, len(close), size)
        exact = identity + np.where(kept[close], -1, 1) * np.einsum("mamb->abm", joint)
        change[close] = _mahalanobis(exact, errors[:, close])[0]
    # The plain error bounds the change from below if the measurement is kept, and from above if not.
    plain = (errors**2).sum(axis=0)
    result = Influence(np.zeros(len(fit.kept)), np.zeros(len(fit.kept)), np.zeros(len(fit.kept), bool))
    result.change[rows] = np.where(kept, np.maximum(change, plain), np.minimum(change, plain))
    result.spread[rows], result.checked[rows] = spread, checked
    return result


def _solve(fit: Fit, loads: Floats) -> Floats:
    """H⁻¹ times columns that are laid out as those of `Fitter.jacobian`. Held nodes do not move."""
    by_node = loads.reshape(fit.system.size + 1, len(fit.whitened), -1)
    moves = np.zeros(by_node.shape)
    if fit.system.size:
        moves[:-1] = fit.system.solve(by_node[:-1].T).T
    return moves.reshape(loads.shape)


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
