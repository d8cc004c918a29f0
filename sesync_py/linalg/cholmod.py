"""The system's CHOLMOD, through scikit-sparse."""

import numpy as np
from scipy import sparse
from sksparse import cholmod

from sesync_py.arrays import Floats
from sesync_py.linalg.blocks import Blocks, Topology, flatten


class CholmodCholesky:
    """Its simplicial LDLᵀ accepts indefinite matrices, and NaN passes in any mode. So the pivots are checked here."""

    def __init__(self, topology: Topology, width: int) -> None:
        (rows, columns), size = topology.triplets(width), width * topology.size
        # Numbering the triplets shows where the compressed columns put each.
        self._matrix = sparse.csc_matrix((np.arange(len(rows)), (rows, columns)), shape=(size, size))
        self._triplets = self._matrix.data
        self._matrix.data = np.zeros(len(rows))
        self._factor = cholmod.analyze(self._matrix, ordering_method="natural")

    def factor(self, blocks: Blocks) -> bool:
        np.take(flatten(blocks), self._triplets, out=self._matrix.data, mode="clip")
        try:
            self._factor.cholesky_inplace(self._matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            return False
        except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError) as error:
            raise MemoryError from error
        pivots = self._factor.D()
        return bool(pivots.min() > 0 and pivots.max() < np.inf)

    def solve(self, right: Floats) -> Floats:
        count, width, size = right.shape
        solution = self._factor.solve_A(right.transpose(0, 2, 1).reshape(count, -1).T)
        return np.ascontiguousarray(solution.T.reshape(count, size, width).transpose(0, 2, 1))
