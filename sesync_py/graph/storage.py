"""What a `PoseGraph` holds. Changes are logged as they come, and merged only when all of the graph is asked for."""

import threading
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Ids
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.poses import Landmarks, Poses, distinct

_LOCK = threading.Lock()  # one for all graphs, so that a graph stays picklable
_REMEMBERED = 1024


class Version(NamedTuple):
    """How many changes of each kind a graph has had."""

    measurements: int = 0
    values: int = 0
    removals: int = 0


class Changes(NamedTuple):
    version: Version
    """After them."""
    tables: list[Measurements]
    removed: list[int]
    valued: set[int | None]
    """The ids that were given values. None stands for one that was fixed, and for any that are no longer known."""


class Storage:
    def __init__(self, contents: Contents, removed: Iterable[int] = ()) -> None:
        self.merged = contents
        self.version = Version(len(contents.measurements), 0, len(removed := list(removed)))
        self._tables: list[Measurements] = []
        self._firsts: list[int] = []  # the index of each table's first row
        self._values: list[Poses | Landmarks] = []
        self._fixed: list[Ids] = []
        self._valued: deque[int | None] = deque(maxlen=_REMEMBERED)
        self.removal_log, self._is_removed = removed, set(removed)  # it only ever grows
        self._kept: tuple[Version, Contents] | None = None

    def append(self, rows: Measurements) -> int:
        """Returns the index of the first."""
        with _LOCK:
            first, values, removals = self.version
            self._tables.append(rows)
            self._firsts.append(first)
            self.version = Version(first + len(rows), values, removals)
        return first

    def set(self, value: Poses | Landmarks, fixed: bool) -> None:
        with _LOCK:
            self._values.append(value)
            if fixed:
                self._fixed.append(value.ids)
            self._valued.append(None if fixed else int(value.ids[0]))
            self.version = self.version._replace(values=self.version.values + 1)

    def remove(self, indices: Iterable[int]) -> None:
        with _LOCK:
            new = [index for index in dict.fromkeys(indices) if index not in self._is_removed]
            self.removal_log += new
            self._is_removed.update(new)
            self.version = self.version._replace(removals=len(self.removal_log))

    def is_removed(self, index: int) -> bool:
        return index in self._is_removed

    def removals(self, version: Version) -> list[int]:
        return self.removal_log[: version.removals]

    def row(self, index: int) -> Measurements:
        with _LOCK:
            place = bisect_right(self._firsts, index) - 1
            table, first = (self._tables[place], self._firsts[place]) if place >= 0 else (self.merged.measurements, 0)
        return table.take(slice(index - first, index - first + 1))

    def whole(self) -> tuple[Version, Contents]:
        """With the measurements that were removed. Later changes leave it alone."""
        with _LOCK:
            if self._tables or self._values:
                old = self.merged
                self.merged = replace(
                    old,
                    measurements=Measurements.concatenate([old.measurements, *self._tables]),
                    poses=old.poses._updated(*(each for each in self._values if isinstance(each, Poses))),
                    landmarks=old.landmarks._updated(*(each for each in self._values if isinstance(each, Landmarks))),
                    fixed=distinct(old.fixed, *self._fixed) if self._fixed else old.fixed,
                )
                self._tables, self._firsts, self._values, self._fixed = [], [], [], []
            return self.version, self.merged

    def kept(self) -> tuple[Version, Contents]:
        """Without them."""
        version, contents = self.whole()
        if not version.removals:
            return version, contents
        if (kept := self._kept) is None or kept[0] != version:
            self._kept = kept = version, replace(contents, measurements=self.measurements_at(version))
        return kept

    def measurements_at(self, version: Version) -> Measurements:
        """Those that had been added by then, and not removed."""
        rows = self.whole()[1].measurements.take(slice(version.measurements))
        if not version.removals:
            return rows
        removed = np.sort(self.removals(version))
        return replace(rows.take(np.delete(np.arange(len(rows)), removed)), removed=removed)

    def since(self, version: Version) -> Changes:
        """In time that does not grow with the graph."""
        with _LOCK:
            now, merged, first = self.version, self.merged.measurements, version.measurements
            if first < len(merged):
                tables = [merged.take(slice(first, None)), *self._tables]
            else:
                tables = self._tables[bisect_right(self._firsts, first - 1) :]
            count = now.values - version.values
            valued = set(islice(reversed(self._valued), count) if count <= _REMEMBERED else [None])
            return Changes(now, tables, self.removal_log[version.removals :], valued)
