"""Products of Stiefel manifolds, the search space of the staircase (Absil, Mahony and Sepulchre, 2008, ch. 4).

A point is (r, d, n): `point[:, :, i]` is an r×d matrix with orthonormal columns, and at r = d it is the rotation R_i.
"""

import numpy as np

from sesync_py._core.quadratic import polar_factors
from sesync_py._core.quadratic import tangent_part as tangent_part
from sesync_py.arrays import Floats


def nearest_point(blocks: Floats) -> Floats:
    """The polar factor Z (ZᵀZ)^(−1/2) of each block.

    As a retraction it commutes with a change of body frame, which Gram-Schmidt does not. A step that turns a whole
    stretch of trajectory then strains none of its edges.
    """
    point, doubtful = polar_factors(blocks)
    if doubtful.any():
        left, _, right = np.linalg.svd(blocks[:, :, doubtful].transpose(2, 0, 1), full_matrices=False)
        point[:, :, doubtful] = (left @ right).transpose(1, 2, 0)
    return point


def random_point(rank: int, dimension: int, count: int, generator: "np.random.Generator") -> Floats:
    """Uniform on the manifold. At rank d that is O(d), so half of the blocks are reflections."""
    return nearest_point(generator.standard_normal((rank, dimension, count)))
