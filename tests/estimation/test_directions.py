"""Gravity and other directions, planes, and edges between sensors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import sesync_py as sesync
from sesync_py.bench.chi2_soundness import skewed_information
from sesync_py.bench.small_graphs import KINDS, small_graph
from sesync_py.factors import Kind
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.pose_graph import contents_of
from sesync_py.graph.tilts import direction_rows
from sesync_py.problem.chi2 import chi2_by_measurement

DOWN = np.array([0, 0, -1.0])


def with_gravity(made, sigma=0.01):
    random = np.random.default_rng(0)
    for key, rotation in zip(made.truth, made.truth.rotations, strict=True):
        made.graph.add_direction(key, 9.8 * random.normal(DOWN @ rotation, sigma), DOWN, sigma_rotation=0.01)
    return made.graph


def awkward(seed):
    """Every kind of measurement, with directions of skewed information, and with an offset on every edge."""
    random, kinds = (
        np.random.default_rng(seed),
        tuple(kind for kind in KINDS if np.random.default_rng([seed, len(kind)]).random() < 0.3),
    )
    graph, truth, points = small_graph(seed, 3, count=5, noise=(noise := [0.01, 0.1, 0.5][seed % 3]), kinds=kinds)
    contents, world = contents_of(graph), random.normal(size=(len(truth), 3)) * (seed % 2) + DOWN
    seen, rows = random.normal(np.einsum("nab,na->nb", truth.rotations, world), noise), contents.measurements
    edges, turns = rows.kinds == Kind.EDGE, Rotation.random(len(rows), seed).as_matrix()
    shifts = random.normal(size=(len(rows), 3)) * edges[:, None]
    rows = replace(
        rows,
        rotations=np.where(edges[:, None, None], rows.rotations @ turns, rows.rotations),
        translations=rows.translations + np.einsum("mab,mb->ma", rows.rotations, shifts),
        offset_rotations=np.where(edges[:, None, None], turns, rows.offset_rotations),
        offset_translations=rows.offset_translations + shifts,
        marks=edges * int(Mark.MOUNTED),
    )
    directions = direction_rows(truth.ids, seen, world, skewed_information(random, len(truth), 3, 1))
    return (
        sesync.PoseGraph._of(replace(contents, measurements=Measurements.concatenate([rows, directions]))),
        truth,
        points,
    )


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("seed", range(12))
def test_no_other_start_beats_the_bound_and_the_audit_agrees(seed, cost):
    graph, truth, points = awkward(seed)
    solution = sesync.solve(graph, cost=cost)
    audit = sesync.audit(graph, solution.poses, solution.certificate, landmarks=solution.landmarks)
    others = [sesync.solve(graph, cost=cost, init="random", seed=seed).objective]
    others.append(sesync.audit(graph, truth, solution.certificate, landmarks=points).objective)
    assert (audit.valid, audit.objective) == (solution.certified, pytest.approx(solution.objective))
    assert max(solution.lower_bound, audit.lower_bound) <= min(others) * (1 + 1e-9)
    assert solution.certified or seed % 3


def test_a_general_least_squares_solver_finds_the_same_chi2():
    graph = with_gravity(sesync.generate("grid", 6, seed=1))
    graph.add_plane(2, [0, 0, 1, 0.3], sigma_rotation=1.0, sigma_translation=0.1)
    graph.add_plane(4, [0, 0, 1, 0.9], sigma_rotation=1.0, sigma_translation=0.1)
    solution = sesync.solve(graph, cost="chi2")

    def roots(steps):
        turns, shifts = steps.reshape(2, -1, 3)
        moved = sesync.Poses(
            range(6),
            solution.poses.rotations @ Rotation.from_rotvec(turns).as_matrix(),
            solution.poses.translations + shifts,
        )
        return np.sqrt(chi2_by_measurement(contents_of(graph), moved))

    assert 2 * least_squares(roots, np.zeros(36), max_nfev=30).cost == pytest.approx(solution.objective, rel=1e-6)


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_gravity_levels_the_map_and_leaves_its_heading_as_given(cost):
    made = sesync.generate("torus", 300, seed=3)
    solution = sesync.solve(graph := with_gravity(made), cost=cost)
    assert (solution.status, solution.warnings) == ("certified", ())
    assert np.abs(DOWN @ (solution.poses.rotations - made.truth.rotations)).max() < 0.04
    np.testing.assert_allclose(solution.poses[0], graph.poses[0], atol=0.03)

    turned = np.eye(4)
    turned[:3] = np.column_stack([Rotation.from_rotvec([0, 0, 2]).as_matrix(), [5, 6, 7]])
    judged = sesync.certify(graph, turned @ solution.poses.matrices, cost=cost)
    assert (judged.certified, judged.distance.translation_max < 1e-3) == (True, True)


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_an_exact_fit_meets_directions_in_radians_whatever_the_size_of_the_map(cost):
    graph, tilted = sesync.PoseGraph(3), np.eye(4)
    graph.add_edge(0, 1, np.eye(3), [0, 1e4, 0], sigma_rotation=1, sigma_translation=1)
    graph.add_direction(0, DOWN, DOWN, sigma_rotation=1)
    solution, tilted[:3, :3] = sesync.solve(graph, cost=cost), Rotation.from_rotvec([0, 1e-3, 0]).as_matrix()
    assert solution.certified
    assert not sesync.certify(graph, tilted @ solution.poses.matrices, cost=cost).certified
    assert not sesync.audit(graph, tilted @ solution.poses.matrices, solution.certificate).valid


def test_directions_are_written_trusted_and_named_when_left_out(tmp_path):
    made = sesync.generate("sphere", 200, false_closures=0.2)
    sesync.write(tmp_path / "a.g2o", graph := with_gravity(made))
    assert sesync.chi2(sesync.read(tmp_path / "a.g2o"), made.truth) == pytest.approx(sesync.chi2(graph, made.truth))
    solution = sesync.solve(graph, robust=True, rotation_only=True)
    assert (sesync.solve(graph, robust=True).rejected, solution.warnings) == (
        tuple(made.false_closures),
        ("rotation-only leaves out 200 directions",),
    )


@pytest.mark.parametrize(("d", "seen", "sigma"), [(2, DOWN, 1), (3, 0 * DOWN, 1), (3, DOWN, 0), (3, [1, 0], 1)])
def test_a_bad_direction_is_refused(d, seen, sigma):
    with pytest.raises(sesync.InputError):
        sesync.PoseGraph(d).add_direction(0, seen, DOWN, sigma_rotation=sigma)
