"""Results go to stdout, and everything else to stderr."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TextIO

Record = dict[str, object]
"""A JSON object."""


def report(
    record: Mapping[str, object],
    summary: Iterable[str],
    warnings: Iterable[str] = (),
    *,
    as_json: bool,
    stdout_taken: bool = False,
) -> None:
    """End a command with its JSON object or with its summary, which gives way to a file written to stdout."""
    warnings = list(dict.fromkeys(warnings))
    for line in _wrapped((f"warning: {warning}" for warning in warnings), sys.stderr):
        remark(line)
    if as_json:
        show_json({**record, "warnings": warnings})
    elif stdout_taken:
        for line in _wrapped(summary, sys.stderr):
            remark(line)
    else:
        show(_wrapped(summary, sys.stdout))


def columns() -> int:
    import shutil  # it loads every compression library

    return shutil.get_terminal_size().columns


def _wrapped(lines: Iterable[str], stream: TextIO | None) -> Iterator[str]:
    """Broken at spaces to fit a terminal, or COLUMNS. Otherwise each stays whole, for programs and for grep."""
    narrow = "COLUMNS" in os.environ or (stream is not None and stream.isatty())
    width = max(columns(), 20) if narrow else math.inf
    for line in map(as_text, lines):
        if len(line) <= width:
            yield line
        else:
            import textwrap

            yield from textwrap.wrap(
                line, int(width), subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
            )


def show(lines: Iterable[str]) -> None:
    _to_stdout("".join(f"{as_text(line)}\n" for line in lines))


def show_json(record: Mapping[str, object]) -> None:
    import json

    _to_stdout(f"{json.dumps(_finite(record))}\n")


def remark(line: str) -> None:
    to_stderr(f"{as_text(line)}\n")


def to_stderr(text: str) -> None:
    """A result is still worth delivering when nobody reads stderr."""
    if sys.stderr is not None:
        with suppress(OSError):
            sys.stderr.write(text)
            sys.stderr.flush()


def _to_stdout(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except OSError:
        from sesync_py.formats.atomic import writing

        with writing("<stdout>"):
            raise


def as_text(line: str) -> str:
    if line.isprintable():
        return line
    from sesync_py.formats.report import printable

    return printable(line)


def _finite(value: object) -> object:
    """JSON has no infinity and no NaN, so a number that overflowed becomes null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
