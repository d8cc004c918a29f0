"""The record of one climb: the best poses, the best proof, and the work at each rank."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from sesync_py.relaxation.certificate import CertificateMatrix, Proof, allowed_gap
from sesync_py.relaxation.limits import Limits, Reason
from sesync_py.relaxation.quadratic import Point
from sesync_py.verification.protocol import Evidence

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Level:
    """The work at one rank, summed over the components that reached it."""

    rank: int
    objective: float
    """The relaxation's cost on leaving this rank."""
    iterations: int
    """Steps of the local optimiser."""
    verifier_iterations: int
    optimize_seconds: float
    verify_seconds: float


@dataclass
class Ascent:
    limits: Limits
    best: Point
    """On SO(d)."""
    polished: bool = False
    """`best` is a local minimum."""
    proof: Proof | None = None
    evidence: Evidence = "cholesky"
    solved: bool = False
    """The relaxation is solved to the tolerance."""
    reason: Reason | None = None
    """Why the climb fell short."""
    resolution: float = 1.0
    """The finest relative gap that a point above rank d has been tested at."""
    retries: int = 0
    """How often the optimiser was sent back to a point whose directions led nowhere."""
    levels: list[Level] = field(default_factory=list)

    # The tally of the current level.
    objective: float = 0.0
    iterations: int = 0
    verifier_iterations: int = 0
    verify_seconds: float = 0.0

    @property
    def bound(self) -> float:
        return 0.0 if self.proof is None else self.proof.bound

    def is_closed(self, tolerance: float) -> bool:
        return self.best.cost - self.bound <= allowed_gap(self.best, tolerance)

    def offer(self, point: Point, *, polished: bool) -> None:
        if point.cost <= self.best.cost + point.noise:
            self.best, self.polished = point, polished

    @contextmanager
    def verifying(self, matrix: CertificateMatrix) -> Iterator[None]:
        """Time the work on this matrix, and keep what it proves."""
        began = self.limits.seconds
        yield
        self.verify_seconds += self.limits.seconds - began
        if matrix.proof is not None and matrix.proof.bound > self.bound:
            self.proof = matrix.proof

    @contextmanager
    def level(self, rank: int) -> Iterator[None]:
        """Book the work in this block to `rank`, or to the highest rank so far."""
        if not self.levels or rank > self.levels[-1].rank:
            self.levels.append(Level(rank, 0.0, 0, 0, 0.0, 0.0))
            self.iterations, self.verifier_iterations, self.verify_seconds = 0, 0, 0.0
        earlier, began = self.levels[-1], self.limits.seconds
        yield
        seconds = earlier.optimize_seconds + earlier.verify_seconds + self.limits.seconds - began
        work = self.iterations, self.verifier_iterations, seconds - self.verify_seconds, self.verify_seconds
        self.levels[-1] = Level(earlier.rank, self.objective, *work)
        _LOG.debug("%s, lower bound %.9g", self.levels[-1], self.bound)


def merged_levels(levels: Iterable[Level]) -> tuple[Level, ...]:
    """One level for each rank, from those of several components."""
    totals: dict[int, Level] = {}
    for level in levels:
        if total := totals.get(level.rank):
            level = Level(
                level.rank,
                total.objective + level.objective,
                total.iterations + level.iterations,
                total.verifier_iterations + level.verifier_iterations,
                total.optimize_seconds + level.optimize_seconds,
                total.verify_seconds + level.verify_seconds,
            )
        totals[level.rank] = level
    return tuple(totals[rank] for rank in sorted(totals))
