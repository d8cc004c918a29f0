"""Which robot each pose belongs to, as far as GTSAM's symbols or the graph's files tell."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import locate
from sesync_py.graph.symbols import letters_of


class Robots(NamedTuple):
    names: list[str]
    """Empty unless there are several."""
    labels: Ints
    """By pose: its place among the names."""


def robots_of(contents: Contents) -> Robots:
    ids, rows = contents.pose_ids, contents.measurements
    codes, labels = np.unique(letters_of(ids), return_inverse=True)
    if len(codes) > 1:
        return Robots([chr(code) if code else "plain ids" for code in codes.tolist()], labels)
    if not rows.files:
        return Robots([], labels)
    # A pose belongs to the first file that has its odometry, or failing that any measurement of it.
    ranks = np.full(len(ids), 2 * len(rows.files))
    for ends in (rows.sources, rows.targets):
        places, found = locate(ids, ends)
        np.minimum.at(ranks, places[found], (rows.file_numbers + len(rows.files) * ~rows.is_odometry)[found])
    files, labels = np.unique(ranks % len(rows.files), return_inverse=True)
    return Robots([rows.files[number][0] for number in files] if len(files) > 1 else [], labels)
