"""Connected components of a graph given by its edges."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sesync_py.arrays import Floats, Ints


class Components(NamedTuple):
    total: int
    labels: Ints
    """The component of each node."""

    def best(self, scores: Floats) -> Ints:
        """The node with the highest score in each component. Of equals, the last."""
        if self.total == 1:
            return np.array([len(scores) - 1 - np.argmax(scores[::-1])])
        return np.lexsort((scores, self.labels))[np.cumsum(np.bincount(self.labels)) - 1]


def connected_components(first: Ints, second: Ints, size: int) -> Components:
    # A trajectory joins each node to an earlier one. Seeing that is quicker than even importing csgraph.
    joined = np.zeros(size, bool)
    joined[np.maximum(first, second)[first != second]] = True
    if joined[1:].all():
        return Components(1, np.zeros(size, np.intp))
    from scipy.sparse import csgraph

    pattern = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    total, labels = csgraph.connected_components(pattern, directed=False)
    return Components(total, labels.astype(np.intp))
