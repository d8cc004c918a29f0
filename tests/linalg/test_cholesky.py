import sys
from types import ModuleType

import numpy as np
import pytest
from blocks import Blocks
from scipy import sparse
from scipy.sparse import csgraph
from threadpoolctl import threadpool_info

from sesync_py.errors import MissingExtraError
from sesync_py.linalg.bfgs import Bfgs
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import engine_named, factor_blocks
from sesync_py.linalg.components import connected_components
from sesync_py.linalg.ordering import fill_reducing_order, minimum_degree_order, operations_in
from sesync_py.linalg.threads import single_threaded


@pytest.fixture(params=["auto", "scikit-sparse"])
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
    """A function that factors any matrix with the pattern of this one."""
    rows, columns = np.nonzero(np.tril(matrix, -1))
    topology = Topology(rows, columns, len(matrix))
    cholesky = engine(topology, 1)
    return lambda values: factor_blocks(
        cholesky, topology, values.diagonal()[None, None], values[None, None, rows, columns]
    )


@pytest.mark.parametrize("band", [1, 200])
def test_only_positive_definite_matrices_are_accepted(engine, band):
    matrix = definite(200, band)
    factor = analysed(engine, matrix)
    assert not factor(matrix - 1.001 * np.eye(200))
    assert factor(matrix - 0.999 * np.eye(200))
    assert not factor(-matrix)
    assert not factor(0 * matrix)


@pytest.mark.parametrize("band", [1, 200])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [(0, 0), (100, 99), (199, 199)])
def test_a_value_that_is_not_finite_is_refused(engine, band, value, place):
    matrix = definite(200, band)
    factor = analysed(engine, matrix)
    matrix[place] = value
    assert not factor(matrix)


@pytest.mark.parametrize("width", [1, 2, 4, 6])
@pytest.mark.parametrize("edges", [70, 400])
def test_every_entry_of_a_block_matrix_reaches_the_factor_and_repeated_pairs_add_up(engine, width, edges):
    random = np.random.default_rng(edges)
    topology = Topology(*np.array([random.choice(60, 2, replace=False) for _ in range(edges)]).T, 60)
    inside = random.normal(size=(width, width, 60))
    nodes = inside + inside.transpose(1, 0, 2) + 50 * np.eye(width)[:, :, None]
    blocks = Blocks(nodes, random.normal(size=(width, width, edges)))
    cholesky, right = engine(topology, width), random.normal(size=(1, width, 60))
    assert factor_blocks(cholesky, topology, *blocks)
    np.testing.assert_allclose(blocks.dense(topology) @ cholesky.solve(right).T.ravel(), right.T.ravel(), atol=1e-12)


def test_thread_limits_are_put_back(engine):
    before = threadpool_info()
    with single_threaded():
        with single_threaded():
            pass
        assert any(pool["num_threads"] == 1 for pool in threadpool_info())
    assert threadpool_info() == before


def test_a_large_volume_is_dissected_and_that_saves_work(need):
    need("pymetis")
    nodes = np.arange(26**3).reshape(26, 26, 26)
    first, second = (np.concatenate([np.delete(nodes, end, axis).ravel() for axis in range(3)]) for end in (0, -1))
    graph = np.append(first, [0, 1]), np.append(second, [0, 0]), nodes.size + 1  # a loop, a repeat and a lone node

    def operations(order):
        assert sorted(order) == list(range(nodes.size + 1))
        return operations_in(order, first, second)

    assert operations(fill_reducing_order(*graph)) < 0.7 * operations(minimum_degree_order(*graph))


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


def test_a_scikit_sparse_with_another_interface_gets_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", ModuleType("sksparse.cholmod"))
    with pytest.raises(MissingExtraError, match=r"scikit-sparse<0\.5"):
        engine_named("scikit-sparse")
