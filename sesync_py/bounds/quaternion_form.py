"""Rotation information that leaves out one axis, as where a visual-inertial system knows roll and pitch but no yaw.

The isotropic floor of such a block W is zero, so the usual minorant keeps none of its stiffness. But a quadratic form
in the quaternion q = (v, w) is linear in the rotation matrix, and so is a term of the isotropic kind. Under g2o's
convention rᵀ W r is such a form. Under GTSAM's, one lies below it and touches it. docs/chi2.md has the derivation.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.geometry.stacks import apply, identity, scalar_plus_cross

UNMEASURED = 1e-3
"""The least eigenvalue of a block over the next, below which its floor is of no use."""
_EPSILON = float(np.finfo(float).eps)


def lacking_one_axis(information: Floats, candidates: Ints) -> Ints:
    """Those of the `candidates` whose rotation block does, and is not coupled to the translation."""
    matrices = information[:, :, candidates]
    spectra = np.linalg.eigvalsh(matrices[3:, 3:].T)
    is_planar = spectra[:, 1] > UNMEASURED**2 * spectra[:, 2]
    return candidates[is_planar & (spectra[:, 0] < UNMEASURED * spectra[:, 1]) & ~matrices[:3, 3:].any(axis=(0, 1))]


class Forms(NamedTuple):
    """rᵀ W r ≥ value − 2 ⟨C, Q − Q*⟩"""

    linear: Floats
    """C, (3, 3, m)"""
    values: Floats
    contacts: Floats
    """q*, (4, m)"""
    vectors: Floats
    """p, (4, m)"""
    gradients: Floats
    """h, (3, m)"""


def quaternion_forms(blocks: Floats, r: Floats, logarithmic: bool) -> Forms:
    """For blocks W (3, 3, m), which they touch at the errors r (3, m)."""
    size = np.linalg.norm(r, axis=0)
    if logarithmic:
        q = np.vstack([r * np.sinc(size / (2 * np.pi)) / 2, np.cos(size / 2)])
        h = _gradient_of_norm(blocks, q[:3])
        forms = _below_logarithm(blocks, q, size, h)
    else:
        q, h = np.vstack([r, np.sqrt(1 - size**2)]), np.zeros_like(r)
        forms = np.pad(blocks, ((0, 1), (0, 1), (0, 0)))
    sizes = np.abs(forms).sum(axis=(0, 1))
    # Where the two measured axes differ, a mirror image would cost less than nothing. So the stiffer gives up its
    # excess, but not its gradient.
    spectra, axes = np.linalg.eigh(forms[:3, :3].T)
    stiffer = axes[:, :, 2].T * np.sqrt(spectra[:, 2] - spectra[:, 1])
    p = np.vstack([stiffer, -(stiffer * q[:3]).sum(axis=0) / q[3]])
    forms -= p[:, None] * p
    # The entries of F cancel almost wholly in its value. This leaves an audit room for the worst case of their
    # rounding, and for that of Q* and C, which grows towards a half turn.
    if logarithmic:
        sizes += 4 * np.abs(h).sum(axis=0) ** 2
    sizes += np.abs(p).sum(axis=0) ** 2
    sizes += 2 * np.abs(forms).sum(axis=(0, 1)) / (1 - np.linalg.norm(q[:3], axis=0))
    values = np.einsum("am,abm,bm->m", q, forms, q) - 48 * _EPSILON * sizes
    linear = forms[:3, :3] + scalar_plus_cross((forms[3, 3] - forms[:3, :3].trace()) / 2, forms[:3, 3])
    return Forms(-linear / 4, values, q, p, h)


def _gradient_of_norm(blocks: Floats, v: Floats) -> Floats:
    """h = W v / √(vᵀ W v). Through a root of W, h hᵀ ⪯ W holds to rounding even if v lies along the unmeasured axis."""
    spectra, axes = np.linalg.eigh(blocks.T)
    roots = (axes * np.sqrt(np.maximum(spectra, 0))[:, None]).transpose(1, 2, 0)
    whitened = np.einsum("abm,am->bm", roots, v)
    return apply(roots, whitened / (np.linalg.norm(whitened, axis=0) + 1e-150))


def _below_logarithm(blocks: Floats, q: Floats, angle: Floats, h: Floats) -> Floats:
    """rᵀ W r = k(z) vᵀ W v, for z = ‖v‖² and k = θ² / z, which is convex and at least 4."""
    v, w = q[:3], q[3]
    z = (v**2).sum(axis=0)
    is_small, wide = z < 1e-5, np.maximum(angle, 1e-3)
    k = np.where(is_small, 4 + 4 * z / 3, wide**2 / np.maximum(z, 1e-5))
    slope = np.where(is_small, 4 / 3 + 64 * z / 45, (4 * wide / np.sin(wide) - k) / np.maximum(z, 1e-5))
    y = (h * v).sum(axis=0)
    forms = (y / w) ** 2 * (slope + slope**2 / 2) * (q[:, None] * q - identity(4)) + (y * w) ** 2 * slope * identity(4)
    forms[:3, :3] += 4 * blocks - 2 * h[:, None] * h
    forms[:3, 3] += (k - 2) * y / w * h
    forms[3, :3] = forms[:3, 3]
    forms[3, 3] -= (y / w) ** 2 * (k - 2 + w**2 * slope)
    return forms
