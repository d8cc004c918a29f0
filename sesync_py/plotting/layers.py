"""A graph's measurements, sorted by how they are drawn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.errors import InputError
from sesync_py.graph.coercion import as_rows
from sesync_py.graph.contents import Contents
from sesync_py.graph.dead_reckoning import dead_reckon, sighted_landmarks
from sesync_py.graph.odometry import steps_of
from sesync_py.graph.poses import Landmarks, Poses, locate


class Layers(NamedTuple):
    """Indices of points, which are the graph's poses and then its landmarks. A segment is a row of two."""

    odometry: Ints
    closures: Ints
    observations: Ints
    ranges: Ints
    rejected: Ints
    priors: Ints
    rejected_priors: Ints
    fixed: Ints


class Scene(NamedTuple):
    """A result, and what it is set beside."""

    poses: Poses
    before: Floats
    after: Floats
    """The places of all points."""
    captions: tuple[str, str]
    rejected: ArrayLike


def scene_of(
    contents: Contents,
    poses: Poses,
    landmarks: Landmarks | None,
    label: str,
    rejected: ArrayLike,
    given: Poses | None = None,
) -> Scene:
    """Beside the `given` poses, or else the input's own, of which those that it lacks are dead-reckoned."""
    poses, known = poses_of(contents, poses, "poses"), len(contents.poses)
    start = dead_reckon(contents, poses) if given is None else poses_of(contents, given, "given")
    before = np.concatenate([start.translations, sighted_landmarks(contents, start)])
    after = np.concatenate([poses.translations, sighted_landmarks(contents, poses)])
    if landmarks:
        rows, found = locate(contents.landmark_ids, landmarks.ids)
        after[len(poses) + rows[found]] = landmarks.positions[found]
    caption = "input poses" if given is None else "given poses"
    if given is None and known < len(poses):
        caption = f"dead reckoning (the input has {f'{known} of {len(poses)}' if known else 'no'} poses)"
    return Scene(poses, before, after, (caption, label), rejected)


def round_origin(centre: Floats, width: float) -> Floats:
    """A round place near a map that lies far from the origin, as in UTM. Else zero."""
    unit = 10 ** np.ceil(np.log10(width or 1))
    return np.where(np.abs(centre) > 10 * unit, np.round(centre / unit) * unit, 0)


def ends_of(contents: Contents) -> Ints:
    """The two points of each measurement."""
    return _points(contents, np.column_stack([contents.measurements.sources, contents.measurements.targets]))


def _points(contents: Contents, keys: Ids) -> Ints:
    ids = np.concatenate([contents.pose_ids, contents.landmark_ids])
    by_id = np.argsort(ids, kind="stable")
    return by_id[np.searchsorted(ids[by_id], keys)]


def layers_of(contents: Contents, rejected: ArrayLike = ()) -> Layers:
    rows, ends = contents.measurements, ends_of(contents)
    kept, steps = ~as_rows(rejected, len(rows), "rejected"), steps_of(contents)
    return Layers(
        odometry=ends[kept & steps],
        closures=ends[kept & rows.is_relative_pose & ~steps],
        observations=ends[kept & rows.sees_landmark],
        ranges=ends[kept & rows.is_range],
        rejected=ends[~kept & ~rows.is_prior],
        priors=ends[kept & rows.is_prior, 0],
        rejected_priors=ends[~kept & rows.is_prior, 0],
        fixed=_points(contents, contents.fixed),
    )


def poses_of(contents: Contents, poses: Poses, name: str) -> Poses:
    """The graph's poses among these."""
    if not isinstance(poses, Poses) or poses.dimension != contents.dimension:
        raise InputError(f"{name} must be {contents.dimension}D Poses, as in a solution of this graph")
    if not len(contents.pose_ids):
        raise InputError("the graph has no poses to plot")
    rows, found = locate(poses.ids, contents.pose_ids)
    if not found.all():
        raise InputError(f"{name} has no value for id {contents.pose_ids[~found][0]}, which is in the graph")
    return poses._take(rows)
