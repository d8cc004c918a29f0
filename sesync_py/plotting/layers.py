"""A graph's measurements, sorted by how they are drawn."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Ids, Ints
from sesync_py.errors import InputError
from sesync_py.graph.coercion import as_rows
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses, locate

_Values = TypeVar("_Values", Poses, Landmarks)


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


def layers_of(contents: Contents, rejected: ArrayLike = ()) -> Layers:
    rows, ids = contents.measurements, np.concatenate([contents.pose_ids, contents.landmark_ids])
    kept = ~as_rows(rejected, len(rows), "rejected")
    by_id = np.argsort(ids, kind="stable")

    def points(keys: Ids) -> Ints:
        return by_id[locate(ids[by_id], keys)[0]]

    ends = np.stack([points(rows.sources), points(rows.targets)], axis=1)
    return Layers(
        odometry=ends[kept & rows.is_odometry],
        closures=ends[kept & rows.is_relative_pose & ~rows.is_odometry],
        observations=ends[kept & rows.sees_landmark],
        ranges=ends[kept & rows.is_range],
        rejected=ends[~kept & ~rows.is_prior],
        priors=ends[kept & rows.is_prior, 0],
        rejected_priors=ends[~kept & rows.is_prior, 0],
        fixed=points(contents.fixed),
    )


def select(values: _Values, ids: Ids, name: str) -> _Values:
    """The values with these ids, all of which have to be there."""
    rows, found = locate(values.ids, ids)
    if not found.all():
        raise InputError(f"{name} has no value for id {ids[~found][0]}, which is in the graph")
    return values._take(rows)


def poses_of(contents: Contents, poses: Poses, name: str) -> Poses:
    """The graph's poses among these."""
    if not isinstance(poses, Poses) or poses.dimension != contents.dimension:
        raise InputError(f"{name} must be {contents.dimension}D Poses, as in a solution of this graph")
    if not len(contents.pose_ids):
        raise InputError("the graph has no poses to plot")
    return select(poses, contents.pose_ids, name)
