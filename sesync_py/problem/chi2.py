"""χ² = Σ eᵀ Ω e, where e is the error vector of a measurement's discrepancy under the graph's convention."""

from copy import copy
from typing import NamedTuple

import numpy as np

from sesync_py._core.chi2 import MeasurementTable
from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.errors import InputError
from sesync_py.geometry.motions import Frames
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.weights import Convention
from sesync_py.problem.repair import repaired_information, without_rotation
from sesync_py.problem.structure import State, Structure


class Evaluation(NamedTuple):
    """χ² at one estimate. Under `rotation_only`, k counts the rotation's entries alone."""

    frames: Frames
    chi2: float
    errors: Floats
    """e, (k, m)"""
    terms: Floats
    """eᵀ Ω e, (m,)"""
    gradient: Floats
    """Jᵀ Ω e, by the twist of each node, (k, nodes)."""


class Chi2Cost:
    def __init__(self, structure: Structure, centre: Floats | None = None) -> None:
        """Frames are taken about `centre`, which spares the digits of large coordinates."""
        rows, d = structure.contents.measurements, structure.dimension
        self.structure = structure
        self.first = d if structure.rotation_only else 0
        """The first entry of a whole error vector that counts."""
        convention = structure.contents.convention
        information, self.ranks, self.repaired, self.warnings = repaired_information(rows, convention, self.first)
        self.measures_rotation = structure.measures_rotation & ~without_rotation(rows, information)
        self._centre = np.zeros((d, 1)) if centre is None else centre[:, None]
        self._set(information, convention)

    def reweighted(self, information: Floats, convention: Convention, weighted: Mask) -> "Chi2Cost":
        """With other matrices (k, k, m) of the same ranks for the `weighted` measurements, and zero for the rest."""
        other = copy(self)
        other.structure, other.ranks = self.structure.reweighted(self.structure.contents), self.ranks * weighted
        other._set(np.pad(information * weighted, ((self.first, 0), (self.first, 0), (0, 0))), convention)
        return other

    def _set(self, information: Floats, convention: Convention) -> None:
        structure, (measured, offsets) = self.structure, self.structure.frames
        self.convention = convention
        self.whole_information = information
        """With a translation block even under `rotation_only`, where it is zero."""
        self.information = information[self.first :, self.first :]
        self.subgraph = structure.subgraph(self.ranks > 0)
        if len(structure.priors):
            measured = Frames(measured.rotations, measured.translations.copy())
            measured.translations[:, structure.priors] -= self._centre
        self.table = MeasurementTable(
            structure.sources,
            structure.targets,
            measured,
            offsets,
            information,
            measures_rotation=self.measures_rotation,
            uses_positions=structure.uses_positions,
            has_offset=structure.has_offset,
            measures_distance=structure.contents.measurements.is_range,
            logarithmic=convention == "gtsam",
            size=structure.size,
        )

    def evaluate(self, frames: Frames, other_errors: Floats | None = None) -> Evaluation:
        """With `other_errors`, those are weighed in place of the frames' own."""
        errors, terms, gradient = self.table.evaluate(
            *frames, None if other_errors is None else self.whole(other_errors)
        )
        return Evaluation(frames, float(terms.sum()), errors[self.first :], terms, gradient[self.first :])

    def jacobians(self, frames: Frames, rows: Ints) -> Floats:
        """Of these measurements' errors, by the twists of the source and of the target, (rows, 2, k, k)."""
        return self.table.jacobians(*frames, rows)[:, :, self.first :, self.first :]

    def whole(self, errors: Floats) -> Floats:
        """With zeros for the translation under `rotation_only`."""
        return np.pad(errors, ((self.first, 0), (0, 0))) if self.first else errors

    def frames_of(self, poses: Poses, landmarks: Landmarks | None) -> Frames:
        """These values by node. They have to include all that is measured."""
        structure, d = self.structure, self.structure.dimension
        if not isinstance(poses, Poses) or not isinstance(landmarks, Landmarks | None):
            raise InputError("poses and landmarks must be of the types Poses and Landmarks, as in a solution")
        if poses.dimension != d or (landmarks is not None and landmarks.positions.shape[1] != d):
            raise InputError(f"the graph is {d}D, but the poses or landmarks are not")
        state, needed = structure.state_of(poses, landmarks), np.zeros(structure.size, bool)
        needed[structure.sources] = needed[structure.targets] = True
        count = len(structure.pose_ids)
        if len(missing := np.flatnonzero((needed & ~state.known)[: count if self.first else structure.world])):
            noun = "pose" if missing[0] < count else "landmark"
            raise InputError(f"{noun}s has no value for {noun} {structure.ids[missing[0]]}, which the graph measures")
        return self.relative(state)

    def relative(self, state: State) -> Frames:
        translations = state.translations - self._centre
        translations[:, -1] = 0
        return Frames(state.rotations, translations)

    def absolute(self, frames: Frames) -> State:
        return State(frames.rotations, frames.translations + self._centre, np.ones(self.structure.size, bool))

    def rounding_floor(self, frames: Frames) -> float:
        """The χ² of errors in the last digits of the poses, below which no improvement means anything."""
        structure, d = self.structure, self.structure.dimension
        diagonal = np.einsum("kkm->km", self.whole_information)
        sizes = np.abs(frames.translations).max(axis=0)
        sizes = np.where(structure.uses_positions, np.maximum(sizes[structure.targets], sizes[structure.sources]), 1)
        total = np.einsum("km,m->", diagonal[:d], sizes**2) + diagonal[d:].sum()
        return float(total * (2 * np.finfo(float).eps) ** 2)

    def cancellation(self, point: Evaluation) -> Floats:
        """By prior: how far rounding may move its χ².

        That matters where Ω is singular along no axis, as for a tilted plane, and e reaches far along its null space.
        """
        priors = self.structure.priors
        roots = np.sqrt(np.abs(np.einsum("kkm->km", self.information)[:, priors]))
        return 8 * np.finfo(float).eps * (roots * np.abs(point.errors[:, priors])).sum(axis=0) ** 2

    def repair_warnings(self, point: Evaluation, bound: float) -> tuple[str, ...]:
        """Even a repair that is as small as rounding can lift a bound above the χ² of the matrices as they stand."""
        rows, first = self.structure.contents.measurements, self.first
        if not (len(self.repaired) and bound > 0):
            return ()
        stated = rows.take(self.repaired).information_under(self.convention)[:, first:, first:]
        errors = point.errors[:, self.repaired]
        changes = point.terms[self.repaired] - np.einsum("am,mab,bm->m", errors, stated, errors)
        if (written := point.chi2 - changes.sum()) >= bound:
            return ()
        return (
            f"an information matrix with a negative eigenvalue was repaired (most of all: "
            f"{rows.place_of(self.repaired[changes.argmax()])}). With the matrices as written, chi-squared has no "
            f"minimum, and is {written:.7g} at these poses: below the bound, which holds only for the repaired ones",
        )


def chi2_by_measurement(
    contents: Contents, poses: Poses, landmarks: Landmarks | None = None, *, rotation_only: bool = False
) -> Floats:
    """eᵀ Ω e for each measurement, under the graph's convention."""
    cost = Chi2Cost(Structure(contents, rotation_only=rotation_only))
    return cost.evaluate(cost.frames_of(poses, landmarks)).terms


def chi2_of(
    contents: Contents, poses: Poses, landmarks: Landmarks | None = None, *, rotation_only: bool = False
) -> float:
    """Σ eᵀ Ω e, with no factor ½."""
    return float(chi2_by_measurement(contents, poses, landmarks, rotation_only=rotation_only).sum())
