"""The loop: fit the kept measurements, drop those that fail, and admit the likeliest of those that pass."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.robust.odds import UNLIKELY, bar_for, beyond_chance
from sesync_py.robust.outlier_test import OutlierTest, Statistics
from sesync_py.robust.trajectory import spanning

FEW = 0.01
"""A share of the kept measurements that is not worth another fit."""
_MAX_ROUNDS = 40
_MAX_ADMISSIONS = 3  # of one measurement, so that two that exclude each other do not take turns for ever
_RETURN_SHARE = 0.6  # of the last threshold, for one that was dropped, so that borderline cases settle
_MILD, _GROSS = 2.0, 20.0  # thresholds: a failure that leaves the map as it is, and one that bends it
_WORST_SHARE = 0.3  # a false measurement strains its true neighbours too, but less than itself
_SAFE, _LIKELY = 0.01, 0.5  # shares that may be false: of a large batch, and of the last to be admitted
_FALSE_PER_SUSPECT = 10  # at most


class Consensus(NamedTuple):
    kept: Mask
    statistics: Statistics
    """The last. `kept` may differ from its fit in a few measurements."""


def settle(test: OutlierTest, kept: Mask) -> Consensus:
    fitter, admissions = test.fitter, np.zeros(len(kept), int)
    first = statistics = test.statistics(fitter.fit(kept), 1.0)
    for _ in range(_MAX_ROUNDS):
        worst, few = statistics.excess[kept].max(initial=0), FEW * (kept & test.doubted).sum()
        if bent := worst > _GROSS:  # such a fit says nothing about the others
            kept = _without(test, statistics, statistics.excess > _WORST_SHARE * worst)
        else:
            margins, waiting = _margins(test, statistics), test.doubted & ~test.windows & ~kept
            passing = waiting & _passes(statistics, admissions) & (margins >= 0)
            admitted = passing if passing.sum() <= few else passing & _likeliest(statistics, passing, waiting)
            kept = _without(test, statistics, (statistics.excess > 1) | (margins < -1)) | admitted
            admissions = admissions + admitted
        changes = (kept != statistics.fit.kept).sum()
        if not changes or (worst < _MILD and changes <= few and kept[passing].all()) or fitter.interrupted():
            break
        statistics = test.statistics(fitter.fit(kept, None if bent else statistics.fit), statistics.scale)
    return Consensus(kept | _sound_windows(test, first, statistics), statistics)


def _sound_windows(test: OutlierTest, first: Statistics, last: Statistics) -> Mask:
    """They stay unless they fail both before and after the loops are closed, and stand out from the rest."""
    rows, sound, structure = np.flatnonzero(test.windows), test.windows.copy(), test.fitter.structure
    if len(rows):
        excess = np.minimum(first.excess, last.excess)[rows]
        pairs = structure.sources[rows].astype(np.int64) * structure.size + structure.targets[rows]
        _, places, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        # Of two edges for one pair, one is a closure, and has to fit as well as closures do.
        allowed = np.where(counts[places] > 1, min(last.usual, 1), 1)
        sound[rows] = excess <= np.maximum(allowed, _GROSS * np.median(excess))
    return sound


def _passes(statistics: Statistics, admissions: Ints) -> Mask:
    return (statistics.excess <= _RETURN_SHARE**admissions) & (admissions < _MAX_ADMISSIONS)


def _margins(test: OutlierTest, statistics: Statistics) -> Floats:
    """Log odds to spare. A loose fit passes false closures too, so where many are false, passing is not enough."""
    margins, checked = np.full(len(statistics.odds), np.inf), test.closures & statistics.effect.checked
    suspects = int((checked & ((statistics.excess > 1) | (statistics.odds < UNLIKELY))).sum())
    for kind in (statistics.local, ~statistics.local) if suspects else ():
        rows = np.flatnonzero(checked & kind)
        rows = rows[~beyond_chance(statistics.odds[rows])]
        margins[rows] = statistics.odds[rows] - bar_for(statistics.odds[rows], _LIKELY, suspects * _FALSE_PER_SUSPECT)
    return np.where(statistics.low_leverage, np.inf, margins)


def _likeliest(statistics: Statistics, passing: Mask, waiting: Mask) -> Mask:
    """Those that are safe, or else the best third of the promising ones. They tighten the fit for the others."""
    ranked = np.sort(statistics.odds[passing])[::-1]
    return statistics.low_leverage | (
        statistics.odds >= min(bar_for(statistics.odds[waiting], _SAFE), ranked[(ranked > 1).sum() // 3])
    )


def _without(test: OutlierTest, statistics: Statistics, failing: Mask) -> Mask:
    """Measurements in series share the blame equally, but dropping one of them is enough."""
    kept = statistics.fit.kept
    return spanning(test.fitter, kept & ~failing, np.where(kept, statistics.excess / (1 + test.presumed), np.inf))
