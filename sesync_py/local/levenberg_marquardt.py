"""Levenberg-Marquardt that keeps its factor for as long as that pays.

A factorisation costs as much as several steps. Between two, L-BFGS updates correct the old factor for the change in
the Jacobian, and for the curvature that Gauss-Newton leaves out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sesync_py._core.numeric import inner
from sesync_py.arrays import Floats
from sesync_py.limits import ExpiredError
from sesync_py.linalg.bfgs import Bfgs
from sesync_py.linalg.cholesky import Engine
from sesync_py.local.normal_equations import NormalEquations
from sesync_py.problem.chi2 import Chi2Cost, Evaluation
from sesync_py.problem.structure import State

_MAX_TRIALS = 500
_MEMORY = 8
_CONTRACTION = 0.5  # keep a factor while each step promises at most this share of what the last one did
_STRAIGHT = 0.99  # a step that keeps this share of its predicted decrease needs no correction
_FIRST_DAMPING = 1e-10
_MAX_DAMPING = 1e6


class LocalMinimum(NamedTuple):
    point: Evaluation
    steps: int
    converged: bool


def levenberg_marquardt(
    cost: Chi2Cost, system: NormalEquations, point: Evaluation, expired: Callable[[], bool], accuracy: float = 1e-7
) -> LocalMinimum:
    """Lower χ² to a local minimum. A step is taken only if χ² falls.

    The last step is one that promises less than the share `accuracy` of χ².
    """
    floor = cost.rounding_floor(point.frames)
    if not system.size:
        return LocalMinimum(point, 0, True)
    gradient = system.gradient(point)
    inverse = Bfgs(lambda right: system.solve(right[None])[0], _MEMORY)
    steps, damping, last_prediction, refactor, refused = 0, 0.0, np.inf, True, False
    for _ in range(_MAX_TRIALS):
        if point.chi2 <= floor or damping > _MAX_DAMPING:  # nothing is left, or not even the shortest step helps
            return LocalMinimum(point, steps, True)
        if expired():
            break
        fresh = refactor
        if fresh:
            try:
                system.factor(point.frames, damping)
            except ExpiredError:
                break
            inverse.forget()
            last_prediction = np.inf
        step = -inverse(gradient)
        prediction = -inner(gradient, step)  # the fall in χ² that the linear model predicts
        refactor = prediction > _CONTRACTION * last_prediction
        if refactor:
            continue
        trial = cost.evaluate(system.moved(point.frames, step))
        if prediction <= accuracy * point.chi2 + floor:
            if damping and not refused:  # damping hides the softest modes, so ask again without it
                damping, refactor = 0.0, True
                continue
            return LocalMinimum(trial, steps + 1, True) if trial.chi2 < point.chi2 else LocalMinimum(point, steps, True)
        if fresh and point.chi2 - trial.chi2 < _STRAIGHT * prediction:
            step, trial = _corrected(cost, system, point, step, trial)
        gain = (point.chi2 - trial.chi2) / prediction
        refactor = not gain > 0.25
        if gain > 0:
            previous, gradient = gradient, system.gradient(trial)
            inverse.update(step, gradient - previous)
            point, steps, refused = trial, steps + 1, False
            # A gain well above 1 comes from curvature that only the secants see, so a new factor would not help.
            last_prediction = prediction if gain < 1.2 else np.inf
            if fresh and gain > 0.5:
                damping = damping / 10 if damping > _FIRST_DAMPING else 0.0
        elif fresh:
            damping, refused = max(10 * damping, _FIRST_DAMPING), True
    return LocalMinimum(point, steps, False)


def _corrected(
    cost: Chi2Cost, system: NormalEquations, point: Evaluation, step: Floats, trial: Evaluation
) -> tuple[Floats, Evaluation]:
    """The step with a second-order correction, if that is better.

    A straight step that bends a long chain also stretches it, and stiff measurements make that expensive. Solving once
    more, with the Jacobian of `point` and the errors of `trial`, takes the stretch out.
    """
    corrected = step - system.solve(system.gradient(cost.evaluate(point.frames, trial.errors))[None])[0]
    second = cost.evaluate(system.moved(point.frames, corrected))
    return (corrected, second) if second.chi2 < trial.chi2 else (step, trial)


def compensate_round_off(cost: Chi2Cost, state: State, engine: Engine) -> State:
    """Win back what rounding large coordinates to doubles has cost. But for that, `state` has to be a minimum.

    A northing is held to 1e-9 m, and a link of weight 1e12 feels that. But an easting is held ten times as finely, and
    a rotation far better still. So with the coarsest axis left as it was rounded, one step in all else makes up for it.
    """
    if cost.structure.rotation_only or not (system := NormalEquations(cost, engine)).size:
        return state
    point, axis = cost.evaluate(cost.relative(state)), int(np.argmax(np.abs(state.translations).max(axis=1)))
    try:
        system.factor(point.frames, keep_gauge=False, held_axis=axis)
    except ExpiredError:
        return state
    return cost.absolute(system.moved(point.frames, -system.solve(system.gradient(point)[None])[0]))
