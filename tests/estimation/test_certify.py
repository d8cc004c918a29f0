import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.bench.small_graphs import small_graph


@pytest.fixture(params=[2, 3])
def solved(request, turn):
    d = request.param
    graph = small_graph(4, d, count=12, kinds=("landmarks",)).graph
    gauge = np.eye(d + 1)
    gauge[:d, :d], gauge[:d, d] = turn(2, d), 40
    solution = sesync.solve(graph)
    return graph, solution, gauge @ np.array(list(solution.poses.values()))


def test_the_optimum_is_certified_in_any_gauge_and_form(solved):
    graph, solution, stack = solved
    for poses in (stack, dict(enumerate(stack)), sesync.Poses.from_matrices(range(12), stack), stack.round(6)):
        judged = sesync.certify(graph, poses)
        assert judged.certified
        assert judged.objective == pytest.approx(solution.objective)
        assert max(judged.distance) < 1e-3


def test_gtsam_values_are_accepted(solved, need):
    need("gtsam")
    graph, solution, _ = solved
    assert sesync.certify(graph, sesync.to_gtsam(solution.poses, solution.landmarks)).certified


def test_one_moved_pose_is_suboptimal_by_about_that_far(solved):
    graph, solution, stack = solved
    stack[5, 0, -1] += 0.1
    judged = sesync.certify(graph, stack, refine=True)
    assert judged.status == "suboptimal"
    assert judged.objective > judged.best_objective == pytest.approx(solution.objective)
    assert 0.07 < judged.distance.translation_max < 0.1
    assert judged.given_chi2 > judged.refined.chi2_after


def test_a_local_minimum_is_suboptimal(ring):
    judged = sesync.certify(*ring)
    assert (judged.status, judged.lower_bound) == ("suboptimal", 0)
    assert judged.distance.rotation_max_degrees > 150


def test_a_solver_that_ignored_one_fix_is_only_in_another_gauge(solved):
    graph, solution, stack = solved
    graph.set_pose(3, solution.poses.rotations[3], solution.poses.translations[3], fixed=True)
    assert sesync.certify(graph, stack).certified


def test_poses_that_move_a_fixed_one_are_never_certified(solved):
    graph, solution, stack = solved
    for key in (3, 7):
        graph.set_pose(key, solution.poses.rotations[key], solution.poses.translations[key], fixed=True)
    stack[7, 0, -1] += 1
    judged = sesync.certify(graph, stack)
    assert judged.status == "suboptimal"
    assert "fixed" in judged.warnings[-1]


def test_the_best_known_poses_of_a_loose_relaxation_are_bounded():
    graph = small_graph(0, 3, count=10, noise=3.0).graph
    assert sesync.certify(graph, sesync.solve(graph).poses).status == "bounded"


def test_the_best_poses_are_never_worse_than_the_given_ones(street):
    solution = sesync.solve(street)
    judged = sesync.certify(street, solution.poses, max_seconds=0)
    assert judged.status == "stopped"
    assert judged.best_objective == pytest.approx(solution.objective)


def test_missing_and_extra_ids_are_named(solved):
    graph, _, stack = solved
    with pytest.raises(sesync.InputError, match=r"no value \(id 11\)"):
        sesync.certify(graph, dict(enumerate(stack[:-1])))
    with pytest.raises(sesync.InputError, match=r"not in the graph \(id 50\)"):
        sesync.certify(graph, dict(enumerate(stack)) | {50: stack[0]})
