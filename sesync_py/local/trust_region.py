"""The Riemannian trust-region method, with Steihaug-Toint truncated conjugate gradients.

It is Algorithms 1 and 2 of Absil, Baker and Gallivan (2007).
The preconditioner is the inverse of the data matrix. One factor of it serves every rank, and a step's squared length
in its norm is an amount of cost. That keeps the radius, and every rule here, free of units.
"""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sesync_py._core.numeric import inner
from sesync_py.arrays import Floats
from sesync_py.sdp.options import Goal, Step
from sesync_py.sdp.relaxation import Point

Affordable = Callable[[int, int], bool]
"""Whether to go on, given the Hessian products spent in this step and in all."""

_LONGEST_STEP = 1.5  # root mean square over nodes; a retraction bends a longer step beyond recognition
_MAX_PRODUCTS = 500
_STEP_OVERHEAD = 3  # in products


class _Proposal(NamedTuple):
    tangent: Floats
    length: float
    """In the preconditioner's norm."""
    decrease: float
    """As the quadratic model predicts it."""
    remaining: float
    interior: bool

    def scaled(self, share: float, point: Point) -> "_Proposal":
        slope = -2 * inner(point.gradient, self.tangent)
        decrease = share * slope - share**2 * (slope - self.decrease)
        return _Proposal(share * self.tangent, share * self.length, decrease, self.remaining, False)


def trust_region(point: Point, goal: Goal, affordable: Affordable = lambda *_: True) -> Generator[Step, None, Point]:
    radius, spent, going = math.sqrt(point.cost), 0, True
    while going:
        proposal = None
        for products, proposal in enumerate(islice(_truncated_cg(point, radius, goal), _MAX_PRODUCTS), 1):  # noqa: B007
            spent += 1
            if not (going := affordable(products, spent) and not goal.limits.expired()):
                break
        if proposal is None:
            break
        if (size := math.sqrt(inner(proposal.tangent, proposal.tangent) / point.relaxation.size)) > _LONGEST_STEP:
            proposal = proposal.scaled(_LONGEST_STEP / size, point)
            radius = proposal.length
        while True:  # a refused step is shortened, which costs far less than another run of conjugate gradients
            if not 0 < proposal.decrease < math.inf:
                return point
            trial = point.moved(proposal.tangent)
            gain_ratio = (point.cost - trial.cost + point.rounding_error) / (proposal.decrease + point.rounding_error)
            if gain_ratio > 0.1:
                break
            if proposal.decrease < point.rounding_error:
                return point
            proposal = proposal.scaled(1 / 3, point)
            radius = proposal.length
        if gain_ratio < 0.25:
            radius = proposal.length / 2
        elif gain_ratio > 0.7 and not proposal.interior:
            radius *= 2
        point, spent = trial, spent + _STEP_OVERHEAD
        yield Step(point, proposal.remaining)
    return point


def _truncated_cg(point: Point, radius: float, goal: Goal) -> Iterator[_Proposal]:
    """Ever better minimisers of the model 2⟨g, v⟩ + ⟨v, Hv⟩ within `radius`, one for each Hessian product."""
    step, residual = np.zeros_like(point.gradient), point.gradient
    direction = -point.preconditioned(residual)
    # rᵀz, the residual's squared length in the preconditioner's norm
    residual_square = initial = -inner(residual, direction)
    if not 0 < residual_square < math.inf:
        return
    # Tight enough for superlinear convergence, but no tighter than the goal needs.
    target = residual_square * min(
        0.01, max(math.sqrt(residual_square / point.cost), 0.3 * goal.decrease / residual_square)
    )
    # Inner products in the preconditioner's norm follow from recurrences.
    step_step, step_direction, direction_direction, decrease = 0.0, 0.0, residual_square, 0.0
    while True:
        image = point.hessian(direction)
        curvature = inner(direction, image)
        room = math.sqrt(step_direction**2 + direction_direction * max(radius**2 - step_step, 0))
        to_edge = (room - step_direction) / direction_direction
        if not residual_square < to_edge * curvature:
            decrease += to_edge * (2 * residual_square - to_edge * curvature)
            yield _Proposal(step + to_edge * direction, radius, decrease, max(initial, 3 * decrease), False)
            return
        length = residual_square / curvature
        step, residual = step + length * direction, residual + length * image
        step_step += length * (2 * step_direction + length * direction_direction)
        decrease += length * residual_square
        preconditioned = point.preconditioned(residual)
        previous, residual_square = residual_square, inner(residual, preconditioned)
        if not residual_square > target:
            # Above rank d the caller has a sharp test of its own, so the estimate can be a bold one.
            bold = min(decrease, max(30 * residual_square, decrease**2 / point.cost))
            remaining = decrease if point.rank == point.relaxation.dimension else bold
            yield _Proposal(step, math.sqrt(step_step), decrease, remaining, True)
            return
        yield _Proposal(step, math.sqrt(step_step), decrease, 10 * decrease, True)
        ratio = residual_square / previous
        direction = ratio * direction - preconditioned
        step_direction = ratio * (step_direction + length * direction_direction)
        direction_direction = residual_square + ratio**2 * direction_direction
