"""Rotation matrices (d, d, n), to and from other forms. A rotation vector has one entry in 2D, and three in 3D."""

import numpy as np

from sesync_py._core.quadratic import orthogonality_error
from sesync_py.arrays import Floats
from sesync_py.geometry.stacks import determinants, gram, identity, product
from sesync_py.geometry.stiefel import nearest_point


def nearest_rotations(blocks: Floats) -> Floats:
    """The closest elements of SO(d) to (d, d, n) blocks."""
    if len(blocks) == 2:
        return from_headings(blocks[0, 0] + blocks[1, 1], blocks[1, 0] - blocks[0, 1])
    point = nearest_point(blocks)
    if (mirrored := determinants(point) < 0).any():
        weakest = np.linalg.eigh(gram(point[:, :, mirrored], blocks[:, :, mirrored]).T)[1][:, :, 0].T
        point[:, :, mirrored] = product(point[:, :, mirrored], identity(3) - 2 * weakest[:, None] * weakest)
    return point


def reorthogonalized(rotations: Floats, drift: float = 0.0) -> Floats:
    """Many small turns add up their rounding. Take it out of those matrices that are off by more than `drift`."""
    if not orthogonality_error(rotations) > drift:
        return rotations
    errors = gram(rotations, rotations) - identity(len(rotations))
    return rotations - product(rotations, errors * (np.abs(errors).max(axis=(0, 1)) > drift)) / 2


def from_headings(x: Floats, y: Floats) -> Floats:
    """The planar rotations that turn the first axis towards (x, y). A vector of no length gives the identity."""
    lengths = np.abs(x + 1j * y)  # which is vectorised, unlike np.hypot
    if not (has_length := lengths > 1e-300).all():
        x, y, lengths = np.where(has_length, x, 1), np.where(has_length, y, 0), np.where(has_length, lengths, 1)
    return _planar(x / lengths, y / lengths)


def from_angles(angles: Floats) -> Floats:
    return _planar(np.cos(angles), np.sin(angles))


def _planar(cos: Floats, sin: Floats) -> Floats:
    return np.array([[cos, -sin], [sin, cos]])


def nearest_turns_about(axes: Floats, matrices: Floats) -> Floats:
    """The rotation about each unit axis (3, n) that is nearest to each matrix (3, 3, n)."""
    twist = (matrices - matrices.transpose(1, 0, 2))[[2, 0, 1], [1, 2, 0]]
    across = matrices.trace() - np.einsum("an,abn,bn->n", axes, matrices, axes)
    return exponential(axes * np.arctan2((axes * twist).sum(axis=0), across))


def to_angles(rotations: Floats) -> Floats:
    """Planar angles in [−π, π]."""
    return np.arctan2(rotations[1, 0], rotations[0, 0])


def from_quaternions(xyzw: Floats) -> Floats:
    """Rotations of non-zero quaternions, which need not have unit length."""
    x, y, z, w = xyzw * np.sqrt(2 / np.einsum("an,an->n", xyzw, xyzw))
    return np.array(
        [
            [1 - y * y - z * z, x * y - z * w, x * z + y * w],
            [x * y + z * w, 1 - x * x - z * z, y * z - x * w],
            [x * z - y * w, y * z + x * w, 1 - x * x - y * y],
        ]
    )


def to_quaternions(rotations: Floats) -> Floats:
    """Unit quaternions (x, y, z, w) with w ≥ 0. Each is the best-conditioned row of 4 q qᵀ, normalised."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotations
    xyzw = np.array([zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz])
    if len(wide := np.flatnonzero(xyzw[3] < 1)):  # beyond 120°, the row of w loses digits
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotations[:, :, wide]
        rows = np.array(
            [
                [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
                [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
                [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            ]
        )
        chosen = rows[np.argmax(rows.diagonal(), axis=1), :, np.arange(len(wide))].T
        xyzw[:, wide] = np.where(chosen[3] < 0, -chosen, chosen)
    return xyzw / np.sqrt(np.einsum("an,an->n", xyzw, xyzw))


def exponential(vectors: Floats) -> Floats:
    """The rotations of rotation vectors. Zero gives the identity to the last digit."""
    if len(vectors) == 1:
        return from_angles(vectors[0])
    half = np.sqrt((vectors**2).sum(axis=0)) / 2
    return from_quaternions(np.vstack([vectors * (np.sinc(half / np.pi) / 2), np.cos(half)]))


def logarithm(rotations: Floats) -> Floats:
    """The inverse of `exponential`, with angles up to π."""
    if len(rotations) == 2:
        return to_angles(rotations)[None]
    xyzw = to_quaternions(rotations)
    half = np.arctan2(np.sqrt((xyzw[:3] ** 2).sum(axis=0)), xyzw[3])
    return xyzw[:3] * (2 / np.sinc(half / np.pi))
