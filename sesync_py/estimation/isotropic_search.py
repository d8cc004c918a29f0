"""Minimise the isotropic cost and prove it, one connected component at a time.

The certificate of the first local minimum usually closes the gap. If it does not, either better poses exist, and the
Riemannian staircase leads to them, or the test is too weak, and a minorant may mend it. A minorant touches the cost at
the best poses, so it is tried before the staircase sets out, and again if that finds better ones.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.bounds.mirrors import exclude_mirror_images, possible_carriers
from sesync_py.bounds.softening import climb_softened, has_uneven_weights, is_heavy, soften_heavy_weights
from sesync_py.estimation.driver import Start, drive
from sesync_py.estimation.verdict import EXACT_FIT, Outcome, allowed_shifts, is_exact_fit, is_proven
from sesync_py.geometry import stiefel
from sesync_py.geometry.stacks import identity
from sesync_py.graph.certificate import Certificate, MirrorTerms, SoftenedTerms
from sesync_py.graph.poses import Landmarks
from sesync_py.limits import Reason
from sesync_py.problem.gauge import place, with_given_headings
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import OrderedSubgraph, State
from sesync_py.sdp.descent import ACCURACIES, Descent, local_minimum
from sesync_py.sdp.incumbent import Incumbent, follow_staircase, round_and_refine, settle_bound
from sesync_py.sdp.options import Options
from sesync_py.sdp.relaxation import Point
from sesync_py.sdp.rounding import chordal_point
from sesync_py.sdp.staircase import Check, check_certificate
from sesync_py.verification.fast import LobpcgVerifier

StopAfter = Literal["start", "local minimum", "test of the start", "proof"]
"""How far a search goes. From a start that is not on SO(d), it always goes on to a proof."""

# The share of the tolerance that a descent may leave, and still pass some nine checks in ten.
_WARM_START_ACCURACY = 3e-2


class ComponentSearch:
    def __init__(
        self, cost: IsotropicCost, component: OrderedSubgraph, start: Start, options: Options, stop_after: StopAfter
    ) -> None:
        self.component, self.start = component, start
        self._cost, self._options, self._stop_after = cost, options, stop_after
        self.has_start = False
        """False if a limit ended the search before it had any poses."""
        self._is_stationary = False
        self._last_check: Check | None = None
        self._minorants_tried_at: Point | None = None

    def initialize(self) -> None:
        start, options, d = self.start, self._options, self._cost.structure.dimension
        options.limits.report("initialize", d, None)
        self._relaxation = relaxation = self._cost.relaxation(self.component, options.engine)
        if start.random is not None:
            point = relaxation.at(stiefel.random_point(start.rank, d, relaxation.size, start.random))
        else:
            point = self._point_of(start.guess)
            if start.rank > d:
                point = relaxation.at(np.pad(point.rotations, ((0, start.rank - d), (0, 0), (0, 0))), point)
        if not point.is_feasible:
            self._stop_after = "proof"
            if start.may_restart and has_uneven_weights(relaxation):
                # Only a cost near the optimum shows which terms are heavy, and from afar they make any optimiser crawl.
                near = local_minimum(self._second_start(), options)
                point = near if is_heavy(near) else point
        self.incumbent, self._descent, self.has_start = Incumbent(point), Descent(point, options), True

    def minimize(self) -> None:
        """If that is slow, the rank may be too low. The staircase then takes over, since it checks on the way down."""
        descent, options, is_near = self._descent, self._options, self.start.is_near
        if self._stop_after in ("start", "test of the start") or not descent.point.is_feasible:
            self._is_stationary = self._stop_after == "test of the start"
            return
        stays_at_rank_d = self._stop_after == "local minimum" or options.max_rank == descent.point.rank
        if is_near or stays_at_rank_d or descent.is_quick or self._suits_a_minorant():
            descent.until(options.tolerance, _WARM_START_ACCURACY if is_near else ACCURACIES[0])
            self._is_stationary = True
        self.incumbent.offer(descent.point)

    def bounding_methods(self) -> Sequence[Callable[[], None]]:
        if self._stop_after != "proof":
            return [self._test_certificate] if self._stop_after == "test of the start" else []
        return [
            self._test_certificate,
            self._try_minorants_first,
            self._climb_staircase,
            self._restart,
            self._settle_bound,
            self._try_minorants,
        ]

    def _test_certificate(self) -> None:
        """This is the default verifier's own first step. Any other verifier is asked by the staircase."""
        comes_first = (
            isinstance(self._options.verifier, LobpcgVerifier) or self.start.is_near or self._stop_after != "proof"
        )
        if self._is_stationary and comes_first:
            check = check_certificate(self._descent.point, self._options.tolerance, self._options)
            self.incumbent.offer_proof(check.proof)

    def _try_minorants_first(self) -> None:
        if self._is_stationary and self._suits_a_minorant():
            follow_staircase(self.incumbent, self._descent, self._options._replace(max_rank=self._descent.point.rank))
            self._try_minorants()
            self._descent = Descent(self.incumbent.best, self._options)

    def _climb_staircase(self) -> None:
        if self._minorants_tried_at is not None and is_heavy(self.incumbent.best):
            climb_softened(self.incumbent, self._options)
            return
        self._last_check = follow_staircase(self.incumbent, self._descent, self._options)
        if not self.is_closed():
            round_and_refine(self.incumbent, self._last_check, self._options)

    def _restart(self) -> None:
        """Where the relaxation is not tight, rounding it need not give the best poses."""
        is_solved = self._last_check is None or self._last_check.solved
        if self.start.candidate is not None or (self.start.may_restart and is_solved):
            self.incumbent.offer(local_minimum(self._second_start(), self._options))

    def _settle_bound(self) -> None:
        if self._last_check is not None:
            settle_bound(self.incumbent, self._last_check, self._options)

    def _try_minorants(self) -> None:
        incumbent, options, tried = self.incumbent, self._options, self._minorants_tried_at
        if tried is None or incumbent.best.cost < tried.cost - options.tolerance * tried.objective:
            lacks_digits = incumbent.reason == "precision" or is_heavy(incumbent.best)
            exclude_mirror_images(incumbent, self.component.world, options)
            if lacks_digits:
                soften_heavy_weights(incumbent, self.component.world, options)
            self._minorants_tried_at = incumbent.best

    def is_closed(self) -> bool:
        return self.has_start and self.incumbent.is_closed(self._options.tolerance)

    def finish(self) -> None:
        self._options.log.end_component()
        if self.has_start:
            del self._descent
            self._relaxation.release_factors()
            if self.start.candidate is not None and not self.is_closed():
                self.incumbent.offer(self._second_start())

    @property
    def reason(self) -> Reason | None:
        """Why a gap is left."""
        if self.is_closed():
            return None
        return self._options.limits.reason or (self.incumbent.reason if self.has_start else "time_limit")

    def _suits_a_minorant(self) -> bool:
        return (
            has_uneven_weights(self._relaxation) or len(possible_carriers(self._relaxation, self.component.world)) > 0
        )

    def _second_start(self) -> Point:
        candidate = self.start.candidate
        return self._point_of((Start.chordal(self._cost.structure) if candidate is None else Start.at(candidate)).guess)

    def _point_of(self, guess: State) -> Point:
        nodes = self.component.nodes
        return chordal_point(self._relaxation, guess.rotations.take(nodes, axis=2), guess.known[nodes])


class IsotropicProblem:
    def __init__(self, cost: IsotropicCost) -> None:
        self.isotropic = cost

    def searches(self, start: Start, options: Options, stop_after: StopAfter = "proof") -> Iterator[ComponentSearch]:
        cost = self.isotropic
        for component in cost.structure.components(cost.subgraph):
            yield ComponentSearch(cost, component, start, options, stop_after)

    def searched(self, start: Start, options: Options, stop_after: StopAfter) -> list[ComponentSearch]:
        return [drive(search, options.limits) for search in self.searches(start, options, stop_after)]

    def outcome(self, searches: Sequence[ComponentSearch], options: Options) -> Outcome:
        state, bound = self.state(searches), self.bound(searches)
        costs, is_open = self.costs(state), not all(search.is_closed() for search in searches)
        objective = float(costs.sum())
        if not (
            is_open
            or is_proven(objective, bound, options.tolerance)
            or is_exact_fit(objective, bound, lambda: self.meets_every_measurement(state))
        ):
            state = min(state, self._compensated(state, options), key=lambda each: float(self.costs(each).sum()))
            costs = self.costs(state)
        reason = next((search.reason for search in searches if search.reason), None)
        certificate = self.certificate(searches, options.tolerance)
        return Outcome(state, costs, bound, certificate, is_open, reason, lambda: self.meets_every_measurement(state))

    def state(self, searches: Sequence[ComponentSearch]) -> State:
        """The best poses, in the frame of the input."""
        structure = self.isotropic.structure
        unstarted = [search.start for search in searches if not search.has_start]
        given = self._stand_in(unstarted[0]) if unstarted else structure.given
        state = State(given.rotations.copy(), given.translations.copy(), np.ones(structure.size, bool))
        for search in searches:
            if search.has_start:
                place(self.isotropic, search.component, search.incumbent.best, state)
        return with_given_headings(self.isotropic, state)

    def bound(self, searches: Sequence[ComponentSearch]) -> float:
        return self.isotropic.constant + sum(search.incumbent.bound for search in searches if search.has_start)

    def certificate(self, searches: Sequence[ComponentSearch], tolerance: float) -> Certificate:
        """One η serves all components: lowering a component's Λ by its surplus leaves S + ηD as it was."""
        structure = self.isotropic.structure
        d, count = structure.dimension, len(structure.pose_ids)
        proofs = [(each.component, proof) for each in searches if each.has_start and (proof := each.incumbent.proof)]
        eta = min((proof.eta for _, proof in proofs), default=0.0)
        multipliers, covered = np.zeros((structure.size, d, d)), np.zeros(structure.size, bool)
        mirrors, softened = None, []
        for (nodes, rows, _, _), proof in proofs:
            multipliers[nodes] = (proof.multipliers - (proof.eta - eta) * identity(d)).transpose(2, 0, 1)
            covered[nodes] = True
            if (added := proof.mirrors) is not None:  # only the world's component has any
                sources, targets = nodes[added.sources], nodes[added.targets]
                ends = structure.pose_ids[np.array([np.where(sources == structure.world, targets, sources), targets])]
                mirrors = MirrorTerms(ends[0], ends[1], added.kappa, added.rotations.transpose(2, 0, 1))
            if (lowered := proof.softened) is not None:
                softened.append([rows[lowered.rows], *(np.moveaxis(each, -1, 0) for each in lowered[1:])])
        return Certificate(
            eta=eta,
            ids=structure.pose_ids[covered[:count]],
            multipliers=np.compress(covered[:count], multipliers[:count], axis=0),
            world_multiplier=multipliers[-1].copy() if covered[-1] else None,
            convention=structure.contents.convention,
            rotation_only=structure.rotation_only,
            tolerance=tolerance,
            measurements=len(structure.sources),
            mirrors=mirrors,
            softened=SoftenedTerms._make(map(np.concatenate, zip(*softened, strict=True))) if softened else None,
        )

    def costs(self, state: State) -> Floats:
        return self.isotropic.by_measurement(state)

    def meets_every_measurement(self, state: State) -> bool:
        cost, terms = self.isotropic, self.isotropic.terms
        rotation_errors, translation_errors = cost.squared_errors(state)
        if not (rotation_errors[terms.kappa > 0] <= 2 * EXACT_FIT**2).all():
            return False
        return bool((translation_errors <= allowed_shifts(cost.structure, terms.tau > 0) ** 2)[terms.tau > 0].all())

    def local_minimum(self, state: State, options: Options) -> State:
        return self.state(self.searched(Start.at(state), options, "local minimum"))

    def _stand_in(self, start: Start) -> State:
        """Poses for components that had no time for a start: the caller's, or the graph's, and then its odometry."""
        from sesync_py.graph.dead_reckoning import dead_reckon, sighted_landmarks

        structure, guess = self.isotropic.structure, start.guess
        if start.candidate is not None:
            return start.candidate
        guessed = structure.values_of(guess)[0]._take((guess.known & ~structure.fixed)[: len(structure.pose_ids)])
        contents = replace(structure.contents, poses=structure.contents.poses._updated(guessed))
        poses = dead_reckon(contents, structure.values_of(structure.given)[0])
        return structure.state_of(
            poses, Landmarks._ascending(structure.landmark_ids, sighted_landmarks(contents, poses))
        )

    def _compensated(self, state: State, options: Options) -> State:
        """For a gap that was closed until the poses were put into the input's frame. A χ² stands in for the cost."""
        from sesync_py.local.levenberg_marquardt import compensate_round_off
        from sesync_py.problem.chi2 import Chi2Cost

        structure = self.isotropic.structure
        rows = structure.contents.measurements
        rows = replace(
            rows,
            explicit=np.ones(len(rows), bool),
            rotation_weights=self.isotropic.terms.kappa,
            given_information=np.zeros_like(rows.given_information),
        )
        cost = Chi2Cost(structure.reweighted(replace(structure.contents, measurements=rows, convention="g2o")))
        return compensate_round_off(cost, state, options.engine)
