"""Databases are built here to RTAB-Map's schema, and set beside the same graph made through the library."""

import gzip
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import sesync_py as sesync

INFORMATION = np.diag([400.0, 300, 200, 2500, 2000, 1500])
POSITION_ONLY = np.diag([4, 3, 2, *[1 / 9999] * 3])


def blob(matrix):
    return np.asarray(matrix)[:3].astype("<f4").tobytes()


def execute(path, *statements):
    with closing(sqlite3.connect(path)) as database, database:
        for statement in statements:
            database.execute(*([statement] if isinstance(statement, str) else statement))


@pytest.fixture
def recorded(tmp_path):
    """Node k is pose 2 k + 1. Tag −3 has an orientation, and tag −4 has none."""
    made, path, graph = sesync.generate("torus", 40), tmp_path / "my map?#.db", sesync.PoseGraph(3, convention="gtsam")
    statements = [
        "CREATE TABLE Node (id INTEGER PRIMARY KEY, map_id INTEGER, weight INTEGER, stamp FLOAT, pose BLOB)",
        "CREATE TABLE Link (from_id INTEGER, to_id INTEGER, type INTEGER, information_matrix BLOB, transform BLOB)",
        "CREATE TABLE Info (parameters TEXT)",
        "INSERT INTO Info VALUES ('Kp/MaxDepth:0;Optimizer/GravitySigma:0.1;Reg/Force3DoF:false')",
        ("INSERT INTO Node VALUES (2, 0, -9, 0, ?)", [blob(np.eye(4))]),
    ]

    def link(source, target, kind, pose, information=INFORMATION):
        statements.append(
            ("INSERT INTO Link VALUES (?,?,?,?,?)", [source, target, kind, information.tobytes(), blob(pose)])
        )

    for row in map(made.graph.measurement, range(len(made.graph))):
        (i, j), pose = (2 * each + 1 for each in row.ids), np.eye(4)
        pose[:3] = np.column_stack([row.rotation, row.translation])
        link(j, i, int(j - i > 2), np.linalg.inv(pose))
        link(i, j, int(j - i > 2), pose)
        graph.add_edge(i, j, pose, information=INFORMATION)
    for k, pose in enumerate(made.truth.matrices):
        node, seen = 2 * k + 1, np.linalg.inv(pose)
        statements.append(("INSERT INTO Node VALUES (?, 0, 0, ?, ?)", [node, 1.6e9 + k / 4, blob(made.graph.poses[k])]))
        link(node, node, 9, pose, np.eye(6))
        graph.add_direction(node, seen[:3, 2], [0, 0, 1], sigma_rotation=0.1)
        if k % 10 == 0:
            link(node, node, 7, pose, POSITION_ONLY if k else INFORMATION)
            link(node, -3, 8, seen)
            link(node, -4, 8, seen, POSITION_ONLY)
            graph.add_edge(node, 83, seen, information=INFORMATION)
            graph.add_observation(node, 84, seen[:3, 3], information=POSITION_ONLY[:3, :3])
            if k:
                graph.add_position_prior(node, pose[:3, 3], information=POSITION_ONLY[:3, :3])
            else:
                graph.add_pose_prior(node, pose, information=INFORMATION)
    link(1, 41, 5, np.eye(4))
    execute(path, *statements)
    return path, graph, made


def test_it_is_the_same_graph_and_the_file_is_untouched(recorded, tmp_path):
    path, expected, made = recorded
    before, graph = (path.read_bytes(), path.stat().st_mtime_ns), sesync.read(path)
    assert (len(graph), graph.landmark_ids.tolist(), graph.convention) == (len(expected), [84], "gtsam")
    assert graph.poses.matrices == pytest.approx(made.graph.poses.matrices, abs=1e-6)
    assert [each.split("skipped ")[1][:22] for each in graph.warnings] == [
        "a link that is virtual",
        "nodes that are not in ",
    ]
    solution = sesync.solve(graph, cost="chi2")
    assert (solution.status, solution.objective) == (
        "certified",
        pytest.approx(sesync.solve(expected, cost="chi2").objective, rel=1e-5),
    )
    assert (path.read_bytes(), path.stat().st_mtime_ns, list(tmp_path.iterdir())) == (*before, [path])

    sesync.write(tmp_path / "out.tum", graph, solution.poses)
    assert np.loadtxt(tmp_path / "out.tum")[:3, 0].tolist() == [1.6e9, 1.6e9 + 0.25, 1.6e9 + 0.5]
    sesync.write(tmp_path / "out.g2o", graph, solution.poses, solution.landmarks)
    written = sesync.read(tmp_path / "out.g2o")
    assert sesync.audit(written, written.poses, solution.certificate, landmarks=written.landmarks).valid


def test_nodes_that_rtabmap_discarded_or_merged_are_left_out(recorded):
    path, link = recorded[0], "INSERT INTO Link VALUES (?,?,?,?,?)"
    values = INFORMATION.tobytes(), blob(np.eye(4))
    execute(path, *((link, [i, j, 6, *values]) for i, j in ((1, 79), (79, 1))))
    expected = sesync.read(path)
    execute(
        path,
        (link, [2, 2, 9, *values]),  # the robot stood still, and its IMU went on
        *(("INSERT INTO Node VALUES (?, 0, 0, 0, ?)", [node, values[1]]) for node in (4, 6)),
        *((link, [*ends, *values]) for ends in ((4, 3, 0), (4, 6, 0), (4, 21, 1), (6, 7, 0), (6, 23, 1))),
    )
    graph = sesync.read(path)
    assert (graph.edges.tolist(), graph.pose_ids.tolist()) == (expected.edges.tolist(), expected.pose_ids.tolist())
    assert "(3 of them)" in graph.warnings[-1]


def test_links_that_were_stored_only_from_the_later_node_all_count(recorded):
    count = len(sesync.read(recorded[0]))
    execute(recorded[0], "DELETE FROM Link WHERE from_id < to_id AND type < 2")
    assert len(sesync.read(recorded[0])) == count


def test_odometry_is_told_by_its_type(recorded):
    graph = sesync.read(recorded[0])
    assert [graph.measurement(k).trusted for k in range(5)] == [True, True, True, True, None]


def test_an_old_database_has_two_variances(recorded):
    path = recorded[0]
    execute(
        path,
        "ALTER TABLE Link DROP information_matrix",
        "ALTER TABLE Link ADD rot_variance DEFAULT 0.25",
        "ALTER TABLE Link ADD trans_variance DEFAULT 0.5",
    )
    assert np.diag(sesync.read(path).measurement(0).information).tolist() == [2, 2, 2, 4, 4, 4]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("DELETE FROM Link", "no measurements. .* which number 41"),
        ("DELETE FROM Node", "no measurements. .* which number 0"),
        ("DROP TABLE Link", "not RTAB-Map's database"),
        ("ALTER TABLE Link DROP transform", "damaged or too old"),
        ("UPDATE Link SET transform = x'00' WHERE rowid = 4", "the transform of link 4 is not 3x4"),
        ("UPDATE Link SET information_matrix = 'text' WHERE rowid = 4", "the information of link 4 is not 6x6"),
        ("UPDATE Link SET to_id = NULL WHERE rowid = 4", "table Link lacks a number"),
        (("UPDATE Node SET pose = ? WHERE id = 5", [blob(np.full((3, 4), np.nan))]), "the pose of node 5 is not 3x4"),
        (("UPDATE Link SET transform = ? WHERE rowid = 4", [blob(np.ones((3, 4)))]), "link 4 is not a rigid motion"),
    ],
)
def test_a_damaged_or_empty_database_gets_one_clear_error(recorded, damage, message):
    execute(recorded[0], damage)
    with pytest.raises(sesync.FileError, match=message):
        sesync.read(recorded[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (gzip.compress, "only from the path of the unpacked file"),
        (lambda _: (0x7B1D1F7B5BF501DB).to_bytes(8, "little") + bytes(20), "Cartographer"),
        (lambda _: (22).to_bytes(8, "little") + b"serialization::archive", "slam_toolbox"),
    ],
)
def test_other_binary_files_are_named(recorded, change, message):
    recorded[0].write_bytes(change(recorded[0].read_bytes()))
    with pytest.raises(sesync.FileError, match=message):
        sesync.read(recorded[0])
