"""Which nodes move."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.graph.poses import locate
from sesync_py.linalg.components import connected_components
from sesync_py.refinement.model import Model


class Gauge(NamedTuple):
    active: Mask
    """By measurement: it has some information, and joins two different nodes."""
    held: Mask
    """By node: the world, fixed poses and landmarks, and the lowest id of each component that is tied to none."""
    tethered: Ints
    """The lowest id of each other component. Its ties may be only positions, which can leave it free to turn."""


def gauge_of(model: Model) -> Gauge:
    active = model.information.any(axis=(0, 1)) & (model.tails != model.heads)
    tails, heads = model.tails[active], model.heads[active]
    held = np.append(locate(model.fixed, model.ids)[1], True)
    inner = ~held[tails] & ~held[heads]
    components = connected_components(tails[inner], heads[inner], model.world)
    ties = np.where(held[tails], heads, tails)[held[tails] != held[heads]]
    tied = np.zeros(components.total, bool)
    tied[components.labels[ties]] = True
    # Poses come before landmarks, each by ascending id.
    lowest = components.best(-np.arange(model.world, dtype=float))
    held[lowest[~tied]] = True
    return Gauge(active, held, lowest[~held[lowest]])
