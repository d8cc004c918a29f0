"""The relaxation of a small graph, solved densely by an interior-point method, on the audit's cost matrix."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.auditing.cost import Cost, cost_of
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.linalg.semidefinite import Cones, maximize


def cost_at(graph: PoseGraph, poses: Poses, landmarks: Landmarks, rotation_only: bool) -> Cost:
    contents = contents_of(graph)
    rows = contents.measurements
    tau = rows.translation_weights * (not rotation_only)
    return cost_of(contents, poses, landmarks, rows.kappa(contents.convention), tau)


def dense_optimum(cost: Cost) -> float:
    """The cost of a feasible point of the relaxation, so never below its optimum, however well the solver did."""
    d = cost.values.shape[1]
    factor = np.sqrt(cost.weights * ~cost.self_loops[:, None]).reshape(-1, 1) * cost.coefficients.toarray()
    blocks = factor.reshape(len(factor), len(cost.values) // (d + 1), d + 1)
    turning, sliding = blocks[:, blocks[:, :, :d].any(axis=(0, 2)), :d], blocks[:, :, d]
    count = turning.shape[1]
    constant = float(cost.by_term[cost.self_loops].sum())
    ranges = np.flatnonzero((cost.distances * cost.weights[:, d] > 0) & ~cost.self_loops)
    if not count + len(ranges):
        return constant
    units = np.zeros((len(factor), len(ranges)))  # a column for the unit vector of each range
    units[ranges * (d + 1) + d, np.arange(len(ranges))] = -np.sqrt(cost.weights[ranges, d]) * cost.distances[ranges]
    turning = np.hstack([turning.reshape(len(factor), -1), units])

    def relaxed(columns: Floats) -> Floats:
        """Residuals with the best translations. Those are found explicitly, so the point stays feasible."""
        for _ in range(2):
            columns = columns - sliding @ np.linalg.lstsq(sliding, columns, rcond=1e-12)[0]
        return columns

    data = relaxed(turning).T @ relaxed(turning)
    groups = np.split(np.arange(len(data)), np.cumsum([d] * count + [1] * len(ranges))[:-1])
    energies, axes = np.linalg.eigh(_solve(data / (np.trace(data) or 1), groups))
    point = axes * np.sqrt(np.maximum(energies, 0))
    for group in groups:
        left, _, right = np.linalg.svd(point[group], full_matrices=False)
        point[group] = left @ right
    return constant + float((relaxed(turning @ point) ** 2).sum())


def _solve(data: Floats, groups: Sequence[Ints]) -> Floats:
    """The Z ⪰ 0 with identity blocks that minimises ⟨data, Z⟩, as the dual of: maximise tr Λ with data − Λ ⪰ 0."""
    entries = [entry for group in groups for entry in combinations_with_replacement(group, 2)]
    basis = np.zeros((len(entries), *data.shape))
    for index, (row, column) in enumerate(entries):
        basis[index, row, column] = basis[index, column, row] = 1
    cones = [Cones(data[None], basis[:, None])]
    return maximize(np.einsum("kii->k", basis), cones, gap=1e-9, absolute_gap=1e-12).x[0][0]
