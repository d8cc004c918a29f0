"""When a search has to end early, and how it reports on the way."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Stage = Literal["initialize", "optimize", "verify", "reject", "refine"]
Reason = Literal["time_limit", "interrupted", "rank_limit", "iteration_limit", "precision", "undecided"]

_REPORT_INTERVAL = 0.1
_UNINTERRUPTED = 0.25  # seconds. A shorter factorisation is finished, so that a small graph always gets a start


@dataclass(frozen=True)
class Progress:
    """What a solve is doing. With several components, `rank` and `objective` are those of the current one."""

    stage: Stage
    rank: int
    objective: float | None
    """The cost of the current point of the relaxation, once there is one."""
    seconds: float


class ExpiredError(Exception):
    """A limit ended a long factorisation. Whoever holds the best result so far catches this."""


def poll_for(expired: Callable[[], bool]) -> Callable[[], None]:
    """What a factorisation that starts now should call from time to time."""
    began = time.perf_counter()

    def poll() -> None:
        if expired() and time.perf_counter() > began + _UNINTERRUPTED:
            raise ExpiredError

    return poll


class Limits:
    """The clock and the caller's callback, which cancels by returning True."""

    def __init__(self, max_seconds: float | None = None, progress: Callable[[Progress], object] | None = None) -> None:
        self.reason: Reason | None = None
        self._start = self._reported = time.perf_counter()
        self._max_seconds = math.inf if max_seconds is None else max_seconds
        self._callback = progress
        self._state: tuple[Stage, int, float | None] = ("initialize", 0, None)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def report(self, stage: Stage, rank: int, objective: float | None) -> bool:
        """Tell the caller where the search stands. True if it has to end."""
        self._state, self._reported = (stage, rank, objective), -math.inf
        return self.expired()

    def expired(self) -> bool:
        now = time.perf_counter()
        if self.reason is None and self._callback is not None and now - self._reported > _REPORT_INTERVAL:
            self._reported = now
            if self._callback(Progress(*self._state, now - self._start)):
                self.reason = "interrupted"
        if self.reason is None and now - self._start >= self._max_seconds:
            self.reason = "time_limit"
        return self.reason is not None
