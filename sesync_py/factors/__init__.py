"""The kinds of measurement, one file for each. `factor.py` says what such a file has to give."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.factors.direction import Direction
from sesync_py.factors.edge import Edge
from sesync_py.factors.factor import Factor
from sesync_py.factors.observation import Observation
from sesync_py.factors.pose_prior import PosePrior
from sesync_py.factors.position_prior import PositionPrior
from sesync_py.factors.range import Range


class Kind(IntEnum):
    """What a row of the table of measurements holds, as an index into `FACTORS`."""

    EDGE = 0
    POSE_PRIOR = 1
    POSITION_PRIOR = 2
    OBSERVATION = 3
    DIRECTION = 4
    RANGE = 5


FACTORS: tuple[Factor, ...] = Edge(), PosePrior(), PositionPrior(), Observation(), Direction(), Range()


def by_kind(question: Callable[[Factor], bool]) -> Mask:
    """The answer for each kind, to be indexed by a column of kinds."""
    return np.array([question(factor) for factor in FACTORS])
