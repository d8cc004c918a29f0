"""The Riemannian trust-region method, with Steihaug-Toint truncated conjugate gradients.

The preconditioner approximates the inverse Hessian, so a step's squared length in its norm is an amount of cost. That
keeps the radius, and every rule here, free of units.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.relaxation.optimizer import Goal, Step
from sesync_py.relaxation.preconditioners import Preconditioner
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.stiefel import inner

_LONGEST_STEP = 1.5  # root mean square over nodes; a retraction bends a longer step beyond recognition


class Proposal(NamedTuple):
    tangent: Floats
    length: float
    """In the preconditioner's norm."""
    decrease: float
    """As the quadratic model predicts it."""
    remaining: float
    interior: bool
    products: int

    def scaled(self, share: float, point: Point) -> "Proposal":
        slope = -2 * inner(point.gradient, self.tangent)
        decrease = share * slope - share**2 * (slope - self.decrease)
        return self._replace(
            tangent=share * self.tangent, length=share * self.length, decrease=decrease, interior=False
        )


def trust_region(point: Point, goal: Goal, preconditioner: Preconditioner) -> Iterator[Step]:
    radius, products = math.sqrt(point.cost), 0
    while True:
        precondition, budget = preconditioner.at(point, products)
        proposal = truncated_cg(point, precondition, radius, goal, budget)
        products = proposal.products
        if (size := math.sqrt(inner(proposal.tangent, proposal.tangent) / point.problem.size)) > _LONGEST_STEP:
            proposal = proposal.scaled(_LONGEST_STEP / size, point)
            radius = proposal.length
        while True:  # a refused step is shortened, which costs far less than another run of conjugate gradients
            if not 0 < proposal.decrease < math.inf:
                return
            trial = point.moved(proposal.tangent)
            agreement = (point.cost - trial.cost + point.noise) / (proposal.decrease + point.noise)
            if agreement > 0.1:
                break
            if proposal.decrease < point.noise:
                return
            proposal = proposal.scaled(1 / 3, point)
            radius = proposal.length
        if agreement < 0.25:
            radius = proposal.length / 2
        elif agreement > 0.7 and not proposal.interior:
            radius *= 2
        point = trial
        yield Step(point, proposal.remaining)


def truncated_cg(
    point: Point, precondition: Callable[[Floats], Floats], radius: float, goal: Goal, budget: int
) -> Proposal:
    """Minimise the model 2⟨g, v⟩ + ⟨v, Hv⟩ roughly, within `radius` in the preconditioner's norm."""
    step, residual = np.zeros_like(point.gradient), point.gradient
    direction = -precondition(residual)
    energy = initial = -inner(residual, direction)
    target = energy * min(FORCE, max(math.sqrt(abs(energy) / point.cost), SAFE * goal.decrease / (energy or 1)))
    # Inner products in the preconditioner's norm follow from recurrences.
    step_step, step_direction, direction_direction = 0.0, 0.0, energy
    decrease, products = 0.0, 0
    while 0 < energy < math.inf:
        image, products = point.hessian(direction), products + 1
        curvature = inner(direction, image)
        room = math.sqrt(step_direction**2 + direction_direction * max(radius**2 - step_step, 0))
        to_edge = (room - step_direction) / direction_direction
        if energy >= to_edge * curvature:
            decrease += to_edge * (2 * energy - to_edge * curvature)
            return Proposal(step + to_edge * direction, radius, decrease, max(initial, 3 * decrease), False, products)
        length = energy / curvature
        step, residual = step + length * direction, residual + length * image
        step_step += length * (2 * step_direction + length * direction_direction)
        decrease += length * energy
        if products >= budget or goal.limits.expired():
            return Proposal(step, math.sqrt(step_step), decrease, 10 * decrease, True, products)
        preconditioned = precondition(residual)
        previous, energy = energy, inner(residual, preconditioned)
        if energy < target:
            break
        ratio = energy / previous
        direction = ratio * direction - preconditioned
        step_direction = ratio * (step_direction + length * direction_direction)
        direction_direction = energy + ratio**2 * direction_direction
    remaining = (
        decrease
        if point.rank == point.problem.dimension
        else min(decrease, max(REM * energy, decrease**2 / point.cost))
    )
    return Proposal(step, math.sqrt(step_step), decrease, remaining, True, products)


FORCE = 0.01
SAFE = 0.01
REM = 30
