"""The three ways in which a caller can say how far to trust a measurement."""

from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats
from sesync_py.errors import InputError
from sesync_py.graph import checks
from sesync_py.graph.weights import block_weights, pose_freedom


class Noise(TypedDict, total=False):
    """Keyword arguments that weigh measurements: one value for all, or one for each."""

    kappa: ArrayLike | None
    """κ, the weight of ‖R_j − R_i R_ij‖²_F."""
    tau: ArrayLike | None
    """τ, the weight of ‖t_j − t_i − R_i t_ij‖²."""
    sigma_rotation: ArrayLike | None
    """Standard deviation about each axis, in radians: κ = 1 / (2σ²)."""
    sigma_translation: ArrayLike | None
    """Standard deviation along each axis: τ = 1 / σ²."""
    information: ArrayLike | None
    """A symmetric matrix, translation first, read by the graph's convention. It takes the place of the other four."""


class Weights(NamedTuple):
    translation: Floats
    rotation: Floats
    information: Floats | None


def as_weights(
    noise: Noise, count: int, dimension: int, describe: checks.Describe, *, rotation: bool, translation: bool
) -> Weights:
    """Check the weights of `count` measurements that have the stated parts."""
    given = {name: value for name, value in noise.items() if value is not None}
    parts = [("tau", "sigma_translation", 1.0, translation), ("kappa", "sigma_rotation", 0.5, rotation)]
    allowed = [name for weight, sigma, _, present in parts if present for name in (weight, sigma)] + ["information"]
    if unknown := given.keys() - set(allowed):
        raise InputError(f"{min(unknown)} does not apply to this measurement, which takes {', '.join(allowed)}")
    if "information" in given:
        if len(given) > 1:
            raise InputError(f"give information or {min(given.keys() - {'information'})}, not both")
        return _from_information(given["information"], count, dimension, describe, rotation, translation)

    def resolve(weight: str, sigma: str, scale: float, present: bool) -> Floats:
        if not present:
            return np.zeros(count)
        if (weight in given) == (sigma in given):
            raise InputError(f"give exactly one of {weight}, {sigma} and information")
        name = weight if weight in given else sigma
        values = checks.as_stack(given[name], name, count, (), describe, shared=True)
        checks.reject(values < 0, name, describe, "is negative")
        if name == weight:
            return values
        checks.reject(values**2 < 1 / checks.LARGEST_VALUE, name, describe, "is zero. To hold a pose still, fix it")
        return scale / values**2

    return Weights(resolve(*parts[0]), resolve(*parts[1]), None)


def _from_information(
    value: object, count: int, dimension: int, describe: checks.Describe, rotation: bool, translation: bool
) -> Weights:
    size = pose_freedom(dimension)
    first, last = (0 if translation else dimension), (size if rotation else dimension)
    given = checks.as_stack(value, "information", count, (last - first,) * 2, describe, shared=True)
    transposed = given.transpose(0, 2, 1)
    skew = np.abs(given - transposed).max(axis=(1, 2)) > 1e-6 * np.abs(given).max(axis=(1, 2))
    checks.reject(skew, "information", describe, "is not symmetric")
    information = np.zeros((count, size, size))
    information[:, first:last, first:last] = (given + transposed) / 2
    weights = []
    for name, part in (("translation", slice(dimension)), ("rotation", slice(dimension, None))):
        block = block_weights(information[:, part, part])
        checks.reject(block.negative, "information", describe, f"has a negative eigenvalue in its {name} block")
        weights.append(block.values)
    return Weights(weights[0], weights[1], information)
