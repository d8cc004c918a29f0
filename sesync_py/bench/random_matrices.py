"""The simulations of Rosen 2022: how the cost of verification depends on the eigenvalue gap γ and the size N."""

import gc
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse, spatial, special

from sesync_py.arrays import Sparse
from sesync_py.bench.tables import AtLeast, Cell, OnProgress, Table, as_number
from sesync_py.bench.timing import Stopwatch, Timing
from sesync_py.errors import InputError
from sesync_py.linalg.cholesky import engine_named
from sesync_py.linalg.threads import single_threaded
from sesync_py.plotting.page import new_figure
from sesync_py.verification.checking import checked_directions
from sesync_py.verification.fast import LobpcgVerifier
from sesync_py.verification.lanczos import LanczosVerifier
from sesync_py.verification.matrix import MatrixProblem
from sesync_py.verification.protocol import Verdict, Verifier

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# All stop at the paper's rule, ‖S x − θ x‖ ≤ 0.01 |θ|, or at the time cap.
_METHODS: dict[str, Verifier] = {
    "lobpcg ildl": LobpcgVerifier("ildl", stop="residual", max_iterations=10**9),
    "lobpcg shifted": LobpcgVerifier("shifted", stop="residual", max_iterations=10**9),
    "lobpcg none": LobpcgVerifier("none", stop="residual", max_iterations=10**9),
    "lanczos": LanczosVerifier(max_iterations=10**9),
}
_COLUMNS = (
    "sweep", "N", "gamma", "method", "samples", "correct",
    "median seconds", "mean seconds", "seconds ±", "mean iterations", "iterations ±",
)  # fmt: skip


@dataclass(frozen=True)
class Simulation:
    """What to run. The sweeps are the paper's, which draws 50 samples at each point."""

    gaps: Sequence[float] = tuple(10.0**power for power in range(-6, 2))
    """The γ of the first sweep, at N = `size`."""
    size: int = 25_000
    sizes: Sequence[int] = tuple(range(5_000, 50_001, 5_000))
    """The N of the second sweep, at γ = `gap`."""
    gap: float = 1e-2
    eta: float = 2e-6
    """The smallest γ passes the Cholesky test and the others fail it. At γ = η the test would be a toss-up."""
    samples: int = 5
    enough_seconds: float = 2.0
    """A method that has spent this long at one point draws no more samples there, once it has `least_samples`."""
    least_samples: int = 2
    """The slow methods take most of the time, so the whole run is about proportional to this."""
    max_seconds: float = 20.0
    """The cap on one run."""
    seed: int = 0
    cholesky: str = "auto"

    def __post_init__(self) -> None:
        if not all(0 < value < math.inf for value in (*self.gaps, self.gap, self.eta)):
            raise InputError("eta and every gap must be positive and finite")
        if min(*self.sizes, self.size, 2) < 2 or min(self.samples, self.least_samples) < 1 or self.seed < 0:
            raise InputError(
                "every size must be at least 2, each count of samples at least 1, and the seed not negative"
            )


QUICK = Simulation(size=5_000, sizes=(2_500, 5_000, 7_500, 10_000), samples=3, least_samples=3, max_seconds=5.0)


class _Run(NamedTuple):
    timing: Timing
    iterations: int
    correct: bool


def sample_test_matrix(
    size: int, gap: float, random: np.random.Generator, radius: float | None = None, max_weight: float = 1e3
) -> Sparse:
    """Algorithm 4: the Laplacian of a random geometric graph on `size` points, and one more diagonal entry, −γ.

    So λ_min = −γ, and the next eigenvalue is 0. The default radius makes a large graph almost surely connected.
    """
    if radius is None:
        radius = 1.25 * math.sqrt(math.log(size) / (math.pi * size))
    first, second = spatial.KDTree(random.random((size, 2))).query_pairs(radius, output_type="ndarray").T
    shape = (size + 1, size + 1)
    weights = sparse.csr_array((random.uniform(0, max_weight, len(first)), (first, second)), shape=shape)
    weights = weights + weights.T
    diagonal = np.r_[weights.sum(axis=1)[:size], -gap]
    return sparse.csr_array(sparse.dia_array((diagonal, 0), shape=shape) - weights)


def run_simulation(plan: Simulation | None = None, progress: OnProgress | None = None) -> Table:
    """Both sweeps, with a row for each method at each point. At one point, all methods see the same matrices."""
    plan = plan or Simulation()
    points = [("gap", plan.size, gap) for gap in plan.gaps] + [("size", size, plan.gap) for size in plan.sizes]
    rows: list[list[Cell]] = []
    with single_threaded():
        for verifier in _METHODS.values():  # loads modules, off the clock
            _run(verifier, sample_test_matrix(50, 1e3 * plan.eta, np.random.default_rng(0)), plan)
        gc.collect()  # or their garbage would be charged to one of the first runs
        for done, (sweep, size, gap) in enumerate(points):
            if progress:
                progress(f"N = {size}, γ = {gap:g}", done, len(points))
            runs = _sample_point(plan, size, gap, np.random.default_rng([plan.seed, done]))
            rows += [[sweep, size, float(gap), method, *_summary(runs[method])] for method in _METHODS]
    notes = (
        f"η = {plan.eta:g}. LOBPCG's times include the Cholesky test, the orderings and the preconditioner.",
        "± is half the 95% confidence interval of the mean. A Lanczos iteration is one product with the matrix.",
        f"> marks a figure that includes a run stopped at the cap of {plan.max_seconds:g} s.",
    )
    return Table("Verification of simulated certificates", _COLUMNS, rows, notes)


def _sample_point(plan: Simulation, size: int, gap: float, random: np.random.Generator) -> dict[str, list[_Run]]:
    runs: dict[str, list[_Run]] = {method: [] for method in _METHODS}
    for sample in range(plan.samples):
        matrix = sample_test_matrix(size, gap, random)
        for method, verifier in _METHODS.items():
            if sample < plan.least_samples or sum(run.timing.seconds for run in runs[method]) < plan.enough_seconds:
                runs[method].append(_run(verifier, matrix, plan))
    return runs


def _run(verifier: Verifier, matrix: Sparse, plan: Simulation) -> _Run:
    stopwatch = Stopwatch(1, plan.max_seconds)
    problem = partial(MatrixProblem, matrix, plan.eta, engine_named(plan.cholesky))

    def verify() -> Verdict:
        return verifier.verify(problem(stopwatch.countdown()))

    timing, verdict = stopwatch.measure(verify)
    passes = matrix[-1, -1] > -plan.eta
    correct = verdict.positive_semidefinite if passes else len(checked_directions(problem(), verdict)) > 0
    return _Run(timing, verdict.iterations, correct)


def _summary(runs: list[_Run]) -> list[Cell]:
    times = [run.timing.seconds for run in runs]
    median = statistics.median(times)
    seconds, seconds_margin = mean_with_margin(times)
    iterations, iterations_margin = mean_with_margin([run.iterations for run in runs])
    counts = [len(runs), sum(run.correct for run in runs)]
    if any(run.timing.capped for run in runs):
        return [*counts, AtLeast(median), AtLeast(seconds), None, AtLeast(iterations), None]
    return [*counts, median, seconds, seconds_margin, iterations, iterations_margin]


def mean_with_margin(values: Sequence[float]) -> tuple[float, float | None]:
    """The mean, and half its 95% confidence interval by Student's t. One value has no interval."""
    mean, count = statistics.fmean(values), len(values)
    if count < 2:
        return mean, None
    return mean, float(special.stdtrit(count - 1, 0.975)) * statistics.stdev(values) / math.sqrt(count)


def simulation_figure(table: Table) -> "Figure":
    """The paper's first figure: time and iterations against γ and against N, with the intervals shaded."""
    figure = new_figure(table.title, 7.5, 10)
    panels = figure.subplots(2, 2)
    for (left, right), sweep, column in zip(panels, ("gap", "size"), ("gamma", "N"), strict=True):
        for index, method in enumerate(_METHODS):
            records = [record for record in table.records() if (record["sweep"], record["method"]) == (sweep, method)]
            _curve(left, records, column, "seconds", f"C{index}", method)
            if method != "lanczos":
                _curve(right, records, column, "iterations", f"C{index}", method)
        left.set(ylabel="seconds", yscale="log")
        right.set_ylabel("LOBPCG iterations")
        right.set_yscale("symlog", linthresh=1, linscale=0.4)  # a Cholesky test that passes needs none
        right.set_ylim(bottom=0)
        for axes in (left, right):
            axes.set(xlabel="gap γ" if sweep == "gap" else "size N", xscale="log" if sweep == "gap" else "linear")
            axes.grid(alpha=0.3)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(_METHODS))
    return figure


def _curve(axes: "Axes", records: list[dict[str, Cell]], column: str, quantity: str, colour: str, label: str) -> None:
    x, mean, margin = (
        np.array([as_number(record[key]) for record in records])
        for key in (column, f"mean {quantity}", f"{quantity} ±")
    )
    axes.plot(x, mean, ".-", color=colour, label=label)
    # Few samples can give an interval that reaches below zero, which a logarithmic axis cannot show.
    axes.fill_between(x, np.maximum(mean - margin, mean / 10), mean + margin, color=colour, alpha=0.15, linewidth=0)
    for place, height, record in zip(x, mean, records, strict=True):
        if isinstance(record[f"mean {quantity}"], AtLeast):
            axes.annotate("cap", (place, height), (0, 4), textcoords="offset points", ha="center", color=colour)
