"""`certified` means a proven gap or an exact fit, in `solve`, `certify` and `audit` alike."""

import numpy as np
import pytest

import sesync_py as sesync


def test_two_heavy_priors_do_not_excuse_a_wrong_map(cases):
    graph = sesync.read(cases / "three_poses.g2o")
    judged = sesync.certify(graph)
    assert (judged.status, judged.objective) == ("suboptimal", pytest.approx(450.02))
    assert (judged.best_certified, judged.best_objective) == (True, pytest.approx(0.02))
    assert not sesync.audit(graph, graph.poses, judged.certificate).valid


def test_the_local_minimum_between_two_anchors_is_left(cases):
    solution = sesync.solve(sesync.read(cases / "two_anchors.g2o"))
    better = sesync.certify(sesync.read(cases / "two_anchors_better.g2o"))
    assert solution.objective == pytest.approx(better.objective, rel=1e-6)
    assert solution.status == better.status == "bounded"


@pytest.mark.parametrize("weight", [1e-12, 1, 1e12])
@pytest.mark.parametrize("length", [1e-4, 1, 1e4])
@pytest.mark.parametrize(("error", "exact"), [(0.9e-5, True), (1.1e-5, False)])
@pytest.mark.parametrize("turning", [False, True])
def test_an_exact_fit_needs_five_digits_at_any_weight_and_a_cost_of_a_thousandth(
    turn, weight, length, error, exact, turning
):
    graph = sesync.PoseGraph.from_arrays([(0, 1), (1, 2)], [np.eye(2)] * 2, [[length, 0]] * 2, kappa=weight, tau=weight)
    positions = length * np.array([[0, 0], [1, 0], [2, error * (not turning)]])
    poses = sesync.Poses(range(3), [turn(0), turn(0), turn(error * turning)], positions)
    judged = sesync.certify(graph, poses)
    audit = sesync.audit(graph, poses, judged.certificate)
    cost = weight * (2 * error**2 if turning else (length * error) ** 2)
    assert (judged.certified, judged.exact_fit, audit.valid, audit.exact_fit) == (exact and cost < 1e-3,) * 4


def test_one_long_edge_does_not_loosen_an_exact_fit():
    steps = [[1, 0], [1, 0], [1e9, 0]]
    graph = sesync.PoseGraph.from_arrays([(0, 1), (1, 2), (2, 3)], [np.eye(2)] * 3, steps, kappa=1, tau=[1, 1, 1e-20])
    poses = sesync.Poses(range(4), [np.eye(2)] * 4, [[0, 0], [1, 0], [3, 0], [3 + 1e9, 0]])
    judged = sesync.certify(graph, poses)
    assert not judged.certified
    assert not sesync.audit(graph, poses, judged.certificate).valid


def test_an_exact_fit_is_the_last_resort():
    precise, exact = (sesync.generate("torus", 60, sigma_rotation=x, sigma_translation=x).graph for x in (1e-6, 0))
    assert [(each.certified, each.exact_fit) for each in map(sesync.solve, (precise, exact))] == [
        (True, False),
        (True, True),
    ]
