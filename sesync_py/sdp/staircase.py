"""The Riemannian staircase: SE-Sync, Algorithm 1, with the escape of Rosen 2022, Theorem 1.

Minimise at one rank, and test the certificate matrix there. If it is positive semidefinite, the relaxation is solved.
If not, its negative curvature leads down from the saddle, one rank up.
"""

import math
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.geometry import stiefel
from sesync_py.limits import ExpiredError
from sesync_py.sdp.certificate_matrix import CertificateMatrix, Proof, shift_for
from sesync_py.sdp.descent import Descent, checkpoints
from sesync_py.sdp.options import Options
from sesync_py.sdp.relaxation import EPSILON, Point
from sesync_py.sdp.rounding import has_mixed_determinants, principal_axes
from sesync_py.verification.checking import checked_directions
from sesync_py.verification.fast import LobpcgVerifier

_MAX_ADDED_RANKS = 4
_UNUSED = 1e-9  # of the largest squared singular value


class Check(NamedTuple):
    """What the certificate matrix of a point showed."""

    point: Point
    solved: bool = False
    """The point minimises the relaxation, to the tolerance or as finely as rounding can tell."""
    proof: Proof | None = None
    directions: Floats = np.zeros((0, 0))
    """Unit rows of negative curvature, steepest first."""
    iterations: int = 0
    """Of the verifier."""


def climb(descent: Descent, options: Options) -> Iterator[Check]:
    """Yield each check of a point, at falling costs. The last has solved the relaxation, or can go no further."""
    coarsest, d = 1.0, descent.point.relaxation.dimension
    while True:
        # A rank that is too low shows it long before the optimiser has converged, so check on the way down.
        for point, gap, is_last in checkpoints(descent, options, coarsest):
            yield (check := check_certificate(point, gap, options, with_directions=options.max_rank > d))
            if check.solved or options.limits.expired():
                return
            if is_last or _leaves_span(point, check.directions):
                higher = escape(point, check.directions, options.max_rank)
                if higher is not None or is_last or point.rank == options.max_rank:
                    break
        if higher is None:
            return
        descent = Descent(higher, options)
        if point.rank > d:
            coarsest = gap


def check_certificate(point: Point, gap: float, options: Options, *, with_directions: bool = False) -> Check:
    """Whether a point is within this relative gap of the relaxation's optimum. Directions cost much more."""
    limits, log = options.limits, options.log
    log.reach(point)
    began = limits.seconds
    if point.is_exact or point.objective <= 0:  # no bound above zero is left to prove
        check = Check(point, solved=True)
    elif limits.report("verify", point.rank, point.objective):
        check = Check(point)
    else:
        matrix = CertificateMatrix(point, shift_for(point, gap), limits)
        try:
            check = _verified(matrix, gap, options, with_directions)
        except ExpiredError:
            check = Check(point, proof=matrix.proof)
    log.count_check(check.iterations, limits.seconds - began)
    if logging := sys.modules.get("logging"):  # importing it takes longer than a small solve, and nobody is listening
        message = "rank %d, cost %.9g, gap %g: %d directions"
        logging.getLogger(__name__).debug(message, point.rank, point.objective, gap, len(check.directions))
    return check


def _verified(matrix: CertificateMatrix, gap: float, options: Options, with_directions: bool) -> Check:
    """A verifier's yes counts only once S + ηD has been factored, and its direction only if that curves down."""
    point, is_final = matrix.point, gap <= options.tolerance
    if not is_final and not has_mixed_determinants(point) and matrix.passes():
        return Check(point, proof=matrix.proof)
    if not with_directions and (not matrix.passes() or point.relaxation.constant):  # the verifier has nothing to add
        return Check(point, is_final and matrix.passes(), matrix.proof)
    verdict = options.verifier.verify(matrix)
    directions, passed = checked_directions(matrix, verdict), bool(verdict.positive_semidefinite)
    if passed and not matrix.passes():
        directions, passed = checked_directions(matrix, LobpcgVerifier().verify(matrix)), False
    if passed and is_final and matrix.proof and point.objective - matrix.proof.bound > gap * point.objective:
        matrix.factor(matrix.eta / 8)  # rounding has taken more than its half of the gap
    return Check(point, passed and is_final, matrix.proof, directions, int(verdict.iterations))


def escape(point: Point, directions: Floats, max_rank: int) -> Point | None:
    """A point of lower cost, one rank up for each direction, or None. Those beyond `max_rank` are left out."""
    relaxation, d = point.relaxation, point.relaxation.dimension
    if not len(directions):
        return None
    blocks, energies = principal_axes(point, relaxation.diagonal > 0)
    used = max(d, int((energies > _UNUSED * energies[0]).sum()))
    added = directions[: min(_MAX_ADDED_RANKS, max_rank - used)].reshape(-1, d, relaxation.size)
    if not len(added):
        return None
    padding = np.zeros((max(0, point.rank - used - len(added)), *blocks.shape[1:]))
    length = min(math.sqrt(relaxation.size), 4 / float(np.abs(added).max()))
    best = point
    for _ in range(30):
        trial = relaxation.at(stiefel.nearest_point(np.concatenate([blocks[:used], length * added, padding])))
        if trial.cost < min(best.cost, point.cost - 16 * EPSILON * point.cost):
            best = trial
        elif best is not point:
            break
        length /= 2
    return None if best is point else best


def _leaves_span(point: Point, directions: Floats) -> bool:
    """Curvature within the span of the point's own columns only shows that the optimiser has not finished."""
    if not len(directions):
        return False
    rows = point.rotations.reshape(point.rank, -1)
    overlaps = rows @ directions[0]
    return bool(overlaps @ np.linalg.lstsq(rows @ rows.T, overlaps, rcond=_UNUSED)[0] < 0.5)
