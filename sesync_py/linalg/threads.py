"""How many threads work: some for a large factorisation, and one for BLAS.

The dense matrices that NumPy and SciPy get from us are small. Left alone, their thread pools spin against each other
and against other programs, which can treble the time.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sesync_py.errors import InputError

_DEFAULT_THREADS = 4
_BLAS_BUFFER = 34_000_000  # bytes


def thread_limit() -> int:
    """SESYNC_NUM_THREADS, or else OMP_NUM_THREADS, but no more than the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if own := os.environ.get("SESYNC_NUM_THREADS", "").strip():
        if not (own.isdecimal() and int(own) > 0):
            raise InputError(f"SESYNC_NUM_THREADS must be a whole number, at least 1, not {own!r}")
        return min(int(own), cores)
    shared = os.environ.get("OMP_NUM_THREADS", "").strip()
    return min(int(shared) if shared.isdecimal() and int(shared) > 0 else _DEFAULT_THREADS, cores)


class _SharedLimit:
    """BLAS limits are process-wide, so the first caller sets the limit and the last one to leave lifts it."""

    def __init__(self) -> None:
        self._controllers: dict[tuple[bool, ...], tuple[Any, Any]] = {}
        self._limits: list[tuple[Any, int]] = []
        self._forget_users()
        if hasattr(os, "register_at_fork"):  # a child has none of the threads that held the lock or the limit
            os.register_at_fork(after_in_child=self._forget_users)

    def _forget_users(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def pools(self) -> tuple[Any, Any]:
        """Finding them takes milliseconds, so it is done again only once another BLAS has been loaded."""
        key = "scipy.linalg" in sys.modules, "sksparse.cholmod" in sys.modules
        if key not in self._controllers:
            from threadpoolctl import ThreadpoolController

            found = ThreadpoolController()
            self._controllers[key] = found.select(user_api="blas"), found.select(user_api="openmp")
        return self._controllers[key]

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            blas, openmp = self.pools()
            self._limits += _limited(blas)
            self._users += 1
        own = _limited(openmp)  # this limit is kept by thread
        try:
            yield
        finally:
            _restore(own)
            with self._lock:
                self._users = max(self._users - 1, 0)
                if not self._users:
                    _restore(self._limits)


def _reserve_blas_buffer() -> None:
    """OpenBLAS maps a buffer at its first call, and spins or exits if it cannot. NumPy raises MemoryError."""
    np.empty(_BLAS_BUFFER, np.uint8)
    np.linalg.inv(np.eye(2))


def _limited(pools: Any) -> list[tuple[Any, int]]:
    """The libraries that had more threads, with how many. `pools.limit` would first describe each at length."""
    counts = [(library, count) for library in pools.lib_controllers if (count := library.get_num_threads() or 1) > 1]
    for library, _ in counts:
        library.set_num_threads(1)
    return counts


def _restore(counts: list[tuple[Any, int]]) -> None:
    while counts:
        library, count = counts.pop()
        library.set_num_threads(count)


single_threaded = _SharedLimit()
"""A context or a decorator, for work that calls BLAS on long arrays. The usual solve has none."""
_reserve_blas_buffer()
