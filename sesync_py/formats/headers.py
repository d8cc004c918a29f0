"""What the lines above a trajectory say about its columns."""

import re
from typing import NamedTuple

_NAME = re.compile(r"[a-z_][\w./]*")
_UNIT = re.compile(r"\[[^\],]*\]|\((?:m|s|ms|us|µs|ns|rad|-)\)")
_TIME_UNIT = re.compile(
    r"(?:time|stamp|\bt)s?[ _]*[ _\[(](?:in )?(ms|milli|us|µs|micro|ns|nano)(?:sec[a-z]*)?(?![a-z])"
)
_PER_SECOND = {"ms": 1e3, "milli": 1e3, "us": 1e6, "µs": 1e6, "micro": 1e6, "ns": 1e9, "nano": 1e9}


class Columns(NamedTuple):
    """A header that names the four parts of a quaternion."""

    names: list[str]
    w_first: bool
    quaternion: int
    """The index of its first part among the names."""
    position: int | None
    """Likewise for x, y and z."""


def columns_in(header: str) -> Columns | None:
    """Names such as qw, q_RS_w, orientation.w or a bare w, under any separator. The last mention counts."""
    for line in reversed(header.lower().split("\n")):
        names = _NAME.findall(_UNIT.sub(" ", re.sub("wxyz|xyzw", lambda order: f" {' '.join(order[0])} ", line)))
        if starts := _runs(names, "wxyz") + _runs(names, "xyzw"):
            start = max(starts)  # in "x y z w x y z", the first three are the position
            position = next((each for each in _runs(names, "xyz") if not start - 3 < each < start + 4), None)
            return Columns(names, names[start].endswith("w"), start, position)
    return None


def stamps_per_second(header: str) -> float | None:
    """From a name such as "timestamp [ns]" or "time_ms"."""
    return _PER_SECOND[match[1]] if (match := _TIME_UNIT.search(header.lower())) else None


def _runs(names: list[str], axes: str) -> list[int]:
    """Where consecutive names have one stem, and end in these letters."""
    return [k for k, name in enumerate(names) if names[k : k + len(axes)] == [name[:-1] + axis for axis in axes]]
