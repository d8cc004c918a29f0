import pickle
from dataclasses import replace

import numpy as np
import pytest
from refining import refine

from sesync_py.geometry.rotations import from_angles
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.problem.chi2 import chi2_of
from sesync_py.synthetic import generate

each_space = pytest.mark.parametrize(("d", "convention"), [(2, "g2o"), (2, "gtsam"), (3, "g2o"), (3, "gtsam")])


def refined(graph, engine="auto", **options):
    return refine(graph, graph.poses, graph.landmarks, cholesky=engine, **options)


@pytest.mark.parametrize("d", [2, 3])
def test_refinement_reaches_the_minimum_that_gtsam_reaches(d, mixed, gtsam_twin, need):
    gtsam, graph = need("gtsam"), mixed(d, "gtsam", plain=True)
    factors, values = gtsam_twin(contents_of(graph), graph.poses, graph.landmarks)
    settings = gtsam.LevenbergMarquardtParams()
    settings.setRelativeErrorTol(1e-12)
    settings.setAbsoluteErrorTol(0)
    best = gtsam.LevenbergMarquardtOptimizer(factors, values, settings).optimize()
    assert refined(graph).chi2_after == pytest.approx(2 * factors.error(best), rel=1e-6)


@each_space
@pytest.mark.parametrize("seed", range(3))
def test_chi2_never_rises_wherever_the_search_is_cut_off(d, convention, seed, mixed):
    graph = mixed(d, convention, noise=1.0, seed=seed)
    results = [refined(graph, expired=iter([False] * trials + [True]).__next__) for trials in range(12)]
    values = [result.chi2_after for result in results]
    assert values == sorted(values, reverse=True)
    assert values[-1] == chi2_of(contents_of(graph), results[-1].poses, results[-1].landmarks) < values[0]
    assert (results[0].poses, results[0].chi2_before, results[0].converged) == (graph.poses, values[0], False)
    assert "stopped" in results[0].warnings[0]


@each_space
def test_fixed_poses_and_landmarks_keep_every_digit(d, convention, mixed):
    graph = mixed(d, convention, priors=False)
    graph = PoseGraph._of(replace(contents_of(graph), fixed=np.array([1, 13, 16], np.uint64)))
    result = refined(graph)
    assert result.converged
    assert [key for key in graph.poses if (result.poses[key] == graph.poses[key]).all()] == [13, 16]
    assert [key for key in graph.landmarks if (result.landmarks[key] == graph.landmarks[key]).all()] == [1]


def test_each_component_is_held_by_its_lowest_id_and_edges_without_weight_join_nothing():
    graph = PoseGraph(2)
    for key in range(7):
        graph.set_pose(key, by_row(from_angles, np.array([key / 10]))[0], [key, 1])
    graph.add_edges([[2, 0], [2, 4], [5, 3], [3, 1]], [np.eye(2)] * 4, [[1, 0]] * 4, kappa=1, tau=1)
    graph.add_edge(0, 1, np.eye(2), [0, 0], kappa=0, tau=0)
    result = refined(graph)
    assert result.chi2_after < 1e-20
    assert [key for key in graph.poses if (result.poses[key] == graph.poses[key]).all()] == [0, 1, 6]


@each_space
@pytest.mark.parametrize("count", [1, 2])
def test_position_priors_are_met_while_the_gauge_that_they_leave_free_stays_put(d, convention, count, mixed):
    graph = mixed(d, convention, priors=False, noise=0.003)
    free = refined(graph)
    for key in (12, 16)[:count]:
        graph.add_position_prior(key, free.poses[key][:d, d] + 0.5, sigma_translation=1)
    result = refined(graph)
    assert result.converged
    assert result.chi2_after == pytest.approx(free.chi2_after, rel=1e-6)
    np.testing.assert_allclose(result.poses.translations, free.poses.translations + 0.5, atol=0.01)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("weights", [{"kappa": 0, "tau": 1}, {"kappa": 1, "tau": 0}])
def test_a_link_that_holds_only_rotation_or_only_translation_costs_nothing(d, weights, mixed):
    graph = mixed(d, "gtsam")
    alone = refined(graph).chi2_after
    for key in (20, 21):
        graph.set_pose(key, np.eye(d), np.full(d, key))
    graph.add_edge(17, 20, np.eye(d), np.ones(d), **weights)
    graph.add_edge(20, 21, np.eye(d), np.ones(d), kappa=1, tau=1)
    result = refined(graph)
    assert result.converged
    assert result.chi2_after == pytest.approx(alone, rel=1e-5)


@each_space
def test_rotation_only_leaves_translations_and_landmarks_alone(d, convention, mixed):
    graph = mixed(d, convention)
    result = refined(graph, rotation_only=True)
    assert result.converged
    assert result.chi2_after < 0.9 * result.chi2_before
    np.testing.assert_array_equal(result.poses.translations, graph.poses.translations)
    assert result.landmarks == graph.landmarks
    without = refine(graph, graph.poses, rotation_only=True)
    assert without.chi2_after == pytest.approx(result.chi2_after)


@each_space
def test_coordinates_in_the_millions_move_the_answer_by_just_that(d, convention, mixed):
    near, far = refined(mixed(d, convention)), refined(mixed(d, convention, shift=5e6))
    assert far.converged
    np.testing.assert_allclose(far.poses.translations - 5e6, near.poses.translations, atol=1e-6)


@pytest.mark.parametrize("shape", ["street", "torus"])
def test_a_graph_without_noise_converges_at_once(shape):
    result = refined(generate(shape, 500, sigma_rotation=0, sigma_translation=0).graph)
    assert result.converged
    assert result.iterations <= 2


def test_a_graph_in_which_nothing_can_move_keeps_its_chi2():
    graph = PoseGraph.from_arrays([[3, 3]], [np.eye(2)], [[2, 0]], kappa=1, tau=1)
    graph.set_pose(3, np.eye(2))
    result = refined(graph)
    assert (result.chi2_before, result.chi2_after, result.converged) == (4, 4, True)


@pytest.mark.parametrize("order", [[], [9, 2, 11], [*range(10, 3, -1), 0, 1, 2]])
def test_the_order_of_elimination_does_not_change_the_answer(order, mixed):
    graph = mixed(3, "g2o")
    assert refined(graph, order=np.array(order, np.intp)).chi2_after == pytest.approx(refined(graph).chi2_after)


def test_both_engines_agree(mixed, need):
    need("sksparse.cholmod")
    graph = mixed(3, "g2o")
    assert refined(graph, "scikit-sparse").chi2_after == pytest.approx(refined(graph).chi2_after)


def test_a_refinement_survives_pickling(mixed):
    result = refined(mixed(2, "g2o"))
    assert pickle.loads(pickle.dumps(result)) == result
