"""While a command works: a line of progress on a terminal, and the meaning of Ctrl-C."""

import signal
import sys
import threading
import time
from types import FrameType
from typing import TYPE_CHECKING

from sesync_py.cli.terminal import columns, to_stderr

if TYPE_CHECKING:
    from sesync_py.limits import Progress

QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.1
_ECHO_SECONDS = 0.05

_STAGES = {
    "initialize": "finding a start",
    "optimize": "optimising",
    "verify": "verifying",
    "reject": "looking for false measurements",
    "refine": "refining",
}


class Activity:
    """A block of work, described by `text`, which may change as it goes.

    Ctrl-C ends the process, even inside compiled code, unless the block `writes`: then it raises KeyboardInterrupt,
    so that temporary files are removed. Once `follow` has heard from a search, the first Ctrl-C only cancels that.
    """

    def __init__(self, text: str, *, writes: bool = False) -> None:
        self.text = text
        self._cancellable = self._cancelled = False
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)
        # A background job inherits an ignored SIGINT, and has to keep it.
        self._takes_signal = not writes and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def __enter__(self) -> "Activity":
        if self._takes_signal:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        if sys.stderr is not None and sys.stderr.isatty():
            self._painter.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        if self._painter.is_alive():
            self._painter.join()
        if self._takes_signal:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def follow(self, progress: "Progress") -> bool:
        """The solver's `progress` callback."""
        if self._takes_signal and not self._cancellable:
            self._cancellable = True
            signal.signal(signal.SIGINT, self._cancel)
        self.text = _STAGES[progress.stage]
        if progress.objective is not None:
            self.text += f": rank {progress.rank}, objective {progress.objective:.7g}"
        return self._cancelled

    def _cancel(self, number: int, frame: FrameType | None) -> None:
        if not self._cancelled:
            self._cancelled = True
            # Wrappers such as `timeout` deliver one interrupt twice: to the process, then to its group.
            time.sleep(_ECHO_SECONDS)
            signal.signal(signal.SIGINT, signal.SIG_DFL)

    def _paint(self) -> None:
        """No escape codes and no hidden cursor, so a process that is killed leaves the terminal as it was."""
        began, width, pause = time.perf_counter(), 0, QUIET_SECONDS
        while not self._done.wait(pause):
            text = "stopping (Ctrl-C again to quit at once)" if self._cancelled else self.text
            line = f"{time.perf_counter() - began:5.1f} s  {text}"[: columns() - 1]
            width, pause = max(width, len(line)), _REDRAW_SECONDS
            to_stderr(f"\r{line:{width}}")
        if width:
            to_stderr(f"\r{'':{width}}\r")
