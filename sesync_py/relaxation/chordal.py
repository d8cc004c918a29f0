"""The chordal estimate: minimise Σ κ ‖R_j − R_i R_ij‖² over unconstrained matrices, then project onto SO(d).

This is the initialisation of Martinec and Pajdla (2007), as Carlone, Tron, Daniilidis and Dellaert (2015) apply it.
"""

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.geometry.rotations import from_complex, nearest_rotations
from sesync_py.geometry.stacks import identity, scalar_plus_cross
from sesync_py.linalg.blocks import Blocks, Topology
from sesync_py.linalg.cholesky import HOLDING, Engine, factor_with_damping
from sesync_py.relaxation.quadratic import Quadratic
from sesync_py.relaxation.terms import Terms


def chordal_rotations(problem: Quadratic, rotations: Floats, known: Mask) -> Floats:
    """Estimate the rotations that are not `known`. Every rotation group has to hold a known one."""
    if known.all():
        return rotations
    if 2 * known.sum() < problem.size:
        return _estimate(problem.terms, problem.topology, rotations, known, problem.engine)
    # A warm start needs only the new nodes and their neighbours.
    terms = problem.terms.take(np.flatnonzero(~(known[problem.terms.sources] & known[problem.terms.targets])))
    near = np.zeros(problem.size, bool)
    near[terms.sources] = near[terms.targets] = True
    terms, nodes = terms.renumbered(np.cumsum(near) - 1), np.flatnonzero(near)
    topology, result = terms.topology(len(nodes)), rotations.copy()
    result[:, :, nodes] = _estimate(terms, topology, rotations[:, :, nodes], known[nodes], problem.engine)
    return result


def _estimate(terms: Terms, topology: Topology, rotations: Floats, known: Mask, engine: Engine) -> Floats:
    d, degrees = len(rotations), terms.degrees(topology.size)
    springs = known * HOLDING * np.where(degrees > 0, degrees, 1)
    turns = terms.rotations
    if d == 2:  # the part that commutes with rotations, so that one row of each estimate gives the other
        turns = scalar_plus_cross(turns[0, 0], turns[1:, 0])
    pairs = topology.merge(terms.below_diagonal(-terms.kappa * turns.transpose(1, 0, 2)))
    nodes, cholesky = (degrees + springs) * identity(d), engine(topology, d)
    factor_with_damping(lambda damping: cholesky.factor(Blocks(nodes * (1 + damping), pairs)))
    estimate = cholesky.solve(springs * rotations[: 1 if d == 2 else d])
    projected = from_complex(estimate[0, 0] - 1j * estimate[0, 1]) if d == 2 else nearest_rotations(estimate)
    return np.where(known, rotations, projected)
