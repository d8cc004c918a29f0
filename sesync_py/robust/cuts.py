"""What it takes to cut a step of the odometry that looks like any other.

Where few closures check the odometry, a cut makes room for any one run of closures, true or false. Unless that run is
long, it is likelier to be false than the robot is to have been kidnapped. So it speaks for the cut only if another
closure agrees with it. A short gap in the closures is the exception, since that is the very trace of a kidnapping.
"""

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.robust.constants import LONG_GAP, LONG_RUN
from sesync_py.robust.outlier_test import OutlierTest, Statistics
from sesync_py.robust.reclassification import Selection
from sesync_py.robust.swaps import agreeing_edges
from sesync_py.robust.trajectory import pieces


def margin_for_cuts(test: OutlierTest, before: Selection, proposed: Mask, after: Selection) -> float:
    """What a move has to gain if it makes such cuts: a tie for each, and all that it saves on unconfirmed runs.

    If it `proposed` cuts and then needed none, it has only bent a loose loop, and that counts as one.
    """
    needs_cuts = (test.odometry & after.kept).sum() < (test.odometry & before.kept).sum()
    kept = after.kept if needs_cuts else proposed
    cuts = test.ordinary_steps & before.statistics.loose & before.kept & ~kept
    moved = (test.odometry & ~before.kept & kept).sum()
    if cuts.sum() <= moved:
        return 0.0
    admitted = unconfirmed_runs(test, before, after.kept)
    # Where false runs are the rule, one of them may as well happen to span a gap.
    if test.runs.count_in(unconfirmed_runs(test, after, test.confirmed)) <= test.runs.count_in(admitted):
        cuts &= ~_in_short_gaps(test, before.statistics)
    if (count := cuts.sum() - moved) <= 0:
        return 0.0
    return float(_saved_on(test, admitted, before, after.statistics) + test.tie * (count if needs_cuts else 1))


def unconfirmed_runs(test: OutlierTest, selection: Selection, among: Mask) -> Mask:
    """Those of these closures that are rejected, and lie in runs with which none of the others agrees."""
    labels, is_edge = test.runs.labels, test.fitter.contents.measurements.is_relative_pose
    rejected = among & ~selection.kept & test.closures & is_edge
    alone = rejected & (test.runs.sizes_in(rejected) > 1)
    for group in agreeing_edges(test, selection, np.flatnonzero(rejected)) if alone.any() else ():
        if labels[group].min() < labels[group].max():
            alone &= ~np.isin(labels, labels[group])
    return alone


def _in_short_gaps(test: OutlierTest, statistics: Statistics) -> Mask:
    """The steps that no closure checks, if only a few of them lie in a row."""
    unchecked = test.odometry & statistics.unchecked
    gaps = pieces(test.fitter, unchecked).labels[test.fitter.sources]
    return unchecked & (np.bincount(gaps, unchecked)[gaps] < LONG_GAP)


def _saved_on(test: OutlierTest, admitted: Mask, before: Selection, after: Statistics) -> float:
    """What these runs take off the cost, counting at most a `LONG_RUN` of each."""
    added = np.minimum(after.fit.terms, after.effect.change) / after.scale
    shares = LONG_RUN / np.maximum(test.runs.sizes_in(admitted), LONG_RUN)
    return max(float(((test.prices(~before.kept) - added) * shares)[admitted].sum()), 0.0)
