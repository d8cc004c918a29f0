"""What the staircase asks of a local optimiser."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sesync_py.relaxation.limits import Limits
from sesync_py.relaxation.quadratic import Point


class Step(NamedTuple):
    point: Point
    remaining: float
    """An estimate, usually a generous one, of how far the cost is above its local minimum. It may be infinite."""


Optimizer = Callable[[Point, float, Limits], Iterator[Step]]
"""Yields points of falling cost, and ends when it can do no better. The caller stops it once `remaining` is below the
goal, which is passed in so that the optimiser can plan its work."""
