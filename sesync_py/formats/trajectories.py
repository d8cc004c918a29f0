"""Files of poses that have no tags. The number of fields in the first row tells them apart."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.formats import ambiguity, headers
from sesync_py.formats.fields import NOT_FINITE, NUMBER, contents, parse_number
from sesync_py.formats.report import Report
from sesync_py.formats.text import blocks
from sesync_py.geometry.rotations import from_angles, from_quaternions
from sesync_py.geometry.stacks import by_row
from sesync_py.graph import checks
from sesync_py.graph.poses import distinct

_EXPECTED = (
    "Expected g2o or TORO vertices, TUM (stamp tx ty tz qx qy qz qw), KITTI (a 3x4 matrix, row by row), "
    "or the poses of Ceres, EuRoC, RTAB-Map, Redwood or Open3D"
)
_DATES = 6e8, 4.2e9  # Unix time, from 1989 to 2103
_LONGEST_STEP = 3600  # seconds. Nanoseconds since a start can look like a date in milliseconds, but not in their steps
_NANOSECONDS = 1e15  # any other stamp above this is in nanoseconds, since in microseconds it would be 30 years


class Trajectory(NamedTuple):
    rotations: Floats
    translations: Floats
    ids: Ids | None = None
    """The stamps or the ids of the rows, if they could be a graph's ids."""
    stamps: Floats | None = None
    """As they are written."""
    times: Floats | None = None
    """The same in seconds."""
    swapped: Floats | None = None
    """The rotations if the quaternions are in the other order."""


class _Rows(NamedTuple):
    lines: Ints
    fields: list[list[str]]
    values: Floats
    report: Report
    header: str = ""
    w_first: bool = False

    def ids(self, column: int) -> Ids | None:
        """A float may not hold them, so large ones come from the text."""
        numbers, words = self.values[:, column], (row[column] for row in self.fields)
        if numbers.min() < 0 or (numbers % 1).any():
            return None
        whole = (
            [int(word) if len(word) <= 20 and word.isdigit() else 2**64 for word in words]
            if numbers.max() >= 2**53
            else numbers
        )
        if max(whole) >= 2**64:
            return None
        ids = np.array(whole, np.uint64)
        return ids if len(distinct(ids)) == len(ids) else None

    @property
    def times(self) -> Floats:
        """In the unit that makes the stamps dates, or else in the header's. Others may be ids or frame numbers."""
        stamps = self.values[:, 0]
        step = np.median(np.diff(np.sort(stamps))) if len(stamps) > 1 else 0
        for per_second in (1, 1e3, 1e6, 1e9):
            if _DATES[0] < stamps.max() / per_second < _DATES[1] and step / per_second <= _LONGEST_STEP:
                return stamps / per_second
        return stamps / (headers.stamps_per_second(self.header) or (1e9 if stamps.min() > _NANOSECONDS else 1))

    def take(self, rows: Ints) -> "_Rows":
        fields = [self.fields[row] for row in rows.tolist()]
        return self._replace(lines=self.lines[rows], fields=fields, values=self.values[rows])


def read_trajectory(text: bytes, report: Report, graph_ids: Ids | None) -> Trajectory:
    lines, fields, separated = _split(text, report)
    header = _header(text, lines)
    columns = headers.columns_in(header)
    if columns and (wanted := _named_fields(columns, len(fields[0]), separated)):
        fields = [[row[k] for k in wanted if k < len(row)] for row in fields]
    elif separated:
        fields = [row[:8] for row in fields]  # velocities and the like follow
    width = len(fields[0])
    if width in (8, 9):
        w_first = columns.w_first if columns else separated
        rows = _parsed(lines, fields, width, report)._replace(header=header, w_first=w_first)
        return _stamped(rows) if width == 8 else _rtabmap(rows, graph_ids)
    if width == 3 and [len(row) for row in fields[1:2]] == [4]:
        return _redwood(lines, fields, report)
    if width not in _LAYOUTS:
        raise report.error(lines[0], f"the row has {width} field{'s' * (width != 1)}. {_EXPECTED}")
    return _LAYOUTS[width](_parsed(lines, fields, width, report))


def read_times(text: bytes, report: Report) -> Floats:
    """The first number of each row, in seconds."""
    lines, fields, _ = _split(text, report, "no times. Expected one on each line, or a trajectory that has stamps")
    return _parsed(lines, [row[:1] for row in fields], 1, report)._replace(header=_header(text, lines)).times


def _header(text: bytes, lines: Ints) -> str:
    """The comments and titles above the first row."""
    return b"\n".join(text.split(b"\n", int(lines[0]) - 1)[:-1]).decode(errors="replace")


def _named_fields(columns: headers.Columns, width: int, separated: bool) -> list[int] | None:
    """The stamp, the position and the quaternion, if the header names every field and they are not already so."""
    names, _, quaternion, position = columns
    if len(names) != width or not position or not quaternion:
        return None
    wanted = [0, *range(position, position + 3), *range(quaternion, quaternion + 4)]
    if width == 9 and names[8].endswith("id") and not separated:
        wanted.append(8)
    return None if wanted == list(range(width)) else wanted


def _stamped(rows: _Rows) -> Trajectory:
    w_first = rows.w_first
    quaternions = np.roll(rows.values[:, 4:8], -w_first, axis=1)
    # With no tag to vouch for the row, this is the only sign of columns in another order.
    far = abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.1
    rows.report.reject(far, rows.lines, f"the quaternion is far from unit length. {_EXPECTED}")
    rotations, swapped = (by_row(from_quaternions, np.roll(quaternions, k, axis=1)) for k in (0, 1 if w_first else -1))
    return Trajectory(rotations, rows.values[:, 1:4], rows.ids(0), rows.values[:, 0], rows.times, swapped)


def _rtabmap(rows: _Rows, graph_ids: Ids | None) -> Trajectory:
    """Rows with negative ids are landmarks, and are left out unless the graph has them as poses.

    In RTAB-Map's g2o export, landmark −k has the id of the last pose, plus 1 + k.
    """
    numbers = rows.values[:, 8]
    marked = (numbers < 0) & (numbers % 1 == 0)
    if marked.all() or not marked.any():
        return _stamped(rows)._replace(ids=_required_ids(rows, 8))
    kept, landmarks = np.flatnonzero(~marked), np.flatnonzero(marked)
    ids = _required_ids(rows.take(kept), 8)
    row_of = {int(ids.max()) + 1 - int(numbers[row]): row for row in landmarks.tolist()}
    if graph_ids is not None and (posed := [key for key in graph_ids.tolist() if key in row_of]):
        kept, ids = np.append(kept, [row_of[key] for key in posed]), np.append(ids, np.array(posed, np.uint64))
    return _stamped(rows.take(kept))._replace(ids=ids)


def _ceres(rows: _Rows) -> Trajectory:
    return Trajectory(by_row(from_angles, rows.values[:, 3]), rows.values[:, 1:3], _required_ids(rows, 0))


def _kitti(rows: _Rows) -> Trajectory:
    matrices = rows.values.reshape(-1, 3, 4)
    skewed, mirrored = checks.rotation_faults(matrices[:, :, :3])
    rows.report.reject(skewed | mirrored, rows.lines, f"the left 3x3 block is not a rotation. {_EXPECTED}")
    return Trajectory(checks.as_rotations(matrices[:, :, :3], "rotations", len(matrices), 3, str), matrices[:, :, 3])


def _redwood(lines: Ints, fields: list[list[str]], report: Report) -> Trajectory:
    """Three integers, and then a homogeneous matrix on four lines."""
    heads = np.arange(len(lines)) % 5 == 0
    _parsed(lines[heads], fields[::5], 3, report)
    rows = _parsed(lines[~heads], [row for row, head in zip(fields, heads, strict=True) if not head], 4, report)
    if len(lines) % 5:
        raise report.error(lines[-1], "the last matrix has too few rows. Is the file cut off?")
    report.reject(
        abs(rows.values[3::4] - [0, 0, 0, 1]).max(axis=1) > 1e-6,
        rows.lines[3::4],
        "the last row of a pose must be 0 0 0 1",
    )
    return _kitti(rows._replace(lines=rows.lines[::4], values=rows.values.reshape(-1, 16)[:, :12]))


_LAYOUTS: dict[int, Callable[[_Rows], Trajectory]] = {4: _ceres, 12: _kitti}


def _required_ids(rows: _Rows, column: int) -> Ids:
    if (ids := rows.ids(column)) is None:
        width = len(rows.fields[0])
        raise rows.report.error(
            rows.lines[0],
            f"the row has {width} fields, but field {column + 1} is not an id of its own in every row. {_EXPECTED}",
        )
    return ids


def _split(text: bytes, report: Report, empty: str = f"no poses. {_EXPECTED}") -> tuple[Ints, list[list[str]], bool]:
    """The fields of each row after any title, and whether commas or semicolons separate them."""
    rows = [
        (line, row)
        for first, block in blocks(text)
        for line, row in enumerate(contents(block).replace('"', "").split("\n"), first)
        if row.strip()
    ]
    rows = rows[next((index for index, (_, row) in enumerate(rows) if not _is_title(row)), len(rows)) :]
    if not rows:
        raise report.error(None, empty)
    mark = ";" if ";" in rows[0][1] else ","
    separated = len(re.sub(rf"\s*{mark}\s*", mark, rows[0][1]).split()) == 1 and rows[0][1].count(mark) > 1
    if separated:
        ambiguity.check_last_line(text.replace(mark.encode(), b" "), report)
        rows = [(line, row) for line, row in rows if row.strip(f"{mark} \t")]
        fields = [[field.strip() for field in row.split(mark)] for _, row in rows]
    else:
        ambiguity.check_last_line(text, report)
        if b"," in text and b"." in text:
            ambiguity.check_decimal_marks(text, report)
        fields = [row.split() for _, row in rows]
    return np.array([line for line, _ in rows]), fields, separated


def _is_title(row: str) -> bool:
    words = row.split()
    return 2 * sum(bool(NUMBER.match(word) or NOT_FINITE.match(word)) for word in words) <= len(words)


def _parsed(lines: Ints, fields: list[list[str]], width: int, report: Report) -> _Rows:
    try:
        values = np.loadtxt([" ".join(row) for row in fields], comments=None, ndmin=2)
        if values.shape == (len(fields), width) and np.abs(values).max() <= checks.LARGEST_VALUE:
            return _Rows(lines, fields, values, report)
    except ValueError:
        pass  # the loop below says why
    parsed = []
    for line, row in zip(lines.tolist(), fields, strict=True):
        parsed.append([parse_number(field, line, report) for field in row])
        if len(row) != width:
            raise report.error(line, f"the row has {len(row)} numbers, expected {width}. Is the file cut off?")
    return _Rows(lines, fields, np.array(parsed), report)
