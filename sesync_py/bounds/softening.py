"""Prove a bound with heavy weights lowered, so that their rounding does not drown the light ones.

For any residual r, any shift s and weights w' < w,

    w ‖r‖²  ≥  w' ‖r + s‖² − w w' / (w − w') ‖s‖²

with equality where both sides have the same gradient, w r = w' (r + s). A shift is held in the frame of the term's
source, where it only changes the measured value. The softened cost is an augmented Lagrangian, and setting each
shift from the gradient at the last optimum is the method of multipliers (Hestenes, 1969).
It converges in a round or two where w' is still far above its neighbours.
"""

import math

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.bounds.mirrors import exclude_mirror_images
from sesync_py.caching import cached_property
from sesync_py.geometry.stacks import gram, product
from sesync_py.linalg.threads import single_threaded
from sesync_py.sdp.certificate_matrix import Proof, Softened
from sesync_py.sdp.descent import Descent
from sesync_py.sdp.incumbent import (
    Incumbent,
    follow_staircase,
    is_not_tight,
    round_and_refine,
    searched_at_rank_d,
    settle_bound,
)
from sesync_py.sdp.options import Options
from sesync_py.sdp.relaxation import EPSILON, Point, Relaxation

# Caps on a weight, in units of the cost for each node. One that is too high leaves the rounding, and under one that is
# too low, the softened relaxation is not tight.
_CAPS = (1e9, 1e11, 1e7, 1e5, 1e3)
_HEAVY, _CLIMBING_CAP = 1e9, 1e7
_UNEVEN = 1e5  # the ratio of two weights, below which no term is likely to be heavy
_ROUNDS = 4  # of the method of multipliers
_STURDY = 1e3  # a softened term gives way to its own load by at most a thousandth of a radian, or of its arm


@single_threaded()
def soften_heavy_weights(incumbent: Incumbent, world: int | None, options: Options) -> None:
    """Try to prove the best poses optimal under each cap."""
    for cap in _CAPS:
        if incumbent.is_closed(options.tolerance) or options.limits.expired() or not is_heavy(incumbent.best, cap):
            continue
        softening = Softening.at(incumbent.best, cap)
        for _ in range(_ROUNDS):
            found = searched_at_rank_d(softening.start, options)
            exclude_mirror_images(found, world, options)
            incumbent.offer_rotations(found.best, options)
            incumbent.offer_proof(softening.completed(found.proof))
            if incumbent.is_closed(options.tolerance) or not found.is_closed(options.tolerance):
                break
            softening = Softening(softening.relaxation, softening.kappa, softening.tau, found.best)


@single_threaded()
def climb_softened(incumbent: Incumbent, options: Options) -> None:
    """The rounding of heavy terms would hide the way up the staircase."""
    softening = Softening.at(incumbent.best, _CLIMBING_CAP)
    found = Incumbent(softening.start)
    last = follow_staircase(found, Descent(softening.start, options), options)
    if not found.is_closed(options.tolerance):
        round_and_refine(found, last, options)
        settle_bound(found, last, options)
    incumbent.offer_rotations(found.best, options)
    incumbent.offer_proof(softening.completed(found.proof))
    if found.is_closed(options.tolerance):
        incumbent.reason = "precision"
    elif (
        is_not_tight(found, last) and softening.slack_at(last.point) < (incumbent.best.objective - incumbent.bound) / 10
    ):
        incumbent.reason = None  # the heavy terms hardly gave way, so the true relaxation is not tight either
    else:
        incumbent.reason = found.reason or "precision"


def has_uneven_weights(relaxation: Relaxation) -> bool:
    weights = relaxation.terms.kappa, relaxation.terms.tau
    return any(each.max() > _UNEVEN * each.min(where=each > 0, initial=math.inf) for each in weights)


class Softening:
    def __init__(self, relaxation: Relaxation, kappa: Floats, tau: Floats, contact: Point) -> None:
        """With these lower weights. `contact` is a point of `relaxation`, or of an earlier softening."""
        self.relaxation, self.kappa, self.tau, self.contact = relaxation, kappa, tau, contact

    @classmethod
    def at(cls, point: Point, cap: float) -> "Softening":
        kappa, tau = _capped(point, cap)
        return cls(point.relaxation, kappa, tau, point)

    @cached_property
    def start(self) -> Point:
        """The contact, as a point of the softened relaxation."""
        terms, shifts = self.relaxation.terms, self._shifts
        lower = terms._replace(
            kappa=self.kappa,
            tau=self.tau,
            rotations=terms.rotations + shifts[:, :-1],
            source_arms=terms.source_arms + shifts[:, -1],
        )
        constant = float((shifts * self._gradients).sum())
        return self.relaxation.with_terms(lower, constant).at(self.contact.rotations, self.contact)

    def completed(self, proof: Proof | None) -> Proof | None:
        """A proof for the softened relaxation, with all that makes it one for the true relaxation."""
        rows = np.flatnonzero(self._added_variance.any(axis=0))
        weights, shifts = self.weights[:, rows], self._shifts[:, :, rows]
        return proof and proof._replace(softened=Softened(rows, weights[0], weights[-1], shifts[:, :-1], shifts[:, -1]))

    def slack_at(self, point: Point) -> float:
        """How far the softened cost lies below the true one at this point."""
        gradients = np.sqrt(self.weights) * point.residuals
        gradients -= product(point.rotations[:, :, self.relaxation.terms.sources], self._gradients)
        return float((self._added_variance * gradients**2).sum())

    @cached_property
    def weights(self) -> Floats:
        return _by_row(self.kappa, self.tau, self.relaxation.dimension)

    @cached_property
    def _added_variance(self) -> Floats:
        """1/w' − 1/w"""
        old, new = _weights(self.relaxation), self.weights
        return np.divide(old - new, old * new, np.zeros_like(old), where=new < old)

    @cached_property
    def _shifts(self) -> Floats:
        return -self._added_variance * self._gradients

    @cached_property
    def _gradients(self) -> Floats:
        """(d, d + 1, m), in the frame of each term's source. A residual that is only rounding counts as none."""
        point, relaxation = self.contact, self.contact.relaxation
        residuals = point.residuals
        scales, of_translations = relaxation.table.residual_scales(point.rotations, point.translations)
        scales[:, -1] += of_translations
        known = np.abs(residuals).max(axis=0) > 4 * EPSILON * scales.max(axis=0)
        return np.sqrt(_weights(relaxation)) * gram(point.rotations[:, :, relaxation.terms.sources], residuals * known)


def is_heavy(point: Point, cap: float = _HEAVY) -> bool:
    """Whether any term is stiffer than `cap` times the cost for each node."""
    relaxation, terms = point.relaxation, point.relaxation.terms
    if point.is_exact or not point.objective > 0:
        return False
    stiffest = max(relaxation.dimension * relaxation.diagonal.max(), terms.tau.max() * relaxation.typical_length() ** 2)
    if stiffest <= cap * point.objective / relaxation.size:
        return False
    return bool((_capped(point, cap) < np.array([terms.kappa, terms.tau])).any())


def _by_row(kappa: Floats, tau: Floats, dimension: int) -> Floats:
    """(d + 1, m): the weight of each rotation column of a term, and then of its translation."""
    return np.array([*[kappa] * dimension, tau])


def _weights(relaxation: Relaxation) -> Floats:
    return _by_row(relaxation.terms.kappa, relaxation.terms.tau, relaxation.dimension)


def _capped(point: Point, cap: float) -> Floats:
    """κ and τ with which no term resists a turn of one radian by more than `cap` times the cost for each node.

    A term stays stiff enough to carry its load, and a weight within a factor of two of its cap stays as it is. The
    anchor's arms do not count, since the proof holds it still.
    """
    relaxation, terms = point.relaxation, point.relaxation.terms
    weights, levers = np.array([terms.kappa, terms.tau]), np.ones((2, len(terms.tau)))
    levers[1] = relaxation.typical_length() ** 2
    for end, arms in ((terms.sources, terms.source_arms), (terms.targets, terms.target_arms)):
        levers[1] = np.maximum(levers[1], (arms**2).sum(axis=0) * (end != relaxation.anchor))
    costs = np.add.reduceat(
        (point.residuals**2).sum(axis=0).reshape(relaxation.dimension + 1, -1), [0, relaxation.dimension]
    )
    limit = np.maximum(cap * point.objective / relaxation.size, _STURDY * np.sqrt(weights * levers * costs))
    limit[:, np.minimum(terms.sources, terms.targets) < relaxation.range_nodes] = (
        np.inf
    )  # a certificate has no shift for them
    return np.divide(limit, levers, weights, where=weights * levers > 2 * limit)
