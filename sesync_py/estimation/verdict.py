"""Decide what a search has shown. There are two grounds for `certified`, and `auditing` has its own copy of both."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.estimation.results import Seconds, Solution, Status
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.findings import Finding
from sesync_py.limits import Reason
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.oddities import beacon_warnings, structural_warnings
from sesync_py.problem.structure import State, Structure
from sesync_py.sdp.options import Options

EXACT_FIT = 1e-5
"""In radians, and as a share of a typical measurement's length."""
EXACT_FIT_GAP = 1e-3
"""The most that an exact fit may cost beyond the bound. Five digits of a long baseline can be many sigmas."""


class Outcome(NamedTuple):
    state: State
    costs: Floats
    """By measurement, at that very state. The verdict rests on these, and not on what a search believed."""
    bound: float
    certificate: Certificate
    is_open: bool
    """Some search was left with a gap."""
    reason: Reason | None
    meets_every_measurement: Callable[[], bool]
    warnings: tuple[str, ...] = ()


def decide(outcome: Outcome, cost: IsotropicCost, options: Options, *, is_proof_sought: bool) -> Solution:
    objective, bound, reason = float(outcome.costs.sum()), outcome.bound, outcome.reason
    proven, cut_short = is_proven(objective, bound, options.tolerance), reason in ("time_limit", "interrupted")
    exact_fit = not (proven or cut_short) and is_exact_fit(objective, bound, outcome.meets_every_measurement)
    status: Status
    if proven or exact_fit:
        status, reason = "certified", None
    elif outcome.is_open and reason is None and bound < objective:
        status = "bounded"
    else:
        status, reason = "stopped", reason or "precision"

    if not (proven or exact_fit or bound <= objective):  # one of the two has lost its digits, so claim nothing
        bound = 0.0

    structure, levels = cost.structure, options.log.levels
    poses, landmarks = structure.values_of(outcome.state)
    reasons: tuple[Finding, ...] = ()
    if status == "bounded" and is_proof_sought:
        from sesync_py.estimation.gap_reasons import gap_reasons

        reasons = gap_reasons(structure, outcome.state, outcome.certificate)
    warnings = *structure.contents.warnings, *structural_warnings(cost), *beacon_warnings(cost, outcome.state)
    outcome.costs.flags.writeable = False
    return Solution(
        status=status,
        reason=reason,
        evidence="cholesky",
        objective=objective,
        lower_bound=min(bound, objective),
        exact_fit=exact_fit,
        poses=poses,
        landmarks=landmarks,
        residuals=outcome.costs,
        components=len(cost.component_sizes),
        rank=levels[-1].rank if levels else structure.dimension,
        levels=levels,
        certificate=outcome.certificate,
        warnings=(*warnings, *outcome.warnings),
        gap_reasons=reasons,
        seconds=Seconds(options.limits.seconds, sum(level.verify_seconds for level in levels)),
    )


def is_proven(objective: float, bound: float, tolerance: float) -> bool:
    """A bound far above the objective proves only that the digits of one of them are lost."""
    return abs(objective - bound) <= tolerance * objective < np.inf


def is_exact_fit(objective: float, bound: float, meets_every_measurement: Callable[[], bool]) -> bool:
    """The ground for poses whose cost is too near zero for a relative gap."""
    return abs(objective - bound) <= EXACT_FIT_GAP and meets_every_measurement()


def allowed_shifts(structure: Structure, weighted: Mask) -> Floats:
    """The translation errors of an exact fit. `weighted` marks the measurements of a translation or a direction."""
    return np.where(structure.uses_positions, _allowed_length(structure, weighted), EXACT_FIT)


def _allowed_length(structure: Structure, weighted: Mask) -> float:
    rows, ends = structure.contents.measurements, np.array(structure.ends)
    lengths = np.linalg.norm(rows.translations, axis=1) * (weighted & ~rows.is_prior)
    if not lengths.any():  # nothing gives a scale, so only the last digits of the graph's coordinates may be off
        places = rows.translations, rows.offset_translations, structure.given.translations[:, structure.fixed]
        return 1e-14 * max(np.abs(each).max(initial=0) for each in places)
    # GPS is often written as edges from one far origin, and their length says nothing about the map.
    others = (ends != np.bincount(ends[:, lengths > 0].ravel()).argmax()).all(axis=0)
    return EXACT_FIT * min(float(np.median(each[each > 0])) for each in (lengths, lengths[others]) if each.any())
