"""Sparse block Cholesky factorisation, by our own engine or by the system's CHOLMOD.

A pattern is analysed once and refilled with values many times. Its nodes are eliminated in the order of their numbers,
so number them by `ordering.fill_reducing_order` first.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, Protocol

import numpy as np

from sesync_py._core.numeric import Factor
from sesync_py.arrays import Floats, Ints
from sesync_py.errors import InputError, MissingExtraError, import_extra
from sesync_py.limits import poll_for
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.threads import thread_limit

EngineName = Literal["auto", "compiled", "cvxopt", "scikit-sparse"]
"""All but the last mean the built-in engine."""
HOLDING = 1e20
"""Adding this multiple of its own diagonal holds a node exactly."""

_WORK_PER_THREAD = 1e7  # operations, from which a thread repays its start

# A solve allocates and frees many arrays, and each page that is new to the process costs a fault. Two arrays that are
# never touched spare most of those: once glibc has seen the first freed, it keeps such blocks on its heap, and for the
# second, NumPy asks Linux to back that part of the heap with huge pages.
for _ in range(2):
    np.empty(30_000_000, np.uint8)


class Cholesky(Protocol):
    """The latest factor on one pattern. Not for use by two threads at once."""

    matrix: Floats
    """Where a matrix is written, in the blocks that the pattern's slots name. Factoring it uses it up."""

    def factor(self) -> bool:
        """True only if every pivot is finite and positive."""

    def solve(self, right: Floats) -> Floats:
        """Solve for k vectors, (k, width, nodes), with the latest factor, which must have succeeded.

        They may lack the last rows of each block. That solves with the Schur complement which eliminates those rows.
        """


Engine = Callable[[Topology, int], Cholesky]
"""Makes room for a factor on this pattern, with blocks of this width."""


class BlockCholesky:
    """The built-in engine. A long factorisation raises ExpiredError once `expired()` is true."""

    def __init__(self, topology: Topology, width: int, expired: Callable[[], bool] = lambda: False) -> None:
        pattern = topology.pattern
        self._factor, self._expired = Factor(pattern, width), expired
        self.matrix = self._factor.matrix
        useful = int((pattern.operations + 10 * pattern.entries) * width**3 / _WORK_PER_THREAD)
        self._threads = min(useful, thread_limit()) if useful > 1 else 1

    def factor(self) -> bool:
        return self._factor.factor(self._threads, poll_for(self._expired))

    def solve(self, right: Floats) -> Floats:
        result = np.empty_like(right, float)
        self._factor.solve(np.asarray(right, float).T, result.T)
        return result

    def solve_forward(self, nodes: Ints, blocks: Floats) -> Floats:
        """L⁻¹ B, less the rows that have to be zero. B is the sum of `blocks` (n, width, count), each at its node."""
        return self._factor.solve_forward(nodes, np.ascontiguousarray(blocks))

    def inverse_diagonal(self) -> Floats:
        """The diagonal blocks of the latest matrix's inverse, (width, width, nodes)."""
        return self._factor.inverse_diagonal().transpose(1, 2, 0)


def engine_named(name: str, expired: Callable[[], bool] = lambda: False) -> Engine:
    if name in ("auto", "compiled", "cvxopt"):
        return partial(BlockCholesky, expired=expired)
    if name != "scikit-sparse":
        raise InputError(f"cholesky must be auto, compiled or scikit-sparse, not {name!r}")
    if not hasattr(import_extra("sksparse.cholmod", "scikit-sparse"), "analyze"):
        raise MissingExtraError("scikit-sparse 0.5 or later is not supported. Run: pip install 'scikit-sparse<0.5'")
    from sesync_py.linalg.cholmod import CholmodCholesky

    return CholmodCholesky


def factor_blocks(cholesky: Cholesky, topology: Topology, nodes: Floats, pairs: Floats) -> bool:
    """For a matrix that no kernel writes. Blocks are (width, width, count)."""
    topology.pattern.write(cholesky.matrix, nodes, pairs)
    return cholesky.factor()


def factor_with_damping(attempt: Callable[[float], bool], first: float = 0.0) -> None:
    """Raise the relative damping of a semidefinite matrix until `attempt(damping)` factors it."""
    damping = first
    while not attempt(damping):
        if damping > 1:
            raise InputError("the weights and lengths of this graph are beyond the range of double precision")
        damping = max(100 * damping, 1e-15)
