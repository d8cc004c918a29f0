"""Call a function in a process of its own, to cap compiled code that cannot be interrupted or to measure memory."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from sesync_py.errors import SesyncError

LOADING_SECONDS = 5.0
"""Enough for the process to start and build its problem."""

_Result = TypeVar("_Result")


def isolated(function: Callable[..., _Result], *arguments: object, max_seconds: float) -> _Result | None:
    """The result, or None if the process had to be ended."""
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__],
            input=pickle.dumps((function, arguments)),
            capture_output=True,
            timeout=min(max_seconds, 1e6),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"exit code {done.returncode}"
        raise SesyncError(f"{function.__name__} failed: {cause}")
    return pickle.loads(done.stdout)


if __name__ == "__main__":
    with open(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # compiled libraries print
        task, task_arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(task(*task_arguments), answer)
