import numpy as np
import pytest

from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph


def _motion(random, d, spread=1.0):
    matrix = np.eye(d + 1)
    matrix[:d, :d] = by_row(exponential, spread * random.standard_normal((1, 2 * d - 3)))[0]
    matrix[:d, d] = 3 * spread * random.standard_normal(d)
    return matrix


def _information(random, size):
    root = random.standard_normal((size, size))
    return root @ root.T + np.eye(size)


def _mixed(d, convention, *, noise=0.03, priors=True, plain=False, shift=0.0, seed=0):
    """Eight poses from id 10 and three landmarks from id 0, with every kind of measurement. Its values are true.

    A `plain` graph has no offsets and no edge from a pose to itself, so GTSAM can linearise it.
    """
    random, graph, size = np.random.default_rng(seed), PoseGraph(d, convention=convention), 3 * d - 3
    truth = {10 + k: _motion(random, d) for k in range(8)}
    for key, pose in truth.items():
        pose[:d, d] += shift
        graph.set_pose(key, pose[:d, :d], pose[:d, d])
    for i, j in [
        *((k, k + 1) for k in range(10, 17)),
        (17, 10),
        (15, 12),
        (12, 15),
        (11, 16),
        (13, 17 if plain else 13),
    ]:
        z = np.linalg.solve(truth[i], truth[j]) @ _motion(random, d, noise)
        graph.add_edge(i, j, z[:d, :d], z[:d, d], information=_information(random, size))
    mount = np.eye(d + 1) if plain else _motion(random, d)
    for landmark in range(3):
        point = 3 * random.standard_normal(d) + shift
        graph.set_landmark(landmark, point)
        for i in (10 + landmark, 14 + landmark):
            z = np.linalg.solve(truth[i] @ mount, [*point, 1])[:d] + noise * random.standard_normal(d)
            graph.add_observation(i, landmark, z, offset=mount, information=_information(random, d))
    if priors:
        z = truth[12] @ mount @ _motion(random, d, noise)
        graph.add_pose_prior(12, z[:d, :d], z[:d, d], offset=mount, information=_information(random, size))
        z = truth[16] @ mount @ _motion(random, d, noise)
        graph.add_position_prior(16, z[:d, d], offset=mount, information=_information(random, d))
    return graph


@pytest.fixture(scope="session")
def mixed():
    return _mixed


@pytest.fixture(scope="session")
def gtsam_twin(need):
    """The factors and values of a plain graph, built with nothing of ours but the table of measurements."""
    gtsam = need("gtsam")

    def build(contents, poses, landmarks):
        rows, d = contents.measurements, contents.dimension
        order = [0, 1, 2] if d == 2 else [3, 4, 5, 0, 1, 2]

        def pose(rotation, translation):
            if d == 2:
                return gtsam.Pose2(*translation, np.arctan2(rotation[1, 0], rotation[0, 0]))
            return gtsam.Pose3(gtsam.Rot3(rotation), translation)

        def observation(z):
            def error(factor, values, jacobians):
                i, j = factor.keys()
                body = values.atPose2(i) if d == 2 else values.atPose3(i)
                by_pose, by_point = np.zeros((d, len(order)), order="F"), np.zeros((d, d), order="F")
                seen = body.transformTo(values.atVector(j), by_pose, by_point)
                if jacobians is not None:
                    jacobians[0], jacobians[1] = by_pose, by_point
                return seen - z

            return error

        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for k, (kind, i, j) in enumerate(zip(rows.kinds, rows.sources.tolist(), rows.targets.tolist(), strict=True)):
            z, part = pose(rows.rotations[k], rows.translations[k]), order if kind < 2 else range(d)
            noise = gtsam.noiseModel.Gaussian.Information(rows.given_information[k][np.ix_(part, part)])
            if kind == 0:
                factors.add(getattr(gtsam, f"BetweenFactorPose{d}")(i, j, z, noise))
            elif kind == 1:
                factors.add(getattr(gtsam, f"PriorFactorPose{d}")(i, z, noise))
            elif kind == 2:
                factors.add(getattr(gtsam, f"PoseTranslationPrior{d}D")(i, z, noise))
            else:
                factors.add(gtsam.CustomFactor(noise, [i, j], observation(rows.translations[k])))
        for key, rotation, translation in zip(poses, poses.rotations, poses.translations, strict=True):
            values.insert(key, pose(rotation, translation))
        for key, position in landmarks.items():
            values.insert(key, position)
        return factors, values

    return build
