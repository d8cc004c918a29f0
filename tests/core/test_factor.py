"""The engine against dense linear algebra. CI runs this folder under AddressSanitizer and UBSan too."""

import numpy as np
import pytest
from blocks import Blocks
from scipy import sparse
from scipy.sparse.linalg import splu

from sesync_py._core.numeric import Factor
from sesync_py._core.symbolic import EliminationTree, Pattern
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import BlockCholesky
from sesync_py.linalg.ordering import inverse_permutation, minimum_degree_order, operations_in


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


def system(graph, width, reorder=True):
    """The engine's analysis, blocks whose lowest eigenvalue is 1, and the same as a dense matrix."""
    topology = ordered(*graph) if reorder else Topology(*graph)
    random, order = np.random.default_rng(width), width * topology.size
    nodes = random.normal(size=(width, width, topology.size))
    blocks = Blocks(nodes + nodes.swapaxes(0, 1), random.normal(size=(width, width, len(topology.sources))))
    dense = blocks.dense(topology)
    shift = 1 - np.linalg.eigvalsh(dense)[0]
    return Loaded(topology, width), shifted(blocks, shift), dense + shift * np.eye(order)


class Loaded(BlockCholesky):
    def __init__(self, topology, width):
        super().__init__(topology, width)
        self.pattern = topology.pattern

    def factor(self, blocks):
        self.pattern.write(self.matrix, *blocks)
        return super().factor()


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
    for count in (0, 1, 2, 4, 7, 8, 9, 19):
        right = np.random.default_rng(count).normal(size=(count, width, len(inverse)))
        np.testing.assert_allclose(cholesky.solve(right), np.einsum("iajb,kbj->kai", inverse, right), atol=1e-11)
    np.testing.assert_allclose(cholesky.inverse_diagonal(), np.einsum("iaib->abi", inverse), atol=1e-11)


@pytest.mark.parametrize("seed", range(60))
def test_random_patterns_in_any_order_match_a_dense_inverse(seed):
    random = np.random.default_rng(seed)
    size, width = int(random.integers(1, 70)), int(random.integers(1, 8))
    graph = tangle(size, int(size * 10 ** random.uniform(-1, 1.3)))
    cholesky, blocks, dense = system(graph, width, reorder=seed % 2)
    assert cholesky.factor(blocks)
    inverse, right = np.linalg.inv(dense).reshape(size, width, size, width), random.normal(size=(seed % 6, width, size))
    np.testing.assert_allclose(cholesky.solve(right), np.einsum("iajb,kbj->kai", inverse, right), atol=1e-11)
    np.testing.assert_allclose(cholesky.inverse_diagonal(), np.einsum("iaib->abi", inverse), atol=1e-11)
    rows = int(random.integers(1, width + 1))
    expected = np.einsum("iajb,kbj->kai", inverse[:, :rows, :, :rows], right[:, :rows])
    np.testing.assert_allclose(cholesky.solve(right[:, :rows]), expected, atol=1e-11)
    nodes = random.integers(size, size=seed % 5)
    blocks = random.normal(size=(len(nodes), width, seed % 19)) * (random.random((len(nodes), 1, seed % 19)) < 0.5)
    root, expected = cholesky.solve_forward(nodes, blocks), inverse[nodes][:, :, nodes]
    np.testing.assert_allclose(root.T @ root, np.einsum("iak,iajb,jbl->kl", blocks, expected, blocks), atol=1e-10)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("threads", [2, 5])
def test_more_threads_change_no_bit_and_miss_no_pivot(graph, threads):
    cholesky, blocks, dense = system(GRAPHS[graph], 4)
    right = np.ones((1, 4, len(dense) // 4))
    cholesky._threads = 1
    assert cholesky.factor(blocks)
    alone, cholesky._threads = cholesky.solve(right), threads
    for node in range(0, right.shape[2], 3):
        spoiled = shifted(blocks, 0)
        spoiled.nodes[3, 3, node] = [-1, np.nan, np.inf][node // 3 % 3]
        assert not cholesky.factor(spoiled)
        assert cholesky.factor(blocks)
        assert np.array_equal(cholesky.solve(right), alone)


@pytest.mark.parametrize("threads", [1, 3])
def test_an_exception_from_the_poll_ends_a_long_factorisation_and_leaves_no_factor(threads):
    topology = ordered(*lattice(14, 14, 14))
    factor, right = Factor(topology.pattern, 6), np.ones((topology.size, 6, 1))
    blocks = [np.dstack([k * np.eye(6)] * n) for k, n in ((7, topology.size), (-1, len(topology.sources)))]
    topology.pattern.write(factor.matrix, *blocks)
    with pytest.raises(ZeroDivisionError):
        factor.factor(threads, lambda: 1 / 0)
    with pytest.raises(ValueError, match="did not succeed"):
        factor.solve(right, right)
    topology.pattern.write(factor.matrix, *blocks)
    assert factor.factor(threads, lambda: None)


@pytest.mark.parametrize("seed", range(40))
def test_minimum_degree_gives_a_permutation_whose_fill_is_that_of_a_dense_elimination(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 260))
    first, second = random.integers(size, size=(2, int(size * 10 ** random.uniform(-1, 1.2))))
    if seed % 3 == 0:  # a node that is joined to all, itself included
        first, second = np.append(first, np.arange(size)), np.append(second, np.zeros(size, int))
    order = minimum_degree_order(first, second, size)
    assert sorted(order) == list(range(size))
    joined = np.eye(size, dtype=bool)
    joined[first, second] = joined[second, first] = True
    joined = joined[np.ix_(order, order)]
    for k in range(size):
        joined[k:, k:] |= np.outer(joined[k:, k], joined[k:, k])
    apart = first != second
    assert operations_in(order, first[apart], second[apart]) == (np.tril(joined).sum(axis=0) ** 2).sum()


@pytest.mark.parametrize("graph", [lattice(300), lattice(40, 40), lattice(10, 10, 10), tangle(1500, 2500)])
def test_minimum_degree_fills_about_as_little_as_superlu_s(graph):
    first, second, size = graph
    half = sparse.coo_array((-np.ones(len(first)), (first, second)), (size, size))
    theirs = splu((half + half.T + 50 * sparse.eye_array(size)).tocsc(), "MMD_AT_PLUS_A", 0.0).L.nnz
    assert ordered(*graph).pattern.entries < 1.15 * theirs


@pytest.mark.parametrize(("later", "earlier"), [([3], [0]), ([1], [-1]), ([1], [1]), ([0], [1]), ([1, 2], [0])])
def test_indices_are_checked_on_entry(later, earlier):
    for analysis in (EliminationTree, Pattern):
        with pytest.raises(ValueError, match=r"index|pair"):
            analysis(np.array(later, np.intp), np.array(earlier, np.intp), 3)
    with pytest.raises(ValueError, match="index"):
        minimum_degree_order(np.array([0]), np.array([3]), 3)


def test_shapes_are_checked_on_entry():
    cholesky, blocks, _ = system(GRAPHS["chain"], 3)
    with pytest.raises(ValueError, match="do not suit"):
        cholesky.factor(Blocks(blocks.nodes, blocks.pairs[:, :, 1:]))
    assert cholesky.factor(blocks)
    with pytest.raises(ValueError, match="do not suit"):
        cholesky.solve(np.ones((1, 3, 39)))
    with pytest.raises(ValueError, match="do not suit"):
        cholesky.solve_forward(np.array([0]), np.ones((1, 2, 1)))
    with pytest.raises(ValueError, match="index"):
        cholesky.solve_forward(np.array([40]), np.ones((1, 3, 1)))


def test_a_pattern_that_outgrows_the_indices_is_refused():
    with pytest.raises(MemoryError, match="too large"):
        Pattern(np.zeros(0, np.intp), np.zeros(0, np.intp), 2**31)
