"""GTSAM's bearing-and-range sightings and barometers, as the positions that they measure."""

from collections import Counter
from typing import Any

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.errors import InputError


def sighting(measured: Any, information: Floats, name: str) -> tuple[Floats, Floats]:
    """The position in the sensor's frame, and its information to first order. GTSAM's error has the bearing first."""
    bearing, distance = measured.bearing(), measured.range()
    if not distance > 0:
        raise InputError(f"{name} has a range of {distance}. It has to be positive")
    if len(information) == 2:
        along, across = np.array([bearing.c(), bearing.s()]), np.array([[-bearing.s(), bearing.c()]])
    else:
        along, across = bearing.point3(), bearing.basis().T
    jacobian = np.vstack([across / distance, along])
    return distance * along, jacobian.T @ information @ jacobian


class Biases:
    """A barometer measures a height plus a bias. That is a position prior if a prior tells the bias, and either holds
    it exactly or serves that barometer alone."""

    def __init__(self, factors: list[Any]) -> None:
        self._uses = Counter(each.keys()[1] for each in factors if type(each).__name__ == "BarometricFactor")
        self._priors: dict[int, list[Any]] = {key: [] for key in self._uses}
        for prior in filter(self.is_prior, factors):
            self._priors[prior.keys()[0]].append(prior)

    def is_prior(self, factor: Any) -> bool:
        return type(factor).__name__ == "PriorFactorDouble" and factor.keys()[0] in self._uses

    def of(self, key: int, name: str) -> tuple[float, float]:
        """Its mean and its variance."""
        priors = self._priors[key]
        variance = float(priors[0].noiseModel().sigmas()[0]) ** 2 if len(priors) == 1 else np.inf
        if variance == np.inf or (variance and self._uses[key] > 1):
            raise InputError(f"{name} has a bias to estimate. Hold it with one PriorFactorDouble of zero sigma")
        return float(priors[0].prior()), variance
