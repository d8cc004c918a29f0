"""Read another solver's answer, and match it to a graph."""

import logging
import re

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.factors import Kind
from sesync_py.formats import open3d, pyfg, vertices
from sesync_py.formats.report import Report
from sesync_py.formats.scanner import scan
from sesync_py.formats.text import File, is_json, reading
from sesync_py.formats.trajectories import Trajectory, read_times, read_trajectory
from sesync_py.geometry.rotations import from_angles, to_angles
from sesync_py.geometry.stacks import apply, by_row
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses, locate

_TAGGED = re.compile(rb"^[^#\n\w]*([A-Z]+_)?(VERTEX|EDGE)([_23]|[ \t]+\d)", re.IGNORECASE | re.MULTILINE)
_FLAT = 1e-5  # of tilt in radians, and of height over extent
_FITS, _ROUNDING = 0.05, 1e-3  # of a misfit
# The axes of a camera (x right, y down, z ahead) on a body (x ahead, y left, z up).
_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
# The axes of the world of RTAB-Map's format 1 in that of its graph. Those of its format 2 are `_OPTICAL`.
_MOTION_CAPTURE = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
_LOG = logging.getLogger(__name__)
_LOG.addHandler(logging.NullHandler())  # or Python would print the warnings itself


def read_poses(source: File, graph: PoseGraph | None = None) -> tuple[Poses, Landmarks]:
    """Read poses, and any landmarks, in a format that is told from the content.

    Vertices keep their ids. The rows of a trajectory take the ids of `graph`: by stamp where the stamps are those ids,
    and otherwise in ascending order. Without a graph, ids are whole-number stamps or else row numbers. Planar poses in
    a 3D format are flattened for a 2D graph. Stamps that are no ids become the poses' `times`. A trajectory that fits
    the graph only as the poses of a camera's optical frame is converted, and a warning is logged.
    """
    poses, landmarks, warnings = poses_and_warnings(source, graph)
    for warning in warnings:
        _LOG.warning("%s", warning)
    return poses, landmarks


def poses_and_warnings(source: File, graph: PoseGraph | None) -> tuple[Poses, Landmarks, tuple[str, ...]]:
    known = None if graph is None else contents_of(graph)
    with reading(source) as (text, report):
        landmarks = None
        warnings: tuple[str, ...] = ()
        if is_json(text):
            poses = open3d.read_nodes(text, report)
        elif pyfg.is_pyfg(text):
            text, stamps = pyfg.translated(text, report)
            poses, landmarks = _vertices(text, report)
            poses = poses._timed(stamps.of(poses.ids))
        elif _TAGGED.search(text):
            poses, landmarks = _vertices(text, report)
        else:
            poses, warnings = _trajectory(text, known, report)
        landmarks = landmarks or Landmarks._empty(poses.dimension)
        if known is None or known.dimension == poses.dimension:
            return poses, landmarks, warnings
        if known.dimension == 3:
            raise report.error(None, "the poses are 2D, but the graph is 3D. Do the two files belong together?")
        return *_flattened(poses, landmarks, report), warnings


def times_for(source: File, ids: Ids) -> Floats:
    """A time for each of these poses, from the first field of each row."""
    with reading(source) as (text, report):
        if len(times := read_times(text, report)) != len(ids):
            raise report.error(
                None, f"{len(times)} times, but the graph has {len(ids)} poses. Give one for each, in id order"
            )
    return times


def _vertices(text: bytes, report: Report) -> tuple[Poses, Landmarks]:
    found = scan(text, report, skip_unsupported=True, vertices_only=True)
    dimension = vertices.dimension_of(found)
    if dimension is None or not any(record.role == "pose" for record in found.tables):
        raise report.error(None, "no poses. The file needs lines such as VERTEX_SE2 or VERTEX_SE3:QUAT")
    poses, landmarks = (vertices.declared(found, role, dimension) for role in ("pose", "landmark"))
    landmarks = vertices.without_clashes(landmarks, poses.ids, poses.ids[:0], report)
    return poses.poses(), landmarks.landmarks()


def _trajectory(text: bytes, known: Contents | None, report: Report) -> tuple[Poses, tuple[str, ...]]:
    graph_ids = None if known is None else known.pose_ids
    rows = read_trajectory(text, report, graph_ids)
    ids = _ids(rows.ids, len(rows.rotations), graph_ids, report)
    order = np.argsort(ids)
    poses = Poses._unchecked(ids[order], rows.rotations[order], rows.translations[order])
    warnings: tuple[str, ...] = ()
    if known and poses.dimension == 3 and len(ids) > 2:  # two poses may fit by chance
        poses, warnings = _as_the_graph_shows(known, poses, rows, order, report)
    if rows.stamps is None or rows.times is None or (known and np.allclose(rows.stamps, ids, 1e-15, 0)):
        return poses, warnings  # the stamps are the graph's ids
    return poses._timed(rows.times[order]), warnings


def _as_the_graph_shows(
    known: Contents, poses: Poses, rows: Trajectory, order: Ints, report: Report
) -> tuple[Poses, tuple[str, ...]]:
    """Nothing in a file tells the frame of its poses, and perhaps not the order of a quaternion. The edges do."""
    table = known.measurements
    # Odometry shows it even where false closures fit no reading.
    edges = table.take(table.is_odometry if np.count_nonzero(table.is_odometry) > 1 else table.of_kind(Kind.EDGE))
    needed = min(_FITS, _misfit(edges, poses, poses.rotations) / 10)
    optical = _misfit(edges, poses, poses.rotations @ _OPTICAL.T)
    if rows.swapped is not None and _misfit(edges, poses, rows.swapped[order]) < min(needed, optical):
        raise report.error(
            None,
            "the poses fit the graph only if the quaternions are read in the other order. Unless a header names the "
            "columns, TUM has w last (qx qy qz qw), and a CSV file has w first (qw qx qy qz). Reorder the columns",
        )
    if optical >= needed:
        return poses, ()
    number, world = (2, _OPTICAL) if rows.stamps is None else (1, _MOTION_CAPTURE)
    warning = (
        f"{report.name}: the poses fit the graph only in a camera's optical frame (z ahead, y down), "
        f"so they were converted as from RTAB-Map's format {number}"
    )
    return Poses._unchecked(poses.ids, world @ poses.rotations @ _OPTICAL.T, poses.translations @ world.T), (warning,)


def _misfit(rows: Measurements, poses: Poses, rotations: Floats) -> float:
    """The mean squared error of the edges with these rotations, in radians and as a share of their lengths."""
    d = rows.dimension
    sources, targets = (locate(poses.ids, ends)[0] for ends in (rows.sources, rows.targets))
    inverse, (turns, shifts) = rotations[sources].transpose(0, 2, 1), rows.between_bodies()
    steps = by_row(apply, inverse, poses.translations[targets] - poses.translations[sources])
    steps[:, :d] -= shifts
    chords = d - np.einsum("mab,mab->m", (inverse @ rotations[targets])[:, :d, :d], turns)
    return _ROUNDING + chords.sum() / max(len(rows), 1) + ((steps**2).sum() / (shifts**2).sum() if shifts.any() else 0)


def _ids(stamps: Ids | None, count: int, graph_ids: Ids | None, report: Report) -> Ids:
    if graph_ids is None:
        return np.arange(count, dtype=np.uint64) if stamps is None else stamps
    are_ids = stamps is not None and bool(locate(graph_ids, stamps)[1].all())
    if count != len(graph_ids):
        detail = (
            f" (the first missing id is {np.setdiff1d(graph_ids, stamps)[0]})" if stamps is not None and are_ids else ""
        )
        raise report.error(
            None, f"{count} poses, but the graph has {len(graph_ids)}{detail}. Give one row for each pose of the graph"
        )
    return stamps if stamps is not None and are_ids else graph_ids


def _flattened(poses: Poses, landmarks: Landmarks, report: Report) -> tuple[Poses, Landmarks]:
    ids, points = np.concatenate([poses.ids, landmarks.ids]), np.vstack([poses.translations, landmarks.positions])
    raised = abs(points[:, 2] - points[0, 2]) > _FLAT * np.ptp(points[:, :2], axis=0).max()
    raised[: len(poses)] |= abs(poses.rotations[:, 2] - [0, 0, 1]).max(axis=1) > _FLAT
    if raised.any():
        raise report.error(
            None,
            f"the graph is 2D, but id {ids[raised][0]} leaves the xy-plane. Poses may turn only about z",
        )
    rotations = poses.rotations[:, :2, :2].copy()
    tilted = poses.rotations[:, 2, :2].any(axis=1)
    rotations[tilted] = by_row(from_angles, by_row(to_angles, rotations[tilted]))
    return (
        Poses._unchecked(poses.ids, rotations, poses.translations[:, :2].copy())._timed(poses.times),
        Landmarks._unchecked(landmarks.ids, landmarks.positions[:, :2].copy()),
    )
