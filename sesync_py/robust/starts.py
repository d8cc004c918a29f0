"""The sets of measurements that the search starts from. Each is as connected as the whole graph."""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.robust.constants import CLOSED, SAMPLE, SHORTLIST, USUAL, WIDE
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Selection
from sesync_py.robust.trajectory import pieces, spanning


def by_odometry(test: OutlierTest) -> Mask:
    """Odometry and all that is trusted, with as few other links as it takes to connect the graph."""
    fitter, given = test.fitter, (~test.doubted | test.presumed) & ~test.windows
    if pieces(fitter, given).total == pieces(fitter, np.ones_like(given)).total:
        return given
    return spanning(fitter, given, _doubts(test))


def by_residuals(test: OutlierTest) -> Mask:
    """For a dense graph, where false edges outweigh each other: those that agree with an estimate from all."""
    angles = test.fitter.rough_angles(~test.windows)
    agrees = angles <= max(CLOSED, USUAL * np.quantile(angles[test.closures], 1 / 4))
    return spanning(test.fitter, (~test.doubted | agrees) & ~test.windows, angles)


def by_cycles(test: OutlierTest) -> Mask:
    """All that is trusted or lies on a short cycle that closes, joined by odometry."""
    given = (~test.doubted | test.confirmed) & ~test.windows
    return spanning(test.fitter, given, _doubts(test))


def by_everything(test: OutlierTest) -> Mask:
    """All measurements. Closures on no short cycle that roughly closes are left out, if they would fill the factor."""
    strays = test.closures & (test.fitter.cycle_errors > WIDE)
    return spanning(test.fitter, ~test.windows & ~(strays & (strays.sum() > SAMPLE)), test.fitter.cycle_errors)


def stranded(test: OutlierTest, selection: Selection) -> Iterator[Mask]:
    """Rejected measurements that a linear test may wrong, since without them a part can lie far from its place.

    They are all but one of several cuts in the odometry, and the ranges to a beacon that has lost most of them.
    """
    rejected, labels, rows = ~selection.kept & ~test.windows, test.runs.labels, np.arange(len(selection.kept))
    cuts = np.flatnonzero(rejected & test.odometry)
    if 1 < len(cuts) <= SHORTLIST:
        yield from (rows == cut for cut in cuts[np.argsort(test.fitter.implausibility[cuts])[:-1]])
    ranges = test.fitter.contents.measurements.is_range
    lost = np.flatnonzero(2 * np.bincount(labels, rejected & ranges) > np.bincount(labels) + 1)
    if len(lost):
        yield np.isin(labels, lost)


def across_bridges(test: OutlierTest, selection: Selection) -> Ints:
    """By measurement: a number for the two parts that it joins, if only an unchecked closure does so now. Else −1."""
    fitted, effect = selection.statistics.fit.kept, selection.statistics.effect
    total, labels = pieces(test.fitter, fitted & (effect.checked | ~test.doubted | test.presumed))
    first, second = np.sort(labels[np.array([test.fitter.sources, test.fitter.targets])], axis=0)
    return np.where(first == second, -1, first * total + second)


def contested_bridges(test: OutlierTest, selection: Selection) -> Mask:
    """Kept closures that alone join two parts, and that a rejected one contradicts. Nothing says which is true."""
    gaps, effect = across_bridges(test, selection), selection.statistics.effect
    bridges = test.closures & selection.statistics.fit.kept & ~effect.checked
    return bridges & (gaps >= 0) & np.isin(gaps, gaps[~selection.kept])


def _doubts(test: OutlierTest) -> Floats:
    """Links on cycles that close come first, then odometry, and then links whose ends have few others."""
    fitter, confirmed = test.fitter, test.fitter.cycle_errors < CLOSED
    ends, sound = np.array([fitter.sources, fitter.targets]), (fitter.freedom > 0) & (~test.closures | confirmed)
    others = np.bincount(ends.ravel(), np.tile(sound, 2))[ends] - sound
    return np.where(confirmed, fitter.cycle_errors, np.where(test.presumed, 1, 2 + np.minimum(others, 2).sum(axis=0)))
