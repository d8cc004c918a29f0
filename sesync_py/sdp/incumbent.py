"""The best poses and the best bound so far, and how the checks of a staircase improve them."""

from itertools import islice

from sesync_py.limits import Reason
from sesync_py.linalg.threads import single_threaded
from sesync_py.sdp.certificate_matrix import CertificateMatrix, Proof, allowed_gap, plain_rounding, shift_for
from sesync_py.sdp.descent import Descent, local_minimum
from sesync_py.sdp.options import Options
from sesync_py.sdp.relaxation import Point
from sesync_py.sdp.rounding import rounded
from sesync_py.sdp.staircase import Check, check_certificate, climb

_MAX_CHECKS = 400


class Incumbent:
    def __init__(self, start: Point) -> None:
        self.best = start if start.is_feasible else rounded(start)
        self.proof: Proof | None = None
        self.reason: Reason | None = None
        """What is to blame if a gap is left. None if the relaxation was solved, and its optimum is too low."""

    @property
    def bound(self) -> float:
        return 0.0 if self.proof is None else self.proof.bound

    def is_closed(self, tolerance: float) -> bool:
        """Nothing is left to prove, or nothing can be."""
        return self.best.objective - self.bound <= tolerance * self.best.objective or self.best.is_exact

    def offer(self, point: Point) -> None:
        if point.is_feasible and point.cost <= self.best.cost:
            self.best = point

    def offer_rotations(self, point: Point, options: Options) -> None:
        """The local minimum below a point of another cost on the same nodes."""
        self.offer(local_minimum(self.best.relaxation.at(point.rotations, point), options))

    def offer_proof(self, proof: Proof | None) -> None:
        if proof is not None and proof.bound > self.bound:
            self.proof = proof


@single_threaded()
def follow_staircase(incumbent: Incumbent, descent: Descent, options: Options) -> Check:
    """Keep the best of what it passes on its way. Returns its last check."""
    count = 0
    for check in islice(climb(descent, options), _MAX_CHECKS):
        count += 1
        incumbent.offer_proof(check.proof)
        incumbent.offer(check.point)
    incumbent.reason = "iteration_limit" if count == _MAX_CHECKS else _obstacle(check, options)
    return check


def searched_at_rank_d(start: Point, options: Options) -> Incumbent:
    """A local minimum, with whatever its certificate proves."""
    incumbent = Incumbent(start)
    follow_staircase(incumbent, Descent(start, options), options._replace(max_rank=start.relaxation.dimension))
    return incumbent


def round_and_refine(incumbent: Incumbent, last: Check, options: Options) -> None:
    """Make the best poses of a staircase that has left a gap."""
    passed = incumbent.best
    if not last.point.is_feasible:
        incumbent.offer(local_minimum(rounded(last.point), options))
    if incumbent.best is passed:  # the staircase may have left it at a coarse check
        incumbent.offer(local_minimum(passed, options))


def is_not_tight(incumbent: Incumbent, last: Check) -> bool:
    """The relaxation was solved, and the best poses cost clearly more."""
    best, relaxed = incumbent.best, last.point
    unresolved = max(relaxed.objective - incumbent.bound, best.rounding_error + relaxed.rounding_error)
    return last.solved and best.cost - relaxed.cost > unresolved


def settle_bound(incumbent: Incumbent, last: Check, options: Options) -> None:
    """Make the best bound of a staircase that has left a gap."""
    if is_not_tight(incumbent, last):
        incumbent.reason = None
        return
    slack = allowed_gap(last.point, options.tolerance)
    if incumbent.best.cost < last.point.cost + (-slack if last.point.is_feasible else slack):
        last = check_certificate(incumbent.best, options.tolerance, options)  # rank d resolves the finest gap
        incumbent.offer_proof(last.proof)
    if not last.solved:  # any η for which the Cholesky test passes proves something
        shift = shift_for(last.point, options.tolerance)
        matrix = CertificateMatrix(last.point, shift, options.limits)
        while matrix.proof is None and shift * matrix.size < last.point.objective and not options.limits.expired():
            shift *= 4
            matrix.factor(shift)
        incumbent.offer_proof(matrix.proof)


def _obstacle(last: Check, options: Options) -> Reason:
    """What is to blame if a staircase that ended with this check leaves a gap."""
    point = last.point
    if len(last.directions) or (options.max_rank == point.relaxation.dimension and not last.solved):
        return "rank_limit" if point.rank >= options.max_rank else "precision"
    return (
        "precision" if last.solved or plain_rounding(point) > options.tolerance * point.objective / 4 else "undecided"
    )
