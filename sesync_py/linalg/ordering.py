"""Fill-reducing elimination orders."""

import numpy as np
from cvxopt import amd, spmatrix

from sesync_py.arrays import Ints
from sesync_py.linalg.engine_cvxopt import CvxoptCholesky, dense, view


def fill_reducing_order(first: Ints, second: Ints, size: int) -> Ints:
    """Nodes in the order to eliminate them, for the graph with these edges. Repeats and loops are allowed."""
    nodes = np.arange(size)
    rows, columns = np.r_[np.maximum(first, second), nodes], np.r_[np.minimum(first, second), nodes]
    pattern = spmatrix(1.0, dense(rows, "i"), dense(columns, "i"), (size, size))
    return view(amd.order(pattern))[0].astype(np.intp)


def predicted_fill(later: Ints, earlier: Ints, size: int) -> tuple[float, float]:
    """The entries of a Cholesky factor on these distinct pairs, in natural order, and the operations to compute it."""
    nodes = np.arange(size)
    cholesky = CvxoptCholesky(np.concatenate([nodes, later]), np.concatenate([nodes, earlier]), size)
    cholesky.factor(np.concatenate([np.full(size, 2.0 * size), np.full(len(later), -1.0)]))
    counts = cholesky.release_column_counts().astype(float)
    return float(counts.sum()), float(counts @ counts)


def inverse_permutation(order: Ints) -> Ints:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position
