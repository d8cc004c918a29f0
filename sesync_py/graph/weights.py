"""How far to trust a measurement: standard deviations, information matrices, and the isotropic weights κ and τ.

An information matrix lists translation first: (x, y, θ) in 2D, (x, y, z, rx, ry, rz) in 3D. With Ω_t and Ω_r its
diagonal blocks, τ is the harmonic mean of Ω_t's eigenvalues, and κ is that of Ω_r's times a factor that depends on
whose error vector the matrix was written for.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, Literal, NamedTuple, TypedDict, get_args

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats, Mask, repeated
from sesync_py.errors import InputError
from sesync_py.graph import checks

Convention = Literal["sesync", "gtsam", "g2o"]
CostName = Literal["isotropic", "chi2"]

_KAPPA_PER_INFORMATION = {"sesync": {2: 1.0, 3: 0.5}, "gtsam": {2: 0.5, 3: 0.5}, "g2o": {2: 0.5, 3: 0.125}}
# Both are eigenvalues of a block scaled to a unit diagonal. Six printed digits can push a zero to about -1e-6.
_SINGULAR = 1e-14
CLEARLY_NEGATIVE = -1e-4


def check_convention(convention: str) -> None:
    if convention not in get_args(Convention):
        raise InputError(f"convention must be one of {', '.join(get_args(Convention))}, not {convention!r}")


def pose_freedom(dimension: int) -> int:
    """Degrees of freedom of a pose, and so the size of an information matrix."""
    return dimension * (dimension + 1) // 2


def kappa_per_information(convention: Convention, dimension: int) -> float:
    return _KAPPA_PER_INFORMATION[convention][dimension]


def radians_per_unit(convention: Convention, dimension: int) -> float:
    """The small angle whose rotation error has length 1."""
    return 2.0 if dimension == 3 and convention != "gtsam" else 1.0


def with_rotation_scaled(information: Floats, factors: Floats | float) -> Floats:
    """The matrices (m, k, k) in other units, in which their rotation blocks are `factors` times as large."""
    size = information.shape[1]
    roots = np.where(np.arange(size) < (2 if size == 3 else 3), 1.0, np.sqrt(factors).reshape(-1, 1))
    return information * roots[:, :, None] * roots[:, None]


def isotropic_information(translation: Floats, rotation: Floats, dimension: int) -> Floats:
    """Diagonal matrices with these values on their translation and rotation blocks."""
    size = pose_freedom(dimension)
    return np.where(np.arange(size) < dimension, translation[:, None], rotation[:, None])[:, :, None] * np.eye(size)


class BlockWeights(NamedTuple):
    values: Floats
    """k / tr(Ω⁻¹) for each k×k block Ω, or 0 where it has no inverse."""
    singular: Mask
    """Singular to rounding, but not all zero."""
    negative: Mask
    """Has a clearly negative eigenvalue."""


def block_weights(blocks: Floats) -> BlockWeights:
    """The harmonic mean of the eigenvalues of finite symmetric blocks (m, k, k), k ≤ 3."""
    if len(blocks) == 1 and (value := _single_weight(blocks[0].tolist())):
        return BlockWeights(np.array([value]), repeated(False, bool, 1), repeated(False, bool, 1))
    with np.errstate(all="ignore"):
        values, clear = _by_cofactors(
            blocks.transpose(1, 2, 0), np.sqrt, reduce(np.minimum, blocks.diagonal(0, 1, 2).T)
        )
    singular, negative = np.zeros((2, len(blocks)), bool)
    if not clear.all():
        values[~clear] = 0
        doubtful = ~clear & blocks.any(axis=(1, 2))
        values[doubtful], singular[doubtful], negative[doubtful] = _by_eigenvalues(blocks[doubtful])
    return BlockWeights(values, singular, negative)


def _single_weight(block: list[list[float]]) -> float:
    """On Python's own numbers, which are ten times quicker for one block. 0 unless it is clearly definite."""
    try:
        value, clear = _by_cofactors(block, math.sqrt, min([row[k] for k, row in enumerate(block)]))
    except (ValueError, ZeroDivisionError):
        return 0.0
    return value if clear else 0.0


def _by_cofactors(entries: Any, sqrt: Callable[[Any], Any], least: Any) -> tuple[Any, Any]:
    """The weight, and whether the block is clearly definite. Entries are numbers, or arrays of them.

    Cofactors of the block scaled to a unit diagonal give the diagonal of its inverse, free of units. Relative to the
    `least` diagonal entry, nothing overflows, and τ I gives exactly τ.
    """
    size = len(entries)
    root = [sqrt(entries[k][k]) for k in range(size)]
    a, b, c = cosines = [entries[i][j] / root[i] / root[j] if j < size else 0.0 for i, j in ((1, 2), (0, 2), (0, 1))]
    determinant = 1 + 2 * a * b * c - a * a - b * b - c * c
    trace = sum([(1 - cosines[k] * cosines[k]) * (least / entries[k][k]) for k in range(size)])
    return least * (size * determinant / trace), (least > 0) & (c * c < 1) & (determinant > 1e-4)


def _by_eigenvalues(blocks: Floats) -> BlockWeights:
    diagonal = np.einsum("mkk->mk", blocks)
    largest = np.abs(blocks).max(axis=(1, 2))[:, None]
    # A diagonal entry that is zero or negative is judged against the rounding of the largest entry.
    scale = np.where(diagonal > 0, np.maximum(diagonal / largest, 1e-100), 1e-8)
    root = np.sqrt(scale)
    spectrum, vectors = np.linalg.eigh(blocks / largest[:, :, None] / root[:, :, None] / root[:, None, :])
    regular = spectrum[:, 0] > _SINGULAR
    negative = spectrum[:, 0] < CLEARLY_NEGATIVE
    trace_of_inverse = np.einsum("mkj,mk,mj->m", vectors**2, 1 / scale, 1 / np.maximum(spectrum, _SINGULAR))
    values = np.where(regular, blocks.shape[1] * largest[:, 0] / trace_of_inverse, 0)
    return BlockWeights(values, ~regular & ~negative, negative)


class Noise(TypedDict, total=False):
    """Keyword arguments that weigh measurements: one value for all, or one for each."""

    kappa: ArrayLike | None
    """κ, the weight of ‖R_j − R_i R_ij‖²_F."""
    tau: ArrayLike | None
    """τ, the weight of ‖t_j − t_i − R_i t_ij‖²."""
    sigma_rotation: ArrayLike | None
    """Standard deviation about each axis, in radians: κ = 1 / (2σ²). Or one for each axis."""
    sigma_translation: ArrayLike | None
    """Standard deviation along each axis: τ = 1 / σ². Or one for each axis, where infinity means not measured."""
    information: ArrayLike | None
    """A symmetric matrix, translation first, read by the graph's convention. It takes the place of the other four."""


class Weights(NamedTuple):
    translation: Floats
    rotation: Floats
    information: Floats | None
    explicit: bool = False
    """No convention applies. Any matrices are for radians."""


def as_weights(
    noise: Noise, count: int, dimension: int, describe: checks.Describe, *, rotation: bool, translation: bool
) -> Weights:
    """Check the weights of `count` measurements that have the stated parts."""
    given = {name: value for name, value in noise.items() if value is not None}
    if given.keys() == {"information"}:
        return _from_information(given["information"], count, dimension, describe, rotation, translation)
    parts = [("tau", "sigma_translation", 1.0, translation), ("kappa", "sigma_rotation", 0.5, rotation)]
    allowed = [name for weight, sigma, _, present in parts if present for name in (weight, sigma)] + ["information"]
    if unknown := given.keys() - set(allowed):
        raise InputError(f"{min(unknown)} does not apply to this measurement, which takes {', '.join(allowed)}")
    if "information" in given:
        raise InputError(f"give information or {min(given.keys() - {'information'})}, not both")

    def resolve(weight: str, sigma: str, scale: float, present: bool, axes: int) -> Floats:
        """(count, 1) or, by axis, (count, axes)."""
        if not present:
            return np.zeros((count, 1))
        if (weight in given) == (sigma in given):
            raise InputError(f"give exactly one of {weight}, {sigma} and information")
        name = weight if weight in given else sigma
        if isinstance(number := given[name], float | int) and 1e-20 < number < 1e20:  # the usual case, made quick
            return np.full((count, 1), float(number) if name == weight else scale / (float(number) * number))
        values = checks.as_floats(given[name], name)
        by_axis = name == sigma and values.shape in ((axes,), (count, axes)) and values.shape != (count,)
        unmeasured = (values == np.inf) & by_axis
        shape = (axes,) if by_axis else ()
        values = checks.as_stack(np.where(unmeasured, 1, values), name, count, shape, describe, shared=True)
        values = values.reshape(count, axes if by_axis else 1)
        checks.reject((values < 0).any(axis=1), name, describe, "is negative")
        if name == weight:
            return values
        checks.reject(
            (values**2 < 1 / checks.LARGEST_VALUE).any(axis=1), name, describe, "is zero. To hold a pose still, fix it"
        )
        return scale / values**2 * (~unmeasured if by_axis else 1)

    size = pose_freedom(dimension)
    tau, kappa = resolve(*parts[0], dimension), resolve(*parts[1], size - dimension)
    if tau.shape[1] == kappa.shape[1] == 1:
        return Weights(tau[:, 0], kappa[:, 0], None)
    diagonal = np.hstack([tau * np.ones(dimension), 2 * kappa * np.ones(size - dimension)])
    tau, kappa = (block_weights(each[:, None] * np.eye(each.shape[1])).values for each in (tau, kappa))
    return Weights(tau, kappa, diagonal[:, None] * np.eye(size), explicit=True)


def _from_information(
    value: object, count: int, dimension: int, describe: checks.Describe, rotation: bool, translation: bool
) -> Weights:
    size = pose_freedom(dimension)
    first, last = (0 if translation else dimension), (size if rotation else dimension)
    given = checks.as_stack(value, "information", count, (last - first,) * 2, describe, shared=True)
    transposed = given.transpose(0, 2, 1)
    if np.count_nonzero(given != transposed):
        skew = np.abs(given - transposed).max(axis=(1, 2)) > 1e-6 * np.abs(given).max(axis=(1, 2))
        checks.reject(skew, "information", describe, "is not symmetric")
        given = (given + transposed) / 2
    information = given
    if last - first < size:
        information = np.zeros((count, size, size))
        information[:, first:last, first:last] = given
    weights = []
    for name, part in (("translation", slice(dimension)), ("rotation", slice(dimension, None))):
        block = block_weights(information[:, part, part])
        checks.reject(block.negative, "information", describe, f"has a negative eigenvalue in its {name} block")
        weights.append(block.values)
    return Weights(weights[0], weights[1], information)
