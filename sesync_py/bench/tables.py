"""What a benchmark returns: a table, which can be shown as text or saved as CSV or JSON."""

import csv
import io
import json
import math
import os
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from sesync_py.errors import InputError
from sesync_py.formats.atomic import replacing

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class AtLeast:
    """A figure known only from below, such as the time of a run that reached its cap."""

    value: float


Cell = str | int | float | bool | AtLeast | None
"""None is a figure that does not exist. So is a float that is not finite."""

OnProgress = Callable[[str, int, int], object]
"""Called before each case with its name, the number of cases done, and the number in all."""

_Case = TypeVar("_Case")


def each_case(cases: Mapping[str, _Case], progress: OnProgress | None) -> Iterator[tuple[str, _Case]]:
    for done, (name, case) in enumerate(cases.items()):
        if progress is not None:
            progress(name, done, len(cases))
        yield name, case


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()
    """Sentences that a reader needs beside the figures. CSV has no place for them, nor for the title."""

    def __post_init__(self) -> None:
        if len(set(self.columns)) != len(self.columns) or any(len(row) != len(self.columns) for row in self.rows):
            raise InputError("a table needs distinct column names, and one cell for each of them in every row")
        object.__setattr__(self, "columns", tuple(self.columns))
        object.__setattr__(self, "rows", tuple(tuple(map(_plain, row)) for row in self.rows))
        object.__setattr__(self, "notes", tuple(self.notes))

    def records(self) -> list[dict[str, Cell]]:
        """Each row by column name."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def text_rows(self) -> list[list[str]]:
        """The cells as a person should see them."""
        return [[as_text(cell) for cell in row] for row in self.rows]

    def to_csv(self) -> str:
        """Full precision. A cap is `>20.0`, a missing figure is empty, and text is never taken for a formula."""
        text = io.StringIO()
        csv.writer(text).writerows([_for_csv(cell) for cell in row] for row in (self.columns, *self.rows))
        return text.getvalue()

    def to_json(self) -> str:
        """One object with `title`, `columns`, `rows` by column name, and `notes`. A cap is `{"at_least": 20.0}`."""
        table = {"title": self.title, "columns": self.columns, "rows": self.records(), "notes": self.notes}
        return json.dumps(table, indent=2, allow_nan=False, default=lambda cap: {"at_least": cap.value}) + "\n"

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        with replacing(path) as file:
            file.write(self.to_csv().encode(errors="backslashreplace"))  # a file's name need not be text


def as_text(cell: Cell) -> str:
    """Three significant digits, with `>` before a cap."""
    if cell is None:
        return "-"
    if isinstance(cell, AtLeast):
        return f">{as_text(float(cell.value))}"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 100 <= abs(cell) < 1e6 else f"{cell:.3g}"
    return str(cell)


def as_number(cell: Cell) -> float:
    """For drawing: the bound of a cap, and NaN where there is no figure."""
    if isinstance(cell, AtLeast):
        return cell.value
    return math.nan if cell is None or isinstance(cell, str) else float(cell)


def _plain(cell: Cell) -> Cell:
    if hasattr(cell, "item"):  # a NumPy scalar, which JSON refuses
        cell = cell.item()  # type: ignore[union-attr]
    return None if isinstance(cell, float | AtLeast) and not math.isfinite(as_number(cell)) else cell


def _for_csv(cell: Cell) -> Cell:
    if isinstance(cell, AtLeast):
        return f">{cell.value}"
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n"))):
        return f"'{cell}"
    return cell


def with_means(columns: Sequence[str], rows: list[list[Cell]], averaged: Sequence[str]) -> list[list[Cell]]:
    """With a last row that has the geometric means of these columns."""
    means: list[Cell] = ["geometric mean", *[None] * (len(columns) - 1)]
    for index in map(columns.index, averaged):
        if cells := [row[index] for row in rows if row[index] is not None]:
            mean = statistics.geometric_mean(map(as_number, cells))
            means[index] = AtLeast(mean) if any(isinstance(cell, AtLeast) for cell in cells) else mean
    return [*rows, means] if any(means[1:]) else rows
