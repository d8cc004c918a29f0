"""The table of a graph's measurements, one row each, in the order that they were added."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntFlag
from operator import attrgetter
from typing import Any

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints, Mask, Numbers, identities, repeated
from sesync_py.caching import cached_property
from sesync_py.factors import FACTORS, Kind, by_kind
from sesync_py.factors.factor import Factor
from sesync_py.geometry.motions import Frames
from sesync_py.graph.symbols import key_name
from sesync_py.graph.weights import (
    Convention,
    isotropic_information,
    kappa_per_information,
    pose_freedom,
    radians_per_unit,
    with_rotation_scaled,
)

_IS_PRIOR = by_kind(lambda factor: factor.is_prior)
_TARGETS_POSE = by_kind(lambda factor: factor.target == "pose")
_IS_RELATIVE_POSE = by_kind(lambda factor: factor.source == factor.target == "pose" and factor.measures_rotation)
_IS_RANGE = by_kind(lambda factor: factor.measures_distance)
_SEES_LANDMARK = by_kind(lambda factor: factor.target == "landmark")


class Mark(IntFlag):
    """What a file or a caller says about a row, besides its numbers."""

    RADIANS = 1
    """Its information was given for radians, so it is converted to suit each convention."""
    TRUSTED = 2
    DOUBTED = 4
    MOUNTED = 8
    """An edge that has an offset."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """Columns of equal length m. Nothing writes to them, so they may be shared or broadcast."""

    kinds: Ints
    sources: Ids
    targets: Ids
    """A prior repeats its source."""
    rotations: Floats
    """(m, d, d); the identity where no rotation is measured."""
    translations: Floats
    """(m, d)"""
    offset_rotations: Floats
    offset_translations: Floats
    translation_weights: Floats
    """τ"""
    rotation_weights: Floats
    """The harmonic mean of Ω_r's eigenvalues, or κ itself where `explicit`. Use `kappa`."""
    explicit: Mask
    """The weights were given as numbers, so no convention applies to them."""
    given_information: Floats
    """(m, k, k), translation first, padded with zeros; where `explicit`, for radians or all zero. Use `information`."""
    lines: Ints
    """The line in the file, from 1; 0 for a measurement that came from no file."""
    marks: Ints
    removed: Ints | None = None
    """This is no column. It holds the indices, in ascending order, that the graph has and the table leaves out."""
    files: tuple[tuple[str, int], ...] = ()
    """Nor is this. With several files, `lines` run on through them. It holds each name, and the line before it."""

    @classmethod
    def of(
        cls,
        kind: Kind,
        sources: Ids,
        targets: Ids,
        *,
        translations: Floats,
        translation_weights: Floats,
        rotations: Floats | None = None,
        rotation_weights: Floats | None = None,
        information: Floats | None = None,
        offset_rotations: Floats | None = None,
        offset_translations: Floats | None = None,
        lines: Ints | None = None,
        marks: Ints | int = 0,
        explicit: bool = False,
    ) -> "Measurements":
        """Rows of one kind from valid arrays. Without `information`, the weights are τ and κ themselves."""
        count, dimension = translations.shape
        size = pose_freedom(dimension)
        if information is not None and (missing := size - information.shape[1]):
            information = np.pad(information, ((0, 0), (0, missing), (0, missing)))
        identity = identities(count, dimension)
        return cls(
            repeated(kind, np.int8, count),
            sources,
            targets,
            identity if rotations is None else rotations,
            translations,
            identity if offset_rotations is None else offset_rotations,
            repeated(0, float, count, dimension) if offset_translations is None else offset_translations,
            translation_weights,
            repeated(0, float, count) if rotation_weights is None else rotation_weights,
            repeated(explicit or information is None, bool, count),
            repeated(0, float, count, size, size) if information is None else information,
            repeated(0, np.int64, count) if lines is None else lines,
            repeated(marks, np.int8, count) if isinstance(marks, int) else marks.astype(np.int8),
        )

    @classmethod
    def of_ranges(
        cls, sources: Ids, targets: Ids, distances: Floats, weights: Floats, dimension: int, lines: Ints | None = None
    ) -> "Measurements":
        return cls.of(
            Kind.RANGE,
            sources,
            targets,
            translations=distances[:, None] * np.eye(1, dimension),
            translation_weights=weights,
            information=weights[:, None, None],
            lines=lines,
        )

    @classmethod
    def empty(cls, dimension: int) -> "Measurements":
        ids = np.zeros(0, np.uint64)
        return cls.of(Kind.EDGE, ids, ids, translations=np.zeros((0, dimension)), translation_weights=np.zeros(0))

    @classmethod
    def concatenate(cls, parts: Sequence["Measurements"]) -> "Measurements":
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return parts[0]._with_columns(map(np.concatenate, zip(*map(_columns, parts), strict=True)))

    def take(self, rows: Ints | Mask | slice) -> "Measurements":
        return self._with_columns([column[rows] for column in _columns(self)])

    def _with_columns(self, columns: Iterable[Any]) -> "Measurements":
        table = Measurements(*columns)
        return replace(table, files=self.files) if self.files else table

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def dimension(self) -> int:
        return self.translations.shape[1]

    @cached_property
    def is_prior(self) -> Mask:
        """One end is the world."""
        return _IS_PRIOR.take(self.kinds)

    @cached_property
    def is_relative_pose(self) -> Mask:
        """It measures all of one pose as seen from another, so that such measurements can be chained."""
        return _IS_RELATIVE_POSE.take(self.kinds)

    @cached_property
    def targets_pose(self) -> Mask:
        return _TARGETS_POSE.take(self.kinds)

    @cached_property
    def sees_landmark(self) -> Mask:
        return _SEES_LANDMARK.take(self.kinds)

    @cached_property
    def is_range(self) -> Mask:
        return _IS_RANGE.take(self.kinds)

    @property
    def is_on_points(self) -> Mask:
        """It involves only the positions of its ends, which may therefore be poses or landmarks."""
        return self.is_range | (self.of_kind(Kind.POSITION_PRIOR) & ~self.offset_translations.any(axis=1))

    def of_kind(self, kind: Kind) -> Mask:
        return self.kinds == int(kind)  # NumPy would widen the column to compare it with an enum

    @cached_property
    def file_numbers(self) -> Ints:
        """Of each row, among `files`."""
        return np.searchsorted([start for _, start in self.files[1:]], self.lines)

    @cached_property
    def file_lines(self) -> Ints:
        """The line of each row in its own file."""
        return self.lines - np.array([start for _, start in self.files] or [0])[self.file_numbers]

    def place_of(self, row: int) -> str:
        """For a message."""
        if not self.lines[row]:
            return f"measurement {self.indices[row]}"
        return (
            f"{self.files[self.file_numbers[row]][0]}:{self.file_lines[row]}"
            if self.files
            else f"line {self.lines[row]}"
        )

    def ends_of(self, row: int) -> str:
        """For a message."""
        source, target = key_name(self.sources[row]), key_name(self.targets[row])
        return f"prior on {source}" if self.is_prior[row] else f"{source} -> {target}"

    @property
    def indices(self) -> Ints:
        """Of each row in the graph."""
        if self.removed is None:
            return np.arange(len(self))
        return np.delete(np.arange(len(self) + len(self.removed)), self.removed)

    def by_index(self, values: Numbers) -> Numbers:
        """These values, one for each row, with zeros for the measurements that were removed."""
        if self.removed is None:
            return values
        return np.insert(values, self.removed - np.arange(len(self.removed)), 0, axis=0)

    def by_factor(self) -> Iterator[tuple[Factor, Ints | slice, tuple[Frames, Frames]]]:
        """For each kind that occurs: its rows, and their values and offsets."""
        value = Frames(self.rotations.transpose(1, 2, 0), self.translations.T)
        offset = Frames(self.offset_rotations.transpose(1, 2, 0), self.offset_translations.T)
        if len(self) == 1 or (len(self) and self.kinds.min() == self.kinds.max()):
            yield FACTORS[self.kinds[0]], slice(None), (value, offset)
            return
        for kind in np.flatnonzero(np.bincount(self.kinds)):
            rows = np.flatnonzero(self.kinds == kind)
            yield FACTORS[kind], rows, (value.take(rows), offset.take(rows))

    def frames(self) -> tuple[Frames, Frames]:
        """A and B of every measurement (`factors/factor.py`). They may be views of the table."""
        parts = [(rows, factor.frames(*table)) for factor, rows, table in self.by_factor()]
        if len(parts) == 1:
            return parts[0][1]
        whole = [Frames(*map(np.array, Frames.identity(self.dimension, len(self)))) for _ in range(2)]
        for rows, pair in parts:
            for frames, part in zip(whole, pair, strict=True):
                frames.rotations[:, :, rows], frames.translations[:, rows] = part
        return whole[0], whole[1]

    def marked(self, mark: Mark) -> Mask:
        return self.marks & int(mark) > 0

    @property
    def is_odometry(self) -> Mask:
        """Edges between consecutive ids."""
        step = np.maximum(self.sources, self.targets) - np.minimum(self.sources, self.targets)
        return self.is_relative_pose & (step == 1)

    def kappa(self, convention: Convention) -> Floats:
        weights, factor = self.rotation_weights.copy(), kappa_per_information(convention, self.dimension)
        return np.where(self.explicit, weights, weights * factor) if factor != 1 else weights

    def information(self, kappa_per_unit: float) -> Floats:
        """The matrices as given, and for explicit weights those whose rotation block is κ / kappa_per_unit."""
        if not np.count_nonzero(self.explicit):
            return self.given_information
        d, stated = self.dimension, self.given_information
        derived = isotropic_information(self.translation_weights, self.rotation_weights / kappa_per_unit, d)
        if len(by_axis := np.flatnonzero(self.explicit & stated.any(axis=(1, 2)))):
            derived[by_axis] = with_rotation_scaled(stated[by_axis], 0.5 / kappa_per_unit)
        return np.where(self.explicit[:, None, None], derived, stated)

    def information_under(self, convention: Convention) -> Floats:
        """As χ² uses them. κ ‖ΔR‖² ≈ 2κθ², so an explicit κ stands for the information 2κ on an angle."""
        return self.information(0.5 / radians_per_unit(convention, self.dimension) ** 2)

    def under(self, old: Convention, new: Convention) -> "Measurements":
        """With the information on the rotations of the rows in `RADIANS` converted."""
        if old == new:
            return self
        return self.rescaled((radians_per_unit(new, self.dimension) / radians_per_unit(old, self.dimension)) ** 2)

    def rescaled(self, factor: float) -> "Measurements":
        """With the information on the rotations of the rows in `RADIANS` multiplied by `factor`."""
        if factor == 1 or not (chosen := self.marked(Mark.RADIANS)).any():
            return self
        factors = np.where(chosen, factor, 1.0)
        information = with_rotation_scaled(self.given_information, factors)
        return replace(self, rotation_weights=self.rotation_weights * factors, given_information=information)

    def as_explicit(self, chosen: Mask, radians: Floats | float) -> "Measurements":
        """With no convention applying to these rows, whose information is for angles in units of `radians`."""
        if not chosen.any():
            return self
        factors = np.where(chosen, 1 / np.square(radians), 1.0)
        return replace(
            self,
            explicit=self.explicit | chosen,
            rotation_weights=self.rotation_weights * np.where(chosen, factors / 2, 1.0),
            given_information=with_rotation_scaled(self.given_information, factors),
        )

    def between_bodies(self) -> tuple[Floats, Floats]:
        """The rotations and translations, with an edge's offset taken out."""
        if not (mounted := self.marked(Mark.MOUNTED)).any():
            return self.rotations, self.translations
        rotations = np.where(
            mounted[:, None, None], self.rotations @ self.offset_rotations.transpose(0, 2, 1), self.rotations
        )
        return rotations, self.translations - np.einsum("m,mab,mb->ma", mounted, rotations, self.offset_translations)

    def values_from_lower_id(self) -> Floats:
        """A row of numbers for each, which is the same for an edge and for its inverse in the other direction."""
        rotations, translations = (np.array(each) for each in self.between_bodies())
        turned = self.is_relative_pose & (self.sources > self.targets)
        rotations[turned] = rotations[turned].transpose(0, 2, 1)
        translations[turned] = -(rotations[turned] @ translations[turned, :, None])[:, :, 0]
        offsets = self.offset_translations * ~self.is_relative_pose[:, None]
        return np.hstack([rotations.reshape(len(self), self.dimension**2), translations, offsets])


_columns = attrgetter(*(field.name for field in fields(Measurements) if field.name not in ("removed", "files")))
