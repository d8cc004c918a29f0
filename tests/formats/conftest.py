import io
from pathlib import Path

import numpy as np
import pytest

from sesync_py.factors import Kind
from sesync_py.formats.reader import read
from sesync_py.formats.writer import write
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Poses

SAMPLES = Path(__file__).parent / "samples"


class Kit:
    """What the tests of all formats share."""

    @staticmethod
    def sample(name):
        return (SAMPLES / name).read_text()

    @staticmethod
    def file(data):
        file = io.BytesIO(data.encode() if isinstance(data, str) else data)
        file.name = "map.g2o"
        return file

    def read(self, data, **options):
        return read(self.file(data), **options)

    @staticmethod
    def written(*arguments, **options):
        file = io.StringIO()
        write(file, *arguments, **options)
        return file.getvalue()

    @staticmethod
    def rows(graph):
        return contents_of(graph).measurements

    @staticmethod
    def assert_same(graph, other, rounding=0.0):
        """Rotations and weights may differ by `rounding`, and nothing else at all."""
        first, second = contents_of(graph), contents_of(other)
        a, b = first.measurements, second.measurements
        for column in ("kinds", "sources", "targets", "translations", "offset_translations"):
            np.testing.assert_array_equal(getattr(a, column), getattr(b, column))
        for column in ("rotations", "offset_rotations"):
            np.testing.assert_allclose(getattr(a, column), getattr(b, column), rtol=0, atol=rounding)
        np.testing.assert_array_equal(a.translation_weights, b.translation_weights)
        np.testing.assert_array_equal(a.kappa(first.convention), b.kappa(second.convention))
        np.testing.assert_array_equal(a.given_information[~a.explicit], b.given_information[~a.explicit])
        np.testing.assert_array_equal(first.poses.ids, second.poses.ids)
        np.testing.assert_array_equal(first.poses.translations, second.poses.translations)
        np.testing.assert_allclose(first.poses.rotations, second.poses.rotations, rtol=0, atol=rounding)
        np.testing.assert_array_equal(first.fixed, second.fixed)
        assert first.landmarks == second.landmarks

    @staticmethod
    def cost(graph, poses=None, landmarks=None):
        """The objective, a measurement at a time, from its definition."""
        poses, landmarks = poses or graph.poses, landmarks or graph.landmarks
        rows, d, total = contents_of(graph).measurements, graph.dimension, 0.0
        for k, kappa in enumerate(rows.kappa(graph.convention)):
            body, offset, measured = poses[rows.sources[k]], np.eye(d + 1), np.eye(d + 1)
            offset[:d] = np.column_stack([rows.offset_rotations[k], rows.offset_translations[k]])
            measured[:d] = np.column_stack([rows.rotations[k], rows.translations[k]])
            if rows.kinds[k] == Kind.EDGE:
                error = poses[rows.targets[k]] - body @ measured
            elif rows.kinds[k] == Kind.OBSERVATION:
                error = body @ offset @ measured
                error[:d, d] -= landmarks[rows.targets[k]]
            else:
                error = body @ offset - measured
            total += kappa * np.sum(error[:d, :d] ** 2) + rows.translation_weights[k] * np.sum(error[:d, d] ** 2)
        return total

    @staticmethod
    def random_poses(ids, d, seed=0):
        rng = np.random.default_rng(seed)
        turns = rng.uniform(-1.7, 1.7, size=(len(ids), 2 * d - 3))
        return Poses(ids, by_row(exponential, turns), rng.normal(size=(len(ids), d)))

    def random_graph(self, d, seed, *, convention="sesync", first_id=0, offsets=True):
        """Every kind of measurement, weighed in every way, with values for all ids and two of them fixed."""
        rng = np.random.default_rng(seed)
        values = iter(self.random_poses(range(60), d, seed).values())
        graph, ids = PoseGraph(d, convention=convention), [first_id + 3 * k for k in range(6)]

        def pose():
            matrix = next(values)
            return matrix[:d, :d], matrix[:d, d]

        def noise(rotation):
            size = d * (d + 1) // 2 if rotation else d
            root = rng.normal(size=(size, size + 3))
            if rng.random() < 0.5:
                return {"information": root @ root.T}
            return {"tau": rng.uniform(1, 9)} | ({"kappa": rng.uniform(1, 9)} if rotation else {})

        for i, j in [(0, 1), (1, 2), (3, 2), (3, 4), (4, 5), (5, 0), (1, 4)]:
            graph.add_edge(ids[i], ids[j], *pose(), **noise(True))
        for k in range(4):
            offset = next(values) if offsets and k % 2 else None
            graph.add_pose_prior(ids[k], *pose(), offset=offset, **noise(True))
            graph.add_position_prior(ids[k + 1], pose()[1], offset=offset, **noise(False))
            graph.add_observation(ids[k], ids[k // 2] + 1, pose()[1], offset=offset, **noise(False))
        for key in ids:
            graph.set_pose(key, *pose(), fixed=key == ids[2])
        for key in ids[:2]:
            graph.set_landmark(key + 1, pose()[1], fixed=key == ids[0])
        return graph


@pytest.fixture(scope="session")
def kit():
    return Kit()
