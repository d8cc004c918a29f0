"""Products of Stiefel manifolds, the search space of the staircase (Absil, Mahony and Sepulchre, 2008, ch. 4).

A point is (r, d, n): `point[:, :, i]` is an r×d matrix with orthonormal columns, and at r = d it is the rotation R_i.
"""

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.geometry.stacks import determinants, gram, identity, product, symmetric

_NEARLY_THERE = 5e-6  # below this, two terms of the series are exact
_WELL_CONDITIONED = 3e-2  # det(ZᵀZ) at unit mean eigenvalue; above it, the closed forms lose at most three digits


def tangent_part(point: Floats, vector: Floats) -> Floats:
    return vector - product(point, symmetric(gram(point, vector)))


def nearest_point(blocks: Floats) -> Floats:
    """The polar factor Z (ZᵀZ)^(−1/2) of each block.

    As a retraction it commutes with a change of body frame, which Gram-Schmidt does not. A step that turns a whole
    stretch of trajectory then strains none of its edges.
    """
    squares = gram(blocks, blocks)
    dimension = len(squares)
    if np.abs(excess := squares - identity(dimension)).max(initial=0) < _NEARLY_THERE:
        return blocks + product(blocks, 0.375 * product(excess, excess) - excess / 2)
    with np.errstate(all="ignore"):
        mean = squares.trace() / dimension
        squares /= mean
        volume = determinants(squares)
        inverse_root = (_inverse_root_2 if dimension == 2 else _inverse_root_3)(squares, volume)
        point = product(blocks, inverse_root / np.sqrt(mean))
    doubtful = ~((volume > _WELL_CONDITIONED) & (mean > 1e-250))
    if doubtful.any():
        left, _, right = np.linalg.svd(blocks[:, :, doubtful].transpose(2, 0, 1), full_matrices=False)
        point[:, :, doubtful] = (left @ right).transpose(1, 2, 0)
    return point


def _inverse_root_2(squares: Floats, volume: Floats) -> Floats:
    """C^(−1/2) for tr C = 2, by Cayley-Hamilton."""
    root = np.sqrt(volume)
    return ((2 + root) * identity(2) - squares) / (root * np.sqrt(2 + 2 * root))


def _inverse_root_3(squares: Floats, volume: Floats) -> Floats:
    """C^(−1/2) for tr C = 3, by Cayley-Hamilton, from the invariants of U = √C."""
    second_power = product(squares, squares)
    pairs, third = (9 - second_power.trace()) / 2, np.sqrt(volume)
    first = np.sqrt(3 + 2 * np.sqrt(pairs + 6 * third))
    for _ in range(4):  # Newton's method on tr U, from above
        second = (first * first - 3) / 2
        first -= (second * second - pairs - 2 * third * first) / (2 * (first * second - third))
    second = (first * first - 3) / 2
    linear, constant = first * (first * first - 2 * second) + third, first * second * second
    constant -= third * (first * first + second)
    return (first * second_power - linear * squares + constant * identity(3)) / (third * (first * second - third))


def random_point(rank: int, dimension: int, count: int, generator: "np.random.Generator") -> Floats:
    """Uniform on the manifold. At rank d that is O(d), so half of the blocks are reflections."""
    return nearest_point(generator.standard_normal((rank, dimension, count)))
