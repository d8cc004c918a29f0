"""Rotations and poses in the forms that callers hold them. SciPy's and GTSAM's are known by their methods."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats
from sesync_py.errors import InputError
from sesync_py.geometry.rotations import from_angles
from sesync_py.geometry.stacks import by_row
from sesync_py.graph import checks

_FLAT = 1e-6


class _Scipy(Protocol):
    def as_matrix(self) -> Any: ...


class _Gtsam(Protocol):
    def matrix(self) -> Any: ...


TransformLike = ArrayLike | _Scipy | _Gtsam | Sequence[_Scipy | _Gtsam]
"""A rotation matrix, a homogeneous matrix, an angle in 2D, SciPy's or GTSAM's rotation or pose; or a stack of them."""


class Transforms(NamedTuple):
    rotations: Floats
    """(n, d, d)"""
    translations: Floats | None
    """(n, d), if any were given."""


def is_object(value: Any) -> bool:
    return hasattr(value, "as_matrix") or callable(getattr(value, "matrix", None))


def matrices_of(value: Any, name: str) -> Floats:
    """The numbers of an array, or the matrices of objects."""
    if is_object(value):
        value = value.as_matrix() if hasattr(value, "as_matrix") else value.matrix()
    elif isinstance(value, list | tuple) and any(map(is_object, value)):
        value = [matrices_of(item, name) for item in value]
    return checks.as_floats(value, name)


def dimension_in(value: Any, translations: Any, name: str) -> int:
    """A 3×3 matrix is a 3D rotation, unless it is clearly a 2D pose."""
    array, first = matrices_of(value, name), value[0] if isinstance(value, list | tuple) and value else value
    if array.ndim < 2 or array.shape[-2:] == (2, 2) or type(first).__name__ == "Pose2":
        return 2
    if array.shape[-2:] == (3, 3) and translations is not None:
        return 2 if checks.as_floats(translations, "translations").shape[-1:] == (2,) and _is_scipy(first) else 3
    if array.shape[-2:] == (3, 3) and array.size and (array[..., 2, :] == [0, 0, 1]).all():
        return 2 if np.abs(array[..., :2, 2]).max() > 1e-3 else 3
    return 3


def as_transforms(
    rotation: tuple[str, Any], translation: tuple[str, Any], count: int, d: int, describe: checks.Describe
) -> Transforms:
    """Check `count` of them. Each value comes with the name of its argument, and `rotation` may hold whole poses."""
    (name, value), (other, shifts) = rotation, translation
    array = matrices_of(value, name)
    if d == 2 and _is_scipy(value[0] if isinstance(value, list | tuple) and value else value):
        tilts = np.abs(array[..., 2, :3] - [0, 0, 1]).reshape(-1, 3).max(axis=1)
        checks.reject((tilts > _FLAT) | (array.shape[-1] > 3), name, describe, "is not a turn about z, as 2D needs")
        array = array[..., :2, :2]
    elif d == 2 and (array.shape == (count,) or (array.ndim == 0 and count == 1)):
        array = by_row(from_angles, checks.as_stack(array, name, count, (), describe))
    elif d == 3 and array.shape in ((4,), (count, 4)):
        raise InputError(
            f"{name} looks like a quaternion, which has two orders. Pass SciPy's Rotation.from_quat(q) "
            "for (x, y, z, w), or Rotation.from_quat(np.roll(q, -1, axis=-1)) for (w, x, y, z)"
        )
    if array.shape[-2:] == (d + 1, d + 1):
        array = checks.as_stack(array, name, count, (d + 1, d + 1), describe)
        skewed = np.abs(array[:, d] - np.eye(d + 1)[d]).max(axis=1, initial=0) > _FLAT
        checks.reject(skewed, name, describe, f"is not a {d}D pose: the last row of its matrix is not (0, ..., 0, 1)")
        if shifts is not None:
            raise InputError(f"{name} of {describe(0)} has shape {array.shape[1:]}, a whole pose. Give no {other} too")
        array, shifts = array[:, :d, :d], array[:, :d, d]
    rotations = checks.as_rotations(array, name, count, d, describe)
    return Transforms(rotations, None if shifts is None else checks.as_stack(shifts, other, count, (d,), describe))


def as_offset(value: Any, d: int, describe: checks.Describe) -> Transforms:
    """A sensor's pose on the body, or its rotation or its position alone."""
    if not is_object(value) and matrices_of(value, "offset").shape not in ((), (d, d), (d + 1, d + 1)):
        return Transforms(np.eye(d)[None], checks.as_stack(value, "offset", 1, (d,), describe))
    return as_transforms(("offset", value), ("", None), 1, d, describe)


def _is_scipy(value: Any) -> bool:
    return hasattr(value, "as_matrix")
