"""The system's CHOLMOD, through scikit-sparse."""

import numpy as np
from scipy import sparse
from sksparse import cholmod

from sesync_py.arrays import Floats
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.threads import single_threaded


class CholmodCholesky:
    """Its simplicial LDLᵀ accepts indefinite matrices, and NaN passes in any mode. So the pivots are checked here."""

    def __init__(self, topology: Topology, width: int) -> None:
        (rows, columns, self._places), size = topology.lower_triangle(width), width * topology.size
        keys, self._entries = np.unique(columns * size + rows, return_inverse=True)
        self.matrix = topology.room(width)
        self._sparse = sparse.csc_matrix((np.ones(len(keys)), (keys % size, keys // size)), shape=(size, size))
        self._factor = cholmod.analyze(self._sparse, ordering_method="natural")

    @single_threaded()
    def factor(self) -> bool:
        self._sparse.data[:] = np.bincount(self._entries, self.matrix.take(self._places))
        try:
            self._factor.cholesky_inplace(self._sparse)
        except cholmod.CholmodNotPositiveDefiniteError:
            return False
        except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError) as error:
            raise MemoryError from error
        pivots = self._factor.D()
        return bool(pivots.min() > 0 and pivots.max() < np.inf)

    @single_threaded()
    def solve(self, right: Floats) -> Floats:
        count, rows, size = right.shape
        padded = np.zeros((count, size, self.matrix.shape[1]))
        padded[:, :, :rows] = right.transpose(0, 2, 1)
        solution = self._factor.solve_A(padded.reshape(count, -1).T).T.reshape(padded.shape)
        return np.ascontiguousarray(solution[:, :, :rows].transpose(0, 2, 1))
