"""Valid inequalities that exclude the mirror image of a map from the relaxation.

The relaxation allows det R = −1. If only positions tie a flat map to the world, its mirror image fits them about as
well, and then nothing is proven. But no rotation is further than a half turn from another. So with R a pose's rotation
at the best poses, any unit vector n and the half turn H = (2nnᵀ − I) R, the term

    μ (‖R_i − R_world H‖² − 4 (d − 1))

is never positive on SO(d), is zero and stationary at the best poses, and is 4μ at their mirror image along n. In 2D,
H is a reflection and the term is zero everywhere. Saunderson, Parrilo and Willsky (2015) show that such inequalities
describe the convex hull of SO(d).

The term adds μ uᵀ (2nnᵀ − I) u to xᵀSx, where u = R x_i − x_world. So the terms are put on a few poses, the *carriers*.
All else is eliminated from S, and a small semidefinite programme picks each n and μ.

A straight route is nearly free to roll, and the relaxation bends twice as easily as the map does, which tips the
balance. The same kind of term on each edge, with n along the edge, moves stiffness from twisting to bending.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.geometry.rotations import reorthogonalized
from sesync_py.geometry.stacks import gram, identity, product
from sesync_py.linalg.cholesky import HOLDING
from sesync_py.linalg.threads import single_threaded
from sesync_py.sdp.certificate_matrix import shift_for
from sesync_py.sdp.incumbent import Incumbent, searched_at_rank_d
from sesync_py.sdp.options import Options
from sesync_py.sdp.range_nodes import range_ends
from sesync_py.sdp.relaxation import Point, Relaxation
from sesync_py.sdp.terms import Terms

_CARRIERS = (1, 4, 16)  # a stiff map is mirrored as a whole, and a long one stretch by stretch
EDGE_SHARES = (0.0, 0.65, 0.85, 0.95)
"""Shares of an edge's κ for its own term, in the order that they are tried."""
_PRICE = 1e-4  # of a term's weight, beside the lowest eigenvalue. It keeps the programme bounded


def possible_carriers(relaxation: Relaxation, world: int | None) -> Ints:
    """The poses whose positions are measured in the world's frame, in the order of those measurements.

    Empty if there is only one such measurement, which a mirror image would fit no better.
    """
    terms = relaxation.terms
    if world is None:
        return terms.sources[:0]
    others = (terms.sources + terms.targets - world)[
        ((terms.sources == world) | (terms.targets == world)) & (terms.tau > 0)
    ]
    if count := relaxation.range_nodes:  # a range from a fixed beacon measures the pose at its other end
        ranged = others < count
        others[ranged] = range_ends(terms, count).nodes.sum(axis=0)[others[ranged]] - world
    if len(others) < 2:
        return others[:0]
    return others[relaxation.diagonal[others] > 0]


@single_threaded()
def exclude_mirror_images(incumbent: Incumbent, world: int | None, options: Options) -> None:
    """Try to prove the best poses optimal with such terms. They have to be a local minimum."""
    best, relaxation = incumbent.best, incumbent.best.relaxation
    if world is None or not len(nodes := possible_carriers(relaxation, world)):
        return
    for share in EDGE_SHARES:
        if options.limits.expired() or incumbent.is_closed(options.tolerance):
            break
        on_edges = edge_terms(best, world, share)
        on_carriers = _on_carriers(_with_terms(best, on_edges) if share else best, world, nodes, options)
        if on_carriers is not None and len((added := on_edges.joined(on_carriers)).kappa):
            found = searched_at_rank_d(_with_terms(best, added), options)
            incumbent.offer(relaxation.at(found.best.rotations, found.best))
            incumbent.offer_proof(found.proof and found.proof._replace(mirrors=added))


def with_mirror_terms(relaxation: Relaxation, added: Terms) -> Relaxation:
    constant = -4 * (relaxation.dimension - 1) * float(added.kappa.sum())
    return relaxation.with_terms(relaxation.terms.joined(added), constant)


def _with_terms(point: Point, added: Terms) -> Point:
    return with_mirror_terms(point.relaxation, added).at(point.rotations, point)


def _half_turns(point: Point, sources: Ints, targets: Ints, normals: Floats, weights: Floats) -> Terms:
    """Terms between these nodes, for unit `normals` (d, m) in the frame of the point."""
    about = 2 * normals[:, None] * normals - identity(len(normals))
    turns = reorthogonalized(gram(point.rotations[:, :, sources], product(about, point.rotations[:, :, targets])))
    return Terms(sources, targets, turns, 0 * normals, 0 * normals, np.ones(len(weights), bool), weights, 0 * weights)


def edge_terms(point: Point, world: int, share: float) -> Terms:
    terms = point.relaxation.terms
    steps = point.translations[:, terms.targets] - point.translations[:, terms.sources]
    lengths = np.linalg.norm(steps, axis=0)
    rows = np.flatnonzero((share * terms.kappa * lengths > 0) & (terms.sources != world) & (terms.targets != world))
    normals = steps[:, rows] / lengths[rows]
    return _half_turns(point, terms.sources[rows], terms.targets[rows], normals, share * terms.kappa[rows])


def _on_carriers(point: Point, world: int, nodes: Ints, options: Options) -> Terms | None:
    """Terms between the world and as few of `nodes` as it takes to make S + ηD positive definite."""
    d = point.relaxation.dimension
    multipliers = point.multipliers - shift_for(point, options.tolerance) * identity(d)
    for carriers in spread(nodes):
        reduced = reduced_certificate(point.relaxation, point.rotations, multipliers, world, carriers)
        if reduced is not None and (found := carrier_blocks(reduced[None], d)):
            return carrier_terms(point, world, carriers, found.blocks)
    return None


def carrier_terms(point: Point, world: int, carriers: Ints, blocks: Floats) -> Terms:
    weights, normals = np.linalg.eigh(blocks)
    rows, columns = np.nonzero(weights > 0)
    return _half_turns(
        point, np.full(len(rows), world), carriers[rows], normals[rows, :, columns].T, weights[rows, columns]
    )


def spread(nodes: Ints) -> Iterator[Ints]:
    for count in _CARRIERS:
        yield np.unique(nodes[((np.arange(count) + 0.5) * len(nodes) / count).astype(np.intp)])
        if count >= len(nodes):
            return


def reduced_certificate(
    relaxation: Relaxation, rotations: Floats, multipliers: Floats, world: int, carriers: Ints
) -> Floats | None:
    """The Schur complement of M − Λ on the carriers' u, or None if that curves down even with the carriers held."""
    d, count, holds = relaxation.dimension, len(carriers), np.zeros(relaxation.size)
    holds[carriers], holds[world] = relaxation.scale[carriers], HOLDING * relaxation.scale[world]
    cholesky = relaxation.workspace(d + 1)
    if not relaxation.factor(cholesky, relaxation.diagonal_blocks_minus(multipliers, holds)):
        return None
    units = np.zeros((count * d, d, relaxation.size))
    units[np.arange(count * d), :, np.repeat(carriers, d)] = np.concatenate(rotations.transpose(2, 0, 1)[carriers])
    compliance = np.tensordot(units, cholesky.solve(units), ((1, 2), (1, 2)))
    return np.linalg.inv((compliance + compliance.T) / 2) - np.diag(np.repeat(holds[carriers], d))


class CarrierBlocks(NamedTuple):
    blocks: Floats
    """C = Σ μ nnᵀ for each carrier, which is positive semidefinite. It adds 2C − tr(C) I to each matrix."""
    shifts: Floats
    """(d, carriers): where each axis has its own matrix, the multipliers of `world_axes.py` to add. Else zero."""


def carrier_blocks(reduced: Floats, d: int) -> CarrierBlocks | None:
    """Those that make the one or d `reduced` matrices positive definite by the widest margin, if any do."""
    from sesync_py.linalg.semidefinite import Cones, maximize

    (values, vectors), (tests, size, _) = np.linalg.eigh(reduced), reduced.shape
    count, unit = size // d, -values.min()
    if not unit > 0:
        return CarrierBlocks(np.zeros((count, d, d)), np.zeros((d, count)))
    whiten = vectors / np.sqrt(np.maximum(values, unit))[:, None]  # stiff directions would swamp the solver's tolerance

    # The unknowns of a carrier, in `unit`s, are the entries of its C, and its shifts but for the first.
    entries = list(combinations_with_replacement(range(d), 2))
    basis = np.zeros((len(entries) + tests - 1, d, d))
    for each, (row, column) in zip(basis, entries, strict=False):
        each[row, column] = each[column, row] = 1
    traces = basis.trace(axis1=1, axis2=2)
    added = np.tile((2 * basis - traces[:, None, None] * np.eye(d))[:, None], (1, tests, 1, 1))
    for axis, each in enumerate(added[len(entries) :], 1):
        each[:, axis, axis] += 1
        each[axis] -= np.eye(d)
    rows = whiten.reshape(tests, count, d, size).swapaxes(0, 1)[:, None]
    effects = unit * (rows.swapaxes(-1, -2) @ (added @ rows)).reshape(-1, tests, size, size)

    # The last unknown is the margin.
    picks = np.eye(len(effects) + 1)[:, :-1].reshape(-1, count, len(basis))
    margin = np.broadcast_to(np.eye(size), (1, tests, size, size))
    cones = (
        Cones(whiten.swapaxes(1, 2) @ reduced @ whiten, np.concatenate([-effects, margin])),
        Cones(np.zeros((count, d, d)), -np.tensordot(picks, basis, 1)),
    )
    answer = maximize(np.append(np.tile(-_PRICE * traces, count), 1.0), cones, gap=1e-2, absolute_gap=1e-6).y
    found, shifts = unit * answer[:-1].reshape(count, -1), np.zeros((d, count))
    shifts[1:tests] = found[:, len(entries) :].T
    return CarrierBlocks(np.tensordot(found, basis, 1), shifts) if answer[-1] > 0 else None
