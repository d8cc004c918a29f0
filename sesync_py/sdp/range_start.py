"""A start for a graph with ranges, from no guess.

Without its ranges, the graph falls into *parts*, each of which gets its chordal estimate in a frame of its own. From
the largest on, each beacon is then placed by multilateration, and each other part by the best of many rotations.
"""

from functools import cache

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.multilateration import Ranges, local_minima
from sesync_py.geometry.rotations import exponential, from_quaternions
from sesync_py.geometry.stacks import apply
from sesync_py.sdp.range_nodes import range_ends, with_best_bearings
from sesync_py.sdp.relaxation import Point, Relaxation
from sesync_py.sdp.rounding import chordal_point

_HEADINGS, _ATTITUDES = 16, 48
_SAMPLE = 100  # ranges that place a part


def start_with_ranges(relaxation: Relaxation, rotations: Floats, known: Mask) -> Point:
    """The `known` rotations are kept within each part."""
    terms, count = relaxation.terms, relaxation.range_nodes
    apart = relaxation.with_terms(
        terms._replace(tau=terms.tau * (np.minimum(terms.sources, terms.targets) >= count)), 0
    )
    point, parts = chordal_point(apart, rotations, known), apart.translation_groups.labels
    rotations, translations = point.rotations.copy(), point.translations.copy()
    ends = range_ends(terms, count)
    owners = parts[ends.nodes]
    is_rigid = np.bincount(parts, relaxation.diagonal > 0) > 0
    sizes = np.bincount(owners.ravel(), minlength=len(is_rigid))
    rigid_sizes = np.where(is_rigid, sizes, 0)
    placed = np.arange(len(sizes)) == np.argmax(rigid_sizes if rigid_sizes.any() else sizes)
    while (across := placed[owners[0]] != placed[owners[1]]).any():
        rows = np.flatnonzero(across)
        new = placed[owners[0, rows]].astype(np.intp)  # the end that is not placed
        places = ends.places(rotations, translations)
        ranges = Ranges(owners[new, rows], places[1 - new, rows], ends.distances[rows], ends.weights[rows])
        own, beacons = places[new, rows], ~is_rigid[ranges.owners]
        if beacons.any():
            chosen, shifts = _best_shifts(ranges.take(beacons), own[beacons])
            moves = np.zeros((len(sizes), len(translations)))
            moves[chosen] = shifts
            translations += moves[parts].T
        else:
            chosen = np.argmax(np.bincount(ranges.owners), keepdims=True)
            rows = np.flatnonzero(ranges.owners == chosen)
            rows = rows[:: len(rows) // _SAMPLE + 1]
            turn, shift = _best_motion(ranges.take(rows), own[rows])
            members = parts == chosen
            rotations[:, :, members] = np.tensordot(turn, rotations[:, :, members], 1)
            translations[:, members] = turn @ translations[:, members] + shift[:, None]
        placed[chosen] = True
    return relaxation.at(with_best_bearings(terms, count, rotations, translations))


def _best_shifts(ranges: Ranges, own: Floats) -> tuple[Ints, Floats]:
    """The parts that own these ranges, and how far each has to slide, if their ends now lie at `own`."""
    parts, owners = np.unique(ranges.owners, return_inverse=True)
    ranges = ranges._replace(owners=owners, places=ranges.places - own).take(np.argsort(owners, kind="stable"))
    shifts, costs = local_minima(ranges)
    return parts, shifts[costs.argmin(axis=0), np.arange(len(parts))]


def _best_motion(ranges: Ranges, own: Floats) -> tuple[Floats, Floats]:
    turns = _trial_rotations(own.shape[1])
    count, tries = len(own), turns.shape[2]
    each = ranges.take(np.tile(np.arange(count), tries))._replace(owners=np.repeat(np.arange(tries), count))
    turned = apply(turns[:, :, each.owners], np.tile(own.T, tries)).T
    shifts, costs = local_minima(each._replace(places=each.places - turned))
    side, best = np.unravel_index(costs.argmin(), costs.shape)
    return turns[:, :, best], shifts[side, best]


@cache
def _trial_rotations(dimension: int) -> Floats:
    """About the last axis, as for robots that are level, and in 3D also any way round."""
    headings = exponential(np.eye(2 * dimension - 3)[:, -1:] * np.arange(_HEADINGS) * (2 * np.pi / _HEADINGS))
    if dimension == 2:
        return headings
    return np.concatenate([headings, from_quaternions(np.random.default_rng(0).normal(size=(4, _ATTITUDES)))], axis=2)
