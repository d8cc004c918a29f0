"""Seeded small graphs that are as awkward as we can make them."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.graph.poses import Landmarks, Poses

KINDS = (
    "pose priors",
    "position priors",
    "landmarks",
    "fixed",
    "zero weights",
    "components",
    "loops",
    "ranges",
    "directions",
)


class Sample(NamedTuple):
    graph: PoseGraph
    truth: Poses
    landmarks: Landmarks


def small_graph(
    seed: int,
    dimension: int,
    *,
    count: int = 6,
    noise: float = 0.1,
    outliers: float = 0.0,
    decades: float = 0.0,
    kinds: tuple[str, ...] = (),
    length: float = 1.0,
    flatness: float = 1.0,
    shift: float = 0.0,
) -> Sample:
    """A tree with closures on `count` poses, and whichever of `KINDS` are asked for.

    Weights spread over `decades` orders of magnitude. The map is some `length` across, `flatness` of that along its
    last axis, and lies `shift` lengths from the origin.
    """
    random, d = np.random.default_rng(seed), dimension
    freedom = d * (d - 1) // 2
    stretch = length * np.append(np.ones(d - 1), flatness)
    rotations = by_row(exponential, random.normal(0, 2, (count, freedom)))
    positions, points = (random.normal(size=(size, d)) * stretch + shift * length for size in (count, 3))
    graph = PoseGraph(d)

    def spread() -> float:
        return 3.0 if random.random() < outliers else noise

    def turned(rotation: Floats) -> Floats:
        return rotation @ by_row(exponential, random.normal(0, spread(), (1, freedom)))[0]

    def moved(position: Floats) -> Floats:
        return position + random.normal(0, spread() * length, d)

    def weight(unit: float = 1.0) -> float:
        silent = "zero weights" in kinds and random.random() < 0.25
        return 0.0 if silent else 10 ** random.uniform(-decades / 2, decades / 2) / unit**2

    def sensor(pose: int) -> tuple[Floats, Floats, Floats]:
        """A random offset, and the rotation and position that it gives on this pose."""
        offset = np.eye(d + 1)
        offset[:d, :d] = by_row(exponential, random.normal(size=(1, freedom)))[0]
        offset[:d, d] = random.normal(0, length / 4, d)
        return offset, rotations[pose] @ offset[:d, :d], positions[pose] + rotations[pose] @ offset[:d, d]

    pairs = [(int(random.integers(max(0, j - 2), j)), j) for j in range(1, count)]
    pairs += [tuple(random.choice(count, 2, replace=False)) for _ in range(random.integers(0, 2 * count))]
    if "components" in kinds:
        pairs = [(i, j) for i, j in pairs if (2 * i < count) == (2 * j < count)]
    for i, j in pairs + [(0, 0)] * ("loops" in kinds):
        rotation, translation = rotations[i].T @ rotations[j], rotations[i].T @ (positions[j] - positions[i])
        graph.add_edge(i, j, turned(rotation), moved(translation), kappa=weight(), tau=weight(length))
    for pose in random.integers(0, count, random.integers(1, 3) * ("pose priors" in kinds)).tolist():
        offset, rotation, position = sensor(pose)
        graph.add_pose_prior(pose, turned(rotation), moved(position), offset=offset, kappa=weight(), tau=weight(length))
    for pose in random.permutation(count)[: random.integers(1, count + 1) * ("position priors" in kinds)].tolist():
        offset, _, position = sensor(pose)
        graph.add_position_prior(pose, moved(position), offset=offset, tau=weight(length))
    seen = np.arange(3 * ("landmarks" in kinds))
    for point, pose in zip(np.repeat(seen, 3).tolist(), random.integers(0, count, 9).tolist(), strict=False):
        offset, rotation, position = sensor(pose)
        sighting = moved(rotation.T @ (points[point] - position))
        graph.add_observation(pose, 100 + point, sighting, offset=offset, tau=weight(length))
    if "ranges" in kinds:  # between poses, to landmarks that are also observed, and to beacons that are not
        seen = np.arange(3)
        places = dict(enumerate(positions)) | dict(enumerate(points, 100))
        pairs = [(100 + point, int(random.integers(count))) for point in seen.tolist()]
        for a, b in pairs + [random.choice(list(places), 2, replace=False) for _ in range(random.integers(3 * count))]:
            distance = float(np.linalg.norm(moved(places[a]) - places[b]))
            graph.add_range(a, b, distance, sigma=(weight(length) or length**-2) ** -0.5)
    for pose in np.flatnonzero(random.random(count) < 0.7).tolist() if d == 3 and "directions" in kinds else ():
        graph.add_direction(pose, turned(rotations[pose])[2], [0, 0, 1], sigma_rotation=(weight() or 1) ** -0.5)
    held = random.choice(count, random.integers(1, 3) * ("fixed" in kinds), replace=False)
    for pose in range(count):
        graph.set_pose(pose, rotations[pose], positions[pose], fixed=pose in held)
    if len(seen) and len(held):
        graph.set_landmark(100, points[0], fixed=True)
    return Sample(graph, graph.poses, Landmarks(100 + seen, points[seen]))
