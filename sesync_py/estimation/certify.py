"""Judge poses from another solver."""

from dataclasses import fields, replace
from functools import partial

import numpy as np

from sesync_py.arrays import Unpack
from sesync_py.errors import InputError
from sesync_py.estimation import alignment
from sesync_py.estimation.isotropic import IsotropicCost
from sesync_py.estimation.options import Search, SearchOptions, search_from
from sesync_py.estimation.request import configured, with_refinement
from sesync_py.estimation.results import Judgement, Solution, VerdictName
from sesync_py.estimation.searches import CostSearch, search_of
from sesync_py.estimation.starting import chordal_start
from sesync_py.estimation.verdict import is_exact_fit, is_proven
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import product
from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.contents import Contents
from sesync_py.graph.network import State
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.sightings import with_all_landmarks
from sesync_py.interop.values import given_values
from sesync_py.linalg.threads import single_threaded

_NUDGE = 0.01  # radians. A descent can end on a saddle, as level poses do on level measurements
_SAME_MINIMUM = 1e-6  # two descents into one minimum agree to this share of its cost, whatever the tolerance


def certify(
    graph: PoseGraph,
    poses: PosesLike | None = None,
    *,
    landmarks: Landmarks | None = None,
    refine: bool = False,
    **options: Unpack[SearchOptions],
) -> Judgement:
    """Say whether poses are the global optimum, and how far from it they lie.

    `poses` is `Poses`, homogeneous matrices by id or stacked in id order, or GTSAM `Values`; by default, the graph's
    own vertices. Landmarks that are not given are put where the poses see them. The options are those of `solve`.
    """
    contents = configured(contents_of(graph), options)
    if poses is None:
        if not contents.poses:
            raise InputError("the graph has no vertices to judge. Give the poses too")
        poses, landmarks = contents.poses, contents.landmarks if landmarks is None else landmarks
    return _judged(contents, *given_values(poses, landmarks, contents), refine, options)


def _judged(
    contents: Contents, poses: Poses, landmarks: Landmarks | None, refine: bool, options: SearchOptions
) -> Judgement:
    search, d = search_from(options, contents, contents.dimension), contents.dimension
    with single_threaded():
        model = IsotropicCost(contents, rotation_only=bool(options.get("rotation_only")))
        given, judge = _given_state(model, poses, landmarks, search), search_of(model, search)
        optimum = judge.optimum(chordal_start(model, d), given=given)
        best = with_refinement(model, optimum, search) if refine else optimum.solution
        residuals = judge.costs(given)
        residuals.flags.writeable = False
        judged = _with_status(replace(best, objective=float(residuals.sum())), best, model, given, judge, search)
        verdict = _verdict(judged, best, model, given, judge, search)

    given_chi2 = None
    if refine:
        from sesync_py.chi_squared.objective import chi2_of

        given_chi2 = chi2_of(contents, *model.values_of(given), rotation_only=model.rotation_only)
    aligned = alignment.aligned(model, given, optimum.state)
    shared = {field.name: getattr(judged, field.name) for field in fields(Solution)}
    shared.update(residuals=residuals, poses=best.poses._timed(poses.times))
    if best.refined:
        shared.update(refined=replace(best.refined, poses=best.refined.poses._timed(poses.times)))
    return Judgement(
        **shared,
        best_objective=best.objective,
        best_certified=best.certified,
        distance=alignment.distance(model, aligned, optimum.state),
        aligned=model.values_of(aligned)[0]._timed(poses.times),
        given_chi2=given_chi2,
        verdict=verdict,
    )


def _given_state(model: IsotropicCost, poses: Poses, landmarks: Landmarks | None, search: Search) -> State:
    complete = partial(with_all_landmarks, contents=model.contents, by_chi2=search.cost == "chi2")
    if model.fixed.any():  # landmarks that are not given have to be filled in within the final frame
        state = alignment.in_frame_of_fixed(model, model.state_of(poses, complete(poses, landmarks)))
        poses, moved = model.values_of(state)
        landmarks = moved._take(np.isin(moved.ids, landmarks.ids)) if landmarks else None
    return model.state_of(poses, complete(poses, landmarks))


def _with_status(
    judged: Solution, best: Solution, model: IsotropicCost, given: State, judge: CostSearch, search: Search
) -> Solution:
    """`judged` is the best solution, with the objective of the given poses."""
    objective, tolerance = judged.objective, search.rules.tolerance
    views, slack = [(judge, given)], tolerance * objective
    if (model.fixed & alignment.differs(given, model.given)).any():
        # A cost reads fixed values from the graph, so it cannot see that the given ones differ.
        free = IsotropicCost(replace(model.contents, fixed=model.contents.fixed[:0]), rotation_only=model.rotation_only)
        views.append((search_of(free, search), free.centred(given)))
    unheld = float(views[-1][0].costs(views[-1][1]).sum()) if len(views) > 1 else objective
    proven, held = is_proven(objective, best.lower_bound, tolerance), abs(unheld - objective) <= slack
    if (proven and held) or is_exact_fit(
        max(objective, unheld),
        best.lower_bound,
        lambda: all(each.meets_every_measurement(state) for each, state in views),
    ):
        bound = min(best.lower_bound, objective)
        return replace(judged, status="certified", reason=None, lower_bound=bound, exact_fit=not proven)
    judged = replace(judged, exact_fit=False)
    if not held:
        warning = f"the given poses move fixed ids. The objective has those put back; as given, it is {unheld:.9g}"
        return replace(judged, status="suboptimal", reason=None, warnings=(*best.warnings, warning))
    if objective - best.objective > slack or (best.certified and objective > best.objective):
        return replace(judged, status="suboptimal", reason=None)
    return replace(judged, status="stopped", reason="precision") if best.certified else judged


def _verdict(
    judged: Solution, best: Solution, model: IsotropicCost, given: State, judge: CostSearch, search: Search
) -> VerdictName:
    if judged.status != "suboptimal":
        return "optimal" if judged.certified else "undecided"
    reached, random = given, np.random.default_rng(0)
    d, movable = model.dimension, ~model.fixed & (np.arange(model.size) < len(model.pose_ids))
    for nudge in (0.0, _NUDGE):
        turns = exponential(random.normal(0, nudge, (d * (d - 1) // 2, model.size)) * movable)
        reached = judge.local_minimum(reached._replace(rotations=product(turns, reached.rotations)))
        cost = float(judge.costs(reached).sum())
        exact_fit = is_exact_fit(cost, best.objective, partial(judge.meets_every_measurement, reached))
        if cost * (1 - max(search.rules.tolerance, _SAME_MINIMUM)) <= best.objective or exact_fit:
            return "unconverged"
    return "undecided" if search.rules.limits.reason else "local_minimum"
