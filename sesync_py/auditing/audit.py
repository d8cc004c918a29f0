"""Recompute the objective and the bound from the graph, the poses and the multipliers."""

import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.auditing.axes import with_axis_terms
from sesync_py.auditing.below import InvalidTermError, with_mirrors, with_ranges, with_softened
from sesync_py.auditing.bound import Bound, bound_of
from sesync_py.auditing.contacts import with_contacts
from sesync_py.auditing.cost import Cost, cost_of, distance_from_rotation, nodes_of, norms
from sesync_py.auditing.definite import EPSILON
from sesync_py.auditing.error_vectors import ErrorVectors
from sesync_py.errors import InputError
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.checks import as_fraction
from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.contents import Contents
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.graph.sightings import with_all_landmarks
from sesync_py.interop.values import given_values

_EXACT_FIT = 1e-5
_EXACT_FIT_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Audit:
    valid: bool
    """The poses are feasible, and their objective is within the tolerance of the bound, or they are an exact fit."""
    objective: float
    lower_bound: float
    faults: tuple[str, ...]
    """Why they are not."""
    certificate: Certificate = field(repr=False)
    """Its cost, convention, `rotation_only` and `rejected` say which cost was audited."""
    _: KW_ONLY
    exact_fit: bool = False
    """Valid without a relative gap: each measurement is met to five digits, and the gap is 0.001 or less."""
    repaired_matrices: int = 0
    """Under χ²: how many information matrices were indefinite. The audit is of their repaired forms."""

    @property
    def gap(self) -> float:
        return (self.objective - self.lower_bound) / self.objective if self.objective else 0.0


def audit(
    graph: PoseGraph,
    poses: PosesLike,
    certificate: Certificate,
    *,
    landmarks: Landmarks | None = None,
    tolerance: float = 1e-6,
) -> Audit:
    """Re-check a certificate with no optimiser. It sets the cost, but nothing else in it is taken on trust."""
    contents = contents_of(graph)
    if not isinstance(certificate, Certificate):
        raise InputError("certificate must come from a solution or from read_certificate()")
    tolerance = as_fraction(tolerance, "tolerance")
    contents = contents.under(certificate.convention)
    return _checked(contents, *given_values(poses, landmarks, contents), certificate, tolerance)


def _checked(
    contents: Contents, poses: Poses, landmarks: Landmarks | None, certificate: Certificate, tolerance: float
) -> Audit:
    rows, dropped = contents.measurements, _rejected(contents, certificate)
    landmarks = with_all_landmarks(poses, landmarks, contents, dropped, by_chi2=certificate.cost == "chi2")
    tau = rows.translation_weights * ~dropped * (not certificate.rotation_only)
    cost = cost_of(contents, poses, landmarks, rows.kappa(certificate.convention) * ~dropped, tau)
    faults, objective, chart = _infeasibilities(contents, poses, landmarks), cost.objective, None
    doubt = 0.0
    if certificate.cost == "chi2":
        chart = ErrorVectors(rows, certificate, dropped)
        errors = chart.errors(cost)
        objective = float(chart.chi2(errors).sum())
        # A term by axis has an exact null space, but Ω has not. Far along it, the objective loses its digits.
        doubt = float(chart.cancellation(errors)[rows.is_prior].sum())
    if not np.allclose(certificate.multipliers, certificate.multipliers.transpose(0, 2, 1), rtol=1e-9, atol=0):
        faults.append("a multiplier is not symmetric")

    met, allowed = _meets_every_measurement(cost, chart, contents), tolerance * objective
    # The cost of the loops is the same for all poses, so its rounding is no part of the gap.
    constant, least_constant = _cost_of_self_loops(cost, chart)
    needed = objective - constant - max(allowed, _EXACT_FIT_GAP * met)
    bound = Bound(0.0, 0.0)
    try:
        with np.errstate(all="ignore"):  # absurd numbers overflow, and then fail the test
            below, nodes = _below(cost, chart, contents, certificate, dropped), nodes_of(contents, certificate.ids)
            bound = bound_of(below, certificate, nodes, np.flatnonzero(rows.is_range), len(poses), allowed, needed)
    except InvalidTermError as error:
        faults.append(str(error))
    gap = objective - constant - bound.value
    proven = abs(gap) + doubt <= allowed < np.inf
    if not (proven or faults or (met and gap + doubt <= _EXACT_FIT_GAP)):
        looser = certificate.tolerance > tolerance
        made = f" (the certificate was made for {certificate.tolerance:g})" if looser else ""
        faults.append(
            "S + ηD is not positive definite, so the multipliers do not prove the bound that they claim"
            if bound.claimed - bound.value > allowed
            else f"the objective is not within the tolerance {tolerance:g} of the proven bound{made}"
        )
        if doubt > max(allowed, _EXACT_FIT_GAP):
            faults.append(f"rounding may change the objective by {doubt:.2g}. Subtract an origin from all coordinates")
    exact_fit = not (proven or faults)
    lower_bound = min(max(bound.value + least_constant - doubt, 0.0) * (1 - EPSILON), objective)
    repaired = 0 if chart is None else chart.repairs(errors, lower_bound)
    findings = not faults, objective, lower_bound, tuple(faults)
    return Audit(*findings, certificate, exact_fit=exact_fit, repaired_matrices=repaired)


def _below(cost: Cost, chart: ErrorVectors | None, contents: Contents, certificate: Certificate, dropped: Mask) -> Cost:
    stated, kept = cost, np.flatnonzero(~dropped)
    if chart is None:
        if certificate.axes is not None:
            raise InvalidTermError("the certificate has terms by axis, but is not for chi-squared")
    elif certificate.contacts is None:
        raise InvalidTermError("the certificate is for chi-squared, but has no contacts")
    else:
        cost = with_contacts(cost, chart, certificate.contacts, certificate.quaternion_forms, kept)
        if certificate.axes is not None:
            cost = with_axis_terms(cost, stated, chart, certificate.axes, certificate.contacts.errors, kept)
    if (ranges := contents.measurements.is_range).any() or certificate.ranges is not None:
        weights = stated.weights[:, -1] if chart is None else chart.information[:, 0, 0]
        cost = with_ranges(cost, stated, ranges, weights, certificate.ranges, kept)
    if certificate.softened is not None:
        cost = with_softened(cost, certificate.softened, kept)
    if certificate.mirrors is not None:
        ends = np.array(certificate.mirrors[:2])
        nodes, known = locate(contents.pose_ids, ends)
        if not known.all() or np.isin(ends, contents.fixed).any():
            raise InvalidTermError("a mirror term is for a pose that is fixed, or not in the graph")
        cost = with_mirrors(cost, certificate.mirrors, *nodes)
    return cost


def _cost_of_self_loops(cost: Cost, chart: ErrorVectors | None) -> tuple[float, float]:
    """As the objective has it, and the least that it can be in exact arithmetic."""
    self_loops, d = cost.self_loops, cost.frames.shape[1]
    if not self_loops.any():
        return 0.0, 0.0
    # The rotation of a free pose, which such a residual is turned by, is exact only to this.
    slack = cost.slack + cost.residual_errors
    slack += distance_from_rotation(cost.frames[cost.sources, :, :d])[:, None] * norms(cost.residuals)
    if chart is None:
        costs = cost.by_term
        least = cost.weights[:, [0, -1]] * np.maximum(norms(cost.residuals) - slack, 0) ** 2
    else:
        errors = chart.errors(cost)
        costs, least = chart.chi2(errors), chart.least_chi2(errors, slack, distance_from_rotation(cost.axes))
    return float(costs[self_loops].sum()), math.fsum(least[self_loops].ravel().tolist()) * (1 - 16 * EPSILON)


def _meets_every_measurement(cost: Cost, chart: ErrorVectors | None, contents: Contents) -> bool:
    """To about five digits."""
    d, directions = contents.dimension, ~cost.slides
    if chart is None:
        errors, turning, sliding = cost.errors, *(cost.weights[:, [0, -1]].T > 0)
        chords, distances = np.sqrt(errors[turning, :-1].sum(axis=1) / 2), np.sqrt(errors[sliding, -1])
        allowed = np.where(directions, _EXACT_FIT, _allowed_shift(cost, contents, sliding))
        return bool((chords <= _EXACT_FIT).all() and (distances <= allowed[sliding]).all())
    units = np.full(chart.information.shape[:2], _EXACT_FIT / (1 + chart.quaternion))
    units[:, :d] = _allowed_shift(cost, contents, np.abs(chart.information[:, :d]).max(axis=(1, 2)) > 0) + 1e-100
    units[directions] = _EXACT_FIT
    parts = np.split(chart.measured(chart.errors(cost), units), [d], axis=1)
    return all((np.linalg.norm(part, axis=1) <= 1).all() for part in parts)


def _allowed_shift(cost: Cost, contents: Contents, sliding: Mask) -> float:
    rows = contents.measurements
    counted = sliding & ~rows.is_prior & rows.translations.any(axis=1)
    if not counted.any():
        held = (each._arrays()[-1][np.isin(each.ids, contents.fixed)] for each in (contents.poses, contents.landmarks))
        return 1e-14 * np.abs(np.concatenate([rows.translations, rows.offset_translations, *held])).max(initial=0)
    lengths = np.linalg.norm(rows.translations[counted], axis=1)
    sources = cost.sources[counted]
    targets = cost.targets[counted]
    busiest = np.argmax(np.bincount(np.append(sources, targets)))
    others = lengths[(sources != busiest) & (targets != busiest)]
    return _EXACT_FIT * float(min(np.median(lengths), np.median(others) if len(others) else np.inf))


def _rejected(contents: Contents, certificate: Certificate) -> Mask:
    """The graph may be the one that was solved, or its written copy, which has lost the rejected measurements."""
    count, expected = len(contents.measurements), certificate.measurements
    if certificate.dimension != contents.dimension:
        raise InputError(f"the certificate is {certificate.dimension}D, but the graph is {contents.dimension}D")
    if certificate.axes is not None and len(certificate.axes.multipliers) != len(certificate.ids):
        raise InputError("the certificate does not have multipliers by axis for each of its poses")
    if len(extra := certificate.ids[~locate(contents.pose_ids, certificate.ids)[1]]):
        raise InputError(f"the certificate has multipliers for pose {extra[0]}, which is not in the graph")
    return np.isin(np.arange(count), certificate.rejected if count == expected else ())


def _infeasibilities(contents: Contents, poses: Poses, landmarks: Landmarks) -> list[str]:
    rotations, faults = poses.rotations, []
    errors = np.abs(rotations.transpose(0, 2, 1) @ rotations - np.eye(poses.dimension)).max(axis=(1, 2))
    if len(bad := poses.ids[~((errors < 1e-12) & (np.linalg.det(rotations) > 0))]):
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
