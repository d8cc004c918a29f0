import numpy as np
import pytest

from sesync_py.graph.weights import block_weights


@pytest.mark.parametrize("scale", [1e-200, 1, 1e45])
@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_weight_is_the_harmonic_mean_of_the_eigenvalues(size, scale):
    rng = np.random.default_rng(size)
    bases, spectra = np.linalg.qr(rng.normal(size=(300, size, size)))[0], 10.0 ** rng.uniform(0, 8, (300, size))
    weights = block_weights(scale * (bases * spectra[:, None]) @ bases.transpose(0, 2, 1))
    np.testing.assert_allclose(weights.values, scale * size / (1 / spectra).sum(axis=1), rtol=1e-6)
    assert not (weights.singular | weights.negative).any()


@pytest.mark.parametrize("size", [1, 2, 3])
def test_an_isotropic_block_gives_its_value_exactly(size):
    values = np.append(np.random.default_rng(0).lognormal(0, 9, 200), 5e-324)
    np.testing.assert_array_equal(block_weights(values[:, None, None] * np.eye(size)).values, values)


def test_entries_of_very_different_size_are_not_taken_for_singular():
    assert block_weights(np.diag([1e-20, 1e20, 1.0])[None]).values[0] == pytest.approx(3e-20, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("block", "singular", "negative"),
    [
        ([[0, 0], [0, 0]], False, False),
        ([[5, 0], [0, 0]], True, False),
        ([[1, 1], [1, 1]], True, False),
        ([[1, 1.000001], [1.000001, 1]], True, False),
        ([[1, 0], [0, -1e-17]], True, False),
        ([[1, 0], [0, -1e-3]], False, True),
        ([[1, 2], [2, 1]], False, True),
        ([[0, 1], [1, 0]], False, True),
        ([[1e-320, 1e50], [1e50, 1e-320]], False, True),
        ([[1, 2, 2], [2, 1, 2], [2, 2, 1]], False, True),  # two negative eigenvalues, so a positive determinant
    ],
)
def test_a_block_with_no_positive_inverse_weighs_nothing_and_says_why(block, singular, negative):
    assert [part.tolist() for part in block_weights(np.array([block], float))] == [[0], [singular], [negative]]
