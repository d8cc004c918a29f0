import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.graph.pose_graph import contents_of
from sesync_py.limits import Limits
from sesync_py.linalg.cholesky import engine_named
from sesync_py.problem.structure import Structure
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.influence import influence


@pytest.fixture
def case(laps):
    """A fit without every fifth closure, and the change in χ² from really refitting with each closure toggled."""
    solution = sesync.solve(laps.drive().close().graph)
    structure = Structure(contents_of(laps.graph))
    fitter = Fitter(structure, lambda *_: structure.state_of(solution.poses), engine_named("auto"), Limits())
    everything = np.arange(len(laps.graph))
    rows = everything[laps.count - 1 :: 2]
    fit = fitter.fit(~np.isin(everything, rows[::5]))
    refits = [fitter.fit(fit.kept ^ (everything == row)).point.chi2 for row in rows]
    return fitter, fit, rows, np.abs(np.array(refits) - fit.point.chi2)


def test_estimated_changes_follow_those_of_refitting(case):
    fitter, fit, rows, actual = case
    ratios = influence(fitter, fit, rows, np.full(len(fit.kept), 1e9)).change[rows] / actual
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
    assert 0.4 < ratios.min() < ratios.max() < 2.5


def test_changes_near_their_threshold_are_exact(case):
    fitter, fit, rows, actual = case
    thresholds = np.ones(len(fit.kept))
    thresholds[rows] = actual
    assert influence(fitter, fit, rows[:10], thresholds).change[rows[:10]] == pytest.approx(actual[:10], rel=0.02)
