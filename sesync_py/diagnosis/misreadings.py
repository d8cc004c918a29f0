"""Edges whose numbers mean something else than the format says: inverted, in degrees, or with w in the wrong place."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sesync_py.arrays import Floats, Mask
from sesync_py.diagnosis.trials import chordal_estimate, selection_of, with_rows
from sesync_py.estimation.goodness_of_fit import fit_of
from sesync_py.formats.records import rotations_of
from sesync_py.formats.written_angles import written_angles
from sesync_py.geometry.rotations import from_quaternions, to_quaternions
from sesync_py.geometry.stacks import apply, by_row
from sesync_py.graph.contents import Contents
from sesync_py.graph.findings import Finding
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.odometry import closures_of, steps_of
from sesync_py.graph.poses import Poses, locate
from sesync_py.robust.reclassification import Selection

_BY_CHANCE = 1e-4  # how often a reading that changes nothing may look better by luck
_LEAST_GAIN = 1.5  # a ratio of two costs. Real errors are not independent, so no count of them proves a smaller one
_CLEAR = 4.0  # a ratio of two errors that leaves no doubt
_VAST = 100.0  # a ratio of two costs that no false closure makes by chance
_NOTABLE = 0.05  # in radians and typical lengths: a change to an edge that is more than noise
_FEWEST_STEPS = 5  # of odometry, for its median to say anything


class Reading(NamedTuple):
    kind: str
    cause: str
    remedy: str
    changed: Mask
    rows: Measurements
    """As they would have been meant."""
    oddities: tuple[str, ...] = ()
    """What speaks for it in the numbers themselves."""
    doubt: float = 1.0
    """How much more it has to gain, for being unusual or for gaining on any graph."""


def as_it_was_meant(contents: Contents, report: Callable[[str], object]) -> tuple[Contents, list[Finding]]:
    """The graph under the reading that the evidence supports best, if any does."""
    if not (readings := [each for each in _readings(contents) if each.changed.any()]):
        return contents, []
    report("solving the graph as it is written")
    written, poses, landmarks = chordal_estimate(contents)
    fit, candidates = fit_of(contents, poses, landmarks), []
    freedom, floor = fit.degrees_of_freedom, fit.cost.rounding_floor(fit.point.frames) * 1e16  # eight digits
    needed = max(_LEAST_GAIN, special.fdtri(freedom, freedom, 1 - _BY_CHANCE)) if freedom else np.inf
    for reading in readings:
        report(f"trying whether {reading.cause}")
        cost = chordal_estimate(with_rows(contents, reading.rows))[0] + floor
        support, vertex_signs = _vertex_evidence(contents, reading)
        gain, signs = (written + floor) / cost, [*vertex_signs, *reading.oddities]
        is_sure = bool(signs) or gain > _VAST
        if gain > needed * reading.doubt:
            signs.insert(0, f"the measurements then agree {gain:.3g} times better, in squared error")
        if signs and gain > 1 / needed:
            # A symmetric graph may fit two readings alike. Then the vertices decide, or that robots drive forward.
            strikes = -float(support)
            if reading.doubt > 1:
                strikes += 1
            if _drives_backward(reading.rows.take(steps_of(contents))):
                strikes += 1 / 2
            candidates.append((cost * _LEAST_GAIN**strikes, reading, signs, is_sure))
    if candidates:
        _, reading, signs, is_sure = min(candidates, key=lambda each: each[0])
        meant = with_rows(contents, reading.rows)
        if is_sure or _fits_better_without_outliers(contents, meant):
            return meant, [finding_of(reading, contents.measurements, signs)]
    return contents, []


def finding_of(reading: Reading, rows: Measurements, signs: list[str]) -> Finding:
    changed = np.flatnonzero(reading.changed)
    message = (
        f"It looks as if {reading.cause}: {'; and '.join(signs)}. That concerns {len(changed)} of {len(rows)} "
        f"measurements (first: {rows.place_of(changed[0])}). {reading.remedy}"
    )
    return Finding._about(reading.kind, message, rows, changed)


def inverted(contents: Contents, chosen: Mask, kind: str, which: str) -> Reading:
    rows = contents.measurements
    chosen = chosen & rows.is_relative_pose & ~rows.marked(Mark.MOUNTED)
    rotations = np.where(chosen[:, None, None], rows.rotations.transpose(0, 2, 1), rows.rotations)
    translations = np.where(chosen[:, None], -by_row(apply, rotations, rows.translations), rows.translations)
    return Reading(
        kind,
        f"{which} are inverted",
        "An edge i j has to hold pose j as seen from pose i, which is inverse(X_i) * X_j. Invert them, or swap ids.",
        chosen,
        replace(rows, rotations=rotations, translations=translations),
    )


def _readings(contents: Contents) -> Iterator[Reading]:
    rows, closures = contents.measurements, closures_of(contents)
    yield inverted(contents, rows.is_relative_pose, "inverted_edges", "the edges")
    if closures.any() and (rows.is_relative_pose & ~closures).any():
        yield inverted(contents, closures, "inverted_closures", "the loop closures")
        yield inverted(contents, ~closures, "inverted_odometry", "the odometry edges")._replace(doubt=_LEAST_GAIN)
    edges, steps = rows.is_relative_pose, steps_of(contents)
    if contents.dimension == 3:
        meant = replace(rows, rotations=np.where(edges[:, None, None], _with_w_first(rows.rotations), rows.rotations))
        before, after = (_median(_angles(each.rotations[steps])) for each in (rows, meant))
        oddity = f"as written, the robot turns by {np.degrees(before):.0f} degrees at a typical step"
        oddities = (oddity,) if before > np.pi / 2 > _CLEAR * after else ()
        remedy = "Write qx qy qz qw. Eigen's constructor and many libraries put w first."
        yield Reading("quaternion_order", "the quaternions have w first", remedy, edges, meant, oddities)
    has_angles, angles = written_angles(contents)
    if has_angles.any():
        meant, largest = replace(rows, rotations=rows.rotations.copy()), np.abs(angles).max()
        meant.rotations[has_angles] = rotations_of(np.radians(angles))
        oddities = (f"angles reach {largest:.4g}",) if _CLEAR * np.pi < largest <= 360 else ()
        doubt = 1.0 if oddities else _CLEAR**2  # to shrink every angle takes the noise out of a straight road too
        yield Reading("degrees", "the angles are in degrees", "Write radians.", has_angles, meant, oddities, doubt)


def _with_w_first(rotations: Floats) -> Floats:
    return by_row(from_quaternions, np.roll(by_row(to_quaternions, rotations), -1, axis=1))


def _vertex_evidence(contents: Contents, reading: Reading) -> tuple[int, list[str]]:
    """However far vertices drift, neighbours mostly agree with the odometry. Poor ones agree with no reading.

    1 if they support this one, and −1 if they oppose it. That refutes nothing: they may have been made from the edges.
    """
    rows, poses = contents.measurements, contents.poses
    steps = steps_of(contents) & locate(poses.ids, rows.sources)[1] & locate(poses.ids, rows.targets)[1]
    steps &= _distances(rows.between_bodies(), reading.rows.between_bodies()) > _NOTABLE
    if steps.sum() < _FEWEST_STEPS or not np.ptp(poses.translations, axis=0).any():
        return 0, []
    written, meant = rows.take(steps), reading.rows.take(steps)
    before, after = _misfits(written, poses), _misfits(meant, poses)
    if reading.kind == "quaternion_order":  # the vertices may have the same mistake
        others = Poses._unchecked(poses.ids, _with_w_first(poses.rotations), poses.translations)
        after = min(after, _misfits(meant, others), key=_median)
    if _median(after) < min(_median(before), 1) / _CLEAR:
        return 1, [f"{(after < before).sum()} of {len(after)} odometry edges then agree better with the vertices"]
    return -int(np.median(before) < np.median(after) / _CLEAR), []


def _drives_backward(steps: Measurements) -> bool:
    return _median(np.where(steps.sources < steps.targets, 1, -1) * steps.translations[:, 0]) < 0


def _misfits(edges: Measurements, poses: Poses) -> Floats:
    sources, targets = (locate(poses.ids, ends)[0] for ends in (edges.sources, edges.targets))
    inverses = poses.rotations[sources].transpose(0, 2, 1)
    steps = by_row(apply, inverses, poses.translations[targets] - poses.translations[sources])
    return _distances(edges.between_bodies(), (inverses @ poses.rotations[targets], steps))


def _distances(motions: tuple[Floats, Floats], others: tuple[Floats, Floats]) -> Floats:
    """In radians, and typical lengths."""
    length = np.quantile(np.linalg.norm(motions[1], axis=1), 0.75) or np.inf
    return _angles(motions[0].transpose(0, 2, 1) @ others[0]) + np.linalg.norm(motions[1] - others[1], axis=1) / length


def _fits_better_without_outliers(written: Contents, meant: Contents) -> bool:
    """A false closure costs much or little by chance, under any reading."""
    (test, before), (_, after) = selection_of(written), selection_of(meant)
    if after.kept.sum() >= before.kept.sum() and _kept_chi2(after) < _kept_chi2(before) / _LEAST_GAIN**2:
        return True  # the cost alone may not show it, since a higher noise scale is cheap where closures are few
    return after.cost < max(before.cost / _LEAST_GAIN, before.cost - 2 * test.thresholds.max())


def _kept_chi2(selection: Selection) -> float:
    return float(selection.statistics.fit.terms[selection.kept].sum())


def _angles(rotations: Floats) -> Floats:
    return 2 * np.arcsin(np.minimum(np.linalg.norm(rotations - np.eye(rotations.shape[1]), axis=(1, 2)) / 8**0.5, 1))


def _median(values: Floats) -> float:
    return float(np.median(values)) if len(values) >= _FEWEST_STEPS else np.nan
