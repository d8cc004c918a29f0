"""A map to turn, zoom and point at: one HTML file that holds plotly.js, our script and the data, and loads nothing."""

import base64
import json
from importlib import resources
from typing import Any

import numpy as np

from sesync_py.arrays import Floats, Numbers
from sesync_py.estimation.goodness_of_fit import fit_of
from sesync_py.formats.atomic import replacing
from sesync_py.graph.contents import Contents
from sesync_py.graph.odometry import steps_of
from sesync_py.graph.poses import Landmarks
from sesync_py.graph.robots import robots_of
from sesync_py.graph.symbols import key_name
from sesync_py.graph.weights import radians_per_unit
from sesync_py.plotting.layers import Scene, ends_of, layers_of, round_origin
from sesync_py.plotting.page import FilePath

_KINDS = "odometry", "loop closure", "observation", "range", "prior", "direction"


def write_page(path: FilePath, contents: Contents, scene: Scene, title: str, *, rotation_only: bool) -> None:
    from plotly.offline import get_plotlyjs

    folder = resources.files(__package__)
    # With no "<" in it, no name can end the script element.
    data = json.dumps({"title": title, **_data(contents, scene, rotation_only)}).replace("<", "\\u003c")
    before, after = folder.joinpath("map.html").read_text("utf-8").split("<!-- scripts -->")
    scripts = f"const MAP = {data};", get_plotlyjs(), folder.joinpath("map.js").read_text("utf-8")
    with replacing(path) as file:
        file.write("".join([before, *(f"<script>{script}</script>\n" for script in scripts), after]).encode())


def _data(contents: Contents, scene: Scene, rotation_only: bool) -> dict[str, Any]:
    rows, d, count, robots = contents.measurements, contents.dimension, len(contents.pose_ids), robots_of(contents)
    landmarks = Landmarks._unchecked(contents.landmark_ids, scene.after[count:])
    fit = fit_of(contents, scene.poses, landmarks, rotation_only=rotation_only)
    errors, is_direction = fit.cost.whole(fit.point.errors), ~fit.cost.structure.uses_positions
    distances, turns = np.linalg.norm(errors[:d], axis=0), np.linalg.norm(errors[d:], axis=0)
    angles = 2 * np.arcsin(turns.clip(0, 1)) if radians_per_unit(contents.convention, d) == 2 else turns
    angles = np.where(is_direction, 2 * np.arcsin((distances / 2).clip(0, 1)), angles)
    kinds = [steps_of(contents), rows.is_relative_pose, rows.sees_landmark, rows.is_range, ~is_direction, is_direction]
    # Single precision is enough about a round origin near the map.
    width = np.ptp(scene.after, axis=0).max()
    origins = [round_origin(each[0], width) for each in (scene.before, scene.after)]
    return {
        "dimension": d,
        "captions": {"before": scene.captions[0], "after": scene.captions[1]},
        "origins": {"before": origins[0].tolist(), "after": origins[1].tolist()},
        "points": {
            "before": _packed(scene.before - origins[0], "<f4"),
            "after": _packed(scene.after - origins[1], "<f4"),
        },
        "ids": [key_name(key) for key in (*contents.pose_ids.tolist(), *contents.landmark_ids.tolist())],
        "poses": count,
        "fixed": layers_of(contents).fixed.tolist(),
        "robotNames": robots.names,
        "robots": _packed(robots.labels, "<i4"),
        "kindNames": _KINDS,
        "kinds": _packed(np.argmax(kinds, axis=0), "<i4"),
        "ends": _packed(ends_of(contents), "<i4"),
        "rejected": _packed(np.isin(np.arange(len(rows)), scene.rejected), "<i4"),
        "priorPlaces": _packed(_measured_places(contents, scene) - origins[1], "<f4"),
        "fileNames": [name for name, _ in rows.files],
        "files": _packed(rows.file_numbers, "<i4"),
        "lines": _packed(rows.file_lines, "<i4"),
        "indices": _packed(rows.indices, "<i4"),
        "ranks": _packed(fit.cost.ranks, "<i4"),
        "chi2": _packed(fit.point.terms, "<f8"),
        "distances": _packed(distances * ~is_direction, "<f8"),
        "degrees": _packed(np.degrees(angles), "<f8"),
    }


def _measured_places(contents: Contents, scene: Scene) -> Floats:
    """By measurement: where a prior puts its pose, along the axes that it measures."""
    rows, d, places = contents.measurements, contents.dimension, scene.after[ends_of(contents)[:, 0]]
    is_measured = (np.einsum("mkk->mk", rows.information(0.5))[:, :d] > 0) & rows.is_prior[:, None]
    return np.where(is_measured, rows.translations, places)


def _packed(values: Numbers, kind: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()
