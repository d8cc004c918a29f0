"""The cost ‖A X‖², written out from the measurements as docs/certificates.md tells a checker to.

Node k owns rows (d+1)k to (d+1)k + d of X, which hold R_kᵀ and then t_kᵀ. Nodes are the poses, the landmarks, and last
the world, whose rotation is the identity and whose position is an origin amid the priors.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sesync_py.arrays import Floats, Ids, Ints, Mask, Sparse, identities
from sesync_py.auditing.definite import EPSILON, gamma
from sesync_py.factors import Kind
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses, locate


class Cost(NamedTuple):
    """Σ constant + ‖(X_j far − X_i near) √weights‖², over terms from node i to node j. X is a node's [R t]."""

    sources: Ints
    targets: Ints
    near: Floats
    """(m, d + 1, d + 1): [[N, a], [0, 1]], with 0 for the 1 in both matrices of a direction."""
    far: Floats
    """[[I, b], [0, 1]]"""
    weights: Floats
    """(m, d + 1): κ for each rotation column, then τ."""
    constants: Floats
    slack: Floats
    """(m, 2): how far the rounding of `near` and `far` may have moved the residuals of rotation and translation."""
    axes: Floats
    """(m, d, d): the frame on node i in which χ² takes the measurement's error."""
    distances: Floats
    """Of each range, by which its residual is shorter than the vector between its ends. 0 for any other term."""
    axis_weights: Floats
    """(m, d): what each axis of the world adds to τ."""
    frames: Floats
    """(nodes, d, d + 1): the values that are judged. For the dual of one axis, only that row of each."""

    @property
    def dimension(self) -> int:
        return self.frames.shape[2] - 1

    @property
    def errors(self) -> Floats:
        """(m, d + 1): what the weights weigh."""
        return (self.residuals**2).sum(axis=1)

    @property
    def residuals(self) -> Floats:
        """(m, d, d + 1)"""
        d, sources, targets = self.dimension, self.frames[self.sources], self.frames[self.targets]
        errors = targets[:, :, :d] @ self.far[:, :d] - sources[:, :, :d] @ self.near[:, :d]
        # The positions are subtracted first, so that large coordinates cancel exactly.
        errors[:, :, d] += (targets[:, :, d] - sources[:, :, d]) * self.near[:, d, d:]
        if (ranges := self.distances > 0).any():
            vectors = errors[ranges, :, d]
            lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
            units = np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), np.eye(1, d))
            errors[ranges, :, d] = (lengths - self.distances[ranges, None]) * units
        return errors

    @property
    def by_term(self) -> Floats:
        return self.constants + (self.weights * self.errors).sum(axis=1)

    @property
    def objective(self) -> float:
        return float(self.by_term.sum())

    @property
    def self_loops(self) -> Mask:
        """Terms with one node at both ends. No choice of poses changes their cost."""
        return self.sources == self.targets

    @property
    def slides(self) -> Mask:
        """Terms in which positions take part: all but the directions."""
        return self.near[:, -1, -1] != 0

    @property
    def values(self) -> Floats:
        """X"""
        return self.frames.transpose(0, 2, 1).reshape(-1, self.frames.shape[1])

    @property
    def coefficients(self) -> Sparse:
        """B, with a block row for each term, such that B X holds the residuals. A loop's entries are rounded."""
        count, width = self.weights.shape
        targets, sources = (
            sparse.bsr_array(
                (blocks.transpose(0, 2, 1), nodes, np.arange(count + 1)),
                shape=(count * width, len(self.frames) * width),
            ).tocsc()
            for blocks, nodes in ((self.far, self.targets), (self.near, self.sources))
        )
        return targets - sources

    @property
    def residual_errors(self) -> Floats:
        """(m, 2): bounds on the rounding of `residuals`, for rotation and translation."""
        d, sources, targets = self.dimension, self.frames[self.sources], self.frames[self.targets]
        sizes = np.abs(targets[:, :, :d]) @ np.abs(self.far[:, :d])
        sizes += np.abs(sources[:, :, :d]) @ np.abs(self.near[:, :d])
        sizes[:, :, d] += np.abs(targets[:, :, d] - sources[:, :, d]) * self.slides[:, None]
        errors = gamma(d + 2) * norms(sizes)
        errors[:, 1] += (4 * errors[:, 1] + gamma(2 * d + 4) * self.distances) * (self.distances > 0)
        return errors

    def restricted(self, rows: Ints) -> tuple["Cost", Ints]:
        """These terms, on their own nodes alone; and which nodes those are."""
        nodes, ends = np.unique([self.sources[rows], self.targets[rows]], return_inverse=True)
        columns = (column[rows] for column in self[2:-1])
        return Cost._make([*ends.reshape(2, -1), *columns, self.frames[nodes]]), nodes

    def without_slack(self, errors: Floats | float, budget: float) -> "Cost":
        """A cost that lies below this one wherever its values lie within their slack, and these further `errors`.

        For a residual r that is off by at most Δ, and any θ between 0 and 1,  w ‖r‖² ≥ (1 − θ) w ‖r̃‖² − w Δ² / θ.
        θ = Δ / ‖r̃‖ loses least. It is kept smaller where that loses no more than a term's share of the `budget`.
        For a negative w, the factors are 1 + θ and 1 + 1/θ.
        """
        d, slack = self.dimension, self.slack + errors
        weights = self.weights[:, [0, -1]]
        squares = np.abs(weights) * slack**2 * (1 + (weights < 0))
        shares = np.fmin(slack / norms(self.residuals), squares * (2 * len(slack) / budget))
        shares = np.where(squares > 0, np.clip(np.nan_to_num(shares), EPSILON, 0.5), 0)
        losses = 1.01 * (squares / np.maximum(shares, EPSILON)).sum(axis=1)
        weights = weights * (1 - np.sign(weights) * (shares + 2 * EPSILON * (shares > 0)))
        return self._replace(
            weights=weights[:, [*[0] * d, 1]], constants=lowered(self.constants, losses), slack=0 * self.slack
        )


def cost_of(contents: Contents, poses: Poses, landmarks: Landmarks, kappa: Floats, tau: Floats) -> Cost:
    rows, d = contents.measurements, contents.dimension
    world, seen, direction = len(poses) + len(landmarks), rows.kinds == Kind.OBSERVATION, rows.kinds == Kind.DIRECTION
    prior = rows.is_prior & ~direction
    sources = np.where(prior, world, nodes_of(contents, rows.sources))
    targets = np.where(direction, world, nodes_of(contents, rows.targets))

    # Each measurement asks that (R_j, t_j) carry `far` to where (R_i, t_i) carries `near`.
    ranges = rows.kinds == Kind.RANGE
    measured, offsets = (
        rows.translations * ~ranges[:, None],
        homogeneous(rows.offset_rotations, rows.offset_translations),
    )
    near, far = homogeneous(rows.rotations, measured), np.where(seen[:, None, None], np.eye(d + 1), offsets)
    slack = np.zeros((len(rows), 2))
    near[seen], slack[seen] = _composed(offsets[seen], near[seen])
    near[direction, d, d] = far[direction, d, d] = 0

    # A fixed node is the world times its value. The origin comes off first, while it still cancels exactly.
    held = _frames(contents, contents.poses, contents.landmarks)
    fixed = np.isin(np.arange(world + 1), nodes_of(contents, contents.fixed))
    anchored = fixed[sources] & ~direction, fixed[targets], prior
    weights = np.concatenate([tau[each] for each in anchored])
    places = np.concatenate([held[sources[anchored[0]], :d, d], held[targets[anchored[1]], :d, d], measured[prior]])
    origin: Floats = np.zeros(d)
    if weights.any():
        origin = places[np.argmax(weights)] + np.average(places - places[np.argmax(weights)], axis=0, weights=weights)
    elif prior.any():  # each axis from the prior that weighs it most. The judged poses must have no say in it
        turns, blocks = rows.rotations[prior], rows.take(prior).information_under(contents.convention)[:, :d, :d]
        by_axis = np.einsum("mab,mbc,mac->ma", turns, blocks, turns)
        origin = measured[prior][by_axis.argmax(axis=0), np.arange(d)] * (by_axis.max(axis=0) > 0)
    held[:, :d, d] -= origin
    near[prior, :d, d], errors = added(near[prior, :d, d], -origin)
    slack[prior, 1] += errors
    for ends, blocks in ((sources, near), (targets, far)):
        moved = fixed[ends]
        values = held[ends[moved]]
        blocks[moved], errors = _composed(values, blocks[moved])
        errors[:, 1] += gamma(1) * norms(values[:, :d])[:, 1] * blocks[moved, d, d]
        slack[moved] += errors
        ends[moved] = world

    # The rotation at the target moves to the source's side. That is exact only for an exact rotation.
    axes, turned = near[:, :d, :d].copy(), (far[:, :d, :d] != np.eye(d)).any(axis=(1, 2))
    near[:, :d, :d] = axes @ far[:, :d, :d].transpose(0, 2, 1)
    slack[turned, 0] += 2 * distance_from_rotation(far[turned, :d, :d]) + gamma(d) * d
    far[:, :d, :d] = np.eye(d)

    frames = _frames(contents, poses, landmarks)[:, :d]
    frames[world, :, d] = origin
    weights = np.column_stack([*[kappa * ~seen] * d, tau])
    constants, distances, axis_weights = np.zeros(len(rows)), rows.translations[:, 0] * ranges, np.zeros((len(rows), d))
    return Cost(sources, targets, near, far, weights, constants, 1.01 * slack, axes, distances, axis_weights, frames)


def nodes_of(contents: Contents, ids: Ids) -> Ints:
    rows, is_pose = locate(contents.pose_ids, ids)
    return np.where(is_pose, rows, len(contents.pose_ids) + locate(contents.landmark_ids, ids)[0])


def homogeneous(rotations: Floats, translations: Floats) -> Floats:
    count, d = translations.shape
    matrices = identities(count, d + 1).copy()
    matrices[:, :d, :d], matrices[:, :d, d] = rotations, translations
    return matrices


def norms(blocks: Floats) -> Floats:
    """(m, 2): of the rotation columns together, and of the last column, of blocks (m, d, d + 1)."""
    squares = (blocks**2).sum(axis=1)
    return np.sqrt(np.column_stack([squares[:, :-1].sum(axis=1), squares[:, -1]]))


def added(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The sums of vectors (m, d), and how far rounding has moved each. Knuth's two-sum finds that exactly, so a large
    coordinate that nothing is added to has no error."""
    total = first + second
    taken = total - first
    return total, np.abs((first - (total - taken)) + (second - taken)).sum(axis=1) * (1 + gamma(4))


def lowered(constants: Floats, losses: Floats) -> Floats:
    """Their difference, rounded down."""
    return np.where(losses == 0, constants, np.nextafter(constants - losses, -np.inf))


def distance_from_rotation(matrices: Floats) -> Floats:
    """A bound on it, for matrices that are nearly rotations."""
    d = matrices.shape[1]
    return 0.51 * np.linalg.norm(matrices.transpose(0, 2, 1) @ matrices - np.eye(d), axis=(1, 2)) + gamma(d) * d / 2


def _composed(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The products of homogeneous matrices, and bounds on their rounding, as for `Cost.slack`."""
    size = left.shape[1]
    rounded = (left != np.eye(size)).any(axis=(1, 2)) & (right != np.eye(size)).any(axis=(1, 2))
    return left @ right, gamma(size) * norms((np.abs(left) @ np.abs(right))[:, :-1]) * rounded[:, None]


def _frames(contents: Contents, poses: Poses, landmarks: Landmarks) -> Floats:
    """A homogeneous matrix for each node: these values, and the identity for the rest."""
    d = contents.dimension
    frames = identities(len(contents.pose_ids) + len(contents.landmark_ids) + 1, d + 1).copy()
    frames[nodes_of(contents, poses.ids)] = homogeneous(poses.rotations, poses.translations)
    frames[nodes_of(contents, landmarks.ids), :d, d] = landmarks.positions
    return frames
