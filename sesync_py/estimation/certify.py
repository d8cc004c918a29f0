"""Judge poses from another solver."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from sesync_py.arrays import Unpack
from sesync_py.errors import InputError
from sesync_py.estimation.driver import Problem, Start, optimize
from sesync_py.estimation.keywords import SearchOptions, configured, options_from
from sesync_py.estimation.results import Distance, Judgement, Solution, VerdictName
from sesync_py.estimation.solve import by_graph_index, problem_of, with_refinement
from sesync_py.estimation.verdict import is_exact_fit, is_proven
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import product
from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.sightings import with_all_landmarks
from sesync_py.interop.values import given_values
from sesync_py.problem import alignment
from sesync_py.problem.structure import State, Structure
from sesync_py.sdp.options import Options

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
    poses, landmarks = given_values(poses, landmarks, contents)
    settings = options_from(options, contents.dimension, contents.dimension)
    structure = Structure(contents, rotation_only=bool(options.get("rotation_only")))
    problem = problem_of(structure, options)
    given = _given_state(structure, poses, landmarks, by_chi2=options.get("cost") == "chi2")

    best, best_state = optimize(problem, Start.chordal(structure)._replace(candidate=given), settings)
    best = with_refinement(best, structure, settings) if refine else best
    residuals = problem.costs(given)
    residuals.flags.writeable = False
    judged = _with_status(replace(best, objective=float(residuals.sum())), best, problem, given, options)
    verdict = _verdict(judged, best, problem, given, settings)

    given_chi2 = None
    if refine:
        from sesync_py.problem.chi2 import chi2_of

        given_chi2 = chi2_of(contents, *structure.values_of(given), rotation_only=structure.rotation_only)
    aligned = alignment.aligned(problem.isotropic, given, best_state)
    shared = {field.name: getattr(judged, field.name) for field in fields(Solution)}
    shared.update(residuals=residuals, poses=best.poses._timed(poses.times))
    if best.refined:
        shared.update(refined=replace(best.refined, poses=best.refined.poses._timed(poses.times)))
    judgement = Judgement(
        **shared,
        best_objective=best.objective,
        best_certified=best.certified,
        distance=Distance(*alignment.distance(problem.isotropic, aligned, best_state)),
        aligned=structure.values_of(aligned)[0]._timed(poses.times),
        given_chi2=given_chi2,
        verdict=verdict,
    )
    return by_graph_index(judgement, contents.measurements)


def _given_state(structure: Structure, poses: Poses, landmarks: Landmarks | None, *, by_chi2: bool) -> State:
    complete = partial(with_all_landmarks, contents=structure.contents, by_chi2=by_chi2)
    if structure.fixed.any():  # landmarks that are not given have to be filled in within the final frame
        state = alignment.in_frame_of_fixed(structure, structure.state_of(poses, complete(poses, landmarks)))
        poses, moved = structure.values_of(state)
        landmarks = moved._take(np.isin(moved.ids, landmarks.ids)) if landmarks else None
    return structure.state_of(poses, complete(poses, landmarks))


def _with_status(
    judged: Solution, best: Solution, problem: Problem[Any], given: State, options: SearchOptions
) -> Solution:
    """`judged` is the best solution, with the objective of the given poses."""
    structure, objective, tolerance = problem.isotropic.structure, judged.objective, best.certificate.tolerance
    views, slack = [problem], tolerance * objective
    if (structure.fixed & alignment.differs(given, structure.given)).any():
        # A cost reads fixed values from the graph, so it cannot see that the given ones differ.
        free = replace(structure.contents, fixed=structure.contents.fixed[:0])
        views.append(problem_of(Structure(free, rotation_only=structure.rotation_only), options))
    unheld = float(views[-1].costs(given).sum()) if len(views) > 1 else objective
    proven, held = is_proven(objective, best.lower_bound, tolerance), abs(unheld - objective) <= slack
    if (proven and held) or is_exact_fit(
        max(objective, unheld),
        best.lower_bound,
        lambda: all(each.meets_every_measurement(given) for each in views),
    ):
        bound = min(best.lower_bound, objective)
        return replace(judged, status="certified", reason=None, lower_bound=bound, exact_fit=not proven, gap_reasons=())
    judged = replace(judged, exact_fit=False)
    if not held:
        warning = f"the given poses move fixed ids. The objective has those put back; as given, it is {unheld:.9g}"
        return replace(judged, status="suboptimal", reason=None, warnings=(*best.warnings, warning))
    if objective - best.objective > slack or (best.certified and objective > best.objective):
        return replace(judged, status="suboptimal", reason=None)
    return replace(judged, status="stopped", reason="precision") if best.certified else judged


def _verdict(judged: Solution, best: Solution, problem: Problem[Any], given: State, options: Options) -> VerdictName:
    if judged.status != "suboptimal":
        return "optimal" if judged.certified else "undecided"
    structure, reached, random = problem.isotropic.structure, given, np.random.default_rng(0)
    d, movable = structure.dimension, ~structure.fixed & (np.arange(structure.size) < len(structure.pose_ids))
    for nudge in (0.0, _NUDGE):
        turns = exponential(random.normal(0, nudge, (d * (d - 1) // 2, structure.size)) * movable)
        reached = problem.local_minimum(reached._replace(rotations=product(turns, reached.rotations)), options)
        cost = float(problem.costs(reached).sum())
        exact_fit = is_exact_fit(cost, best.objective, partial(problem.meets_every_measurement, reached))
        if cost * (1 - max(options.tolerance, _SAME_MINIMUM)) <= best.objective or exact_fit:
            return "unconverged"
    return "undecided" if options.limits.reason else "local_minimum"
