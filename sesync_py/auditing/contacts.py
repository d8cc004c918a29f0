"""Rebuild the isotropic cost that lies below χ², and check the conditions of its inequality for each measurement.

The steps and the letters are those of docs/chi2.md: `floor_a` is A, `floor_r` is R, `gradient` is Ωe*, and `lam` is λ.
"""

from decimal import Decimal, localcontext

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.auditing.below import InvalidTermError, listed_rows
from sesync_py.auditing.cost import Cost, distance_from_rotation, lowered, norms
from sesync_py.auditing.definite import DIGITS, EPSILON, eliminate, gamma
from sesync_py.auditing.error_vectors import ErrorVectors, skew
from sesync_py.auditing.forms import linear_terms
from sesync_py.graph.certificate import ContactTerms, QuaternionForms

_FORMULA_ERROR = 12 * EPSILON  # bounds the relative error of C and of Q* at small angles
_SERIES_ERROR = 128 * EPSILON  # and that of whatever comes from V(r), at any angle
_CLEARLY_DEFINITE = 1e-12  # an eigenvalue at a unit diagonal, some hundred times its rounding
_LEAST_SPARE = 2 * EPSILON


def with_contacts(
    cost: Cost, chart: ErrorVectors, given: ContactTerms, forms: QuaternionForms | None, kept: Ints
) -> Cost:
    """`cost` supplies the nodes and the measured values. `kept` lists the measurements that count."""
    d, count = chart.dimension, len(cost.sources)
    if given.errors.shape != (len(kept), chart.information.shape[1]):
        raise InvalidTermError(f"the certificate has {len(given.errors)} contacts, for {len(kept)} measurements")
    errors, floor_a, floor_r, compliance, kappa, tau = (np.zeros((count, *each.shape[1:])) for each in given)
    for column, values in zip((errors, floor_a, floor_r, compliance, kappa, tau), given, strict=True):
        column[kept] = values
    used, has_a = compliance != 0, (compliance != 0) & (floor_a != 0)
    information = chart.information * used[:, None, None]
    _require(has_a | ~information[:, :d, d:].any(axis=(1, 2)), "A is 0, but its translation is coupled")
    information[~has_a, :d, :d] = 0
    formed = kept[:0] if forms is None else listed_rows(forms.rows, kept)
    is_apart = used & ~chart.positional & ~information[:, :d, d:].any(axis=(1, 2)) & (d == 3)
    _require(is_apart | ~np.isin(np.arange(count), formed), "its rotation cannot be a form in the quaternion")
    information[formed, d:, d:] = 0
    u, r = errors[:, :d], errors[:, d:]
    size = np.linalg.norm(r, axis=1)
    _require(size <= (0.99 if chart.quaternion else 3) * ~chart.positional, "its contact turns too far")
    strict = np.where(chart.logarithmic, tau < floor_a, tau <= floor_a)
    _require(np.where(has_a, (tau > 0) & strict, tau == 0), "τ does not lie between 0 and A")

    gradient, left_jacobian = (information @ errors[:, :, None])[:, :, 0], chart.left_jacobian(r)
    h = np.linalg.solve(left_jacobian.transpose(0, 2, 1), 2 * gradient[:, :d, None])[:, :, 0]
    # j is the gradient of h·V(r)u by r. A complex step gives it to the last digit.
    steps = np.eye(r.shape[1]) * 1e-30j
    j = np.column_stack([np.einsum("ma,mab,mb->m", h, chart.left_jacobian(r + step), u).imag * 1e30 for step in steps])
    h_norm, u_norm, is_log = np.linalg.norm(h, axis=1), np.linalg.norm(u, axis=1), has_a & chart.logarithmic
    lam = np.where(
        is_log, tau * u_norm**2 / 4 + h_norm * u_norm / 6 + (tau * u_norm + h_norm / 2) ** 2 / 4 / (floor_a - tau), 0
    )
    weight = floor_r - lam * (1 + _SERIES_ERROR) - EPSILON * np.abs(floor_r) * is_log  # R − λ, rounded down
    held = np.maximum(weight, 0)[:, None] * r
    g = gradient[:, d:] - j / 2 - held
    has_rotation = used & ~chart.positional
    _require(compliance >= 0, "P is negative")
    counted = np.where(np.arange(errors.shape[1]) < d, has_a[:, None], has_rotation[:, None])
    spare = _spare_information(information, floor_a, floor_r, g, compliance, counted)
    _require(spare.min(axis=1) > 0, "its weights do not fit below Ω")

    # h and G are exact for a slightly wrong Ωe*. The spare information pays for that, and δr is never above 2π.
    sizes = (np.abs(information) @ np.abs(errors)[:, :, None])[:, :, 0]
    wrong = gamma(errors.shape[1] + 3) * sizes
    wrong[:, :d] += (_SERIES_ERROR * h_norm * is_log)[:, None]
    wrong[:, d:] += (_SERIES_ERROR * h_norm * u_norm * is_log)[:, None] + gamma(3) * np.abs(held)
    losses = wrong**2 / spare
    losses[:, d:] = np.minimum(losses[:, d:], 4 * np.pi * wrong[:, d:])
    value = (errors * gradient).sum(axis=1) - gamma(2 * errors.shape[1]) * (np.abs(errors) * sizes).sum(axis=1)

    contact = chart.rotations(r)
    linear, magnitude = _linear_part(r, contact, g, weight, compliance, chart.quaternion)
    linear *= has_rotation[:, None, None]
    if forms is not None and len(formed):
        added, sizes, values = linear_terms(chart.information[formed, d:, d:], r[formed], forms, chart.quaternion)
        linear[formed] += added
        magnitude[formed] += sizes
        value[formed] = lowered(value[formed] + values, EPSILON * (np.abs(value[formed]) + np.abs(values)))
    _require(np.where(kappa == 0, ~linear.any(axis=(1, 2)), (kappa > 0) & has_rotation), "κ does not suit its rotation")
    rotations = np.where(kappa[:, None, None] > 0, linear / kappa[:, None, None], 0)
    shifts = np.where(has_a[:, None], h / (2 * tau[:, None]), 0)
    centres = (left_jacobian @ u[:, :, None])[:, :, 0] - shifts

    # The formulas lose digits towards a half turn.
    accuracy = _FORMULA_ERROR / (1 - (size if chart.quaternion else np.sin(size / 2)))
    rotation_error = np.where(kappa > 0, accuracy * magnitude / kappa, 0)
    distance = np.linalg.norm(contact - rotations, axis=(1, 2)) + rotation_error + accuracy * np.sqrt(d)
    squares = kappa * distance**2 + tau * (shifts**2).sum(axis=1)
    losses = squares * (1 + gamma(d * d + 6)) + 1.01 * losses.sum(axis=1)
    constants = lowered(value, losses + 32 * accuracy * magnitude * (has_rotation & (kappa == 0)))

    near, measured = cost.near.copy(), cost.near[:, :d, :d]
    near[:, :d, :d] = cost.axes @ rotations @ cost.axes.transpose(0, 2, 1) @ measured
    near[:, :d, d:] += cost.axes @ centres[:, :, None]
    # χ² is defined on exact rotations, and the stored ones are not.
    frame_error, slack = distance_from_rotation(cost.axes) + cost.slack[:, 0], cost.slack.copy()
    product_error = 2 * frame_error + distance_from_rotation(measured) + cost.slack[:, 0] + 3 * gamma(d) * d
    slack[:, 0] = rotation_error + np.linalg.norm(rotations, axis=(1, 2)) * product_error
    slack[:, 1] += (frame_error + gamma(2 * d + 1)) * np.linalg.norm(centres, axis=1) + _SERIES_ERROR * u_norm * is_log
    slack[:, 1] += gamma(1) * (np.linalg.norm(shifts, axis=1) + norms(near[:, :d])[:, 1])
    _require(np.isfinite(constants + slack.sum(axis=1) + near.sum(axis=(1, 2))), "its numbers overflow")
    weights = np.column_stack([*[kappa] * d, tau])
    return cost._replace(near=near, weights=weights, constants=constants, slack=1.01 * slack)


def _spare_information(
    information: Floats, floor_a: Floats, floor_r: Floats, g: Floats, compliance: Floats, counted: Mask
) -> Floats:
    """A diagonal that lies below Ω − diag(A·I, R·I + G Gᵀ / P) on the `counted` axes. Not positive if none does."""
    size, freedom = information.shape[1], g.shape[1]
    floors = np.where(np.arange(size) < size - freedom, floor_a[:, None], floor_r[:, None])
    padded = np.pad(g, ((0, 0), (size - freedom, 0)))
    outer = padded[:, :, None] * padded[:, None] / compliance[:, None, None]
    diagonal = np.einsum("mkk->mk", np.abs(information) + outer) + np.abs(floors)
    roots = np.sqrt(diagonal)
    scaled = (information - floors[:, None] * np.eye(size) - outer) / roots[:, :, None] / roots[:, None]
    scaled = np.where(counted[:, :, None] & counted[:, None], scaled, np.eye(size))
    finite = np.isfinite(scaled.sum(axis=(1, 2)))
    lowest = np.linalg.eigvalsh(np.where(finite[:, None, None], scaled, -np.eye(size)))[:, 0]
    shares = lowest - _CLEARLY_DEFINITE / 2
    for row in np.flatnonzero(np.abs(lowest) <= _CLEARLY_DEFINITE):  # as for a singular Ω. Doubles cannot decide it
        axes = np.flatnonzero(counted[row])
        with localcontext(DIGITS):
            exact = np.vectorize(Decimal, [object])
            matrix, own = exact(information[row][np.ix_(axes, axes)]), exact(padded[row, axes])
            matrix -= np.outer(own, own) / Decimal(compliance[row])
            matrix -= np.diag(exact(floors[row, axes]) + exact(2 * _LEAST_SPARE * diagonal[row, axes]))
            if eliminate([dict(enumerate(entries[k:], k)) for k, entries in enumerate(matrix)], len(axes)):
                shares[row] = _LEAST_SPARE
            else:
                shares[row] = 0
    return np.where(counted, shares[:, None] * diagonal, np.inf)


def _linear_part(
    r: Floats, contact: Floats, g: Floats, weight: Floats, compliance: Floats, quaternion: bool
) -> tuple[Floats, Floats]:
    """C, and the norm that it would have if nothing in it cancelled."""
    size, a = np.linalg.norm(r, axis=1), (g * r).sum(axis=1)
    g_norm = np.linalg.norm(g, axis=1)
    held, short, surplus = np.maximum(weight, 0), np.maximum(-weight, 0), np.maximum(compliance - a, 0)
    if quaternion:
        w = np.sqrt(1 - size**2)
        slope, inverse_n, loss = held + a / w**2, 1 / w, surplus / w**4 + 2 * short / (1 - size)
        magnitude = held + 2 * g_norm * size / w**4
    else:
        # sinc θ is the mean of cos θx over 0 < x < 1, and Gauss's rule has no cancellation near θ = 0.
        points, shares = np.polynomial.legendre.leggauss(24)
        sinc, sinc_slope = np.sinc(size / np.pi), np.sinc(np.outer(size, points) / np.pi) @ (shares * points**2) / 2
        slope, inverse_n = 4 * held / sinc + 4 * a * sinc_slope / sinc**2, 2 / sinc
        far = 4 * np.pi / np.sinc(size / (2 * np.pi)) / (1 - np.sin(size / 2))
        loss = (2 * np.abs(a) / 3 + surplus / 4) * (np.pi / sinc) ** 2 + far * short
        magnitude = 4 * held / sinc + 11 * g_norm * size / sinc**2
    identity = np.eye(contact.shape[1])
    linear = (slope[:, None, None] * identity - loss[:, None, None] * contact) / 8 - skew(inverse_n[:, None] * g) / 4
    return linear, np.sqrt(len(identity)) * (magnitude + loss + 2 * inverse_n * g_norm) / 8


def _require(holds: Mask, fault: str) -> None:
    if not holds.all():
        raise InvalidTermError(f"the term for measurement {np.argmin(holds)} may lie above its chi-squared: {fault}")
