"""The Gauss-Newton system H x = −g on the nodes that move, with H = Jᵀ Ω J and g = Jᵀ Ω e.

A measurement responds only to the relative twist of its two nodes at one point, so it is a spring: Jᵀ Ω e is a force
and a torque, and Jᵀ Ω J a stiffness. Each is computed once, and carried along a lever to either node.
"""

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.graph.poses import locate
from sesync_py.linalg.blocks import Blocks, Topology, sum_by
from sesync_py.linalg.cholesky import Engine, factor_with_damping
from sesync_py.linalg.ordering import fill_reducing_order
from sesync_py.refinement.gauge import gauge_of
from sesync_py.refinement.model import Linearization, Model
from sesync_py.refinement.motions import apply, cross, product, swept, transposed

# Shares of a node's own stiffness: above rounding, and below any prior that matters. Its heading gives way last.
_TETHER_ROTATION = 1e-8
_TETHER_TRANSLATION = 1e-12


class NormalEquations:
    """Vectors are twists (k, size), one for each moving node, in elimination order."""

    def __init__(self, model: Model, engine: Engine, order: Ids | None = None) -> None:
        self._information = model.information
        gauge = gauge_of(model)
        moving = np.flatnonzero(~gauge.held)
        self.size = len(moving)
        joined = gauge.active & ~gauge.held[model.tails] & ~gauge.held[model.heads]
        self.places = np.full(len(gauge.held), self.size)
        """By node: its place in the order, or `size` if it is held."""
        if not self.size:
            return
        self.places[moving] = np.arange(self.size)
        if order is None:
            ranked = fill_reducing_order(self.places[model.tails[joined]], self.places[model.heads[joined]], self.size)
        else:
            ranked = _as_listed(model.ids[moving], order)
        self.places[moving[ranked]] = np.arange(self.size)

        self._tails = np.where(gauge.active, self.places[model.tails], self.size)
        self._heads = np.where(gauge.active, self.places[model.heads], self.size)
        self._tethered = self.places[gauge.tethered]
        self._is_rotation = np.arange(len(model.information)) >= (0 if model.rotation_only else model.dimension)
        self._joined = np.flatnonzero(joined)
        tails, heads = self._tails[joined], self._heads[joined]
        self._head_is_later = heads > tails
        self._topology = Topology(np.maximum(tails, heads), np.minimum(tails, heads), self.size)
        self._cholesky = engine(self._topology, len(model.information))

    def gradient(self, point: Linearization) -> Floats:
        wrenches = apply(transposed(point.jacobians), point.weighted)
        on_heads = self._collect(self._heads, _carried(wrenches, point.head_levers))
        return on_heads - self._collect(self._tails, _carried(wrenches, point.tail_levers))

    def hessian(self, point: Linearization) -> Blocks:
        stiffness = product(transposed(point.jacobians), product(self._information, point.jacobians))
        any_head = transposed(_carried(stiffness, point.head_levers))
        any_tail = transposed(_carried(stiffness, point.tail_levers))
        nodes = self._collect(self._heads, _carried(any_head, point.head_levers))
        nodes += self._collect(self._tails, _carried(any_tail, point.tail_levers))
        head_tail = _carried(any_tail, point.head_levers).take(self._joined, axis=-1)
        return Blocks(nodes, -self._topology.merge(np.where(self._head_is_later, head_tail, transposed(head_tail))))

    def factor(self, hessian: Blocks, damping: float = 0.0, *, tether: bool = True) -> None:
        """Factor H + damping D, with more damping if that is singular.

        D is H's diagonal, averaged over each node's translation and over its rotation to be free of the world's axes.
        A tether stiffens one node of each component a little, so that steps keep the gauge that priors leave free.
        """
        own = np.arange(len(hessian.nodes))
        diagonal = hessian.nodes[own, own]
        alike = self._is_rotation == self._is_rotation[:, None]
        scale = (alike / alike.sum(axis=0)) @ diagonal
        # What nothing measures, such as a landmark's rotation, has no gradient either, and so stays.
        diagonal += scale == 0
        if tether:
            shares = np.where(self._is_rotation, _TETHER_ROTATION, _TETHER_TRANSLATION)
            diagonal[:, self._tethered] += shares[:, None] * scale[:, self._tethered]

        def attempt(damping: float) -> bool:
            nodes = hessian.nodes.copy()
            nodes[own, own] = diagonal + damping * scale
            return self._cholesky.factor(Blocks(nodes, hessian.pairs))

        factor_with_damping(attempt, damping)

    def solve(self, right: Floats) -> Floats:
        """Solve with the latest factor for several vectors, (count, k, size)."""
        return self._cholesky.solve(right)

    def by_node(self, twists: Floats) -> Floats:
        return _padded(twists).take(self.places, axis=-1)

    def response(self, point: Linearization, twists: Floats) -> Floats:
        """J x: the change in each measurement's error, (k, m)."""
        padded = _padded(twists)
        relative = _at_lever(padded.take(self._heads, axis=-1), point.head_levers)
        relative -= _at_lever(padded.take(self._tails, axis=-1), point.tail_levers)
        return apply(point.jacobians, relative)

    def _collect(self, places: Ints, values: Floats) -> Floats:
        return sum_by(places, values, self.size + 1)[..., :-1]


def _carried(wrenches: Floats, levers: Floats | None) -> Floats:
    """Forces and torques (k, ..., m) at the tips of the levers, as felt at their bases."""
    if levers is None:
        return wrenches
    d = len(levers)
    return np.concatenate([wrenches[:d], wrenches[d:] + cross(levers, wrenches[:d])])


def _at_lever(twists: Floats, levers: Floats | None) -> Floats:
    """Twists (k, m) at the bases of the levers, as seen at their tips."""
    if levers is None:
        return twists
    d = len(levers)
    return np.concatenate([twists[:d] + swept(twists[d:], levers), twists[d:]])


def _padded(twists: Floats) -> Floats:
    return np.concatenate([twists, np.zeros((len(twists), 1))], axis=1)


def _as_listed(ids: Ids, order: Ids) -> Ints:
    """The permutation that puts `ids` as `order` has them, with those that it lacks at the end."""
    order = np.asarray(order, np.uint64)
    by_id = np.argsort(order)
    rows, listed = locate(order[by_id], ids)
    rank = np.full(len(ids), len(order))
    rank[listed] = by_id[rows[listed]]
    return np.argsort(rank, kind="stable")
