"""The Riemannian staircase: optimise at one rank, then certify or escape to a higher one.

A rank that is too low shows it long before the optimiser has converged. So unless convergence is in sight, each point
is tested at a few coarse resolutions on the way to the tolerance, and the rank is left at the first test that fails.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.relaxation.ascent import Ascent
from sesync_py.relaxation.certificate import CertificateMatrix, allowed_gap, deflated_rounding, shift_for
from sesync_py.relaxation.descent import Descent
from sesync_py.relaxation.escape import escape, leads_out
from sesync_py.relaxation.limits import Limits, Reason
from sesync_py.relaxation.optimizer import Optimizer
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import is_proper, is_torn, rounded
from sesync_py.verification.checking import checked_directions
from sesync_py.verification.fast import LobpcgVerifier
from sesync_py.verification.protocol import Verifier

_COARSE = (0.3, 1e-2, 1e-4)  # relative gaps
_ACCURACIES = (1e-3, 1e-6, 1e-9)  # shares of the allowed gap that the optimiser may leave, first and on retries
_MAX_ESCAPES = 200
_NO_DIRECTIONS: Floats = np.zeros((0, 0))


class Rival(NamedTuple):
    """A second start on SO(d), for when the relaxation turns out not to be tight."""

    start: Callable[[], Point]
    always: bool
    """Also when the climb is cut short, because the result must not be worse than this."""


@dataclass(frozen=True)
class Staircase:
    optimizer: Optimizer
    verifier: Verifier
    tolerance: float
    max_rank: int
    limits: Limits

    def climb(self, point: Point, rival: Rival | None = None) -> Ascent:
        ascent = Ascent(self.limits, point if is_proper(point) else rounded(point))
        for _ in range(_MAX_ESCAPES):
            with ascent.level(point.rank):
                point, directions = self._explore(point, ascent)
                ascent.objective = point.cost
                if ascent.solved or self.limits.expired():
                    break
                higher = escape(point, directions, self.max_rank)
            if higher is not None:
                point = higher
            elif len(directions) and ascent.retries < len(_ACCURACIES) - 1:
                ascent.retries += 1  # where the optimum is not unique, the test is that sensitive to the gradient
            else:
                stuck: Reason = "rank_limit" if point.rank >= self.max_rank else "precision"
                ascent.reason = stuck if len(directions) else "undecided"
                break
        else:
            ascent.reason = "iteration_limit"
        with ascent.level(point.rank):
            self._conclude(point, ascent, rival)
        return ascent

    def _explore(self, point: Point, ascent: Ascent) -> tuple[Point, Floats]:
        """Work at the point's rank until the relaxation is solved, or there are directions to leave by."""
        if is_torn(point):
            return point, self._verify(point, max(_COARSE[0], self.tolerance), ascent)
        descent = Descent(self.optimizer, point, ascent)
        coarse = [each for each in _COARSE if 10 * self.tolerance < each <= ascent.resolution]
        if point.rank == point.problem.dimension:
            coarse = [] if descent.is_quick(self.tolerance, _ACCURACIES[ascent.retries]) else coarse[:1]
        elif coarse and not ascent.polished and self._rounds_to_optimum(descent.until_rounding_settles(), ascent):
            return ascent.best, _NO_DIRECTIONS
        if point.rank == self.max_rank == point.problem.dimension:
            coarse = []

        fine = [(self.tolerance, each) for each in _ACCURACIES[ascent.retries :]]
        for resolution, accuracy in [(each, 0.3) for each in coarse] + fine:
            point, final = descent.until(resolution, accuracy), resolution == self.tolerance
            if is_proper(point):
                ascent.offer(point, polished=final)
            elif self._rounds_to_optimum(point, ascent):
                return ascent.best, _NO_DIRECTIONS
            else:
                ascent.resolution = resolution
            directions = self._verify(point, resolution, ascent)
            if ascent.solved or leads_out(point, directions) or (final and descent.exhausted) or self.limits.expired():
                break
            descent.resume()
        return point, directions

    def _verify(self, point: Point, resolution: float, ascent: Ascent) -> Floats:
        """Ask the verifier. A yes counts only once S + ηD has been factored, and a direction only if it curves down."""
        if ascent.best.cost <= point.problem.floor / 2:  # no cost is negative
            ascent.solved = True
        if ascent.solved or self.limits.report("verify", point.rank, point.cost):
            return _NO_DIRECTIONS
        matrix, final = (
            CertificateMatrix(point, shift_for(point, resolution), self.limits),
            resolution == self.tolerance,
        )
        with ascent.verifying(matrix):
            if not final and not is_torn(point) and matrix.passes():
                return _NO_DIRECTIONS
            verdict = self.verifier.verify(matrix)
            directions = checked_directions(matrix, verdict)
            ascent.verifier_iterations += int(verdict.iterations)
            if verdict.positive_semidefinite and not matrix.passes():
                return checked_directions(matrix, LobpcgVerifier().verify(matrix))
            if verdict.positive_semidefinite and final:
                ascent.solved, ascent.evidence = True, verdict.evidence
            return directions

    def _rounds_to_optimum(self, point: Point, ascent: Ascent) -> bool:
        """Where the relaxation is tight, rank d finishes the work sooner, and its point is one of this rank too."""
        candidate, slack = rounded(point), allowed_gap(point, self.tolerance) / 4
        before = ascent.best.cost if ascent.polished else np.inf
        if candidate.cost > min(1.05 * point.cost + slack, before):
            return False
        self._polish(candidate, ascent)
        if ascent.best.cost < min(before - slack, point.cost + slack):
            self._verify(ascent.best, self.tolerance, ascent)
        return ascent.solved

    def _polish(self, candidate: Point, ascent: Ascent) -> None:
        ascent.offer(Descent(self.optimizer, candidate, ascent).until(self.tolerance, _ACCURACIES[0]), polished=True)

    def _conclude(self, point: Point, ascent: Ascent, rival: Rival | None) -> None:
        """Make the most of the last point: the best poses that it rounds to, and the best bound that it proves."""
        if not ascent.is_closed(self.tolerance):
            if not is_proper(point):
                self._polish(rounded(point), ascent)
            if not ascent.polished:
                self._polish(ascent.best, ascent)
            if rival is not None and (ascent.solved or rival.always):
                self._polish(rival.start(), ascent)
            if not ascent.solved and ascent.best.cost < point.cost:
                self._verify(point := ascent.best, self.tolerance, ascent)
            if ascent.solved:
                tight = ascent.best.cost - point.cost < allowed_gap(point, self.tolerance) / 4
                ascent.reason = "precision" if tight else None
            else:
                self._salvage_bound(point, ascent)
        if ascent.is_closed(self.tolerance) and ascent.best.cost - ascent.bound > self.tolerance * ascent.best.cost:
            self._sharpen(ascent)
        ascent.reason = None if ascent.is_closed(self.tolerance) else self.limits.reason or ascent.reason

    def _sharpen(self, ascent: Ascent) -> None:
        """The rounding floor has closed the gap. Unless the cost is itself rounding, try to do without that help."""
        point = ascent.best
        wanted = self.tolerance * point.cost
        if wanted > 100 * deflated_rounding(point):
            accuracy = _ACCURACIES[0] * wanted / allowed_gap(point, self.tolerance)
            ascent.offer(point := Descent(self.optimizer, point, ascent).until(self.tolerance, accuracy), polished=True)
            matrix = CertificateMatrix(point, self.tolerance * point.cost / (2 * point.rotations[0].size), self.limits)
            with ascent.verifying(matrix):
                matrix.passes()

    def _salvage_bound(self, point: Point, ascent: Ascent) -> None:
        """Any η for which the Cholesky test passes proves something."""
        matrix = CertificateMatrix(point, shift := shift_for(point, self.tolerance), self.limits)
        with ascent.verifying(matrix):
            while matrix.proof is None and shift * matrix.size < point.cost and not self.limits.expired():
                matrix.factor(shift := 4 * shift)
