"""What every cost of a graph shares: its numbered nodes, their components, their order and the symbolic analysis.

Nodes are the poses in id order, then the landmarks, then the world. A fixed pose or landmark is a known function of the
world, so the world stands in for it wherever only connectivity matters.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints, Mask
from sesync_py.caching import cached_property
from sesync_py.factors import by_kind
from sesync_py.geometry.motions import Frames
from sesync_py.geometry.rotations import reorthogonalized
from sesync_py.geometry.stacks import identity, product, stacked_first
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Mark
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.components import Components, connected_components
from sesync_py.linalg.ordering import fill_reducing_order

_FROM_WORLD = by_kind(lambda factor: factor.source == "world")
_TO_WORLD = by_kind(lambda factor: factor.target == "world")
_MEASURES_ROTATION = by_kind(lambda factor: factor.measures_rotation)
_USES_POSITIONS = by_kind(lambda factor: factor.uses_positions)
_HAS_OFFSET = by_kind(lambda factor: factor.has_offset)
_CACHED_MEASUREMENTS = 200_000


class State(NamedTuple):
    """A value for every node, in the frame of the input. No cost reads the world's."""

    rotations: Floats
    """(d, d, nodes)"""
    translations: Floats
    """(d, nodes)"""
    known: Mask
    """Nodes that have a value. The others hold the identity."""

    @property
    def frames(self) -> Frames:
        return Frames(self.rotations, self.translations)


class Structure:
    def __init__(self, contents: Contents, *, rotation_only: bool = False) -> None:
        rows = contents.measurements
        self.contents, self.dimension, self.rotation_only = contents, contents.dimension, rotation_only
        self.pose_ids, self.landmark_ids = contents.pose_ids, contents.landmark_ids
        self.world = len(self.pose_ids) + len(self.landmark_ids)
        self.size = self.world + 1
        self.fixed = np.zeros(self.size, bool)
        self.fixed[self.nodes_of(contents.fixed)] = True

        kinds = rows.kinds.astype(np.intp)
        self.measures_rotation, self.uses_positions = _MEASURES_ROTATION[kinds], _USES_POSITIONS[kinds]
        self.has_offset = _HAS_OFFSET[kinds] | rows.marked(Mark.MOUNTED)
        """By measurement: its B may be other than the identity."""
        self.priors = np.flatnonzero(_FROM_WORLD[kinds])
        """The measurements whose A is a place in the world."""
        self.ranges = np.flatnonzero(rows.is_range)
        self.sources, self.targets = self.nodes_of(rows.sources), self.nodes_of(rows.targets)
        self.sources[self.priors] = self.targets[_TO_WORLD[kinds]] = self.world
        self.ends = self.sources, self.targets
        """The same, with the world in place of fixed nodes."""
        if len(contents.fixed):
            self.ends = self._anchored(self.sources), self._anchored(self.targets)

        self.order: Ints | None = None
        """Of elimination. The first subgraph that needs one sets it, and it serves each that has no other nodes."""
        self._subgraphs: list[Subgraph] = []

    def reweighted(self, contents: Contents) -> "Structure":
        """For the same measurements with other weights, which may call for another order."""
        other = copy(self)
        other.contents, other.order, other._subgraphs = contents, None, []
        return other

    def subgraph(self, weighted: Mask) -> "Subgraph":
        """Of those of these measurements that tie two nodes together. Costs that agree on them share it."""
        active = weighted & (self.ends[0] != self.ends[1])
        for known in self._subgraphs:
            if np.array_equal(known.active, active):
                return known
        self._subgraphs.append(Subgraph(active, self.ends, self.size))
        return self._subgraphs[-1]

    def elimination_order(self, subgraph: "Subgraph") -> Ints:
        """Of the nodes that the subgraph's measurements touch."""
        if self.order is not None and len(order := self.order[subgraph.touched[self.order]]) == subgraph.touched.sum():
            return order
        order = fill_reducing_order(subgraph.sources, subgraph.targets, self.size)
        self.order = order = order[subgraph.touched[order]]
        return order

    def ordered(self, subgraph: "Subgraph") -> "OrderedSubgraph":
        """The subgraph as a whole, on its own nodes."""
        if subgraph.ordered is None:
            subgraph.ordered = OrderedSubgraph.of(self.elimination_order(subgraph), subgraph.rows, self)
        return subgraph.ordered

    def components(self, subgraph: "Subgraph") -> list["OrderedSubgraph"]:
        """Each of its connected components that has a measurement."""
        labels = subgraph.components.labels
        owners = labels[subgraph.sources]
        if not len(owners) or owners.min() == owners.max():
            return [self.ordered(subgraph)] if len(owners) else []
        order = self.elimination_order(subgraph)
        numbers = np.empty(self.size, np.intp)
        groups = zip(_grouped(order, labels[order]), _grouped(subgraph.rows, owners), strict=True)
        return [OrderedSubgraph.of(nodes, rows, self, numbers) for nodes, rows in groups]

    @cached_property
    def frames(self) -> tuple[Frames, Frames]:
        """A and B of every measurement. They may be views of the graph's table."""
        return self.contents.measurements.frames()

    @cached_property
    def source_axes(self) -> Floats:
        """The rotation of each A, in the frame of its source, or in the world's if that is fixed."""
        axes = self.frames[0].rotations
        if len(held := np.flatnonzero(self.fixed[self.sources])):
            axes = axes.copy()
            axes[:, :, held] = product(self.given.rotations[:, :, self.sources[held]], axes[:, :, held])
        return axes

    @cached_property
    def free_axes(self) -> Floats:
        """(d, measurements): see `Factor.free_axes`."""
        axes = np.zeros((self.dimension, len(self.sources)))
        for factor, rows, table in self.contents.measurements.by_factor():
            axes[:, rows] = factor.free_axes(*table)
        return axes

    @cached_property
    def given(self) -> State:
        """The values that the input gave."""
        return self.state_of(self.contents.poses, self.contents.landmarks)

    @property
    def ids(self) -> Ids:
        """Of all nodes but the world."""
        return np.concatenate([self.pose_ids, self.landmark_ids])

    def parts_of(self, joining: Mask) -> Ints:
        """By node: its component under these measurements. Fixed nodes are in the world's."""
        labels = connected_components(self.ends[0][joining], self.ends[1][joining], self.size).labels
        return np.where(self.fixed, labels[self.world], labels)

    def nodes_of(self, ids: Ids) -> Ints:
        count = len(self.pose_ids)
        if count and not len(self.landmark_ids) and int(self.pose_ids[-1] - self.pose_ids[0]) == count - 1:
            return (ids - self.pose_ids[0]).astype(np.intp)
        rows, found = locate(self.pose_ids, ids)
        return np.where(found, rows, count + locate(self.landmark_ids, ids)[0])

    def state_of(self, poses: Poses, landmarks: Landmarks | None = None) -> State:
        """These values by node. Ids that the graph lacks are left out."""
        d = self.dimension
        state = State(np.repeat(identity(d), self.size, 2), np.zeros((d, self.size)), np.zeros(self.size, bool))
        nodes: Ints | slice = slice(len(poses))
        if not np.array_equal(poses.ids, self.pose_ids):
            poses = poses._take(locate(self.pose_ids, poses.ids)[1])
            nodes = self.nodes_of(poses.ids)
        state.rotations[:, :, nodes] = poses.rotations.transpose(1, 2, 0)
        state.translations[:, nodes], state.known[nodes] = poses.translations.T, True
        if landmarks:
            landmarks = landmarks._take(locate(self.landmark_ids, landmarks.ids)[1])
            nodes = self.nodes_of(landmarks.ids)
            state.translations[:, nodes], state.known[nodes] = landmarks.positions.T, True
        return state

    def values_of(self, state: State | Frames) -> tuple[Poses, Landmarks]:
        count = len(self.pose_ids)
        rotations = stacked_first(reorthogonalized(state.rotations[:, :, :count], 1e-13))
        translations = state.translations.T.copy()
        return (
            Poses._ascending(self.pose_ids, rotations, translations[:count]),
            Landmarks._ascending(self.landmark_ids, translations[count : self.world]),
        )

    def _anchored(self, nodes: Ints) -> Ints:
        return np.where(self.fixed[nodes], self.world, nodes)


class Subgraph:
    """The `active` measurements, on all of a structure's nodes. Its last node is the world."""

    def __init__(self, active: Mask, ends: tuple[Ints, Ints], size: int) -> None:
        self.active, self.rows = active, np.flatnonzero(active)
        self.sources, self.targets = ends if len(self.rows) == len(active) else (end[self.rows] for end in ends)
        self.touched = np.zeros(size, bool)
        self.touched[self.sources] = self.touched[self.targets] = True
        self.ordered: OrderedSubgraph | None = None

    @cached_property
    def components(self) -> Components:
        """Fixed nodes are alone in theirs, and so is the world if nothing is tied to it."""
        size = len(self.touched)
        if self.touched[-1]:
            return connected_components(self.sources, self.targets, size)
        total, labels = connected_components(self.sources, self.targets, size - 1)
        return Components(total + 1, np.append(labels, total))


class OrderedSubgraph(NamedTuple):
    """Some measurements, on their own nodes, which are numbered in elimination order."""

    nodes: Ints
    """The structure's number for each."""
    rows: Ints
    """The measurements."""
    topology: Topology
    """Has a pair for each measurement, and keeps the symbolic analysis."""
    world: int | None
    """The world's number here, if it is one of the nodes."""

    @classmethod
    def of(cls, nodes: Ints, rows: Ints, structure: Structure, scratch: Ints | None = None) -> "OrderedSubgraph":
        numbers = np.empty(structure.size, np.intp) if scratch is None else scratch
        numbers[-1] = -1
        numbers[nodes] = np.arange(len(nodes))
        sources, targets = (numbers[end[rows]] for end in structure.ends)
        if len(rows) > _CACHED_MEASUREMENTS:  # in the order of their nodes, so that memory is read in runs
            ranked = np.argsort(np.minimum(sources, targets))
            rows, sources, targets = rows[ranked], sources[ranked], targets[ranked]
        return cls(nodes, rows, Topology(sources, targets, len(nodes)), None if numbers[-1] < 0 else int(numbers[-1]))


def _grouped(items: Ints, labels: Ints) -> list[Ints]:
    """The items of each label that occurs, in their order."""
    ranked = np.argsort(labels, kind="stable")
    return np.split(items[ranked], np.flatnonzero(np.diff(labels[ranked])) + 1)
