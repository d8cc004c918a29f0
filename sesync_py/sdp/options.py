"""What a search is given: its options, a local optimiser, and a log for its work."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sesync_py.limits import Limits
from sesync_py.linalg.cholesky import Engine
from sesync_py.sdp.relaxation import Point
from sesync_py.verification.protocol import Verifier


class Step(NamedTuple):
    point: Point
    remaining: float
    """An estimate, usually a generous one, of how far the cost is above its local minimum. It may be infinite."""


class Goal:
    """Lets an optimiser plan its work. The caller may change it between steps."""

    def __init__(self, decrease: float, limits: Limits) -> None:
        self.decrease, self.limits = decrease, limits
        """The caller is content once `remaining` is below `decrease`."""


Optimizer = Callable[[Point, Goal], Iterator[Step]]
"""Yields points of falling cost for as long as it is asked, and ends when it can do no better."""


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


class WorkLog:
    """Counts steps and seconds. Within one component, work is booked to the highest rank so far."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._totals: dict[int, list[float]] = {}
        """By rank: the objective, steps, the verifier's iterations, all seconds, and the verifier's."""
        self._rank, self._objective, self._began = 0, 0.0, 0.0

    @property
    def levels(self) -> tuple[Level, ...]:
        return tuple(
            Level(rank, objective, int(steps), int(iterations), seconds - verifying, verifying)
            for rank, (objective, steps, iterations, seconds, verifying) in sorted(self._totals.items())
        )

    def reach(self, point: Point) -> None:
        if point.rank > self._rank:
            self.end_component()
            self._rank, self._began = point.rank, self.limits.seconds
            self._totals.setdefault(point.rank, [0.0] * 5)
        if point.rank == self._rank:
            self._objective = point.objective

    def count_step(self) -> None:
        self._totals[self._rank][1] += 1

    def count_check(self, iterations: int, seconds: float) -> None:
        self._totals[self._rank][2] += iterations
        self._totals[self._rank][4] += seconds

    def end_component(self) -> None:
        if self._rank:
            self._totals[self._rank][0] += self._objective
            self._totals[self._rank][3] += self.limits.seconds - self._began
        self._rank = 0


class Options(NamedTuple):
    tolerance: float
    """The largest relative gap that counts as closed."""
    max_rank: int
    optimizer: Optimizer
    verifier: Verifier
    engine: Engine
    limits: Limits
    log: WorkLog
