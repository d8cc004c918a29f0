"""From the tables of a scan to measurements."""

from dataclasses import replace

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.factors import Kind
from sesync_py.formats import hdl, information, ranging, vertices
from sesync_py.formats.fields import Table
from sesync_py.formats.information import Meaning
from sesync_py.formats.notes import Notes, takes_convention
from sesync_py.formats.records import Record
from sesync_py.formats.scanner import Scan
from sesync_py.geometry.stacks import apply, by_row
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.poses import Poses, locate
from sesync_py.graph.weights import radians_per_unit


class Rows:
    def __init__(self, found: Scan, dimension: int, offsets: Poses, notes: Notes, meaning: Meaning) -> None:
        self._found, self._report, self._offsets, self._meaning = found, found.report, offsets, meaning
        self._notes, self._dimension = notes, dimension
        self.planes = hdl.planes_of(found)
        self.restated: list[tuple[Ints, int, Floats]] = []
        """For `Source.restated`."""
        parts = [Measurements.empty(dimension)]
        for record, tables in found.tables.items():
            if isinstance(record.role, Kind):
                information.check_presence(record, tables, found.report)
                parts += [self._of(record, record.role, table) for table in tables]
        rows = Measurements.concatenate(parts).rescaled(radians_per_unit(notes.convention, dimension) ** 2)
        rows = rows.take(np.argsort(rows.lines, kind="stable")) if (np.diff(rows.lines) < 0).any() else rows
        self.measurements = self._with_landmarks_apart(rows)
        information.warn_of_empty_edges(rows, found.report)
        advice = "a switchable edge counts in full. To test it, pass --robust"
        found.report.warn(rows.lines[rows.marked(Mark.DOUBTED)], advice, "robust")

    def _of(self, record: Record, kind: Kind, table: Table) -> Measurements:
        (lines, ids, values), d, report = table, record.dimension, self._report
        if record.form == "polar":
            return ranging.bearings_and_ranges(table, report)
        matrices = information.information_in(record, table, self._meaning, report)
        if not record.foreign and (
            self._meaning != "information" or record.id_fields + values.shape[1] != record.widths[0]
        ):
            upper, right = np.triu_indices(record.information_size)
            self.restated.append((lines, 1 + record.widths[2], matrices[:, upper, right]))
        if record.form == "range":
            return ranging.ranges(table, matrices[:, 0, 0], self._dimension, report)
        if record.form:
            return hdl.FORMS[record.form](hdl.Lines(record.tag, table, matrices, self._found, self.planes))
        rotations, translations = vertices.transforms_of(record, values, lines, report)
        mounts = [self._mounts(record, lines, column) for column in ids.T[record.id_fields - record.offsets :]]
        if len(mounts) == 2:  # the first sensor's offset becomes a part of the measured value
            turns, shifts = mounts.pop(0)
            rotations, translations = turns @ rotations, shifts + by_row(apply, turns, translations)
        offset_rotations, offset_translations = mounts[0] if mounts else (None, None)
        tau = information.weights_of(record.tag, "translation", matrices[:, :d, :d], lines, report)
        kappa = (
            information.weights_of(record.tag, "rotation", matrices[:, d:, d:], lines, report)
            if record.rotation_fields
            else None
        )
        rows = Measurements.of(
            kind,
            np.ascontiguousarray(ids[:, 0]),
            np.ascontiguousarray(ids[:, record.vertex_fields - 1]),
            rotations=rotations,
            translations=translations,
            offset_rotations=offset_rotations,
            offset_translations=offset_translations,
            translation_weights=tau,
            rotation_weights=kappa,
            information=matrices,
            lines=lines,
            # The identity that stands in for a missing matrix is not in any units.
            marks=record.marks & ~Mark.RADIANS if values.shape[1] == record.value_fields else record.marks,
        )
        return self._with_noted_weights(record, rows) if self._notes.sections and not record.foreign else rows

    def _with_noted_weights(self, record: Record, rows: Measurements) -> Measurements:
        """Rows between begin-weights and end-weights become what they were before they were written."""
        sections, d = self._notes.sections, record.dimension
        before = np.searchsorted([section.begin for section in sections], rows.lines) - 1
        ends = np.array([section.end for section in sections])[before]
        radians = np.array([radians_per_unit(section.units, d) for section in sections])[before]
        noted = (before >= 0) & (rows.lines < ends) & takes_convention(rows)
        rows, wanted = rows.as_explicit(noted, radians), radians_per_unit(self._notes.convention, d)
        if len(other := rows.take(noted & (radians != wanted))):
            upper, right = np.triu_indices(record.information_size)
            matrices = other.information_under(self._notes.convention)
            self.restated.append((other.lines, 1 + record.widths[2], matrices[:, upper, right]))
            self._report.warn(
                other.lines,
                "this matrix was written from weights or standard deviations, which keep their meaning under "
                f"the {self._notes.convention} convention. To take it as it stands, remove the #sesync_py lines",
            )
        return rows

    def _mounts(self, record: Record, lines: Ints, ids: Ids) -> tuple[Floats, Floats]:
        rows, known = locate(self._offsets.ids, ids)
        if not known.all():
            raise self._report.error(
                lines[np.argmin(known)],
                f"{record.tag} uses the unknown offset id {ids[np.argmin(known)]}. "
                f"Add a PARAMS_SE{record.dimension}OFFSET line for it",
            )
        return self._offsets.rotations[rows], self._offsets.translations[rows]

    def _with_landmarks_apart(self, rows: Measurements) -> Measurements:
        """iSAM and GTSAM number landmarks apart from poses. If they share an id, all landmarks move past the poses."""
        if not len(lines := self._lines("LANDMARK", "POINT3", "BR")):
            return rows
        seen, pose_ids = np.isin(rows.lines, lines), np.append(rows.sources, rows.targets[rows.kinds == Kind.EDGE])
        shift = 10 ** len(str(pose_ids.max()))
        if not np.isin(rows.targets[seen], pose_ids).any() or shift + int(rows.targets[seen].max()) >= 2**64:
            return rows
        self._report.warn(lines, f"landmarks share ids with poses, so {shift} is added to the id of each landmark")
        return replace(rows, targets=rows.targets + seen * np.uint64(shift))

    def _lines(self, *tags: str) -> Ints:
        tables = [table for record, group in self._found.tables.items() if record.tag in tags for table in group]
        return np.concatenate([np.zeros(0, np.int64), *(table.lines for table in tables)])
