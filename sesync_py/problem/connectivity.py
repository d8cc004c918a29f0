"""Which poses the measurements place relative to each other, and so which robots share a map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sesync_py.graph.contents import Contents
from sesync_py.graph.robots import robots_of
from sesync_py.problem.structure import Structure


class Robot(NamedTuple):
    name: str
    poses: int
    group: int
    """Robots that are connected have the same one. They count from 0."""


def robots_in(contents: Contents, rejected: Sequence[int]) -> list[Robot]:
    """Empty unless there are several. A robot whose own poses fall apart counts where most of them are."""
    names, labels = robots_of(contents)
    if not names:
        return []
    structure, rows = Structure(contents), contents.measurements
    d = contents.dimension
    ranks = np.linalg.matrix_rank(rows.given_information[:, :d, :d], hermitian=True)
    # Gravity, or a height, does not say where two robots lie against each other.
    joins = structure.uses_positions & ~(rows.is_prior & (rows.translation_weights == 0) & (ranks < 2))
    joins[list(rejected)] = False
    parts = structure.parts_of(joins)
    homes = [int(np.bincount(parts[: len(labels)][labels == k]).argmax()) for k in range(len(names))]
    groups = list(dict.fromkeys(homes))
    return [Robot(name, int((labels == k).sum()), groups.index(homes[k])) for k, name in enumerate(names)]
