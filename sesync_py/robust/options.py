"""The two choices that a caller has: the threshold, and what is beyond doubt."""

from numbers import Real

from numpy.typing import ArrayLike

from sesync_py.arrays import Mask
from sesync_py.errors import InputError
from sesync_py.graph.coercion import as_rows
from sesync_py.graph.measurements import Measurements

DEFAULT_INLIER_PROBABILITY = 0.9999
"""Real errors have heavier tails than a Gaussian, and false closures miss by far more than any such threshold."""


def as_probability(value: float | None) -> float:
    if value is None:
        return DEFAULT_INLIER_PROBABILITY
    if not (isinstance(value, Real) and 0 < value < 1):
        raise InputError(f"inlier_probability must lie between 0 and 1, not {value!r}")
    return float(value)


def as_trusted(value: ArrayLike | None, rows: Measurements) -> Mask:
    """By default, all that needs no data association: edges between consecutive ids, and priors."""
    return rows.is_odometry | rows.is_prior if value is None else as_rows(value, len(rows), "trusted")
