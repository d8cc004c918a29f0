"""Faults other than false closures, and the robots between which those do most harm."""

from dataclasses import replace

import numpy as np

from sesync_py.arrays import Ids, Ints
from sesync_py.errors import InputError
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.symbols import key_of
from sesync_py.synthetic.randomness import uniform_rotations

_JUMP = 10.0  # metres: the standard deviation of a kidnapping, on each axis
_SHIFTS = 5.0, 15.0  # metres: the least and the most that multipath moves a fix
_RUN = 20  # fixes


def robot_ids(poses: int, robots: int) -> Ids:
    """GTSAM's symbols a0, a1, …, b0, … for equal shares of a route."""
    shares = np.array_split(np.arange(poses), robots)
    return np.array([key_of(chr(ord("a") + k), n) for k, share in enumerate(shares) for n in range(len(share))], "u8")


def renamed(rows: Measurements, ids: Ids) -> Measurements:
    """With ids[k] in place of each id k, and no odometry from one robot to the next."""
    others = replace(rows, sources=ids[rows.sources], targets=ids[rows.targets])
    return others.take(others.is_odometry == rows.is_odometry)


def kidnapped(rows: Measurements, count: int, random: np.random.Generator) -> tuple[Measurements, Ints]:
    """With any motion in `count` odometry edges from the middle half of the route, and the rows of those."""
    steps, d = np.flatnonzero(rows.is_odometry), rows.translations.shape[1]
    if count > len(steps := steps[len(steps) // 4 : 3 * len(steps) // 4]):
        raise InputError(f"kidnappings must be at most {len(steps)} on a route of this length, not {count}")
    false, rotations, translations = random.choice(steps, count, False), rows.rotations.copy(), rows.translations.copy()
    rotations[false], translations[false] = uniform_rotations(random, count, d), random.normal(0, _JUMP, (count, d))
    return replace(rows, rotations=rotations, translations=translations), false


def with_multipath(rows: Measurements, share: float, random: np.random.Generator) -> tuple[Measurements, Ints]:
    """With that share of the GPS fixes in runs of up to twenty, each with one shift of its own, and their rows."""
    fixes, translations = np.flatnonzero(rows.is_prior), rows.translations.copy()
    false, runs = [fixes[:0]], -(-round(share * len(fixes)) // _RUN)
    for stretch in np.array_split(fixes, runs) if runs else ():
        length = round(share * len(stretch))
        false.append(stretch[random.integers(len(stretch) - length + 1) :][:length])
        direction = random.standard_normal(translations.shape[1])
        translations[false[-1]] += random.uniform(*_SHIFTS) * direction / np.linalg.norm(direction)
    return replace(rows, translations=translations), np.concatenate(false)
