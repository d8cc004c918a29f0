"""Two faults that leave every line well-formed: a last number that is cut short, and thousands separators."""

import re
from collections.abc import Iterator

from sesync_py.formats.fields import NUMBER, contents, wrong_count
from sesync_py.formats.records import RECORDS, TAGS
from sesync_py.formats.report import Report, quoted
from sesync_py.formats.text import blocks

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TAIL_BYTES = 1 << 15
_ENOUGH_LINES = 3  # to show how a file's numbers are printed
_ADVICE = "Is the file cut off? If it is whole, end it with a newline"


def check_last_line(text: bytes, report: Report) -> None:
    """Where the final newline is missing, judge the last line by those before it that have the same tag."""
    tail = text[-_TAIL_BYTES:].decode(errors="replace").split("\n")
    last = contents(tail[-1]).split()
    if not last or "#" in tail[-1]:
        return
    line, tag = text.count(b"\n") + 1, last[0].upper()
    if len(last) == 1 and tag not in TAGS and any(known.startswith(tag) for known in TAGS):
        raise report.error(line, f"the file ends in the middle of a tag, {quoted(last[0])}. Is the file cut off?")
    rows = (contents(row).split() for row in tail[len(text) > _TAIL_BYTES : -1])
    if tag in RECORDS:
        earlier = [row for row in rows if row and row[0].upper() == tag]
        if earlier and len(last) < (least := min(map(len, earlier))):
            raise report.error(line, wrong_count(RECORDS[tag], len(last) - 1, least - 1))
        start = 1 + RECORDS[tag].id_fields
    elif NUMBER.fullmatch(tag):  # a row of a trajectory
        earlier, start = list(rows), 1
    else:
        return
    alike = [row[start:] for row in earlier if len(row) == len(last)]
    if alike and len(last) > start + 1 and not tail[-1][-1].isspace():
        _check_last_number(last[start:], alike, line, report)


def _check_last_number(last: list[str], earlier: list[list[str]], line: int, report: Report) -> None:
    number, others = last[-1], [row[-1] for row in earlier]
    if len(number.lstrip("+-")) >= min(len(other.lstrip("+-")) for other in others) and not _lacks_digits(
        last, earlier
    ):
        return
    repeats = len({tuple(row[-3:]) for row in earlier}) == 1 and last[-3:-1] == earlier[0][-3:-1]
    if len(earlier) >= _ENOUGH_LINES and ((repeats and others[0].startswith(number)) or _lacks_digits(last, earlier)):
        raise report.error(
            line,
            f"the last number is {quoted(number)}, where earlier lines end like {quoted(others[-1])}. {_ADVICE}",
        )
    if len(earlier) >= 10 * _ENOUGH_LINES or all(other.startswith(number) for other in others):
        report.warn([line], f"the last number, {quoted(number)}, is shorter than on earlier lines. {_ADVICE}")


def _lacks_digits(last: list[str], earlier: list[list[str]]) -> bool:
    """All numbers are printed to a fixed number of places, column by column, and the very last has fewer."""
    places = [_places(field) for field in earlier[0]]
    return (
        _places(last[-1]) < places[-1]
        and [_places(field) for field in last[:-1]] == places[:-1]
        and min(places) > 1
        and all([_places(field) for field in row] == places for row in earlier)
    )


def _places(field: str) -> int:
    return len(field.replace(",", ".").partition(".")[2])


def check_decimal_marks(text: bytes, report: Report) -> None:
    """For a file that has both marks: one that only ever stands before three digits may be grouping thousands."""
    doubtful: dict[str, tuple[int, str]] = {}
    decimal: set[str] = set()
    for line, field in _fields(text):
        for mark in ".,":
            if mark in field and mark not in decimal:
                if _GROUPED.fullmatch(field):
                    doubtful.setdefault(mark, (line, field))
                else:
                    decimal.add(mark)
        if len(decimal) == 2:
            return
    for mark, (line, field) in doubtful.items():
        if mark not in decimal:
            raise report.error(
                line, f"{quoted(field)} is ambiguous in a file with both points and commas. Remove thousands separators"
            )


def _fields(text: bytes) -> Iterator[tuple[int, str]]:
    for first, block in blocks(text):
        for line, row in enumerate(contents(block).split("\n"), first):
            if (fields := row.split()) and (fields[0].upper() in RECORDS or NUMBER.fullmatch(fields[0])):
                yield from ((line, field) for field in fields[1:])
