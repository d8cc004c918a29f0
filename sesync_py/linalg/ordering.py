"""Fill-reducing elimination orders."""

import numpy as np
from cvxopt import amd, spmatrix

from sesync_py.arrays import Ints
from sesync_py.linalg.engine_cvxopt import dense, view


def fill_reducing_order(first: Ints, second: Ints, size: int) -> Ints:
    """Nodes in the order to eliminate them, for the graph with these edges. Repeats and loops are allowed."""
    nodes = np.arange(size)
    rows, columns = np.r_[np.maximum(first, second), nodes], np.r_[np.minimum(first, second), nodes]
    pattern = spmatrix(1.0, dense(rows, "i"), dense(columns, "i"), (size, size))
    return view(amd.order(pattern))[0].astype(np.intp)


def inverse_permutation(order: Ints) -> Ints:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position
