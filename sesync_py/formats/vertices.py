"""The records that give an id a value: poses, landmarks and sensor offsets."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints, identities
from sesync_py.formats.records import QUATERNION, Record, rotations_of
from sesync_py.formats.report import Report
from sesync_py.formats.scanner import Scan
from sesync_py.graph.poses import Landmarks, Poses

_FAR_FROM_UNIT = 1e-2  # more than printing to three digits explains
_ZERO_LENGTH = 1e-100


class Declared(NamedTuple):
    """One row for each line, so an id may repeat."""

    lines: Ints
    ids: Ids
    rotations: Floats
    translations: Floats

    def poses(self) -> Poses:
        ids, first = np.unique(self.ids, return_index=True)
        return Poses._unchecked(ids, self.rotations[first], self.translations[first])

    def landmarks(self) -> Landmarks:
        ids, first = np.unique(self.ids, return_index=True)
        return Landmarks._unchecked(ids, self.translations[first])


def dimension_of(found: Scan) -> int | None:
    """Offsets do not count: some programs write the same header on 2D and 3D graphs."""
    first: dict[int, tuple[int, str]] = {}
    for record, tables in found.tables.items():
        if record.dimension and record.role not in ("offset", "switch"):
            start = min(int(table.lines.min()) for table in tables), record.tag
            first[record.dimension] = min(start, first.get(record.dimension, start))
    if len(first) == 2:
        (line, tag), (later_line, later_tag) = sorted(first.values())
        raise found.report.error(
            later_line, f"{later_tag} mixes 2D and 3D with {tag} on line {line}. Keep one dimension in a file"
        )
    return next(iter(first), None)


def checked_rotations(fields: Floats, lines: Ints, report: Report) -> Floats:
    if fields.shape[1] == QUATERNION:
        lengths = np.sqrt(np.einsum("na,na->n", fields, fields))
        report.reject(lengths < _ZERO_LENGTH, lines, "the quaternion is zero. For no rotation, write 0 0 0 1")
        report.warn(
            lines[abs(lengths - 1) > _FAR_FROM_UNIT], "a quaternion is far from unit length, and was normalised"
        )
    return rotations_of(fields)


def transforms_of(record: Record, values: Floats, lines: Ints, report: Report) -> tuple[Floats, Floats]:
    """The rotations and translations that a record's values start with."""
    d = record.dimension
    translations = np.ascontiguousarray(values[:, :d])
    if not record.rotation_fields:
        return identities(len(lines), d), translations
    return checked_rotations(values[:, d : record.value_fields], lines, report), translations


def declared(found: Scan, role: str, dimension: int, *, are_guesses: bool = False) -> Declared:
    """All declarations of one role, in the order of the file. Repeats of an id agree, unless they are guesses."""
    none = Poses._empty(dimension)
    parts = [Declared(np.zeros(0, np.int64), none.ids, none.rotations, none.translations)]
    for record, tables in found.tables.items():
        if (record.role, record.dimension) == (role, dimension):
            for lines, ids, values in tables:
                parts.append(Declared(lines, ids[:, 0], *transforms_of(record, values, lines, found.report)))
    if len(parts) == 1:
        return parts[0]
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    if (np.diff(columns[0]) < 0).any():
        order = np.argsort(columns[0])
        columns = [column[order] for column in columns]
    rows = Declared(*columns)
    if not are_guesses:
        _check_repeats(rows, role, found.report)
    return rows


def with_one_guess(rows: Declared, role: str, found: Scan) -> tuple[Declared, Ints]:
    """With one value for each id, and the lines that had another. The first counts, or the last before a FIX."""
    ids, first, places = np.unique(rows.ids, return_index=True, return_inverse=True)
    if len(ids) == len(rows.ids):
        return rows, rows.lines[:0]
    repeated, held = set(ids[np.bincount(places) > 1].tolist()), []
    for line, key in (fix for fix in found.fixes if fix[1] in repeated):
        own = np.flatnonzero(rows.ids == np.uint64(key))
        held.append(own[max(int(np.searchsorted(rows.lines[own], line)) - 1, 0)])
    _check_repeats(Declared._make(column[np.array(held, np.intp)] for column in rows), f"fixed {role}", found.report)
    first[places[held]] = held
    agreed = rows._replace(rotations=rows.rotations[first[places]], translations=rows.translations[first[places]])
    differs = (agreed.translations != rows.translations).any(axis=1)
    differs |= (abs(agreed.rotations - rows.rotations) > 1e-12).any(axis=(1, 2))
    message = "a vertex is declared again with different values, as when files are joined. This guess is ignored"
    found.report.warn(rows.lines[differs], message)
    return agreed, rows.lines[differs]


def _check_repeats(rows: Declared, role: str, report: Report) -> None:
    order = np.argsort(rows.ids, kind="stable")
    repeats = rows.ids[order[1:]] == rows.ids[order[:-1]]
    earlier, later = order[:-1][repeats], order[1:][repeats]
    differ = (rows.translations[earlier] != rows.translations[later]).any(axis=1)
    differ |= (abs(rows.rotations[earlier] - rows.rotations[later]) > 1e-12).any(axis=(1, 2))
    if differ.any():
        pair = np.flatnonzero(differ)[np.argmin(later[differ])]
        raise report.error(
            rows.lines[later[pair]],
            f"{role} {rows.ids[later[pair]]} was declared on line {rows.lines[earlier[pair]]} with different values. "
            "Remove one of the two",
        )


def without_clashes(landmarks: Declared, pose_ids: Ids, sighted: Ids, report: Report) -> Declared:
    """GTSAM's writer drops the letter of a key, so a point may get a pose's id. If nothing sights it, it can go."""
    if not len(landmarks.ids):
        return landmarks
    clash = np.isin(landmarks.ids, pose_ids) & ~np.isin(landmarks.ids, sighted)
    report.warn(landmarks.lines[clash], "skipped a landmark that has the id of a pose, and that nothing measures")
    return Declared._make(column[~clash] for column in landmarks)


def check_roles(pose_ids: Ids, pose_lines: Ints, landmark_ids: Ids, landmark_lines: Ints, report: Report) -> None:
    """No id is both a pose and a landmark. The arguments list every mention of each."""
    if (both := np.intersect1d(pose_ids, landmark_ids)).size:
        as_pose, as_landmark = pose_lines[pose_ids == both[0]].min(), landmark_lines[landmark_ids == both[0]].min()
        raise report.error(
            max(as_pose, as_landmark),
            f"id {both[0]} is a pose on line {as_pose} and a landmark on line {as_landmark}. "
            "Give landmarks ids of their own",
        )
