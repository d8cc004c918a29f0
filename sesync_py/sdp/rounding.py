"""Points on SO(d): the chordal initialisation, and the rounding of a point of higher rank (SE-Sync, Algorithm 2).

Measured rotations hold each rotation group together, but only translations say how one group lies against another.
A map with position priors is the usual case: the world is a group of its own, and the relaxation may mirror it.
"""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.geometry.rotations import from_headings, nearest_rotations
from sesync_py.geometry.stacks import determinants, identity, product
from sesync_py.linalg.blocks import sum_by
from sesync_py.linalg.cholesky import HOLDING, factor_with_damping
from sesync_py.linalg.threads import single_threaded
from sesync_py.sdp.range_nodes import rotations_with_first_column
from sesync_py.sdp.relaxation import Point, Relaxation


def chordal_point(relaxation: Relaxation, rotations: Floats, known: Mask) -> Point:
    """Keep the `known` rotations and estimate the others."""
    if known.all():
        return relaxation.at(rotations)
    groups = relaxation.rotation_groups
    placed = groups.sums(known) > 0
    held = known.copy()
    held[groups.best(relaxation.diagonal)[~placed]] = True
    if not placed.any():
        placed[groups.sums(relaxation.diagonal > 0).argmax()] = True
    return _aligned(relaxation, _chordal_rotations(relaxation, rotations, held), placed[groups.labels])


def _chordal_rotations(relaxation: Relaxation, rotations: Floats, held: Mask) -> Floats:
    """Minimise Σ κ ‖R_j − R_i N‖² over unconstrained matrices, and project onto SO(d).

    This is the method of Martinec and Pajdla (2007), as Carlone, Tron, Daniilidis and Dellaert (2015) apply it.
    """
    if held.all():
        return rotations
    d, degrees = relaxation.dimension, relaxation.terms.degrees(relaxation.size)
    holds = held * HOLDING * np.where(degrees > 0, degrees, 1)
    blocks, cholesky = (degrees + holds) * identity(d), relaxation.engine(relaxation.topology, d)
    factor_with_damping(lambda damping: relaxation.factor(cholesky, blocks * (1 + damping)))
    if d == 2:  # one row gives the other
        cosine, minus_sine = cholesky.solve(holds * rotations[:1])[0]
        estimate = from_headings(cosine, -minus_sine)
    else:
        estimate = nearest_rotations(cholesky.solve(holds * rotations))
    np.copyto(estimate, rotations, where=held)
    return estimate


def has_mixed_determinants(point: Point) -> bool:
    """At rank d, a measured rotation joins a rotation to a reflection. No path at that rank mends it."""
    if point.rank > point.relaxation.dimension or point.is_feasible:
        return False
    terms, reflections = point.relaxation.terms, point.reflections
    return bool(((reflections[terms.sources] != reflections[terms.targets]) & (terms.kappa > 0)).any())


def principal_axes(point: Point, counted: Mask) -> tuple[Floats, Floats]:
    """The rotation blocks, turned so that the r rows of their `counted` columns are orthogonal; and those rows'
    falling squared norms."""
    rows, used = (each.reshape(point.rank, -1) for each in (point.rotations, point.rotations * counted))
    energies, axes = np.linalg.eigh(used @ used.T)
    return (axes[:, ::-1].T @ rows).reshape(point.rotations.shape), energies[::-1]


@single_threaded()
def rounded(point: Point) -> Point:
    """Project onto the best d dimensions, and then onto SO(d)."""
    return _nearest_poses(point.relaxation, _in_principal_axes(point)[: point.relaxation.dimension])


def random_roundings(point: Point, count: int) -> Iterator[Point]:
    """Where the relaxation is not tight, other projections may lead to better poses. Each mixes the further dimensions
    into the best d, and the next does so with the opposite sign."""
    blocks, d, random = _in_principal_axes(point), point.relaxation.dimension, np.random.default_rng(0)
    for _ in range(count // 2):
        mixed = np.tensordot(random.normal(size=(d, point.rank - d)), blocks[d:], 1)
        yield _nearest_poses(point.relaxation, blocks[:d] + mixed)
        yield _nearest_poses(point.relaxation, blocks[:d] - mixed)


def _in_principal_axes(point: Point) -> Floats:
    relaxation = point.relaxation
    counted = np.tile(relaxation.diagonal > 0, (relaxation.dimension, 1))
    counted[1:, : relaxation.range_nodes] = False
    return principal_axes(point, counted)[0]


def _nearest_poses(relaxation: Relaxation, blocks: Floats) -> Point:
    """For blocks (d, d, n), which may be mirrored as a whole or group by group."""
    labels, count = relaxation.rotation_groups.labels, relaxation.range_nodes
    votes = np.bincount(labels[count:], (determinants(blocks) * (relaxation.diagonal > 0))[count:])
    mirrored, majority = votes[labels] < 0, votes[np.argmax(np.abs(votes))] < 0
    mirrored[:count] = majority
    blocks[-1] *= np.where(mirrored, -1, 1)
    blocks[:, :, :count] = rotations_with_first_column(blocks[:, 0, :count])
    return _aligned(relaxation, nearest_rotations(blocks), mirrored == majority)


def _aligned(relaxation: Relaxation, rotations: Floats, placed: Mask) -> Point:
    """Turn each rotation group that is not `placed`, as a rigid body, to fit those that are."""
    loose = ~placed & (relaxation.diagonal > 0)
    if not loose.any():
        return relaxation.at(rotations)
    groups, d = relaxation.rotation_groups, relaxation.dimension
    cholesky, holds = relaxation.workspace(d + 1), relaxation.scale * np.where(loose, 0, 1e6)

    def turned_towards(targets: Floats) -> Point:
        fits = sum_by(groups.labels, np.einsum("ran,san->rsn", targets, rotations), groups.total)
        turned = product(nearest_rotations(fits)[:, :, groups.labels], rotations)
        return relaxation.at(np.where(loose, turned, rotations))

    # Least squares reaches groups that touch no placed one. The gradient from the placed ones is exact for one group.
    relaxation.factor_regularised(cholesky, holds, 1e-10)
    by_least_squares = turned_towards(cholesky.solve(holds * rotations))
    by_gradient = turned_towards(-relaxation.reduced(rotations * ~loose))
    return min(by_least_squares, by_gradient, key=lambda point: point.cost)
