"""Priors, fixed values, landmarks, components and conventions."""

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.bench.small_graphs import small_graph


def homogeneous(rotation, translation):
    return np.block([[rotation, np.c_[translation]], [np.zeros(len(translation)), 1]])


def route_with_gps(seed, d, turn, shift=0.0):
    """A flat route in 3D, or a straight one in 2D, whose GPS error across it is far more than its own extent."""
    random, graph = np.random.default_rng(seed), sesync.PoseGraph(d)
    step, pose = homogeneous(turn(0.1 * (d == 3), d), np.eye(d)[0]), np.eye(d + 1)
    for k in range(40):
        graph.add_position_prior(k, pose[:d, d] + random.normal(0, 0.3, d) + shift, sigma_translation=0.3)
        rotation, translation = step[:d, :d] @ turn(random.normal(0, 0.002), d), random.normal(step[:d, d], 0.01)
        graph.add_edge(k, k + 1, rotation, translation, sigma_rotation=0.002, sigma_translation=0.01)
        pose = pose @ step
    return graph


def test_every_kind_of_measurement_costs_what_its_formula_says(turn):
    first, second, mount = (homogeneous(turn(angle), [angle, 1 - angle]) for angle in (0.3, 1.1, -0.7))
    z, point, graph = np.array([0.4, -2.0]), np.array([3.0, 1.0]), sesync.PoseGraph(2)
    graph.set_pose(0, first[:2, :2], first[:2, 2], fixed=True)
    graph.add_edge(0, 1, turn(2), z, kappa=2, tau=3)
    graph.add_pose_prior(1, turn(2), z, offset=mount, kappa=5, tau=7)
    graph.add_position_prior(1, z, offset=mount, tau=11)
    graph.add_observation(1, 9, z, offset=mount, tau=13)
    sensor = second @ mount
    expected = [
        2 * ((second[:2, :2] - first[:2, :2] @ turn(2)) ** 2).sum() + 3 * ((second[:, 2] - first @ [*z, 1]) ** 2).sum(),
        5 * ((sensor[:2, :2] - turn(2)) ** 2).sum() + 7 * ((sensor[:2, 2] - z) ** 2).sum(),
        11 * ((sensor[:2, 2] - z) ** 2).sum(),
        13 * (([*point, 1] - sensor @ [*z, 1]) ** 2).sum(),
    ]
    judged = sesync.certify(graph, {0: first, 1: second}, landmarks=sesync.Landmarks([9], [point]))
    np.testing.assert_allclose(judged.residuals, expected)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("init", ["chordal", "random"])
def test_position_priors_on_a_flat_route_give_no_mirrored_map(turn, d, seed, init):
    solution = sesync.solve(route_with_gps(seed, d, turn), init=init)
    assert solution.status in ("certified", "bounded")
    assert solution.objective < 80 * d
    np.testing.assert_allclose(solution.poses[0][:d, :d], np.eye(d), atol=0.1)


@pytest.mark.parametrize("d", [2, 3])
def test_moving_all_priors_to_utm_moves_the_answer_by_just_that(turn, d):
    shift = np.array([5e5, 5e6, 0])[:d]
    near, far = (sesync.solve(route_with_gps(1, d, turn, each)) for each in (0, shift))
    assert (far.status, far.objective) == (near.status, pytest.approx(near.objective, rel=1e-7))
    np.testing.assert_allclose(far.poses.translations - shift, near.poses.translations, atol=1e-7)


@pytest.mark.parametrize("d", [2, 3])
def test_fixed_poses_and_landmarks_keep_their_values_exactly(d):
    graph, truth, points = small_graph(1, d, count=8, kinds=("landmarks", "pose priors"), shift=1e5)
    for key in (2, 3, 6):
        graph.set_pose(key, truth[key][:d, :d], truth[key][:d, d], fixed=True)
    graph.set_landmark(101, points[101], fixed=True)
    solution = sesync.solve(graph)
    assert solution.certified
    assert all((solution.poses[key] == truth[key]).all() for key in (2, 3, 6))
    assert (solution.landmarks[101] == points[101]).all()
    assert (solution.poses[4] != truth[4]).any()


def test_each_component_keeps_its_lowest_pose_and_is_solved_in_its_own_right(turn):
    graph = sesync.PoseGraph(2)
    for first, weight in ((0, 1e8), (10, 1e-8)):
        graph.add_edge(first, first + 1, turn(0.1), [1, 0], kappa=weight, tau=weight)
        graph.add_edge(first, first + 1, turn(0.3), [3, 0], kappa=weight, tau=weight)
    graph.set_pose(10, turn(1), [5, 5])
    graph.set_pose(20, turn(2), [7, 7])
    solution = sesync.solve(graph)
    assert (solution.status, solution.components) == ("certified", 3)
    assert "3 components (1 isolated vertex)" in solution.warnings[0]
    assert all((solution.poses[key] == graph.poses[key]).all() for key in (10, 20))
    for first in (0, 10):
        relative = np.linalg.inv(solution.poses[first]) @ solution.poses[first + 1]
        np.testing.assert_allclose(relative, homogeneous(turn(0.2), [2, 0]), atol=1e-9)
    assert sesync.audit(graph, solution.poses, solution.certificate).valid


def test_a_loop_adds_its_constant_and_a_free_rotation_gets_a_warning(turn):
    graph = sesync.PoseGraph(2)
    graph.add_edge(0, 1, turn(0), [1, 0], kappa=0, tau=1)
    graph.add_edge(1, 1, turn(np.pi), [3, 4], kappa=1, tau=2)
    solution = sesync.solve(graph)
    assert (solution.status, solution.objective, solution.lower_bound) == ("certified", 58, 58)
    assert "to itself" in solution.warnings[0]
    assert "no measured rotation constrains 2 poses" in solution.warnings[1]


def test_poses_that_only_landmarks_join_are_found():
    _, truth, _ = small_graph(2, 3, count=12)
    points, graph = np.random.default_rng(0).normal(size=(15, 3)), sesync.PoseGraph(3)
    graph.set_pose(0, truth.rotations[0], truth.translations[0])
    for key in truth:
        for index in range(key, key + 4):
            graph.add_observation(key, 100 + index, (points[index] - truth[key][:3, 3]) @ truth[key][:3, :3], tau=1)
    solution = sesync.solve(graph)
    assert solution.certified
    np.testing.assert_allclose(solution.landmarks.positions, points, atol=1e-5)


def test_rotation_averaging_needs_no_translations(turn):
    graph = sesync.PoseGraph.from_arrays([(0, 1), (1, 2), (0, 2)], [turn(a, 3) for a in (1, 1, 2.3)], kappa=1.0)
    solution = sesync.solve(graph)
    assert solution.certified
    np.testing.assert_allclose(solution.poses[2][:3], np.c_[turn(2.2, 3), np.zeros(3)], atol=1e-7)


@pytest.mark.parametrize(
    ("d", "convention", "kappa"),
    [(2, "sesync", 8), (2, "gtsam", 4), (2, "g2o", 4), (3, "sesync", 4), (3, "gtsam", 4), (3, "g2o", 1)],
)
def test_the_convention_sets_kappa(turn, d, convention, kappa):
    rotations, information = [turn(0, d), turn(0.4, d)], 8 * np.eye(3 * d - 3)
    graph = sesync.PoseGraph.from_arrays([(0, 1), (0, 1)], rotations, np.zeros((2, d)), information=information)
    assert sesync.solve(graph, convention=convention).objective == pytest.approx(8 * kappa * (1 - np.cos(0.2)))
