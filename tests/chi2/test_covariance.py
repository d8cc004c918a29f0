import numpy as np
import pytest

from sesync_py import marginal_covariances
from sesync_py.errors import InputError, UnknownIdError
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.local.normal_equations import NormalEquations
from sesync_py.synthetic import generate


@pytest.mark.parametrize("d", [2, 3])
def test_covariances_match_gtsam_marginals(d, mixed, gtsam_twin, need):
    graph, ids = mixed(d, "gtsam", plain=True), [17, 10, 12]
    marginals = need("gtsam").Marginals(*gtsam_twin(contents_of(graph), graph.poses, graph.landmarks))
    order = [0, 1, 2] if d == 2 else [3, 4, 5, 0, 1, 2]
    theirs = np.array([marginals.marginalCovariance(key)[np.ix_(order, order)] for key in ids])
    ours = marginal_covariances(graph, graph.poses, ids, landmarks=graph.landmarks)
    np.testing.assert_allclose(ours, theirs, atol=1e-8 * theirs.max())


@pytest.mark.parametrize("convention", ["sesync", "g2o", "gtsam"])
@pytest.mark.parametrize("rotation_only", [False, True])
def test_one_edge_from_the_held_pose_gives_its_own_covariance_in_radians(convention, rotation_only):
    turn, graph = by_row(exponential, np.array([[0.3, -1.0, 2.0]]))[0], PoseGraph(3, convention=convention)
    graph.add_edge(4, 9, turn, [1, 2, 3], sigma_rotation=0.1, sigma_translation=2)
    graph.set_pose(4, np.eye(3))
    graph.set_pose(9, turn, [1, 2, 3])
    held, moving = marginal_covariances(graph, graph.poses, [4, 9], rotation_only=rotation_only)
    assert not held.any()
    np.testing.assert_allclose(moving, np.diag(([] if rotation_only else [4] * 3) + [0.01] * 3), atol=1e-12)


@pytest.mark.parametrize(("shape", "priors"), [("street", 1), ("torus", 1), ("torus", 2)])
@pytest.mark.parametrize("seed", range(4))
def test_too_few_position_priors_leave_no_covariance_and_one_more_gives_one(shape, priors, seed):
    made = generate(shape, 300, seed=seed)
    for key in (20, 120)[:priors]:
        made.graph.add_position_prior(key, made.truth.translations[key], sigma_translation=1)
    with pytest.raises(InputError, match="pose 250 has no finite covariance"):
        marginal_covariances(made.graph, made.truth, [250])
    for key in (70, 220):
        made.graph.add_position_prior(key, made.truth.translations[key], sigma_translation=1)
    assert np.linalg.eigvalsh(marginal_covariances(made.graph, made.truth, [250])).min() > 0


@pytest.mark.parametrize("weights", [{"kappa": 0, "tau": 1}, {"kappa": 1, "tau": 0}])
def test_a_loose_pose_spoils_only_its_own_covariance(weights):
    made = generate("street", 100)
    before = marginal_covariances(made.graph, made.graph.poses, [99])
    made.graph.add_edge(99, 100, np.eye(2), [1, 0], **weights)
    made.graph.set_pose(100, np.eye(2))
    np.testing.assert_allclose(marginal_covariances(made.graph, made.graph.poses, [99]), before, rtol=1e-6)
    with pytest.raises(InputError, match="pose 100 has no finite covariance"):
        marginal_covariances(made.graph, made.graph.poses, [100])


def test_an_id_that_is_no_pose_is_named(mixed):
    graph = mixed(2, "g2o")
    with pytest.raises(UnknownIdError, match="1 is not among the graph's poses"):
        marginal_covariances(graph, graph.poses, [10, 1], landmarks=graph.landmarks)


@pytest.mark.parametrize("shape", ["street", "torus", "grid"])
@pytest.mark.parametrize("rotation_only", [False, True])
def test_all_covariances_at_once_match_those_found_one_by_one(shape, rotation_only, monkeypatch):
    made = generate(shape, 125)
    graph, ids = made.graph, made.truth.ids
    singly = np.concatenate([marginal_covariances(graph, made.truth, [i], rotation_only=rotation_only) for i in ids])
    solves, solve = [], NormalEquations.solve
    monkeypatch.setattr(NormalEquations, "solve", lambda *given: solves.append(1) or solve(*given))
    together = marginal_covariances(graph, made.truth, rotation_only=rotation_only, cholesky="compiled")
    assert len(solves) <= 6
    np.testing.assert_allclose(together, singly, atol=1e-8 * singly.max())


@pytest.mark.parametrize("seed", range(4))
def test_a_free_direction_is_noticed_among_all_poses(seed):
    made = generate("torus", 300, seed=seed)
    for key in (20, 120):
        made.graph.add_position_prior(key, made.truth.translations[key], sigma_translation=1)
    with pytest.raises(InputError, match="has no finite covariance"):
        marginal_covariances(made.graph, made.truth, cholesky="compiled")
