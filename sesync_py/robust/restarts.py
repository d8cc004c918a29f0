"""Moves that propose other sets of measurements, where a linear test is known to judge badly.

Each proposes nothing new unless the selection shows the sign of its fault, so a sound selection costs no further fit.
"""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.geometry.multilateration import Ranges, least_median_place
from sesync_py.robust.constants import FEW, GROSS, LONG_RUN, NEARLY_ALL, RUN_REACH, SAMPLE, SHORTLIST
from sesync_py.robust.cuts import unconfirmed_runs
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Proposal, Selection
from sesync_py.robust.starts import by_cycles, by_everything, by_odometry, by_residuals
from sesync_py.robust.trajectory import spanning


def with_shorter_segments(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """A segment that was dropped whole may have been too long, if some of its members pass their own test."""
    fit, excess = selection.statistics.fit, selection.statistics.excess
    if (passing := (selection.faults > 0) & ~fit.kept & (excess <= 1)).any():
        yield Proposal(selection.kept | passing, near=fit)


def with_long_runs(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """Unusual drift makes most closures of a run fail slightly. Each is charged for it, though it is paid only once."""
    statistics, rejected, sizes_in = selection.statistics, test.closures & ~selection.kept, test.runs.sizes_in
    slight = rejected & (selection.faults == 0) & (statistics.excess <= statistics.usual)
    if (long := slight & (sizes_in(slight) > np.maximum(LONG_RUN, sizes_in(rejected) / 2))).any():
        yield Proposal(selection.kept | long, selection.faults, near=statistics.fit)


def with_shifted_fixes(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """Beside a shifted run of fixes that was kept, the true ones look shifted. But the errors jump at its ends.

    So each segment between two jumps is rejected in turn, and its neighbours are admitted, unless it outnumbers them.
    """
    segments, proposals = _between_jumps(test, selection), 0
    for k in np.argsort([-len(segment) for segment in segments], kind="stable"):
        own, around = segments[k], np.concatenate(segments[max(k - 1, 0) : k + 2])
        neighbours = np.setdiff1d(around[test.runs.labels[around] == test.runs.labels[own[0]]], own)
        if len(own) < 2 or proposals == SHORTLIST:
            return
        if len(own) <= len(neighbours) and (selection.kept[own].any() or not selection.kept[neighbours].all()):
            kept, faults = selection.kept.copy(), selection.faults.copy()
            kept[neighbours], kept[own] = True, False
            faults[own] = faults.max() + 1
            proposals += 1
            yield Proposal(kept, faults)


def _between_jumps(test: OutlierTest, selection: Selection) -> list[Ints]:
    """The untrusted priors, run by run, cut at each change point: where two successive errors differ beyond noise."""
    order, errors = test.runs.order, selection.statistics.fit.point.errors
    rows = order[(test.doubted & test.fitter.contents.measurements.is_prior)[order]]
    if not len(rows):
        return []
    before, variances = test.runs.previous[rows], 1 / (test.fitter.precisions + 1e-300)
    jumps = ((errors[:, rows] - errors[:, before]) ** 2 / (variances[:, rows] + variances[:, before])).sum(axis=0)
    return np.split(rows, np.flatnonzero((before < 0) | (jumps > test.thresholds[rows]))[1:])


def from_cycles(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """If the start held several false measurements, no one swap may undo the harm. Edges that close cycles are then
    rejected."""
    rejected = test.confirmed & ~selection.kept & ~test.windows
    shows_sign = rejected.sum() > FEW * test.confirmed.sum() and (by_odometry(test) & test.doubted).sum() > 1
    if shows_sign and not _has_many_false_runs(test, selection):
        yield Proposal(by_cycles(test))


def from_other_start(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """An average of all edges fails if most are false. A spanning tree fails if it is no truer than the closures."""
    rejected, closures = (test.closures & ~selection.kept).sum(), test.closures.sum()
    if test.is_dense:
        if rejected > closures / 2:
            yield Proposal(by_odometry(test))
        return
    is_tree_doubtful = not test.is_ordered or (
        (test.odometry & ~selection.kept).sum() > 1 and not _has_many_false_runs(test, selection)
    )
    if is_tree_doubtful and rejected > FEW * closures and closures > len(test.fitter.contents.pose_ids):
        yield Proposal(by_residuals(test, test.fitter.initializer.averaged_rotations(~test.windows)))


def _has_many_false_runs(test: OutlierTest, selection: Selection) -> bool:
    """They close short cycles, and sway an average. A start that holds them all is futile, and fills the factor."""
    return test.runs.count_in(unconfirmed_runs(test, selection, test.confirmed)) > SHORTLIST


def with_other_cuts(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """A linear test cannot see where a cut in the odometry belongs, since the part beyond may lie far from its place.

    So of several cuts, each but the likeliest is closed in turn. And where more is rejected round a cut, all that is
    admitted, and each step there is cut in turn. A step that claims a jump is not exchanged for an ordinary one.
    """
    fitter, kept, rows = test.fitter, selection.kept, np.arange(len(selection.kept))
    rejected, steps = ~kept & ~test.windows, test.odometry & test.doubted
    cuts = np.flatnonzero(rejected & steps)
    if test.is_dense or len(cuts) > SHORTLIST:  # in a dense graph, closures hold every pose without the odometry
        return
    cuts = cuts[np.argsort(fitter.implausibility[cuts])]
    yield from (Proposal(kept | (rows == cut)) for cut in cuts[:-1] if test.ordinary_steps[cut])
    ends = np.array([fitter.structure.sources, fitter.structure.targets])
    for cut in cuts:
        around = rows == cut
        for _ in range(RUN_REACH):
            around = steps & np.isin(ends, ends[:, around]).any(axis=0)
        nearby = rejected & np.isin(ends, ends[:, around]).any(axis=0)
        if not test.ordinary_steps[cut]:
            around &= ~test.ordinary_steps
        if nearby.sum() > 1:
            for step in sorted(np.flatnonzero(around), key=lambda row: -fitter.implausibility[row]):
                yield Proposal(spanning(fitter, (kept | nearby) & (rows != step), rows == step))


def with_relocated_beacons(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """False ranges can pull a beacon to a mirror image, from where true ones look false. So each beacon that has lost
    several is located afresh from the poses, and gets the ranges that agree with that place."""
    fitter, structure, kept = test.fitter, test.fitter.structure, selection.kept.copy()
    table, places = fitter.contents.measurements, selection.statistics.fit.point.frames.translations.T
    others, beacons = np.sort([structure.sources, structure.targets], axis=0)
    is_ranged = table.is_range & test.doubted & (beacons >= len(structure.pose_ids))
    for beacon in np.flatnonzero(np.bincount(beacons, is_ranged & ~kept) > 1):
        rows = np.flatnonzero(is_ranged & (beacons == beacon))
        ranges = Ranges(
            np.zeros_like(rows), places[others[rows]], table.translations[rows, 0], fitter.precisions[0, rows]
        )
        terms = ranges.weights * ranges.errors(least_median_place(ranges, SAMPLE)[None]) ** 2
        agrees = terms <= np.maximum(test.thresholds[rows], GROSS * np.median(terms))
        if (agrees & ~kept[rows]).sum() > 1:
            kept[rows] = agrees
    yield Proposal(kept)


def from_everything(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """Noise that is far larger than stated turns nearly every closure away before it can show itself."""
    if not test.given_scale and rejects_nearly_all(test, selection):
        yield Proposal(by_everything(test))


def rejects_nearly_all(test: OutlierTest, selection: Selection) -> bool:
    return bool((test.closures & ~selection.kept).sum() > NEARLY_ALL * test.closures.sum())
