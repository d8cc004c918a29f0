"""CHOLMOD as cvxopt's wheel carries it."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from cvxopt import cholmod, matrix, spmatrix

from sesync_py.arrays import Ints, Numbers

# CHOLMOD chooses simplicial or supernodal from the predicted fill, and keeps the order that it is given.
_OPTIONS = {"supernodal": 1, "nmethods": 1, "print": 0}
_SOLVE_WITH_D = 6
_LOCK = threading.Lock()


def _call(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """cvxopt reads its options from a process-wide dictionary, so put ours there for just this call."""
    with _LOCK:
        theirs = cholmod.options
        try:
            cholmod.options = _OPTIONS
            return function(*arguments, **keywords)
        finally:
            cholmod.options = theirs


def dense(array: Numbers, typecode: str) -> Any:
    """A cvxopt matrix whose columns are the rows of `array`. This is several times faster than its constructor."""
    array = np.atleast_2d(array)
    result = matrix(0, array.shape[::-1], typecode)
    view(result)[...] = array
    return result


def view(columns: Any) -> Numbers:
    """The memory of a cvxopt matrix, one row for each of its columns."""
    return np.asarray(columns).T


class CvxoptCholesky:
    def __init__(self, rows: Ints, columns: Ints, size: int, *, hermitian: bool = False) -> None:
        self._type = "z" if hermitian else "d"
        # Numbering the triplets shows where cvxopt's compressed columns put each.
        numbers = dense(np.arange(len(rows)), self._type)
        self._matrix = spmatrix(numbers, dense(rows, "i"), dense(columns, "i"), (size, size))
        self._values = self._matrix.V
        self._triplets = view(self._values)[0].real.astype(np.intp)
        self._factor = _call(cholmod.symbolic, self._matrix, p=dense(np.arange(size), "i"))

    def factor(self, values: Numbers) -> bool:
        np.take(values, self._triplets, out=view(self._values)[0], mode="clip")
        self._matrix.V = self._values
        try:
            _call(cholmod.numeric, self._matrix, self._factor)
        except ArithmeticError:
            return False
        try:
            pivots = _call(cholmod.diag, self._factor)
        except ValueError:  # the factor is simplicial, LDLᵀ; the entries of D⁻¹ have the signs of the pivots
            pivots = matrix(1, (self._matrix.size[0], 1), self._type)
            _call(cholmod.solve, self._factor, pivots, sys=_SOLVE_WITH_D)
        real = view(pivots).real
        return bool(real.min() > 0 and real.max() < np.inf)

    def solve(self, right: Numbers) -> Numbers:
        solution = dense(right, self._type)
        _call(cholmod.solve, self._factor, solution)
        return view(solution)

    def release_column_counts(self) -> Ints:
        """The number of entries in each column of the latest factor, which cvxopt gives up to tell us."""
        return np.diff(view(_call(cholmod.getfactor, self._factor).CCS[0])[0])
