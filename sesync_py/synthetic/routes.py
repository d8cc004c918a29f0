"""True trajectories, with steps of about a metre, and the pairs of poses that close loops on them."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.geometry.rotations import exponential, from_angles
from sesync_py.geometry.stacks import by_row
from sesync_py.synthetic.randomness import uniform_rotations

Shape = Literal["torus", "sphere", "grid", "street", "drive", "highway", "views"]

_TORUS_ASPECT = 2.5  # the radius of the ring over that of the tube
_BLOCK = 8  # poses from one crossing to the next
_LANE = 0.3  # metres to the right of a street's centre line
_PASSES_PER_STREET = 2.2
_STREET_CLOSURES_PER_POSE = 0.45
_BEND, _STRETCH = 0.02, 50  # radians a step, and the poses for which a bend lasts
_FIX_INTERVAL = 25
_MATCHES = 20  # for each camera


class Route(NamedTuple):
    rotations: Floats
    translations: Floats
    earlier: Ints
    later: Ints
    """Pose later[k] recognises pose earlier[k]."""
    fixes: Ints = np.zeros(0, np.intp)
    """The poses that GPS measures."""


def torus(count: int, random: np.random.Generator) -> Route:
    """A coil around a ring. Each pose sees the one a turn before, and the last turn sees the first."""
    turn = max(3, round(math.sqrt(count / _TORUS_ASPECT)))
    step = np.arange(count)
    rotations = _tangent_frames(2 * np.pi * step / count, 2 * np.pi * step / turn)
    centres = _TORUS_ASPECT * _tangent_frames(2 * np.pi * step / count, np.zeros(count))[:, :, 2]
    last = step[max(turn, count - turn) :] if count >= 3 * turn else step[:0]
    translations = turn / (2 * np.pi) * (centres + rotations[:, :, 2])
    return Route(rotations, translations, np.r_[step[:-turn], last % turn], np.r_[step[turn:], last])


def sphere(count: int, random: np.random.Generator) -> Route:
    """A spiral from pole to pole. Each pose sees the one a turn before."""
    turn = max(3, round(math.sqrt(2 * count)))
    step = np.arange(count)
    rotations = _tangent_frames(2 * np.pi * step / turn, 0.95 * np.pi * ((step + 0.5) / count - 0.5))
    return Route(rotations, turn / (2 * np.pi) * rotations[:, :, 2], step[:-turn], step[turn:])


def grid(count: int, random: np.random.Generator) -> Route:
    """A tumbling sweep of a cubic lattice. Each pose sees about half of the neighbours that came before it."""
    side = math.ceil(count ** (1 / 3) - 1e-9)
    step = np.arange(count)
    line, layer = step // side, step // side**2
    x, y = (
        np.where(sweep % 2, side - 1 - along % side, along % side) for along, sweep in ((step, line), (line, layer))
    )
    visitor = np.full((side + 1,) * 3, count)  # the spare planes stand for both sides of the cube
    visitor[x, y, layer] = step
    earlier = np.concatenate([visitor[x, y - 1, layer], visitor[x, y + 1, layer], visitor[x, y, layer - 1]])
    later = np.tile(step, 3)
    seen = (earlier < later - 1) & (random.random(len(later)) < 0.5)
    translations = np.stack([x, y, layer], axis=1).astype(float)
    return Route(uniform_rotations(random, count, 3), translations, earlier[seen], later[seen])


def street(count: int, random: np.random.Generator) -> Route:
    """A drive through a town whose area grows with the drive. On some streets, it recognises its previous pass."""
    blocks = math.ceil(count / _BLOCK)
    side = max(1, round(math.sqrt(blocks / _PASSES_PER_STREET / 2)))
    crossings = _wander(blocks, side, random)
    block, along = np.divmod(np.arange(count), _BLOCK)
    forward = np.diff(crossings, axis=0)[block]
    sites = _BLOCK * crossings[block] + along[:, None] * forward

    keys = sites[:, 0] * (_BLOCK * side + 1) + sites[:, 1]
    visits = np.argsort(keys, kind="stable")
    again = keys[visits[1:]] == keys[visits[:-1]]
    earlier, later = visits[:-1][again], visits[1:][again]
    # Place recognition succeeds or fails for a stretch of road at a time.
    seen = np.argsort(random.random(blocks)[block[later]], kind="stable")[: round(_STREET_CLOSURES_PER_POSE * count)]

    rotations = by_row(from_angles, np.arctan2(forward[:, 1], forward[:, 0]))
    return Route(rotations, sites - _LANE * rotations[:, :, 1], earlier[seen], later[seen])


def drive(count: int, random: np.random.Generator) -> Route:
    """A winding road on level ground, in 3D, with GPS and no loop closures."""
    bends = random.normal(0, _BEND, count // _STRETCH + 2)
    return _level_road(np.cumsum(np.interp(np.arange(count) / _STRETCH, np.arange(len(bends)), bends)))


def highway(count: int, random: np.random.Generator) -> Route:
    """The same on a straight road, which leaves the roll about it almost free."""
    return _level_road(np.full(count, random.uniform(-np.pi, np.pi)))


def views(count: int, random: np.random.Generator) -> Route:
    """Cameras scattered about one scene. Each is matched with the next, and with any others, about forty in all."""
    pairs = np.unique(np.sort(random.integers(count, size=((_MATCHES - 1) * count, 2))), axis=0)
    return Route(uniform_rotations(random, count, 3), random.normal(0, 2, (count, 3)), pairs[:, 0], pairs[:, 1])


def _level_road(headings: Floats) -> Route:
    rotations, step = by_row(exponential, headings[:, None] * [0, 0, 1]), np.arange(len(headings))
    translations = np.cumsum(rotations[:, :, 0], axis=0) - rotations[:, :, 0]
    return Route(rotations, translations, step[:0], step[:0], step[::_FIX_INTERVAL])


def _wander(blocks: int, side: int, random: np.random.Generator) -> Ints:
    """(blocks + 1, 2): the crossings of a random drive, which turns back at the edge of side × side blocks."""
    headings = np.cumsum(random.choice([-1, 0, 1], blocks, p=[0.2, 0.6, 0.2])) % 4
    moves = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])[headings]
    unbounded = np.cumsum(np.vstack([[side // 2] * 2, moves]), axis=0)
    return side - np.abs(unbounded % (2 * side) - side)


def _tangent_frames(longitude: Floats, latitude: Floats) -> Floats:
    """Rotations whose columns point east, north and up."""
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=1)
    up = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], axis=1
    )
    return np.stack([east, np.cross(up, east), up], axis=2)


ROUTES: dict[Shape, Callable[[int, np.random.Generator], Route]] = {
    "torus": torus,
    "sphere": sphere,
    "grid": grid,
    "street": street,
    "drive": drive,
    "highway": highway,
    "views": views,
}
