"""Our solve beside the other solvers: on graphs as they are, and on hard cases."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sesync_py.bench import peers
from sesync_py.bench.isolated import LOADING_SECONDS, isolated
from sesync_py.bench.real_certificates import verified_points
from sesync_py.bench.tables import Cell, OnProgress, Table, as_number, each_case, with_means
from sesync_py.bench.timing import Stopwatch, Timing, speedup
from sesync_py.estimation.results import Solution
from sesync_py.estimation.solve import solve
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.linalg.threads import single_threaded
from sesync_py.synthetic import add_false_closures, generate

_STOPWATCH = Stopwatch(repeats=9, max_seconds=60.0, enough_seconds=2.0)
_METHOD = "Seconds from parsed graph to result, as medians. > marks a run that was ended at the cap."


@dataclass(frozen=True)
class Race:
    stopwatch: Stopwatch = _STOPWATCH
    cpp: str | None = None
    """The C++ SE-Sync's example program."""
    cpp_random: str | None = None
    """The same, built to start at random. It has no flag for that."""
    false_closures: float = 0.2


def timed_solve(graph: PoseGraph, stopwatch: Stopwatch, **options: Any) -> tuple[Timing, Solution]:
    """In a running process: what has to be loaded is loaded off the clock."""
    solve(generate("grid", 8).graph, **options)
    return stopwatch.measure(lambda: solve(graph, max_seconds=stopwatch.max_seconds, **options))


def against_cpp(graphs: Mapping[str, PoseGraph], race: Race, progress: OnProgress | None = None) -> Table:
    rows: list[list[Cell]] = []
    for name, graph in each_case(graphs, progress):
        ours, solution, theirs = _beside_cpp(race.cpp, graph, race)
        factorisation = _one_factorisation(graph, race.stopwatch)
        multiple = factorisation and ours.seconds / factorisation
        first = None if ours.capped else _first_call(graph, race.stopwatch)
        gain = first and theirs[0] and as_number(theirs[0]) / first
        rows.append([name, len(solution.poses), solution.status, ours.cell, multiple, *theirs[:2], first, gain])
    columns = (
        "graph",
        "poses",
        "status",
        "ours",
        "factorisations of S",
        "C++ SE-Sync",
        "speed-up",
        "first call",
        "its speed-up",
    )
    return _table("From parsed graph to certified poses", columns, rows, ["speed-up", "its speed-up"])


def against_gtsam(graphs: Mapping[str, PoseGraph], race: Race, progress: OnProgress | None = None) -> Table:
    rows: list[list[Cell]] = []
    for name, graph in each_case(graphs, progress):
        refined, _ = timed_solve(graph, race.stopwatch, convention="gtsam", refine=True)
        ours, solution = timed_solve(graph, race.stopwatch, convention="gtsam", cost="chi2")
        first = None if ours.capped else _first_call(graph, race.stopwatch, convention="gtsam", cost="chi2")
        theirs: list[Cell] = [None] * 6
        if peers.has_gtsam() and peers.peers_can_read(graph):
            with peers.as_file(graph) as path:
                start, local = peers.gtsam_lm(path, graph.dimension, race.stopwatch)
                staircase = peers.gtsam_staircase(graph, path, replace(race.stopwatch, repeats=1))
            gains = speedup(local.timing, ours), first and speedup(local.timing, Timing(first))
            theirs = [start, local.timing.cell, local.value, *gains, staircase.timing.cell]
        over_refine = ours.seconds / refined.seconds
        rows.append([name, solution.status, ours.cell, first, over_refine, solution.objective, *theirs])
    columns = (
        "graph",
        "status",
        "ours",
        "first call",
        "over --refine",
        "our χ²",
        "its best start",
        "GTSAM LM",
        "its χ²",
        "speed-up",
        "first call's speed-up",
        "GTSAM staircase",
    )
    title = "--cost chi2 beside GTSAM, from its best start and with the time of that"
    return _table(title, columns, rows, ["over --refine", "speed-up", "first call's speed-up"])


def hard_cases(graphs: Mapping[str, PoseGraph], race: Race, progress: OnProgress | None = None) -> Table:
    rows: list[list[Cell]] = []
    for name, graph in each_case(graphs, progress):
        for case, (hard, init, program) in _variants(graph, race):
            ours, solution, theirs = _beside_cpp(program, hard, race, init=init)
            figures = solution.status, solution.rank, solution.objective, solution.gap, ours.cell
            rows.append([name, case, *figures, *theirs])
    columns = (
        "graph",
        "case",
        "status",
        "rank",
        "objective",
        "gap",
        "ours",
        "C++ SE-Sync",
        "speed-up",
        "its objective",
    )
    return Table("Hard cases", columns, rows, [_METHOD])


def _variants(graph: PoseGraph, race: Race) -> Iterator[tuple[str, tuple[PoseGraph, str, str | None]]]:
    yield "random start", (graph, "random", race.cpp_random)
    if race.false_closures:
        spoiled = add_false_closures(graph, race.false_closures)[0]
        yield f"{100 * race.false_closures:g}% false closures", (spoiled, "chordal", race.cpp)


def _beside_cpp(
    program: str | None, graph: PoseGraph, race: Race, **options: Any
) -> tuple[Timing, Solution, list[Cell]]:
    """Our time and result; and the peer's time, our speed-up and its objective. The two take turns."""
    ours, solution = timed_solve(graph, race.stopwatch, **options)
    if program is None or ours.capped or not peers.peers_can_read(graph):
        return ours, solution, [None, None, None]
    stopwatch, rounds = race.stopwatch, list[tuple[float, float]]()
    with peers.as_file(graph) as path:
        run = peers.cpp_sesync(program, path, stopwatch.max_seconds)
        while len(rounds) < stopwatch.repeats and sum(map(sum, rounds)) < 4 * stopwatch.enough_seconds:
            peer = run()
            ours, _ = timed_solve(graph, replace(stopwatch, repeats=3, enough_seconds=0.2), **options)
            rounds.append((ours.seconds, peer.timing.seconds))
    ours, theirs = (Timing(statistics.median(times)) for times in zip(*rounds, strict=True))
    theirs = peer.timing if peer.timing.capped else theirs
    return ours, solution, [theirs.cell, speedup(theirs, ours), peer.value]


def _first_call(graph: PoseGraph, stopwatch: Stopwatch, **options: Any) -> float | None:
    """The first solve of a new process, which pays for fresh memory."""
    limit = stopwatch.max_seconds + LOADING_SECONDS
    found = [isolated(partial(solve, **options), graph, max_seconds=limit) for _ in range(min(stopwatch.repeats, 5))]
    return statistics.median(each.seconds.solve for each in found if each) if all(found) else None


def _one_factorisation(graph: PoseGraph, stopwatch: Stopwatch) -> float | None:
    """Of the last certificate matrix of a solve: written and factored, with its pattern already analysed."""
    points, _ = verified_points(graph, "chordal", 0, replace(stopwatch, repeats=1), "auto")
    if not points:
        return None
    problem = points[-1].relaxation
    cholesky = problem.workspace(problem.dimension + 1)
    blocks = problem.diagonal_blocks_minus(points[-1].multipliers, 1e-3 * problem.scale)
    with single_threaded():
        return stopwatch.measure(lambda: problem.factor(cholesky, blocks))[0].seconds


def _table(title: str, columns: Sequence[str], rows: list[list[Cell]], averaged: Sequence[str]) -> Table:
    return Table(title, columns, with_means(columns, rows, averaged), [_METHOD])
