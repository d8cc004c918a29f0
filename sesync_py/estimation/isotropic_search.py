"""The isotropic cost as a problem for the driver: a search for each component, and what they found together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.estimation.component_search import ComponentSearch, StopAfter
from sesync_py.estimation.driver import Start, drive
from sesync_py.estimation.verdict import EXACT_FIT, Outcome, allowed_shifts, is_exact_fit, is_proven
from sesync_py.geometry.stacks import identity
from sesync_py.graph.certificate import Certificate, MirrorTerms, RangeTerms, SoftenedTerms
from sesync_py.graph.poses import Landmarks
from sesync_py.problem.gauge import place, with_given_headings
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import State
from sesync_py.sdp.options import Options
from sesync_py.sdp.range_nodes import range_weights


class IsotropicProblem:
    def __init__(self, cost: IsotropicCost) -> None:
        self.isotropic = cost

    def searches(self, start: Start, options: Options, stop_after: StopAfter = "proof") -> Iterator[ComponentSearch]:
        cost, structure = self.isotropic, self.isotropic.structure
        for component in structure.components(cost.subgraph):
            kind = ComponentSearch
            if len(structure.ranges) and structure.contents.measurements.is_range[component.rows].any():
                from sesync_py.estimation.range_search import RangeAidedSearch

                kind = RangeAidedSearch
            yield kind(cost, component, start, options, stop_after)

    def searched(self, start: Start, options: Options, stop_after: StopAfter) -> list[ComponentSearch]:
        return [drive(search, options.limits) for search in self.searches(start, options, stop_after)]

    def tested_by_axis(self, start: Start, options: Options, frame: Floats, shares: Floats) -> list[ComponentSearch]:
        searches = list(self.searches(start, options))
        for search in searches:
            if search.component.world is None:
                drive(search, options.limits)
            else:
                search.test_by_axis(frame, shares)
        return searches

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
        blocks, places, filled = np.empty((structure.size, d, d)), np.full(structure.size, -1), 0
        mirrors, softened, ranges = None, [], []
        for (nodes, rows, _, _), proof in proofs:
            first = proof.multipliers.shape[2] - len(nodes)  # range nodes come before the graph's own
            own = proof.multipliers[:, :, first:]
            if proof.eta > eta:
                own = own - (proof.eta - eta) * identity(d)
            places[nodes] = np.arange(filled, filled + len(nodes))
            blocks[filled : filled + len(nodes)] = own.transpose(2, 0, 1)
            filled += len(nodes)
            if first:
                ranges.append(self._range_terms(rows, proof.multipliers[0, 0, :first] - proof.eta))
            if (added := proof.mirrors) is not None:  # only the world's component has any
                sources, targets = nodes[added.sources - first], nodes[added.targets - first]
                ends = structure.pose_ids[np.array([np.where(sources == structure.world, targets, sources), targets])]
                mirrors = MirrorTerms(ends[0], ends[1], added.kappa, added.rotations.transpose(2, 0, 1))
            if (lowered := proof.softened) is not None:
                softened.append([rows[lowered.rows], *(np.moveaxis(each, -1, 0) for each in lowered[1:])])
        covered = places[:count] >= 0
        return Certificate(
            eta=eta,
            ids=structure.pose_ids[covered],
            multipliers=blocks.take(places[:count][covered], axis=0),
            world_multiplier=blocks[places[-1]].copy() if places[-1] >= 0 else None,
            convention=structure.contents.convention,
            rotation_only=structure.rotation_only,
            tolerance=tolerance,
            measurements=len(structure.sources),
            mirrors=mirrors,
            softened=SoftenedTerms._make(map(np.concatenate, zip(*softened, strict=True))) if softened else None,
            ranges=RangeTerms._make(map(np.concatenate, zip(*ranges, strict=True))) if ranges else None,
        )

    def axis_multipliers(self, searches: Sequence[ComponentSearch]) -> Floats | None:
        """μ for the ids of the certificate, if a test by axis has passed."""
        structure = self.isotropic.structure
        multipliers, covered = np.zeros((structure.size, structure.dimension)), np.zeros(structure.size, bool)
        found = False
        for search in searches:
            if search.has_start and (proof := search.incumbent.proof):
                nodes = search.component.nodes
                covered[nodes] = True
                if proof.axis_multipliers is not None:
                    multipliers[nodes], found = proof.axis_multipliers.T[-len(nodes) :], True
        return multipliers[np.flatnonzero(covered[: len(structure.pose_ids)])] if found else None

    def _range_terms(self, rows: Ints, multipliers: Floats) -> RangeTerms:
        measurements = self.isotropic.structure.contents.measurements
        rows = rows[measurements.is_range[rows]]
        weights, distances = self.isotropic.terms.tau[rows], measurements.translations[rows, 0]
        return RangeTerms(rows, range_weights(multipliers, weights, distances))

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
