"""The pattern of a symmetric matrix that has a block for each node of a graph, and for each pair of joined nodes.

Nodes are numbered in elimination order, so one ordering and one analysis serve every block width. A vector is
(width, nodes), and several are (k, width, nodes).
"""

import math

import numpy as np

from sesync_py._core.symbolic import Pattern
from sesync_py.arrays import Floats, Ints, Numbers
from sesync_py.caching import cached_property


def sum_by(index: Ints, values: Numbers, count: int) -> Numbers:
    """Add up values (..., m) that share an index, into (..., count)."""
    flat = values.reshape(math.prod(values.shape[:-1]), len(index))
    sums = np.empty((len(flat), count))
    for row, weights in zip(sums, flat, strict=True):
        row[:] = np.bincount(index, weights, count)
    return sums.reshape(*values.shape[:-1], count)


class Topology:
    """Pairs of different nodes, which may repeat. A pair's block has the rows of its later node."""

    def __init__(self, sources: Ints, targets: Ints, size: int) -> None:
        self.sources, self.targets, self.size = sources, targets, size

    @cached_property
    def pattern(self) -> Pattern:
        """The symbolic analysis."""
        return Pattern(*self._ends(), self.size)

    def room(self, width: int) -> Floats:
        """For a matrix that is not going to be factored by the built-in engine."""
        return np.empty((self.pattern.matrix_blocks, width, width))

    def lower_triangle(self, width: int) -> tuple[Ints, Ints, Ints]:
        """The row, the column and the place in the flattened matrix of each entry. Node i has rows from width·i.

        Entries with the same row and column add up.
        """
        (later, earlier), nodes, inside = self._ends(), np.arange(self.size), np.arange(width)
        slots, first = np.unique(np.concatenate(self.pattern.slots()), return_index=True)
        rows, columns = (width * np.append(nodes, end)[first, None, None] for end in (later, earlier))
        rows, columns = np.broadcast_arrays(rows + inside[:, None], columns + inside)
        places = slots[:, None, None] * np.intp(width**2) + width * inside[:, None] + inside
        return rows[rows >= columns], columns[rows >= columns], places[rows >= columns]

    def _ends(self) -> tuple[Ints, Ints]:
        return np.maximum(self.sources, self.targets, dtype=np.intp), np.minimum(
            self.sources, self.targets, dtype=np.intp
        )
