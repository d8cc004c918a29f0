from functools import cache

import numpy as np
import pytest
from refining import refine

import sesync_py as sesync
from sesync_py import marginal_covariances

BOTH = ["CSAIL", "MIT", "ais2klinik", "city10000", "intel", "kitti_00", "manhattan"]
BOTH += ["parking-garage", "smallGrid3D", "sphere2500", "torus3D"]
REFERENCES = [(name, convention) for name in BOTH for convention in ("g2o", "gtsam")]


@pytest.fixture(scope="module")
def refined(datasets):
    @cache
    def run(name, convention):
        graph = sesync.read(datasets / f"standard/{name}.g2o", convention=convention)
        return graph, refine(graph, sesync.solve(graph).poses)

    return run


@pytest.mark.parametrize(("name", "convention"), [*REFERENCES, ("sphere_bignoise_vertex3", "gtsam")])
def test_refined_chi2_is_what_g2o_and_gtsam_reach_from_the_optimum(name, convention, refined, optima):
    _, result = refined(name, convention)
    assert result.converged
    assert result.chi2_after == pytest.approx(optima[name][f"chi2_{convention}"], rel=1e-5)


def test_cubicle_is_refined_with_a_warning_about_its_indefinite_matrices(refined):
    _, result = refined("cubicle", "sesync")
    assert result.converged
    assert 0 < result.chi2_after < result.chi2_before / 100
    assert ["indefinite" in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize("name", ["CSAIL", "smallGrid3D", "parking-garage"])
def test_g2o_computes_the_same_chi2_from_our_output(name, refined, need, tmp_path):
    (graph, result), optimizer = refined(name, "g2o"), need("g2opy").SparseOptimizer()
    sesync.write(tmp_path / "out.g2o", graph, result.poses)
    optimizer.load(str(tmp_path / "out.g2o"))
    optimizer.initialize_optimization()
    optimizer.compute_active_errors()
    assert optimizer.chi2() == pytest.approx(result.chi2_after, rel=1e-6)


@pytest.mark.parametrize("name", ["CSAIL", "smallGrid3D", "parking-garage"])
def test_gtsam_computes_the_same_chi2_and_covariances_from_our_output(name, refined, need, tmp_path):
    gtsam, (graph, result) = need("gtsam"), refined(name, "gtsam")
    sesync.write(tmp_path / "out.g2o", graph, result.poses)
    factors, values = gtsam.readG2o(str(tmp_path / "out.g2o"), graph.dimension == 3)
    assert 2 * factors.error(values) == pytest.approx(result.chi2_after, rel=1e-6)

    order, ids = [0, 1, 2] if graph.dimension == 2 else [3, 4, 5, 0, 1, 2], graph.pose_ids[1::60].tolist()
    first = getattr(values, f"atPose{graph.dimension}")(0)
    getattr(factors, f"addPriorPose{graph.dimension}")(0, first, gtsam.noiseModel.Isotropic.Sigma(len(order), 1e-7))
    marginals = gtsam.Marginals(factors, values)
    for key, ours in zip(ids, marginal_covariances(graph, result.poses, ids), strict=True):
        theirs = marginals.marginalCovariance(key)[np.ix_(order, order)]
        scale = np.sqrt(np.outer(theirs.diagonal(), theirs.diagonal()))
        np.testing.assert_allclose(ours / scale, theirs / scale, atol=1e-4)
