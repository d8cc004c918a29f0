"""The comments by which a g2o file that we wrote keeps its costs. The records alone do not tell these things.

    #sesync_py 1 0 convention gtsam       whose error vector the matrices weigh, unless that is the default
    #sesync_py 1 0 begin-weights g2o      the matrices from here stand for κ and τ or for standard deviations,
    #sesync_py 1 0 end-weights            to which no convention applies, and are in the units of the one named

"1 0" is the version of these notes. GTSAM's 2D reader stops at a line whose first word is not followed by two numbers.
"""

import re
from typing import NamedTuple, cast, get_args

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.factors import Kind
from sesync_py.formats.report import Report, quoted
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.weights import Convention

_START = b"#sesync_py 1 0 "
_NOTE = re.compile(rb"#[ \t]*sesync_py[ \t]+(\d+)[ \t]+\d+[ \t]+(.*)")
END_WEIGHTS = _START + b"end-weights"


class Section(NamedTuple):
    """The lines between begin-weights and end-weights."""

    begin: int
    end: int
    units: Convention


class Notes(NamedTuple):
    lines: Ints
    convention: Convention
    sections: list[Section]


def convention_note(convention: Convention) -> list[bytes]:
    return [] if convention == "sesync" else [_START + b"convention " + convention.encode()]


def begin_weights(convention: Convention) -> bytes:
    return _START + b"begin-weights " + convention.encode()


def takes_convention(rows: Measurements) -> Mask:
    """Only the information of a measurement with a rotation means different things under different conventions."""
    return rows.of_kind(Kind.EDGE) | rows.of_kind(Kind.POSE_PRIOR)


def weight_runs(rows: Measurements) -> tuple[Ints, Ints]:
    """The first and the last row of each run that needs begin-weights and end-weights around it."""
    chosen = np.flatnonzero(takes_convention(rows))
    changes = np.diff(rows.explicit[chosen].astype(np.int8), prepend=0, append=0)
    return chosen[changes[:-1] > 0], chosen[changes[1:] < 0]


def read_notes(text: bytes, report: Report, given: Convention | None) -> Notes:
    """A convention that is `given` overrides the file's."""
    lines, sections = [], []
    stated: dict[Convention, int] = {}
    opened: tuple[int, Convention] | None = None
    line, counted = 1, 0
    for match in _NOTE.finditer(text):
        if text[text.rfind(b"\n", 0, match.start()) + 1 : match.start()].strip():
            continue  # a part of another comment, or the end of a record's line
        line, counted = line + text.count(b"\n", counted, match.start()), match.start()
        lines.append(line)
        words = match[2].decode(errors="replace").partition("#")[0].lower().split() if match[1] == b"1" else []
        named = cast(Convention, words[1]) if len(words) == 2 and words[1] in get_args(Convention) else None
        if named and words[0] == "convention":
            stated.setdefault(named, line)
        elif named and words[0] == "begin-weights" and not opened:
            opened = line, named
        elif words == ["end-weights"] and opened:
            sections.append(Section(opened[0], line, opened[1]))
            opened = None
        else:
            note = quoted(match[0].decode(errors="replace"))
            raise report.error(
                line, f"the note {note} is damaged, out of place or from a later release. Repair it, or upgrade"
            )
    if opened:
        raise report.error(opened[0], "begin-weights has no end-weights after it. Is the file cut off?")
    if given is None and len(stated) > 1:
        (first, earlier), (second, later) = list(stated.items())[:2]
        raise report.error(later, f"the convention is {second} here, and {first} on line {earlier}. Pass --convention")
    return Notes(np.array(lines, np.int64), given or next(iter(stated), "sesync"), sections)
