import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.bench.dense_sdp import cost_at, dense_optimum
from sesync_py.bench.small_graphs import KINDS, small_graph
from sesync_py.graph.pose_graph import contents_of


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("kinds", [(), *((kind,) for kind in KINDS), KINDS], ids="+".join)
@pytest.mark.parametrize("noise", [0.1, 1.5])
@pytest.mark.parametrize("rotation_only", [False, True])
def test_the_bound_agrees_with_a_dense_sdp_solver(d, kinds, noise, rotation_only):
    sample = small_graph(len("".join(kinds)), d, noise=noise, kinds=kinds)
    solution = sesync.solve(sample.graph, rotation_only=rotation_only)
    optimum = dense_optimum(cost_at(sample.graph, sample.truth, sample.landmarks, rotation_only))
    assert solution.status in ("certified", "bounded")
    slack = 1e-3 if "ranges" in kinds and solution.status == "bounded" else 2e-6  # then it is solved only coarsely
    assert optimum * (1 - slack) - 1e-7 <= solution.lower_bound
    assert solution.lower_bound <= optimum * (1 + 1e-12) or solution.certificate.mirrors is not None


def test_a_relaxation_that_is_not_tight_is_only_bounded():
    sample = small_graph(0, 3, count=10, noise=3.0)
    solution = sesync.solve(sample.graph)
    assert (solution.status, solution.reason) == ("bounded", None)
    assert solution.lower_bound == pytest.approx(dense_optimum(cost_at(*sample, False)), rel=2e-6)
    assert solution.gap > 1e-3
    np.testing.assert_allclose(np.linalg.det(solution.poses.rotations), 1)


@pytest.mark.parametrize("optimizer", ["auto", "newton", "trust-region", "pymanopt"])
def test_a_winding_local_minimum_is_escaped(ring, need, optimizer):
    need("pymanopt" if optimizer == "pymanopt" else "numpy")
    graph, wound = ring
    solution = sesync.solve(graph, initial=wound, optimizer=optimizer)
    assert solution.levels[0].objective == pytest.approx(48 * (1 - np.cos(np.pi / 6)))
    assert solution.certified
    assert solution.objective < 1e-12


def test_a_local_minimum_is_not_certified_when_the_rank_may_not_rise(ring):
    solution = sesync.solve(ring[0], initial=ring[1], max_rank=2)
    assert (solution.status, solution.reason, solution.lower_bound) == ("stopped", "rank_limit", 0)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("count", [2, 30])
def test_a_noise_free_graph_certifies_at_the_truth(d, count):
    sample = small_graph(0, d, count=count, noise=0)
    solution = sesync.solve(sample.graph)
    assert solution.certified
    np.testing.assert_allclose(solution.poses.translations, sample.truth.translations, atol=1e-9)


def test_a_single_edge_puts_the_second_pose_where_it_says(turn):
    graph = sesync.PoseGraph(2)
    graph.add_edge(2**64 - 1, 7, turn(0.5), [1, 2], kappa=1, tau=1)
    solution = sesync.solve(graph)
    assert solution.certified
    assert (solution.poses[7] == np.eye(3)).all()
    np.testing.assert_allclose(np.linalg.inv(solution.poses[2**64 - 1])[:2], np.c_[turn(0.5), [1, 2]])


def test_a_long_precise_route_certifies_although_eta_is_below_the_rounding_of_s(turn):
    count, random = 4000, np.random.default_rng(0)
    edges = [(k, (k + 1) % count) for k in range(count)]
    rotations = [turn(2 * np.pi / count + error) for error in random.normal(0, 1e-3, count)]
    steps = random.normal([5, 0], 0.01, (count, 2))
    graph = sesync.PoseGraph.from_arrays(edges, rotations, steps, sigma_rotation=1e-3, sigma_translation=0.01)
    solution = sesync.solve(graph)
    assert solution.certified
    assert sesync.audit(graph, solution.poses, solution.certificate).valid


@pytest.mark.parametrize("rank", [3, 6])
@pytest.mark.parametrize("init", ["chordal", "random", "file"])
def test_any_start_at_any_rank_gives_the_same_optimum(street, init, rank):
    solution = sesync.solve(street, init=init, rank=rank, max_rank=rank + 2)
    assert solution.certified
    assert solution.levels[0].rank == rank
    assert solution.objective == pytest.approx(sesync.solve(street).objective, rel=1e-7)


def test_a_warm_start_fills_in_new_poses_and_ignores_old_ones(street):
    cold = sesync.solve(street)
    warm = sesync.solve(street, initial={key: cold.poses[key] for key in range(250)} | {9999: np.eye(3)})
    assert warm.certified
    np.testing.assert_allclose(warm.poses.translations, cold.poses.translations, atol=1e-4)
    assert sesync.solve(street, initial=cold.poses).levels[0].iterations == 1


def test_no_time_gives_the_start_as_stopped(street):
    solution = sesync.solve(street, max_seconds=0)
    assert (solution.status, solution.reason, solution.lower_bound) == ("stopped", "time_limit", 0)
    assert len(solution.poses) == 300


def test_the_callback_sees_the_cost_fall_and_can_cancel(street):
    seen = []

    def progress(report):
        seen.append(report)
        return sum(each.rank > 2 for each in seen) > 2

    solution = sesync.solve(street, init="random", progress=progress)
    assert (solution.status, solution.reason) == ("stopped", "interrupted")
    assert seen[-1].objective < seen[1].objective
    np.testing.assert_allclose(np.linalg.det(solution.poses.rotations), 1)


class Answers:
    def __init__(self, answer):
        self.verify = answer


def test_a_verifier_that_always_says_yes_cannot_certify_a_local_minimum(ring):
    solution = sesync.solve(ring[0], initial=ring[1], verifier=Answers(lambda problem: sesync.Verdict(True)))
    assert solution.objective < 1e-12


@pytest.mark.parametrize("direction", [lambda size: None, lambda size: np.eye(size)[0]])
def test_a_verifier_with_no_proof_and_no_true_direction_stops_the_solve(street, direction):
    solution = sesync.solve(street, verifier=Answers(lambda problem: sesync.Verdict(False, direction(problem.size))))
    assert (solution.status, solution.reason) == ("stopped", "undecided")


def test_a_yes_from_lanczos_is_factored_and_so_is_a_proof():
    solution = sesync.solve(small_graph(0, 3, count=20).graph, init="random", verifier="lanczos")
    assert (solution.status, solution.evidence) == ("certified", "cholesky")


def test_solves_in_two_threads_give_the_answers_of_one():
    graphs = [sesync.generate(shape, 300, seed=seed).graph for seed in range(3) for shape in ("street", "torus")]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda graph: sesync.solve(graph, init="random"), graphs))
    for graph, solution in zip(graphs, together, strict=True):
        assert solution.certified
        np.testing.assert_allclose(solution.poses.translations, sesync.solve(graph).poses.translations, atol=1e-3)


def test_a_solution_is_frozen_and_picklable_and_leaves_the_rest_alone(street):
    before, generator = pickle.dumps(contents_of(street).measurements), np.random.get_state()[1].copy()
    solution = sesync.solve(street, init="random", refine=True)
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.poses, copy.levels, copy.objective) == (solution.poses, solution.levels, solution.objective)
    assert solution.residuals.sum() == solution.objective
    assert pickle.dumps(contents_of(street).measurements) == before
    assert (np.random.get_state()[1] == generator).all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.status = "certified"


@pytest.mark.parametrize(
    "option",
    [
        {"tolerance": 0},
        {"tolerance": float("nan")},
        {"max_seconds": -1},
        {"rank": 1},
        {"max_rank": 1},
        {"seed": -1},
        {"init": "odometry"},
        {"optimizer": "adam"},
        {"cholesky": "mumps"},
        {"convention": "ceres"},
        {"progress": True},
        {"initial": np.eye(3)},
        {"tolerence": 1e-3},
    ],
    ids=str,
)
def test_a_bad_option_is_named(street, option):
    with pytest.raises(sesync.InputError, match=next(iter(option))):
        sesync.solve(street, **option)


def test_an_empty_graph_is_refused():
    with pytest.raises(sesync.InputError, match="empty"):
        sesync.solve(sesync.PoseGraph(3))


@pytest.mark.parametrize("seed", range(5))
def test_no_start_gives_worse_poses_than_the_default_one_finds_at_rank_d(seed):
    graph = small_graph(seed, 3, count=12, noise=3.0).graph
    assert sesync.solve(graph, init="random").objective <= sesync.solve(graph, max_rank=3).objective * (1 + 1e-6)
