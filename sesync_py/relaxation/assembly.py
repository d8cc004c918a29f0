"""The sparse matrices of a sum of terms, written straight into their final layout."""

import numpy as np

from sesync_py._core.products import RowMatrix
from sesync_py.arrays import Floats, Ints
from sesync_py.linalg.blocks import Blocks, Topology, sum_by
from sesync_py.relaxation.terms import Terms


def _levers(terms: Terms) -> tuple[Floats, Floats]:
    """√τ (a, s) and √τ (b, s): the coefficients of the two ends in a translation residual."""
    root = np.sqrt(terms.tau)
    sources, targets = (
        np.concatenate([arms * root, [root * terms.slides]]) for arms in (terms.source_arms, terms.target_arms)
    )
    return sources, targets


def data_blocks(terms: Terms, topology: Topology) -> Blocks:
    """M = AᵀA, with a (d+1)×(d+1) block for each node and pair."""
    sources, targets = _levers(terms)
    d, count = terms.source_arms.shape
    weighted = terms.kappa * terms.rotations
    pairs = -targets[:, None] * sources
    pairs[:d, :d] -= weighted.transpose(1, 0, 2)
    ends, levers = np.concatenate([terms.sources, terms.targets]), np.concatenate([sources, targets], axis=1)
    nodes = np.empty((d + 1, d + 1, topology.size))
    for row in range(d + 1):
        products = levers[row] * levers[row:]
        if row < d:
            products[:-1, :count] += np.einsum("am,bam->bm", weighted[row], terms.rotations[row:])
            products[0, count:] += terms.kappa
        nodes[row, row:] = nodes[row:, row] = sum_by(ends, products, topology.size)
    return Blocks(nodes, topology.merge(terms.below_diagonal(pairs)))


def residual_matrices(terms: Terms, size: int) -> tuple[RowMatrix, RowMatrix]:
    """A, with d rotation rows for each term and then one translation row; and its block of translations alone."""
    d, count = terms.source_arms.shape
    index = np.int32
    if (d + 1) * (d + 2) * max(count, size) >= 2**31:
        raise MemoryError("the graph is too large for 32-bit indices")
    sources, targets = (size * np.arange(d + 1, dtype=index)[:, None] + end.astype(index) for end in terms[:2])
    used = slice(0 if terms.target_arms.any() else d, None)  # most graphs have no arm at any target
    length = d + 1 + len(targets[used])
    values, columns = (np.empty((d * (d + 1) + length) * count, kind) for kind in (float, index))
    split = d * (d + 1) * count

    root = np.sqrt(terms.kappa)
    turn_values, turn_columns = (
        array[:split].reshape(d, count, d + 1).transpose(2, 0, 1) for array in (values, columns)
    )
    turn_values[:d], turn_values[d] = -root * terms.rotations, root
    turn_columns[:d], turn_columns[d] = sources[:d, None], targets[:d]

    source_lever, target_lever = _levers(terms)
    shift_values, shift_columns = (array[split:].reshape(count, length).T for array in (values, columns))
    shift_values[: d + 1], shift_values[d + 1 :] = -source_lever, target_lever[used]
    shift_columns[: d + 1], shift_columns[d + 1 :] = sources, targets[used]

    starts: Ints = np.concatenate(
        [np.arange(0, split, d + 1, dtype=index), np.arange(split, len(values) + 1, length, dtype=index)]
    )
    ends = slice(d, None, length - 1 - d)
    incidence = shift_values[ends].T.ravel(), (shift_columns[ends] - d * size).T.ravel()
    return (
        RowMatrix(values, columns, starts, (d + 1) * size),
        RowMatrix(*incidence, np.arange(0, 2 * count + 1, 2, dtype=index), size),
    )
