"""`cost="chi2"`, from the solve to the audit."""

from dataclasses import replace

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.bench import chi2_soundness
from sesync_py.bench.drives import varied_drive
from sesync_py.bench.stiff_graphs import stiff_graph
from sesync_py.datasets import DATASETS
from sesync_py.graph.pose_graph import contents_of
from sesync_py.linalg.cholesky import BlockCholesky


def assert_proven(graph, solution):
    assert (solution.status, solution.exact_fit, solution.certificate.cost) == ("certified", False, "chi2")
    audit = sesync.audit(graph, solution.poses, solution.certificate, landmarks=solution.landmarks)
    assert (audit.faults, audit.objective) == ((), pytest.approx(solution.objective, rel=1e-7))


@pytest.fixture(params=[(d, convention) for d in (2, 3) for convention in ("g2o", "gtsam")], ids=str)
def skewed(request):
    """Every kind of measurement, with full information."""
    d, convention = request.param
    sample = chi2_soundness.small_graph(5, d, count=7, noise=0.01, kinds=chi2_soundness.KINDS[:4], shift=1e3)
    contents, random, size = contents_of(sample.graph), np.random.default_rng(0), 3 * d - 3
    rows = contents.measurements
    measured = (np.arange(size) < d) | (rows.rotation_weights[:, None] > 0)
    information = (
        chi2_soundness.skewed_information(random, len(rows), size, 1) * measured[:, None] * measured[:, :, None]
    )
    rows = replace(rows, explicit=np.zeros(len(rows), bool), given_information=1e4 * information)
    return sesync.PoseGraph._of(replace(contents, measurements=rows, convention=convention))


@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
@pytest.mark.parametrize("name", [dataset.name for dataset in DATASETS if dataset.name != "cubicle"])
def test_a_standard_graph_is_certified_at_the_lowest_chi2_known(datasets, optima, name, convention):
    graph = sesync.read(datasets / f"standard/{name}.g2o", convention=convention)
    solution = sesync.solve(graph, cost="chi2")
    assert solution.objective == pytest.approx(optima[name][f"chi2_{convention}"], rel=1e-6)
    assert_proven(graph, solution)


def test_cubicle_gets_the_lowest_chi2_known_and_a_bound_for_its_repaired_matrices(datasets, optima):
    graph = sesync.read(datasets / "standard/cubicle.g2o")
    solution = sesync.solve(graph, cost="chi2")
    assert (solution.status, solution.objective) == ("bounded", pytest.approx(optima["cubicle"]["chi2_g2o"]))
    audit = sesync.audit(graph, solution.poses, solution.certificate)
    assert (audit.repaired_matrices, audit.objective) == (5021, pytest.approx(solution.objective))
    assert audit.lower_bound == pytest.approx(solution.lower_bound, rel=1e-4)
    assert solution.lower_bound > 400


@pytest.mark.parametrize("rotation_only", [False, True])
def test_every_kind_of_measurement_is_proven_and_the_saved_proof_holds(skewed, rotation_only, tmp_path):
    solution = sesync.solve(skewed, cost="chi2", rotation_only=rotation_only)
    sesync.write_certificate(tmp_path / "proof.json", solution.certificate)
    assert_proven(skewed, replace(solution, certificate=sesync.read_certificate(tmp_path / "proof.json")))
    refined = sesync.solve(skewed, refine=True, rotation_only=rotation_only).refined
    assert solution.objective == pytest.approx(refined.chi2_after)
    assert solution.residuals.sum() == solution.objective


def test_landmarks_that_are_not_given_go_where_chi2_is_least(skewed):
    solution = sesync.solve(skewed, cost="chi2")
    assert sesync.chi2(skewed, solution.poses) == pytest.approx(solution.objective)
    assert sesync.certify(skewed, solution.poses, cost="chi2").verdict == "optimal"
    assert sesync.audit(skewed, solution.poses, solution.certificate).valid


def test_the_isotropic_optimum_is_unconverged_under_chi2_and_the_reverse(skewed):
    for solved, judged in (("isotropic", "chi2"), ("chi2", "isotropic")):
        judgement = sesync.certify(skewed, sesync.solve(skewed, cost=solved).poses, cost=judged)
        assert (judgement.status, judgement.verdict) == ("suboptimal", "unconverged")


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_a_wound_ring_is_a_local_minimum(ring, cost):
    assert sesync.certify(*ring, cost=cost).verdict == "local_minimum"
    assert sesync.solve(ring[0], initial=ring[1], cost=cost).objective < 1e-12


@pytest.mark.parametrize("field", ["translation_floor", "rotation_floor", "tau", "compliance", "kappa", "errors"])
@pytest.mark.parametrize("factor", [3, -1, 0, 1e300, np.nan])
def test_no_change_to_the_contacts_raises_the_bound(skewed, field, factor):
    solution = sesync.solve(skewed, cost="chi2")
    contacts = solution.certificate.contacts
    with np.errstate(over="ignore"):
        forged = contacts._replace(**{field: getattr(contacts, field) * factor})
    audit = sesync.audit(skewed, skewed.poses, replace(solution.certificate, contacts=forged))
    assert not audit.valid
    assert audit.lower_bound <= solution.objective
    if factor == 3 and field in ("translation_floor", "rotation_floor", "tau"):
        assert "may lie above its chi-squared" in audit.faults[0]


@pytest.mark.parametrize(("name", "known"), [("anisotropic", 35.9589), ("gps_weak_altitude", 6.22055)])
def test_gps_with_a_weak_altitude_gets_the_lowest_chi2_known_and_a_bound(cases, name, known):
    solution = sesync.solve(sesync.read(cases / f"{name}.g2o"), cost="chi2")
    assert solution.status == "bounded"
    assert known / 2 < solution.lower_bound < solution.objective <= known


def test_level_poses_on_a_saddle_are_not_called_a_local_minimum(cases):
    judged = sesync.certify(sesync.read(cases / "anisotropic.g2o"), cost="chi2")
    assert (judged.verdict, judged.objective) == ("unconverged", pytest.approx(35.9589))
    assert judged.best_objective == pytest.approx(35.95585)  # the route buckles by 0.4 m, since its height is free


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("altitude", [1, 3])
def test_a_level_drive_is_certified(seed, altitude):
    graph = varied_drive(seed, 2.0, poses=200, altitude=altitude)
    assert_proven(graph, sesync.solve(graph, cost="chi2"))


@pytest.mark.parametrize("kind", ["anchored traverse", "stiff links", "rig"])
@pytest.mark.parametrize("d", [2, 3])
def test_heavy_weights_are_proven(kind, d):
    graph = stiff_graph(1, d, kind, count=8, step=30, noise=0.01).graph
    assert_proven(graph, sesync.solve(graph, cost="chi2", convention="gtsam"))


def test_rejection_and_the_proof_combine(tmp_path):
    made = sesync.generate("street", 200, false_closures=0.2)
    solution = sesync.solve(made.graph, cost="chi2", robust=True)
    assert solution.rejected == tuple(made.false_closures)
    assert solution.residuals.sum() == pytest.approx(sesync.chi2(made.graph, solution.poses))
    sesync.write(tmp_path / "clean.g2o", made.graph, solution.poses, rejected=solution.rejected)
    for graph in (made.graph, sesync.read(tmp_path / "clean.g2o")):
        assert_proven(graph, solution)


def test_no_time_gives_the_start_as_stopped(street):
    solution = sesync.solve(street, cost="chi2", max_seconds=0)
    assert (solution.status, solution.reason, solution.lower_bound) == ("stopped", "time_limit", 0)


def test_no_bound_exceeds_a_local_minimum_and_no_worse_one_passes():
    table = chi2_soundness.campaign(40)
    assert [note.rpartition(": ")[2] for note in table.notes] == ["0."] * 5
    assert min(table.records()[0][key] for key in ("certified", "with a worse local minimum")) > 5


def test_the_campaign_notices_a_bound_that_is_slightly_too_high(monkeypatch):
    def boastful(graph, **options):
        solution = sesync.solve(graph, **options)
        return replace(solution, lower_bound=solution.lower_bound * (1 + 1e-5))

    monkeypatch.setattr(chi2_soundness, "solve", boastful)
    assert "(seeds" in chi2_soundness.campaign(6).notes[0]


@pytest.mark.parametrize("d", [2, 3])
def test_landmarks_follow_a_map_that_swings_so_that_few_factorisations_are_needed(d, turn, monkeypatch):
    random, graph, count, factor = (
        np.random.default_rng(d),
        sesync.PoseGraph(d, convention="gtsam"),
        [],
        BlockCholesky.factor,
    )
    step, sigmas = np.eye(d)[0], np.array([0.1, 0.3, 0.2])[:d]
    points = np.arange(0, 600, 5)[:, None] * step + random.normal(0, 2, (120, d))
    for k in range(600):
        if k:
            moved, turned = step + random.normal(0, 0.05, d), turn(random.normal(0, 0.01), d)
            graph.add_edge(k - 1, k, turned, moved, sigma_rotation=0.01, sigma_translation=0.05)
        for near in np.flatnonzero(np.abs(points[:, 0] - k) < 6):
            graph.add_observation(
                k, 1000 + near, points[near] - k * step + random.normal(0, sigmas), sigma_translation=sigmas
            )
    monkeypatch.setattr(BlockCholesky, "factor", lambda self: count.append(1) or factor(self))
    assert sesync.solve(graph, cost="chi2").certified
    assert len(count) < 25
