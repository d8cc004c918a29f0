"""Move one set of poses into the frame of another, as far as the graph leaves that frame free."""

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.geometry.rotations import nearest_rotations, nearest_turns_about
from sesync_py.geometry.stacks import apply, identity, product
from sesync_py.linalg.blocks import sum_by
from sesync_py.linalg.components import connected_components
from sesync_py.problem.gauge import free_headings
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import State, Structure


def in_frame_of_fixed(structure: Structure, state: State) -> State:
    """A solver that knows no FIX returns another gauge. In a part without priors, its first fixed pose says which."""
    given, parts = structure.given, connected_components(structure.sources, structure.targets, structure.size)
    held = structure.fixed & (np.arange(structure.size) < len(structure.pose_ids))
    anchors = parts.best(np.where(held, -np.arange(structure.size), -np.inf))[parts.labels]
    moved = (held & differs(state, given))[anchors] & (parts.labels != parts.labels[structure.world])
    turns = np.einsum("ran,san->rsn", given.rotations[:, :, anchors], state.rotations[:, :, anchors])
    offsets = apply(turns, state.translations - state.translations[:, anchors])
    return State(
        np.where(moved, product(turns, state.rotations), state.rotations),
        np.where(moved, offsets + given.translations[:, anchors], state.translations),
        state.known,
    )


def differs(state: State, other: State) -> Mask:
    return (state.rotations != other.rotations).any(axis=(0, 1)) | (state.translations != other.translations).any(
        axis=0
    )


def aligned(cost: IsotropicCost, state: State, target: State) -> State:
    """Turn each component, and slide each group that translations tie together, to fit `target` by least squares."""
    structure, terms, (total, labels) = cost.structure, cost.terms, cost.subgraph.components
    tied = (terms.tau > 0) & terms.uses_positions
    groups = connected_components(terms.sources[tied], terms.targets[tied], structure.size).labels
    posed = np.arange(structure.size) < len(structure.pose_ids)
    weights = np.where(posed, 1.0, 1e-9)  # landmarks count only where there are no poses

    def centres(translations: Floats) -> Floats:
        return (sum_by(groups, translations * weights, groups.max() + 1) / np.bincount(groups, weights))[:, groups]

    ours, theirs = centres(state.translations), centres(target.translations)
    # Rotations settle what positions leave open, such as the roll about a straight route.
    lever = float(np.median((terms.source_arms[:, tied] ** 2).sum(axis=0))) if tied.any() else 0.0
    fits = (target.translations - theirs)[:, None] * (state.translations - ours) * weights
    fits += (lever or 1.0) * posed * np.einsum("ran,san->rsn", target.rotations, state.rotations)
    turns = nearest_rotations(sum_by(labels, fits, total))[:, :, labels]
    turns[:, :, (labels == labels[-1]) | structure.fixed] = identity(structure.dimension)
    if (free := free_headings(cost)) is not None:
        spins = nearest_turns_about(free.axes, sum_by(free.parts.labels, fits, free.parts.total))
        turns = product(spins[:, :, free.parts.labels], turns)
    moved = apply(turns, state.translations - ours) + theirs
    anchored = (groups == groups[-1]) | (structure.fixed & (not structure.rotation_only))
    return State(product(turns, state.rotations), np.where(anchored, state.translations, moved), state.known)


def distance(cost: IsotropicCost, state: State, target: State) -> tuple[float, float, float]:
    """The root mean square and the largest distance of the poses, and their largest angle in degrees."""
    structure, terms, count = cost.structure, cost.terms, len(cost.structure.pose_ids)
    lengths = np.linalg.norm(state.translations - target.translations, axis=0)[:count]
    chords = np.linalg.norm(state.rotations - target.rotations, axis=(0, 1))
    used = structure.fixed.copy()  # the others' rotations may be anything
    for end, arms in ((terms.sources, terms.source_arms), (terms.targets, terms.target_arms)):
        used[end[(terms.kappa > 0) | ((terms.tau > 0) & arms.any(axis=0))]] = True
    angle = 2 * np.arcsin(min(1.0, (chords * used)[:count].max() / np.sqrt(8)))
    return float(np.sqrt(np.mean(lengths**2))), float(lengths.max()), float(np.degrees(angle))
