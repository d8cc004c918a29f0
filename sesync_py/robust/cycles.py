"""How well the short cycles through each edge close. That needs no estimate, no order of ids and no stated noise."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.problem.structure import Structure
from sesync_py.robust.constants import WALK_STEPS, WALKS_PER_EDGE


class _Walks(NamedTuple):
    nodes: Ints
    """(n, steps + 1), with no node twice."""
    rows: Ints
    """(n, steps)"""
    motions: Floats
    """(n, d + 1, d + 1): from the first node to the last."""

    def ascending(self) -> "_Walks":
        """One direction of each."""
        chosen = self.nodes[:, 0] < self.nodes[:, -1]
        return _Walks(self.nodes[chosen], self.rows[chosen], self.motions[chosen])


def cycle_errors(structure: Structure, whole: Mask, typical: float) -> Floats:
    """By measurement: the least error that a short cycle through it leaves, or infinity if it lies on none.

    The error combines the angle, in radians, with the distance, in `typical` lengths. Cycles use only the edges
    that measure a `whole` pose.
    """
    d, errors = structure.dimension, np.full(len(whole), np.inf)
    levels = [_steps(structure, whole)]
    if not len(levels[0].rows):
        return errors
    while len(levels) < WALK_STEPS and (longer := _extended(levels[-1], levels[0])):
        levels.append(longer)
    levels = [walks.ascending() for walks in levels]
    ends = np.concatenate([walks.nodes[:, 0] * structure.world + walks.nodes[:, -1] for walks in levels])
    rows = np.concatenate([np.pad(w.rows, ((0, 0), (0, len(levels) - w.rows.shape[1])), "edge") for w in levels])
    motions = np.concatenate([walks.motions for walks in levels])

    order = np.argsort(ends, kind="stable")
    for lag in (1, 2):  # with two partners, one false walk does not hide the others
        alike = ends[order[lag:]] == ends[order[:-lag]]
        first, second = order[:-lag][alike], order[lag:][alike]
        apart = (rows[first][:, :, None] != rows[second][:, None]).all(axis=(1, 2))  # a shared edge would cancel
        first, second = first[apart], second[apart]
        squares = (motions[first, :d] - motions[second, :d]) ** 2
        gaps = np.sqrt(squares[:, :, :d].sum(axis=(1, 2)) / 2 + squares[:, :, d].sum(axis=1) / typical**2)
        np.minimum.at(errors, np.hstack([rows[first], rows[second]]).ravel(), np.repeat(gaps, 2 * len(levels)))
    return errors


def _steps(structure: Structure, whole: Mask) -> _Walks:
    """Both directions of each edge that measures a whole pose, in the order of the nodes that they leave."""
    given, d = structure.contents.measurements, structure.dimension
    rows = np.flatnonzero(whole & given.is_relative_pose & (structure.sources != structure.targets))
    forth, back = np.tile(np.eye(d + 1), (2, len(rows), 1, 1))
    rotations, translations = given.between_bodies()
    forth[:, :d, :d], back[:, :d, :d] = rotations[rows], rotations[rows].transpose(0, 2, 1)
    if not structure.rotation_only:
        forth[:, :d, d] = translations[rows]
        back[:, :d, d:] = -back[:, :d, :d] @ forth[:, :d, d:]
    pairs = np.column_stack([structure.sources[rows], structure.targets[rows]]).astype(np.intp)
    nodes = np.concatenate([pairs, pairs[:, ::-1]])
    order = np.argsort(nodes[:, 0], kind="stable")
    return _Walks(nodes[order], np.tile(rows, 2)[order, None], np.concatenate([forth, back])[order])


def _extended(walks: _Walks, steps: _Walks) -> _Walks | None:
    """The walks that are one step longer. If they are too many: a sample of those of two steps, and none beyond."""
    begin, end = (np.searchsorted(steps.nodes[:, 0], walks.nodes[:, -1] + shift) for shift in (0, 1))
    degrees = counts = end - begin
    if counts.sum() > (most := WALKS_PER_EDGE * len(steps.rows)):
        if walks is not steps:
            return None
        counts = np.minimum(degrees, most // len(counts))
    old = np.repeat(np.arange(len(counts)), counts)
    new = begin[old] + np.arange(len(old)) % degrees[old]
    fresh = (walks.nodes[old] != steps.nodes[new, 1:]).all(axis=1)
    old, new = old[fresh], new[fresh]
    return _Walks(
        np.hstack([walks.nodes[old], steps.nodes[new, 1:]]),
        np.hstack([walks.rows[old], steps.rows[new]]),
        walks.motions[old] @ steps.motions[new],
    )
