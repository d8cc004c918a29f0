"""Local minima of χ² over subsets of a graph's measurements."""

import math
from dataclasses import dataclass, replace
from itertools import count
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from sesync_py._core.refits import COLUMNS
from sesync_py.arrays import Floats, Ints, Mask, Sparse
from sesync_py.caching import cached_property
from sesync_py.geometry.stacks import apply, cross, stacked_first, transposed
from sesync_py.graph.contents import Contents
from sesync_py.graph.odometry import spans_of, steps_of
from sesync_py.graph.weights import radians_per_unit
from sesync_py.limits import Limits
from sesync_py.linalg.cholesky import Engine
from sesync_py.linalg.conjugate_gradients import ConjugateGradients, is_cheaper_than_factor
from sesync_py.local.levenberg_marquardt import levenberg_marquardt
from sesync_py.local.normal_equations import NormalEquations
from sesync_py.problem.chi2 import Chi2Cost, Evaluation
from sesync_py.problem.repair import semidefinite_root
from sesync_py.problem.structure import State, Structure
from sesync_py.robust.constants import DENSE, MAX_TRIALS, RUN_REACH, WIDE
from sesync_py.robust.cycles import cycle_errors


class Initializer(Protocol):
    """Rough values for all nodes, from the `kept` measurements under the isotropic cost."""

    def linear(self, kept: Mask) -> State:
        """The chordal estimate."""

    def averaged_rotations(self, kept: Mask) -> State:
        """Rotation averaging. The translations mean nothing."""

    def refined(self, kept: Mask, guess: State) -> State:
        """A coarse local minimum, from the rotations of the guess."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """From the `kept` measurements, with every measurement's error there."""

    kept: Mask
    point: Evaluation


@dataclass(frozen=True, eq=False)
class Fit(Estimate):
    """A local minimum, with the exact factor that the tests need."""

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

    def __init__(self, structure: Structure, initializer: Initializer, engine: Engine, limits: Limits) -> None:
        self.structure, self.limits, self.initializer, self._engine = structure, limits, initializer, engine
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
    def noise(self) -> tuple[NDArray[np.uint8], Floats]:
        """Standard normal draws (m, k, columns) that serve every fit. Each is a byte, which picks one of 256 levels."""
        shape = *self.precisions.T.shape, COLUMNS
        draws = np.frombuffer(np.random.default_rng(0).bytes(math.prod(shape)), np.uint8).reshape(shape)
        draws = draws * (self.precisions.T > 0)[:, :, None]  # the first level is zero
        levels = np.append(0, special.ndtri((np.arange(255) + 0.5) / 255))
        return draws, levels / levels.std()

    @cached_property
    def typical_length(self) -> float:
        """Of an edge."""
        rows = self.contents.measurements
        lengths = np.linalg.norm(rows.translations[rows.is_relative_pose], axis=1)
        return float(np.quantile(lengths[lengths > 0], 0.75)) if lengths.any() else 1.0

    @cached_property
    def ends_along_trajectory(self) -> Ints:
        """(2, m): the earlier and the later end of each measurement, counted in steps of the odometry.

        Between one robot's last pose and the next one's first, the count skips further than a run reaches.
        """
        nodes = np.sort([self.structure.sources, self.structure.targets], axis=0)
        distances = np.full(self.structure.world + 1, RUN_REACH + 1, np.int64)
        distances[nodes[1, steps_of(self.contents)]] = 1
        return np.cumsum(distances)[nodes]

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
        return self.cycle_errors_among(True)

    def cycle_errors_among(self, edges: Mask | bool) -> Floats:
        return cycle_errors(self.structure, edges & (self.freedom == len(self.precisions)), self.typical_length)

    def fit(self, kept: Mask, last: Estimate | None = None) -> Fit:
        """Descend from `last`, or from a fresh estimate. A few steps do: the tests allow for those that remain."""
        cost = self._cost.reweighted(self._information, "gtsam", kept)
        system = NormalEquations(cost, engine := self._engine_for_steps(cost))
        point = self._descended(cost, system, kept, last)
        if engine is not self._engine:
            system = NormalEquations(cost, self._engine)
        # In a dense graph the edges have so little leverage that the descent's last linearisation serves the tests too.
        frames = system.undamped_at if self._is_dense(cost) else None
        if frames is None:
            frames = point.frames
            if system.size:
                system.factor(frames)
        jacobians = self._whiten_by_row[:, None] @ cost.jacobians(frames, np.arange(len(kept)))
        return Fit(kept, point, apply(self._whiten, self._telling_errors(point, system)), jacobians, system)

    def least_terms(self, kept: Mask, last: Estimate) -> Floats:
        """eᵀ Ω e of every measurement, after the same descent. It spares the factor that a fit ends with."""
        cost = self._cost.reweighted(self._information, "gtsam", kept)
        system = NormalEquations(cost, self._engine_for_steps(cost))
        return (apply(self._whiten, self._descended(cost, system, kept, last).errors) ** 2).sum(axis=0)

    def _descended(self, cost: Chi2Cost, system: NormalEquations, kept: Mask, last: Estimate | None) -> Evaluation:
        self.fits_left -= 1
        if last and np.linalg.norm(last.point.errors[self.translation_rows :, kept | last.kept], axis=0).max() < WIDE:
            start = last.point.frames
        else:
            start = cost.relative(self.initializer.linear(kept))
        trials = count()
        found = levenberg_marquardt(
            cost, system, cost.evaluate(start), lambda: next(trials) >= MAX_TRIALS or self.limits.expired()
        )
        return found.point

    def _is_dense(self, cost: Chi2Cost) -> bool:
        return len(cost.subgraph.rows) > DENSE * self.structure.size

    def _engine_for_steps(self, cost: Chi2Cost) -> Engine:
        if not self._is_dense(cost):
            return self._engine
        topology = cost.structure.ordered(cost.subgraph).topology
        return ConjugateGradients if is_cheaper_than_factor(topology, len(self.precisions)) else self._engine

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

    def evaluate(self, state: State) -> Evaluation:
        """With every measurement."""
        return self._cost.evaluate(self._cost.relative(state))

    def angles_at(self, state: State) -> Floats:
        """The rotation error of every measurement, in radians."""
        errors = self.evaluate(state).errors[self.translation_rows :]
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
