"""A small, dense semidefinite programme:  maximise bᵀy  subject to  S = C − Σ y_i A_i ⪰ 0.

Its dual is to minimise ⟨C, X⟩ subject to ⟨A_i, X⟩ = b_i and X ⪰ 0. The method is the primal-dual interior-point one of
Helmberg, Rendl, Vanderbei and Wolkowicz (1996), with Mehrotra's predictor and corrector. Each step solves one equation
for each y_i. The conic solvers that are not under the GPL solve one for each entry of S, which is far slower here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats

_MAX_STEPS = 50
_TO_BOUNDARY = 0.95


class Cones(NamedTuple):
    """Diagonal blocks of S that are equal in size."""

    constants: Floats
    """C, (blocks, n, n)"""
    coefficients: Floats
    """A, (unknowns, blocks, n, n)"""

    def combined(self, y: Floats) -> Floats:
        return np.tensordot(y, self.coefficients, 1)

    def traces(self, matrices: Floats) -> Floats:
        """⟨A_i, matrix⟩ for each i, and for any leading axes of the matrices."""
        return np.tensordot(matrices, self.coefficients, ((-3, -2, -1), (1, 2, 3)))


class Iterate(NamedTuple):
    y: Floats
    x: list[Floats]
    s: list[Floats]


def maximize(gains: Floats, cones: Sequence[Cones], *, gap: float, absolute_gap: float) -> Iterate:
    """Stops at either gap. If rounding ends the method sooner, the last iterate is returned, so check it."""
    identities: list[Floats] = [
        np.broadcast_to(np.eye(cone.constants.shape[-1]), cone.constants.shape) for cone in cones
    ]
    point, infeasible = Iterate(np.zeros(len(gains)), identities, identities), 1.0
    for _ in range(_MAX_STEPS):
        if infeasible < 1e-7 and _inner(point.x, point.s) < max(absolute_gap, gap * abs(float(gains @ point.y))):
            break
        try:
            point, share = _step(gains, cones, point)
        except np.linalg.LinAlgError:
            break
        infeasible *= 1 - share
    return point


def _step(gains: Floats, cones: Sequence[Cones], point: Iterate) -> tuple[Iterate, float]:
    """Also the share of the infeasibility that it removes."""
    y, xs, ss = point
    x_roots, s_roots = ([np.linalg.inv(np.linalg.cholesky(each)) for each in side] for side in (xs, ss))
    inverses = [root.swapaxes(1, 2) @ root for root in s_roots]
    residuals = [cone.constants - cone.combined(y) - s for cone, s in zip(cones, ss, strict=True)]
    parts = list(zip(cones, xs, inverses, residuals, strict=True))
    schur = np.sum([cone.traces(x @ cone.coefficients @ inverse) for cone, x, inverse, _ in parts], axis=0)

    def towards(targets: list[Floats]) -> tuple[Iterate, Iterate, float]:
        """Newton's step towards X S = target; the point that it reaches within the cones; and its shorter length."""
        right, steps = gains.copy(), Iterate(0 * y, [], [])
        for (cone, x, inverse, residual), target in zip(parts, targets, strict=True):
            right -= cone.traces((target - x @ residual) @ inverse)
        steps.y[:] = np.linalg.solve(schur, right)
        for (cone, x, inverse, residual), target in zip(parts, targets, strict=True):
            steps.s.append(residual - cone.combined(steps.y))
            change = (target - x @ steps.s[-1]) @ inverse - x
            steps.x.append((change + change.swapaxes(1, 2)) / 2)
        primal, dual = _longest(x_roots, steps.x), _longest(s_roots, steps.s)
        return (
            steps,
            Iterate(y + dual * steps.y, _moved(xs, primal, steps.x), _moved(ss, dual, steps.s)),
            min(primal, dual),
        )

    predictor, predicted, _ = towards([0 * x for x in xs])
    gap, order = _inner(xs, ss), sum(x.shape[0] * x.shape[1] for x in xs)
    centre = min(1.0, (_inner(predicted.x, predicted.s) / gap) ** 2) * gap / order
    targets: list[Floats] = [
        centre * np.eye(dx.shape[1]) - dx @ ds for dx, ds in zip(predictor.x, predictor.s, strict=True)
    ]
    _, corrected, length = towards(targets)
    return corrected, length


def _longest(inverse_roots: list[Floats], steps: list[Floats]) -> float:
    """A length of at most 1 that keeps the matrices positive definite."""
    lowest = min(
        np.linalg.eigvalsh(root @ step @ root.swapaxes(1, 2)).min()
        for root, step in zip(inverse_roots, steps, strict=True)
    )
    return 1.0 if lowest > -_TO_BOUNDARY else float(-_TO_BOUNDARY / lowest)


def _moved(matrices: list[Floats], length: float, steps: list[Floats]) -> list[Floats]:
    return [matrix + length * step for matrix, step in zip(matrices, steps, strict=True)]


def _inner(left: list[Floats], right: list[Floats]) -> float:
    return float(sum(np.vdot(a, b) for a, b in zip(left, right, strict=True)))
