"""GTSAM's GncLMOptimizer as a peer. Nothing can interrupt it, so it runs in a child process that the cap ends."""

from typing import Any, NamedTuple

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.bench.isolated import LOADING_SECONDS, isolated
from sesync_py.bench.timing import Stopwatch, Timing
from sesync_py.errors import import_extra
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Poses
from sesync_py.interop.gtsam import to_gtsam
from sesync_py.interop.values import given_values
from sesync_py.problem.repair import repaired_information


class Task(NamedTuple):
    contents: Contents
    """Edges and position priors, under the "gtsam" convention."""
    initial: Poses
    trusted: Mask
    inlier_probability: float


def run_gnc(task: Task, max_seconds: float) -> tuple[Timing, Ints | None, Poses | None]:
    """The time of one run, without start-up or building the factors; and unless capped, what it rejects and finds."""
    found = isolated(_measure, task, max_seconds, max_seconds=max_seconds + LOADING_SECONDS)
    return found if found and not found[0].capped else (Timing(float(max_seconds), capped=True), None, None)


def _factors(gtsam: Any, task: Task, values: Any) -> Any:
    """A factor for each row, and last a prior that holds the gauge, weakly if there are others."""
    rows, planar = task.contents.measurements, task.contents.dimension == 2
    order = [0, 1, 2] if planar else [3, 4, 5, 0, 1, 2]  # Pose3 lists rotation first
    information = np.moveaxis(
        repaired_information(task.contents.measurements, task.contents.convention).matrices[np.ix_(order, order)], -1, 0
    )
    measured = to_gtsam(Poses(np.arange(len(rows)), rows.rotations, rows.translations))
    pose = "Pose2" if planar else "Pose3"
    factors = gtsam.NonlinearFactorGraph()
    for row, (source, target) in enumerate(zip(rows.sources.tolist(), rows.targets.tolist(), strict=True)):
        if rows.is_prior[row]:
            noise = gtsam.noiseModel.Isotropic.Precision(rows.dimension, rows.translation_weights[row])
            factor = getattr(gtsam, f"PoseTranslationPrior{rows.dimension}D")
            factors.add(factor(source, getattr(measured, f"at{pose}")(row), noise))
            continue
        noise = gtsam.noiseModel.Gaussian.Information(information[row])
        factors.add(getattr(gtsam, f"BetweenFactor{pose}")(source, target, getattr(measured, f"at{pose}")(row), noise))
    first, noise = (
        int(task.initial.ids[0]),
        gtsam.noiseModel.Isotropic.Sigma(len(order), 1e2 if rows.is_prior.any() else 1e-3),
    )
    factors.add(getattr(gtsam, f"PriorFactor{pose}")(first, getattr(values, f"at{pose}")(first), noise))
    return factors


def _measure(task: Task, max_seconds: float) -> tuple[Timing, Ints, Poses]:
    gtsam = import_extra("gtsam", "gtsam")
    values = to_gtsam(task.initial)
    factors, parameters = _factors(gtsam, task, values), gtsam.GncLMParams()
    parameters.setLossType(gtsam.GncLossType.TLS)
    parameters.setKnownInliers([*np.flatnonzero(task.trusted).tolist(), len(task.trusted)])

    def optimize() -> Any:
        optimizer = gtsam.GncLMOptimizer(factors, values, parameters)
        optimizer.setInlierCostThresholdsAtProbability(task.inlier_probability)
        return optimizer.optimize(), optimizer.getWeights()

    timing, (found, weights) = Stopwatch(1, max_seconds).measure(optimize)
    return timing, np.flatnonzero(weights[:-1] < 0.5), given_values(found, None, task.contents)[0]
