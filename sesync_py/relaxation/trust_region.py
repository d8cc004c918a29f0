"""The Riemannian trust-region method, with Steihaug-Toint truncated conjugate gradients.

The preconditioner approximates the inverse Hessian, so a step's squared length in its norm is an amount of cost. That
keeps the radius, and every rule here, free of units.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.relaxation.limits import Limits
from sesync_py.relaxation.optimizer import Step
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.stiefel import inner, tangent_part

Preconditioner = Callable[[Point, Floats], Floats]

_MAX_PRODUCTS = 500


def data_preconditioner(point: Point, tangent: Floats) -> Floats:
    return tangent_part(point.rotations, point.problem.solve_reduced(tangent))


class Proposal(NamedTuple):
    tangent: Floats
    length: float
    decrease: float
    """As the quadratic model predicts it."""
    interior: bool
    products: int


def trust_region(point: Point, goal: float, limits: Limits) -> Iterator[Step]:
    radius = math.sqrt(point.cost)
    while radius**2 > point.noise * 1e-6:
        proposal = truncated_cg(point, data_preconditioner, radius, goal, limits)
        if not proposal.decrease > 0:
            return
        trial = point.moved(proposal.tangent)
        agreement = (point.cost - trial.cost + point.noise) / (proposal.decrease + point.noise)
        if not agreement >= 0.25:
            radius = proposal.length / 4
        elif agreement > 0.75 and not proposal.interior:
            radius *= 2
        if agreement > 0.05:
            point = trial
        yield Step(point, proposal.decrease if proposal.interior else math.inf)


def truncated_cg(point: Point, precondition: Preconditioner, radius: float, goal: float, limits: Limits) -> Proposal:
    """Minimise the model 2⟨g, v⟩ + ⟨v, Hv⟩ roughly, within `radius` in the preconditioner's norm."""
    step, residual = np.zeros_like(point.gradient), point.gradient
    direction = -precondition(point, residual)
    energy = -inner(residual, direction)
    target = max(energy * min(0.01, math.sqrt(abs(energy) / point.cost)), goal * 1e-2)
    # Inner products in the preconditioner's norm follow from recurrences.
    step_step, step_direction, direction_direction = 0.0, 0.0, energy
    decrease, products = 0.0, 0
    while 0 < energy < math.inf and products < _MAX_PRODUCTS:
        image, products = point.hessian(direction), products + 1
        curvature = inner(direction, image)
        room = math.sqrt(step_direction**2 + direction_direction * (radius**2 - step_step))
        to_edge = (room - step_direction) / direction_direction
        if energy >= to_edge * curvature:
            decrease += to_edge * (2 * energy - to_edge * curvature)
            return Proposal(step + to_edge * direction, radius, decrease, False, products)
        length = energy / curvature
        step, residual = step + length * direction, residual + length * image
        step_step += length * (2 * step_direction + length * direction_direction)
        decrease += length * energy
        preconditioned = precondition(point, residual)
        previous, energy = energy, inner(residual, preconditioned)
        if energy < target or limits.expired():
            break
        ratio = energy / previous
        direction = ratio * direction - preconditioned
        step_direction = ratio * (step_direction + length * direction_direction)
        direction_direction = energy + ratio**2 * direction_direction
    return Proposal(step, math.sqrt(step_step), decrease, True, products)
