import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from sesync_py.errors import InputError
from sesync_py.verification.matrix import verify_matrix
from sesync_py.verification.protocol import Verdict

SADDLE = np.diag([-2.0, -1.0, 3.0])


class Answers:
    def __init__(self, verdict):
        self.verdict = verdict

    def verify(self, problem):
        return self.verdict


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        np.ndarray.tolist,
        np.float32,
        np.float16,
        np.int8,
        sparse.csr_matrix,
        sparse.coo_array,
        sparse.lil_array,
    ],
)
def test_any_real_container_is_accepted(convert):
    verdict = verify_matrix(convert(SADDLE))
    assert (verdict.positive_semidefinite, verdict.undecided, verdict.evidence) == (False, False, "cholesky")
    assert verdict.curvature == pytest.approx(-2)


def test_repeated_entries_add_up_and_the_input_is_left_unchanged():
    matrix = sparse.csr_array(([1.0, -3.0, 1.0], [0, 0, 1], [0, 2, 3]))
    assert verify_matrix(matrix).curvature == pytest.approx(-2)
    assert matrix.data.tolist() == [1, -3, 1]


def test_asymmetry_at_rounding_level_is_accepted():
    assert verify_matrix([[2, 1], [1 + 1e-15, 2]]).positive_semidefinite


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), "square"),
        (np.ones(3), "square"),
        (np.ones((0, 0)), "not empty"),
        ([[1, 2], [3]], "rectangular"),
        (np.eye(2) * 1j, "real numbers"),
        ("S.mtx", "real numbers"),
        (None, "real numbers"),
        ([[1, 0], [0, np.nan]], r"finite, but S\[1, 1\] is nan"),
        ([[1, np.inf], [np.inf, 1]], r"finite, but S\[0, 1\] is inf"),
        ([[1e-20, 2e-20], [0, 1e-20]], r"symmetric, but S\[0, 1\] is 2e-20 and S\[1, 0\] is 0"),
        ([[1e300]], "Scale it"),
    ],
)
def test_a_bad_matrix_gets_a_clear_error(matrix, message):
    with pytest.raises(InputError, match=message):
        verify_matrix(matrix)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"eta": eta}, "eta must") for eta in (0, -1, np.nan, np.inf, "1")),
        *(({"max_seconds": seconds}, "max_seconds must") for seconds in (-1, np.nan, "1")),
        *(({"verifier": verifier}, "verifier must") for verifier in ("power", None, Answers)),
        ({"preconditioner": "ilu"}, "preconditioner must"),
        ({"preconditioner": "data"}, "needs a pose graph"),
        ({"verifier": "lanczos", "preconditioner": "ildl"}, "only with the verifier named lobpcg"),
        ({"cholesky": "lapack"}, "cholesky must"),
    ],
)
def test_a_bad_option_gets_a_clear_error(options, message):
    with pytest.raises(InputError, match=message):
        verify_matrix(np.eye(2), **options)


@pytest.mark.parametrize(
    "answer",
    [
        None,
        (False, [1, 0, 0]),
        Verdict("no"),
        Verdict(False, evidence="trust"),
        Verdict(False, iterations=-1),
        Verdict(False, iterations=1.5),
        Verdict(False, [1, 0]),
        Verdict(False, np.ones((3, 1))),
        Verdict(False, np.ones((1, 1, 3))),
        Verdict(False, [np.nan, 0, 0]),
        Verdict(False, [1j, 0, 0]),
        Verdict(False, [[1, 0, 0], [1]]),
        Verdict(False, "down"),
        Verdict(True, [1, 0, 0]),
    ],
)
def test_a_malformed_answer_is_one_clear_error(answer):
    with pytest.raises(InputError, match="the verifier's answer is not valid"):
        verify_matrix(SADDLE, verifier=Answers(answer))


@pytest.mark.parametrize("direction", [None, [0, 0, 1], [0, 0, 0], np.empty((0, 3))])
def test_an_answer_with_no_true_direction_is_undecided(direction):
    verdict = verify_matrix(SADDLE, verifier=Answers(Verdict(False, direction)))
    assert (verdict.undecided, verdict.curvature, verdict.direction) == (True, None, None)


def test_the_steepest_of_a_users_directions_is_reported_as_a_unit_vector():
    verdict = verify_matrix(SADDLE, verifier=Answers(Verdict(np.False_, [[0, 0, 1], [0, 5, 0], [1e300, 0, 0]])))
    assert (verdict.curvature, verdict.direction.tolist()) == (-2, [1, 0, 0])


def test_a_yes_may_come_with_the_lowest_eigenvector():
    verdict = verify_matrix(SADDLE, eta=3, verifier=Answers(Verdict(True, [1, 0, 0])))
    assert (verdict.positive_semidefinite, verdict.direction) == (True, None)


@pytest.mark.parametrize("verifier", ["lobpcg", "lanczos"])
def test_with_no_time_the_verdict_is_undecided(verifier):
    assert verify_matrix(SADDLE, verifier=verifier, max_seconds=0).undecided


def test_the_verdict_is_frozen_and_picklable():
    verdict = verify_matrix(SADDLE)
    assert pickle.loads(pickle.dumps(verdict)).direction.tolist() == verdict.direction.tolist()
    with pytest.raises(dataclasses.FrozenInstanceError):
        verdict.curvature = 0


def test_the_default_verifier_loads_nothing_heavy():
    script = """
import sys, scipy.sparse
before = set(sys.modules)
from sesync_py.verification.matrix import verify_matrix
print(verify_matrix([[1]]).positive_semidefinite, verify_matrix([[-1]]).curvature)
print({"scipy.linalg", "scipy.sparse.linalg"} & (set(sys.modules) - before))
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=Path(__file__).parents[2]
    )
    assert (result.stdout, result.stderr) == ("True -1.0\nset()\n", "")


@pytest.mark.parametrize("verifier", ["lobpcg", "lanczos"])
@pytest.mark.parametrize("size", [3, 7, 60])
@pytest.mark.parametrize("seed", range(10))
def test_nothing_false_is_claimed_where_eta_is_below_the_rounding(verifier, size, seed):
    factor = np.random.default_rng(seed).integers(-(10**7) // size, 10**7 // size, (size, size - 1))
    singular = (factor @ factor.T).astype(float)  # exact, and so is the shift below
    low, high = (verify_matrix(singular - shift * np.eye(size), verifier=verifier) for shift in (2**-5, 0))
    assert high.rounding_error > 1e-6
    assert not low.positive_semidefinite
    assert high.direction is None


def test_a_large_matrix_that_is_far_from_singular_is_still_proven():
    assert verify_matrix([[1e18, 1e8], [1e8, 1.0]]).positive_semidefinite
