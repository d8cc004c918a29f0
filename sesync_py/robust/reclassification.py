"""Reclassification: fit the kept measurements, drop those that fail, admit the likeliest that pass, and repeat."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.limits import ExpiredError
from sesync_py.robust.constants import FEW, GROSS, MAX_ROUNDS, SAMPLE, UNLIKELY, WORST_SHARE
from sesync_py.robust.fitting import Estimate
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
    near: Estimate | None = None
    """To descend from, if the move hardly changes the map."""


class _FalseSegment(NamedTuple):
    rows: Ints
    excess: float
    """What it adds to χ², as a multiple of its price."""
    hidden: float
    """What it adds to χ² / s, beyond what the tests of its members show."""


def reclassified(test: OutlierTest, proposal: Proposal, to_beat: float = np.inf) -> Selection:
    """It gives up early if it has no prospect of a cost below `to_beat`."""
    fitter, kept, costs = test.fitter, proposal.kept, dict[bytes, float]()
    faults = np.zeros(len(kept), np.intp) if proposal.faults is None else np.where(kept, 0, proposal.faults)
    statistics = test.statistics(fitter.fit(kept, proposal.near), 1.0)
    failures, drops_in_segments = np.zeros((2, len(kept)), np.intp)
    for _ in range(MAX_ROUNDS):
        costs[kept.tobytes()] = cost = test.cost(kept, statistics)
        if is_bent := statistics.excess[kept].max(initial=0) > GROSS:  # such a fit says nothing about the others
            failing, passing = _gross_failures(test, statistics), np.zeros_like(kept)
        else:
            failing, passing = _verdicts(test, statistics, faults)
        passing &= drops_in_segments < 2  # its members pass one by one, so such a segment would come and go for ever
        failures += failing & kept
        first = passing & (failures == failures.min(where=passing, initial=MAX_ROUNDS))  # those that failed before wait
        few = FEW * (kept & test.doubted & ~test.odometry).sum()
        are_few = passing.sum() <= few
        admitted = passing if are_few else first & _likeliest(test, statistics, first)
        segments = _false_segments(test, statistics) if admitted.sum() <= few else []
        for segment in segments:
            faults[segment.rows] = faults.max() + 1
            drops_in_segments[segment.rows] += 1
        kept = _without(test, statistics, failing | (faults > 0)) | admitted
        if are_few and _needs_no_fit(test, statistics, kept, segments, few):
            cost = test.cost(kept, statistics) - sum(segment.hidden for segment in segments)
            return Selection(kept, statistics, cost, faults * ~kept)
        if segments:  # they strain their true neighbours, so the other verdicts wait
            kept = _without(test, statistics, faults > 0)
        faults *= ~kept
        is_cycling = costs.get(kept.tobytes(), -np.inf) >= cost  # then it stops where that is cheap
        if is_cycling or _is_hopeless(list(costs.values()), to_beat):
            return Selection(statistics.fit.kept, statistics, cost, faults * ~statistics.fit.kept)
        if (refitted := _refitted(test, statistics, kept, afresh=bool(is_bent or segments))) is None:
            return Selection(kept, statistics, cost, faults)  # the fit's cost, since many changes do not add up
        statistics, kept = refitted, refitted.fit.kept
    return Selection(kept, statistics, test.cost(kept, statistics), faults)


def _is_hopeless(costs: list[float], to_beat: float) -> bool:
    """Whether the rounds that are left would not get there, at the pace of the later half of those so far."""
    half = len(costs) // 2
    pace = (min(costs[: len(costs) - half]) - min(costs)) / half if half > 1 else np.inf
    return min(costs) - to_beat > pace * (MAX_ROUNDS - len(costs) + 1)


def _needs_no_fit(
    test: OutlierTest, statistics: Statistics, kept: Mask, segments: list[_FalseSegment], few: float
) -> bool:
    """Whether `kept` differs so slightly from the last fit that its verdicts stand."""
    fitted, excess = statistics.fit.kept, statistics.excess
    worst = max([excess[fitted].max(initial=0), *(segment.excess for segment in segments)])
    promising = ~kept & ~fitted & ~test.windows & (excess <= 1) & (statistics.odds > 0)  # a better fit may admit them
    return bool(WORST_SHARE * worst < 1 and (kept != fitted).sum() <= few and promising.sum() <= few)


def _refitted(test: OutlierTest, last: Statistics, kept: Mask, *, afresh: bool) -> Statistics | None:
    """None if a limit ends the search. A map that was bent is fitted `afresh`, as it may lie in another basin."""
    if test.fitter.interrupted():
        return None
    try:
        return test.statistics(test.fitter.fit(kept), last.scale) if afresh else _after_admitting(test, last, kept)
    except ExpiredError:
        return None


def _after_admitting(test: OutlierTest, last: Statistics, kept: Mask) -> Statistics:
    """If a large admission bends the map, its least likely third is taken back. That is quicker and surer than to drop
    gross failures round by round, since false measurements make their true neighbours fail too."""
    statistics, admitted = test.statistics(test.fitter.fit(kept, last.fit), last.scale), kept & ~last.fit.kept
    if admitted.sum() <= SAMPLE or statistics.excess[kept].max() * statistics.scale <= GROSS * last.scale:
        return statistics
    unlikely = admitted & (last.odds < np.quantile(last.odds[admitted], 1 / 3))
    return test.statistics(test.fitter.fit(kept & ~unlikely, last.fit), last.scale)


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


def _false_segments(test: OutlierTest, statistics: Statistics) -> list[_FalseSegment]:
    """Those that lower the cost by more than dropping any one measurement, or their members one by one."""
    kept = statistics.fit.kept
    if not (kept & (test.runs.previous >= 0)).any():
        return []
    segments = test.segments(statistics)
    rows, suspects = segments.rows, segments.suspects()
    # Each member takes its own noise with it, which is about 1 for each degree of freedom.
    prices = test.segment_prices(rows, suspects, np.minimum(test.fitter.freedom, test.run_prices))
    changes = segments.tested(suspects).changes() / statistics.scale
    gains, alone = changes - prices, ((statistics.excess - 1) * test.thresholds).clip(0)
    sums = np.append(0, np.cumsum(alone[rows]))
    gains[gains < sums[suspects[1]] - sums[suspects[0]]] = 0
    # One false step shifts all that follows it too, and is far the cheaper. So a segment has to be clearly better.
    least = max((alone * (1 + test.odometry))[kept].max(), WORST_SHARE * gains.max(initial=0))
    chosen, (firsts, ends) = list[int](), suspects
    for k in np.argsort(-gains)[: (gains > least).sum()]:
        if ((ends[k] < firsts[chosen]) | (ends[chosen] < firsts[k])).all():
            chosen.append(k)  # between two false segments, a true one looks false
    found = []
    for k in chosen:
        members = rows[firsts[k] : ends[k]]
        hidden = changes[k] - statistics.effect.change[members].sum() / statistics.scale
        found.append(_FalseSegment(members, changes[k] / prices[k], max(hidden, 0.0)))
    worst = max((segment.excess for segment in found), default=0.0)  # it may be all that strains the others
    return [segment for segment in found if segment.excess > WORST_SHARE * worst]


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
