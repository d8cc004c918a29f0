"""Proofs for real sensors where rounding matters: long routes, a free heading, precise sensors and UTM coordinates."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sesync_py as sesync
from sesync_py.auditing.cost import added
from sesync_py.bench.sensor_drives import sensor_drive

UTM = np.array([4.5e5, 5.4e6, 100])


def drive(seed, poses, *, convention="g2o", noise=1.0, yaw=0.1, position=None, origin=0.0):
    """Roll and pitch come as rank-2 priors whose yaw errs by up to `yaw`. `noise` is a share of what is stated."""
    random, graph = np.random.default_rng(seed), sesync.PoseGraph(3, convention=convention)
    angles = np.column_stack([np.cumsum(random.normal(0, 0.1, poses)), 0.1 * np.sin(np.arange(poses) / 7)])
    rotations = Rotation.from_euler("ZY", angles).as_matrix()
    places = origin + np.cumsum(rotations[:, :, 0], axis=0)

    def turn(sigmas):
        return Rotation.from_rotvec(random.normal(size=3) * sigmas * noise).as_matrix()

    for i, j in [(k, k + step) for step in (1, 5) for k in range(0, poses - step, step)]:
        step = random.normal(rotations[i].T @ (places[j] - places[i]), 0.02 * noise)
        graph.add_edge(i, j, rotations[i].T @ rotations[j] @ turn(0.003), step, tau=2500, kappa=5e4)
    for k in range(poses):
        seen = Rotation.from_rotvec([0, 0, random.uniform(-yaw, yaw)]).as_matrix() @ turn([2e-3, 2e-3, 0])
        seen, information = seen @ rotations[k], np.zeros((6, 6))
        information[3:, 3:] = seen.T @ np.diag([1e6, 1e6, 0]) @ seen / (1 if convention == "g2o" else 4)
        graph.add_pose_prior(k, seen, np.zeros(3), information=information)
        if position is not None:
            fix = random.normal(places[k], np.nan_to_num(position, posinf=0) * noise) * np.isfinite(position)
            graph.add_position_prior(k, fix, sigma_translation=position)
    return graph


def solved_and_audited(graph):
    """The audit is asked for what the solver claims: its tolerance, or else a little more than its gap."""
    solution = sesync.solve(graph, cost="chi2")
    tolerance = 1e-6 if solution.certified else 1.5 * solution.gap
    assert sesync.audit(graph, solution.poses, solution.certificate, tolerance=tolerance).valid
    return solution


@pytest.mark.parametrize(("seed", "gravity"), [(1, False), (12, True)])
def test_a_long_drive_that_is_free_to_turn_is_certified(seed, gravity):
    assert solved_and_audited(sensor_drive(seed, "depth", gravity=gravity)).certified


@pytest.mark.parametrize("yaw", [0.1, np.pi])
def test_rank_2_rotations_that_leave_the_heading_free_are_certified(yaw):
    assert solved_and_audited(drive(0, 1000, yaw=yaw)).certified


@pytest.mark.parametrize("position", [None, [np.inf, np.inf, 0.1]])
def test_a_logarithm_that_hardly_holds_the_heading_is_bounded_through_directions(position):
    """The forms that touch it leave a quarter of χ²."""
    solution = solved_and_audited(drive(0, 60, convention="gtsam", position=position))
    assert solution.gap < 0.01


@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
@pytest.mark.parametrize("position", [None, [0.5, 0.5, np.inf], [0.5, 0.5, 0.5]])
@pytest.mark.parametrize("yaw", [0.1, 2.5])
@pytest.mark.parametrize("noise", [0.3, 0.1, 0.03, 0.01])
def test_the_audit_confirms_what_is_claimed_for_precise_sensors(convention, position, yaw, noise):
    solution = solved_and_audited(drive(1, 20, convention=convention, noise=noise, yaw=yaw, position=position))
    assert solution.gap < 0.5


@pytest.mark.parametrize("position", [[np.inf, np.inf, 1e-4], [0.01, 0.01, np.inf]])
def test_large_coordinates_cost_a_term_by_axis_no_digits(position):
    graph = drive(2, 30, position=position, origin=UTM)
    if np.isfinite(position[2]):
        graph.add_position_prior(0, UTM, sigma_translation=1)
    assert solved_and_audited(graph).certified


def test_the_error_of_a_sum_is_found_exactly():
    first, second = np.random.default_rng(0).normal(size=(2, 200, 1)) * 10.0 ** np.arange(-6, 14, 0.1)[:, None]
    second = second[::-1] * (np.arange(200) % 5 > 0)[:, None]
    total, errors = added(first, second)
    exact = np.vectorize(Fraction, [object])
    truths = np.abs(exact(first) + exact(second) - exact(total)).astype(float)[:, 0]
    assert (truths <= errors).all()
    np.testing.assert_allclose(errors, truths, rtol=1e-14)


@pytest.mark.parametrize("far", [0, 1e12, 1e17, 1e30])
def test_a_far_coordinate_that_nothing_measures_hides_no_other_error(far):
    graph = sesync.PoseGraph(3)
    graph.add_position_prior(0, [0, 0, 0], sigma_translation=[0.1, 0.1, np.inf])
    for depth in (5, 6):
        graph.add_position_prior(1, [0, 0, depth], sigma_translation=[np.inf, np.inf, 0.01])
    wrong = sesync.Poses([0, 1], [np.eye(3)] * 2, [[0, 0, far], [0, 0, -2]])
    audit = sesync.audit(graph, wrong, sesync.solve(graph, cost="chi2").certificate)
    assert (audit.valid, audit.objective, audit.lower_bound) == (False, pytest.approx(113e4), pytest.approx(5000))
