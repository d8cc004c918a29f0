"""Where poses put the landmarks."""

import numpy as np

from sesync_py.arrays import Floats, Ids, Mask, identities
from sesync_py.errors import InputError
from sesync_py.geometry.multilateration import Ranges, local_minima
from sesync_py.geometry.stacks import apply, by_row
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.poses import Landmarks, Poses, distinct, locate


def points_seen(observations: Measurements, poses: Poses) -> Floats:
    """Where in the world each observation puts its landmark."""
    observers = locate(poses.ids, observations.sources)[0]
    in_body = observations.offset_translations + by_row(apply, observations.offset_rotations, observations.translations)
    return poses.translations[observers] + by_row(apply, poses.rotations[observers], in_body)


def landmarks_seen_from(
    poses: Poses, contents: Contents, dropped: Mask | np.bool_ = np.False_, *, by_chi2: bool = False
) -> Landmarks:
    """Given the poses, the best place for a free landmark is the mean of its observations, weighted by τ or by Ω.

    One that has only ranges is placed by multilateration.
    """
    seen = _means(poses, contents, dropped, by_chi2)
    return with_beacons(poses, seen, contents, dropped) if contents.measurements.is_range.any() else seen


def with_beacons(poses: Poses, known: Landmarks, contents: Contents, dropped: Mask | np.bool_ = np.False_) -> Landmarks:
    """`known`, and the free landmarks that ranges place: from the poses, and then from each other."""
    fixed = contents.landmarks._take(locate(contents.fixed, contents.landmarks.ids)[1])
    rows = contents.measurements.take(contents.measurements.is_range & ~dropped)
    while True:
        places = Landmarks._unchecked(poses.ids, poses.translations)._updated(known, fixed)
        ids, ranges = ranges_to(np.setdiff1d(contents.landmark_ids, places.ids), rows, places)
        if not len(ids):
            return known
        points, costs = local_minima(ranges)
        known = known._updated(Landmarks._unchecked(ids, points[costs.argmin(axis=0), np.arange(len(ids))]))


def ranges_to(ids: Ids, rows: Measurements, places: Landmarks) -> tuple[Ids, Ranges]:
    """Those of these ids that `rows`, which are ranges, join to any of `places`; and those ranges."""
    owners, others = np.append(rows.targets, rows.sources), np.append(rows.sources, rows.targets)
    distances, weights = np.tile(rows.translations[:, 0], 2), np.tile(rows.translation_weights, 2)
    origins, is_placed = locate(places.ids, others)
    chosen = np.flatnonzero(locate(ids, owners)[1] & is_placed & (weights > 0))
    chosen = chosen[np.argsort(owners[chosen], kind="stable")]
    ids, numbers = np.unique(owners[chosen], return_inverse=True)
    return ids, Ranges(numbers, places.positions[origins[chosen]], distances[chosen], weights[chosen])


def _means(poses: Poses, contents: Contents, dropped: Mask | np.bool_, by_chi2: bool) -> Landmarks:
    rows = contents.measurements
    rows = rows.take(np.flatnonzero(locate(contents.landmark_ids, rows.targets)[1] & ~rows.is_range & ~dropped))
    # A prior on a landmark is an observation from the identity, which is stored here under the landmark's own id.
    anchored = distinct(rows.sources[rows.is_prior])
    poses = poses._updated(
        Poses._unchecked(
            anchored, identities(len(anchored), poses.dimension), np.zeros((len(anchored), poses.dimension))
        )
    )
    points = points_seen(rows, poses)
    ids, first, which = np.unique(rows.targets, return_index=True, return_inverse=True)
    totals = np.bincount(which, rows.translation_weights, len(ids))
    shares = rows.translation_weights / np.where(totals > 0, totals, 1)[which]
    # Summing about the first sighting keeps the digits of large coordinates, and covers weights that are all zero.
    positions = points[first]
    np.add.at(positions, which, shares[:, None] * (points - positions[which]))
    if by_chi2 and len(rows):
        d, axes = contents.dimension, poses.rotations[locate(poses.ids, rows.sources)[0]] @ rows.offset_rotations
        weights = axes @ rows.information(1.0)[:, :d, :d] @ axes.transpose(0, 2, 1)
        hessians = np.zeros((len(ids), d, d))
        gradients = np.zeros((len(ids), d, 1))
        np.add.at(hessians, which, weights)
        np.add.at(gradients, which, weights @ (points - positions[which])[:, :, None])
        positions += (np.linalg.pinv(hessians, 1e-13, hermitian=True) @ gradients)[:, :, 0]
    free = ~locate(contents.fixed, ids)[1]
    return Landmarks._unchecked(ids[free], positions[free])


def with_all_landmarks(
    poses: Poses,
    landmarks: Landmarks | None,
    contents: Contents,
    dropped: Mask | np.bool_ = np.False_,
    *,
    by_chi2: bool = False,
) -> Landmarks:
    """The given landmarks, with the others where `poses` see them, or else where the graph has them."""
    ids, d = contents.landmark_ids, contents.dimension
    given = []
    if landmarks:
        if not isinstance(landmarks, Landmarks) or landmarks.positions.shape[1] != d:
            raise InputError(f"landmarks must be {d}D Landmarks, as in a solution of this graph")
        if len(extra := landmarks.ids[~locate(ids, landmarks.ids)[1]]):
            raise InputError(f"landmark {extra[0]} is not in the graph. Do the two belong together?")
        given.append(landmarks)
        if len(landmarks) == len(ids):
            return landmarks
    unseen = Landmarks._unchecked(ids, np.zeros((len(ids), d)))
    return unseen._updated(contents.landmarks, landmarks_seen_from(poses, contents, dropped, by_chi2=by_chi2), *given)
