"""Errors and warnings about one file, in one form."""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.errors import FileError
from sesync_py.graph.contents import Caveat, Unless


class Report:
    def __init__(self, name: str) -> None:
        self.name = name
        self._warnings: dict[str, tuple[int, int]] = {}
        """For each message, its first line and its count."""
        self._unless: dict[str, Unless] = {}
        self._included: tuple[str, ...] = ()

    def error(self, line: int | np.integer | None, message: str) -> FileError:
        return FileError(f"{self.name}: {message}" if line is None else f"{self.name}:{line}: {message}")

    def reject(self, bad: Mask, lines: Ints, message: str) -> None:
        """Raise for the first of `lines` whose entry in `bad` is set."""
        if bad.any():
            raise self.error(lines[bad].min(), message)

    def warn(self, lines: Ints | list[int], message: str, unless: Unless | None = None) -> None:
        if len(lines):
            if unless:
                self._unless[message] = unless
            start = int(np.min(lines))
            first, count = self._warnings.get(message, (start, 0))
            self._warnings[message] = min(first, start), count + len(lines)

    def note(self, message: str) -> None:
        """A warning about no line in particular."""
        self._included += (f"{self.name}: {message}",)

    def include(self, other: "Report") -> None:
        """Take on the warnings about a file that belongs to this one."""
        self._included += other.warnings

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*(text for message, text in self._texts() if message not in self._unless), *self._included)

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        return tuple(Caveat(self._unless[message], text) for message, text in self._texts() if message in self._unless)

    def _texts(self) -> Iterator[tuple[str, str]]:
        for message, (first, count) in sorted(self._warnings.items(), key=lambda item: item[1]):
            yield (
                message,
                f"{self.name}:{first}: {message} ({'1 line' if count == 1 else f'{count} lines, the first here'})",
            )


def printable(text: str) -> str:
    """Escape what would break a one-line message or steer a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quoted(text: str) -> str:
    """A short, harmless excerpt of a file."""
    return f"'{printable(text[:40])}{'...' if len(text) > 40 else ''}'"
