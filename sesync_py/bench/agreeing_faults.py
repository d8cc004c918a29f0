"""Rejection of faults that agree with each other, on generated graphs, beside GTSAM's graduated non-convexity."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sesync_py.bench.contamination import (
    Contamination,
    Run,
    gnc_run,
    median_time,
    our_run,
    shares_rejected,
    trajectory_error,
)
from sesync_py.bench.peers import has_gtsam
from sesync_py.bench.tables import Cell, OnProgress, Table
from sesync_py.estimation.solve import solve
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.robust.fitting import zero_weighted
from sesync_py.synthetic import Shape, generate

_NOISES = 0.002, 0.01, 0.02  # radians, which the seeds take in turn
_ALLOWED = 3.0


class Fault(NamedTuple):
    shapes: tuple[Shape, ...]
    poses: int
    settings: dict[str, Any]
    trusts_odometry: bool = True


FAULTS = {
    "robots": Fault(("street", "sphere"), 600, {"robots": 3, "false_closures": 0.2, "false_kind": "runs"}),
    "kidnapping": Fault(("street", "torus"), 600, {"kidnappings": 1}, trusts_odometry=False),
    "multipath": Fault(("street", "drive"), 600, {"multipath": 0.2}),
    "views": Fault(("views",), 200, {"false_closures": 0.25}, trusts_odometry=False),
}


def run_agreeing_faults(kinds: Sequence[str], plan: Contamination, progress: OnProgress | None = None) -> Table:
    cases, with_peer = [(kind, shape) for kind in kinds for shape in FAULTS[kind].shapes], plan.gtsam and has_gtsam()
    rows: list[list[Cell]] = []
    for kind, shape in cases:
        if progress:
            progress(f"{kind}, {shape}", len(rows), len(cases))
        fault, ours, theirs = FAULTS[kind], [], []
        for seed in range(plan.seeds):
            made = generate(shape, fault.poses, seed=seed, sigma_rotation=_NOISES[seed % 3], **fault.settings)
            contents = contents_of(made.graph)
            if contents.dimension == 3:  # the same noise, in GTSAM's units
                contents = replace(
                    contents,
                    measurements=contents.measurements.as_explicit(contents.measurements.is_relative_pose, 2.0),
                )
            contents, is_false = (
                replace(contents, convention="gtsam"),
                np.isin(range(len(made.graph)), made.false_closures),
            )
            graph, trusted = PoseGraph._of(contents), contents.measurements.is_odometry & fault.trusts_odometry
            clean = solve(PoseGraph._of(zero_weighted(contents, is_false)), cost="chi2").poses
            rest = (
                np.flatnonzero(is_false),
                np.flatnonzero(~is_false & ~trusted),
                made.truth,
                trajectory_error(clean, made.truth),
            )
            ours.append((our_run(graph, plan, plan.stopwatch(), trusted), *rest))
            if with_peer:
                theirs.append((gnc_run(graph, plan, trusted), *rest))
        rows.append([kind, shape, *_figures(ours), *(_figures(theirs) if with_peer else [])])
    figures = ["right", "worst error", "false rejected %", "true rejected %", "seconds"]
    notes = [
        f"Of {plan.seeds} seeds, a run is right if its error is at most {_ALLOWED:g} times that of the optimum without "
        "the faults. Errors are RMS distances from the true positions, as multiples of that optimum's.",
        "Priors are tested. Odometry is trusted, except for kidnapping and views. Times are medians.",
    ]
    columns = ["fault", "shape", *figures, *(f"gtsam {each}" for each in figures if with_peer)]
    return Table("Rejection of faults that agree", columns, rows, notes)


def _figures(results: list[tuple[Any, ...]]) -> list[Cell]:
    """A run that was capped is not right, and counts for nothing else but the time."""
    done = [each for each in results if each[0].poses is not None]
    errors = [trajectory_error(run.poses, truth) / least for run, _, _, truth, least in done]
    shares = [shares_rejected([run], false, true) for run, false, true, _, _ in done]
    runs: list[Run] = [each[0] for each in results]
    means = np.mean(np.array(shares, float), axis=0).tolist() if done else [None, None]
    return [sum(error <= _ALLOWED for error in errors), max(errors, default=None), *means, median_time(runs).cell]
