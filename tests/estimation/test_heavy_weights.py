"""Ways in which rounding could pass for a proof."""

import numpy as np
import pytest

import sesync_py as sesync

COUNT = 200


@pytest.fixture
def loop(turn):
    """A noisy loop of 6 km, its true poses, and poses that wind once too often."""
    random, angles = np.random.default_rng(0), 2 * np.pi * np.arange(COUNT) / COUNT
    truth = sesync.Poses(range(COUNT), [turn(a) for a in angles], 1000 * np.c_[np.sin(angles), -np.cos(angles)])
    graph = sesync.PoseGraph(2)
    for i in range(COUNT):
        for j in ((i + 1) % COUNT, (i + 2) % COUNT):
            step = np.linalg.inv(truth[i]) @ truth[j]
            rotation, translation = step[:2, :2] @ turn(random.normal(0, 0.02)), random.normal(step[:2, 2], 0.5)
            graph.add_edge(i, j, rotation, translation, sigma_rotation=0.02, sigma_translation=0.5)
    return graph, truth, sesync.Poses(range(COUNT), [turn(3 * a) for a in angles], truth.translations)


def anchor(graph, truth, key):
    graph.add_pose_prior(key, truth.rotations[key], truth.translations[key], kappa=1e12, tau=1e12)


def moved(poses, key, by):
    matrices = dict(poses)
    matrices[key][0, -1] += by
    return matrices


def test_stiff_priors_far_apart_do_not_hide_a_local_minimum(loop):
    graph, truth, wound = loop
    anchor(graph, truth, 0)
    anchor(graph, truth, COUNT // 2)
    best, other = sesync.solve(graph), sesync.solve(graph, initial=wound)
    assert best.certified
    assert best.gap < 1e-6
    assert other.lower_bound <= best.objective
    assert not other.certified or other.objective == pytest.approx(best.objective, rel=1e-3)
    assert sesync.audit(graph, best.poses, best.certificate).valid
    assert not sesync.audit(graph, moved(best.poses, 50, 5), best.certificate).valid
    assert not sesync.certify(graph, moved(best.poses, 50, 5)).certified


@pytest.mark.parametrize("ends", [(7, 7), (900, 901)], ids=["loop", "other component"])
def test_a_stiff_edge_elsewhere_excuses_nothing(loop, ends):
    graph = loop[0]
    graph.add_edge(*ends, np.eye(2), [0, 0], kappa=1e18, tau=1e18)
    best = sesync.solve(graph)
    assert best.certified
    assert not sesync.audit(graph, moved(best.poses, 50, 1), best.certificate).valid
    assert not sesync.certify(graph, moved(best.poses, 50, 1)).certified


def test_a_fixed_pose_may_not_move_by_even_a_small_share_of_the_map(loop):
    graph, truth, _ = loop
    for key in (0, 90):
        graph.set_pose(key, truth.rotations[key], truth.translations[key], fixed=True)
    assert not sesync.certify(graph, moved(sesync.solve(graph).poses, 90, 0.1)).certified


def test_positions_so_large_that_steps_vanish_are_not_valid():
    graph = sesync.generate("street", 50, sigma_rotation=0, sigma_translation=0).graph
    best = sesync.solve(graph)
    far = sesync.Poses(best.poses.ids, best.poses.rotations, np.full((50, 2), 1e18))
    assert not sesync.audit(graph, far, best.certificate).valid


def test_a_verifier_in_single_precision_does_not_round_the_bound_up(street):
    class Sloppy:
        def verify(self, problem):
            return sesync.Verdict(problem.factor(np.float32(problem.eta)) is not None)

    solution = sesync.solve(street, verifier=Sloppy(), tolerance=1e-9)
    assert 4e-10 < solution.gap < 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_two_gps_fixes_certify_although_they_leave_a_rotation_free(seed):
    simulated = sesync.generate("torus", 60, seed=seed)
    for key in (3, 40):
        simulated.graph.add_position_prior(key, simulated.truth.translations[key], sigma_translation=0.5)
    assert sesync.solve(simulated.graph).certified


def test_equal_gps_fixes_on_one_pose_leave_the_heading_to_the_input(loop):
    graph = loop[0]
    for weight in (1, 2, 0.3):
        graph.add_position_prior(5, [500_000.1, 5_000_000.7], tau=weight)
    assert (sesync.solve(graph).poses.rotations[0] == np.eye(2)).all()
