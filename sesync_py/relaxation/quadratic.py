"""The quadratic problem of one connected graph: f(X) = ‖A X‖² = tr(Xᵀ M X).

X stacks the rotation rows of all nodes, then their translations: row a·n + i is axis a of node i. Arrays here hold
its transpose, one row for each of the r columns of X. Translations are eliminated through one Laplacian factor, which
leaves the reduced data matrix Q on the rotation rows (SE-Sync, Problems 2 and 4).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry import stiefel
from sesync_py.geometry.stacks import determinants, gram, identity, inner, product, symmetric
from sesync_py.linalg.blocks import Blocks
from sesync_py.linalg.cholesky import Cholesky, Engine, factor_with_damping
from sesync_py.linalg.components import Components, connected_components
from sesync_py.relaxation.assembly import data_blocks, residual_matrices
from sesync_py.relaxation.terms import Terms

EPSILON = float(np.finfo(float).eps)
_EXACT = 1e-10  # in radians, and as a share of a typical length
_NEGLIGIBLE = 1e-6  # a cost that an exact fit can afford in each of a thousand components


class Quadratic:
    """The sum of `terms`, which join nodes 0 to size − 1 into one graph. Nodes are numbered in elimination order."""

    def __init__(
        self, terms: Terms, size: int, engine: Engine, length: Callable[[], float] = float, offset: float = 0.0
    ) -> None:
        self.terms, self.offset = terms, offset
        self.length = length
        """That of a typical measurement, or 0 if there is none. Few solves have to find it."""
        self.size, self.dimension, self.engine = size, len(terms.rotations), engine
        self.topology = terms.topology(size)
        self.rotation_groups = self._groups(terms.kappa)
        """The parts that measured rotations hold together."""
        self.translation_groups = self._groups(terms.tau * terms.slides)

        self.data = data_blocks(terms, self.topology)
        """M by node, with a spring on each of `pins`. A group can slide to relax its spring, so that is free."""
        d, nodes = self.dimension, self.data.nodes
        self.stiffness = nodes[:d, :d].trace() / d
        """The mean diagonal of each node's rotation rows."""
        self.grain = 16 * EPSILON**2 * d * float(self.stiffness.sum())
        """About the cost of errors in the last digits of the rotations."""
        self.pins = self.translation_groups.best(nodes[d, d])
        nodes[d, d, self.pins] += np.where(nodes[d, d, self.pins] > 0, nodes[d, d, self.pins], 1)
        self.axial = self._axial_nodes()
        """Those whose rotation is used along one axis only, as the world's is by gravity."""
        whole = self.stiffness.copy()
        whole[self.axial] *= EPSILON
        self.root = size - 1 - int(whole[::-1].argmax())
        """The node that holds the rotational gauge."""

        self._factor, self._incidence = residual_matrices(terms, size)
        self._workspaces: dict[int, Cholesky] = {}
        self._data_factor: Cholesky | None = None
        self._laplacian = engine(self.topology, 1)
        weights = self.data.pairs[d:, d:]
        factor_with_damping(lambda damping: self._laplacian.factor(Blocks(nodes[d:, d:] * (1 + damping), weights)))

    def with_terms(self, terms: Terms, offset: float) -> "Quadratic":
        """Another cost on the same nodes, with this constant added to that of this one."""
        return Quadratic(terms, self.size, self.engine, self.length, self.offset + offset)

    def _axial_nodes(self) -> Ints:
        if self.terms.slides.all():
            return np.zeros(0, np.intp)
        d, ends = self.dimension, np.flatnonzero(np.bincount(self.terms.targets[~self.terms.slides]))
        values = np.linalg.eigvalsh(self.data.nodes[:d, :d, ends].T)
        return ends[values[:, -2] < 1e-12 * values[:, -1]]

    def _groups(self, weights: Floats) -> Components:
        if (used := weights > 0).all():
            return Components(1, np.zeros(self.size, np.intp))
        return connected_components(self.terms.sources[used], self.terms.targets[used], self.size)

    def workspace(self, width: int) -> Cholesky:
        """The shared factorisation for blocks of this width. Its factor is that of whoever used it last."""
        if width not in self._workspaces:
            self._workspaces = {key: value for key, value in self._workspaces.items() if key == self.dimension + 1}
            self._workspaces[width] = self.engine(self.topology, width)
        return self._workspaces[width]

    def at(self, rotations: Floats, near: "Point | None" = None) -> "Point":
        """The point with these rotations and the best translations for them.

        The translations are found as a correction to those of `near`, so that errors shrink from step to step.
        """
        translations = np.zeros((len(rotations), self.size))
        if near is not None:
            translations[: near.rank] = near.translations[: len(rotations)]
        residuals = self.residuals(rotations, translations)
        cost = inner(residuals, residuals)
        for _ in range(3):
            translations += self._relax(residuals)
            before, cost = cost, inner(residuals, residuals)
            if before <= 1e6 * max(cost, self.grain):
                break
            residuals = self.residuals(rotations, translations)
        return Point(self, rotations, translations, residuals, cost)

    def residuals(self, rotations: Floats, translations: Floats) -> Floats:
        """A X. Cost and gradient come from these: through M, cancellation would cost half the digits."""
        return self._factor.times(np.concatenate([rotations.reshape(len(rotations), -1), translations], axis=1))

    def residual_scales(self, rotations: Floats, translations: Floats) -> tuple[Floats, Floats]:
        """|A| |X|, which is what cancels in each residual: the part from the rotations, and from the translations."""
        sizes = self._factor.absolute().times
        turning = np.abs(rotations.reshape(len(rotations), -1))
        return sizes(np.hstack([turning, 0 * translations])), sizes(np.hstack([0 * turning, np.abs(translations)]))

    def forces(self, residuals: Floats) -> Floats:
        """M X = Aᵀ (A X), as (r, d + 1, n)."""
        return self._factor.times(residuals, transposed=True).reshape(len(residuals), -1, self.size)

    def reduced(self, vectors: Floats) -> Floats:
        """Q times vectors (k, d, n)."""
        residuals = self.residuals(vectors, np.zeros((len(vectors), self.size)))
        self._relax(residuals)
        return self.forces(residuals)[:, :-1]

    def _relax(self, residuals: Floats) -> Floats:
        """The change of translations that minimises these residuals, which are updated to match."""
        shifts = residuals[:, -len(self.terms.tau) :]
        change = -self._laplacian.solve(self._incidence.times(shifts, transposed=True)[:, None])[:, 0]
        shifts += self._incidence.times(change)
        return change

    def less(self, multipliers: Floats) -> Blocks:
        """M − blockdiag(multipliers), which are (d, d, n) or broadcast to it."""
        nodes = self.data.nodes.copy()
        nodes[:-1, :-1] -= multipliers
        return Blocks(nodes, self.data.pairs)

    @cached_property
    def scale(self) -> Floats:
        """`stiffness`, made positive at nodes whose rotation nothing uses."""
        return np.where(self.stiffness > 0, self.stiffness, self.stiffness[self.root] or 1.0)

    def factor_data(self, cholesky: Cholesky, springs: Floats | float, damping: float) -> None:
        """Factor M with springs on the rotations, and with as little relative damping as rounding allows."""

        def attempt(damping: float) -> bool:
            blocks = self.less(-(springs + damping * self.scale) * identity(self.dimension))
            blocks.nodes[-1, -1] *= 1 + damping / 1000
            return cholesky.factor(blocks)

        factor_with_damping(attempt, damping)

    def solve_reduced(self, vectors: Floats) -> Floats:
        """Q⁻¹ times vectors (k, d, n), with Q regularised just enough to be factored."""
        if self._data_factor is None:
            self.factor_data(cholesky := self.engine(self.topology, self.dimension + 1), 0.0, 1e-12)
            self._data_factor = cholesky
        return solve_rotation_rows(self._data_factor, vectors)


@dataclass(frozen=True, eq=False)
class Point:
    """A point of the relaxation. Derivatives are those of f/2, so f changes by 2⟨gradient, V⟩ + ⟨V, hessian(V)⟩."""

    problem: Quadratic
    rotations: Floats
    """(r, d, n)"""
    translations: Floats
    """(r, n)"""
    residuals: Floats
    cost: float
    """‖A X‖²"""

    @property
    def objective(self) -> float:
        """With the constant that a minorant has."""
        return self.cost + self.problem.offset

    @property
    def is_exact(self) -> bool:
        """Every term is met so closely that rounding hides any gap, and the cost is next to nothing."""
        problem, d = self.problem, self.problem.dimension
        if problem.offset or self.cost > min(problem.grain * (_EXACT / EPSILON) ** 2, _NEGLIGIBLE):
            return False
        errors = np.abs(self.residuals).max(axis=0).reshape(d + 1, -1) / _EXACT
        turns, shifts = np.sqrt(problem.terms.kappa), np.sqrt(problem.terms.tau) * problem.length()
        return bool((errors[:d] <= turns).all() and (errors[d] <= shifts).all())

    @cached_property
    def mirrored(self) -> Mask:
        """At rank d: the nodes whose block is a reflection."""
        return ~(determinants(self.rotations) > 0)

    @property
    def rank(self) -> int:
        return len(self.rotations)

    @property
    def noise(self) -> float:
        """Roughly how far rounding moves `cost`."""
        return 16 * EPSILON * self.cost + math.sqrt(self.problem.grain * self.cost)

    @cached_property
    def forces(self) -> Floats:
        return self.problem.forces(self.residuals)

    @cached_property
    def multipliers(self) -> Floats:
        """Λ_i = sym((M X)_i Y_iᵀ), as (d, d, n)."""
        return symmetric(gram(self.rotations, self.forces[:, :-1]))

    @cached_property
    def gradient(self) -> Floats:
        return self.forces[:, :-1] - product(self.rotations, self.multipliers)

    def hessian(self, tangent: Floats) -> Floats:
        image = self.problem.reduced(tangent) - product(tangent, self.multipliers)
        return stiefel.tangent_part(self.rotations, image)

    def preconditioned(self, tangent: Floats) -> Floats:
        return stiefel.tangent_part(self.rotations, self.problem.solve_reduced(tangent))

    def moved(self, tangent: Floats) -> "Point":
        return self.problem.at(stiefel.nearest_point(self.rotations + tangent), self)


def solve_rotation_rows(factor: Cholesky, vectors: Floats) -> Floats:
    """Apply the inverse of the Schur complement that eliminates the last row of every block."""
    count, rows, size = vectors.shape
    return factor.solve(np.concatenate([vectors, np.zeros((count, 1, size))], axis=1))[:, :rows]
