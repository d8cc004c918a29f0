"""Fill-reducing elimination orders: minimum degree, or nested dissection where the factor is costly."""

from importlib.util import find_spec

import numpy as np

from sesync_py._core import minimum_degree
from sesync_py._core.symbolic import EliminationTree
from sesync_py.arrays import Ints

_MANY_EDGES = 19_000  # with fewer, even asking whether to dissect costs more than it saves
_COSTLY = 2000  # operations of a scalar factor for each edge, from which METIS repays its time


def fill_reducing_order(first: Ints, second: Ints, size: int) -> Ints:
    """Nodes in the order to eliminate them, for the graph with these edges. Repeats and loops are allowed."""
    order = minimum_degree_order(first, second, size)
    if len(first) < _MANY_EDGES:
        return order
    first, second = first[first != second], second[first != second]
    operations = operations_in(order, first, second)
    if operations < _COSTLY * len(first) or not find_spec("pymetis"):
        return order
    other = _dissected(first, second, size)
    return other if operations_in(other, first, second) < operations else order


def minimum_degree_order(first: Ints, second: Ints, size: int) -> Ints:
    return minimum_degree.minimum_degree_order(
        np.ascontiguousarray(first, np.intp), np.ascontiguousarray(second, np.intp), size
    )


def operations_in(order: Ints, first: Ints, second: Ints) -> float:
    """Of a scalar factor, for edges that are no loops."""
    places = inverse_permutation(order)
    first, second = places[first], places[second]
    return EliminationTree(np.maximum(first, second), np.minimum(first, second), len(order)).operations


def _dissected(first: Ints, second: Ints, size: int) -> Ints:
    import pymetis

    keys = np.sort(np.append(first.astype(np.int64) * size + second, second.astype(np.int64) * size + first))
    ends, others = np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)
    graph = pymetis.CSRAdjacency(np.append(0, np.cumsum(np.bincount(ends, minlength=size))), others)
    return np.array(pymetis.nested_dissection(graph)[0], np.intp)


def inverse_permutation(order: Ints) -> Ints:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position
