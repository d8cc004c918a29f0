"""A solve of the whole graph, by the driver, that starts from the last estimate where that helps."""

from dataclasses import replace

import numpy as np

from sesync_py.arrays import Ids
from sesync_py.estimation.driver import Start, optimize
from sesync_py.estimation.keywords import SolveKeywords
from sesync_py.estimation.rejection import Choice
from sesync_py.estimation.results import Solution
from sesync_py.estimation.solve import Task
from sesync_py.estimation.verdict import is_proven
from sesync_py.graph.contents import Contents
from sesync_py.graph.storage import Version
from sesync_py.incremental.latest import Latest, Setup
from sesync_py.incremental.proof import CarriedProof, Counted, ExactFit
from sesync_py.incremental.screening import Screening
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import State, Structure
from sesync_py.robust.trust import as_probability, as_trusted

_FRESH = 16  # measurements that may be added before the order of elimination is chosen again
# A proof is made to a fraction of a loose tolerance, which leaves the rest for the graph to grow into.
_LOOSE, _FRACTION = 1e-5, 1 / 8


def whole_update(setup: Setup, latest: Latest | None, local: Latest | None, certify: bool) -> Latest:
    """`local` is what the smoother made of the changes, if they were local."""
    version, contents = setup.storage.kept()
    is_idle = latest is not None and latest.version == version
    time_limit_factor = latest.time_limit_factor if latest is not None and is_idle else 1.0
    screening = local.screening if local is not None and local.version == version and not local.is_cut_short else None
    choice = screening and Choice(
        np.isin(contents.measurements.indices, screening.rejected), screening.noise_scale, screening.diagnostics
    )
    task = Task.of(contents, _keywords(setup, contents, latest is None, time_limit_factor), choice)
    cost, structure, order = task.problem.isotropic, task.problem.isotropic.structure, _fresh_order(latest, version)
    if order is not None:
        _continue_order(structure, order[0])
    if not certify:  # no staircase will take over from a slow descent
        task = task._replace(options=task.options._replace(max_rank=task.start.rank))
    if latest is None:
        solution, state = optimize(task.problem, task.start, task.options, prove=certify)
    else:
        solution, state = _resumed(task, latest, local, certify, setup.tolerance)
    solution = task.finished(solution)

    selection = Counted(version.measurements, setup.storage.removals(version), solution.rejected)
    solution, proof = _with_best_proof(solution, None if latest is None else latest.proof, selection, structure, setup)
    if task.rejection is not None and screening is None:
        earlier = None if latest is None else (local or latest).screening
        earlier = earlier or Screening.of(as_probability(setup.keywords.inlier_probability))
        screening = earlier.after_review(task.rejection.choice, solution.rejected, version.measurements)
    has_stalled = latest is not None and solution.objective >= (1 - setup.tolerance) * latest.solution.objective
    if is_idle and has_stalled and solution.reason == "time_limit":
        time_limit_factor *= 2  # a limit too short for the next step would waste every further call
    if (used := structure.order) is not None:
        order = structure.ids[used[used < structure.world]], version if order is None else order[1]
    is_cut_short = solution.reason in ("time_limit", "interrupted")
    return Latest(
        solution,
        version,
        contents.under(solution.certificate.convention),
        proof,
        is_unprovable=certify and not (solution.certified or is_cut_short),
        exact_fit=ExactFit.of(cost, state, solution.certificate.rejected) if solution.exact_fit else None,
        screening=screening,
        order=order,
        time_limit_factor=time_limit_factor,
        is_cut_short=is_cut_short,
    )


def _keywords(setup: Setup, contents: Contents, is_first: bool, time_limit_factor: float) -> SolveKeywords:
    keywords, search, rows = setup.keywords, setup.keywords.search.copy(), contents.measurements
    if keywords.trusted is not None:
        trusted, given = rows.by_index(as_trusted(None, rows)), np.asarray(keywords.trusted)
        trusted[: len(given)] = given
        keywords = keywords._replace(trusted=trusted)
    if seconds := search.get("max_seconds"):
        search["max_seconds"] = time_limit_factor * seconds
    if setup.tolerance >= _LOOSE:
        search["tolerance"] = _FRACTION * setup.tolerance
    keywords = keywords._replace(search=search)
    return keywords if is_first else keywords._replace(initial=None, init="chordal", rank=None)


def _with_best_proof(
    solution: Solution, earlier: CarriedProof | None, selection: Counted, structure: Structure, setup: Setup
) -> tuple[Solution, CarriedProof]:
    """Its own, or the earlier one if that still holds and proves more. The status is for the caller's tolerance."""
    if solution.certificate.tolerance != setup.tolerance:
        solution = replace(solution, certificate=replace(solution.certificate, tolerance=setup.tolerance))
    proof = CarriedProof.of(solution, selection, structure)
    if solution.certified:
        return solution, proof
    if (
        earlier
        and solution.lower_bound < earlier.bound <= solution.objective
        and earlier.holds_for(selection, structure)
    ):
        self_loops = structure.contents.measurements.indices[structure.ends[0] == structure.ends[1]].tolist()
        solution = replace(solution, lower_bound=earlier.bound, certificate=earlier.carried(selection, self_loops))
        proof = earlier
    elif not solution.lower_bound:
        proof = proof.ended()
    if solution.reason in (None, "rank_limit") and is_proven(solution.objective, solution.lower_bound, setup.tolerance):
        solution = replace(solution, status="certified", reason=None, gap_reasons=())
    return solution, proof


def _resumed(task: Task, latest: Latest, local: Latest | None, prove: bool, tolerance: float) -> tuple[Solution, State]:
    earlier = (local or latest).solution
    cost, chordal = task.problem.isotropic, task.start
    if len(cost.component_sizes) < earlier.components:  # the parts that have met lay in unrelated frames
        return optimize(task.problem, chordal, task.options, prove=prove)
    state = cost.structure.state_of(earlier.poses, earlier.landmarks)
    keeps_frame = local is not None and local.version != latest.version and not cost.structure.rotation_only
    is_near = bool(state.known[:-1].all()) and (keeps_frame or _is_in_frame(cost, state))
    start = Start.at(state) if is_near else chordal._replace(guess=state)
    warm = optimize(task.problem, start._replace(is_near=is_near, may_restart=True), task.options, prove=prove)
    # Before a proof is given up, try another path: under very heavy weights, rounding decides. With no proof to show
    # a wrong minimum, do so after every change that was too large for the smoother.
    is_closed = warm[0].certified or is_proven(warm[0].objective, warm[0].lower_bound, tolerance)
    has_lost_proof = prove and not is_closed and not latest.is_unprovable
    has_changed_much = not prove and local is None
    if (has_lost_proof or has_changed_much) and not task.options.limits.expired():
        cold = optimize(task.problem, chordal, task.options, prove=prove)
        return cold if cold[0].certified or (not prove and cold[0].objective < warm[0].objective) else warm
    return warm


def _is_in_frame(cost: IsotropicCost, state: State) -> bool:
    """Whether only each component's lowest id sets the frame, and has the value that the graph gives it."""
    structure = cost.structure
    if structure.fixed.any() or structure.has_offset.any() or structure.rotation_only:
        return False
    lowest = cost.subgraph.components.lowest()
    pairs = zip(state.frames, structure.given.frames, strict=True)
    return all(np.array_equal(ours[..., lowest], given[..., lowest]) for ours, given in pairs)


def _fresh_order(latest: Latest | None, version: Version) -> tuple[Ids, Version] | None:
    if latest is None or latest.order is None:
        return None
    chosen = latest.order[1]
    return (
        latest.order
        if version.measurements - chosen.measurements <= _FRESH and version.removals == chosen.removals
        else None
    )


def _continue_order(structure: Structure, ids: Ids) -> None:
    """Eliminate in an earlier order, and then the nodes that it lacks."""
    nodes, new = structure.nodes_of(ids), np.ones(structure.size, bool)
    new[nodes] = False
    structure.order = np.concatenate([nodes, np.flatnonzero(new)])
