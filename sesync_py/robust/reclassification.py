"""Reclassification: fit the kept measurements, drop those that fail, admit the likeliest that pass, and repeat."""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.limits import ExpiredError
from sesync_py.robust.constants import FEW, GROSS, MAX_ROUNDS, SAMPLE, SHORTLIST, UNLIKELY, WORST_SHARE
from sesync_py.robust.fitting import Estimate
from sesync_py.robust.odds import bar_for, beyond_chance
from sesync_py.robust.outlier_test import OutlierTest, Statistics
from sesync_py.robust.stepwise import Revision, stepwise
from sesync_py.robust.trajectory import spanning


class Selection(NamedTuple):
    kept: Mask
    statistics: Statistics
    """The last. `kept` may differ from its fit in a few measurements."""
    terms: Floats
    """eᵀ Ω e, at the minimum of those that are kept, or at the last fit if that is hardly different."""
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


def reclassified(test: OutlierTest, proposal: Proposal, to_beat: float = np.inf) -> Selection:
    """It gives up early if it has no prospect of a cost below `to_beat`."""
    kept, costs = proposal.kept, dict[bytes, float]()
    faults = np.zeros(len(kept), np.intp) if proposal.faults is None else np.where(kept, 0, proposal.faults)
    statistics = test.statistics(test.fitter.fit(kept, proposal.near), 1.0)
    failures, drops_in_segments = np.zeros((2, len(kept)), np.intp)
    for _ in range(MAX_ROUNDS):
        fitted = _selection(test, statistics, kept, faults, statistics.fit.terms)
        costs[kept.tobytes()], margins = fitted.cost, _margins(test, statistics)
        failing, passing = _verdicts(test, statistics, margins, faults)
        passing &= drops_in_segments < 2  # its members pass one by one, so such a segment would come and go for ever
        first = passing & (failures == failures.min(where=passing, initial=MAX_ROUNDS))  # those that failed before wait
        few = FEW * (kept & test.doubted & ~test.odometry).sum()
        are_few = passing.sum() <= few  # then this round may be the last, and they are judged jointly
        likeliest = np.zeros_like(kept) if are_few else first & _likeliest(test, statistics, first)
        segments = _false_segments(test, statistics) if failing.any() or likeliest.sum() <= few else []
        revision = stepwise(test, statistics, Revision(failing, segments, passing & are_few), margins)
        for rows in revision.segments:
            faults[rows] = faults.max() + 1
            drops_in_segments[rows] += 1
        # A closure between two dropped members of its run goes too, as one rejected run costs less than two.
        dropped = revision.dropped | (kept & test.closures & test.runs.between(revision.dropped))
        failures += dropped
        kept = _without(test, statistics, dropped | (faults > 0)) | revision.admitted | likeliest
        faults *= ~kept
        if are_few and _is_slight(test, statistics, kept, few) and (last := _settled(test, fitted, kept, faults)):
            return last
        is_cycling = costs.get(kept.tobytes(), -np.inf) >= fitted.cost  # then it stops where that is cheap
        if is_cycling or _is_hopeless(list(costs.values()), to_beat):
            return fitted
        refitted = _refitted(test, statistics, kept, afresh=statistics.is_bent or bool(revision.segments))
        if refitted is None:
            return fitted._replace(kept=kept, faults=faults)  # with the cost of the last fit
        statistics, kept = refitted, refitted.fit.kept
    return _selection(test, statistics, kept, faults, statistics.fit.terms)


def _selection(test: OutlierTest, statistics: Statistics, kept: Mask, faults: Ints, terms: Floats) -> Selection:
    return Selection(kept, statistics, terms, test.cost(kept, terms, statistics.scale), faults * ~kept)


def _is_hopeless(costs: list[float], to_beat: float) -> bool:
    """Whether the rounds that are left would not get there, at the pace of the later half of those so far."""
    half = len(costs) // 2
    pace = (min(costs[: len(costs) - half]) - min(costs)) / half if half > 1 else np.inf
    return min(costs) - to_beat > pace * (MAX_ROUNDS - len(costs) + 1)


def _is_slight(test: OutlierTest, statistics: Statistics, kept: Mask, few: float) -> bool:
    """Whether `kept` differs so slightly from the last fit that its verdicts may stand."""
    fitted, excess = statistics.fit.kept, statistics.excess
    promising = ~kept & ~fitted & ~test.windows & (excess <= 1) & (statistics.odds > 0)  # a better fit may admit them
    return bool(WORST_SHARE * excess[fitted].max(initial=0) < 1 and max((kept != fitted).sum(), promising.sum()) <= few)


def _settled(test: OutlierTest, fitted: Selection, kept: Mask, faults: Ints) -> Selection | None:
    """With its cost, but without another round of tests. None if one that clearly failed them would now pass."""
    statistics = fitted.statistics
    if not ((kept != fitted.kept) & (test.moves_map(statistics) | (faults > 0))).any():
        return _selection(test, statistics, kept, faults, fitted.terms)
    if test.fitter.interrupted():
        return None
    terms = test.fitter.least_terms(kept, statistics.fit)
    failed = ~fitted.kept & ~test.windows & (WORST_SHARE * statistics.excess > 1)
    if (failed & (terms < statistics.scale * test.thresholds)).any():
        return None
    return _selection(test, statistics, kept, faults, terms)


def _refitted(test: OutlierTest, last: Statistics, kept: Mask, *, afresh: bool) -> Statistics | None:
    """None if a limit ends the search. A map that was bent is fitted `afresh`, as it may lie in another basin."""
    if test.fitter.interrupted():
        return None
    try:
        return test.statistics(test.fitter.fit(kept), last.scale) if afresh else _after_admitting(test, last, kept)
    except ExpiredError:
        return None


def _after_admitting(test: OutlierTest, last: Statistics, kept: Mask) -> Statistics:
    """If a large admission bends the map, its least likely third is taken back: first those that nothing confirms, and
    then the rest. That is quicker and surer than to drop gross failures round by round, since false measurements make
    their true neighbours fail too."""
    statistics, admitted = test.statistics(test.fitter.fit(kept, last.fit), last.scale), kept & ~last.fit.kept
    if admitted.sum() <= SAMPLE:
        return statistics
    unlikely = admitted & (last.odds < np.quantile(last.odds[admitted], 1 / 3))
    for suspects in (unlikely & ~(test.confirmed & beyond_chance(last.odds)), unlikely):
        kept = statistics.fit.kept
        if statistics.excess[kept].max() * statistics.scale > GROSS * last.scale and (kept & suspects).any():
            statistics = test.statistics(test.fitter.fit(kept & ~suspects, last.fit), last.scale)
    return statistics


def _gross_failures(test: OutlierTest, statistics: Statistics) -> Mask:
    """A cut in the odometry is hard to take back, so the number of cuts may at most double in a round."""
    kept = statistics.fit.kept
    doubts = _doubts(test, statistics) * kept
    failing, steps = doubts > WORST_SHARE * doubts.max(), np.flatnonzero(test.odometry & test.doubted & kept)
    if test.odometry[doubts.argmax()]:
        failing &= test.odometry
    failing[steps[np.argsort(-doubts[steps])[1 + (test.odometry & ~kept).sum() :]]] = False
    return failing


def _verdicts(test: OutlierTest, statistics: Statistics, margins: Floats, faults: Ints) -> tuple[Mask, Mask]:
    """The measurements that are kept and fail, and those that are not and pass."""
    kept = statistics.fit.kept
    if statistics.is_bent:
        return _gross_failures(test, statistics), np.zeros_like(kept)
    passing = test.doubted & ~test.windows & ~kept & (statistics.excess <= 1) & (margins >= 0)
    passing &= ~np.isin(faults, faults[(faults > 0) & ~passing])  # a segment comes back whole or not at all
    return kept & ((statistics.excess > 1) | (margins < 0)), passing


def _false_segments(test: OutlierTest, statistics: Statistics) -> list[Ints]:
    """Those that may lower the cost, and by more than dropping their members one by one."""
    if not (statistics.fit.kept & (test.runs.previous >= 0)).any():
        return []
    segments = test.segments(statistics)
    rows, suspects = segments.rows, segments.suspects()
    firsts, ends = suspects
    prices = test.segment_prices(rows, suspects, test.own_noise)
    gains = segments.tested(suspects).changes() / statistics.scale - prices
    alone = np.append(0, np.cumsum(((statistics.excess - 1) * test.thresholds).clip(0)[rows]))
    gains[gains < alone[ends] - alone[firsts]] = 0
    chosen = list[int]()
    for k in np.argsort(-gains)[: min((gains > 0).sum(), 2 * SHORTLIST)]:
        if ((ends[k] < firsts[chosen]) | (ends[chosen] < firsts[k])).all():
            chosen.append(k)  # between two false segments, a true one looks false
    return [rows[firsts[k] : ends[k]] for k in chosen]


def _margins(test: OutlierTest, statistics: Statistics) -> Floats:
    """Log odds to spare. A loose fit passes false closures too, so where many are false, passing is not enough.

    One that is kept gets 1 more, so that it does not come and go.
    """
    margins, checked = np.full(len(statistics.odds), np.inf), test.closures & statistics.effect.checked
    suspects = checked & ((statistics.excess > 1) | (statistics.odds < UNLIKELY))
    for kind in (statistics.local, ~statistics.local) if suspects.any() else ():
        rows = np.flatnonzero(checked & kind)
        rows = rows[~beyond_chance(statistics.odds[rows])]
        margins[rows] = statistics.odds[rows] - bar_for(statistics.odds[rows], 1 / 2) + statistics.fit.kept[rows]
    # If hardly any of the local closures on short cycles look false, those are the tail of the true ones' noise.
    safest = checked & test.confirmed & statistics.local
    is_tail = (suspects & safest).sum() < FEW * safest.sum()
    return np.where(statistics.low_leverage | (safest & is_tail), np.inf, margins)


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
