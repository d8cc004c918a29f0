"""A 3D drive through a hilly city, as a robot's backend gets it: keyframe by keyframe, with all of its sensors."""

import numpy as np
from scipy.spatial.transform import Rotation

from sesync_py.arrays import Floats
from sesync_py.graph.pose_graph import PoseGraph

_STEP, _BLOCK = 2.0, 20  # metres between keyframes, and keyframes between crossings
_SIGMA_ROTATION, _SIGMA_TRANSLATION, _SIGMA_GRAVITY, _SIGMA_GPS, _SIGMA_SIGHTING = 0.003, 0.03, 0.01, 1.0, 0.1
_GPS_EVERY, _CLOSURE_EVERY, _LANDMARK_EVERY = 10, 2, 4  # keyframes
_FIRST_LANDMARK = 10**9


def city_drive(count: int, *, landmarks: bool = False, seed: int = 0) -> PoseGraph:
    """Gravity at every keyframe, GPS at every tenth, and a closure at every second one on a street that it has driven.

    The city grows with the drive, so that about half of the way is on such streets. With `landmarks`, a pole stands at
    every fourth place, and is seen from the five nearest.
    """
    random, graph = np.random.default_rng(seed), PoseGraph(3, convention="gtsam")
    places = _route(count, random)
    poses, visits, poles = _poses(places, random), dict[tuple[int, int], int](), dict[tuple[int, int], int]()
    information = np.diag([_SIGMA_TRANSLATION**-2] * 3 + [_SIGMA_ROTATION**-2] * 3)

    def add_edge(i: int, j: int) -> None:
        noise = np.eye(4)
        noise[:3, :3] = Rotation.from_rotvec(random.normal(0, _SIGMA_ROTATION, 3)).as_matrix()
        noise[:3, 3] = random.normal(0, _SIGMA_TRANSLATION, 3)
        graph.add_edge(i, j, np.linalg.inv(poses[i]) @ poses[j] @ noise, information=information)

    for key, (place, pose) in enumerate(zip(places, poses, strict=True)):
        if key:
            add_edge(key - 1, key)
        seen = -pose[2, :3] + random.normal(0, _SIGMA_GRAVITY, 3)
        graph.add_direction(key, seen, [0, 0, -1], sigma_rotation=_SIGMA_GRAVITY)
        if key % _GPS_EVERY == 0:
            fix = pose[:3, 3] + random.normal(0, _SIGMA_GPS, 3)
            graph.add_position_prior(key, fix, sigma_translation=_SIGMA_GPS)
        if key % _CLOSURE_EVERY == 0 and key - visits.get(place, key) > _BLOCK:
            add_edge(visits[place], key)
        visits[place] = key
        for near in range(max(key - 2, 0), min(key + 3, count) if landmarks else 0):
            if sum(places[near]) % _LANDMARK_EVERY == 0:
                pole = np.append(_ground(np.array([places[near]]))[0] + 3, 1)
                seen = np.linalg.solve(pose, pole)[:3] + random.normal(0, _SIGMA_SIGHTING, 3)
                name = poles.setdefault(places[near], _FIRST_LANDMARK + len(poles))
                graph.add_observation(key, name, seen, sigma_translation=_SIGMA_SIGHTING)
    return graph


def _route(count: int, random: np.random.Generator) -> list[tuple[int, int]]:
    """Places on a grid of streets. At each crossing it goes any way but back."""
    side, places, heading = _BLOCK * max(round((count / _BLOCK / 2.5) ** 0.5), 1), [(0, 0)], (1, 0)
    while len(places) < count:
        x, y = places[-1]
        if x % _BLOCK == y % _BLOCK == 0:
            ways = [heading, (heading[1], heading[0]), (-heading[1], -heading[0])]
            ways = [(a, b) for a, b in ways if 0 <= x + a <= side and 0 <= y + b <= side]
            heading = ways[random.integers(len(ways))]
        places.append((x + heading[0], y + heading[1]))
    return places


def _ground(places: Floats) -> Floats:
    x, y = _STEP * places.T
    return np.column_stack([x, y, 4 * np.sin(x / 70) + 3 * np.cos(y / 50)])


def _poses(places: list[tuple[int, int]], random: np.random.Generator) -> Floats:
    positions = _ground(np.array(places, float))
    ahead = np.gradient(positions, axis=0)
    angles = np.arctan2(ahead[:, 1], ahead[:, 0]), -np.arctan2(ahead[:, 2], _STEP), random.normal(0, 0.02, len(places))
    poses = np.tile(np.eye(4), (len(places), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_euler("ZYX", np.column_stack(angles)).as_matrix(), positions
    return poses
