"""Extend a solution to a graph that has only grown leaves, with no factorisation.

A *leaf* is a new pose that one edge ties to the graph. Placed where that edge says, it costs nothing, and no other pose
has a reason to move. So the old bound, which still holds, is still tight.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ids
from sesync_py.estimation.results import Seconds, Solution
from sesync_py.estimation.verdict import EXACT_FIT, EXACT_FIT_GAP, is_exact_fit, is_proven
from sesync_py.geometry.stacks import inner
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.poses import Poses
from sesync_py.graph.weights import radians_per_unit
from sesync_py.incremental.carrying import AppendBuffers, altered, carried
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.repair import stated_information
from sesync_py.problem.structure import State

_NOISE = 1e-27  # a thousand times the cost of an edge's last digits, for each unit of its stiffness
_CLEARLY_DEFINITE = 1e-9  # an eigenvalue at a unit diagonal


class Growth(NamedTuple):
    leaves: list[int]
    parents: list[int]
    """For each leaf, the pose that it hangs on."""
    frames: list[tuple[Floats, Floats]]
    squares: list[tuple[float, float, float]]
    """For each leaf's edge: the errors that κ and τ weigh, which are only rounding, and its squared length."""

    def added_to(self, poses: Poses, buffers: AppendBuffers, name: str = "") -> Poses:
        if not self.leaves:
            return poses
        new = np.array(self.leaves, np.uint64), *map(np.array, zip(*self.frames, strict=True))
        if self.leaves[0] > int(poses.ids[-1]) and self.leaves == sorted(self.leaves):
            names = name + "ids", name + "rotations", name + "translations"
            return Poses._ascending(*map(buffers.appended, names, poses._arrays(), new))
        row = int(poses.ids.searchsorted(new[0][0]))  # one leaf then needs no sorting
        pairs = zip(poses._arrays(), new, strict=True)
        return Poses._unchecked(*(np.concatenate([old[:row], added, old[row:]]) for old, added in pairs))


def grown(poses: Poses, rows: Measurements, *, rotation_only: bool) -> Growth:
    """Place each pose that one of these measurements reaches, in their order, from a pose that has a place."""
    placed: dict[int, tuple[Floats, Floats]] = {}
    parents, squares = [], []

    def frame(key: int) -> tuple[Floats, Floats] | None:
        if key in placed:
            return placed[key]
        row = _row(poses.ids, key)
        return None if row is None else (poses.rotations[row], poses.translations[row])

    columns = (each.tolist() for each in (rows.sources, rows.targets, rows.is_relative_pose, rows.marks))
    for row, (i, j, is_edge, marks) in enumerate(zip(*columns, strict=True)):
        source, target = frame(i), frame(j)
        if not is_edge or marks & int(Mark.MOUNTED) or (parent := source or target) is None or (source and target):
            continue
        turn, step = rows.rotations[row], rows.translations[row]
        rotation = parent[0].dot(turn if source else turn.T)
        rotation = 1.5 * rotation - 0.5 * rotation.dot(rotation.T.dot(rotation))  # or rounding adds up along a chain
        arm = (parent[0] if source else rotation).dot(step)
        position = np.zeros_like(arm) if rotation_only else parent[1] + arm if source else parent[1] - arm
        placed[j if source else i] = leaf = rotation, position
        parents.append(i if source else j)
        source, target = source or leaf, target or leaf
        twist, shift = target[0] - source[0].dot(turn), target[1] - source[1] - arm
        squares.append((inner(twist, twist), 0.0 if rotation_only else float(shift.dot(shift)), float(step.dot(step))))
    return Growth(list(placed), parents, list(placed.values()), squares)


class Extensible(NamedTuple):
    """A solution, with what has to be known of its graph to extend it."""

    solution: Solution
    buffers: AppendBuffers
    fixed_or_free: frozenset[int]
    """Poses that are fixed, or that no measured rotation holds. A leaf on one changes more than the poses."""
    worst: float
    shortest: float
    """For an exact fit: the largest error of a translation, and the shortest one that is measured."""

    @classmethod
    def of(cls, solution: Solution, cost: IsotropicCost, state: State) -> "Extensible":
        structure, terms, count = cost.structure, cost.terms, len(cost.structure.pose_ids)
        turning = (terms.kappa > 0) & (terms.sources != terms.targets)
        held = np.zeros(structure.size, bool)
        held[terms.sources[turning]] = held[terms.targets[turning]] = True
        fixed_or_free = frozenset(structure.pose_ids[~held[:count]].tolist())
        if not solution.exact_fit:
            return cls(solution, AppendBuffers(), fixed_or_free, np.inf, 0.0)
        if structure.rotation_only:
            return cls(solution, AppendBuffers(), fixed_or_free, 0.0, 1.0)
        errors = np.delete(cost.squared_errors(state)[1], solution.rejected)
        worst = float(np.sqrt(errors.max(initial=0)))
        return cls(solution, AppendBuffers(), fixed_or_free, worst, _shortest(structure.contents.measurements))

    def extended(self, rows: Measurements, growth: Growth, began: float) -> "Extensible | None":
        """None unless these measurements are all edges of leaves, and the solution's status can be kept."""
        old, certificate, buffers = self.solution, self.solution.certificate, self.buffers
        if len(growth.leaves) < len(rows) or old.status == "stopped" or not self._keeps_its_frame(growth):
            return None
        if (weights := _weights(rows, certificate)) is None:
            return None
        costs, worst, shortest = [], self.worst, self.shortest
        slack = (EXACT_FIT_GAP if old.exact_fit else certificate.tolerance * old.objective or EXACT_FIT_GAP) / len(
            old.poses
        )
        for (kappa, tau), (twist, shift, length) in zip(weights, growth.squares, strict=True):
            if _NOISE * (kappa + tau * length) > slack:  # an audit would find another objective
                return None
            costs.append(kappa * twist + tau * shift)
            worst, shortest = max(worst, shift**0.5), min(shortest, length**0.5 or np.inf)

        objective = old.objective + sum(costs)
        proven = is_proven(objective, old.lower_bound, certificate.tolerance)
        exact_fit = not proven and is_exact_fit(
            objective, old.lower_bound, lambda: worst <= EXACT_FIT * shortest < np.inf
        )
        if old.certified and not (proven or exact_fit):
            return None
        if (refined := old.refined) is not None:
            others = grown(refined.poses, rows, rotation_only=certificate.rotation_only)
            refined = replace(refined, poses=others.added_to(refined.poses, buffers, "refined "))
        touching = [row for row, parent in enumerate(growth.parents) if _row(certificate.ids, parent) is not None]
        solution = altered(
            old,
            objective=objective,
            exact_fit=exact_fit,
            poses=growth.added_to(old.poses, buffers),
            residuals=buffers.appended("residuals", old.residuals, np.array(costs)),
            certificate=carried(certificate, len(rows), touching, buffers),
            refined=refined,
            levels=(),
            seconds=Seconds(time.perf_counter() - began, 0.0),
        )
        return Extensible(solution, buffers, self.fixed_or_free, worst, shortest)

    def _keeps_its_frame(self, growth: Growth) -> bool:
        """The lowest id of a component sets its frame, so no leaf may have that."""
        lowest = int(self.solution.poses.ids[0]) if self.solution.components == 1 else 2**64
        pairs = zip(growth.leaves, growth.parents, strict=True)
        return all(leaf > min(parent, lowest) and parent not in self.fixed_or_free for leaf, parent in pairs)


def _weights(rows: Measurements, certificate: Certificate) -> list[tuple[float, float]] | None:
    """κ and τ that do not understate each edge's cost. None if one would leave its leaf free in some direction."""
    convention, rotation_only, d = certificate.convention, certificate.rotation_only, rows.dimension
    kappa = rows.kappa(convention).tolist()
    tau = [0.0] * len(rows) if rotation_only else rows.translation_weights.tolist()
    if not (all(kappa) and (rotation_only or all(tau))):
        return None
    if certificate.cost == "chi2":
        first, unit = d * rotation_only, 2 * radians_per_unit(convention, d) ** 2  # ‖Q − I‖² for an error of length 1
        information = stated_information(rows, convention)[:, first:, first:]
        roots = np.sqrt(diagonals := information.diagonal(0, 1, 2))
        spectra = np.linalg.eigvalsh(information / roots[:, :, None] / roots[:, None]).tolist()
        for row, (spectrum, diagonal) in enumerate(zip(spectra, diagonals.tolist(), strict=True)):
            if not spectrum[0] > _CLEARLY_DEFINITE:
                return None
            kappa[row] = spectrum[-1] * max(diagonal[d - first :]) / unit
            tau[row] = spectrum[-1] * max(diagonal[: d - first], default=0.0)
    return list(zip(kappa, tau, strict=True))


def _shortest(rows: Measurements) -> float:
    squares = np.einsum("ma,ma->m", rows.translations, rows.translations)
    return float(squares.min(where=(squares > 0) & ~rows.is_prior, initial=np.inf) ** 0.5)


def _row(ids: Ids, key: int) -> int | None:
    if not len(ids) or key >= (last := int(ids[-1])):  # as a trajectory grows, no search is needed
        return len(ids) - 1 if len(ids) and key == last else None
    row = int(ids.searchsorted(np.uint64(key)))
    return row if int(ids[row]) == key else None
