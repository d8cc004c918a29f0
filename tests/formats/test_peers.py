"""g2o, GTSAM and evo load what we write, and find the same numbers in it."""

import numpy as np
import pytest

from sesync_py.factors import Kind
from sesync_py.formats.writer import write


def plane(kit):
    """GTSAM's 2D reader stops at a comment or a FIX line, in its input as in our copy of it."""
    return kit.sample("plane.g2o").partition("\n")[2].replace("FIX 0\n", "")


def space(kit):
    """GTSAM refuses observations from a sensor with an offset, and g2o does not know EDGE_SE3_PRIORXYZ."""
    return ["PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n", *kit.sample("space.g2o").splitlines(keepends=True)[1:-1]]


INPUTS = {
    "2D": lambda kit: kit.read(plane(kit)),
    "3D": lambda kit: kit.read("".join(space(kit))),
    "2D TORO": lambda kit: kit.read(kit.sample("plane.toro")),
    "3D TORO without information": lambda kit: kit.read(kit.sample("space.toro")),
    "lower case, commas, UTF-16": lambda kit: kit.read(plane(kit).lower().replace(".", ",").encode("utf-16")),
    "upside down": lambda kit: kit.read("".join(reversed(space(kit)))),
    "repeated vertices": lambda kit: kit.read(kit.sample("plane.toro") * 2),
    "built in 2D": lambda kit: kit.random_graph(2, 0, offsets=False),
    "built in 3D": lambda kit: kit.random_graph(3, 0),
}


@pytest.fixture(params=INPUTS)
def output(request, kit, tmp_path):
    graph = INPUTS[request.param](kit)
    poses = kit.random_poses(graph.pose_ids, graph.dimension)
    write(tmp_path / "out.g2o", graph, poses)
    return str(tmp_path / "out.g2o"), graph, poses


def test_g2o_loads_every_vertex_and_measurement(need, output):
    path, graph, poses = output
    optimizer = need("g2opy").SparseOptimizer()
    assert optimizer.load(path)
    assert len(optimizer.vertices()) == len(poses) + len(graph.landmark_ids)
    assert len(optimizer.edges()) == len(graph)
    for key, matrix in poses.items():
        estimate = optimizer.vertex(key).estimate()
        loaded = estimate.matrix() if graph.dimension == 3 else estimate.to_isometry().matrix()
        np.testing.assert_allclose(loaded, matrix, atol=1e-14)


def test_gtsam_loads_every_pose_and_edge(need, kit, output):
    path, graph, poses = output
    gtsam, spatial, rows = need("gtsam"), graph.dimension == 3, kit.rows(graph)
    factors, values = gtsam.readG2o(path, spatial)
    for key, matrix in poses.items():
        np.testing.assert_allclose((values.atPose3 if spatial else values.atPose2)(key).matrix(), matrix, atol=1e-14)
    loaded = (factors.at(k) for k in range(factors.size()))
    edges = [
        edge.measured() for edge in loaded if isinstance(edge, gtsam.BetweenFactorPose2 | gtsam.BetweenFactorPose3)
    ]
    np.testing.assert_allclose(
        [edge.rotation().matrix() for edge in edges], rows.rotations[rows.kinds == Kind.EDGE], atol=1e-14
    )


def test_both_load_what_follows_a_rejected_edge(need, kit, tmp_path):
    path, optimizer = str(tmp_path / "out.g2o"), need("g2opy").SparseOptimizer()
    write(path, kit.read(kit.sample("plane.toro")), rejected=[0])
    assert optimizer.load(path)
    assert len(optimizer.edges()) == need("gtsam").readG2o(path, False)[0].size() == 2


@pytest.mark.parametrize("first_id", [0, 2**63])
@pytest.mark.parametrize("d", [2, 3])
def test_evo_loads_valid_trajectories(need, kit, tmp_path, monkeypatch, d, first_id):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings on import
    evo, graph = need("evo.tools.file_interface"), kit.random_graph(d, 0, first_id=first_id)
    for name, load in (("out.tum", evo.read_tum_trajectory_file), ("out.kitti", evo.read_kitti_poses_file)):
        write(tmp_path / name, graph)
        trajectory = load(tmp_path / name)
        assert trajectory.check()[0]
        np.testing.assert_array_equal(trajectory.positions_xyz[:, :d], graph.poses.translations)
        np.testing.assert_allclose(np.array(trajectory.poses_se3)[:, :d, :d], graph.poses.rotations, atol=1e-14)
