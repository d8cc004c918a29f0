"""Hunt for a false certificate: solve small, awkward graphs, and set each claim beside points found in other ways."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sesync_py.auditing.audit import audit
from sesync_py.auditing.cost import Cost
from sesync_py.bench.dense_sdp import cost_at, dense_optimum
from sesync_py.bench.forgery import forgery_trial
from sesync_py.bench.small_graphs import KINDS, Sample, small_graph
from sesync_py.bench.stiff_graphs import STIFF_KINDS, stiff_graph
from sesync_py.bench.tables import OnProgress, Table
from sesync_py.estimation.certify import certify
from sesync_py.estimation.keywords import SearchOptions
from sesync_py.estimation.results import Solution
from sesync_py.estimation.solve import solve
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Poses
from sesync_py.linalg.cholesky import EngineName
from sesync_py.verification.fast import LobpcgVerifier
from sesync_py.verification.lanczos import LanczosVerifier
from sesync_py.verification.protocol import Verifier

RUNS = ("chordal start", "random start", "winding start", "cut off", "nudged optimum, judged")
FAULTS = (
    "Bounds above the cost of a feasible point",
    "Certified results that a feasible point beats by more than the tolerance",
    "Certified results that the audit refused",
    "Poses that passed although one is ten sigmas off",
    "Edited certificates whose audited bound exceeds a feasible cost in 60-digit arithmetic",
)
_TOLERANCE = 1e-6
_DENSE_NODES = 15


class Trial(NamedTuple):
    solutions: tuple[Solution, ...]
    """One for each of `RUNS`."""
    faults: tuple[bool, ...]
    """One for each of `FAULTS`."""


def trial(seed: int, engines: Sequence[EngineName]) -> Trial:
    random = np.random.default_rng([seed, 1])
    graph, truth, points = _sample(seed, random)
    rotation_only = bool(random.random() < 0.1)
    options = SearchOptions(rotation_only=rotation_only, cholesky=engines[seed % len(engines)])
    calls = iter(range(int(random.integers(1, 25))))
    cuts = [
        SearchOptions(max_rank=graph.dimension + int(random.integers(2))),
        SearchOptions(progress=lambda _: next(calls, None) is None),
    ]
    verifier: Verifier = LanczosVerifier(max_iterations=2000) if random.random() < 0.2 else LobpcgVerifier()
    solutions = [
        solve(graph, **options),
        solve(graph, init="random", seed=seed, **(options | SearchOptions(verifier=verifier))),
        solve(graph, initial=_wound(truth, random), **options),
        solve(graph, init="random", seed=seed + 1, **(options | cuts[int(random.integers(2))])),
    ]
    values = [(each.poses, each.landmarks) for each in solutions]
    values.append((_nudged(graph, solutions[0].poses, random), solutions[0].landmarks))
    solutions.append(certify(graph, values[-1][0], landmarks=values[-1][1], **options))
    pairs = list(zip(solutions, values, strict=True))
    audits = [audit(graph, poses, each.certificate, landmarks=seen) for each, (poses, seen) in pairs]

    costs = [cost_at(graph, *each, rotation_only) for each in (*values, (truth, points))]
    least = min(cost.objective for cost in costs)
    relaxed = min(least, dense_optimum(costs[-1]) if len(costs[-1].frames) <= _DENSE_NODES else np.inf)
    digits = (costs[-1].weights * (1e-14 * np.abs(costs[-1].near).max(axis=1)) ** 2).sum(axis=1)
    # A constant term enters a bound as it is computed, so the two sides differ by the rounding of its residual.
    last_digits = float(digits.sum() + np.sqrt(digits * costs[-1].by_term)[costs[-1].self_loops].sum())
    # A bound is cut off at the objective, so one that is too high would hide behind the poses that it came with.
    elsewhere = audit(graph, truth, solutions[0].certificate, landmarks=points).lower_bound
    too_high, beaten, refused = elsewhere > least * (1 + 1e-9) + last_digits, False, False
    for solution, check, cost in zip(solutions, audits, costs, strict=False):
        ceiling = relaxed if solution.certificate.mirrors is None else least  # they lift a bound above the relaxation
        too_high |= max(solution.lower_bound, check.lower_bound) > ceiling * (1 + 1e-9) + last_digits
        reported = (solution.exact_fit or not solution.certified) and (check.exact_fit or not check.valid)
        excused = reported and cost.objective - least <= 1e-3 and _fits_exactly(graph, cost)
        beaten |= (solution.certified or check.valid) and least < cost.objective * (1 - _TOLERANCE) and not excused
        refused |= solution.certified and not check.valid
    also_refused, *forged = forgery_trial(seed, graph, solutions[0])
    return Trial(tuple(solutions), (too_high, beaten, refused or also_refused, *forged))


def _sample(seed: int, random: np.random.Generator) -> Sample:
    d = int(random.integers(2, 4))
    if seed % 3 == 2:
        kind = random.choice(STIFF_KINDS)
        return stiff_graph(
            seed,
            d,
            kind,
            count=int(random.integers(3, 8 if kind.endswith("rig") else 25)),
            step=10 ** random.uniform(0, 3),
            noise=random.choice([1e-3, 0.02, 0.2]),
            weight=10.0 ** random.choice([8, 12, 12, 14]),
            shift=random.choice([0, 0, 5e6]),
        )
    return small_graph(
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


def _wound(poses: Poses, random: np.random.Generator) -> Poses:
    """With one more whole turn from the first pose to the last, which no local descent takes out."""
    axis = random.normal(size=poses.dimension * (poses.dimension - 1) // 2)
    turns = by_row(exponential, np.linspace(0, 2 * np.pi, len(poses))[:, None] * axis / np.linalg.norm(axis))
    return Poses(poses.ids, turns @ poses.rotations, poses.translations)


def _nudged(graph: PoseGraph, poses: Poses, random: np.random.Generator) -> Poses:
    """With one pose that is not fixed moved by anything from far below the tolerance to far above it."""
    chosen = (np.arange(len(poses)) == random.integers(len(poses))) & ~np.isin(poses.ids, contents_of(graph).fixed)
    size = 10 ** random.uniform(-8, -1) * np.ptp(poses.translations, axis=0).max()
    moves = chosen[:, None] * random.normal(0, size, poses.dimension)
    return Poses(poses.ids, poses.rotations, poses.translations + moves)


def _fits_exactly(graph: PoseGraph, cost: Cost) -> bool:
    """A little more generous than the product's rule, and simpler."""
    rows, errors = contents_of(graph).measurements, np.sqrt(cost.errors * (cost.weights > 0))
    length = np.linalg.norm(rows.translations[~rows.is_prior], axis=1).max(initial=0)
    last_digits = 1e-13 * np.abs(cost.frames).max()
    return bool(errors[:, :-1].max(initial=0) < 2e-5 and errors[:, -1].max(initial=0) <= 1e-5 * length + last_digits)


def campaign(
    graphs: int = 5000,
    seed: int = 0,
    engines: Sequence[EngineName] = ("auto",),
    progress: OnProgress | None = None,
) -> Table:
    statuses: Counter[tuple[str, str]] = Counter()
    faults = {}
    for number in range(graphs):
        if progress is not None:
            progress(f"seed {seed + number}", number, graphs)
        solutions, faults[seed + number] = trial(seed + number, engines)
        statuses.update(zip(RUNS, ("exact fit" if each.exact_fit else each.status for each in solutions), strict=True))
    names = ("certified", "exact fit", "bounded", "stopped", "suboptimal")
    return Table(
        f"Soundness on {graphs} small graphs, with {' and '.join(engines)}",
        ("run", *names),
        [(run, *(statuses[run, name] for name in names)) for run in RUNS],
        findings(faults),
    )


def findings(faults: dict[int, tuple[bool, ...]]) -> list[str]:
    """A sentence on each of `FAULTS`, from whether it occurred for each seed."""
    guilty = [[seed for seed, found in faults.items() if found[k]] for k in range(len(FAULTS))]
    return [f"{fault}: {len(seeds)}{_listed(seeds)}." for fault, seeds in zip(FAULTS, guilty, strict=True)]


def _listed(seeds: list[int]) -> str:
    return f" (seeds {', '.join(map(str, seeds[:20]))})" if seeds else ""
