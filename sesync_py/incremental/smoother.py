"""A local minimum that follows a growing graph, at a cost in proportion to what changes (iSAM2, Kaess et al. 2012).

Each Gauss-Newton step refactors only the top of a Bayes tree, and stops substituting back where the change has faded.
Only the measurements on nodes that moved are evaluated. A node is linearised again once it has turned by some angle,
or once a measurement on it has left its linear model. The smoother proves nothing.

A change to the graph's structure is not local: a new part, parts that meet, a tie that takes a freedom from a part, or
a value that sets a frame. The smoother then gives up, and the solver makes a new one from a solve of the whole graph.
"""

import math
import weakref
from collections import Counter

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.caching import cached_property
from sesync_py.estimation.results import Solution
from sesync_py.factors import FACTORS
from sesync_py.factors.factor import Factor
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.incremental.history import History, Patch, PendingValues, Snapshot
from sesync_py.incremental.nodes import Nodes
from sesync_py.incremental.parts import ANCHORED, Parts, spanning_rows
from sesync_py.incremental.system import GrowingSystem
from sesync_py.incremental.weighing import Weighing, Weighted
from sesync_py.problem.gauge import gauge_of
from sesync_py.problem.structure import Structure

_MAX_TURN = 0.003  # radians from the linearisation point. A covariance errs by a few times as much
_MAX_STEPS = 10
# Shares of the objective, when they are summed over all nodes.
_NEGLIGIBLE = 1e-3  # what the cliques that do not move may leave to gain
_MISFIT = 1e-3  # the misfit that calls for a new linearisation, and at once for another step
_RECENT = 4  # nodes that stay at the root, where the next measurements will find them
_NONE = np.zeros(0, np.intp)


class Smoother:
    """Its rows are the graph's indices. It is of no more use after an error, or once a method has given up."""

    def __init__(self, contents: Contents, solution: Solution) -> None:
        """`contents` is the graph that was solved, under the solution's convention."""
        self.weighing = weighing = Weighing(solution.certificate)
        self._structure = structure = Structure(contents, rotation_only=weighing.rotation_only)
        rows, self.nodes, self.table = contents.measurements, Nodes(structure), weighing.new_table()
        weighted, self._counts = weighing(rows), rows.by_index(np.ones(len(rows))).astype(bool).tolist()
        for index in solution.rejected:
            self._counts[index] = False
        self._ranks = np.array(weighted.ranks) * np.array(self._counts)[rows.indices]
        subgraph = structure.subgraph(self._ranks > 0)
        self._is_fixed = set(np.flatnonzero(structure.fixed).tolist()) | {structure.world}
        self.held = set(np.flatnonzero(held := gauge_of(structure, subgraph).held).tolist())
        self.is_repaired, self.is_reduced = weighted.is_repaired, weighted.is_reduced
        self.self_loops: list[int] = rows.indices[structure.ends[0] == structure.ends[1]].tolist()
        """Measurements whose cost no choice of poses changes."""
        self._placing: set[int] = set()
        ranged = (end[structure.ranges].tolist() for end in (structure.sources, structure.targets))
        self._ranges = Counter(map(self._ranged_pair, *ranged))

        self.table.add_nodes(held.tolist())
        self._fill_table(rows, weighted)
        self._stated = rows.by_index(weighted.stated.transpose(2, 0, 1)).copy()
        diagonal, d = np.einsum("kkm->k", weighted.information) / len(rows), structure.dimension
        self._stiffness = np.where(np.arange(len(diagonal)) < d, diagonal[:d].mean() or 1, diagonal[d:].mean() or 1)
        self._recent: list[int] = []
        self.parts = Parts(structure, subgraph, self._start_from(solution), self.table)

    def _fill_table(self, rows: Measurements, weighted: Weighted) -> None:
        """A measurement that was removed gets a row of zeros."""
        structure, measured, offsets = self._structure, *rows.frames()

        def padded(array: Floats) -> Floats:
            return np.moveaxis(rows.by_index(np.moveaxis(array, -1, 0)), 0, -1)

        self.table.add_measurements(
            rows.by_index(structure.sources).tolist(),
            rows.by_index(structure.targets).tolist(),
            rows.by_index(np.array(weighted.flags)).tolist(),
            (padded(measured.rotations), padded(measured.translations)),
            (padded(offsets.rotations), padded(offsets.translations)),
            padded(weighted.information),
        )

    def restarted(self, solution: Solution) -> "Smoother | None":
        """Itself, going on from another solution of the same graph. None if that may have another gauge."""
        is_partly_tied = any(part.motions is not None for part in self.parts.free.values())
        if is_partly_tied or any(map(self.counts, solution.rejected)) or sum(self._counts) != _counted_in(solution):
            return None
        self._start_from(solution)
        return self

    def counts(self, index: int) -> bool:
        return self._counts[index]

    def _start_from(self, solution: Solution) -> Floats:
        frames = self.nodes.frames_of(solution.poses, solution.landmarks)
        self.table.restart(frames, solution.residuals, np.array(self._counts))
        self._history, self._settled = History(frames, solution.residuals), solution.objective
        self._system: GrowingSystem | None = None
        self._stated_system: GrowingSystem | None = None
        self._stale: Ints = _NONE
        self._unapplied: list[tuple[Ints, Floats]] = []
        self.is_settled = True
        """Nothing has been added or removed, since the last descent, that moves the minimum."""
        return frames

    # Changes to the graph

    def add(self, tables: list[Measurements], are_counted: bool = True) -> list[int] | None:
        """Place new nodes where their first measurements say, and return the other measurements.

        Those count in the cost at once if `are_counted`, and else when `admit` says so. None: the change is not local.
        """
        others: list[tuple[int, int, int]] = []
        for rows in tables:
            weighted, first = self.weighing(rows), len(self._counts)
            if (weighted.is_repaired and not self.is_repaired) or (weighted.is_reduced and not self.is_reduced):
                return None  # the solution needs a new warning
            if (ends := self._ends_of(rows, weighted.ranks)) is None:
                return None
            sources, targets, placed = ends
            self.table.add_measurements(sources, targets, weighted.flags, *rows.frames(), weighted.information)
            self._keep_stated(weighted.stated)
            for index, (source, target, new) in enumerate(zip(sources, targets, placed, strict=True), first):
                self._counts.append(False)
                if new is None:
                    others.append((index, source, target))
                    continue
                self.table.place(index, new == target, bool(self.nodes.is_pose[new]), not self.weighing.rotation_only)
                parent = source if new == target else target
                if len(self._stale) and parent in self._stale:  # the new node has taken on its parent's step
                    self._stale = np.append(self._stale, new)
                self._placing.add(index)
                self._count(index)
                if self.nodes.is_pose[new]:
                    self._recent = [new]
        for index, source, target in others:
            self.table.evaluate(index, True)
            if not self._is_local(index, source, target):
                return None
            if are_counted:
                self.admit(index)
            else:
                self.table.evaluate(index, False)
            self._recent = [node for node in (source, target) if node not in self.held] + self._recent[-_RECENT:]
        return [index for index, _, _ in others]

    def admit(self, index: int) -> None:
        self._count(index)
        self.is_settled = False

    def remove(self, indices: list[int]) -> bool:
        if not (self._placing.isdisjoint(indices) and self._needed.isdisjoint(indices)):
            return False
        for index in indices:
            self.table.remove(index)
            if self._counts[index]:
                self._outdate([index])
                self._counts[index] = self.is_settled = False
        self._settled = min(self._settled, self.table.objective)
        return True

    @cached_property
    def _needed(self) -> set[int]:
        """Of the measurements at the start: those that hold a part together, or in its frame."""
        indices = self._structure.contents.measurements.indices
        return {
            *indices[spanning_rows(self._structure, self._ranks)].tolist(),
            *self.parts.needed_ties,
            *self.self_loops,
        }

    def _ends_of(self, rows: Measurements, ranks: list[int]) -> tuple[list[int], list[int], list[int | None]] | None:
        """The nodes of each measurement, and the one that it brings into the graph, if any."""
        numbers, world, sources, targets, placed = self.nodes.numbers, self.nodes.world, [], [], []
        for kind, i, j, rank in zip(
            rows.kinds.tolist(), rows.sources.tolist(), rows.targets.tolist(), ranks, strict=True
        ):
            factor, new = FACTORS[kind], None
            source = world if factor.source == "world" else numbers.get(i)
            target = world if factor.target == "world" else numbers.get(j)
            if factor.measures_distance and not self._keeps_its_side(source, target):
                return None
            if target is None and source is not None:
                new = target = self._new_node(j, factor.target == "pose", source, rank)
            elif source is None and target is not None:
                new = source = self._new_node(i, True, target, rank)
            if source is None or target is None:
                return None
            if self._ranges and not self._keeps_roles(factor, source, target):
                return None
            sources.append(source)
            targets.append(target)
            placed.append(new)
        return sources, targets, placed

    def _keeps_its_side(self, source: int | None, target: int | None) -> bool:
        """For a range. A beacon's first ranges may put it on the wrong side of the route, and no descent leads back.
        So whenever their number has doubled, the whole graph is solved afresh. Likewise for two robots."""
        if source is None or target is None:
            return False
        self._ranges[pair := self._ranged_pair(source, target)] += 1
        return self._ranges[pair].bit_count() > 1

    def _keeps_roles(self, factor: Factor, source: int, target: int) -> bool:
        """False if it may show that what was taken for a beacon is a pose."""
        ends = (factor.source, source), (factor.target, target)
        return all(self.nodes.is_pose[node] for role, node in ends if role == "pose")

    def _ranged_pair(self, source: int, target: int) -> tuple[int, int]:
        """Free beacons count one by one, and all else as −1."""
        ends = (-1 if self.nodes.is_pose[node] or node in self._is_fixed else node for node in (source, target))
        return min(pair := tuple(ends)), max(pair)

    def _new_node(self, key: int, is_pose: bool, parent: int, rank: int) -> int | None:
        """None unless a measurement of this rank says all about it, and it leaves the frame as it is."""
        weighing, label = self.weighing, self.parts.labels[parent]
        freedom = weighing.width - weighing.dimension * weighing.rotation_only if is_pose else weighing.dimension
        if rank < freedom or not self.nodes.is_pose[parent]:
            return None
        if is_pose and label != ANCHORED and key < self.nodes.ids[self.parts.free[label].lowest]:
            return None
        self.parts.labels.append(label)
        self.table.add_nodes([False])
        return self.nodes.add(key, is_pose)

    def _is_local(self, index: int, source: int, target: int) -> bool:
        if source == target or self._is_fixed.issuperset((source, target)):
            return False
        if self.parts.labels[source] == self.parts.labels[target]:
            return True
        node, other = (target, source) if source in self._is_fixed else (source, target)
        return other in self._is_fixed and not self.parts.is_held_by(self.parts.labels[node], index, node)

    def _count(self, index: int) -> None:
        self._counts[index] = True
        self.table.evaluate(index, True)
        self._outdate([index])

    def _outdate(self, indices: list[int]) -> None:
        for system in (self._system, self._stated_system):
            if system is not None:
                system.outdate(indices)

    def _keep_stated(self, stated: Floats) -> None:
        first, end = len(self._counts), len(self._counts) + stated.shape[2]
        if end > len(self._stated):
            self._stated = np.concatenate([self._stated, np.empty((end // 2 + stated.shape[2], *stated.shape[:2]))])
        self._stated[first:end] = stated.transpose(2, 0, 1)

    # The descent

    def descend(self) -> bool:
        """Take Gauss-Newton steps until the linear model holds. False if they do not lead to a lower cost."""
        if self.is_settled:
            return True
        table, before, system = self.table, self.table.objective, self._own_system()
        for nodes, steps in self._unapplied:
            table.move(nodes, steps, math.inf, math.inf)
        self._unapplied = []
        share = self._settled / len(self.nodes)
        for _ in range(_MAX_STEPS):
            self._relinearize()
            nodes, steps = system.solve(table.linear_terms, self._recent, _NEGLIGIBLE * share)
            misfit, self._stale = table.move(nodes, steps, _MAX_TURN, _MISFIT * share)
            if misfit <= _MISFIT * table.objective:
                self._settled, self.is_settled = table.objective, True
                return table.objective <= (1 + _NEGLIGIBLE + _MISFIT) * before or not misfit
            if not math.isfinite(misfit):
                break
        return False

    def _relinearize(self) -> None:
        """With the nodes that have shifted along with them, or the lever arms between the two would be wrong."""
        if len(self._stale):
            self._outdate(self.table.relinearize(self.table.strained_by(self._stale, _MAX_TURN)).tolist())
            self._stale = _NONE

    def _own_system(self) -> GrowingSystem:
        self._system = self._system or self._new_system()
        return self._system

    def _new_system(self) -> GrowingSystem:
        return GrowingSystem(
            self.weighing.width, self.parts.holding_terms(self._stiffness), np.flatnonzero(self._counts)
        )

    # Results

    def stated_system(self) -> GrowingSystem:
        """The factor of χ² at the linearisation points, whichever cost is minimised. The estimate stays as it is."""
        self._relinearize()
        if self.weighing.is_chi2:
            if not (system := self._own_system()).is_current:
                self._unapplied.append(system.solve(self.table.linear_terms, self._recent, math.inf))
            return system
        self._stated_system = system = self._stated_system or self._new_system()
        if not system.is_current:
            system.solve(self._stated_terms, self._recent, math.inf)
        return system

    def stated_information(self, index: int) -> Floats:
        return self._stated[index]

    def _stated_terms(self, rows: Ints) -> tuple[Ints, Floats]:
        return self.table.linear_terms(rows, self._stated[rows].transpose(1, 2, 0), self.weighing.logarithmic)

    def snapshot(self) -> tuple[Poses, Landmarks, Snapshot]:
        snapshot = self._history.after(Patch(*self.table.changes()), len(self.nodes), len(self._counts))
        table = weakref.ref(self.table)
        poses, landmarks = (PendingValues(snapshot, self.nodes, table, are_poses) for are_poses in (True, False))
        return Poses._deferred(poses), Landmarks._deferred(landmarks), snapshot


def _counted_in(solution: Solution) -> int:
    return solution.certificate.measurements - len(solution.rejected)
