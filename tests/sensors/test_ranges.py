import io
import itertools
from dataclasses import replace

import numpy as np
import pytest
from range_graphs import BEACON, least_isotropic_cost, scene

import sesync_py as sesync
from sesync_py.bench.dense_sdp import cost_at, dense_optimum
from sesync_py.geometry.multilateration import Ranges, least_median_place

dimensions = pytest.mark.parametrize("d", [2, 3])
costs = pytest.mark.parametrize("cost", ["isotropic", "chi2"])


def audited(graph, solution, **changes):
    certificate = replace(solution.certificate, **changes)
    return sesync.audit(graph, solution.poses, certificate, landmarks=solution.landmarks)


@dimensions
@pytest.mark.parametrize(("robots", "beacons"), [(1, 3), (2, 0), (2, 1)])
def test_with_no_guess_the_cost_is_that_of_a_descent_from_the_truth(d, robots, beacons):
    case = scene(1, d, robots=robots, beacons=beacons, count=12)
    assert sesync.solve(case.graph).objective <= least_isotropic_cost(case) * (1 + 1e-6)


@dimensions
@pytest.mark.parametrize("fixed", [False, True])
def test_the_bound_is_the_optimum_of_the_dense_relaxation(d, fixed):
    graph = scene(2, d, count=8, fixed=fixed).graph
    solution = sesync.solve(graph)
    relaxed = dense_optimum(cost_at(graph, solution.poses, solution.landmarks, False))
    assert relaxed * (1 - 2e-3) <= solution.lower_bound <= (solution.objective if solution.certified else relaxed)


@dimensions
@costs
@pytest.mark.parametrize("settings", [{}, {"fixed": True}, {"robots": 3, "beacons": 0}, {"noise": 0}])
def test_a_saved_certificate_proves_the_same_bound_for_the_written_graph(d, cost, settings, tmp_path):
    graph = scene(0, d, count=20, **settings).graph
    solution = sesync.solve(graph, cost=cost)
    sesync.write(tmp_path / "g.g2o", graph, solution.poses, solution.landmarks)
    sesync.write_certificate(tmp_path / "c.json", solution.certificate)
    again = sesync.read(tmp_path / "g.g2o")
    check = sesync.audit(again, again.poses, sesync.read_certificate(tmp_path / "c.json"), landmarks=again.landmarks)
    assert check.valid == solution.certified
    assert check.objective == pytest.approx(solution.objective, abs=1e-12)
    assert check.lower_bound == pytest.approx(solution.lower_bound, rel=1e-3)
    assert solution.certified or [reason.kind for reason in solution.gap_reasons] == ["ranges"]


def test_a_range_in_tension_is_certified_at_its_exact_optimum():
    graph = sesync.PoseGraph(2)
    graph.add_edge(0, 1, 0.0, [3, 4], kappa=1, tau=1)
    graph.add_range(0, 1, 4, sigma=1)
    solution = sesync.solve(graph)
    assert (solution.status, solution.objective) == ("certified", pytest.approx(0.5))
    assert audited(graph, solution).valid


def test_weights_that_are_too_high_prove_no_more_than_the_optimum():
    graph = scene(0, 2).graph
    solution = sesync.solve(graph)
    ranges = solution.certificate.ranges
    assert (
        "lower weight" in audited(graph, solution, ranges=ranges._replace(weights=0 * ranges.weights + 101)).faults[0]
    )
    assert "another kind" in audited(graph, solution, ranges=ranges._replace(rows=ranges.rows - 1)).faults[0]
    assert audited(graph, solution, ranges=ranges._replace(weights=ranges.weights - 1)).lower_bound == 0


@dimensions
def test_certify_places_the_beacons_that_it_is_not_given(d):
    case = scene(3, d)
    best = sesync.solve(case.graph)
    assert sesync.certify(case.graph, best.poses).objective == pytest.approx(best.objective, rel=1e-6)
    assert sesync.certify(case.graph, case.truth).status == "suboptimal"


@dimensions
@pytest.mark.parametrize(("straight", "warned"), [(True, True), (False, False)])
def test_a_beacon_beside_a_straight_route_gets_a_warning(d, straight, warned):
    solution = sesync.solve(scene(0, d, straight=straight).graph)
    assert any("do not pin down 3 beacons" in each for each in solution.warnings) == warned


@costs
def test_a_beacon_with_one_range_is_met_and_warned_of(cost):
    graph = sesync.generate("street", 30).graph
    plain = sesync.solve(graph, cost=cost).objective
    graph.add_range(500, 3, 7.0, sigma=0.1)
    solution = sesync.solve(graph, cost=cost)
    assert (solution.status, solution.objective) == ("certified", pytest.approx(plain))
    assert np.linalg.norm(solution.landmarks[500] - solution.poses[3][:2, 2]) == pytest.approx(7)
    assert "pin down 1 beacon (first: id 500)" in solution.warnings[0]
    assert audited(graph, solution).valid


@costs
@pytest.mark.parametrize("surveyed", [False, True])
def test_a_tag_is_located_from_anchors_with_no_pose_at_all(cost, surveyed):
    graph, tag = sesync.PoseGraph(2), np.array([2.0, 3.0])
    for key, anchor in enumerate(np.array([[0.0, 0], [10, 0], [0, 10]])):
        if surveyed:
            graph.add_position_prior(key, anchor, sigma_translation=1e-3)
        else:
            graph.set_landmark(key, anchor, fixed=True)
        graph.add_range(key, 7, np.linalg.norm(tag - anchor) - 0.01, sigma=0.1)
    solution = sesync.solve(graph, cost=cost)
    np.testing.assert_allclose(solution.landmarks[7], tag, atol=0.03)
    assert (len(solution.poses), solution.status) == (0, "certified")
    assert audited(graph, solution).valid


def test_an_id_is_a_beacon_until_something_shows_it_to_be_a_pose():
    graph = sesync.PoseGraph(2)
    graph.add_observation(0, 9, [1, 1], tau=1)
    index = graph.add_range(0, 1, 2.0, sigma=0.5)
    assert graph.landmark_ids.tolist() == [1, 9]
    graph.add_edge(0, 1, 0.0, [2, 0], kappa=1, tau=1)
    assert graph.landmark_ids.tolist() == [9]
    found = graph.measurement(index)
    assert (found.kind, found.ids) == ("range", (0, 1))
    assert (found.translation.tolist(), found.information.tolist()) == ([2], [[4]])


@pytest.mark.parametrize(
    ("arguments", "sigma", "fault"),
    [((0, 0, 1), 1, "both ends"), ((0, 1, -1), 1, "negative"), ((0, 1, np.nan), 1, "NaN"), ((0, 1, 1), 0, "positive")],
)
def test_a_bad_range_is_refused_and_leaves_nothing(arguments, sigma, fault):
    graph = sesync.PoseGraph(2)
    with pytest.raises(sesync.InputError, match=fault):
        graph.add_range(*arguments, sigma=sigma)
    assert not len(graph)


@dimensions
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_robust_rejects_ranges_that_took_a_longer_path(d, fixed, seed):
    case = scene(seed, d, count=60, beacons=4, fixed=fixed, false_share=0.1)
    places = {key: pose[:d, d] for key, pose in case.truth.items()} | dict(case.beacons)
    rows = [case.graph.measurement(index) for index in range(len(case.graph))]
    lengths = [np.linalg.norm(places[row.ids[0]] - places[row.ids[1]]) for row in rows]
    false = [k for k, row in enumerate(rows) if row.kind == "range" and row.translation[0] > lengths[k] + 2]
    solution = sesync.solve(case.graph, robust=True)
    assert set(false) <= set(solution.rejected)
    assert len(solution.rejected) <= len(false) + 3  # true ones between two false ones to one beacon count as their run
    assert audited(case.graph, solution).lower_bound == pytest.approx(solution.lower_bound, rel=1e-3)


@dimensions
@costs
@pytest.mark.parametrize(("robots", "beacons"), [(1, 3), (2, 1)])
def test_updates_with_no_proof_end_at_the_batch_optimum(d, cost, robots, beacons):
    case, graph = scene(4, d, robots=robots, beacons=beacons), sesync.PoseGraph(d, convention="gtsam")
    solver = sesync.IncrementalSolver(graph, cost=cost)
    for time, calls in enumerate(case.steps):
        for name, arguments, keywords in calls:
            getattr(graph, name)(*arguments, **keywords)
        solution = solver.update(certify=time == 30)
    assert solution.objective == pytest.approx(sesync.solve(graph, cost=cost).objective, rel=0.01)
    check = audited(graph, solution)
    assert check.objective == pytest.approx(solution.objective)
    assert check.lower_bound == pytest.approx(solution.lower_bound, rel=1e-3)
    assert solution.lower_bound > 0


def test_an_update_follows_a_beacon_that_turns_out_to_be_a_pose():
    graph = sesync.generate("street", 20).graph
    solver = sesync.IncrementalSolver(graph)
    graph.add_range(19, 20, 1.0, sigma=0.1)
    assert 20 in solver.update().landmarks
    graph.add_edge(19, 20, 0.0, [1, 0], kappa=1, tau=1)
    assert 20 in solver.update().poses


@pytest.mark.parametrize("optimizer", ["newton", "trust-region"])
@pytest.mark.parametrize("init", ["chordal", "random"])
def test_any_start_and_optimiser_reach_the_same_map(optimizer, init):
    graph = scene(0, 2, count=15).graph
    found = sesync.solve(graph, optimizer=optimizer, init=init)
    assert (found.status, found.objective) == ("bounded", pytest.approx(sesync.solve(graph).objective))


def test_ranges_mix_with_depth_gravity_and_sightings():
    case = scene(0, 3)
    graph, random = case.graph, np.random.default_rng(0)
    for key, pose in itertools.islice(case.truth.items(), 0, None, 2):
        graph.add_direction(key, random.normal(pose[2, :3], 0.01), [0, 0, 1], sigma_rotation=0.01)
        graph.add_position_prior(key, random.normal(pose[:3, 3], 0.05), sigma_translation=[np.inf, np.inf, 0.05])
    graph.add_observation(0, BEACON, (case.beacons[BEACON] - case.truth[0][:3, 3]) @ case.truth[0][:3, :3], tau=10)
    solution = sesync.solve(graph, cost="chi2")
    assert solution.objective < sesync.chi2(graph, case.truth, case.beacons)
    assert solution.gap < 0.3
    assert audited(graph, solution).lower_bound == pytest.approx(solution.lower_bound, rel=1e-3)


def test_the_plot_shows_ranges_and_beacons():
    graph = scene(0, 2).graph
    legend = sesync.plot(graph, sesync.solve(graph)).legends[0]
    assert {"range", "landmark"} <= {text.get_text() for text in legend.get_texts()}


def test_pyfg_has_covariances_letters_and_times(cases):
    graph = sesync.read(cases / "files/three_poses.pyfg")
    solution, written = sesync.solve(graph, cost="chi2"), io.StringIO()
    assert solution.objective == pytest.approx(3.0)
    assert graph.pose_ids.tolist() == [(ord("A") << 56) + k for k in range(3)]
    sesync.write(written, graph, solution.poses, format="tum")
    assert [line.split()[0] for line in written.getvalue().splitlines()] == ["0", "1", "2"]


PYFG_3D = """VERTEX_SE3:QUAT 0.5 A0 0 0 0 0 0 0 1
VERTEX_SE3:QUAT 1.5 A1 1 0 0 0 0 0.0998334166468282 0.9950041652780258
VERTEX_XYZ L0 0 3 0
VERTEX_SE3:QUAT:PRIOR 0.5 A0 0 0 1 0 0 0 1 {0}
VERTEX_XYZ:PRIOR 0.5 L0 0 3 2 4 0 0 4 0 4
EDGE_SE3:QUAT 1.5 A0 A1 1 0 0 0 0 0 1 {0}
EDGE_SE3_XYZ 0.5 A0 L0 0 1 0 4 0 0 4 0 4
EDGE_RANGE 0.5 A0 L0 5 0.25
""".format("1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 0.01 0 0 0.01 0 0.01")


@pytest.mark.parametrize("convention", [None, "gtsam", "g2o"])
def test_every_record_of_pyfg_has_its_cost_with_rotations_in_radians(convention):
    graph = sesync.read(io.StringIO(PYFG_3D), convention=convention)
    assert sesync.chi2(graph, graph.poses, graph.landmarks) == pytest.approx(1 + 1 + 4 + 1 + 16, rel=1e-3)
    chordal = 0.5 / 0.01 * 4 * (1 - np.cos(0.2))  # κ is CORA's
    assert sesync.certify(graph).objective == pytest.approx(1 + 1 + chordal + 1 + 16)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("EDGE_RANGE 0 A0 L0 5 1\nEDGE_RANGE 0 A0 L0 5\n", ":2: PyFG's EDGE_RANGE has 4 fields"),
        ("EDGE_RANGE 0 A0 7 5 1\n", ":1: '7' is not an id of PyFG"),
        ("EDGE_RANGE 0 A0 L0 5 0\n", ":1: the covariance is not positive"),
        ("EDGE_RANGE 0 1 -5 1\n", ":1: the range is negative"),
        ("BR 0 1 0.5 0 0.1 0.1\n", ":1: BR needs a range"),
    ],
)
def test_a_bad_record_names_its_line(text, fault):
    with pytest.raises(sesync.FileError, match=fault):
        sesync.read(io.StringIO(text))


def test_br_records_cost_what_gtsam_says_to_first_order(need, tmp_path):
    gtsam, path = need("gtsam"), tmp_path / "g.graph"
    path.write_text("EDGE_SE2 0 1 1 0 0 1e4 0 0 1e4 0 1e4\nBR 0 1 .785 2.83 0.002 0.01\nBR 1 1 1.11 2.22 0.002 0.01\n")
    graph = sesync.read(path)
    solution = sesync.solve(graph, cost="chi2")
    assert any("first order" in warning for warning in solution.warnings)
    values = sesync.to_gtsam(solution.poses, sesync.Landmarks([gtsam.symbol("l", 1)], solution.landmarks.positions))
    sightings = gtsam.readG2o(str(path), False)[0]
    assert 2 * sightings.error(values) == pytest.approx(solution.objective, rel=0.02)


@dimensions
def test_gtsam_s_ranges_sightings_and_point_priors_keep_their_cost(need, d):
    gtsam, random = need("gtsam"), np.random.default_rng(0)
    pose, point = getattr(gtsam, f"Pose{d}"), random.normal(0, 5, (2, d))
    x, factors = [pose.Expmap(random.normal(0, 2, 3 * d - 3)) for _ in range(2)], gtsam.NonlinearFactorGraph()

    def add(name, *arguments, size=1):
        noise = gtsam.noiseModel.Diagonal.Sigmas(random.uniform(1, 3, size) / 1e3)
        factors.add(getattr(gtsam, name)(*arguments, noise))

    add(f"RangeFactorPose{d}", 0, 1, (apart := x[0].range(x[1].translation())) + 0.002)
    add(f"RangeFactor{d}D", 1, 10, x[1].range(point[0]) - 0.001)
    add(f"RangeFactor{d}", 10, 11, np.linalg.norm(point[0] - point[1]) + 0.003)
    add(f"PriorFactorPoint{d}", 11, point[1] + 0.002, size=d)
    add(f"BearingRangeFactor{d}D", 0, 10, x[0].bearing(point[0] + 0.01), x[0].range(point[0]) + 0.002, size=d)
    add(f"BearingRangeFactorPose{d}", 0, 1, x[0].bearing(x[1].translation() + 0.01), apart, size=d)
    values = sesync.to_gtsam(sesync.Poses([0, 1], x), sesync.Landmarks([10, 11], point))
    graph = sesync.from_gtsam(factors, values)
    expected = [2 * factors.at(k).error(values) for k in range(factors.size())]
    np.testing.assert_allclose(sesync.certify(graph, cost="chi2").residuals, expected, rtol=0.02)
    assert any("first order" in warning for warning in graph.warnings)


def test_a_barometer_is_a_height_once_its_bias_is_known(need):
    gtsam = need("gtsam")
    factors, noise = gtsam.NonlinearFactorGraph(), gtsam.noiseModel.Isotropic.Sigma(1, 0.5)
    factors.add(gtsam.BarometricFactor(0, 50, 100.0, noise))
    with pytest.raises(sesync.InputError, match="bias"):
        sesync.from_gtsam(factors)
    factors.add(gtsam.PriorFactorDouble(50, 2.0, gtsam.noiseModel.Constrained.All(1)))
    values = sesync.to_gtsam(poses := sesync.Poses([0], np.eye(3), [1, 2, 100]))
    values.insert(50, 2.0)
    assert sesync.chi2(sesync.from_gtsam(factors), poses) == pytest.approx(2 * factors.at(0).error(values))


@dimensions
@pytest.mark.parametrize("seed", range(4))
def test_a_beacon_is_located_among_false_ranges(d, seed):
    random = np.random.default_rng(seed)
    beacon, places = random.normal(0, 20, d), random.normal(0, 5, (40, d))
    distances = np.linalg.norm(places - beacon, axis=1) + random.normal(0, 0.01, 40)
    distances[:15] += random.uniform(3, 20, 15)
    found = least_median_place(Ranges(np.zeros(40, int), places, distances, np.ones(40)), 200)
    assert np.linalg.norm(found - beacon) < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_robust_keeps_true_ranges_where_gps_in_utm_has_no_altitude(seed):
    case = scene(seed, 3)
    for key, pose in case.truth.items():
        case.graph.add_direction(key, pose[2, :3], [0, 0, 1], sigma_rotation=0.02)
        if key % 8 == 0:
            case.graph.add_position_prior(key, pose[:3, 3] + [5e5, 5e6, 0], sigma_translation=[1, 1, np.inf])
    solution = sesync.solve(case.graph, robust=True, cost="chi2")
    assert solution.rejected == ()
    assert solution.rejection_cost == pytest.approx(solution.objective, rel=1e-2)


@dimensions
@pytest.mark.parametrize("seed", range(6))
def test_beacons_that_are_not_given_go_where_chi2_is_least(d, seed):
    graph = scene(seed, d, count=6, beacons=4, straight=True).graph
    solution = sesync.solve(graph, cost="chi2")
    assert sesync.chi2(graph, solution.poses) <= solution.objective * (1 + 1e-6) + 1e-9
