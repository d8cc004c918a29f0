"""The cost of poses in 60-digit arithmetic, straight from its definition in the docs."""

from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np

from sesync_py.arrays import Floats, Numbers
from sesync_py.factors import Kind
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses

_exact = np.vectorize(Decimal, [object])


def precise_cost(graph: PoseGraph, poses: Poses, landmarks: Landmarks, settings: Certificate) -> Decimal:
    """Under the cost that `settings` names. Rotations are first made exact, so the point is truly feasible."""
    contents, d = contents_of(graph), graph.dimension
    rows, by_chi2 = contents.measurements, settings.cost == "chi2"
    kappa, information = rows.kappa(settings.convention), rows.information_under(settings.convention).copy()
    tau = rows.translation_weights * (not settings.rotation_only)
    if settings.rotation_only:
        information[:, :d] = information[:, :, :d] = 0

    def frame(rotation: Floats, translation: Floats, *, is_data: bool = True) -> Numbers:
        matrix = _exact(np.eye(d + 1))
        matrix[:d, :d], matrix[:d, d] = _exact(rotation), _exact(translation)
        for _ in range(3 if by_chi2 or not is_data else 0):  # Newton's method for the nearest rotation
            turn = matrix[:d, :d]
            matrix[:d, :d] = (3 * turn - turn @ turn.T @ turn) / 2
        return matrix

    with localcontext(Context(prec=60)):
        world, total = frame(np.eye(d), np.zeros(d)), Decimal(0)
        nodes = {key: frame(pose[:d, :d], pose[:d, d], is_data=False) for key, pose in poses.items()}
        nodes |= {key: frame(np.eye(d), point) for key, point in landmarks.items()}
        for key in contents.fixed.tolist():
            if key in contents.poses:
                nodes[key] = frame(contents.poses[key][:d, :d], contents.poses[key][:d, d])
        for row, kind in enumerate(rows.kinds):
            source, target = nodes[int(rows.sources[row])], nodes[int(rows.targets[row])]
            measured = frame(rows.rotations[row], rows.translations[row])
            offset = frame(rows.offset_rotations[row], rows.offset_translations[row])
            if kind == Kind.RANGE:
                error = ((target - source)[:d, d] ** 2).sum().sqrt() - Decimal(rows.translations[row, 0])
                total += Decimal(information[row, 0, 0] if by_chi2 else tau[row]) * error**2
                continue
            if kind == Kind.OBSERVATION:
                predicted, actual = source @ offset @ measured, target
            elif kind == Kind.DIRECTION:
                turned = source.copy()
                turned[:d, d] = Decimal(0)
                predicted, actual = turned @ measured, offset
            else:
                predicted, actual = (source if kind == Kind.EDGE else world) @ measured, target @ offset
            difference = (actual - predicted)[:d]
            if by_chi2:
                inverse = predicted[:d, :d].T
                turn = inverse @ actual[:d, :d] if information[row, d:].any() or not rows.explicit[row] else None
                turn = turn if kind in (Kind.EDGE, Kind.POSE_PRIOR) else None
                error = _error(turn, inverse @ difference[:, d], settings.convention == "gtsam")
                total += error @ _exact(information[row]) @ error
            else:
                total += Decimal(kappa[row]) * (difference[:, :d] ** 2).sum()
                total += Decimal(tau[row]) * (difference[:, d] ** 2).sum()
        return total


def _error(turn: Numbers | None, shift: Numbers, logarithmic: bool) -> Numbers:
    """The error vector of a discrepancy. A position alone has no `turn`."""
    d = len(shift)
    if turn is None:
        return np.append(shift, [Decimal(0)] * (d * (d - 1) // 2))
    spin = (turn - turn.T) / 2
    axis = np.array([spin[1, 0]] if d == 2 else [spin[2, 1], spin[0, 2], spin[1, 0]])  # sin θ times the unit axis
    half_cosine = ((turn.trace() + 4 - d) / 4).sqrt()
    if d == 3 and not logarithmic:
        return np.append(shift, axis / (2 * half_cosine))
    if not (sine := (axis @ axis).sqrt()):
        return np.append(shift, axis)
    half_tangent = sine / (2 * half_cosine**2)
    angle = 2 * _arctangent(half_tangent)
    if logarithmic:  # V⁻¹ s
        unit = spin / sine
        shift = shift - angle / 2 * (unit @ shift) + (1 - angle / 2 / half_tangent) * (unit @ (unit @ shift))
    return np.append(shift, axis * angle / sine)


def _arctangent(value: Any) -> Any:
    for _ in range(8):  # each halves the angle
        value /= 1 + (1 + value * value).sqrt()
    return 2**8 * sum((-1) ** k * value ** (2 * k + 1) / (2 * k + 1) for k in range(14))
