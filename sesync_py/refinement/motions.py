"""Rigid motions, stacked on the last axis: matrices are (d, d, n) and vectors (d, n).

A twist (v, ω) is the velocity of a body's origin and its angular velocity, both along the world's axes.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.graph.rotations import to_quaternions


class Frames(NamedTuple):
    rotations: Floats
    translations: Floats

    def take(self, index: Ints) -> "Frames":
        return Frames(self.rotations.take(index, axis=-1), self.translations.take(index, axis=-1))


def stacked_last(array: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(array, 0, -1))


def stacked_first(array: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(array, -1, 0))


def product(left: Floats, right: Floats) -> Floats:
    return np.einsum("abn,bcn->acn", left, right)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("abn,bn->an", matrices, vectors)


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(0, 1)


def outer(left: Floats, right: Floats) -> Floats:
    return left[:, None] * right


def cross(left: Floats, right: Floats) -> Floats:
    """Cross products along the first axis. In 2D the result has one entry."""
    if len(left) == 2:
        return (left[0] * right[1] - left[1] * right[0])[None]
    return np.array([left[j] * right[k] - left[k] * right[j] for j, k in ((1, 2), (2, 0), (0, 1))])


def swept(spin: Floats, lever: Floats) -> Floats:
    """ω × lever: the velocity of a point on a turning body."""
    return cross(spin, lever) if len(lever) == 3 else np.array([-spin[0] * lever[1], spin[0] * lever[0]])


def scalar_plus_cross(scalar: Floats | float, vector: Floats) -> Floats:
    """The matrices of u ↦ scalar u + vector × u. In 2D the vector has one entry."""
    s = np.broadcast_to(scalar, vector.shape[1:])
    if len(vector) == 1:
        return np.array([[s, -vector[0]], [vector[0], s]])
    x, y, z = vector
    return np.array([[s, -z, y], [z, s, -x], [-y, x, s]])


def quaternions(rotations: Floats) -> tuple[Floats, Floats]:
    """The scalar parts, which are not negative, and the vector parts of the unit quaternions of 3D rotations."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotations
    trace = xx + yy + zz
    scalar = np.sqrt(1 + np.maximum(trace, 0)) / 2
    vector = np.array([zy - yz, xz - zx, yx - xy]) / (4 * scalar)
    if (wide := trace < 0).any():  # beyond 120°, where the short formula loses digits
        xyzw = to_quaternions(stacked_first(rotations[:, :, wide])).T
        scalar[wide], vector[:, wide] = xyzw[3], xyzw[:3]
    return scalar, vector


def advance(frames: Frames, twists: Floats) -> Frames:
    """Follow each twist (v, ω), or each ω alone, for unit time. A zero twist changes no digit.

    This is the exponential of SE(d). Unlike t + v, it does not stretch a part of the map that swings as one body.
    """
    d = len(frames.translations)
    velocity, spin = (twists[:d], twists[d:]) if len(twists) > d else (None, twists)
    half = np.sqrt((spin**2).sum(axis=0)) / 2
    half_sinc, half_cos = np.sinc(half / np.pi), np.cos(half)
    sinc, versine = half_sinc * half_cos, half_sinc**2 / 2  # sin θ / θ and (1 − cos θ) / θ²
    turn = scalar_plus_cross(1 - 4 * half**2 * versine, sinc * spin)
    if d == 3:
        turn += outer(versine * spin, spin)
    translations = frames.translations
    if velocity is not None:
        moves = sinc * velocity + versine * swept(spin, velocity)
        if d == 3:
            moves += spin * ((1 - sinc) * (spin * velocity).sum(axis=0) / np.maximum(4 * half**2, 1e-30))
        translations = translations + moves
    return Frames(product(turn, frames.rotations), translations)
