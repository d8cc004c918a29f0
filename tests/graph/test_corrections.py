import copy
import io

import numpy as np
import pytest
from growing_graphs import NOISE, World

import sesync_py as sesync


def test_each_kind_returns_its_index_and_reads_back():
    graph, turn, information = sesync.PoseGraph(3), np.eye(3)[[1, 2, 0]], np.diag(np.arange(1.0, 7))
    indices = [
        graph.add_edges([[0, 1], [1, 2]], [turn] * 2, [[1, 0, 0], [2, 0, 0]], information=information, trusted=False),
        graph.add_edge(0, 2, turn, [3, 0, 0], **NOISE, trusted=True),
        graph.add_pose_prior(0, turn, [4, 0, 0], **NOISE),
        graph.add_position_prior(1, [5, 0, 0], offset=[0, 0, 2], sigma_translation=0.5),
        graph.add_observation(2, 9, [6, 0, 0], sigma_translation=[1, 1, 0.5]),
        graph.add_direction(2, [7, 0, 0], [0, 0, -9.8], sigma_rotation=0.1),
        graph.add_plane(1, [0, 0, 1, 2], **NOISE, trusted=False),
    ]
    assert indices == [range(2), 2, 3, 4, 5, 6, range(7, 9)]
    for _ in range(2):  # before the graph is put together, and after
        read = [graph.measurement(index) for index in range(len(graph))]
        assert [each.kind for each in read[2:7]] == ["edge", "pose_prior", "position_prior", "observation", "direction"]
        assert [each.ids for each in read[1:7]] == [(1, 2), (0, 2), (0,), (1,), (2, 9), (2,)]
        assert [each.translation[0] for each in read[:7]] == [1, 2, 3, 4, 5, 6, 1]
        assert [each.trusted for each in read] == [False, False, True, None, None, None, None, False, False]
        assert (read[1].rotation.tolist(), read[4].rotation) == (turn.tolist(), None)
        assert (read[4].offset[2, 3], read[6].offset[2, 3]) == (2, -1)
        np.testing.assert_allclose(read[0].information, information)
        np.testing.assert_allclose(read[5].information, np.diag([1, 1, 4]))
        read[1].translation[0] = read[0].information[0, 0] = -1
        assert len(graph.edges) == 9


@pytest.mark.parametrize("index", [-1, 1, 0.0, True, "0", None, [0, 1], [[0]]])
def test_a_bad_index_is_refused_and_nothing_is_removed(index):
    graph = World(2, 0).graph
    for call in (graph.measurement, graph.remove):
        with pytest.raises(sesync.InputError, match="index"):
            call(index)
    with pytest.raises(sesync.InputError, match="trusted"):
        graph.add_edge(0, 1, 0.0, [1, 0], **NOISE, trusted="no")
    assert (len(graph), graph.measurement(0).removed) == (1, False)


def corrected(d, source):
    """A graph from which false measurements were removed, its twin that never had them, and their indices."""
    worlds, false = (World(d, 1), World(d, 1)), []
    for step in range(30):
        for world in worlds:
            world.closure() if step % 3 == 2 else world.odometry()
        if step % 10 == 5:
            false.append(worlds[0].graph.add_edge(500, 502 if step > 5 else 77, np.eye(d + 1), **NOISE))
    graph = worlds[0].graph
    if source == "file":
        sesync.write(text := io.BytesIO(), graph)
        graph = sesync.read(io.BytesIO(text.getvalue()))
    graph.remove(false[0])
    graph.remove(np.array(false))
    return graph, worlds[1].graph, false


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("source", ["memory", "file"])
@pytest.mark.parametrize("d", [2, 3])
def test_a_removed_measurement_is_in_no_cost_file_or_audit(cost, source, d, tmp_path):
    graph, twin, false = corrected(d, source)
    solution, expected = sesync.solve(copy.copy(graph), cost=cost), sesync.solve(twin, cost=cost)
    assert (len(graph), len(graph.edges), graph.measurement(false[1]).removed) == (34, 34, True)
    assert solution.objective == pytest.approx(expected.objective)
    assert not solution.residuals[false].any()
    np.testing.assert_allclose(np.delete(solution.residuals, false), expected.residuals, atol=1e-4)
    assert sesync.chi2(graph, solution.poses) == pytest.approx(sesync.chi2(twin, solution.poses))
    judged = sesync.certify(graph, solution.poses, cost=cost)
    assert (judged.certified, len(judged.residuals)) == (True, 34)
    assert len(sesync.marginal_covariances(graph, solution)) == len(twin.pose_ids)

    sesync.write(tmp_path / "out.g2o", graph, solution.poses)
    written = sesync.read(tmp_path / "out.g2o")
    assert written.edges.tolist() == twin.edges.tolist()
    for each in (graph, twin, written):
        assert sesync.audit(each, solution.poses, solution.certificate).valid


def test_robust_counts_indices_as_the_graph_does_and_heeds_trusted(tmp_path):
    graph, twin, _ = corrected(2, "memory")
    doubted = graph.add_edge(505, 506, 2.0, [9, 9], **NOISE, trusted=False)
    plain = graph.add_edge(503, 509, 2.0, [9, 9], **NOISE)
    solution = sesync.solve(graph, robust=True, noise_scale=1)
    assert solution.rejected == (doubted, plain)
    assert solution.residuals[plain] > 1000
    sesync.write(tmp_path / "out.g2o", graph, solution.poses, rejected=solution.rejected)
    assert len(written := sesync.read(tmp_path / "out.g2o")) == len(twin)
    assert all(sesync.audit(each, solution.poses, solution.certificate).valid for each in (graph, written))
    assert sesync.solve(graph, robust=True, trusted=np.arange(len(graph)) != plain, noise_scale=1).rejected == (plain,)
    vouched = graph.add_edge(504, 512, 2.0, [9, 9], **NOISE, trusted=True)
    assert vouched not in sesync.solve(graph, robust=True, noise_scale=1).rejected
