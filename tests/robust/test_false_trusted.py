"""A false step of trusted odometry is named, also where the graph is dense or its odometry comes in windows."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sesync_py as sesync

POSES = 240
MIDDLE = POSES // 2 - 1, POSES // 2
STEPS = np.column_stack([np.arange(POSES - 1), np.arange(1, POSES)])


def measured(dimension, pairs, is_false, random):
    """Scattered poses. `is_false` picks the edges that get random values, by their ends."""
    (i, j), d = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0).T, dimension

    def turns(count, sigma):
        return Rotation.from_rotvec(random.normal(0, sigma, (count, 3)) * [d == 3, d == 3, 1]).as_matrix()[:, :d, :d]

    rotations, places, false = turns(POSES, 1.5), random.uniform(-10, 10, (POSES, d)), is_false(i, j)
    relative = rotations[i].swapaxes(1, 2) @ rotations[j] @ turns(len(i), 0.01)
    shifts = random.normal(np.einsum("mab,ma->mb", rotations[i], places[j] - places[i]), 0.05)
    relative[false], shifts[false] = turns(false.sum(), 1.5), random.normal(0, 10, (false.sum(), d))
    graph = sesync.PoseGraph(d)
    graph.add_edges(np.column_stack([i, j]), relative, shifts, sigma_rotation=0.01, sigma_translation=0.05)
    return graph


def is_middle(i, j):
    return (i == MIDDLE[0]) & (j == MIDDLE[1])


def windows(width):
    return np.array([(i, j) for i in range(POSES) for j in range(i + 1, min(i + 1 + width, POSES))])


def closures_across(count, random):
    return random.integers(POSES // 2 - 20, size=(count, 2)) + np.array([0, POSES // 2 + 20])


def accusations(graph):
    warnings = sesync.solve(graph, robust=True).warnings
    return [warning for warning in warnings if warning.startswith("a trusted measurement may be false")]


def dense_halves(dimension, links, seed, *, step_is_false):
    """A fifth of the closures within each half are false. The middle step and a few true `links` join the halves."""
    random, half = np.random.default_rng(seed), POSES // 2
    within = random.integers(half, size=(2, 1500, 2)) + np.array([0, half])[:, None, None]

    def is_false(i, j):
        by_chance = (random.random(len(i)) < 0.2) & (j > i + 1) & ((i < half) == (j < half))
        return by_chance | (is_middle(i, j) & step_is_false)

    return measured(dimension, np.vstack([STEPS, *within, closures_across(links, random)]), is_false, random)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("links", [4, 40, 200], ids=["few", "some", "enough to bend the map"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_false_step_between_dense_parts_is_named(dimension, links, seed):
    (warning,) = accusations(dense_halves(dimension, links, seed, step_is_false=True))
    assert "(119 -> 120)" in warning
    assert not accusations(dense_halves(dimension, links, seed, step_is_false=False))


@pytest.mark.parametrize("width", [2, 5, 12])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_step_that_its_windows_contradict_is_named(dimension, width):
    (warning,) = accusations(measured(dimension, windows(width), is_middle, np.random.default_rng(0)))
    spanning = width * (width + 1) // 2 - 1
    assert f"(119 -> 120) disagrees with {spanning} of the {spanning} edges" in warning


def test_of_many_false_steps_among_false_windows_a_false_one_is_named():
    graph = measured(2, windows(8), lambda i, j: (i + 2 * j) % 5 == 0, np.random.default_rng(0))
    (warning,) = accusations(graph)
    assert any(f"({i} -> {j})" in warning for i, j in STEPS if (i + 2 * j) % 5 == 0)


@pytest.mark.parametrize("dimension", [2, 3])
def test_false_windows_that_agree_with_nothing_accuse_no_step(dimension):
    def is_false(i, j):
        return (i <= MIDDLE[0]) & (j >= MIDDLE[1]) & (j > i + 1)

    assert not accusations(measured(dimension, windows(3), is_false, np.random.default_rng(0)))


@pytest.mark.parametrize("dimension", [2, 3])
def test_windows_single_out_the_step_among_those_that_closures_accuse(dimension):
    random = np.random.default_rng(0)
    later = np.arange(POSES // 2 + 1, POSES // 2 + 13)
    pairs = np.vstack([windows(3), np.column_stack([later - 20, later])])
    (warning,) = accusations(measured(dimension, pairs, is_middle, random))
    assert "(119 -> 120)" in warning
