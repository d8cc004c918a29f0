"""The sets of measurements that the search starts from. Each is as connected as the whole graph."""

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.problem.structure import State
from sesync_py.robust.constants import CLOSED, FEW, GROSS, MAX_TRIALS, RUN_REACH, SAMPLE, USUAL, WIDE
from sesync_py.robust.fitting import Estimate
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Proposal
from sesync_py.robust.trajectory import pieces, spanning


def first_start(test: OutlierTest) -> Proposal:
    return _by_plain_errors(test) if test.is_dense else Proposal(by_odometry(test))


def by_odometry(test: OutlierTest) -> Mask:
    """Odometry and all that is trusted, with as few other links as it takes to connect the graph."""
    fitter, given = test.fitter, (~test.doubted | test.presumed) & ~test.windows
    if pieces(fitter, given).total > pieces(fitter, np.ones_like(given)).total:
        given = spanning(fitter, given, _doubts(test))
    return _with_first_sightings(test, given)


def by_residuals(test: OutlierTest, average: State) -> Mask:
    """For a dense graph, where false edges outweigh each other: those that agree with an average of all."""
    angles = test.fitter.angles_at(average)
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


def _by_plain_errors(test: OutlierTest) -> Proposal:
    """In a dense graph no false edge can hide its error by bending the map, so plain errors nearly decide. To drop the
    gross ones and admit the small ones needs no exact factor, and spares rounds of tests that do."""
    fitter, initializer = test.fitter, test.fitter.initializer
    state = initializer.averaged_rotations(~test.windows)
    kept = by_residuals(test, state)
    has_only_edges = fitter.contents.measurements.is_relative_pose.all()  # the average knows no GPS, landmark or range
    for _ in range(MAX_TRIALS if has_only_edges else 1):
        state = initializer.refined(kept, state) if has_only_edges else initializer.linear(kept)
        rough = Estimate(kept, fitter.evaluate(state))
        terms = rough.point.terms
        is_gross = test.doubted & (terms > np.maximum(test.thresholds, GROSS * np.median(terms[kept])))
        kept = (kept & ~is_gross) | (~test.windows & (terms <= test.thresholds))
        kept = spanning(fitter, kept, np.where(rough.kept, terms / (1 + terms), 1))
        if (kept != rough.kept).sum() <= FEW * kept.sum() / 2:
            break
    return Proposal(kept, near=rough)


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
    """Links on cycles that close come first, then odometry, and then links whose ends have few others.

    A false run closes cycles too. So over a gap in the odometry, a link that skips only a pose or two is the best.
    """
    fitter, confirmed = test.fitter, test.fitter.cycle_errors < CLOSED
    ends, sound = np.array([fitter.sources, fitter.targets]), (fitter.freedom > 0) & (~test.closures | confirmed)
    others = np.bincount(ends.ravel(), np.tile(sound, 2))[ends] - sound
    is_far = (fitter.spans == 0) | (fitter.spans > RUN_REACH)
    unconfirmed = np.where(test.presumed, 1, 2 + np.minimum(others, 2).sum(axis=0))
    return np.where(confirmed, fitter.cycle_errors + CLOSED * is_far, unconfirmed)
