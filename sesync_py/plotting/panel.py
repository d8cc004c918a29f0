"""A map in 2D or 3D, with one scale on all axes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.plotting.layers import round_origin
from sesync_py.plotting.page import WIDTH, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHUNK = 5000  # segments in one path; Agg overflows on much longer ones
_MOST_VECTORS = 50_000  # beyond this, a layer goes into a PDF or SVG as an image
_FLATTEST = 0.15  # the least side of a 3D box, over its longest
_GREY = "#666666"


def height_for(points: Floats) -> float:
    """Inches that a panel of half the page's width needs for this map."""
    if points.shape[1] == 3:
        return 0.42 * WIDTH
    across, up = _spans(points)
    return 0.45 * WIDTH * float(np.clip(up / across, 0.45, 1.2))


def line_width(segments: int) -> float:
    """Points. Lines get thinner as the map gets denser."""
    return float(np.clip(6 / max(segments, 1) ** 0.25, 0.2, 1.6))


class Panel:
    """Axes that enclose `points`. Coordinates in the millions are shown from a round origin that the labels state."""

    def __init__(self, figure: "Figure", place: Any, caption: str, points: Floats) -> None:
        spans, centre = _spans(points), (points.min(axis=0) + points.max(axis=0)) / 2
        self._origin = round_origin(centre, spans.max())
        centre = centre - self._origin
        self.axes: Any
        if len(spans) == 2:
            self.axes = figure.add_subplot(place)
            self.axes.update_datalim([centre - spans / 2, centre + spans / 2])
            self.axes.set_aspect("equal", adjustable="datalim")
            self.axes.spines[:].set_color("#cccccc")
        else:
            self.axes = figure.add_subplot(place, projection="3d", proj_type="ortho", elev=35, computed_zorder=False)
            self._enclose(centre, np.maximum(spans, _FLATTEST * spans.max()))
        for name, origin in zip("xyz", self._origin, strict=False):
            label = f"{name} {'−' if origin > 0 else '+'} {abs(origin):.12g}" if origin else name
            getattr(self.axes, f"set_{name}label")(label, color=_GREY, fontsize=9)
        self.axes.tick_params(labelsize=8, colors=_GREY)
        self.axes.set_title(**plain_text("label", caption), fontsize=11)

    def segments(self, points: Floats, ends: Ints, *, label: str, **style: Any) -> None:
        """Join points[i] to points[j] for each row (i, j) of `ends`."""
        for first in range(0, len(ends), _CHUNK):
            chunk = ends[first : first + _CHUNK]
            # Each segment is its two ends and a gap. One that starts where the last ended continues that line.
            path = np.full((len(chunk), 3, points.shape[1]), np.nan)
            path[:, :2] = points[chunk] - self._origin
            kept = np.ones((len(chunk), 3), bool)
            kept[1:, 0] = kept[:-1, 2] = chunk[1:, 0] != chunk[:-1, 1]
            self.axes.plot(*path[kept].T, label=label, rasterized=len(ends) > _MOST_VECTORS, **style)

    def markers(self, points: Floats, *, label: str, **style: Any) -> None:
        if len(points):
            shifted = (points - self._origin).T
            self.axes.plot(*shifted, linestyle="none", label=label, rasterized=len(points) > _MOST_VECTORS, **style)

    def shade(self, points: Floats, values: Floats, **style: Any) -> Any:
        """Dots coloured by value. Returns what a colour bar needs."""
        flat = {"depthshade": False} if points.shape[1] == 3 else {}
        return self.axes.scatter(*(points - self._origin).T, c=values, linewidths=0, **flat, **style)

    def _enclose(self, centre: Floats, spans: Floats) -> None:
        from matplotlib.ticker import MaxNLocator

        self.axes.set_box_aspect(tuple(spans), zoom=0.9)
        self.axes.zaxis.labelpad = -2  # layout does not reserve room for this label
        for name, middle, span in zip("xyz", centre, spans, strict=True):
            getattr(self.axes, f"set_{name}lim")(middle - span / 2, middle + span / 2)
            axis = getattr(self.axes, f"{name}axis")
            axis.set_major_locator(MaxNLocator(max(2, round(5 * span / spans.max())), steps=[1, 2, 5, 10]))
            axis.set_pane_color("#f5f5f5")
            axis.line.set_color("#cccccc")
        self.axes.grid(False)


def add_legend(figure: "Figure") -> None:
    """One entry for each label in any panel, below them all."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    if named := {label: line for label, line in lines.items() if not label.startswith("_")}:
        legend = figure.legend(
            named.values(), named, loc="outside lower center", ncols=min(len(named), 7), frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        for line in legend.get_lines():
            line.set(linewidth=2, alpha=1, markersize=6)


def _spans(points: Floats) -> Floats:
    """The sides of the bounding box, none of them zero."""
    spans = np.ptp(points, axis=0)
    longest = spans.max()
    return np.maximum(spans, 1e-3 * longest if longest > 1e-12 * np.abs(points).max() + 1e-100 else 1.0)
