"""Small matrices (rows, columns, n) and vectors (rows, n), stacked on the last axis.

NumPy's inner loops then run over the long axis. Users and files list their items first, and `by_row` adapts to that.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from sesync_py.arrays import Floats


def stacked_last(array: Floats) -> Floats:
    return np.ascontiguousarray(array.transpose(*range(1, array.ndim), 0))


def stacked_first(array: Floats) -> Floats:
    return np.ascontiguousarray(array.transpose(-1, *range(array.ndim - 1)))


def by_row(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    """Call a function of this folder on arrays whose items lie on the first axis, and return such an array."""
    return stacked_first(function(*map(stacked_last, arrays)))


@cache
def identity(dimension: int) -> Floats:
    """(d, d, 1), which broadcasts over the items."""
    matrix = np.eye(dimension)
    matrix.flags.writeable = False
    return matrix[:, :, None]


def product(left: Floats, right: Floats) -> Floats:
    return np.einsum("abn,bcn->acn", left, right)


def gram(left: Floats, right: Floats) -> Floats:
    """leftᵀ right, item by item."""
    return np.einsum("ran,rbn->abn", left, right)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("abn,bn->an", matrices, vectors)


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(0, 1)


def inner(left: Floats, right: Floats) -> float:
    return float(np.vdot(left, right))


def determinants(blocks: Floats) -> Floats:
    if len(blocks) == 2:
        return blocks[0, 0] * blocks[1, 1] - blocks[0, 1] * blocks[1, 0]
    (a, b, c), (d, e, f), (g, h, i) = blocks
    return a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)


def outer(left: Floats, right: Floats) -> Floats:
    return left[:, None] * right


def cross(left: Floats, right: Floats) -> Floats:
    """Cross products along the first axis. In 2D the result has one entry."""
    if len(left) == 2:
        return (left[0] * right[1] - left[1] * right[0])[None]
    return np.array([left[j] * right[k] - left[k] * right[j] for j, k in ((1, 2), (2, 0), (0, 1))])


def scalar_plus_cross(scalar: Floats | float, vector: Floats) -> Floats:
    """The matrices of u ↦ scalar u + vector × u. In 2D the vector has one entry."""
    s = np.broadcast_to(scalar, vector.shape[1:])
    if len(vector) == 1:
        return np.array([[s, -vector[0]], [vector[0], s]])
    x, y, z = vector
    return np.array([[s, -z, y], [z, s, -x], [-y, x, s]])
