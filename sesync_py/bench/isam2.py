"""GTSAM's ISAM2, at its defaults, fed keyframe by keyframe."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sesync_py.errors import import_extra
from sesync_py.graph.readback import Measurement


def isam2_seconds(steps: Sequence[Sequence[Measurement]]) -> Iterator[float]:
    """Of each step, for which it is given these measurements and asked for the newest pose, until it throws."""
    peer = _Peer(len(steps[0][0].translation), any(each.kind == "position_prior" for step in steps for each in step))
    for step in steps:
        values = [peer.value_of(each) for each in step]  # a front end would hold GTSAM's own types
        began = time.perf_counter()
        try:
            peer.update(step, values)
        except RuntimeError:
            return
        yield time.perf_counter() - began


class _Peer:
    def __init__(self, dimension: int, has_gps: bool) -> None:
        self._gtsam, self._d = import_extra("gtsam", "gtsam"), dimension
        self._solver, self._pose = self._gtsam.ISAM2(), getattr(self._gtsam, f"Pose{dimension}")
        self._known: dict[int, Any] = {}
        # The first pose needs a prior. Beside GPS, it has to be weak.
        self._first_sigmas = np.array([1.0] * 3 + [10.0] * 3) if has_gps else np.full(3 * dimension - 3, 1e-3)

    def value_of(self, measurement: Measurement) -> tuple[Any, Any]:
        """What was measured, and its information in GTSAM's order."""
        turn, shift, information = measurement.rotation, measurement.translation, measurement.information
        if turn is None:
            return shift, information
        if self._d == 2:
            return self._pose(*shift, np.arctan2(turn[1, 0], turn[0, 0])), information
        return self._pose(self._gtsam.Rot3(turn), shift), np.roll(information, (3, 3), (0, 1))

    def update(self, step: Sequence[Measurement], values: list[tuple[Any, Any]]) -> None:
        factors, guesses, newest = self._gtsam.NonlinearFactorGraph(), self._gtsam.Values(), 0
        for measurement, (value, information) in zip(step, values, strict=True):
            ids = measurement.ids
            if not any(key in self._known for key in ids):
                self._guess(guesses, ids[0], self._pose())
                noise = self._gtsam.noiseModel.Diagonal.Sigmas(self._first_sigmas)
                factors.add(getattr(self._gtsam, f"PriorFactorPose{self._d}")(ids[0], self._pose(), noise))
            if measurement.kind == "edge":
                factors.add(self._edge(guesses, ids[0], ids[1], value, information))
                newest = max(newest, *ids)
            else:
                factors.add(self._on_one_pose(guesses, measurement, float(information[0, 0]) ** -0.5))
        self._solver.update(factors, guesses)
        self._known[newest] = getattr(self._solver, f"calculateEstimatePose{self._d}")(newest)

    def _edge(self, guesses: Any, i: int, j: int, value: Any, information: Any) -> Any:
        if j not in self._known:
            self._guess(guesses, j, self._known[i].compose(value))
        elif i not in self._known:
            self._guess(guesses, i, self._known[j].compose(value.inverse()))
        noise = self._gtsam.noiseModel.Gaussian.Information(information)
        return getattr(self._gtsam, f"BetweenFactorPose{self._d}")(i, j, value, noise)

    def _on_one_pose(self, guesses: Any, measurement: Measurement, sigma: float) -> Any:
        """In 3D, with no offset, and with the same noise along each axis."""
        gtsam, ids, value = self._gtsam, measurement.ids, measurement.translation
        if measurement.kind == "position_prior":
            return gtsam.GPSFactor(ids[0], value, gtsam.noiseModel.Isotropic.Sigma(3, sigma))
        if measurement.kind == "direction":
            attitude = getattr(gtsam, "AttitudeFactorPose3", None) or gtsam.Pose3AttitudeFactor
            world, noise = gtsam.Unit3(measurement.offset[:3, 3]), gtsam.noiseModel.Isotropic.Sigma(2, sigma)
            return attitude(ids[0], world, noise, gtsam.Unit3(value))
        if ids[1] not in self._known:
            self._guess(guesses, ids[1], self._known[ids[0]].transformFrom(value))
        distance = float(value @ value) ** 0.5  # its Python has no factor for a point in a pose's frame
        noise = gtsam.noiseModel.Diagonal.Sigmas([sigma / distance, sigma / distance, sigma])
        return gtsam.BearingRangeFactor3D(*ids, gtsam.Unit3(value), distance, noise)

    def _guess(self, guesses: Any, key: int, value: Any) -> None:
        self._known[key] = value
        guesses.insert(key, value)
