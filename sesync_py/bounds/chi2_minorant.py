"""For each measurement, a term of the isotropic kind that lies below eᵀΩe on all of SE(d), and touches it at e*.

docs/chi2.md derives it, in these letters. The discrepancy is (Q, s) and its error vector is e = (u, r). The term is

    m = constant + κ ‖Q − N‖² + τ ‖s − σ‖²

It rests on one matrix inequality, Ω ⪰ diag(A·I, R·I + G Gᵀ / P), for numbers that are chosen here and that an audit
checks. What the rotation's chart bends away from a linear function of Q is paid for by a multiple of Q*.
"""

from typing import NamedTuple

import numpy as np

from sesync_py._core.chi2 import advance, inverse_forms, largest_variances
from sesync_py.arrays import Floats, Mask
from sesync_py.geometry.motions import Frames
from sesync_py.geometry.rotations import from_quaternions
from sesync_py.geometry.stacks import apply, cross, scalar_plus_cross, swept
from sesync_py.graph.weights import Convention

# Shares of Ω's diagonal. The first keeps an inverse finite, and the second leaves an audit room for its own rounding.
_DAMPING, _MARGIN = 2e-14, 1e-14
_WIDEST = 2.8  # radians. The constants grow without bound towards a half turn, so a contact is kept within this
_SPARE = 1e-3, 0.3  # the least and the most share of a weight that is kept back to pay for remainders
_ROUNDING = 4 * float(np.finfo(float).eps)


class Minorant(NamedTuple):
    """By measurement, on the last axis. Where nothing better can be shown, all is zero."""

    contact: Floats
    """e*"""
    translation_floor: Floats
    """A"""
    rotation_floor: Floats
    """R, which may be negative."""
    compliance: Floats
    """P"""
    kappa: Floats
    tau: Floats
    centres: Frames
    """N and σ"""
    constants: Floats


def minorant(information: Floats, errors: Floats, measures_rotation: Mask, convention: Convention) -> Minorant:
    """`information` is (k, k, m) and `errors` (k, m), translation first. The steps are those of the derivation."""
    d = 2 if len(errors) == 3 else 3
    quaternion, logarithmic = d == 3 and convention != "gtsam", measures_rotation & (convention == "gtsam")
    information, floor_a, floor_r = _isotropic_floors(information, d)
    floor_a = floor_a * (1 - _SPARE[0])
    shrink = np.maximum(_norms(errors[d:]) / (np.sin(_WIDEST / 2) if quaternion else _WIDEST), 1)
    contact = np.concatenate([errors[:d], errors[d:] / shrink])
    u, r, weighted = contact[:d], contact[d:], apply(information, contact)
    if quaternion:
        contact_rotations, s = from_quaternions(np.vstack([r, np.sqrt(1 - _dots(r, r))])), u
    else:
        contact_rotations, s = advance(*Frames.identity(*u.shape), contact)
        s = s if convention == "gtsam" else u

    # Step 1, the translation. Under a logarithm, s = V(r) u, and that takes the weight λ from the rotation.
    h, by_rotation, tau, lam = 2 * weighted[:d], weighted[d:], floor_a, np.zeros(len(floor_a))
    if logarithmic.any():
        h, minus_j = _through_logarithm(r, s, h)
        by_rotation, h_size, u_size = by_rotation + logarithmic * minus_j / 2, _norms(h), _norms(u)
        spare = np.clip(
            _ratio(floor_a * u_size + h_size / 2, 2 * np.sqrt(floor_a * np.maximum(floor_r, 0)), 1), *_SPARE
        )
        tau = np.where(logarithmic, floor_a * (1 - spare), floor_a)
        crossed = _ratio((tau * u_size + h_size / 2) ** 2, 4 * (floor_a - tau), 0)
        lam = np.where(logarithmic, tau * u_size**2 / 4 + h_size * u_size / 6 + crossed, 0)

    # Step 2, the rotation. The part of its gradient that the rotation block does not explain needs some of R.
    unexplained = _norms(by_rotation - apply(information[d:, d:], r) + lam * r)
    kept_back = np.minimum(np.maximum(unexplained, _SPARE[0] * floor_r), _SPARE[1] * floor_r)
    floor_r = floor_r - np.where(floor_r > 0, kept_back, unexplained + 1e-100)
    g = by_rotation - np.maximum(floor_r - lam, 0) * r
    compliance = 1.01 * inverse_forms(information, _MARGIN, np.array([floor_a - (floor_a == 0), floor_r]), g)
    compliance += 1e-12 * np.abs(contact * weighted).sum(axis=0)
    diagonal = np.einsum("kkm->km", information)
    usable = np.isfinite(compliance) & diagonal.any(axis=0)
    compliance = np.where(usable, compliance + 1e-100, 0)

    # Steps 3 to 5.
    linear = _linear_part(r, contact_rotations, g, floor_r - lam, compliance, quaternion) * (usable & measures_rotation)
    kappa, tau = np.sqrt(np.einsum("abm,abm->m", linear, linear) / d), tau * usable
    centres, shifts = linear * _ratio(np.ones(len(kappa)), kappa, 0), h * _ratio(np.ones(len(tau)), 2 * tau, 0)
    apart = contact_rotations - centres
    # For a semidefinite Ω, |e|ᵀ |Ω| |e| is at most the square of Σ |e_k| √Ω_kk.
    rounding = _ROUNDING * _dots(np.abs(contact), np.sqrt(np.abs(diagonal))) ** 2
    constants = (_dots(contact, weighted) - rounding) * usable
    constants -= kappa * np.einsum("abm,abm->m", apart, apart) + tau * _dots(shifts, shifts)
    return Minorant(
        contact, floor_a * usable, floor_r * usable, compliance, kappa, tau, Frames(centres, s - shifts), constants
    )


def _isotropic_floors(information: Floats, d: int) -> tuple[Floats, Floats, Floats]:
    """The part of each Ω that the proof can use, and the largest A ≥ 0 and R with Ω ⪰ diag(A·I, R·I).

    R is negative by rounding where Ω is singular. A gradient along a direction that Ω does not measure has no isotropic
    term below it. So where A is 0, the translation is left out, and with it the rotation if the two are coupled.
    """
    of_translation, of_rotation, coupling = largest_variances(information, _DAMPING)
    # Alone, either block could have the inverse of its largest variance. Their correlation says what they must share.
    floor_a, floor_r, diagonal = 1 / of_translation, 1 / of_rotation, np.einsum("kkm->km", information).copy()
    share = 1 / (1 + np.minimum(np.sqrt(coupling * floor_a * floor_r), 1))
    floor_a = share * floor_a - (_DAMPING + 2 * _MARGIN) * diagonal[:d].max(axis=0) - 2e-100
    floor_r = share * floor_r - (_DAMPING + 2 * _MARGIN) * diagonal[d:].max(axis=0) - 2e-100
    if (unmeasured := ~(floor_a > 0)).any():
        information = information * ~(unmeasured & information[:d, d:].any(axis=(0, 1)))
        information[:d, :d] *= ~unmeasured
        floor_a[unmeasured] = 0
    return information, floor_a, floor_r if np.isfinite(floor_r).all() else np.nan_to_num(floor_r)


def _through_logarithm(r: Floats, s: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The gradients of vector · V(r)⁻¹ s, by s and by r, where V⁻¹ s = s − ½ r × s + c r × (r × s)."""
    square = _dots(r, r)
    c = 1 / 12 + square * (1 / 720 + square * (1 / 30240 + square / 1209600))
    slope = 1 / 360 + square * (1 / 7560 + square / 201600)  # c'(θ) / θ
    if (large := square > 0.01).any():  # below that, the series are exact to rounding and the closed forms cancel
        wide = square[large]
        k = np.sqrt(wide) / 2 / np.tan(np.sqrt(wide) / 2)
        c[large], slope[large] = (1 - k) / wide, (k * k + k + wide / 4 - 2) / wide**2
    once = swept(r, vector)
    twice = swept(r, once)
    by_r = cross(vector, s) / 2 + slope * _dots(twice, s) * r + c * (cross(swept(r, s), vector) + cross(once, s))
    return vector + once / 2 + c * twice, by_r


def _linear_part(r: Floats, contact: Floats, g: Floats, weight: Floats, compliance: Floats, quaternion: bool) -> Floats:
    """C, from Q*, G, R − λ and P."""
    b, nu = np.maximum(weight, 0), np.maximum(-weight, 0)
    a, angle = _dots(g, r), _norms(r)
    surplus = np.maximum(compliance - a, 0)
    if quaternion:
        square = 1 - angle**2
        n, of_identity = np.sqrt(square), b + a / square
        of_contact = surplus / square**2 + 2 * nu / (1 - angle)
    else:
        square, half = angle**2, np.maximum(angle / 2, 1e-100)
        sine, cosine = np.sin(half), np.cos(half)
        sinc = sine * cosine / half
        series = 1 / 3 - square * (1 / 30 - square * (1 / 840 - square * (1 / 45360 - square / 3991680)))
        fall = np.where(square < 0.04, series, (sinc - (1 - 2 * sine**2)) / np.maximum(square, 0.04))  # −sinc′(θ) / θ
        n, of_identity = sinc / 2, 4 * b / sinc + 4 * a * fall / sinc**2
        of_contact = np.pi**2 * (2 * np.abs(a) / 3 + surplus / 4) / sinc**2 + 4 * np.pi * nu * half / sine / (1 - sine)
    return scalar_plus_cross(of_identity / 8, g / (-4 * n)) - of_contact / 8 * contact


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("km,km->m", left, right)


def _norms(vectors: Floats) -> Floats:
    return np.sqrt(_dots(vectors, vectors))


def _ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    return np.divide(top, bottom, np.full(top.shape, float(otherwise)), where=bottom > 0)
