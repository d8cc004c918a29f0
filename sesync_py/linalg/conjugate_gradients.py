"""Conjugate gradients with a block Jacobi preconditioner, in place of a Cholesky factor that would be dense.

A well-connected graph has such a factor, and is also the one on which few iterations suffice.
"""

import numpy as np
from scipy import sparse

from sesync_py.arrays import Floats, Ints, Sparse
from sesync_py.linalg.blocks import Topology

_ITERATIONS, _TOLERANCE = 200, 1e-4
_FACTOR_SPEED = 10  # how much faster a dense factorisation does an operation than a sparse product does


def is_cheaper_than_factor(topology: Topology, width: int) -> bool:
    products = _ITERATIONS * 4 * (len(topology.sources) + topology.size) * width**2
    return bool(_FACTOR_SPEED * products < topology.pattern.operations * width**3)


class ConjugateGradients:
    """An `Engine` for the steps of a descent only. Solutions are inexact, and `factor` proves nothing."""

    def __init__(self, topology: Topology, width: int) -> None:
        self.matrix, self._size = topology.room(width), topology.size
        self._diagonal_slots, pair_slots = topology.pattern.slots()
        self._pair_slots, first = np.unique(pair_slots, return_index=True)
        self._earlier, self._later = np.sort([topology.sources[first], topology.targets[first]], axis=0)

    def factor(self) -> bool:
        lower, pairs = np.tril(self.matrix[self._diagonal_slots]), self.matrix[self._pair_slots]
        diagonal, nodes = lower + np.tril(lower, -1).transpose(0, 2, 1), np.arange(self._size)
        if not np.isfinite(diagonal).all():
            return False
        self._operator = self._assembled(
            np.concatenate([diagonal, pairs, pairs.transpose(0, 2, 1)]),
            np.concatenate([nodes, self._later, self._earlier]),
            np.concatenate([nodes, self._earlier, self._later]),
        )
        self._preconditioner = self._assembled(np.linalg.pinv(diagonal, hermitian=True), nodes, nodes)
        return True

    def solve(self, right: Floats) -> Floats:
        from scipy.sparse.linalg import cg  # loading it takes longer than many a search that has no use for it

        found = [
            cg(self._operator, each.T.ravel(), rtol=_TOLERANCE, maxiter=_ITERATIONS, M=self._preconditioner)[0]
            for each in right
        ]
        return np.ascontiguousarray(np.reshape(found, (len(right), self._size, -1)).transpose(0, 2, 1))

    def _assembled(self, blocks: Floats, rows: Ints, columns: Ints) -> Sparse:
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(self._size + 1))
        return sparse.bsr_array((blocks[order], columns[order], starts), shape=(self._size * blocks.shape[1],) * 2)
