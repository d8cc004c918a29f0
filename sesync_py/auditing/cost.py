"""The cost ‖A X‖², written out from the measurements.

Node k owns rows (d+1)k to (d+1)k + d of X, which hold R_kᵀ and then t_kᵀ. Nodes are the poses, the landmarks, and last
the world, whose rotation is the identity and whose position is an origin amid the priors.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sesync_py.arrays import Floats, Ids, Ints, Mask, Sparse
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Kind
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.graph.rotations import identities, rotate


class Cost(NamedTuple):
    matrix: Sparse
    """A, for the measurements that join two different nodes."""
    values: Floats
    """X"""
    by_node: Floats
    """The cost of those measurements, each booked to one of its nodes."""
    constant: float
    """The cost of the other measurements."""
    magnitude: float
    """The trace that the rotation rows of AᵀA would have with all measurements."""

    @property
    def objective(self) -> float:
        return self.constant + float(self.by_node.sum())


def cost_of(contents: Contents, poses: Poses, landmarks: Landmarks, kappa: Floats, tau: Floats) -> Cost:
    rows, d = contents.measurements, contents.dimension
    world, prior = len(poses) + len(landmarks), rows.is_prior
    first, second = _nodes(contents, rows.sources), np.where(prior, world, _nodes(contents, rows.targets))

    # Each measurement asks that (R_j, t_j) carry `far` to where (R_i, t_i) carries `near`.
    measured = rows.translations
    near_turn = rows.offset_rotations @ np.where(prior[:, None, None], np.eye(d), rows.rotations)
    near_shift = rows.offset_translations + rotate(rows.offset_rotations, np.where(prior[:, None], 0, measured))
    near = _homogeneous(near_turn, near_shift)
    far = _homogeneous(np.where(prior[:, None, None], rows.rotations, np.eye(d)), np.where(prior[:, None], measured, 0))

    # A fixed node is the world times its value.
    held = _frames(contents, contents.poses, contents.landmarks)
    fixed = np.isin(np.arange(world + 1), _nodes(contents, contents.fixed))
    anchored = fixed[first], fixed[second], prior
    weights = np.concatenate([tau[each] for each in anchored])
    places = np.concatenate([held[first[anchored[0]], :d, d], held[second[anchored[1]], :d, d], measured[prior]])
    first, second, near, far = (
        np.where(fixed[first], world, first),
        np.where(fixed[second], world, second),
        np.where(fixed[first, None, None], held[first] @ near, near),
        np.where(fixed[second, None, None], held[second] @ far, far),
    )
    origin = np.zeros(d)
    if weights.any():
        origin = places[np.argmax(weights)] + np.average(places - places[np.argmax(weights)], axis=0, weights=weights)
    near[first == world, :d, d] -= origin
    far[second == world, :d, d] -= origin

    frames = _frames(contents, poses, landmarks)[:, :d]
    frames[world, :, d] = origin
    roots = np.sqrt(np.column_stack([*[kappa * (rows.kinds != Kind.OBSERVATION)] * d, tau]))[:, None, :]
    errors = frames[second, :, :d] @ far[:, :d] - frames[first, :, :d] @ near[:, :d]
    errors[:, :, d] += (
        frames[second, :, d] - frames[first, :, d]
    )  # subtracted first, so large coordinates cancel exactly
    costs, loops = ((errors * roots) ** 2).sum(axis=(1, 2)), first == second
    return Cost(
        _block_rows(far * roots, second, ~loops, world) - _block_rows(near * roots, first, ~loops, world),
        frames.transpose(0, 2, 1).reshape(-1, d),
        np.bincount(first[~loops], costs[~loops], world + 1).astype(float),
        float(costs[loops].sum()),
        float(((near[:, :d] ** 2 + far[:, :d] ** 2) * roots**2).sum()),
    )


def _nodes(contents: Contents, ids: Ids) -> Ints:
    rows, is_pose = locate(contents.pose_ids, ids)
    return np.where(is_pose, rows, len(contents.pose_ids) + locate(contents.landmark_ids, ids)[0])


def _homogeneous(rotations: Floats, translations: Floats) -> Floats:
    count, d = translations.shape
    matrices = identities(count, d + 1).copy()
    matrices[:, :d, :d], matrices[:, :d, d] = rotations, translations
    return matrices


def _frames(contents: Contents, poses: Poses, landmarks: Landmarks) -> Floats:
    """A homogeneous matrix for each node: these values, and the identity for the rest."""
    d = contents.dimension
    frames = identities(len(contents.pose_ids) + len(contents.landmark_ids) + 1, d + 1).copy()
    frames[_nodes(contents, poses.ids)] = _homogeneous(poses.rotations, poses.translations)
    frames[_nodes(contents, landmarks.ids), :d, d] = landmarks.positions
    return frames


def _block_rows(blocks: Floats, nodes: Ints, kept: Mask, world: int) -> Sparse:
    """A block row for each kept measurement, with the transpose of its block in the columns of its node."""
    count, width = int(kept.sum()), blocks.shape[1]
    parts = blocks[kept].transpose(0, 2, 1), nodes[kept], np.arange(count + 1)
    return sparse.bsr_array(parts, shape=(count * width, (world + 1) * width)).tocsr()
