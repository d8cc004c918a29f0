"""What one GTSAM factor says, in our terms."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.graph.symbols import key_name
from sesync_py.graph.weights import block_weights, pose_freedom
from sesync_py.interop.gtsam_ranging import Biases, sighting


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
_SOFTEN = "Give it small standard deviations instead"
_FAR = 1000.0  # along each axis, as a length and as an angle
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
    **{f"AttitudeFactor{name}": _Form(Kind.DIRECTION, "bMeasured", 3, [0, 1]) for name in ("Pose3", "Rot3")},
    **{f"PriorFactorPoint{d}": _Form(Kind.POSITION_PRIOR, "prior", d, list(range(d))) for d in (2, 3)},
    "BarometricFactor": _Form(Kind.POSITION_PRIOR, "measurementIn", 3, [2]),
    **{
        f"RangeFactor{name}": _Form(Kind.RANGE, "measured", d, [0]) for d in (2, 3) for name in (d, f"{d}D", f"Pose{d}")
    },
    **{f"BearingRangeFactor{d}D": _Form(Kind.OBSERVATION, "measured", d, list(range(d))) for d in (2, 3)},
    **{f"BearingRangeFactorPose{d}": _Form(Kind.EDGE, "measured", d, list(range(d))) for d in (2, 3)},
    # GTSAM 4.2's names for the same.
    **{f"{name}AttitudeFactor": _Form(Kind.DIRECTION, "bRef", 3, [0, 1]) for name in ("Pose3", "Rot3")},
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
    """The position of the sensor on the body, or a direction in the world."""
    information: Floats | None
    """None if the factor fixes its pose."""
    robust: bool
    averaged: bool
    """Its two standard deviations were replaced by one."""
    is_polar: bool = False
    """It is a bearing and a range, taken to first order."""


def parse_factor(gtsam: ModuleType, index: int, factor: Any, values: Any, biases: Biases) -> Factor:
    keys, family = factor.keys(), type(factor).__name__
    name = f"factor {index} ({family} on {', '.join(map(key_name, keys))})"
    if (form := _FORMS.get(family)) is None:
        raise InputError(f"{name} cannot be expressed. docs/api.md lists the factors that can")
    noise, robust = _noise_of(gtsam, factor, form, name)
    if not isinstance(noise, gtsam.noiseModel.Gaussian) or len(noise.R()) != len(form.axes):
        raise InputError(f"{name} needs a Gaussian noise model of dimension {len(form.axes)}")

    # Where a standard deviation is zero, GTSAM reports the information as zero too.
    exact = noise.sigmas() == 0 if isinstance(noise, gtsam.noiseModel.Diagonal) else np.zeros(1, bool)
    information: Floats | None = None
    if not exact.any():
        information = np.zeros((pose_freedom(form.dimension),) * 2)
        information[np.ix_(form.axes, form.axes)] = noise.information()
    elif not (form.whole and exact.all()):
        raise InputError(f"{name} has a hard constraint that does not fix a whole pose. {_SOFTEN}")

    lever = np.zeros(form.dimension)
    if family.startswith(_EQUALITY):
        value, gain = _equality(gtsam, factor, family.removeprefix(_EQUALITY), values, name)
        if gain is not None:
            information = np.diag(2 * gain * np.isin(np.arange(pose_freedom(form.dimension)), form.axes))
    else:
        value = getattr(factor, form.getter)()
    if family == "GPSFactorArm":  # the wrapper hides the arm, but at the identity the error is arm − measurement
        lever = factor.unwhitenedError(_values_of(gtsam, keys[0], gtsam.Pose3())) + value
    averaged, is_polar, d = False, family.startswith("BearingRange"), form.dimension
    if form.kind == Kind.RANGE:
        if not value >= 0 or keys[0] == keys[1]:
            raise InputError(f"{name} has a negative range, or one key at both ends")
        value = value * np.eye(d)[0]
    elif is_polar and information is not None:
        value, information[:d, :d] = sighting(value, information[:d, :d], name)
    elif family == "BarometricFactor" and information is not None:
        bias, variance = biases.of(keys.pop(), name)
        value, information[2, 2] = np.array([0, 0, value - bias]), 1 / (1 / information[2, 2] + variance)
    if form.kind == Kind.DIRECTION and information is not None:
        # Its two axes lie in the world's frame, and ours in the body's. They differ by a heading that is not known yet.
        weight = block_weights(information[None, :2, :2]).values[0]
        averaged = not np.allclose(information[:2, :2], weight * np.eye(2), atol=0)
        value, lever, information = value.point3(), _world_direction(factor).point3(), np.diag([weight] * 3 + [0.0] * 3)
    matrix = homogeneous(value, form.dimension)
    return Factor(name, form.kind, keys[0], keys[-1], matrix, lever, information, robust, averaged, is_polar)


def _noise_of(gtsam: ModuleType, factor: Any, form: _Form, name: str) -> tuple[Any, bool]:
    """The noise model inside any robust loss, and whether there is such a loss."""
    noise = factor.noiseModel() if hasattr(factor, "noiseModel") else None
    robust = isinstance(noise, gtsam.noiseModel.Robust)
    if noise is None or (robust and not hasattr(noise, "noise")):
        return _linearised_noise(gtsam, factor, form, name)
    return noise.noise() if robust else noise, robust


def _linearised_noise(gtsam: ModuleType, factor: Any, form: _Form, name: str) -> tuple[Any, bool]:
    """GTSAM 4.2's wrapper hides some noise models. Where the error is zero, the factor's Hessian is the information."""
    if form.kind in (Kind.RANGE, Kind.OBSERVATION) or type(factor).__name__.startswith(
        ("Bearing", "Baro", "PriorFactorPoint")
    ):
        raise InputError(f"{name} has a noise model that this GTSAM does not reveal. It needs GTSAM 4.3")
    value, keys, d = getattr(factor, form.getter)(), factor.keys(), form.dimension
    pose, part = getattr(gtsam, f"Pose{d}"), slice(-len(form.axes), None)
    if form.kind == Kind.DIRECTION:
        turn = gtsam.Rot3(_frame_of(_world_direction(factor)) @ _frame_of(value).T)
        value, part = turn if "Rot3" in type(factor).__name__ else pose(turn, np.zeros(3)), slice(3)
    elif form.kind == Kind.POSITION_PRIOR:
        value, part = pose(getattr(gtsam, f"Rot{d}")(), value), slice(2) if d == 2 else slice(3, 6)
    elif type(factor).__name__.startswith("PoseRotationPrior"):
        value, part = pose(value, np.zeros(d)), slice(2, 3) if d == 2 else slice(3)
    values = _values_of(gtsam, keys[-1], value)
    if keys[0] != keys[-1]:
        values.insert(keys[0], type(value)())
    linear = factor.linearize(values)
    if isinstance(linear, gtsam.JacobianFactor) and linear.isConstrained():
        raise InputError(f"{name} has a hard constraint that does not fix a whole pose. {_SOFTEN}")
    information = linear.information()[part, part]
    if not information.any() or (form.kind == Kind.EDGE and keys[0] == keys[-1]):
        raise InputError(f"{name} has a noise model that this GTSAM does not reveal. It needs GTSAM 4.3")
    if form.kind == Kind.DIRECTION:  # a turn about the direction itself changes nothing
        information = np.diag(np.linalg.eigvalsh(information)[1:])
    # Far from there, a robust loss differs from the cost of the linearised factor.
    size = values.dim() // len(keys)
    values.update(keys[-1], value.retract(np.full(size, _FAR)))
    robust = not np.isclose(factor.error(values), factor.linearize(values).error(values.zeroVectors()), atol=0)
    return gtsam.noiseModel.Gaussian.SqrtInformation(_root(information), False), robust


def _root(information: Floats) -> Floats:
    """R with RᵀR = Ω, which may be singular."""
    spectrum, vectors = np.linalg.eigh(information)
    return np.sqrt(np.maximum(spectrum, 0))[:, None] * vectors.T


def _world_direction(attitude: Any) -> Any:
    return attitude.nRef() if hasattr(attitude, "nRef") else attitude.nZ()


def _frame_of(direction: Any) -> Floats:
    """A rotation whose last column is this Unit3."""
    first, last = direction.basis()[:, 0], direction.point3()
    return np.column_stack([first, np.cross(last, first), last])


def homogeneous(value: Any, dimension: int) -> Floats:
    """The matrix of one of GTSAM's poses, rotations or points."""
    matrix = np.eye(dimension + 1)
    if isinstance(value, np.ndarray):
        matrix[:-1, -1] = value
    else:
        own = value.matrix()
        matrix[: len(own), : len(own)] = own
    return matrix


def _equality(gtsam: ModuleType, equality: Any, variable: str, values: Any, name: str) -> tuple[Any, float | None]:
    """Its value, and its gain if it is soft. The wrapper hides both, but evaluates the error of any candidate."""
    key, candidates = equality.keys()[0], [getattr(gtsam, variable)()]
    errors = equality.unwhitenedError(_values_of(gtsam, key, candidates[0]))
    value = candidates[0].retract(np.nan_to_num(errors, posinf=0))
    probe = _values_of(gtsam, key, value.retract(np.full(len(errors), 0.123456789)))
    if np.isfinite(away := equality.unwhitenedError(probe)).all() and away.any():  # a hard one's is infinite or zero
        return value, float(equality.error(probe) / (away @ away))
    if values is not None and values.exists(key):
        try:
            candidates.insert(0, getattr(values, f"at{variable}")(key))
        except RuntimeError as error:
            raise InputError(f"{name} needs a {variable}, but values holds another type under its key") from error
    for candidate in candidates:
        if np.abs(equality.unwhitenedError(_values_of(gtsam, key, candidate))).max() <= 1e-9:
            return candidate, None
    raise InputError(f"{name} does not reveal its value. Pass values that hold it under {key_name(key)}")


def _values_of(gtsam: ModuleType, key: int, value: Any) -> Any:
    values = gtsam.Values()
    values.insert(key, value)
    return values
