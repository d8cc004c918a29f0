"""The angles of a graph's edges as its file has them. A rotation matrix forgets whole turns, and so hides degrees."""

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.factors import Kind
from sesync_py.formats.records import QUATERNION
from sesync_py.formats.report import Report
from sesync_py.formats.scanner import scan
from sesync_py.geometry.rotations import to_angles
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Mark


def written_angles(contents: Contents) -> tuple[Mask, Floats]:
    """The edges that have any, and for those a heading in 2D, or roll, pitch and yaw in 3D."""
    rows, d = contents.measurements, contents.dimension
    edges = rows.is_relative_pose & ~rows.marked(Mark.MOUNTED)
    angles = by_row(to_angles, rows.rotations)[:, None] if d == 2 else np.full((len(rows), 3), np.nan)
    for text, start in contents.texts:
        for record, tables in scan(text, Report(""), skip_unsupported=True, matrices_stated=True).tables.items():
            if record.role == Kind.EDGE and 0 < record.rotation_fields < QUATERNION and record.dimension == d:
                for lines, _, values in tables:
                    _, own, theirs = np.intersect1d(rows.lines, lines + start, return_indices=True)
                    angles[own] = values[theirs, d : record.value_fields]
    edges &= np.isfinite(angles).all(axis=1)
    return edges, angles[edges]
