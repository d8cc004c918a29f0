"""What only the compiled engine has: supernodes, threads and selected inversion."""

import numpy as np
import pytest
from scipy import sparse

from sesync_py.linalg import engine_compiled, supernodes
from sesync_py.linalg.blocks import Blocks, Topology, flatten
from sesync_py.linalg.cholesky import engine_named
from sesync_py.linalg.ordering import inverse_permutation, minimum_degree_order


def lattice(*sides):
    nodes = np.arange(np.prod(sides)).reshape(sides)
    ends = [(np.delete(nodes, 0, axis).ravel(), np.delete(nodes, -1, axis).ravel()) for axis in range(len(sides))]
    return *np.concatenate(ends, axis=1), nodes.size


def tangle(size, count):
    """With many components if there are few edges."""
    first, second = np.random.default_rng(count).integers(size, size=(2, count))
    return first[first != second], second[first != second], size


def ordered(first, second, size):
    places = inverse_permutation(minimum_degree_order(first, second, size))
    return Topology(places[first], places[second], size)


def system(graph, width):
    """The engine's analysis, blocks whose lowest eigenvalue is 1, and the same as a dense matrix."""
    topology = ordered(*graph)
    random, order = np.random.default_rng(width), width * topology.size
    nodes = random.normal(size=(width, width, topology.size))
    blocks = Blocks(nodes + nodes.swapaxes(0, 1), random.normal(size=(width, width, len(topology.later))))
    lower = sparse.coo_array((flatten(blocks), topology.triplets(width)), (order, order)).toarray()
    dense = lower + np.tril(lower, -1).T
    shift = 1 - np.linalg.eigvalsh(dense)[0]
    return engine_named("compiled")(topology, width), shifted(blocks, shift), dense + shift * np.eye(order)


def shifted(blocks, shift):
    return Blocks(blocks.nodes + shift * np.eye(len(blocks.nodes))[:, :, None], blocks.pairs)


GRAPHS = {"chain": lattice(40), "volume": lattice(5, 5, 4), "forest": tangle(90, 50), "dense": tangle(110, 2500)}


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 6, 9])
def test_solves_and_inverse_blocks_match_a_dense_inverse(graph, width):
    cholesky, blocks, dense = system(GRAPHS[graph], width)
    assert not cholesky.factor(shifted(blocks, -1.001))
    assert cholesky.factor(blocks)
    inverse = np.linalg.inv(dense).reshape(-1, width, len(dense) // width, width)
    for count in (0, 1, 2, 4, 7):
        right = np.random.default_rng(count).normal(size=(count, width, len(inverse)))
        np.testing.assert_allclose(cholesky.solve(right), np.einsum("iajb,kbj->kai", inverse, right), atol=1e-11)
    np.testing.assert_allclose(cholesky.inverse_diagonal(), np.einsum("iaib->abi", inverse), atol=1e-11)


@pytest.mark.parametrize("graph", GRAPHS)
def test_a_second_thread_changes_no_bit_and_misses_no_pivot(graph, monkeypatch):
    cholesky, blocks, dense = system(GRAPHS[graph], 4)
    right = np.ones((1, 4, len(dense) // 4))
    monkeypatch.setattr(engine_compiled, "cores", lambda: 1)
    assert cholesky.factor(blocks)
    alone = cholesky.solve(right)
    monkeypatch.setattr(engine_compiled, "cores", lambda: 2)
    monkeypatch.setattr(engine_compiled, "_PARALLEL", 0)
    for node in range(0, right.shape[2], 3):
        spoiled = shifted(blocks, 0)
        spoiled.nodes[3, 3, node] = -1
        assert not cholesky.factor(spoiled)
        assert cholesky.factor(blocks)
        assert np.array_equal(cholesky.solve(right), alone)


def test_one_thread_does_it_all_if_no_other_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    cholesky, blocks, _ = system(GRAPHS["volume"], 3)
    monkeypatch.setattr(engine_compiled, "_PARALLEL", 0)
    monkeypatch.setattr("threading.Thread.start", refuse)
    monkeypatch.setattr("os.getpid", lambda: -1)  # as after a fork, which has no helper yet
    assert cholesky.factor(blocks)
    assert not cholesky.factor(shifted(blocks, -1.001))


@pytest.mark.parametrize("spare", [-1, 0], ids=["the matrix", "only its factor"])
def test_a_pattern_that_outgrows_the_indices_is_refused(monkeypatch, spare):
    topology = ordered(*lattice(10, 10))
    monkeypatch.setattr(supernodes, "_MOST_INDICES", topology.size + len(topology.later) + spare)
    with pytest.raises(MemoryError, match="too large"):
        engine_named("compiled")(topology, 1)
