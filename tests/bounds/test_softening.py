from dataclasses import replace

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.bench.stiff_graphs import STIFF_KINDS, stiff_graph
from sesync_py.bounds.softening import Softening
from sesync_py.geometry import stiefel
from sesync_py.graph.pose_graph import contents_of
from sesync_py.linalg.cholesky import engine_named
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import Structure


@pytest.mark.parametrize("d", [2, 3])
def test_the_softened_cost_touches_the_true_one_and_lies_below_it_at_any_rank(d):
    graph, random = stiff_graph(0, d, "stiff links", weight=1e6, step=3).graph, np.random.default_rng(0)
    cost = IsotropicCost.of(Structure(contents_of(graph)))
    problem = cost.relaxation(cost.structure.ordered(cost.subgraph), engine_named("auto"))
    contact = problem.at(stiefel.random_point(d, d, problem.size, random))
    soft = Softening(problem, problem.terms.kappa / 30, problem.terms.tau / 10, contact).start
    assert soft.objective == pytest.approx(contact.cost, rel=1e-9)
    for rank, size in [(d, 1e-3), (d, 1), (d + 2, 1e-3), (d + 2, 1)] * 20:
        padded = np.pad(contact.rotations, ((0, rank - d), (0, 0), (0, 0)))
        rotations = stiefel.nearest_point(padded + random.normal(0, size, padded.shape))
        assert soft.relaxation.at(rotations).objective < problem.at(rotations).cost


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("kind", STIFF_KINDS[:3])
@pytest.mark.parametrize(("step", "shift"), [(1, 0), (1000, 0), (100, 5e6)])
@pytest.mark.parametrize("init", ["chordal", "random"])
def test_weights_of_1e12_are_proven_and_not_excused(d, kind, step, shift, init):
    graph = stiff_graph(1, d, kind, count=8, step=step, noise=0.01, shift=shift).graph
    # A double holds a northing to 1e-9, and in the plane one turn cannot take that out of two links.
    tolerance = 1e-4 if (kind, d) == ("rig", 2) and shift else 1e-6
    solution = sesync.solve(graph, init=init, tolerance=tolerance)
    assert (solution.status, solution.exact_fit) == ("certified", False)
    assert solution.gap <= tolerance
    assert sesync.audit(graph, solution.poses, solution.certificate, tolerance=tolerance).valid


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("step", [1, 30, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_heavy_links_that_strain_each_other_get_no_more_than_the_audit_confirms(d, step, seed):
    graph = stiff_graph(seed, d, "strained rig", count=6, step=step).graph
    solution = sesync.solve(graph)
    assert solution.lower_bound <= sesync.audit(graph, solution.poses, solution.certificate).lower_bound * (1 + 1e-7)
    assert solution.gap < (1e-6 if step < 1000 else 1e-5)  # there they differ by less than 1e-9 of the map's size


@pytest.mark.parametrize("name", ["stiff_ring", "audit_refuses"])
def test_weights_fifteen_orders_apart_are_proven(cases, name):
    graph = sesync.read(cases / f"{name}.g2o")
    solution = sesync.solve(graph)
    assert (solution.status, solution.exact_fit) == ("certified", False)
    assert sesync.audit(graph, solution.poses, solution.certificate).valid


@pytest.mark.parametrize(("name", "optimum"), [("rig", 14.51196), ("flat_gps", 55.82387)])
def test_the_larger_cases_are_proven(datasets, name, optimum):
    graph = sesync.read(datasets / f"../cases/proofs/{name}.g2o")
    solution = sesync.solve(graph)
    assert (solution.status, solution.objective) == ("certified", pytest.approx(optimum, rel=1e-6))
    assert sesync.audit(graph, solution.poses, solution.certificate).valid


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_many_heavy_links_are_proven_in_utm_coordinates(cost):
    graph = stiff_graph(1, 3, "rig", count=60, noise=0.01, shift=5e6).graph
    solution = sesync.solve(graph, cost=cost)
    assert solution.certified
    assert sesync.audit(graph, solution.poses, solution.certificate).valid


def test_the_proof_holds_for_the_written_graph_without_its_rejected_measurements(tmp_path):
    rig, graph = stiff_graph(0, 3, "rig", count=12).graph, sesync.PoseGraph(3)
    rows = contents_of(rig).measurements
    graph.add_edge(0, 6, np.eye(3), np.zeros(3), kappa=1e3, tau=1)
    graph.add_edges(
        rig.edges, rows.rotations, rows.translations, kappa=rows.rotation_weights, tau=rows.translation_weights
    )
    solution = sesync.solve(graph, robust=True, trusted=range(1, len(graph)))
    assert solution.rejected == (0,)
    assert solution.certificate.softened is not None
    sesync.write(tmp_path / "out.g2o", graph, solution.poses, rejected=solution.rejected)
    sesync.write_certificate(tmp_path / "proof.json", solution.certificate)
    for each in (graph, sesync.read(tmp_path / "out.g2o")):
        assert sesync.audit(each, solution.poses, sesync.read_certificate(tmp_path / "proof.json")).valid


@pytest.mark.parametrize(
    "change",
    [
        lambda terms: terms._replace(kappa=terms.kappa * 1e20),
        lambda terms: terms._replace(tau=-terms.tau),
        lambda terms: terms._replace(rows=terms.rows + 1000),
        lambda terms: terms._replace(rows=terms.rows * 0),
        lambda terms: terms._replace(translation_shifts=terms.translation_shifts + 0.1),
        lambda terms: terms._replace(rotation_shifts=terms.rotation_shifts * np.nan),
    ],
)
def test_the_audit_refuses_softened_terms_that_were_tampered_with(change):
    graph = stiff_graph(0, 2, "strained rig").graph
    solution = sesync.solve(graph)
    forged = replace(solution.certificate, softened=change(solution.certificate.softened))
    audit = sesync.audit(graph, solution.poses, forged)
    assert not audit.valid
    assert audit.lower_bound < solution.lower_bound


def test_heavy_links_in_utm_coordinates_are_proven_when_matrices_give_their_weights():
    rig, graph = stiff_graph(1, 3, "rig", count=60, noise=0.01, shift=5e6).graph, sesync.PoseGraph(3)
    rows, skew = contents_of(rig).measurements, [0.4, 4, 4]  # whose harmonic mean is 1
    for k, (i, j) in enumerate(rig.edges.tolist()):
        information = np.diag(np.outer([rows.translation_weights[k], 2 * rows.rotation_weights[k]], skew).ravel())
        if i == j:
            graph.add_pose_prior(i, rows.rotations[k], rows.translations[k], information=information)
        else:
            graph.add_edge(i, j, rows.rotations[k], rows.translations[k], information=information)
    solution = sesync.solve(graph)
    assert (solution.status, solution.objective) == ("certified", pytest.approx(sesync.solve(rig).objective, rel=1e-5))
