"""Gauge fixing: what no measurement decides keeps the value that the input gave it.

Priors and fixed values set the frame. Without them, the lowest id of a component keeps its given pose, or the identity.
So does whatever else is free: an unused rotation, or a group that no translation ties down.
"""

from typing import NamedTuple

import numpy as np

from sesync_py._core.quadratic import composed
from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.rotations import nearest_turns_about
from sesync_py.geometry.stacks import apply, cross, product, transposed
from sesync_py.linalg.components import Components, connected_components
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import OrderedSubgraph, State, Structure, Subgraph
from sesync_py.sdp.relaxation import Point


class Gauge(NamedTuple):
    """For a local optimiser."""

    held: Mask
    """By node: the world, fixed poses and landmarks, and the lowest id of each component that is tied to none."""
    damped: Ints
    """The lowest id of each other component. Its ties may be only positions, which can leave it free to turn."""


def gauge_of(structure: Structure, subgraph: Subgraph) -> Gauge:
    held, world = structure.fixed.copy(), structure.world
    held[world] = True
    parts, tied = subgraph.components, np.zeros(subgraph.components.total, bool)
    if subgraph.touched[world]:
        parts, _, owners = parts_without_world(subgraph)
        tied = np.bincount(owners, minlength=parts.total) > 0
    lowest = parts.lowest()  # poses come before landmarks, each by ascending id
    held[lowest[~tied]] = True
    return Gauge(held, lowest[tied])


def unknowns_of(structure: Structure, moving: Mask) -> int:
    """The degrees of freedom of these nodes."""
    d, count = structure.dimension, len(structure.pose_ids)
    positions = 0 if structure.rotation_only else d * moving.sum()
    return int(d * (d - 1) // 2 * moving[:count].sum() + positions)


def parts_without_world(subgraph: Subgraph) -> tuple[Components, Ints, Ints]:
    """Those parts; the measurements that tie one to the world; and the part of each such measurement."""
    sources, targets, world = subgraph.sources, subgraph.targets, len(subgraph.touched) - 1
    ties = (sources == world) | (targets == world)
    parts = connected_components(sources[~ties], targets[~ties], world + 1)
    return parts, subgraph.rows[ties], parts.labels[np.minimum(sources, targets)[ties]]


class FreeHeadings(NamedTuple):
    parts: Components
    """Of the graph without the world."""
    axes: Floats
    """(3, parts): the axis that each is free to turn about, or zero."""


def free_headings(cost: IsotropicCost) -> FreeHeadings | None:
    """A part can still turn about an axis that all its ties to the world leave free, as gravity does."""
    structure = cost.structure
    if structure.uses_positions.all() or structure.rotation_only:
        return None
    parts, ties, owners = parts_without_world(cost.subgraph)
    free, axes = structure.free_axes[:, ties], np.zeros((3, parts.total))
    axes[:, owners] = free
    holds = ~free.any(axis=0) | (np.abs(cross(free, axes[:, owners])).max(axis=0) > 1e-9)
    axes[:, owners[holds]] = 0
    return FreeHeadings(parts, axes)


def with_given_headings(cost: IsotropicCost, state: State) -> State:
    """Turn each such part about its lowest id, until that is nearest to the pose that the input gave it."""
    if (free := free_headings(cost)) is None:
        return state
    first, labels = free.parts.lowest(), free.parts.labels
    wanted = product(cost.structure.given.rotations[:, :, first], transposed(state.rotations[:, :, first]))
    turns, pivots = nearest_turns_about(free.axes, wanted)[:, :, labels], state.translations[:, first[labels]]
    turned = apply(turns, state.translations - pivots) + pivots
    moved = np.where(free.axes[:, labels].any(axis=0), turned, state.translations)
    return State(product(turns, state.rotations), moved, state.known)


def place(cost: IsotropicCost, component: OrderedSubgraph, point: Point, state: State) -> None:
    """Write a point of the component's relaxation into `state`, in the frame of the input."""
    nodes, given, own = component.nodes, cost.structure.given, slice(point.relaxation.range_nodes, None)
    rotations, translations = point.rotations[:, :, own], point.translations[:, own]
    groups = point.relaxation.translation_groups._replace(labels=point.relaxation.translation_groups.labels[own])
    precedence = np.where(nodes == cost.structure.world, 1.0, -nodes)
    used = point.relaxation.diagonal[own] > 0
    anchor = int(np.where(used, precedence, -np.inf).argmax())
    turn = np.einsum("ab,cb->ac", given.rotations[:, :, nodes[anchor]], rotations[:, :, anchor])
    anchors = groups.best(precedence)
    places = np.where(
        nodes[anchors] == cost.structure.world, cost.origin[:, None], given.translations[:, nodes[anchors]]
    )
    relative = translations - groups.by_node(translations[:, anchors])
    composed((turn[:, :, None], groups.by_node(places)), (rotations, relative), state.frames, nodes)
    used[anchor] = False
    kept = nodes[~used]
    state.rotations[:, :, kept] = given.rotations[:, :, kept]
