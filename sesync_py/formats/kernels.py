"""hdl_graph_slam's FILE.kernels, which lists the measurements of FILE that had a robust kernel.

A row holds the number of vertices, their ids, the kernel's name and its width: `2 7 0 Huber 1`.
"""

import os
from collections import defaultdict

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.factors import Kind
from sesync_py.formats.fields import contents, parse_id, parse_number
from sesync_py.formats.report import Report
from sesync_py.formats.scanner import Scan
from sesync_py.formats.text import File, reading


def lines_with_kernels(source: File, found: Scan) -> Ints:
    """The lines of the graph that a file beside it lists. It gives only ids, so all measurements on those ids count."""
    if (path := _beside(source)) is None:
        return np.zeros(0, np.int64)
    with reading(path) as (text, report):
        listed = _listed(text, report)
    lines, matched = [], set()
    for record, tables in found.tables.items():
        for table in tables if isinstance(record.role, Kind) else ():
            for line, ids in zip(table.lines.tolist(), table.ids[:, : record.vertex_fields].tolist(), strict=True):
                if tuple(ids) in listed:
                    lines.append(line)
                    matched.add(tuple(ids))
    found.report.warn(
        lines,
        f"{report.name} gives this measurement a robust kernel, so its writer minimised another cost. "
        "Here it counts in full. To test it, pass --robust",
        "robust",
    )
    unmatched = [line for ids in listed.keys() - matched for line in listed[ids]]
    report.warn(unmatched, "skipped a kernel whose ids have no measurement in the graph")
    found.report.include(report)
    return np.array(lines, np.int64)


def _beside(source: File) -> str | None:
    if source == "-" or not isinstance(source, str | os.PathLike):
        return None
    name = os.fsdecode(source)
    return next(filter(os.path.isfile, (f"{name}.kernels", f"{name.removesuffix('.gz')}.kernels")), None)


def _listed(text: bytes, report: Report) -> dict[tuple[int, ...], list[int]]:
    """For the ids of each measurement, the lines that name them."""
    listed = defaultdict(list)
    for line, row in enumerate(contents(text.decode(errors="replace")).split("\n"), 1):
        if not (fields := row.split()):
            continue
        if len(fields) < 4 or fields[0] != str(len(fields) - 3):
            raise report.error(
                line,
                "expected a count, that many ids, a kernel and its width, as in 2 7 0 Huber 1. Repair the file",
            )
        parse_number(fields[-1], line, report)
        listed[tuple(parse_id(field, line, report) for field in fields[1:-2])].append(line)
    return listed
