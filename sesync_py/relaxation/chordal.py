"""The chordal estimate: minimise Σ κ ‖R_j − R_i R_ij‖² over unconstrained matrices, then project onto SO(d)."""

import numpy as np

from sesync_py.arrays import Floats, Mask, Numbers
from sesync_py.linalg.blocks import Blocks, Topology, sum_by
from sesync_py.linalg.cholesky import factor_with_damping
from sesync_py.relaxation import stiefel
from sesync_py.relaxation.quadratic import Quadratic


def chordal_rotations(problem: Quadratic, rotations: Floats, known: Mask) -> Floats:
    """Estimate the rotations that are not `known`. Every rotation group has to hold a known one."""
    free = np.flatnonzero(~known)
    if not len(free):
        return rotations
    terms, count, planar = problem.terms, len(free), problem.dimension == 2
    if 2 * count < problem.size:  # a warm start
        terms = terms.take(np.flatnonzero(~(known[terms.first] & known[terms.second])))

    def compact(blocks: Floats) -> Numbers:
        """Planar rotations as complex numbers, which are 1×1 blocks."""
        return blocks[:1, :1] + 1j * blocks[1:, :1] if planar else blocks

    weighted = terms.kappa * compact(terms.rotations)
    number = np.cumsum(~known) - 1
    first, second = number[terms.first], number[terms.second]
    first_known, second_known = known[terms.first], known[terms.second]

    ahead, behind = np.flatnonzero(first_known & ~second_known), np.flatnonzero(second_known & ~first_known)
    predictions = stiefel.times(
        compact(rotations[:, :, np.concatenate([terms.first[ahead], terms.second[behind]])]),
        np.concatenate([weighted[:, :, ahead], weighted[:, :, behind].conj().transpose(1, 0, 2)], axis=2),
    )
    right = sum_by(np.concatenate([second[ahead], first[behind]]), predictions, count)

    inside = np.flatnonzero(~(first_known | second_known))
    topology = Topology(second[inside], first[inside], count)
    degrees = np.bincount(terms.first, terms.kappa, problem.size) + np.bincount(terms.second, terms.kappa, problem.size)
    nodes = (degrees[free] * stiefel.identity(len(weighted))).astype(weighted.dtype)
    pairs = topology.merge(-weighted.take(inside, axis=2).transpose(1, 0, 2))
    cholesky = problem.engine(topology, len(weighted), hermitian=planar)
    factor_with_damping(lambda damping: cholesky.factor(Blocks(nodes * (1 + damping), pairs)))
    estimate = cholesky.solve(right)

    result = rotations.copy()
    result[:, :, free] = stiefel.from_complex(estimate[0, 0]) if planar else stiefel.nearest_rotations(estimate)
    return result
