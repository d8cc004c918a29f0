"""Minimise χ² itself, and prove it through an isotropic cost that lies below it (docs/chi2.md).

Descend from the start, and test the minorant that touches χ² there. If that fails, the staircase on the minorant gives
a bound all the same, and its optimum is a fresh start. So is the isotropic optimum.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.caching import cached_property
from sesync_py.estimation.component_search import ComponentSearch, StopAfter
from sesync_py.estimation.driver import Start
from sesync_py.estimation.isotropic_search import IsotropicProblem
from sesync_py.estimation.minorant_cost import Contact, MinorantCost, PositionsByAxis
from sesync_py.estimation.verdict import EXACT_FIT, EXACT_FIT_GAP, Outcome, allowed_shifts, is_exact_fit, is_proven
from sesync_py.graph.certificate import AxisTerms, Certificate, ContactTerms
from sesync_py.graph.weights import radians_per_unit
from sesync_py.local.levenberg_marquardt import compensate_round_off, levenberg_marquardt
from sesync_py.local.normal_equations import NormalEquations
from sesync_py.problem.chi2 import Chi2Cost, Evaluation
from sesync_py.problem.isotropic import IsotropicCost, with_partial_positions
from sesync_py.problem.repair import measured_part, semidefinite_root
from sesync_py.problem.structure import State
from sesync_py.sdp.options import Options

# The minorant is flatter than χ², and magnifies what a descent leaves. These are shares of χ², first and on a retry.
_ACCURATE, _EXACT = 1e-12, 1e-15
_WARM = 1e-2  # of the tolerance. From a start that is near, steps converge so fast that the last one leaves far less
_ROUGH = 0.3  # the tolerance of a search that only improves a start
_COARSE = 1e-3  # the tolerance of a staircase that can only give a bound or a start
_MAX_RESTARTS = 3
_RANGE_GAP = 0.25  # about the most that the relaxation of ranges leaves
# A minorant that touches χ² has its full gradient, and its relaxation may then be far from tight. These shares of each
# error, as points of contact, give a bound.
_CONTACT_SHARES = 0.7, 0.4, 0.15, 0.0
_TOUCHING = Contact()


class _Bound(NamedTuple):
    value: float
    certificate: Certificate


class Chi2Search:
    def __init__(self, problem: "Chi2Problem", start: Start, options: Options) -> None:
        self._problem, self._start, self._options = problem, start, options
        self._coarse = options._replace(tolerance=max(options.tolerance, _COARSE))
        self._at_rank_d = options._replace(max_rank=problem.cost.structure.dimension)
        self.bound: _Bound | None = None
        self.hit_rank_limit = False
        self._tested_by_axis_at, self._has_forms = np.inf, False

    def initialize(self) -> None:
        initializer, state = self._problem.initializer, self._start.guess
        if not self._start.is_near:
            start, rough = self._start._replace(may_restart=False), self._options._replace(tolerance=_ROUGH)
            state = initializer.state(initializer.searched(start, rough, _start_stops_after(initializer.isotropic)))
        self.best = self._problem.evaluate(state)

    def minimize(self) -> None:
        tolerance = min(self._options.tolerance, 1e-6)
        accuracy = _WARM * tolerance if self._start.is_near else min(_ACCURATE, tolerance / 1e4)
        self.best = self._problem.descend(self.best, accuracy, self._options)

    def bounding_methods(self) -> Sequence[Callable[[], None]]:
        return [
            self._test_minorant,
            self._refine_and_retest,
            self._test_by_axis,
            self._restart,
            self._bound_by_directions,
            self._try_partial_contacts,
        ]

    def _test_minorant(self) -> None:
        if self._problem.has_partial_positions:  # an isotropic minorant would leave them out
            self._test_by_axis()
        if not self.is_closed():
            self._bound_by_minorant(self._options, "test of the start")

    def _refine_and_retest(self) -> None:
        self._offer(self._problem.descend(self.best, _EXACT, self._options))
        if self._start.candidate is not None:
            self._offer(self._minimum_below(self._start.candidate))
        self._bound_by_minorant(self._at_rank_d, "proof")

    def _test_by_axis(self) -> None:
        # It holds the world, and so also resolves a map that rotation blocks of rank 2 leave free to turn.
        is_of_use = self._problem.positions_by_axis is not None or self._has_forms
        if is_of_use and self.best.chi2 < self._tested_by_axis_at * (1 - self._options.tolerance / 8):
            self._offer(self._problem.descend(self.best, _EXACT, self._options))
            self._tested_by_axis_at = self.best.chi2
            self._bound_by_axis(_TOUCHING)

    def _bound_by_directions(self) -> None:
        """Under a logarithm, or with two unequal weights, the cost of a block of rank 2 depends a little on the yaw.
        Where little else holds the yaw, the form that touches it is far from tight, and a direction loses less."""
        if not self._has_forms:
            return
        if self._problem.positions_by_axis is not None:
            self._bound_by_axis(Contact(rank_2="direction"))
        self._bound_by_minorant(self._at_rank_d, "proof", Contact(rank_2="direction"))

    def _bound_by_axis(self, contact: Contact) -> None:
        problem = self._problem
        positions = problem.positions_by_axis or PositionsByAxis.empty(problem.cost.structure.dimension)
        minorant = MinorantCost.at(problem.cost, problem.isotropic, self.best, contact, positions)
        below, (_, frame, weights, _) = IsotropicProblem(minorant.cost), positions.axes
        shares = np.ones((len(frame), len(minorant.cost.terms.tau)))
        shares[:, positions.rows] = weights / weights.max(axis=0)
        searches = below.tested_by_axis(Start.at(problem.state_of(self.best)), self._at_rank_d, frame, shares)
        if (multipliers := below.axis_multipliers(searches)) is not None:
            self._offer_bound(minorant, below, searches, AxisTerms(positions.rows, weights.T, frame, multipliers))

    def _restart(self) -> None:
        """Each new start is the optimum of a cost that the staircase can solve: the minorant, or the isotropic one."""
        initializer, options = self._problem.initializer, self._options
        for restart in range(_MAX_RESTARTS):
            below, searches = self._bound_by_minorant(self._coarse, "proof")
            starts = [below.state(searches)]
            if not (restart or self._ranges_explain_gap()):
                chordal = Start.chordal(initializer.isotropic.structure)
                starts.append(initializer.state(initializer.searched(chordal, self._coarse, "proof")))
            lowest = min(map(self._minimum_below, starts), key=lambda point: point.chi2)
            if not lowest.chi2 < self.best.chi2 * (1 - options.tolerance):
                return
            self.best = lowest
            self._bound_by_minorant(self._at_rank_d, "proof")
            if not self.is_closed():
                self._test_by_axis()
            if self.is_closed() or options.limits.expired():
                return

    def _ranges_explain_gap(self) -> bool:
        """Then a staircase on any other cost would take as long, and leave as much."""
        has_ranges = len(self._problem.cost.structure.ranges) > 0
        return has_ranges and self.bound is not None and is_proven(self.best.chi2, self.bound.value, _RANGE_GAP)

    def _try_partial_contacts(self) -> None:
        if self._ranges_explain_gap():
            return
        previous = self.bound.value if self.bound and len(self.bound.certificate.ids) else -np.inf
        for share in _CONTACT_SHARES:
            # Forms serve a proof. Where the contact is partial there is none, and they only slow the staircase down.
            below, searches = self._bound_by_minorant(self._coarse, "proof", Contact(share, "isotropic"))
            value = below.bound(searches)
            if value < previous or self.is_closed() or self._options.limits.expired():
                return
            previous = value if value > below.isotropic.constant else -np.inf

    def _bound_by_minorant(
        self, options: Options, stop_after: StopAfter, contact: Contact = _TOUCHING
    ) -> tuple[IsotropicProblem, list[ComponentSearch]]:
        """Search the isotropic cost that lies below χ²."""
        minorant = MinorantCost.at(self._problem.cost, self._problem.isotropic, self.best, contact)
        below = IsotropicProblem(minorant.cost)
        searches = below.searched(Start.at(self._problem.state_of(self.best)), options, stop_after)
        if options.max_rank == self._options.max_rank:  # the caller's limit, and not one that was set here
            self.hit_rank_limit = any(search.reason == "rank_limit" for search in searches)
        self._offer_bound(minorant, below, searches, None)
        return below, searches

    def _offer_bound(
        self, minorant: MinorantCost, below: IsotropicProblem, searches: list[ComponentSearch], axes: AxisTerms | None
    ) -> None:
        self._has_forms |= minorant.forms is not None
        if self.bound is None or below.bound(searches) >= self.bound.value:
            certificate = below.certificate(searches, self._options.tolerance)
            self.bound = _Bound(below.bound(searches), minorant.completed(certificate, axes))

    def is_closed(self) -> bool:
        if self.bound is None:  # even an exact fit gets its certificate
            return False
        chi2, bound, problem = self.best.chi2, self.bound.value, self._problem
        return is_proven(chi2, bound, self._options.tolerance) or is_exact_fit(
            chi2, bound, lambda: problem.meets_every_measurement(problem.state_of(self.best))
        )

    def finish(self) -> None:
        if self._start.candidate is not None and not self.is_closed():
            self._offer(self._problem.evaluate(self._start.candidate))

    def _offer(self, point: Evaluation) -> None:
        if point.chi2 <= self.best.chi2:
            self.best = point

    def _minimum_below(self, state: State) -> Evaluation:
        return self._problem.descend(self._problem.evaluate(state), _EXACT, self._options)


class Chi2Problem:
    def __init__(self, isotropic: IsotropicCost) -> None:
        structure = isotropic.structure
        self.isotropic = isotropic
        self.initializer = IsotropicProblem(with_partial_positions(isotropic))
        """The cost that gives the start."""
        centre = self.initializer.isotropic.origin
        if not (centre.any() or len(structure.priors)):
            centre = structure.given.translations[:, 0]
        self.cost = Chi2Cost(structure, centre)

    def searches(self, start: Start, options: Options) -> list[Chi2Search]:
        return [Chi2Search(self, start, options)]

    def outcome(self, searches: Sequence[Chi2Search], options: Options) -> Outcome:
        (search,) = searches
        bound, certificate = search.bound or self._trivial_bound(options.tolerance)
        lost = self.cost.cancellation(search.best)
        bound = max(bound - float(lost.sum()), 0.0)
        state, is_closed = self.state_of(search.best), is_proven(search.best.chi2, bound, options.tolerance)
        is_as_searched = all(map(np.array_equal, state.frames, search.best.frames))
        costs = search.best.terms if is_as_searched else self.costs(state)
        if is_closed and not is_proven(costs.sum(), bound, options.tolerance):
            compensated = self._with_fixed_values(compensate_round_off(self.cost, state, options.engine))
            state = min(state, compensated, key=lambda each: float(self.costs(each).sum()))
            costs = self.costs(state)
        reason = options.limits.reason or ("rank_limit" if search.hit_rank_limit else None)
        warnings = self.cost.repair_warnings(search.best, min(bound, float(costs.sum())))
        if not is_closed and lost.sum() > max(options.tolerance * search.best.chi2, EXACT_FIT_GAP):
            reason = reason or "precision"
            warnings = (self._lost_digits(lost),)
        return Outcome(
            state,
            costs,
            bound,
            certificate,
            not is_closed,
            reason,
            lambda: self.meets_every_measurement(state),
            (*self.cost.warnings, *warnings),
        )

    def costs(self, state: State) -> Floats:
        return self.evaluate(state).terms

    def meets_every_measurement(self, state: State) -> bool:
        """In every direction that has any information."""
        cost, d = self.cost, self.cost.structure.dimension
        errors = cost.whole(self.evaluate(state).errors)
        units = np.full(errors.shape, EXACT_FIT / radians_per_unit(cost.convention, d))
        units[:d] = allowed_shifts(cost.structure, np.abs(self._roots[:d]).max(axis=(0, 1)) > 0) + 1e-100
        squares = measured_part(self._roots * units[:, None], errors / units) ** 2
        return bool(max(squares[:d].sum(axis=0).max(initial=0), squares[d:].sum(axis=0).max(initial=0)) <= 1)

    def local_minimum(self, state: State, options: Options) -> State:
        return self.state_of(self.descend(self.evaluate(state), _EXACT, options))

    def descend(self, point: Evaluation, accuracy: float, options: Options) -> Evaluation:
        options.limits.report("refine", self.cost.structure.dimension, point.chi2)
        system = NormalEquations(self.cost, options.engine)
        return levenberg_marquardt(self.cost, system, point, options.limits.expired, accuracy).point

    def evaluate(self, state: State) -> Evaluation:
        return self.cost.evaluate(self.cost.relative(self._with_fixed_values(state)))

    def state_of(self, point: Evaluation) -> State:
        return self._with_fixed_values(self.cost.absolute(point.frames))

    @cached_property
    def positions_by_axis(self) -> PositionsByAxis | None:
        return PositionsByAxis.of(self.cost)

    @property
    def has_partial_positions(self) -> bool:
        structure = self.cost.structure
        is_partial = (structure.contents.measurements.translation_weights == 0) & (structure.ends[0] == structure.world)
        return (
            bool(is_partial.any())
            and self.positions_by_axis is not None
            and is_partial[self.positions_by_axis.rows].any()
        )

    @cached_property
    def _roots(self) -> Floats:
        return semidefinite_root(self.cost.whole_information)

    def _with_fixed_values(self, state: State) -> State:
        structure = self.cost.structure
        if not len(structure.contents.fixed):
            return state
        return State(*(np.where(structure.fixed, *pair) for pair in zip(structure.given, state, strict=True)))

    def _lost_digits(self, lost: Floats) -> str:
        structure = self.cost.structure
        worst = structure.contents.measurements.place_of(structure.priors[lost.argmax()])
        return (
            f"rounding may change chi-squared by {lost.sum():.2g}, since a tilted plane or line is given by a point "
            f"far from the map (most of all: {worst}). Subtract an origin from all coordinates"
        )

    def _trivial_bound(self, tolerance: float) -> _Bound:
        size, _, count = self.cost.whole_information.shape
        contacts = ContactTerms(np.zeros((count, size)), *np.zeros((5, count)))
        return _Bound(0.0, replace(self.initializer.certificate([], tolerance), cost="chi2", contacts=contacts))


def _start_stops_after(initializer: IsotropicCost) -> StopAfter:
    """How far to take the isotropic cost before χ² takes over."""
    if len(initializer.structure.ranges):
        return "local minimum"
    if len(initializer.structure.landmark_ids):
        # The chordal estimate sees only measured rotations. Where landmarks close the loops, it is mere odometry, and
        # the local minimum below it is often a wrong one.
        return "proof"
    # In 3D, a few isotropic steps cost less than the 6×6 factorisation that they save. In 2D they do not.
    return "start" if initializer.structure.dimension == 2 and initializer.terms.kappa.all() else "local minimum"
