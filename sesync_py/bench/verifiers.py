"""Figure 2 of Rosen 2022: what verification costs beside optimisation, by Algorithm 3 and by shifted Lanczos.

Every verifier is timed on the same certificates, at one η. They are all those of a solve from the chordal start, which
pass if the relaxation is tight, and then those that fail in a solve from a random start.
"""

import gc
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sesync_py.bench.real_certificates import verified_points, without_caches
from sesync_py.bench.tables import AtLeast, Cell, OnProgress, Table, as_number, as_text
from sesync_py.bench.timing import Stopwatch, Timing, speedup
from sesync_py.errors import InputError
from sesync_py.estimation.keywords import Init
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.limits import Limits
from sesync_py.linalg.cholesky import EngineName
from sesync_py.linalg.threads import single_threaded
from sesync_py.plotting.page import new_figure
from sesync_py.sdp.certificate_matrix import CertificateMatrix
from sesync_py.sdp.relaxation import Point
from sesync_py.verification.checking import checked_directions
from sesync_py.verification.fast import LobpcgVerifier
from sesync_py.verification.lanczos import LanczosVerifier
from sesync_py.verification.matrix import verify_matrix
from sesync_py.verification.protocol import Verdict, Verifier

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Lanczos runs without its confirmation of a yes, so that our own caution does not count as a speed-up.
_RIVALS: dict[str, Verifier] = {
    "lanczos": LanczosVerifier(confirm=False, max_iterations=10**9),
    "lobpcg": LobpcgVerifier(max_iterations=10**9),
}
# These differ from `lobpcg` only once the Cholesky test has failed.
_VARIANTS: dict[str, Verifier] = {name: LobpcgVerifier(name, max_iterations=10**9) for name in ("ildl", "data", "none")}
_SPEEDUPS = ("verification speed-up", "overall speed-up")
_COLUMNS = ("graph", "start", "passed", "failed", "optimization", *_RIVALS, *_VARIANTS, *_SPEEDUPS, "agree")
_TITLES = {"chordal": "Whole solves from the chordal start", "random": "Certificates that fail, from a random start"}
_STOPWATCH = Stopwatch(repeats=5, max_seconds=30.0, enough_seconds=1.0)


@dataclass(frozen=True)
class Comparison:
    """What to run."""

    eta: float = 1e-4
    stopwatch: Stopwatch = _STOPWATCH
    random_start: bool = True
    """Also time the certificates that fail in a solve from a random start."""
    seed: int = 0
    cholesky: EngineName = "auto"

    def __post_init__(self) -> None:
        if not 0 < self.eta < math.inf:
            raise InputError(f"eta must be positive and finite, not {self.eta!r}")


QUICK = Comparison(stopwatch=Stopwatch(repeats=3, max_seconds=2.0, enough_seconds=0.2))


class _Case(NamedTuple):
    optimization: Timing | None
    """None where `points` are only some of those that the solve verified."""
    points: list[Point]
    passes: list[bool]
    """The Cholesky test of each, at the η of the comparison."""


def compare_verifiers(
    graphs: Mapping[str, PoseGraph], plan: Comparison | None = None, progress: OnProgress | None = None
) -> Table:
    """Up to two rows for each graph, one for each start. Times are in seconds."""
    plan = plan or Comparison()
    starts: list[Init] = ["chordal", "random"] if plan.random_start else ["chordal"]
    tasks = [(name, start) for start in starts for name in graphs]
    rows: list[list[Cell]] = []
    notes = [
        f"Seconds, as medians, at η = {plan.eta:g}. > marks the cap of {plan.stopwatch.max_seconds:g} s on a run.",
        "lobpcg is the default verifier; ildl, data and none are its other preconditioners. On a certificate that "
        "fails, each verifier stops as it would in a solve. Lanczos says yes at a residual of η, without confirming.",
        "Each run assembles and analyses its factorisations anew. Only the order of the poses, and the Laplacian "
        "factor that eliminates translations, are taken from the optimiser.",
    ]
    verify_matrix(np.diag(np.arange(-1.0, 20)), preconditioner="ildl")  # loads modules, off the clock
    with single_threaded():
        for done, (name, start) in enumerate(tasks):
            if progress:
                progress(f"{name}, {start} start", done, len(tasks))
            gc.collect()  # so that no run pays for the garbage of the case before
            case = _case(graphs[name], start, plan)
            if isinstance(case, str):
                notes.append(f"{name} has no row for a {start} start: {case}.")
            else:
                rows.append([name, start, *_figures(case, plan)])
    return Table("Verification of pose-graph certificates", _COLUMNS, rows, notes)


def _case(graph: PoseGraph, start: Init, plan: Comparison) -> _Case | str:
    """The certificates to time, or why there are none."""
    # A solve from a random start is there only for its certificates, so one run will do, even if it is cut short.
    stopwatch = plan.stopwatch if start == "chordal" else replace(plan.stopwatch, repeats=1)
    points, optimization = verified_points(graph, start, plan.seed, stopwatch, plan.cholesky)
    if optimization.capped and (start == "chordal" or not points):
        return "the solve reached the cap"
    if not points:
        return "its cost is zero, which needs no certificate"
    passes = [CertificateMatrix(point, plan.eta, Limits()).factor(plan.eta) is not None for point in points]
    if start == "chordal":
        return _Case(optimization, points, passes)
    failing = [point for point, passed in zip(points, passes, strict=True) if not passed]
    return _Case(None, failing, [False] * len(failing)) if failing else "no certificate failed"


def _figures(case: _Case, plan: Comparison) -> list[Cell]:
    timings: dict[str, Timing] = {}
    agree = True
    for name, verifier in (_RIVALS if all(case.passes) else _RIVALS | _VARIANTS).items():
        runs = [_time(verifier, point, passes, plan) for point, passes in zip(case.points, case.passes, strict=True)]
        timings[name] = reduce(add, (timing for timing, _ in runs))
        agree &= all(right or timing.capped for timing, right in runs)
    theirs, ours, rest = timings["lanczos"], timings["lobpcg"], case.optimization
    return [
        case.passes.count(True),
        case.passes.count(False),
        None if rest is None else rest.cell,
        *(timings[name].cell if name in timings else None for name in _RIVALS | _VARIANTS),
        speedup(theirs, ours),
        None if rest is None else speedup(rest + theirs, rest + ours),
        agree,
    ]


def _time(verifier: Verifier, point: Point, passes: bool, plan: Comparison) -> tuple[Timing, bool]:
    """The verifier's time, and whether its answer was that of the Cholesky test."""

    def run(copy: Point) -> tuple[CertificateMatrix, Verdict]:
        expired = plan.stopwatch.countdown()
        certificate = CertificateMatrix(copy, plan.eta, Limits(progress=lambda _: expired()))
        return certificate, verifier.verify(certificate)

    timing, (certificate, verdict) = plan.stopwatch.measure_fresh(lambda: partial(run, without_caches(point)))
    return timing, verdict.positive_semidefinite if passes else len(checked_directions(certificate, verdict)) > 0


def comparison_figure(table: Table) -> "Figure":
    """The paper's second figure, once for each start: the times on the left, and the speed-ups on the right."""
    starts = list(dict.fromkeys(record["start"] for record in table.records()))
    figure = new_figure(table.title, 4.5 * max(len(starts), 1), 14)
    for start, (left, right) in zip(starts, figure.subplots(max(len(starts), 1), 2, squeeze=False), strict=False):
        records = [record for record in table.records() if record["start"] == start]
        _bars(left, records, {"optimization": "C0", "lanczos": "C3", "lobpcg": "C2"})
        left.set(title=_TITLES[str(start)], ylabel="seconds")
        _bars(right, records, dict(zip(_SPEEDUPS, ("C4", "C1"), strict=True)), labelled=True)
        right.axhline(1, color="black", linewidth=0.8)
        right.set(title=_TITLES[str(start)], ylabel="lanczos time / lobpcg time")
    return figure


def _bars(axes: "Axes", records: list[dict[str, Cell]], colours: dict[str, str], *, labelled: bool = False) -> None:
    colours = {key: colour for key, colour in colours.items() if any(record[key] is not None for record in records)}
    if not colours:
        return
    places, width = np.arange(len(records)), 0.8 / len(colours)
    for index, (column, colour) in enumerate(colours.items()):
        cells = [record[column] for record in records]
        centres = places - 0.4 + (index + 0.5) * width
        bars = axes.bar(centres, [as_number(cell) for cell in cells], width, color=colour, label=column, log=True)
        axes.bar_label(bars, [as_text(cell) if labelled or isinstance(cell, AtLeast) else "" for cell in cells], size=7)
    axes.set_xticks(places, [str(record["graph"]) for record in records], rotation=35, ha="right", parse_math=False)
    axes.margins(y=0.2)
    axes.legend(loc="upper left", ncols=len(colours), frameon=False)
