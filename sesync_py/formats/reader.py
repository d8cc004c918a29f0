"""Read a file as a pose graph."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from sesync_py.arrays import Ids, Ints
from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.formats import information, pyfg, vertices
from sesync_py.formats.information import Meaning
from sesync_py.formats.kernels import lines_with_kernels
from sesync_py.formats.notes import Notes, read_notes, takes_convention
from sesync_py.formats.report import Report
from sesync_py.formats.rows import Rows
from sesync_py.formats.scanner import Scan, scan
from sesync_py.formats.text import File, is_database, is_json, name_of, reading
from sesync_py.formats.vertices import Declared
from sesync_py.graph.contents import Contents, Source
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.graph.poses import distinct, locate
from sesync_py.graph.weights import Convention, check_convention


def read(
    source: File | Sequence[File],
    *,
    convention: Convention | None = None,
    matrices: Meaning | None = None,
    skip_unsupported: bool = False,
) -> PoseGraph:
    """Read a graph from a path, "-" for standard input, or an open file, even gzipped; or from a list of those.

    The formats are g2o, TORO, iSAM, PyFG, Open3D and, from a path, RTAB-Map's database.

    `convention` says whose error vector the matrices were written for: by default the one that `write` noted in the
    file, or else "sesync". `matrices` says whether they hold "information" (the default), its "square-root" or a
    "covariance". A measurement that we cannot model is an error, unless `skip_unsupported` is set. Whatever else was
    odd is in the graph's `warnings`.
    """
    if convention is not None:
        check_convention(convention)
    information.check_meaning(matrices)
    sources = list(source) if isinstance(source, list | tuple) else [cast(File, source)]
    if not sources:
        raise InputError("source is an empty list. Give at least one file")
    parts = [_read_one(each, convention, matrices, skip_unsupported, len(sources) == 1) for each in sources]
    if len(parts) == 1:
        return PoseGraph._of(parts[0])
    from sesync_py.formats.joining import joined

    return PoseGraph._of(joined(parts, [name_of(each, "<stdin>") for each in sources]))


def _read_one(
    source: File, convention: Convention | None, matrices: Meaning | None, skip_unsupported: bool, is_alone: bool
) -> Contents:
    if is_database(source):
        if matrices not in (None, "information"):
            raise InputError("matrices must be information for RTAB-Map's database")
        from sesync_py.formats.rtabmap import read_database

        return read_database(source, Report(name_of(source, "")), convention)
    with reading(source) as (text, report):
        if pyfg.is_pyfg(text):
            if matrices not in (None, "covariance"):
                raise InputError("matrices must be covariance for a PyFG file")
            return _pyfg_contents(text, report, convention, skip_unsupported)
        if not is_json(text):
            found = scan(text, report, skip_unsupported=skip_unsupported, matrices_stated=matrices is not None)
            notes, kernels = read_notes(text, report, convention), lines_with_kernels(source, found)
            return _contents(text, found, notes, kernels, matrices or "information", is_alone)
        if matrices not in (None, "information"):
            raise InputError("matrices must be information for an Open3D graph")
        from sesync_py.formats import open3d

        return open3d.read_graph(text, report, convention)


def _pyfg_contents(text: bytes, report: Report, convention: Convention | None, skip_unsupported: bool) -> Contents:
    text, stamps = pyfg.translated(text, report)
    found = scan(text, report, skip_unsupported=skip_unsupported)
    contents = _contents(text, found, read_notes(text, report, convention), np.zeros(0, np.int64), "covariance")
    rows = contents.measurements
    if contents.dimension == 3:  # its rotations are in radians, whatever the convention
        rows = rows.as_explicit(takes_convention(rows), 1.0)
    poses = contents.poses._timed(stamps.of(contents.poses.ids))
    return replace(contents, measurements=rows, poses=poses, source=None, stamps=stamps)


def _contents(
    text: bytes, found: Scan, notes: Notes, kernels: Ints, meaning: Meaning, is_alone: bool = True
) -> Contents:
    report, dimension = found.report, vertices.dimension_of(found) or 2
    poses, landmarks, offsets = (
        vertices.declared(found, role, dimension, are_guesses=role != "offset")
        for role in ("pose", "landmark", "offset")
    )
    poses, ignored_poses = vertices.with_one_guess(poses, "pose", found)
    landmarks, ignored_landmarks = vertices.with_one_guess(landmarks, "landmark", found)
    rows = Rows(found, dimension, offsets.poses(), notes, meaning)
    if not len(table := rows.measurements) and (is_alone or not len(poses.ids) + len(landmarks.ids)):
        raise report.error(None, f"no measurements. {_why_empty(text, found)}")
    if len(kernels):
        doubts = np.where(np.isin(table.lines, kernels), Mark.DOUBTED, 0)
        table = replace(table, marks=table.marks | doubts.astype(np.int8))
    landmarks = _checked_roles(table, poses, landmarks, report)
    layout = _layout(text, found, notes, rows, poses, landmarks, offsets)
    layout = layout._replace(foreign_lines=_lines([layout.foreign_lines, ignored_poses, ignored_landmarks]))
    valued = locate(distinct(poses.ids, landmarks.ids), layout.fix_ids)[1]
    unknown = ~valued & ~locate(rows.planes.ids, layout.fix_ids)[1]
    if len(lines := layout.fix_lines[unknown]):  # np.unique imports numpy.ma
        report.warn(np.unique(lines), "FIX names an id with no VERTEX line, so that id stays free")
    fixed = distinct(layout.fix_ids[valued])
    return Contents(
        table, layout.poses, layout.landmarks, fixed, notes.convention, report.warnings, layout, report.caveats
    )


def _why_empty(text: bytes, found: Scan) -> str:
    start = text.lstrip()[:200].lower()
    if not start:
        return "The file is empty"
    if start.startswith(b"version https://git-lfs"):
        return "This is a Git LFS pointer: run git lfs pull"
    if start.startswith((b"<!doctype html", b"<html")):
        return "This is a web page: download the raw file"
    if any(record.role in ("pose", "landmark") for record in found.tables):
        return "The file has only vertices, and a graph needs EDGE lines"
    return "Expected a g2o or TORO graph, with lines such as EDGE_SE2 or EDGE_SE3:QUAT"


def _checked_roles(rows: Measurements, poses: Declared, landmarks: Declared, report: Report) -> Declared:
    """The landmarks, once no id is both one of them and a pose."""
    seen = rows.kinds == Kind.OBSERVATION
    if not (seen.any() or len(landmarks.ids)):
        return landmarks
    posed, edges = ~rows.is_on_points, rows.kinds == Kind.EDGE
    pose_ids = np.concatenate([poses.ids, rows.sources[posed], rows.targets[edges]])
    landmarks = vertices.without_clashes(landmarks, pose_ids, rows.targets[seen], report)
    vertices.check_roles(
        pose_ids,
        np.concatenate([poses.lines, rows.lines[posed], rows.lines[edges]]),
        np.concatenate([landmarks.ids, rows.targets[seen]]),
        np.concatenate([landmarks.lines, rows.lines[seen]]),
        report,
    )
    return landmarks


def _layout(
    text: bytes, found: Scan, notes: Notes, rows: Rows, poses: Declared, landmarks: Declared, offsets: Declared
) -> Source:
    """What the writer has to know in order to edit the text."""
    foreign = [table.lines for record, tables in found.tables.items() for table in tables if record.foreign]
    mounted = [table.lines for record, tables in found.tables.items() for table in tables if record.offsets]
    fix_ids: Ids = np.array([key for _, key in found.fixes], np.uint64)
    return Source(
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
        note_lines=notes.lines,
        restated=tuple(rows.restated),
    )


def _lines(groups: list[Ints]) -> Ints:
    return np.sort(np.concatenate([np.zeros(0, np.int64), *groups]))
