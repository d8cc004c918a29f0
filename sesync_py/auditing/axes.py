"""The proof by world axes: terms with a weight for each axis, and one Lagrangian dual for each.

Under the axes U, the cost is a sum over the columns x_a of X U. So is L, once the world is held, with Λ_i + μ_ia I in
column a. The μ belong to the redundant constraints that each row of Uᵀ R_i has length 1.
"""

import math

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.auditing.below import InvalidTermError, listed_rows
from sesync_py.auditing.cost import Cost, added, distance_from_rotation, lowered, norms
from sesync_py.auditing.definite import EPSILON, gamma
from sesync_py.auditing.dual import Axis, Dual
from sesync_py.auditing.error_vectors import ErrorVectors
from sesync_py.graph.certificate import AxisTerms

_CLEARLY_DEFINITE = 1e-12


def with_axis_terms(
    cost: Cost, stated: Cost, chart: ErrorVectors, given: AxisTerms, errors: Floats, kept: Ints
) -> Cost:
    """`cost` has the contacts, whose `errors` these are, and `stated` is the graph's own."""
    rows, d, frame, weights = listed_rows(given.rows, kept), chart.dimension, given.frame, given.weights
    if not (distance_from_rotation(frame[None])[0] < 1e-12 and np.linalg.det(frame) > 0):
        raise InvalidTermError("the axes of the world do not make a rotation")
    is_position = (cost.sources[rows] == len(cost.frames) - 1) & cost.slides[rows] & ~chart.ranges[rows]
    is_alone = ~chart.logarithmic[rows] & ~chart.information[rows, :d, d:].any(axis=(1, 2))
    if not (is_position & is_alone & (cost.weights[rows, d] == 0)).all():
        raise InvalidTermError("a term by axis is for a measurement that is no position in the world, or has a τ too")

    # B is the information along the axes. An entry that is no larger than its own rounding counts as zero.
    turns, information = stated.axes[rows].transpose(0, 2, 1) @ frame, chart.information[rows, :d, :d]
    inexact = _frame_error(frame) + (stated.axes[rows] != np.eye(d)).any(axis=(1, 2)) * (
        distance_from_rotation(stated.axes[rows]) + stated.slack[rows, 0] + gamma(d) * d
    )
    blocks = turns.transpose(0, 2, 1) @ information @ turns
    doubt = (2.1 * inexact + gamma(2 * d) * (inexact > 0)) * np.abs(information).sum(axis=(1, 2))
    measured = (np.abs(blocks) > 4 * doubt[:, None, None]).any(axis=2)
    blocks *= measured[:, :, None] & measured[:, None]
    spare = _spare(blocks, weights + d * doubt[:, None] * measured)
    if not np.where(measured, (weights > 0) & (spare > 0), weights == 0).all():
        raise InvalidTermError("the weights of a term by axis do not fit below its information")

    contact = (errors[given.rows, None, :d] @ turns)[:, 0] * measured
    gradient = (blocks @ contact[:, :, None])[:, :, 0]
    wrong = gamma(d) * (np.abs(blocks) @ np.abs(contact)[:, :, None])[:, :, 0]
    wrong += (doubt * np.abs(contact).sum(axis=1))[:, None]
    shifts = np.where(measured, gradient / weights, 0)
    losses = (shifts * gradient) * (1 + gamma(d + 4)) + np.where(measured, 1.01 * wrong**2 / spare, 0)
    losses += 2 * np.abs(contact) * wrong
    centres = (contact - shifts) @ frame.T

    near, slack, constants, by_axis = (x.copy() for x in (cost.near, cost.slack, cost.constants, cost.axis_weights))
    near[rows, :d, d], rounding = added(stated.near[rows, :d, d], centres)
    by_axis[rows] = weights
    reach = np.linalg.norm(contact, axis=1) + np.linalg.norm(shifts, axis=1)
    slack[rows, 1] = stated.slack[rows, 1] + (inexact + gamma(3 * d)) * reach + rounding
    values = (contact * gradient).sum(axis=1)
    losses = losses.sum(axis=1) + EPSILON * (np.abs(values) + np.abs(constants[rows]))
    constants[rows] = lowered(constants[rows] + values, losses)
    if not np.isfinite(constants[rows] + slack[rows, 1]).all():
        raise InvalidTermError("the numbers of a term by axis overflow")
    return cost._replace(near=near, slack=slack, constants=constants, axis_weights=by_axis)


def _frame_error(frame: Floats) -> float:
    return 0.0 if (frame == np.eye(len(frame))).all() else float(distance_from_rotation(frame[None])[0])


def _spare(blocks: Floats, floors: Floats) -> Floats:
    """A diagonal that lies below B − diag(floors), on the axes that B measures."""
    diagonal, identity = np.einsum("mkk->mk", blocks), np.eye(blocks.shape[1])
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled = (blocks - floors[:, None] * identity) / roots[:, :, None] / roots[:, None]
    scaled += (np.abs(blocks).max(axis=2) == 0)[:, None] * identity
    lowest = np.linalg.eigvalsh(np.where(np.isfinite(scaled.sum(axis=(1, 2), keepdims=True)), scaled, -identity))[:, 0]
    return (lowest - _CLEARLY_DEFINITE)[:, None] * np.maximum(diagonal, 0)


class AxisDuals:
    """The sum of the duals of the world's component, with the methods of one `Dual`. `shifts` holds μ by node."""

    def __init__(self, cost: Cost, multipliers: Floats, shifts: Floats, frame: Floats, allowed: float) -> None:
        count, d, _ = cost.frames.shape
        frames, slack = cost.frames.copy(), cost.slack.copy()
        frames[:, :, d] -= frames[-1, :, d]
        frames = frame.T @ frames
        for ends, blocks in ((cost.sources, cost.near), (cost.targets, cost.far)):  # U stands for an exact rotation
            slack[ends == count - 1] += 1.01 * _frame_error(frame) * norms(blocks[ends == count - 1, :d])
        weights = [cost.weights + np.outer(by_axis, np.arange(d + 1) == d) for by_axis in cost.axis_weights.T]
        used = (
            (cost.coefficients.power(2).T @ np.abs(weights).sum(axis=0).ravel()).reshape(count, -1)[:, :d].any(axis=1)
        )
        self._forming = gamma(4 * d) * float(np.abs(multipliers[:-1]).sum() + np.abs(shifts).sum())
        self._allowed, self._duals, self._bounds = allowed, list[Dual](), list[float]()
        for a in range(d):
            own = multipliers + shifts[:, a, None, None] * np.eye(d)
            own[-1] = 0
            column = cost._replace(
                weights=weights[a], constants=cost.constants * (a == 0), slack=slack, frames=frames[:, a : a + 1]
            )
            self._duals.append(Dual(column, own, allowed / d, Axis(a, used)))
        self.ceiling = -math.inf

    def in_doubles(self, enough: float) -> float:
        self._bounds = [dual.in_doubles(math.inf) for dual in self._duals]
        self.ceiling = sum(dual.ceiling for dual in self._duals)
        return self._total()

    def in_decimals(self, enough: float) -> float:
        for a, dual in enumerate(self._duals):
            if self._bounds[a] < (near := dual.ceiling - self._allowed / 32):
                self._bounds[a] = max(self._bounds[a], dual.in_decimals(near))
        return self._total()

    def _total(self) -> float:
        return sum(self._bounds) - gamma(4) * sum(map(abs, self._bounds)) - self._forming
