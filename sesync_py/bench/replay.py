"""Replay a graph pose by pose, as a SLAM system would see it, through our incremental solver and GTSAM's ISAM2."""

import statistics
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.auditing.audit import audit
from sesync_py.bench import peers
from sesync_py.bench.tables import Cell, OnProgress, Table, each_case
from sesync_py.estimation.solve import solve
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.weights import CostName
from sesync_py.incremental.solver import IncrementalSolver
from sesync_py.plotting.page import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GRAPHS = "intel", "kitti_00", "kitti_05", "parking-garage", "sphere2500", "CSAIL", "MIT", "manhattan"
_COSTS: tuple[CostName, ...] = "isotropic", "chi2"
_SAMPLES = 10
_TURN = 100  # steps
_COLUMNS = (
    *("graph", "cost", "steps", "certified", "checks passed", "warm", "odometry ms", "median ms", "worst ms"),
    *("ISAM2", "its median ms", "its worst ms", "over ISAM2", "cold", "speed-up"),
)
_NOTES = (
    "warm and ISAM2 are seconds in all, with the adding of measurements. ISAM2 runs at its defaults, and is asked only "
    "for the newest pose. It has no figures where it throws.",
    f"At {_SAMPLES} steps, the audit has to accept the result, and a fresh solve to agree with it. cold is the "
    "mean time of those solves, times the steps.",
)


@dataclass(frozen=True)
class Replays(Table):
    latencies: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """By graph and solver: the seconds of each step."""


class _Step(NamedTuple):
    seconds: float
    certified: bool
    passed: bool = False
    cold: float | None = None


def keyframes(graph: PoseGraph) -> Iterator[Ints]:
    """The edges that arrive with each pose, the one from the latest pose first."""
    ends = np.sort(graph.edges, axis=1)
    rows = np.lexsort((~ends[:, 0], ends[:, 1]))
    yield from np.split(rows, np.flatnonzero(np.diff(ends[rows, 1])) + 1)


def beside_isam2(graphs: Mapping[str, PoseGraph], progress: OnProgress | None = None) -> Table:
    rows: list[list[Cell]] = []
    latencies: dict[str, dict[str, Floats]] = {}
    notes, ratios = list(_NOTES), {cost: list[float]() for cost in _COSTS}
    for name, graph in each_case(graphs, progress):
        if not (len(graph) and contents_of(graph).measurements.is_relative_pose.all()):
            notes.append(f"{name} has no row, since only graphs of edges are replayed.")
            continue
        steps = list(keyframes(graph))
        runs: list[Iterator[Any]] = [_replayed(graph, steps, cost) for cost in _COSTS]
        *results, peer_seconds = _in_turns([*runs, peers.gtsam_isam2(graph, steps) if peers.has_gtsam() else iter(())])
        theirs = np.array(peer_seconds) if len(peer_seconds) == len(steps) else None
        latencies[name] = {} if theirs is None else {"ISAM2": theirs}
        for cost, run in zip(_COSTS, results, strict=True):
            latencies[name][cost] = seconds = np.array([step.seconds for step in run])
            total, cold = float(seconds.sum()), len(run) * statistics.fmean(step.cold for step in run if step.cold)
            counts = len(run), sum(step.certified for step in run), sum(step.passed for step in run)
            odometry = seconds[[len(step) == 1 for step in steps]]
            ours = total, _figures(odometry)[1] if len(odometry) else None, *_figures(seconds)[1:]
            if theirs is not None:
                ratios[cost].append(total / float(theirs.sum()))
            peer = [None] * 4 if theirs is None else [*_figures(theirs), ratios[cost][-1]]
            rows.append([name, cost, *counts, *ours, *peer, cold, cold / total])
    for cost in filter(ratios.get, _COSTS):
        notes.append(f"Over ISAM2, in geometric mean, {cost}: {statistics.geometric_mean(ratios[cost]):.2f}.")
    return Replays("Replay, pose by pose", _COLUMNS, rows, notes, latencies)


def _in_turns(runs: list[Iterator[Any]]) -> list[list[Any]]:
    """Each takes some steps and then waits for the others, so that a drift in the machine's speed hits all alike."""
    results: list[list[Any]] = [[] for _ in runs]
    while any(turn := [list(islice(run, _TURN)) for run in runs]):
        for result, steps in zip(results, turn, strict=True):
            result += steps
    return results


def _figures(seconds: Floats) -> tuple[float, float, float]:
    return float(seconds.sum()), 1e3 * float(np.median(seconds)), 1e3 * float(seconds.max())


def _replayed(whole: PoseGraph, steps: list[Ints], cost: CostName) -> Iterator[_Step]:
    rows, edges = contents_of(whole).measurements, whole.edges.tolist()
    kappa, graph = rows.kappa(whole.convention), PoseGraph(whole.dimension, convention=whole.convention)
    solver = IncrementalSolver(graph, cost=cost)
    sampled = set(np.linspace(0, len(steps) - 1, _SAMPLES + 1)[1:].astype(int).tolist())
    for index, step in enumerate(steps):
        began = time.perf_counter()
        for row in step.tolist():
            noise: Any = {"information": rows.given_information[row]}
            if rows.explicit[row]:
                noise = {"kappa": kappa[row], "tau": rows.translation_weights[row]}
            graph.add_edge(edges[row][0], edges[row][1], rows.rotations[row], rows.translations[row], **noise)
        solution = solver.update()
        result = _Step(time.perf_counter() - began, solution.certified)
        if index in sampled:
            fresh = solve(graph, cost=cost)
            near = abs(fresh.objective - solution.objective) <= 1e-6 * fresh.objective
            valid = audit(graph, solution.poses, solution.certificate).valid
            agrees = near or (fresh.exact_fit and solution.exact_fit)
            result = result._replace(passed=valid and agrees, cold=fresh.seconds.solve)
        yield result


def latency_figure(table: Table) -> "Figure":
    latencies = table.latencies if isinstance(table, Replays) else {}
    lines = max((len(latencies) + 1) // 2, 1)
    figure = new_figure("Milliseconds for each update", 2.8 * lines, 14)
    for place, (name, solvers) in enumerate(latencies.items(), 1):
        axes = figure.add_subplot(lines, 2, place)
        for solver, seconds in solvers.items():
            colour = {"ISAM2": "C3", "isotropic": "C0", "chi2": "C2"}[solver]
            axes.semilogy(1e3 * seconds, ".", markersize=2, color=colour, label=solver)
        axes.set_title(name, parse_math=False)
        axes.set(xlabel="pose", ylabel="ms")
        axes.legend(loc="upper left", ncols=3, frameon=False, markerscale=4)
    return figure
