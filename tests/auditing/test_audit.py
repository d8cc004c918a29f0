import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.bench.small_graphs import KINDS, small_graph
from sesync_py.graph.pose_graph import contents_of

RELEASED = Path(__file__).parent / "version_1"


@pytest.fixture(params=[(d, kinds) for d in (2, 3) for kinds in (("components",), KINDS[:4])], ids=str)
def solved(request):
    graph = small_graph(11, request.param[0], count=10, noise=0.05, kinds=request.param[1]).graph
    solution = sesync.solve(graph)
    assert solution.certified
    return graph, solution.poses, solution.certificate


def test_a_saved_certificate_is_valid(solved, tmp_path):
    graph, poses, certificate = solved
    sesync.write_certificate(tmp_path / "proof.json", certificate)
    audit = sesync.audit(graph, poses, sesync.read_certificate(tmp_path / "proof.json"))
    assert audit.valid
    assert audit.objective == pytest.approx(sesync.solve(graph).objective, rel=1e-12)
    assert 0 < audit.gap <= 1e-6


@pytest.mark.parametrize("key", range(10))
def test_moving_any_pose_fails_even_a_fixed_one(solved, key):
    graph, poses, certificate = solved
    moved = dict(poses)
    moved[key][0, -1] += 0.01
    assert not sesync.audit(graph, moved, certificate).valid


def test_changing_a_measurement_fails(solved):
    graph, poses, certificate = solved
    contents = contents_of(graph)
    translations = contents.measurements.translations.copy()
    translations[2] += 0.05
    changed = replace(contents, measurements=replace(contents.measurements, translations=translations))
    assert not sesync.audit(sesync.PoseGraph._of(changed), poses, certificate).valid


@pytest.mark.parametrize("change", [[[1, 0], [0, 1]], [[-1, 0], [0, -1]], [[1, 0], [0, -1]], [[0, 1], [-1, 0]]])
@pytest.mark.parametrize("size", [0.1, 1e300])
def test_changing_a_multiplier_fails(solved, change, size):
    graph, poses, certificate = solved
    multipliers = certificate.multipliers.copy()
    multipliers[3, :2, :2] += size * np.array(change)
    assert not sesync.audit(graph, poses, replace(certificate, multipliers=multipliers)).valid


@pytest.mark.parametrize("claim", [{"eta": 10.0}, {"eta": 0.0, "tolerance": 0.9}, {"tolerance": 0.9}])
def test_no_figure_in_the_file_makes_wrong_poses_valid(solved, claim):
    graph, _, certificate = solved
    assert not sesync.audit(graph, graph.poses, replace(certificate, **claim)).valid


def test_the_multipliers_of_a_local_minimum_prove_nothing():
    angles = 2 * np.pi * np.arange(12) / 12
    wound = sesync.Poses(range(12), [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles])
    graph = sesync.PoseGraph.from_arrays([(k, (k + 1) % 12) for k in range(12)], [np.eye(2)] * 12, kappa=1.0)
    multipliers = np.tile(2 * (1 - np.cos(np.pi / 6)) * np.eye(2), (12, 1, 1))  # their trace is the poses' cost
    forged = replace(sesync.solve(graph).certificate, ids=wound.ids, multipliers=multipliers, eta=1e-9)
    audit = sesync.audit(graph, wound, forged)
    assert (audit.valid, audit.lower_bound) == (False, 0)
    assert "not positive definite" in audit.faults[0]


def test_a_certificate_for_rotations_alone_is_valid(solved):
    solution = sesync.solve(solved[0], rotation_only=True)
    audit = sesync.audit(solved[0], solution.poses, solution.certificate)
    assert (audit.valid, audit.objective) == (True, pytest.approx(solution.objective))


def test_a_version_1_certificate_and_its_written_graph_stay_valid():
    graph = sesync.read(RELEASED / "solved.g2o")
    audit = sesync.audit(graph, graph.poses, sesync.read_certificate(RELEASED / "certificate.json"))
    assert (audit.valid, audit.objective) == (True, pytest.approx(0.362148327))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "version 4.*Upgrade"),
        ({"version": 2, "mirrors": []}, "mirrors"),
        ({"version": 2, "mirrors": {"sources": ["1"], "targets": []}}, "targets"),
        ({"version": 2, "softened": {"rows": [0], "kappa": []}}, "kappa"),
        ({"version": "1"}, "version"),
        ({"format": "other"}, "not a certificate"),
        ({"eta": float("nan")}, "eta"),
        ({"eta": -1}, "eta"),
        ({"eta": 10**400}, "damaged"),
        ({"dimension": 2}, "2×2"),
        ({"convention": "ceres"}, "convention"),
        ({"rejected": [10**6]}, "rejected"),
        ({"rotation_only": 0}, "rotation_only"),
        ({"multipliers": []}, "multipliers"),
        ({"multipliers": {"-1": np.eye(3).tolist()}}, "an id"),
        ({"multipliers": {"1": [[1, 2], [3]]}}, "3×3"),
        ({"multipliers": {"1": [["1"] * 3] * 3}}, "3×3"),
        ({"world_multiplier": [[float("inf")] * 3] * 3}, "finite"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_damaged_or_later_certificate_gets_a_clear_error(tmp_path, change, message):
    (tmp_path / "proof.json").write_text(json.dumps(json.loads((RELEASED / "certificate.json").read_text()) | change))
    with pytest.raises(sesync.FileError, match=f"proof.json: .*{message}"):
        sesync.read_certificate(tmp_path / "proof.json")


@pytest.mark.parametrize("text", ["", '{"format": "sesync-cert', "[" * 100_000, '{"a": 1, "a": 2}', "\0\1"], ids=len)
def test_text_that_is_not_json_gets_a_clear_error(tmp_path, text):
    (tmp_path / "proof.json").write_text(text)
    with pytest.raises(sesync.FileError, match=r"proof\.json"):
        sesync.read_certificate(tmp_path / "proof.json")


@pytest.mark.parametrize("seed", range(8))
def test_one_sighting_from_a_fixed_pose_is_valid_although_only_rounding_is_left(seed):
    truth, graph = small_graph(seed, 3).truth, sesync.PoseGraph(3)
    graph.set_pose(0, truth.rotations[0], truth.translations[0], fixed=True)
    graph.add_observation(0, 9, truth.translations[1], tau=3)
    solution = sesync.solve(graph)
    landmarks = sesync.Landmarks([9], np.nextafter(solution.landmarks.positions, 0))
    assert sesync.audit(graph, solution.poses, solution.certificate, landmarks=landmarks).valid


@pytest.mark.parametrize(
    ("version", "name"),
    [(2, "mirrors"), (2, "softened"), (2, "contacts"), (3, "axes"), (3, "quaternion_forms"), (3, "ranges")],
)
def test_a_stored_certificate_stays_valid(version, name):
    graph = sesync.read(RELEASED.with_name(f"version_{version}") / f"{name}.g2o")
    certificate = sesync.read_certificate(RELEASED.with_name(f"version_{version}") / f"{name}.json")
    audit = sesync.audit(graph, graph.poses, certificate, landmarks=graph.landmarks)
    assert getattr(certificate, name) is not None
    assert (audit.valid, audit.exact_fit) == (True, False)


def test_a_certificate_that_needs_no_more_is_written_as_version_1(tmp_path):
    sesync.write_certificate(tmp_path / "proof.json", sesync.solve(sesync.read(RELEASED / "solved.g2o")).certificate)
    written, released = (
        json.loads(path.read_text()) for path in (tmp_path / "proof.json", RELEASED / "certificate.json")
    )
    assert (written["version"], written.keys()) == (1, released.keys())
