"""Positive definite approximations T to the inverse of the reduced matrix, for when the Cholesky test has failed."""

import math
from collections.abc import Callable

import numpy as np

from sesync_py.errors import InputError
from sesync_py.verification.protocol import Operator, VerificationProblem

Preconditioner = Callable[[VerificationProblem], Operator | None]
"""Builds T for a problem. None if it could not, as when time ran out."""

NEEDS_POSE_GRAPH = "the data preconditioner needs a pose graph. For a plain matrix choose shifted, ildl or none"

# With a shift within this factor of −λ_min, LOBPCG needs some √(factor) iterations for each digit.
_SHIFT_BRACKET = 16.0


def unpreconditioned(problem: VerificationProblem) -> Operator:
    return lambda vectors: vectors


def data_factor(problem: VerificationProblem) -> Operator:
    """The inverse of the data matrix, which differs from S only by the multipliers."""
    inverse = problem.data_inverse()
    if inverse is None:
        raise InputError(NEEDS_POSE_GRAPH)
    return inverse


def shifted_factor(problem: VerificationProblem) -> Operator | None:
    """(S + σD)⁻¹ for a σ a little above −λ_min, found by bisecting log σ between η and the size of S."""
    probe = np.random.default_rng(0).standard_normal((1, problem.size))
    low = problem.eta
    high = max(float(np.linalg.norm(problem.apply(probe)) / np.linalg.norm(probe)), 2 * low)
    inverse = None
    while high > _SHIFT_BRACKET * low and not problem.expired():
        middle = math.sqrt(low) * math.sqrt(high)
        inverse = problem.factor(middle)
        low, high = (middle, high) if inverse is None else (low, middle)
    # The probe sees a typical eigenvalue, and λ_min can lie below minus that.
    while inverse is None and math.isfinite(high) and not problem.expired():
        inverse = problem.factor(high)
        high *= _SHIFT_BRACKET
    return inverse


def incomplete_factor(problem: VerificationProblem) -> Operator:
    """The paper's T, for S + ηD. Its leading block is positive definite too, and serves the reduced matrix."""
    from scipy import sparse

    from sesync_py.linalg.ildl import incomplete_ldl

    size, order = problem.size, problem.matrix.shape[0]
    shift = np.where(np.arange(order) < size, problem.eta, 0.0)
    whole = incomplete_ldl(problem.matrix + sparse.dia_array((shift, 0), shape=(order, order)), expired=problem.expired)
    if order == size:
        return whole
    return lambda vectors: whole(np.pad(vectors, ((0, 0), (0, order - size))))[:, :size]


PRECONDITIONERS: dict[str, Preconditioner] = {
    "shifted": shifted_factor,
    "data": data_factor,
    "ildl": incomplete_factor,
    "none": unpreconditioned,
}
