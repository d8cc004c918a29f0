"""Write a graph as g2o or for Open3D, or its poses as a TUM or KITTI trajectory."""

import gzip
import io
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from typing import IO, Any, Literal, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats, Ids, Ints, Mask
from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.formats import open3d
from sesync_py.formats.atomic import replacing, writing
from sesync_py.formats.g2o_text import g2o_lines
from sesync_py.formats.information import SMALLEST_INFORMATION
from sesync_py.formats.printing import batches, print_rows
from sesync_py.formats.text import File, name_of
from sesync_py.geometry.rotations import to_quaternions
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.checks import LARGEST_VALUE, as_stack
from sesync_py.graph.coercion import PosesLike, as_rows
from sesync_py.graph.contents import Contents
from sesync_py.graph.pose_graph import PoseGraph, contents_of, storage_of
from sesync_py.graph.poses import Landmarks, Poses, distinct, locate
from sesync_py.graph.sightings import landmarks_seen_from
from sesync_py.interop.values import values_in

Format = Literal["g2o", "tum", "kitti", "open3d"]
_LARGEST_G2O_ID = 2**31 - 1
_LOG = logging.getLogger(__name__)
_LOG.addHandler(logging.NullHandler())  # or Python would print the warnings itself


def output_format(path: File, format: str | None = None, contents: Contents | None = None) -> Format:
    """The format that `write` will use: the one named, else the extension's (before any .gz), else g2o.

    .json means Open3D's format if that can hold the graph.
    """
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "write"):
        raise InputError(f"path must be a path, '-' or an open file, not {type(path).__name__}")
    if format is None:
        extension = os.path.splitext(name_of(path, "").lower().removesuffix(".gz"))[1][1:]
        if extension == "json" and contents is not None and not open3d.obstacle(contents):
            return "open3d"
        return cast(Format, extension) if extension in ("tum", "kitti") else "g2o"
    if not isinstance(format, str) or format.lower() not in get_args(Format):
        raise InputError(f"format must be one of {', '.join(get_args(Format))}, not {format!r}")
    if format.lower() == "open3d" and contents is not None and (why := open3d.obstacle(contents)):
        raise InputError(f"the graph cannot be written for Open3D: {why}. Write it as g2o")
    return cast(Format, format.lower())


def output_warnings(path: File, format: str | None, contents: Contents) -> Iterator[str]:
    """What we or other programs will not read back."""
    name = name_of(path, "<stdout>")
    largest = max(contents.pose_ids.max(initial=0), contents.landmark_ids.max(initial=0))
    kind = output_format(path, format, contents)
    if kind in ("g2o", "open3d") and len(extreme := _beyond_limits(contents)):
        yield (
            f"{name}: the information of measurement {extreme[0]} lies outside {SMALLEST_INFORMATION:g} to "
            f"{LARGEST_VALUE:g}, so the file may not read back. Change the units"
        )
    if kind != "g2o":
        return
    if largest > _LARGEST_G2O_ID:
        yield f"{name}: ids reach {largest}, and g2o reads only those of 32 bits. GTSAM reads them all"
    if format is None and name.lower().endswith(".json"):
        yield f"{name}: written as g2o, since Open3D's JSON cannot hold the graph: {open3d.obstacle(contents)}"


def _beyond_limits(contents: Contents) -> Ints:
    """The measurements whose matrices the reader would refuse."""
    rows = contents.measurements
    beyond = np.zeros(len(rows), bool)
    printed = np.flatnonzero((rows.lines == 0) | (contents.source is None))
    for batch in (printed[each] for each in batches(len(printed))):
        diagonals = np.abs(np.einsum("mkk->mk", rows.take(batch).information_under(contents.convention)))
        beyond[batch] = ((diagonals > 0) & (diagonals < SMALLEST_INFORMATION) | (diagonals > LARGEST_VALUE)).any(axis=1)
    return np.flatnonzero(beyond)


def write(
    path: File,
    graph: PoseGraph,
    poses: PosesLike | None = None,
    landmarks: Landmarks | None = None,
    *,
    format: str | None = None,
    rejected: ArrayLike = (),
    times: ArrayLike | None = None,
) -> None:
    """Write `graph` with these poses, or with its own, to a path, "-" for standard output, or an open file.

    `format` is "g2o", "tum", "kitti" or "open3d"; by default the extension decides, and .gz compresses. A path is
    replaced atomically. Landmarks that are not given are put where `poses` see them. `rejected` holds indices of
    measurements, which a graph's output leaves out. `times` are TUM's stamps, in id order; by default the poses' own,
    or else those of the graph's file.
    """
    contents, dropped = _as_written(graph, rejected)
    kind = output_format(path, format, contents)
    if times is not None and kind != "tum":
        raise InputError(f"times are written only in the tum format, and this is {kind}")
    if poses is contents.poses:
        poses = None
    if poses is not None:
        poses, points = values_in(poses, contents_of(graph), "poses")
        landmarks = points if landmarks is None else landmarks
        _check_poses(poses, contents, dropped)
    if landmarks is not None:
        _check_landmarks(landmarks, contents)
    if kind == "g2o":
        seen = [] if poses is None else [landmarks_seen_from(poses, contents, dropped)]
        lines = g2o_lines(
            contents,
            contents.poses if poses is None else contents.poses._updated(poses),
            contents.landmarks._updated(*seen, *([] if landmarks is None else [landmarks])),
            dropped,
        )
    elif kind == "open3d":
        lines = iter([[open3d.graph_text(contents, contents.poses._updated(*filter(None, [poses])), dropped)]])
    else:
        if poses is None:
            _check_poses(poses := contents.poses, contents, dropped)
        stamps = poses.times if times is None else as_stack(times, "times", len(poses), (), lambda row: f"row {row}")
        if stamps is None and contents.stamps is not None:
            stamps = contents.stamps.of(poses.ids)
        lines = _trajectory_lines(poses, kind, stamps)
    _deliver(path, (b"\n".join([*batch, b""]) for batch in lines))
    for warning in output_warnings(path, format, contents):
        _LOG.warning("%s", warning)


def _as_written(graph: PoseGraph, rejected: ArrayLike) -> tuple[Contents, Mask]:
    """And the rows to leave out. A removed one that came from a file stays among them, so that its line is found."""
    storage = storage_of(graph)
    version, whole = storage.whole()
    dropped, removed = as_rows(rejected, version.measurements, "rejected"), np.array(storage.removals(version), np.intp)
    dropped[removed] = True
    unwritten = removed[whole.measurements.lines[removed] == 0]
    return whole.without(unwritten.tolist()), np.delete(dropped, unwritten)


def _check_poses(poses: Poses, contents: Contents, dropped: Mask) -> None:
    """Poses from a solve and values from the input lie in different frames, so one must not fill in for the other."""
    _check_belonging("poses", poses.ids, poses.dimension, contents.pose_ids, contents.dimension)
    rows = contents.measurements
    needed = distinct(rows.sources[~dropped], rows.targets[~dropped & (rows.kinds == Kind.EDGE)])
    needed = needed[locate(contents.pose_ids, needed)[1]]
    if (missing := needed[~locate(poses.ids, needed)[1]]).size:
        raise InputError(
            f"{len(missing)} of the graph's poses have no value, the first being {missing[0]}. "
            "Pass the poses of a solution of this graph"
        )


def _check_landmarks(landmarks: Landmarks, contents: Contents) -> None:
    if not isinstance(landmarks, Landmarks):
        raise InputError(f"landmarks must be Landmarks, such as solution.landmarks, not {type(landmarks).__name__}")
    _check_belonging(
        "landmarks", landmarks.ids, landmarks.positions.shape[1], contents.landmark_ids, contents.dimension
    )


def _check_belonging(name: str, ids: Ids, dimension: int, known: Ids, expected: int) -> None:
    if dimension != expected:
        raise InputError(f"{name} are {dimension}D, but the graph is {expected}D")
    if (extra := ids[~locate(known, ids)[1]]).size:
        raise InputError(f"{name} holds id {extra[0]}, which is not among the graph's {name}")


def _trajectory_lines(poses: Poses, kind: Format, times: Floats | None) -> Iterator[list[bytes]]:
    d = poses.dimension
    stamps = poses.ids if (poses.ids <= 2**53).all() else np.arange(len(poses), dtype=np.uint64)
    for batch in batches(len(poses)):
        ids = stamps[batch, None]
        matrices = np.tile(np.eye(3, 4), (len(ids), 1, 1))
        matrices[:, :d, :d], matrices[:, :d, 3] = poses.rotations[batch], poses.translations[batch]
        if kind == "tum":
            values = np.hstack([matrices[:, :, 3], by_row(to_quaternions, matrices[:, :, :3])])
            yield (
                print_rows("", ids, values)
                if times is None
                else print_rows("", ids[:, :0], np.column_stack([times[batch], values]))
            )
        else:
            yield print_rows("", ids[:, :0], matrices.reshape(-1, 12))


def _deliver(path: File, chunks: Iterable[bytes]) -> None:
    if path == "-" or not isinstance(path, str | os.PathLike):
        with writing(name_of(path, "<stdout>")):
            _write_open(path, chunks)
        return
    with replacing(path) as file:
        if os.fsdecode(path).lower().endswith(".gz"):
            # No name or time in the header, so that equal graphs give equal files.
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
                packed.writelines(chunks)
        else:
            file.writelines(chunks)


def _write_open(target: File, chunks: Iterable[bytes]) -> None:
    file = cast(IO[Any] | None, sys.stdout if target == "-" else target)
    if file is None:
        raise OSError("it is closed")
    try:
        if target == "-" and hasattr(file, "buffer"):  # bytes, whatever the locale
            file.flush()
            file = file.buffer
        for chunk in chunks:
            if isinstance(file, io.RawIOBase):  # it may take only a part, as unbuffered stdout does on a full disk
                rest = memoryview(chunk)
                while rest:
                    rest = rest[file.write(rest) or 0 :]
            else:
                file.write(chunk.decode(errors="replace") if hasattr(file, "encoding") else chunk)
        if hasattr(file, "flush"):
            file.flush()
    except ValueError as error:  # closed, or unable to encode a comment
        raise OSError(str(error)) from error
