"""Carry a proof over to a graph that has more measurements.

No measurement has a negative cost, so the old cost lies below the new one, and its bound still holds. The certificate
says so by giving the new measurements no weight. The matrix that an audit tests is then the very one that passed.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.estimation.results import Solution
from sesync_py.estimation.verdict import EXACT_FIT, is_exact_fit, is_proven
from sesync_py.graph.certificate import Certificate, ContactTerms, SoftenedTerms
from sesync_py.graph.measurements import Measurements
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import State, Structure

_LAST_DIGITS = 1e-27  # a thousand times the cost of a measurement's rounding, for each unit of its stiffness


class Counted(NamedTuple):
    """Which of a graph's measurements count in a cost, by their indices."""

    total: int
    removed: Sequence[int]
    rejected: Sequence[int]

    def counted(self) -> Ints:
        return np.delete(np.arange(self.total), np.array([*self.removed, *self.rejected], np.intp))


class CarriedProof(NamedTuple):
    bound: float
    certificate: Certificate
    selection: Counted
    left_out: frozenset[int]
    fixed: tuple[Any, ...]
    """The fixed ids and their values, which are part of the cost."""

    @classmethod
    def of(cls, solution: Solution, selection: Counted, structure: Structure) -> "CarriedProof":
        left_out = frozenset([*selection.removed, *selection.rejected])
        return cls(solution.lower_bound, solution.certificate, selection, left_out, _fixed_values(structure))

    def relies_on(self, indices: Iterable[int]) -> bool:
        return any(index < self.selection.total and index not in self.left_out for index in indices)

    def holds_for(self, selection: Counted, structure: Structure) -> bool:
        return (
            not self.relies_on([*selection.removed, *selection.rejected])
            and all(map(np.array_equal, self.fixed, _fixed_values(structure)))
            and not np.isin(structure.landmark_ids, self.certificate.ids).any()  # a range can show an id to be a beacon
        )

    def carried(self, selection: Counted, self_loops: Sequence[int]) -> Certificate:
        """The certificate for a selection that includes its own. `loops` cost the same for all poses."""
        counted, d = selection.counted(), self.certificate.dimension
        rows = counted.searchsorted(self.selection.counted())
        certificate, contacts = self.certificate._renumbered(rows), None
        softened = certificate.softened
        if certificate.contacts is not None:
            contacts = ContactTerms._make(np.zeros((len(counted), *each.shape[1:])) for each in certificate.contacts)
            for column, values in zip(contacts, certificate.contacts, strict=True):
                column[rows] = values
        elif len(certificate.ids) and len(new := np.setdiff1d(np.flatnonzero(~np.isin(counted, self_loops)), rows)):
            added = SoftenedTerms(new, *(np.zeros((len(new), *shape)) for shape in ((), (), (d, d), (d,))))
            pairs = zip(softened or added, added, strict=True)
            softened = added if softened is None else SoftenedTerms._make(map(np.concatenate, pairs))
        rejected = np.array(selection.rejected, np.intp)
        return replace(
            certificate,
            contacts=contacts,
            softened=softened,
            measurements=selection.total - len(selection.removed),
            rejected=tuple((rejected - np.sort(selection.removed).searchsorted(rejected)).tolist()),
        )

    def ended(self) -> "CarriedProof":
        """What is left of it without a measurement that it relied on: no cost is negative."""
        old, d = self.certificate, self.certificate.dimension
        contacts = old.contacts and ContactTerms._make(each[:0] for each in old.contacts)
        certificate = replace(
            old,
            eta=0.0,
            ids=old.ids[:0],
            multipliers=np.zeros((0, d, d)),
            world_multiplier=None,
            contacts=contacts,
            mirrors=None,
            softened=None,
            quaternion_forms=None,
            axes=None,
            ranges=None,
        )
        return CarriedProof(0.0, certificate, Counted(0, (), ()), frozenset(), self.fixed)

    def closes(self, objective: float, stiffness: float) -> bool:
        """Whether the gap is within the tolerance, by more than an audit's rounding could change the objective."""
        tolerance = self.certificate.tolerance
        return is_proven(objective, self.bound, tolerance) and _LAST_DIGITS * stiffness <= tolerance * objective


class ExactFit(NamedTuple):
    """What shows that an exact fit stays one, while each new measurement only brings a new node."""

    worst: float
    """The largest error of a translation."""
    shortest: float
    """Of those that are measured."""
    extent: float
    """No coordinate is larger."""

    @classmethod
    def of(cls, cost: IsotropicCost, state: State, rejected: Sequence[int]) -> "ExactFit":
        if cost.structure.rotation_only:
            return cls(0.0, 1.0, 0.0)
        worst = float(np.sqrt(np.delete(cost.squared_errors(state)[1], list(rejected)).max(initial=0)))
        lengths = _lengths(cost.structure.contents.measurements)
        return cls(worst, min(lengths, default=np.inf), float(np.abs(state.translations).max()))

    def grown(self, tables: list[Measurements]) -> "ExactFit":
        lengths = [length for rows in tables for length in _lengths(rows)]
        return ExactFit(self.worst, min([self.shortest, *lengths]), self.extent + sum(lengths))

    def holds(self, objective: float, bound: float, stiffness: float) -> bool:
        is_met = max(self.worst, 1e-15 * self.extent) <= EXACT_FIT * self.shortest < np.inf
        return is_exact_fit(objective + _LAST_DIGITS * stiffness, bound, lambda: is_met)


def _lengths(rows: Measurements) -> list[float]:
    """Those that are not zero, priors aside. Python's own numbers are quicker for the one row of a usual update."""
    pairs = zip(rows.translations.tolist(), rows.is_prior.tolist(), strict=True)
    return [math.hypot(*translation) for translation, is_prior in pairs if any(translation) and not is_prior]


def _fixed_values(structure: Structure) -> tuple[Any, ...]:
    ids = structure.contents.fixed
    return (ids, *structure.given.frames.take(structure.nodes_of(ids))) if len(ids) else (ids,)
