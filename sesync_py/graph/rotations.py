"""Stacks of rotation matrices, (n, d, d), to and from other forms."""

import numpy as np

from sesync_py.arrays import Floats


def identities(count: int, dimension: int) -> Floats:
    """A read-only stack of identities that takes no memory."""
    return np.broadcast_to(np.eye(dimension), (count, dimension, dimension))


def rotate(rotations: Floats, vectors: Floats) -> Floats:
    """R_k v_k for each k."""
    return np.einsum("nab,nb->na", rotations, vectors)


def nearest_rotations(matrices: Floats) -> Floats:
    """The closest elements of SO(d) in the Frobenius norm."""
    left, _, right = np.linalg.svd(matrices)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def from_angles(angles: Floats) -> Floats:
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)


def to_angles(rotations: Floats) -> Floats:
    """Planar angles in [−π, π]."""
    return np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0])


def from_quaternions(xyzw: Floats) -> Floats:
    """Rotations of non-zero quaternions, which need not have unit length."""
    x, y, z, w = np.ascontiguousarray(xyzw.T) * np.sqrt(2 / np.einsum("na,na->n", xyzw, xyzw))
    entries = [
        *(1 - y * y - z * z, x * y - z * w, x * z + y * w),
        *(x * y + z * w, 1 - x * x - z * z, y * z - x * w),
        *(x * z - y * w, y * z + x * w, 1 - x * x - y * y),
    ]
    return np.stack(entries, axis=1).reshape(-1, 3, 3)


def to_quaternions(rotations: Floats) -> Floats:
    """Unit quaternions (x, y, z, w) with w ≥ 0."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotations.transpose(1, 2, 0)
    # This is 4 q qᵀ. Its row with the largest diagonal entry is the best-conditioned multiple of q.
    outer = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    )
    xyzw = outer[np.argmax(outer.diagonal(), axis=1), :, np.arange(len(rotations))]
    return xyzw / np.where(xyzw[:, 3:] < 0, -1, 1) / np.linalg.norm(xyzw, axis=1, keepdims=True)


def exponential(vectors: Floats) -> Floats:
    """Rotations of angles (n, 1) or of rotation vectors (n, 3)."""
    if vectors.shape[1] == 1:
        return from_angles(vectors[:, 0])
    half = np.linalg.norm(vectors, axis=1, keepdims=True) / 2
    return from_quaternions(np.hstack([vectors * (np.sinc(half / np.pi) / 2), np.cos(half)]))


def logarithm(rotations: Floats) -> Floats:
    """The inverse of `exponential`, with angles up to π."""
    if rotations.shape[1] == 2:
        return to_angles(rotations)[:, None]
    xyzw = to_quaternions(rotations)
    half = np.arctan2(np.linalg.norm(xyzw[:, :3], axis=1, keepdims=True), xyzw[:, 3:])
    return 2 * xyzw[:, :3] / np.sinc(half / np.pi)
