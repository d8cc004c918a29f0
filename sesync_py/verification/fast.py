"""The paper's Algorithm 3: a Cholesky test of S + ηD, and if that fails, preconditioned LOBPCG to find a direction."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sesync_py.errors import InputError
from sesync_py.linalg.lobpcg import RitzPairs, lobpcg
from sesync_py.verification.preconditioners import PRECONDITIONERS
from sesync_py.verification.protocol import Verdict, VerificationProblem

StoppingRule = Literal["curvature", "settled", "residual"]


@dataclass(frozen=True)
class LobpcgVerifier:
    preconditioner: str = "shifted"
    """A name in `PRECONDITIONERS`."""
    stop: StoppingRule = "settled"
    """Every rule waits for a Ritz value θ below −η/2. `curvature` stops there. `settled` goes on until a step lowers θ
    by less than τ|θ|, which gives a better escape. `residual` is the paper's rule, ‖S x − θ x‖ ≤ τ|θ|."""
    tolerance: float = 1e-2
    """τ."""
    block_size: int = 4
    max_iterations: int = 2000
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.preconditioner, str) or self.preconditioner not in PRECONDITIONERS:
            raise InputError(f"preconditioner must be one of {', '.join(PRECONDITIONERS)}, not {self.preconditioner!r}")
        if self.stop not in ("curvature", "settled", "residual"):
            raise InputError(f"stop must be curvature, settled or residual, not {self.stop!r}")
        if not (self.block_size >= 1 and self.tolerance > 0):
            raise InputError("block_size and tolerance must be positive")

    def verify(self, problem: VerificationProblem) -> Verdict:
        if problem.factor(problem.eta) is not None:
            return Verdict(True, evidence="cholesky")
        preconditioner = None if problem.expired() else PRECONDITIONERS[self.preconditioner](problem)
        if preconditioner is None:
            return Verdict(False)
        start = np.random.default_rng(self.seed).standard_normal((self.block_size, problem.size))
        pairs = lobpcg(problem.apply, start, _Stop(self, problem), preconditioner)
        negative = pairs.values < -problem.eta / 2
        if not negative.any():
            return Verdict(False, iterations=pairs.iterations)
        return Verdict(False, pairs.vectors[negative], "cholesky", pairs.iterations)


class _Stop:
    """The stopping rule of one search."""

    def __init__(self, options: LobpcgVerifier, problem: VerificationProblem) -> None:
        self._options, self._problem = options, problem
        self._previous = np.inf

    def __call__(self, pairs: RitzPairs) -> bool:
        options, lowest = self._options, pairs.values[0]
        progress, self._previous = self._previous - lowest, lowest
        if pairs.iterations >= options.max_iterations or self._problem.expired():
            return True
        if lowest >= -self._problem.eta / 2:
            return False
        if options.stop == "curvature":
            return True
        error = progress if options.stop == "settled" else np.linalg.norm(pairs.residuals[0])
        return bool(error <= options.tolerance * -lowest)
