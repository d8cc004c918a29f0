"""The lines of a g2o file for a graph: those that it was read from, edited, and then whatever was added to it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from sesync_py.arrays import Ids, Ints, Mask
from sesync_py.formats import notes
from sesync_py.formats.fields import respelled
from sesync_py.formats.printing import MeasurementPrinter, batches, print_landmarks, print_poses, print_rows
from sesync_py.graph.contents import Contents, Source
from sesync_py.graph.poses import Landmarks, Poses, distinct, locate

# GTSAM's 2D reader silently stops at a line whose first word is not followed by two numbers. So no space follows this
# mark, and the FIX lines that we add come last.
_COMMENT = b"#"


class _Draft:
    """The input's lines under edit. Lines keep their numbers; `end` is the number of the one after the last."""

    def __init__(self, text: bytes) -> None:
        self.lines = np.array([b"", *text.splitlines()], object)  # a dummy first, since lines count from 1
        self.end = len(self.lines)
        self._kept = np.arange(self.end) > 0
        self._inserted: list[tuple[Ints, list[bytes]]] = []

    def replace(self, numbers: Ints, records: list[bytes]) -> None:
        """Trailing comments stay."""
        for number, record in zip(numbers.tolist(), records, strict=True):
            _, mark, comment = self.lines[number].partition(b"#")
            self.lines[number] = record + b" #" + comment if mark else record

    def insert(self, before: Ints | int, lines: list[bytes]) -> None:
        """Lines that go to the same place stand in the order of insertion."""
        self._inserted.append((np.broadcast_to(before, len(lines)), lines))

    def remove(self, numbers: Ints) -> None:
        self._kept[numbers] = False

    def hoist(self, numbers: Ints, before: Ints | int) -> None:
        """Move up those lines that stand later than they should."""
        late = numbers > before
        self.insert(np.broadcast_to(before, len(late))[late], self.lines[numbers[late]].tolist())
        self.remove(numbers[late])

    def finished(self) -> Iterator[list[bytes]]:
        places = np.concatenate([*(before for before, _ in self._inserted), np.flatnonzero(self._kept)])
        lines = np.concatenate([*(np.array(new, object) for _, new in self._inserted), self.lines[self._kept]])
        order = np.argsort(places, kind="stable")
        return (lines[order[batch]].tolist() for batch in batches(len(order)))


def g2o_lines(contents: Contents, poses: Poses, landmarks: Landmarks, rejected: Mask) -> Iterator[list[bytes]]:
    """Batches of lines. g2o reads in one pass, so every vertex and offset is declared before it is used."""
    table, source = contents.measurements, contents.source or _no_source(contents.dimension)
    if contents.source is None:  # any lines are those of another format
        table = replace(table, lines=np.zeros_like(table.lines))
    draft = _Draft(source.text)
    draft.replace(
        source.misspelt_lines,
        [respelled(line.decode(errors="replace")).encode() for line in draft.lines[source.misspelt_lines]],
    )
    for numbers, words, fields in source.restated:
        starts = [b" ".join(line.split(b"#")[0].split()[:words]) for line in draft.lines[numbers]]
        ends = print_rows("", np.zeros((len(fields), 0), np.uint64), fields)
        draft.replace(numbers, [b" ".join(parts) for parts in zip(starts, ends, strict=True)])
    added, foreign = np.flatnonzero(table.lines == 0), np.flatnonzero(np.isin(table.lines, source.foreign_lines))
    dropped = np.unique(table.lines[rejected & (table.lines > 0)])
    survivors = np.flatnonzero(~rejected & np.isin(table.lines, dropped))  # a plane's line holds two measurements
    printer = MeasurementPrinter(
        table, np.concatenate([foreign, survivors, added]), contents.convention, source.offset_ids
    )
    draft.replace(table.lines[foreign], printer.lines(foreign))
    for line in dropped.tolist():
        draft.lines[line] = _COMMENT + draft.lines[line]
    for line, text in zip(table.lines[survivors].tolist(), printer.lines(survivors), strict=True):
        draft.lines[line] += b"\n" + text

    draft.remove(source.note_lines)
    draft.insert(1, print_poses(printer.offsets, "offset"))
    draft.hoist(source.offset_lines, source.first_offset_use or draft.end)
    users = np.concatenate([table.sources, table.targets, source.fix_ids])
    uses = np.concatenate([table.lines, table.lines, source.fix_lines])
    for values, original in ((poses, source.poses), (landmarks, source.landmarks)):
        first_use = _first_lines(values.ids, users[uses > 0], uses[uses > 0], draft.end)
        _place_vertices(draft, source, values, _unchanged(values, original), first_use)
    draft.remove(_repeats(source))
    fixes = [b"FIX %d" % key for key in np.setdiff1d(contents.fixed, source.fix_ids).tolist()]
    firsts, lasts = notes.weight_runs(table)
    begin = notes.begin_weights(contents.convention)
    opened, closed = (table.lines[rows][table.lines[rows] > 0] for rows in (firsts, lasts))
    draft.insert(closed + 1, [notes.END_WEIGHTS] * len(closed))
    draft.insert(opened, [begin] * len(opened))

    def print_added(rows: Ints) -> list[bytes]:
        lines = [
            _COMMENT + line if out else line for line, out in zip(printer.lines(rows), rejected[rows], strict=True)
        ]
        for index in np.flatnonzero(np.isin(rows, firsts)):
            lines[index] = begin + b"\n" + lines[index]
        for index in np.flatnonzero(np.isin(rows, lasts)):
            lines[index] += b"\n" + notes.END_WEIGHTS
        return lines

    last = [*fixes, *notes.convention_note(contents.convention)]  # so that the input's lines keep their numbers
    return chain(draft.finished(), (print_added(added[batch]) for batch in batches(len(added))), [last])


def _place_vertices(draft: _Draft, source: Source, values: Poses | Landmarks, unchanged: Mask, first_use: Ints) -> None:
    def printed(rows: Mask) -> list[bytes]:
        return print_poses(values._take(rows)) if isinstance(values, Poses) else print_landmarks(values._take(rows))

    lines = _first_lines(values.ids, source.vertex_ids, source.vertex_lines, draft.end)
    declared = lines < draft.end
    stale = declared & (~unchanged | np.isin(lines, source.foreign_lines))
    draft.replace(lines[stale], printed(stale))
    draft.hoist(lines[declared], first_use[declared])
    draft.insert(first_use[~declared], printed(~declared))


def _first_lines(sorted_ids: Ids, mentioned: Ids, lines: Ints, never: int) -> Ints:
    first = np.full(len(sorted_ids), never)
    rows, known = locate(sorted_ids, mentioned)
    np.minimum.at(first, rows[known], lines[known])
    return first


def _unchanged(values: Poses | Landmarks, original: Poses | Landmarks) -> Mask:
    rows, same = locate(original.ids, values.ids)
    if len(original):
        for new, old in zip(values._arrays()[1:], original._arrays()[1:], strict=True):
            same &= (new == old[rows]).all(axis=tuple(range(1, new.ndim)))
    return same


def _repeats(source: Source) -> Ints:
    """Lines that declare a vertex once more, which GTSAM refuses."""
    ids = distinct(source.vertex_ids)
    first = _first_lines(ids, source.vertex_ids, source.vertex_lines, len(source.text) + 1)
    return source.vertex_lines[source.vertex_lines != first[locate(ids, source.vertex_ids)[0]]]


def _no_source(dimension: int) -> Source:
    ids, lines = np.zeros(0, np.uint64), np.zeros(0, np.int64)
    values = Poses._empty(dimension), Landmarks._empty(dimension)
    return Source(b"", *values, ids, lines, ids, lines, ids, lines, 0, lines, lines, lines)
