"""Replay a graph keyframe by keyframe, as a SLAM system would see it, through our solver and GTSAM's ISAM2."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.auditing.audit import audit
from sesync_py.bench import peers
from sesync_py.bench.city_drive import city_drive
from sesync_py.bench.isam2 import isam2_seconds
from sesync_py.bench.tables import Cell, OnProgress, Table, each_case
from sesync_py.estimation.solve import solve
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.readback import Measurement
from sesync_py.incremental.solver import IncrementalSolver
from sesync_py.plotting.page import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GRAPHS = "intel", "kitti_00", "kitti_05", "parking-garage", "sphere2500", "CSAIL", "MIT", "manhattan"
_SAMPLES = 10
_TURN = 100  # steps
_COLUMNS = (
    *("graph", "update", "steps", "certified", "audits passed", "χ² excess", "newest pose off", "mean ms", "99% ms"),
    *("ISAM2 mean ms", "its 99% ms", "over ISAM2", "of a fresh solve"),
)
_NOTES = (
    "Both minimise GTSAM's χ². Adding the measurements and reading the newest pose are on the clock. ISAM2 runs at its "
    "defaults, and has no figures where it throws.",
    f"At {_SAMPLES} steps, a fresh solve gives the optimum and its time. The excess is the worst share above that, and "
    "the newest pose's distance the worst from its place there. An audit passes if it agrees with the status.",
)


class Mode(NamedTuple):
    name: str
    certify: bool
    tolerance: float = 1e-6


UNPROVEN, CERTIFIED, LOOSE = Mode("certify=False", False), Mode("certified", True), Mode("tolerance=0.01", True, 0.01)


@dataclass(frozen=True)
class Replays(Table):
    latencies: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """By graph and solver: the seconds of each step."""


class _Check(NamedTuple):
    passed: bool
    excess: float
    distance: float
    fresh_seconds: float


class _Step(NamedTuple):
    seconds: float
    certified: bool
    check: _Check | None


def drives(quick: bool) -> dict[str, PoseGraph]:
    short, long = (100, 300) if quick else (3000, 15_000)
    graphs = {f"drive of {count}": city_drive(count) for count in (short, long)}
    return graphs | {f"drive of {short}, landmarks": city_drive(short, landmarks=True)}


def keyframes(graph: PoseGraph) -> list[list[Measurement]]:
    """The measurements that arrive with each pose, the edge from the pose before first."""
    rows = contents_of(graph).measurements
    ends = np.sort([rows.sources, np.where(rows.targets_pose, rows.targets, rows.sources)], axis=0)
    order = np.lexsort((~ends[0], ~rows.is_relative_pose, ends[1]))
    groups = np.split(rows.indices[order], np.flatnonzero(np.diff(ends[1, order])) + 1)
    return [[graph.measurement(index) for index in group.tolist()] for group in groups]


def beside_isam2(
    graphs: Mapping[str, PoseGraph], drives: Mapping[str, PoseGraph], progress: OnProgress | None = None
) -> Table:
    rows: list[list[Cell]] = []
    latencies: dict[str, dict[str, Floats]] = {}
    notes, ratios = list(_NOTES), {UNPROVEN: list[float](), CERTIFIED: list[float]()}
    for name, graph in each_case({**graphs, **drives}, progress):
        if not (name in drives or (len(graph) and contents_of(graph).measurements.is_relative_pose.all())):
            notes.append(f"{name} has no row, since only graphs of edges are replayed.")
            continue
        steps, modes = keyframes(graph), (UNPROVEN, LOOSE if name in drives else CERTIFIED)
        runs: list[Iterator[Any]] = [_replayed(steps, mode) for mode in modes]
        *results, peer_seconds = _in_turns([*runs, isam2_seconds(steps) if peers.has_gtsam() else iter(())])
        theirs = np.array(peer_seconds) if len(peer_seconds) == len(steps) else None
        latencies[name] = {} if theirs is None else {"ISAM2": theirs}
        for mode, run in zip(modes, results, strict=True):
            latencies[name][mode.name] = ours = np.array([step.seconds for step in run])
            passed, excess, distance, fresh = zip(*(step.check for step in run if step.check), strict=True)
            ratio = None if theirs is None else float(ours.sum() / theirs.sum())
            if ratio is not None and name not in drives:
                ratios[mode].append(ratio)
            checks = len(run), sum(step.certified for step in run), sum(passed), max(excess), max(distance)
            times = *_milliseconds(ours), *_milliseconds(theirs), ratio, float(ours.mean()) / statistics.fmean(fresh)
            rows.append([name, mode.name, *checks, *times])
    for mode in filter(ratios.get, ratios):
        notes.append(f"Over ISAM2, drives aside, {mode.name}: {statistics.geometric_mean(ratios[mode]):.2f}.")
    return Replays("Replay, keyframe by keyframe", _COLUMNS, rows, notes, latencies)


def _in_turns(runs: list[Iterator[Any]]) -> list[list[Any]]:
    """Each takes some steps and then waits for the others, so that a drift in the machine's speed hits all alike."""
    results: list[list[Any]] = [[] for _ in runs]
    while any(turn := [list(islice(run, _TURN)) for run in runs]):
        for result, steps in zip(results, turn, strict=True):
            result += steps
    return results


def _milliseconds(seconds: Floats | None) -> tuple[float | None, float | None]:
    return (None, None) if seconds is None else (1e3 * float(seconds.mean()), 1e3 * float(np.quantile(seconds, 0.99)))


def _replayed(steps: Sequence[Sequence[Measurement]], mode: Mode) -> Iterator[_Step]:
    graph = PoseGraph(len(steps[0][0].translation), convention="gtsam")
    solver = IncrementalSolver(graph, cost="chi2", tolerance=mode.tolerance)
    sampled = set(((np.arange(_SAMPLES) + 0.5) * len(steps) / _SAMPLES).astype(int).tolist())
    for index, step in enumerate(steps):
        calls, newest = [_call(graph, each) for each in step], max(step[0].ids)
        began = time.perf_counter()
        for call in calls:
            call()
        solution = solver.update(certify=mode.certify)
        position = solution.poses[newest][:-1, -1]
        seconds, check = time.perf_counter() - began, None
        if index in sampled:
            fresh = solve(graph, cost="chi2")
            audited = audit(
                graph, solution.poses, solution.certificate, landmarks=solution.landmarks, tolerance=mode.tolerance
            )
            is_true = abs(audited.objective - solution.objective) <= 1e-9 * (1 + solution.objective)
            excess = 0.0 if fresh.exact_fit and solution.objective < 1e-9 else solution.objective / fresh.objective - 1
            distance = float(np.linalg.norm(position - fresh.poses[newest][:-1, -1]))
            check = _Check(is_true and audited.valid >= solution.certified, excess, distance, fresh.seconds.solve)
        yield _Step(seconds, solution.certified, check)


def _call(graph: PoseGraph, each: Measurement) -> Callable[[], object]:
    """That adds it. Only edges have full information matrices here."""
    ids, value, sigma = each.ids, each.translation, float(each.information[0, 0]) ** -0.5
    if each.rotation is not None:
        return partial(graph.add_edge, ids[0], ids[1], each.rotation, value, information=each.information)
    if each.kind == "direction":
        return partial(graph.add_direction, ids[0], value, each.offset[:3, 3], sigma_rotation=sigma)
    if each.kind == "observation":
        return partial(graph.add_observation, ids[0], ids[1], value, sigma_translation=sigma)
    return partial(graph.add_position_prior, ids[0], value, sigma_translation=sigma)


def latency_figure(table: Table) -> "Figure":
    latencies = table.latencies if isinstance(table, Replays) else {}
    lines = max((len(latencies) + 1) // 2, 1)
    figure = new_figure("Milliseconds for each update", 2.8 * lines, 14)
    for place, (name, solvers) in enumerate(latencies.items(), 1):
        axes = figure.add_subplot(lines, 2, place)
        for solver, seconds in solvers.items():
            colour = {"ISAM2": "C3", UNPROVEN.name: "C0"}.get(solver, "C2")
            axes.semilogy(1e3 * seconds, ".", markersize=2, color=colour, label=solver)
        axes.set_title(name, parse_math=False)
        axes.set(xlabel="keyframe", ylabel="ms")
        axes.legend(loc="upper left", ncols=3, frameon=False, markerscale=4)
    return figure
