"""The records of TORO, iSAM, RTAB-Map, Vertigo and hdl_graph_slam, and g2o's rarer ones."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sesync_py as sesync
from sesync_py.graph.pose_graph import contents_of
from sesync_py.problem.chi2 import chi2_by_measurement


@pytest.fixture
def text(cases):
    return lambda name: (cases / "files" / name).read_text()


def terms(graph):
    return chi2_by_measurement(contents_of(graph), graph.poses, graph.landmarks)


def test_toro_s_short_tags_mean_what_its_long_ones_do(kit, text):
    long = text("toro.graph").replace("VERTEX", "VERTEX2").replace("EDGE", "EDGE2")
    kit.assert_same(kit.read(text("toro.graph")), kit.read(long))


@pytest.mark.parametrize("convention", ["sesync", "g2o", "gtsam"])
def test_edge3_weighs_radians_under_every_convention_and_in_its_written_form(kit, text, convention):
    graph = kit.read(text("edge3.graph"), convention=convention)
    again, other = kit.read(kit.written(graph), convention=convention), kit.read(text("edge3.graph"))
    judged = sesync.certify(other, cost="chi2", convention=convention)
    assert [terms(graph)[0], terms(again)[0], judged.objective] == pytest.approx([1, 1, 1], rel=1e-3)
    assert sesync.audit(other, other.poses, judged.certificate).objective == pytest.approx(judged.objective)


@pytest.mark.parametrize("name", ["isam_edge2.txt", "isam_odometry.txt"])
@pytest.mark.parametrize(("matrices", "x"), [("square-root", 102 / 101), ("covariance", 2.1 / 1.1)])
def test_the_user_says_what_the_matrices_hold_and_information_is_written(kit, text, name, matrices, x):
    graph = kit.read(text(name), matrices=matrices)
    for each in (graph, kit.read(kit.written(graph))):
        assert sesync.solve(each, cost="chi2").poses[1][0, 2] == pytest.approx(x)


@pytest.mark.parametrize(
    ("matrices", "expected"), [("square-root", [[4, 2], [2, 10]]), ("covariance", [[0.6, -0.2], [-0.2, 0.4]])]
)
def test_entries_off_the_diagonal_are_converted_too(kit, matrices, expected):
    graph = kit.read("EDGE_SE2_XY 0 1 1 1 2 1 3 # seen\n", matrices=matrices)
    assert kit.written(graph).endswith("# seen\n")
    for each in (graph, kit.read(kit.written(graph))):
        np.testing.assert_allclose(kit.rows(each).given_information[0, :2, :2], expected)


def test_isam_s_landmarks_move_past_the_poses_if_they_share_ids(kit):
    graph = kit.read(
        "ODOMETRY 0 12 1 0 0 1 0 0 1 0 1\nLANDMARK 0 0 1 1 1 0 1\nLANDMARK 12 3 1 1 1 0 1\n", matrices="square-root"
    )
    assert (graph.landmark_ids.tolist(), "100 is added" in graph.warnings[0]) == ([100, 103], True)
    assert kit.read(kit.written(graph)).edges.tolist() == graph.edges.tolist()


@pytest.mark.parametrize("name", ["rtabmap_gps.g2o", "rtabmap_tag.g2o", "switchable.g2o", "gtsam_id_clash.g2o"])
def test_an_export_without_noise_is_an_exact_fit_and_so_is_its_copy(kit, text, name):
    graph = kit.read(text(name))
    solution = sesync.solve(graph)
    again = kit.read(kit.written(graph, solution.poses))
    assert (solution.certified, solution.objective < 1e-10, len(again)) == (True, True, len(graph))
    assert sesync.audit(again, again.poses, solution.certificate).valid
    if "gps" in name:
        np.testing.assert_allclose(
            solution.poses[1][:2], [[np.cos(1), -np.sin(1), 0, 100], [np.sin(1), np.cos(1), 0, 50]], atol=1e-6
        )


def test_a_switchable_edge_is_tested_even_between_neighbours_and_draws_a_warning_until_then(kit):
    graph = kit.read("EDGE_SE2 0 1 1 0 0 100 0 0 100 0 100\nEDGE_SE2_SWITCHABLE 0 1 5 9 0 2 100 0 0 100 0 100\n")
    robust = sesync.solve(graph, robust=True)
    assert (robust.rejected, robust.warnings) == ((1,), ())
    assert "--robust" in sesync.solve(graph).warnings[0]


@pytest.mark.parametrize("name", ["sensors.g2o", "lidar.g2o"])
def test_offset_edges_and_landmark_priors_have_the_errors_that_g2o_defines(kit, name):
    graph, d = kit.read(kit.sample(name)), 2 if name == "sensors.g2o" else 3
    lines = [line.split() for line in kit.sample(name).splitlines()]

    def motion(fields):
        numbers, matrix = np.array(fields, float), np.eye(d + 1)
        turn = Rotation.from_quat(numbers[3:7]) if d == 3 else Rotation.from_rotvec([0, 0, numbers[2]])
        matrix[:d] = np.column_stack([turn.as_matrix()[:d, :d], numbers[:d]])
        return matrix

    mounts, rows = [motion(line[2:]) for line in lines[:2]], kit.rows(graph)
    for line, information, term in zip(rows.lines, rows.given_information, terms(graph), strict=True):
        tag, *fields = lines[line - 1]
        if tag in ("EDGE_SE2_OFFSET", "EDGE_SE3_OFFSET"):
            i, j, a, b = map(int, fields[:4])
            gap = np.linalg.solve(graph.poses[i] @ mounts[a] @ motion(fields[4:]), graph.poses[j] @ mounts[b])
            turn = Rotation.from_matrix(gap[:3, :3]).as_quat(True)[:3] if d == 3 else [np.arctan2(gap[1, 0], gap[0, 0])]
            error = np.append(gap[:d, d], turn)
        elif tag in ("EDGE_PRIOR_XY", "EDGE_POINTXYZ_PRIOR"):
            error = graph.landmarks[7] - np.array(fields[1 : 1 + d], float)
        else:
            continue
        assert term == pytest.approx(error @ information[: len(error), : len(error)] @ error)
    assert graph.pose_ids.tolist() == [0, 1, 2]


def test_hdl_graph_slam_s_records_have_its_errors(kit):
    graph = kit.read(kit.sample("lidar.g2o"))
    direction, quaternion, level, tilt, height = terms(graph)[-5:]
    up, seen = graph.poses[1][2, :3], np.array([0.01, 0.02, 1, 1.125]) / np.linalg.norm([0.01, 0.02, 1])
    error = -up - np.array([0.1, 0, -9.7]) / np.hypot(0.1, 9.7)
    assert direction == pytest.approx(error @ [[500, 20, 0], [20, 400, 0], [0, 0, 300]] @ error)
    error = (
        Rotation.from_matrix(graph.poses[2][:3, :3]).as_quat()[:3]
        - Rotation.from_quat([0, 0.01, 0.28, 0.96]).as_quat()[:3]
    )
    assert quaternion == pytest.approx(error**2 @ [900, 800, 700], rel=0.01)
    assert (level, height) == pytest.approx((20 * 0.125**2, 100 * (seen[3] - 1) ** 2))
    assert tilt == pytest.approx(600 * np.arccos(up @ seen[:3]) ** 2, rel=1e-3)


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("name", ["sensors.g2o", "lidar.g2o"])
def test_the_audit_and_the_written_copy_agree_with_the_solve(kit, name, cost):
    graph = kit.read(kit.sample(name))
    solution = sesync.solve(graph, cost=cost)
    again = kit.read(kit.written(graph, solution.poses, solution.landmarks))
    for landmarks in (again.landmarks, None):
        audit = sesync.audit(again, again.poses, solution.certificate, landmarks=landmarks)
        assert (audit.valid, audit.objective) == (solution.certified, pytest.approx(solution.objective))
    assert solution.certified or (name, cost) == ("lidar.g2o", "chi2")


@pytest.mark.parametrize("row", [-2, -1], ids=["tilt", "height"])
def test_a_plane_that_is_half_rejected_is_written_with_its_other_half(kit, row):
    graph = kit.read(kit.sample("lidar.g2o"))
    again = kit.read(kit.written(graph, rejected=[len(graph) + row]))
    np.testing.assert_allclose(terms(again), np.delete(terms(graph), row), rtol=1e-9, atol=1e-12)


def test_a_sighting_with_sigmas_by_axis_keeps_its_chi_squared_when_its_turned_sensor_is_written(kit):
    graph, mount = sesync.PoseGraph(2, convention="g2o"), [[0.6, -0.8, 1], [0.8, 0.6, 2], [0, 0, 1]]
    graph.set_pose(0, 0.0, [0, 0])
    graph.set_landmark(1, [3, 1])
    graph.add_observation(0, 1, [1, 1], offset=mount, sigma_translation=[0.1, 2])
    error = np.linalg.solve(mount, [3, 1, 1])[:2] - 1
    for each in (graph, kit.read(kit.written(graph))):
        assert terms(each) == pytest.approx([error**2 @ [100, 0.25]])


def test_the_floor_holds_the_height(kit, text):
    lines = text("hdl_floor.g2o").splitlines(keepends=True)
    graphs = kit.read("".join(lines)), kit.read("".join(line for line in lines if "SE3_PLANE" not in line))
    held, free = (np.abs(sesync.solve(graph, cost="chi2").poses.translations[:, 2]).max() for graph in graphs)
    assert held < 1e-3 < 0.2 < free


def test_gravity_attitude_and_level_gps_give_back_the_poses_that_they_were_made_from(kit, text):
    graph = kit.read(text("hdl_imu_gps.g2o"))
    solution = sesync.solve(graph, cost="chi2")
    assert (solution.status, solution.warnings) == ("certified", ())
    np.testing.assert_allclose(solution.poses, graph.poses, atol=1e-3)
    assert "EDGE_SE3_PRIORXY has no altitude" in sesync.solve(graph).warnings[0]


def test_a_plane_that_is_not_fixed_is_skipped_only_on_request(kit):
    text = kit.sample("lidar.g2o").replace("FIX 8\n", "")
    with pytest.raises(sesync.FileError, match=r":15: .*not fixed.*--skip-unsupported"):
        kit.read(text)
    assert len(kit.read(text, skip_unsupported=True)) == len(kit.read(kit.sample("lidar.g2o"))) - 2


@pytest.mark.parametrize(
    ("text", "matrices", "fault"),
    [
        ("LANDMARK 0 1 1 1 1 0 1", None, "--matrices"),
        ("EDGE_SE2_XY 0 1 1 1 1 2 1", "covariance", "not positive definite"),
        ("EDGE_SE2_XY 0 1 1 1 1e-90 0 1", "covariance", "larger than"),
        ("EDGE_SE2_XY 0 1 1 1 1e40 0 1", "square-root", "larger than"),
        ("EDGE_SE3_PRIORVEC 0 0 0 0 0 0 1 1 0 0 1 0 1", None, "direction or a normal is zero"),
        ("EDGE_SE3_PRIORXY 0 1 1 1 2 1", None, "negative eigenvalue"),
        ("EDGE_SE3_PLANE 0 5 0 0 1 0 1 0 0 1 0 1", None, "no VERTEX_PLANE"),
        ("EDGE_SE2_OFFSET 0 1 3 4 0 0 0 1 0 0 1 0 1", None, "unknown offset id 3"),
    ],
)
def test_a_fault_is_named_with_its_line(kit, text, matrices, fault):
    with pytest.raises(sesync.FileError, match=f"^map.g2o:1: .*{fault}"):
        kit.read(text + "\n", matrices=matrices)
