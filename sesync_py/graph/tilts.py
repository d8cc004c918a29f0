"""Measurements that fix a pose's tilt or its height, as rows of the kinds that the solver knows."""

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.factors import Kind
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.weights import block_weights


def direction_rows(
    ids: Ids, seen: Floats, world: Floats, information: Floats, lines: Ints | None = None
) -> Measurements:
    """`world` as each pose has `seen` it. Neither is zero, and `information` is for the difference of unit vectors."""
    seen, world = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (seen, world))
    return Measurements.of(
        Kind.DIRECTION,
        ids,
        ids,
        translations=seen,
        offset_translations=world,
        translation_weights=block_weights(information).values,
        information=information,
        lines=lines,
    )


def plane_rows(ids: Ids, seen: Floats, world: Floats, information: Floats, lines: Ints | None = None) -> Measurements:
    """A direction for each plane's normal, and then a position prior for each distance.

    A plane (n, w) holds the points with n·x + w = 0, and a pose sees it as (Rᵀn, w + n·t). `information` is for the
    azimuth and the elevation of the normal, and the distance. What couples the distance to the others is left out.
    """
    seen, world = (each / np.linalg.norm(each[:, :3], axis=1, keepdims=True) for each in (seen, world))
    azimuths, normals = np.arctan2(seen[:, 1], seen[:, 0]), world[:, :3]
    level = np.column_stack([-np.sin(azimuths), np.cos(azimuths), np.zeros(len(ids))])
    axes, tilts = np.stack([level, np.cross(seen[:, :3], level), seen[:, :3]], axis=2), np.zeros((len(ids), 3, 3))
    tilts[:, :2, :2], tilts[:, 2, 2] = information[:, :2, :2], block_weights(information[:, :2, :2]).values
    heights = Measurements.of(
        Kind.POSITION_PRIOR,
        ids,
        ids,
        translations=normals * (seen - world)[:, 3:],
        translation_weights=np.zeros(len(ids)),
        information=information[:, 2:, 2:] * normals[:, :, None] * normals[:, None],
        lines=lines,
    )
    tilts = axes @ tilts @ axes.transpose(0, 2, 1)
    return Measurements.concatenate([direction_rows(ids, seen[:, :3], normals, tilts, lines), heights])
