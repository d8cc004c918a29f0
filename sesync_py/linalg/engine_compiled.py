"""Our own block Cholesky, compiled by numba."""

from functools import partial
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from sesync_py.arrays import Floats, Numbers
from sesync_py.linalg import panels, row_kernels, substitution
from sesync_py.linalg.blocks import Blocks, Topology
from sesync_py.linalg.cholesky import Fill
from sesync_py.linalg.lanes import LANES
from sesync_py.linalg.native import announcing_compilation
from sesync_py.linalg.products import RowMatrix, scipy_times
from sesync_py.linalg.second_core import cores, run_twice
from sesync_py.linalg.supernodes import WIDEST, Analysis, Tasks, analyse, fill_of, shared_tasks

FIXED_WIDTHS = 1, 2, 3, 4, 6
_PARALLEL = 8e6  # operations, from which a second thread repays its start
_ANALYSES: WeakKeyDictionary[Topology, Analysis] = WeakKeyDictionary()
_TASKS: WeakKeyDictionary[Topology, Tasks] = WeakKeyDictionary()


def analysis_of(topology: Topology) -> Analysis:
    if (found := _ANALYSES.get(topology)) is None:
        found = _ANALYSES[topology] = analyse(topology)
    return found


class CompiledCholesky:
    """A complex number is held as a real 2×2 block."""

    def __init__(self, topology: Topology, width: int, *, hermitian: bool = False, simplicial: bool = False) -> None:
        self._topology, self._hermitian, self._width = topology, hermitian, 2 if hermitian else width
        self._analysis = analysis = analysis_of(topology)
        self._fixed = (0,) * self._width if self._width in FIXED_WIDTHS else ()
        self._values = np.empty(analysis.pattern.panel_starts[-1] * self._width**2)

    @staticmethod
    def fill(topology: Topology) -> Fill:
        return _ANALYSES[topology].fill if topology in _ANALYSES else fill_of(topology)

    @staticmethod
    def times(matrix: RowMatrix, vectors: Floats, *, transposed: bool = False) -> Floats:
        if matrix.columns.dtype != np.int32:
            return scipy_times(matrix, vectors, transposed=transposed)
        kernel = row_kernels.scatter if transposed else row_kernels.gather
        vectors, products = _plain(vectors), np.empty((len(vectors), matrix.height_against(vectors, transposed)))
        for first in range(0, len(vectors), row_kernels.AT_ONCE):
            some = slice(first, first + row_kernels.AT_ONCE)
            kernel(
                (0,) * len(vectors[some]), matrix.values, matrix.columns, matrix.starts, vectors[some], products[some]
            )
        return products

    def factor(self, blocks: Blocks) -> bool:
        pattern, width = self._analysis.pattern, self._width
        nodes, pairs = (_plain(_as_real(each) if self._hermitian else each) for each in blocks)
        if (nodes.shape, pairs.shape) != ((width, width, self._topology.size), (width, width, len(pattern.later))):
            raise ValueError("the blocks do not suit the pattern")

        count, tallest, fill = len(pattern.firsts) - 1, self._analysis.tallest, self._analysis.fill
        progress, widest = np.zeros(2 + count, np.int64), width * min(tallest, WIDEST)

        def run(tasks: Tasks) -> None:
            places, work = (
                np.empty(self._topology.size + widest, np.int64),
                np.empty((tallest * width + widest) * widest),
            )
            panels.factor(self._fixed, pattern, tasks, progress, nodes, pairs, self._values, places, work)

        if (fill.operations + 10 * fill.entries) * width**3 < _PARALLEL or cores() < 2:
            run(Tasks(np.array([0, count], np.int32), np.arange(count, dtype=np.int32)))
        else:
            if (tasks := _TASKS.get(self._topology)) is None:
                tasks = _TASKS[self._topology] = shared_tasks(pattern)
            run_twice(partial(run, tasks))
        return not progress[1]

    def solve(self, right: Numbers) -> Numbers:
        given = _plain(np.concatenate([right.real, right.imag], axis=1) if self._hermitian else right)
        if given.shape[1:] != (self._width, self._topology.size):
            raise ValueError("the vectors do not suit the pattern")
        pattern, result = self._analysis.pattern, np.empty(given.shape)
        if len(given) == 1:
            substitution.solve_one(self._fixed, pattern, self._values, given[0], result[0], np.empty(given.size))
        else:
            room = np.empty(LANES * (self._width * self._topology.size + 1))
            substitution.solve_several(self._fixed, pattern, self._values, given, result, room)
        return result[:, :1] + 1j * result[:, 1:] if self._hermitian else result

    def inverse_diagonal(self) -> Floats:
        from sesync_py.linalg.inversion import inverse_diagonal  # compiled at its first use

        with announcing_compilation("selected inversion", "some seconds"):
            return inverse_diagonal(self._analysis, self._values, self._width).transpose(1, 2, 0)


def load_kernels() -> None:
    """Compile every kernel or take it from the cache, so that no later call has to."""
    topology = Topology(np.array([1]), np.array([0]), 2)
    with announcing_compilation("the Cholesky engine", "a minute or two"):
        shared_tasks(analysis_of(topology).pattern)
        for width in (*FIXED_WIDTHS, max(FIXED_WIDTHS) + 1):
            cholesky = CompiledCholesky(topology, width)
            cholesky.factor(Blocks(np.repeat(np.eye(width)[:, :, None], 2, 2), np.zeros((width, width, 1))))
            for count in (1, 2):
                cholesky.solve(np.zeros((count, width, 2)))
        one = RowMatrix(np.ones(1), np.zeros(1, np.int32), np.arange(2, dtype=np.int32), 1)
        for count, transposed in product(range(1, row_kernels.AT_ONCE + 1), (False, True)):
            CompiledCholesky.times(one, np.ones((count, 1)), transposed=transposed)


def _plain(array: Numbers) -> Floats:
    """The one type of array that the kernels are compiled for."""
    return array if array.flags.carray and array.dtype == float else np.array(array, float, order="C")


def _as_real(numbers: Numbers) -> Floats:
    real, imaginary = numbers[0, 0].real, numbers[0, 0].imag
    return np.array([[real, -imaginary], [imaginary, real]])
