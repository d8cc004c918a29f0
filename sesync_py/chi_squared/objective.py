"""χ² = Σ eᵀ Ω e, where `charts` turns each measurement's discrepancy E into its error vector e.

A measurement of a position alone has the identity as E's rotation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.chi_squared.charts import chart
from sesync_py.chi_squared.repair import information_of, place_of, stated_information
from sesync_py.errors import InputError
from sesync_py.geometry.motions import Frames
from sesync_py.geometry.stacks import apply, product, scalar_plus_cross, transposed
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Kind
from sesync_py.graph.network import Network, State
from sesync_py.graph.poses import Landmarks, Poses


@dataclass(frozen=True, eq=False)
class Linearization:
    """The measurements at one estimate."""

    frames: Frames
    errors: Floats
    """e, (k, m)"""
    weighted: Floats
    """Ω e"""
    jacobians: Floats
    """(k, k, m): the derivative of e by the twist of the target relative to the source, at the origin of X_j B."""
    source_levers: Floats | None
    """(d, m): from the source's origin to that point. None where no translation takes part."""
    target_levers: Floats | None
    """Likewise from the target's origin. None where they are all zero."""

    @cached_property
    def terms(self) -> Floats:
        return np.maximum(np.einsum("km,km->m", self.errors, self.weighted), 0)

    @cached_property
    def chi2(self) -> float:
        return float(self.terms.sum())


class Chi2Cost(Network):
    def __init__(self, contents: Contents, *, rotation_only: bool = False, centre: Floats | None = None) -> None:
        """Frames are taken about `centre`, which spares the digits of large coordinates."""
        super().__init__(contents, rotation_only=rotation_only)
        rows, self.convention = contents.measurements, contents.convention
        self.information, self.repaired, self.warnings = information_of(contents, rotation_only)
        weightless = (
            rows.explicit
            & ~self.information[self.dimension * (not rotation_only) :].any(axis=(0, 1))
            & (rows.rotation_weights == 0)
        )
        turns = np.isin(rows.kinds, (Kind.EDGE, Kind.POSE_PRIOR)) & ~weightless
        self.positional = ~turns
        """By measurement: it measures no rotation."""
        self._positional = np.flatnonzero(~turns)
        self._measured, self._mounts = self.measured(), self.offsets(self.mounted)
        self._centre = np.zeros((self.dimension, 1)) if centre is None else centre[:, None]
        self._measured.translations[:, self.priors] -= self._centre

    @cached_property
    def padded_information(self) -> Floats:
        """With a translation block even under `rotation_only`, where it is zero."""
        return np.pad(self.information, ((self.dimension * self.rotation_only, 0),) * 2 + ((0, 0),))

    def frames_of(self, poses: Poses, landmarks: Landmarks | None) -> Frames:
        """These values by node. They have to include all that is measured."""
        d = self.dimension
        if not isinstance(poses, Poses) or not isinstance(landmarks, Landmarks | None):
            raise InputError("poses and landmarks must be of the types Poses and Landmarks, as in a solution")
        if poses.dimension != d or (landmarks is not None and landmarks.positions.shape[1] != d):
            raise InputError(f"the graph is {d}D, but the poses or landmarks are not")
        state, needed = self.state_of(poses, landmarks), np.zeros(self.size, bool)
        needed[self.sources] = needed[self.targets] = True
        missing = np.flatnonzero((needed & ~state.known)[: len(self.pose_ids) if self.rotation_only else self.world])
        if len(missing):
            noun = "pose" if missing[0] < len(self.pose_ids) else "landmark"
            raise InputError(f"{noun}s has no value for {noun} {self.ids[missing[0]]}, which the graph measures")
        return self.relative(state)

    def relative(self, state: State) -> Frames:
        translations = state.translations - self._centre
        translations[:, self.world] = 0
        return Frames(state.rotations, translations)

    def absolute(self, frames: Frames) -> State:
        return self.centred(State(frames.rotations, frames.translations + self._centre, np.ones(self.size, bool)))

    def linearize(self, frames: Frames) -> Linearization:
        d, mounted, directions = self.dimension, self.mounted, self.directions
        source, target = frames.take(self.sources), frames.take(self.targets)
        source_levers, target_levers = target.translations - source.translations, None
        source_levers[:, directions] = 0
        gap = source_levers - apply(source.rotations, self._measured.translations)
        if mounted.size:
            # The offset comes last, so that coordinates in the millions have already cancelled.
            target_levers = np.zeros_like(gap)
            target_levers[:, mounted] = apply(target.rotations[:, :, mounted], self._mounts.translations)
            target.rotations[:, :, mounted] = product(target.rotations[:, :, mounted], self._mounts.rotations)
            gap, source_levers = gap + target_levers, source_levers + target_levers
        from_world = transposed(product(source.rotations, self._measured.rotations))
        rotations = product(from_world, target.rotations)
        rotations[:, :, self._positional] = np.eye(d)[:, :, None]
        error = chart(self.convention, rotations, apply(from_world, gap))

        def by_spin(derivative: Floats) -> Floats:
            return product(derivative, from_world) if d == 3 else derivative

        if self.rotation_only:
            weighted = apply(self.information, error.rotation)
            return Linearization(frames, error.rotation, weighted, by_spin(error.rotation_by_rotation), None, None)
        jacobians = np.zeros(self.information.shape)
        straighten = error.translation_by_translation
        jacobians[:d, :d] = from_world if straighten is None else product(straighten, from_world)
        if error.translation_by_rotation is not None:
            jacobians[:d, d:] = by_spin(error.translation_by_rotation)
        jacobians[d:, d:] = by_spin(error.rotation_by_rotation)
        jacobians[:, d:, self._positional] = 0
        if directions.size:  # each turns with its pose, and does not move with it
            swing = scalar_plus_cross(np.zeros(len(directions)), -source_levers[:, directions])
            jacobians[:d, d:, directions], jacobians[:d, :d, directions] = (
                product(from_world[:, :, directions], swing),
                0,
            )
        errors = np.concatenate([error.translation, error.rotation])
        return Linearization(frames, errors, apply(self.information, errors), jacobians, source_levers, target_levers)

    def repair_warnings(self, point: Linearization, bound: float) -> tuple[str, ...]:
        """Even a repair that is as small as rounding can lift a bound above the χ² of the matrices as they stand."""
        rows, first = self.contents.measurements, self.dimension * self.rotation_only
        if not (len(self.repaired) and bound > 0):
            return ()
        stated = stated_information(rows.take(self.repaired), self.convention)[:, first:, first:]
        errors = point.errors[:, self.repaired]
        changes = point.terms[self.repaired] - np.einsum("am,mab,bm->m", errors, stated, errors)
        if (written := point.chi2 - changes.sum()) >= bound:
            return ()
        return (
            f"an information matrix with a negative eigenvalue was repaired (most of all: "
            f"{place_of(rows, self.repaired[changes.argmax()])}). With the matrices as written, chi-squared has no "
            f"minimum, and is {written:.7g} at these poses: below the bound, which holds only for the repaired ones",
        )

    def rounding_floor(self, frames: Frames) -> float:
        """The χ² of errors in the last digits of the poses, below which no improvement means anything."""
        weights = np.einsum("kkm->km", self.information).copy()
        if not self.rotation_only:
            reach = np.abs(frames.translations).max(axis=0)
            reach = np.maximum(reach[self.targets], reach[self.sources])
            reach[self.directions] = 1
            weights[: self.dimension] *= reach**2
        return float(weights.sum() * (2 * np.finfo(float).eps) ** 2)


def chi2_by_measurement(
    contents: Contents, poses: Poses, landmarks: Landmarks | None = None, *, rotation_only: bool = False
) -> Floats:
    """eᵀ Ω e for each measurement, under the graph's convention."""
    model = Chi2Cost(contents, rotation_only=rotation_only)
    return model.linearize(model.frames_of(poses, landmarks)).terms


def chi2_of(
    contents: Contents, poses: Poses, landmarks: Landmarks | None = None, *, rotation_only: bool = False
) -> float:
    """Σ eᵀ Ω e, with no factor ½."""
    return float(chi2_by_measurement(contents, poses, landmarks, rotation_only=rotation_only).sum())
