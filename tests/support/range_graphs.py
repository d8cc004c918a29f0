"""Robots that range beacons and each other, and an independent least-squares solver for them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import sesync_py as sesync

BEACON, ROBOT = 9000, 1000
TURNING, SLIDING, RANGING = 0.01, 0.03, 0.1


class Scene(NamedTuple):
    graph: sesync.PoseGraph
    truth: sesync.Poses
    beacons: sesync.Landmarks
    steps: list
    """For each time, the calls that add its measurements."""


def rotation(vector):
    return Rotation.from_rotvec(np.pad(vector, (3 - len(vector), 0))).as_matrix()[
        : 2 + len(vector) // 3, : 2 + len(vector) // 3
    ]


def scene(seed, d, *, robots=1, beacons=3, count=40, fixed=False, noise=1.0, straight=False, false_share=0.0):
    random, p = np.random.default_rng(seed), 2 * d - 3
    points = {BEACON + k: random.normal(0, 8, d) for k in range(beacons)}
    poses = {ROBOT * k: (rotation(random.normal(0, 2, p)), random.normal(0, 5, d)) for k in range(robots)}
    steps = []
    for time in range(1, count):
        calls = []
        for i in range(time - 1, ROBOT * robots, ROBOT):
            turn, step = rotation(random.normal(0.15, 0.3, p) * (not straight)), np.eye(d)[0]
            poses[i + 1] = poses[i][0] @ turn, poses[i][1] + poses[i][0] @ step
            values = turn @ rotation(random.normal(0, noise * TURNING, p)), random.normal(step, noise * SLIDING)
            calls.append(("add_edge", (i, i + 1, *values), {"sigma_rotation": TURNING, "sigma_translation": SLIDING}))
        places = points | {i: poses[i][1] for i in range(time, ROBOT * robots, ROBOT)}
        for i in range(time, ROBOT * robots, ROBOT):
            for j in (j for j in places if j > i and random.random() < 0.6):
                distance = abs(random.normal(np.linalg.norm(places[j] - places[i]), noise * RANGING))
                distance += random.uniform(3, 10) * (random.random() < false_share)
                calls.append(("add_range", (i, j, distance), {"sigma": RANGING}))
        steps.append(calls)
    graph = sesync.PoseGraph(d, convention="gtsam")
    for key, point in points.items() if fixed else ():
        graph.set_landmark(key, point, fixed=True)
    for name, arguments, keywords in (call for calls in steps for call in calls):
        getattr(graph, name)(*arguments, **keywords)
    truth = sesync.Poses(list(poses), *map(np.array, zip(*poses.values(), strict=True)))
    return Scene(graph, truth, sesync.Landmarks(list(points), np.reshape(list(points.values()), (-1, d))), steps)


def least_isotropic_cost(case):
    """The local minimum below the truth, by SciPy and from the definition of the cost. No beacon may be fixed."""
    d, p, ids = case.graph.dimension, 2 * case.graph.dimension - 3, [*case.truth, *case.beacons]
    calls = [call for calls in case.steps for call in calls]

    def residuals(x):
        x = dict(zip(ids, x.reshape(-1, d + p), strict=True))
        turns = {key: pose[:d, :d] @ rotation(x[key][d:]) for key, pose in case.truth.items()}
        parts = []
        for name, (i, j, *values), _ in calls:
            gap = x[j][:d] - x[i][:d]
            if name == "add_range":
                parts.append([(np.linalg.norm(gap) - values[0]) / RANGING])
            else:
                parts += (
                    (turns[j] - turns[i] @ values[0]).ravel() / (2**0.5 * TURNING),
                    (gap - turns[i] @ values[1]) / SLIDING,
                )
        return np.concatenate(parts)

    start = np.pad(np.vstack([case.truth.translations, case.beacons.positions]), ((0, 0), (0, p)))
    return 2 * least_squares(residuals, start.ravel(), method="lm", ftol=1e-14).cost
