"""The sets of measurements that the search starts from. Each is as connected as the whole graph."""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.robust.constants import CLOSED, RUN_REACH, SAMPLE, SHORTLIST, USUAL, WIDE
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Selection
from sesync_py.robust.trajectory import pieces, spanning


def by_odometry(test: OutlierTest) -> Mask:
    """Odometry and all that is trusted, with as few other links as it takes to connect the graph."""
    fitter, given = test.fitter, (~test.doubted | test.presumed) & ~test.windows
    if pieces(fitter, given).total > pieces(fitter, np.ones_like(given)).total:
        given = spanning(fitter, given, _doubts(test))
    return _with_first_sightings(test, given)


def by_residuals(test: OutlierTest) -> Mask:
    """For a dense graph, where false edges outweigh each other: those that agree with an estimate from all."""
    angles = test.fitter.rough_angles(~test.windows)
    agrees = angles <= max(CLOSED, USUAL * np.quantile(angles[test.closures], 1 / 4))
    return spanning(test.fitter, (~test.doubted | agrees) & ~test.windows, angles)


def by_cycles(test: OutlierTest) -> Mask:
    """All that is trusted or lies on a short cycle that closes, joined by odometry."""
    given = (~test.doubted | test.confirmed) & ~test.windows
    return _with_first_sightings(test, spanning(test.fitter, given, _doubts(test)))


def by_everything(test: OutlierTest) -> Mask:
    """All measurements. Closures on no short cycle that roughly closes are left out, if they would fill the factor."""
    strays = test.closures & (test.fitter.cycle_errors > WIDE)
    return spanning(test.fitter, ~test.windows & ~(strays & (strays.sum() > SAMPLE)), test.fitter.cycle_errors)


def with_other_cuts(test: OutlierTest, selection: Selection) -> Iterator[Mask]:
    """A linear test cannot see where a cut in the odometry belongs, since the part beyond may lie far from its place.

    So of several cuts, each but the likeliest is closed in turn. And where more is rejected round a cut, all that is
    admitted, and each step there is cut in turn.
    """
    fitter, kept, rows = test.fitter, selection.kept, np.arange(len(selection.kept))
    rejected, steps = ~kept & ~test.windows, test.odometry & test.doubted
    cuts = np.flatnonzero(rejected & steps)
    if len(cuts) > SHORTLIST:
        return
    cuts = cuts[np.argsort(fitter.implausibility[cuts])]
    yield from (kept | (rows == cut) for cut in cuts[:-1])
    ends = np.array([fitter.structure.sources, fitter.structure.targets])
    for cut in cuts:
        around = rows == cut
        for _ in range(RUN_REACH):
            around = steps & np.isin(ends, ends[:, around]).any(axis=0)
        if (nearby := rejected & np.isin(ends, ends[:, around]).any(axis=0)).sum() > 1:
            for step in sorted(np.flatnonzero(around), key=lambda row: -fitter.implausibility[row]):
                yield spanning(fitter, (kept | nearby) & (rows != step), rows == step)


def with_shifted_fixes(test: OutlierTest, selection: Selection) -> Iterator[Selection]:
    """Beside a shifted run of fixes that was kept, the true ones look shifted. But the errors jump at its ends.

    So each segment between such change points is rejected in turn, and the two beside it are admitted, if it is no
    longer than those together.
    """
    order, errors = test.runs.order, selection.statistics.fit.point.errors
    rows = order[(test.doubted & test.fitter.contents.measurements.is_prior)[order]]
    before, precisions = test.runs.previous[rows], test.fitter.precisions + 1e-300
    variances = 1 / precisions[:, rows] + 1 / precisions[:, before]
    jumps = ((errors[:, rows] - errors[:, before]) ** 2 / variances).sum(axis=0) > test.thresholds[rows]
    segments = np.split(rows, np.flatnonzero(jumps | (before < 0))[1:])
    tried = 0
    for k, own in sorted(enumerate(segments), key=lambda each: -len(each[1])):
        beside = np.concatenate([rows[:0], *segments[max(k - 1, 0) : k], *segments[k + 1 : k + 2]])
        beside = beside[np.isin(test.runs.labels[beside], test.runs.labels[own])]
        if 1 < len(own) <= len(beside) and (selection.kept[own].any() or not selection.kept[beside].all()):
            kept, faults = selection.kept.copy(), selection.faults.copy()
            kept[beside], kept[own], faults[own] = True, False, faults.max() + 1
            yield selection._replace(kept=kept, faults=faults)
            if (tried := tried + 1) == SHORTLIST:
                return


def with_lost_ranges(test: OutlierTest, selection: Selection) -> Mask:
    """A beacon that has lost most of its ranges may lie at its mirror image. So they are all admitted again."""
    labels, lost = test.runs.labels, ~selection.kept & test.fitter.contents.measurements.is_range
    return selection.kept | (2 * np.bincount(labels, lost) > np.bincount(labels) + 1)[labels]


def across_bridges(test: OutlierTest, selection: Selection) -> Ints:
    """By measurement: a number for the two parts that it joins, if only an unchecked closure does so now. Else −1."""
    fitted, effect = selection.statistics.fit.kept, selection.statistics.effect
    unchecked = fitted & ~effect.checked & test.doubted & ~test.presumed
    total, labels = pieces(test.fitter, (fitted | selection.kept) & ~unchecked)
    first, second = np.sort(labels[np.array([test.fitter.sources, test.fitter.targets])], axis=0)
    return np.where(first == second, -1, first * total + second)


def contested_bridges(test: OutlierTest, selection: Selection) -> Mask:
    """Kept closures that alone join two parts, and that a rejected one contradicts. Nothing says which is true."""
    gaps, effect = across_bridges(test, selection), selection.statistics.effect
    bridges = test.closures & selection.statistics.fit.kept & ~effect.checked
    return bridges & (gaps >= 0) & np.isin(gaps, gaps[~selection.kept])


def _with_first_sightings(test: OutlierTest, kept: Mask) -> Mask:
    """Of each landmark from each part that edges hold together. One shared landmark would leave a part free to turn."""
    fitter = test.fitter
    sightings = fitter.contents.measurements.sees_landmark & (fitter.freedom > 0)
    if not sightings.any():
        return kept
    rows = np.append(np.flatnonzero(sightings & kept), np.flatnonzero(sightings & ~kept))
    parts = pieces(fitter, kept & ~sightings).labels[fitter.sources[rows]]
    firsts = np.unique(parts * fitter.structure.size + fitter.structure.targets[rows], return_index=True)[1]
    return kept | np.isin(np.arange(len(kept)), rows[firsts])


def _doubts(test: OutlierTest) -> Floats:
    """Links on cycles that close come first, then odometry, and then links whose ends have few others."""
    fitter, confirmed = test.fitter, test.fitter.cycle_errors < CLOSED
    ends, sound = np.array([fitter.sources, fitter.targets]), (fitter.freedom > 0) & (~test.closures | confirmed)
    others = np.bincount(ends.ravel(), np.tile(sound, 2))[ends] - sound
    return np.where(confirmed, fitter.cycle_errors, np.where(test.presumed, 1, 2 + np.minimum(others, 2).sum(axis=0)))
