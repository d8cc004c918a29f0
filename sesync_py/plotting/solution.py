"""The input beside the result."""

from typing import TYPE_CHECKING

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.graph.contents import Contents
from sesync_py.graph.robots import Robots, robots_of
from sesync_py.plotting.layers import Layers, Scene, layers_of
from sesync_py.plotting.page import new_figure, plain_text
from sesync_py.plotting.panel import Panel, add_legend, height_for, line_width

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Odometry and closures are blue and orange, which colour blindness leaves apart.
_BLUE, _ORANGE, _GREEN, _PURPLE, _RED = "#0060a8", "#e69f00", "#009e73", "#cc79a7", "#c4161c"
_GREY = "#8a8a8a"
_ROBOTS = _BLUE, "#56b4e9", "#332288", "#44aa99", "#882255", "#117733", "#999933", "black"
_SHORT = 0.005  # of the map's width


def solution_figure(contents: Contents, scene: Scene, title: str) -> "Figure":
    layers, robots = layers_of(contents, scene.rejected), robots_of(contents)
    figure = new_figure(title, max(height_for(scene.before), height_for(scene.after)) + 1.2)
    grid = figure.add_gridspec(1, 2)
    for k, points in enumerate((scene.before, scene.after)):
        _draw(Panel(figure, grid[k], scene.captions[k], points), points, layers, robots)
    add_legend(figure)
    return figure


def _draw(panel: Panel, points: Floats, layers: Layers, robots: Robots) -> None:
    width, pose_count = line_width(len(layers.odometry) + len(layers.closures)), len(robots.labels)
    for k, label in enumerate([plain_text("t", f"robot {name}")["t"] for name in robots.names] or ["odometry"]):
        own = layers.odometry[robots.labels[layers.odometry[:, 0]] == k]
        panel.segments(points, own, label=label, color=_ROBOTS[k % len(_ROBOTS)], linewidth=width, zorder=4)
    panel.segments(points, layers.closures, label="loop closure", color=_ORANGE, linewidth=0.8 * width, zorder=3)
    if points.shape[1] == 2:  # on a road driven twice, closures are too short to see, so their ends get a halo
        lengths = np.linalg.norm(points[layers.closures[:, 0]] - points[layers.closures[:, 1]], axis=1)
        short = layers.closures[lengths < _SHORT * np.ptp(points, axis=0).max(), 1]
        halo = {"marker": "o", "markersize": 4 * width, "markeredgewidth": 0, "zorder": 3}
        panel.markers(points[short], label="_halo", color=_ORANGE, **halo)
    faint = {"linewidth": min(width, line_width(len(layers.observations))) / 2, "alpha": 0.3, "zorder": 1}
    panel.segments(points, layers.observations, label="observation", color=_GREEN, **faint)
    faint = {"linewidth": min(width, line_width(len(layers.ranges))) / 2, "alpha": 0.3, "zorder": 1}
    panel.segments(points, layers.ranges, label="range", color=_GREY, **faint)
    faint = {"linewidth": min(width, line_width(len(layers.rejected))) / 2, "alpha": 0.5, "zorder": 2}
    panel.segments(points, layers.rejected, label="rejected", color=_RED, **faint)

    def mark(where: Floats, label: str, marker: str, color: str, fill: str, zorder: float) -> None:
        size = 4 * line_width(10 * len(where))
        panel.markers(where, label=label, marker=marker, color=color, fillstyle=fill, markersize=size, zorder=zorder)

    joined = np.zeros(len(points), bool)
    joined[layers.odometry] = joined[layers.closures] = True
    mark(points[:pose_count][~joined[:pose_count]], "pose without edges", ".", _BLUE, "full", 4)
    mark(points[pose_count:], "landmark", "^", _GREEN, "full", 5)
    mark(points[layers.priors], "pose with a prior", "o", _PURPLE, "none", 3.5)
    mark(points[layers.rejected_priors], "rejected prior", "x", _RED, "full", 5)
    mark(points[layers.fixed], "fixed", "s", "black", "none", 6)
