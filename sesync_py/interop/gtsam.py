"""To and from GTSAM's factor graphs and `Values`. Its keys, Symbols included, are our ids."""

from dataclasses import replace
from typing import Any

import numpy as np

from sesync_py.arrays import Floats, Ids
from sesync_py.errors import InputError, import_extra
from sesync_py.factors import Kind
from sesync_py.geometry.rotations import to_angles
from sesync_py.geometry.stacks import by_row
from sesync_py.graph import checks
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.symbols import key_name
from sesync_py.graph.weights import Convention, as_weights
from sesync_py.interop.gtsam_factors import Factor, homogeneous, parse_factor
from sesync_py.interop.gtsam_ranging import Biases

_VARIABLES = ("Pose3", "Pose2", "Rot3", "Rot2", "Point3", "Point2")


def from_gtsam(factors: Any, values: Any = None) -> PoseGraph:
    """A graph from a `NonlinearFactorGraph`, with the poses in `values` as its own.

    Its convention is the one whose χ² is twice GTSAM's error: "gtsam", or "g2o" for a 2D graph from GTSAM 4.2.

    It takes between factors and priors on Pose2, Pose3, Rot2 and Rot3, GPSFactor and GPSFactorArm, attitude factors,
    range and bearing-range factors, barometers of known bias, and priors on a point or a part of a pose. Each becomes
    a measurement, in order, except that a fully constrained prior or a hard NonlinearEquality fixes its pose. A robust
    noise model counts as the Gaussian inside it, with a warning. Any other factor or constraint raises InputError.
    """
    gtsam = import_extra("gtsam", "gtsam")
    if not isinstance(factors, gtsam.NonlinearFactorGraph):
        raise InputError(f"factors must be a gtsam.NonlinearFactorGraph, not {type(factors).__name__}")
    given = None if values is None else _sorted_by_type(values)
    slots = {index: factor for index in range(factors.size()) if (factor := factors.at(index)) is not None}
    biases = Biases(list(slots.values()))
    parsed = [
        parse_factor(gtsam, index, each, values, biases) for index, each in slots.items() if not biases.is_prior(each)
    ]
    if not parsed:
        raise InputError("factors holds no factor")
    dimension = len(parsed[0].lever)
    for factor in parsed:
        if len(factor.lever) != dimension:
            raise InputError(f"{factor.name} is {len(factor.lever)}D, but {parsed[0].name} is {dimension}D")

    poses = _poses(given or {}, dimension)
    fixed = _fixed([factor for factor in parsed if factor.information is None], dimension)
    rows = _measurements([factor for factor in parsed if factor.information is not None], dimension)
    warnings: tuple[str, ...] = ()
    if robust := [factor.name for factor in parsed if factor.robust]:
        warnings = (
            f"the robust loss is left out of {len(robust)} of {len(parsed)} factors, first of {robust[0]}; "
            "solve with robust=True to reject false loop closures",
        )
    if averaged := [factor.name for factor in parsed if factor.averaged]:
        warnings += (f"{len(averaged)} attitude factors count with the mean of two variances, first {averaged[0]}",)
    if polar := [factor.name for factor in parsed if factor.is_polar]:
        warnings += (f"{len(polar)} bearing-range factors count as positions, to first order, first {polar[0]}",)
    convention = _convention_of(gtsam, dimension)
    if convention == "g2o" and (uneven := [factor.name for factor in parsed if _is_uneven_prior(factor)]):
        warnings += (
            f"{len(uneven)} priors have their translation error in the prior's frame, where this GTSAM takes the "
            f"pose's, so the two costs differ slightly, first {uneven[0]}",
        )
    measured = set(rows.sources.tolist()) | set(rows.targets.tolist())
    points = {key: point for key, point in (given or {}).get(f"Point{dimension}", {}).items() if key in measured}
    landmarks = Landmarks(_ids(points), np.reshape(list(points.values()), (-1, dimension)))
    contents = Contents(rows, poses._updated(fixed), landmarks, fixed.ids, convention, warnings)
    if len(both := np.intersect1d(contents.stated_pose_ids, contents.stated_landmark_ids)):
        raise InputError(f"{key_name(both[0])} is used for both a pose and a point")
    return PoseGraph._of(contents)


def to_gtsam(poses: Poses, landmarks: Landmarks | None = None, *, rotation_only: bool = False) -> Any:
    """`Values` of Pose2 or Pose3, or with `rotation_only` of Rot2 or Rot3, and of points for the landmarks."""
    gtsam = import_extra("gtsam", "gtsam")
    if not isinstance(poses, Poses) or not isinstance(landmarks, Landmarks | None):
        raise InputError("poses and landmarks must be of the types Poses and Landmarks, as in a solution")
    planar, values = poses.dimension == 2, gtsam.Values()
    rotations = map(gtsam.Rot2, by_row(to_angles, poses.rotations)) if planar else map(gtsam.Rot3, poses.rotations)
    pose = gtsam.Pose2 if planar else gtsam.Pose3
    for key, rotation, translation in zip(poses, rotations, poses.translations, strict=True):
        values.insert(key, rotation if rotation_only else pose(rotation, translation))
    for key, position in (landmarks or {}).items():
        if values.exists(key):
            raise InputError(f"id {key} is used for both a pose and a landmark")
        if planar:  # a plain array would go in as a Vector, which GTSAM does not take for a point
            values.insert(key, point2=position)
        else:
            values.insertPoint3(key, position)
    return values


def poses_from_values(values: Any) -> tuple[Poses, Landmarks]:
    """The poses and the points in `Values`. A rotation is a pose at the origin, and other types are left out."""
    found = _sorted_by_type(values)
    dimension = next((int(name[-1]) for name in _VARIABLES[:4] if found[name]), None)
    if dimension is None:
        raise InputError("values holds no Pose2, Pose3, Rot2 or Rot3")
    points = found[f"Point{dimension}"]
    return _poses(found, dimension), Landmarks(_ids(points), np.reshape(list(points.values()), (-1, dimension)))


def _convention_of(gtsam: Any, dimension: int) -> Convention:
    """Pose2's chart is (x, y, θ) in GTSAM 4.2, and the logarithm in 4.3. A build may choose either, so it is asked."""
    if dimension == 2 and np.allclose(gtsam.Pose2().localCoordinates(gtsam.Pose2(1, 0, 1)), [1, 0, 1]):
        return "g2o"
    return "gtsam"


def _is_uneven_prior(factor: Factor) -> bool:
    """A 2D pose prior whose cost depends on the frame of its translation error."""
    if factor.kind != Kind.POSE_PRIOR or factor.information is None:
        return False
    return not np.allclose(factor.information[:2], factor.information[0, 0] * np.eye(2, 3), atol=0)


def _sorted_by_type(values: Any) -> dict[str, dict[int, Any]]:
    if not isinstance(values, import_extra("gtsam", "gtsam").Values):
        raise InputError(f"values must be gtsam.Values, not {type(values).__name__}")
    found: dict[str, dict[int, Any]] = {name: {} for name in _VARIABLES}
    names = list(_VARIABLES)
    for key in values.keys():  # noqa: SIM118 (Values is not iterable)
        # The wrapper tells a type only by refusing the others. That is slow, so the last one found is tried first.
        for name in names:
            try:
                found[name][key] = getattr(values, f"at{name}")(key)
            except RuntimeError:
                continue
            names.insert(0, names.pop(names.index(name)))
            break
    return found


def _poses(found: dict[str, dict[int, Any]], dimension: int) -> Poses:
    matrices = {}
    for name in _VARIABLES[:4]:
        for key, value in found.get(name, {}).items():
            if int(name[-1]) != dimension:
                raise InputError(f"values holds a {name} under {key_name(key)}, but the problem is {dimension}D")
            matrices[key] = homogeneous(value, dimension)
    return Poses.from_matrices(_ids(matrices), _stack(list(matrices.values()), dimension + 1))


def _fixed(constraints: list[Factor], dimension: int) -> Poses:
    first: dict[int, Factor] = {}
    for factor in constraints:
        other = first.setdefault(factor.source, factor)
        if not np.allclose(factor.value, other.value, rtol=0, atol=1e-9, equal_nan=True):
            raise InputError(f"{factor.name} and {other.name} fix one pose at different values")
    return Poses.from_matrices(_ids(first), _stack([factor.value for factor in first.values()], dimension + 1))


def _measurements(factors: list[Factor], d: int) -> Measurements:
    if not factors:
        return Measurements.empty(d)
    names, kinds, sources, targets, values, levers, information, _, _, polar = zip(*factors, strict=True)
    count, describe, matrices = len(factors), names.__getitem__, np.array(values)
    weights = as_weights({"information": information}, count, d, describe, rotation=True, translation=True)
    rows = Measurements.of(
        Kind.EDGE,
        _ids(sources),
        _ids(targets),
        rotations=checks.as_rotations(matrices[:, :d, :d], "the rotation", count, d, describe),
        translations=checks.as_stack(matrices[:, :d, d], "the translation", count, (d,), describe),
        offset_translations=checks.as_stack(levers, "the lever arm", count, (d,), describe),
        translation_weights=weights.translation,
        rotation_weights=weights.rotation,
        information=weights.information,
    )
    rows = replace(rows, kinds=np.array(kinds, np.int8))
    tau = np.where(rows.is_range, rows.given_information[:, 0, 0], rows.translation_weights)
    # A pose that is sighted measures no rotation, and then none may enter its error.
    return replace(rows, translation_weights=tau, explicit=np.array(polar) & rows.of_kind(Kind.EDGE))


def _ids(keys: Any) -> Ids:
    return np.array(list(keys), np.uint64)


def _stack(matrices: list[Floats], size: int) -> Floats:
    return np.reshape(matrices, (-1, size, size))
