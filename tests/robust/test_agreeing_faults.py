"""Faults that vouch for each other: runs between robots, a kidnapping, multipath, look-alike corridors."""

from itertools import pairwise

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.bench.agreeing_faults import FAULTS, run_agreeing_faults
from sesync_py.bench.contamination import Contamination
from sesync_py.diagnosis.trials import fitter_for
from sesync_py.graph.pose_graph import contents_of
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.selection import Descent
from sesync_py.robust.trust import chi2_quantiles
from sesync_py.synthetic import add_false_closures


def case(cases, name):
    return sesync.read(cases / f"robust/{name}.g2o.gz", convention="gtsam")


def planar(x, y, angle):
    return np.array([[np.cos(angle), -np.sin(angle), x], [np.sin(angle), np.cos(angle), y], [0, 0, 1]])


def odometry(graph):
    return contents_of(graph).measurements.is_odometry


@pytest.mark.parametrize(("name", "false"), [("two_robots", 5), ("three_robots", 90)])
def test_robots_are_joined_by_the_true_closures(cases, name, false):
    graph = case(cases, name)
    solution = sesync.solve(graph, robust=True, cost="chi2")
    assert solution.rejected == tuple(range(len(graph) - false, len(graph)))
    assert (solution.status, solution.warnings) == ("certified", ())


def test_a_kidnapping_is_named_by_default_and_rejected_once_it_is_not_trusted(cases):
    graph = case(cases, "kidnapped")
    (row,) = np.flatnonzero((graph.edges == [217, 218]).all(axis=1))
    assert sesync.solve(graph, robust=True, trusted=[]).rejected == (row,)
    (warning,) = sesync.solve(graph, robust=True).warnings
    assert f"a trusted measurement may be false: without line {row + 1} (217 -> 218), 50 of" in warning
    assert "--trust none" in warning


def test_a_run_of_shifted_fixes_is_rejected_whole(cases):
    graph = case(cases, "multipath")
    rejected = sesync.solve(graph, robust=True, trusted=odometry(graph)).rejected
    assert graph.edges[list(rejected), 0].tolist() == list(range(200, 300, 5))


@pytest.mark.parametrize(("seed", "sigma"), [(2, 0.02), (48, 0.002), (91, 0.01), (131, 0.02), (136, 0.01)])
def test_true_fixes_are_not_rejected_in_place_of_the_shifted_run_beside_them(seed, sigma):
    made = sesync.generate("drive", 600, seed=seed, sigma_rotation=sigma, multipath=0.2)
    assert sesync.solve(made.graph, robust=True, trusted=odometry(made.graph)).rejected == tuple(made.false_closures)


@pytest.mark.parametrize("first", [(1087, 1452), (300, 900)])
def test_look_alike_corridors_on_a_real_map(datasets, first):
    graph = sesync.read(datasets / "standard/intel.g2o")
    poses, information = sesync.solve(graph, cost="chi2").poses, graph.measurement(len(graph) - 1).information
    fold = poses[first[0]] @ np.linalg.inv(poses[first[1]])
    pairs = np.array(first) + np.arange(20)[:, None]
    false = [
        graph.add_edge(i, j, np.linalg.inv(poses[i]) @ fold @ poses[j], information=information)
        for i, j in pairs.tolist()
    ]
    assert sesync.solve(graph, robust=True).rejected == tuple(false)


@pytest.mark.parametrize("kind", FAULTS)
def test_generated_faults_leave_the_trajectory_right(kind):
    table = run_agreeing_faults([kind], Contamination(seeds=2, repeats=1, gtsam=False))
    assert [record["right"] for record in table.records()] == [2] * len(FAULTS[kind].shapes)


def test_everything_at_once():
    made = sesync.generate(
        "street", 900, seed=1, sigma_rotation=0.005, robots=3, multipath=0.1, false_closures=0.1, false_kind="runs"
    )
    random, graph = np.random.default_rng(0), made.graph
    for key in graph.pose_ids[::7].tolist():
        seen = (np.linalg.inv(made.truth[key]) @ [5, 5, 1])[:2]
        graph.add_observation(key, 1, random.normal(seen, 0.2), sigma_translation=0.2)
    rejected = sesync.solve(graph, robust=True, trusted=odometry(graph)).rejected
    assert rejected == tuple(made.false_closures)


@pytest.mark.parametrize("shape", ["street", "torus"])
@pytest.mark.parametrize("seed", range(1, 5))
def test_robots_that_share_only_landmarks_keep_their_true_sightings(shape, seed):
    made, random = sesync.generate(shape, 200, seed=seed, robots=2, sigma_rotation=0.005), np.random.default_rng(seed)
    graph, d, false = made.graph, made.graph.dimension, []
    is_first_robot = np.isin(graph.edges, graph.pose_ids[:100])
    graph.remove(np.flatnonzero(is_first_robot[:, 0] != is_first_robot[:, 1]))
    for landmark in range(6):
        place = np.append(random.normal(made.truth.translations[random.integers(200)], 3), 1)
        for k, key in enumerate(random.choice(graph.pose_ids, 12).tolist()):
            is_false = k == 0 and landmark < 2
            seen = random.normal((np.linalg.inv(made.truth[key]) @ place)[:d] + 10 * is_false, 0.1)
            index = graph.add_observation(key, landmark, seen, sigma_translation=0.1)
            false += [index] if is_false else []
    assert sesync.solve(graph, robust=True, max_rank=d).rejected == tuple(false)


@pytest.mark.parametrize("shape", ["street", "torus"])
@pytest.mark.parametrize("by_gps", [False, True])
def test_the_only_measurements_of_a_position_and_of_a_rotation_are_both_kept(shape, by_gps):
    made = sesync.generate(shape, 200)
    graph, d = made.graph, made.graph.dimension
    graph.add_edge(50, 1000, np.eye(d), np.zeros(d), kappa=100, tau=0)
    if by_gps:
        for key in (0, 60, 120, 180):
            graph.add_position_prior(key, made.truth[key][:d, d], sigma_translation=0.5)
        graph.add_position_prior(1000, np.full(d, 30), sigma_translation=0.5, trusted=False)
    else:
        graph.add_edge(10, 1000, np.eye(d), np.full(d, 20), kappa=0, tau=100)
    assert sesync.solve(graph, robust=True).rejected == ()


@pytest.mark.parametrize("seed", range(4))
def test_no_accepted_move_raises_the_cost_and_the_reported_one_is_the_stated_one(seed):
    graph = sesync.generate("street", 600, seed=seed, robots=4, false_closures=0.25, false_kind="runs").graph
    test = OutlierTest(fitter_for(contents_of(graph)), odometry(graph), 0.9999, 1.0)
    choice = (descent := Descent(test)).run()
    assert len(descent.costs) > 1
    assert all(later < earlier for earlier, later in pairwise(descent.costs))
    assert min(cost for cost, _ in descent.tried) > choice.cost - chi2_quantiles(0.9999)[3] / 2

    solution = sesync.solve(graph, robust=True, noise_scale=1, cost="chi2", convention="gtsam")
    rejected = set(solution.rejected)
    prices = [chi2_quantiles(0.95 if test.runs.previous[row] in rejected else 0.9999)[3] for row in rejected]
    assert solution.rejection_cost == pytest.approx(solution.objective + sum(prices), rel=1e-3)


@pytest.mark.parametrize("seed", [100, 101])
def test_false_runs_between_robots_are_not_excused_as_noise(seed):
    made = sesync.generate("sphere", 600, seed=seed, robots=5, false_closures=0.3, false_kind="runs")
    solution = sesync.solve(made.graph, robust=True)
    assert (solution.rejected, solution.noise_scale) == (tuple(made.false_closures), 1)


@pytest.mark.parametrize("seed", [102, 105])
def test_a_false_run_beside_the_true_closures_that_it_shuts_out_is_swapped(seed):
    made = sesync.generate("torus", 600, seed=seed, robots=4, false_closures=0.2, false_kind="runs")
    assert sesync.solve(made.graph, robust=True).rejected == tuple(made.false_closures)


@pytest.mark.parametrize(
    ("shape", "poses", "share", "kind"), [("street", 600, 0.3, "random-groups"), ("torus", 300, 0.2, "runs")]
)
def test_false_members_of_a_true_group_do_not_prevent_its_swap(shape, poses, share, kind):
    made = sesync.generate(shape, poses, seed=204, robots=3, false_closures=share, false_kind=kind)
    assert sesync.solve(made.graph, robust=True).rejected == tuple(made.false_closures)


def test_a_run_does_not_reach_from_the_end_of_one_robot_to_the_start_of_the_next():
    made = sesync.generate("grid", 600, seed=111, sigma_rotation=0.002, robots=4, false_closures=0.4, false_kind="runs")
    assert np.isin(made.false_closures, sesync.solve(made.graph, robust=True).rejected).all()


@pytest.mark.parametrize(
    ("seed", "sigma"),
    [
        pytest.param(200, 0.02, id="a few false closures strain long true runs"),
        pytest.param(204, 0.002, id="a false run joins the same poses as a true one"),
    ],
)
def test_true_runs_are_not_blamed_for_false_ones_beside_them(seed, sigma):
    faults = {"robots": 4, "false_closures": 0.4, "false_kind": "runs"}
    made = sesync.generate("sphere", 600, seed=seed, sigma_rotation=sigma, **faults)
    assert sesync.solve(made.graph, robust=True).rejected == tuple(made.false_closures)


def test_a_search_that_ends_early_never_claims_less_than_the_best_cost():
    graph = sesync.generate("torus", 300, seed=105, robots=4, false_closures=0.2, false_kind="runs").graph
    costs = []
    for most_fits in (np.inf, *range(1, 24)):
        test = OutlierTest(fitter := fitter_for(contents_of(graph)), odometry(graph), 0.9999, 1.0)
        fitter.fits_left = most_fits
        costs.append(Descent(test).run().cost)
    assert min(costs) > 0.99 * costs[0]


def test_two_choices_that_cost_the_same_draw_a_warning(laps):
    for i in set(range(laps.count - 1)) - {laps.lap - 1}:
        laps.edge(i, i + 1, offset=1000)
    for i in range(6):
        laps.edge(i, i + laps.lap, offset=1000)
        laps.edge(i + 15, i + laps.lap + 15, sees=i + laps.lap + 24, offset=1000)
    solution = sesync.solve(laps.graph, robust=True)
    assert len(solution.rejected) == 6
    assert [warning for warning in solution.warnings if "quite different choice costs about the same" in warning]


@pytest.mark.parametrize(
    "arguments", [{"robots": 0}, {"robots": 27}, {"kidnappings": -1}, {"kidnappings": 900}, {"multipath": 1}]
)
def test_bad_faults_are_refused(arguments):
    with pytest.raises(sesync.InputError, match=next(iter(arguments))):
        sesync.generate("street", **arguments)


@pytest.mark.parametrize("seed", range(6))
def test_one_false_step_among_gps_fixes_costs_no_other_measurement(seed):
    made = sesync.generate("drive", 300, seed=seed, sigma_rotation=0.005, kidnappings=1, multipath=0.001)
    assert sesync.solve(made.graph, robust=True, trusted=[]).rejected == tuple(made.false_closures)


@pytest.mark.parametrize("kind", ["uniform", "random", "random-groups"])
def test_long_loops_that_confirm_each_other_are_kept_among_as_many_false_closures(datasets, kind):
    graph, false = add_false_closures(sesync.read(datasets / "standard/MIT.g2o"), 0.5, 1, kind)
    assert sesync.solve(graph, robust=True).rejected == tuple(false)


@pytest.mark.parametrize(("kind", "seed"), [("runs", 42), ("runs", 52), ("runs", 54), ("random-groups", 62)])
def test_scattered_true_closures_outvote_a_false_run_on_a_long_loop(datasets, kind, seed):
    graph, false = add_false_closures(sesync.read(datasets / "standard/MIT.g2o", convention="gtsam"), 0.3, seed, kind)
    assert sesync.solve(graph, robust=True).rejected == tuple(false)


def test_two_uncertain_closures_are_admitted_only_if_they_agree():
    def rejected(second_sees):
        angles, graph = np.linspace(0, 2.3 * np.pi, 230), sesync.PoseGraph(2)
        truth = [planar(30 * np.cos(angle), 30 * np.sin(angle), angle + np.pi / 2) for angle in angles]

        def add(i, j, sees, drift=0.0):
            motion = np.linalg.inv(truth[i]) @ truth[sees] @ planar(0, 0, drift)
            return graph.add_edge(i, j, motion, sigma_rotation=0.12, sigma_translation=0.3)

        for i in range(229):
            add(i, i + 1, i + 1, drift=0.012)
        add(100, 106, 190)
        loops = {add(0, 200, 200), add(10, 210, second_sees)}
        return loops & set(sesync.solve(graph, robust=True).rejected)

    assert not rejected(second_sees=210)
    assert rejected(second_sees=150)


@pytest.mark.parametrize("seed", range(12))
def test_a_false_step_among_ranges_is_cut_in_the_right_place(seed):
    made, random = sesync.generate("street", 120, seed=seed, sigma_rotation=0.005), np.random.default_rng(seed)
    graph, (row,) = made.graph, np.flatnonzero((made.graph.edges == [60, 61]).all(axis=1))
    step = np.linalg.inv(made.truth[60]) @ made.truth[61] @ planar(5, 5, 1)
    graph.remove(row)
    false = graph.add_edge(60, 61, step, sigma_rotation=0.005, sigma_translation=0.05)
    for beacon, place in enumerate(random.normal(0, 12, (3, 2))):
        for key in range(beacon, 120, 4):
            distance = np.linalg.norm(made.truth[key][:2, 2] - place)
            graph.add_range(key, 1000 + beacon, abs(random.normal(distance, 0.1)), sigma=0.1)
    assert sesync.solve(graph, robust=True, trusted=[], max_rank=2).rejected == (false,)


def test_edges_form_no_runs_where_the_ids_follow_no_trajectory(cases):
    solution = sesync.solve(
        sesync.read(cases / "robust/sparse_views.g2o.gz", convention="g2o"), robust=True, trusted=[]
    )
    assert (len(solution.rejected), solution.warnings) == (55, ())


def test_a_kidnapping_is_named_even_if_closures_have_bent_the_map_round_it(cases):
    (warning,) = sesync.solve(sesync.read(cases / "robust/kidnapped_and_bent.g2o.gz"), robust=True).warnings
    assert "a trusted measurement may be false: without line 687" in warning


def test_a_fit_that_a_run_has_bent_is_begun_afresh(cases):
    graph = sesync.read(cases / "robust/multipath_on_level_ground.g2o.gz", convention="g2o")
    assert len(sesync.solve(graph, robust=True, trusted=odometry(graph)).rejected) == 7


def test_steps_that_could_as_well_be_the_false_one_are_named():
    graph, noise = sesync.PoseGraph(2), {"sigma_rotation": 0.002, "sigma_translation": 0.02}
    truth = [planar(10 * np.cos(angle), 10 * np.sin(angle), angle + np.pi / 2) for angle in np.arange(120) * np.pi / 30]
    truth[90:] = truth[110:] + truth[60:80]  # the robot is carried off, while its odometry reports a usual step
    for i in range(119):
        graph.add_edge(i, i + 1, np.linalg.inv(truth[0]) @ truth[1], **noise)
    for j in (*range(60, 88), *range(93, 120)):
        graph.add_edge(j - 60 if j < 90 else (j - 40) % 60, j, np.eye(3), **noise)
    solution = sesync.solve(graph, robust=True, trusted=[])
    (warning,) = solution.warnings
    assert len(solution.rejected) == 1
    assert "Any of the 6 steps from 87 -> 88 to 92 -> 93 would explain" in warning
