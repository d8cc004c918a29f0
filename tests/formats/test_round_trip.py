"""A graph that we write reads back with both of its costs, with no argument."""

import json

import numpy as np
import pytest

import sesync_py as sesync

CONVENTIONS = ["sesync", "gtsam", "g2o"]


def costs(kit, graph, values):
    return [kit.cost(graph, values.poses, values.landmarks), sesync.chi2(graph, values.poses)]


def mixed_edges(kit, d, convention, least_kappa=0):
    """Plain edges, weighed in every way, with a value for each pose."""
    rng, size = np.random.default_rng(0), d * (d + 1) // 2
    graph, root = sesync.PoseGraph(d, convention=convention), rng.normal(size=(size, 9))
    weights = [
        {"kappa": 3, "tau": 7},
        {"information": root @ root.T},
        {"sigma_rotation": 0.1, "sigma_translation": [0.1, 0.2, 0.3][:d]},
        {"kappa": least_kappa, "tau": 2},
        {"information": np.eye(size)},
        {"sigma_rotation": [0.1, 0.2, 0.3] if d == 3 else 0.3, "tau": 2},
    ]
    poses = kit.random_poses(range(6), d)
    for k, noise in enumerate(weights):
        graph.set_pose(k, poses[k])
        step = np.linalg.solve(poses[k], poses[(k + 1) % 6])
        graph.add_edge(k, (k + 1) % 6, step @ small_motion(rng, d), **noise)
    return graph


def small_motion(rng, d):
    motion, angle = np.eye(d + 1), rng.normal(0, 0.03)
    motion[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    motion[:d, d] = rng.normal(0, 0.03, d)
    return motion


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("d", [2, 3])
def test_both_costs_survive_writing_growing_and_writing_again(kit, d, convention):
    graph = kit.random_graph(d, 0, convention=convention)
    for noise in ({"kappa": 2, "tau": 3}, {"information": np.eye(d * (d + 1) // 2)}, {"kappa": 0, "tau": 1}):
        text = kit.written(graph)
        again = kit.read(text)
        assert (again.convention, again.warnings, kit.written(again)) == (convention, (), text)
        assert costs(kit, again, graph) == pytest.approx(costs(kit, graph, graph), rel=1e-12)
        graph = again
        graph.add_edge(0, 9, np.eye(d), np.ones(d), **noise)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_directions_and_planes_keep_their_chi2(kit, convention):
    graph = mixed_edges(kit, 3, convention)
    graph.add_direction(1, [0, 1, 1], [0, 0, 1], sigma_rotation=0.1)
    graph.add_plane(2, [0, 1, 1, 2], sigma_rotation=0.1, sigma_translation=0.3)
    assert sesync.chi2(kit.read(kit.written(graph)), graph.poses) == pytest.approx(sesync.chi2(graph, graph.poses))


@pytest.mark.parametrize("given", CONVENTIONS)
@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("d", [2, 3])
def test_a_given_convention_wins_as_it_would_on_the_original_and_is_written_in_turn(kit, d, convention, given):
    copy, expected = (
        kit.read(kit.written(mixed_edges(kit, d, convention)), convention=given),
        mixed_edges(kit, d, given),
    )
    for graph in (copy, kit.read(kit.written(copy))):
        assert graph.convention == given
        assert costs(kit, graph, expected) == pytest.approx(costs(kit, expected, expected), rel=1e-12)
    assert bool(copy.warnings) == (d == 3 and (convention == "gtsam") != (given == "gtsam"))


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_open3d_json_keeps_both_costs_and_so_does_its_g2o_copy(kit, convention):
    graph = mixed_edges(kit, 3, convention)
    again = kit.read(kit.written(graph, format="open3d"))
    for copy in (again, kit.read(kit.written(again, format="open3d")), kit.read(kit.written(again))):
        assert copy.convention == convention
        assert costs(kit, copy, graph) == pytest.approx(costs(kit, graph, graph), rel=1e-12)
    assert "sesync_py_convention" not in json.loads(
        kit.written(kit.read(kit.written(graph, format="open3d"), convention="sesync"), format="open3d")
    )


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("convention", [None, "gtsam"])
@pytest.mark.parametrize("d", [2, 3])
def test_the_written_copy_passes_the_audit_with_the_original_s_certificate(kit, d, convention, cost):
    graph = mixed_edges(kit, d, "sesync")
    solution = sesync.solve(graph, cost=cost, convention=convention)
    copy = kit.read(kit.written(graph, solution.poses))
    assert sesync.audit(copy, copy.poses, solution.certificate).valid


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("d", [2, 3])
def test_g2o_and_gtsam_load_every_edge_and_the_convention_s_own_program_finds_our_chi2(
    need, kit, tmp_path, d, convention
):
    # GTSAM refuses any 2D matrix with a zero on its diagonal.
    graph, path = mixed_edges(kit, d, convention, least_kappa=1 if d == 2 else 0), str(tmp_path / "a.g2o")
    sesync.write(path, graph)
    factors, values = need("gtsam").readG2o(path, d == 3)
    optimizer = need("g2opy").SparseOptimizer()
    assert optimizer.load(path)
    assert len(optimizer.edges()) == factors.size() == len(graph)
    optimizer.initialize_optimization()
    optimizer.compute_active_errors()
    theirs = 2 * factors.error(values) if convention == "gtsam" else optimizer.active_chi2()
    assert theirs == pytest.approx(sesync.chi2(graph, graph.poses), rel=1e-3)


def test_a_file_without_notes_gets_none_under_the_default_convention(kit):
    assert "sesync_py" not in kit.written(sesync.generate("torus", 20).graph)


def test_rejected_edges_leave_the_rest_as_it_was(kit):
    graph = mixed_edges(kit, 3, "sesync")
    again = kit.read(kit.written(kit.read(kit.written(graph, rejected=[2])), rejected=[0]))
    assert kit.rows(again).kappa("sesync") == pytest.approx(kit.rows(graph).kappa("sesync")[[1, 3, 4, 5]])


@pytest.mark.parametrize(
    ("notes", "fault"),
    [
        (["1 0 convention ceres"], ":2: the note .* is damaged"),
        (["2 0 convention gtsam"], ":2: .*later release"),
        (["1 0 end-weights"], ":2: .*out of place"),
        (["1 0 begin-weights g2o"], ":2: .*cut off"),
        (["1 0 convention g2o", "1 0 convention gtsam"], ":3: .*g2o on line 2. Pass --convention"),
    ],
)
def test_a_bad_note_is_named_with_its_line(kit, notes, fault):
    with pytest.raises(sesync.FileError, match=fault):
        kit.read("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n" + "".join(f"#sesync_py {note}\n" for note in notes))


def test_information_that_will_not_read_back_draws_a_warning(kit, caplog):
    kit.written(sesync.PoseGraph.from_arrays([[0, 1]], [np.eye(2)], [[1, 0]], kappa=1e-200, tau=1))
    assert "measurement 0 lies outside" in caplog.text
