"""The Riemannian staircase: optimise at one rank, then certify or escape to a higher one."""

import math
from dataclasses import dataclass, field

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.relaxation.certificate import CertificateMatrix, Proof
from sesync_py.relaxation.escape import escape
from sesync_py.relaxation.limits import Limits, Reason
from sesync_py.relaxation.optimizer import Optimizer
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import rounded
from sesync_py.verification.checking import checked_directions
from sesync_py.verification.fast import LobpcgVerifier
from sesync_py.verification.protocol import Evidence, Verifier

_MAX_STEPS = 2000


@dataclass(frozen=True)
class Level:
    """The work at one rank."""

    rank: int
    objective: float
    """The relaxation's cost on leaving this rank."""
    iterations: int
    """Steps of the local optimiser."""
    verified: bool
    """The certificate matrix passed here, so the relaxation is solved."""
    verifier_iterations: int
    optimize_seconds: float
    verify_seconds: float


@dataclass
class Ascent:
    """What a climb has found so far."""

    best: Point
    """On SO(d)."""
    proof: Proof | None = None
    evidence: Evidence = "cholesky"
    reason: Reason | None = None
    """Why the climb ended before it had solved the relaxation."""
    levels: list[Level] = field(default_factory=list)

    @property
    def bound(self) -> float:
        return 0.0 if self.proof is None else self.proof.bound


@dataclass(frozen=True)
class Staircase:
    optimizer: Optimizer
    verifier: Verifier
    tolerance: float
    max_rank: int
    limits: Limits

    def climb(self, point: Point) -> Ascent:
        d = point.problem.dimension
        ascent = Ascent(point if point.rank == d else rounded(point))
        accuracy = 1e-3
        while True:
            began = self.limits.seconds
            point, steps = self._minimize(point, accuracy)
            candidate = point if point.rank == d else self._minimize(rounded(point), accuracy)[0]
            ascent.best = min(candidate, ascent.best, key=lambda each: each.cost)
            optimized = self.limits.seconds
            solved, directions, iterations = self._verify(point, ascent)
            ascent.levels.append(
                Level(point.rank, point.cost, steps, solved, iterations, optimized - began, self.limits.seconds - optimized),
            )
            print(ascent.levels[-1], candidate.cost, len(directions)) if DEBUG else None
            if solved:
                return ascent
            if self.limits.expired():
                ascent.reason = self.limits.reason
                return ascent
            if accuracy > 1e-8 and (not len(directions) or _share_in_span(point, directions[0]) > 0.5):
                accuracy /= 1000
                continue
            higher = escape(point, directions[:2], self.max_rank) if len(directions) else None
            if higher is None:
                ascent.reason = "rank_limit" if point.rank >= self.max_rank else "precision"
                return ascent
            point, accuracy = higher, 1e-3

    def _allowed_gap(self, point: Point) -> float:
        return max(self.tolerance * point.cost, point.problem.floor)

    def _minimize(self, point: Point, accuracy: float) -> tuple[Point, int]:
        count = 0
        if self.limits.report("optimize", point.rank, point.cost) or point.cost <= point.problem.floor * 1e-6:
            return point, count
        goal = accuracy * self._allowed_gap(point)
        for count, (point, remaining) in enumerate(self.optimizer(point, goal, self.limits), 1):
            if self.limits.report("optimize", point.rank, point.cost) or count == _MAX_STEPS:
                break
            if remaining <= accuracy * self._allowed_gap(point):
                break
        return point, count

    def _verify(self, point: Point, ascent: Ascent) -> tuple[bool, Floats, int]:
        problem = point.problem
        none = np.zeros((0, 0))
        if ascent.best.cost <= problem.floor / 2:
            return True, none, 0
        if self.limits.report("verify", point.rank, point.cost):
            return False, none, 0
        matrix = CertificateMatrix(point, self._allowed_gap(point) / (2 * problem.dimension * problem.size), self.limits)
        verdict = self.verifier.verify(matrix)
        directions = checked_directions(matrix, verdict)
        if verdict.positive_semidefinite and (matrix.proof is None or matrix.proof.eta > matrix.eta):
            verdict = LobpcgVerifier().verify(matrix)
            directions = checked_directions(matrix, verdict)
        if matrix.proof is not None and matrix.proof.bound > ascent.bound:
            ascent.proof = matrix.proof
        return verdict.positive_semidefinite, directions, verdict.iterations

DEBUG = False

def _share_in_span(point: Point, direction: Floats) -> float:
    rows = point.rotations.reshape(point.rank, -1)
    overlaps = rows @ direction
    return float(overlaps @ np.linalg.lstsq(rows @ rows.T, overlaps, rcond=1e-9)[0])


def merged_levels(levels: list[Level]) -> tuple[Level, ...]:
    return tuple(levels)
