"""Open3D's PoseGraph JSON.

Its edge has the discrepancy Z⁻¹ X_target⁻¹ X_source, so it is ours from target to source. Its matrices are listed
column by column, and its information has rotation first, in radians. A node's id is its place in the list.

Open3D ignores keys that it does not know, so two of our own say what the notes of a g2o file do.
"""

import json
import re
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints, Mask
from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.formats.information import check_initialised, warn_of_empty_edges, weights_of
from sesync_py.formats.json_text import parse_json
from sesync_py.formats.report import Report
from sesync_py.graph import checks
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.weights import Convention, with_rotation_scaled

_SWAPPED = np.array([3, 4, 5, 0, 1, 2])
_VERSION = {"version_major": 1, "version_minor": 0}
_CONVENTION, _EXPLICIT = "sesync_py_convention", "sesync_py_weights"


def read_nodes(text: bytes, report: Report) -> Poses:
    if not (poses := _nodes(_document(text, report), text, report)):
        raise report.error(None, "no poses. The list of nodes is empty")
    return poses


def read_graph(text: bytes, report: Report, convention: Convention | None) -> Contents:
    """A `convention` that is given overrides the file's."""
    document = _document(text, report)
    if (convention := convention or document.get(_CONVENTION, "sesync")) not in get_args(Convention):
        raise report.error(None, f"{_CONVENTION} must be one of {', '.join(get_args(Convention))}")
    poses, edges = _nodes(document, text, report), _Items(document, "edges", "information", text, report)
    if not len(edges.lines):
        raise report.error(None, "no measurements. The list of edges is empty")
    rotations, translations = edges.transforms("transformation")
    information = edges.matrices("information", 6)[:, _SWAPPED[:, None], _SWAPPED]
    skew = np.abs(information - information.transpose(0, 2, 1)).max(axis=(1, 2))
    edges.reject(skew > 1e-4 * np.abs(information).max(axis=(1, 2)), "information", "is not symmetric")
    information = (information + information.transpose(0, 2, 1)) / 2
    check_initialised(information, edges.lines, report)
    uncertain, explicit = edges.flags("uncertain"), edges.flags(_EXPLICIT)
    rows = Measurements.of(
        Kind.EDGE,
        edges.ids("target_node_id", len(poses)),
        edges.ids("source_node_id", len(poses)),
        rotations=rotations,
        translations=translations,
        translation_weights=weights_of("an edge", "translation", information[:, :3, :3], edges.lines, report),
        rotation_weights=weights_of("an edge", "rotation", information[:, 3:, 3:], edges.lines, report),
        information=information,
        lines=edges.lines,
        marks=np.where(uncertain, Mark.DOUBTED, Mark.TRUSTED) + np.where(explicit, 0, Mark.RADIANS),
    )
    warn_of_empty_edges(rows, report)
    return Contents(
        _with_confidence(rows, edges, report).as_explicit(explicit, 1.0).under("gtsam", convention),
        poses,
        Landmarks._empty(3),
        convention=convention,
        warnings=report.warnings,
        caveats=report.caveats,
        document=text,
    )


def _with_confidence(rows: Measurements, edges: "_Items", report: Report) -> Measurements:
    """Open3D multiplies an edge's cost by its confidence, which its optimiser lowers for the edges that it doubts."""
    values: list[Any] = [item.get("confidence", 1) for item in edges.items]
    edges.reject(
        [not _is_numbers([each], 1) or each < 0 for each in values], "confidence", "must be a number from 0 up"
    )
    factors = np.array(values, float)
    information = rows.given_information * factors[:, None, None]
    too_large = np.abs(information).max(axis=(1, 2)) > checks.LARGEST_VALUE
    edges.reject(too_large, "confidence", f"makes its information larger than {checks.LARGEST_VALUE:g}, the limit")
    report.warn(rows.lines[factors != 1], "the edge's confidence is not 1, and multiplies its cost, as in Open3D")
    return replace(
        rows,
        translation_weights=rows.translation_weights * factors,
        rotation_weights=rows.rotation_weights * factors,
        given_information=information,
    )


def obstacle(contents: Contents) -> str | None:
    """What the format could not hold."""
    rows, ids = contents.measurements, contents.pose_ids
    if contents.dimension != 3 or len(contents.landmark_ids) or len(contents.fixed):
        return "it is 2D, or has landmarks or fixed poses"
    if ((rows.kinds != Kind.EDGE) | rows.marked(Mark.MOUNTED)).any():
        return "it has priors, ranges or sensor offsets"
    return "its ids do not run from 0 without a gap" if len(ids) and ids[-1] != len(ids) - 1 else None


def graph_text(contents: Contents, poses: Poses, rejected: Mask) -> bytes:
    """Edges that were read from this format stay as they were. Rejected ones are left out, as Open3D prunes them."""
    if why := obstacle(contents) or (len(poses) < len(contents.pose_ids) and "some of its poses have no value"):
        raise InputError(f"the graph cannot be written for Open3D: {why}. Write it as g2o")
    document: dict[str, Any] = {"class_name": "PoseGraph", "edges": [], "nodes": [], **_VERSION}
    if contents.document is not None:
        document = parse_json(contents.document, Report(""), "graph")
    old: Any = document["edges"]
    rows = contents.under("gtsam").measurements.take(np.arange(len(old), len(rejected)))
    # The other conventions weigh half the angle.
    halved = ~rows.explicit & ~rows.marked(Mark.RADIANS) & (contents.convention != "gtsam")
    information = with_rotation_scaled(rows.information(0.5), np.where(halved, 0.25, 1))[:, _SWAPPED[:, None], _SWAPPED]
    values = Poses._unchecked(np.arange(len(rows), dtype=np.uint64), rows.rotations, rows.translations)
    columns = {
        "source_node_id": rows.targets.tolist(),
        "target_node_id": rows.sources.tolist(),
        "transformation": _flat(values.matrices),
        "information": _flat(information),
        "uncertain": (rows.marked(Mark.DOUBTED) | ~(rows.is_odometry | rows.marked(Mark.TRUSTED))).tolist(),
    }
    fixed = {"class_name": "PoseGraphEdge", "confidence": 1.0, **_VERSION}
    edges = old + [fixed | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for row in np.flatnonzero(rows.explicit):
        edges[len(old) + row][_EXPLICIT] = True
    document.pop(_CONVENTION, None)
    if contents.convention != "sesync":
        document[_CONVENTION] = contents.convention
    nodes = [{"class_name": "PoseGraphNode", "pose": pose, **_VERSION} for pose in _flat(poses.matrices)]
    kept = [edge for edge, out in zip(edges, rejected, strict=True) if not out]
    return json.dumps(document | {"edges": kept, "nodes": nodes}, indent="\t", sort_keys=True).encode()


def _flat(matrices: Floats) -> list[list[float]]:
    return matrices.transpose(0, 2, 1).reshape(len(matrices), matrices.shape[1] ** 2).tolist()


def _document(text: bytes, report: Report) -> dict[str, Any]:
    document = parse_json(text, report, "graph")
    if not isinstance(document, dict) or document.get("class_name") != "PoseGraph":
        raise report.error(None, 'this JSON is not an Open3D pose graph, whose class_name is "PoseGraph"')
    return document


def _nodes(document: dict[str, Any], text: bytes, report: Report) -> Poses:
    nodes = _Items(document, "nodes", "pose", text, report)
    return Poses._unchecked(np.arange(len(nodes.lines), dtype=np.uint64), *nodes.transforms("pose"))


class _Items:
    """The nodes or the edges. The line of each is that of its `key`."""

    def __init__(self, document: dict[str, Any], name: str, key: str, text: bytes, report: Report) -> None:
        items = document.get(name)
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise report.error(None, f"{name} must be a list of objects")
        self.items: list[dict[str, Any]] = items
        self._noun, self._report = name[:-1], report
        places = [match.start() for match in re.finditer(rb'"%b"\s*:' % key.encode(), text)]
        breaks = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        self.lines: Ints = 1 + np.searchsorted(breaks, places if len(places) == len(items) else [0] * len(items))

    def reject(self, bad: Mask | list[bool], key: str, fault: str) -> None:
        if np.any(bad):
            index = int(np.argmax(bad))
            raise self._report.error(self.lines[index], f"{key} of {self._noun} {index} {fault}")

    def flags(self, key: str) -> Mask:
        values = [item.get(key, False) for item in self.items]
        self.reject([not isinstance(value, bool) for value in values], key, "must be true or false")
        return np.array(values, bool)

    def ids(self, key: str, count: int) -> Ids:
        values: list[Any] = [item.get(key) for item in self.items]
        wrong = [type(value) is not int or not 0 <= value < count for value in values]
        self.reject(wrong, key, f"must be the index of one of the {count} nodes")
        return np.array(values, np.uint64)

    def matrices(self, key: str, size: int) -> Floats:
        values = [item.get(key) for item in self.items]
        fault = f"must be a list of {size * size} finite numbers, none larger than {checks.LARGEST_VALUE:g}"
        self.reject([not _is_numbers(value, size * size) for value in values], key, fault)
        return np.array(values, float).reshape(-1, size, size).transpose(0, 2, 1)

    def transforms(self, key: str) -> tuple[Floats, Floats]:
        matrices = self.matrices(key, 4)
        skewed, mirrored = checks.rotation_faults(matrices[:, :3, :3])
        projective = np.abs(matrices[:, 3] - [0, 0, 0, 1]).max(axis=1) > 1e-6
        self.reject(skewed | mirrored | projective, key, "is not a rigid motion, listed column by column")
        return checks.as_rotations(matrices[:, :3, :3], key, len(matrices), 3, str), matrices[:, :3, 3].copy()


def _is_numbers(value: Any, count: int) -> bool:
    if not isinstance(value, list) or len(value) != count:
        return False
    return all(type(each) in (int, float) and abs(each) <= checks.LARGEST_VALUE for each in value)
