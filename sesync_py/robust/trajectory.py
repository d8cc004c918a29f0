"""What holds a graph together: its odometry, told by the ids or by its shape, and a spanning forest."""

import numpy as np
from scipy import sparse

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.linalg.components import Components, connected_components
from sesync_py.robust.constants import MAX_ROUNDS, NEARLY_ALL
from sesync_py.robust.fitting import Fitter


def presumed_odometry(fitter: Fitter, trusted: Mask) -> Mask:
    """The edges between neighbours in id order, unless those and `trusted` leave the graph in shreds."""
    return fitter.spans == 1 if ids_follow_trajectory(fitter, trusted) else _like_odometry(fitter)


def ids_follow_trajectory(fitter: Fitter, others: Mask | bool = False) -> bool:
    """The edges between neighbours in id order, with these `others`, hold the poses together nearly as all edges do."""
    masks = fitter.spans == 1, fitter.contents.measurements.is_relative_pose
    by_ids, whole = (pieces(fitter, others | mask).total for mask in masks)
    return by_ids - whole <= (len(fitter.contents.pose_ids) - 1) / 4


def _like_odometry(fitter: Fitter) -> Mask:
    """Edges that a trajectory cannot do without: it enters each pose once, and leaves it once.

    So an edge is odometry if it is the only way into a pose or out of one, which rules out its rivals at the other end
    and may leave further edges alone. If edges point either way, it is those of poses that have only two.
    """
    sources, targets, size = fitter.structure.sources, fitter.structure.targets, fitter.structure.world + 1
    edges = fitter.contents.measurements.is_relative_pose & (fitter.freedom > 0) & (sources != targets)

    def tally(ends: Ints, among: Mask) -> Ints:
        return np.bincount(ends[among], minlength=size)

    leaving, degrees = tally(sources, edges), tally(sources, edges) + tally(targets, edges)
    if ((degrees == 2) & (leaving != 1)).sum() > 2 + (1 - NEARLY_ALL) * (degrees == 2).sum():
        return edges & (np.minimum(degrees[sources], degrees[targets]) <= 2)
    found, left = np.zeros_like(edges), edges
    for _ in range(MAX_ROUNDS):
        found |= left & ((tally(sources, left)[sources] == 1) | (tally(targets, left)[targets] == 1))
        left = left & (tally(sources, found)[sources] == 0) & (tally(targets, found)[targets] == 0)
    # Two claims on one end, as where a closure enters the first pose, leave both in doubt.
    return found & (tally(sources, found)[sources] == 1) & (tally(targets, found)[targets] == 1)


def pieces(fitter: Fitter, kept: Mask) -> Components:
    """The components that the `kept` measurements leave. The world is one of the nodes."""
    used = kept & (fitter.freedom > 0)
    return connected_components(fitter.sources[used], fitter.targets[used], fitter.structure.world + 1)


def spanning(fitter: Fitter, kept: Mask, costs: Floats) -> Mask:
    """`kept`, and the cheapest other measurements that join its pieces."""
    total, labels = pieces(fitter, kept)
    first, second = labels[fitter.sources], labels[fitter.targets]
    links = np.flatnonzero((first != second) & (fitter.freedom > 0))
    if not len(links):
        return kept
    from scipy.sparse import csgraph

    links = links[np.argsort(costs[links], kind="stable")]
    low, high = np.minimum(first, second)[links], np.maximum(first, second)[links]
    # A matrix has room for one link between two pieces. Its weight is its rank, which identifies it afterwards.
    ranks = np.unique(low * total + high, return_index=True)[1]
    forest = csgraph.minimum_spanning_tree(sparse.csr_matrix((ranks + 1.0, (low[ranks], high[ranks])), (total, total)))
    joined = kept.copy()
    joined[links[forest.data.astype(np.intp) - 1]] = True
    return joined
