"""The input beside the result."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats
from sesync_py.graph.contents import Contents
from sesync_py.graph.dead_reckoning import dead_reckon, sighted_landmarks
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.plotting.layers import Layers, layers_of, poses_of
from sesync_py.plotting.page import new_figure
from sesync_py.plotting.panel import Panel, add_legend, height_for, line_width

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Odometry and closures are blue and orange, which colour blindness leaves apart.
_BLUE, _ORANGE, _GREEN, _PURPLE, _RED = "#0060a8", "#e69f00", "#009e73", "#cc79a7", "#c4161c"
_GREY = "#8a8a8a"
_SHORT = 0.005  # of the map's width


def solution_figure(
    contents: Contents, poses: Poses, landmarks: Landmarks | None, title: str, label: str, rejected: ArrayLike
) -> "Figure":
    """The input's own poses beside these, which `label` captions. Poses that the input lacks are dead-reckoned."""
    poses, layers = poses_of(contents, poses, "poses"), layers_of(contents, rejected)
    start = dead_reckon(contents, poses)
    before = np.concatenate([start.translations, sighted_landmarks(contents, start)])
    after = np.concatenate([poses.translations, sighted_landmarks(contents, poses)])
    if landmarks:
        rows, found = locate(contents.landmark_ids, landmarks.ids)
        after[len(poses) + rows[found]] = landmarks.positions[found]

    figure = new_figure(title, max(height_for(before), height_for(after)) + 1.2)
    grid = figure.add_gridspec(1, 2)
    _draw(Panel(figure, grid[0], _caption(len(contents.poses), len(poses)), before), before, len(poses), layers)
    _draw(Panel(figure, grid[1], label, after), after, len(poses), layers)
    add_legend(figure)
    return figure


def _caption(given: int, total: int) -> str:
    if given == total:
        return "input poses"
    return f"dead reckoning (the input has {f'{given} of {total}' if given else 'no'} poses)"


def _draw(panel: Panel, points: Floats, pose_count: int, layers: Layers) -> None:
    width = line_width(len(layers.odometry) + len(layers.closures))
    panel.segments(points, layers.odometry, label="odometry", color=_BLUE, linewidth=width, zorder=4)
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
