from dataclasses import replace

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.auditing.below import with_mirrors
from sesync_py.bench import drives
from sesync_py.bench.dense_sdp import cost_at, dense_optimum
from sesync_py.bench.drives import FAMILIES, varied_drive
from sesync_py.bench.small_graphs import small_graph
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.certificate import MirrorTerms


@pytest.fixture(scope="module")
def mirrored():
    """A short drive whose relaxation is not tight, and its solution."""
    for seed in range(50):
        graph = sesync.generate("drive", 12, seed=seed).graph
        for pose, fix in zip((4, 8, 11), np.random.default_rng(seed).normal(0, 0.5, (3, 3)), strict=True):
            graph.add_position_prior(pose, graph.poses.translations[pose] + fix, sigma_translation=0.5)
        if (solution := sesync.solve(graph)).certificate.mirrors is not None:
            return graph, solution
    return pytest.fail("no drive needed mirror terms")


def test_mirror_terms_prove_more_than_the_relaxation_can(mirrored):
    graph, solution = mirrored
    assert solution.certified
    assert dense_optimum(cost_at(graph, solution.poses, solution.landmarks, False)) < 0.999 * solution.lower_bound
    assert min(sesync.solve(graph, init="random", seed=seed).objective for seed in range(5)) >= solution.lower_bound


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("weak_prior", [False, True])
def test_a_winding_drive_is_certified(seed, weak_prior):
    graph = varied_drive(seed, 2.0, weak_prior=weak_prior, poses=200)
    solution = sesync.solve(graph)
    assert solution.certified
    assert sesync.audit(graph, solution.poses, solution.certificate).valid


def test_most_straight_drives_are_certified():
    graphs = [varied_drive(seed, 0.0, poses=150) for seed in range(10)]
    audits = [sesync.audit(g, (each := sesync.solve(g)).poses, each.certificate).valid for g in graphs]
    assert sum(audits) >= 9


def test_the_benchmark_counts_certified_drives(monkeypatch):
    monkeypatch.setattr(drives, "FAMILIES", {"short": lambda seed: varied_drive(seed, 2.0, poses=100)})
    (row,) = drives.certified_drives(2).records()
    assert [row[key] for key in ("certified", "audited", "χ²: certified", "χ²: audited")] == [2] * 4


@pytest.mark.parametrize("d", [2, 3])
def test_the_audit_s_term_for_any_matrix_is_never_positive_and_nearly_reaches_zero(d):
    random, count = np.random.default_rng(0), 4000
    cost = cost_at(*small_graph(0, d), False)
    turns = by_row(exponential, random.normal(0, 2, (count, d * (d - 1) // 2)))
    cost = cost._replace(frames=np.concatenate([turns, np.zeros((count, d, 1))], axis=2))
    for matrix in random.normal(size=(6, d, d)):
        terms = MirrorTerms(None, None, np.ones(count - 1), np.tile(matrix, (count - 1, 1, 1)))
        added = with_mirrors(cost, terms, np.arange(count - 1), np.arange(1, count)).by_term[len(cost.sources) :]
        assert -0.3 < added.max() <= 1e-12


@pytest.mark.parametrize(
    "change",
    [
        lambda terms: None,
        lambda terms: terms._replace(weights=-terms.weights),
        lambda terms: terms._replace(weights=terms.weights * 1e18),
        lambda terms: terms._replace(rotations=-terms.rotations),
        lambda terms: terms._replace(rotations=terms.rotations * np.nan),
        lambda terms: terms._replace(targets=terms.targets + 1000),
    ],
)
def test_the_audit_refuses_mirror_terms_that_were_tampered_with(mirrored, change):
    graph, solution = mirrored
    forged = replace(solution.certificate, mirrors=change(solution.certificate.mirrors))
    audit = sesync.audit(graph, solution.poses, forged)
    assert not audit.valid
    assert audit.lower_bound < solution.lower_bound


@pytest.mark.parametrize(("family", "seed"), [("generate highway", 46), ("varied, straight", 76)])
def test_the_rounding_of_a_long_descent_does_not_cost_the_audit(family, seed):
    solution = sesync.solve(graph := FAMILIES[family](seed), max_rank=3)
    assert (solution.status, sesync.audit(graph, solution.poses, solution.certificate).faults) == ("certified", ())
