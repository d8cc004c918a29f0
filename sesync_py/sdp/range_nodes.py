"""Ranges in the relaxation, as in CORA (Papalia, Fishberg, O'Neill, How, Rosen and Leonard, T-RO 2024).

    ρ (‖t_j − t_i‖ − r)²  =  the least of  ρ ‖t_j − t_i − r u‖²  over unit vectors u

Each range gets a node of its own, which holds u as the first column of its rotation. Two terms of weight 2ρ tie that
node's origin to t_i, and its point r u to t_j. So all that serves poses serves ranges too. These nodes come first.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.sdp.terms import Terms


def with_range_nodes(terms: Terms, ranges: Ints, distances: Floats) -> Terms:
    """The terms `ranges` end at their new nodes, and as many more follow the old terms, which keep their places."""
    count, d = len(ranges), len(terms.rotations)
    nodes, tau, targets, arms = np.arange(count), terms.tau.copy(), terms.targets + count, terms.target_arms.copy()
    tau[ranges] *= 2
    second = terms._replace(targets=targets, tau=tau).take(ranges)
    targets[ranges], arms[:, ranges] = nodes, 0
    first = terms._replace(sources=terms.sources + count, targets=targets, target_arms=arms, tau=tau)
    return first.joined(second._replace(sources=nodes, source_arms=distances * np.eye(d, 1)))


class RangeEnds(NamedTuple):
    """By range, for its source and then its target."""

    nodes: Ints
    """(2, m)"""
    arms: Floats
    """(2, d, m). Only an end that is fixed, and so lies on the world, has one."""
    distances: Floats
    weights: Floats
    """ρ"""

    def places(self, rotations: Floats, translations: Floats) -> Floats:
        """(2, m, d)"""
        levers = np.einsum("absm,sbm->sma", rotations[:, :, self.nodes], self.arms)
        return translations.T[self.nodes] + levers


def range_ends(terms: Terms, count: int) -> RangeEnds:
    """From terms that have this many range nodes."""
    first, second = np.flatnonzero(terms.targets < count), np.flatnonzero(terms.sources < count)
    return RangeEnds(
        np.array([terms.sources[first], terms.targets[second]]),
        np.array([terms.source_arms[:, first], terms.target_arms[:, second]]),
        terms.source_arms[0, second],
        terms.tau[second] / 2,
    )


def with_best_bearings(terms: Terms, count: int, rotations: Floats, translations: Floats) -> Floats:
    """These rotations, with the best u for each range between these poses."""
    sources, targets = range_ends(terms, count).places(rotations, translations)
    return np.concatenate([rotations_with_first_column((targets - sources).T), rotations[:, :, count:]], axis=2)


def rotations_with_first_column(directions: Floats) -> Floats:
    """Rotations whose first columns lie along these vectors (d, n). For a zero vector, the identity."""
    lengths = np.linalg.norm(directions, axis=0)
    first = np.where(lengths > 0, directions / np.where(lengths > 0, lengths, 1), np.eye(len(directions), 1))
    if len(first) == 2:
        return np.stack([first, [-first[1], first[0]]], axis=1)
    other = np.eye(3)[:, np.argmin(np.abs(first), axis=0)]
    third = np.cross(first, other, axis=0)
    third /= np.linalg.norm(third, axis=0)
    return np.stack([first, np.cross(third, first, axis=0), third], axis=1)


def range_weights(multipliers: Floats, weights: Floats, distances: Floats) -> Floats:
    """ω, from the multiplier λ of each u: the least of ρ ‖x − r u‖² − λ ‖u‖² over all vectors u is ω ‖x‖²."""
    stiffness = weights * distances**2
    return np.divide(-weights * multipliers, stiffness - multipliers, weights.copy(), where=distances > 0)
