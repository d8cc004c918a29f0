"""The Gauss-Newton system H x = −g on the nodes that move, with H = Jᵀ Ω J and g = Jᵀ Ω e.

A measurement responds only to the relative twist of its two nodes at one point, so it is a spring: Jᵀ Ω e is a force
and a torque, and Jᵀ Ω J a stiffness. Each is computed once, and carried along a lever to either node.
"""

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.chi_squared.gauge import gauge_of
from sesync_py.chi_squared.objective import Chi2Cost, Linearization
from sesync_py.geometry.stacks import apply, cross, product, swept, transposed
from sesync_py.linalg.blocks import Blocks, Topology, sum_by
from sesync_py.linalg.cholesky import BlockCholesky, Engine, factor_with_damping
from sesync_py.linalg.ordering import fill_reducing_order

# Shares of a node's own stiffness: above rounding, and below any prior that matters. Its heading gives way last.
_TETHER_ROTATION = 1e-8
_TETHER_TRANSLATION = 1e-12


class NormalEquations:
    """Vectors are twists (k, size), one for each moving node, in elimination order."""

    def __init__(self, model: Chi2Cost, engine: Engine | None, order: Ints | None = None) -> None:
        """`order` lists nodes in a good order of elimination. Those that it lacks come last.

        Without an `engine`, there are only the gradient and the Hessian's diagonal.
        """
        self._information = model.information
        gauge = gauge_of(model)
        moving = np.flatnonzero(~gauge.held)
        self.size = len(moving)
        joined = gauge.active & ~gauge.held[model.sources] & ~gauge.held[model.targets]
        self.places = np.full(len(gauge.held), self.size)
        """By node: its place in the order, or `size` if it is held."""
        if not self.size:
            return
        self.places[moving] = np.arange(self.size)
        if engine is None:
            ranked: Ints = np.arange(self.size)
        elif order is None:
            ranked = fill_reducing_order(
                self.places[model.sources[joined]], self.places[model.targets[joined]], self.size
            )
        else:
            ranks = np.full(model.size, len(order))
            ranks[order] = np.arange(len(order))
            ranked = np.argsort(ranks[moving], kind="stable")
        self.places[moving[ranked]] = np.arange(self.size)

        self._sources = np.where(gauge.active, self.places[model.sources], self.size)
        self._targets = np.where(gauge.active, self.places[model.targets], self.size)
        if engine is None:
            return
        self._tethered = self.places[gauge.tethered]
        self._is_rotation = np.arange(len(model.information)) >= (0 if model.rotation_only else model.dimension)
        self._joined = np.flatnonzero(joined)
        sources, targets = self._sources[joined], self._targets[joined]
        self._target_is_later = targets > sources
        self._topology = Topology(sources, targets, self.size)
        self._cholesky = engine(self._topology, len(model.information))

    def gradient(self, point: Linearization) -> Floats:
        wrenches = apply(transposed(point.jacobians), point.weighted)
        on_targets = self._collect(self._targets, _carried(wrenches, point.target_levers))
        return on_targets - self._collect(self._sources, _carried(wrenches, point.source_levers))

    def hessian_diagonal(self, point: Linearization) -> Floats:
        return self._stiffnesses(point)[0]

    def _stiffnesses(self, point: Linearization) -> tuple[Floats, Floats]:
        """By node; and by measurement, with one side carried to its source."""
        stiffness = product(transposed(point.jacobians), product(self._information, point.jacobians))
        any_target = transposed(_carried(stiffness, point.target_levers))
        any_source = transposed(_carried(stiffness, point.source_levers))
        nodes = self._collect(self._targets, _carried(any_target, point.target_levers))
        nodes += self._collect(self._sources, _carried(any_source, point.source_levers))
        return nodes, any_source

    def hessian(self, point: Linearization) -> Blocks:
        nodes, any_source = self._stiffnesses(point)
        target_source = _carried(any_source, point.target_levers).take(self._joined, axis=-1)
        return Blocks(
            nodes, -self._topology.merge(np.where(self._target_is_later, target_source, transposed(target_source)))
        )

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

    def inverse_diagonal(self) -> Floats | None:
        """The diagonal blocks of H⁻¹, (k, k, size), if the engine can find them all at once."""
        return self._cholesky.inverse_diagonal() if isinstance(self._cholesky, BlockCholesky) else None

    def by_node(self, twists: Floats) -> Floats:
        return _padded(twists).take(self.places, axis=-1)

    def response(self, point: Linearization, twists: Floats) -> Floats:
        """J x: the change in each measurement's error, (k, m)."""
        padded = _padded(twists)
        relative = _at_lever(padded.take(self._targets, axis=-1), point.target_levers)
        relative -= _at_lever(padded.take(self._sources, axis=-1), point.source_levers)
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
