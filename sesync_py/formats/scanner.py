"""Sort the lines of a g2o or TORO file by tag, and parse those that we know into tables of numbers."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.factors import Kind
from sesync_py.formats import ambiguity
from sesync_py.formats.fields import NUMBER, Table, contents, parse_carefully, parse_id, parse_in_bulk
from sesync_py.formats.records import RECORDS, TAGS, Record
from sesync_py.formats.report import Report, quoted
from sesync_py.formats.text import blocks, count_newlines

_MEASUREMENT = re.compile(r"([A-Z0-9_:.-]*[_:.-])?EDGE.*|(LANDMARK|POINT).*|ODOMETRY")
# A tag in quotes or in a terminal's colour codes, or before a spreadsheet's separator.
_DISGUISED = re.compile(r"(?:[\"']|\x1b\[[\d;]*M)*([A-Z0-9_:]+)(?:[\"',;|\x1b]|$)")
_LONG_RUN = 4096  # characters
_TAGS_NAMED = 20  # in warnings; a file of prose has a new "tag" on every line


class Scan:
    def __init__(self, report: Report, skip_unsupported: bool, vertices_only: bool, matrices_stated: bool) -> None:
        self.report, self.skip_unsupported = report, skip_unsupported
        self.vertices_only, self.matrices_stated = vertices_only, matrices_stated
        self.tables: dict[Record, list[Table]] = defaultdict(list)
        """For each record, one table for each number of fields that it comes with."""
        self.fixes: list[tuple[int, int]] = []
        """(line, id)"""
        self.misspelt: list[Ints] = []
        """Lines that g2o would not read as we do."""
        self._marks: set[str] = set()
        self._skipped: set[str] = set()

    def add(self, spelling: str, text: str, lines: Ints) -> None:
        """Take in lines that start with the same word."""
        tag = spelling.upper()
        if tag in RECORDS and tag.isalpha():  # a title may start with the same word
            rows = text.split("\n")
            titles = np.array([not (_is_record(row) and NUMBER.match(row.split()[1])) for row in rows])
            if titles.any():
                self._skip(spelling, "\n".join(compress(rows, titles)), lines[titles])
            if titles.all():
                return
            text, lines = "\n".join(compress(rows, ~titles)), lines[~titles]
        if tag not in TAGS:
            self._skip(spelling, text, lines)
        elif tag in RECORDS and RECORDS[tag].ambiguous and not (self.matrices_stated or self.vertices_only):
            advice = "Pass --matrices square-root for iSAM's files, covariance for GTSAM's, or --skip-unsupported"
            self.refuse(lines, f"{quoted(tag)} does not say what its matrix means. {advice}", tag)
            return
        elif tag == "FIX":
            rows = text.split("\n")
            # A title such as "Fix for loop 3" is no record, so it is neither parsed nor respelled.
            titles = np.array([spelling != tag and "".join(row.split()[1:2]).isalpha() for row in rows])
            self.report.warn(lines[titles], "skipped a line of text")
            lines = lines[~titles]
            self._add_fixes(list(compress(rows, ~titles)), lines)
        elif not (self.vertices_only and isinstance(RECORDS[tag].role, Kind)):
            self._add_records(RECORDS[tag], text, lines)
        if tag != spelling and tag in TAGS:
            self.misspelt.append(lines)

    def refuse(self, lines: Ints, message: str, tag: str) -> None:
        """Measurements that cannot be modelled are an error, unless the user has asked to skip them."""
        if len(lines) and not self.skip_unsupported:
            raise self.report.error(lines.min(), message)
        self.report.warn(lines, f"skipped {quoted(tag)}, a measurement that is not supported")

    def _add_records(self, record: Record, text: str, lines: Ints) -> None:
        self._marks.update(mark for mark in ".," if mark in text)
        if "," in text:
            self.misspelt.append(lines[["," in row for row in text.split("\n")]])
        if (table := parse_in_bulk(record, text.replace(",", "."), lines)) is not None:
            self.tables[record].append(table)
        else:
            rows = text.split("\n")
            self.tables[record] += parse_carefully(record, rows, lines, self.report)
            self.misspelt.append(lines[[not "".join(row.split()[1 : 1 + record.id_fields]).isdigit() for row in rows]])

    def _add_fixes(self, rows: list[str], lines: Ints) -> None:
        for line, row in zip(lines.tolist(), rows, strict=True):
            if not (fields := row.split()[1:]):
                raise self.report.error(line, "FIX has no id after its tag. Is the file cut off?")
            self.fixes += [(line, parse_id(text, line, self.report)) for text in fields]
        self.misspelt.append(lines[[not "".join(row.split()[1:]).isdigit() for row in rows]])

    def _skip(self, spelling: str, text: str, lines: Ints) -> None:
        tag = spelling.upper()
        if (match := _DISGUISED.match(tag)) and match[1] in TAGS and tag not in TAGS:
            raise self.report.error(
                lines[0], f"{match[1]} has other characters attached. Use no quotes, and only spaces between fields"
            )
        why = "which is not a pose-graph record"
        if _MEASUREMENT.fullmatch(tag) and (line := _first_record(text.split("\n"), lines)):
            why = "a measurement that is not supported"
            if not self.skip_unsupported:
                advice = "To solve the graph without it, pass --skip-unsupported"
                if (bare := tag[max(tag.find("EDGE"), 0) :]) in RECORDS:
                    advice = f"If it means {bare}, remove the prefix from the file's tags. {advice}"
                raise self.report.error(line, f"{quoted(spelling)} is {why}. {advice}")
        elif NUMBER.fullmatch(tag):
            self.report.warn(lines, "skipped numbers that have no tag")
            return
        if len(self._skipped) < _TAGS_NAMED:
            self._skipped.add(tag)
        # An unsupported measurement must never hide among stray words.
        name = quoted(tag) if tag in self._skipped else "further tags, each"
        self.report.warn(lines, f"skipped {name}, {why}")


def scan(
    text: bytes, report: Report, *, skip_unsupported: bool, vertices_only: bool = False, matrices_stated: bool = False
) -> Scan:
    found = Scan(report, skip_unsupported, vertices_only, matrices_stated)
    ambiguity.check_last_tag(text, report)
    for first, block in blocks(text):
        for spelling, group, lines in _by_first_word(contents(block), first):
            found.add(spelling, group, lines)
        if not block.isascii():
            found.misspelt.append(first + np.flatnonzero([_has_odd_characters(row) for row in block.split("\n")]))
    ambiguity.check_last_line(text, report)
    if len(found._marks) == 2:
        ambiguity.check_decimal_marks(text, report)
    found.tables = {record: _merged(tables) for record, tables in found.tables.items()}
    return found


def _by_first_word(block: str, first: int) -> Iterator[tuple[str, str, Ints]]:
    """Groups of lines with their numbers. Long runs of one tag, which most files consist of, are never split up."""
    while (tag := block[:32].partition(" ")[0]) in TAGS:
        change = re.search(f"\n(?!{tag} )", block)
        if change and change.start() < _LONG_RUN:
            break
        run = block[: change.start()] if change else block
        lines = first + np.arange(count_newlines(run.encode()) + 1)
        yield tag, run, lines
        block, first = block[len(run) + 1 :], first + len(lines)
    rows = block.split("\n")
    groups: dict[str, list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        if row and (words := row.split(None, 1)):
            groups[words[0]].append(index)
    for word, indices in groups.items():
        yield word, "\n".join([rows[index] for index in indices]), np.array(indices) + first


def _first_record(rows: list[str], lines: Ints) -> int | None:
    return next((line for line, row in zip(lines.tolist(), rows, strict=True) if _is_record(row)), None)


def _is_record(row: str) -> bool:
    """As opposed to a title, such as "Odometry and loop closures"."""
    tag, *fields = row.split(None, 8)[:8]
    return (tag.isupper() and not tag.isalpha()) or 2 * sum(bool(NUMBER.fullmatch(text)) for text in fields) > len(
        fields
    )


def _has_odd_characters(line: str) -> bool:
    if line.partition("#")[0].isascii():
        return False
    return any(word.upper() in TAGS for word in contents(line).split()[:1])


def _merged(tables: list[Table]) -> list[Table]:
    by_width: dict[int, list[Table]] = defaultdict(list)
    while tables:  # emptied, so that the pieces are freed as we go
        table = tables.pop()
        by_width[table.values.shape[1]].append(table)
    return [Table(*map(np.concatenate, zip(*reversed(group), strict=True))) for group in by_width.values()]
