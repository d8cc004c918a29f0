from dataclasses import replace

import numpy as np
import pytest

from sesync_py.graph.dead_reckoning import dead_reckon
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Poses
from sesync_py.synthetic import generate


@pytest.mark.parametrize("shape", ["street", "torus"])
@pytest.mark.parametrize("given", [[], [0], [57], [0, 30, 99]])
def test_missing_poses_follow_odometry_and_not_loop_closures(shape, given):
    made = generate(shape, 100, false_closures=0.3)
    whole = contents_of(made.graph)
    reckoned = dead_reckon(replace(whole, poses=whole.poses._take(np.array(given, int))), made.truth)
    np.testing.assert_allclose(reckoned.translations, whole.poses.translations, atol=1e-10)
    np.testing.assert_allclose(reckoned.rotations, whole.poses.rotations, atol=1e-12)


def test_other_edges_bridge_gaps_and_each_component_starts_at_its_lowest_id():
    edges = [[10, 0], [10, 0], [10, 10], [10, 30], [7, 2**63]]
    graph = PoseGraph.from_arrays(edges, [np.eye(2)] * 5, [[1, 0]] * 5, kappa=1, tau=1)
    fallback = Poses(graph.pose_ids, [np.eye(2)] * 5, [[0, k] for k in range(5)])
    assert dead_reckon(contents_of(graph), fallback).translations.tolist() == [[0, 0], [0, 1], [-1, 0], [0, 0], [1, 1]]
