"""The two grounds on which poses are called certified. `auditing` has its own copy of both, on purpose."""

from collections.abc import Callable

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.estimation.isotropic import IsotropicCost
from sesync_py.graph.network import State

EXACT_FIT = 1e-5
"""In radians, and as a share of a typical measurement's length."""
EXACT_FIT_GAP = 1e-3
"""The most that an exact fit may cost beyond the bound. Five digits of a long baseline can be many sigmas."""


def is_proven(objective: float, bound: float, tolerance: float) -> bool:
    """A bound far above the objective proves only that the digits of one of them are lost."""
    return abs(objective - bound) <= tolerance * objective < np.inf


def is_exact_fit(objective: float, bound: float, meets_every_measurement: Callable[[], bool]) -> bool:
    """The ground for poses whose cost is too near zero for a relative gap."""
    return objective - bound <= EXACT_FIT_GAP and meets_every_measurement()


def meets_every_measurement(model: IsotropicCost, state: State) -> bool:
    """To about five digits, whatever its weight."""
    terms = model.terms
    turns, shifts = terms.squared_errors(state.rotations, state.translations)
    if not (turns[terms.kappa > 0] <= 2 * EXACT_FIT**2).all():
        return False
    return bool((shifts <= allowed_shifts(model, terms.tau > 0) ** 2)[terms.tau > 0].all())


def allowed_shifts(model: IsotropicCost, sliding: Mask) -> Floats:
    """The translation errors of an exact fit. `sliding` marks the measurements of a translation or a direction."""
    return np.where(model.terms.slides, _allowed_length(model, sliding), EXACT_FIT)


def _allowed_length(model: IsotropicCost, sliding: Mask) -> float:
    rows, ends = model.contents.measurements, np.array([model.terms.sources, model.terms.targets])
    lengths = np.linalg.norm(rows.translations, axis=1) * (sliding & ~rows.is_prior)
    if not lengths.any():  # nothing gives a scale, so only the last digits of the graph's coordinates may be off
        places = rows.translations, rows.offset_translations, model.given.translations[:, model.fixed]
        return 1e-14 * max(np.abs(each).max(initial=0) for each in places)
    # GPS is often written as edges from one far origin, and their length says nothing about the map.
    others = (ends != np.bincount(ends[:, lengths > 0].ravel()).argmax()).all(axis=0)
    return EXACT_FIT * min(float(np.median(each[each > 0])) for each in (lengths, lengths[others]) if each.any())
