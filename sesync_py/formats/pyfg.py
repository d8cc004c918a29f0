"""PyFG, the format of CORA's data: g2o's tags with a time after them, ids such as A0, and covariances.

It is translated to g2o's records line by line, so that every message still names the right line.
"""

import re
from typing import NamedTuple

import numpy as np

from sesync_py.formats.fields import contents, parse_number
from sesync_py.formats.report import Report, quoted
from sesync_py.graph.contents import Stamps
from sesync_py.graph.symbols import key_of


class _Record(NamedTuple):
    g2o: str
    ids: int
    numbers: int
    has_time: bool = True
    has_offset: bool = False
    """g2o's record names a sensor offset, which here is the identity."""


_RECORDS = {
    "VERTEX_SE2": _Record("VERTEX_SE2", 1, 3),
    "VERTEX_SE3:QUAT": _Record("VERTEX_SE3:QUAT", 1, 7),
    "VERTEX_XY": _Record("VERTEX_XY", 1, 2, has_time=False),
    "VERTEX_XYZ": _Record("VERTEX_TRACKXYZ", 1, 3, has_time=False),
    "VERTEX_SE2:PRIOR": _Record("EDGE_PRIOR_SE2", 1, 9),
    "VERTEX_SE3:QUAT:PRIOR": _Record("EDGE_SE3_PRIOR", 1, 28, has_offset=True),
    "VERTEX_XY:PRIOR": _Record("EDGE_PRIOR_XY", 1, 5),
    "VERTEX_XYZ:PRIOR": _Record("EDGE_POINTXYZ_PRIOR", 1, 9),
    "EDGE_SE2": _Record("EDGE_SE2", 2, 9),
    "EDGE_SE3:QUAT": _Record("EDGE_SE3:QUAT", 2, 28),
    "EDGE_SE2_XY": _Record("EDGE_SE2_XY", 2, 5),
    "EDGE_SE3_XYZ": _Record("EDGE_SE3_TRACKXYZ", 2, 9, has_offset=True),
    "EDGE_RANGE": _Record("EDGE_RANGE", 2, 2),
}
_FIRST_RECORD = re.compile(rb"^[ \t]*(?:VERTEX|EDGE)_\S*[ \t]+(\S+)[ \t]+(\S+)", re.MULTILINE | re.IGNORECASE)
_SYMBOL = re.compile(r"([A-Za-z])(\d{1,16})", re.ASCII)


def is_pyfg(text: bytes) -> bool:
    first = _FIRST_RECORD.search(text, 0, 1 << 16)
    return first is not None and any(_SYMBOL.fullmatch(word.decode("latin-1")) for word in first.groups())


def translated(text: bytes, report: Report) -> tuple[bytes, Stamps]:
    """The g2o text, in which matrices are still covariances, and the time of each pose."""
    lines, times = [], {}
    for line, row in enumerate(contents(text.decode(errors="replace")).split("\n"), 1):
        tag, *fields = row.split() or [""]
        if (record := _RECORDS.get(tag.upper())) is None:
            lines.append(row)
            continue
        if len(fields) != (expected := record.has_time + record.ids + record.numbers):
            advice = "Is the file cut off?" if len(fields) < expected else "Are two lines joined, or is the tag wrong?"
            raise report.error(
                line, f"PyFG's {tag} has {len(fields)} fields after its tag, expected {expected}. {advice}"
            )
        time = parse_number(fields.pop(0), line, report) if record.has_time else None
        keys = [_key(field, line, report) for field in fields[: record.ids]]
        if time is not None and record.g2o.startswith("VERTEX"):
            times[keys[0]] = time
        lines.append(" ".join([record.g2o, *map(str, keys), *["0"] * record.has_offset, *fields[record.ids :]]))
    ids = sorted(times)
    stamps = Stamps(np.array(ids, np.uint64), np.array([times[key] for key in ids]))
    return "\n".join([*lines, "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n"]).encode(), stamps


def _key(field: str, line: int, report: Report) -> int:
    if (match := _SYMBOL.fullmatch(field)) is None:
        raise report.error(line, f"{quoted(field)} is not an id of PyFG, which is a letter and a number, as in A0")
    return key_of(match[1], int(match[2]))
