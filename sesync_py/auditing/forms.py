"""Rebuild the quadratic forms in the quaternion that lie below rᵀ W r, as docs/chi2.md gives them."""

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.auditing.definite import EPSILON
from sesync_py.auditing.error_vectors import skew
from sesync_py.graph.certificate import QuaternionForms

_ROUNDING = 32 * EPSILON  # of a form's size. docs/chi2.md has the count
_SERIES_BELOW, _SERIES_ERROR = 1e-5, 1e-9


def linear_terms(blocks: Floats, r: Floats, given: QuaternionForms, quaternion: bool) -> tuple[Floats, Floats, Floats]:
    """For each W and contact r*: C; the norm that it would have if nothing in F cancelled; and a value at the contact,
    such that rᵀ W r ≥ value − 2 ⟨C, Q − Q*⟩."""
    size, vectors = np.linalg.norm(r, axis=1), given.vectors
    if quaternion:
        contact, sizes = np.column_stack([r, np.sqrt(1 - size**2)]), np.abs(blocks).sum(axis=(1, 2))
        forms, losses = np.pad(blocks, ((0, 0), (0, 1), (0, 1))), 0 * sizes
    else:
        contact = np.column_stack([r * np.sinc(size / (2 * np.pi))[:, None] / 2, np.cos(size / 2)])
        forms, sizes, losses = _below_logarithm(blocks, contact, size, given.gradients)
    forms -= vectors[:, :, None] * vectors[:, None]
    sizes += np.abs(vectors).sum(axis=1) ** 2
    values = np.einsum("ma,mab,mb->m", contact, forms, contact) - _ROUNDING * sizes - losses
    own = forms[:, :3, :3]
    scalar = (forms[:, 3, 3] - own.trace(axis1=1, axis2=2))[:, None, None] * np.eye(3)
    return -(own + scalar / 2 + skew(forms[:, :3, 3])) / 4, np.abs(forms).sum(axis=(1, 2)) / 2, values


def _below_logarithm(blocks: Floats, contact: Floats, angle: Floats, h: Floats) -> tuple[Floats, Floats, Floats]:
    """The forms, their sizes, and what the errors of k and k′, and an h that is too long, may cost."""
    v, w, outer = contact[:, :3], contact[:, 3], h[:, :, None] * h[:, None]
    z, sizes = (v**2).sum(axis=1), (4 * np.abs(blocks) + 2 * np.abs(outer)).sum(axis=(1, 2))
    k = np.where(z < _SERIES_BELOW, 4 + 4 * z / 3, angle**2 / z)
    slope = np.where(z < _SERIES_BELOW, 4 / 3 + 64 * z / 45, (4 * angle / np.sin(angle) - k) / z)
    y = (h * v).sum(axis=1)
    of_w, of_contact = (y / w) ** 2 * (k - 2 + w**2 * slope), (y / w) ** 2 * (slope + slope**2 / 2)
    forms = of_contact[:, None, None] * (contact[:, :, None] * contact[:, None] - np.eye(4))
    forms += (y**2 * w**2 * slope)[:, None, None] * np.eye(4)
    forms[:, :3, :3] += 4 * blocks - 2 * outer
    forms[:, :3, 3] += ((k - 2) * y / w)[:, None] * h
    forms[:, 3, :3] = forms[:, :3, 3]
    forms[:, 3, 3] -= of_w
    remainder = 8 * (of_w + of_contact)
    # k′ is a difference over z, so it has the fewest digits where the series takes over. A half turn costs some too.
    error = _SERIES_ERROR * _SERIES_BELOW / np.maximum(z, _SERIES_BELOW) + 8 * _ROUNDING / w
    # The form leaves out (k − 4) vᵀ (W − h hᵀ) v, where k < 10.
    deficit = 6 * np.maximum(-np.linalg.eigvalsh(np.nan_to_num(blocks - outer))[:, 0], 0)
    return forms, sizes + 2 * np.abs(forms[:, :3, 3]).sum(axis=1) + remainder, error * remainder + deficit
