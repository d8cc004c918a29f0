import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from sesync_py.errors import InputError
from sesync_py.linalg.ildl import incomplete_ldl


def indefinite(size, seed):
    random = np.random.default_rng(seed)
    half = random.standard_normal((size, size)) * (random.random((size, size)) < 4 / size)
    return half + half.T + np.diag(random.standard_normal(size))


def zero_diagonal(size, seed):
    matrix = indefinite(size, seed) + np.eye(size, k=1) + np.eye(size, k=-1)
    return matrix - np.diag(matrix.diagonal())


def saddle_point(size, seed):
    half = size // 2
    constraints = indefinite(half, seed + 1)
    return np.block([[1e-3 * indefinite(half, seed), constraints], [constraints, np.zeros((half, half))]])


def grid(side, shift):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(line, line) - shift * sparse.identity(side**2))


def exact(matrix):
    return incomplete_ldl(matrix, fill=np.inf, drop_tolerance=0)


@pytest.mark.parametrize("family", [indefinite, zero_diagonal, saddle_point])
@pytest.mark.parametrize("size", [2, 4, 10, 80])
def test_with_no_dropping_the_eigenvalues_of_t_a_are_plus_and_minus_one(family, size):
    for seed in range(5):
        matrix = family(size, seed)
        values = np.sort(np.linalg.eigvals(exact(matrix)(np.eye(size)) @ matrix))
        np.testing.assert_allclose(values, np.sign(np.linalg.eigvalsh(matrix)), atol=1e-6)


def test_the_exact_factors_multiply_back_and_use_both_block_sizes():
    matrix = zero_diagonal(80, 0)
    factor = exact(matrix)
    lower = factor.lower.toarray() + np.eye(80)
    scaled = (matrix * factor.scale * factor.scale[:, None])[np.ix_(factor.order, factor.order)]
    np.testing.assert_allclose(lower @ factor.pivots.toarray() @ lower.T, scaled, atol=1e-11)
    assert not np.triu(lower, 1).any()
    blocks = np.flatnonzero(factor.pivots.diagonal(1))
    assert 0 < len(blocks) < 40
    assert (np.diff(blocks) > 1).all()


def test_pivoting_bounds_the_entries_of_l_whatever_the_diagonal():
    matrix = zero_diagonal(80, 1) + 1e-13 * np.eye(80)
    assert np.abs(exact(matrix).lower.data).max() <= 10


def test_equilibration_undoes_wild_row_scales():
    scale = np.geomspace(1e-8, 1e8, 36)
    matrix = grid(6, 1.1).toarray()
    inverse = exact(matrix * scale * scale[:, None])(np.eye(36)) * scale * scale[:, None]
    np.testing.assert_allclose(np.abs(np.linalg.eigvals(inverse @ matrix)), 1, atol=1e-6)


def test_the_ordering_leaves_an_arrow_matrix_without_fill():
    arrow = 50 * np.eye(50)
    arrow[0, 1:] = arrow[1:, 0] = 1
    assert exact(arrow).lower.nnz == 49


@pytest.mark.parametrize("fill", [0, 0.3, 1, 2.5])
def test_l_stays_within_the_fill_cap_and_t_stays_positive_definite(fill):
    matrix = sparse.csr_array(zero_diagonal(150, 2))
    factor = incomplete_ldl(matrix, fill, drop_tolerance=0)
    assert 0.7 * fill * matrix.nnz <= factor.lower.nnz <= fill * matrix.nnz < exact(matrix).lower.nnz
    inverse = factor(np.eye(150))
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-12 * np.abs(inverse).max())
    assert np.linalg.eigvalsh(inverse)[0] > 0


def test_the_cap_holds_among_entries_of_equal_size():
    matrix = np.ones((30, 30)) + 30 * np.eye(30)
    assert 80 <= incomplete_ldl(matrix, fill=0.1, drop_tolerance=0).lower.nnz <= 90


def test_peak_memory_follows_the_cap_and_not_the_exact_fill():
    random = np.random.default_rng(0)
    half = sparse.coo_array((random.standard_normal(15_000), random.integers(5000, size=(2, 15_000))), (5000, 5000))
    matrix = sparse.csr_array(half + half.T + 9 * sparse.identity(5000))  # its exact L has some 40 times its entries
    incomplete_ldl(matrix, fill=0)
    tracemalloc.start()
    incomplete_ldl(matrix, fill=2, drop_tolerance=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150 * matrix.nnz


def test_a_larger_drop_tolerance_keeps_fewer_and_larger_entries():
    loose, tight = (incomplete_ldl(grid(20, 0.01), np.inf, tolerance).lower for tolerance in (0.05, 1e-4))
    assert loose.nnz < tight.nnz
    assert np.abs(loose.data).min() > 0.05


@pytest.mark.parametrize("matrix", [np.zeros((1, 1)), np.zeros((3, 3)), np.ones((3, 3)), np.diag([1.0, 0, -1])])
def test_a_singular_matrix_gives_a_finite_preconditioner(matrix):
    inverse = incomplete_ldl(matrix)(np.eye(len(matrix)))
    assert np.isfinite(inverse).all()
    assert (inverse.diagonal() > 0).all()


def test_the_input_is_left_unchanged():
    matrix = grid(5, 1.0)
    incomplete_ldl(matrix)
    assert (matrix != grid(5, 1.0)).nnz == 0


def test_a_negative_fill_cap_is_refused():
    with pytest.raises(InputError, match="fill"):
        incomplete_ldl(np.eye(2), fill=-1)
