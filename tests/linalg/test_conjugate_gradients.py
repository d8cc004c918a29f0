import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import factor_blocks
from sesync_py.linalg.conjugate_gradients import ConjugateGradients, is_cheaper_than_factor
from sesync_py.robust import fitting


@pytest.mark.parametrize("width", [1, 3, 6])
def test_solutions_are_those_of_a_dense_solve_with_repeated_and_reversed_pairs(width):
    random, size, count = np.random.default_rng(width), 12, 90
    sources = random.integers(size, size=count)
    targets = (sources + random.integers(1, size, size=count)) % size
    dense, pairs = np.eye(size * width), []
    for earlier, later in np.sort([sources, targets], axis=0).T:
        jacobian = np.zeros((width, size, width))
        jacobian[:, [earlier, later]] = random.normal(size=(width, 2, width))
        pairs.append(jacobian[:, later].T @ jacobian[:, earlier])
        dense += jacobian.reshape(width, -1).T @ jacobian.reshape(width, -1)
    nodes = np.einsum("nanb->abn", dense.reshape(size, width, size, width)).copy()
    solver = ConjugateGradients(topology := Topology(sources, targets, size), width)
    assert factor_blocks(solver, topology, nodes, np.stack(pairs, axis=-1))
    right = random.normal(size=(2, width, size))
    expected = np.linalg.solve(dense, right.T.reshape(-1, 2)).reshape(size, width, 2).T
    assert np.linalg.norm(solver.solve(right) - expected) < 1e-3 * np.linalg.norm(expected)


def test_only_a_graph_whose_factor_fills_is_solved_iteratively():
    chain = np.arange(999)
    assert not is_cheaper_than_factor(Topology(chain, chain + 1, 1000), 6)
    sources, steps = np.random.default_rng(0).integers(999, size=(2, 20000))
    assert is_cheaper_than_factor(Topology(sources, (sources + steps + 1) % 1000, 1000), 6)


@pytest.mark.parametrize("rotation_only", [False, True])
def test_rejection_is_the_same_with_iterative_steps(monkeypatch, rotation_only):
    made = sesync.generate("views", 80, false_closures=0.25)
    exact = sesync.solve(made.graph, robust=True, trusted=[], rotation_only=rotation_only)
    asked = []
    monkeypatch.setattr(fitting, "is_cheaper_than_factor", lambda *_: asked.append(1) or True)
    iterative = sesync.solve(made.graph, robust=True, trusted=[], rotation_only=rotation_only)
    assert asked
    assert iterative.rejected == exact.rejected
    assert iterative.rejection_cost == pytest.approx(exact.rejection_cost, rel=1e-5)
