"""Faults come in runs: a front end confuses two corridors for a while, or a street shifts every GPS fix.

The members of such a run vouch for each other, so that each passes its own test. A segment of a run is therefore tested
as a whole: by how much χ² would fall if its members were allowed one rigid offset that they all share. That is Rao's
score test for the offset.
"""

from typing import NamedTuple

import numpy as np

from sesync_py._core.refits import moments_of_differences, running_sums
from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import identity, stacked_last
from sesync_py.linalg.components import connected_components
from sesync_py.robust.constants import LEAST_VARIANCE, RUN_REACH, SHORTLIST
from sesync_py.robust.fitting import Fit, Fitter
from sesync_py.robust.influence import Refits, as_covariances, whitened


class Runs(NamedTuple):
    """By measurement."""

    labels: Ints
    previous: Ints
    """The member before it, or −1."""
    order: Ints
    """Of all rows: run by run, and each run along the trajectory."""

    @classmethod
    def of(cls, fitter: Fitter, among: Mask) -> "Runs":
        """Closures whose ends are both close in id order, the sightings of one landmark, and the priors of one kind."""
        table, (low, high) = fitter.contents.measurements, fitter.ends_along_trajectory
        joins_poses = np.maximum(fitter.structure.sources, fitter.structure.targets) < len(fitter.contents.pose_ids)
        size = high.max(initial=0) + RUN_REACH + 1
        closures = np.flatnonzero(among & joins_poses)
        closures = closures[np.argsort((high * size + low)[closures], kind="stable")]
        keys, pairs = (high * size + low)[closures], []
        for back in range(RUN_REACH + 1):
            others = closures[np.searchsorted(keys, keys - back * size - RUN_REACH)]
            is_near = np.maximum(high[closures] - high[others], np.abs(low[closures] - low[others])) <= RUN_REACH
            pairs.append([closures[is_near], others[is_near]])
        rows = np.flatnonzero(among & ~joins_poses)
        _, first, places = np.unique(
            (table.kinds * np.int64(size) + high)[rows], return_index=True, return_inverse=True
        )
        one, other = np.hstack([*pairs, [rows, rows[first[places]]]])
        labels = connected_components(one, other, len(among)).labels
        order, previous = np.lexsort((low, high, labels)), np.full(len(among), -1)
        previous[order[1:]] = np.where(labels[order[1:]] == labels[order[:-1]], order[:-1], -1)
        # That order interleaves two runs that lie side by side. So prefer the closure one step back at both ends.
        for direction in (1, -1):
            before = _places_of(keys - size + direction, keys)
            previous[closures[before >= 0]] = closures[before[before >= 0]]
        return cls(labels, previous, order)

    def count_in(self, rows: Mask) -> int:
        """How many runs have a member among these."""
        return len(np.unique(self.labels[rows]))

    def between(self, rows: Mask) -> Mask:
        """The members that have one of these just before them, and one just after."""
        has_previous, is_followed = self.previous >= 0, np.zeros_like(rows)
        is_followed[self.previous[rows & has_previous]] = True
        return is_followed & has_previous & rows[self.previous]

    def sizes_in(self, rows: Mask) -> Ints:
        """By measurement: how many members of its run are among these."""
        return np.bincount(self.labels[rows], minlength=len(rows))[self.labels]


def _places_of(wanted: Ints, keys: Ints) -> Ints:
    """Where the lower key that each of the sorted `keys` wants stands among them, or −1.

    Two runs may join the very same poses. So the second of equal keys gets the second that it wants, if there is one.
    """
    firsts = np.searchsorted(keys, wanted)
    matching = firsts + np.arange(len(keys)) - np.searchsorted(keys, keys)
    places = np.where(keys[matching] == wanted, matching, firsts)
    return np.where(keys[places] == wanted, places, -1)


class ScoreTests(NamedTuple):
    """By segment, on the last axis."""

    scores: Floats
    """(k, m): the gradient of χ² / 2 by its offset. It is Gaussian if its members are true."""
    covariances: Floats
    """Of the scores. It is also the information on the offset that is left once the map may follow."""
    information: Floats
    """On the offset, with the map held."""

    def standardized(self, others: Floats | None = None) -> Floats:
        """The scores, or `others` (k, n, m), in standard deviations."""
        return whitened(self.covariances, self.scores if others is None else others)[0]

    def changes(self) -> Floats:
        """How much χ² would fall if the members of each could shift together."""
        return (self.standardized() ** 2).sum(axis=0)

    def variance_inflation(self) -> Floats:
        """Freeing a segment's offset multiplies no variance in the map by more than this."""
        return self.standardized(self.standardized(self.information).swapaxes(0, 1)).trace()

    def take(self, chosen: Ints) -> "ScoreTests":
        return ScoreTests._make(each[..., chosen] for each in self)


class Segments:
    """Segments of the `rows` of a fit, which are listed run by run. Each is a pair of places, as in a slice."""

    def __init__(self, fitter: Fitter, fit: Fit, rows: Ints, labels: Ints, refits: Refits) -> None:
        self.rows, self._fitter, self._fit = rows, fitter, fit
        self._offsets = np.ascontiguousarray(fitter.offset_jacobians(fit, rows))
        self._scores = running_sums(self._offsets, refits.misfits(rows))
        self._information = _summed(self._offsets, self._offsets)
        ends = np.flatnonzero(np.diff(labels[rows], prepend=-1, append=-1))
        self.runs = np.array([ends[:-1], ends[1:]])[:, np.diff(ends) > 1]
        """Those that are whole runs, of more than one member."""

    def tested(self, segments: Ints) -> ScoreTests:
        (first, end), (scores, products) = segments, moments_of_differences(self._scores, *segments)
        information = stacked_last(self._information[end] - self._information[first])
        # This is a little of what the members know, so it has the right units. Where nothing checks them, it is all.
        least = LEAST_VARIANCE * information + 1e-100 * identity(len(information))
        return ScoreTests(scores, as_covariances(products) + least, information)

    def scores_of(self, segments: Ints, moves: Floats) -> Floats:
        """(k, n, m): what each of n `moves` of the map, as from `Fit.solve`, adds to their scores."""
        firsts, ends = (np.bincount(places, minlength=len(self.rows) + 1) for places in segments)
        members = np.flatnonzero(np.cumsum(firsts - ends))
        errors = self._fitter.jacobian(self._fit, self.rows[members]) @ moves
        sums = _summed(self._offsets[members], errors.reshape(len(members), -1, moves.shape[1]))
        first, end = np.searchsorted(members, segments)
        return stacked_last(sums[end] - sums[first])

    def suspects(self) -> Ints:
        """Whole runs, and their segments between the places where the score of all members so far is greatest."""
        if not self.runs.size:
            return self.runs
        places = np.arange(len(self.rows))
        firsts, ends = self.runs[:, np.searchsorted(self.runs[0], places, "right") - 1]
        firsts, places, ends = np.array([firsts, places, ends])[:, (firsts < places) & (places < ends)]
        scores = np.zeros(len(self.rows) + 1)
        scores[places] = self.tested(np.array([firsts, places])).changes()
        peaks = np.flatnonzero(scores[places] >= np.maximum(scores[places - 1], scores[places + 1]))
        peaks = peaks[np.argsort(-scores[places[peaks]])[:SHORTLIST]]
        firsts, places, ends = firsts[peaks], places[peaks], ends[peaks]
        one, other = np.nonzero((firsts[:, None] == firsts) & (places[:, None] < places))
        segments = np.hstack([self.runs, [firsts, places], [places, ends], [places[one], places[other]]])
        return segments[:, segments[1] - segments[0] > 1]


def _summed(offsets: Floats, errors: Floats) -> Floats:
    sums = np.zeros((len(errors) + 1, *errors.shape[1:]))
    np.cumsum(offsets.swapaxes(1, 2) @ errors, axis=0, out=sums[1:])
    return sums
