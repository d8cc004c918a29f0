"""The gauge of a graph that grows: which rigid motions each part of it is still free to make.

A *part* is a connected component of the graph without the world. A *tie* is a measurement between a part and the
world, or a fixed node. Gravity alone, for one, leaves a part free to slide, and to turn about the vertical. Those
motions are held at the part's lowest id, so that the map keeps its frame and an update stays local.
"""

from typing import NamedTuple

import numpy as np

from sesync_py._core.chi2 import GrowingTable
from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import scalar_plus_cross
from sesync_py.problem.gauge import parts_without_world
from sesync_py.problem.structure import Structure, Subgraph

ANCHORED = -1
"""The label of the world, of fixed nodes, and of each part that has no freedom left."""

# Of one tie's information. What is below the first is rounding, and a new tie has to exceed the second.
_ROUNDING, _SIGNIFICANT = 1e-13, 1e-9
_FIRST_TIES = 8


class FreePart(NamedTuple):
    lowest: int
    """The node of its lowest id."""
    motions: Floats | None
    """(k, count): a basis of the free twists of that node, with translations in units of `length`. None for all."""
    origin: Floats
    length: float


class Parts:
    def __init__(self, structure: Structure, subgraph: Subgraph, frames: Floats, table: GrowingTable) -> None:
        """`table` holds the measurements by their indices in the graph, linearised at `frames`."""
        d, indices = structure.dimension, structure.contents.measurements.indices
        self._table, self._d, self._width = table, d, d * (d + 1) // 2
        components, ties, owners = parts_without_world(subgraph)
        labels, lowest, positions = components.labels, components.lowest(), frames[:, d * d :]
        is_free = ~structure.fixed[lowest] & (lowest != structure.world)
        self.free = {
            int(part): FreePart(int(lowest[part]), None, positions[0], 1.0) for part in np.flatnonzero(is_free)
        }
        self.needed_ties: list[int] = []
        """Without one of these, a part might be freer than it is."""
        for part in set(owners.tolist()):
            rows = ties[owners == part]
            places = positions[np.minimum(structure.ends[0][rows], structure.ends[1][rows])]
            origin = positions[lowest[part]]
            free = FreePart(int(lowest[part]), None, origin, float(np.abs(places - origin).max()) or 1.0)
            motions = self._free_motions(free, indices[rows], places)
            self.free[part], is_free[part] = free._replace(motions=motions), motions.size > 0
            if not motions.size:
                del self.free[part]
        self.labels: list[int] = np.where(is_free[labels], labels, ANCHORED).tolist()
        """By node."""

    def is_held_by(self, label: int, row: int, node: int) -> bool:
        """Whether a new tie, on this node, takes a freedom from its part."""
        part = self.free[label]
        if part.motions is None:
            return True
        information = self._information(part, np.array([row]), self._table.matrix(node, True)[None, :-1, -1])[0]
        return bool(np.vdot(part.motions, information @ part.motions) > _SIGNIFICANT)

    def holding_terms(self, stiffness: Floats) -> tuple[Ints, Floats]:
        """Terms for a `BayesTree` that hold the free motions, as firmly as a measurement of this diagonal would."""
        parts, k = [part for part in self.free.values() if part.motions is not None], self._width
        ends, blocks = np.full((len(parts), 2), -1), np.zeros((len(parts), 3 * k * k + 2 * k))
        roots = np.sqrt(stiffness)
        for item, part in enumerate(parts):
            units = np.where(np.arange(k) < self._d, part.length, 1.0)
            held = roots[:, None] * np.linalg.qr((roots * units)[:, None] * part.motions)[0]
            ends[item, 0], blocks[item, : k * k] = part.lowest, (held @ held.T).ravel()
        return ends, blocks

    def _free_motions(self, part: FreePart, rows: Ints, places: Floats) -> Floats:
        def null_space(count: int) -> Floats:
            values, vectors = np.linalg.eigh(self._information(part, rows[:count], places[:count]).sum(axis=0))
            return vectors[:, values < _ROUNDING * (1 + len(rows[:count]) / 100)]

        motions, count = null_space(len(rows)), _FIRST_TIES
        while count < len(rows) and null_space(count).shape[1] > motions.shape[1]:
            count *= 2
        self.needed_ties += rows[:count].tolist()
        return motions

    def _information(self, part: FreePart, rows: Ints, places: Floats) -> Floats:
        """Of each of these ties on a rigid motion of the part, (rows, k, k), scaled to a trace of 1."""
        d, k = self._d, self._width
        ends, blocks = self._table.linear_terms(rows)
        at_source: Mask = ends[:, :1] >= 0
        own = np.where(at_source, blocks[:, : k * k], blocks[:, k * k : 2 * k * k]).reshape(-1, k, k)
        levers, twists = places - part.origin, np.zeros((len(rows), k, k))
        twists.reshape(-1, k * k)[:, :: k + 1] = [part.length] * d + [1] * (k - d)
        if d == 2:
            twists[:, :2, 2] = levers[:, ::-1] * [-1, 1]
        else:
            twists[:, :3, 3:] = scalar_plus_cross(0.0, levers.T).T
        information = twists.transpose(0, 2, 1) @ own @ twists
        return information / (information.trace(axis1=1, axis2=2)[:, None, None] + 1e-300)


def spanning_rows(structure: Structure, ranks: Ints) -> list[int]:
    """The measurements of a spanning forest, by Kruskal's method. Without any of the others, the parts stay whole."""
    roots, rows = list(range(structure.size)), []

    def root(node: int) -> int:
        while roots[node] != node:
            roots[node] = roots[roots[node]]
            node = roots[node]
        return node

    sources, targets = (end.tolist() for end in structure.ends)
    for row in np.argsort(-ranks, kind="stable").tolist():
        first, second = root(sources[row]), root(targets[row])
        if structure.world in (first, second):  # a tie joins no parts, and may be all that keeps a node in the graph
            if not ranks[row]:
                rows.append(row)
        elif first != second:
            roots[first] = second
            rows.append(row)
    return rows
