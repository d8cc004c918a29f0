"""Loop closures that a confused front end might report."""

from dataclasses import replace
from numbers import Real

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.errors import InputError
from sesync_py.graph.measurements import Kind, Measurements
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.synthetic.randomness import generator, uniform_rotations


def add_false_closures(graph: PoseGraph, fraction: float, seed: int = 0) -> tuple[PoseGraph, Ints]:
    """A copy of the graph in which `fraction` of all loop closures are false, and the rows of those, which come last.

    A loop closure is an edge between two poses whose ids are not consecutive. A false one joins two poses drawn
    uniformly, with a uniformly random rotation and a Gaussian translation that is as long, in the mean square, as those
    of the true closures. It has the information of a true closure drawn at random.
    """
    contents = contents_of(graph)
    if not isinstance(fraction, Real) or not 0 <= fraction < 1:
        raise InputError(f"the fraction of false closures must be at least 0 and less than 1, not {fraction!r}")
    random = generator(seed, stream=1)
    rows = contents.measurements
    closures = np.flatnonzero((rows.kinds == Kind.EDGE) & ~rows.is_odometry & (rows.sources != rows.targets))
    count = round(len(closures) * fraction / (1 - fraction))
    if count:
        ids = contents.pose_ids
        if len(ids) < 3:
            raise InputError("false closures need a graph of at least 3 poses")
        # Two distinct draws from one fewer, with the larger moved up, are never neighbours.
        first = random.integers(len(ids) - 1, size=count)
        second = (first + random.integers(1, len(ids) - 1, size=count)) % (len(ids) - 1)
        spread = np.sqrt(np.mean(rows.translations[closures] ** 2))
        false = replace(
            rows.take(random.choice(closures, count)),
            sources=ids[np.minimum(first, second)],
            targets=ids[np.maximum(first, second) + 1],
            rotations=uniform_rotations(random, count, rows.dimension),
            translations=spread * random.standard_normal((count, rows.dimension)),
            lines=np.zeros(count, np.int64),
        )
        contents = replace(contents, measurements=Measurements.concatenate([rows, false]))
    return PoseGraph._of(contents), np.arange(len(rows), len(rows) + count)
