"""From the arguments of `PoseGraph.add_*` to checked rows."""

from typing import Any

import numpy as np

from sesync_py.arrays import Floats, Ids
from sesync_py.errors import InputError
from sesync_py.factors import FACTORS, Kind
from sesync_py.graph import checks
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.tilts import direction_rows, plane_rows
from sesync_py.graph.transforms import as_offset, as_transforms
from sesync_py.graph.weights import Noise, as_weights

Named = tuple[str, Any]
"""A value, with the name of its argument."""


class Arguments:
    """For measurements that will have the rows from `first` on."""

    def __init__(self, kind: Kind, sources: Ids, targets: Ids, dimension: int, first: int) -> None:
        self._kind, self._sources, self._targets, self._d, self._first = kind, sources, targets, dimension, first

    def rows(self, noise: Noise, rotation: Named | None, translation: Named, offset: Any = None) -> Measurements:
        count, d, describe = len(self._sources), self._d, self._describe
        shifts: Floats | None
        if rotation is None:
            rotations, shifts = None, checks.as_stack(translation[1], translation[0], count, (d,), describe)
        else:
            rotations, shifts = as_transforms(rotation, translation, count, d, describe)
        weights = as_weights(noise, count, d, describe, rotation=rotation is not None, translation=shifts is not None)
        offset_rotations, offset_translations = (None, None) if offset is None else as_offset(offset, d, describe)
        return Measurements.of(
            self._kind,
            self._sources,
            self._targets,
            rotations=rotations,
            translations=np.zeros((count, d)) if shifts is None else shifts,
            offset_rotations=offset_rotations,
            offset_translations=offset_translations,
            translation_weights=weights.translation,
            rotation_weights=weights.rotation,
            information=weights.information,
            explicit=weights.explicit,
        )

    def direction(self, seen: Any, world: Any, sigma_rotation: Any) -> Measurements:
        information = self._precision(("sigma_rotation", sigma_rotation)) * np.eye(3)[None]
        return direction_rows(
            self._sources, self._pointing(("seen", seen), 3), self._pointing(("world", world), 3), information
        )

    def plane(self, seen: Any, world: Any, sigma_rotation: Any, sigma_translation: Any) -> Measurements:
        tilt, height = map(
            self._precision, (("sigma_rotation", sigma_rotation), ("sigma_translation", sigma_translation))
        )
        planes = self._pointing(("seen", seen), 4), self._pointing(("world", world), 4)
        return plane_rows(self._sources, *planes, np.diag([tilt, tilt, height])[None])

    def range(self, distance: Any, sigma: Any) -> Measurements:
        distances = checks.as_stack(distance, "distance", 1, (), self._describe)
        checks.reject(distances < 0, "distance", self._describe, "is negative")
        if self._sources[0] == self._targets[0]:
            raise InputError(f"{self._describe(0)} has one id at both ends")
        weights = np.array([self._precision(("sigma", sigma))])
        return Measurements.of_ranges(self._sources, self._targets, distances, weights, self._d)

    def _pointing(self, named: Named, size: int) -> Floats:
        if self._d == 2:
            raise InputError("directions and planes need a 3D graph. For a heading in 2D, call add_pose_prior")
        vectors = checks.as_stack(named[1], named[0], 1, (size,), self._describe)
        checks.reject(
            np.abs(vectors[:, :3]).max(axis=1) < 1 / checks.LARGEST_VALUE, named[0], self._describe, "has no direction"
        )
        return vectors

    def _precision(self, named: Named) -> float:
        sigma = checks.as_stack(named[1], named[0], 1, (), self._describe)
        checks.reject(sigma < checks.LARGEST_VALUE**-0.5, named[0], self._describe, "is not positive")
        return float(sigma[0]) ** -2

    def _describe(self, row: int) -> str:
        source, target = self._sources[row], self._targets[row]
        ends = f"on {source}" if FACTORS[self._kind].is_prior else f"{source} -> {target}"
        return f"{self._kind.name.lower().replace('_', ' ')} {self._first + row} ({ends})"
