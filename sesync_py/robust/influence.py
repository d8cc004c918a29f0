"""How much χ² would change if one measurement were added to a fit, or taken out of it.

In whitened units, with e a measurement's error and P = J H⁻¹ Jᵀ the covariance of its fitted value, that change is

    eᵀ (I + P)⁻¹ e   for one that is left out,          eᵀ (I − P)⁻¹ e   for one that is kept.

So a closure is forgiven the drift that it would correct, and gains nothing by bending the map towards itself. Either
matrix is the covariance of e. Refitting to simulated noise estimates it for all measurements at once, from one factor.
"""

from typing import NamedTuple

import numpy as np

from sesync_py._core.refits import COLUMNS, NoisyRows
from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import identity, outer
from sesync_py.robust.constants import LEAST_VARIANCE, SHORTLIST
from sesync_py.robust.fitting import Fit, Fitter

_DRAWS = COLUMNS - 1


class Refits:
    """Of one fit, to first order. The first is to the real errors, and stands for whatever the descent left undone. The
    others are to simulated noise, of which a measurement that is not kept gets none."""

    def __init__(self, fitter: Fitter, fit: Fit) -> None:
        ends, size = fit.system.places[[fitter.structure.sources, fitter.structure.targets]], fit.system.size + 1
        self._rows = NoisyRows(fit.jacobians, ends[0], ends[1], size, fit.whitened, fit.kept, *fitter.noise)
        self._steps = fit.solve(self._rows.gradients())

    def misfits(self, rows: Ints) -> Floats:
        """The whitened errors of these measurements after each refit, (rows, k, refits)."""
        return self._rows.misfits(rows, self._steps)

    def fitted_covariances(self, rows: Ints) -> tuple[Floats, Floats]:
        """Their errors after the first refit (k, rows), and P (k, k, rows)."""
        errors, products = self._rows.moments(rows, self._steps, with_noise=False)
        return errors, as_covariances(products)

    def misfit_covariances(self, rows: Ints) -> Floats:
        """I − P, for measurements that are kept."""
        return as_covariances(self._rows.moments(rows, self._steps, with_noise=True)[1])


class Influence(NamedTuple):
    """By measurement; zero for those that were not asked about."""

    change: Floats
    """Of χ². For a true measurement it has the χ² distribution, whether that is kept or not."""
    spread: Floats
    """The logarithm of the determinant of e's covariance: large where a fit is too loose to tell true from false."""
    checked: Mask
    """Other measurements have a say in its error. A kept one that nothing checks fits exactly, true or false."""
    refits: Refits


def influence(fitter: Fitter, fit: Fit, rows: Ints, thresholds: Floats) -> Influence:
    """For the measurements `rows`. Where P is large, the changes nearest to their `thresholds` are exact."""
    size, kept, refits = len(fit.whitened), fit.kept[rows], Refits(fitter, fit)
    errors, covariances = refits.fitted_covariances(rows)
    # An estimate errs by a share of itself. So where P is small, it is the one to estimate, and else I − P is.
    traces, is_small = covariances.trace(), np.einsum("abm,abm->m", covariances, covariances) < (1 / 2) ** 2
    direct = kept & ~is_small
    covariances = identity(size) + np.where(kept, (size + 1) / _DRAWS - 1, 1) * covariances
    covariances[:, :, direct] = refits.misfit_covariances(rows[direct])
    checked = np.where(kept, covariances.trace(), traces) > 1e3 * LEAST_VARIANCE
    covariances += identity(size) * (LEAST_VARIANCE + (direct & (fitter.precisions[:, rows] == 0)))
    standardized, spread = whitened(covariances, errors)
    change = (standardized**2).sum(axis=0)

    doubt = np.where(is_small, np.inf, np.abs(np.log(np.maximum(change / thresholds[rows], 1e-300))))
    close = np.argsort(doubt)[: min(SHORTLIST, int((doubt < 1).sum()))]  # an estimate is seldom off by a factor of e
    if len(close):
        joint = joint_covariance(fitter, fit, rows[close]).reshape(len(close), size, len(close), size)
        exact = identity(size) * (1 + LEAST_VARIANCE) + np.where(kept[close], -1, 1) * np.einsum("mamb->abm", joint)
        change[close] = (whitened(exact, errors[:, close])[0] ** 2).sum(axis=0)
    # The plain error bounds the change from below if the measurement is kept, and from above if not.
    plain = (errors**2).sum(axis=0)
    count = len(fit.kept)
    result = Influence(np.zeros(count), np.zeros(count), np.zeros(count, bool), refits)
    result.change[rows] = np.where(kept, np.maximum(change, plain), np.minimum(change, plain))
    result.spread[rows], result.checked[rows] = spread, checked
    return result


def joint_covariance(fitter: Fitter, fit: Fit, rows: Ints, combinations: Floats | None = None) -> Floats:
    """P for a few measurements together, exactly. Or that of n linear `combinations` of their errors, (rows, k, n)."""
    size, ends = len(fit.whitened), np.column_stack([fitter.structure.sources[rows], fitter.structure.targets[rows]])
    if combinations is None:
        combinations = np.eye(len(rows) * size).reshape(len(rows), size, -1)
    blocks = fit.jacobians[rows].swapaxes(2, 3) @ combinations[:, None]
    return fit.system.covariance_of(ends.ravel(), blocks.reshape(ends.size, size, -1))


def as_covariances(products: Floats) -> Floats:
    """From outer products (k, k, m) that are summed over the draws. With this divisor, the inverse is unbiased."""
    return products / (_DRAWS - len(products) - 1)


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
