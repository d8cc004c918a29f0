"""pymanopt's Stiefel manifold and trust regions, with our derivatives and preconditioner."""

import math
from collections.abc import Iterator

import numpy as np
import pymanopt

from sesync_py.arrays import Floats
from sesync_py.geometry.stacks import inner, stacked_first, stacked_last
from sesync_py.limits import ExpiredError
from sesync_py.sdp.options import Goal, Step
from sesync_py.sdp.relaxation import Point

_ITERATIONS = 8  # pymanopt has no callback, so it runs in short bursts
_MAX_FAILURES = 3


class _Objective:
    """f / (2·scale) on pymanopt's (n, r, d) arrays. The scale frees its absolute thresholds of our units."""

    def __init__(self, point: Point, goal: Goal) -> None:
        self.scale = max(point.cost, point.relaxation.cost_floor)
        self._goal, self._recent = goal, [(stacked_first(point.rotations), point)]

    def at(self, blocks: Floats) -> Point:
        """pymanopt goes back and forth between its current point and a proposal."""
        for index, (key, point) in enumerate(self._recent):
            if np.array_equal(key, blocks):
                self._recent.insert(0, self._recent.pop(index))
                return point
        point = self._recent[0][1].relaxation.at(stacked_last(blocks), self._recent[0][1])
        self._recent = [(blocks, point), self._recent[0]]
        return point

    def cost(self, blocks: Floats) -> float:
        return self.at(blocks).cost / (2 * self.scale)

    def gradient(self, blocks: Floats) -> Floats:
        return stacked_first(self.at(blocks).gradient) / self.scale

    def hessian(self, blocks: Floats, tangent: Floats) -> Floats:
        if self._goal.limits.expired():
            raise ExpiredError
        return stacked_first(self.at(blocks).hessian(stacked_last(tangent))) / self.scale

    def precondition(self, blocks: Floats, tangent: Floats) -> Floats:
        return stacked_first(self.at(blocks).preconditioned(stacked_last(tangent))) * self.scale


def pymanopt_trust_region(point: Point, goal: Goal) -> Iterator[Step]:
    rank, dimension, count = point.rotations.shape
    manifold = pymanopt.manifolds.Stiefel(rank, dimension, k=count, retraction="polar")
    on_manifold = pymanopt.function.numpy(manifold)
    radius, failures = 0.125, 0
    while failures < _MAX_FAILURES:
        objective = _Objective(point, goal)
        problem = pymanopt.Problem(
            manifold,
            on_manifold(objective.cost),
            riemannian_gradient=on_manifold(objective.gradient),
            riemannian_hessian=on_manifold(objective.hessian),
            preconditioner=objective.precondition,
        )
        slope = math.sqrt(inner(point.gradient, point.gradient)) / objective.scale
        if not slope > 0:
            return
        optimizer = pymanopt.optimizers.TrustRegions(
            miniter=1, max_iterations=_ITERATIONS, min_gradient_norm=slope * 1e-3, max_time=math.inf, verbosity=0
        )
        try:
            with np.errstate(all="ignore"):
                start = stacked_first(point.rotations)
                found = optimizer.run(problem, initial_point=start, maxinner=200, Delta_bar=2.0, Delta0=radius).point
        except ExpiredError:
            return
        reached = objective.at(found)
        if reached is point or not reached.cost <= point.cost + point.rounding_error:
            radius, failures = radius / 4**_ITERATIONS, failures + 1
            continue
        decrease, point = max(point.cost - reached.cost, 0.0), reached
        radius, failures = min(0.125, 4 * math.sqrt((decrease + point.rounding_error) / objective.scale)), 0
        yield Step(point, decrease)
