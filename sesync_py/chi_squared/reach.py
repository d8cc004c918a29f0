"""A quick look at how far χ² could fall from some poses."""

from itertools import count

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.chi_squared.descent import descend
from sesync_py.chi_squared.normal_equations import NormalEquations
from sesync_py.chi_squared.objective import Chi2Cost, Linearization
from sesync_py.geometry.motions import advance
from sesync_py.geometry.stacks import identity
from sesync_py.linalg.cholesky import engine_named
from sesync_py.linalg.threads import single_threaded

_STEPS = 3
_LARGE = 2000  # measurements


def within_reach(cost: Chi2Cost, point: Linearization) -> float:
    """The χ² of some better poses.

    A few steps of descent would cost more than the whole solve on a large graph. If that has only edges, then one step
    in which each pose looks only to its neighbours gains half as much or more, on every standard graph.
    """
    if len(cost.sources) > _LARGE and not cost.positional.any() and not len(cost.priors):
        return min(point.chi2, _after_local_step(cost, point))
    engine, trials = engine_named("auto"), count()
    with single_threaded():
        return descend(cost, NormalEquations(cost, engine), point, lambda: next(trials) >= _STEPS).point.chi2


def _after_local_step(cost: Chi2Cost, point: Linearization) -> float:
    """Half of a block Jacobi step, since each measurement has two ends."""
    system = NormalEquations(cost, None)
    if not system.size:
        return point.chi2
    blocks = system.hessian_diagonal(point)
    own: Floats = np.einsum("kkn->kn", blocks)
    blocks = blocks + identity(len(own)) * (1e-9 * own + (own <= 0))
    step = np.linalg.solve(blocks.T, system.gradient(point).T[:, :, None])[:, :, 0].T
    return cost.linearize(advance(point.frames, system.by_node(-step / 2))).chi2
