"""The `sesync` process: settings that suit a command, and that a library must leave alone."""

import gc
import io
import os
import sys
from typing import NoReturn

from sesync_py.cli.exits import INTERRUPTED
from sesync_py.cli.loading import loading


def main() -> NoReturn:
    # The solver holds BLAS to one thread anyway, and each copy of OpenBLAS would start a pool as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        if isinstance(raw := sys.stdout.buffer, io.RawIOBase):  # unbuffered, it would not notice a partial write
            sys.stdout = io.TextIOWrapper(io.BufferedWriter(raw), sys.stdout.encoding)
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with loading():
            from sesync_py.cli.app import run
        code = run(sys.argv[1:] or ["--help"])
    except KeyboardInterrupt:
        code = INTERRUPTED
    _drop_undeliverable_output()
    gc.freeze()  # spares the interpreter several collections on its way out
    sys.exit(code)


def _drop_undeliverable_output() -> None:
    """What a closed pipe or a full disk left in a buffer would fail again at shutdown, with a traceback."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
