"""Rosen 2022's preconditioner: a limited-memory incomplete symmetric indefinite LDLᵀ, made positive definite.

    P E A E Pᵀ ≈ L D Lᵀ,        T = E Pᵀ L⁻ᵀ D⁺ L⁻¹ P E

E equilibrates, P is a fill-reducing order amended by rook pivoting, and D has 1×1 and 2×2 blocks. D⁺ replaces each
eigenvalue of D by the reciprocal of its magnitude. If nothing is dropped, the eigenvalues of T A are ±1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sesync_py._core.incomplete import NEGLIGIBLE, IncompleteFactor
from sesync_py.arrays import Floats, Ints, Sparse
from sesync_py.errors import InputError
from sesync_py.limits import poll_for
from sesync_py.linalg.ordering import inverse_permutation, minimum_degree_order

_EQUILIBRATION_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class IncompleteLdl:
    """The operator T."""

    scale: Floats
    """(n,): the diagonal of E."""
    order: Ints
    """(n,): the rows of A, in the order of their elimination."""
    lower: Sparse
    """L without its unit diagonal, in compressed columns."""
    pivots: Sparse
    """D."""
    corrected_inverse: Sparse
    """D⁺."""
    factor: IncompleteFactor
    """Solves with L."""

    def __call__(self, vectors: Floats) -> Floats:
        """T times each row of `vectors`, (k, n)."""
        block = np.ascontiguousarray((vectors * self.scale).take(self.order, axis=1).T)
        self.factor.solve_lower(block)
        block = self.corrected_inverse @ block
        self.factor.solve_upper(block)
        return np.multiply(block.take(inverse_permutation(self.order), axis=0).T, self.scale, order="C")


def incomplete_ldl(
    matrix: Sparse, fill: float = 3.0, drop_tolerance: float = 1e-5, expired: Callable[[], bool] = lambda: False
) -> IncompleteLdl:
    """Factor a finite symmetric matrix, given whole. It may be indefinite or singular.

    L keeps at most `fill` times as many entries as the matrix has, and none as small as `drop_tolerance`. The work
    space is proportional to that cap plus n. `fill=inf, drop_tolerance=0` gives the exact factorisation.
    """
    if not (fill >= 0 and drop_tolerance >= 0):
        raise InputError(f"fill and drop_tolerance must not be negative, but are {fill} and {drop_tolerance}")
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    scale = _equilibrate(matrix)
    triangle = sparse.tril(matrix, -1, format="coo")
    order = minimum_degree_order(triangle.row, triangle.col, len(scale))
    matrix = matrix[order][:, order]
    starts, columns = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
    factor = IncompleteFactor(
        starts, columns, matrix.data, fill * max(matrix.nnz, 1), drop_tolerance, poll_for(expired)
    )
    *lower, diagonal, coupling, position = factor.arrays()
    return IncompleteLdl(
        scale=scale,
        order=order[inverse_permutation(position)],
        lower=sparse.csc_array(tuple(lower), shape=matrix.shape),
        pivots=_tridiagonal(diagonal, coupling),
        corrected_inverse=_corrected_inverse(diagonal, coupling),
        factor=factor,
    )


def _equilibrate(matrix: Sparse) -> Floats:
    """Scale rows and columns alike, in place, until the largest entry of each is near 1. Returns the scale."""
    lengths = np.diff(matrix.indptr)
    occupied = np.flatnonzero(lengths)
    scale = np.ones(len(lengths))
    for _ in range(_EQUILIBRATION_SWEEPS):
        largest = np.zeros(len(lengths))
        largest[occupied] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[occupied])
        # A row of zeros follows the largest row, so that T still scales inversely with A.
        step = 1 / np.sqrt(np.where(largest > 0, largest, largest.max() or 1.0))
        matrix.data *= np.repeat(step, lengths) * step[matrix.indices]
        scale *= step
    return scale


def _corrected_inverse(diagonal: Floats, coupling: Floats) -> Sparse:
    """D⁺, the paper's inertia correction."""
    # Dropping can leave a pivot at zero. It gets the size of a typical entry, as a huge D⁺ would swamp the rest of T.
    inverse = 1 / np.where(np.abs(diagonal) > NEGLIGIBLE, np.abs(diagonal), 1.0)
    inverse_coupling = np.zeros_like(coupling)
    first = np.flatnonzero(coupling)
    blocks = np.stack([diagonal[first], coupling[first], coupling[first], diagonal[first + 1]], axis=1)
    values, vectors = np.linalg.eigh(blocks.reshape(-1, 2, 2))
    corrected = (vectors / np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1)
    inverse[first], inverse[first + 1] = corrected[:, 0, 0], corrected[:, 1, 1]
    inverse_coupling[first] = corrected[:, 0, 1]
    return _tridiagonal(inverse, inverse_coupling)


def _tridiagonal(diagonal: Floats, coupling: Floats) -> Sparse:
    bands = np.stack([coupling, diagonal, np.roll(coupling, 1)])
    return sparse.dia_array((bands, [-1, 0, 1]), shape=(len(diagonal), len(diagonal))).tocsr()
