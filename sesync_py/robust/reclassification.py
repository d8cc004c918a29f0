"""Reclassification: fit the kept measurements, drop those that fail, admit the likeliest that pass, and repeat."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.robust.constants import FEW, GROSS, MAX_ROUNDS, UNLIKELY, WORST_SHARE
from sesync_py.robust.odds import bar_for, beyond_chance
from sesync_py.robust.outlier_test import OutlierTest, Statistics
from sesync_py.robust.trajectory import spanning


class Selection(NamedTuple):
    kept: Mask
    statistics: Statistics
    """The last. `kept` may differ from its fit in a few measurements."""
    cost: float
    faults: Ints
    """By measurement: a number for the segment that it was dropped with, or else 0."""


class Proposal(NamedTuple):
    """Where a move sets out from."""

    kept: Mask
    faults: Ints | None = None
    """Segments that still count as dropped whole."""


def reclassified(test: OutlierTest, proposal: Proposal) -> Selection:
    fitter, kept, costs = test.fitter, proposal.kept, dict[bytes, float]()
    faults = np.zeros(len(kept), np.intp) if proposal.faults is None else np.where(kept, 0, proposal.faults)
    statistics, failures = test.statistics(fitter.fit(kept), 1.0), np.zeros(len(kept), np.intp)
    for _ in range(MAX_ROUNDS):
        costs[kept.tobytes()] = cost = test.cost(kept, statistics)
        worst, few = statistics.excess[kept].max(initial=0), FEW * (kept & test.doubted).sum()
        if is_bent := worst > GROSS:  # such a fit says nothing about the others
            failing, passing = _gross_failures(test, statistics), np.zeros_like(kept)
        else:
            failing, passing = _verdicts(test, statistics, faults)
        failures += failing & kept
        first = passing & (failures == failures.min(where=passing, initial=MAX_ROUNDS))  # those that failed before wait
        admitted = passing if passing.sum() <= few else first & _likeliest(test, statistics, first)
        segments = _false_segments(test, statistics) if admitted.sum() <= few else []
        for rows in segments:
            faults[rows] = faults.max() + 1
        kept = _without(test, statistics, faults > 0) if segments else _without(test, statistics, failing) | admitted
        faults *= ~kept
        is_slight = not segments and WORST_SHARE * worst < 1 and (kept != statistics.fit.kept).sum() <= few
        if costs.get(kept.tobytes(), -np.inf) >= cost:  # it goes round in a circle, so it stops where that is cheap
            return Selection(statistics.fit.kept, statistics, cost, faults * ~statistics.fit.kept)
        if (is_slight and kept[passing].all()) or fitter.interrupted():
            break
        start = None if is_bent or segments else statistics.fit  # a bent map may lie in another basin
        statistics = test.statistics(fitter.fit(kept, start), statistics.scale)
    return Selection(kept, statistics, test.cost(kept, statistics), faults)


def _gross_failures(test: OutlierTest, statistics: Statistics) -> Mask:
    """A cut in the odometry is hard to take back, so the number of cuts may at most double in a round."""
    kept = statistics.fit.kept
    doubts = _doubts(test, statistics) * kept
    failing, steps = doubts > WORST_SHARE * doubts.max(), np.flatnonzero(test.odometry & test.doubted & kept)
    if test.odometry[doubts.argmax()]:
        failing &= test.odometry
    failing[steps[np.argsort(-doubts[steps])[1 + (test.odometry & ~kept).sum() :]]] = False
    return failing


def _verdicts(test: OutlierTest, statistics: Statistics, faults: Ints) -> tuple[Mask, Mask]:
    """The measurements that fail, and those that pass and are not kept."""
    margins, waiting = _margins(test, statistics), test.doubted & ~test.windows & ~statistics.fit.kept
    passing = waiting & (statistics.excess <= 1) & (margins >= 0)
    passing &= ~np.isin(faults, faults[(faults > 0) & ~passing])  # a segment comes back whole or not at all
    return (statistics.excess > 1) | (margins < -1), passing


def _false_segments(test: OutlierTest, statistics: Statistics) -> list[Ints]:
    """Those that lower the cost by more than dropping any one measurement, or their members one by one."""
    kept, found = statistics.fit.kept, list[tuple[int, int]]()
    if not (kept & (test.runs.previous >= 0)).any():
        return []
    segments = test.segments(statistics)
    rows, suspects = segments.rows, segments.suspects()
    # Each member takes its own noise with it, which is about 1 for each degree of freedom.
    prices = test.segment_prices(rows, suspects, np.minimum(test.fitter.freedom, test.run_prices))
    gains = segments.changes(suspects) / statistics.scale - prices
    alone = ((statistics.excess - 1) * test.thresholds).clip(0)
    sums = np.append(0, np.cumsum(alone[rows]))
    gains[gains < sums[suspects[1]] - sums[suspects[0]]] = 0
    # One false step shifts all that follows it too, and is far the cheaper. So a segment has to be clearly better.
    least = max((alone * (1 + test.odometry))[kept].max(), WORST_SHARE * gains.max(initial=0))
    for first, end in suspects[:, np.argsort(-gains)[: (gains > least).sum()]].T:
        if all(end < other_first or other_end < first for other_first, other_end in found):
            found.append((first, end))  # between two false segments, a true one looks false
    return [rows[first:end] for first, end in found]


def _margins(test: OutlierTest, statistics: Statistics) -> Floats:
    """Log odds to spare. A loose fit passes false closures too, so where many are false, passing is not enough."""
    margins, checked = np.full(len(statistics.odds), np.inf), test.closures & statistics.effect.checked
    has_suspects = (checked & ((statistics.excess > 1) | (statistics.odds < UNLIKELY))).any()
    for kind in (statistics.local, ~statistics.local) if has_suspects else ():
        rows = np.flatnonzero(checked & kind)
        rows = rows[~beyond_chance(statistics.odds[rows])]
        margins[rows] = statistics.odds[rows] - bar_for(statistics.odds[rows], 1 / 2)
    return np.where(statistics.low_leverage, np.inf, margins)


def _likeliest(test: OutlierTest, statistics: Statistics, passing: Mask) -> Mask:
    """Those that are safe, or else the best third of the promising ones. They tighten the fit for the others."""
    ranked, waiting = np.sort(statistics.odds[passing])[::-1], test.doubted & ~test.windows & ~statistics.fit.kept
    return statistics.low_leverage | (
        statistics.odds >= min(bar_for(statistics.odds[waiting], FEW), ranked[(ranked > 1).sum() // 3])
    )


def _without(test: OutlierTest, statistics: Statistics, failing: Mask) -> Mask:
    """Measurements in series share the blame equally, but dropping one of them is enough."""
    kept = statistics.fit.kept
    return spanning(test.fitter, kept & ~failing, np.where(kept, _doubts(test, statistics), np.inf))


def _doubts(test: OutlierTest, statistics: Statistics) -> Floats:
    """Of odometry edges that fail alike, the one that claims the most motion is doubted most."""
    return statistics.excess * (1 + test.odometry * test.fitter.implausibility)
