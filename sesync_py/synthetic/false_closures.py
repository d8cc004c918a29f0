"""Loop closures that a confused front end might report.

All but `uniform` and `runs` are from Sünderhauf and Protzel, "Switchable constraints for robust pose graph SLAM",
IROS 2012. A front end that mistakes one place for another reports a pose near the identity.
"""

from dataclasses import replace
from numbers import Real
from typing import Literal, get_args

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.errors import InputError
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.odometry import closures_of
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.weights import Convention
from sesync_py.synthetic.randomness import generator, uniform_rotations

FalseKind = Literal["uniform", "random", "local", "random-groups", "local-groups", "runs"]

_LOCAL_SPAN = 20
_GROUP = 10
_SIGMA_TRANSLATION, _SIGMA_ROTATION = 0.3, np.radians(10)


def add_false_closures(
    graph: PoseGraph, fraction: float, seed: int = 0, kind: FalseKind = "uniform"
) -> tuple[PoseGraph, Ints]:
    """A copy of the graph in which `fraction` of all loop closures are false, and the rows of those, which come last.

    Each has the information of a true closure drawn at random. A `uniform` one joins any two poses, with any rotation
    and a Gaussian translation that is as long, in the mean square, as those of the true closures. The others are near
    the identity, and join any two poses or, if `local`, two that are at most 20 apart. A group repeats one measurement
    between ten consecutive pairs of poses. Those of a run follow the odometry at both ends, so that they all agree, as
    between two corridors that look alike.
    """
    contents = contents_of(graph)
    if not isinstance(fraction, Real) or not 0 <= fraction < 1:
        raise InputError(f"the fraction of false closures must be at least 0 and less than 1, not {fraction!r}")
    if kind not in get_args(FalseKind):
        raise InputError(f"the kind of false closures must be one of {', '.join(get_args(FalseKind))}, not {kind!r}")
    random, rows, ids, d = generator(seed, stream=1), contents.measurements, contents.pose_ids, contents.dimension
    closures = np.flatnonzero(closures_of(contents))
    if count := round(len(closures) * fraction / (1 - fraction)):
        size = _GROUP if kind.endswith(("groups", "runs")) else 1
        if len(ids) < size + 2:
            raise InputError(f"false closures of this kind need a graph of at least {size + 2} poses")
        groups = -(-count // size)
        earlier, later = _ends(random, groups, len(ids) - size + 1, local=kind.startswith("local"))
        models = random.choice(closures, groups)
        if kind == "uniform":
            rotations = uniform_rotations(random, groups, d)
            translations = np.sqrt(np.mean(rows.translations[closures] ** 2)) * random.standard_normal((groups, d))
        else:
            rotations = by_row(exponential, random.normal(0, _SIGMA_ROTATION, (groups, d * (d - 1) // 2)))
            translations = random.normal(0, _SIGMA_TRANSLATION, (groups, d))
        group, member = np.divmod(np.arange(count), size)
        false = replace(
            rows.take(models[group]),
            sources=ids[earlier[group] + member],
            targets=ids[later[group] + member],
            rotations=rotations[group],
            translations=translations[group],
            lines=np.zeros(count, np.int64),
            marks=rows.marks[models[group]] & ~int(Mark.TRUSTED),
        )
        if kind == "runs":
            false = _with_noise(_agreeing(false, member, rows), contents.convention, random)
        contents = replace(contents, measurements=Measurements.concatenate([rows, false]))
    return PoseGraph._of(contents), np.arange(len(rows), len(rows) + count)


def _agreeing(false: Measurements, member: Ints, rows: Measurements) -> Measurements:
    """Each is its predecessor, moved along the odometry at both ends. Where that has a gap, a run begins anew."""
    steps = {int(rows.sources[row]): row for row in np.flatnonzero(rows.is_odometry & (rows.sources < rows.targets))}
    rotations, translations = false.rotations.copy(), false.translations.copy()
    for k in np.flatnonzero(member):
        first, second = steps.get(int(false.sources[k - 1])), steps.get(int(false.targets[k - 1]))
        if first is not None and second is not None:
            back, reach = rows.rotations[first].T, translations[k - 1] + rotations[k - 1] @ rows.translations[second]
            rotations[k] = back @ rotations[k - 1] @ rows.rotations[second]
            translations[k] = back @ (reach - rows.translations[first])
    return replace(false, rotations=rotations, translations=translations)


def _with_noise(rows: Measurements, convention: Convention, random: np.random.Generator) -> Measurements:
    """As much as their weights state, taken as isotropic."""
    (count, d), tau, kappa = (
        rows.translations.shape,
        rows.translation_weights,
        rows.kappa("gtsam" if convention == "gtsam" else "g2o"),
    )
    sliding, turning = (
        np.divide(1, np.sqrt(each), np.zeros(count), where=each > 0)[:, None] for each in (tau, 2 * kappa)
    )
    turns = by_row(exponential, turning * random.standard_normal((count, d * (d - 1) // 2)))
    return replace(rows, rotations=rows.rotations @ turns, translations=random.normal(rows.translations, sliding))


def _ends(random: np.random.Generator, count: int, poses: int, *, local: bool) -> tuple[Ints, Ints]:
    """Pairs of poses that are not neighbours."""
    if local:
        spans = random.integers(2, min(_LOCAL_SPAN + 1, poses), size=count)
        return (earlier := random.integers(poses - spans)), earlier + spans
    # Two distinct draws from one fewer, with the larger moved up.
    first = random.integers(poses - 1, size=count)
    second = (first + random.integers(1, poses - 1, size=count)) % (poses - 1)
    return np.minimum(first, second), np.maximum(first, second) + 1
