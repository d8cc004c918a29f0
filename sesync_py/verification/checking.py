"""Check a verifier's answer before anything relies on it."""

from numbers import Integral

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.errors import InputError
from sesync_py.verification.protocol import Verdict, VerificationProblem


def checked_directions(problem: VerificationProblem, verdict: Verdict) -> Floats:
    """The verdict's directions along which the reduced matrix truly curves down: (k, size) unit rows, steepest first.

    k is 0 for a yes. An answer that is malformed, or a yes that its own direction refutes, raises InputError.
    """
    _check_fields(verdict)
    rows = np.empty((0, problem.size)) if verdict.direction is None else _unit_rows(problem, verdict.direction)
    if not len(rows):
        return rows
    curvature = curvatures(problem, rows)
    if verdict.positive_semidefinite:
        if curvature.min() < -problem.eta:
            raise _malformed(f"it says yes, but its direction has curvature {curvature.min():.3g}, which is below −η")
        return rows[:0]
    order = np.argsort(curvature)
    return rows[order[curvature[order] < 0]]


def curvatures(problem: VerificationProblem, rows: Floats) -> Floats:
    """xᵀ S x on the reduced matrix, for each row x."""
    return np.einsum("ij,ij->i", rows, problem.apply(rows))


def _check_fields(verdict: object) -> None:
    if not isinstance(verdict, Verdict):
        raise _malformed(f"verify must return a Verdict, not {type(verdict).__name__}")
    if not isinstance(verdict.positive_semidefinite, bool | np.bool_):
        raise _malformed(f"positive_semidefinite must be a bool, not {type(verdict.positive_semidefinite).__name__}")
    if not isinstance(verdict.evidence, str) or verdict.evidence not in ("cholesky", "eigenvalue"):
        raise _malformed(f"evidence must be cholesky or eigenvalue, not {verdict.evidence!r}")
    iterations: object = verdict.iterations
    if not isinstance(iterations, Integral) or int(iterations) < 0:
        raise _malformed(f"iterations must be a count, not {iterations!r}")


def _unit_rows(problem: VerificationProblem, direction: object) -> Floats:
    try:
        given = np.asarray(direction)
    except (TypeError, ValueError):
        raise _malformed("direction must be an array of real numbers") from None
    if given.dtype.kind not in "fiu" or not np.isfinite(given).all():
        raise _malformed("direction must be an array of finite real numbers")
    length = given.shape[-1] if given.ndim in (1, 2) else -1
    if length != problem.size and length != problem.matrix.shape[0]:
        lengths = " or ".join(map(str, sorted({problem.size, problem.matrix.shape[0]})))
        raise _malformed(f"direction has shape {given.shape}, but must be one or more rows of length {lengths}")
    # The reduced matrix picks the best translations, so leaving out the given ones can only lower the curvature.
    rows = np.atleast_2d(given)[:, : problem.size].astype(float)
    largest = np.abs(rows).max(axis=1, initial=0)
    rows = rows[largest > 0] / largest[largest > 0, None]  # so that the norm cannot overflow
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _malformed(fault: str) -> InputError:
    return InputError(f"the verifier's answer is not valid: {fault}")
