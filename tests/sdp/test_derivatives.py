import autograd
import autograd.numpy as anp
import numpy as np

from sesync_py.geometry import stiefel
from sesync_py.local.hessian import Hessian


def reduced_cost(problem, rotations):
    """The cost, term by term, with the best translations from a dense solve."""
    terms, total, gaps = problem.terms, 0.0, []
    for e, (i, j) in enumerate(zip(terms.sources, terms.targets, strict=True)):
        first, second = rotations[:, :, i], rotations[:, :, j]
        total = total + terms.kappa[e] * anp.sum((second - first @ terms.rotations[:, :, e]) ** 2)
        gaps.append(np.sqrt(terms.tau[e]) * (second @ terms.target_arms[:, e] - first @ terms.source_arms[:, e]))
    incidence = np.sqrt(terms.tau)[:, None] * (
        np.eye(problem.size)[terms.targets] - np.eye(problem.size)[terms.sources]
    )
    return total + anp.sum(((np.eye(len(gaps)) - incidence @ np.linalg.pinv(incidence)) @ anp.stack(gaps)) ** 2)


def pulled_back(point):
    """Half the cost on the tangent space, through a retraction of second order."""

    def cost(step):
        bend = anp.einsum("ran,sbn,san->rbn", point.rotations, step, step) / 2
        return reduced_cost(point.relaxation, point.rotations + step - bend) / 2

    return cost


def tangent(point):
    return stiefel.tangent_part(point.rotations, np.random.default_rng(1).normal(size=point.rotations.shape))


def test_cost_is_that_of_a_dense_solve(point):
    np.testing.assert_allclose(point.cost, reduced_cost(point.relaxation, point.rotations), rtol=1e-12)


def test_autograd_confirms_the_gradient(point):
    gradient = autograd.grad(pulled_back(point))(0 * point.rotations)
    np.testing.assert_allclose(point.gradient, stiefel.tangent_part(point.rotations, gradient), atol=1e-11)


def test_autograd_confirms_the_hessian(point):
    product = autograd.hessian_vector_product(pulled_back(point))(0 * point.rotations, tangent(point))
    expected = stiefel.tangent_part(point.rotations, product)
    np.testing.assert_allclose(point.hessian(tangent(point)), expected, atol=1e-11)


def test_the_factored_hessian_is_the_same_operator(point):
    problem, step = point.relaxation, tangent(point)
    step[:, :, problem.anchor] = 0  # where the factor has the spring that holds the gauge
    factor = Hessian(point)
    assert factor.factor(shift=100.0)
    solved = factor.tangent(factor.solve(factor.coordinates(point.hessian(step) + 100 * step)))
    np.testing.assert_allclose(solved, step, atol=1e-11)
