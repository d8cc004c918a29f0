"""GTSAM's GncLMOptimizer as a peer. Nothing can interrupt it, so it runs in a child process that the cap ends."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.bench.timing import Stopwatch, Timing
from sesync_py.errors import SesyncError, import_extra
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Poses
from sesync_py.interop.gtsam import to_gtsam
from sesync_py.refinement.information import information_of


class Task(NamedTuple):
    contents: Contents
    """Edges only, under the "gtsam" convention."""
    initial: Poses
    trusted: Mask
    inlier_probability: float
    clock: Callable[[], float]


def run_gnc(task: Task, max_seconds: float) -> tuple[Timing, Ints | None]:
    """The time of one run, without start-up or building the factors; and the rows it rejects, unless it was capped."""
    search_path = filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")])
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(search_path)}
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as errors:
        pickle.dump(task, given)
        given.seek(0)
        command = [sys.executable, "-m", __name__]
        with subprocess.Popen(command, 0, stdin=given, stdout=subprocess.PIPE, stderr=errors, env=environment) as child:
            try:
                assert child.stdout is not None
                child.stdout.readline()  # the child is ready, and the cap starts
                output = child.communicate(timeout=max_seconds)[0]
            except subprocess.TimeoutExpired:
                return Timing(float(max_seconds), capped=True), None
            finally:
                child.kill()
        if child.returncode:
            errors.seek(0)
            last = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise SesyncError(f"GTSAM's GncLMOptimizer failed: {last or f'exit code {child.returncode}'}")
    seconds, rejected = json.loads(output.splitlines()[-1])
    return Timing(seconds), np.array(rejected, np.intp)


def _factors(gtsam: Any, task: Task, values: Any) -> Any:
    """A between factor for each row, and last a prior that holds the gauge."""
    rows, planar = task.contents.measurements, task.contents.dimension == 2
    order = [0, 1, 2] if planar else [3, 4, 5, 0, 1, 2]  # Pose3 lists rotation first
    information = np.moveaxis(information_of(task.contents, False)[0][np.ix_(order, order)], -1, 0)
    measured = to_gtsam(Poses(np.arange(len(rows)), rows.rotations, rows.translations))
    pose = "Pose2" if planar else "Pose3"
    factors = gtsam.NonlinearFactorGraph()
    for row, (source, target) in enumerate(zip(rows.sources.tolist(), rows.targets.tolist(), strict=True)):
        noise = gtsam.noiseModel.Gaussian.Information(information[row])
        factors.add(getattr(gtsam, f"BetweenFactor{pose}")(source, target, getattr(measured, f"at{pose}")(row), noise))
    first, noise = int(task.initial.ids[0]), gtsam.noiseModel.Isotropic.Sigma(len(order), 1e-3)
    factors.add(getattr(gtsam, f"PriorFactor{pose}")(first, getattr(values, f"at{pose}")(first), noise))
    return factors


def _serve() -> None:
    """The child: read a task, say when it is ready, and then answer with the seconds and the rejected rows."""
    gtsam, task = import_extra("gtsam", "gtsam"), pickle.load(sys.stdin.buffer)
    values = to_gtsam(task.initial)
    factors, parameters = _factors(gtsam, task, values), gtsam.GncLMParams()
    parameters.setLossType(gtsam.GncLossType.TLS)
    parameters.setKnownInliers([*np.flatnonzero(task.trusted).tolist(), len(task.trusted)])

    def optimize() -> Any:
        optimizer = gtsam.GncLMOptimizer(factors, values, parameters)
        optimizer.setInlierCostThresholdsAtProbability(task.inlier_probability)
        optimizer.optimize()
        return optimizer.getWeights()

    print(flush=True)
    timing, weights = Stopwatch(1, np.inf, task.clock).measure(optimize)
    print(json.dumps([timing.seconds, np.flatnonzero(weights[:-1] < 0.5).tolist()]))


if __name__ == "__main__":
    _serve()
