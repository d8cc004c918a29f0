"""Hold BLAS and OpenMP to one thread for a while.

The dense blocks in these factorisations are small, and several thread pools are loaded at once (NumPy's, SciPy's and
the engine's). Left alone they spin against each other, which can treble the time.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _SharedLimit:
    """BLAS limits are process-wide, so the first caller sets the limit and the last one to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None
        self._controllers: dict[object, Any] = {}

    def pools(self, engine: object) -> tuple[Any, Any]:
        """Finding them takes milliseconds, so it is done again only once an engine or SciPy's BLAS has been loaded."""
        key = engine, "scipy.linalg" in sys.modules
        if key not in self._controllers:
            found = ThreadpoolController()
            self._controllers[key] = found.select(user_api="blas"), found.select(user_api="openmp")
        return self._controllers[key]

    @contextmanager
    def __call__(self, engine: object) -> Iterator[None]:
        with self._lock:
            blas, openmp = self.pools(engine)
            if not self._users:
                self._limit = blas.limit(limits=1)
            self._users += 1
        try:
            with openmp.limit(limits=1):  # this one is kept by thread
                yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


single_threaded = _SharedLimit()
