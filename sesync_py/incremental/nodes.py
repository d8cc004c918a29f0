"""The nodes of a graph that grows. Unlike a `Structure`'s, their numbers never change: new ones come last."""

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.problem.structure import Structure


class Nodes:
    """They start as the structure's own."""

    def __init__(self, structure: Structure) -> None:
        poses, landmarks = len(structure.pose_ids), len(structure.landmark_ids)
        self.dimension, self.world = structure.dimension, structure.world
        self.ids: list[int] = structure.ids.tolist()
        self.numbers = dict(zip(self.ids, range(self.world), strict=True))
        self.ids.append(0)
        self.is_pose: list[bool | None] = [True] * poses + [False] * landmarks + [None]
        """False for a landmark, and None for the world."""
        self.counts = {True: poses, False: landmarks}
        self._arrays: tuple[Ids, Floats] = np.zeros(0, np.uint64), np.zeros(0)

    def __len__(self) -> int:
        return len(self.ids)

    def add(self, key: int, is_pose: bool) -> int:
        self.ids.append(key)
        self.is_pose.append(is_pose)
        self.counts[is_pose] += 1
        return self.numbers.setdefault(key, len(self.ids) - 1)

    def are_from(self, first: int, keys: set[int | None]) -> bool:
        """Whether all of these are the ids of nodes with that number or a later one."""
        return all(key is not None and self.numbers.get(key, -1) >= first for key in keys)

    def listed(self, are_poses: bool, count: int) -> tuple[Ints, Ids]:
        """The poses, or the landmarks, among the first `count` nodes, and their ids."""
        ids, roles = self._arrays
        if len(ids) < count:
            new = slice(len(ids), count)
            ids = np.concatenate([ids, np.array(self.ids[new], np.uint64)])
            roles = np.concatenate([roles, np.array(self.is_pose[new], float)])
            self._arrays = ids, roles
        nodes = np.flatnonzero(roles[:count] == are_poses)
        return nodes, ids[nodes]

    def frames_of(self, poses: Poses, landmarks: Landmarks) -> Floats:
        """By node, a rotation and a translation in one row. The values have to be for just these nodes."""
        d = self.dimension
        frames = np.zeros((len(self), d * (d + 1)))
        frames[:, : d * d : d + 1] = 1
        nodes, ids = self.listed(True, len(self))
        rows = poses.ids.searchsorted(ids)
        frames[nodes] = np.concatenate([poses.rotations.reshape(-1, d * d), poses.translations], axis=1)[rows]
        nodes, ids = self.listed(False, len(self))
        frames[nodes, d * d :] = landmarks.positions[landmarks.ids.searchsorted(ids)]
        return frames
