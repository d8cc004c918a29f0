"""The Riemannian staircase: optimise at one rank, then certify or escape to a higher one.

A rank that is too low shows it long before the optimiser has converged. So above rank d, each point is tested at a few
coarse resolutions on the way to the tolerance, and the rank is left at the first test that fails.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.relaxation import stiefel
from sesync_py.relaxation.ascent import Ascent
from sesync_py.relaxation.certificate import CertificateMatrix, allowed_gap, shift_for
from sesync_py.relaxation.descent import Descent
from sesync_py.relaxation.escape import escape, lies_in_span
from sesync_py.relaxation.limits import Limits, Reason
from sesync_py.relaxation.optimizer import Optimizer
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import rounded
from sesync_py.verification.checking import checked_directions
from sesync_py.verification.fast import LobpcgVerifier
from sesync_py.verification.protocol import Verifier

_COARSE = (0.3, 1e-2, 1e-4)  # relative gaps
_ACCURACIES = (1e-3, 1e-6, 1e-9)  # shares of the allowed gap that the optimiser may leave, first and on retries
_MAX_ESCAPES = 200


@dataclass(frozen=True)
class Staircase:
    optimizer: Optimizer
    verifier: Verifier
    tolerance: float
    max_rank: int
    limits: Limits

    def climb(self, point: Point, rival: Callable[[], Point] | None = None) -> Ascent:
        """`rival` gives a point on SO(d) that the result has to be at least as good as."""
        ascent = Ascent(self.limits, point if _is_proper(point) else rounded(point))
        for _ in range(_MAX_ESCAPES):
            with ascent.level(point.rank):
                point, directions = self._explore(point, ascent)
                ascent.objective = point.cost
                if ascent.solved or self.limits.expired():
                    break
                higher = escape(point, directions, self.max_rank)
            if higher is None:
                stuck: Reason = "rank_limit" if point.rank >= self.max_rank else "precision"
                ascent.reason = stuck if len(directions) else "undecided"
                break
            point = higher
        else:
            ascent.reason = "iteration_limit"
        with ascent.level(point.rank):
            self._conclude(point, ascent, rival)
        return ascent

    def _explore(self, point: Point, ascent: Ascent) -> tuple[Point, Floats]:
        """Work at the point's rank until the relaxation is solved, or there are directions to leave by."""
        low = point.rank == point.problem.dimension
        if low and _is_torn(point):
            return point, self._verify(self._matrix(point, max(_COARSE[0], self.tolerance)), ascent, final=False)
        descent = Descent(self.optimizer, point, ascent)
        for resolution in () if low else _COARSE:
            if resolution < 10 * self.tolerance or resolution > ascent.resolution:
                continue
            point, ascent.resolution = descent.until(resolution, 0.3), resolution
            if self.limits.expired():
                return point, np.zeros(0)
            if self._rounds_to_optimum(point, ascent):
                return ascent.best, np.zeros(0)
            matrix = self._matrix(point, resolution)
            if not ascent.test(matrix) and _lead_out(point, directions := self._verify(matrix, ascent, final=False)):
                return point, directions
        ascent.resolution = ascent.resolution if low else 0.0
        for accuracy in _ACCURACIES:
            point = descent.until(self.tolerance, accuracy)
            if low and _is_proper(point):
                ascent.offer(point)
            elif self._rounds_to_optimum(point, ascent):
                return ascent.best, np.zeros(0)
            directions = self._verify(self._matrix(point, self.tolerance), ascent)
            if ascent.solved or descent.exhausted or _lead_out(point, directions):
                break
            descent.restart()
        return point, directions

    def _matrix(self, point: Point, resolution: float) -> CertificateMatrix:
        return CertificateMatrix(point, shift_for(point, resolution), self.limits)

    def _verify(self, matrix: CertificateMatrix, ascent: Ascent, *, final: bool = True) -> Floats:
        """Ask the verifier. A yes counts only once S + ηD has been factored, and a direction only if it curves down."""
        point = matrix.point
        directions: Floats = np.zeros((0, matrix.size))
        if ascent.best.cost <= point.problem.floor / 2:  # no cost is negative
            ascent.solved = True
        elif not self.limits.report("verify", point.rank, point.cost):
            with ascent.verifying(matrix):
                verdict = self.verifier.verify(matrix)
                directions = checked_directions(matrix, verdict)
                ascent.verifier_iterations += int(verdict.iterations)
                if verdict.positive_semidefinite and not matrix.passes():
                    directions = checked_directions(matrix, LobpcgVerifier().verify(matrix))
                elif verdict.positive_semidefinite and final:
                    ascent.solved, ascent.evidence = True, verdict.evidence
        return directions

    def _rounds_to_optimum(self, point: Point, ascent: Ascent) -> bool:
        """Where the relaxation is tight, rank d finishes the work sooner, and its point is one of this rank too."""
        candidate = rounded(point)
        slack = allowed_gap(point, self.tolerance) / 4
        before = ascent.best.cost if ascent.polished else np.inf
        if candidate.cost > min(1.05 * point.cost + slack, before):
            return False
        self._polish(candidate, ascent)
        if ascent.best.cost < min(before - slack, point.cost + slack):
            self._verify(self._matrix(ascent.best, self.tolerance), ascent)
        return ascent.solved

    def _polish(self, candidate: Point, ascent: Ascent) -> None:
        ascent.offer(Descent(self.optimizer, candidate, ascent).until(self.tolerance, _ACCURACIES[0]))

    def _conclude(self, point: Point, ascent: Ascent, rival: Callable[[], Point] | None) -> None:
        """Make the most of the last point: the best poses that it rounds to, and the best bound that it proves."""
        if ascent.best.cost - ascent.bound <= allowed_gap(ascent.best, self.tolerance):
            ascent.reason = None
            return
        if not _is_proper(point):
            self._polish(rounded(point), ascent)
        if rival is not None:
            self._polish(rival(), ascent)
        if not ascent.solved and ascent.best.cost < point.cost:
            point = ascent.best
            self._verify(self._matrix(point, self.tolerance), ascent)
        if ascent.solved:
            tight = ascent.best.cost - point.cost < allowed_gap(point, self.tolerance) / 4
            ascent.reason = "precision" if tight else None
        else:
            matrix = self._matrix(point, self.tolerance)
            while matrix.eta * matrix.size < point.cost and not self.limits.expired():
                if ascent.test(matrix := CertificateMatrix(point, 4 * matrix.eta, self.limits)):
                    break
        closed = ascent.best.cost - ascent.bound <= allowed_gap(ascent.best, self.tolerance)
        ascent.reason = None if closed else self.limits.reason or ascent.reason


def _lead_out(point: Point, directions: Floats) -> bool:
    """Curvature within the span of the point's own columns only shows that the optimiser has not finished."""
    return len(directions) > 0 and not lies_in_span(point, directions[0])


def _is_proper(point: Point) -> bool:
    return point.rank == point.problem.dimension and bool(stiefel.determinants(point.rotations).min() > 0)


def _is_torn(point: Point) -> bool:
    """A measured rotation joins a rotation to a reflection. No path at rank d mends that."""
    terms, mirrored = point.problem.terms, stiefel.determinants(point.rotations) < 0
    return bool(mirrored.any() and ((mirrored[terms.first] != mirrored[terms.second]) & (terms.kappa > 0)).any())
