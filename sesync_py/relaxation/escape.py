"""Leave a saddle along directions of negative curvature, one rank up for each (the paper's Theorem 1)."""

import math

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.relaxation import stiefel
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import principal_axes

_MAX_ADDED = 3
_UNUSED = 1e-9  # of the largest squared singular value


def escape(point: Point, directions: Floats, max_rank: int) -> Point | None:
    """A point of lower cost, or None. `directions` are unit rows; those beyond `max_rank` are left out."""
    problem = point.problem
    blocks, energies = principal_axes(point)
    used = max(problem.dimension, int((energies > _UNUSED * energies[0]).sum()))
    added = directions[: min(_MAX_ADDED, max_rank - used)].reshape(-1, problem.dimension, problem.size)
    if not len(added):
        return None
    padding = np.zeros((max(0, point.rank - used - len(added)), *blocks.shape[1:]))
    length = min(math.sqrt(problem.size), 4 / float(np.abs(added).max()))
    best = point
    for _ in range(30):
        trial = problem.at(stiefel.nearest_point(np.concatenate([blocks[:used], length * added, padding])))
        if trial.cost < best.cost:
            best = trial
        elif best is not point:
            break
        length /= 2
    return None if best is point else best


def lies_in_span(point: Point, direction: Floats) -> bool:
    """Most of this unit vector lies in the span of the point's columns."""
    rows = point.rotations.reshape(point.rank, -1)
    overlaps = rows @ direction
    return bool(overlaps @ np.linalg.lstsq(rows @ rows.T, overlaps, rcond=_UNUSED)[0] > 0.5)
