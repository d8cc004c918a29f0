"""The Riemannian Hessian as a sparse block matrix, at any rank.

Complete each Y_i to an orthogonal frame F_i. A tangent vector, with its translation, is then Z_i F_iᵀ for a
(d+1)×r matrix Z_i whose leading d×d block is skew. In the free entries of Z, the block of the Hessian between nodes j
and i is a sum of products S_ji[a, b] · (F_jᵀ F_i)[k, l]. Translations stay in the matrix, since that keeps it sparse.
"""

from functools import cache

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.geometry.stacks import gram, product
from sesync_py.linalg.cholesky import factor_with_damping
from sesync_py.sdp.relaxation import Point


def block_width(dimension: int, rank: int) -> int:
    return dimension * (dimension - 1) // 2 + dimension * (rank - dimension) + rank


@cache
def _tangent_entries(dimension: int, rank: int) -> Ints:
    """Rows and columns of Z: first those above the diagonal of the skew block, then those beside it."""
    skew = [(row, column) for row in range(dimension) for column in range(row + 1, dimension)]
    return np.array(skew + [(row, column) for row in range(dimension) for column in range(dimension, rank)]).T


def frames_of(rotations: Floats) -> Floats:
    """F, (r, r, n)"""
    rank, dimension, _ = rotations.shape
    if rank == dimension:
        return rotations
    complete = np.linalg.qr(rotations.transpose(2, 0, 1), mode="complete")[0].transpose(1, 2, 0)
    return np.concatenate([rotations, complete[:, dimension:]], axis=1)


class Hessian:
    """At one point, with its Cholesky factor in the relaxation's shared workspace. Coordinates are (p, n)."""

    def __init__(self, point: Point) -> None:
        d = point.relaxation.dimension
        self._point, self._frames = point, frames_of(point.rotations)
        self._skew = d * (d - 1) // 2
        self._cholesky = point.relaxation.workspace(block_width(d, point.rank))

    def factor(self, *, with_multipliers: bool = True, shift: float = 0.0, damping: float = 0.0) -> bool:
        """With the multipliers it is Newton's matrix, and without them Gauss-Newton's.

        `shift` is added for every rotation alike, and `damping` in proportion to the diagonal.
        """
        relaxation, d = self._point.relaxation, self._point.relaxation.dimension
        dampings = np.where(relaxation.diagonal > 0, damping, 1.0)
        dampings[relaxation.anchor] = 1  # fixes the gauge
        multipliers = self._point.multipliers if with_multipliers else None
        blocks = relaxation.diagonal_blocks_minus(multipliers, dampings * relaxation.scale + shift)
        blocks[d, d] *= 1 + damping / 1000
        relaxation.table.write_hessian(relaxation.topology.pattern, self._cholesky.matrix, blocks, self._frames)
        if count := relaxation.range_nodes:  # coordinates that leave the first column alone change no cost
            idle = np.flatnonzero(_tangent_entries(d, self._point.rank)[0] > 0)
            slots = relaxation.topology.pattern.slots()[0][:count, None]
            self._cholesky.matrix[slots, idle, idle] += relaxation.scale[:count, None]
        return self._cholesky.factor()

    def factor_gauss_newton(self) -> None:
        factor_with_damping(lambda damping: self.factor(with_multipliers=False, damping=damping), 1e-14)

    def solve(self, coordinates: Floats) -> Floats:
        return self._cholesky.solve(coordinates[None])[0]

    def coordinates(self, covector: Floats) -> Floats:
        """The inner product of `covector` (r, d, n) with each basis vector."""
        (rows, columns), skew = _tangent_entries(covector.shape[1], len(covector)), self._skew
        local = gram(covector, self._frames)
        coordinates = local[rows, columns]
        coordinates[:skew] -= local[columns[:skew], rows[:skew]]
        return coordinates

    def tangent(self, coordinates: Floats) -> Floats:
        """The tangent vector (r, d, n) with these coordinates."""
        local = np.zeros_like(self._point.rotations)
        (rows, columns), skew = _tangent_entries(self._point.relaxation.dimension, len(local)), self._skew
        local[columns, rows] = coordinates
        local[rows[:skew], columns[:skew]] = -coordinates[:skew]
        return product(self._frames, local)
