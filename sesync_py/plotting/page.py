"""A figure, its captions and its file."""

import os
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from sesync_py.errors import InputError
from sesync_py.formats.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]

WIDTH = 11.0
"""Inches."""
_DOTS_PER_INCH = 130
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "html")
_FONT = "DejaVu Sans"  # it comes with Matplotlib
_LONGEST_TITLE = 100


def check_plot_path(path: FilePath) -> None:
    """Raise InputError unless the extension names a picture format."""
    if _format_of(path) not in _FORMATS:
        endings = ", ".join(f".{name}" for name in _FORMATS)
        raise InputError(f"{os.fspath(path)}: the name of a plot must end in one of {endings}")


def is_page(path: FilePath) -> bool:
    return _format_of(path) == "html"


def new_figure(title: str, height: float, width: float = WIDTH) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained", facecolor="white")
    if len(title) > _LONGEST_TITLE:
        title = f"{title[: _LONGEST_TITLE // 2]}…{title[-_LONGEST_TITLE // 2 :]}"
    figure.suptitle(**plain_text("t", title), fontsize=13, fontweight="normal")
    return figure


def plain_text(argument: str, text: str) -> dict[str, Any]:
    """Keywords that pass `text` as this argument, with no markup, and with � for what the font cannot show."""
    from matplotlib import font_manager

    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=_FONT)))
    shown = "".join(each if each.isprintable() and font.get_char_index(ord(each)) else "\ufffd" for each in text)
    return {argument: shown, "family": _FONT, "parse_math": False, "usetex": False}


def save(figure: "Figure", path: FilePath) -> None:
    check_plot_path(path)
    with replacing(path) as file:
        figure.savefig(file, format=_format_of(path), dpi=_DOTS_PER_INCH)


def _format_of(path: FilePath) -> str:
    return PurePath(path).suffix[1:].lower()
