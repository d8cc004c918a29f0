"""Hunt for a false proof of χ²: set each bound beside the local minima that descents from many starts find."""

from collections import Counter
from dataclasses import replace

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.auditing.audit import audit
from sesync_py.bench.forgery import forgery_trial
from sesync_py.bench.small_graphs import KINDS, Sample, small_graph
from sesync_py.bench.soundness import findings
from sesync_py.bench.tables import OnProgress, Table
from sesync_py.estimation.certify import certify
from sesync_py.estimation.keywords import options_from
from sesync_py.estimation.solve import refinement, solve
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Poses
from sesync_py.problem.structure import Structure
from sesync_py.synthetic.randomness import uniform_rotations

_STARTS = 5


def skewed_information(random: np.random.Generator, count: int, size: int, decades: float) -> Floats:
    """Full matrices with random axes, whose eigenvalues spread over `decades` orders of magnitude from 1 up."""
    axes = np.linalg.qr(random.normal(size=(count, size, size)))[0]
    matrices = axes * 10 ** random.uniform(0, decades, (count, 1, size)) @ axes.transpose(0, 2, 1)
    return (matrices + matrices.transpose(0, 2, 1)) / 2


def skewed_graph(seed: int) -> Sample:
    """A small graph of any kinds of measurement, each with full information. A few of those matrices are singular."""
    random = np.random.default_rng([seed, 3])
    d, noise = int(random.integers(2, 4)), random.choice([1e-3, 0.02, 0.1, 0.3, 1])
    kinds = tuple(kind for kind in KINDS if random.random() < (0.5 if "priors" in kind else 0.2))
    sample = small_graph(seed, d, count=int(random.integers(2, 9)), noise=noise, kinds=kinds)
    contents, size = contents_of(sample.graph), d * (d + 1) // 2
    rows = contents.measurements
    measured = np.where(np.arange(size) < d, rows.translation_weights[:, None], rows.rotation_weights[:, None]) > 0
    measured[:, random.integers(size)] &= random.random(len(rows)) > random.choice([0, 0, 0, 0.2])
    information = skewed_information(random, len(rows), size, random.choice([0.5, 1, 2, 4])) / noise**2
    information *= measured[:, None] * measured[:, :, None]
    if random.random() < 0.5:
        _as_real_sensors(information, rows, random, noise)
    information[rows.is_range] = rows.given_information[rows.is_range]
    rows = replace(rows, explicit=np.zeros(len(rows), bool), given_information=information)
    graph = PoseGraph._of(replace(contents, measurements=rows, convention=random.choice(["g2o", "gtsam"])))
    return sample._replace(graph=graph)


def _as_real_sensors(information: Floats, rows: Measurements, random: np.random.Generator, noise: float) -> None:
    """Give priors weights along common axes of the world, some of them zero, and some rotations a rank of 2."""
    d, priors = rows.dimension, np.flatnonzero(rows.is_prior & rows.targets_pose)
    frame = uniform_rotations(random, 1, d)[0] if random.random() < 0.5 else np.eye(d)
    weights = 10 ** random.uniform(-2, 1, (len(priors), d)) * (
        random.random((random.choice([1, len(priors)]), d)) < 0.7
    )
    axes = rows.rotations[priors].transpose(0, 2, 1) @ frame
    information[priors, :d, d:] = information[priors, d:, :d] = 0
    information[priors, :d, :d] = axes * weights[:, None] @ axes.transpose(0, 2, 1) / noise**2
    if d == 3:
        tilts = np.flatnonzero(information[:, 3:].any(axis=(1, 2)) & (random.random(len(rows)) < 0.3 + rows.is_prior))
        axes = uniform_rotations(random, len(tilts), 3)[:, :, :2] * [1, random.choice([1, 0.5])]
        information[tilts, :3, 3:] = information[tilts, 3:, :3] = 0
        information[tilts, 3:, 3:] = axes @ axes.transpose(0, 2, 1) / noise**2
    information[:] = (information + information.transpose(0, 2, 1)) / 2


def trial(seed: int) -> tuple[str, bool, tuple[bool, ...]]:
    """The status, whether a worse local minimum was found and judged, and whether each of `FAULTS` occurred."""
    (graph, truth, points), random = skewed_graph(seed), np.random.default_rng([seed, 4])
    contents, solution = contents_of(graph), solve(graph, cost="chi2")
    free, minima = ~np.isin(truth.ids, contents.fixed)[:, None, None], [(solution.poses, solution.landmarks)]
    for start in range(_STARTS):
        turns = np.where(free & (start > 0), uniform_rotations(random, len(truth), truth.dimension), truth.rotations)
        found = refinement(
            Structure(contents),
            Poses(truth.ids, turns, truth.translations),
            points,
            options_from({}, graph.dimension, graph.dimension),
        )
        minima.append((found.poses, found.landmarks))
    # The audit's χ² is on other code than the solver's.
    audits = [audit(graph, poses, solution.certificate, landmarks=seen) for poses, seen in minima]
    least, certified = min(each.objective for each in audits), solution.certified and not solution.exact_fit
    worse = [k for k, each in enumerate(audits) if each.objective * (1 - 1e-6) > least + 1e-15]
    beaten = any(audits[k].valid and not audits[k].exact_fit for k in worse) or (certified and 0 in worse)
    if rivals := [k for k in worse if audits[k].objective > 1.01 * least + 1e-6]:
        poses, seen = minima[min(rivals, key=lambda k: audits[k].objective)]
        # At rank d: climbing could only repeat what the solve has done.
        beaten |= certify(graph, poses, landmarks=seen, cost="chi2", max_rank=graph.dimension).certified
    highest = max(solution.lower_bound, *(each.lower_bound for each in audits))
    refused, *forged = forgery_trial(seed, graph, solution)
    refused |= solution.certified and not audits[0].valid
    faults = highest > least * (1 + 1e-9) + 1e-15, beaten, refused, *forged
    return "exact fit" if solution.exact_fit else solution.status, bool(rivals), faults


def campaign(graphs: int = 5000, seed: int = 0, progress: OnProgress | None = None) -> Table:
    statuses: Counter[str] = Counter()
    faults = {}
    for number in range(graphs):
        if progress is not None:
            progress(f"seed {seed + number}", number, graphs)
        status, contested, faults[seed + number] = trial(seed + number)
        statuses.update([status, *["with a worse local minimum"] * contested])
    names = ("certified", "exact fit", "bounded", "stopped", "with a worse local minimum")
    rows = [(graphs, *(statuses[name] for name in names))]
    return Table("Soundness under χ², with full information", ("graphs", *names), rows, findings(faults))
