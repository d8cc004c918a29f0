"""Recompute the objective and the bound from the graph, the poses and the multipliers."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.auditing.cost import Cost, cost_of
from sesync_py.auditing.definite import EPSILON, rounding_of_proof
from sesync_py.errors import InputError
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.graph.sightings import with_all_landmarks


@dataclass(frozen=True, eq=False)
class Audit:
    valid: bool
    """The poses are feasible, and their objective is within the tolerance of the bound."""
    objective: float
    lower_bound: float
    faults: tuple[str, ...]
    """Why they are not."""
    certificate: Certificate = field(repr=False)
    """Its convention, `rotation_only` and `rejected` say which cost was audited."""

    @property
    def gap(self) -> float:
        return (self.objective - self.lower_bound) / self.objective if self.objective else 0.0


def audit(
    contents: Contents, poses: Poses, landmarks: Landmarks | None, certificate: Certificate, tolerance: float
) -> Audit:
    rows, dropped = contents.measurements, _rejected(contents, certificate)
    landmarks = with_all_landmarks(poses, landmarks, contents, dropped)
    tau = rows.translation_weights * ~dropped * (not certificate.rotation_only)
    cost = cost_of(contents, poses, landmarks, rows.kappa(certificate.convention) * ~dropped, tau)
    faults = _infeasibilities(contents, poses, landmarks)
    if not np.allclose(certificate.multipliers, certificate.multipliers.transpose(0, 2, 1), rtol=1e-9, atol=0):
        faults.append("a multiplier is not symmetric")

    labels, floors = _components(cost)
    costs, allowed = np.bincount(labels, cost.by_node), tolerance * cost.objective
    with np.errstate(all="ignore"):  # absurd multipliers overflow, and then fail the test
        bounds = _bounds(cost, labels, contents, certificate, tolerance * costs / 8, floors)
    gaps = costs - bounds
    if np.isnan(bounds).any():
        faults.append("S + ηD is not positive definite, so the multipliers prove nothing about this graph")
    elif not ((np.abs(gaps) <= np.maximum(allowed, floors)).all() and gaps.sum() <= max(allowed, floors.sum())):
        made = f" (the certificate was made for {certificate.tolerance:g})" if certificate.tolerance > tolerance else ""
        faults.append(f"the objective is not within the tolerance {tolerance:g} of the proven bound{made}")
    bound = cost.constant + float(np.nansum(bounds))
    return Audit(not faults, cost.objective, min(bound, cost.objective), tuple(faults), certificate)


def _components(cost: Cost) -> tuple[Ints, Floats]:
    """The component of each node, and the rounding floor of each component."""
    d, columns = cost.values.shape[1], np.arange(len(cost.values))
    touches = abs(cost.matrix).sign() @ sparse.csr_array((np.ones(len(columns)), (columns, columns // (d + 1))))
    count, labels = csgraph.connected_components((touches.T @ touches) > 0, directed=False)
    stiffness = (cost.matrix * cost.matrix).sum(axis=0).reshape(-1, d + 1)[:, :d].mean(axis=1)
    rounding, weakest = 16 * EPSILON * d * np.bincount(labels, stiffness), np.full(count, np.inf)
    np.minimum.at(weakest, labels[stiffness > 0], stiffness[stiffness > 0])
    return labels, np.clip(1e-3 * weakest, 1e-6 * rounding, rounding)


def _bounds(
    cost: Cost, labels: Ints, contents: Contents, certificate: Certificate, budgets: Floats, floors: Floats
) -> Floats:
    """tr Λ − η d n for each component; 0 if it has no multipliers, and NaN if they fail the test."""
    d, count = contents.dimension, len(labels)
    claimed, blocks = np.zeros(count, bool), np.zeros((count, d + 1, d + 1))
    places = locate(contents.pose_ids, certificate.ids)[0]
    claimed[places], blocks[places, :d, :d] = True, certificate.multipliers
    if certificate.world_multiplier is not None:
        claimed[-1], blocks[-1, :d, :d] = True, certificate.world_multiplier
    blocks[:, :d, :d] = (blocks + blocks.transpose(0, 2, 1))[:, :d, :d] / 2 - certificate.eta * np.eye(d)
    shifted = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()

    matrix, bounds = cost.matrix.tocsc(), np.zeros(len(budgets))
    matrix.eliminate_zeros()
    node, turning = np.arange(len(cost.values)) // (d + 1), np.arange(len(cost.values)) % (d + 1) < d
    exists = ~turning | (node < len(contents.pose_ids)) | (node == count - 1)  # a landmark has no rotation
    for label in np.unique(labels[claimed & (np.bincount(labels)[labels] > 1)]):
        rows = np.flatnonzero(exists & (labels[node] == label))
        bounds[label] = np.nan
        for extra in (0.0, floors[label] / 2):  # a larger η is as sound, and keeps rounding from deciding a close call
            own = shifted[rows][:, rows] - sparse.diags_array(turning[rows] * extra / turning[rows].sum())
            rounding = rounding_of_proof(matrix[:, rows], own, cost.values[rows], turning[rows], budgets[label])
            if rounding is not None:
                bounds[label] = max(float(own.trace()) - rounding, 0.0)
                break
    return bounds


def _rejected(contents: Contents, certificate: Certificate) -> Mask:
    """The graph may be the one that was solved, or its written copy, which has lost the rejected measurements."""
    count, expected = len(contents.measurements), certificate.measurements
    if certificate.dimension != contents.dimension:
        raise InputError(f"the certificate is {certificate.dimension}D, but the graph is {contents.dimension}D")
    if len(extra := certificate.ids[~locate(contents.pose_ids, certificate.ids)[1]]):
        raise InputError(f"the certificate has multipliers for pose {extra[0]}, which is not in the graph")
    return np.isin(np.arange(count), certificate.rejected if count == expected else ())


def _infeasibilities(contents: Contents, poses: Poses, landmarks: Landmarks) -> list[str]:
    rotations, faults = poses.rotations, []
    strain = np.abs(rotations.transpose(0, 2, 1) @ rotations - np.eye(poses.dimension)).max(axis=(1, 2))
    if len(bad := poses.ids[~((strain < 1e-12) & (np.linalg.det(rotations) > 0))]):
        faults.append(f"the rotation of pose {bad[0]} is not in SO({poses.dimension})")
    for given, held in ((poses, contents.poses), (landmarks, contents.landmarks)):
        ids = contents.fixed[locate(held.ids, contents.fixed)[1]]
        columns = (each._take(locate(each.ids, ids)[0])._arrays()[1:] for each in (given, held))
        for ours, theirs in zip(*columns, strict=True):
            moved = ~np.isclose(ours, theirs, rtol=1e-14, atol=1e-12).all(axis=tuple(range(1, ours.ndim)))
            if moved.any():
                faults.append(f"id {ids[moved][0]} is fixed in the graph, but has moved")
                break
    return faults
