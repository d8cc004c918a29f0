"""An immutable snapshot of a graph: what readers produce, and what solvers and writers consume."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.caching import cached_property
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.poses import Landmarks, Poses, distinct, locate
from sesync_py.graph.weights import Convention

Unless = Literal["chi2", "robust"]
LEFT_OUT = "so its weight is 0 in the isotropic cost. Chi-squared counts it in full"


class Source(NamedTuple):
    """The file that a graph was read from, kept so that writing it back changes only the vertices."""

    text: bytes
    """Unpacked, with LF line ends. Line numbers count from 1."""
    poses: Poses
    landmarks: Landmarks
    """The values in the text, which the graph's may since have replaced."""
    vertex_ids: Ids
    vertex_lines: Ints
    fix_ids: Ids
    fix_lines: Ints
    offset_ids: Ids
    offset_lines: Ints
    first_offset_use: int
    """The first line that refers to a sensor offset, or 0."""
    misspelt_lines: Ints
    """Records that g2o reads only once they are respelled: lower-case tags, decimal commas."""
    foreign_lines: Ints
    """Records that have to be written anew: those that g2o does not have, and guesses that were ignored."""
    note_lines: Ints
    """Our own comments on the convention and the weights, which the writer makes anew."""
    restated: tuple[tuple[Ints, int, Floats], ...] = ()
    """Other lines whose matrix is not as g2o wants it, with how many words come before that, and its right fields."""


class Stamps(NamedTuple):
    """The times of poses, in seconds."""

    ids: Ids
    """In ascending order."""
    times: Floats

    def of(self, ids: Ids) -> Floats | None:
        """None unless each has one."""
        rows, found = locate(self.ids, ids)
        return self.times[rows] if len(ids) and found.all() else None


class Caveat(NamedTuple):
    """A warning that lapses under an option of the solve."""

    unless: Unless
    text: str


@dataclass(frozen=True, eq=False)
class Contents:
    measurements: Measurements
    poses: Poses
    """The values that the input gave, for some or all poses."""
    landmarks: Landmarks
    """Likewise."""
    fixed: Ids = field(default_factory=lambda: np.zeros(0, np.uint64))
    """Sorted ids of poses and landmarks that keep their values. Each has one."""
    convention: Convention = "sesync"
    warnings: tuple[str, ...] = ()
    source: Source | None = None
    caveats: tuple[Caveat, ...] = ()
    document: bytes | None = None
    """The JSON that an Open3D graph was read from. Its edges are the first measurements."""
    stamps: Stamps | None = None
    joined_texts: tuple[tuple[bytes, int], ...] = ()
    """In place of `source`, for several files: the text of each, and the line before its first."""

    copies: tuple[tuple[int, int], ...] = ()
    """For several files: the line of each measurement that an earlier file holds too, and its line there."""

    @property
    def texts(self) -> tuple[tuple[bytes, int], ...]:
        return self.joined_texts if self.source is None else ((self.source.text, 0),)

    @property
    def dimension(self) -> int:
        return self.measurements.dimension

    @cached_property
    def pose_ids(self) -> Ids:
        rows = self.measurements
        ids = distinct(self.poses.ids, rows.sources, rows.targets[rows.targets_pose])
        return ids[~locate(self.landmark_ids, ids)[1]] if len(self.landmark_ids) else ids

    @cached_property
    def landmark_ids(self) -> Ids:
        """With the ends of ranges that nothing shows to be poses."""
        rows = self.measurements
        if not rows.is_range.any():
            return self.stated_landmark_ids
        ends = distinct(rows.sources[rows.is_range], rows.targets[rows.is_range])
        return distinct(self.stated_landmark_ids, ends[~locate(self.stated_pose_ids, ends)[1]])

    @property
    def stated_pose_ids(self) -> Ids:
        """Those that can be nothing but poses."""
        rows = self.measurements
        posed = ~rows.is_on_points
        return distinct(self.poses.ids, rows.sources[posed], rows.targets[posed & rows.targets_pose])

    @property
    def stated_landmark_ids(self) -> Ids:
        return distinct(self.landmarks.ids, self.measurements.targets[self.measurements.sees_landmark])

    def warnings_under(self, *options: str) -> tuple[str, ...]:
        """With the caveats that these options leave standing."""
        caveats = (*self.caveats, *_singular_blocks(self.measurements))
        return (*self.warnings, *(caveat.text for caveat in caveats if caveat.unless not in options))

    def under(self, convention: Convention) -> "Contents":
        if convention == self.convention:
            return self
        return replace(self, measurements=self.measurements.under(self.convention, convention), convention=convention)

    def without(self, rows: Sequence[int]) -> "Contents":
        """The graph less these measurements. A pose or landmark that only they mention goes with them."""
        if not len(rows):
            return self
        kept = np.ones(len(self.measurements), bool)
        kept[list(rows)] = False
        return replace(self, measurements=self.measurements.take(kept))


def _singular_blocks(rows: Measurements) -> Iterator[Caveat]:
    """Of measurements that came from no file. A reader names the lines of its own."""
    d = rows.dimension
    for name, weights, part in (
        ("translation", rows.translation_weights, slice(d)),
        ("rotation", rows.rotation_weights, slice(d, None)),
    ):
        if weights.all():
            continue
        lost = np.flatnonzero((weights == 0) & (rows.lines == 0))
        if len(lost := lost[rows.given_information[lost, part, part].any(axis=(1, 2))]):
            others = f" (and of {len(lost) - 1} more)" if len(lost) > 1 else ""
            yield Caveat(
                "chi2", f"the {name} block of measurement {rows.indices[lost[0]]}{others} is singular, {LEFT_OUT}"
            )
