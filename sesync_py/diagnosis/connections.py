"""What the edges join: parts that are unconnected or barely held, and edges that were written twice."""

import numpy as np

from sesync_py.diagnosis.trials import fitter_for
from sesync_py.graph.contents import Contents
from sesync_py.graph.findings import Finding
from sesync_py.graph.measurements import Mark
from sesync_py.graph.symbols import key_name
from sesync_py.robust.fitting import Fitter, zero_weighted
from sesync_py.robust.trajectory import pieces

_SMALLEST_PART = 5  # poses. Fewer are a stray end of the graph, and no map of their own
_NOTHING = 1e-6  # of the median weight


def connection_findings(contents: Contents) -> list[Finding]:
    fitter = fitter_for(contents)
    return [*_unconnected(fitter), *_barely_held(fitter)]


def without_duplicates(contents: Contents) -> tuple[Contents, list[Finding]]:
    """Two real measurements never agree in every digit, unless the graph has no noise at all."""
    rows = contents.measurements
    values, turned = rows.values_from_lower_id(), rows.sources > rows.targets
    low, high = np.sort([rows.sources, rows.targets], axis=0)
    order = np.lexsort((values.sum(axis=1), rows.kinds, high, low))
    earlier, later = order[:-1], order[1:]
    same = (low[earlier] == low[later]) & (high[earlier] == high[later]) & (rows.kinds[earlier] == rows.kinds[later])
    same &= np.abs(values[earlier] - values[later]).max(axis=1) <= 1e-5 * (turned[earlier] != turned[later])
    if not same.any():
        return contents, []
    originals, copies = np.sort([earlier[same], later[same]], axis=0)
    message = (
        f"{same.sum()} of {len(rows)} measurements repeat another in every digit, as {rows.place_of(copies.min())} "
        f"does {rows.place_of(originals[copies.argmin()])}. Each copy counts again, so it weighs too much and hides "
        "errors. Write each measurement once, and in one direction."
    )
    is_copy = np.isin(np.arange(len(rows)), later[same])
    return zero_weighted(contents, is_copy), [Finding._about("duplicates", message, rows, np.unique(copies))]


def _unconnected(fitter: Fitter) -> list[Finding]:
    rows, ids = fitter.contents.measurements, fitter.contents.pose_ids
    parts = fitter.structure.parts_of((fitter.freedom > 0) & (fitter.sources != fitter.targets))
    labels, firsts, sizes = np.unique(parts[: len(ids)], return_index=True, return_counts=True)
    if len(labels) < 2:
        return []
    order = np.argsort(-sizes, kind="stable")
    astray = np.isin(parts[np.minimum(fitter.structure.sources, fitter.structure.targets)], labels[order[1:]])
    message = (
        f"The graph falls into {len(labels)} parts, and nothing says where they lie against each other. The largest "
        f"has {sizes[order[0]]} poses, and the next has {sizes[order[1]]}, from id {key_name(ids[firsts[order[1]]])}. "
        "Look for vertices that nothing measures, odometry that was lost, or ids that were numbered twice. "
        "Join the parts by closures or priors."
    )
    return [Finding._about("unconnected", message, rows, np.flatnonzero(astray))]


def _barely_held(fitter: Fitter) -> list[Finding]:
    """A trajectory that hangs on one closure, or on edges that have next to no weight."""
    rows, count = fitter.contents.measurements, len(fitter.contents.pose_ids)
    counted, edges = fitter.freedom > 0, rows.is_relative_pose & (fitter.freedom > 0)
    if not edges.any():
        return []
    is_weak = edges & (fitter.freedom < np.median(fitter.freedom[edges]))
    for weights in (rows.translation_weights, rows.rotation_weights):
        is_weak |= edges & (weights < _NOTHING * np.median(weights[edges]))
    is_step = (rows.is_odometry | rows.marked(Mark.TRUSTED)) & edges
    for holds, most, how in (
        (~is_weak, len(rows), "by edges that have next to no information in some direction"),
        (is_step | rows.is_prior, 1, "by one measurement, which nothing checks"),
    ):
        total, labels = pieces(fitter, holds)
        ends = labels[np.array([fitter.sources, fitter.targets])]
        links, sizes = counted & (ends[0] != ends[1]), np.bincount(labels[:count], minlength=total)
        has_few_links = np.bincount(ends[:, links].ravel(), minlength=total) <= most
        is_loose = has_few_links & (sizes >= (_SMALLEST_PART if most == 1 else 1))
        joins_poses, joins_maps = (sizes[ends] > 0).all(axis=0), (sizes[ends] >= _SMALLEST_PART).all(axis=0)
        loose = np.flatnonzero(links & is_loose[ends].any(axis=0) & joins_poses & (is_weak | joins_maps))
        if len(loose):
            message = (
                f"A part of {sizes[ends[:, loose[0]]].min()} poses is held only {how}: {rows.place_of(loose[0])} "
                f"({rows.ends_of(loose[0])}). Any error there moves all of it. Add closures to the rest, or priors."
            )
            return [Finding._about("barely_held", message, rows, loose)]
    return []
