"""Other solvers, timed from parsed measurements to their result."""

import math
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sesync_py.bench.isolated import LOADING_SECONDS, isolated
from sesync_py.bench.timing import Stopwatch, Timing
from sesync_py.errors import SesyncError, import_extra
from sesync_py.formats.writer import write
from sesync_py.graph.pose_graph import PoseGraph, contents_of

# The example program asks for four threads. These are the settings that it is tried with, and the best one counts.
_THREAD_LIMITS = ("1", "2", "4")
_SAME_MINIMUM = 1.01  # a ratio of χ² that a stopping rule may explain


class PeerRun(NamedTuple):
    timing: Timing
    value: float | None
    """The objective or χ² that the peer reached."""


def has_gtsam() -> bool:
    return find_spec("gtsam") is not None


def peers_can_read(graph: PoseGraph) -> bool:
    """They know only edges between poses, and the C++ SE-Sync needs those numbered from 0 without gaps."""
    contents = contents_of(graph)
    plain = contents.measurements.is_relative_pose.all() and not len(contents.fixed)
    return bool(plain and contents.pose_ids[-1] == len(contents.pose_ids) - 1)


@contextmanager
def as_file(graph: PoseGraph) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "graph.g2o"), graph)
        yield path


def cpp_sesync(program: str, path: Path, max_seconds: float) -> Callable[[], PeerRun]:
    """A run of the example program at its best thread setting. The time is its own, for construction and solve."""
    runs = [partial(_run_cpp, program, path, limit, max_seconds) for limit in _THREAD_LIMITS]
    return min(runs, key=lambda run: run().timing.seconds)


def cpp_environment(threads: str) -> dict[str, str]:
    return os.environ | {"OMP_THREAD_LIMIT": threads, "OPENBLAS_NUM_THREADS": "1"}


def _run_cpp(program: str, path: Path, threads: str, max_seconds: float) -> PeerRun:
    environment = cpp_environment(threads)
    command = [os.path.abspath(program), str(path)]
    try:  # it writes a file of poses where it runs
        done = subprocess.run(command, capture_output=True, timeout=max_seconds, env=environment, cwd=path.parent)
    except subprocess.TimeoutExpired:
        return PeerRun(Timing(max_seconds, capped=True), None)
    except OSError as error:
        raise SesyncError(f"{program}: cannot be run: {error.strerror}") from error
    text = done.stdout.decode(errors="replace")
    figures = [
        re.findall(rf"{label}\s*([0-9.]+(?:e[-+]?\d+)?)", text)
        for label in (
            r"problem instance \.\.\. elapsed computation time:",
            "Total elapsed computation time:",
            r"F\(x\):",
        )
    ]
    if not all(figures):
        raise SesyncError(f"{program}: its output has no times. Give the path of SE-Sync's example program")
    construction, solve, value = (float(found[-1]) for found in figures)
    return PeerRun(Timing(construction + solve), value)


def gtsam_lm(path: Path, dimension: int, stopwatch: Stopwatch) -> tuple[str, PeerRun]:
    """Levenberg-Marquardt at its defaults, with a prior on the first pose, from its best start. The value is χ².

    That is the quickest start, its own time included, among those that reach the lowest χ².
    """
    starts = "file", "FAST-Sync", "LAGO" if dimension == 2 else "InitializePose3"
    return best_run({start: _capped(_measure_lm, (path, dimension, start), stopwatch) for start in starts})


def best_run(runs: dict[str, PeerRun]) -> tuple[str, PeerRun]:
    values = {name: math.inf if run.value is None else run.value for name, run in runs.items()}
    lowest = [name for name, value in values.items() if value <= _SAME_MINIMUM * min(values.values())]
    name = min(lowest, key=lambda name: runs[name].timing.seconds)
    return name, runs[name]


def gtsam_staircase(graph: PoseGraph, path: Path, stopwatch: Stopwatch) -> PeerRun:
    """GTSAM's own certifiable solver at its defaults, on our cost, from the file's poses."""
    return _capped(_measure_staircase, (graph, path), stopwatch)


def _capped(measure: Callable[..., PeerRun], arguments: tuple[object, ...], stopwatch: Stopwatch) -> PeerRun:
    # Repeats start only while the total is below `enough_seconds`, so a run that outlasts this has passed the cap.
    limit = stopwatch.max_seconds + min(stopwatch.max_seconds, stopwatch.enough_seconds) + LOADING_SECONDS
    found = isolated(measure, *arguments, stopwatch, max_seconds=limit)
    return found or PeerRun(Timing(stopwatch.max_seconds, capped=True), None)


def _measure_lm(path: Path, dimension: int, start: str, stopwatch: Stopwatch) -> PeerRun:
    gtsam = import_extra("gtsam", "gtsam")
    factors, given = gtsam.readG2o(str(path), dimension == 3)
    first, kind, size = min(given.keys()), f"Pose{dimension}", 3 * dimension - 3
    # Two initialisers refuse full information matrices. Each gets the nearest that it takes, off the clock.
    simplified = gtsam.NonlinearFactorGraph()
    for edge in map(factors.at, range(factors.size())):
        precisions = np.diag(edge.noiseModel().information())
        noise = gtsam.noiseModel.Diagonal.Precisions(precisions)
        if start == "FAST-Sync":
            noise = gtsam.noiseModel.Isotropic.Precision(size, precisions[2])  # that of the heading
        simplified.add(getattr(gtsam, f"BetweenFactor{kind}")(*edge.keys(), edge.measured(), noise))
    noise = gtsam.noiseModel.Isotropic.Sigma(size, 1e-3)
    for graph in (factors, simplified):
        graph.add(getattr(gtsam, f"PriorFactor{kind}")(first, getattr(given, f"at{kind}")(first), noise))
    initializers = {
        "file": lambda: given,
        "FAST-Sync": lambda: getattr(gtsam, f"fastSync{kind}")(simplified),
        "LAGO": lambda: gtsam.lago.initialize(simplified, False),
        "InitializePose3": lambda: gtsam.InitializePose3.initialize(simplified),
    }
    try:
        timing, answer = stopwatch.measure(
            lambda: gtsam.LevenbergMarquardtOptimizer(factors, initializers[start]()).optimize()
        )
    except (RuntimeError, ValueError, IndexError):  # an initialiser may find its system singular
        return PeerRun(Timing(stopwatch.max_seconds, capped=True), None)
    return PeerRun(timing, 2 * factors.error(answer))


def _measure_staircase(graph: PoseGraph, path: Path, stopwatch: Stopwatch) -> PeerRun:
    gtsam, contents, d = import_extra("gtsam", "gtsam"), contents_of(graph), graph.dimension
    rows, poses = contents.measurements, gtsam.readG2o(str(path), d == 3)[1]
    turn, shift = gtsam.symbol_shorthand.R, gtsam.symbol_shorthand.T
    factors, start = gtsam.NonlinearFactorGraph(), gtsam.Values()

    def rotation(matrix: Any) -> Any:
        return gtsam.Rot3(matrix) if d == 3 else gtsam.Rot2.atan2(matrix[1, 0], matrix[0, 0])

    for (i, j), measured, step, kappa, tau in zip(
        graph.edges.tolist(),
        rows.rotations,
        rows.translations,
        rows.kappa(graph.convention),
        rows.translation_weights,
        strict=True,
    ):
        noise = gtsam.noiseModel.Isotropic.Precision(d * d, kappa)
        factors.add(getattr(gtsam, f"FrobeniusBetweenFactorRot{d}")(turn(i), turn(j), rotation(measured), noise))
        factors.add(getattr(gtsam, f"RelativeTranslationFactor{d}")(turn(i), shift(i), shift(j), step, tau))
    for key in graph.pose_ids.tolist():
        matrix = getattr(poses, f"atPose{d}")(key).matrix()
        start.insert(turn(key), matrix[:d, :d].T.copy())
        start.insert(shift(key), matrix[None, :d, d].copy())
    settings = gtsam.RiemannianStaircaseParams()
    settings.pMin = d
    timing, answer = stopwatch.measure(lambda: gtsam.RiemannianStaircaseOptimizer(factors, start, settings).optimize())
    return PeerRun(timing, 2 * float(answer.getCostPerLevel()[-1]))
