"""Lines of numbers to arrays: in bulk where all is well, and field by field to say what is not."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sesync_py._core.rows import parse_rows
from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.formats.records import Record
from sesync_py.formats.report import Report, quoted
from sesync_py.graph.checks import LARGEST_VALUE

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# Ids that went through a float column end in ".0". But "1.000" may be a thousand.
_ID = re.compile(r"\+?(\d{1,40})(?![.,]000$)([.,]0+)?", re.ASCII)
NOT_FINITE = re.compile(r"[+-]?(nan\b|inf(inity)?\b|1[.,]#)", re.IGNORECASE)
_COMMENTS = re.compile(r"#(?:(?<!1[.,]#)|(?![A-Z])).*")  # Windows prints infinity as "1.#INF"
# Byte-order marks inside joined files, zero-width spaces, and DOS's end-of-file mark.
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


class Table(NamedTuple):
    """Lines with one tag and one number of fields."""

    lines: Ints
    ids: Ids
    values: Floats


def contents(block: str) -> str:
    """Lines less their comments and typographic oddities."""
    if block.isascii() and "#" not in block and "\x1a" not in block:
        return block
    return _INVISIBLE.sub("", _COMMENTS.sub("", block)).replace("−", "-")


def respelled(line: str) -> str:
    """A record as g2o reads it: the tag in capitals, decimal points, plain spaces."""
    tag, *numbers = contents(line).replace(",", ".").split()
    return " ".join([tag.upper(), *numbers])


def parse_in_bulk(record: Record, text: str, lines: Ints) -> Table | None:
    """Parse lines that start with the record's tag and are regular and alike, or return None."""
    count, width = record.id_fields, len(text.partition("\n")[0].split()) - 1
    parsed = (
        parse_rows(text.encode(errors="replace"), len(lines), count, width - count) if width in record.widths else None
    )
    if parsed is None or not np.abs(parsed[1]).max() <= LARGEST_VALUE:
        return None
    return Table(lines, *parsed)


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
    if NOT_FINITE.match(field):
        raise report.error(line, f"{quoted(field)} is not finite. Remove the line, or repair what wrote it")
    if not NUMBER.fullmatch(field):
        raise report.error(line, f"{quoted(field)} is not a number. Write numbers like -1234.5, with spaces between")
    value = float(field.replace(",", "."))
    if abs(value) > LARGEST_VALUE:
        raise report.error(line, f"{quoted(field)} is larger than {LARGEST_VALUE:g}, the limit. Check the units")
    return value
