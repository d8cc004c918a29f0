"""The `auto` engine: cvxopt, until this process has given it more work than loading the compiled engine would take.

Work is estimated from sizes and not timed, so the same calls always make the same choice.
"""

import os
import sys
from pathlib import Path

from sesync_py.arrays import Floats, Numbers
from sesync_py.linalg.blocks import Blocks, Topology
from sesync_py.linalg.cholesky import Cholesky, Engine, Fill, compiled_engine
from sesync_py.linalg.engine_cvxopt import CvxoptCholesky
from sesync_py.linalg.products import RowMatrix

# Seconds of cvxopt's work. The first compilation takes longer than this, but later processes gain by it too.
_LOADING, _COMPILING = 1.2, 6.0
_FACTOR_BY_ENTRY, _SOLVE_BY_ENTRY, _BY_OPERATION = 4e-8, 4e-9, 1e-10
_FILLING = 300_000  # entries of a matrix, from which its fill may matter more
_FACTORS_IN_A_SOLVE = 20  # the work of a whole solve, in factorisations of a thin matrix
_PATIENT = 60.0  # seconds of a time limit that leave room for compiling

_spent = 0.0


class AutomaticEngine:
    def __init__(self, entries: int = 0, max_seconds: float | None = None) -> None:
        """For a problem whose matrix has so many `entries`. Under a short time limit, it decides now and for good."""
        self._may_load = True
        self.prefers_compiled(_FACTORS_IN_A_SOLVE * _FACTOR_BY_ENTRY * entries)
        self._may_load = max_seconds is None or max_seconds >= _PATIENT

    def fill(self, topology: Topology) -> Fill:
        return _at_hand().fill(topology)

    def times(self, matrix: RowMatrix, vectors: Floats, *, transposed: bool = False) -> Floats:
        return _at_hand().times(matrix, vectors, transposed=transposed)

    def __call__(
        self, topology: Topology, width: int, *, hermitian: bool = False, simplicial: bool = False
    ) -> Cholesky:
        if not _is_loaded():
            entries = width**2 * (topology.size + len(topology.later))
            seconds = _FACTOR_BY_ENTRY * entries
            if entries > _FILLING and width > 1:
                seconds += _BY_OPERATION * width**3 * self.fill(topology).operations
            if not self.prefers_compiled(2 * seconds):
                return _Metered(self, topology, width, hermitian, simplicial, seconds, _SOLVE_BY_ENTRY * entries)
        return compiled_engine()(topology, width, hermitian=hermitian)

    def prefers_compiled(self, seconds: float) -> bool:
        """Whether to spare cvxopt this much further work. If so, the compiled engine is loaded."""
        total = _spent + seconds
        if self._may_load and total > _LOADING and not _is_loaded() and (total > _COMPILING or _is_cached()):
            compiled_engine()
        return _is_loaded()


class _Metered:
    """Books cvxopt's work, and changes engine in the middle of a hard solve."""

    def __init__(
        self,
        engine: AutomaticEngine,
        topology: Topology,
        width: int,
        hermitian: bool,
        simplicial: bool,
        factoring: float,
        solving: float,
    ) -> None:
        self._engine, self._seconds, self._arguments = engine, (factoring, solving), (topology, width, hermitian)
        self._inner: Cholesky = CvxoptCholesky(topology, width, hermitian=hermitian, simplicial=simplicial)
        self._changed = False
        self._blocks: Blocks | None = None
        _book(factoring)

    def factor(self, blocks: Blocks) -> bool:
        self._inner, self._blocks = self._successor(self._seconds[0]) or self._inner, blocks
        return self._inner.factor(blocks)

    def solve(self, right: Numbers) -> Numbers:
        successor = self._successor(len(right) * self._seconds[1])
        if successor and self._blocks and successor.factor(self._blocks):
            self._inner = successor
        return self._inner.solve(right)

    def _successor(self, seconds: float) -> Cholesky | None:
        if self._changed:
            return None
        if not self._engine.prefers_compiled(seconds):
            _book(seconds)
            return None
        self._changed, (topology, width, hermitian) = True, self._arguments
        return compiled_engine()(topology, width, hermitian=hermitian)


def _is_loaded() -> bool:
    return bool(compiled_engine.cache_info().currsize)


def _at_hand() -> Engine:
    return compiled_engine() if _is_loaded() else CvxoptCholesky


def _book(seconds: float) -> None:
    global _spent
    _spent += seconds


def _is_cached() -> bool:
    """Whether numba has compiled the kernels before. Asking it would take as long as loading them."""
    source, index = Path(__file__).with_name("panels.py"), "panels.factor-*.py{}{}.nbi".format(*sys.version_info)
    shared = os.environ.get("NUMBA_CACHE_DIR") or os.path.expanduser("~/.cache/numba")
    found = [*source.with_name("__pycache__").glob(index), *Path(shared).glob(f"linalg_*/{index}")]
    return any(path.stat().st_mtime >= source.stat().st_mtime for path in found)
