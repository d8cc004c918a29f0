"""Local minima of χ² over subsets of a graph's measurements."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy import sparse

from sesync_py.arrays import Floats, Ints, Mask, Sparse
from sesync_py.caching import cached_property
from sesync_py.geometry.stacks import apply, cross, stacked_first, transposed
from sesync_py.graph.contents import Contents
from sesync_py.graph.odometry import spans_of
from sesync_py.graph.weights import radians_per_unit
from sesync_py.limits import Limits
from sesync_py.linalg.cholesky import Engine
from sesync_py.linalg.conjugate_gradients import ConjugateGradients, is_cheaper_than_factor
from sesync_py.local.levenberg_marquardt import levenberg_marquardt
from sesync_py.local.normal_equations import NormalEquations
from sesync_py.problem.chi2 import Chi2Cost, Evaluation
from sesync_py.problem.repair import semidefinite_root
from sesync_py.problem.structure import State, Structure
from sesync_py.robust.constants import DENSE, MAX_TRIALS, NOISE_DRAWS, WIDE
from sesync_py.robust.cycles import cycle_errors

Estimator = Callable[[Mask, bool], State]
"""Rough values for all nodes, from these measurements and no initial guess. If asked, rotation averaging instead."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimate from the `kept` measurements, and every measurement's error there."""

    kept: Mask
    point: Evaluation
    whitened: Floats
    """Lᵀe, (k, m), where Ω = L Lᵀ."""
    jacobians: Floats
    """LᵀJ, (m, 2, k, k): by its source's twist, and by its target's."""
    system: NormalEquations
    """Of the kept measurements alone, so that the others cause no fill."""

    @cached_property
    def terms(self) -> Floats:
        """eᵀ Ω e"""
        return (self.whitened**2).sum(axis=0)

    def solve(self, loads: Floats) -> Floats:
        """H⁻¹ times columns that are laid out as those of `Fitter.jacobian`. Held nodes do not move."""
        by_node = loads.reshape(self.system.size + 1, len(self.whitened), -1)
        moves = np.empty(by_node.shape)
        moves[-1] = 0
        if self.system.size:
            moves[:-1] = self.system.solve(by_node[:-1].T).T
        return moves.reshape(loads.shape)


class Fitter:
    """Errors are logarithms on SE(d) under every convention, since drift is nearly Gaussian only in those."""

    def __init__(self, structure: Structure, estimate: Estimator, engine: Engine, limits: Limits) -> None:
        self.structure, self.limits, self._estimate, self._engine = structure, limits, estimate, engine
        self.fits_left = math.inf
        """A limit on the effort which, unlike one on the time, gives the same result on any machine."""
        self.contents = contents = structure.contents
        self._cost, d = Chi2Cost(structure), structure.dimension
        self.translation_rows = d - self._cost.first
        units = np.ones(len(self._cost.information))
        units[self.translation_rows :] = radians_per_unit(contents.convention, d)
        self._information = np.ascontiguousarray(self._cost.information / np.outer(units, units)[:, :, None])
        self._whiten = transposed(semidefinite_root(self._information))
        self._whiten_by_row = stacked_first(self._whiten)
        self.precisions = np.einsum("kkm->km", self._whiten) ** 2
        """(k, m): the pivots of each information matrix."""
        self.freedom = (self.precisions > 0).sum(axis=0)
        """The rank of each information matrix."""
        self.spans, (self.sources, self.targets) = spans_of(contents), np.array(structure.ends)
        """The ends of each measurement, with fixed nodes merged into the world."""
        # A direction or a height does not say where two parts lie against each other, so it joins none.
        partial = contents.measurements.is_prior & (self.freedom < d)
        partial |= ~structure.uses_positions
        self.sources[partial] = self.targets[partial] = structure.world

    @cached_property
    def noise(self) -> Floats:
        """Standard normal draws (m, k, 1 + draws), which serve every fit."""
        return np.random.default_rng(0).standard_normal((*self.precisions.T.shape, 1 + NOISE_DRAWS), np.float32)

    @cached_property
    def typical_length(self) -> float:
        """Of an edge."""
        rows = self.contents.measurements
        lengths = np.linalg.norm(rows.translations[rows.is_relative_pose], axis=1)
        return float(np.quantile(lengths[lengths > 0], 0.75)) if lengths.any() else 1.0

    @cached_property
    def claimed_motion(self) -> Floats:
        """How far each measurement says that the robot turned and moved, in radians and typical lengths."""
        rows = self.contents.measurements
        chords = np.linalg.norm(rows.rotations - np.eye(rows.dimension), axis=(1, 2))
        return chords + np.linalg.norm(rows.translations, axis=1) / self.typical_length

    @cached_property
    def implausibility(self) -> Floats:
        """The same, from 0 to 1. It breaks ties."""
        return self.claimed_motion / (1 + self.claimed_motion)

    @cached_property
    def cycle_errors(self) -> Floats:
        return cycle_errors(self.structure, self.freedom == len(self.precisions), self.typical_length)

    def fit(self, kept: Mask, last: Fit | None = None, *, for_tests: bool = True) -> Fit:
        """Descend from `last`, or from a fresh estimate. A few steps do: the tests allow for those that remain.

        The tests need an exact factor. A fit that is not `for_tests` may have none.
        """
        self.fits_left -= 1
        cost = self._cost.reweighted(self._information, "gtsam", kept)
        if last and np.linalg.norm(last.point.errors[self.translation_rows :, kept | last.kept], axis=0).max() < WIDE:
            start = last.point.frames
        else:
            start = cost.relative(self._estimate(kept, False))
        system, trials = NormalEquations(cost, self._engine), count()
        steps = NormalEquations(cost, ConjugateGradients) if self._steps_iteratively(system) else system
        point = levenberg_marquardt(
            cost, steps, cost.evaluate(start), lambda: next(trials) >= MAX_TRIALS or self.limits.expired()
        ).point
        system = system if for_tests else steps
        if system.size:
            system.factor(point.frames)
        jacobians = self._whiten_by_row[:, None] @ cost.jacobians(point.frames, np.arange(len(kept)))
        return Fit(kept, point, apply(self._whiten, self._telling_errors(point, system)), jacobians, system)

    def _steps_iteratively(self, system: NormalEquations) -> bool:
        topology = system.topology
        return len(topology.sources) > DENSE * topology.size and is_cheaper_than_factor(topology, len(self.precisions))

    def _telling_errors(self, point: Evaluation, system: NormalEquations) -> Floats:
        """An error says nothing while the fit has no measurement of where one end lies, or of which way it faces."""
        errors, ends = point.errors.copy(), system.places[np.array(self.structure.ends)]
        for part in (slice(self.translation_rows), slice(self.translation_rows, None)):
            is_free = np.append(~system.diagonal[part].any(axis=0), False)
            errors[part, is_free[ends].any(axis=0)] = 0
        return errors

    def terms_at(self, fit: Fit) -> Floats:
        """eᵀ Ω e of every measurement, at a fit of other values for the same ids."""
        return self._cost.evaluate(fit.point.frames).terms

    def rough_terms(self, kept: Mask) -> Floats:
        """eᵀ Ω e of every measurement, at a linear estimate from those that are `kept`."""
        return self._cost.evaluate(self._cost.relative(self._estimate(kept, False))).terms

    def rough_angles(self, kept: Mask) -> Floats:
        """The rotation error of every measurement in radians, after rotation averaging on those that are `kept`."""
        errors = self._cost.evaluate(self._cost.relative(self._estimate(kept, True))).errors[self.translation_rows :]
        return np.linalg.norm(errors, axis=0) * radians_per_unit(self.contents.convention, self.structure.dimension)

    def jacobian(self, fit: Fit, rows: Ints) -> Sparse:
        """LᵀJ of these measurements, kept or not, in k×k blocks. Held nodes share one extra, last, block column."""
        size, blocks = len(fit.whitened), fit.jacobians.take(rows, axis=0)
        columns = fit.system.places[np.column_stack([self.structure.sources[rows], self.structure.targets[rows]])]
        return sparse.bsr_array(
            (blocks.reshape(-1, size, size), columns.ravel(), 2 * np.arange(len(rows) + 1)),
            shape=(size * len(rows), size * (fit.system.size + 1)),
        )

    def offset_jacobians(self, fit: Fit, rows: Ints) -> Floats:
        """LᵀJ (rows, k, k) by a twist of the whole map about its centre, if that moved only the lower of their ends."""
        structure, d, places = self.structure, self.translation_rows, fit.point.frames.translations
        sides = (structure.targets[rows] < structure.sources[rows]).astype(np.intp)
        blocks = fit.jacobians[rows, sides]
        if d:
            levers = places[:, np.minimum(structure.sources, structure.targets)[rows]] - places[:, :-1].mean(1)[:, None]
            blocks[:, :, d:] += cross(levers[:, None], blocks[:, :, :d].T).T
        return blocks

    def interrupted(self) -> bool:
        """Report progress. True if the search has to end."""
        return self.limits.report("reject", self.structure.dimension, None) or self.fits_left <= 0


def zero_weighted(contents: Contents, rejected: Mask) -> Contents:
    """The graph with no weight on these rows. Every row keeps its index, and every pose and landmark stays."""
    if not rejected.any():
        return contents
    rows, kept = contents.measurements, ~rejected
    quiet = replace(
        rows,
        translation_weights=rows.translation_weights * kept,
        rotation_weights=rows.rotation_weights * kept,
        given_information=rows.given_information * kept[:, None, None],
    )
    return replace(contents, measurements=quiet)
