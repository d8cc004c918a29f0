"""One measurement, as a graph gives it back."""

from dataclasses import dataclass

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.factors import FACTORS, Kind
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.weights import Convention


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    kind: str
    """`edge`, `pose_prior`, `position_prior`, `observation`, `direction` or `range`."""
    ids: tuple[int, ...]
    """The two that it joins, or the one that a prior or a direction is on."""
    rotation: Floats | None
    """(d, d), for an edge or a pose prior."""
    translation: Floats
    """(d,). For a direction, the unit vector that was seen. For a range, the distance alone, (1,)."""
    offset: Floats
    """The sensor's homogeneous pose on the body. For a direction, its translation is the unit vector of the world."""
    information: Floats
    """Translation first, under the graph's convention. It is d×d where there is no `rotation`, and 1×1 for a range."""
    trusted: bool | None
    """What the caller or the file said. None leaves it to the default rule of `robust`."""
    removed: bool


def measurement_of(row: Measurements, convention: Convention, removed: bool) -> Measurement:
    kind, d = Kind(int(row.kinds[0])), row.dimension
    factor, offset = FACTORS[kind], np.eye(d + 1)
    offset[:d, :d], offset[:d, d] = row.offset_rotations[0], row.offset_translations[0]
    information = row.information_under(convention)[0]
    size = 1 if factor.measures_distance else d
    ids = (int(row.sources[0]),) if factor.is_prior else (int(row.sources[0]), int(row.targets[0]))
    trusted = None
    if row.marked(Mark.DOUBTED | Mark.TRUSTED)[0]:
        trusted = not row.marked(Mark.DOUBTED)[0]
    return Measurement(
        kind=kind.name.lower(),
        ids=ids,
        rotation=row.rotations[0].copy() if factor.measures_rotation else None,
        translation=row.translations[0, :size].copy(),
        offset=offset,
        information=np.array(information if factor.measures_rotation else information[:size, :size]),
        trusted=trusted,
        removed=removed,
    )
