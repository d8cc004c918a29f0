"""Rejection of false loop closures, beside GTSAM's graduated non-convexity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.bench.gtsam_gnc import Task, run_gnc
from sesync_py.bench.peers import has_gtsam
from sesync_py.bench.tables import AtLeast, Cell, OnProgress, Table, as_number
from sesync_py.bench.timing import Stopwatch, Timing, speedup
from sesync_py.errors import InputError
from sesync_py.estimation.solve import solve
from sesync_py.geometry.rotations import nearest_rotations
from sesync_py.graph.odometry import closures_of
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Poses
from sesync_py.plotting.page import new_figure
from sesync_py.robust.constants import DEFAULT_INLIER_PROBABILITY
from sesync_py.robust.fitting import zero_weighted
from sesync_py.robust.trust import as_probability
from sesync_py.synthetic.false_closures import FalseKind, add_false_closures
from sesync_py.synthetic.windows import add_windows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GRAPHS = ("CSAIL", "intel", "kitti_05", "smallGrid3D", "sphere2500")
"""The datasets that the study is usually run on."""

_FIGURES = ("false rejected %", "true rejected %", "error", "seconds")


@dataclass(frozen=True)
class Contamination:
    """What to run. Nearly all the time is GTSAM's, so `max_seconds` and `fractions` set the length of a run."""

    fractions: Sequence[float] = (0.0, 0.1, 0.2, 0.3, 0.5, 0.7)
    """The shares of all loop closures that are false."""
    kinds: Sequence[FalseKind] = ("uniform",)
    window: int = 1
    """Odometry joins each pose to this many of the next."""
    seeds: int = 1
    """Of each case. A row has their mean shares, their worst error and their median time."""
    max_seconds: float = 25.0
    """The cap on one case, for either method."""
    repeats: int = 3
    """Of our runs. GTSAM runs once."""
    inlier_probability: float = DEFAULT_INLIER_PROBABILITY
    gtsam: bool = True
    """Compare with GTSAM, if it is installed."""

    def __post_init__(self) -> None:
        if not self.fractions or not all(0 <= fraction < 1 for fraction in self.fractions):
            raise InputError("give one or more fractions of false closures, each at least 0 and less than 1")
        if self.seeds < 1:
            raise InputError("seeds must be at least 1")
        as_probability(self.inlier_probability)

    def stopwatch(self) -> Stopwatch:
        return Stopwatch(self.repeats, self.max_seconds, enough_seconds=2.0)


QUICK = Contamination(fractions=(0.0, 0.2, 0.7), max_seconds=4.0, repeats=1)


class Run(NamedTuple):
    timing: Timing
    rejected: Ints | None = None
    """None if the run was capped."""
    poses: Poses | None = None
    status: str = ""


def run_contamination(
    graphs: Mapping[str, PoseGraph], plan: Contamination | None = None, progress: OnProgress | None = None
) -> Table:
    """A row for each graph, kind and fraction. The graphs' own closures count as true."""
    plan = plan or Contamination()
    stopwatch = plan.stopwatch()
    with_peer = plan.gtsam and has_gtsam()
    for name, graph in graphs.items():
        contents = contents_of(graph)
        if not contents.measurements.is_relative_pose.all() or len(contents.fixed):
            raise InputError(f"{name} has priors, landmarks or fixed poses, but this study takes edges only")
    rows: list[list[Cell]] = []
    for (name, graph), kind in product(graphs.items(), plan.kinds):
        clean = add_windows(PoseGraph._of(replace(contents_of(graph), convention="gtsam")), plan.window)
        capped = False
        true, best = np.flatnonzero(closures_of(contents_of(clean))), solve(clean, cost="chi2").poses
        for fraction in sorted(plan.fractions):
            if progress:
                total = len(graphs) * len(plan.kinds) * len(plan.fractions)
                progress(f"{name}, {fraction:.0%} false", len(rows), total)
            if not rows:
                our_run(clean, plan, replace(stopwatch, repeats=1))  # loads the code, off the clock
            spoiled = [add_false_closures(clean, fraction, k, kind) for k in range(plan.seeds)]
            false, ours = spoiled[0][1], [our_run(each, plan, stopwatch) for each, _ in spoiled]
            row: list[Cell] = [name, kind, 100.0 * fraction, len(true), len(false)]
            row += [*_figures(ours, false, true, best), "/".join(sorted({run.status for run in ours}))]
            if with_peer and not capped:  # once at the cap, GTSAM is spared the larger fractions
                theirs = [gnc_run(each, plan, contents_of(each).measurements.is_odometry) for each, _ in spoiled]
                row += [*_figures(theirs, false, true, best), speedup(median_time(theirs), median_time(ours))]
                capped = median_time(theirs).capped
            elif with_peer:
                row += [None] * (len(_FIGURES) + 1)
            rows.append(row)
    peer_columns = [*(f"gtsam {figure}" for figure in _FIGURES), "speedup"] if with_peer else []
    columns = ["graph", "kind", "false %", "true closures", "false closures", *_FIGURES, "status", *peer_columns]
    return Table("Rejection of false loop closures", columns, rows, _notes(plan, with_peer))


def our_run(graph: PoseGraph, plan: Contamination, stopwatch: Stopwatch, trusted: Mask | None = None) -> Run:
    timing, solution = stopwatch.measure(
        lambda: solve(
            graph,
            robust=True,
            trusted=trusted,
            inlier_probability=plan.inlier_probability,
            max_seconds=plan.max_seconds,
        )
    )
    if timing.capped or solution.reason == "time_limit":
        return Run(Timing(float(plan.max_seconds), capped=True), status=solution.status)
    kept = PoseGraph._of(zero_weighted(contents_of(graph), np.isin(range(len(graph)), solution.rejected)))
    poses = solve(kept, cost="chi2", initial=solution.poses, max_rank=graph.dimension).poses
    return Run(timing, np.array(solution.rejected, np.intp), poses, solution.status)


def gnc_run(graph: PoseGraph, plan: Contamination, trusted: Mask) -> Run:
    """It starts from odometry."""
    contents = replace(contents_of(graph), source=None)
    start = solve(PoseGraph._of(zero_weighted(contents, ~contents.measurements.is_odometry))).poses
    if len(contents.poses) == len(start) and not contents.measurements.is_relative_pose.all():
        start = contents.poses  # in the frame of the priors
    return Run(*run_gnc(Task(contents, start, trusted, plan.inlier_probability), plan.max_seconds))


def shares_rejected(runs: list[Run], false: Ints, true: Ints) -> list[Cell]:
    choices = [run.rejected for run in runs if run.rejected is not None]
    return [
        100 * float(np.mean([np.isin(rows, each) for each in choices])) if choices and len(rows) else None
        for rows in (false, true)
    ]


def _figures(runs: list[Run], false: Ints, true: Ints, best: Poses) -> list[Cell]:
    """Runs that were capped count only for the time."""
    worst = max((trajectory_error(run.poses, best) for run in runs if run.poses), default=None)
    return [*shares_rejected(runs, false, true), worst, median_time(runs).cell]


def median_time(runs: list[Run]) -> Timing:
    return sorted((run.timing for run in runs), key=lambda timing: timing.seconds)[len(runs) // 2]


def trajectory_error(poses: Poses, best: Poses) -> float:
    """The root mean square distance between positions, after the best rigid alignment."""
    ours, theirs = (
        each - each.mean(axis=0) for each in (poses.translations, best.translations[np.isin(best.ids, poses.ids)])
    )
    turn = nearest_rotations((theirs.T @ ours)[:, :, None])[:, :, 0]
    return float(np.sqrt(((ours @ turn.T - theirs) ** 2).sum(axis=1).mean()))


def _notes(plan: Contamination, with_peer: bool) -> list[str]:
    notes = [
        f"Odometry is trusted, the inlier probability is {plan.inlier_probability:g}, and information is read by "
        "GTSAM's convention. Our time includes certifying the graph that is kept.",
        "The error is the RMS distance of the positions from the clean graph's optimum of χ². "
        f"Seeds: {plan.seeds}, with their mean shares, worst error and median time.",
        f"> marks a run stopped at the cap of {plan.max_seconds:g} s.",
    ]
    if with_peer:
        notes.append(
            "GTSAM's GncLMOptimizer has the same known inliers and probability, the truncated least-squares loss and "
            "otherwise its defaults. It starts from odometry. A row with no time for it was skipped after a cap."
        )
    return notes


def contamination_figure(table: Table) -> "Figure":
    """A column for each graph and kind: the false and the true closures that are rejected, the error and the time."""
    if "graph" not in table.columns:
        raise InputError("faults that agree have no figure")
    names = list(dict.fromkeys((record["graph"], record["kind"]) for record in table.records()))
    if not names:
        raise InputError("the table has no rows to draw")
    figure = new_figure(table.title, 9.5, max(5.0, 1 + 2.6 * len(names)))
    panels = figure.subplots(len(_FIGURES), len(names), sharex=True, sharey="row", squeeze=False)
    for name, column in zip(names, panels.T, strict=True):
        records = [record for record in table.records() if (record["graph"], record["kind"]) == name]
        for axes, quantity in zip(column, _FIGURES, strict=True):
            _curve(axes, records, quantity, "o-", "C0", "sesync_py")
            if "speedup" in table.columns:
                _curve(axes, records, f"gtsam {quantity}", "x--", "C1", "GTSAM GncLMOptimizer")
            axes.grid(alpha=0.3)
        column[0].set_title("\n".join(map(str, name)))
        column[-1].set(xlabel="false closures, % of all", yscale="log")
    for axes, quantity in zip(panels[:, 0], _FIGURES, strict=True):
        axes.set_ylabel(quantity)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _curve(axes: "Axes", records: list[dict[str, Cell]], column: str, style: str, colour: str, label: str) -> None:
    x, y = ([as_number(record[key]) for record in records] for key in ("false %", column))
    axes.plot(x, y, style, color=colour, label=label, markersize=5)
    for place, height, record in zip(x, y, records, strict=True):
        if isinstance(record[column], AtLeast):
            axes.annotate("cap", (place, height), (0, -13), textcoords="offset points", ha="center", color=colour)
