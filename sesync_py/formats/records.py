"""The records of g2o files and their kin. Each is a tag, ids, values and, for a measurement, a matrix."""

from typing import Literal, NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.factors import FACTORS, Kind
from sesync_py.geometry.rotations import from_angles, from_quaternions
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.measurements import Mark
from sesync_py.graph.weights import pose_freedom

ANGLE, EULER, QUATERNION = 1, 3, 4

Form = Literal["direction", "quaternion", "level", "plane", "range", "polar"]
"""The records whose values are not a position and a rotation."""
_SHAPES: dict[Form, tuple[int, int]] = {
    "direction": (6, 3),
    "quaternion": (4, 3),
    "level": (2, 2),
    "plane": (4, 3),
    "range": (1, 1),
    "polar": (4, 0),
}
"""How many values each has, and the size of its matrix."""


class Record(NamedTuple):
    tag: str
    role: Kind | Literal["pose", "landmark", "offset", "plane", "switch"]
    dimension: int
    """0 for a record that serves both."""
    rotation_fields: int = 0
    offsets: int = 0
    """How many of the last ids are those of sensor offsets."""
    foreign: bool = False
    """g2o does not read it, so it is written as the record that g2o has for the same thing."""
    marks: int = 0
    form: Form | None = None
    ambiguous: bool = False
    """Its writers differ in what its matrix means, so the user has to say."""

    @property
    def vertex_fields(self) -> int:
        is_plane = (self.role, self.form) == (Kind.DIRECTION, "plane")
        joins_two = isinstance(self.role, Kind) and not FACTORS[self.role].is_prior
        return 2 if joins_two or is_plane else 1

    @property
    def id_fields(self) -> int:
        return self.vertex_fields + self.offsets + bool(self.marks & Mark.DOUBTED)  # a switch has an id too

    @property
    def value_fields(self) -> int:
        return _SHAPES[self.form][0] if self.form else self.dimension + self.rotation_fields

    @property
    def information_size(self) -> int:
        if not isinstance(self.role, Kind):
            return 0
        if self.form:
            return _SHAPES[self.form][1]
        return pose_freedom(self.dimension) if self.rotation_fields else self.dimension

    @property
    def widths(self) -> tuple[int, int, int]:
        """How many numbers follow the tag: with a triangle of information, with a full matrix, and with none."""
        bare, size = self.id_fields + self.value_fields, self.information_size
        colour = 3 * (self.role == "plane")
        return bare + size * (size + 1) // 2 + colour, bare + size * size, bare


# Where two records could hold the same thing, the writer takes the first.
RECORDS = {
    record.tag: record
    for record in (
        # g2o
        Record("VERTEX_SE2", "pose", 2, ANGLE),
        Record("VERTEX_XY", "landmark", 2),
        Record("PARAMS_SE2OFFSET", "offset", 2, ANGLE),
        Record("EDGE_SE2", Kind.EDGE, 2, ANGLE),
        Record("EDGE_SE2_OFFSET", Kind.EDGE, 2, ANGLE, offsets=2, marks=Mark.MOUNTED),
        Record("EDGE_SE2_XY", Kind.OBSERVATION, 2),
        Record("EDGE_SE2_POINTXY_OFFSET", Kind.OBSERVATION, 2, offsets=1),
        Record("EDGE_PRIOR_SE2", Kind.POSE_PRIOR, 2, ANGLE),
        Record("EDGE_PRIOR_SE2_XY", Kind.POSITION_PRIOR, 2),
        Record("EDGE_PRIOR_XY", Kind.POSITION_PRIOR, 2),
        Record("VERTEX_SE3:QUAT", "pose", 3, QUATERNION),
        Record("VERTEX_TRACKXYZ", "landmark", 3),
        Record("VERTEX_PLANE", "plane", 3, form="plane"),
        Record("PARAMS_SE3OFFSET", "offset", 3, QUATERNION),
        Record("EDGE_SE3:QUAT", Kind.EDGE, 3, QUATERNION),
        Record("EDGE_SE3_OFFSET", Kind.EDGE, 3, QUATERNION, offsets=2, marks=Mark.MOUNTED),
        Record("EDGE_SE3_TRACKXYZ", Kind.OBSERVATION, 3, offsets=1),
        Record("EDGE_SE3_PRIOR", Kind.POSE_PRIOR, 3, QUATERNION, offsets=1),
        Record("EDGE_SE3_XYZ_PRIOR", Kind.POSITION_PRIOR, 3, offsets=1),
        Record("EDGE_POINTXYZ_PRIOR", Kind.POSITION_PRIOR, 3),
        # Our own: g2o has no planar prior with a lever arm, and no range.
        Record("EDGE_RANGE", Kind.RANGE, 0, form="range"),
        Record("EDGE_PRIOR_SE2_OFFSET", Kind.POSE_PRIOR, 2, ANGLE, offsets=1),
        Record("EDGE_PRIOR_SE2_XY_OFFSET", Kind.POSITION_PRIOR, 2, offsets=1),
        # hdl_graph_slam
        Record("EDGE_SE3_PRIORXYZ", Kind.POSITION_PRIOR, 3),
        Record("EDGE_SE3_PRIORXY", Kind.POSITION_PRIOR, 3, form="level"),
        Record("EDGE_SE3_PRIORVEC", Kind.DIRECTION, 3, form="direction"),
        Record("EDGE_SE3_PRIORQUAT", Kind.POSE_PRIOR, 3, form="quaternion"),
        Record("EDGE_SE3_PLANE", Kind.DIRECTION, 3, form="plane"),
        # Vertigo and RTAB-Map
        Record("EDGE_SE2_SWITCHABLE", Kind.EDGE, 2, ANGLE, marks=Mark.DOUBTED),
        Record("EDGE_SE3_SWITCHABLE", Kind.EDGE, 3, QUATERNION, marks=Mark.DOUBTED),
        Record("VERTEX_SWITCH", "switch", 1),
        Record("EDGE_SWITCH_PRIOR", "switch", 2),
        Record("EDGE_SE3", Kind.EDGE, 3, QUATERNION, foreign=True),
        # g2o's tutorial
        Record("TUTORIAL_VERTEX_SE2", "pose", 2, ANGLE, foreign=True),
        Record("TUTORIAL_EDGE_SE2", Kind.EDGE, 2, ANGLE, foreign=True),
        # TORO
        Record("VERTEX", "pose", 2, ANGLE, foreign=True),
        Record("EDGE", Kind.EDGE, 2, ANGLE, foreign=True),
        Record("VERTEX2", "pose", 2, ANGLE, foreign=True),
        Record("EDGE2", Kind.EDGE, 2, ANGLE, foreign=True),
        Record("VERTEX3", "pose", 3, EULER, foreign=True),
        Record("EDGE3", Kind.EDGE, 3, EULER, foreign=True, marks=Mark.RADIANS),
        # iSAM, and GTSAM's copy of Victoria Park
        Record("ODOMETRY", Kind.EDGE, 2, ANGLE, foreign=True, ambiguous=True),
        Record("LANDMARK", Kind.OBSERVATION, 2, foreign=True, ambiguous=True),
        Record("POINT3", Kind.OBSERVATION, 3, foreign=True, ambiguous=True),
        # GTSAM
        Record("BR", Kind.OBSERVATION, 2, foreign=True, form="polar"),
    )
}
TAGS = frozenset([*RECORDS, "FIX"])


def rotations_of(fields: Floats) -> Floats:
    """Matrices from rows of θ, of (roll, pitch, yaw), or of a non-zero (qx, qy, qz, qw)."""
    if fields.shape[1] == ANGLE:
        return by_row(from_angles, fields[:, 0])
    if fields.shape[1] == QUATERNION:
        return by_row(from_quaternions, fields)
    (cr, cp, cy), (sr, sp, sy) = np.cos(fields.T), np.sin(fields.T)
    entries = [  # Rz(yaw) Ry(pitch) Rx(roll)
        *(cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr),
        *(sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr),
        *(-sp, cp * sr, cp * cr),
    ]
    return np.stack(entries, axis=1).reshape(-1, 3, 3)
