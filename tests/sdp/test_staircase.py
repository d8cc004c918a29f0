from itertools import islice

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.estimation.driver import Start
from sesync_py.estimation.isotropic_search import IsotropicProblem
from sesync_py.estimation.keywords import options_from
from sesync_py.geometry.rotations import from_angles, nearest_rotations
from sesync_py.graph.pose_graph import contents_of
from sesync_py.limits import Limits
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import engine_named
from sesync_py.local.hessian import Hessian
from sesync_py.local.newton import newton, newton_from_near
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import Structure
from sesync_py.sdp import staircase
from sesync_py.sdp.descent import Descent
from sesync_py.sdp.incumbent import Incumbent, follow_staircase, is_not_tight
from sesync_py.sdp.options import Goal
from sesync_py.sdp.relaxation import Relaxation
from sesync_py.sdp.terms import Terms

COUNT, SLIP = 12, 0.01
OPTIMUM, WOUND = (4 * COUNT * (1 - np.cos(angle)) for angle in (SLIP, 2 * np.pi / COUNT - SLIP))


def climb(start, options):
    return staircase.climb(Descent(start, options), options)


def searched(start, options):
    incumbent = Incumbent(start)
    return incumbent, follow_staircase(incumbent, Descent(start, options), options)


def chordal_point(graph, options):
    structure = Structure(contents_of(graph))
    return (
        IsotropicProblem(IsotropicCost.of(structure))
        .searched(Start.chordal(structure), options, "start")[0]
        .incumbent.best
    )


@pytest.fixture
def options():
    return options_from({"max_rank": 10}, 2, 2)


@pytest.fixture
def wound():
    """A ring whose every edge measures a small turn, at the local minimum that winds once."""
    nodes, none = np.arange(COUNT), np.zeros((2, COUNT))
    turns = from_angles(np.full(COUNT, SLIP))
    terms = Terms(nodes, (nodes + 1) % COUNT, turns, none, none, np.ones(COUNT, bool), np.ones(COUNT), np.ones(COUNT))
    return Relaxation(terms, Topology(*terms[:2], COUNT), engine_named("auto")).at(
        from_angles(2 * np.pi * nodes / COUNT)
    )


def test_the_climb_leaves_a_local_minimum_and_ends_at_the_first_check_that_solves(wound, options):
    first, *_, last = checks = list(climb(wound, options))
    assert first.point.cost == pytest.approx(WOUND)
    assert len(first.directions)
    assert [check.solved for check in checks] == [False] * (len(checks) - 1) + [True]
    assert OPTIMUM * (1 - 1e-6) < last.proof.bound < OPTIMUM


def test_costs_fall_and_no_bound_exceeds_the_last(point, options):
    checks = list(climb(point, options))
    costs = [check.point.cost for check in checks]
    assert (np.diff([point.cost, *costs]) < 1e-12).all()
    assert checks[-1].solved
    assert all(check.proof.bound <= costs[-1] for check in checks if check.proof)


def test_the_climb_does_nothing_until_it_is_asked(wound, options):
    next(climb(wound, options))
    assert [level.rank for level in options.log.levels] == [2]


def test_the_rank_limit_holds(wound, options):
    assert {check.point.rank for check in climb(wound, options._replace(max_rank=2))} == {2}
    assert searched(wound, options._replace(max_rank=2))[0].reason == "rank_limit"


def test_checks_that_decide_nothing_end_the_climb_and_are_not_taken_for_a_loose_relaxation(wound, options, monkeypatch):
    monkeypatch.setattr(staircase, "check_certificate", lambda point, *_, **__: staircase.Check(point))
    found, last = searched(wound, options)
    assert (found.reason, is_not_tight(found, last), found.bound) == ("undecided", False, 0)


def test_the_log_books_each_second_once(wound, options):
    assert searched(wound, options)[0].is_closed(1e-6)
    options.log.end_component()
    levels = options.log.levels
    assert levels[0].objective == pytest.approx(WOUND)
    assert 0 < sum(level.optimize_seconds + level.verify_seconds for level in levels) <= options.limits.seconds


def test_newton_ends_at_a_cost_of_zero_even_if_the_hessian_is_singular(options, monkeypatch):
    graph, tries = sesync.PoseGraph(2), iter(range(200))
    graph.add_edge(0, 1, 0.0, [0, 0], kappa=1, tau=1)
    point = chordal_point(graph, options)
    monkeypatch.setattr(Hessian, "factor", lambda *_, **__: next(tries) < 0)
    assert (point.cost, list(newton(point, Goal(0.0, Limits())))) == (0, [])


def test_newton_goes_on_from_a_rough_start_while_it_gains_fast(datasets, optima, options):
    """Long arms make the trust region slow here, so Newton's method must not hand over to it."""
    graph, random = sesync.read(datasets / "standard/parking-garage.g2o"), np.random.default_rng(0)
    point = chordal_point(graph, options)
    for spread in (0.05, 0.1):
        start = point.relaxation.at(
            nearest_rotations(point.rotations + random.normal(0, spread, point.rotations.shape))
        )
        steps = list(islice(newton_from_near(start, Goal(1e-9, Limits()), cautious=True), 40))
        assert steps[-1].point.cost == pytest.approx(optima["parking-garage"]["objective"], rel=1e-5)
