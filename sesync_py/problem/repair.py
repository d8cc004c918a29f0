"""The information matrices that χ² uses."""

from typing import NamedTuple

import numpy as np

from sesync_py._core.chi2 import ranks_and_definiteness
from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import apply, outer, stacked_first, stacked_last
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.weights import CLEARLY_NEGATIVE, Convention

_LOST_PIVOT = 1e-12  # of a diagonal entry: what is left of it in a singular matrix


class Information(NamedTuple):
    matrices: Floats
    """(k, k, m), positive semidefinite."""
    ranks: Ints
    repaired: Ints
    """Those that may have been changed."""
    warnings: tuple[str, ...]
    """For a large repair."""


def repaired_information(rows: Measurements, convention: Convention, first: int = 0) -> Information:
    """With zeros in the rows and columns before `first`.

    A clearly indefinite matrix loses the blocks that couple translation to rotation. That is free of units, and keeps
    the two blocks that the isotropic cost is made from. An eigenvalue that is negative by rounding is raised to zero.
    """
    d, information = rows.dimension, rows.information_under(convention).transpose(1, 2, 0)
    if first:
        information = np.pad(information[first:, first:], ((first, 0), (first, 0), (0, 0)))
    ranks, definite = ranks_and_definiteness(information, _LOST_PIVOT)
    if definite.all():
        return Information(information, ranks, np.zeros(0, np.intp), ())

    information, doubtful = information.copy(order="K"), np.flatnonzero(~definite)
    warnings: tuple[str, ...] = ()
    indefinite = doubtful[~_is_definite(_equilibrated(information[:, :, doubtful])[0], CLEARLY_NEGATIVE)]
    if indefinite.size and not first:
        information[:d, d:, indefinite] = information[d:, :d, indefinite] = 0
        warnings = (
            f"{len(indefinite)} of {len(rows)} information matrices are indefinite (first: "
            f"{rows.place_of(indefinite[0])}); chi-squared leaves out their coupling of translation and rotation",
        )
    singular = doubtful[~_is_definite(_equilibrated(information[:, :, doubtful])[0])]
    information[:, :, singular] = _semidefinite_part(information[:, :, singular])
    return Information(information, ranks_and_definiteness(information, _LOST_PIVOT)[0], doubtful, warnings)


def without_rotation(rows: Measurements, information: Floats) -> Mask:
    """Rows that were given no weight for their rotation. Its error must then not enter that of their translation."""
    unweighted = rows.explicit & (rows.rotation_weights == 0)
    return unweighted & ~information[rows.dimension :].any(axis=(0, 1)) if unweighted.any() else unweighted


def semidefinite_root(matrices: Floats) -> Floats:
    """Lower triangular L with L Lᵀ = Ω, (k, k, m), and a zero column for each direction that Ω does not measure."""
    rest, root = matrices.copy(), np.zeros_like(matrices)
    for k in range(len(matrices)):
        usable = rest[k, k] > _LOST_PIVOT * matrices[k, k]
        root[k:, k] = rest[k:, k] / np.sqrt(np.where(usable, rest[k, k], np.inf))
        rest[k + 1 :, k + 1 :] -= outer(root[k + 1 :, k], root[k + 1 :, k])
    return root


def measured_part(roots: Floats, errors: Floats) -> Floats:
    """The errors (k, m), projected onto the columns of `roots`: without the directions that Ω does not measure."""
    singular = np.flatnonzero((np.einsum("kkm->km", roots) == 0).any(axis=0))
    spans = stacked_first(roots[:, :, singular] / (np.abs(roots[:, :, singular]).max(axis=0) + 1e-300))
    errors = errors.copy()
    errors[:, singular] = apply(stacked_last(spans @ np.linalg.pinv(spans)), errors[:, singular])
    return errors


def _equilibrated(matrices: Floats) -> tuple[Floats, Floats]:
    """The matrices scaled to a unit diagonal, with the identity in place of rows of zeros, and the scales."""
    own = np.arange(len(matrices))
    diagonal, empty = matrices[own, own], ~matrices.any(axis=1)
    # A diagonal entry that is zero or negative is judged against the rounding of the largest.
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1e-8 * np.abs(diagonal).max(axis=0) + 1e-100))
    scaled = matrices / outer(root, root)
    scaled[own, own] += empty
    return scaled, root * ~empty


def _is_definite(matrices: Floats, shift: float = 0.0) -> Mask:
    """Whether every eigenvalue exceeds `shift`, by the signs of the pivots. Overwrites the matrices."""
    definite = np.ones(matrices.shape[-1], bool)
    for k in range(len(matrices)):
        pivot, column = matrices[k, k] - shift, matrices[k + 1 :, k]
        definite &= pivot > 0
        matrices[k + 1 :, k + 1 :] -= outer(column / np.where(definite, pivot, np.inf), column)
    return definite


def _semidefinite_part(matrices: Floats) -> Floats:
    scaled, root = _equilibrated(matrices)
    spectra, vectors = np.linalg.eigh(stacked_first(scaled))
    clipped = (vectors * np.maximum(spectra, 0)[:, None]) @ vectors.transpose(0, 2, 1)
    return stacked_last(clipped) * outer(root, root)
