"""Arrays to lines of text. Every float gets the fewest digits that read back as the same float."""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints, Mask
from sesync_py.factors import Kind
from sesync_py.formats.records import RECORDS, Record
from sesync_py.geometry.rotations import to_angles, to_quaternions
from sesync_py.geometry.stacks import apply, by_row
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.weights import Convention

BATCH = 1 << 14
"""Rows printed at a time, which bounds the memory that Python's floats take."""


def batches(count: int) -> Iterator[slice]:
    return (slice(start, start + BATCH) for start in range(0, count, BATCH))


def print_rows(tag: str, ids: Ids, values: Floats) -> list[bytes]:
    """One line for each row of `ids` (n, k) and `values` (n, l), after a tag that may be empty."""
    lines: list[bytes] = []
    for batch in batches(len(values)):
        numbers = values[batch] + 0.0  # no negative zero
        # Most information fields are the same on every line, and are printed once, into the template.
        varies = (numbers != numbers[0]).any(axis=0)
        fields = ["%r" if vary else repr(first) for vary, first in zip(varies, numbers[0].tolist(), strict=True)]
        template = " ".join([tag, *["%d"] * ids.shape[1], *fields]).lstrip() + "\n"
        columns = [*ids[batch].T.tolist(), *numbers.T[varies].tolist()]
        text = "".join(map(template.__mod__, zip(*columns, strict=True))) if columns else template * len(numbers)
        lines += text.replace(".0 ", " ").replace(".0\n", "\n").encode().splitlines()
    return lines


def print_poses(poses: Poses, role: str = "pose") -> list[bytes]:
    values = np.hstack([poses.translations, _rotation_fields(poses.rotations)])
    return print_rows(_record(role, poses.dimension).tag, poses.ids[:, None], values)


def print_landmarks(landmarks: Landmarks) -> list[bytes]:
    tag = _record("landmark", landmarks.positions.shape[1]).tag
    return print_rows(tag, landmarks.ids[:, None], landmarks.positions)


class MeasurementPrinter:
    """Prints rows of a table as g2o records, and numbers the sensor offsets that they need."""

    def __init__(self, table: Measurements, rows: Ints, convention: Convention, taken_offset_ids: Ids) -> None:
        self._table, self._convention, d = table, convention, table.dimension
        is_sensor_edge = table.marked(Mark.MOUNTED) & table.is_relative_pose
        rows = rows[is_sensor_edge[rows] | ~np.isin(table.kinds[rows], (Kind.EDGE, Kind.DIRECTION, Kind.RANGE))]
        # An observation absorbs its offset, since EDGE_SE2_XY has none and GTSAM refuses any but the identity.
        identity = np.append(np.zeros(d), np.eye(d))
        mounts = np.hstack([table.offset_translations[rows], table.offset_rotations[rows].reshape(-1, d * d)])
        mounts[table.sees_landmark[rows]] = identity
        if d == 2:  # g2o's own records serve wherever the offset makes no difference
            turned = (table.kinds[rows] != Kind.POSITION_PRIOR) & (mounts != identity).any(axis=1)
            needed = mounts[:, :2].any(axis=1) | turned
            rows, mounts = rows[needed], mounts[needed]
        if is_sensor_edge[rows].any():  # its value has absorbed the first sensor's offset, which leaves the identity
            mounts = np.vstack([mounts, identity])
        mounts, which = np.unique(mounts, axis=0, return_inverse=True)
        ids = np.setdiff1d(np.arange(len(mounts) + len(taken_offset_ids), dtype=np.uint64), taken_offset_ids)
        self.offsets = Poses._unchecked(ids[: len(mounts)], mounts[:, d:].reshape(-1, d, d), mounts[:, :d])
        self._mounted: Mask = np.zeros(len(table), bool)
        self._offset_ids = np.zeros(len(table), np.uint64)
        self._mounted[rows], self._offset_ids[rows] = True, ids[which.ravel()[: len(rows)]]
        self._identity_id = ids[which.ravel()[len(rows) :]]

    def lines(self, rows: Ints) -> list[bytes]:
        lines = np.empty(len(rows), object)
        for kind in Kind:
            for mounted in (False, True):
                if (chosen := (self._table.kinds[rows] == kind) & (self._mounted[rows] == mounted)).any():
                    record = _record(kind, self._table.dimension, has_offset=mounted)
                    lines[chosen] = np.array(self._print(record, rows[chosen]), object)
        return lines.tolist()

    def _print(self, record: Record, chosen: Ints) -> list[bytes]:
        rows, size = self._table.take(chosen), record.information_size
        ids = [rows.sources, rows.targets][: record.id_fields - record.offsets]
        if record.offsets == 2:
            ids.append(np.repeat(self._identity_id, len(chosen)))
        if record.offsets:
            ids.append(self._offset_ids[chosen])
        positions, information = rows.translations, rows.information_under(self._convention)[:, :size, :size]
        if record.role == Kind.OBSERVATION:
            turn = rows.offset_rotations
            positions = rows.offset_translations + by_row(apply, turn, positions)
            turned = turn @ information @ turn.transpose(0, 2, 1)
            isotropic = rows.explicit & ~rows.given_information.any(axis=(1, 2))
            information = np.where(isotropic[:, None, None], information, turned)
        if record.role == Kind.DIRECTION:
            positions = np.hstack([rows.offset_translations, positions])
        if record.role == Kind.RANGE:
            positions = positions[:, :1]
        rotations = [_rotation_fields(rows.rotations)] if record.rotation_fields else []
        upper, right = np.triu_indices(size)
        values = np.hstack([positions, *rotations, information[:, upper, right]])
        return print_rows(record.tag, np.stack(ids, axis=1), values)


def _record(role: Kind | str, dimension: int, *, has_offset: bool = False) -> Record:
    wanted = role, dimension, has_offset
    return next(
        each for each in RECORDS.values() if (each.role, each.dimension or dimension, each.offsets > 0) == wanted
    )


def _rotation_fields(rotations: Floats) -> Floats:
    if rotations.shape[1] == 3:
        return by_row(to_quaternions, rotations)
    # The arctangent can miss the angle that a matrix was made from by a last bit. Find it, to read back exactly.
    angles = by_row(to_angles, rotations)
    for candidate in (np.nextafter(angles, 4), np.nextafter(angles, -4), angles, angles.round(12)):
        exact = (np.cos(candidate) == rotations[:, 0, 0]) & (np.sin(candidate) == rotations[:, 1, 0])
        angles = np.where(exact, candidate, angles)
    return angles[:, None]
