"""CHOLMOD as cvxopt's wheel carries it."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from cvxopt import cholmod, matrix, sparse, spmatrix

from sesync_py.arrays import Numbers
from sesync_py.linalg.blocks import Blocks, Topology
from sesync_py.linalg.cholesky import Fill
from sesync_py.linalg.products import scipy_times

_SOLVE_WITH_D = 6
_LARGE = 100_000
_LOCK = threading.Lock()
_PATTERNS: WeakKeyDictionary[Topology, Any] = WeakKeyDictionary()
_FILLS: WeakKeyDictionary[Topology, Fill] = WeakKeyDictionary()

# cvxopt copies the matrix in every call. glibc maps each such buffer afresh, a page fault at a time, until it has seen
# a larger block freed. Showing it one that is never touched saves a tenth of a solve.
np.empty(30_000_000, np.uint8)


def dense(array: Numbers, typecode: str) -> Any:
    """A cvxopt matrix whose columns are the rows of `array`. This is several times faster than its constructor."""
    result = matrix(0, (array.shape[-1], len(array) if array.ndim == 2 else 1), typecode)
    view(result)[...] = array
    return result


def make_room(entries: int) -> None:
    """cvxopt crashes where some of its allocations fail. So try a larger one first, which raises MemoryError."""
    np.empty((entries, 64), np.uint8)


def view(columns: Any) -> Numbers:
    """The memory of a cvxopt matrix, one row for each of its columns."""
    return np.asarray(columns).T


class CvxoptCholesky:
    """The matrix is held as width × width copies of the graph's own pattern, and CHOLMOD is told to interleave them.

    Joining sparse blocks is eight times faster in cvxopt than building from triplets, which it sorts.
    """

    times = staticmethod(scipy_times)

    def __init__(self, topology: Topology, width: int, *, hermitian: bool = False, simplicial: bool = False) -> None:
        self._type, size = "z" if hermitian else "d", width * topology.size
        # One ordering method means the order that we give.
        self._options = {"supernodal": 0 if simplicial else 1, "nmethods": 1, "print": 0}
        make_room(2 * width**2 * (topology.size + len(topology.later)))
        self._matrix, skeleton = _numbered(topology, width, hermitian)
        # The supernodal method transposes a lower triangle twice, and an upper one only once.
        upper = width > 1 and size > _LARGE
        if upper:
            self._matrix, skeleton = self._matrix.T, skeleton.T
        self._values = self._matrix.V
        self._sources = view(self._values)[0].real.astype(np.intp)
        self._sources -= 1
        order = np.arange(size).reshape(width, -1).T.ravel()
        self._factor = self._call(cholmod.symbolic, skeleton, p=dense(order, "i"), uplo="U" if upper else "L")
        self._supernodal = not simplicial

    def factor(self, blocks: Blocks) -> bool:
        np.take(np.concatenate(blocks, axis=2), self._sources, out=view(self._values)[0], mode="clip")
        make_room(len(self._sources))
        self._matrix.V = self._values
        try:
            self._call(cholmod.numeric, self._matrix, self._factor)
        except ArithmeticError:
            return False
        pivots = view(self._pivots()).real
        return bool(pivots.min() > 0 and pivots.max() < np.inf)

    def solve(self, right: Numbers) -> Numbers:
        solution = dense(right.reshape(len(right), -1), self._type)
        self._solve_in_place(solution)
        return view(solution).reshape(right.shape)

    @staticmethod
    def fill(topology: Topology) -> Fill:
        """cvxopt tells it only of a factor that it has computed."""
        if (found := _FILLS.get(topology)) is None:
            size, trial = topology.size, CvxoptCholesky(topology, 1)
            trial.factor(Blocks(np.full((1, 1, size), 2.0 * size), np.full((1, 1, len(topology.later)), -1.0)))
            counts = np.diff(view(trial._call(cholmod.getfactor, trial._factor).CCS[0])[0]).astype(float)
            found = _FILLS[topology] = Fill(float(counts.sum()), float(counts @ counts))
        return found

    def _solve_in_place(self, columns: Any, **keywords: int) -> None:
        """If CHOLMOD runs out of memory, cvxopt frees the column that it was given."""
        make_room(columns.size[0])
        try:
            self._call(cholmod.solve, self._factor, columns, **keywords)
        except MemoryError:
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(columns))  # its memory must never be freed again
            raise

    def _call(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """cvxopt reads its options from a process-wide dictionary, so put ours there for just this call."""
        with _LOCK:
            theirs = cholmod.options
            try:
                cholmod.options = self._options
                return function(*arguments, **keywords)
            except ValueError as error:
                if "failed" in str(error):  # its word for any lack of memory, or of room in an index
                    raise MemoryError(str(error)) from error
                raise
            finally:
                cholmod.options = theirs

    def _pivots(self) -> Any:
        """Numbers with the signs of the pivots: the diagonal of L in a supernodal LLᵀ, or D⁻¹ in a simplicial LDLᵀ."""
        if self._supernodal:
            try:
                return self._call(cholmod.diag, self._factor)
            except ValueError:
                self._supernodal = False
        reciprocals = matrix(1, (self._matrix.size[0], 1), self._type)
        self._solve_in_place(reciprocals, sys=_SOLVE_WITH_D)
        return reciprocals


def _numbered(topology: Topology, width: int, hermitian: bool) -> tuple[Any, Any]:
    """The lower triangle. Each entry is its place, from 1, in the (width, width, nodes + pairs) array of blocks.

    Also a skeleton with the same factor, which is quicker to analyse: the first column of every block. Eliminating a
    node's first unknown joins all of its others to all of its neighbours', so it fills in whatever was left out.
    """
    size, count = topology.size, topology.size + len(topology.later)
    if (lower := _PATTERNS.get(topology)) is None:
        nodes = np.arange(size)
        places = (dense(np.concatenate([nodes, end]), "i") for end in (topology.later, topology.earlier))
        lower = _PATTERNS[topology] = spmatrix(dense(np.arange(1, count + 1), "d"), *places, (size, size))
    if width == 1:
        return (lower * (1 + 0j) if hermitian else +lower,) * 2
    own = view(lower.V)[0]
    flipped = +lower
    flipped.V = dense(np.where(own > size, -own, 0), "d")
    whole = lower + flipped.T  # negative above the diagonal
    signed = view(whole.V)[0]
    mirrored = signed < 0
    items = np.abs(signed)

    def block(row: int, column: int) -> Any:
        if row < column:
            return spmatrix([], [], [], (size, size))
        place, mirror = (row * width + column) * count, (column * width + row) * count
        copy = +lower if row == column else +whole
        copy.V = dense(own + place if row == column else items + np.where(mirrored, mirror, place), "d")
        return copy

    columns = [[block(row, column) for row in range(width)] for column in range(width)]
    return sparse(columns), sparse([columns[0], [spmatrix([], [], [], (width * size, (width - 1) * size))]])
