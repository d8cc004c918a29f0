import numpy as np
import pytest

from sesync_py.chi_squared.normal_equations import NormalEquations
from sesync_py.chi_squared.objective import Chi2Cost
from sesync_py.geometry.motions import advance
from sesync_py.graph.pose_graph import contents_of
from sesync_py.linalg.cholesky import engine_named


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
@pytest.mark.parametrize("noise", [0.0, 0.03, 1.5])
@pytest.mark.parametrize("rotation_only", [False, True])
def test_jacobian_gradient_and_hessian_match_finite_differences(d, convention, noise, rotation_only, mixed):
    graph = mixed(d, convention, noise=noise)
    model = Chi2Cost(contents_of(graph), rotation_only=rotation_only)
    start = model.frames_of(graph.poses, graph.landmarks)
    system, point = NormalEquations(model, engine_named("auto")), model.linearize(start)
    basis = np.eye(len(point.errors) * system.size).reshape(-1, len(point.errors), system.size)

    def errors(twists):
        return model.linearize(advance(start, system.by_node(twists))).errors

    jacobian = np.array([(errors(1e-6 * each) - errors(-1e-6 * each)) / 2e-6 for each in basis])
    np.testing.assert_allclose([system.response(point, each) for each in basis], jacobian, atol=1e-7)
    gradient = np.einsum("xkm,km->x", jacobian, point.weighted)
    np.testing.assert_allclose(system.gradient(point).ravel(), gradient, atol=1e-4)

    hessian = np.einsum("xkm,klm,ylm->xy", jacobian, model.information, jacobian, optimize=True)
    hessian += np.diag(np.diag(hessian) == 0)
    system.factor(system.hessian(point), tether=False)
    np.testing.assert_allclose(system.solve(hessian.reshape(basis.shape)), basis, atol=1e-5)
