"""With untrusted odometry, a false run of closures and a kidnapping look much alike."""

from dataclasses import replace

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.diagnosis.trials import fitter_for
from sesync_py.graph.pose_graph import contents_of
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.synthetic.false_closures import add_false_closures


def carried_off(shape, seed, start, length):
    """The robot is carried past some poses of its route, and reports that as one ordinary step. With that row."""
    contents = contents_of(sesync.generate(shape, 400, seed=seed, sigma_rotation=0.005).graph)
    rows, is_seen = contents.measurements, ~np.isin(range(400), range(start + 1, start + 1 + length))
    rows = rows.take(np.flatnonzero(is_seen[rows.sources] & (is_seen[rows.targets] | rows.is_odometry)))
    ids, is_false = np.cumsum(is_seen) - 1, ~is_seen[rows.targets]
    rows = replace(rows, sources=ids[rows.sources], targets=ids[rows.targets] + is_false)
    graph = sesync.PoseGraph(contents.dimension)
    for k in range(len(rows)):
        sigmas = {"sigma_rotation": 0.005, "sigma_translation": rows.translation_weights[k] ** -0.5}
        graph.add_edge(int(rows.sources[k]), int(rows.targets[k]), rows.rotations[k], rows.translations[k], **sigmas)
    return graph, int(np.flatnonzero(is_false)[0])


@pytest.mark.parametrize("shape", ["street", "torus", "sphere"])
@pytest.mark.parametrize("seed", range(2))
def test_a_kidnapping_that_looks_like_any_step_costs_no_closure(shape, seed):
    graph, false = carried_off(shape, seed, 180 + 30 * seed, 7)
    (rejected,) = sesync.solve(graph, robust=True, trusted=[]).rejected
    assert graph.edges[rejected][1] - graph.edges[rejected][0] == 1
    assert rejected == false or shape == "street"  # there, several steps may lie between two closures


@pytest.mark.parametrize("kidnappings", [0, 2])
@pytest.mark.parametrize("seed", [8, 17])
def test_false_runs_cut_no_odometry(seed, kidnappings):
    made = sesync.generate(
        "street", 600, seed=seed, sigma_rotation=0.02, kidnappings=kidnappings, false_closures=0.2, false_kind="runs"
    )
    rejected = sesync.solve(made.graph, robust=True, trusted=[]).rejected
    assert np.isin(made.false_closures, rejected).all()
    assert contents_of(made.graph).measurements.is_odometry[list(rejected)].sum() == kidnappings


@pytest.mark.parametrize(("length", "cuts"), [(10, 0), (40, 1)])
def test_one_run_outweighs_a_long_unchecked_stretch_only_if_it_is_long(length, cuts):
    graph, sigmas = sesync.PoseGraph(2), {"sigma_rotation": 0.001, "sigma_translation": 0.02}
    for i in range(199):
        graph.add_edge(i, i + 1, np.eye(2), [1, 0], **sigmas)
    for i in range(length):
        graph.add_edge(i, i + 150, np.eye(2), [0, 1], **sigmas)
    solution = sesync.solve(graph, robust=True, trusted=[])
    assert len(solution.rejected) == (cuts or length)
    assert sum(row < 199 for row in solution.rejected) == cuts
    assert any(("may not be" if cuts else "quite different choice") in warning for warning in solution.warnings)


@pytest.mark.parametrize("kind", ["random-groups", "runs"])
def test_false_runs_cut_no_odometry_of_a_loose_real_graph(datasets, kind):
    graph, false = add_false_closures(
        sesync.read(datasets / "standard/ais2klinik.g2o", convention="gtsam"), 0.2, 1, kind
    )
    assert sesync.solve(graph, robust=True, trusted=[]).rejected == tuple(false)


@pytest.mark.parametrize("seed", [41, 42, 43])
def test_untrusted_odometry_does_not_make_all_the_closures_too_few_to_fit(datasets, seed):
    graph = sesync.read(datasets / "standard/kitti_02.g2o", convention="gtsam")  # 4660 steps and 43 closures
    graph, false = add_false_closures(graph, 0.3, seed, "local-groups")
    solution = sesync.solve(graph, robust=True, trusted=[])
    assert (solution.rejected, solution.noise_scale) == (tuple(false), 1)


def test_many_false_runs_are_never_fitted_all_at_once(fits):
    made = sesync.generate("sphere", 400, seed=1, kidnappings=2, false_closures=0.4, false_kind="runs")
    assert sesync.solve(made.graph, robust=True, trusted=[]).rejected == tuple(made.false_closures)
    assert max(kept[made.false_closures].mean() for kept in fits) < 0.2


def test_a_run_beside_another_has_the_price_of_one_run(laps):
    laps.drive().close()
    beside = [laps.edge(i, i + laps.lap + 2, sees=i) for i in range(10, 20)]
    test = OutlierTest(fitter_for(contents_of(laps.graph)), np.zeros(len(laps.graph), bool), 0.9999, None)
    prices = test.prices(np.isin(range(len(laps.graph)), beside))
    assert prices[beside].tolist() == [test.thresholds[beside[0]], *test.run_prices[beside[1:]]]
