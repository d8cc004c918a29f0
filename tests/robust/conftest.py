import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sesync_py as sesync
from sesync_py.robust.fitting import Fitter

SIGMAS = {"sigma_rotation": 0.01, "sigma_translation": 0.02}


class Laps:
    """A robot that drives three times round a circle, and measures with Gaussian noise."""

    lap, count = 30, 90

    def __init__(self, dimension, noise=1.0):
        self.d, self.noise, self.random = dimension, noise, np.random.default_rng(dimension)
        self.graph = sesync.PoseGraph(dimension)
        angles = 2 * np.pi * np.arange(self.count) / self.lap
        self.rotations = Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_matrix()[:, :dimension, :dimension]
        self.positions = np.column_stack([10 * np.sin(angles), -10 * np.cos(angles), angles / 5])[:, :dimension]

    def shift(self):
        return self.noise * SIGMAS["sigma_translation"] * self.random.standard_normal(self.d)

    def edge(self, i, j, sees=None, offset=0):
        """Add an edge, and return its row. It is false if it `sees` another pose. `offset` renames the later laps."""
        k = j if sees is None else sees
        spin = self.noise * SIGMAS["sigma_rotation"] * self.random.standard_normal(3) * [self.d == 3, self.d == 3, 1]
        turn = self.rotations[i].T @ self.rotations[k] @ Rotation.from_rotvec(spin).as_matrix()[: self.d, : self.d]
        shift = self.rotations[i].T @ (self.positions[k] - self.positions[i]) + self.shift()
        self.graph.add_edge(*(end + offset * (end >= self.lap) for end in (i, j)), turn, shift, **SIGMAS)
        return len(self.graph) - 1

    def observe(self, i, landmark, position):
        seen = self.rotations[i].T @ (np.array(position[: self.d]) - self.positions[i]) + self.shift()
        self.graph.add_observation(i, landmark, seen, sigma_translation=SIGMAS["sigma_translation"])
        return len(self.graph) - 1

    def drive(self, slips=()):
        for i in range(self.count - 1):
            self.edge(i, i + 1, sees=i + 8 if i in slips else None)
        return self

    def close(self):
        for i in range(self.count - self.lap):
            self.edge(i, i + self.lap)
        return self

    def confuse(self):
        return tuple(self.edge(i, j, sees=i) for i, j in ((3, 50), (12, 80), (40, 55), (7, 22)))


@pytest.fixture(params=[2, 3], ids=["2D", "3D"])
def laps(request):
    return Laps(request.param)


@pytest.fixture
def fits(monkeypatch):
    """The kept measurements of every fit."""
    seen, fit = [], Fitter.fit

    def recorded(self, kept, *rest, **keywords):
        seen.append(kept)
        return fit(self, kept, *rest, **keywords)

    monkeypatch.setattr(Fitter, "fit", recorded)
    return seen
