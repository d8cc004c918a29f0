"""What a command spends outside the solve: reading the file, and starting Python."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping
from functools import partial

from sesync_py.bench import peers
from sesync_py.bench.tables import Cell, OnProgress, Table, each_case, with_means
from sesync_py.bench.timing import Stopwatch, speedup
from sesync_py.errors import SesyncError, import_extra
from sesync_py.formats.reader import read
from sesync_py.graph.pose_graph import PoseGraph


def reading(graphs: Mapping[str, PoseGraph], stopwatch: Stopwatch, progress: OnProgress | None = None) -> Table:
    rows: list[list[Cell]] = []
    for name, graph in each_case(graphs, progress):
        with peers.as_file(graph) as path:
            ours, _ = stopwatch.measure(partial(read, path))
            rows.append([name, path.stat().st_size / 1e6, ours.cell, None, None])
            if peers.has_gtsam() and peers.peers_can_read(graph):
                theirs, _ = stopwatch.measure(
                    partial(import_extra("gtsam", "gtsam").readG2o, str(path), graph.dimension == 3)
                )
                rows[-1][3:] = theirs.cell, speedup(theirs, ours)
    return Table("Reading", ("graph", "MB", "ours", "gtsam.readG2o", "speed-up"), rows, ["Seconds, as medians."])


def start_up(
    graphs: Mapping[str, PoseGraph], repeats: int, cpp: str | None = None, progress: OnProgress | None = None
) -> Table:
    """The wall time of the whole command, beside Python's own start and beside the C++ SE-Sync's example program."""
    rows: list[list[Cell]] = []
    for name, graph in each_case(graphs, progress):
        with peers.as_file(graph) as path:
            runs = [
                partial(_seconds, [sys.executable, "-m", "sesync_py", "solve", str(path)]),
                partial(_seconds, [sys.executable, "-c", "import numpy"]),
            ]
            if cpp is not None and peers.peers_can_read(graph):
                command = [os.path.abspath(cpp), str(path)]
                runs += [partial(_seconds, command, peers.cpp_environment(limit)) for limit in ("1", "2")]
            rounds = [[run() for run in runs] for _ in range(repeats + 1)][1:]
        ours, baseline, *theirs = map(statistics.median, zip(*rounds, strict=True))
        rows.append([name, ours, baseline, *([min(theirs), min(theirs) / ours] if theirs else [None, None])])
    columns = "graph", "whole command", "import numpy", "C++ SE-Sync", "speed-up"
    notes = ["Seconds, as medians of alternating runs. The C++ has the better of one and two threads."]
    return Table("Start-up", columns, with_means(columns, rows, ["speed-up"]), notes)


def _seconds(command: list[str], environment: dict[str, str] | None = None) -> float:
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode not in (0, 3):
        raise SesyncError(f"{' '.join(command)} failed: {done.stderr.strip()}")
    return time.perf_counter() - began
