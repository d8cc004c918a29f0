"""The spectrally shifted Lanczos method on ARPACK, which is the baseline of Rosen 2022.

Find the dominant eigenvalue of the reduced matrix, and shift by it so that the lowest eigenvalue becomes the dominant
one. Then find that, starting near a column of the solution, where the answer lies if the solution is optimal.

A residual below η shows that *some* eigenvalue is near θ, and a start near a null vector meets that test whatever lies
below. So a yes is confirmed from a random start. For a Ritz pair (θ, x) with residual ρ, an eigenvector below −η makes
up at most ρ/(θ + η) of x, and Lanczos only ever raises the share of the lowest eigenvector. With ρ ≤ δ(θ + η), a false
yes therefore needs a start whose share was below δ, relative to its share in the eigenvectors near θ.
"""

import inspect
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from sesync_py.arrays import Floats
from sesync_py.errors import InputError
from sesync_py.linalg.threads import single_threaded
from sesync_py.verification.protocol import Verdict, VerificationProblem

_EPSILON = float(np.finfo(float).eps)
_PERTURBATION = 0.03
_DELTA = 1e-3
# ARPACK takes its tolerance in advance, and how much is needed depends on θ. So it is tightened in steps of this size.
_TIGHTENING = 1e-2
# From SciPy 1.17, ARPACK draws the vector that follows a breakdown from a generator that the caller can seed.
_SEEDABLE = "rng" in inspect.signature(eigsh).parameters


@dataclass(frozen=True)
class LanczosVerifier:
    """Its verdicts rest on an eigenvalue estimate, and their `iterations` count products with the matrix."""

    tolerance: float = 1e-2
    """τ in ‖S x − θ x‖ ≤ τ|θ|, which ends the search once θ is below −η."""
    confirm: bool = True
    """False says yes as soon as the residual is below η. That is the usual rule. It is quicker, and can be wrong."""
    basis_size: int = 20
    max_iterations: int = 200_000
    seed: int = 0

    def __post_init__(self) -> None:
        if not (self.basis_size >= 2 and self.tolerance > 0):
            raise InputError("basis_size must be at least 2, and tolerance positive")

    @single_threaded()
    def verify(self, problem: VerificationProblem) -> Verdict:
        search = _Search(self, problem)
        try:
            return search.decide()
        except (_OutOfBudgetError, ArpackError):
            return search.best_refutation()


class _OutOfBudgetError(Exception):
    """Raised from inside a product, which is the only way to leave ARPACK early."""


class _Pair(NamedTuple):
    value: float
    vector: Floats
    residual: float


class _Search:
    def __init__(self, options: LanczosVerifier, problem: VerificationProblem) -> None:
        self._options, self._problem = options, problem
        self._random = np.random.default_rng(options.seed)
        self._products = 0
        self._lowest: _Pair | None = None

    def decide(self) -> Verdict:
        problem = self._problem
        noise = self._random_unit()
        # ARPACK's test has an absolute floor, so it is always given an operator of about unit size.
        typical = float(np.linalg.norm(self._apply(noise)))
        dominant = self._dominant(noise, 0.0, typical, _TIGHTENING) if typical else self._pair(noise)
        norm = max(abs(dominant.value), problem.eta)

        if dominant.value < -problem.eta:
            pair = self._descend(dominant, norm, confirming=False)
        elif len(problem.near_null):
            column = max(problem.near_null, key=np.linalg.norm)
            start = column + _PERTURBATION * np.linalg.norm(column) * noise
            pair = self._descend(self._pair(start), norm, confirming=False)
            if self._options.confirm and pair.value >= -problem.eta:
                pair = self._descend(self._pair(self._random_unit()), norm, confirming=True)
        else:
            pair = self._descend(self._pair(noise), norm, confirming=self._options.confirm)

        # Closer to −η than this, rounding error decides the sign.
        if pair.value + problem.eta > (64 * _EPSILON * norm if self._options.confirm else 0):
            return Verdict(True, iterations=self._products)
        return self.best_refutation()

    def best_refutation(self) -> Verdict:
        """A direction if one below −η has turned up, converged or not. Otherwise undecided."""
        if self._lowest is None or self._lowest.value >= -self._problem.eta:
            return Verdict(False, iterations=self._products)
        return Verdict(False, self._lowest.vector, iterations=self._products)

    def _descend(self, pair: _Pair, norm: float, *, confirming: bool) -> _Pair:
        """Converge on the lowest eigenpair, as far as the verdict needs."""
        eta, shift = self._problem.eta, 2 * norm  # twice, so that the shifted operator is far from singular
        while True:
            if pair.value < -eta:
                needed = self._options.tolerance * -pair.value
            else:
                needed = _DELTA * (pair.value + eta) if confirming else eta
            needed = max(needed, _EPSILON * shift)
            if pair.residual <= needed:
                return pair
            # Asking for a little more than is needed saves a further round when θ moves slightly.
            asked = 0.9 * max(needed, _TIGHTENING * pair.residual)
            pair = self._dominant(pair.vector, shift, norm, asked / shift)
            # Near rounding level, ARPACK's own estimate goes on falling and the computed residual does not.
            if asked < 64 * _EPSILON * shift:
                pair = pair._replace(residual=min(pair.residual, asked))

    def _dominant(self, start: Floats, shift: float, unit: float, tolerance: float) -> _Pair:
        """The eigenpair of S that is farthest from `shift`, with a residual below `tolerance` times that distance."""
        size = self._problem.size
        if size == 1:
            return self._pair(start)
        operator = LinearOperator((size, size), lambda x: (self._apply(x) - shift * x) / unit, dtype=float)
        seeded = {"rng": self._random} if _SEEDABLE else {}
        basis, limit = min(self._options.basis_size, size), self._options.max_iterations
        _, vectors = eigsh(operator, 1, which="LM", v0=start, ncv=basis, tol=tolerance, maxiter=limit, **seeded)
        return self._pair(vectors[:, 0])

    def _pair(self, vector: Floats) -> _Pair:
        vector = vector / np.linalg.norm(vector)
        image = self._apply(vector)
        value = float(vector @ image)
        pair = _Pair(value, vector, float(np.linalg.norm(image - value * vector)))
        if self._lowest is None or value < self._lowest.value:
            self._lowest = pair
        return pair

    def _apply(self, vector: Floats) -> Floats:
        if self._products >= self._options.max_iterations or self._problem.expired():
            raise _OutOfBudgetError
        self._products += 1
        return self._problem.apply(vector.reshape(1, -1))[0]

    def _random_unit(self) -> Floats:
        vector = self._random.standard_normal(self._problem.size)
        return vector / np.linalg.norm(vector)
