"""The sets of measurements that the search starts from. Each is as connected as the whole graph."""

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.robust.consensus import Consensus
from sesync_py.robust.cycles import CLOSED
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.trajectory import pieces, spanning

_ROUGHLY_CLOSED = 0.7
# Each false closure in a start fills the factor.
_MAX_STRAYS = 500
_MAX_DISPUTERS = 8  # of one link, which is enough to outvote it


def by_odometry(test: OutlierTest) -> Mask:
    """Odometry and all that is trusted, with as few other links as it takes to connect the graph."""
    fitter, given = test.fitter, (~test.doubted | test.presumed) & ~test.windows
    if pieces(fitter, given).total == pieces(fitter, np.ones_like(given)).total:
        return given
    return spanning(fitter, given, _doubts(test))


def by_cycles(test: OutlierTest) -> Mask:
    """All that is trusted or lies on a short cycle that closes, joined by odometry."""
    given = (~test.doubted | (test.fitter.cycle_errors < CLOSED)) & ~test.windows
    return spanning(test.fitter, given, _doubts(test))


def by_everything(test: OutlierTest) -> Mask:
    """All measurements. Closures on no short cycle that roughly closes are left out, if they are many."""
    strays = test.closures & (test.fitter.cycle_errors > _ROUGHLY_CLOSED)
    return spanning(test.fitter, ~test.windows & ~(strays & (strays.sum() > _MAX_STRAYS)), test.fitter.cycle_errors)


def with_conflicting_edges(test: OutlierTest, state: Consensus) -> Mask:
    """The kept measurements, and rejected ones that have nothing against them but links that nothing checks."""
    gaps = _gaps(test, _unchecked(test, state), state)
    rows = np.flatnonzero(~state.kept & (gaps >= 0))
    rows = rows[np.lexsort((test.fitter.cycle_errors[rows], gaps[rows]))]
    first, end = (np.searchsorted(gaps[rows], gaps[rows], side) for side in ("left", "right"))
    start = state.statistics.fit.kept.copy()
    start[rows[(end - first > 1) & (np.arange(len(rows)) - first < _MAX_DISPUTERS)]] = True
    return start


def contested_bridges(test: OutlierTest, state: Consensus) -> Mask:
    """Kept closures that alone join two parts, and that a rejected one contradicts. Nothing says which is true."""
    bridges = _unchecked(test, state) & test.closures
    gaps = _gaps(test, bridges, state)
    return bridges & (gaps >= 0) & np.isin(gaps, gaps[~state.kept])


def _doubts(test: OutlierTest) -> Floats:
    """Links on cycles that close come first, then odometry, and then links whose ends have few others."""
    fitter, confirmed = test.fitter, test.fitter.cycle_errors < CLOSED
    ends, sound = np.array([fitter.sources, fitter.targets]), (fitter.freedom > 0) & (~test.closures | confirmed)
    others = np.bincount(ends.ravel(), np.tile(sound, 2))[ends] - sound
    return np.where(confirmed, fitter.cycle_errors, np.where(test.presumed, 1, 2 + np.minimum(others, 2).sum(axis=0)))


def _unchecked(test: OutlierTest, state: Consensus) -> Mask:
    return test.doubted & state.statistics.fit.kept & ~state.statistics.effect.checked


def _gaps(test: OutlierTest, cut: Mask, state: Consensus) -> Ints:
    """By measurement: a number for the two pieces that it joins once `cut` is taken out, or −1 if it lies in one."""
    total, labels = pieces(test.fitter, state.statistics.fit.kept & ~cut)
    first, second = labels[test.fitter.sources], labels[test.fitter.targets]
    return np.where(first == second, -1, np.minimum(first, second) * total + np.maximum(first, second))
