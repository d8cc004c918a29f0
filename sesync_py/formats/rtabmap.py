"""RTAB-Map's database: the tables Node and Link of an SQLite file, as its DBDriverSqlite3.cpp and Link.h define them.

The *line* of a measurement is its rowid in Link. Landmark −k gets the id of the last node plus 1 + k, as in RTAB-Map's
own g2o export.
"""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.factors import Kind
from sesync_py.formats.information import check_initialised, weights_of
from sesync_py.formats.report import Report
from sesync_py.formats.text import MAX_MEASUREMENTS
from sesync_py.graph import checks
from sesync_py.graph.contents import Contents, Stamps
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.tilts import direction_rows
from sesync_py.graph.weights import Convention

_NEIGHBOUR, _VIRTUAL, _MERGED, _PRIOR, _LANDMARK, _GRAVITY = 0, 5, 6, 7, 8, 9  # types of link
_ODOMETRY, _CLOSURES = (_NEIGHBOUR, _MERGED), (1, 2, 3, 4)
_INVALID = -9  # the weight of a node that was discarded
_UNKNOWN_VARIANCE = 9999.0  # from here, RTAB-Map takes an orientation as not measured
_GRAVITY_SIGMA = 0.3  # its default, in radians


class _Links(NamedTuple):
    lines: Ints
    sources: Ints
    targets: Ints
    types: Ints
    transforms: Floats
    """(m, 3, 4)"""
    information: Floats

    def take(self, rows: Ints | Mask) -> "_Links":
        return _Links._make(column[rows] for column in self)


def read_database(path: str | os.PathLike[str], report: Report, convention: Convention | None) -> Contents:
    """RTAB-Map hands the same matrices to each of its optimisers, and GTSAM is the one that it prefers."""
    nodes, raw_links, parameters = _tables(path, report)
    ids, times = (_column(nodes, k, kind, "Node", report) for k, kind in ((0, np.int64), (1, float)))
    poses = _blobs([row[2] for row in nodes], ids, "<f4", (3, 4), "the pose of node", report)
    links = _links(raw_links, report)
    left_out = np.append(ids[_column(nodes, 3, float, "Node", report) <= _INVALID], _merged_nodes(links))
    is_left_out = np.isin(links.sources, left_out) | np.isin(links.targets, left_out)
    links = _usable(links.take(~is_left_out), ids, report)
    if not len(links.lines):
        raise report.error(
            None, f"no measurements. The database has no links between its nodes, which number {len(ids)}"
        )
    if not (is_linked := np.isin(ids, np.append(links.sources, links.targets))).all():
        report.note(
            "skipped nodes that are not in RTAB-Map's graph, as when the robot stood still or the graph was reduced "
            f"({(~is_linked).sum()} of them)"
        )
    ids, times, poses = ids[is_linked], times[is_linked], poses[is_linked]
    first_tag = ids.max(initial=0) + 1
    rows = _measurements(links, first_tag, _gravity_sigma(parameters), report)
    has_pose, keys = poses.any(axis=(1, 2)), ids.astype(np.uint64)
    rotations = _rotations(poses[has_pose], ids[has_pose], "the pose of node", report)
    values = Poses._unchecked(keys[has_pose], rotations, poses[has_pose, :, 3].copy())._timed(times[has_pose])

    # A landmark that has an orientation is a pose, so a trajectory needs its time: that of its first sighting.
    sightings = links.take((links.types == _LANDMARK) & (links.sources > 0))
    tags, first = np.unique(first_tag - sightings.targets, return_index=True)
    times = np.append(times, times[np.searchsorted(ids, sightings.sources[first])])
    return Contents(
        rows,
        values,
        Landmarks._empty(3),
        convention=convention or "gtsam",
        warnings=report.warnings,
        caveats=report.caveats,
        stamps=Stamps(np.append(ids, tags).astype(np.uint64), times) if np.isfinite(times).all() else None,
    )


def _tables(path: str | os.PathLike[str], report: Report) -> tuple[list[Any], list[Any], str]:
    """Nothing is written, not even a lock. Only a database that is still being recorded needs its log read too."""
    file = Path(path).resolve()
    mode = "mode=ro" if os.path.exists(f"{file}-wal") and os.path.exists(f"{file}-shm") else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{file.as_uri()}?{mode}", uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            tables = {name.lower() for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type='table'")}
            if not {"node", "link"} <= tables:
                raise report.error(None, "this SQLite file is not RTAB-Map's database: it has no tables Node and Link")
            columns = {
                name: {row[1] for row in database.execute(f"PRAGMA table_info({name})")}
                for name in ("Node", "Link", "Info")
            }
            stamp = "stamp" if "stamp" in columns["Node"] else "NULL"
            noise = "information_matrix" if "information_matrix" in columns["Link"] else "trans_variance, rot_variance"
            weight = "weight" if "weight" in columns["Node"] else "NULL"
            nodes = database.execute(
                f"SELECT id, {stamp}, pose, {weight} FROM Node WHERE id > 0 ORDER BY id"
            ).fetchall()
            query = f"SELECT rowid, from_id, to_id, type, transform, {noise} FROM Link ORDER BY rowid"
            if len(links := database.execute(query).fetchmany(MAX_MEASUREMENTS + 1)) > MAX_MEASUREMENTS:
                raise report.error(None, f"more than {MAX_MEASUREMENTS:,} measurements, the limit. Split the graph")
            query = "SELECT parameters FROM Info ORDER BY rowid DESC LIMIT 1"
            settings = database.execute(query).fetchone() if "parameters" in columns["Info"] else None
    except sqlite3.Error as error:
        advice = "RTAB-Map's rtabmap-recovery may repair it, and rtabmap-reprocess updates one from before version 0.9"
        raise report.error(None, f"the database is damaged or too old ({error}). {advice}") from error
    return nodes, links, str(settings[0]) if settings else ""


def _column(rows: list[Any], index: int, kind: type, table: str, report: Report) -> Any:
    allowed = (int,) if kind is np.int64 else (int, float, type(None))
    if not all(type(row[index]) in allowed for row in rows):
        raise report.error(None, f"the database is damaged: table {table} lacks a number where one belongs")
    return np.array([row[index] for row in rows], kind)


def _blobs(blobs: list[Any], keys: Ints, kind: str, shape: tuple[int, int], subject: str, report: Report) -> Floats:
    """An empty one is all zero, which is how RTAB-Map writes a transform that it does not have."""
    size = np.dtype(kind).itemsize * shape[0] * shape[1]
    blobs = [blob or bytes(size) for blob in blobs]
    bad = np.array([not isinstance(blob, bytes) or len(blob) != size for blob in blobs], bool)
    if not bad.any():
        with np.errstate(invalid="ignore"):
            matrices = np.frombuffer(b"".join(blobs), kind).astype(float).reshape(-1, *shape)
        if not (bad := ~(np.abs(matrices) <= checks.LARGEST_VALUE).all(axis=(1, 2))).any():
            return matrices
    raise report.error(
        None, f"the database is damaged: {subject} {keys[bad][0]} is not {shape[0]}x{shape[1]} finite numbers"
    )


def _rotations(transforms: Floats, keys: Ints, subject: str, report: Report) -> Floats:
    """They have single precision, and old versions let them drift from orthogonal."""
    left, singular, right = np.linalg.svd(transforms[:, :, :3])
    rotations = left @ right
    if (bad := (np.abs(singular - 1) > 0.1).any(axis=1) | (np.linalg.det(rotations) < 0)).any():
        raise report.error(None, f"the database is damaged: {subject} {keys[bad][0]} is not a rigid motion")
    return rotations


def _links(rows: list[Any], report: Report) -> _Links:
    lines, sources, targets, types = (_column(rows, k, np.int64, "Link", report) for k in range(4))
    transforms = _blobs([row[4] for row in rows], lines, "<f4", (3, 4), "the transform of link", report)
    if rows and len(rows[0]) > 6:  # before version 0.13
        variances = np.column_stack([_column(rows, k, float, "Link", report) for k in (5, 6)])
        report.reject(~(variances.min(axis=1) > 1 / checks.LARGEST_VALUE), lines, "a link's variance is not positive")
        information = np.eye(6) / np.repeat(variances, 3, axis=1)[:, None]
    else:
        information = _blobs([row[5] for row in rows], lines, "<f8", (6, 6), "the information of link", report)
    return _Links(lines, sources, targets, types, transforms, (information + information.transpose(0, 2, 1)) / 2)


def _merged_nodes(links: _Links) -> Ints:
    """Under Mem/ReduceGraph, a node that closes a loop gives way to merged links, which repeat what its own links say.

    It keeps those, but no node of the graph has a link to it any more.
    """
    merged: Ints = np.zeros(0, np.int64)
    if _MERGED not in links.types:
        return merged
    closing = links.sources[np.isin(links.types, _CLOSURES)]
    while True:
        is_live = np.isin(links.types, (*_ODOMETRY, *_CLOSURES)) & ~np.isin(links.sources, merged)
        unreached = np.setdiff1d(closing, links.targets[is_live])
        if len(unreached) == len(merged):
            return merged
        merged = unreached


def _usable(links: _Links, nodes: Ints, report: Report) -> _Links:
    """A link that is stored in both directions counts once: from the lower id, or from the node to the landmark."""
    ends = np.array([links.sources, links.targets])
    is_self, is_tag = links.sources == links.targets, (ends < 0) & np.isin(links.types, (_PRIOR, _LANDMARK))
    is_known = np.where(
        is_self, np.isin(links.types, (_PRIOR, _GRAVITY)), np.isin(links.types, (*_ODOMETRY, *_CLOSURES))
    )
    is_known |= (links.types == _LANDMARK) & (is_tag.sum(axis=0) == 1)
    usable = np.ones(len(is_self), bool)
    for skipped, why in (
        (links.types == _VIRTUAL, "is virtual, and serves only to plan a path"),
        (~is_known, "is of a type that is not known for its ends"),
        (~links.transforms.any(axis=(1, 2)), "has no transform"),
        (~(np.isin(ends, nodes) | is_tag).all(axis=0), "leads to a node that is not in the database"),
    ):
        report.warn(links.lines[skipped & usable], f"skipped a link that {why}")
        usable &= ~skipped
    is_backward = np.where(links.types == _LANDMARK, is_tag[0], links.sources > links.targets)
    order = np.flatnonzero(usable)[np.argsort(is_backward[usable], kind="stable")]
    keys = np.column_stack([ends.min(axis=0), ends.max(axis=0), links.types])
    links = links.take(np.sort(order[np.unique(keys[order], axis=0, return_index=True)[1]]))
    links.transforms[:, :, :3] = _rotations(links.transforms, links.lines, "the transform of link", report)
    turned = (links.types == _LANDMARK) & (links.sources < 0)
    inverses = links.transforms[turned, :, :3].transpose(0, 2, 1)
    links.transforms[turned] = np.concatenate([inverses, -inverses @ links.transforms[turned, :, 3:]], axis=2)
    links.sources[turned], links.targets[turned] = links.targets[turned], links.sources[turned]
    return links


def _gravity_sigma(parameters: str) -> float:
    """A gravity link has no weight of its own. The setting Optimizer/GravitySigma gives one to all."""
    match = re.search(r"Optimizer/GravitySigma:(\d{1,9}(?:[.,]\d{1,20})?)(?:;|$)", parameters)
    return float(match[1].replace(",", ".")) if match else _GRAVITY_SIGMA


def _measurements(links: _Links, first_tag: int, gravity_sigma: float, report: Report) -> Measurements:
    check_initialised(links.information, links.lines, report)
    has_angles = (np.einsum("mkk->mk", links.information)[:, 3:] > 1 / _UNKNOWN_VARIANCE * (1 + 1e-9)).all(axis=1)
    is_sighting, is_prior, is_gravity = (links.types == each for each in (_LANDMARK, _PRIOR, _GRAVITY))
    tags, first = np.unique(links.targets[is_sighting], return_index=True)
    is_point = (links.targets < 0) & ~np.isin(links.targets, tags[has_angles[is_sighting][first]])
    unseen = (links.targets < 0) & ~np.isin(links.targets, tags)
    report.warn(links.lines[unseen], "skipped a prior on a landmark that nothing sees")
    sources, targets = (np.where(ends < 0, first_tag - ends, ends).astype(np.uint64) for ends in links[1:3])
    parts = []
    for kind, chosen in (
        (Kind.EDGE, ~is_prior & ~is_gravity & ~is_point),
        (Kind.OBSERVATION, is_sighting & is_point),
        (Kind.POSE_PRIOR, is_prior & has_angles & ~is_point),
        (Kind.POSITION_PRIOR, is_prior & (~has_angles | is_point) & ~unseen),
    ):
        own, is_whole = links.take(chosen), kind in (Kind.EDGE, Kind.POSE_PRIOR)
        translation_blocks, rotation_blocks = own.information[:, :3, :3], own.information[:, 3:, 3:]
        parts.append(
            Measurements.of(
                kind,
                sources[chosen],
                targets[chosen],
                rotations=own.transforms[:, :, :3].copy() if is_whole else None,
                translations=own.transforms[:, :, 3].copy(),
                translation_weights=weights_of("a link", "translation", translation_blocks, own.lines, report),
                rotation_weights=weights_of("a link", "rotation", rotation_blocks, own.lines, report)
                if is_whole
                else None,
                information=own.information if is_whole else translation_blocks,
                lines=own.lines,
                marks=np.where(np.isin(own.types, _ODOMETRY), Mark.TRUSTED, 0),
            )
        )
    if gravity_sigma:
        own = links.take(is_gravity)  # each holds an orientation in the world, of which only the tilt counts
        up, information = np.tile([0.0, 0, 1], (len(own.lines), 1)), np.tile(np.eye(3), (len(own.lines), 1, 1))
        parts.append(
            direction_rows(sources[is_gravity], own.transforms[:, 2, :3], up, information / gravity_sigma**2, own.lines)
        )
    else:
        report.warn(links.lines[is_gravity], "skipped a gravity link, since the database's Optimizer/GravitySigma is 0")
    rows = Measurements.concatenate(parts)
    return rows.take(np.argsort(rows.lines, kind="stable"))
