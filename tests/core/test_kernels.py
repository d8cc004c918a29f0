"""Each fused kernel against a plain statement of its formula."""

import numpy as np
import pytest
from plain_errors import error_vectors
from scipy.linalg import block_diag, expm

from sesync_py._core import chi2, numeric, quadratic
from sesync_py.linalg.blocks import Topology

NODES, COUNT = 30, 300  # dense enough for panels that are several nodes wide
dimensions = pytest.mark.parametrize("d", [2, 3])


def skew(vector):
    return np.array([[0, -vector[0]], [vector[0], 0]]) if len(vector) == 1 else np.cross(np.eye(3), vector)


def rotations(random, d, count, size=2.0):
    return np.dstack([expm(skew(random.normal(0, size, 2 * d - 3))) for _ in range(count)])


def pairs(random):
    sources = random.integers(NODES, size=COUNT)
    return Topology(sources, (sources + random.integers(1, NODES, COUNT)) % NODES, NODES)


def written(topology, width, write):
    """The dense matrix that `write(pattern, room)` makes, with its rows node by node."""
    room, (rows, columns, places) = topology.room(width), topology.lower_triangle(width)
    write(topology.pattern, room)
    lower = np.zeros((width * NODES,) * 2)
    np.add.at(lower, (rows, columns), room.take(places))
    return lower + np.tril(lower, -1).T


class Quadratic:
    """Random terms, and their A, with d + 1 rows for each term and d + 1 columns for each node."""

    def __init__(self, d, plain=False):
        self.random = random = np.random.default_rng(d)
        self.topology = topology = pairs(random)
        n, (a, b), s = random.normal(size=(d, d, COUNT)), random.normal(size=(2, d, COUNT)), random.random(COUNT) < 0.8
        kappa, tau = self.weights = random.random((2, COUNT))
        if plain:  # as a table of edges gives them
            n, a, b, s = n.transpose(2, 0, 1).copy().transpose(1, 2, 0), a.T.copy().T, 0 * b, s | True
        self.table = quadratic.TermTable(topology.sources, topology.targets, n, a, b, s, kappa, tau, NODES)
        self.factor = np.zeros((COUNT, d + 1, NODES, d + 1))
        for e, (i, j) in enumerate(zip(topology.sources, topology.targets, strict=True)):
            self.factor[e, :d, j, :d], self.factor[e, :d, i, :d] = np.eye(d), -n[:, :, e].T
            self.factor[e, d, j], self.factor[e, d, i] = [*b[:, e], s[e]], [*-a[:, e], -float(s[e])]
            self.factor[e] *= np.sqrt([*[kappa[e]] * d, tau[e]])[:, None, None]
        self.data = np.einsum("eria,erjb->iajb", self.factor, self.factor, optimize=True)


@dimensions
@pytest.mark.parametrize("rank", [1, 2, 3, 5])
@pytest.mark.parametrize("plain", [False, True])
def test_residuals_cost_and_gradient_are_those_of_the_dense_factor(d, rank, plain):
    case = Quadratic(d, plain)
    x, change = case.random.normal(size=(rank, d + 1, NODES)), case.random.normal(size=(rank, NODES))
    residuals, gradient = np.einsum("eria,kai->kre", case.factor, x), np.einsum("iajb,kbj->kai", case.data, x)
    costs = (residuals[:, :d] ** 2).sum(), (residuals[:, d] ** 2).sum()
    parts = x[:, :d], x[:, d] - change, change
    np.testing.assert_allclose(case.table.residuals(*parts), residuals, atol=1e-13)
    assert case.table.evaluate(*parts)[:2] == pytest.approx(costs, rel=1e-13)
    np.testing.assert_allclose(case.table.evaluate(*parts)[2], gradient, atol=1e-12)
    products = np.einsum("kai,kbi->abi", x[:, :d], gradient[:, :d])
    np.testing.assert_allclose(
        quadratic.multipliers(x[:, :d], gradient[:, :d]), (products + products.swapaxes(0, 1)) / 2
    )
    if rank == d:
        squares, gram = case.table.squares(*parts)
        np.testing.assert_allclose(gram, np.einsum("kre,lre->kl", residuals, residuals))
        np.testing.assert_allclose((case.weights * squares).sum(axis=1), costs)
    cost, of_translations = case.table.translation_gradient(x[:, :d], x[:, d])
    assert cost == pytest.approx(costs[1])
    np.testing.assert_allclose(of_translations, gradient[:, d:], atol=1e-12)
    scales, sizes = case.table.residual_scales(x[:, :d], x[:, d]), np.abs(case.factor)
    np.testing.assert_allclose(scales[0], np.einsum("eria,kai->kre", sizes[..., :d], np.abs(x[:, :d])))
    np.testing.assert_allclose(scales[1], np.abs(x[:, d]) @ sizes[:, d, :, d].T)


@dimensions
def test_the_written_matrices_are_the_dense_ones(d):
    case = Quadratic(d)
    blocks = case.table.diagonal_blocks()
    whole = written(case.topology, d + 1, lambda *room: case.table.write_data(*room, blocks))
    np.testing.assert_allclose(whole, case.data.reshape(whole.shape), atol=1e-12)
    part = np.einsum("eria,erjb->iajb", case.factor[:, :d, :, :d], case.factor[:, :d, :, :d], optimize=True)
    found = written(case.topology, d, lambda *room: case.table.write_data(*room, np.einsum("iaib->abi", part)))
    np.testing.assert_allclose(found, part.reshape(found.shape), atol=1e-12)


@dimensions
@pytest.mark.parametrize("extra", [0, 1, 3])
def test_the_riemannian_hessian_is_the_data_matrix_in_the_tangent_basis(d, extra):
    case, rank = Quadratic(d), d + extra
    frames = np.linalg.qr(case.random.normal(size=(NODES, rank, rank)))[0].transpose(1, 2, 0)
    units = np.eye((d + 1) * rank).reshape(d + 1, rank, d + 1, rank)
    basis = [units[a, k] - units[k, a] for a in range(d) for k in range(a + 1, d)]
    basis += [units[a, k] for a in range(d) for k in range(d, rank)] + list(units[d])
    tangents = np.einsum("pak,rki->ipar", basis, frames)
    expected = np.einsum("ipar,iajb,jqbr->ipjq", tangents, case.data, tangents, optimize=True)
    blocks = case.table.diagonal_blocks()
    found = written(case.topology, len(basis), lambda *room: case.table.write_hessian(*room, blocks, frames))
    np.testing.assert_allclose(found, expected.reshape(found.shape), atol=1e-11)


@dimensions
@pytest.mark.parametrize("in_world", [False, True])
def test_the_retraction_is_the_polar_factor_and_coordinates_are_inner_products(d, in_world):
    random, (rows, columns) = np.random.default_rng(0), np.tril_indices(d, -1)
    frames, steps, covector = rotations(random, d, 9), random.normal(size=(len(rows), 9)), random.normal(size=(d, d, 9))
    lower = np.zeros((9, d, d))
    lower[:, rows, columns] = steps.T
    skews, stack = lower - lower.swapaxes(1, 2), frames.transpose(2, 0, 1)
    tangent = skews.swapaxes(1, 2) @ stack if in_world else stack @ skews
    left, _, right = np.linalg.svd(stack + 0.7 * tangent)
    np.testing.assert_allclose(
        quadratic.retract(frames, steps, 0.7, in_world).transpose(2, 0, 1), left @ right, atol=1e-13
    )
    products = (quadratic.tangent_coordinates(frames, covector, in_world) * steps).sum(axis=0)
    np.testing.assert_allclose(products, np.einsum("nab,abn->n", tangent, covector))


@dimensions
@pytest.mark.parametrize("size", [0, 1e-3, 1])
def test_advancing_is_the_matrix_exponential(d, size):
    random = np.random.default_rng(0)
    frames, positions, twists = (
        rotations(random, d, 9),
        random.normal(size=(d, 9)),
        random.normal(0, size, (3 * d - 3, 9)),
    )
    turned, moved = chi2.advance(frames, positions, twists)
    for k, twist in enumerate(twists.T):
        motion = expm(np.vstack([np.column_stack([skew(twist[d:]), twist[:d]]), np.zeros(d + 1)]))
        np.testing.assert_allclose(turned[:, :, k], motion[:d, :d] @ frames[:, :, k], atol=1e-14 * bool(size), rtol=0)
        np.testing.assert_allclose(moved[:, k], positions[:, k] + motion[:d, d], atol=1e-14 * bool(size), rtol=0)


@dimensions
@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
@pytest.mark.parametrize("size", [0.01, 2.0])
def test_chi2_is_its_definition_and_its_derivatives_are_finite_differences(d, convention, size):
    random, k = np.random.default_rng(d), 3 * d - 3
    topology = pairs(random)
    i, j = topology.sources, topology.targets
    a, b, x = ((rotations(random, d, n, size), random.normal(size=(d, n))) for n in (COUNT, COUNT, NODES))
    turns, slides = random.random((2, COUNT)) < 0.8
    roots = random.normal(size=(COUNT, k, k))
    information, turns = roots @ roots.swapaxes(1, 2), turns & slides
    flags = {"measures_rotation": turns, "uses_positions": slides, "has_offset": np.ones(COUNT, bool)}
    flags["measures_distance"] = np.zeros(COUNT, bool)
    table = chi2.MeasurementTable(i, j, a, b, information.T, **flags, logarithmic=convention == "gtsam", size=NODES)

    def errors(frames, positions):
        back = np.einsum("abm,bcm->cam", frames[:, :, i], a[0])
        gap = (positions[:, j] - positions[:, i]) * slides
        gap += np.einsum("abm,bm->am", frames[:, :, j], b[1]) - np.einsum("abm,bm->am", frames[:, :, i], a[1])
        q = np.where(turns, np.einsum("abm,bcm,cdm->adm", back, frames[:, :, j], b[0]), np.eye(d)[:, :, None])
        return error_vectors(convention, q, np.einsum("abm,bm->am", back, gap))

    e, terms, gradient = table.evaluate(*x)
    np.testing.assert_allclose(e, errors(*x), atol=1e-12)
    np.testing.assert_allclose(terms, np.einsum("am,mab,bm->m", e, information, e))

    blocks, jacobian = table.jacobians(*x, np.arange(COUNT)), np.zeros((COUNT, k, NODES, k))
    jacobian[np.arange(COUNT), :, i], jacobian[np.arange(COUNT), :, j] = blocks[:, 0], blocks[:, 1]
    twists, jacobian = random.normal(size=(k, NODES)), jacobian.reshape(COUNT * k, -1)
    change = (errors(*chi2.advance(*x, 1e-6 * twists)) - errors(*chi2.advance(*x, -1e-6 * twists))) / 2e-6
    np.testing.assert_allclose(jacobian @ twists.T.ravel(), change.T.ravel(), atol=1e-6)
    weighted = jacobian.T @ block_diag(*information)
    np.testing.assert_allclose(gradient.T.ravel(), weighted @ e.T.ravel(), atol=1e-9)
    hessian = written(topology, k, lambda *room: table.write_hessian(*room, *x, np.arange(NODES), np.arange(COUNT)))
    np.testing.assert_allclose(hessian, weighted @ jacobian, atol=1e-9)


@dimensions
def test_elimination_finds_the_rank_of_an_information_matrix(d):
    random, k = np.random.default_rng(0), 3 * d - 3
    roots = random.normal(size=(k, k + 2))
    odd = np.array([roots @ roots.T, np.diag(np.arange(k)), np.ones((k, k)), np.eye(k)[::-1], np.zeros((k, k))])
    ranks, definite = chi2.ranks_and_definiteness(odd.T, 1e-12)
    assert (ranks[[0, 1, 2, 4]].tolist(), definite.tolist()) == ([k, k - 1, 1, 0], [True, True, False, False, True])


@dimensions
@pytest.mark.parametrize("extra", [0, 1, 4])
def test_passes_over_nodes_are_numpy_s(d, extra):
    y, v, w = np.random.default_rng(0).normal(size=(3, d + extra, d, NODES))
    products = np.einsum("ran,rbn->abn", y, v)
    symmetric = (products + products.swapaxes(0, 1)) / 2
    np.testing.assert_allclose(quadratic.multipliers(y, v), symmetric, atol=1e-12)
    np.testing.assert_allclose(quadratic.tangent_part(y, v), v - np.einsum("ran,abn->rbn", y, symmetric), atol=1e-12)

    left, right = (y[:d], w[0]), (v[:d], w[1])
    expected = np.einsum("abn,bcn->acn", y[:d], v[:d]), w[0] + np.einsum("abn,bn->an", y[:d], w[1])
    results, places = (np.zeros((d, d, NODES + 1)), np.zeros((d, NODES + 1))), np.arange(NODES, 0, -1)
    quadratic.composed(left, right, results, places)
    for new, placed, wanted in zip(quadratic.composed(left, right), results, expected, strict=True):
        np.testing.assert_allclose(new, wanted, atol=1e-12)
        np.testing.assert_allclose(placed[..., places], wanted, atol=1e-12)
    turned, moved = quadratic.composed((y[:d, :, :1], w[0, :, :1]), right)
    np.testing.assert_allclose(turned, np.einsum("ab,bcn->acn", y[:d, :, 0], v[:d]), atol=1e-12)
    np.testing.assert_allclose(moved, w[0, :, :1] + y[:d, :, 0] @ w[1], atol=1e-12)

    errors = np.einsum("ran,rbn->nab", y[:d], y[:d]) - np.eye(d)
    assert quadratic.orthogonality_error(y[:d]) == pytest.approx(np.abs(errors).max())


@dimensions
def test_shifted_blocks_are_numpy_s_to_the_last_bit(d):
    random = np.random.default_rng(0)
    blocks, multipliers, shifts = (random.normal(size=(*shape, NODES)) for shape in ((d + 1, d + 1), (d, d), ()))
    for given in (multipliers, None):
        expected = blocks.copy()
        expected[:d, :d] -= (0 if given is None else given) - shifts * np.eye(d)[:, :, None]
        assert np.array_equal(quadratic.shifted_blocks(blocks, given, shifts), expected)


@pytest.mark.parametrize("length", [1, 3, 16, 53])
def test_operations_on_long_vectors_are_numpy_s(length):
    x, y = np.random.default_rng(0).normal(size=(2, 3, length))
    assert numeric.inner(x, y) == pytest.approx(np.vdot(x, y))
    np.testing.assert_allclose(numeric.inner_products(x, y[:2]), x @ y[:2].T)
    total = x[0].copy()
    numeric.add_multiple(total, 0.3, y[0])
    np.testing.assert_allclose(total, x[0] + 0.3 * y[0])


def test_indices_and_shapes_are_checked_on_entry():
    one, case = np.ones(1), Quadratic(2)
    with pytest.raises(ValueError, match="index"):
        quadratic.TermTable([0], [2], np.ones((2, 2, 1)), np.ones((2, 1)), np.ones((2, 1)), one, one, one, 2)
    with pytest.raises(ValueError, match="suit"):
        case.table.translation_gradient(np.ones((2, 2, NODES - 1)), np.ones((2, NODES)))
    with pytest.raises(ValueError, match="suit"):
        case.table.write_data(case.topology.pattern, case.topology.room(2), case.table.diagonal_blocks())
    with pytest.raises(ValueError, match="suit"):
        case.table.write_data(Topology([0], [1], NODES).pattern, case.topology.room(3), case.table.diagonal_blocks())
