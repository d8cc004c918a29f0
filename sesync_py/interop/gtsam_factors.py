"""What one GTSAM factor says, in our terms."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.errors import InputError
from sesync_py.graph.measurements import Kind
from sesync_py.graph.weights import pose_freedom


class _Form(NamedTuple):
    kind: Kind
    getter: str
    """The method that returns the measured value."""
    dimension: int
    axes: list[int]
    """Where each entry of GTSAM's error stands in ours, which has translation first."""
    whole: bool = False
    """It is a prior on all of its variable, so as a constraint it fixes that variable."""


_AXES = {"Pose2": [0, 1, 2], "Pose3": [3, 4, 5, 0, 1, 2], "Rot2": [2], "Rot3": [3, 4, 5]}
_EQUALITY = "NonlinearEquality"
_FORMS = {
    **{f"BetweenFactor{name}": _Form(Kind.EDGE, "measured", int(name[-1]), axes) for name, axes in _AXES.items()},
    **{
        f"{family}{name}": _Form(Kind.POSE_PRIOR, "prior", int(name[-1]), axes, whole=True)
        for family in ("PriorFactor", _EQUALITY)
        for name, axes in _AXES.items()
    },
    "PoseRotationPrior2D": _Form(Kind.POSE_PRIOR, "measured", 2, _AXES["Rot2"]),
    "PoseRotationPrior3D": _Form(Kind.POSE_PRIOR, "measured", 3, _AXES["Rot3"]),
    "PoseTranslationPrior2D": _Form(Kind.POSITION_PRIOR, "measured", 2, [0, 1]),
    "PoseTranslationPrior3D": _Form(Kind.POSITION_PRIOR, "measured", 3, [0, 1, 2]),
    "GPSFactor": _Form(Kind.POSITION_PRIOR, "measurementIn", 3, [0, 1, 2]),
    "GPSFactorArm": _Form(Kind.POSITION_PRIOR, "measurementIn", 3, [0, 1, 2]),
}


class Factor(NamedTuple):
    name: str
    """For messages, such as "factor 3 (BetweenFactorPose2 on x1, x2)"."""
    kind: Kind
    source: int
    target: int
    value: Floats
    """A homogeneous matrix."""
    lever: Floats
    """The position of the sensor on the body."""
    information: Floats | None
    """None if the factor fixes its pose."""
    robust: bool


def parse_factor(gtsam: ModuleType, index: int, factor: Any, values: Any) -> Factor:
    keys, family = factor.keys(), type(factor).__name__
    name = f"factor {index} ({family} on {', '.join(map(key_name, keys))})"
    if (form := _FORMS.get(family)) is None:
        raise InputError(
            f"{name} cannot be expressed. Keep only between factors and priors on Pose2, Pose3, Rot2 and Rot3"
        )
    noise = factor.noiseModel()
    if robust := isinstance(noise, gtsam.noiseModel.Robust):
        noise = noise.noise()
    if not isinstance(noise, gtsam.noiseModel.Gaussian) or noise.dim() != len(form.axes):
        raise InputError(f"{name} needs a Gaussian noise model of dimension {len(form.axes)}")

    # Where a standard deviation is zero, GTSAM reports the information as zero too.
    exact = noise.sigmas() == 0 if isinstance(noise, gtsam.noiseModel.Diagonal) else np.zeros(1, bool)
    information = None
    if not exact.any():
        information = np.zeros((pose_freedom(form.dimension),) * 2)
        information[np.ix_(form.axes, form.axes)] = noise.information()
    elif not (form.whole and exact.all()):
        raise InputError(
            f"{name} has a hard constraint that does not fix a whole pose. Give it small standard deviations instead"
        )

    if family.startswith(_EQUALITY):
        value = _feasible_value(gtsam, factor, family.removeprefix(_EQUALITY), values, name)
    else:
        value = getattr(factor, form.getter)()
    lever = np.zeros(form.dimension)
    if family == "GPSFactorArm":  # the wrapper hides the arm, but at the identity the error is arm − measurement
        lever = factor.unwhitenedError(_values_of(gtsam, keys[0], gtsam.Pose3())) + value
    return Factor(name, form.kind, keys[0], keys[-1], homogeneous(value, form.dimension), lever, information, robust)


def homogeneous(value: Any, dimension: int) -> Floats:
    """The matrix of one of GTSAM's poses, rotations or points."""
    matrix = np.eye(dimension + 1)
    if isinstance(value, np.ndarray):
        matrix[:-1, -1] = value
    else:
        own = value.matrix()
        matrix[: len(own), : len(own)] = own
    return matrix


def key_name(key: int) -> str:
    """A Symbol as its letter and index, and any other key as a number."""
    letter, index = divmod(key, 2**56)
    return f"{chr(letter)}{index}" if letter < 128 and chr(letter).isalpha() else str(key)


def _feasible_value(gtsam: ModuleType, equality: Any, variable: str, values: Any, name: str) -> Any:
    """The wrapper hides an equality's value, but says whether a candidate meets it."""
    key, candidates = equality.keys()[0], [getattr(gtsam, variable)()]
    if values is not None and values.exists(key):
        try:
            candidates.insert(0, getattr(values, f"at{variable}")(key))
        except RuntimeError as error:
            raise InputError(f"{name} needs a {variable}, but values holds another type under its key") from error
    for candidate in candidates:
        if np.abs(equality.unwhitenedError(_values_of(gtsam, key, candidate))).max() <= 1e-9:
            return candidate
    raise InputError(f"{name} does not reveal its value. Pass values that hold it under {key_name(key)}")


def _values_of(gtsam: ModuleType, key: int, value: Any) -> Any:
    values = gtsam.Values()
    values.insert(key, value)
    return values
