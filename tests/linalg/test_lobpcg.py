import numpy as np
import pytest
from scipy import linalg

from sesync_py.linalg.lobpcg import lobpcg, rayleigh_ritz


def with_spectrum(values, seed=0):
    rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(values), len(values))))[0]
    return (rotation * values) @ rotation.T


def times(matrix):
    return lambda vectors: vectors @ matrix


def block(width, size):
    return np.random.default_rng(1).standard_normal((width, size))


def converged(count, tolerance):
    return lambda pairs: np.linalg.norm(pairs.residuals[:count]) < tolerance or pairs.iterations == 3000


def test_rayleigh_ritz_diagonalises_both_forms():
    a, b, basis = with_spectrum(np.linspace(-1, 1, 20)), with_spectrum(np.linspace(1, 9, 20), 1), block(6, 20)
    basis *= np.geomspace(1e-9, 1e9, 6)[:, None]
    values, coefficients = rayleigh_ritz(basis @ a @ basis.T, basis @ b @ basis.T)
    vectors = coefficients @ basis
    np.testing.assert_allclose(vectors @ b @ vectors.T, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(vectors @ a @ vectors.T, np.diag(np.sort(values)), atol=1e-12)


@pytest.mark.parametrize("offset", [0, 1e-15, 1e-10, 1e-8])
def test_rayleigh_ritz_survives_a_nearly_dependent_basis(offset):
    matrix, (x, y, z) = with_spectrum(np.linspace(1, 2, 20)), block(3, 20)
    basis = np.array([x, y, x + y + offset * z, 0 * x])
    values, _ = rayleigh_ritz(basis @ matrix @ basis.T, basis @ basis.T)
    expected = linalg.eigvalsh(basis[:2] @ matrix @ basis[:2].T, basis[:2] @ basis[:2].T)
    np.testing.assert_allclose(values, expected, rtol=1e-7)


@pytest.mark.parametrize("size", [1, 2, 4, 5, 9, 12, 13, 100])
def test_the_lowest_eigenpairs_are_found_at_any_size(size):
    spectrum = np.linspace(-1, 3, size)
    matrix = with_spectrum(spectrum)
    pairs = lobpcg(times(matrix), block(4, size), converged(3, 1e-10))
    np.testing.assert_allclose(pairs.values[:3], spectrum[:3], atol=1e-12)
    np.testing.assert_allclose(pairs.vectors @ pairs.vectors.T, np.eye(min(4, size)), atol=1e-12)
    np.testing.assert_allclose(
        pairs.vectors @ matrix - pairs.values[:, None] * pairs.vectors, pairs.residuals, atol=1e-13
    )


def test_the_generalised_problem_agrees_with_a_dense_solver():
    a, b = with_spectrum(np.linspace(-1, 5, 60)), with_spectrum(np.linspace(1, 20, 60), 2)
    pairs = lobpcg(times(a), block(4, 60), converged(2, 1e-9), metric=times(b))
    np.testing.assert_allclose(pairs.values[:2], linalg.eigvalsh(a, b)[:2], atol=1e-12)
    np.testing.assert_allclose(pairs.vectors @ b @ pairs.vectors.T, np.eye(4), atol=1e-12)


def test_a_preconditioner_cuts_the_iterations_tenfold():
    matrix = with_spectrum(np.geomspace(1e-4, 1, 100))
    plain = lobpcg(times(matrix), block(4, 100), converged(1, 1e-8))
    helped = lobpcg(times(matrix), block(4, 100), converged(1, 1e-8), times(np.linalg.inv(matrix)))
    assert helped.values[0] == pytest.approx(1e-4)
    assert 10 * helped.iterations < plain.iterations < 3000


def test_running_far_past_convergence_does_no_harm():
    spectrum = np.r_[-1e-9, 0, 0, 0, np.linspace(0.5, 1, 26)]
    pairs = lobpcg(times(with_spectrum(spectrum)), block(3, 30), lambda pairs: pairs.iterations == 400)
    np.testing.assert_allclose(pairs.values, spectrum[:3], atol=1e-15)
    np.testing.assert_allclose(pairs.vectors @ pairs.vectors.T, np.eye(3), atol=1e-13)


def test_the_stopping_rule_sees_every_step_and_the_values_never_rise():
    seen = []
    pairs = lobpcg(
        times(with_spectrum(np.arange(50.0))), block(2, 50), lambda step: seen.append(step) or len(seen) == 9
    )
    assert pairs is seen[-1]
    assert [step.iterations for step in seen] == list(range(9))
    assert (np.diff([step.values for step in seen], axis=0) < 0).all()


def test_the_search_ends_by_itself_when_the_residuals_vanish():
    pairs = lobpcg(lambda vectors: 0 * vectors, block(2, 10), lambda pairs: False)
    assert (pairs.iterations, pairs.values.tolist()) == (0, [0, 0])
