from types import SimpleNamespace

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.graph.pose_graph import contents_of
from sesync_py.limits import Limits
from sesync_py.linalg.cholesky import engine_named
from sesync_py.problem.structure import Structure
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.influence import influence, joint_covariance


@pytest.fixture
def case(laps):
    """A fit without every fifth closure, and the change in χ² from really refitting with each closure toggled."""
    solution = sesync.solve(laps.drive().close().graph)
    structure = Structure(contents_of(laps.graph))
    optimum = SimpleNamespace(linear=lambda _: structure.state_of(solution.poses))
    fitter = Fitter(structure, optimum, engine_named("auto"), Limits())
    everything = np.arange(len(laps.graph))
    rows = everything[laps.count - 1 :: 2]
    fit = fitter.fit(~np.isin(everything, rows[::5]))
    refits = [fitter.fit(fit.kept ^ (everything == row)).point.chi2 for row in rows]
    return fitter, fit, rows, np.abs(np.array(refits) - fit.point.chi2)


def test_estimated_changes_follow_those_of_refitting(case):
    """One set of draws errs alike for all closures of a loop, so only the mean over several shows a bias."""
    (fitter, fit, rows, actual), ratios = case, []
    draws, levels = fitter.noise
    for seed in range(40):
        fitter.noise = np.random.default_rng(seed).permuted(draws), levels
        ratios.append(influence(fitter, fit, rows, np.full(len(fit.kept), 1e9)).change[rows] / actual)
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)
    assert 0.4 < np.quantile(ratios, 0.01) < np.quantile(ratios, 0.99) < 2.5


@pytest.mark.parametrize("engine", ["auto", "scikit-sparse"])
def test_the_joint_covariance_is_that_of_a_dense_inverse(laps, need, engine):
    if engine == "scikit-sparse":
        need("sksparse.cholmod")
    poses, structure = sesync.solve(laps.drive().close().graph).poses, Structure(contents_of(laps.graph))
    optimum = SimpleNamespace(linear=lambda _: structure.state_of(poses))
    fitter, everything = Fitter(structure, optimum, engine_named(engine), Limits()), np.arange(len(laps.graph))
    fit, rows = fitter.fit(everything != 100), np.array([0, 1, 100, 89, 140])  # the first pose is held
    kept, asked = (
        fitter.jacobian(fit, each).toarray()[:, : -len(fit.whitened)] for each in (everything[fit.kept], rows)
    )
    expected = asked @ np.linalg.pinv(kept.T @ kept, hermitian=True) @ asked.T
    np.testing.assert_allclose(joint_covariance(fitter, fit, rows), expected, atol=1e-6)


def test_changes_near_their_threshold_are_exact(case):
    fitter, fit, rows, actual = case
    thresholds = np.ones(len(fit.kept))
    thresholds[rows] = actual
    assert influence(fitter, fit, rows[:10], thresholds).change[rows[:10]] == pytest.approx(actual[:10], rel=0.02)
