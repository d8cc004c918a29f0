"""Refuse, before any work, the paths that would fail or would destroy something."""

import os
import stat
from collections.abc import Mapping, Sequence

from sesync_py.errors import InputError


def is_stdout(path: str | None) -> bool:
    return path in ("-", "/dev/stdout", "/dev/fd/1")


def graph_name(paths: Sequence[str]) -> str:
    from sesync_py.formats.text import name_of

    return " + ".join(name_of(path, "<stdin>") for path in paths)


def alone(paths: Sequence[str]) -> Sequence[str]:
    """A graph may be written back to its file, but not to one of several."""
    return paths if len(paths) == 1 else []


def check_paths(
    inputs: Sequence[str | None],
    outputs: Mapping[str, str | None],
    *,
    as_json: bool,
    replaceable: Sequence[str | None] = (),
) -> None:
    """`outputs` holds paths by flag. Only -o may be stdout, or one of the `replaceable` inputs."""
    from sesync_py.formats.atomic import check_writable

    if inputs.count("-") > 1:
        raise InputError("only one input can come from stdin")
    read, in_place = (
        {_identity(path) for path in each if path is not None and path != "-"} for each in (inputs, replaceable)
    )
    written: dict[object, str] = {}
    for flag, path in outputs.items():
        if path is None:
            continue
        if is_stdout(path):
            if flag != "-o":
                raise InputError(f"only -o can write to stdout. Give {flag} a file name")
            if as_json:
                raise InputError("the output and --json would both go to stdout. Give -o a file name")
            continue
        check_writable(path)
        if flag == "--plot":
            from sesync_py.plotting import check_plot_path

            check_plot_path(path)
        identity = _identity(path)
        if identity in written:
            raise InputError(f"{path}: both {written[identity]} and {flag} would write it. Give each its own file")
        if identity in read and not (identity in in_place and flag == "-o"):
            raise InputError(f"{path}: {flag} would overwrite an input. Choose another path")
        written[identity] = flag


def check_format(format: str | None, *paths: str | None) -> None:
    if format is not None:
        from sesync_py.formats.writer import output_format

        output_format("-", format)
        if all(path is None for path in paths):
            raise InputError("--format needs an output. Add -o FILE, or -o - for stdout")


def _identity(path: str) -> object:
    """Equal for two names of one file, whether or not it exists yet. Devices such as /dev/null may be shared."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()
