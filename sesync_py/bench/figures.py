"""Figures for the benchmarks. They need no display, and leave pyplot and its global state alone."""

import os
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sesync_py.errors import InputError
from sesync_py.formats.atomic import replacing

_FORMATS = ("png", "pdf", "svg")


def new_figure(title: str, width_inches: float, height_inches: float) -> Figure:
    figure = Figure(figsize=(width_inches, height_inches), layout="constrained")
    FigureCanvasAgg(figure)
    figure.suptitle(title)
    return figure


def figure_format(path: str | os.PathLike[str]) -> str:
    """The format that the name asks for. Call this before a long run, so that a bad name fails early."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(f"a figure's name must end in .png, .pdf or .svg, not {os.fsdecode(path)!r}")
    return kind


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    kind = figure_format(path)
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=130)
