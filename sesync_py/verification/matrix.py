"""The verification problem for any real symmetric matrix."""

import math
import time
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
from scipy import sparse

from sesync_py.arrays import Floats, Sparse
from sesync_py.errors import InputError
from sesync_py.limits import ExpiredError
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import Engine, engine_named, factor_blocks
from sesync_py.linalg.ordering import fill_reducing_order, inverse_permutation
from sesync_py.linalg.threads import single_threaded
from sesync_py.verification.checking import checked_directions, curvatures
from sesync_py.verification.named import verifier_named
from sesync_py.verification.preconditioners import NEEDS_POSE_GRAPH
from sesync_py.verification.protocol import Evidence, Operator, Verdict, Verifier

# Sums taken in different orders leave this much asymmetry, relative to the largest entry.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class MatrixVerdict:
    positive_semidefinite: bool
    """S ⪰ −ηI. False means either that `direction` shows otherwise or that the verifier is `undecided`."""
    curvature: float | None
    """xᵀSx for x = `direction`, computed here and not taken from the verifier. It is negative."""
    direction: Floats | None
    """A unit vector, (n,)."""
    iterations: int
    evidence: Evidence
    seconds: float
    _: KW_ONLY
    rounding_error: float = 0.0
    """About how far rounding can move an eigenvalue of S. With a smaller η, one that near to zero is `undecided`."""

    @property
    def undecided(self) -> bool:
        """The verifier gave neither a yes nor a valid direction, as when time runs out."""
        return not self.positive_semidefinite and self.direction is None


def verify_matrix(
    matrix: object,
    eta: float = 1e-6,
    *,
    verifier: str | Verifier = "lobpcg",
    preconditioner: str | None = None,
    cholesky: str = "auto",
    max_seconds: float | None = None,
) -> MatrixVerdict:
    """Decide whether a symmetric matrix S, sparse or dense, is above −ηI. If it is not, find x with xᵀSx < 0.

    η is absolute, in the units of S. `max_seconds` is looked at between iterations, and during a long factorisation.
    """
    chosen = verifier_named(verifier, preconditioner)
    engine = engine_named(cholesky, lambda: time.perf_counter() >= deadline)
    if preconditioner == "data":
        raise InputError(NEEDS_POSE_GRAPH)
    if not (_is_number(eta) and 0 < eta < math.inf):
        raise InputError(f"eta must be a positive finite number, not {eta!r}")
    if max_seconds is not None and not (_is_number(max_seconds) and max_seconds >= 0):
        raise InputError(f"max_seconds must be a number that is not negative, not {max_seconds!r}")

    with single_threaded():
        started = time.perf_counter()
        deadline = math.inf if max_seconds is None else started + max_seconds
        problem = MatrixProblem(symmetric_matrix(matrix), float(eta), engine, lambda: time.perf_counter() >= deadline)
        try:
            verdict = chosen.verify(problem)
        except ExpiredError:
            verdict = Verdict(False)
        directions = checked_directions(problem, verdict)
        steepest = directions[curvatures(problem, directions) < -problem.rounding_along(directions)][:1]
        steepest.flags.writeable = False
        return MatrixVerdict(
            positive_semidefinite=bool(verdict.positive_semidefinite),
            curvature=float(curvatures(problem, steepest)[0]) if len(steepest) else None,
            direction=steepest[0] if len(steepest) else None,
            iterations=int(verdict.iterations),
            evidence=verdict.evidence,
            seconds=time.perf_counter() - started,
            rounding_error=float(problem.margins.max()),
        )


def symmetric_matrix(given: object) -> Sparse:
    """A copy as a CSR array of doubles, exactly symmetric, or an InputError that says what is wrong."""
    try:
        array: Sparse = given if sparse.issparse(given) else np.asarray(given)
    except (TypeError, ValueError):
        raise InputError("the matrix must be a SciPy sparse matrix or a rectangular array of numbers") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"the matrix must hold real numbers, not {array.dtype.name}")
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        raise InputError(f"the matrix must be square and not empty, but its shape is {array.shape}")
    matrix = sparse.csr_array(array.astype(float))
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        row, column = _position(matrix, int(np.argmin(np.isfinite(matrix.data))))
        raise InputError(f"the matrix must be finite, but S[{row}, {column}] is {matrix[row, column]}")
    largest = np.abs(matrix.data).max(initial=0)
    if largest > 1e100 or 0 < largest < 1e-100:
        raise InputError(f"the matrix's largest entry is {largest:.3g}. Scale it, and eta, to between 1e-100 and 1e100")
    skew = matrix - matrix.T
    if not skew.nnz:
        return matrix
    worst = int(np.argmax(np.abs(skew.data)))
    if abs(skew.data[worst]) > _ROUNDING * largest:
        row, column = _position(skew, worst)
        raise InputError(
            f"the matrix must be symmetric, but S[{row}, {column}] is {matrix[row, column]} and S[{column}, {row}] is "
            f"{matrix[column, row]}. If its symmetric part is meant, give (S + Sᵀ)/2"
        )
    return sparse.csr_array((matrix + matrix.T) / 2)


class MatrixProblem:
    """A `VerificationProblem` with D = I. `matrix` is as `symmetric_matrix` returns it."""

    def __init__(self, matrix: Sparse, eta: float, engine: Engine, expired: Callable[[], bool] = lambda: False) -> None:
        self.matrix, self.eta = matrix, eta
        self.size: int = matrix.shape[0]
        self.near_null: Floats = np.empty((0, self.size))
        self._share = 2 * float(np.finfo(float).eps) * (2 + np.sqrt(np.diff(matrix.indptr)))
        self.margins: Floats = self._share * np.abs(matrix.diagonal())
        """By row: an allowance for the rounding of a factorisation, which is taken off the diagonal beforehand."""
        self._engine, self._expired = engine, expired
        self._shifted: _ShiftedCholesky | None = None

    def apply(self, vectors: Floats) -> Floats:
        return (self.matrix @ vectors.T).T

    def rounding_along(self, vectors: Floats) -> Floats:
        """How far rounding can move xᵀSx, for each row x."""
        return (self._share * np.abs(vectors) * (abs(self.matrix) @ np.abs(vectors).T).T).sum(axis=1)

    def factor(self, shift: float) -> Operator | None:
        if self._shifted is None:
            self._shifted = _ShiftedCholesky(self.matrix, self.margins, self._engine)
        return self._shifted.solve if self._shifted.factor(shift) else None

    def data_inverse(self) -> None:
        return None

    def expired(self) -> bool:
        return self._expired()


class _ShiftedCholesky:
    """One ordering and one analysis, for S + σI at every σ."""

    def __init__(self, matrix: Sparse, margins: Floats, engine: Engine) -> None:
        size = matrix.shape[0]
        lower = sparse.tril(matrix, -1, format="coo")
        self._order = fill_reducing_order(lower.row, lower.col, size)
        self._position = inverse_permutation(self._order)
        self._topology = Topology(self._position[lower.row], self._position[lower.col], size)
        self._cholesky = engine(self._topology, 1)
        self._below, self._diagonal = lower.data[None, None], (matrix.diagonal() - margins)[None, None, self._order]

    def factor(self, shift: float) -> bool:
        return factor_blocks(self._cholesky, self._topology, self._diagonal + shift, self._below)

    def solve(self, vectors: Floats) -> Floats:
        return self._cholesky.solve(vectors.take(self._order, axis=1)[:, None])[:, 0].take(self._position, axis=1)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _position(matrix: Sparse, entry: int) -> tuple[int, int]:
    return int(np.searchsorted(matrix.indptr, entry, side="right")) - 1, int(matrix.indices[entry])
