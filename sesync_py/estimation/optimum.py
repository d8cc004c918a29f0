"""Climb the staircase in each component of a model, and gather one answer."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.estimation.diagnosis import component_sizes, structural_warnings
from sesync_py.estimation.gauge import place
from sesync_py.estimation.model import Model, Part, State
from sesync_py.estimation.options import Search
from sesync_py.estimation.results import Seconds, Solution, Status
from sesync_py.graph.certificate import Certificate
from sesync_py.relaxation import stiefel
from sesync_py.relaxation.ascent import Level, merged_levels
from sesync_py.relaxation.certificate import Proof
from sesync_py.relaxation.limits import Reason
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import completed
from sesync_py.relaxation.staircase import Rival
from sesync_py.verification.protocol import Evidence

Start = Callable[[Part], Point]


class Bounds(NamedTuple):
    """By component."""

    proven: Floats
    floors: Floats

    def certify(self, model: Model, residuals: Floats, tolerance: float) -> bool:
        """Whether measurements with these costs are at the optimum. One component's floor does not excuse another."""
        owners = model.components.labels[model.terms.first[model.active]]
        gaps = np.bincount(owners, residuals[model.active], len(self.proven)) - self.proven
        allowed = tolerance * float(residuals.sum())
        within = (np.abs(gaps) <= np.maximum(allowed, self.floors)).all()
        return bool(within and gaps.sum() <= max(allowed, self.floors.sum()))


class Optimum(NamedTuple):
    solution: Solution
    state: State
    bounds: Bounds
    order: Ints
    """The nodes that were optimised, in elimination order."""


def start_from(guess: State, rank: int) -> Start:
    """Keep the guessed rotations, and fill in the others by the chordal estimate."""

    def start(part: Part) -> Point:
        nodes, problem = part
        point = completed(problem, guess.rotations.take(nodes, axis=2), guess.known[nodes])
        if rank == point.rank:
            return point
        return problem.at(np.pad(point.rotations, ((0, rank - point.rank), (0, 0), (0, 0))), point)

    return start


def chordal_start(model: Model, rank: int) -> Start:
    return start_from(model.given._replace(known=np.zeros(model.size, bool)), rank)


def random_start(seed: int, rank: int) -> Start:
    generator = np.random.default_rng(seed)
    return lambda part: part.problem.at(stiefel.random_point(rank, part.problem.dimension, len(part.nodes), generator))


def find_optimum(
    model: Model, start: Start, search: Search, rival: Start | None = None, *, always: bool = False
) -> Optimum:
    """`rival` is a second start, for components where the relaxation is not tight or, with `always`, is not solved."""
    staircase = search.staircase
    state = State(model.given.rotations.copy(), model.given.translations.copy(), np.ones(model.size, bool))
    bounds, loose = Bounds(*np.zeros((2, model.components.total))), False
    evidence: Evidence = "cholesky"
    reason: Reason | None = None
    levels: list[Level] = []
    proofs: list[tuple[Ints, Proof]] = []
    orders: list[Ints] = [np.zeros(0, np.intp)]
    for part in model.parts(search.engine):
        staircase.limits.report("initialize", model.dimension, None)
        ascent = staircase.climb(start(part), rival and Rival(partial(rival, part), always))
        place(model, part, ascent.best, state)
        label = model.components.labels[part.nodes[0]]
        bounds.proven[label], bounds.floors[label] = ascent.bound, part.problem.floor
        loose |= not ascent.is_closed(staircase.tolerance)
        evidence = ascent.evidence if evidence == "cholesky" else evidence
        reason = reason or ascent.reason
        levels += ascent.levels
        orders.append(part.nodes)
        if ascent.proof is not None:
            proofs.append((part.nodes, ascent.proof))

    # The verdict rests on the cost of the very poses that are returned.
    residuals = model.costs(state)
    residuals.flags.writeable = False
    objective, bound = float(residuals.sum()), model.constant + float(bounds.proven.sum())
    status: Status
    if bounds.certify(model, residuals, staircase.tolerance):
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
        evidence=evidence,
        objective=objective,
        lower_bound=min(bound, objective) if status == "certified" or bound <= objective else 0.0,
        poses=poses,
        landmarks=landmarks,
        residuals=residuals,
        components=len(component_sizes(model)),
        rank=merged[-1].rank if merged else model.dimension,
        levels=merged,
        certificate=_certificate(model, proofs, staircase.tolerance),
        warnings=(*model.contents.warnings, *structural_warnings(model)),
        seconds=Seconds(staircase.limits.seconds, sum(level.verify_seconds for level in merged)),
    )
    return Optimum(solution, state, bounds, np.concatenate(orders))


def _certificate(model: Model, proofs: Iterable[tuple[Ints, Proof]], tolerance: float) -> Certificate:
    """One η serves all components: lowering a component's Λ by its surplus leaves S + ηD as it was."""
    d, count = model.dimension, len(model.pose_ids)
    eta = min((proof.eta for _, proof in proofs), default=0.0)
    multipliers, covered = np.zeros((model.size, d, d)), np.zeros(model.size, bool)
    for nodes, proof in proofs:
        multipliers[nodes] = (proof.multipliers - (proof.eta - eta) * stiefel.identity(d)).transpose(2, 0, 1)
        covered[nodes] = True
    return Certificate(
        eta=eta,
        ids=model.pose_ids[covered[:count]],
        multipliers=np.compress(covered[:count], multipliers[:count], axis=0),
        world_multiplier=multipliers[-1].copy() if covered[-1] else None,
        convention=model.contents.convention,
        rotation_only=model.rotation_only,
        tolerance=tolerance,
        measurements=len(model.terms.tau),
    )
