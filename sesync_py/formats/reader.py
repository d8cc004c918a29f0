"""Read a g2o or TORO file as a pose graph."""

import numpy as np

from sesync_py.arrays import Ids, Ints
from sesync_py.formats import information, vertices
from sesync_py.formats.fields import Table
from sesync_py.formats.records import Record
from sesync_py.formats.report import Report
from sesync_py.formats.scanner import Scan, scan
from sesync_py.formats.text import File, reading
from sesync_py.formats.vertices import Declared
from sesync_py.graph.contents import Contents, Source
from sesync_py.graph.measurements import Kind, Measurements
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.graph.poses import Poses, distinct, locate
from sesync_py.graph.weights import Convention, check_convention


def read(source: File, *, convention: Convention = "sesync", skip_unsupported: bool = False) -> PoseGraph:
    """Read a g2o or TORO graph from a path, "-" for standard input, or an open file. It may be gzipped.

    `convention` says whose error vector the information matrices were written for. A measurement that we cannot model
    is an error, unless `skip_unsupported` is set. Whatever else was odd is in the graph's `warnings`.
    """
    check_convention(convention)
    with reading(source) as (text, report):
        found = scan(text, report, skip_unsupported=skip_unsupported)
        dimension = vertices.dimension_of(found)
        if dimension is None or not any(isinstance(record.role, Kind) for record in found.tables):
            raise report.error(None, f"no measurements. {_why_empty(text, found)}")
        poses, landmarks, offsets = (
            vertices.declared(found, role, dimension) for role in ("pose", "landmark", "offset")
        )
        measurements = _measurements(found, offsets.poses())
        _check_roles(measurements, poses, landmarks, report)
        layout = _layout(text, found, poses, landmarks, offsets)
        valued = locate(distinct(poses.ids, landmarks.ids), layout.fix_ids)[1]
        report.warn(np.unique(layout.fix_lines[~valued]), "FIX names an id with no VERTEX line, so that id stays free")
        fixed = distinct(layout.fix_ids[valued])
        return PoseGraph._of(
            Contents(measurements, layout.poses, layout.landmarks, fixed, convention, report.warnings, layout)
        )


def _why_empty(text: bytes, found: Scan) -> str:
    start = text.lstrip()[:200].lower()
    if not start:
        return "The file is empty"
    if start.startswith(b"version https://git-lfs"):
        return "This is a Git LFS pointer: run git lfs pull"
    if start.startswith((b"<!doctype html", b"<html")):
        return "This is a web page: download the raw file"
    if found.tables:
        return "The file has only vertices, and a graph needs EDGE lines"
    return "Expected a g2o or TORO graph, with lines such as EDGE_SE2 or EDGE_SE3:QUAT"


def _measurements(found: Scan, offsets: Poses) -> Measurements:
    parts = []
    for record, tables in found.tables.items():
        if isinstance(record.role, Kind):
            information.check_presence(record, tables, found.report)
            parts += [_rows(record, record.role, table, offsets, found.report) for table in tables]
    rows = Measurements.concatenate(parts)
    return rows.take(np.argsort(rows.lines)) if (np.diff(rows.lines) < 0).any() else rows


def _rows(record: Record, kind: Kind, table: Table, offsets: Poses, report: Report) -> Measurements:
    lines, ids = table.lines, table.ids
    rotations, translations = vertices.transforms_of(record, table.values, lines, report)
    matrices = information.matrices_of(record, table, report)
    translation_weights, rotation_weights = information.weights_of(record, matrices, lines, report)
    offset_rotations = offset_translations = None
    if record.has_offset:
        mounts, known = locate(offsets.ids, ids[:, -1])
        if not known.all():
            row = np.argmin(known)
            raise report.error(
                lines[row],
                f"{record.tag} uses the unknown offset id {ids[row, -1]}. "
                f"Add a PARAMS_SE{record.dimension}OFFSET line for it",
            )
        offset_rotations, offset_translations = offsets.rotations[mounts], offsets.translations[mounts]
    return Measurements.of(
        kind,
        np.ascontiguousarray(ids[:, 0]),
        np.ascontiguousarray(ids[:, 1 if kind in (Kind.EDGE, Kind.OBSERVATION) else 0]),
        rotations=rotations,
        translations=translations,
        offset_rotations=offset_rotations,
        offset_translations=offset_translations,
        translation_weights=translation_weights,
        rotation_weights=rotation_weights,
        information=matrices,
        lines=lines,
    )


def _check_roles(rows: Measurements, poses: Declared, landmarks: Declared, report: Report) -> None:
    seen = rows.kinds == Kind.OBSERVATION
    if seen.any() or len(landmarks.ids):
        vertices.check_roles(
            np.concatenate([poses.ids, rows.sources, rows.targets[~seen]]),
            np.concatenate([poses.lines, rows.lines, rows.lines[~seen]]),
            np.concatenate([landmarks.ids, rows.targets[seen]]),
            np.concatenate([landmarks.lines, rows.lines[seen]]),
            report,
        )


def _layout(text: bytes, found: Scan, poses: Declared, landmarks: Declared, offsets: Declared) -> Source:
    """What the writer has to know in order to edit the text."""
    foreign = [
        table.lines
        for record, tables in found.tables.items()
        for table in tables
        if record.toro or record.id_fields + table.values.shape[1] != record.widths[0]
    ]
    mounted = [table.lines for record, tables in found.tables.items() for table in tables if record.has_offset]
    fix_ids: Ids = np.array([key for _, key in found.fixes], np.uint64)
    return Source(
        found.report.name,
        text,
        vertex_ids=np.concatenate([poses.ids, landmarks.ids]),
        vertex_lines=np.concatenate([poses.lines, landmarks.lines]),
        poses=poses.poses(),
        landmarks=landmarks.landmarks(),
        fix_ids=fix_ids,
        fix_lines=np.array([line for line, _ in found.fixes], np.int64),
        offset_ids=offsets.ids,
        offset_lines=offsets.lines,
        first_offset_use=int(_lines(mounted)[0]) if mounted else 0,
        misspelt_lines=_lines(found.misspelt),
        foreign_lines=_lines(foreign),
    )


def _lines(groups: list[Ints]) -> Ints:
    return np.sort(np.concatenate([np.zeros(0, np.int64), *groups]))
