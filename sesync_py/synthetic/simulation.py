"""Noisy measurements along a route."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import apply, by_row
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.weights import pose_freedom
from sesync_py.synthetic.false_closures import FalseKind, add_false_closures
from sesync_py.synthetic.faults import kidnapped, renamed, robot_ids, with_multipath
from sesync_py.synthetic.randomness import generator
from sesync_py.synthetic.routes import ROUTES, Route, Shape
from sesync_py.synthetic.windows import add_windows

SIGMA_ROTATION = 0.02
SIGMA_TRANSLATION = 0.05
_SIGMA_GPS = 0.5
_URBAN_FIX_INTERVAL = 5
_SIGMA_RANGE = (1e-12, 1e12)


@dataclass(frozen=True, eq=False)
class Simulated:
    graph: PoseGraph
    """Its own poses are dead-reckoned from the first true pose."""
    truth: Poses
    false_closures: Ints
    """The rows of `graph.edges` that are false, whether closures, odometry or GPS fixes."""


def generate(
    shape: Shape,
    poses: int = 1000,
    *,
    seed: int = 0,
    sigma_rotation: float = SIGMA_ROTATION,
    sigma_translation: float = SIGMA_TRANSLATION,
    false_closures: float = 0.0,
    false_kind: FalseKind = "uniform",
    window: int = 1,
    robots: int = 1,
    kidnappings: int = 0,
    multipath: float = 0.0,
) -> Simulated:
    """Simulate a "torus", "sphere" or "grid" in 3D, or a "street" in 2D, with ids from 0 and steps of about a metre.

    A "drive" winds over level ground in 3D, and a "highway" runs straight. They have no loop closures, but a GPS fix at
    every 25th pose, which errs by 0.5 m on each axis unless `sigma_translation` is zero. "views" is a dense graph of
    cameras in 3D, as in structure from motion.

    The noise is Gaussian, with these standard deviations on each axis, in radians and metres. The information matrices
    are its inverse covariance as g2o reads them, so χ² at the truth is about one for each degree of freedom. A standard
    deviation of zero gives exact measurements, with the information of the default noise.

    `false_closures` is the fraction of all loop closures that are false. They come last, and leave the rest as it is.
    `false_kind` says what they look like. With a `window`, odometry joins each pose to that many of the next.

    `robots` share the route, with GTSAM's symbols as ids. `kidnappings` is the number of odometry edges that are false.
    With `multipath`, every fifth pose gets a GPS fix, and that share of them is shifted, in runs.
    """
    if not isinstance(shape, str) or shape not in ROUTES:
        raise InputError(f"shape must be one of {', '.join(ROUTES)}, not {shape!r}")
    if not isinstance(poses, Integral) or poses < 2:
        raise InputError(f"poses must be an integer from 2 up, not {poses!r}")
    if not isinstance(robots, Integral) or not 1 <= robots <= min(26, poses // 2):
        raise InputError(f"robots must be an integer from 1 to {min(26, poses // 2)}, not {robots!r}")
    if not isinstance(kidnappings, Integral) or kidnappings < 0:
        raise InputError(f"kidnappings must be an integer from 0 up, not {kidnappings!r}")
    if not isinstance(multipath, Real) or not 0 <= multipath < 1:
        raise InputError(f"multipath must be at least 0 and less than 1, not {multipath!r}")
    _check_sigma(sigma_rotation, "sigma_rotation")
    _check_sigma(sigma_translation, "sigma_translation")
    random = generator(seed, stream=0)
    route = ROUTES[shape](int(poses), random)
    if multipath:
        route = route._replace(fixes=np.arange(0, poses, _URBAN_FIX_INTERVAL))
    ids = np.arange(poses, dtype=np.uint64) if robots == 1 else robot_ids(poses, robots)
    truth = Poses._unchecked(ids, route.rotations, route.translations)
    rows = _measure(route, sigma_rotation, sigma_translation, random)
    reckoned = _dead_reckon(rows, truth)
    rows = Measurements.concatenate([rows, _gps(route, _SIGMA_GPS * bool(sigma_translation), random)])
    rows, false_steps = kidnapped(renamed(rows, ids), kidnappings, generator(seed, stream=2))
    rows, false_fixes = with_multipath(rows, multipath, generator(seed, stream=3))
    graph = PoseGraph._of(Contents(rows, reckoned, Landmarks._empty(truth.dimension)))
    graph, false_rows = add_false_closures(add_windows(graph, window), false_closures, seed, false_kind)
    return Simulated(graph, truth, np.concatenate([np.sort(false_steps), false_fixes, false_rows]))


def _check_sigma(value: float, name: str) -> None:
    low, high = _SIGMA_RANGE
    if not isinstance(value, Real) or not (value == 0 or low <= value <= high):
        raise InputError(f"{name} must be 0 or a number from {low:g} to {high:g}, not {value!r}")


def _measure(
    route: Route, sigma_rotation: float, sigma_translation: float, random: np.random.Generator
) -> Measurements:
    """Odometry and loop closures, in the order that a front end would report them."""
    steps = np.arange(1, len(route.translations))
    closes = route.later - route.earlier > 1
    i, j = np.r_[steps - 1, route.earlier[closes]], np.r_[steps, route.later[closes]]
    by_time = np.argsort(j, kind="stable")
    i, j = i[by_time], j[by_time]

    count, d = len(i), route.translations.shape[1]
    size = pose_freedom(d)
    noise = random.standard_normal((count, size))
    inverse = route.rotations[i].transpose(0, 2, 1)
    translation_weight = (1 / (sigma_translation or SIGMA_TRANSLATION)) ** 2
    # In 3D, g2o's error is the vector part of a quaternion, which is half the angle.
    rotation_weight = ((1 if d == 2 else 2) / (sigma_rotation or SIGMA_ROTATION)) ** 2
    information = np.diag(np.where(np.arange(size) < d, translation_weight, rotation_weight))
    return Measurements.of(
        Kind.EDGE,
        i.astype(np.uint64),
        j.astype(np.uint64),
        rotations=inverse @ route.rotations[j] @ by_row(exponential, sigma_rotation * noise[:, d:]),
        translations=by_row(apply, inverse, route.translations[j] - route.translations[i])
        + sigma_translation * noise[:, :d],
        translation_weights=np.full(count, translation_weight),
        rotation_weights=np.full(count, rotation_weight),
        information=np.broadcast_to(information, (count, size, size)),
    )


def _gps(route: Route, sigma: float, random: np.random.Generator) -> Measurements:
    ids, places = route.fixes.astype(np.uint64), route.translations[route.fixes]
    noisy, weights = random.normal(places, sigma), np.full(len(ids), _SIGMA_GPS**-2)
    return Measurements.of(Kind.POSITION_PRIOR, ids, ids, translations=noisy, translation_weights=weights)


def _dead_reckon(rows: Measurements, truth: Poses) -> Poses:
    odometry = rows.is_odometry
    rotations = _running_products(np.concatenate([truth.rotations[:1], rows.rotations[odometry]]))
    moves = by_row(apply, rotations[:-1], rows.translations[odometry])
    return Poses._unchecked(truth.ids, rotations, np.cumsum(np.vstack([truth.translations[:1], moves]), axis=0))


def _running_products(matrices: Floats) -> Floats:
    """M_0, M_0 M_1, M_0 M_1 M_2, … in linear time, by multiplying neighbours and solving the half-sized problem."""
    products = matrices.copy()
    if len(matrices) > 1:
        products[1::2] = _running_products(matrices[:-1:2] @ matrices[1::2])
        products[2::2] = products[1:-1:2] @ matrices[2::2]
    return products
