import numpy as np
import pytest

from sesync_py.errors import InputError
from sesync_py.formats.reader import read
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.problem.chi2 import chi2_by_measurement, chi2_of
from sesync_py.synthetic import generate


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("noise", [1e-3, 1.5])
def test_gtsam_computes_the_same_chi2_for_every_kind_of_measurement(d, noise, mixed, gtsam_twin):
    graph = mixed(d, "gtsam", noise=noise, plain=True)
    factors, values = gtsam_twin(contents_of(graph), graph.poses, graph.landmarks)
    theirs = [2 * factors.at(k).error(values) for k in range(len(graph))]
    np.testing.assert_allclose(chi2_by_measurement(contents_of(graph), graph.poses, graph.landmarks), theirs, rtol=1e-8)


UPPER_6 = "9 1 0 1 0 2 8 1 0 1 0 7 1 0 1 30 2 1 20 3 10"
G2O_FILES = {
    "2D": """VERTEX_SE2 0 1 2 3\nVERTEX_SE2 1 -2 1 -2.5\nVERTEX_XY 2 4 4
        EDGE_SE2 1 0 1 -1 2.9 9 1 2 8 1 7\nEDGE_SE2_XY 1 2 1 2 5 1 3
        EDGE_PRIOR_SE2 1 3 1 2 9 1 2 8 1 7\nEDGE_PRIOR_SE2_XY 0 3 1 5 1 3""",
    "3D": f"""PARAMS_SE3OFFSET 0 0.3 -0.2 1 0.5 -0.5 0.5 0.5\nPARAMS_SE3OFFSET 1 0 0 0 0 0 0 1
        VERTEX_SE3:QUAT 0 1 2 3 0.6 0 0 0.8\nVERTEX_SE3:QUAT 1 -1 0 2 0.36 0.48 0.8 0\nVERTEX_TRACKXYZ 2 4 4 1
        EDGE_SE3:QUAT 1 0 1 -1 2 0 0.8 0 0.6 {UPPER_6}\nEDGE_SE3_TRACKXYZ 1 2 0 1 2 3 9 1 2 8 1 7
        EDGE_SE3_PRIOR 1 0 3 1 2 0 0 0.28 0.96 {UPPER_6}\nEDGE_SE3_XYZ_PRIOR 0 1 3 1 2 9 1 2 8 1 7""",
}


@pytest.mark.parametrize("name", G2O_FILES)
def test_g2o_computes_the_same_chi2_for_every_kind_of_measurement(name, need, tmp_path):
    path = tmp_path / "graph.g2o"
    path.write_text("".join(line.strip() + "\n" for line in G2O_FILES[name].splitlines()))
    graph, optimizer = read(path), need("g2opy").SparseOptimizer()
    optimizer.load(str(path))
    optimizer.initialize_optimization()
    optimizer.compute_active_errors()
    assert len(optimizer.edges()) == len(graph)
    assert chi2_of(contents_of(graph), graph.poses, graph.landmarks) == pytest.approx(optimizer.chi2(), rel=1e-10)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
def test_exact_measurements_through_offsets_have_no_error(d, convention, mixed):
    graph = mixed(d, convention, noise=0)
    assert chi2_of(contents_of(graph), graph.poses, graph.landmarks) < 1e-24


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("convention", ["sesync", "g2o", "gtsam"])
def test_with_explicit_weights_chi2_is_the_isotropic_cost_for_small_errors(d, convention):
    turn, graph = by_row(exponential, np.full((1, 2 * d - 3), 1e-4))[0], PoseGraph(d, convention=convention)
    graph.add_edge(0, 1, turn, np.full(d, 1e-4), kappa=3, tau=5)
    graph.set_pose(0, np.eye(d))
    graph.set_pose(1, np.eye(d))
    rotation_cost = 3 * ((turn - np.eye(d)) ** 2).sum()
    assert chi2_of(contents_of(graph), graph.poses) == pytest.approx(rotation_cost + 5 * d * 1e-8, rel=1e-6)
    assert chi2_of(contents_of(graph), graph.poses, rotation_only=True) == pytest.approx(rotation_cost, rel=1e-6)


@pytest.mark.parametrize(("shape", "freedom"), [("street", 3), ("torus", 6)])
def test_generated_information_matches_the_generated_noise(shape, freedom):
    made = generate(shape, 3000, sigma_rotation=0.01, sigma_translation=0.3)
    assert chi2_by_measurement(contents_of(made.graph), made.truth).mean() == pytest.approx(freedom, rel=0.04)


def test_a_missing_value_is_named(mixed):
    graph = mixed(2, "g2o")
    with pytest.raises(InputError, match="no value for landmark 0"):
        chi2_of(contents_of(graph), graph.poses)
    with pytest.raises(InputError, match="no value for pose 17"):
        chi2_of(contents_of(graph), graph.poses._take(np.arange(7)), graph.landmarks)
