"""Dense graphs unlike those of `generate views`: with no chain of ids, or with each camera matched to the next few."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sesync_py as sesync

CAMERAS = 200


def view_graph(pairs, false_share, seed=0):
    """The graph, and the rows of its false edges. These include the edges 70 → 71 and 140 → 141, if it has them."""
    random = np.random.default_rng(seed)
    rotations, places = Rotation.random(CAMERAS, rng=random).as_matrix(), random.uniform(-10, 10, (CAMERAS, 3))
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    (i, j), count = pairs.T, len(pairs)
    turns = rotations[i].swapaxes(1, 2) @ rotations[j]
    turns = turns @ Rotation.from_rotvec(random.normal(0, 0.01, (count, 3))).as_matrix()
    steps = random.normal(np.einsum("mab,ma->mb", rotations[i], places[j] - places[i]), 0.05)
    false = np.flatnonzero((random.random(count) < false_share) | (np.isin(i, [70, 140]) & (j == i + 1)))
    turns[false], steps[false] = (
        Rotation.random(len(false), rng=random).as_matrix(),
        random.normal(0, 20, (len(false), 3)),
    )
    graph = sesync.PoseGraph(3)
    graph.add_edges(pairs, turns, steps, sigma_rotation=0.01, sigma_translation=0.05)
    return graph, false


def with_the_next(width):
    return np.array([(i, j) for i in range(CAMERAS) for j in range(i + 1, min(i + 1 + width, CAMERAS))])


def misjudged(graph, false):
    return len(np.setxor1d(sesync.solve(graph, robust=True, trusted=[]).rejected, false))


@pytest.mark.parametrize("seed", range(3))
def test_false_edges_that_happen_to_join_consecutive_ids_cost_no_further_round(fits, seed):
    graph, false = view_graph(np.random.default_rng(seed).integers(CAMERAS, size=(4000, 2)), 0.25, seed)
    assert misjudged(graph, false) <= 0.001 * len(graph)
    assert len(fits) == 1


@pytest.mark.parametrize("false_share", [0, 0.02, 0.25])
def test_windows_expose_a_false_step_of_the_odometry(false_share):
    graph, false = view_graph(with_the_next(12), false_share)
    assert misjudged(graph, false) <= 0.001 * len(graph)


def test_matches_with_some_of_the_next_cameras_are_no_windows():
    pairs = with_the_next(40)
    graph, false = view_graph(pairs[np.random.default_rng(0).random(len(pairs)) < 0.5], 0.25)
    assert misjudged(graph, false) <= 0.001 * len(graph)
