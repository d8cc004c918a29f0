"""The linearised cost of a graph that grows, factored in a Bayes tree that is brought up to date on demand."""

from collections.abc import Callable, Iterable

import numpy as np

from sesync_py._core.minimum_degree import minimum_degree_order
from sesync_py._core.numeric import BayesTree
from sesync_py.arrays import Floats, Ints

LinearTerms = Callable[[Ints], tuple[Ints, Floats]]
"""The ends and blocks of some measurements, as `BayesTree.set_terms` takes them."""


class GrowingSystem:
    def __init__(self, width: int, gauge_terms: tuple[Ints, Floats], rows: Ints) -> None:
        self.tree, self._first = BayesTree(width), len(gauge_terms[0])
        self.tree.set_terms(np.arange(self._first), *gauge_terms)
        self._outdated: set[int] = set(rows.tolist())

    @property
    def is_current(self) -> bool:
        return not self._outdated

    def outdate(self, rows: Iterable[int]) -> None:
        """These measurements are new, or their linearisation has changed."""
        self._outdated.update(rows)

    def solve(self, linear_terms: LinearTerms, last: list[int], negligible: float) -> tuple[Ints, Floats]:
        """The nodes whose Gauss-Newton steps change, and those steps. `last` are eliminated last."""
        rows, self._outdated = np.array(sorted(self._outdated), np.intp), set()
        self.tree.set_terms(rows + self._first, *linear_terms(rows))
        return self.tree.solve(minimum_degree_order, np.array(last, np.intp), negligible)


def covariance_of(roots: Iterable[tuple[Ints, Floats]], jacobians: Iterable[Floats]) -> Floats:
    """Of Σ J ξ, over the twists ξ of one or two nodes, from the `inverse_root` of each."""
    pairs = zip(roots, jacobians, strict=True)
    (path, root), *others = ((path, root @ jacobian.T) for (path, root), jacobian in pairs)
    for other_path, other in others:
        count = min(len(path), len(other_path))
        shared = int((path[::-1][:count] == other_path[::-1][:count]).sum())  # once they meet, they stay together
        root[len(root) - shared :] += other[len(other) - shared :]
        root = np.concatenate([root, other[: len(other) - shared]])
    columns = root.reshape(-1, root.shape[2])
    return columns.T.dot(columns)
