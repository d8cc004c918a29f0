"""Which edges follow the trajectory, and which close loops, as far as the order of the ids tells."""

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.graph.contents import Contents
from sesync_py.graph.symbols import letters_of


def spans_of(contents: Contents) -> Ints:
    """By measurement: how many places apart an edge's two poses are in id order. 0 for any other kind."""
    rows = contents.measurements
    first, second = np.searchsorted(contents.pose_ids, [rows.sources, rows.targets])
    return np.abs(second - first) * rows.is_relative_pose


def steps_of(contents: Contents) -> Mask:
    """The edges between neighbours in id order. Unlike `Measurements.is_odometry`, it allows for ids that skip."""
    steps, rows = spans_of(contents) == 1, contents.measurements
    return steps & (letters_of(rows.sources) == letters_of(rows.targets))


def windows_of(contents: Contents) -> Mask:
    """Odometry that skips poses, as where a front end joins each pose to the next five.

    Its span, and each shorter one, occurs at a third of all poses or more.
    """
    spans, poses = spans_of(contents), len(contents.pose_ids)
    window = np.argmin(3 * np.bincount(spans, minlength=poses + 2)[1:] >= poses)
    # A wider one means that nearly every pair is matched, as when fragments are registered.
    return (spans > 1) & (spans <= window) & (4 * window <= poses)


def closures_of(contents: Contents) -> Mask:
    """The edges that reach further than odometry does."""
    return (spans_of(contents) > 1) & ~windows_of(contents)
