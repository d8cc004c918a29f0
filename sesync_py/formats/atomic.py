"""Replace a file in one step, so that a failure never leaves half of it."""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from sesync_py.errors import FileError, InputError
from sesync_py.formats.report import printable

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/fd/1": 1, "/dev/stderr": 2, "/dev/fd/2": 2}


class ClosedPipeError(FileError, BrokenPipeError):
    """Whoever was reading the output has left. A command should end quietly."""


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise FileError if `replacing(path)` is bound to fail. Nothing is created or changed."""
    name = _name(path)
    with writing(name):
        if name not in _STANDARD_STREAMS:
            _inspect(name)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` if the block ends well, and vanishes if it does not.

    Permissions are kept and symbolic links followed. Devices and pipes cannot be replaced, so they are written to.
    """
    name = _name(path)
    with writing(name):
        if name in _STANDARD_STREAMS:  # opening it anew would truncate a file that the shell is appending to
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            with open(_STANDARD_STREAMS[name], "wb", closefd=False) as file:
                yield file
        elif (old := _inspect(name)) and not stat.S_ISREG(old.st_mode):
            with open(name, "wb") as file:
                yield file
        else:
            with _beside(os.path.realpath(name), old) as file:
                yield file


@contextmanager
def writing(name: str) -> Iterator[None]:
    """Turn the system's errors into ours."""
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        kind = ClosedPipeError if isinstance(error, BrokenPipeError) else FileError
        advice = "Free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Choose another path"
        raise kind(
            f"{printable(name) or repr(name)}: cannot be written: {error.strerror or error}. {advice}"
        ) from error


def _name(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a string or a Path, not {type(path).__name__}")
    return os.fsdecode(path)


def _inspect(name: str) -> os.stat_result | None:
    """The status of what is there now, if anything, once it is clear that we may write."""
    if not name or "\0" in name:
        raise OSError("that is not a file name")
    try:
        old = os.stat(name)
    except FileNotFoundError:
        old = None
    if not os.path.basename(name) or (old and stat.S_ISDIR(old.st_mode)):
        raise OSError("it is a directory")
    if old and not os.access(name, os.W_OK):
        raise OSError("it is read-only")
    if not old or stat.S_ISREG(old.st_mode):
        folder = os.path.dirname(os.path.realpath(name))
        if not os.path.isdir(folder):
            raise OSError("its directory does not exist")
        # The kernel's own trees take no new files, whatever their permissions say to root.
        if not os.access(folder, os.W_OK | os.X_OK) or folder.split(os.sep)[1:2] in (["proc"], ["sys"]):
            raise OSError("its directory is read-only")
    return old


@contextmanager
def _beside(target: str, old: os.stat_result | None) -> Iterator[BinaryIO]:
    # The name is chosen first, so that an interrupt at any point finds something to remove.
    temporary = os.path.join(os.path.dirname(target), f".sesync-{os.urandom(8).hex()}.tmp")
    mode = stat.S_IMODE(old.st_mode) if old else 0o666
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            if not file.closed:  # a wrapper may have closed it
                file.flush()
                os.fsync(file.fileno())
        if old:
            with suppress(OSError, AttributeError):  # only root may give a file away, and Windows has no chown
                os.chown(temporary, old.st_uid, old.st_gid)
            with suppress(OSError):  # some file systems have no modes
                os.chmod(temporary, mode)
        os.replace(temporary, target)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise
