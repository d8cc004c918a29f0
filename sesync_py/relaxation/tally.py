"""Count the steps and the seconds that a search spends at each rank."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace

from sesync_py.relaxation.certificate_matrix import Proof
from sesync_py.relaxation.finishing import Found
from sesync_py.relaxation.optimizer import Goal, Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import is_proper
from sesync_py.relaxation.rules import Check, Rules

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


class Tally:
    """Watches the search that is run by its `rules`. Work is booked to the highest rank so far."""

    def __init__(self, rules: Rules, start: Point) -> None:
        self._problem = start.problem
        self.found = Found(start) if is_proper(start) else None
        """The best poses and bound that it has seen for the start's own problem."""
        self._watched, self._left = rules, list[Level]()
        self._enter(0)

    @property
    def rules(self) -> Rules:
        return replace(self._watched, optimizer=self._optimize, verify=self._verify)

    @property
    def levels(self) -> list[Level]:
        seconds = self._watched.limits.seconds - self._began - self._verifying
        current = Level(self._rank, self._objective, self._steps, self._iterations, seconds, self._verifying)
        return [*self._left, current] if self._rank else []

    def _enter(self, rank: int) -> None:
        self._rank, self._began = rank, self._watched.limits.seconds
        self._objective, self._steps, self._iterations, self._verifying = 0.0, 0, 0, 0.0

    def _reach(self, rank: int) -> None:
        if rank > self._rank:
            self._left = self.levels
            self._enter(rank)

    def _keep(self, point: Point, proof: Proof | None = None) -> None:
        if point.problem is self._problem:
            if is_proper(point):
                self.found = self.found.with_poses(point) if self.found else Found(point)
            self.found = self.found and self.found.with_proof(proof)

    def _optimize(self, point: Point, goal: Goal) -> Iterator[Step]:
        self._reach(point.rank)
        for step in self._watched.optimizer(point, goal):
            self._steps += 1
            self._keep(step.point)
            yield step

    def _verify(self, point: Point, gap: float, with_directions: bool) -> Check:
        self._reach(point.rank)
        began = self._watched.limits.seconds
        check = self._watched.verify(point, gap, with_directions)
        self._keep(point, check.proof)
        self._verifying += self._watched.limits.seconds - began
        self._objective, self._iterations = point.objective, self._iterations + check.iterations
        _LOG.debug("rank %d, cost %.9g, gap %g: %d directions", point.rank, point.objective, gap, len(check.directions))
        return check


def merged_levels(levels: Iterable[Level]) -> tuple[Level, ...]:
    """One level for each rank, from those of several components."""
    totals: dict[int, Level] = {}
    for level in levels:
        if total := totals.get(level.rank):
            level = Level(level.rank, *(a + b for a, b in zip(astuple(total)[1:], astuple(level)[1:], strict=True)))
        totals[level.rank] = level
    return tuple(totals[rank] for rank in sorted(totals))
