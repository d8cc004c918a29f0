"""The lower bound that a certificate's multipliers prove for a cost, one component at a time."""

import math
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.auditing.axes import AxisDuals
from sesync_py.auditing.cost import Cost
from sesync_py.auditing.definite import EPSILON
from sesync_py.auditing.dual import Dual, components
from sesync_py.graph.certificate import Certificate


class Bound(NamedTuple):
    value: float
    claimed: float
    """What the certificate would prove if S + ηD were positive definite. `value` is never more."""


def bound_of(
    cost: Cost, certificate: Certificate, nodes: Ints, ranges: Ints, poses: int, allowed: float, needed: float
) -> Bound:
    """Without the cost of the loops. `allowed` is the gap that counts as closed, and `needed` the bound that does so.

    `nodes` are those of the certificate's ids, and the first `poses` nodes have a rotation, as has the world.
    `ranges` lists the terms that stand for ranges.
    """
    count, d, _ = cost.frames.shape
    covered, multipliers = np.zeros(count, bool), np.zeros((count, d, d))
    covered[nodes], multipliers[nodes] = True, certificate.multipliers
    if certificate.world_multiplier is not None:
        covered[-1], multipliers[-1] = True, certificate.world_multiplier
    multipliers = (multipliers + multipliers.transpose(0, 2, 1)) / 2 - certificate.eta * np.eye(d)
    multipliers[poses:-1] = 0
    covered[cost.sources[ranges[cost.weights[ranges, d] != 0]]] = True  # beacons alone have no multipliers
    shifts = np.zeros((count, d))
    if certificate.axes is not None:
        shifts[nodes] = certificate.axes.multipliers

    joins = np.flatnonzero(~cost.self_loops & (cost.weights.any(axis=1) | cost.axis_weights.any(axis=1)))
    labels = components(cost.sources[joins], cost.targets[joins], count)
    joins = joins[np.isin(labels[cost.sources[joins]], labels[covered])]
    joins = joins[np.argsort(labels[cost.sources[joins]], kind="stable")]
    by_term = cost.by_term
    total = np.abs(by_term[joins]).sum() or 1.0
    duals, claims = list[Dual | AxisDuals](), []
    for rows in np.split(joins, np.flatnonzero(np.diff(labels[cost.sources[joins]])) + 1):
        part, members = cost.restricted(rows)
        axes = certificate.axes if count - 1 in members else None  # they are for the world's component
        parts = np.append(multipliers[members].diagonal(0, 1, 2), part.constants)
        parts = parts if axes is None else np.append(parts, shifts[members])
        if not np.abs(parts).sum() < 1e300:
            return Bound(0.0, math.inf)
        if (claim := math.fsum(parts.tolist())) > 0:
            own, share = multipliers[members], allowed * np.abs(by_term[rows]).sum() / total
            duals.append(
                Dual(part, own, share) if axes is None else AxisDuals(part, own, shifts[members], axes.frame, share)
            )
            claims.append(claim)

    def proven(values: list[float]) -> float:
        return math.fsum(np.clip(np.nan_to_num(values), 0, claims).tolist()) * (1 - EPSILON)

    close = allowed / 8 / max(len(claims), 1)
    bounds = [dual.in_doubles(claim - close) for dual, claim in zip(duals, claims, strict=True)]
    if proven(bounds) < needed:
        decisive = proven([dual.ceiling for dual in duals]) >= needed
        for k, (dual, claim) in enumerate(zip(duals, claims, strict=True)):
            if dual.ceiling > 0 and (bounds[k] == -math.inf or (decisive and bounds[k] < claim)):
                bounds[k] = max(bounds[k], dual.in_decimals(claim - close))
    return Bound(proven(bounds), math.fsum(claims))
