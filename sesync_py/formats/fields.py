"""Lines of numbers to arrays: in bulk where all is well, and field by field to say what is not."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.formats.records import Record
from sesync_py.formats.report import Report, quoted
from sesync_py.graph.checks import LARGEST_VALUE

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# Ids that went through a float column end in ".0". But "1.000" may be a thousand.
_ID = re.compile(r"\+?(\d{1,40})(?![.,]000$)([.,]0+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|1[.,]#)", re.IGNORECASE)
_LARGEST_ID = str(2**64 - 1).encode()
# A typeset minus; and byte-order marks inside joined files, zero-width spaces and DOS's end-of-file mark.
_LOOKALIKES = str.maketrans({"−": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


class Table(NamedTuple):
    """Lines with one tag and one number of fields."""

    lines: Ints
    ids: Ids
    values: Floats


def content(line: str) -> str:
    """A line less its comment and its typographic oddities."""
    return line.partition("#")[0].translate(_LOOKALIKES)


def contents(block: str) -> list[str]:
    """The `content` of each line of a block."""
    lines = block.split("\n")
    if block.isascii() and "#" not in block and "\x1a" not in block:
        return lines
    return [line if line.isascii() and "#" not in line and "\x1a" not in line else content(line) for line in lines]


def respelled(line: str) -> str:
    """A record as g2o reads it: the tag in capitals, decimal points, plain spaces."""
    tag, *numbers = content(line).replace(",", ".").split()
    return " ".join([tag.upper(), *numbers])


def parse_in_bulk(record: Record, rows: Sequence[str], lines: Ints) -> Table | None:
    """Parse lines that are regular and alike, or return None."""
    width = len(rows[0].split()) - 1
    if width not in record.widths:
        return None
    # Ids are taken as text, since NumPy before 2.3 lets an integer column pass through a float.
    columns = [("tag", "S1"), ("ids", "S21", (record.id_fields,)), ("values", float, (width - record.id_fields,))]
    try:
        table = np.loadtxt(rows, np.dtype(columns), comments=None, ndmin=1)
    except ValueError:
        return None
    ids, values = _plain_ids(np.ascontiguousarray(table["ids"])), np.ascontiguousarray(table["values"])
    return Table(lines, ids, values) if ids is not None and np.abs(values).max() <= LARGEST_VALUE else None


def _plain_ids(texts: "np.ndarray[tuple[int, ...], np.dtype[np.bytes_]]") -> Ids | None:
    ids = np.zeros(texts.shape, np.uint64)
    for place, chars in enumerate(np.moveaxis(texts.view(np.uint8).reshape(*texts.shape, -1), -1, 0)):
        present, digits = chars != 0, chars - np.uint8(ord("0"))
        if not present.any():
            return ids
        if (digits[present] > 9).any() or (place == len(_LARGEST_ID) - 1 and (texts[present] > _LARGEST_ID).any()):
            return None
        ids = np.where(present, ids * np.uint64(10) + digits, ids)
    return None


def parse_carefully(record: Record, rows: Sequence[str], lines: Ints, report: Report) -> list[Table]:
    """Parse any lines of one tag, or raise for the first that is at fault."""
    by_width: dict[int, list[tuple[int, list[int], list[float]]]] = {}
    for line, row in zip(lines.tolist(), rows, strict=True):
        fields = row.split()[1:]
        values = [parse_number(field, line, report) for field in fields[record.id_fields : max(record.widths) + 1]]
        if len(fields) not in record.widths:
            raise report.error(line, wrong_count(record, len(fields)))
        ids = [parse_id(field, line, report) for field in fields[: record.id_fields]]
        by_width.setdefault(len(fields), []).append((line, ids, values))
    columns = (zip(*group, strict=True) for group in by_width.values())
    return [Table(np.array(where), np.array(ids, np.uint64), np.array(values)) for where, ids, values in columns]


def wrong_count(record: Record, count: int, expected: int | None = None) -> str:
    expected = expected or record.widths[0]
    advice = "Is the file cut off?" if count < expected else "Are two lines joined, or is the tag wrong?"
    return f"{record.tag} has {count} number{'s' * (count != 1)} after its tag, expected {expected}. {advice}"


def parse_id(field: str, line: int, report: Report) -> int:
    if (match := _ID.fullmatch(field)) and int(match[1]) < 2**64:
        return int(match[1])
    raise report.error(line, f"{quoted(field)} is not an id. Ids are whole numbers from 0 to 2**64 - 1, in digits")


def parse_number(field: str, line: int, report: Report) -> float:
    if _NOT_FINITE.match(field):
        raise report.error(line, f"{quoted(field)} is not finite. Remove the line, or repair what wrote it")
    if not NUMBER.fullmatch(field):
        raise report.error(line, f"{quoted(field)} is not a number. Write numbers like -1234.5, with spaces between")
    value = float(field.replace(",", "."))
    if abs(value) > LARGEST_VALUE:
        raise report.error(line, f"{quoted(field)} is larger than {LARGEST_VALUE:g}, the limit. Check the units")
    return value
