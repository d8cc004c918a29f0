"""Values for the poses and landmarks that the input gave none."""

import numpy as np
from scipy import sparse

from sesync_py.arrays import Floats, Ints
from sesync_py.geometry.stacks import apply, by_row
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.graph.sightings import points_seen, with_all_landmarks


def dead_reckon(contents: Contents, fallback: Poses) -> Poses:
    """The input's poses, and the rest chained on to them by odometry, or by other edges where that breaks off.

    A component with no given pose starts from its lowest id, at that pose in `fallback`, which has every pose.
    """
    ids, rows = contents.pose_ids, contents.measurements
    if len(contents.poses) == len(ids):
        return contents.poses
    edges = np.flatnonzero(rows.is_relative_pose)
    sources, targets = locate(ids, rows.sources[edges])[0], locate(ids, rows.targets[edges])[0]
    parents, links = _forest(sources, targets, locate(ids, contents.poses.ids)[0], len(ids))

    # Each pose relative to its parent. Row n is the world, which is its own parent.
    start = fallback._updated(contents.poses)
    rotations = np.concatenate([start.rotations, np.eye(contents.dimension)[None]])
    translations = np.concatenate([start.translations, np.zeros((1, contents.dimension))])
    chained = np.flatnonzero(links >= 0)
    rotations[chained], translations[chained] = (column[edges[links[chained]]] for column in rows.between_bodies())
    backward = chained[sources[links[chained]] == chained]
    rotations[backward] = rotations[backward].transpose(0, 2, 1)
    translations[backward] = -by_row(apply, rotations[backward], translations[backward])
    while (parents < len(ids)).any():  # each round halves every path to the world
        above = rotations.take(parents, axis=0)
        translations = translations.take(parents, axis=0) + by_row(apply, above, translations)
        rotations, parents = above @ rotations, parents[parents]
    return Poses._unchecked(ids, rotations[:-1], translations[:-1])


def sighted_landmarks(contents: Contents, poses: Poses) -> Floats:
    """Positions in the order of `contents.landmark_ids`: as given, or else where each was first seen, or ranged."""
    rows = contents.measurements.take(contents.measurements.sees_landmark)
    ids, first = np.unique(rows.targets, return_index=True)
    positions = points_seen(rows.take(first), poses)
    sighted = Landmarks._unchecked(ids, positions)._updated(contents.landmarks)
    return with_all_landmarks(poses, sighted, contents).positions


def _forest(sources: Ints, targets: Ints, given: Ints, count: int) -> tuple[Ints, Ints]:
    """The parent of each pose, or `count` for a root, and the edge that joins them, or a negative number."""
    from scipy.sparse import csgraph

    # Candidate links, best first: the world to given poses, edges by the gap in ids, the world to any pose.
    by_gap = np.argsort(np.abs(sources - targets), kind="stable")
    low = np.r_[given, np.minimum(sources, targets)[by_gap], np.arange(count)]
    high = np.r_[np.full(len(given), count), np.maximum(sources, targets)[by_gap], np.full(count, count)]
    edge = np.r_[np.full(len(given), -1), by_gap, np.full(count, -1)]
    rank = np.unique(low.astype(np.int64) * (count + 1) + high, return_index=True)[1]
    pairs = low[rank].astype(np.int32), high[rank].astype(np.int32)
    tree = csgraph.minimum_spanning_tree(sparse.csr_array((rank + 1.0, pairs), shape=(count + 1, count + 1))).tocoo()
    parents = csgraph.breadth_first_order(tree, count, directed=False)[1].astype(np.intp)
    parents[count] = count
    links = np.full(count, -1)
    links[np.where(parents[tree.row] == tree.col, tree.row, tree.col)] = edge[tree.data.astype(np.intp) - 1]
    return parents, links
