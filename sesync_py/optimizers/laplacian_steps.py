"""Quasi-Newton steps that need only a scalar factor, where the Hessian's has 3×3 or 6×6 blocks.

With rotation vectors ω taken in the world frame, the rotation terms' Hessian is the κ-weighted Laplacian for each
axis. Turning a pose also swings its arms, and on a mesh the translations can absorb only part of that. The rest acts
as a spring on each ω. On graphs with many short loops, the two together are close to the Hessian.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.linalg.blocks import Blocks
from sesync_py.linalg.cholesky import factor_with_damping
from sesync_py.optimizers.hessian import Chart
from sesync_py.optimizers.quasi_newton import quasi_newton
from sesync_py.relaxation.optimizer import Goal, Step
from sesync_py.relaxation.quadratic import Point, Quadratic

_UNABSORBED = 0.3  # measured; the number of steps changes little between 0.2 and 0.5
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


class _WorldChart:
    def __init__(self, rotations: Floats) -> None:
        self._rotations = rotations

    def pull(self, covector: Floats) -> Floats:
        rows, moments = self._rotations, np.empty((3, covector.shape[2]))
        for moment, i, j in zip(moments, _NEXT, _LAST, strict=True):
            moment[:] = np.einsum("an,an->n", rows[i], covector[j]) - np.einsum("an,an->n", rows[j], covector[i])
        return moments

    def push(self, coordinates: Floats) -> Floats:
        rows, tangent = self._rotations, np.empty_like(self._rotations)
        for row, i, j in zip(tangent, _NEXT, _LAST, strict=True):
            np.multiply(coordinates[i], rows[j], out=row)
            row -= coordinates[j] * rows[i]
        return tangent


def leverage(problem: Quadratic) -> float:
    """How much more a turn strains the translations than the rotations. Far above 1, the Laplacian is a poor model."""
    turning = 2 * float(problem.terms.kappa.sum())
    return 6 * (float(problem.stiffness.sum()) / turning - 1) if turning else math.inf


def laplacian_steps(point: Point, goal: Goal, worthwhile: Callable[[float], bool]) -> Generator[Step, None, Step]:
    problem, terms = point.problem, point.problem.terms
    degrees = terms.degrees(problem.size)
    swing = problem.dimension * (problem.stiffness - degrees)  # Σ τ ‖a‖² over a node's arms
    nodes = np.where(problem.stiffness > 0, 2 * degrees + _UNABSORBED * swing, problem.scale)
    nodes[problem.root] *= 2  # holds the gauge
    pairs, cholesky = problem.topology.merge(-2 * terms.kappa)[None, None], problem.engine(problem.topology, 1)
    factor_with_damping(lambda damping: cholesky.factor(Blocks(nodes[None, None] * (1 + damping), pairs)))
    chart = _WorldChart if problem.dimension == 3 else Chart  # in the plane, all frames agree on ω
    return quasi_newton(point, chart, lambda vectors: cholesky.solve(vectors[:, None])[:, 0], goal, worthwhile)
