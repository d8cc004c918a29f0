import pickle

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.graph.pose_graph import contents_of
from sesync_py.limits import ExpiredError
from sesync_py.robust.fitting import Fitter


def without(graph, rows):
    return sesync.PoseGraph._of(contents_of(graph).without(list(rows)))


@pytest.mark.parametrize(
    "options",
    [{}, {"rotation_only": True}, {"convention": "g2o"}, {"init": "random"}],
    ids=lambda options: str(options),
)
def test_the_solution_is_that_of_the_graph_without_the_rejected(laps, options):
    false = laps.drive().close().confuse()
    robust = sesync.solve(laps.graph, robust=True, refine=True, **options)
    plain = sesync.solve(without(laps.graph, false), refine=True, **options)
    assert (robust.rejected, robust.status, robust.warnings) == (false, "certified", ())
    assert robust.objective == pytest.approx(plain.objective, rel=1e-6)
    assert robust.refined.chi2_after == pytest.approx(plain.refined.chi2_after, rel=1e-6)


def test_residuals_and_certificate_speak_of_the_whole_graph(laps):
    false = laps.drive().close().confuse()
    solution = pickle.loads(pickle.dumps(sesync.solve(laps.graph, robust=True)))
    assert np.delete(solution.residuals, false).sum() == pytest.approx(solution.objective)
    assert solution.residuals[list(false)].min() > 1e4
    assert (solution.certificate.rejected, solution.certificate.measurements) == (false, len(laps.graph))


def test_a_corrupted_start_does_not_sway_the_choice(laps):
    false = laps.drive().close().confuse()
    folded = sesync.solve(laps.graph, max_seconds=0).poses
    solution = sesync.solve(laps.graph, robust=True, initial=folded)
    assert (solution.rejected, solution.status) == (false, "certified")


def test_fixed_poses_keep_their_values_and_judge_the_edges_between_them(laps):
    false = laps.drive().close().confuse()
    for i in (3, 50):
        laps.graph.set_pose(i, laps.rotations[i], laps.positions[i], fixed=True)
    solution = sesync.solve(laps.graph, robust=True)
    assert (solution.rejected, solution.status) == (false, "certified")
    assert np.array_equal(solution.poses.translations[[3, 50]], laps.positions[[3, 50]])


def test_a_graph_in_which_nothing_moves_is_judged_too(laps):
    for i in (0, 5):
        laps.graph.set_pose(i, laps.rotations[i], laps.positions[i], fixed=True)
    _, false = laps.edge(0, 5), laps.edge(0, 5, sees=9)
    assert sesync.solve(laps.graph, robust=True).rejected == (false,)


def test_a_landmark_stays_when_all_its_observations_go(laps):
    laps.drive()
    rows = laps.observe(0, 500, [1, 2, 3]), laps.observe(1, 500, [-6, 4, 0])
    solution = sesync.solve(laps.graph, robust=True, refine=True)
    assert solution.rejected == rows
    assert list(solution.landmarks) == list(solution.refined.landmarks) == [500]


@pytest.mark.parametrize("patience", [0, 1])
def test_a_cancelled_selection_is_never_certified(laps, patience):
    laps.drive().close().confuse()
    stages = []
    solution = sesync.solve(
        laps.graph, robust=True, progress=lambda now: stages.append(now.stage) or len(stages) > patience
    )
    assert set(stages) == {"reject"}
    assert (solution.status, solution.reason, len(solution.poses)) == ("stopped", "interrupted", laps.count)
    assert any("rejection did not finish" in warning for warning in solution.warnings)


def test_a_limit_within_a_factorisation_keeps_the_choice_so_far(monkeypatch, fits):
    made = sesync.generate("street", 300, robots=3, false_closures=0.2, false_kind="runs")
    assert sesync.solve(made.graph, robust=True).rejected == tuple(made.false_closures)
    total, fit, rejected = len(fits), Fitter.fit, []

    def expiring(self, *arguments):
        if len(fits) == allowed:
            self.limits.reason = "time_limit"
            raise ExpiredError
        return fit(self, *arguments)

    monkeypatch.setattr(Fitter, "fit", expiring)
    for allowed in range(total):  # noqa: B007
        fits.clear()
        solution = sesync.solve(made.graph, robust=True)
        assert solution.status == "stopped"
        rejected.append(set(solution.rejected))
    assert all(len(each & set(made.false_closures)) > len(made.false_closures) / 2 for each in rejected)
    assert len(rejected[-1]) < len(rejected[0])


def test_the_time_limit_covers_the_selection(laps):
    solution = sesync.solve(laps.drive().close().graph, robust=True, max_seconds=0)
    assert (solution.status, solution.reason) == ("stopped", "time_limit")


def test_a_mask_means_the_same_as_indices(laps):
    false = laps.drive().close().confuse()
    mask = np.arange(len(laps.graph)) != false[1]
    for trusted in (mask, np.flatnonzero(mask)):
        assert sesync.solve(laps.graph, robust=True, trusted=trusted, max_rank=laps.d).rejected == (false[1],)


@pytest.mark.parametrize(
    "options",
    [
        {"inlier_probability": 0.99},
        {"trusted": []},
        {"noise_scale": 1},
        *({"robust": True, "noise_scale": value} for value in (0, -1, np.inf, np.nan, "1", True, [1])),
        *({"robust": True, "inlier_probability": value} for value in (0, 1, np.nan, "0.9")),
        *({"robust": True, "trusted": value} for value in ([-1], [10**6], [True], [0.5], "odometry", [[0], [1, 2]])),
    ],
    ids=str,
)
def test_bad_options_are_refused(laps, options):
    with pytest.raises(sesync.InputError):
        sesync.solve(laps.drive().graph, **options)
