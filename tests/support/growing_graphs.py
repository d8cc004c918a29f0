"""A seeded simulator of graphs that grow, for the tests of `IncrementalSolver`."""

import numpy as np
from scipy.spatial.transform import Rotation

import sesync_py as sesync

NOISE = {"sigma_rotation": 0.02, "sigma_translation": 0.05}


class World:
    """Robots that wander, and every way in which their graph can change."""

    def __init__(self, d, seed):
        self.d, self.random, self.graph = d, np.random.default_rng(seed), sesync.PoseGraph(d)
        self.poses, self.points, self.heads = {}, {}, []
        self.partly_tied = False
        self.robot()

    def motion(self, turn, shift):
        matrix, spin = np.eye(self.d + 1), self.random.normal(0, turn, 3) * [self.d - 2, self.d - 2, 1]
        matrix[:-1, :-1] = Rotation.from_rotvec(spin).as_matrix()[: self.d, : self.d]
        matrix[:-1, -1] = self.random.normal(0, shift, self.d)
        return matrix

    def any_pose(self):
        return int(self.random.choice(list(self.poses)))

    def edge(self, i, j, **noise):
        measured = np.linalg.inv(self.poses[i]) @ self.poses[j] @ self.motion(0.02, 0.05)
        return self.graph.add_edge(i, j, measured, **noise or NOISE)

    def robot(self):
        self.heads.append(key := 1000 * len(self.heads) + 500)
        self.poses[key] = self.motion(1, 3)
        self.odometry(robot=-1)

    def odometry(self, backward=False, robot=None, **noise):
        robot = self.random.integers(len(self.heads)) if robot is None else robot
        old = self.heads[robot]
        self.heads[robot], self.poses[old + 1] = old + 1, self.poses[old] @ self.motion(0.4, 1)
        self.edge(*((old + 1, old) if backward else (old, old + 1)), **noise)
        return old + 1

    def backward(self):
        self.odometry(backward=True)

    def skewed(self):
        root = np.eye(3 * self.d - 3) + 0.1 * self.random.normal(size=(3 * self.d - 3,) * 2)
        self.odometry(information=400 * root @ root.T)

    def stiff(self):
        self.odometry(kappa=1e12, tau=1e12)

    def guessed(self):
        self.graph.set_pose(self.odometry(), self.motion(1, 5))

    def lowest(self):
        old = min(self.poses)
        self.poses[old - 1] = self.poses[old] @ self.motion(0.4, 1)
        self.edge(old, old - 1)

    def closure(self):
        self.edge(*map(int, self.random.choice(list(self.poses), 2, replace=False)))

    def prior(self):
        key = self.any_pose()
        self.graph.add_pose_prior(key, self.poses[key] @ self.motion(0.02, 0.05), **NOISE)

    def gps(self):
        for key in self.random.choice(list(self.poses), 4).tolist():
            place = self.poses[key][:-1, -1] + self.random.normal(0, 0.05, self.d)
            self.graph.add_position_prior(key, place, sigma_translation=0.05)
        self.partly_tied = True

    def gravity(self):
        if self.d == 3:
            seen = (self.poses[key := self.any_pose()] @ self.motion(0.02, 0))[2, :3]
            self.graph.add_direction(key, seen, [0, 0, 1], sigma_rotation=0.02)
            self.partly_tied = True

    def sighting(self):
        key, point = self.any_pose(), 10**6 + int(self.random.integers(4))
        place = self.points.setdefault(point, self.motion(0, 4)[:, -1])
        seen = np.linalg.solve(self.poses[key], place)[:-1] + self.random.normal(0, 0.05, self.d)
        self.graph.add_observation(key, point, seen, sigma_translation=0.05)

    def fix(self):
        self.graph.set_pose(key := self.any_pose(), self.poses[key], fixed=True)

    def value(self):
        if (key := min(self.poses)) not in self.graph.poses:
            self.graph.set_pose(key, self.poses[key])

    def peek(self):
        self.odometry()
        assert set(self.graph.pose_ids.tolist()) <= set(self.poses)

    def floor(self):
        if self.d == 3:
            pose = self.poses[key := self.any_pose()] @ self.motion(0.02, 0.05)
            self.graph.add_plane(key, pose[2], **NOISE)
            self.partly_tied = True

    def antenna(self):
        pose, arm = self.poses[key := self.any_pose()], self.motion(0, 1)[:, -1]
        place = (pose @ arm)[:-1] + self.random.normal(0, 0.05, self.d)
        self.graph.add_position_prior(key, place, offset=arm[:-1], sigma_translation=[0.05, 0.1, np.inf][: self.d])
        self.partly_tied = True

    def loop(self):
        self.edge(key := self.any_pose(), key)

    def regret(self):
        """Remove one of the latest measurements, or any, but no odometry that later poses have to hang on."""
        count = len(self.graph)
        index = int(self.random.integers(self.random.choice([0, max(count - 4, 0)]), count))
        if not set(self.graph.measurement(index).ids) & set(self.heads) and count > 5:
            self.graph.remove(index)

    def any_change(self):
        kinds = {"change": 10, "closure": 3, "regret": 2, "gravity": 1, "sighting": 1, "gps": 0.2, "floor": 0.1}
        kinds |= {"antenna": 0.1, "loop": 0.1}
        odds = np.array(list(kinds.values()))
        getattr(self, self.random.choice(list(kinds), p=odds / odds.sum()))()

    def change(self):
        kinds = {"odometry": 12, "closure": 5, "sighting": 2, "backward": 2, "guessed": 2, "peek": 2, "skewed": 2}
        kinds |= {"robot": 0.7, "lowest": 1, "prior": 0.5, "fix": 0.3, "value": 0.5, "stiff": 0.2}
        kinds |= {"gps": 0.4, "gravity": 0.4}
        odds = np.array(list(kinds.values()))
        getattr(self, self.random.choice(list(kinds), p=odds / odds.sum()))()
