import numpy as np
import pytest

from sesync_py.diagnosis.trials import fitter_for
from sesync_py.graph.pose_graph import contents_of
from sesync_py.robust.influence import Refits
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.stepwise import JointInfluence, Revision, stepwise

from .conftest import SIGMAS


def least_squares(fitter, fit, kept, shifted):
    """χ² of the linearised problem by a dense solve, with one more unknown for the offset of each `shifted` segment."""
    rows, size = np.flatnonzero(kept), len(fit.whitened)
    offsets = [fitter.offset_jacobians(fit, rows) * np.isin(rows, segment)[:, None, None] for segment in shifted]
    jacobian = np.hstack(
        [fitter.jacobian(fit, rows).toarray()[:, :-size], *(each.reshape(-1, size) for each in offsets)]
    )
    jacobian, errors = jacobian[:, jacobian.any(axis=0)], fit.whitened[:, rows].T.ravel()  # the world is unused
    return np.sum((errors - jacobian @ np.linalg.solve(jacobian.T @ jacobian, jacobian.T @ errors)) ** 2)


def test_each_change_is_that_of_a_dense_solve_after_those_before_it(laps):
    fitter, rows = fitter_for(contents_of(laps.drive().close().graph)), np.arange(len(laps.graph))
    fit, shifted = fitter.fit(kept := ~np.isin(rows, [99, 104, 105, 130])), []
    units = [np.array(unit) for unit in ([100, 101, 102, 103], [104], [12], [106], [99], [131, 132], [105], [130])]
    joint, before = JointInfluence(fitter, fit, Refits(fitter, fit), units), least_squares(fitter, fit, kept, [])
    for k, unit in enumerate(units):
        if len(unit) > 1:
            shifted.append(unit)
        else:
            kept = kept ^ (rows == unit)
        after = least_squares(fitter, fit, kept, shifted)
        assert joint.changes()[k] == pytest.approx(abs(after - before), rel=1e-4)
        joint.sweep(k)
        before = after


@pytest.mark.parametrize("are_kept", [True, False], ids=["dropping", "admitting"])
def test_of_two_closures_that_contradict_each_other_one_stays(laps, are_kept):
    laps.noise = 0
    laps.drive()
    for shift in (0.2, -0.2):  # either passes for drift
        seen = laps.rotations[10].T @ (laps.positions[40] - laps.positions[10]) + shift
        laps.graph.add_edge(10, 40, np.eye(laps.d), seen, **SIGMAS)
    pair, none = np.arange(len(laps.graph)) >= laps.count - 1, np.zeros(len(laps.graph), bool)
    test = OutlierTest(fitter_for(contents_of(laps.graph)), ~pair, 0.9999, 1.0)
    statistics = test.statistics(test.fitter.fit(~pair | are_kept), 1.0)
    assert ((statistics.excess[pair] > 1) == are_kept).all()  # alone, each gets the same verdict
    wanted = Revision(pair, [], none) if are_kept else Revision(none, [], pair)
    revision = stepwise(test, statistics, wanted, np.full(len(pair), np.inf))
    assert (revision.dropped | revision.admitted).sum() == 1
