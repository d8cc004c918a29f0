import numpy as np
import pytest

from sesync_py.geometry import stiefel
from sesync_py.geometry.rotations import nearest_rotations
from sesync_py.geometry.stacks import determinants


@pytest.mark.parametrize(("rank", "d"), [(2, 2), (5, 2), (3, 3), (6, 3)])
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e100])
def test_nearest_point_is_the_polar_factor(rank, d, scale):
    blocks = np.random.default_rng(0).normal(size=(2000, rank, d))
    left, _, right = np.linalg.svd(blocks, full_matrices=False)
    point = stiefel.nearest_point(scale * blocks.transpose(1, 2, 0))
    np.testing.assert_allclose(point.transpose(2, 0, 1), left @ right, atol=2e-13)


@pytest.mark.parametrize("d", [2, 3])
def test_nearest_rotations_agree_with_the_svd(d):
    blocks = np.random.default_rng(0).normal(size=(500, d, d))
    found = nearest_rotations(blocks.transpose(1, 2, 0)).transpose(2, 0, 1)
    left, _, right = np.linalg.svd(blocks)
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    np.testing.assert_allclose(found, left @ right, atol=1e-10)


@pytest.mark.parametrize("d", [2, 3])
def test_a_block_of_zeros_still_gives_a_rotation(d):
    np.testing.assert_allclose(determinants(nearest_rotations(np.zeros((d, d, 1)))), 1)
