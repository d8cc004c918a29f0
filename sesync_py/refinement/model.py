"""χ² = Σ eᵀ Ω e, with every kind of measurement in one form.

Poses, landmarks and the world are all nodes with a frame X. A measurement with value Z and sensor offset O compares
its `tail` node a with its `head` node b through E = (X_a A)⁻¹ X_b B, and `charts` turns E into e.

                    a        b           A      B
    edge            source   target      Z      I
    prior           world    source      Z      O
    observation     source   landmark    O Z    I

A measurement of a position alone has the identity as E's rotation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.errors import InputError
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Kind
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.graph.rotations import identities, rotate
from sesync_py.refinement.charts import chart
from sesync_py.refinement.information import information_of
from sesync_py.refinement.motions import Frames, apply, product, stacked_last, transposed


@dataclass(frozen=True, eq=False)
class Linearization:
    """The measurements at one estimate."""

    frames: Frames
    errors: Floats
    """e, (k, m)"""
    weighted: Floats
    """Ω e"""
    jacobians: Floats
    """(k, k, m): the derivative of e by the twist of the head relative to the tail, at the origin of X_b B."""
    tail_levers: Floats | None
    """(d, m): from the tail's origin to that point. None where no translation takes part."""
    head_levers: Floats | None
    """Likewise from the head's origin. None where they are all zero."""

    @cached_property
    def terms(self) -> Floats:
        return np.maximum(np.einsum("km,km->m", self.errors, self.weighted), 0)

    @cached_property
    def chi2(self) -> float:
        return float(self.terms.sum())


class Model:
    """The measurements of a graph, on nodes numbered as the poses, then the landmarks, then the world."""

    def __init__(self, contents: Contents, poses: Poses, landmarks: Landmarks | None, rotation_only: bool) -> None:
        rows, d = contents.measurements, contents.dimension
        landmarks = Landmarks._empty(d) if landmarks is None else landmarks
        if not isinstance(poses, Poses) or not isinstance(landmarks, Landmarks):
            raise InputError("poses and landmarks must be of the types Poses and Landmarks, as in a solution")
        if poses.dimension != d or landmarks.positions.shape[1] != d:
            raise InputError(f"the graph is {d}D, but the poses or landmarks are not")
        self.dimension, self.convention, self.rotation_only = d, contents.convention, rotation_only
        self.ids, self.fixed = np.concatenate([poses.ids, landmarks.ids]), contents.fixed
        self.world = len(self.ids)
        self.start = Frames(
            stacked_last(np.concatenate([poses.rotations, identities(len(landmarks) + 1, d)])),
            stacked_last(np.concatenate([poses.translations, landmarks.positions, np.zeros((1, d))])),
        )
        self.information, self.warnings = information_of(contents, rotation_only)

        edge, prior, seen = rows.kinds == Kind.EDGE, rows.is_prior, rows.kinds == Kind.OBSERVATION
        sources = _rows_of(poses.ids, rows.sources, "pose")
        self.tails, self.heads = np.where(prior, self.world, sources), sources
        self.heads[edge] = _rows_of(poses.ids, rows.targets[edge], "pose")
        if not rotation_only:
            self.heads[seen] = len(poses) + _rows_of(landmarks.ids, rows.targets[seen], "landmark")

        turns = (edge | (rows.kinds == Kind.POSE_PRIOR)) & ~(rows.explicit & (rows.rotation_weights == 0))
        self._positional = np.flatnonzero(~turns)
        self._measured = Frames(np.moveaxis(rows.rotations, 0, -1).copy(), rows.translations.T.copy())
        mounts = rows.offset_rotations[seen]
        self._measured.rotations[:, :, seen] = stacked_last(mounts)
        self._measured.translations[:, seen] = (
            rows.offset_translations[seen] + rotate(mounts, rows.translations[seen])
        ).T
        self._priors = np.flatnonzero(prior)
        self._mounts = Frames(stacked_last(rows.offset_rotations[prior]), stacked_last(rows.offset_translations[prior]))

    def linearize(self, frames: Frames) -> Linearization:
        d, priors = self.dimension, self._priors
        tail, head = frames.take(self.tails), frames.take(self.heads)
        tail_levers, head_levers = head.translations - tail.translations, None
        gap = tail_levers - apply(tail.rotations, self._measured.translations)
        if priors.size:
            # The offset comes last, so that coordinates in the millions have already cancelled.
            head_levers = np.zeros_like(gap)
            head_levers[:, priors] = apply(head.rotations[:, :, priors], self._mounts.translations)
            head.rotations[:, :, priors] = product(head.rotations[:, :, priors], self._mounts.rotations)
            gap, tail_levers = gap + head_levers, tail_levers + head_levers
        from_world = transposed(product(tail.rotations, self._measured.rotations))
        rotations = product(from_world, head.rotations)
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
        errors = np.concatenate([error.translation, error.rotation])
        return Linearization(frames, errors, apply(self.information, errors), jacobians, tail_levers, head_levers)

    def rounding_floor(self) -> float:
        """The χ² of errors in the last digits of the poses, below which no improvement means anything."""
        weights = np.einsum("kkm->km", self.information).copy()
        if not self.rotation_only:
            reach = np.abs(self.start.translations).max(axis=0)
            weights[: self.dimension] *= np.maximum(reach[self.heads], reach[self.tails]) ** 2
        return float(weights.sum() * (2 * np.finfo(float).eps) ** 2)


def chi2_by_measurement(
    contents: Contents, poses: Poses, landmarks: Landmarks | None = None, *, rotation_only: bool = False
) -> Floats:
    """eᵀ Ω e for each measurement, under the graph's convention."""
    model = Model(contents, poses, landmarks, rotation_only)
    return model.linearize(model.start).terms


def chi2(contents: Contents, poses: Poses, landmarks: Landmarks | None = None, *, rotation_only: bool = False) -> float:
    """Σ eᵀ Ω e, with no factor ½."""
    return float(chi2_by_measurement(contents, poses, landmarks, rotation_only=rotation_only).sum())


def _rows_of(known: Ids, ids: Ids, noun: str) -> Ints:
    rows, found = locate(known, ids)
    if not found.all():
        raise InputError(f"{noun}s has no value for {noun} {ids[~found][0]}, which the graph measures")
    return rows
