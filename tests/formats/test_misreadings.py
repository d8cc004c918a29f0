"""Ordinary files that could be taken for something else."""

import json
import shutil

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.formats.pose_files import times_for

EDGE = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"


@pytest.fixture
def files(cases):
    return cases / "files"


def test_stamps_in_microseconds_become_seconds(files):
    times = times_for(files / "micro.txt", sesync.read(files / "rtab.g2o").pose_ids)
    assert times[:2].tolist() == [1400000000, 1400000000.1]


@pytest.mark.parametrize(
    ("header", "first", "step", "per_second"),
    [
        *(("", int(1.7e9) * unit, unit, unit) for unit in (1, 10**3, 10**6, 10**9)),
        ("", 9 * 10**14, 10**5, 1e6),
        ("", 0, 1, 1),
        ("", 10**6, 10, 1),
        ("", 10**12, 10**8, 1),  # no date in milliseconds has such steps, and nothing tells the unit
        ("", 10**16, 10**8, 1e9),
        ("#timestamp [ns]\n", 10**12, 10**8, 1e9),
        ("time_ms\n", 0, 100, 1e3),
        ("# the nano drone\n", 0, 1, 1),
    ],
)
def test_the_unit_of_stamps_is_that_of_a_date_or_of_the_header(kit, header, first, step, per_second):
    stamps = [first + k * step for k in range(3)]
    text = header + "".join(f"{stamp} 0 0 0 0 0 0 1\n" for stamp in stamps)
    expected = pytest.approx(np.array(stamps, float) / per_second, rel=1e-15)
    assert sesync.read_poses(kit.file(text))[0].times == expected
    assert times_for(kit.file(text), np.arange(3)) == expected


@pytest.mark.parametrize("first", [17 * 10**11, 17 * 10**14, 17 * 10**17, ord("x") << 56])
def test_stamps_that_are_the_graph_s_ids_stay_ids(kit, first):
    graph = kit.read(EDGE.replace("0 1", f"{first} {first + 1}", 1))
    poses = sesync.read_poses(kit.file(f"{first + 1} 1 0 0 0 0 0 1\n{first} 0 0 0 0 0 0 1\n"), graph)[0]
    assert (poses.times, poses[first + 1][0, 2]) == (None, 1)


def test_euroc_with_tabs_has_w_first(files):
    poses = sesync.read_poses(files / "euroc_tabs.tsv")[0]
    np.testing.assert_allclose(poses.rotations[[0, 2]], [np.eye(3), [[0, -1, 0], [1, 0, 0], [0, 0, 1]]], atol=1e-8)


@pytest.mark.parametrize("separator", ["\t", " ", ",", ", ", ";"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#timestamp x y z qw qx qy qz", "5 1 2 3 0.8 0 0 0.6"),
        ("time tx ty tz qx qy qz qw", "5 1 2 3 0 0 0.6 0.8"),
        ("#t x y z w x y z", "5 1 2 3 0.8 0 0 0.6"),
        ("#t x y z x y z w", "5 1 2 3 0 0 0.6 0.8"),
        ("#stamp position quaternion(wxyz)", "5 1 2 3 0.8 0 0 0.6"),
        ("%time QX QY QZ QW X Y Z", "5 0 0 0.6 0.8 1 2 3"),
        ("t pos.x pos.y pos.z rot.w rot.x rot.y rot.z speed", "5 1 2 3 0.8 0 0 0.6 0.5"),
        (
            "#timestamp p_RS_R_x[m] p_RS_R_y[m] p_RS_R_z[m] q_RS_w[] q_RS_x[] q_RS_y[] q_RS_z[] v_x v_y v_z b",
            "5 1 2 3 0.8 0 0 0.6 7 7 7 7",
        ),
    ],
)
def test_a_header_gives_the_order_of_the_columns_under_any_separator(kit, header, row, separator):
    poses = sesync.read_poses(kit.file(f"{header}\n{row}\n".replace(" ", separator)))[0]
    np.testing.assert_allclose(poses[5][:3], [[0.28, -0.96, 0, 1], [0.96, 0.28, 0, 2], [0, 0, 1, 3]], atol=1e-15)


@pytest.mark.parametrize("name", ["rtab_f1.txt", "rtab_f2.txt", "rtab_f11_tag.txt"])
def test_each_of_rtabmap_s_pose_formats_holds_the_optimum_in_the_graph_s_frame(files, name, caplog):
    graph = sesync.read(files / "rtab.g2o")
    poses = sesync.read_poses(files / name, graph)[0]
    judged = sesync.certify(graph, poses, cost="chi2")
    assert (judged.verdict, judged.objective) == ("optimal", pytest.approx(4.43, abs=0.005))
    np.testing.assert_allclose(poses[1], graph.poses[1], atol=1e-9)
    assert ("optical frame" in caplog.text) == ("f11" not in name)


def test_a_false_closure_does_not_hide_the_optical_frame(files):
    graph = sesync.read(files / "rtab.g2o")
    graph.add_edge(1, 5, np.eye(3), [30, 0, 0], kappa=1, tau=1)
    np.testing.assert_allclose(sesync.read_poses(files / "rtab_f2.txt", graph)[0][1], graph.poses[1], atol=1e-9)


def test_rtabmap_s_landmark_is_read_where_the_graph_has_it_as_a_pose(files):
    graph = sesync.read(files / "rtab.g2o")
    graph.add_edge(1, 14, np.eye(4), kappa=1, tau=1)
    assert sesync.read_poses(files / "rtab_f11_tag.txt", graph)[0][14][:3, 3].tolist() == [1, 2, 0]


@pytest.mark.parametrize("confidence", [0, 0.25])
def test_open3d_s_confidence_multiplies_an_edge_s_cost_and_survives_writing(kit, files, confidence):
    document = json.loads((files / "confidence.json").read_text())
    document["edges"][-1]["confidence"] = 1
    full = kit.read(json.dumps(document))
    rest = kit.read(kit.written(full, format="open3d", rejected=[7]))
    document["edges"][-1]["confidence"] = confidence
    graph = kit.read(json.dumps(document))
    assert "confidence" in graph.warnings[0]
    for cost in (kit.cost, lambda each: sesync.chi2(each, each.poses)):
        expected = cost(rest) + confidence * (cost(full) - cost(rest))
        for each in (graph, kit.read(kit.written(graph, format="open3d")), kit.read(kit.written(graph))):
            assert cost(each) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("value", [-1, "1", None, True, 1e50])
def test_a_bad_confidence_is_named(kit, files, value):
    document = json.loads((files / "confidence.json").read_text())
    document["edges"][2]["confidence"] = value
    with pytest.raises(sesync.FileError, match="confidence of edge 2"):
        kit.read(json.dumps(document))


def test_an_edge_with_a_kernel_draws_a_warning_unless_it_is_tested(files):
    graph = sesync.read(files / "hdl.g2o")
    assert "hdl.g2o:16: " in graph.warnings[0]
    assert "minimised another cost" in sesync.certify(graph, cost="chi2").warnings[0]
    assert not [each for each in sesync.solve(graph, robust=True).warnings if "kernel" in each]


def test_a_kernel_on_a_prior_makes_robust_test_it(tmp_path):
    path, graph = tmp_path / "a.g2o", sesync.PoseGraph(3)
    for k in range(12):
        graph.add_edge(k, k + 1, np.eye(3), [1, 0, 0], sigma_rotation=0.01, sigma_translation=0.05)
        graph.add_position_prior(k, [k, 30 * (k == 5), 0], sigma_translation=0.1)
    sesync.write(path, graph)
    assert sesync.solve(sesync.read(path), robust=True).rejected == ()
    (tmp_path / "a.g2o.kernels").write_text("1 5 Huber 1\n2 7 99 Cauchy 0.5\n")
    graph = sesync.read(path)
    assert sesync.solve(graph, robust=True).rejected == (11,)
    assert "a.g2o.kernels:2: skipped a kernel" in graph.warnings[0]


def test_an_empty_file_of_kernels_is_fine_and_a_damaged_one_is_named(files, tmp_path):
    path = shutil.copy(files / "hdl.g2o", tmp_path)
    (tmp_path / "hdl.g2o.kernels").write_text("")
    assert sesync.read(path).warnings == ()
    (tmp_path / "hdl.g2o.kernels").write_text("2 7 0 Huber 1\n2 7 Huber 1\n")
    with pytest.raises(sesync.FileError, match=r"hdl\.g2o\.kernels:2: expected a count"):
        sesync.read(path)


def test_the_tags_of_g2o_s_tutorial_are_read(files):
    assert sesync.solve(sesync.read(files / "prefixed_tags.g2o"), cost="chi2").objective == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("tag", "advice"), [("MY_EDGE_SE2", "If it means EDGE_SE2"), ("TUTORIAL_EDGE_SE2_POINT_XY", "--skip-unsupported")]
)
def test_any_other_prefixed_measurement_is_refused_by_name(kit, tag, advice):
    with pytest.raises(sesync.FileError, match=f":2: '{tag}' is a measurement.*{advice}"):
        kit.read(EDGE + EDGE.replace("EDGE_SE2", tag))


def test_uninitialised_information_is_refused_with_its_line(kit, files):
    with pytest.raises(sesync.FileError, match=r"information\.g2o:1: .*uninitialised"):
        sesync.read(files / "uninitialised_information.g2o")
    for matrices in ("information", "square-root", "covariance"):
        with pytest.raises(sesync.FileError, match=r":2: .*uninitialised"):
            kit.read(EDGE + "EDGE_SE2 1 2 1 0 0 1 0 0 1 0 6.9e-310\n", matrices=matrices)
    assert kit.read("EDGE_SE2 1 2 1 0 0 1e-30 5e-324 0 1e-30 0 1e-30\n").warnings == ()


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_edges_that_measure_one_axis_draw_a_warning_and_their_poses_are_not_called_isolated(files, cost):
    warnings = "\n".join(sesync.solve(sesync.read(files / "one_axis_only.g2o"), cost=cost).warnings)
    assert "one_axis_only.g2o:1: the edge measures almost nothing" in warnings
    assert "joined only by measurements with singular information (first: line 1)" in warnings
    assert "isolated" not in warnings
