"""Inputs on which a verdict was wrong, or a number silently so. They are in tests/cases/verdicts."""

from dataclasses import replace

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.auditing import dual
from sesync_py.bench import forgery
from sesync_py.bench.precise_cost import precise_cost


@pytest.fixture
def verdicts(cases):
    return cases / "verdicts"


@pytest.mark.parametrize(
    ("name", "optimum", "wrong"),
    [("survey", 0.384, 164), ("two_bases", 8, 520008), ("lost_pivot", 0, 20000), ("stars", 0.333, 163)],
)
def test_poses_that_meet_five_digits_but_miss_the_optimum_are_no_exact_fit(verdicts, name, optimum, wrong):
    graph, options = sesync.read(verdicts / f"{name}.g2o"), {"cost": "chi2", "rotation_only": name == "stars"}
    poses = sesync.read_poses(verdicts / f"{name}_bad.g2o", graph)[0]
    best, judged = sesync.solve(graph, **options), sesync.certify(graph, poses, **options)
    assert best.objective == pytest.approx(optimum, abs=1e-3)
    assert (judged.status, judged.objective) == ("suboptimal", pytest.approx(wrong, abs=0.6))
    assert not sesync.audit(graph, poses, best.certificate).valid
    assert sesync.audit(graph, best.poses, best.certificate).valid == best.certified


def test_an_empty_proof_proves_nothing(verdicts):
    graph, proof = sesync.read(verdicts / "survey.g2o"), sesync.read_certificate(verdicts / "empty_proof.json")
    result = sesync.audit(graph, sesync.read_poses(verdicts / "survey_bad.g2o", graph)[0], proof)
    assert (result.valid, result.exact_fit, result.lower_bound) == (False, False, 0)


def test_multipliers_that_all_round_one_way_prove_no_bound_for_a_tree(verdicts):
    graph, proof = sesync.read(verdicts / "forged.g2o"), sesync.read_certificate(verdicts / "forged.json")
    result = sesync.audit(graph, sesync.read_poses(verdicts / "forged_bad.g2o", graph)[0], proof)
    assert (result.valid, result.lower_bound) == (False, 0)


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_the_audit_accepts_what_a_solve_of_the_rotations_certifies(verdicts, cost):
    graph = sesync.read(verdicts / "rotation_only_refused.g2o")
    best = sesync.solve(graph, rotation_only=True, cost=cost)
    assert best.certified
    assert sesync.audit(graph, best.poses, best.certificate).valid


def test_a_repair_that_lifts_the_bound_above_the_chi2_as_written_draws_a_warning(verdicts):
    best = sesync.solve(sesync.read(verdicts / "clipped.g2o"), cost="chi2")
    assert best.lower_bound == pytest.approx(4.75, abs=0.005)
    assert any("repaired" in warning and "4.199988" in warning for warning in best.warnings)


def test_covariances_leave_out_what_was_rejected(verdicts):
    graph = sesync.read(verdicts / "one_false_closure.g2o", convention="gtsam")
    best = sesync.solve(graph, cost="chi2", robust=True)
    assert np.sqrt(sesync.marginal_covariances(graph, best, [100])[0, 1, 1]) == pytest.approx(4.95, abs=0.005)


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_decimals_prove_what_doubles_do_and_no_more_than_is_true(monkeypatch, cost):
    graph = sesync.generate("torus", 40, seed=1).graph
    best = sesync.solve(graph, cost=cost)
    in_doubles = dual.Dual.in_doubles

    def undecided(self, enough):
        in_doubles(self, enough)
        return -np.inf

    monkeypatch.setattr(dual.Dual, "in_doubles", undecided)
    assert sesync.audit(graph, best.poses, best.certificate).valid
    inflated = replace(best.certificate, multipliers=best.certificate.multipliers * 1.001)
    feasible = precise_cost(graph, best.poses, best.landmarks, best.certificate)
    assert float(feasible) == pytest.approx(best.objective, rel=1e-12)
    assert sesync.audit(graph, graph.poses, inflated).lower_bound <= feasible


def test_the_campaign_catches_an_audit_that_takes_a_claim_on_trust(monkeypatch):
    graph = sesync.generate("torus", 20).graph
    best = sesync.solve(graph)
    assert forgery.forgery_trial(0, graph, best) == (False, False, False)
    monkeypatch.setattr(dual.Dual, "in_doubles", lambda self, enough: 1e100)
    assert forgery.forgery_trial(0, graph, best)[2]
