"""Sparse Cholesky factorisation: one small interface over our own code and two bindings of CHOLMOD.

A pattern is analysed once and refilled with values many times. Its nodes are eliminated in the order of their numbers,
so number them by `ordering.fill_reducing_order` first.
"""

from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from sesync_py.arrays import Floats, Numbers
from sesync_py.errors import InputError, MissingExtraError, import_extra
from sesync_py.linalg.blocks import Blocks, Topology
from sesync_py.linalg.products import RowMatrix
from sesync_py.linalg.threads import single_threaded

EngineName = Literal["auto", "compiled", "cvxopt", "scikit-sparse"]
HOLDING = 1e20
"""A spring this much stiffer than a node's own block holds the node exactly."""


class Cholesky(Protocol):
    """The analysis of one pattern, and the latest factor on it. Not for use by two threads at once."""

    def factor(self, blocks: Blocks) -> bool:
        """True only if every pivot is finite and positive.

        That has to be checked: CHOLMOD's simplicial LDLᵀ accepts indefinite matrices, and NaN passes in any mode.
        """

    def solve(self, right: Numbers) -> Numbers:
        """Solve for k vectors, (k, width, nodes), with the latest factor, which must have succeeded."""


@runtime_checkable
class Inverting(Protocol):
    """What the compiled engine can do besides."""

    def inverse_diagonal(self) -> Floats:
        """The diagonal blocks of the latest real matrix's inverse, (width, width, nodes)."""


class Fill(NamedTuple):
    """The size of a factor of width 1."""

    entries: float
    operations: float


class Engine(Protocol):
    """All sparse arithmetic of a solve goes through one engine, so that a named one repeats its results bit for bit."""

    def fill(self, topology: Topology) -> Fill: ...

    def times(self, matrix: RowMatrix, vectors: Floats, *, transposed: bool = False) -> Floats:
        """The matrix, or its transpose, times each row of `vectors`."""

    def __call__(
        self, topology: Topology, width: int, *, hermitian: bool = False, simplicial: bool = False
    ) -> Cholesky:
        """Analyse a pattern for real symmetric blocks or, at width 1, for complex Hermitian values.

        CHOLMOD picks the method that factors faster. `simplicial` picks the one that solves twice as fast, for as long
        as the factor fits in the cache.
        """


def engine_named(name: str, entries: int = 0, max_seconds: float | None = None) -> Engine:
    """`auto` goes by the number of entries that the matrices will have, and by any time limit."""
    if name == "auto":
        from sesync_py.linalg.choice import AutomaticEngine

        return AutomaticEngine(entries, max_seconds)
    if name == "cvxopt":
        from sesync_py.linalg.engine_cvxopt import CvxoptCholesky

        return CvxoptCholesky
    if name == "compiled":
        return compiled_engine()
    if name == "scikit-sparse":
        if not hasattr(import_extra("sksparse.cholmod", "scikit-sparse"), "analyze"):
            raise MissingExtraError("scikit-sparse 0.5 or later is not supported. Run: pip install 'scikit-sparse<0.5'")
        from sesync_py.linalg.engine_sksparse import SksparseCholesky

        return SksparseCholesky
    raise InputError(f"cholesky must be auto, compiled, cvxopt or scikit-sparse, not {name!r}")


@cache
def compiled_engine() -> Engine:
    """Loading takes about a second, and the first time on a machine a minute or two."""
    from sesync_py.linalg.engine_compiled import CompiledCholesky, load_kernels

    single_threaded.extend()  # to SciPy's BLAS, which has just been loaded
    load_kernels()
    return CompiledCholesky


def factor_with_damping(attempt: Callable[[float], bool], first: float = 0.0) -> None:
    """Raise the relative damping of a semidefinite matrix until `attempt(damping)` factors it."""
    damping = first
    while not attempt(damping):
        if damping > 1:
            raise InputError("the weights and lengths of this graph are beyond the range of double precision")
        damping = max(100 * damping, 1e-15)
