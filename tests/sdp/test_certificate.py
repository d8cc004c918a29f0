import numpy as np
import pytest

from sesync_py.limits import Limits
from sesync_py.sdp.certificate_matrix import CertificateMatrix
from sesync_py.sdp.staircase import escape


@pytest.fixture
def matrix(point):
    return CertificateMatrix(point, 1e-6, Limits())


def reduced(matrix):
    whole, size = matrix.matrix.toarray(), matrix.size
    return whole[:size, :size] - whole[:size, size:] @ np.linalg.solve(whole[size:, size:], whole[size:, :size])


def test_the_operator_is_the_schur_complement_of_the_matrix(matrix):
    np.testing.assert_allclose(matrix.apply(np.eye(matrix.size)), reduced(matrix), atol=1e-11)


def test_the_factorisation_succeeds_just_above_the_lowest_eigenvalue(matrix):
    shift = -np.linalg.eigvalsh(reduced(matrix))[0]
    assert matrix.factor(0.999 * shift) is None
    assert matrix.proof is None
    inverse = matrix.factor(1.001 * shift)
    shifted = reduced(matrix) + 1.001 * shift * np.eye(matrix.size)
    np.testing.assert_allclose(inverse(shifted), np.eye(matrix.size), atol=1e-9)
    assert matrix.proof.bound == pytest.approx(matrix.point.cost - 1.001 * shift * matrix.size)


@pytest.mark.parametrize("point", [0], indirect=True)
def test_the_deflated_test_decides_the_same_question(matrix):
    shift = -np.linalg.eigvalsh(reduced(matrix))[0]
    assert matrix._factor_deflated(0.999 * shift) is None
    inverse = matrix._on_rows(matrix._factor_deflated(1.001 * shift))
    shifted = reduced(matrix) + 1.001 * shift * np.eye(matrix.size)
    np.testing.assert_allclose(inverse(shifted), np.eye(matrix.size), atol=1e-9)


def test_negative_curvature_leads_to_a_lower_cost_one_rank_up(matrix):
    direction = np.linalg.eigh(reduced(matrix))[1][:, :1].T
    higher = escape(matrix.point, direction, 20)
    assert higher.rank == matrix.point.rank + 1
    assert higher.cost < matrix.point.cost
    assert escape(matrix.point, direction, matrix.point.rank) is None
