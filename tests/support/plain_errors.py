"""The error vector of a discrepancy, written plainly, to compare the kernels with."""

import numpy as np
from scipy.spatial.transform import Rotation


def error_vectors(convention, rotations, translations):
    """(k, m), from rotations (d, d, m) and translations (d, m)."""
    d, matrices = len(translations), np.tile(np.eye(3), (translations.shape[1], 1, 1))
    matrices[:, :d, :d] = rotations.transpose(2, 0, 1)
    rotation = Rotation.from_matrix(matrices)
    if d == 3 and convention != "gtsam":
        return np.vstack([translations, rotation.as_quat(canonical=True)[:, :3].T])
    phi = rotation.as_rotvec()
    if convention == "gtsam":  # V is the mean of exp(t φ) over 0 < t < 1
        points, weights = np.polynomial.legendre.leggauss(12)
        turns = (
            w / 2 * Rotation.from_rotvec((t + 1) / 2 * phi).as_matrix() for t, w in zip(points, weights, strict=True)
        )
        translations = np.linalg.solve(sum(turns)[:, :d, :d], translations.T[:, :, None])[:, :, 0].T
    return np.vstack([translations, phi.T[2 if d == 2 else 0 :]])
