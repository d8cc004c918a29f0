"""A test for each axis of the world, for measured positions that weigh those axes differently or leave some out.

GPS without altitude, a depth and a floor have no isotropic term below them that is of any use. But each is exactly
quadratic in single columns x_a of X. With the world held, the Lagrangian is then a sum over the axes, with the matrices

    K_a = M + W_a − blockdiag(Λ_i + μ_ia I)

W_a holds the weights along axis a. μ_ia is the multiplier of a redundant constraint, that row a of R_i has length 1.
It moves stiffness from one axis's matrix to another's, which lets gravity serve them all. If each K_a is positive
definite, no poses cost less than L(Y) − Σ g_aᵀ K_a⁻¹ g_a, for the gradient g of L / 2 at any poses Y.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sesync_py._core.numeric import inner, inner_products
from sesync_py._core.quadratic import multipliers as symmetric_products
from sesync_py.arrays import Floats, Ints
from sesync_py.bounds import mirrors
from sesync_py.geometry.stacks import apply, identity, product
from sesync_py.linalg.blocks import sum_by
from sesync_py.linalg.cholesky import HOLDING
from sesync_py.linalg.threads import single_threaded
from sesync_py.sdp.certificate_matrix import Proof, deflated_rounding, less_rounding_margin
from sesync_py.sdp.options import Options
from sesync_py.sdp.relaxation import EPSILON, Point, Relaxation
from sesync_py.sdp.terms import Terms

_UNEVEN = 1.01  # the ratio of two eigenvalues, from which an isotropic floor loses something
_SPARE = 1e-3  # of a weight, for the audit's rounding
_GRAVITY_SHARES = 0.5, 0.1, 0.9  # of its stiffness, for the vertical axis, in the order that they are tried


class AxisWeights(NamedTuple):
    """Σ_a w_a (u_aᵀ (x − centre))² + constant lies below xᵀ Ω x, for a position's error x in the world's frame."""

    chosen: Ints
    """Of the matrices that were given."""
    frame: Floats
    """U"""
    weights: Floats
    """(d, chosen)"""
    blocks: Floats
    """Uᵀ Ω U, (d, d, chosen)"""

    def touching_at(self, errors: Floats) -> tuple[Floats, Floats]:
        """The centres and the constants."""
        contacts = self.frame.T @ errors * (self.weights > 0)
        gradients = apply(self.blocks, contacts)
        shifts = np.divide(gradients, self.weights, np.zeros_like(gradients), where=self.weights > 0)
        return self.frame @ (contacts - shifts), ((contacts - shifts) * gradients).sum(axis=0)


def axis_weights(information: Floats) -> AxisWeights | None:
    """For those of the matrices (d, d, m) that are not isotropic, and that share their axes nearly enough."""
    d, spectra = len(information), np.linalg.eigvalsh(information.T)
    chosen = np.flatnonzero(spectra[:, -1] > _UNEVEN * spectra[:, 0])
    if not len(chosen):
        return None
    information = information[:, :, chosen]
    frame, sizes = _common_axes(information / information.trace()), np.abs(information).sum(axis=(0, 1))
    blocks = np.einsum("ra,rsm,sb->abm", frame, information, frame)
    is_exact = (frame == np.eye(d)).all() and not (information * (1 - identity(d))).any()
    measured = (np.abs(blocks) > (0 if is_exact else 64 * EPSILON * sizes)).any(axis=1)
    blocks *= measured[:, None] & measured
    diagonals = np.einsum("aam->am", blocks)
    roots = np.sqrt(np.where(diagonals > 0, diagonals, 1))
    shares = np.linalg.eigvalsh((blocks / roots[:, None] / roots + ~measured * identity(d)).T)[:, 0]
    weights = (1 - _SPARE) * shares * diagonals
    fits = (shares > _SPARE) & ((weights > (0 if is_exact else 1e-10 * sizes)) | ~measured).all(axis=0)
    return AxisWeights(chosen[fits], frame, weights[:, fits], blocks[:, :, fits]) if fits.any() else None


def _common_axes(matrices: Floats) -> Floats:
    """Matrices that share their eigenvectors share them with almost any sum, even if each has a double eigenvalue."""
    total = (matrices * (1 + np.sqrt(np.arange(2.0, matrices.shape[2] + 2)) % 1)).sum(axis=2)
    if not (total - np.diag(np.diag(total))).any():
        return np.eye(len(total))
    axes = np.linalg.eigh(total)[1]
    if np.linalg.det(axes) < 0:
        axes[:, 0] *= -1
    return axes


@single_threaded()
def proof_by_axis(point: Point, world: int, frame: Floats, tau: Floats, options: Options) -> Proof | None:
    """At the poses of `point`, for its terms with the weights `tau` (d, m) along the axes `frame`."""
    plain, best = _Lagrangian(point.relaxation, np.tensordot(frame.T, point.rotations, 1), tau, world), None
    for proof in _attempts(plain, point.relaxation, options):
        best = proof if best is None or proof.bound > best.bound else best
        if best.bound >= (1 - options.tolerance) * plain.objective:
            break
    return best


def _attempts(plain: "_Lagrangian", relaxation: Relaxation, options: Options) -> Iterator[Proof]:
    """Cheapest first. The last is a weaker proof, for a test that has passed in no other way."""
    world, rotations = plain.world, plain.rotations
    eta = max(options.tolerance * plain.objective / (2 * relaxation.dimension * relaxation.size), 1e-300)
    for share in plain.gravity_shares:
        if proof := plain.proof(plain.shared_gravity(share), eta):
            yield proof
    if len(nodes := mirrors.possible_carriers(relaxation, world)):
        turned = relaxation.at(rotations)
        for share in mirrors.EDGE_SHARES:
            if options.limits.expired():
                return
            on_edges = mirrors.edge_terms(turned, world, share)
            if proof := _with_carriers(plain.with_mirrors(on_edges) if share else plain, turned, nodes, eta):
                yield proof
    if not options.limits.expired() and (proof := plain.weaker_proof(eta)):
        yield proof


def _with_carriers(lagrangian: "_Lagrangian", point: Point, nodes: Ints, eta: float) -> Proof | None:
    shifts = lagrangian.shared_gravity(lagrangian.gravity_shares[0])
    for carriers in mirrors.spread(nodes):
        reduced = [
            mirrors.reduced_certificate(each, lagrangian.rotations, multipliers, lagrangian.world, carriers)
            for each, multipliers in zip(lagrangian.relaxations, lagrangian.multipliers(shifts, eta), strict=True)
        ]
        if all(each is not None for each in reduced) and (
            found := mirrors.carrier_blocks(np.array(reduced), len(shifts))
        ):
            shifts[:, carriers] += found.shifts
            added = mirrors.carrier_terms(point, lagrangian.world, carriers, found.blocks)
            return lagrangian.with_mirrors(added).proof(shifts, eta)
    return None


class _Lagrangian:
    """At rotations Y whose rows lie along the axes. `shifts` holds μ, (d, nodes)."""

    def __init__(
        self, relaxation: Relaxation, rotations: Floats, tau: Floats, world: int, added: Terms | None = None
    ) -> None:
        self._plain, self.rotations, self._tau, self.world, self._added = relaxation, rotations, tau, world, added
        if added is not None:
            relaxation, tau = mirrors.with_mirror_terms(relaxation, added), np.pad(tau, ((0, 0), (0, len(added.tau))))
        self.relaxations = [relaxation.with_terms(relaxation.terms._replace(tau=weights), 0.0) for weights in tau]
        # One solve leaves forces in the translations that add up along a route, and would pass into Λ. So refine it.
        rough = [each.at(rotations[a : a + 1]) for a, each in enumerate(self.relaxations)]
        self._columns = [column.relaxation.at(column.rotations, column) for column in rough]
        self.objective = sum(column.cost for column in self._columns) + relaxation.constant
        gradient = np.concatenate([column.euclidean_gradient[:, :-1] for column in self._columns])
        self._stationary = symmetric_products(rotations, gradient)
        self._stationary[:, :, : relaxation.range_nodes] *= np.diag(np.eye(len(rotations))[0])[:, :, None]
        self._stiffness = _stiffness_from_world(self._plain.terms, rotations, world)
        has_gravity = (np.ptp(self._stiffness, axis=0) > self._stiffness.max(axis=0) / 2).any()
        self.gravity_shares: tuple[float, ...] = _GRAVITY_SHARES if has_gravity else _GRAVITY_SHARES[:1]
        if (tau == tau[0]).all():  # one matrix serves all axes, and gravity need not lie along any
            self.gravity_shares = (0.0,)

    def with_mirrors(self, added: Terms) -> "_Lagrangian":
        added = added if self._added is None else self._added.joined(added)
        return _Lagrangian(self._plain, self.rotations, self._tau, self.world, added if len(added.tau) else None)

    def shared_gravity(self, share: float) -> Floats:
        return -share * (self._stiffness - self._stiffness.min(axis=0))

    def multipliers(self, shifts: Floats, eta: float) -> Floats:
        """Λ + (μ_a − η) I for each axis, (d, d, d, nodes)."""
        return self._common(shifts) + (shifts - eta)[:, None, None] * identity(len(shifts))

    def proof(self, shifts: Floats, eta: float, raised: Floats | None = None) -> Proof | None:
        """`raised` adds to η for each axis."""
        common, d = self._common(shifts), len(shifts)
        shifts = shifts if raised is None else shifts - raised[:, None]
        bound = self.objective - 16 * EPSILON * abs(self.relaxations[0].constant)
        for axis in range(d):
            if (loss := self._loss(axis, common + (shifts[axis] - eta) * identity(d))) is None:
                return None
            bound -= loss
        # A certificate claims its traces as its bound. The world is held, so its own multiplier is free to see to that.
        shifts[:, self.world], common[:, :, self.world] = 0, 0
        claimed = common.trace().sum() + shifts.sum() + self.relaxations[0].constant - eta * shifts.size
        common[:, :, self.world] = (bound - claimed) / d * np.eye(d)
        return Proof(bound, eta, common, mirrors=self._added, axis_multipliers=shifts)

    def weaker_proof(self, eta: float) -> Proof | None:
        """Any η for which an axis's matrix is definite proves something."""
        shifts = self.shared_gravity(self.gravity_shares[0])
        raised = np.array([self._best_rise(axis, each, eta) for axis, each in enumerate(self.multipliers(shifts, eta))])
        if self._plain.range_nodes:  # their multipliers are the same for all axes
            return self.proof(shifts, eta + raised.max())
        return self.proof(shifts, eta, raised)

    def _best_rise(self, axis: int, multipliers: Floats, eta: float) -> float:
        rise, best = 0.0, (np.inf, 0.0)
        while rise * self._plain.size < 16 * self.objective:
            loss = self._loss(axis, multipliers - rise * identity(len(multipliers)))
            if loss is not None and loss >= best[0]:
                break
            if loss is not None:
                best = loss, rise
            rise = 2 * rise + eta
        return best[1]

    def _common(self, shifts: Floats) -> Floats:
        """The Λ that makes Y stationary with these μ."""
        return self._stationary - np.einsum("an,abn,acn->bcn", shifts, self.rotations, self.rotations)

    def _loss(self, axis: int, multipliers: Floats) -> float | None:
        """gᵀ K⁻¹ g and an allowance for rounding, or None if K is not positive definite.

        A map that is free to turn makes K nearly singular. So this is the deflated test of `CertificateMatrix`: one
        pose is held too, and the rows of Y take the place of its rotation in the basis.
        """
        relaxation, column, d = self.relaxations[axis], self._columns[axis], len(self.rotations)
        weights = relaxation.diagonal * (np.arange(relaxation.size) >= relaxation.range_nodes)
        weights[self.world] = 0
        basis, blocks = self.rotations.copy(), less_rounding_margin(relaxation, multipliers)
        basis[:, :, self.world] = 0
        held = [self.world, *([int(weights.argmax())] if weights.any() else [])]
        blocks[:d, :d, held] += (
            HOLDING * (relaxation.scale[held] + np.abs(multipliers[:, :, held]).sum(axis=(0, 1))) * identity(d)
        )
        cholesky = relaxation.workspace(d + 1)
        if not relaxation.factor(cholesky, blocks):
            return None
        gradient = column.euclidean_gradient.copy()
        gradient[:, :d] -= product(column.rotations, multipliers)
        response = cholesky.solve(gradient)
        loss = inner(gradient, response) + deflated_rounding(column) + 8 * EPSILON * float(np.abs(multipliers).sum())
        if len(held) == 1:
            return loss
        turned, weighted = relaxation.at(basis), product(basis, multipliers)
        border = turned.euclidean_gradient.copy()
        border[:, :d] -= weighted
        corner = turned.residual_gram - inner_products(basis, weighted) - inner_products(border, cholesky.solve(border))
        rounding = deflated_rounding(turned)  # of the corner, and of the slopes
        corner -= rounding * np.eye(d)
        if not (np.isfinite(corner).all() and (least := np.linalg.eigvalsh(corner)[0]) > 0):
            return None
        # The basis has translations too, as large as the map. Products of residuals count them, and keep their digits.
        slopes = inner_products(turned.residuals, column.residuals) - inner_products(weighted, column.rotations)
        slopes = (slopes - inner_products(border, response))[:, 0]
        return loss + float(np.sqrt(slopes @ np.linalg.solve(corner, slopes)) + rounding / np.sqrt(least)) ** 2


def _stiffness_from_world(terms: Terms, rotations: Floats, world: int) -> Floats:
    """(d, nodes): how firmly measured directions and rotations hold the direction of each axis on each pose."""
    rows = np.flatnonzero((terms.sources == world) | (terms.targets == world))
    terms = terms.take(rows)
    sources, targets = rotations[:, :, terms.sources], rotations[:, :, terms.targets]
    of_rotations = terms.kappa * (product(sources, terms.rotations) * targets).sum(axis=1)
    of_directions = (
        terms.tau * ~terms.uses_positions * apply(sources, terms.source_arms) * apply(targets, terms.target_arms)
    )
    return sum_by(terms.sources + terms.targets - world, of_rotations + of_directions, rotations.shape[2])
