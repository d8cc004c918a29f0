"""The public call."""

from functools import partial
from typing import Any

from sesync_py.errors import InputError
from sesync_py.estimation.results import Judgement, Solution
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.plotting.comparison import comparison_figure
from sesync_py.plotting.interactive import write_page
from sesync_py.plotting.layers import scene_of
from sesync_py.plotting.page import FilePath, check_plot_path, is_page, save
from sesync_py.plotting.solution import solution_figure

_LABELS = {"certified": "certified optimum", "bounded": "best found (bounded)", "stopped": "best so far (stopped)"}


def plot(graph: PoseGraph, result: Solution, path: FilePath | None = None, *, title: str = "") -> Any:
    """Draw a result of `solve` beside the graph's own poses, or a result of `certify` beside the given ones.

    Returns a Matplotlib `Figure`, and saves it if `path` is given. It needs no display, and leaves pyplot alone.
    A path that ends in .html gets an interactive page instead, and then nothing is returned.
    """
    contents = contents_of(graph)
    if not isinstance(result, Solution) or not isinstance(title, str):
        raise InputError("result must come from solve() or certify(), and title must be text")
    if path is not None:
        check_plot_path(path)
    contents = contents.under(result.certificate.convention)
    if isinstance(result, Judgement):
        title = f"{title}: {result.status}".removeprefix(": ")
        scene = partial(scene_of, contents, result.poses, result.landmarks, "best poses", (), result.aligned)
    else:
        values, unproven = result.refined or result, result.refined and result.certificate.cost != "chi2"
        label = "refined (not certified)" if unproven else _LABELS[result.status]
        scene = partial(scene_of, contents, values.poses, values.landmarks, label, result.certificate.rejected)
    if path is not None and is_page(path):
        write_page(path, contents, scene(), title, rotation_only=result.certificate.rotation_only)
        return None
    if isinstance(result, Judgement):
        figure = comparison_figure(contents, result.aligned, result.poses, title)
    else:
        figure = solution_figure(contents, scene(), title)
    if path is not None:
        save(figure, path)
    return figure
