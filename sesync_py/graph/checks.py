"""Turn a caller's arguments into arrays, or raise an error that names the argument and the item."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

from sesync_py.arrays import Floats, Ids, Mask
from sesync_py.errors import InputError
from sesync_py.geometry.rotations import nearest_rotations
from sesync_py.geometry.stacks import by_row, determinants, identity, inner

Describe = Callable[[int], str]
"""Names item k in an error, such as "edge 3 (7 -> 9)"."""

LARGEST_VALUE = 1e50
"""Weights times squared lengths get squared again in norms, and that must not overflow."""

_ROTATION_SLACK = 1e-3  # admits matrices printed to four digits, or held in float32
_EXACT = 1e-14


def reject(bad: Mask | np.bool_, name: str, describe: Describe, fault: str) -> None:
    """Raise for the first item whose entry in `bad` is set."""
    if np.count_nonzero(bad):
        raise InputError(f"{name} of {describe(int(np.argmax(bad)))} {fault}")


def as_fraction(value: Any, name: str) -> float:
    if not (isinstance(value, Real) and 0 < cast(float, value) < 1):
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}")
    return float(value)


def as_ids(value: Any, name: str) -> Ids:
    """Copy integers from 0 to 2⁶⁴ − 1, without passing them through a float."""
    try:
        array = value if isinstance(value, np.ndarray) else np.array(value, dtype=object)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of integer ids") from error
    if array.dtype.kind in "iu":
        wrong = array[array < 0].tolist()
    else:
        wrong = [item for item in array.ravel().tolist() if not _is_id(item)]
    if wrong:
        raise InputError(f"{name} must hold integer ids from 0 to 2**64 - 1, not {wrong[0]!r}")
    return array.astype(np.uint64)


def as_id(value: int, name: str) -> Ids:
    """As an array of one."""
    if type(value) is int and 0 <= value < 2**64:
        return np.array([value], np.uint64)
    ids = as_ids(value, name)
    if ids.ndim:
        raise InputError(f"{name} must be one integer id, not an array of shape {ids.shape}")
    return ids.reshape(1)


def _is_id(item: Any) -> bool:
    if isinstance(item, float):  # from np.loadtxt, say; exact only up to 2**53
        return item.is_integer() and 0 <= item < 2**53
    return isinstance(item, Integral) and 0 <= int(item) < 2**64


def as_floats(value: Any, name: str) -> Floats:
    """Copy real numbers of any shape."""
    if type(value) is np.ndarray and value.dtype == float:
        return value.copy()
    try:
        if np.iscomplexobj(value):
            raise TypeError("they are complex")
        return np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from error


def as_stack(
    value: Any, name: str, count: int, shape: tuple[int, ...], describe: Describe, *, shared: bool = False
) -> Floats:
    """Copy `count` finite items of the given shape. With `shared`, one item may stand for all."""
    array = as_floats(value, name)
    if array.shape == shape and (shared or count == 1):
        array = array[None] if count == 1 else np.repeat(array[None], count, axis=0)
    if array.size == 0 == count:
        return array.reshape(0, *shape)
    if array.shape != (count, *shape):
        if count == 1:
            raise InputError(f"{name} of {describe(0)} has shape {array.shape}, expected {shape}")
        raise InputError(f"{name} has shape {array.shape}, expected {(count, *shape)}")
    if not inner(array, array) < LARGEST_VALUE**2:
        sizes = np.abs(array).reshape(count, -1)
        reject(~np.isfinite(sizes).all(axis=1), name, describe, "is NaN or infinite")
        reject(sizes.max(axis=1) > LARGEST_VALUE, name, describe, f"is larger than {LARGEST_VALUE:g}")
    return array


def as_rotations(value: Any, name: str, count: int, dimension: int, describe: Describe) -> Floats:
    """Copy `count` rotation matrices. Those that were rounded are projected onto SO(d); exact ones are untouched."""
    rotations = as_stack(value, name, count, (dimension, dimension), describe)
    if count == 1:
        error = rotations[0].T.dot(rotations[0]) - identity(dimension)[:, :, 0]
        if inner(error, error) <= _EXACT**2 and determinants(rotations[0]) > 0:
            return rotations
    skewed, mirrored = rotation_faults(rotations)
    reject(skewed, name, describe, "is not a rotation: its columns are not orthonormal")
    reject(mirrored, name, describe, "is not a rotation: it is a reflection")
    rounded = _skew(rotations) > _EXACT
    if rounded.any():
        rotations[rounded] = by_row(nearest_rotations, rotations[rounded])
    return rotations


def rotation_faults(matrices: Floats) -> tuple[Mask, Mask]:
    """Which matrices are further from orthonormal than rounding explains, and which have a negative determinant."""
    with np.errstate(all="ignore"):
        return _skew(matrices) > _ROTATION_SLACK, determinants(matrices.transpose(1, 2, 0)) < 0


def _skew(matrices: Floats) -> Floats:
    return np.abs(matrices.transpose(0, 2, 1) @ matrices - np.eye(matrices.shape[1])).max(axis=(1, 2))
