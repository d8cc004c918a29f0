"""Everything that sesync_py raises on purpose."""

import importlib
from types import ModuleType


class SesyncError(Exception):
    """The root of all our errors. The message is one line: where, what, and what to do."""


class InputError(SesyncError, ValueError):
    """An argument or an option is not valid."""


class FileError(SesyncError):
    """A file cannot be read, understood or written. The message starts with `name:line:` where a line is at fault."""


class UnknownIdError(SesyncError, KeyError):
    """No pose or landmark has this id."""

    def __str__(self) -> str:
        return str(self.args[0])


class MissingExtraError(SesyncError, ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{extra} cannot be imported ({error}). In the sesync_py checkout, run: pip install '.[{extra}]'"
        ) from error
