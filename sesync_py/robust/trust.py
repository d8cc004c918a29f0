"""The choices that a caller has: the threshold, the noise, and what is beyond doubt."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats, Mask
from sesync_py.errors import InputError
from sesync_py.graph.checks import as_fraction
from sesync_py.graph.coercion import as_rows
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.robust.constants import DEFAULT_INLIER_PROBABILITY


def chi2_quantiles(probability: float) -> Floats:
    """By the rank of a measurement's information, from 0 to 6. One of rank 0 counts as of rank 1."""
    from scipy import special

    return 2 * special.gammaincinv(np.arange(7).clip(1) / 2, probability)


def as_probability(value: float | None) -> float:
    return DEFAULT_INLIER_PROBABILITY if value is None else as_fraction(value, "inlier_probability")


def as_noise_scale(value: Any) -> float | None:
    """None leaves it to the graph."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 1e-12 <= float(value) <= 1e12:
        raise InputError(f"noise_scale must be auto or a number from 1e-12 to 1e12, not {value!r}")
    return float(value)


def as_trusted(value: ArrayLike | None, rows: Measurements) -> Mask:
    """By default, what the file or the caller vouches for, and else odometry and priors, which need no association."""
    if value is None:
        return (rows.is_odometry | rows.is_prior | rows.marked(Mark.TRUSTED)) & ~rows.marked(Mark.DOUBTED)
    return as_rows(value, len(rows) + (0 if rows.removed is None else len(rows.removed)), "trusted")[rows.indices]
