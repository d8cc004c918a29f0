"""How well the short cycles through each edge close. That needs no estimate, no order of ids and no stated noise."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.problem.structure import Structure
from sesync_py.robust.constants import WALK_STEPS, WALKS_PER_EDGE


class _Steps(NamedTuple):
    """Both directions of each edge, in the order of the nodes that they leave."""

    sources: Ints
    targets: Ints
    rows: Ints
    motions: Floats
    """(n + 1, d + 1, d + 1). The last is the identity, for the step −1 that pads a short walk."""


def cycle_errors(structure: Structure, whole: Mask, typical: float) -> Floats:
    """By measurement: the least error that a short cycle through it leaves, or infinity if it lies on none.

    The error combines the angle, in radians, with the distance, in `typical` lengths. Cycles use only the edges
    that measure a `whole` pose. Two walks between the same ends make one.
    """
    d, errors = structure.dimension, np.full(len(whole), np.inf)
    steps = _steps(structure, whole)
    if not len(steps.rows):
        return errors
    walks, ends = _closing_walks(steps, structure.size)
    rows = steps.rows[np.where(walks < 0, walks[0], walks)]
    motions, least = _motions(walks, steps), np.full(len(ends), np.inf)
    for lag in (1, 2):  # with two partners, one false walk does not hide the others
        first = np.flatnonzero(ends[lag:] == ends[:-lag])
        # An edge that both walks share would cancel.
        first = first[(rows.take(first, axis=1)[:, None] != rows.take(first + lag, axis=1)).all(axis=(0, 1))]
        squares = (motions.take(first, axis=0) - motions.take(first + lag, axis=0))[:, :d] ** 2
        gaps = np.sqrt(squares[:, :, :d].sum(axis=(1, 2)) / 2 + squares[:, :, d].sum(axis=1) / typical**2)
        for each in (first, first + lag):
            least[each] = np.minimum(least[each], gaps)
    np.minimum.at(errors, rows.ravel(), np.tile(least, len(rows)))
    return errors


def _steps(structure: Structure, whole: Mask) -> _Steps:
    given, d = structure.contents.measurements, structure.dimension
    rows = np.flatnonzero(whole & given.is_relative_pose & (structure.sources != structure.targets))
    forth, back = np.tile(np.eye(d + 1), (2, len(rows), 1, 1))
    rotations, translations = given.between_bodies()
    forth[:, :d, :d], back[:, :d, :d] = rotations[rows], rotations[rows].transpose(0, 2, 1)
    if not structure.rotation_only:
        forth[:, :d, d] = translations[rows]
        back[:, :d, d:] = -back[:, :d, :d] @ forth[:, :d, d:]
    sources = np.append(structure.sources[rows], structure.targets[rows])
    targets = np.append(structure.targets[rows], structure.sources[rows])
    order = np.argsort(sources, kind="stable")
    motions = np.concatenate([forth, back, np.eye(d + 1)[None]]).take(np.append(order, -1), axis=0)
    return _Steps(sources[order], targets[order], np.tile(rows, 2)[order], motions)


def _closing_walks(steps: _Steps, size: int) -> tuple[Ints, Ints]:
    """The short walks that share their ends with another, in the order of those ends."""
    walks, ends = _short_walks(steps, size)
    order = np.argsort(ends, kind="stable")
    is_repeat = np.diff(ends[order], prepend=-1, append=-1) == 0
    order = order[is_repeat[:-1] | is_repeat[1:]]
    return walks.take(order, axis=1), ends[order]


def _short_walks(steps: _Steps, size: int) -> tuple[Ints, Ints]:
    """One direction of each walk that meets no node twice, as a column of steps; and a number for its pair of ends."""
    levels: list[Ints] = [np.arange(len(steps.rows))[None]]
    while len(levels) < WALK_STEPS and (longer := _extended(levels[-1], steps, size)) is not None:
        levels.append(longer)
    walks, ends = [], []
    for level in levels:
        first, last = steps.sources[level[0]].astype(np.int64), steps.targets[level[-1]]
        padding = np.full((len(levels) - len(level), (first < last).sum()), -1)
        walks.append(np.vstack([level.compress(first < last, axis=1), padding]))
        ends.append((first * size + last)[first < last])
    return np.hstack(walks), np.concatenate(ends)


def _extended(walks: Ints, steps: _Steps, size: int) -> Ints | None:
    """The walks that are one step longer. If they are too many: a sample of those of two steps, and none beyond."""
    leaving, reached = np.bincount(steps.sources, minlength=size), steps.targets[walks[-1]]
    degrees = counts = leaving[reached]
    if counts.sum() > (most := WALKS_PER_EDGE * len(steps.rows)):
        if len(walks) > 1:
            return None
        counts = np.minimum(degrees, most // len(counts))
    old = np.repeat(np.arange(len(counts)), counts)
    new = (np.cumsum(leaving) - leaving)[reached][old] + np.arange(len(old)) % degrees[old]
    longer = np.vstack([walks.take(old, axis=1), new])
    return longer.compress((steps.sources[longer[:-1]] != steps.targets[new]).all(axis=0), axis=1)


def _motions(walks: Ints, steps: _Steps) -> Floats:
    """From the first node of each to its last."""
    motions = steps.motions.take(walks[0], axis=0)
    for step in walks[1:]:
        motions = motions @ steps.motions.take(step, axis=0)
    return motions
