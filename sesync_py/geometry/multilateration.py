"""Where ranges from known places put a point.

Differences of squared ranges are linear in the point. They say little across a route that is nearly straight, or nearly
flat in 3D, so the two mirror images on either side are tried as well. Damped Newton steps then refine each.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask

_STEPS = 60


class Ranges(NamedTuple):
    owners: Ints
    """The point that each is to, numbered from 0 with no gaps. They are in ascending order."""
    places: Floats
    """(m, d): where it was taken from."""
    distances: Floats
    weights: Floats

    def take(self, rows: Ints | Mask) -> "Ranges":
        return Ranges._make(column[rows] for column in self)

    def summed(self, values: Floats) -> Floats:
        """Weighted sums by point, of values (m, ...)."""
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        return np.add.reduceat((values.T * self.weights).T, starts)

    def errors(self, points: Floats) -> Floats:
        return np.linalg.norm(points[self.owners] - self.places, axis=1) - self.distances

    def costs(self, points: Floats) -> Floats:
        return self.summed(self.errors(points) ** 2)


def local_minima(ranges: Ranges) -> tuple[Floats, Floats]:
    """Three places for each point, (3, n, d), which need not differ, and their costs (3, n)."""
    totals = ranges.summed(np.ones(len(ranges.owners)))
    centres = ranges.summed(ranges.places) / totals[:, None]
    ranges = ranges._replace(places=ranges.places - centres[ranges.owners])
    excess = (ranges.places**2).sum(axis=1) - ranges.distances**2
    spreads, axes = np.linalg.eigh(ranges.summed(ranges.places[:, :, None] * ranges.places[:, None]))
    moments = np.einsum("nab,na->nb", axes, ranges.summed(ranges.places * excess[:, None])) / 2
    linear = np.divide(moments, spreads, np.zeros_like(moments), where=spreads > 1e-12 * spreads[:, -1:])
    across = np.sqrt(np.maximum(-ranges.summed(excess) / totals - (linear[:, 1:] ** 2).sum(axis=1), 0))
    starts = (np.column_stack([first, linear[:, 1:]]) for first in (across, -across, linear[:, 0]))
    points = np.array([refined(ranges, np.einsum("nab,nb->na", axes, start)) for start in starts])
    return points + centres, np.array([ranges.costs(each) for each in points])


def least_median_place(ranges: Ranges, tries: int) -> Floats:
    """For one point, of whose ranges nearly half may be false: the best by least median of squares (Rousseeuw, 1984),
    among the places that a few of them give."""
    random, (count, d) = np.random.default_rng(0), ranges.places.shape
    subsets = ranges.take(random.integers(count, size=tries * (d + 1)))
    points = local_minima(subsets._replace(owners=np.repeat(np.arange(tries), d + 1)))[0].reshape(-1, d)
    judges = ranges.take(np.arange(0, count, count // tries + 1))
    errors = np.linalg.norm(points[:, None] - judges.places, axis=2) - judges.distances
    return points[np.argmin(np.median(judges.weights * errors**2, axis=1))]


def refined(ranges: Ranges, points: Floats) -> Floats:
    """Round a straight route, the cost has a circular valley. A second-order correction bends each step along it."""
    costs, totals = ranges.costs(points), ranges.summed(np.ones(len(ranges.owners)))
    damping, identity = np.full(len(points), 1e-9), np.eye(points.shape[1])
    for _ in range(_STEPS):
        offsets = points[ranges.owners] - ranges.places
        lengths = np.maximum(np.linalg.norm(offsets, axis=1), 1e-100)
        units, stretch = offsets / lengths[:, None], (1 - ranges.distances / lengths)[:, None]
        along = units[:, :, None] * units[:, None]
        hessians = ranges.summed(along + stretch[:, :, None] * (identity - along))
        is_convex = np.linalg.eigvalsh(hessians)[:, :1, None] > 0
        safe = ranges.summed(along + np.maximum(stretch, 0)[:, :, None] * (identity - along))
        hessians = np.where(is_convex, hessians, safe) + (damping * totals)[:, None, None] * identity
        gradients = ranges.summed(stretch * offsets)
        steps = np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]
        if ((steps * gradients).sum(axis=1) <= 1e-12 * costs).all():
            break
        expected = lengths - ranges.distances - (units * steps[ranges.owners]).sum(axis=1)
        unexpected = ranges.summed(units * (ranges.errors(points - steps) - expected)[:, None])
        steps += np.linalg.solve(hessians, unexpected[:, :, None])[:, :, 0]
        is_better = (trials := ranges.costs(points - steps)) < costs
        points, costs = np.where(is_better[:, None], points - steps, points), np.minimum(trials, costs)
        damping = np.where(is_better, np.maximum(damping / 10, 1e-12), 100 * damping)
    return points
