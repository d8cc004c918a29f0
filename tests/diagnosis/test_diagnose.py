import io
from dataclasses import replace

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.bench.planted_mistakes import MISTAKES, planted, varied_graph
from sesync_py.graph.pose_graph import contents_of

STANDARD = "CSAIL MIT cubicle intel kitti_00 kitti_05 manhattan parking-garage smallGrid3D sphere_bignoise_vertex3"


def kinds(graph):
    return [finding.kind for finding in sesync.diagnose(graph).findings]


def text_of(graph):
    sesync.write(file := io.StringIO(), graph)
    return file.getvalue()


def with_information(graph, change):
    """Through a file, so that the weights follow the matrices."""
    contents = contents_of(graph)
    rows = replace(contents.measurements, given_information=change(np.array(contents.measurements.given_information)))
    return sesync.read(io.StringIO(text_of(sesync.PoseGraph._of(replace(contents, measurements=rows)))))


@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_case_has_its_one_cause(cases, mistake):
    (finding,) = sesync.diagnose(sesync.read(cases / f"mistakes/{mistake}.g2o.gz", convention="gtsam")).findings
    assert finding.kind == mistake
    assert finding.lines[0] == {"outliers": 623, "inverted_closures": 451}.get(mistake, 301)
    assert f"line {finding.lines[0]}" in finding.message
    assert kinds(sesync.read(cases / f"mistakes/{mistake}.g2o.gz"))[0] == mistake


@pytest.mark.parametrize("seed", range(20, 24))
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_planted_mistake_is_named_and_a_clean_graph_is_not(dimension, seed):
    clean = varied_graph(seed, dimension)
    assert kinds(clean) == []
    found = {each: kinds(graph) for each in MISTAKES if (graph := planted(clean, each, seed))}
    assert found == {each: [each] for each in found}


@pytest.mark.parametrize("shape", ["torus", "street", "drive", "highway", "views"])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_every_shape_is_sound(shape, noise):
    assert kinds(sesync.generate(shape, 200, sigma_rotation=noise, sigma_translation=2 * noise).graph) == []


@pytest.mark.parametrize("name", STANDARD.split())
def test_no_public_graph_is_accused(datasets, name):
    assert not set(kinds(sesync.read(datasets / f"standard/{name}.g2o"))) & {*MISTAKES, "inverted_odometry"}


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("factor", [1e-8, 1e-6, 1e-4, 1e-2, 1e2, 1e4])
def test_badly_scaled_information_is_called_that_and_nothing_else(dimension, factor):
    graph = with_information(varied_graph(2, dimension), lambda matrices: factor * matrices)
    assert kinds(graph) == ["overconfident" if factor > 1 else "too_cautious"]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("vertices", ["zero", "random", "inverted"])
def test_identity_information_and_poor_vertices_are_no_mistake(dimension, vertices):
    graph = with_information(varied_graph(3, dimension), lambda matrices: 0 * matrices + np.eye(matrices.shape[1]))
    matrices = graph.poses.matrices
    others = {"zero": 0 * matrices + np.eye(dimension + 1), "inverted": np.linalg.inv(matrices)}
    for key, pose in enumerate(others.get(vertices, np.random.default_rng(0).permutation(matrices))):
        graph.set_pose(key, pose)
    assert kinds(graph) == ["too_cautious"]


def test_a_straight_road_is_not_in_degrees():
    random, graph = np.random.default_rng(0), sesync.PoseGraph(2)
    for i, j in [(k, k + span) for span in (1, 7) for k in range(200 - span)]:
        graph.add_edge(
            i, j, random.normal(0, 0.02), random.normal([j - i, 0], 0.02), sigma_rotation=0.02, sigma_translation=0.02
        )
    assert kinds(graph) == []


def test_a_mistake_is_found_beside_false_closures():
    graph = planted(planted(varied_graph(0, 3), "outliers", 2), "quaternion_order", 2)
    assert kinds(graph) == ["quaternion_order", "outliers"]


def test_a_few_inverted_closures_are_told_from_false_ones():
    graph = sesync.generate("grid", 200).graph
    rows = [row for row in map(graph.measurement, range(len(graph))) if row.ids[1] > row.ids[0] + 1][::40]
    added = [graph.add_edge(*row.ids[::-1], row.rotation, row.translation, information=row.information) for row in rows]
    (finding,) = sesync.diagnose(graph).findings
    assert (finding.kind, finding.measurements) == ("inverted_closures", tuple(added))


@pytest.mark.parametrize(("faults", "flag"), [({"kidnappings": 1}, "none"), ({"multipath": 0.2}, "odometry-only")])
def test_false_odometry_and_fixes_come_with_their_flag(faults, flag):
    made = sesync.generate("street", 500, sigma_rotation=0.005, **faults)
    (finding,) = sesync.diagnose(made.graph).findings
    assert (finding.kind, sorted(finding.measurements)) == ("outliers", made.false_closures.tolist())
    assert f"--trust {flag}." in finding.message


def test_the_other_convention_is_named():
    assert kinds(sesync.read(io.StringIO(text_of(varied_graph(0, 3))), convention="gtsam")) == ["convention"]


def test_duplicates_are_found_in_either_direction():
    graph = varied_graph(0, 2)
    first, second = graph.measurement(3), graph.measurement(9)
    copy = graph.add_edge(*first.ids, first.rotation, first.translation, information=first.information)
    inverse = second.rotation.T, -second.rotation.T @ second.translation
    turned = graph.add_edge(*second.ids[::-1], *inverse, information=second.information)
    (finding,) = sesync.diagnose(graph).findings
    assert (finding.kind, finding.measurements) == ("duplicates", (copy, turned))


@pytest.mark.parametrize(
    ("sigmas", "expected"),
    [([], ["unconnected"]), ([0.1], ["barely_held"]), ([1e3, 1e3], ["barely_held"]), ([0.1, 0.1], [])],
)
def test_how_two_trajectories_are_held_together(sigmas, expected):
    graph = sesync.PoseGraph(2)
    for i in [*range(9), *range(100, 109)]:
        graph.add_edge(i, i + 1, 0.0, [1, 0], sigma_rotation=0.1, sigma_translation=0.1)
    for i, sigma in enumerate(sigmas):
        graph.add_edge(5 * i, 100 + 5 * i, 0.0, [0, 1], sigma_rotation=sigma, sigma_translation=sigma)
    assert kinds(graph) == expected


def test_an_absurd_weight_is_named():
    graph = with_information(varied_graph(0, 2), lambda m: m * np.where(np.arange(len(m)) == 7, 1e11, 1)[:, None, None])
    (finding,) = sesync.diagnose(graph).findings
    assert (finding.kind, finding.measurements) == ("absurd_weights", (7,))


def test_odd_graphs_and_bad_arguments(cases):
    graph, steps = sesync.PoseGraph(3), []
    with pytest.raises(sesync.InputError, match="empty"):
        sesync.diagnose(graph)
    graph.add_range(0, 1, 2.0, sigma=0.1)
    assert kinds(graph) == []
    with pytest.raises(sesync.InputError, match="progress"):
        sesync.diagnose(graph, progress=3)
    sesync.diagnose(sesync.read(cases / "files/three_poses.pyfg"), progress=steps.append)
    assert "looking for false measurements" in steps


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("inverted_edges_with_gps", ["inverted_edges"]),
        ("block_order_with_few_loops", ["block_order"]),
        ("only_scaled", []),
    ],
)
def test_few_loops_neither_hide_a_mistake_nor_make_one_of_a_wrong_scale(cases, name, expected):
    assert kinds(sesync.read(cases / f"mistakes/{name}.g2o.gz", convention="g2o")) == expected


def test_gps_that_overstates_its_accuracy_throughout_has_no_outliers():
    made, random = sesync.generate("street", 400, sigma_rotation=0.005), np.random.default_rng(0)
    for key in range(0, 400, 5):
        made.graph.add_position_prior(key, random.normal(made.truth[key][:2, 2], 0.5), sigma_translation=0.1)
    assert "outliers" not in kinds(made.graph)
