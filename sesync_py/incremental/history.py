"""Estimates that never change, each made in time that depends only on how it differs from the one before.

A snapshot is a base, and a list of patches on it. Its arrays are put together only if they are asked for. Once the
patches are as large as the base, they are merged into a new one, so a snapshot that is kept holds on to little.
"""

import weakref
from typing import Any, NamedTuple

import numpy as np

from sesync_py._core.chi2 import GrowingTable
from sesync_py.arrays import Floats, Ints
from sesync_py.incremental.nodes import Nodes

_PATCH_OVERHEAD = 8  # in entries


class Patch(NamedTuple):
    nodes: Ints
    frames: Floats
    rows: Ints
    costs: Floats


class Snapshot:
    def __init__(self, base: tuple[Floats, Floats], patches: list[Patch], nodes: int, rows: int) -> None:
        self._base, self._patches, self._count, self.nodes, self._rows = base, patches, len(patches), nodes, rows
        self.merged: tuple[Floats, Floats] | None = None if patches else base

    def arrays(self) -> tuple[Floats, Floats]:
        """The frame of each node, and the cost of each measurement."""
        if self.merged is None:
            frames, costs = np.empty((self.nodes, self._base[0].shape[1])), np.empty(self._rows)
            frames[: len(self._base[0])], costs[: len(self._base[1])] = self._base
            changes = Patch(*map(np.concatenate, zip(*self._patches[: self._count], strict=True)))
            frames[changes.nodes], costs[changes.rows] = changes.frames, changes.costs  # the last of several counts
            costs.flags.writeable = False
            self.merged = frames, costs
        return self.merged


class History:
    def __init__(self, frames: Floats, costs: Floats) -> None:
        self._base, self._patches, self._entries = (frames, costs), list[Patch](), 0
        self._latest = Snapshot(self._base, [], len(frames), len(costs))

    def after(self, patch: Patch, nodes: int, rows: int) -> Snapshot:
        if self._latest.merged is not None or self._entries > nodes + rows:
            self._base, self._patches, self._entries = self._latest.arrays(), [], 0
        self._patches.append(patch)
        self._entries += len(patch.nodes) + len(patch.rows) + _PATCH_OVERHEAD
        self._latest = Snapshot(self._base, self._patches, nodes, rows)
        return self._latest


class PendingValues:
    """The poses of a snapshot, or its landmarks. While it is the latest, single values come straight from the table."""

    def __init__(self, snapshot: Snapshot, nodes: Nodes, table: "weakref.ref[GrowingTable]", are_poses: bool) -> None:
        self._snapshot, self._nodes, self._table, self._are_poses = snapshot, nodes, table, are_poses
        self._count, self._revision = nodes.counts[are_poses], self._revision_now()

    def __len__(self) -> int:
        return self._count

    def arrays(self) -> tuple[Any, ...]:
        nodes, ids = self._nodes.listed(self._are_poses, self._snapshot.nodes)
        frames, d = self._snapshot.arrays()[0], self._nodes.dimension
        positions = frames[nodes, d * d :]
        return (ids, frames[nodes, : d * d].reshape(-1, d, d), positions) if self._are_poses else (ids, positions)

    def peek(self, key: int) -> Floats | None:
        node, table = self._nodes.numbers.get(key, self._snapshot.nodes), self._table()
        if table is None or node >= self._snapshot.nodes or self._nodes.is_pose[node] != self._are_poses:
            return None
        matrix = table.matrix(node)
        if table.revision != self._revision:  # asked last, in case another thread has begun an update
            return None
        return matrix if self._are_poses else matrix[:-1, -1]

    def _revision_now(self) -> int:
        table = self._table()
        return -1 if table is None else table.revision
