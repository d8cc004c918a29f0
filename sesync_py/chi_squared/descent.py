"""Levenberg-Marquardt that keeps its factor for as long as that pays.

A factorisation costs as much as several steps. Between two, L-BFGS updates correct the old factor for the change in
the Jacobian, and for the curvature that Gauss-Newton leaves out.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.chi_squared.normal_equations import NormalEquations
from sesync_py.chi_squared.objective import Chi2Cost, Linearization
from sesync_py.geometry.motions import advance
from sesync_py.limits import ExpiredError
from sesync_py.linalg.bfgs import Bfgs

_MAX_TRIALS = 500
_MEMORY = 8
_CONTRACTION = 0.5  # keep a factor while each step promises at most this share of what the last one did
_STRAIGHT = 0.99  # a step that keeps this share of its promise needs no correction
_FIRST_DAMPING = 1e-10
_MAX_DAMPING = 1e6


class Descent(NamedTuple):
    point: Linearization
    steps: int
    converged: bool


def descend(
    model: Chi2Cost, system: NormalEquations, point: Linearization, expired: Callable[[], bool], accuracy: float = 1e-7
) -> Descent:
    """Lower χ² to a local minimum. A step is taken only if χ² falls.

    The last step is one that promises less than the share `accuracy` of χ².
    """
    floor = model.rounding_floor(point.frames)
    if not system.size:
        return Descent(point, 0, True)
    gradient = system.gradient(point)
    inverse = Bfgs(lambda right: system.solve(right[None])[0], _MEMORY)
    steps, damping, last_promise, refactor, refused = 0, 0.0, np.inf, True, False
    for _ in range(_MAX_TRIALS):
        if point.chi2 <= floor or damping > _MAX_DAMPING:  # nothing is left, or not even the shortest step helps
            return Descent(point, steps, True)
        if expired():
            break
        if fresh := refactor:
            try:
                system.factor(system.hessian(point), damping)
            except ExpiredError:
                break
            inverse.forget()
            last_promise = np.inf
        step = -inverse(gradient)
        promise = -float(np.vdot(gradient, step))  # the fall in χ² that the linear model predicts
        if refactor := promise > _CONTRACTION * last_promise:
            continue
        trial = model.linearize(advance(point.frames, system.by_node(step)))
        if promise <= accuracy * point.chi2 + floor:
            if damping and not refused:  # damping hides the softest modes, so ask again without it
                damping, refactor = 0.0, True
                continue
            return Descent(trial, steps + 1, True) if trial.chi2 < point.chi2 else Descent(point, steps, True)
        if fresh and point.chi2 - trial.chi2 < _STRAIGHT * promise:
            step, trial = _bent(model, system, point, step, trial)
        gain = (point.chi2 - trial.chi2) / promise
        refactor = not gain > 0.25
        if gain > 0:
            previous, gradient = gradient, system.gradient(trial)
            inverse.update(step, gradient - previous)
            point, steps, refused = trial, steps + 1, False
            # A gain well above 1 comes from curvature that only the secants see, so a new factor would not help.
            last_promise = promise if gain < 1.2 else np.inf
            if fresh and gain > 0.5:
                damping = damping / 10 if damping > _FIRST_DAMPING else 0.0
        elif fresh:
            damping, refused = max(10 * damping, _FIRST_DAMPING), True
    return Descent(point, steps, False)


def _bent(
    model: Chi2Cost, system: NormalEquations, point: Linearization, step: Floats, trial: Linearization
) -> tuple[Floats, Linearization]:
    """The step with a second-order correction, if that is better.

    A straight step that bends a long chain also stretches it, and stiff measurements make that expensive. Solving once
    more, with the Jacobian of `point` and the errors of `trial`, takes the stretch out.
    """
    corrected = step - system.solve(system.gradient(replace(point, weighted=trial.weighted))[None])[0]
    second = model.linearize(advance(point.frames, system.by_node(corrected)))
    return (corrected, second) if second.chi2 < trial.chi2 else (step, trial)
