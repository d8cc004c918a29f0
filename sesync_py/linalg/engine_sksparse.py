"""The system's CHOLMOD, through scikit-sparse."""

import numpy as np
from scipy import sparse
from sksparse import cholmod

from sesync_py.arrays import Numbers
from sesync_py.linalg.blocks import Blocks, Topology, flatten
from sesync_py.linalg.engine_cvxopt import CvxoptCholesky
from sesync_py.linalg.products import scipy_times


class SksparseCholesky:
    fill = staticmethod(CvxoptCholesky.fill)
    times = staticmethod(scipy_times)

    def __init__(self, topology: Topology, width: int, *, hermitian: bool = False, simplicial: bool = False) -> None:
        (rows, columns), size = topology.triplets(width), width * topology.size
        # Numbering the triplets shows where the compressed columns put each.
        self._matrix = sparse.csc_matrix((np.arange(len(rows)), (rows, columns)), shape=(size, size))
        self._triplets = self._matrix.data
        self._matrix.data = np.zeros(len(rows), complex if hermitian else float)
        self._factor = cholmod.analyze(self._matrix, "simplicial" if simplicial else "auto", ordering_method="natural")

    def factor(self, blocks: Blocks) -> bool:
        np.take(flatten(blocks), self._triplets, out=self._matrix.data, mode="clip")
        try:
            self._factor.cholesky_inplace(self._matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            return False
        except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError) as error:
            raise MemoryError from error
        # For an LLᵀ factor these are the squares of its diagonal, which CHOLMOD has checked for sign but not for NaN.
        pivots = self._factor.D().real
        return bool(pivots.min() > 0 and pivots.max() < np.inf)

    def solve(self, right: Numbers) -> Numbers:
        count, width, size = right.shape
        solution = self._factor.solve_A(right.transpose(0, 2, 1).reshape(count, -1).T)
        return np.ascontiguousarray(solution.T.reshape(count, size, width).transpose(0, 2, 1))
