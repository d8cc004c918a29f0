"""The isotropic cost that lies below χ², from the terms that `bounds/` has for each kind of information."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.bounds.chi2_minorant import RankTwo, minorant
from sesync_py.bounds.world_axes import AxisWeights, axis_weights
from sesync_py.geometry.stacks import apply, product, transposed
from sesync_py.graph.certificate import AxisTerms, Certificate, ContactTerms, QuaternionForms
from sesync_py.problem.chi2 import Chi2Cost, Evaluation
from sesync_py.problem.isotropic import IsotropicCost


class Contact(NamedTuple):
    """Where a minorant touches χ²."""

    share: float = 1.0
    """Of each error."""
    rank_2: RankTwo = "touching"


class PositionsByAxis(NamedTuple):
    """Measured positions that are not isotropic, and get a weight for each axis of the world."""

    rows: Ints
    frames: Floats
    """(d, d, rows): in which their errors are taken."""
    axes: AxisWeights

    @classmethod
    def of(cls, cost: Chi2Cost) -> "PositionsByAxis | None":
        structure, d = cost.structure, cost.structure.dimension
        is_position = (structure.ends[0] == structure.world) & cost.subgraph.active & structure.uses_positions
        is_position &= ~structure.contents.measurements.is_range
        if cost.convention == "gtsam":  # its logarithm mixes the rotation into the translation
            is_position &= ~cost.measures_rotation
        rows = np.flatnonzero(is_position)
        rows = rows[~cost.whole_information[:d, d:, rows].any(axis=(0, 1))]
        frames = structure.source_axes[:, :, rows]
        axes = axis_weights(product(frames, product(cost.whole_information[:d, :d, rows], transposed(frames))))
        return axes and cls(rows[axes.chosen], frames[:, :, axes.chosen], axes)

    @classmethod
    def empty(cls, d: int) -> "PositionsByAxis":
        rows, blocks = np.zeros(0, np.intp), np.zeros((d, d, 0))
        return cls(rows, blocks, AxisWeights(rows, np.eye(d), np.zeros((d, 0)), blocks))


class MinorantCost(NamedTuple):
    cost: IsotropicCost
    """A position by axis has its largest weight here."""
    contacts: ContactTerms
    forms: QuaternionForms | None

    @classmethod
    def at(
        cls,
        chi2: Chi2Cost,
        isotropic: IsotropicCost,
        point: Evaluation,
        contact: Contact,
        by_axis: PositionsByAxis | None = None,
    ) -> "MinorantCost":
        structure, information, d = chi2.structure, chi2.whole_information, chi2.structure.dimension
        errors = contact.share * chi2.whole(point.errors)
        if by_axis is not None:
            information = information.copy()
            information[:d, :d, by_axis.rows] = 0
        terms = minorant(information, errors, chi2.measures_rotation, chi2.convention, contact.rank_2)
        floors = terms.translation_floor, terms.rotation_floor, terms.compliance
        contacts = ContactTerms(terms.contact.T, *floors, terms.kappa, terms.tau)
        tau, constants = terms.tau, terms.constants
        if by_axis is not None:
            rows, frames, axes = by_axis
            centres, added = axes.touching_at(apply(frames, errors[:d, rows]))
            terms.centres.translations[:, rows] = apply(transposed(frames), centres)
            tau = tau.copy()
            tau[rows] = axes.weights.max(axis=0)
            constants[rows] += added
        moves = structure.ends[0] != structure.ends[1]  # no choice of poses changes the others' χ²
        constants = np.where(moves, constants, point.terms)
        return cls(
            isotropic.reweighted(terms.kappa * moves, tau * moves, terms.centres, constants), contacts, terms.forms
        )

    def completed(self, certificate: Certificate, axes: AxisTerms | None) -> Certificate:
        """A certificate for this cost, with all that makes it one for χ²."""
        return replace(certificate, cost="chi2", contacts=self.contacts, quaternion_forms=self.forms, axes=axes)
