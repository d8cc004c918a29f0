"""Climb the staircase in each component of a model, and gather one answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.estimation.diagnosis import structural_warnings
from sesync_py.estimation.evidence import Proven, certificate_of
from sesync_py.estimation.isotropic import IsotropicCost, Part
from sesync_py.estimation.options import Search
from sesync_py.estimation.placement import place, with_given_headings
from sesync_py.estimation.results import Seconds, Solution, Status
from sesync_py.estimation.starting import Start
from sesync_py.estimation.verdict import is_exact_fit, is_proven, meets_every_measurement
from sesync_py.graph.network import State
from sesync_py.graph.poses import Landmarks
from sesync_py.limits import ExpiredError, Reason
from sesync_py.minorants.proving import prove
from sesync_py.relaxation.finishing import Found, Rival
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rests import polished
from sesync_py.relaxation.rounding import is_proper
from sesync_py.relaxation.rules import Rules
from sesync_py.relaxation.tally import Level, Tally, merged_levels

_HASTY = 3e-2  # the share of the tolerance that a descent may leave, and still pass some nine checks in ten

Method = Callable[[Point, Part, Rules], Found]
"""Searches one component from a start."""


class Climbed(NamedTuple):
    """What was found in all components together."""

    state: State
    bound: float
    proofs: list[Proven]
    loose: bool
    """Some component is left with a gap."""
    reason: Reason | None
    levels: list[Level]
    order: Ints
    """The nodes that were optimised, in elimination order."""


class Optimum(NamedTuple):
    solution: Solution
    state: State
    order: Ints


def find_optimum(
    model: IsotropicCost,
    start: Start,
    search: Search,
    rival: Start | None = None,
    *,
    always: bool = False,
    near: bool = False,
) -> Optimum:
    """`rival` is a second start, for components where the relaxation is not tight or, with `always`, is not solved.

    From a start that is `near` the optimum, a short descent and one check are tried before the staircase.
    """

    def staircase(point: Point, part: Part, rules: Rules) -> Found:
        if near:
            point = polished(point, rules, _HASTY)
            if (found := one_check(point, part, rules)).is_closed(rules.tolerance):
                return found
        return prove(point, part.world, rules, rival and Rival(partial(rival, part), always))

    result = climbed(model, start, search, staircase)
    state, residuals = result.state, model.costs(result.state)
    objective = float(residuals.sum())
    closed = is_proven(objective, result.bound, search.rules.tolerance)
    if not (
        result.loose or closed or is_exact_fit(objective, result.bound, partial(meets_every_measurement, model, state))
    ):
        state = min(state, _on_grid(model, state, search), key=lambda each: float(model.costs(each).sum()))
        residuals = model.costs(state)
    return concluded(
        model, result._replace(state=state), residuals, partial(meets_every_measurement, model, state), search.rules
    )


def _on_grid(model: IsotropicCost, state: State, search: Search) -> State:
    """For a gap that was closed until the poses were put into the input's frame. This χ² stands in for the cost."""
    from sesync_py.chi_squared.grid import settled_on_grid
    from sesync_py.chi_squared.objective import Chi2Cost

    rows = model.contents.measurements
    unstated = np.zeros_like(rows.given_information)
    rows = replace(
        rows, explicit=np.ones(len(rows), bool), rotation_weights=model.terms.kappa, given_information=unstated
    )
    cost = Chi2Cost(replace(model.contents, measurements=rows, convention="g2o"), rotation_only=model.rotation_only)
    return model.centred(settled_on_grid(cost, state, search.engine))


def staircase_alone(point: Point, part: Part, rules: Rules) -> Found:
    return prove(point, part.world, rules)


def one_check(point: Point, part: Part, rules: Rules) -> Found:
    return Found(point).with_proof(rules.verify(point, rules.tolerance, False).proof)


def descent_alone(point: Point, part: Part, rules: Rules) -> Found:
    """A local minimum, with no proof. A start that is not on SO(d) has to climb first."""
    return Found(polished(point, rules)) if is_proper(point) else staircase_alone(point, part, rules)


def climbed(model: IsotropicCost, start: Start, search: Search, method: Method, order: Ints | None = None) -> Climbed:
    rules = search.rules
    state = State(model.given.rotations.copy(), model.given.translations.copy(), np.ones(model.size, bool))
    bound, loose = model.constant, False
    reason: Reason | None = None
    levels: list[Level] = []
    proofs: list[Proven] = []
    orders: list[Ints] = [np.zeros(0, np.intp)]
    try:
        for part in model.parts(search.engine, order):
            rules.limits.report("initialize", model.dimension, None)
            tally = Tally(rules, point := start(part))
            try:
                found = method(point, part, tally.rules)
            except ExpiredError:
                if tally.found is None:
                    raise
                found = tally.found._replace(reason=rules.limits.reason)
            place(model, part, found.best, state)
            bound, reason = bound + found.bound, reason or found.reason
            loose |= not found.is_closed(rules.tolerance)
            levels += tally.levels
            orders.append(part.nodes)
            if found.proof is not None:
                proofs.append(Proven(part.nodes, part.rows, found.proof))
    except ExpiredError:  # before there was a start
        state, loose, reason = _with_dead_reckoning(model, state, np.concatenate(orders)), True, rules.limits.reason
    return Climbed(with_given_headings(model, state), bound, proofs, loose, reason, levels, np.concatenate(orders))


def _with_dead_reckoning(model: IsotropicCost, state: State, solved: Ints) -> State:
    """For all nodes but these."""
    from sesync_py.graph.dead_reckoning import dead_reckon, sighted_landmarks

    poses = dead_reckon(model.contents, model.values_of(state)[0])
    landmarks = Landmarks._ascending(model.landmark_ids, sighted_landmarks(model.contents, poses))
    rough = model.state_of(poses, landmarks)
    rough.rotations[:, :, solved], rough.translations[:, solved] = state.frames.take(solved)
    return rough._replace(known=state.known)


def concluded(
    model: IsotropicCost, result: Climbed, residuals: Floats, all_met: Callable[[], bool], rules: Rules
) -> Optimum:
    """The verdict rests on `residuals`, the costs of the very poses that are returned."""
    state, bound, proofs, loose, reason, levels, order = result
    residuals.flags.writeable = False
    objective = float(residuals.sum())
    proven = is_proven(objective, bound, rules.tolerance)
    exact_fit = not proven and reason not in ("time_limit", "interrupted") and is_exact_fit(objective, bound, all_met)
    status: Status
    if proven or exact_fit:
        status, reason = "certified", None
    elif loose and reason is None and bound < objective:
        status = "bounded"
    else:
        status, reason = "stopped", reason or "precision"
    poses, landmarks = model.values_of(state)
    merged = merged_levels(levels)
    solution = Solution(
        status=status,
        reason=reason,
        evidence="cholesky",
        objective=objective,
        lower_bound=min(bound, objective) if proven or bound <= objective else 0.0,
        exact_fit=exact_fit,
        poses=poses,
        landmarks=landmarks,
        residuals=residuals,
        components=len(model.component_sizes),
        rank=merged[-1].rank if merged else model.dimension,
        levels=merged,
        certificate=certificate_of(model, proofs, rules.tolerance),
        warnings=(*model.contents.warnings, *structural_warnings(model)),
        seconds=Seconds(rules.limits.seconds, sum(level.verify_seconds for level in merged)),
    )
    return Optimum(solution, state, order)
