"""Hunt for a false certificate: solve small, awkward graphs, and set each bound beside points found in other ways."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sesync_py.auditing.definite import EPSILON
from sesync_py.bench.dense_sdp import cost_at, dense_optimum
from sesync_py.bench.report import OnProgress, Table
from sesync_py.bench.small_graphs import KINDS, small_graph
from sesync_py.estimation.options import SearchOptions
from sesync_py.estimation.results import Solution
from sesync_py.estimation.solve import solve
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.judging import audit
from sesync_py.linalg.cholesky import EngineName


class Trial(NamedTuple):
    solutions: tuple[Solution, ...]
    """A full run, one from a random start, and one that is cut off."""
    violations: int
    """Bounds above the cost of a feasible point or above the dense optimum, by more than the rounding floor."""
    refused: int
    """Certified results that the audit did not accept."""


def trial(seed: int, engines: Sequence[EngineName]) -> Trial:
    random = np.random.default_rng([seed, 1])
    d = int(random.integers(2, 4))
    sample = small_graph(
        seed,
        d,
        count=int(random.integers(2, 11)),
        noise=random.choice([0, 1e-9, 1e-6, 1e-3, 0.03, 0.3, 0.6, 1, 3]),
        outliers=random.choice([0, 0, 0.2]),
        decades=random.choice([0, 2, 6, 12]),
        kinds=tuple(kind for kind in KINDS if random.random() < 0.25),
        length=10 ** random.uniform(-3, 3),
        flatness=random.choice([1, 1, 1e-2]),
        shift=random.choice([0, 0, 1e3]),
    )
    graph, rotation_only = sample.graph, bool(random.random() < 0.1)
    options = SearchOptions(rotation_only=rotation_only, cholesky=engines[seed % len(engines)])
    calls = iter(range(int(random.integers(1, 25))))
    cuts = [
        SearchOptions(max_rank=d + int(random.integers(2))),
        SearchOptions(progress=lambda _: next(calls, None) is None),
    ]
    verifier = "lanczos" if random.random() < 0.2 else "lobpcg"
    solutions = (
        solve(graph, **options),
        solve(graph, init="random", seed=seed, **(options | SearchOptions(verifier=verifier))),
        solve(graph, init="random", seed=seed + 1, **(options | cuts[int(random.integers(2))])),
    )

    def objective(poses: Poses, landmarks: Landmarks) -> float:
        return cost_at(graph, poses, landmarks, rotation_only).objective

    cost = cost_at(graph, sample.truth, sample.landmarks, rotation_only)
    floor = 16 * EPSILON * cost.magnitude
    found = [objective(each.poses, each.landmarks) for each in solutions]
    least = min(dense_optimum(cost), objective(sample.truth, sample.landmarks), *found)
    audits = [audit(graph, each.poses, each.certificate, landmarks=each.landmarks) for each in solutions]
    bounds = [each.lower_bound for each in solutions] + [each.lower_bound for each in audits]
    return Trial(
        solutions,
        sum(bound > least * (1 + 1e-12) + floor for bound in bounds),
        sum(each.certified and not check.valid for each, check in zip(solutions, audits, strict=True)),
    )


def campaign(
    graphs: int = 5000, seed: int = 0, engines: Sequence[EngineName] = ("cvxopt",), progress: OnProgress | None = None
) -> Table:
    runs = ("chordal start", "random start", "cut off")
    statuses: Counter[tuple[str, str]] = Counter()
    violating, refused = [], []
    for number in range(graphs):
        if progress is not None:
            progress(f"seed {seed + number}", number, graphs)
        result = trial(seed + number, engines)
        statuses.update(zip(runs, (each.status for each in result.solutions), strict=True))
        violating += [seed + number] * result.violations
        refused += [seed + number] * result.refused
    names = ("certified", "bounded", "stopped")
    return Table(
        f"Soundness on {graphs} small graphs, with {' and '.join(engines)}",
        ("run", *names),
        [(run, *(statuses[run, name] for name in names)) for run in runs],
        [
            f"Bounds above a feasible cost or the dense optimum: {len(violating)}{_seeds(violating)}.",
            f"Certified results that the audit refused: {len(refused)}{_seeds(refused)}.",
        ],
    )


def _seeds(seeds: list[int]) -> str:
    return f" (seeds {', '.join(map(str, sorted(set(seeds))[:20]))})" if seeds else ""
