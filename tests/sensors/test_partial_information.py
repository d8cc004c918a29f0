"""Positions that weigh the world's axes differently, and rotations that leave out one axis."""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from plain_errors import error_vectors
from scipy.spatial.transform import Rotation

import sesync_py as sesync
from sesync_py.auditing.forms import linear_terms
from sesync_py.bench.sensor_drives import SENSORS, sensor_drive
from sesync_py.bounds.quaternion_form import quaternion_forms
from sesync_py.cli.app import run
from sesync_py.geometry.rotations import from_quaternions
from sesync_py.graph.certificate import QuaternionForms
from sesync_py.synthetic import add_false_closures


def is_proven(graph):
    solution = sesync.solve(graph, cost="chi2")
    return solution.certified and sesync.audit(graph, solution.poses, solution.certificate).valid


def as_stored(forms):
    return QuaternionForms(np.arange(len(forms.values)), forms.vectors.T, forms.gradients.T)


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("seed", range(4))
def test_a_drive_with_gravity_is_certified(sensor, seed):
    assert is_proven(sensor_drive(seed, sensor, gravity=True, poses=120))


@pytest.mark.parametrize(("name", "chi2"), [("gravity_rank2", 0.04344924), ("gps_xy", 1.953218)])
def test_a_case_is_proven_through_a_file_of_version_3(cases, name, chi2, tmp_path):
    graph = sesync.read(cases / f"{name}.g2o")
    solution = sesync.solve(graph, cost="chi2")
    assert (solution.status, solution.objective) == ("certified", pytest.approx(chi2))
    sesync.write_certificate(path := tmp_path / "c.json", solution.certificate)
    assert json.loads(path.read_text())["version"] == 3
    assert sesync.audit(graph, solution.poses, sesync.read_certificate(path)).valid


def test_a_floor_is_certified(cases):
    assert is_proven(sesync.read(cases / "files/hdl_floor.g2o"))


@pytest.mark.parametrize("seed", range(3))
def test_a_sloping_floor_is_certified_along_its_own_axes(seed):
    simulation, random = sesync.generate("torus", 60, seed=seed), np.random.default_rng(seed)
    normal = Rotation.random(rng=random).as_matrix()[2]
    for key, pose in simulation.truth.items():
        seen = random.normal([*normal @ pose[:3, :3], 1 + normal @ pose[:3, 3]], 0.01)
        simulation.graph.add_plane(key, seen, [*normal, 1], sigma_rotation=0.01, sigma_translation=0.01)
    assert is_proven(simulation.graph)


def test_one_measured_coordinate_in_the_plane_is_certified():
    simulation, random = sesync.generate("street", 100), np.random.default_rng(0)
    for key, pose in simulation.truth.items():
        simulation.graph.add_position_prior(key, random.normal(pose[:2, 2], 0.3), sigma_translation=[0.3, np.inf])
    assert is_proven(simulation.graph)


@pytest.mark.parametrize(("convention", "ratio", "anchored"), [("g2o", 1, 0), ("gtsam", 1, 1), ("gtsam", 0.3, 1)])
def test_priors_on_roll_and_pitch_alone_are_certified(convention, ratio, anchored):
    simulation, random = sesync.generate("torus", 60), np.random.default_rng(0)
    graph = sesync.PoseGraph(3, convention=convention)
    for edge in map(simulation.graph.measurement, range(len(simulation.graph))):
        graph.add_edge(*edge.ids, edge.rotation, edge.translation, sigma_rotation=0.02, sigma_translation=0.05)
    for key, pose in simulation.truth.items():
        seen, information = (
            Rotation.from_rotvec(random.normal(0, [0.01, 0.01, 0.2])).as_matrix() @ pose[:3, :3],
            np.zeros((6, 6)),
        )
        information[3:, 3:] = seen.T @ np.diag([1e4, 1e4 * ratio, 0]) @ seen
        graph.add_pose_prior(key, seen, np.zeros(3), information=information)
    if anchored:
        graph.add_pose_prior(0, simulation.truth[0], sigma_rotation=0.01, sigma_translation=0.1)
    assert is_proven(graph)


@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
def test_a_quaternion_form_lies_below_its_block_and_touches_it(convention):
    random, count = np.random.default_rng(0), 500
    roots = random.normal(size=(count, 3, 2))
    blocks = roots @ roots.transpose(0, 2, 1)

    def at(rotations):
        r = error_vectors(convention, rotations.as_matrix().transpose(1, 2, 0), np.zeros((3, count)))[3:]
        return r, np.einsum("am,mab,bm->m", r, blocks, r)

    axes = Rotation.random(count, rng=random).as_matrix()[:, 0]
    contacts = Rotation.from_rotvec(axes * 2.7 * 10 ** random.uniform(-6, 0, (count, 1)))
    r, values = at(contacts)
    forms = quaternion_forms(blocks.T, r, convention == "gtsam")
    np.testing.assert_allclose(forms.values, values, atol=1e-7)
    audited = linear_terms(blocks, r.T, as_stored(forms), convention == "g2o")[0]
    np.testing.assert_allclose(audited, forms.linear.transpose(2, 0, 1), atol=1e-8)
    for size in 10 ** np.linspace(-4, 1, 60):
        rotations = contacts * Rotation.from_rotvec(random.normal(0, size, (count, 3)))
        change = rotations.as_matrix().transpose(1, 2, 0) - from_quaternions(forms.contacts)
        assert (at(rotations)[1] >= forms.values - 2 * (forms.linear * change).sum(axis=(0, 1)) - 1e-9).all()


def test_the_audits_form_lies_below_its_block_whatever_the_certificate_holds():
    random, count = np.random.default_rng(2), 500
    roots = random.normal(size=(count, 3, 2))
    blocks, contacts = roots @ roots.transpose(0, 2, 1), Rotation.from_rotvec(random.uniform(-1, 1, (count, 3)))
    forged = QuaternionForms(np.arange(count), 0.1 * random.normal(size=(count, 4)), random.normal(size=(count, 3)))
    linear, _, values = linear_terms(blocks, contacts.as_rotvec(), forged, quaternion=False)
    for _ in range(100):
        r = (rotations := Rotation.random(count, rng=random)).as_rotvec()
        below = values - 2 * (linear * (rotations.as_matrix() - contacts.as_matrix())).sum(axis=(1, 2))
        assert (below <= np.einsum("ma,mab,mb->m", r, blocks, r)).all()


@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
def test_the_audits_form_stays_below_a_heavy_block_in_exact_arithmetic(convention):
    """Half of the errors lie about the unmeasured axis, where the true value is nothing but rounding."""
    random, count = np.random.default_rng(1), 1000
    frames = Rotation.random(count, rng=random).as_matrix()
    roots = frames[:, :, :2] * 10 ** random.uniform(4, 8, (count, 1, 2))
    blocks = roots @ roots.transpose(0, 2, 1)
    axes = frames[:, :, 2] + random.normal(size=(count, 3)) * random.choice([1e-12, 1], (count, 1))
    sizes = (0.99 if convention == "g2o" else 3) * random.choice([1, 0.7, 0.1, 1.1e-3, 2.2e-3, 1e-7], (count, 1))
    r = axes / np.linalg.norm(axes, axis=1, keepdims=True) * sizes
    stored = as_stored(quaternion_forms(blocks.T, r.T, convention == "gtsam"))
    values = linear_terms(blocks, r, stored, convention == "g2o")[2]
    exact = np.vectorize(Fraction, [object])
    truths = (exact(r)[:, :, None] * exact(blocks) * exact(r)[:, None]).sum(axis=(1, 2))
    assert (exact(values) <= truths).all()
    small = sizes[:, 0] < 1e-6
    assert ((truths - values)[small] < 1e-13 * np.abs(blocks).sum(axis=(1, 2))[small]).all()


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda axes: axes._replace(weights=1.01 * axes.weights), "do not fit"),
        (lambda axes: axes._replace(weights=axes.weights + 1e-9), "do not fit"),
        (lambda axes: axes._replace(frame=axes.frame * [1, 1, -1]), "do not make a rotation"),
        (lambda axes: axes._replace(frame=Rotation.from_rotvec([1e-6, 0, 0]).as_matrix()), "do not fit"),
        (lambda axes: axes._replace(rows=axes.rows - axes.rows[0]), "no position in the world"),
        (lambda axes: axes._replace(multipliers=0 * axes.multipliers), "not positive definite"),
    ],
)
def test_an_edited_proof_by_axis_is_refused(edit, fault):
    graph = sensor_drive(0, "GPS in xy", gravity=True, poses=60)
    solution = sesync.solve(graph, cost="chi2")
    check = sesync.audit(graph, solution.poses, replace(solution.certificate, axes=edit(solution.certificate.axes)))
    assert not check.valid
    assert fault in check.faults[0] or check.lower_bound < solution.lower_bound * 0.99


def test_a_proof_by_axis_survives_rejection_and_growth():
    graph = sensor_drive(1, "depth", gravity=True, poses=100)
    false = graph.add_edge(3, 80, np.eye(3), [1, 0, 0], sigma_rotation=0.01, sigma_translation=0.01)
    first = sesync.solve(graph, cost="chi2", robust=True).poses[0]
    graph.add_position_prior(0, first[:3, 3], sigma_translation=[np.inf, np.inf, 1])
    solver = sesync.IncrementalSolver(graph, cost="chi2", robust=True)
    assert solver.update().rejected == (false,)
    graph.add_edge(99, 100, np.eye(3), [1, 0, 0], sigma_rotation=0.01, sigma_translation=0.01)
    solution = solver.update(certify=False)
    assert solution.certificate.axes is not None
    assert solution.certified
    assert sesync.audit(graph, solution.poses, solution.certificate).valid


def test_a_gap_from_missing_altitude_is_not_blamed_on_outliers(tmp_path, capsys):
    sesync.write(path := tmp_path / "g.g2o", graph := sensor_drive(8, "GPS in xy", gravity=False))
    assert run(["solve", str(path), "--cost", "chi2"]) == 3
    summary = " ".join(capsys.readouterr().out.split())
    assert "weigh the world's axes differently" in summary
    assert "--robust" not in summary
    (reason,) = sesync.solve(graph, cost="chi2").gap_reasons
    assert {graph.measurement(index).kind for index in reason.measurements} == {"position_prior"}


def test_a_gap_from_uneven_information_names_the_edges(cases):
    reasons = sesync.solve(sesync.read(cases / "wheel.g2o.gz", convention="gtsam"), cost="chi2").gap_reasons
    reason = next(each for each in reasons if each.kind == "uneven_information")
    assert f"worst: line {reason.lines[0]}), whose weights differ" in reason.message


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_a_gap_from_false_closures_is_blamed_on_them(cost):
    graph, false = add_false_closures(sesync.generate("street", 200).graph, 0.2, 0)
    reason = sesync.solve(graph, cost=cost).gap_reasons[0]
    assert reason.kind == "outliers"
    assert len(set(reason.measurements) & set(false)) > len(false) / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_tilted_plane_far_from_the_origin_proves_nothing_that_rounding_could_undo(seed):
    def on_a_slope(origin):
        random, graph = np.random.default_rng(seed), sesync.PoseGraph(3, convention="gtsam")
        tilt = Rotation.from_rotvec([0.04, 0.03, 0]).as_matrix()
        plane = np.append(tilt[:, 2], 1 - tilt[:, 2] @ origin)
        for k in range(20):
            graph.add_edge(
                k, k + 1, np.eye(3), random.normal([1, 0, 0], 0.05), sigma_rotation=0.005, sigma_translation=0.05
            )
            graph.add_plane(k, [0, 0, 1, random.normal(1, 0.002)], plane, sigma_rotation=0.01, sigma_translation=0.002)
            graph.add_position_prior(k, random.normal(origin + k * tilt[:, 0], 1), sigma_translation=1)
        return graph, sesync.solve(graph, cost="chi2", tolerance=0.01)

    optimum = on_a_slope(np.zeros(3))[1]
    graph, far = on_a_slope(np.array([5e5, 5.2e6, 300]))
    assert (optimum.status, far.status, far.reason) == ("certified", "stopped", "precision")
    assert far.lower_bound <= optimum.objective
    assert "Subtract an origin" in far.warnings[-1]
    audit = sesync.audit(graph, far.poses, far.certificate, tolerance=0.01)
    assert (audit.valid, audit.lower_bound <= optimum.objective) == (False, True)
