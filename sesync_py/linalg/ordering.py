"""Fill-reducing elimination orders: minimum degree, or nested dissection where the factor is costly."""

from importlib.util import find_spec

import numpy as np
from cvxopt import amd, spmatrix

from sesync_py.arrays import Ints
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import Engine
from sesync_py.linalg.engine_cvxopt import dense, make_room, view

_MANY_EDGES = 19_000  # with fewer, even asking whether to dissect costs more than it saves
_COSTLY = 2000  # operations of a scalar factor for each edge, from which METIS repays its time


def fill_reducing_order(first: Ints, second: Ints, size: int, engine: Engine) -> Ints:
    """Nodes in the order to eliminate them, for the graph with these edges. Repeats and loops are allowed."""
    order = minimum_degree_order(first, second, size)
    if len(first) < _MANY_EDGES or not find_spec("pymetis"):
        return order
    first, second = first[first != second], second[first != second]
    graph = _renumbered(first, second, order)
    operations = engine.fill(graph).operations
    if operations < _COSTLY * len(graph.later):
        return order
    other = _dissected(Topology(first, second, size))
    return other if engine.fill(_renumbered(first, second, other)).operations < operations else order


def minimum_degree_order(first: Ints, second: Ints, size: int) -> Ints:
    make_room(2 * (len(first) + size))
    pattern = spmatrix(1.0, dense(np.maximum(first, second), "i"), dense(np.minimum(first, second), "i"), (size, size))
    return view(amd.order(pattern))[0].astype(np.intp)


def _renumbered(first: Ints, second: Ints, order: Ints) -> Topology:
    places = inverse_permutation(order)
    return Topology(places[first], places[second], len(order))


def _dissected(topology: Topology) -> Ints:
    import pymetis

    ends, others = np.append(topology.later, topology.earlier), np.append(topology.earlier, topology.later)
    starts = np.append(0, np.cumsum(np.bincount(ends, minlength=topology.size)))
    graph = pymetis.CSRAdjacency(starts, others[np.argsort(ends, kind="stable")])
    return np.array(pymetis.nested_dissection(graph)[0], np.intp)


def inverse_permutation(order: Ints) -> Ints:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position
