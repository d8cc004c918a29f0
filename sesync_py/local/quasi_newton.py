"""Limited-memory BFGS at rank d, around a factor that stands in for the Hessian."""

import math
from collections.abc import Callable, Generator

import numpy as np

from sesync_py._core.numeric import inner
from sesync_py._core.quadratic import retract, tangent_coordinates
from sesync_py.arrays import Floats
from sesync_py.linalg.bfgs import Bfgs
from sesync_py.sdp.options import Goal, Step
from sesync_py.sdp.relaxation import Point, Relaxation

Worthwhile = Callable[[float], bool]
"""Whether to go on, given the number of steps that the goal seems to need."""

_UNABSORBED = 0.3  # measured; the number of steps changes little between 0.2 and 0.5


def quasi_newton(
    point: Point,
    solve: Callable[[Floats], Floats],
    goal: Goal,
    worthwhile: Worthwhile,
    *,
    in_world: bool = False,
    is_hessian: bool = False,
) -> Generator[Step, None, Step]:
    """`solve` acts on rotation vectors, in each pose's own frame or in the world's. Returns the last step.

    The decrement says what remains to be gained. Unless `solve` is with the Hessian, it may say far too little.
    """

    def gradient_at(point: Point) -> Floats:
        return tangent_coordinates(point.rotations, point.euclidean_gradient[:, :-1], in_world)

    inverse, gradient = Bfgs(solve), gradient_at(point)
    decrements: list[float] = []
    while True:
        direction = -inverse(gradient)
        decrements.append(-inner(gradient, direction))
        if 0 <= decrements[-1] < goal.decrease * (1 if is_hessian else 1 / 4):  # the step can wait until it is needed
            yield Step(point, decrements[-1])
        if (found := _line_search(point, direction, decrements[-1], in_world)) is None:
            return Step(point, math.inf)
        point, length = found
        # The decrement is what remained before the step. Its recent rate of fall says what remains after.
        rate = (decrements[-1] / decrements[-3]) ** 0.5 if len(decrements) > 2 and length == 1 else 1.0
        yield (step := Step(point, decrements[-1] * min(1.0, 3 * rate)))
        if len(decrements) > 2 and not worthwhile(_steps_to_go(decrements, goal.decrease)):
            return step
        previous, gradient = gradient, gradient_at(point)
        inverse.update(direction if length == 1 else length * direction, gradient - previous)


def laplacian_steps(point: Point, goal: Goal, worthwhile: Worthwhile) -> Generator[Step, None, Step]:
    """Steps that need only a scalar factor, where the Hessian's has 3×3 or 6×6 blocks.

    With rotation vectors ω taken in the world's frame, the rotation terms' Hessian is the κ-weighted Laplacian for each
    axis. Turning a pose also swings its arms, and on a mesh the translations can absorb only part of that. The rest
    adds to the diagonal. On graphs with many short loops, the two together are close to the Hessian.
    """
    relaxation, terms = point.relaxation, point.relaxation.terms
    degrees = terms.degrees(relaxation.size)
    arms = relaxation.dimension * (relaxation.diagonal - degrees)  # Σ τ ‖a‖² at each node
    diagonal = np.where(relaxation.diagonal > 0, 2 * degrees + _UNABSORBED * arms, relaxation.scale)
    diagonal[relaxation.anchor] *= 2  # fixes the gauge
    cholesky = relaxation.factored_laplacian(diagonal, 2 * terms.kappa)
    return quasi_newton(point, lambda vectors: cholesky.solve(vectors[:, None])[:, 0], goal, worthwhile, in_world=True)


def translation_stiffness_ratio(relaxation: Relaxation) -> float:
    """The cost of a turn in translations, over that in rotations. Far above 1, the Laplacian is a poor model."""
    total = 2 * float(relaxation.terms.kappa.sum())
    return 6 * (float(relaxation.diagonal.sum()) / total - 1) if total else math.inf


def _steps_to_go(decrements: list[float], goal: float) -> float:
    """At the rate of the last two steps, or of the last quarter of a long run."""
    span = max(2, len(decrements) // 4)
    rate = math.log(decrements[-1 - span] / decrements[-1]) / span
    return math.log(decrements[-1] / goal) / rate if rate > 0 and goal > 0 else math.inf


def _line_search(point: Point, direction: Floats, decrement: float, in_world: bool) -> tuple[Point, float] | None:
    """Backtrack to a lower cost. The slope at the start is −2·decrement."""
    length = 1.0
    while 0 < decrement < math.inf and length > 1e-3:
        trial = point.relaxation.at(retract(point.rotations, direction, length, in_world), point)
        if trial.cost < point.cost - 1e-4 * length * decrement:
            return trial, length
        if length * decrement < point.rounding_error:  # the cost cannot tell such steps apart, but the gradient can
            return (trial, length) if length == 1 and trial.cost < point.cost + point.rounding_error else None
        parabola = length * decrement / (trial.cost - point.cost + 2 * length * decrement)
        length *= min(0.5, max(0.1, parabola))
    return None
