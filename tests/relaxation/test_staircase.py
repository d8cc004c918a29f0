from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.estimation.isotropic import IsotropicCost
from sesync_py.estimation.starting import chordal_start
from sesync_py.geometry.rotations import from_complex, nearest_rotations
from sesync_py.graph.pose_graph import contents_of
from sesync_py.limits import Limits
from sesync_py.linalg.cholesky import engine_named
from sesync_py.optimizers.automatic import optimizer_named
from sesync_py.optimizers.hessian import HessianFactor
from sesync_py.optimizers.newton import newton, newton_from_near
from sesync_py.relaxation.finishing import search
from sesync_py.relaxation.optimizer import Goal
from sesync_py.relaxation.quadratic import Quadratic
from sesync_py.relaxation.rules import Check, Rules, checking_with
from sesync_py.relaxation.staircase import climb
from sesync_py.relaxation.tally import Tally
from sesync_py.relaxation.terms import Terms
from sesync_py.verification.fast import LobpcgVerifier

COUNT, SLIP = 12, 0.01
OPTIMUM, WOUND = (4 * COUNT * (1 - np.cos(angle)) for angle in (SLIP, 2 * np.pi / COUNT - SLIP))


@pytest.fixture
def rules():
    limits = Limits()
    return Rules(optimizer_named("auto"), checking_with(LobpcgVerifier(), 1e-6, limits), 1e-6, 10, limits)


@pytest.fixture
def wound():
    """A ring whose every edge measures a small turn, at the local minimum that winds once."""
    nodes, none = np.arange(COUNT), np.zeros((2, COUNT))
    turns = from_complex(np.full(COUNT, np.exp(1j * SLIP)))
    terms = Terms(nodes, (nodes + 1) % COUNT, turns, none, none, np.ones(COUNT, bool), np.ones(COUNT), np.ones(COUNT))
    return Quadratic(terms, COUNT, engine_named("auto")).at(from_complex(np.exp(2j * np.pi * nodes / COUNT)))


def test_the_climb_leaves_a_local_minimum_and_ends_at_the_first_check_that_solves(wound, rules):
    first, *_, last = checks = list(climb(wound, rules))
    assert first.point.cost == pytest.approx(WOUND)
    assert len(first.directions)
    assert [check.solved for check in checks] == [False] * (len(checks) - 1) + [True]
    assert OPTIMUM * (1 - 1e-6) < last.proof.bound < OPTIMUM


def test_costs_fall_and_no_bound_exceeds_the_last(point, rules):
    checks = list(climb(point, rules))
    costs = [check.point.cost for check in checks]
    assert (np.diff([point.cost, *costs]) < 1e-12).all()
    assert checks[-1].solved
    assert all(check.proof.bound <= costs[-1] for check in checks if check.proof)


def test_the_climb_does_nothing_until_it_is_asked(wound, rules):
    tally = Tally(rules, wound)
    next(climb(wound, tally.rules))
    assert [level.rank for level in tally.levels] == [2]


def test_the_rank_limit_holds(wound, rules):
    assert {check.point.rank for check in climb(wound, replace(rules, max_rank=2))} == {2}
    assert search(wound, replace(rules, max_rank=2)).reason == "rank_limit"


def test_checks_that_decide_nothing_end_the_climb_and_are_not_taken_for_a_loose_relaxation(wound, rules):
    found = search(wound, replace(rules, verify=lambda point, *_: Check(point)))
    assert (found.reason, found.relaxed, found.bound) == ("undecided", None, 0)


def test_the_tally_books_each_second_once(wound, rules):
    tally = Tally(rules, wound)
    assert search(wound, tally.rules).is_closed(1e-6)
    assert tally.levels[0].objective == pytest.approx(WOUND)
    assert 0 < sum(level.optimize_seconds + level.verify_seconds for level in tally.levels) <= rules.limits.seconds


def test_newton_ends_at_a_cost_of_zero_even_if_the_hessian_is_singular(monkeypatch):
    graph, tries = sesync.PoseGraph(2), iter(range(200))
    graph.add_edge(0, 1, 0.0, [0, 0], kappa=1, tau=1)
    problem = next(IsotropicCost(contents_of(graph)).parts(engine_named("auto"))).problem
    point = problem.at(np.dstack([np.eye(2)] * problem.size))
    monkeypatch.setattr(HessianFactor, "factor", lambda *_, **__: next(tries) < 0)
    assert (point.cost, list(newton(point, Goal(0.0, Limits())))) == (0, [])


def test_newton_goes_on_from_a_rough_start_while_it_gains_fast(datasets, optima):
    """Long arms make the trust region slow here, so Newton's method must not hand over to it."""
    graph, random = sesync.read(datasets / "standard/parking-garage.g2o"), np.random.default_rng(0)
    part = next((model := IsotropicCost(contents_of(graph))).parts(engine_named("auto")))
    rotations = chordal_start(model, 3)(part).rotations
    for spread in (0.05, 0.1):
        start = part.problem.at(nearest_rotations(rotations + random.normal(0, spread, rotations.shape)))
        steps = list(islice(newton_from_near(start, Goal(1e-9, Limits()), cautious=True), 40))
        assert steps[-1].point.cost == pytest.approx(optima["parking-garage"]["objective"], rel=1e-5)
