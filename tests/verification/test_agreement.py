"""Every verifier against a dense eigensolver."""

import numpy as np
import pytest

from sesync_py.verification.matrix import verify_matrix

CHOICES = {
    "shifted": {"preconditioner": "shifted"},
    "ildl": {"preconditioner": "ildl"},
    "none": {"preconditioner": "none"},
    "lanczos": {"verifier": "lanczos"},
}
every_verifier = pytest.mark.parametrize("choice", CHOICES.values(), ids=CHOICES)


def with_spectrum(values, random):
    rotation = np.linalg.qr(random.standard_normal((len(values), len(values))))[0]
    return (rotation * values) @ rotation.T


def assert_agrees(matrix, eta, choice):
    lowest = np.linalg.eigvalsh(matrix)[0]
    verdict = verify_matrix(matrix, eta, **choice)
    assert not verdict.undecided
    assert verdict.positive_semidefinite == (lowest > -eta)
    if not verdict.positive_semidefinite:
        x, rounding = verdict.direction, 4e-16 * np.linalg.norm(matrix, 2)
        assert np.linalg.norm(x) == pytest.approx(1)
        assert verdict.curvature == pytest.approx(x @ matrix @ x, abs=rounding, rel=1e-9)
        # The weaker preconditioners promise only enough curvature, and the others nearly the most.
        assert verdict.curvature < min(-eta, 0 if choice.get("preconditioner") in ("ildl", "none") else 0.7 * lowest)
    return verdict


@every_verifier
@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 8, 13, 21, 60])
@pytest.mark.parametrize("lowest", [0, -0.9, -0.99, -1.01, -1.1, -1000])
def test_a_minimum_near_minus_eta_beside_a_cluster_at_zero_is_judged_rightly(choice, size, lowest):
    random = np.random.default_rng(size)
    for cluster in (0, 3, 10):
        spectrum = random.uniform(0.01, 10, size)
        spectrum[: cluster + 1] = 0
        spectrum[0] = lowest * 1e-6
        assert_agrees(with_spectrum(spectrum, random), 1e-6, choice)


@every_verifier
@pytest.mark.parametrize("size", [2, 3, 7, 40, 150])
def test_sparse_matrices_with_a_zero_diagonal_are_judged_rightly(choice, size):
    for seed in range(5):
        random = np.random.default_rng(seed)
        upper = np.triu(random.standard_normal((size, size)) * (random.random((size, size)) < 3 / size), 1)
        assert_agrees(upper + upper.T, 1e-6, choice)


@every_verifier
@pytest.mark.parametrize("diagonal", [[0], [0] * 30, [2] * 30, [-2] * 30, [0] * 29 + [-1], [1] * 29 + [-1e6], [-1, 1]])
def test_matrices_with_one_or_two_distinct_eigenvalues_are_judged_rightly(choice, diagonal):
    assert_agrees(np.diag(diagonal), 1e-6, choice)


@every_verifier
@pytest.mark.parametrize("lowest", [-0.9e-6, -1.1e-6, -0.1])
def test_units_do_not_matter(choice, lowest):
    random = np.random.default_rng(0)
    matrix = with_spectrum(np.r_[lowest, 0, 0, 0, random.uniform(0.01, 1, 50)], random)
    # Even powers of two scale every step exactly, square roots included.
    small, large = (assert_agrees(scale * matrix, scale * 1e-6, choice) for scale in (2.0**-40, 2.0**40))
    assert small.iterations == pytest.approx(large.iterations, rel=0.2)


@pytest.mark.parametrize("preconditioner", ["shifted", "ildl"])
@pytest.mark.parametrize("eta", [1e-9, 1e-12, 1e-15])
def test_a_barely_negative_eigenvalue_of_a_long_chain_is_found(preconditioner, eta):
    # Powers of two keep this chain's Laplacian, and so its null vector, exact.
    weights = 2.0 ** -np.random.default_rng(0).integers(2, 14, 999)
    laplacian = np.diag(np.r_[weights, 0] + np.r_[0, weights]) - np.diag(weights, 1) - np.diag(weights, -1)
    verdict = verify_matrix(laplacian - 1.2 * eta * np.eye(1000), eta, preconditioner=preconditioner)
    assert -1.3 * eta < verdict.curvature < -eta / 2


def test_both_cholesky_engines_give_the_same_verdicts(need):
    need("sksparse.cholmod")
    random = np.random.default_rng(0)
    for lowest in (-0.9e-6, -1.1e-6):
        assert_agrees(with_spectrum(np.r_[lowest, 0, 0, 1:20], random), 1e-6, {"cholesky": "scikit-sparse"})
