"""The inequality for one measurement is the proof, so attack it."""

import numpy as np
import pytest
from plain_errors import error_vectors
from scipy.optimize import minimize

from sesync_py.bench.chi2_soundness import skewed_information
from sesync_py.bounds.chi2_minorant import minorant
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import apply, product, stacked_last

CHARTS = pytest.mark.parametrize(("d", "convention"), [(2, "g2o"), (2, "gtsam"), (3, "g2o"), (3, "gtsam")])
SHAPES = pytest.mark.parametrize("shape", ["full", "blocks", "diagonal", "singular"])
COUNT = 300


def turns(random, d, angles):
    axes = random.normal(size=(2 * d - 3, len(angles)))
    return exponential(angles * axes / np.linalg.norm(axes, axis=0))


class Case:
    """Measurements with anisotropy up to 1e12, and contacts from tiny residuals to half turns and many lengths."""

    def __init__(self, d, convention, shape, decades, seed=0):
        self.random = random = np.random.default_rng([seed, d, decades])
        self.d, self.convention, size = d, convention, 3 * d - 3
        block = np.arange(size) < d
        matrices = skewed_information(random, COUNT, size, decades)
        kept = {"blocks": block == block[:, None], "diagonal": np.eye(size)}.get(shape, 1)
        units = 10 ** random.uniform(-2, 2, (COUNT, 2))[:, 1 - block]
        units *= (random.random((COUNT, size)) > 0.2) | (shape != "singular")
        self.information = stacked_last(matrices * kept * units[:, None] * units[:, :, None])
        angles = np.where(
            random.random(COUNT) < 0.5, 10 ** random.uniform(-6, 0, COUNT), random.uniform(0, np.pi, COUNT)
        )
        self.turns = turns(random, d, angles)
        self.shifts = random.normal(size=(d, COUNT)) * 10 ** random.uniform(-6, 2, COUNT)
        self.near = angles < 2.7
        self.terms = minorant(self.information, self.errors(self.turns, self.shifts), np.ones(COUNT, bool), convention)

    def errors(self, rotations, translations):
        return error_vectors(self.convention, rotations, translations)

    def excess(self, rotations, translations, rows=slice(None)):
        """χ² less the term, as a share of all that cancels in either."""
        errors, information, terms = self.errors(rotations, translations), self.information[..., rows], self.terms
        squares = terms.kappa[rows] * ((rotations - terms.centres.rotations[..., rows]) ** 2).sum(axis=(0, 1))
        squares += terms.tau[rows] * ((translations - terms.centres.translations[:, rows]) ** 2).sum(axis=0)
        value, constant = (errors * apply(information, errors)).sum(axis=0), terms.constants[rows]
        sizes = (np.abs(errors) * apply(np.abs(information), np.abs(errors))).sum(axis=0) + squares + np.abs(constant)
        last_digits = np.sqrt(terms.kappa[rows] * squares) + np.sqrt(
            terms.tau[rows] * squares * (translations**2).sum(0)
        )
        return (value - squares - constant) / (sizes + last_digits + 1e-300)


@CHARTS
@SHAPES
@pytest.mark.parametrize("decades", [0, 2, 6, 12])
def test_the_term_lies_below_chi2_all_over_se_d(d, convention, shape, decades):
    case = Case(d, convention, shape, decades)
    random = case.random
    for _ in range(25):
        moves = random.normal(size=(d, COUNT)) * 10 ** random.uniform(-8, 4, COUNT)
        nearby = product(case.turns, turns(random, d, 10 ** random.uniform(-8, 0.5, COUNT)))
        at_the_cut = turns(random, d, np.pi - 10 ** random.uniform(-9, -1, COUNT))
        for rotations in (nearby, at_the_cut, turns(random, d, random.uniform(0, np.pi, COUNT))):
            for translations in (case.shifts, case.shifts + moves, 0 * moves):
                assert case.excess(rotations, translations).min() > -1e-13


@CHARTS
@pytest.mark.parametrize("shape", ["full", "blocks", "diagonal"])
@pytest.mark.parametrize("decades", [0, 2, 6])
def test_the_term_touches_chi2_at_its_contact(d, convention, shape, decades):
    case = Case(d, convention, shape, decades)
    touching = case.near & (case.terms.tau > 0)
    assert touching.mean() > 0.8
    allowed = np.full(COUNT, 1e-13)
    if case.terms.forms is not None:  # a form leaves an audit room for the rounding of all of W, even what it gives up
        allowed[case.terms.forms.rows] = 1e-12
    assert (np.abs(case.excess(case.turns, case.shifts)) < allowed)[touching].all()


@CHARTS
@SHAPES
def test_a_local_search_finds_no_violation(d, convention, shape):
    case, freedom = Case(d, convention, shape, 1, seed=1), 2 * d - 3
    for row in range(10):
        start = np.append(case.random.uniform(-2, 2, freedom), case.shifts[:, row] + case.random.normal(size=d))
        found = minimize(lambda x, k=row: case.excess(exponential(x[:freedom, None]), x[freedom:, None], [k])[0], start)
        assert found.fun > -1e-13


@CHARTS
@pytest.mark.parametrize("shape", ["full", "blocks", "diagonal"])
def test_the_floors_are_near_the_best_and_meet_the_condition(d, convention, shape):
    case = Case(d, convention, shape, 2)
    terms, information, size = case.terms, case.information.T, 3 * d - 3
    floors = np.array([terms.translation_floor] * d + [terms.rotation_floor] * (size - d)).T
    roots = np.sqrt(floors[(floors > 0).all(axis=1)])
    lowest = np.linalg.eigvalsh(information[(floors > 0).all(axis=1)] / roots[:, None] / roots[:, :, None])[:, 0]
    assert len(lowest) == COUNT
    assert 1 < lowest.min() <= lowest.max() < 3


@CHARTS
def test_the_attack_notices_a_term_that_is_a_hundredth_too_stiff(d, convention):
    case = Case(d, convention, "diagonal", 0)
    case.terms = case.terms._replace(tau=1.01 * case.terms.tau)
    assert case.excess(case.turns, case.shifts + 100).min() < -1e-4
