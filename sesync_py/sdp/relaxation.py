"""The semidefinite relaxation of one connected graph, in Burer and Monteiro's form (SE-Sync, Problems 2, 4 and 9).

The cost is f(X) = ‖A X‖² = tr(Xᵀ M X). At rank r, X has r columns, and each rotation is relaxed to a point of the
Stiefel manifold. Arrays here hold Xᵀ: rotations are (r, d, n), and translations (r, n). Translations are eliminated
through one Laplacian factor, which leaves the reduced data matrix Q on the rotation rows.
"""

import math
from collections.abc import Callable

import numpy as np

from sesync_py._core.quadratic import TermTable, multipliers, shifted_blocks
from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.caching import cached_property
from sesync_py.geometry import stiefel
from sesync_py.geometry.stacks import determinants, identity, product
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import Cholesky, Engine, factor_blocks, factor_with_damping
from sesync_py.linalg.components import Components, connected_components
from sesync_py.sdp.terms import Terms

EPSILON = float(np.finfo(float).eps)
_EXACT = 1e-10  # in radians, and as a share of a typical length
_NEGLIGIBLE = 1e-6  # a cost that an exact fit can afford in each of a thousand components


class Relaxation:
    """Of `constant` plus the sum of `terms`, whose ends are the pairs of `topology`."""

    def __init__(
        self,
        terms: Terms,
        topology: Topology,
        engine: Engine,
        typical_length: Callable[[], float] = float,
        constant: float = 0.0,
        range_nodes: int = 0,
    ) -> None:
        self.terms, self.topology, self.engine, self.constant = terms, topology, engine, constant
        self.range_nodes = range_nodes
        """How many of the first nodes hold the unit vectors of ranges (`range_nodes.py`)."""
        self.typical_length = typical_length
        """Of a measurement, or 0 if there is none. Few solves have to find it."""
        self.size, self.dimension = topology.size, len(terms.rotations)
        self.table = TermTable(*terms, self.size)
        self.rotation_groups = self._groups(terms.kappa > 0)
        """The parts that measured rotations hold together."""
        self.translation_groups = self._groups((terms.tau > 0) & terms.uses_positions)

        d, blocks = self.dimension, self.table.diagonal_blocks()
        self.diagonal_blocks = blocks
        """Of M, (d + 1, d + 1, n), with a weight added at each of `translation_anchors`."""
        self.diagonal = blocks[:d, :d].trace() / d
        """The mean diagonal of each node's rotation rows. It is 0 where nothing uses the rotation."""
        self.cost_floor = 16 * EPSILON**2 * d * float(self.diagonal.sum())
        """About the cost of errors in the last digits of the rotations."""
        self.translation_anchors = anchors = self.translation_groups.best(blocks[d, d])
        """They fix the gauge of the translations. A group can slide until its anchor is at zero, so that is free."""
        blocks[d, d, anchors] += np.where(blocks[d, d, anchors] > 0, blocks[d, d, anchors], 1)
        self.single_axis_nodes = self._single_axis_nodes()
        """Those whose rotation is used along one axis only, as the world's is by gravity, and a range node's."""
        weights = self.diagonal.copy()
        weights[self.single_axis_nodes] *= EPSILON
        self.anchor = self.size - 1 - int(weights[::-1].argmax())
        """The node that fixes the gauge of the rotations."""

        self._workspaces: dict[int, Cholesky] = {}
        self._data_factor: Cholesky | None = None
        self._laplacian = self.factored_laplacian(blocks[d, d], terms.tau * terms.uses_positions)

    def with_terms(self, terms: Terms, constant: float) -> "Relaxation":
        """Another cost on the same nodes, with this added to the constant."""
        same = terms.sources is self.terms.sources and terms.targets is self.terms.targets
        topology = self.topology if same else Topology(terms.sources, terms.targets, self.size)
        return Relaxation(terms, topology, self.engine, self.typical_length, self.constant + constant, self.range_nodes)

    def at(self, rotations: Floats, near: "Point | None" = None) -> "Point":
        """The point with these rotations and the best translations for them.

        The translations are found as a correction to those of `near`, so that errors shrink from step to step.
        """
        rotations = np.ascontiguousarray(rotations)
        if near is not None and near.rank == len(rotations):
            translations = near.translations
        else:
            translations = np.zeros((len(rotations), self.size))
            if near is not None:
                translations[: near.rank] = near.translations[: len(rotations)]
        for _ in range(3):
            before, change = self._best_change(rotations, translations)
            rotation_cost, translation_cost, gradient = self.table.evaluate(rotations, translations, change)
            point = Point(self, rotations, (translations, change), rotation_cost + translation_cost, gradient)
            if rotation_cost + before <= 1e6 * max(point.cost, self.cost_floor):  # or the change has lost digits
                break
            translations = point.translations
        return point

    def reduced(self, vectors: Floats) -> Floats:
        """Q times vectors (k, d, n)."""
        vectors, translations = np.ascontiguousarray(vectors), np.zeros((len(vectors), self.size))
        return self.table.evaluate(vectors, translations, self._best_change(vectors, translations)[1])[2][:, :-1]

    def solve_reduced(self, vectors: Floats) -> Floats:
        """Q⁻¹ times vectors (k, d, n), with Q regularised just enough to be factored."""
        if self._data_factor is None:
            shifts = np.zeros((self.dimension, self.size))
            shifts[1:, : self.range_nodes] = self.scale[: self.range_nodes]  # nothing else holds those columns
            self.factor_regularised(cholesky := self.engine(self.topology, self.dimension + 1), shifts, 1e-12)
            self._data_factor = cholesky
        return self._data_factor.solve(vectors)

    def diagonal_blocks_minus(self, multipliers: Floats | None, shifts: Floats | float = 0.0) -> Floats:
        """The diagonal blocks of M − blockdiag(Λ_i − shift_i I), for multipliers (d, d, n) or none."""
        return shifted_blocks(self.diagonal_blocks, multipliers, np.full(self.size, shifts))

    def factor(self, cholesky: Cholesky, diagonal_blocks: Floats) -> bool:
        """Factor M with these in place of its own. If they are d×d, that is the M of the rotation terms alone."""
        self.table.write_data(self.topology.pattern, cholesky.matrix, diagonal_blocks)
        return cholesky.factor()

    def factor_regularised(self, cholesky: Cholesky, shifts: Floats, damping: float) -> None:
        """Factor M with its rotation rows shifted, and with as little relative damping as rounding allows."""

        def attempt(damping: float) -> bool:
            blocks = self.diagonal_blocks_minus(-shifts * identity(self.dimension), damping * self.scale)
            blocks[-1, -1] *= 1 + damping / 1000
            return self.factor(cholesky, blocks)

        factor_with_damping(attempt, damping)

    def factored_laplacian(self, diagonal: Floats, weights: Floats) -> Cholesky:
        """Of the scalar matrix with this diagonal, and minus a weight for each term."""
        cholesky, nodes, pairs = self.engine(self.topology, 1), diagonal[None, None], -weights[None, None]
        factor_with_damping(lambda damping: factor_blocks(cholesky, self.topology, nodes * (1 + damping), pairs))
        return cholesky

    def workspace(self, width: int) -> Cholesky:
        """The shared factorisation for blocks of this width. Its factor is that of whoever used it last."""
        if width not in self._workspaces:
            self._workspaces = {key: value for key, value in self._workspaces.items() if key == self.dimension + 1}
            self._workspaces[width] = self.engine(self.topology, width)
        return self._workspaces[width]

    def release_factors(self) -> None:
        self._workspaces, self._data_factor = {}, None

    @cached_property
    def scale(self) -> Floats:
        """`diagonal`, made positive at nodes whose rotation nothing uses."""
        return np.where(self.diagonal > 0, self.diagonal, self.diagonal[self.anchor] or 1.0)

    def _best_change(self, rotations: Floats, translations: Floats) -> tuple[float, Floats]:
        """The cost of the translations' residuals, and the change of translations that minimises it."""
        cost, gradient = self.table.translation_gradient(rotations, translations)
        return cost, self._laplacian.solve(np.negative(gradient, out=gradient))[:, 0]

    def _single_axis_nodes(self) -> Ints:
        if self.terms.uses_positions.all():
            return np.arange(self.range_nodes)
        d, ends = self.dimension, np.flatnonzero(np.bincount(self.terms.targets[~self.terms.uses_positions]))
        values = np.linalg.eigvalsh(self.diagonal_blocks[:d, :d, ends].T)
        return np.append(np.arange(self.range_nodes), ends[values[:, -2] < 1e-12 * values[:, -1]])

    def _groups(self, used: Mask) -> Components:
        if used.all():
            return Components(1, np.zeros(self.size, np.intp))
        return connected_components(self.terms.sources[used], self.terms.targets[used], self.size)


class Point:
    """A point of the relaxation. Derivatives are those of f/2, so f changes by 2⟨gradient, V⟩ + ⟨V, hessian(V)⟩."""

    def __init__(
        self,
        relaxation: Relaxation,
        rotations: Floats,
        translations: tuple[Floats, Floats],
        cost: float,
        gradient: Floats,
    ) -> None:
        self.relaxation, self.rotations, self.rank = relaxation, rotations, len(rotations)
        self._translation_parts = translations  # residuals take them apart, and so keep digits that the sum loses
        self.translations = translations[0] + translations[1]
        self.cost = cost
        """‖A X‖². It and the gradient come from the residuals: through M, cancellation would cost half the digits."""
        self.objective = cost + relaxation.constant
        self.euclidean_gradient = gradient
        """M X, (r, d + 1, n)"""

    @cached_property
    def residuals(self) -> Floats:
        """A X, (r, d + 1, m)"""
        return self.relaxation.table.residuals(self.rotations, *self._translation_parts)

    @cached_property
    def residual_gram(self) -> Floats:
        """At rank d: XᵀMX, with all its digits."""
        return self.relaxation.table.squares(self.rotations, *self._translation_parts)[1]

    @property
    def is_exact(self) -> bool:
        """Every term is met so closely that rounding hides any gap, and the cost is next to nothing."""
        relaxation, terms = self.relaxation, self.relaxation.terms
        if relaxation.constant or self.cost > min(relaxation.cost_floor * (_EXACT / EPSILON) ** 2, _NEGLIGIBLE):
            return False
        errors = np.abs(self.residuals).max(axis=0) / _EXACT
        lengths = np.sqrt(terms.tau) * relaxation.typical_length()
        return bool((errors[:-1] <= np.sqrt(terms.kappa)).all() and (errors[-1] <= lengths).all())

    @cached_property
    def reflections(self) -> Mask:
        """At rank d: the nodes whose block is a reflection."""
        return ~(determinants(self.rotations) > 0)

    @cached_property
    def is_feasible(self) -> bool:
        """It lies on SO(d), and so is a set of poses."""
        return self.rank == self.relaxation.dimension and not self.reflections.any()

    @property
    def rounding_error(self) -> float:
        """Roughly how far rounding moves `cost`."""
        return 16 * EPSILON * self.cost + math.sqrt(self.relaxation.cost_floor * self.cost)

    @cached_property
    def multipliers(self) -> Floats:
        """The Lagrange multipliers Λ_i = sym((M X)_i Y_iᵀ), as (d, d, n)."""
        return multipliers(self.rotations, self.euclidean_gradient[:, :-1])

    @cached_property
    def gradient(self) -> Floats:
        return self.euclidean_gradient[:, :-1] - product(self.rotations, self.multipliers)

    def hessian(self, tangent: Floats) -> Floats:
        image = self.relaxation.reduced(tangent) - product(tangent, self.multipliers)
        return stiefel.tangent_part(self.rotations, image)

    def preconditioned(self, tangent: Floats) -> Floats:
        return stiefel.tangent_part(self.rotations, self.relaxation.solve_reduced(tangent))

    def moved(self, tangent: Floats) -> "Point":
        return self.relaxation.at(stiefel.nearest_point(self.rotations + tangent), self)
