"""Minimise χ² itself, and prove it through an isotropic cost that lies below it (docs/chi2.md).

Descend from the start, and test the minorant that touches χ² there. If that fails, the staircase on the
minorant gives a bound all the same, and its optimum is a fresh start. So is the isotropic optimum.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.chi_squared.descent import descend
from sesync_py.chi_squared.grid import settled_on_grid
from sesync_py.chi_squared.minorant import Minorant, minorant
from sesync_py.chi_squared.normal_equations import NormalEquations
from sesync_py.chi_squared.objective import Chi2Cost, Linearization
from sesync_py.chi_squared.repair import measured_part, semidefinite_root
from sesync_py.estimation.isotropic import IsotropicCost, Part
from sesync_py.estimation.optimum import (
    Climbed,
    Method,
    Optimum,
    climbed,
    concluded,
    descent_alone,
    one_check,
    staircase_alone,
)
from sesync_py.estimation.options import Search
from sesync_py.estimation.starting import Start, start_from
from sesync_py.estimation.verdict import EXACT_FIT, allowed_shifts, is_exact_fit, is_proven
from sesync_py.graph.certificate import ContactTerms
from sesync_py.graph.network import State
from sesync_py.graph.weights import radians_per_unit
from sesync_py.relaxation.finishing import Found
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.rounding import is_proper
from sesync_py.relaxation.rules import Rules
from sesync_py.relaxation.tally import Level

# The minorant is softer than χ², and magnifies what a descent leaves. These are shares of χ², first and on a retry.
_ACCURATE, _EXACT = 1e-12, 1e-15
_ROUGH = 0.3  # the tolerance of a descent that only improves a start
_COARSE = 1e-3  # the tolerance of a climb that can only give a bound or a start
_MAX_RESTARTS = 3
_GUIDING_SHARE = 0.01  # of the weight of a position prior that has no height
# A minorant that touches χ² carries its full forces, and may buckle under them. These shares of them give a bound.
_LOADS = 0.7, 0.4, 0.15, 0.0


class _Bound(NamedTuple):
    climbed: Climbed
    minorant: Minorant


class Chi2Search:
    def __init__(self, model: IsotropicCost, search: Search) -> None:
        self._model, self._search, self._rules = model, search, search.rules
        self._guide = guide = _with_partial_positions(model)
        centre = guide.origin if guide.origin.any() else model.given.translations[:, 0] * (not len(model.priors))
        self._cost = Chi2Cost(model.contents, rotation_only=model.rotation_only, centre=centre)
        self._system: NormalEquations | None = None
        self._order: Ints | None = None

    def optimum(self, start: Start, rival: Start | None = None, given: State | None = None) -> Optimum:
        """`rival` is a second start, for where the first leaves a gap. The result is never worse than `given`."""
        first = climbed(self._guide, start, self._search.to_tolerance(_ROUGH), _roughly_settled)
        self._order = first.order
        return self._from(self._descended(first.state), rival or start, given, first.levels)

    def resumed(self, state: State, rival: Start) -> Optimum:
        self._order = self._model.order
        return self._from(self._descended(state), rival, None, [])

    def _from(self, best: Linearization, rival: Start, given: State | None, levels: list[Level]) -> Optimum:
        model, rules, tolerance = self._model, self._rules, self._rules.tolerance
        bounds = [self._bound(best, one_check, self._search)]

        def is_open() -> bool:
            bound = max(each.climbed.bound for each in bounds)
            exact_fit = is_exact_fit(best.chi2, bound, lambda: self.meets_every_measurement(self._state(best)))
            return not (is_proven(best.chi2, bound, tolerance) or exact_fit)

        if is_open():
            starts = [self._state(best)] if given is None else [self._state(best), given]
            best = min((self._descended(each, _EXACT) for each in starts), key=lambda point: point.chi2)
            bounds.append(self._bound(best, staircase_alone, self._search.to_rank(model.dimension)))
        coarse = self._search.to_tolerance(max(tolerance, _COARSE))
        # Each new start is the optimum of a cost that the staircase can solve: the minorant, or the isotropic one.
        for restart in range(_MAX_RESTARTS):
            if rules.limits.expired() or not is_open():
                break
            bounds.append(self._bound(best, staircase_alone, coarse))
            others = [] if restart else [climbed(self._guide, rival, coarse, staircase_alone)]
            minima = [self._descended(each.state, _EXACT) for each in (bounds[-1].climbed, *others)]
            if not (lowest := min(minima, key=lambda point: point.chi2)).chi2 < best.chi2 * (1 - tolerance):
                break
            best = lowest
            bounds.append(self._bound(best, staircase_alone, self._search.to_rank(model.dimension)))
        for load in _LOADS:
            if rules.limits.expired() or not is_open():
                break
            bounds.append(self._bound(best, staircase_alone, coarse, load))
            if bounds[-2].climbed.proofs and bounds[-1].climbed.bound < bounds[-2].climbed.bound:
                break
        return self._concluded(best, bounds, levels)

    def costs(self, state: State) -> Floats:
        return self._at(state).terms

    def meets_every_measurement(self, state: State) -> bool:
        """In every direction that has any information."""
        cost, d = self._cost, self._model.dimension
        errors = np.pad(self._at(state).errors, ((d * cost.rotation_only, 0), (0, 0)))
        units = np.full(errors.shape, EXACT_FIT / radians_per_unit(cost.convention, d))
        units[:d] = allowed_shifts(self._model, np.abs(self._roots[:d]).max(axis=(0, 1)) > 0) + 1e-100
        squares = measured_part(self._roots * units[:, None], errors / units) ** 2
        return bool(max(squares[:d].sum(axis=0).max(initial=0), squares[d:].sum(axis=0).max(initial=0)) <= 1)

    @cached_property
    def _roots(self) -> Floats:
        return semidefinite_root(self._cost.padded_information)

    def local_minimum(self, state: State) -> State:
        return self._state(self._descended(state, _EXACT))

    def _descended(self, state: State, accuracy: float = _ACCURATE) -> Linearization:
        limits, point = self._rules.limits, self._at(state)
        self._system = self._system or NormalEquations(self._cost, self._search.engine, self._order)
        limits.report("refine", self._model.dimension, point.chi2)
        return descend(
            self._cost, self._system, point, limits.expired, min(accuracy, self._rules.tolerance / 1e4)
        ).point

    def _bound(self, point: Linearization, method: Method, search: Search, load: float = 1.0) -> _Bound:
        cost, d = self._cost, self._model.dimension
        errors = load * np.pad(point.errors, ((d * cost.rotation_only, 0), (0, 0)))
        terms = minorant(cost.padded_information, errors, cost.positional, cost.convention)
        moves = self._model.terms.sources != self._model.terms.targets  # no choice of poses changes the others' χ²
        constants = np.where(moves, terms.constants, point.terms)
        below = self._model.reweighted(
            terms.kappa * moves, terms.tau * moves, terms.rotations, terms.translations, constants
        )
        return _Bound(climbed(below, start_from(self._state(point), d), search, method, self._order), terms)

    def _concluded(self, best: Linearization, bounds: list[_Bound], levels: list[Level]) -> Optimum:
        (result, terms), state = max(reversed(bounds), key=lambda each: each.climbed.bound), self._state(best)
        residuals, closed = self.costs(state), is_proven(best.chi2, result.bound, self._rules.tolerance)
        if closed and not is_proven(residuals.sum(), result.bound, self._rules.tolerance):
            settled = self._held(settled_on_grid(self._cost, state, self._search.engine))
            state = min(state, settled, key=lambda each: float(self.costs(each).sum()))
            residuals = self.costs(state)
        levels = levels + [level for each in bounds for level in each.climbed.levels]
        limited = self._rules.limits.reason or ("rank_limit" if bounds[-1].climbed.reason == "rank_limit" else None)
        result = result._replace(state=state, levels=levels, reason=limited, loose=not closed)
        optimum = concluded(self._model, result, residuals, lambda: self.meets_every_measurement(state), self._rules)
        solution, contacts = optimum.solution, ContactTerms(terms.contact.T, *terms[1:6])
        certificate = replace(solution.certificate, cost="chi2", contacts=contacts)
        warnings = (*solution.warnings, *self._cost.warnings, *self._cost.repair_warnings(best, solution.lower_bound))
        return optimum._replace(solution=replace(solution, certificate=certificate, warnings=warnings))

    def _at(self, state: State) -> Linearization:
        return self._cost.linearize(self._cost.relative(self._held(state)))

    def _state(self, point: Linearization) -> State:
        return self._held(self._cost.absolute(point.frames))

    def _held(self, state: State) -> State:
        """With the graph's own values for fixed nodes, and the world where the isotropic cost has it."""
        if (fixed := self._model.fixed).any():
            state = State(*(np.where(fixed, *pair) for pair in zip(self._model.given, state, strict=True)))
        return self._model.centred(state)


def _with_partial_positions(model: IsotropicCost) -> IsotropicCost:
    """A cost to start from. Positions without a height weigh nothing in the isotropic one, yet they place the map."""
    rows, d = model.contents.measurements, model.dimension
    partial = model.priors[rows.translation_weights[model.priors] == 0]
    spectra = np.linalg.eigvalsh(rows.given_information[partial, :d, :d])
    if model.rotation_only or not (level := spectra[:, 1] > 1e-9 * spectra[:, -1]).any():
        return model
    weights = rows.translation_weights.copy()
    weights[partial[level]] = _GUIDING_SHARE * spectra[level, 1]
    return IsotropicCost(replace(model.contents, measurements=replace(rows, translation_weights=weights)))


def _roughly_settled(point: Point, part: Part, rules: Rules) -> Found:
    """In 3D, a few isotropic steps cost less than the 6×6 factorisation that they save. In 2D they do not."""
    return Found(point) if point.rank == 2 and is_proper(point) else descent_alone(point, part, rules)
