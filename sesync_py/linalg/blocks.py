"""Symmetric matrices that have a b×b block for each node and for each pair of joined nodes of one graph.

Blocks are stacked on the last axis, (b, b, count), so that NumPy's inner loops run over the long one. A vector is
(b, nodes), and several are (k, b, nodes). Nodes are numbered in elimination order, so one ordering serves every matrix.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sesync_py._core.symbolic import Pattern
from sesync_py.arrays import Ints, Numbers


class Blocks(NamedTuple):
    nodes: Numbers
    """(b, b, nodes): the diagonal blocks."""
    pairs: Numbers
    """(b, b, pairs): the blocks below the diagonal, with the rows of `Topology.later` and the columns of `earlier`."""


def sum_by(index: Ints, values: Numbers, count: int) -> Numbers:
    """Add up values (..., m) that share an index, into (..., count)."""
    flat = values.reshape(math.prod(values.shape[:-1]), len(index))
    sums = np.empty((len(flat), count))
    for row, weights in zip(sums, flat, strict=True):
        row[:] = np.bincount(index, weights, count)
    return sums.reshape(*values.shape[:-1], count)


class Topology:
    """The distinct pairs among the edges (first[e], second[e]), none of them a loop. In each, `later` > `earlier`."""

    def __init__(self, first: Ints, second: Ints, size: int) -> None:
        later, earlier = np.maximum(first, second), np.minimum(first, second)
        keys = earlier.astype(np.int64) * size + later
        ranked = np.sort(keys)
        self.size = size
        self._pair_of_edge: Ints | None = None
        if (ranked[1:] == ranked[:-1]).any():
            keys, self._pair_of_edge = np.unique(keys, return_inverse=True)
            earlier, later = np.divmod(keys, size)
        self.later, self.earlier = later.astype(np.intp, copy=False), earlier.astype(np.intp, copy=False)

    @cached_property
    def pattern(self) -> Pattern:
        """Of the Cholesky factor, for every block width."""
        return Pattern(self.later, self.earlier, self.size)

    def merge(self, edge_values: Numbers) -> Numbers:
        """Add up the values (..., edges) of parallel edges, into (..., pairs)."""
        if self._pair_of_edge is None:
            return edge_values
        return sum_by(self._pair_of_edge, edge_values, len(self.later))

    def triplets(self, width: int) -> tuple[Ints, Ints]:
        """Rows and columns, in the lower triangle, of the values that `flatten` lists. Node i has rows from width·i."""
        row, column = np.tril_indices(width)
        own = width * np.arange(self.size)
        inside = np.arange(width)
        rows, columns = np.broadcast_arrays(
            width * self.later + inside[:, None, None], width * self.earlier + inside[:, None]
        )
        return (
            np.concatenate([(own + row[:, None]).ravel(), rows.ravel()]),
            np.concatenate([(own + column[:, None]).ravel(), columns.ravel()]),
        )


def flatten(blocks: Blocks) -> Numbers:
    width = len(blocks.nodes)
    return np.concatenate([*(blocks.nodes[row, : row + 1].ravel() for row in range(width)), blocks.pairs.ravel()])
