import numpy as np
import pytest
from scipy import sparse

from sesync_py.linalg.semidefinite import Cones, maximize


def symmetric(random, *shape):
    matrices = random.normal(size=shape)
    return matrices + matrices.swapaxes(-1, -2)


def test_the_largest_shift_that_keeps_a_matrix_semidefinite_is_its_lowest_eigenvalue():
    matrix = symmetric(np.random.default_rng(0), 1, 9, 9)
    found = maximize(np.ones(1), [Cones(matrix, np.eye(9)[None, None])], gap=1e-9, absolute_gap=0)
    assert found.y[0] == pytest.approx(np.linalg.eigvalsh(matrix).min())


@pytest.mark.parametrize("seed", range(5))
def test_the_optimum_is_clarabel_s(need, seed):
    clarabel, random = need("clarabel"), np.random.default_rng(seed)
    cones = [
        Cones(symmetric(random, k, n, n) + 20 * np.eye(n), symmetric(random, 6, k, n, n)) for k, n in ((1, 7), (3, 2))
    ]
    gains, rows, sizes = random.normal(size=6), [], []
    for cone in cones:
        for block in np.concatenate([cone.coefficients, cone.constants[None]]).swapaxes(0, 1):
            i, j = np.tril_indices(block.shape[1])
            rows.append((block[:, i, j] * np.where(i == j, 1, np.sqrt(2))).T)
            sizes.append(clarabel.PSDTriangleConeT(block.shape[1]))
    table, settings = np.vstack(rows), clarabel.DefaultSettings()
    settings.verbose = False
    problem = sparse.csc_matrix((6, 6)), -gains, sparse.csc_matrix(table[:, :6]), table[:, 6].copy(), sizes, settings
    ours = gains @ maximize(gains, cones, gap=1e-9, absolute_gap=0).y
    assert ours == pytest.approx(-clarabel.DefaultSolver(*problem).solve().obj_val, rel=1e-6)
