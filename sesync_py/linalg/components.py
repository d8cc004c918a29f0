"""Connected components of a graph given by its edges."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask


class Components(NamedTuple):
    total: int
    labels: Ints
    """The component of each node."""

    def best(self, scores: Floats) -> Ints:
        """The node with the highest score in each component. Of equals, the last."""
        if self.total == 1:
            return np.array([len(scores) - 1 - scores[::-1].argmax()])
        return np.lexsort((scores, self.labels))[np.cumsum(np.bincount(self.labels)) - 1]

    def sums(self, values: Floats | Mask) -> Floats:
        """Over the nodes of each component."""
        if self.total == 1:
            return np.array([values.sum()], float)
        return np.bincount(self.labels, values, self.total).astype(float, copy=False)

    def by_node(self, values: Floats) -> Floats:
        """Values (…, components) as an array that broadcasts to (…, nodes)."""
        return values if self.total == 1 else values.take(self.labels, axis=-1)

    def lowest(self) -> Ints:
        """The first node of each component. They are numbered by those, so each is where the highest label rises."""
        return np.maximum.accumulate(self.labels).searchsorted(np.arange(self.total))


def connected_components(first: Ints, second: Ints, size: int) -> Components:
    """Numbered by their lowest nodes. SciPy's csgraph would do, but takes longer to import than most solves do."""
    joined = np.zeros(size, bool)
    joined[np.maximum(first, second)[first != second]] = True
    if joined[1:].all():  # as in any trajectory, each node is joined to an earlier one
        return Components(1, np.zeros(size, np.intp))
    roots = np.arange(size)
    while (apart := first != second).any():
        first, second = first[apart], second[apart]
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(higher := roots[roots], roots):
            roots = higher
        first, second = roots[first], roots[second]
    numbers = np.cumsum(roots == np.arange(size), dtype=np.int64)  # callers multiply labels
    return Components(int(numbers[-1]), numbers[roots] - 1)
