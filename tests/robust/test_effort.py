import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.graph.pose_graph import contents_of
from sesync_py.synthetic.false_closures import add_false_closures


@pytest.mark.parametrize(
    ("name", "fraction", "most"), [("cubicle", 0, 8), ("cubicle", 0.2, 12), ("ais2klinik", 0.2, 15)]
)
def test_heavy_tails_and_long_loops_settle_in_few_fits(datasets, fits, name, fraction, most):
    clean = sesync.read(datasets / f"standard/{name}.g2o")
    graph, false = add_false_closures(clean, fraction, 0)
    rejected = sesync.solve(graph, robust=True).rejected
    assert len(fits) <= most
    assert max(kept[false].sum() for kept in fits) <= 100
    assert np.isin(false, rejected).sum() >= 0.99 * len(false)
    assert np.isin(np.flatnonzero(~contents_of(clean).measurements.is_odometry), rejected).mean() <= 0.01


def test_overconfidence_is_recognised_without_fitting_the_false_closures(datasets, fits):
    graph, false = add_false_closures(sesync.read(datasets / "standard/sphere_bignoise_vertex3.g2o"), 0.2, 0)
    rejected = sesync.solve(graph, robust=True).rejected
    assert max(kept[false].mean() for kept in fits) < 0.05
    assert np.isin(false, rejected).mean() >= 0.99
    assert len(np.setdiff1d(rejected, false)) <= 0.01 * len(graph)


@pytest.mark.parametrize("seed", range(2))
def test_an_admission_that_bends_the_map_is_taken_back_in_few_fits(datasets, fits, seed):
    clean = sesync.read(datasets / "standard/sphere2500.g2o", convention="gtsam")
    graph, false = add_false_closures(clean, 0.5, seed, "random-groups")
    assert sesync.solve(graph, robust=True).rejected == tuple(false)
    assert len(fits) <= 10


@pytest.mark.parametrize("with_gps", [False, True])
def test_a_view_graph_needs_one_round_of_tests(fits, with_gps):
    made, random = sesync.generate("views", 150, false_closures=0.25), np.random.default_rng(0)
    for key, pose in made.truth.items() if with_gps else ():
        made.graph.add_position_prior(key, random.normal(pose[:3, 3] + [100, 0, 0], 0.1), sigma_translation=0.1)
    rejected = sesync.solve(made.graph, robust=True, trusted=[]).rejected
    assert len(np.setxor1d(rejected, made.false_closures)) <= 0.001 * len(made.graph)
    assert len(fits) == 1


def test_cautious_information_does_not_excuse_lone_false_closures(datasets):
    """The closures of this graph err a thousandth of what is stated, so some false ones pass the test of χ²."""
    clean = sesync.read(datasets / "standard/parking-garage.g2o", convention="gtsam")
    graph, false = add_false_closures(clean, 0.5, 1, "random")
    assert len(np.setxor1d(sesync.solve(graph, robust=True, max_rank=3).rejected, false)) <= 0.001 * len(false)


def test_one_break_in_the_odometry_is_no_reason_to_start_from_false_groups(datasets, fits):
    graph, false = add_false_closures(sesync.read(datasets / "standard/ais2klinik.g2o"), 0.2, 2, "random-groups")
    assert sesync.solve(graph, robust=True).rejected == tuple(false)
    assert len(fits) <= 8


@pytest.mark.parametrize("seed", range(2))
def test_a_slight_segment_is_dropped_without_another_fit(datasets, fits, seed):
    clean = sesync.read(datasets / "standard/sphere2500.g2o", convention="gtsam")
    graph, false = add_false_closures(clean, 0.5, seed, "local-groups")
    assert len(np.setxor1d(sesync.solve(graph, robust=True).rejected, false)) <= 0.002 * len(false)
    assert len(fits) <= 3


def test_a_restart_that_cannot_win_is_given_up(datasets, fits):
    clean = sesync.read(datasets / "standard/intel.g2o")
    graph, false = add_false_closures(clean, 1 / 3, 0, "local-groups")
    assert sesync.solve(graph, robust=True, trusted=[]).rejected == tuple(false)
    assert len(fits) <= 20


def test_the_search_goes_on_while_promising_closures_wait(datasets):
    clean = sesync.read(datasets / "standard/smallGrid3D.g2o", convention="gtsam")
    graph, false = add_false_closures(clean, 0.5, 1, "local")
    assert sesync.solve(graph, robust=True, trusted=[]).rejected == tuple(false)


@pytest.mark.parametrize("convention", ["gtsam", "g2o"])
def test_heavy_tails_that_contradict_each_other_cost_few_closures(datasets, fits, convention):
    solution = sesync.solve(sesync.read(datasets / "standard/cubicle.g2o", convention=convention), robust=True)
    assert len(solution.rejected) <= 9
    assert len(fits) <= 4


def test_false_groups_do_not_bridge_the_gaps_in_the_odometry(datasets, fits):
    graph, false = add_false_closures(sesync.read(datasets / "standard/cubicle.g2o"), 0.3, 41, "random-groups")
    rejected = sesync.solve(graph, robust=True).rejected
    assert not fits[0][false].any()
    assert len(np.setxor1d(rejected, false)) <= 0.01 * len(graph)
    assert len(fits) <= 20


def test_closures_that_a_dropped_run_had_shut_out_come_back(datasets):
    graph, false = add_false_closures(
        sesync.read(datasets / "standard/sphere2500.g2o", convention="gtsam"), 0.3, 41, "runs"
    )
    assert np.isin(sesync.solve(graph, robust=True).rejected, false).all()


def test_a_long_run_that_fails_slightly_is_admitted_whole(datasets):
    graph, false = add_false_closures(
        sesync.read(datasets / "standard/torus3D.g2o", convention="gtsam"), 0.3, 43, "random"
    )
    assert len(np.setxor1d(sesync.solve(graph, robust=True).rejected, false)) <= 2


def test_false_groups_in_a_large_graph_settle_in_few_fits(datasets, fits):
    graph, false = add_false_closures(sesync.read(datasets / "standard/city10000.g2o"), 0.3, 41, "random-groups")
    assert sesync.solve(graph, robust=True).rejected == tuple(false)
    assert len(fits) <= 7
