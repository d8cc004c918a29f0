import sys
from types import ModuleType

import numpy as np
import pytest
from cvxopt import cholmod
from scipy import sparse
from scipy.sparse import csgraph
from threadpoolctl import threadpool_info

from sesync_py.errors import MissingExtraError
from sesync_py.linalg import engine_cvxopt, products
from sesync_py.linalg.bfgs import Bfgs
from sesync_py.linalg.blocks import Blocks, Topology, flatten
from sesync_py.linalg.cholesky import engine_named
from sesync_py.linalg.components import connected_components
from sesync_py.linalg.ordering import fill_reducing_order, inverse_permutation, minimum_degree_order
from sesync_py.linalg.threads import single_threaded


@pytest.fixture(params=["compiled", "cvxopt", "scikit-sparse"])
def engine(request, need):
    if request.param == "scikit-sparse":
        need("sksparse.cholmod")
    return engine_named(request.param)


def definite(size, band):
    """A narrow band makes CHOLMOD choose its simplicial method, and a wide one its supernodal method."""
    noise = np.random.default_rng(size).normal(size=(size, size))
    banded = np.triu(np.tril(noise + noise.T, band), -band)
    return banded + (1 - np.linalg.eigvalsh(banded)[0]) * np.eye(size)


def analysed(engine, matrix):
    rows, columns = np.nonzero(np.tril(matrix, -1))
    cholesky = engine(Topology(rows, columns, len(matrix)), 1)
    return cholesky, lambda values: Blocks(values.diagonal()[None, None], values[None, None, rows, columns])


@pytest.mark.parametrize("band", [1, 200])
def test_only_positive_definite_matrices_are_accepted(engine, band):
    matrix = definite(200, band)
    cholesky, entries = analysed(engine, matrix)
    assert not cholesky.factor(entries(matrix - 1.001 * np.eye(200)))
    assert cholesky.factor(entries(matrix - 0.999 * np.eye(200)))
    assert not cholesky.factor(entries(-matrix))
    assert not cholesky.factor(entries(0 * matrix))


@pytest.mark.parametrize("band", [1, 200])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [(0, 0), (100, 99), (199, 199)])
def test_a_value_that_is_not_finite_is_refused(engine, band, value, place):
    matrix = definite(200, band)
    cholesky, entries = analysed(engine, matrix)
    matrix[place] = value
    assert not cholesky.factor(entries(matrix))


@pytest.mark.parametrize(("width", "hermitian"), [(1, False), (3, False), (1, True)])
def test_block_solves_match_a_dense_solve(engine, width, hermitian):
    random = np.random.default_rng(0)
    later, earlier = np.array([1, 2, 3, 3, 3]), np.array([0, 1, 0, 2, 0])  # one pair is there twice
    edges = random.normal(size=(width, width, 5)) + (1j * random.normal(size=(width, width, 5)) if hermitian else 0)
    dense = 20 * np.eye(4 * width, dtype=edges.dtype)
    for block, i, j in zip(edges.transpose(2, 0, 1), width * later, width * earlier, strict=True):
        dense[i : i + width, j : j + width] += block
        dense[j : j + width, i : i + width] += block.conj().T
    topology = Topology(later, earlier, 4)
    cholesky = engine(topology, width, hermitian=hermitian)
    assert cholesky.factor(Blocks(np.repeat(dense[:width, :width, None], 4, axis=2), topology.merge(edges)))
    right = random.normal(size=(3, width, 4)).astype(edges.dtype)
    solution = cholesky.solve(right).transpose(0, 2, 1).reshape(3, -1)
    np.testing.assert_allclose(solution @ dense.T, right.transpose(0, 2, 1).reshape(3, -1), atol=1e-12)


@pytest.mark.parametrize("width", [2, 4, 6])
@pytest.mark.parametrize("edges", [70, 400])
@pytest.mark.parametrize("large", [0, 10**9])
def test_every_entry_of_a_block_matrix_reaches_the_factor(engine, width, edges, large, monkeypatch):
    monkeypatch.setattr(engine_cvxopt, "_LARGE", large)
    random = np.random.default_rng(edges)
    ends = np.sort([random.choice(60, 2, replace=False) for _ in range(edges)])
    topology = Topology(ends[:, 1], ends[:, 0], 60)
    inside = random.normal(size=(width, width, 60))
    nodes = inside + inside.transpose(1, 0, 2) + 50 * np.eye(width)[:, :, None]
    blocks = Blocks(nodes, random.normal(size=(width, width, len(topology.later))))
    dense = np.zeros((60 * width, 60 * width))
    dense[topology.triplets(width)] = flatten(blocks)
    cholesky, right = engine(topology, width), random.normal(size=(1, width, 60))
    assert cholesky.factor(blocks)
    np.testing.assert_allclose(
        (dense + np.tril(dense, -1).T) @ cholesky.solve(right).T.ravel(), right.T.ravel(), atol=1e-12
    )


def test_the_users_cvxopt_options_are_neither_used_nor_changed(monkeypatch):
    monkeypatch.setattr(cholmod, "options", {"supernodal": 0, "dbound": 1.0})
    matrix = definite(20, 2)
    cholesky, entries = analysed(engine_named("cvxopt"), matrix)
    assert not cholesky.factor(entries(matrix - 1.001 * np.eye(20)))
    assert cholmod.options == {"supernodal": 0, "dbound": 1.0}


def test_thread_limits_are_put_back(engine):
    before = threadpool_info()
    with single_threaded(engine):
        with single_threaded(engine):
            pass
        assert any(pool["num_threads"] == 1 for pool in threadpool_info())
    assert threadpool_info() == before


def test_a_large_volume_is_dissected_and_that_saves_work(engine, need):
    need("pymetis")
    nodes = np.arange(22**3).reshape(22, 22, 22)
    first, second = (np.concatenate([np.delete(nodes, end, axis).ravel() for axis in range(3)]) for end in (0, -1))
    graph = np.append(first, [0, 1]), np.append(second, [0, 0]), nodes.size + 1  # a loop, a repeat and a lone node

    def operations(order):
        assert sorted(order) == list(range(nodes.size + 1))
        places = inverse_permutation(order)
        return engine.fill(Topology(places[first], places[second], len(order))).operations

    assert operations(fill_reducing_order(*graph, engine)) < 0.7 * operations(minimum_degree_order(*graph))


def test_fill_of_a_star_depends_on_when_its_centre_goes(engine):
    leaves = np.arange(4)
    assert engine.fill(Topology(np.full(4, 4), leaves, 5)) == (9, 17)
    assert engine.fill(Topology(leaves + 1, np.zeros(4, int), 5)) == (15, 55)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_products_match_dense_ones_for_rows_of_any_length(engine, count, index):
    assert_products_match(engine, count, index)


def test_products_do_without_scipys_private_loops(monkeypatch):
    monkeypatch.setattr(products, "_LOOPS", None)
    assert_products_match(engine_named("cvxopt"), 3, np.int32)


def assert_products_match(engine, count, index):
    random = np.random.default_rng(count)
    dense = random.normal(size=(200, 12)) * (random.random((200, 12)) < 0.3)
    rows, x, y = sparse.csr_array(dense), random.normal(size=(count, 12)), random.normal(size=(count, 200))
    matrix = products.RowMatrix(rows.data, rows.indices.astype(index), rows.indptr.astype(index), 12)
    np.testing.assert_allclose(engine.times(matrix, x), x @ dense.T, atol=1e-13)
    np.testing.assert_allclose(engine.times(matrix, y, transposed=True), y @ dense, atol=1e-13)
    with pytest.raises(ValueError, match="do not suit"):
        engine.times(matrix, y)


def test_components_are_found_whatever_the_numbering():
    assert connected_components(np.array([0, 1]), np.array([2, 2]), 3).total == 1
    split = connected_components(np.array([0, 1, 3]), np.array([2, 1, 1]), 4)
    assert split.labels.tolist() == [0, 1, 0, 1]
    assert split.best(np.array([5, 1, 2, 1])).tolist() == [0, 3]


@pytest.mark.parametrize("edges", [0, 100, 200, 600])
def test_components_are_those_of_scipy(edges):
    first, second = np.random.default_rng(edges).integers(0, 300, (2, edges))
    total, labels = csgraph.connected_components(sparse.coo_array((np.ones(edges), (first, second)), (300, 300)), False)
    found = connected_components(first, second, 300)
    assert (found.total, found.labels.tolist()) == (total, labels.tolist())


def test_bfgs_reproduces_its_latest_step():
    inverse, (step, other) = Bfgs(lambda vector: vector), np.random.default_rng(0).normal(size=(2, 6))
    for each in (other, step):
        inverse.update(each, definite(6, 6) @ each)
    np.testing.assert_allclose(inverse(definite(6, 6) @ step), step)


def test_a_solve_that_cholmod_gives_up_is_a_lack_of_memory(monkeypatch):
    from sesync_py.linalg import engine_cvxopt

    def fail(*_):
        raise ValueError("solve step failed")

    cholesky = engine_cvxopt.CvxoptCholesky(Topology(np.array([1]), np.array([0]), 2), 1)
    assert cholesky.factor(Blocks(np.full((1, 1, 2), 2.0), np.ones((1, 1, 1))))
    monkeypatch.setattr(engine_cvxopt.cholmod, "solve", fail)
    with pytest.raises(MemoryError):
        cholesky.solve(np.ones((1, 1, 2)))


def test_a_scikit_sparse_with_another_interface_gets_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", ModuleType("sksparse.cholmod"))
    with pytest.raises(MissingExtraError, match=r"scikit-sparse<0\.5"):
        engine_named("scikit-sparse")
