"""What each record means, and what each oddity of content gets."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sesync_py.factors import Kind
from sesync_py.formats.reader import read
from sesync_py.graph.pose_graph import contents_of

EDGE = "EDGE_SE2 0 1 1 2 0.5 4 1 0 3 0 9\n"
UNIT_6 = "1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1"


def test_every_public_graph_has_the_listed_counts(datasets, expected):
    assert len(expected) == 30
    for name, row in expected.items():
        graph = read(datasets / name)
        counts = graph.dimension, len(graph.pose_ids), len(graph)
        assert counts == (int(row["dimension"]), int(row["poses"]), int(row["measurements"])), name
        assert name.startswith("wild") or not graph.warnings


def test_reading_imports_no_library_but_numpy():
    code = "import sys, sesync_py.formats.reader; print(*{'scipy', 'matplotlib'} & set(sys.modules))"
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).strip() == ""


@pytest.mark.parametrize(("convention", "kappa"), [("sesync", 9), ("gtsam", 4.5), ("g2o", 4.5)])
def test_a_planar_edge_gives_its_pose_and_weights(kit, convention, kappa):
    graph = kit.read(EDGE, convention=convention)
    rows = kit.rows(graph)
    assert rows.translations.tolist() == [[1, 2]]
    np.testing.assert_allclose(rows.rotations[0], Rotation.from_rotvec([0, 0, 0.5]).as_matrix()[:2, :2])
    assert rows.given_information.tolist() == [[[4, 1, 0], [1, 3, 0], [0, 0, 9]]]
    assert rows.translation_weights[0] == pytest.approx(2 / np.trace(np.linalg.inv([[4, 1], [1, 3]])))
    assert rows.kappa(graph.convention).tolist() == [kappa]


def test_measurements_of_all_kinds_stay_in_the_order_of_the_file(kit):
    contents = contents_of(kit.read(kit.sample("space.g2o")))
    rows = contents.measurements
    assert rows.kinds.tolist() == [
        *[Kind.EDGE] * 3,
        *[Kind.OBSERVATION] * 2,
        Kind.POSE_PRIOR,
        *[Kind.POSITION_PRIOR] * 2,
    ]
    assert rows.lines.tolist() == list(range(6, 14))
    assert rows.offset_translations[:, 2].tolist() == [0, 0, 0, 0.3, 0.3, 0.3, 0.3, 0]
    np.testing.assert_allclose(rows.offset_rotations[3], Rotation.from_quat([0, 0, 0.6, 0.8]).as_matrix(), atol=1e-15)
    assert contents.landmarks[10].tolist() == [2, 1, 0.5]
    backwards = kit.read("\n".join(reversed(kit.sample("space.g2o").splitlines())) + "\n")
    np.testing.assert_array_equal(kit.rows(backwards).translations, rows.translations[::-1])


def test_toro_angles_are_roll_pitch_and_yaw(kit):
    graph = kit.read(kit.sample("space.toro"))
    expected = Rotation.from_euler("ZYX", [0.3, 0.2, 0.1]).as_matrix()
    np.testing.assert_allclose([graph.poses.rotations[1], kit.rows(graph).rotations[0]], [expected] * 2)


@pytest.mark.parametrize("fields", ["4 1 3 9 0 0", "4 1 0 3 0 9"])
def test_edge2_takes_the_order_that_gives_valid_matrices(kit, fields):
    graph = kit.read(f"EDGE2 0 1 1 2 0.5 {fields}\n")
    kit.assert_same(graph, kit.read(EDGE))
    assert not graph.warnings


def test_edge2_valid_in_both_orders_is_toro_with_a_warning(kit):
    graph = kit.read("EDGE2 0 1 1 2 0.5 9 0 2 8 1 2\n")
    assert kit.rows(graph).given_information[0].diagonal().tolist() == [9, 2, 8]
    assert "either order" in graph.warnings[0]


@pytest.mark.parametrize("first", [2**53 + 1, 10**19, 2**64 - 2])
@pytest.mark.parametrize("sign", ["", "+"])
def test_ids_never_pass_through_a_float(kit, first, sign):
    graph = kit.read(EDGE.replace("0 1", f"{sign}{first} {first + 1}", 1))
    assert graph.edges.tolist() == [[first, first + 1]]


def test_repeated_edges_and_self_edges_each_count(kit):
    assert kit.read(EDGE * 2 + EDGE.replace("0 1", "1 1", 1)).edges.tolist() == [[0, 1], [0, 1], [1, 1]]


def test_a_vertex_may_be_declared_twice_with_one_value(kit):
    assert len(kit.read("VERTEX_SE2 0 1 2 3\nVERTEX2 0 1.0 2 3\n" + EDGE).poses) == 1


@pytest.mark.parametrize(("scale", "warned"), [(1.0001, False), (2, True), (1e-30, True)])
def test_quaternions_are_normalised(kit, scale, warned):
    graph = kit.read(f"EDGE_SE3:QUAT 0 1 0 0 0 {0.6 * scale} 0 0 {0.8 * scale} {UNIT_6}\n")
    np.testing.assert_allclose(
        kit.rows(graph).rotations[0], Rotation.from_quat([0.6, 0, 0, 0.8]).as_matrix(), atol=1e-15
    )
    assert bool(graph.warnings) == warned


def test_missing_information_is_the_identity_with_one_warning(kit):
    graph = kit.read("\nEDGE_SE2 0 1 1 0 0\nEDGE_SE2 1 2 1 0 0\n")
    assert (kit.rows(graph).given_information == np.eye(3)).all()
    assert graph.warnings == (
        "map.g2o:2: EDGE_SE2 has no information matrix, so the identity is used (2 lines, the first here)",
    )


def test_a_full_matrix_equals_its_triangle(kit):
    kit.assert_same(kit.read("EDGE_SE2 0 1 1 2 0.5 4 1 0 1 3 0 0 0 9\n" + EDGE), kit.read(EDGE * 2))


def test_an_indefinite_matrix_with_definite_blocks_is_accepted(kit):
    graph = kit.read("EDGE_SE2 0 1 1 0 0 2 0 50 2 0 3\n")
    assert (kit.rows(graph).translation_weights.tolist(), graph.warnings) == ([2], ())


@pytest.mark.parametrize(("fields", "warned"), [("0 0 0 0 0 9", False), ("1 1 0 1 0 9", True), ("1 0 0 0 0 9", True)])
def test_a_singular_block_weighs_nothing_and_warns_unless_it_is_zero(kit, fields, warned):
    graph = kit.read(f"EDGE_SE2 0 1 1 0 0 {fields}\n")
    assert (kit.rows(graph).translation_weights[0], kit.rows(graph).rotation_weights[0]) == (0, 9)
    assert ["translation block" in warning for warning in graph.warnings] == [True] * warned


def test_fix_holds_ids_that_have_a_value_and_warns_of_the_rest(kit):
    graph = kit.read("FIX 1 0\nVERTEX_SE2 0 0 0 0\n" + EDGE)
    assert contents_of(graph).fixed.tolist() == [0]
    assert graph.warnings == ("map.g2o:1: FIX names an id with no VERTEX line, so that id stays free (1 line)",)


def test_other_records_get_one_warning_for_each_tag(kit):
    graph = kit.read(EDGE + "EQUIV 0 1\nROBOTLASER1 0 1.5\nequiv 1 2\nPARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n")
    assert graph.warnings == (
        "map.g2o:2: skipped 'EQUIV', which is not a pose-graph record (2 lines, the first here)",
        "map.g2o:3: skipped 'ROBOTLASER1', which is not a pose-graph record (1 line)",
    )


def test_prose_gives_few_warnings_and_cannot_hide_a_skipped_measurement(kit):
    graph = kit.read(EDGE + "".join(f"word{k}\n" for k in range(500)) + "EDGE_BEARING 0 1 2 3\n", skip_unsupported=True)
    assert len(graph.warnings) == 22
    assert "not supported" in graph.warnings[-1]


def test_line_numbers_hold_across_blocks_and_runs(kit):
    vertices = "".join(f"VERTEX_SE2 {k} 0 0 0\n" for k in range(300))
    graph = kit.read(vertices + EDGE * 9000 + "\n# note\n" + EDGE * 9000 + "EQUIV 0 1\n")
    assert kit.rows(graph).lines.tolist() == [*range(301, 9301), *range(9303, 18303)]
    assert graph.warnings[0].startswith("map.g2o:18303:")


def test_a_title_that_starts_with_fix_is_skipped(kit):
    graph = kit.read("Fix for loop 3\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n")
    assert len(graph) == 1
    assert "skipped a line of text" in graph.warnings[0]
