"""Something that was found out about a graph, and the measurements that it concerns."""

from dataclasses import dataclass, field

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.graph.measurements import Measurements


@dataclass(frozen=True)
class Finding:
    """One cause, of a gap or of a bad map."""

    kind: str
    message: str
    """In plain words, with the evidence and what to do."""
    lines: tuple[int, ...] = field(repr=False)
    """Of the graph's file, the most telling first. Measurements that came from no file have none."""
    measurements: tuple[int, ...] = field(repr=False)
    """Their indices, in the same order."""

    @classmethod
    def _about(cls, kind: str, message: str, table: Measurements, rows: Ints) -> "Finding":
        lines = table.file_lines[rows]
        return cls(kind, message, tuple(lines[np.flatnonzero(lines)].tolist()), tuple(table.indices[rows].tolist()))
