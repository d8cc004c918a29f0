"""Proofs that a matrix is positive definite, which hold however the rounding errors fall.

In doubles, SuperLU factors it, which no engine of the solver uses, and the factors bound their own error (Higham,
"Accuracy and Stability of Numerical Algorithms", 2002, Theorem 9.3). What doubles cannot decide is eliminated in
decimal arithmetic with `DIGITS` digits.
"""

from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sesync_py.arrays import Floats, Ints, Sparse

EPSILON = float(np.finfo(float).eps)
DIGITS = Context(prec=80)
DECIMAL_MARGIN = Decimal("1e-50")
"""This share of a diagonal outweighs the rounding of any matrix that fits in memory, at `DIGITS`."""


def gamma(operations: Any) -> Any:
    """Higham's γ: the largest relative error of so many roundings in a row."""
    return 0.505 * EPSILON * operations


class Factors:
    """L U, with a positive diagonal D in U. Rounding leaves U a little off D Lᵀ, so take G = (Lᵀ + D⁻¹U) / 2. Then

        xᵀ L U x = xᵀ Gᵀ D G x − xᵀ Fᵀ D⁻¹ F x / 4,    where F = U − D Lᵀ.

    Arguments and results are in the matrix's own order.
    """

    def __init__(self, superlu: Any, upper: Sparse) -> None:
        self._superlu, self._lower, self._upper = superlu, superlu.L, upper
        self._pivots = upper.diagonal()
        self._places: Ints = superlu.perm_c
        self.order = np.argsort(self._places)
        """Of elimination."""
        self._gamma = gamma(np.maximum(np.bincount(self._lower.indices), np.diff(upper.indptr)) + 3)

    def error(self, scale: Floats) -> Floats:
        """δ, for which the matrix is at least GᵀDG − diag δ. `scale` is positive, and about the size of x."""
        scale, pivots = scale[self.order], self._pivots
        lower, upper = abs(self._lower), abs(self._upper)
        products = (lower @ (upper @ scale) + upper.T @ (lower.T @ scale)) / 2
        skew = abs(self._upper - sparse.diags_array(pivots) @ self._lower.T)
        inner = (skew @ scale + EPSILON * pivots * (lower.T @ scale)) / pivots
        skewed = (skew.T @ inner + EPSILON * (lower @ (pivots * inner))) / 4
        return ((self._gamma * products + skewed) / scale)[self._places]

    def split(self, right: Floats) -> tuple[Floats, Floats]:
        """Write `right` as Gᵀ h + ρ. Returns hᵀ D⁻¹ h, and a bound on each entry of ρ."""
        h = self._upper @ self._superlu.solve(right)[self.order]
        divided = h / self._pivots[:, None]
        image = (self._lower @ h + self._upper.T @ divided) / 2
        sizes = (abs(self._lower) @ np.abs(h) + abs(self._upper).T @ np.abs(divided)) / 2
        rest = np.abs(right[self.order] - image) + self._gamma[:, None] * sizes
        return h.T @ divided, rest[self._places]


def factored(matrix: Sparse) -> Factors | None:
    """None unless all pivots were taken from the diagonal, and are positive."""
    if not np.isfinite(matrix.data).all():
        return None
    try:
        superlu = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True, "Equil": False})
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError(str(error)) from error
        return None
    upper = superlu.U
    pivots = upper.diagonal()
    if (superlu.perm_r != superlu.perm_c).any() or not ((pivots > 0) & (pivots < np.inf)).all():
        return None
    return Factors(superlu, upper)


def eliminate(rows: list[dict[int, Decimal]], count: int) -> bool:
    """Replace a symmetric matrix by its Schur complement on the rows after the first `count`, if those are definite.

    Each row holds its entries from the diagonal on, by column.
    """
    zero = Decimal(0)
    with localcontext(DIGITS):
        for k in range(count):
            if not (pivot := rows[k].pop(k, zero)) > 0:
                return False
            entries = sorted(rows[k].items())
            rows[k].clear()
            for place, (i, value) in enumerate(entries):
                row, multiple = rows[i], value / pivot
                for j, other in entries[place:]:
                    row[j] = row.get(j, zero) - multiple * other
    return True
