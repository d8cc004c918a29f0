"""The records of hdl_graph_slam for gravity, an attitude, GPS without altitude, and the floor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ids, Mask
from sesync_py.factors import Kind
from sesync_py.formats.fields import Table
from sesync_py.formats.information import weights_of
from sesync_py.formats.records import RECORDS, Form
from sesync_py.formats.scanner import Scan
from sesync_py.formats.vertices import checked_rotations
from sesync_py.geometry.rotations import to_quaternions
from sesync_py.geometry.stacks import by_row, scalar_plus_cross, stacked_first
from sesync_py.graph.contents import LEFT_OUT
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.poses import locate
from sesync_py.graph.tilts import direction_rows, plane_rows
from sesync_py.graph.weights import block_weights


class Planes(NamedTuple):
    ids: Ids
    """Sorted."""
    coefficients: Floats
    fixed: Mask


class Lines(NamedTuple):
    tag: str
    table: Table
    information: Floats
    found: Scan
    planes: Planes

    def checked(self, name: str) -> Floats:
        """The information, unless it has a negative eigenvalue."""
        fault = f"the {name} block of {self.tag}'s information matrix has a negative eigenvalue. Check its fields"
        self.found.report.reject(block_weights(self.information).negative, self.table.lines, fault)
        return self.information


def planes_of(found: Scan) -> Planes:
    tables = found.tables.get(RECORDS["VERTEX_PLANE"], [])
    if not tables:
        return Planes(np.zeros(0, np.uint64), np.zeros((0, 4)), np.zeros(0, bool))
    lines, ids, values = map(
        np.concatenate, zip(*((each.lines, each.ids[:, 0], each.values[:, :4]) for each in tables), strict=True)
    )
    _check_directions(values[:, :3], Table(lines, ids, values), found)
    ids, first, which = np.unique(ids, return_index=True, return_inverse=True)
    found.report.reject(
        (values != values[first][which]).any(axis=1),
        lines,
        "this plane was declared twice, with different values. Remove one of the two",
    )
    return Planes(ids, values[first], np.isin(ids, np.array([key for _, key in found.fixes], np.uint64)))


def _direction(lines: Lines) -> Measurements:
    table, report = lines.table, lines.found.report
    world, seen = (_check_directions(table.values[:, k : k + 3], table, lines.found) for k in (0, 3))
    weights_of(lines.tag, "direction", lines.information, table.lines, report)
    return direction_rows(table.ids[:, 0], seen, world, lines.information, table.lines)


def _quaternion(lines: Lines) -> Measurements:
    """Its error is the difference of two quaternions' vector parts, which is ½ (w + v ×) times a small turn."""
    table, report = lines.table, lines.found.report
    rotations = checked_rotations(table.values[:, [1, 2, 3, 0]], table.lines, report)
    xyzw, information = by_row(to_quaternions, rotations).T, np.zeros((len(rotations), 6, 6))
    slopes = stacked_first(scalar_plus_cross(xyzw[3], xyzw[:3])) / 2
    information[:, 3:, 3:] = slopes.transpose(0, 2, 1) @ lines.checked("rotation") @ slopes
    return Measurements.of(
        Kind.POSE_PRIOR,
        table.ids[:, 0],
        table.ids[:, 0],
        rotations=rotations,
        translations=np.zeros((len(rotations), 3)),
        translation_weights=np.zeros(len(rotations)),
        rotation_weights=weights_of(lines.tag, "rotation", information[:, 3:, 3:], table.lines, report),
        information=information,
        lines=table.lines,
        marks=Mark.RADIANS,
    )


def _level(lines: Lines) -> Measurements:
    table = lines.table
    lines.found.report.warn(table.lines, f"{lines.tag} has no altitude, {LEFT_OUT}", "chi2")
    return Measurements.of(
        Kind.POSITION_PRIOR,
        table.ids[:, 0],
        table.ids[:, 0],
        translations=np.pad(table.values[:, :2], ((0, 0), (0, 1))),
        translation_weights=np.zeros(len(table.lines)),
        information=lines.checked("translation"),
        lines=table.lines,
    )


def _plane(lines: Lines) -> Measurements:
    table, planes, report = lines.table, lines.planes, lines.found.report
    rows, known = locate(planes.ids, table.ids[:, 1])
    report.reject(~known, table.lines, f"{lines.tag} names a plane that has no VERTEX_PLANE line. Add it")
    _check_directions(table.values[:, :3], table, lines.found)
    held, information = planes.fixed[rows], lines.checked("plane")
    advice = "FIX the plane, or to solve the graph without it, pass --skip-unsupported"
    lines.found.refuse(
        table.lines[~held], f"{lines.tag} to a plane that is not fixed is not supported. {advice}", lines.tag
    )
    used, information = table.lines[held], information[held]
    report.warn(used, f"the distance of {lines.tag} is along one axis, {LEFT_OUT}", "chi2")
    report.warn(
        used[information[:, :2, 2].any(axis=1)], f"the coupling of tilt and distance in {lines.tag} is left out"
    )
    return plane_rows(table.ids[held, 0], table.values[held, :4], planes.coefficients[rows[held]], information, used)


def _check_directions(vectors: Floats, table: Table, found: Scan) -> Floats:
    found.report.reject(np.abs(vectors).max(axis=1) < 1e-50, table.lines, "a direction or a normal is zero")
    return vectors


FORMS: dict[Form, Callable[[Lines], Measurements]] = {
    "direction": _direction,
    "quaternion": _quaternion,
    "level": _level,
    "plane": _plane,
}
