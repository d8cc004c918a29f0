import gc
import inspect
import itertools
import pickle
import subprocess
import sys
import time
import weakref

import numpy as np
import pytest
from growing_graphs import NOISE, World

import sesync_py as sesync
from sesync_py.linalg.cholesky import BlockCholesky


def assert_agrees(graph, solution, unique=True, **options):
    fresh = sesync.solve(graph, **options)
    assert solution.certified or not fresh.certified
    assert (solution.components, solution.rejected) == (fresh.components, fresh.rejected)
    assert np.array_equal(solution.poses.ids, fresh.poses.ids)
    assert np.delete(solution.residuals, solution.rejected).sum() == pytest.approx(solution.objective)
    assert solution.lower_bound <= fresh.objective + 1e-9
    if solution.certified:
        assert sesync.audit(graph, solution.poses, solution.certificate, landmarks=solution.landmarks).faults == ()
    if fresh.certified:
        assert solution.objective == pytest.approx(fresh.objective, rel=2e-6, abs=1e-9)
    if fresh.certified and unique:
        np.testing.assert_allclose(solution.poses.matrices, fresh.poses.matrices, atol=5e-3)
    if fresh.refined and unique:
        np.testing.assert_allclose(solution.refined.poses.matrices, fresh.refined.poses.matrices, atol=5e-3)


OPTIONS = {
    "plain": {},
    "chi2": {"cost": "chi2"},
    "gtsam": {"cost": "chi2", "convention": "gtsam"},
    "rotations": {"rotation_only": True},
    "robust": {"robust": True, "cost": "chi2"},
    "refined": {"refine": True, "cholesky": "auto"},
}


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(2))
def test_every_update_of_a_random_sequence_agrees_with_a_fresh_solve_and_passes_the_audit(options, d, seed):
    world = World(d, seed + 10 * list(OPTIONS.values()).index(options))
    solver = sesync.IncrementalSolver(world.graph, **options)
    for _ in range(25):
        for _ in range(world.random.choice([0, 1, 1, 1, 1, 3])):
            world.change()
        solution = solver.update()
        graph = pickle.loads(pickle.dumps(world.graph))  # which leaves the original unread
        assert_agrees(graph, solution, unique=not world.partly_tied, **options)


def test_a_warm_start_that_rounding_defeats_falls_back_on_a_cold_one():
    world = World(3, 419)  # it gets a link of 1e12, and then GPS
    solver = sesync.IncrementalSolver(world.graph)
    for _ in range(8):
        for _ in range(world.random.choice([0, 1, 1, 1, 1, 3])):
            world.change()
        solution = solver.update()
    assert_agrees(world.graph, solution, unique=False)


def looped(d=2, **options):
    world = World(d, 0)
    for _ in range(30):
        world.odometry()
    for _ in range(5):
        world.closure()
    return world, sesync.IncrementalSolver(world.graph, **options)


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("closed", [False, True])
def test_leaves_cost_no_factorisation_and_keep_the_proof(cost, d, closed, monkeypatch):
    world = looped(d)[0] if closed else World(d, 1)
    solver = sesync.IncrementalSolver(world.graph, cost=cost)
    first = solver.update()
    before = pickle.dumps(first)
    with monkeypatch.context() as patch:
        patch.setattr(BlockCholesky, "factor", lambda *_: pytest.fail("factored"))
        for step in [world.odometry, world.backward, world.guessed, world.peek, world.skewed] * 40:
            step()
            solution = solver.update()
    assert (solution.lower_bound, solution.exact_fit) == (first.lower_bound, not closed)
    assert_agrees(world.graph, solution, cost=cost)
    assert pickle.dumps(first) == before


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_an_update_that_is_cut_short_has_a_valid_bound_and_the_next_goes_on(cost):
    calls = []
    world, solver = looped(3, cost=cost, progress=lambda _: calls.append(1) or len(calls) > 5)
    best, results = sesync.solve(world.graph, cost=cost), []
    while not results or not results[-1].certified:
        calls.clear()
        results.append(solver.update())
        assert len(results) < 30
    assert results[0].reason == "interrupted"
    assert all(each.lower_bound <= best.objective for each in results)
    assert (np.diff([each.objective for each in results]) <= 1e-9).all()


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("d", [2, 3])
def test_an_update_that_is_cut_short_keeps_the_earlier_bound_with_a_proof(cost, d):
    stop = []
    world, solver = looped(d, cost=cost, progress=lambda _: bool(stop))
    first = solver.update()
    stop.append(True)
    for step in [world.closure, world.skewed, world.closure, world.backward, lambda: None]:
        step()
        solution = solver.update()
        assert (solution.reason, solution.lower_bound) == ("interrupted", first.lower_bound)
        checked = sesync.audit(world.graph, solution.poses, solution.certificate)
        assert checked.lower_bound == pytest.approx(first.lower_bound, rel=1e-5)
    world.graph.set_pose(500, world.poses[500], fixed=True)  # the old proof has no multiplier for the world
    assert solver.update().lower_bound == 0


@pytest.mark.parametrize("options", [{}, {"cost": "chi2"}, {"robust": True}])
def test_repeated_updates_finish_even_if_the_time_limit_is_shorter_than_a_step(options, monkeypatch):
    world, solver = looped(3, max_seconds=0.5, **options)
    ticks = itertools.count()
    monkeypatch.setattr("time.perf_counter", lambda: float(next(ticks)))
    results = [solver.update() for _ in range(40)]
    assert (results[0].reason, results[-1].status) == ("time_limit", "certified")
    world.closure()
    assert solver.update().reason == "time_limit"


def triangle(miss, **options):
    graph = sesync.PoseGraph(2)
    graph.add_edges([[0, 1], [1, 2], [0, 2]], np.zeros(3), [[1, 0], [1, 0], [2, miss]], **NOISE)
    solver = sesync.IncrementalSolver(graph, **options)
    return graph, solver, solver.update()


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("miss", [0.1, 1e-4])
def test_leaves_of_any_length_and_weight_keep_a_proof_that_can_be_saved_and_audited(cost, miss, tmp_path):
    graph, solver, first = triangle(miss, cost=cost)
    odd = {500: {"kappa": 1e-14, "tau": 1e-14}, 600: {"kappa": 1e9, "tau": 1e6}}
    for key in range(2, 3000):
        graph.add_edge(key, key + 1, 0.0, [30, 0], **odd.get(key, NOISE) if miss == 0.1 else NOISE)
        solution = solver.update()
        assert solution.levels == ()
    sesync.write_certificate(tmp_path / "proof.json", solution.certificate)
    checked = sesync.audit(graph, solution.poses, sesync.read_certificate(tmp_path / "proof.json"))
    assert (solution.certified, checked.valid, checked.exact_fit) == (True, True, False)
    assert checked.lower_bound == pytest.approx(first.lower_bound, rel=1e-6)


def test_an_update_that_is_cut_short_is_not_passed_off_as_an_exact_fit():
    stop = []
    graph, solver, _ = triangle(0, progress=lambda _: bool(stop))
    graph.add_edge(0, 2, 5e-6, [2, 0], **NOISE)
    stop.append(True)
    assert solver.update().reason == "interrupted"
    stop.clear()
    assert solver.update().objective == pytest.approx(sesync.solve(graph).objective)


def test_a_link_to_a_leaf_has_no_say_in_which_closures_are_rejected(datasets):
    graph = sesync.read(datasets / "wild/kimera_robot_a.g2o")
    solver = sesync.IncrementalSolver(graph, robust=True)
    before = solver.update().rejected
    graph.add_edge(int(graph.pose_ids[5]), int(graph.pose_ids[-1]) + 10, np.eye(4), information=100 * np.eye(6))
    assert solver.update().rejected == sesync.solve(graph, robust=True).rejected == before


def test_a_stack_of_initial_poses_is_for_the_graph_at_construction():
    graph, _, first = triangle(0.1)
    solver = sesync.IncrementalSolver(graph, initial=first.poses.matrices)
    graph.add_edge(2, 3, 0.0, [1, 0], **NOISE)
    assert solver.update().certified
    with pytest.raises(sesync.InputError):
        sesync.IncrementalSolver(graph, initial="poses.tum")


def test_the_time_limit_is_for_each_update(monkeypatch):
    world, solver = looped(max_seconds=1000)
    solver.update()
    clock = time.perf_counter
    monkeypatch.setattr("time.perf_counter", lambda: clock() + 1e6)
    world.closure()
    assert solver.update().certified


def test_a_closure_that_was_believed_is_rejected_once_others_contradict_it():
    graph, noise = sesync.PoseGraph(2), {"sigma_rotation": 0.001, "sigma_translation": 0.1}
    solver = sesync.IncrementalSolver(graph, robust=True, noise_scale=1)
    for key in range(40):
        graph.add_edge(key, key + 1, 0.0, [1, 0], sigma_rotation=0.001, sigma_translation=0.5)
    graph.add_edge(0, 40, 0.0, [45, 0], **noise)
    assert solver.update().rejected == ()
    for key in range(1, 5):
        graph.add_edge(key - 1, key + 1, 0.0, [2, 0], **noise)
        graph.add_edge(key, 40, 0.0, [40 - key, 0.01], **noise)
    assert solver.update().rejected == (40,)


def test_a_bad_measurement_or_a_failed_update_leaves_the_solver_usable():
    failing = []
    world, solver = looped(progress=lambda _: failing and 1 / 0)
    solver.update()
    with pytest.raises(sesync.InputError):
        world.graph.add_edge(500, 510, 0.0, [np.nan, 0], **NOISE)
    world.closure()
    failing.append(True)
    with pytest.raises(ZeroDivisionError):
        solver.update()
    failing.clear()
    assert_agrees(world.graph, solver.update())


@pytest.mark.parametrize(
    "options", [{"tolerance": 2}, {"cots": 1}, {"convention": "x"}, {"robust": True, "noise_scale": -1}]
)
def test_bad_options_are_refused_at_construction(options):
    with pytest.raises(sesync.InputError):
        sesync.IncrementalSolver(sesync.PoseGraph(2), **options)


def test_no_earlier_result_is_kept():
    world, solver = looped()
    results = []
    for step in [world.odometry, world.closure] * 5:
        step()
        results.append(weakref.ref(solver.update().certificate))
    gc.collect()
    assert [each() is not None for each in results] == [False] * 9 + [True]


def test_nothing_is_loaded_after_construction():
    program = f"""
import runpy, sys, sesync_py as sesync
World = runpy.run_path({inspect.getfile(World)!r})["World"]
worlds = [World(2, 3), World(3, 4)]
solvers = [sesync.IncrementalSolver(each.graph, robust=True, cost="chi2") for each in worlds]
before = set(sys.modules)
for world, solver in zip(worlds * 30, solvers * 30):
    world.change()
    solver.update()
assert set(sys.modules) == before, set(sys.modules) - before
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_an_update_that_judged_only_new_measurements_has_no_rejection_cost():
    graph = sesync.generate("street", 300).graph
    solver = sesync.IncrementalSolver(graph, robust=True)
    assert solver.update().rejection_cost > 0
    graph.add_edge(299, 300, 0.0, [1, 0], kappa=100, tau=100)
    assert solver.update().rejection_cost is None
