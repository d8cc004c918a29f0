"""Win back what rounding large coordinates to doubles has cost.

A northing is held to 1e-9 m, and a link of weight 1e12 feels that. But an easting is held ten times as finely, and a
rotation far better still. So with the coarsest axis left as it was rounded, one step in all else takes the strain out.
"""

import numpy as np

from sesync_py.chi_squared.normal_equations import NormalEquations
from sesync_py.chi_squared.objective import Chi2Cost
from sesync_py.geometry.motions import advance
from sesync_py.graph.network import State
from sesync_py.limits import ExpiredError
from sesync_py.linalg.cholesky import HOLDING, Engine


def settled_on_grid(cost: Chi2Cost, state: State, engine: Engine) -> State:
    """`state` has to be a minimum but for that rounding."""
    if cost.rotation_only or not (system := NormalEquations(cost, engine)).size:
        return state
    point = cost.linearize(cost.relative(state))
    hessian, axis = system.hessian(point), np.argmax(np.abs(state.translations).max(axis=1))
    hessian.nodes[axis, axis] *= HOLDING
    try:
        system.factor(hessian, tether=False)
    except ExpiredError:
        return state
    return cost.absolute(advance(point.frames, system.by_node(-system.solve(system.gradient(point)[None])[0])))
