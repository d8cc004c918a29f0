import numpy as np
import pytest

from sesync_py.graph.pose_graph import contents_of
from sesync_py.linalg.cholesky import engine_named
from sesync_py.local.normal_equations import NormalEquations
from sesync_py.problem.chi2 import Chi2Cost
from sesync_py.problem.structure import Structure


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
@pytest.mark.parametrize("noise", [0.0, 0.03, 1.5])
@pytest.mark.parametrize("rotation_only", [False, True])
def test_gradient_and_hessian_match_finite_differences(d, convention, noise, rotation_only, mixed):
    graph = mixed(d, convention, noise=noise)
    cost = Chi2Cost(Structure(contents_of(graph), rotation_only=rotation_only))
    start = cost.frames_of(graph.poses, graph.landmarks)
    system, point = NormalEquations(cost, engine_named("auto")), cost.evaluate(start)
    basis = np.eye(len(point.errors) * system.size).reshape(-1, len(point.errors), system.size)

    def errors(twists):
        return cost.evaluate(system.moved(start, twists)).errors

    jacobian = np.array([(errors(1e-6 * each) - errors(-1e-6 * each)) / 2e-6 for each in basis])
    gradient = np.einsum("xkm,klm,lm->x", jacobian, cost.information, point.errors)
    np.testing.assert_allclose(system.gradient(point).ravel(), gradient, atol=1e-4)

    hessian = np.einsum("xkm,klm,ylm->xy", jacobian, cost.information, jacobian, optimize=True)
    hessian += np.diag(np.diag(hessian) == 0)
    system.factor(start, keep_gauge=False)
    np.testing.assert_allclose(system.solve(hessian.reshape(basis.shape)), basis, atol=1e-5)
