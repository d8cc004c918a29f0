"""The certificate matrix S = M − blockdiag(Λ) at a point, and the bound that it proves (SE-Sync, Theorem 7).

With D = 1 on the rotation rows, and for any symmetric Λ, stationary or not:

    S + ηD is positive definite   ⇒   every feasible X costs at least tr Λ − η d n
"""

import math
from typing import NamedTuple

import numpy as np

from sesync_py._core.numeric import inner, inner_products
from sesync_py.arrays import Floats, Ints, Sparse
from sesync_py.caching import cached_property
from sesync_py.geometry.stacks import identity, product
from sesync_py.limits import Limits
from sesync_py.linalg.cholesky import HOLDING
from sesync_py.sdp.relaxation import EPSILON, Point, Relaxation
from sesync_py.sdp.terms import Terms
from sesync_py.verification.protocol import Operator

_MARGIN = 8 * EPSILON  # of K's diagonal, for its own rounding


class Softened(NamedTuple):
    """The terms `rows`, with lower weights, and with shifts added to N and to a."""

    rows: Ints
    kappa: Floats
    tau: Floats
    rotation_shifts: Floats
    translation_shifts: Floats


class Proof(NamedTuple):
    """S + ηD was factored with these multipliers, for the cost itself or for the minorant that the rest describe."""

    bound: float
    eta: float
    multipliers: Floats
    softened: Softened | None = None
    mirrors: Terms | None = None
    axis_multipliers: Floats | None = None
    """μ, (d, n), if each axis of the world had its own test."""


def allowed_gap(point: Point, gap: float) -> float:
    """This share of the objective. Above rank d, rounding may not resolve so little."""
    wanted = gap * point.objective
    return wanted if point.rank == point.relaxation.dimension else max(wanted, 2 * plain_rounding(point))


def shift_for(point: Point, gap: float) -> float:
    """The η that spends half of the allowed gap."""
    return max(allowed_gap(point, gap) / (2 * point.relaxation.dimension * point.relaxation.size), 1e-300)


def _magnitudes(point: Point) -> Floats:
    """The diagonal terms of tr(XᵀMX) by node, which cancel almost wholly against the others."""
    relaxation, translations = point.relaxation, point.translations
    offsets = translations - relaxation.translation_groups.by_node(translations[:, relaxation.translation_anchors])
    squares = np.einsum("an,an->n", offsets, offsets)
    return relaxation.dimension * relaxation.diagonal + relaxation.diagonal_blocks[-1, -1] * squares


def plain_rounding(point: Point) -> float:
    """Rounding each entry of S moves tr(XᵀSX) by less than this. It is taken off the bound."""
    magnitudes = _magnitudes(point)
    return 4 * EPSILON * _norm(magnitudes)


def deflated_rounding(point: Point) -> float:
    """The same where XᵀSX comes from the residuals. Equal measurements round alike, but positions independently."""
    of_rotations, of_translations = point.relaxation.table.residual_scales(point.rotations, point.translations)
    sizes = np.abs(point.residuals) + EPSILON * of_rotations
    sizes[:, -1] += EPSILON * of_translations
    return 6 * EPSILON * (inner(of_rotations, sizes) + inner(sizes, sizes) + 2 * _norm(of_translations * sizes[:, -1]))


def less_rounding_margin(relaxation: Relaxation, multipliers: Floats) -> Floats:
    """The diagonal blocks of M − blockdiag(multipliers), lowered by what rounding may add in a factorisation."""
    blocks, own = relaxation.diagonal_blocks_minus(multipliers), (range(relaxation.dimension + 1),) * 2
    blocks[own] -= _MARGIN * np.maximum(blocks[own], relaxation.diagonal_blocks[own])
    return blocks


class CertificateMatrix:
    """The `VerificationProblem` of a point. It keeps the best `proof` among the factorisations that it is asked for."""

    def __init__(self, point: Point, eta: float, limits: Limits) -> None:
        self.point, self._eta = point, eta
        self.proof: Proof | None = None
        self._relaxation, self._limits = point.relaxation, limits
        self._failed, self._passed = -math.inf, math.inf
        self._latest: tuple[float, Operator | None] = math.nan, None

    @property
    def eta(self) -> float:
        return self._eta

    @property
    def size(self) -> int:
        return self._relaxation.dimension * self._relaxation.size

    @cached_property
    def multipliers(self) -> Floats:
        """The point's own, but at rank d the anchor's block is set so that XᵀSX = 0, as it is in exact arithmetic.

        Heavy weights magnify the rounding of the gradient, and this keeps that out of tr Λ.
        """
        point, multipliers = self.point, self.point.multipliers.copy()
        if len(nodes := self._relaxation.single_axis_nodes):  # across its axis S has nothing to outweigh an error in Λ
            blocks = self._relaxation.diagonal_blocks[:-1, :-1, nodes]
            along = (blocks * multipliers[:, :, nodes]).sum(axis=(0, 1))
            multipliers[:, :, nodes] = blocks * along / np.maximum((blocks**2).sum(axis=(0, 1)), 1e-300)
        if point.rank == self._relaxation.dimension:
            excess = point.residual_gram - inner_products(point.rotations, product(point.rotations, multipliers))
            frame = point.rotations[:, :, self._relaxation.anchor]
            change = frame.T @ excess @ frame
            multipliers[:, :, self._relaxation.anchor] += (change + change.T) / 2
        return multipliers

    @property
    def near_null(self) -> Floats:
        return self.point.rotations.reshape(-1, self.size).copy()

    @cached_property
    def matrix(self) -> Sparse:
        from scipy import sparse

        relaxation, width, count = self._relaxation, self._relaxation.dimension + 1, self._relaxation.size
        blocks, (rows, columns, places) = relaxation.topology.room(width), relaxation.topology.lower_triangle(width)
        relaxation.table.write_data(
            relaxation.topology.pattern, blocks, relaxation.diagonal_blocks_minus(self.multipliers)
        )
        values = blocks.take(places) * np.where(rows == columns, 0.5, 1)
        rows, columns = (index % width * count + index // width for index in (rows, columns))
        half = sparse.csr_array((values, (rows, columns)), shape=(width * count,) * 2)
        return half + half.T

    def apply(self, vectors: Floats) -> Floats:
        return self._on_rows(lambda rows: self._relaxation.reduced(rows) - product(rows, self.multipliers))(vectors)

    def data_inverse(self) -> Operator:
        return self._on_rows(self._relaxation.solve_reduced)

    def expired(self) -> bool:
        return self._limits.expired()

    def passes(self) -> bool:
        """The Cholesky test at η, unless a verifier has already made it."""
        return self._passed <= self.eta or self.factor(self.eta) is not None

    def factor(self, shift: float) -> Operator | None:
        shift = float(shift)  # a float32 would drag the bound down to its own precision
        if shift <= self._failed:
            return None
        if shift != self._latest[0]:
            self._latest = shift, self._factor(shift)
        return self._latest[1]

    def _factor(self, shift: float) -> Operator | None:
        rounding = plain_rounding(self.point)
        if rounding > shift * self.size / 2 and self.point.rank == self._relaxation.dimension:
            rounding = deflated_rounding(self.point)
            inverse = self._factor_deflated(shift)
        else:
            inverse = self._factor_whole(shift)
        if inverse is None:
            self._failed = shift
            return None
        self._passed = min(self._passed, shift)
        constant = self._relaxation.constant - 16 * EPSILON * abs(self._relaxation.constant)
        bound = float(self.multipliers.trace().sum()) + constant - shift * self.size - rounding
        if self.proof is None or bound > self.proof.bound:
            self.proof = Proof(bound, shift, self.multipliers)
        return self._on_rows(inverse)

    def _factor_whole(self, shift: float) -> Operator | None:
        relaxation, d = self._relaxation, self._relaxation.dimension
        cholesky = relaxation.workspace(d + 1)
        if not relaxation.factor(cholesky, relaxation.diagonal_blocks_minus(self.multipliers, shift)):
            return None
        return cholesky.solve

    def _factor_deflated(self, shift: float) -> Operator | None:
        """The same test where η is below the rounding of S, as on a long, precise route.

        Write x = Xα + z, with z zero at the anchor. In (z, α), S + ηD is [[K, W], [Wᵀ, XᵀW]] for W = (S + ηD) X, and
        K, with the anchor held, is far from singular. W and XᵀW come from the residuals, so they keep their digits.
        """
        point, relaxation, d = self.point, self._relaxation, self._relaxation.dimension
        shifted = self.multipliers - shift * identity(d)
        held = less_rounding_margin(relaxation, shifted)
        held[:d, :d, relaxation.anchor] += HOLDING * relaxation.scale[relaxation.anchor] * np.eye(d)
        cholesky = relaxation.workspace(d + 1)
        if not relaxation.factor(cholesky, held):
            return None
        weighted = product(point.rotations, shifted)
        border = point.euclidean_gradient.copy()
        border[:, :d] -= weighted
        response = cholesky.solve(border)
        corner = point.residual_gram - inner_products(point.rotations, weighted) - inner_products(border, response)
        if not (np.isfinite(corner).all() and np.linalg.eigvalsh(corner)[0] > 0):
            return None
        modes = point.rotations - response[:, :d]

        def inverse(vectors: Floats) -> Floats:
            amounts = np.linalg.solve(corner, inner_products(modes, vectors))
            return cholesky.solve(vectors) + np.tensordot(amounts.T, modes, 1)

        return inverse

    def _on_rows(self, operator: Operator) -> Operator:
        shape = -1, self._relaxation.dimension, self._relaxation.size
        return lambda vectors: operator(np.reshape(vectors, shape)).reshape(np.shape(vectors))


def _norm(array: Floats) -> float:
    return math.sqrt(inner(array, array))
