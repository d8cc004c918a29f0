import copy
import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from growing_graphs import NOISE, World

import sesync_py as sesync
from sesync_py.bench import replay
from sesync_py.bench.city_drive import city_drive
from sesync_py.incremental import solver as solver_module

COSTS = {"isotropic": {}, "chi2": {"cost": "chi2"}, "gtsam": {"cost": "chi2", "convention": "gtsam"}}
OTHERS = {"rotations": {"rotation_only": True}, "robust": {"robust": True, "cost": "chi2"}, "refined": {"refine": True}}


@pytest.fixture
def whole_solves(monkeypatch):
    calls, original = [], solver_module.whole_update
    monkeypatch.setattr(solver_module, "whole_update", lambda *given: calls.append(1) or original(*given))
    return calls


def checked(graph, solution, tolerance=1e-6):
    found = sesync.audit(graph, solution.poses, solution.certificate, landmarks=solution.landmarks, tolerance=tolerance)
    assert found.objective == pytest.approx(solution.objective, rel=1e-7, abs=1e-10)
    assert np.delete(solution.residuals, solution.rejected).sum() == pytest.approx(solution.objective, abs=1e-12)
    assert found.valid or not solution.certified
    assert found.lower_bound >= solution.lower_bound - tolerance * solution.objective - 1e-9
    return found


def run_random_sequence(options, d, seed, steps=60):
    world, tolerance = World(d, seed), [1e-6, 0.05][seed % 2]
    solver, history = sesync.IncrementalSolver(world.graph, tolerance=tolerance, **options), []
    for _ in range(steps):
        for _ in range(world.random.choice([0, 1, 1, 1, 2])):
            world.any_change()
        solution = solver.update(certify=(certify := world.random.random() < 0.25))
        history.append((solution, pickle.loads(pickle.dumps(world.graph)), certify))
    for solution, graph, certify in history[::2]:  # they are read only now, when later updates have long moved on
        checked(graph, solution, tolerance)
        assert len(solution.residuals) == len(graph)
        assert np.array_equal(solution.poses.ids, graph.pose_ids)
        assert np.array_equal(solution.landmarks.ids, graph.landmark_ids)
        graph.remove(solution.rejected)
        fresh = sesync.solve(graph, **{name: value for name, value in options.items() if name != "robust"})
        assert solution.lower_bound <= fresh.objective + 1e-9
        assert solution.certified or not (certify and fresh.certified)
        assert solution.objective <= (1.06 if fresh.certified else np.inf) * fresh.objective + 1e-6
        assert solution.components == fresh.components or solution.rejected


@pytest.mark.parametrize("options", (COSTS | OTHERS).values(), ids=COSTS | OTHERS)
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(2))
def test_random_changes_and_removals_agree_with_a_fresh_solve_and_never_raise_the_bound_above_it(options, d, seed):
    run_random_sequence(options, d, seed + 10 * list((COSTS | OTHERS).values()).index(options))


def driven(count, *, landmarks=False, without=(), **options):
    """A graph and its solver, after each keyframe's measurements have been added."""
    graph = sesync.PoseGraph(3, convention="gtsam")
    solver = sesync.IncrementalSolver(graph, **options)
    for step in replay.keyframes(city_drive(count, landmarks=landmarks)):
        for measurement in step:
            if measurement.kind not in without:
                replay._call(graph, measurement)()
        if len(graph):
            yield graph, solver


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("without", [(), ("position_prior",), ("direction",), ("position_prior", "direction")])
def test_a_drive_is_followed_closely_with_hardly_a_solve_of_the_whole_graph(cost, without, whole_solves):
    for graph, solver in driven(400, landmarks=True, without=without, cost=cost):  # noqa: B007
        solution = solver.update(certify=False)
    fresh = sesync.solve(graph, cost=cost)
    assert len(whole_solves) <= 6
    assert (solution.status, solution.lower_bound) == ("bounded", 0)
    assert fresh.objective <= checked(graph, solution).objective < 1.005 * fresh.objective
    assert np.linalg.norm(solution.poses[399] - fresh.poses[399]) < 0.05
    assert checked(graph, solver.update()).valid


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_a_proof_lasts_until_the_gap_has_outgrown_the_tolerance(cost, whole_solves):
    for step, (graph, solver) in enumerate(driven(400, cost=cost, tolerance=0.05)):
        solution = solver.update()
        assert solution.certified
        assert solution.gap <= 0.05 or solution.exact_fit
        if step == 200:
            whole_solves.clear()
        if step > 350:
            checked(graph, solution, 0.05)
    assert 5 < len(whole_solves) < 30


def looped(d=3, **options):
    world = World(d, 0)
    for _ in range(100):
        world.odometry()
    closures = [world.edge(500 + key, 503 + key) for key in range(0, 98, 2)]
    solver = sesync.IncrementalSolver(world.graph, **options)
    return world, solver, solver.update(), closures


@pytest.mark.parametrize("options", COSTS.values(), ids=COSTS)
def test_a_removal_ends_a_bound_only_if_that_relied_on_it(options, whole_solves):
    world, solver, first, closures = looped(**options)
    regretted = world.graph.add_edge(510, 512, np.eye(4), **NOISE)
    assert solver.update(certify=False).lower_bound == first.lower_bound
    world.graph.remove(regretted)
    solution = solver.update(certify=False)
    assert (solution.lower_bound, solution.residuals[regretted]) == (first.lower_bound, 0)
    assert checked(world.graph, solution).objective == pytest.approx(first.objective, rel=5e-3)

    whole_solves.clear()
    world.graph.remove(closures[7])
    solution = solver.update(certify=False)
    assert (solution.status, solution.lower_bound, whole_solves) == ("bounded", 0, [])
    assert checked(world.graph, solution).objective < first.lower_bound
    assert checked(world.graph, solver.update()).valid


def test_removing_the_only_link_splits_the_map():
    world, solver, _, _ = looped()
    bridge = len(world.graph)
    world.odometry(), world.odometry()
    solver.update(certify=False)
    world.graph.remove(bridge)
    assert solver.update(certify=False).components == 2


def test_the_newest_pose_is_read_without_gathering_the_map_and_old_results_stay():
    world, solver, _, _ = looped(cost="chi2")
    world.sighting(), world.closure()
    old = solver.update(certify=False)
    pose, point = old.poses[600], old.landmarks[key := min(world.points)]
    assert (len(old.poses), len(old.landmarks)) == (102, 1)
    assert not {"ids", "residuals", "certificate"} & {*vars(old), *vars(old.poses), *vars(old.landmarks)}
    world.edge(500, 600)
    new = solver.update(certify=False)
    assert not np.array_equal(new.poses[600], pose)
    for each in (old, copy.deepcopy(old), pickle.loads(pickle.dumps(old))):
        assert np.array_equal(each.poses[600], pose)
        assert np.array_equal(each.landmarks[key], point)
    assert (key in new.poses, 600 in new.landmarks, -1 in new.poses, "a" in new.poses) == (False,) * 4
    assert pickle.loads(pickle.dumps(solver)).update().certified


def test_a_result_that_is_kept_does_not_hold_on_to_later_updates():
    def growth(keep):
        world, solver, _, _ = looped(cost="chi2")
        world.closure()
        kept = solver.update(certify=False)
        tracemalloc.start()
        for _ in range(200):
            world.closure()
            solver.update(certify=False)
        kept = kept if keep else None
        gc.collect()
        try:
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    assert growth(True) - growth(False) < 100_000  # each update moves 10 kB of poses


def test_an_update_that_fails_halfway_leaves_the_solver_as_it_was(monkeypatch):
    world, solver, first, _ = looped(cost="chi2")
    before = solver.covariance(601)
    world.odometry(), world.closure()
    with monkeypatch.context() as patch:
        patch.setattr("sesync_py.incremental.system.minimum_degree_order", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            solver.update(certify=False)
    np.testing.assert_allclose(solver.covariance(601), before, rtol=1e-6)
    solution = solver.update(certify=False)
    assert solution.lower_bound == first.lower_bound
    assert checked(world.graph, solution).objective < 1.005 * sesync.solve(world.graph, cost="chi2").objective


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_false_closures_are_rejected_as_they_come_with_few_reviews(cost, whole_solves):
    random, false = np.random.default_rng(0), []
    for step, (graph, solver) in enumerate(driven(500, cost=cost, robust=True)):
        if step > 100 and step % 5 == 0:
            false.append(graph.add_edge(int(random.integers(step - 30)), step, np.eye(4), **NOISE))
        if step == 250:
            whole_solves.clear()
        solution = solver.update(certify=False)
        assert set(false) <= set(solution.rejected)
    assert len(whole_solves) < 20
    assert len(solution.rejected) <= len(false) + 1
    assert checked(graph, solver.update()).valid


def test_closures_that_keep_failing_bring_a_review_that_revises_an_earlier_decision():
    graph, noise = sesync.PoseGraph(2), {"sigma_rotation": 0.001, "sigma_translation": 0.1}
    solver = sesync.IncrementalSolver(graph, robust=True, noise_scale=1)
    for key in range(1000):
        graph.add_edge(key, key + 1, 0.0, [1, 0], sigma_rotation=0.001, sigma_translation=0.5)
    false = graph.add_edge(0, 40, 0.0, [45, 0], **noise)
    assert solver.update().rejected == ()
    graph.add_edges([[key, key + 2] for key in range(5)], np.zeros(5), [[2, 0]] * 5, **noise)
    for key in range(1, 7):
        graph.add_edge(key, 40, 0.0, [40 - key, 0.01], **noise)
        solution = solver.update(certify=False)
    assert solution.rejected == (false,)


def assert_close(ours, theirs, share):
    scales = np.sqrt(np.diag(theirs))
    assert np.abs((ours - theirs) / np.outer(scales, scales)).max() < share


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("without", [(), ("position_prior",), ("position_prior", "direction")])
def test_covariances_along_a_drive_agree_with_those_of_the_whole_graph(cost, without, monkeypatch):
    for step, (graph, solver) in enumerate(driven(300, landmarks=True, without=without, cost=cost)):
        solution = solver.update(certify=False)
        if step % 50 != 49:
            continue
        with monkeypatch.context() as patch:
            patch.setattr(solver_module, "relative_covariance", None)
            for i, j in (0, step), (step, 20), (step - 1, step):
                assert_close(solver.covariance(i, j), sesync.relative_covariance(graph, solution, i, j), 0.02)
        if without == ("position_prior",):  # gravity alone leaves the map free
            with pytest.raises(sesync.InputError, match="no finite covariance"):
                solver.covariance(step)
        else:
            assert_close(solver.covariance(step), sesync.marginal_covariances(graph, solution, [step])[0], 0.02)


@pytest.mark.parametrize("name", ["intel", "smallGrid3D", "kitti_05"])
def test_covariances_agree_with_gtsams_joint_marginals(name, datasets, need):
    gtsam, whole = need("gtsam"), sesync.read(path := datasets / f"standard/{name}.g2o", convention="gtsam")
    graph, d = sesync.PoseGraph(whole.dimension, convention="gtsam"), whole.dimension
    solver = sesync.IncrementalSolver(graph, cost="chi2")
    for step in replay.keyframes(whole):
        for measurement in step:
            replay._call(graph, measurement)()
        solver.update(certify=False)
    best = sesync.solve(graph, cost="chi2")
    factors, values, k = gtsam.readG2o(str(path), d == 3)[0], sesync.to_gtsam(best.poses), 3 * d - 3
    pose = getattr(values, f"atPose{d}")
    factors.add(getattr(gtsam, f"PriorFactorPose{d}")(0, pose(0), gtsam.noiseModel.Isotropic.Sigma(k, 1e-6)))
    marginals, last, turn = gtsam.Marginals(factors, values), len(best.poses) - 1, 3 * (d == 3)
    assert_close(solver.covariance(last), np.roll(marginals.marginalCovariance(last), (turn, turn), (0, 1)), 0.02)
    for i, j in (last // 7, last), (last // 3, last // 2):
        jacobian = np.hstack([-pose(j).between(pose(i)).AdjointMap(), np.eye(k)])
        joint = marginals.jointMarginalCovariance(gtsam.KeyVector([i, j])).fullMatrix()
        theirs = np.roll(jacobian @ joint @ jacobian.T, (turn, turn), (0, 1))
        assert_close(solver.covariance(i, j), theirs, 0.02)
        assert_close(sesync.relative_covariance(graph, best, i, j), theirs, 1e-3)


def test_covariances_that_do_not_exist_are_refused():
    with pytest.raises(sesync.InputError, match="update"):
        sesync.IncrementalSolver(sesync.PoseGraph(2)).covariance(0)
    world, solver, _, _ = looped()
    world.robot(), world.sighting()
    solver.update()
    assert not solver.covariance(500).any()
    assert not solver.covariance(550, 550).any()
    with pytest.raises(sesync.InputError, match="connect"):
        solver.covariance(550, 1501)
    later = world.odometry()
    for key in (later, min(world.points)):
        with pytest.raises(sesync.UnknownIdError):
            solver.covariance(key)
    with pytest.raises(sesync.InputError):
        solver.covariance("a")


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
@pytest.mark.parametrize("sigmas", [[np.inf, np.inf], [0.05, np.inf]])
def test_an_axis_that_nothing_measures_has_no_covariance(cost, sigmas):
    graph = sesync.PoseGraph(2)
    graph.add_edge(0, 1, 0.0, [1, 0], **NOISE)
    graph.add_edge(1, 2, 0.0, [1, 0], sigma_rotation=0.02, sigma_translation=sigmas)
    (solver := sesync.IncrementalSolver(graph, cost=cost)).update()
    for ids in (2,), (0, 2):
        with pytest.raises(sesync.InputError, match="no finite covariance"):
            solver.covariance(*ids)


@pytest.mark.parametrize("seed", range(8))
def test_covariances_follow_a_map_that_gps_shifts_without_turning_it(seed):
    graph, random = sesync.PoseGraph(2), np.random.default_rng(seed)
    solver = sesync.IncrementalSolver(graph, cost="chi2")
    for key in range(1, 40):
        graph.add_edge(key - 1, key, random.normal(0, 0.02), random.normal([1, 0], 0.05), **NOISE)
        if key % 3 == 0:
            graph.add_position_prior(key, random.normal([key, 0], 0.5), sigma_translation=0.5)
        solution = solver.update(certify=False)
        for i in (key // 2, key) if key > 6 else ():
            assert_close(solver.covariance(i), sesync.marginal_covariances(graph, solution, [i])[0], 0.02)


def test_a_solution_from_before_a_removal_gives_no_covariance():
    world, _, _, closures = looped()
    false = world.graph.add_edge(510, 550, np.eye(4), **NOISE)
    solution, other = sesync.solve(world.graph, robust=True), copy.copy(world.graph)
    assert solution.rejected == (false,)
    before = sesync.relative_covariance(world.graph, solution, 505, 560)
    world.graph.remove(false)
    np.testing.assert_allclose(sesync.relative_covariance(world.graph, solution, 505, 560), before)
    other.remove(closures[0])
    with pytest.raises(sesync.InputError, match="Solve it again"):
        sesync.relative_covariance(other, solution, 505, 560)


def test_adding_no_edges_changes_nothing():
    world, solver, first, _ = looped()
    assert len(world.graph.add_edges([], np.zeros((0, 3, 3)), np.zeros((0, 3)), **NOISE)) == 0
    assert solver.update() is first
    index = len(world.graph)
    world.odometry()
    assert solver.update().lower_bound == first.lower_bound
    assert world.graph.measurement(index).ids == (601, 602)
