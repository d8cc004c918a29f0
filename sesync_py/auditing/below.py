"""The cost that a certificate's S belongs to. Each change to the graph's own is checked never to raise it.

No constant is taken from the certificate. Each is computed here, as the least that keeps its term below the true one.
"""

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.auditing.cost import Cost, homogeneous, lowered, norms
from sesync_py.auditing.definite import EPSILON, gamma
from sesync_py.graph.certificate import MirrorTerms, RangeTerms, SoftenedTerms


class InvalidTermError(Exception):
    """The certificate asks for a term that may lie above the cost."""


def listed_rows(rows: Ints, kept: Ints) -> Ints:
    """The measurements that a table of the certificate lists. `kept` holds those that count."""
    if not ((rows >= 0) & (rows < len(kept))).all() or len(np.unique(rows)) < len(rows):
        raise InvalidTermError("a measurement that the certificate lists is not in the graph, or is listed twice")
    return kept[rows]


def with_ranges(cost: Cost, stated: Cost, ranges: Mask, weights: Floats, terms: RangeTerms | None, kept: Ints) -> Cost:
    """ρ (x − r)² ≥ ω x² − ρ ω r² / (ρ − ω), for ω < ρ. `weights` holds ρ, and `stated` is the graph's own cost."""
    omega = np.zeros(len(ranges))
    if terms is not None:
        omega[rows := listed_rows(terms.rows, kept)] = terms.weights
        if not (ranges[rows] & np.where(stated.distances > 0, omega < weights, omega <= weights)[rows]).all():
            raise InvalidTermError("a range's term is for another kind of measurement, or does not have a lower weight")
    losses = np.where(omega * stated.distances != 0, weights * omega * stated.distances**2 / (weights - omega), 0)
    return cost._replace(
        near=np.where(ranges[:, None, None], stated.near, cost.near),
        weights=np.where(ranges[:, None], np.outer(omega, np.eye(cost.dimension + 1)[-1]), cost.weights),
        constants=np.where(ranges, -losses - gamma(8) * np.abs(losses), cost.constants),
        slack=np.where(ranges[:, None], stated.slack, cost.slack),
        distances=np.zeros(len(ranges)),
    )


def with_softened(cost: Cost, terms: SoftenedTerms, kept: Ints) -> Cost:
    """w ‖r‖² ≥ w' ‖r + s‖² − w w' / (w − w') ‖s‖², for 0 ≤ w' < w."""
    rows, d = listed_rows(terms.rows, kept), cost.dimension
    if cost.axis_weights[rows].any():
        raise InvalidTermError("a softened measurement has a term by axis too")
    shifts = np.concatenate([terms.rotation_shifts, terms.translation_shifts[:, :, None]], axis=2)
    old, squares = cost.weights[rows], (shifts**2).sum(axis=1)
    new = np.column_stack([*[terms.kappa] * d, terms.tau])
    moved = shifts.any(axis=1)
    new = np.where(moved, new, np.minimum(new, old))  # a graph that was written and read may have lost a last digit
    if not ((new >= 0) & ((new < old) | ~moved)).all() or cost.self_loops[rows].any():
        raise InvalidTermError("a softened measurement does not have a lower weight, or joins a node to itself")
    near, weights, constants, slack = (each.copy() for each in (cost.near, cost.weights, cost.constants, cost.slack))
    near[rows, :d] += shifts
    slack[rows] += gamma(1) * norms(near[rows, :d] * (shifts != 0))
    weights[rows] = new
    losses = np.divide(old * new * squares, old - new, np.zeros_like(old), where=moved).sum(axis=1)
    constants[rows] = lowered(constants[rows], losses * (1 + gamma(2 * d + 6)))
    return cost._replace(near=near, weights=weights, constants=constants, slack=slack)


def with_mirrors(cost: Cost, terms: MirrorTerms, sources: Ints, targets: Ints) -> Cost:
    """μ ‖R_j − R_i H‖², less its largest value on SO(d), which the signed singular values of H give."""
    if not ((terms.weights >= 0).all() and np.isfinite(terms.rotations).all()):
        raise InvalidTermError("a mirror term has a negative weight, or is not finite")
    count, d, _ = terms.rotations.shape
    singular = np.linalg.svd(terms.rotations, compute_uv=False)
    largest = d + (terms.rotations**2).sum(axis=(1, 2)) + 2 * singular.sum(axis=1)
    # Where H is nearly singular, rounding could give its determinant the wrong sign.
    negative = (np.linalg.det(-terms.rotations) < 0) & (singular[:, -1] > 1e-8 * singular[:, 0])
    furthest = largest * (1 + 10 * EPSILON) - 4 * singular[:, -1] * negative
    near, far = (homogeneous(turns, np.zeros((count, d))) for turns in (terms.rotations, np.eye(d)))
    weights = terms.weights[:, None] * (np.arange(d + 1) < d)
    sources = np.where(sources == targets, len(cost.frames) - 1, sources)
    slack, axes, distances, by_axis = np.zeros((count, 2)), far[:, :d, :d], np.zeros(count), np.zeros((count, d))
    added = sources, targets, near, far, weights, -terms.weights * furthest, slack, axes, distances, by_axis
    return Cost._make([*(np.concatenate(pair) for pair in zip(cost[:-1], added, strict=True)), cost.frames])
