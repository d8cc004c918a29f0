from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.graph.pose_graph import contents_of
from sesync_py.synthetic.false_closures import add_false_closures


def shuffled(graph, seed):
    """The graph with its ids and its rows in random orders, and the old index of each row."""
    contents, random = contents_of(graph), np.random.default_rng(seed)
    ids, order = random.permutation(contents.pose_ids), random.permutation(len(graph))
    rows = contents.measurements.take(order)
    rows = replace(rows, sources=ids[rows.sources], targets=ids[rows.targets])
    return sesync.PoseGraph._of(replace(contents, measurements=rows)), order


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("sigma", [0.1, 0.5])
def test_any_one_false_edge_of_a_complete_graph_is_outvoted(dimension, sigma):
    pairs = list(combinations(range(6), 2))
    for false in range(len(pairs)):
        graph = sesync.PoseGraph(dimension)
        for row, (i, j) in enumerate(pairs):
            shift = np.eye(dimension)[0] * (j - i + 8 * (row == false))
            graph.add_edge(i, j, np.eye(dimension), shift, sigma_rotation=sigma, sigma_translation=sigma)
        assert sesync.solve(graph, robust=True, trusted=[]).rejected == (false,)


@pytest.mark.parametrize("seed", range(3))
def test_false_odometry_and_closures_are_found_in_any_order_of_ids(laps, seed):
    false = laps.drive(slips=[44]).close().confuse()
    graph, order = shuffled(laps.graph, seed)
    assert sorted(order[list(sesync.solve(graph, robust=True, trusted=[]).rejected)]) == [44, *false]


@pytest.mark.parametrize("name", ["CSAIL", "intel", "kitti_05", "smallGrid3D", "sphere2500"])
def test_shuffled_ids_do_not_shelter_false_closures(datasets, name):
    graph, false = add_false_closures(sesync.read(datasets / f"standard/{name}.g2o"), 0.2, 0)
    graph, order = shuffled(graph, 0)
    rejected = order[list(sesync.solve(graph, robust=True, trusted=[]).rejected)]
    assert np.isin(false, rejected).mean() >= 0.99
    assert len(np.setdiff1d(rejected, false)) <= 0.04 * 4 * len(false)
