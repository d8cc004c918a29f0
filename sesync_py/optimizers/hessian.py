"""The Riemannian Hessian as a sparse block matrix, at any rank.

Complete each Y_i to an orthogonal frame F_i. A tangent vector, with its translation, is then Z_i F_iᵀ for a
(d+1)×r matrix Z_i whose leading d×d block is skew. In the free entries of Z, the block of the Hessian between nodes j
and i is a sum of products S_ji[a, b] · (F_jᵀ F_i)[k, l]. Translations stay in the matrix, since that keeps it sparse.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.geometry.stacks import gram, identity, product
from sesync_py.linalg.blocks import Blocks
from sesync_py.linalg.cholesky import Cholesky, factor_with_damping
from sesync_py.relaxation.quadratic import Point


class _Entries(NamedTuple):
    """Entries (row, column) of Z: skew, normal and translation coordinates, then the mirror images of the skew ones."""

    rows: Ints
    columns: Ints
    skew: int
    tangent: int
    width: int


@cache
def _entries(dimension: int, rank: int) -> _Entries:
    skew = [(row, column) for row in range(dimension) for column in range(row + 1, dimension)]
    tangent = skew + [(row, column) for row in range(dimension) for column in range(dimension, rank)]
    free = tangent + [(dimension, column) for column in range(rank)]
    rows, columns = np.array(free + [(column, row) for row, column in skew]).T
    return _Entries(rows, columns, len(skew), len(tangent), len(free))


def block_width(dimension: int, rank: int) -> int:
    return _entries(dimension, rank).width


class Chart:
    """Coordinates (p, n) for the tangent space at a point. At rank d they are body-fixed, and suit nearby points."""

    def __init__(self, rotations: Floats) -> None:
        rank, self._dimension, _ = rotations.shape
        self.entries = _entries(self._dimension, rank)
        self.frames = rotations
        if rank > self._dimension:
            complete = np.linalg.qr(rotations.transpose(2, 0, 1), mode="complete")[0].transpose(1, 2, 0)
            self.frames = np.concatenate([rotations, complete[:, self._dimension :]], axis=1)

    def pull(self, covector: Floats) -> Floats:
        """The inner product of `covector` (r, d, n) with each basis vector."""
        rows, columns, skew, tangent, width = self.entries
        local = gram(covector, self.frames)
        coordinates = local[rows[:tangent], columns[:tangent]]
        coordinates[:skew] -= local[rows[width:], columns[width:]]
        return coordinates

    def push(self, coordinates: Floats) -> Floats:
        """The tangent vector (r, d, n) with these coordinates."""
        rows, columns, skew, tangent, width = self.entries
        local = np.zeros((len(self.frames), self._dimension, coordinates.shape[1]))
        local[columns[:tangent], rows[:tangent]] = coordinates
        local[columns[width:], rows[width:]] = -coordinates[:skew]
        return product(self.frames, local)


class HessianFactor:
    """A Cholesky factor of the Hessian, in the problem's shared workspace."""

    def __init__(self, point: Point, chart: Chart) -> None:
        self._point, self._entries = point, chart.entries
        problem = point.problem
        self._cholesky = problem.workspace(chart.entries.width)
        self.solve = partial(_solve, self._cholesky, chart.entries.width)
        """Holds the factor alone, so that the blocks can be freed."""
        later, earlier = (chart.frames.take(end, axis=2) for end in (problem.topology.later, problem.topology.earlier))
        self._pairs = _in_coordinates(self._entries, problem.data.pairs, gram(later, earlier))

    def factor(self, *, share: float = 1.0, shift: float = 0.0, damping: float = 0.0) -> bool:
        """Factor the Hessian with this share of the multipliers: 1 is Newton's method and 0 is Gauss-Newton.

        `shift` is added for every rotation alike, and `damping` in proportion to the diagonal.
        """
        problem, tangent = self._point.problem, self._entries.tangent
        springs = np.where(problem.stiffness > 0, damping, 1.0)
        springs[problem.root] = 1  # holds the gauge
        multipliers = share * self._point.multipliers - (springs * problem.scale + shift) * identity(problem.dimension)
        nodes = problem.less(multipliers).nodes
        width, count = self._entries.width, problem.size
        nodes = (_own_coordinates(problem.dimension, self._point.rank) @ nodes.reshape(-1, count)).reshape(
            width, width, count
        )
        nodes[tangent:, tangent:] *= 1 + damping / 1000
        return self._cholesky.factor(Blocks(nodes, self._pairs))

    def factor_gauss_newton(self) -> None:
        factor_with_damping(lambda damping: self.factor(share=0.0, damping=damping), 1e-14)


def _solve(cholesky: Cholesky, width: int, coordinates: Floats) -> Floats:
    padded = np.zeros((1, width, coordinates.shape[1]))
    padded[0, : len(coordinates)] = coordinates
    return cholesky.solve(padded)[0, : len(coordinates)]


def _in_coordinates(entries: _Entries, blocks: Floats, relative_frames: Floats) -> Floats:
    rows, columns, skew, _, width = entries
    result = np.empty((width, width, blocks.shape[2]))
    for k, (row, column) in enumerate(zip(rows, columns, strict=True)):
        products = blocks[row, rows] * relative_frames[column, columns]
        products[:skew] -= products[width:]
        if k < width:
            result[k] = products[:width]
        else:
            result[k - width] -= products[:width]
    return result


@cache
def _own_coordinates(dimension: int, rank: int) -> Floats:
    """`_in_coordinates` for a node's own block, whose relative frame is the identity, as one matrix."""
    size = (dimension + 1) ** 2
    units = np.eye(size).reshape(dimension + 1, dimension + 1, size)
    return _in_coordinates(_entries(dimension, rank), units, identity(rank)).reshape(-1, size)
