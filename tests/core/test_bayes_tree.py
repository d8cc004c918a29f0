import numpy as np
import pytest

from sesync_py._core.chi2 import GrowingTable, flags_of
from sesync_py._core.minimum_degree import minimum_degree_order
from sesync_py._core.numeric import BayesTree

NONE = np.zeros(0, np.intp)


class Dense:
    """The same terms as a tree, and the plain statement of what it solves."""

    def __init__(self, w, seed):
        self.w, self.random, self.tree, self.terms, self.x = w, np.random.default_rng(seed), BayesTree(w), {}, {}

    def set(self, term, ends, rank=None):
        w = self.w
        jacobian, error = (
            self.random.normal(size=(rank or 2 * w + 1, 2 * w)),
            self.random.normal(size=rank or 2 * w + 1),
        )
        h, g = jacobian.T @ jacobian, jacobian.T @ error
        self.terms[term] = ends, h, g
        blocks = np.concatenate([h[:w, :w].ravel(), h[w:, w:].ravel(), h[w:, :w].ravel(), g])
        self.tree.set_terms(np.array([term]), np.array([ends]), blocks[None])

    def solve(self, last=NONE, negligible=0.0):
        self.x.update(zip(*self.tree.solve(minimum_degree_order, np.array(last, np.intp), negligible), strict=True))
        return np.concatenate([self.x[v] for v in range(len(self.x))])

    def system(self):
        size = (len(self.x) + 1) * self.w
        hessian, gradient = np.zeros((size, size)), np.zeros(size)
        for ends, h, g in self.terms.values():
            rows = (np.array(ends)[:, None] * self.w + np.arange(self.w)).ravel()
            hessian[np.ix_(rows, rows)] += h
            gradient[rows] += g
        return hessian[: -self.w, : -self.w], gradient[: -self.w]


@pytest.mark.parametrize("w", [1, 2, 3, 5, 6])
@pytest.mark.parametrize("seed", range(4))
def test_a_tree_that_grows_and_changes_solves_what_a_dense_matrix_does(w, seed):
    dense = Dense(w, seed)
    random, count = dense.random, 1
    dense.set(0, (-1, 0))
    for _ in range(60):
        for _ in range(random.integers(1, 4)):
            if (choice := random.random()) < 0.4 or count < 2:
                dense.set(len(dense.terms), (count, count - 1)[:: random.choice([-1, 1])])
                count += 1
            elif choice < 0.8:
                dense.set(len(dense.terms), tuple(random.choice(np.arange(-1, count), 2, replace=False)))
            else:
                dense.set(term := random.integers(len(dense.terms)), dense.terms[term][0])
        x, (hessian, gradient) = dense.solve(random.integers(count, size=random.integers(4))), dense.system()
        np.testing.assert_allclose(x, -np.linalg.solve(hessian, gradient), atol=1e-9)
    for v in random.integers(count, size=5):
        root = dense.tree.inverse_root(v)[1].reshape(-1, w)
        block = np.linalg.inv(hessian)[v * w : (v + 1) * w, v * w : (v + 1) * w]
        np.testing.assert_allclose(root.T @ root, block, atol=1e-10)


def chain(count, w=2):
    dense = Dense(w, 0)
    for v in range(count):
        dense.set(v, (v - 1, v))
    dense.solve([count - 1])
    return dense


def test_a_closure_on_a_long_chain_eliminates_only_a_few_variables():
    dense = chain(2000)
    dense.set(2000, (700, 1999))
    dense.solve([700, 1999])
    assert 2 < dense.tree.eliminated < 30


@pytest.mark.parametrize("negligible", [1e-6, 1e-2])
def test_what_is_left_by_cliques_that_stay_is_negligible_for_each(negligible):
    dense = chain(200)
    before = dict(dense.x)
    dense.set(200, (60, 199))
    x, (hessian, gradient) = dense.solve([199], negligible), dense.system()
    left = x + np.linalg.solve(hessian, gradient)
    assert 0 < left @ hessian @ left < 200 * negligible
    assert sum(dense.x[v] is before[v] for v in before) > 100


def test_a_direction_that_no_term_measures_is_counted_and_the_rest_is_solved():
    dense = chain(5, 3)
    dense.set(5, (4, 5), rank=2)
    x, (hessian, gradient) = dense.solve(), dense.system()
    assert dense.tree.lost_pivots == 1
    np.testing.assert_allclose(hessian @ x, -gradient, atol=1e-9)
    dense.set(5, (4, 5))
    dense.solve()
    assert dense.tree.lost_pivots == 0


@pytest.mark.parametrize("seed", range(20))
def test_an_order_ends_with_the_nodes_that_are_to_be_last(seed):
    random = np.random.default_rng(seed)
    size = int(random.choice([1, 2, 3, 9, 40, 400]))
    first, second = random.integers(size, size=(2, random.integers(4 * size)))
    first[:: 2 if seed % 2 else 10**6] = size - 1  # a dense node
    last = random.permutation(size)[: random.integers(min(size, 5) + 1)]
    last = np.union1d(last, [size - 1] * (seed % 4 == 1)).astype(np.intp)
    order = minimum_degree_order(first, second, size, np.append(last, last))
    assert sorted(order) == list(range(size))
    assert order[size - len(last) :].tolist() == last.tolist()


@pytest.mark.parametrize("order", [[0, 1], [0, 1, 1], [0, 1, 3], [0, -1, 2]])
def test_a_bad_order_is_refused_and_spoils_the_tree(order):
    dense = Dense(2, 0)
    for v in range(3):
        dense.set(v, (v - 1, v))
    with pytest.raises(ValueError, match="order"):
        dense.tree.solve(lambda *_: np.array(order), NONE, 0)
    with pytest.raises(ValueError, match="spoilt"):
        dense.solve()


def test_bad_indices_are_refused():
    tree, blocks = chain(3).tree, np.zeros((1, 16))
    for term, ends in (-1, [0, 1]), (5, [-2, 1]), (5, [1, 1]), (1, [0, 2]):
        with pytest.raises(ValueError, match="term"):
            tree.set_terms(np.array([term]), np.array([ends]), blocks)
    with pytest.raises(ValueError, match="suit"):
        tree.set_terms(np.array([5]), np.array([[0, 1]]), blocks[:, 1:].copy())
    with pytest.raises(ValueError, match="eliminated"):
        tree.inverse_root(3)
    table, one, frame = (
        GrowingTable(2, logarithmic=False, chordal=False),
        np.array([1]),
        (np.eye(2)[:, :, None], np.ones((2, 1))),
    )
    table.add_nodes([False])
    for call in (
        lambda: table.add_measurements(
            [0], [1], [flags_of(True, True, False, False)], frame, frame, np.ones((3, 3, 1))
        ),
        lambda: table.evaluate(0, True),
        lambda: table.place(0, True, True, True),
        lambda: table.linear_terms(one),
        lambda: table.relinearize(one),
        lambda: table.strained_by(one, 1),
        lambda: table.move(one, np.zeros((1, 3)), 1, 1),
        lambda: table.matrix(1),
        lambda: table.restart(np.zeros((2, 6)), np.zeros(0), []),
    ):
        with pytest.raises(ValueError, match=r"no node|no row|outside|suit"):
            call()


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("errors", ["logarithmic", "chordal", "plain"])
def test_a_growing_table_has_the_gradient_of_its_own_objective(d, errors):
    random, k = np.random.default_rng(d), d * (d + 1) // 2
    table = GrowingTable(d, logarithmic=errors == "logarithmic", chordal=errors == "chordal")
    table.add_nodes([False] * 30)
    nodes, rows, frames = np.arange(30), np.arange(60), []
    for _ in range(2):
        turns = np.linalg.qr(random.normal(size=(60, d, d)))[0]
        turns[:, 0] *= np.linalg.det(turns)[:, None]
        frames.append((turns.transpose(1, 2, 0), random.normal(size=(d, 60))))
    roots, targets = random.normal(size=(60, k, k)), (rows + 1 + 5 * (rows >= 29)) % 30
    flags = [flags_of(row % 3 > 0 or row < 29, row % 7 > 0 or row < 29, True, False) for row in rows]
    table.add_measurements(
        (rows % 30).tolist(), targets.tolist(), flags, *frames, (roots @ roots.transpose(0, 2, 1)).transpose(1, 2, 0)
    )
    for row in range(29):
        table.place(row, True, True, True)
    costs = [table.evaluate(row, True) for row in rows]
    assert max(costs[:29]) < 1e-20 < min(costs[29:])

    (ends, blocks), step = table.linear_terms(rows), 1e-6 * random.normal(size=(30, k))
    misfit, stale = table.move(nodes, step, 1, 1e-12)
    above = table.objective
    table.move(nodes, -step, 1, 1)
    assert above - table.objective == pytest.approx(4 * np.vdot(blocks[:, -2 * k :], step[ends]), rel=1e-6)
    assert (misfit < 1e-15, len(stale)) == (True, 0)
    assert len(table.move(nodes, 1e5 * step, 10, 1e-12)[1]) == 30
    assert [len(table.strained_by(nodes[:1], turn)) for turn in (1e-9, 10)] == [30, 1]
    assert table.changes()[3].sum() == pytest.approx(table.objective, rel=1e-14)
