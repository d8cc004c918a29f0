"""The swap: force in rejected measurements that agree with each other, and drop what contradicts them."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import identity
from sesync_py.robust.constants import CLOSED, GROSS, MAX_FAILURES, SAMPLE, SHORTLIST, WORST_SHARE
from sesync_py.robust.influence import whitened
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Proposal, Selection
from sesync_py.robust.runs import ScoreTests, Segments
from sesync_py.robust.trajectory import pieces, spanning


class Group(NamedTuple):
    """Rejected measurements that agree with each other."""

    rows: Ints
    worth: float
    """What admitting them would save."""


class Swap(NamedTuple):
    start: Mask
    conflicting: Mask
    """Any one of these, or of their runs, may be what shuts the group out."""


def swaps(test: OutlierTest, selection: Selection, groups: list[Group], *, of_trusted: bool = False) -> Iterator[Swap]:
    """Those that may lower the cost, or nearly so. With `of_trusted`, a trusted measurement has to give way.

    What gives way is a *unit*: one measurement, or a whole run.
    """
    fitter, statistics, fit = test.fitter, selection.statistics, selection.statistics.fit
    if not groups:
        return
    if of_trusted:
        if len(groups[0].rows) < 3 or groups[0].worth < test.thresholds[groups[0].rows[0]]:  # too few to accuse it
            return
        rows: Ints = np.flatnonzero(fit.kept & ~test.doubted & (fitter.freedom > 0))
        segments, groups = Segments(fitter, fit, rows, test.runs.labels, statistics.effect.refits), groups[:1]
    else:
        segments = test.segments(statistics, _has_leverage(selection))
    rows, places = segments.rows, np.arange(len(segments.rows))
    tests = segments.tested(units := np.hstack([segments.runs, [places, places + 1]]))
    relief = tests.changes() / statistics.scale  # what χ² loses if a unit is freed
    ranked = [group[np.argsort(statistics.excess[group])] for group, _ in groups]
    tested = np.array([members[-1] for members in ranked])
    # The worst member stands for a group, but the best group may hold a few only by chance.
    tested[0] = ranked[0][len(ranked[0]) // 2]
    if not (is_possible := _may_resolve(tests, relief, statistics.excess[tested], test.thresholds[tested])).any():
        return
    of_units, of_groups = np.flatnonzero(is_possible.any(axis=0)), np.flatnonzero(is_possible.any(axis=1))
    groups, tested = [groups[k] for k in of_groups], tested[of_groups]
    first, end = units = units[:, of_units]
    prices, relief = test.segment_prices(rows, units, fit.terms / statistics.scale), relief[of_units]
    tests = tests.take(of_units)
    conflicts = _conflicts_without(test, selection, tested, segments, units, tests)
    found = []
    for (group, worth), row, conflict in zip(groups, tested, conflicts, strict=True):
        gains, threshold = worth + relief - prices - conflict, test.thresholds[row]
        is_resolved = conflict < threshold * min(1, statistics.excess[row] / GROSS)
        if len(conflicting := np.flatnonzero(is_resolved & (gains > -threshold))):
            found.append((gains[conflicting].max(), group, conflicting))
    for _, group, conflicting in sorted(found, key=lambda each: -each[0])[:MAX_FAILURES]:
        if not _is_one_conflict(test, selection, group, segments, units[:, conflicting], tests.take(conflicting)):
            continue
        doubts = np.full(len(fit.kept), np.inf)
        for unit in conflicting[::-1]:  # runs last
            doubts[rows[first[unit] : end[unit]]] = -np.round(prices[unit] / test.thresholds[group[0]])
        start = fit.kept & np.isinf(doubts)
        start[group] = True
        # Of those in series only one has to go: the cheapest, or of equals the one that claims the most motion.
        yield Swap(spanning(fitter, start, doubts + fitter.implausibility), np.isfinite(doubts))


def _is_one_conflict(
    test: OutlierTest, selection: Selection, group: Ints, segments: Segments, units: Ints, tests: ScoreTests
) -> bool:
    """Whether one of the `units` shuts out several of the group. Slight failures all ask for hardly any motion, so they
    form a group even if each has a cause of its own."""
    sample = group[:: -(-len(group) // SHORTLIST)]
    conflicts = np.array(list(_conflicts_without(test, selection, sample, segments, units, tests)))
    bars = test.thresholds[sample] * np.minimum(1, WORST_SHARE * selection.statistics.excess[sample])
    return bool((conflicts < bars[:, None]).sum(axis=0).max() > 1)


def with_outvoted_runs(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """A false run on a long loop passes for drift, and bends the whole loop. The true closures that it shuts out may be
    scattered, and ask for different motions, so that they form no group. But they all pass once that run is free."""
    statistics, fit = selection.statistics, selection.statistics.fit
    rejected = test.closures & ~selection.kept & ~fit.kept & (statistics.excess > 1)
    tested = np.flatnonzero(rejected & statistics.loose & (test.runs.sizes_in(rejected) == 1))
    # Of many false closures, some would pass by chance.
    if not 1 < len(tested) <= 2 * SHORTLIST or not (segments := test.segments(statistics)).runs.size:
        return
    tests = segments.tested(segments.runs)
    relief, thresholds = tests.changes() / statistics.scale, test.thresholds[tested]
    losses = test.segment_prices(segments.rows, segments.runs, fit.terms / statistics.scale) - relief
    possible = np.flatnonzero(thresholds @ _may_resolve(tests, relief, statistics.excess[tested], thresholds) > losses)
    if not len(possible):
        return
    runs = segments.runs[:, possible]
    conflicts = np.array(list(_conflicts_without(test, selection, tested, segments, runs, tests.take(possible))))
    passes = conflicts < thresholds[:, None] * min(statistics.usual, 1)  # as well as most closures do
    # If they are true, their errors are mostly the same drift, which is paid for only once.
    gains = thresholds @ passes - conflicts.max(axis=0, where=passes, initial=0) - losses[possible]
    best = gains.argmax()
    if gains[best] > -thresholds.max() and passes[:, best].sum() > 1:
        kept, (first, end) = selection.kept.copy(), runs[:, best]
        kept[segments.rows[first:end]] = False
        kept[tested[passes[:, best]]] = True
        yield Proposal(spanning(test.fitter, kept, np.where(selection.kept, 0.0, np.inf)), selection.faults)


def _may_resolve(tests: ScoreTests, relief: Floats, excess: Floats, thresholds: Floats) -> Mask:
    """(rejected measurements, units): whether the one could pass once the other is free. This spares solves.

    Freeing a unit widens a prediction by its variance inflation at most, and shifts it by √relief standard deviations.
    Both are estimates, so they get twice the room.
    """
    room = 2 * tests.variance_inflation() * (1 + np.sqrt(relief / thresholds[:, None])) ** 2
    return ~(room < excess[:, None])


def _conflicts_without(
    test: OutlierTest, selection: Selection, tested: Ints, segments: Segments, units: Ints, tests: ScoreTests
) -> Iterator[Floats]:
    """For each of the `tested`: what it would add to χ² / s, if each of the `units` in turn were free to shift."""
    fitter, fit, size = test.fitter, selection.statistics.fit, len(selection.statistics.fit.whitened)
    jacobian = fitter.jacobian(fit, tested)
    moves = fit.solve(jacobian.T.toarray())
    scores, own_scores = tests.standardized(segments.scores_of(units, moves)), tests.standardized()
    joint = jacobian @ moves
    for k, row in enumerate(tested):
        own = slice(k * size, (k + 1) * size)
        covariances = identity(size) + joint[own, own, None] + np.einsum("ram,rbm->abm", scores[:, own], scores[:, own])
        errors = fit.whitened[:, [row]] + np.einsum("ram,rm->am", scores[:, own], own_scores)
        yield (whitened(covariances, errors)[0] ** 2).sum(axis=0) / selection.statistics.scale


def _has_leverage(selection: Selection) -> Mask:
    """No other measurement can be much of a conflict alone."""
    return np.abs(selection.statistics.effect.spread) > np.log(GROSS)


def agreeing_groups(test: OutlierTest, selection: Selection) -> list[Group]:
    """Those that are worth most, in that order.

    Edges are grouped by the motion that they ask for, and other measurements by their runs. So are those that dispute
    one closure which nothing checks, and they may then outvote each other.
    """
    fitted, is_edge = selection.statistics.fit.kept, test.fitter.contents.measurements.is_relative_pose
    rejected = ~selection.kept & ~fitted & ~test.windows & (selection.statistics.excess > 1)
    if test.is_dense:  # within a part that closures of little leverage hold together, no swap can admit an edge
        parts = pieces(test.fitter, fitted & test.doubted & ~_has_leverage(selection)).labels
        rejected &= ~is_edge | (parts[test.fitter.sources] != parts[test.fitter.targets])
    if not rejected.any():
        return []
    groups: list[Ints] = list(islice(agreeing_edges(test, selection, np.flatnonzero(rejected & is_edge)), SHORTLIST))
    for labels in (np.where(is_edge, -1, test.runs.labels), _across_bridges(test, selection)):
        values, counts = np.unique(labels[rejected & (labels >= 0)], return_counts=True)
        groups += [np.flatnonzero(rejected & (labels == value)) for value in values[np.argsort(-counts)[:SHORTLIST]]]
    prices = test.prices(~selection.kept) - test.fitter.freedom
    priced = [Group(rows, prices[rows].sum()) for rows in groups if len(rows) > 1]
    return sorted(priced, key=lambda group: -group.worth)[:SHORTLIST]


def _across_bridges(test: OutlierTest, selection: Selection) -> Ints:
    """By measurement: a number for the two parts that it joins, if only an unchecked closure does so now. Else −1."""
    fitted = selection.statistics.fit.kept
    unchecked = selection.statistics.unchecked & test.doubted & ~test.presumed
    total, labels = pieces(test.fitter, (fitted | selection.kept) & ~unchecked)
    first, second = np.sort(labels[np.array([test.fitter.sources, test.fitter.targets])], axis=0)
    return np.where(first == second, -1, first * total + second)


def contested_bridges(test: OutlierTest, selection: Selection) -> Mask:
    """Kept closures that alone join two parts, and that a rejected one contradicts. Nothing says which is true."""
    gaps, bridges = _across_bridges(test, selection), test.closures & selection.statistics.unchecked
    return bridges & (gaps >= 0) & np.isin(gaps, gaps[~selection.kept])


def agreeing_edges(test: OutlierTest, selection: Selection, rows: Ints) -> Iterator[Ints]:
    """Largest first. Each edge asks for a rigid motion of one of its ends, and two agree if that is about the same.

    This is pairwise consistency (Mangelson et al., ICRA 2018) through the fitted map, with a sample and no cliques.
    """
    if len(rows) < 2:
        return
    structure, frames = test.fitter.structure, selection.statistics.fit.point.frames
    d, (rotations, translations) = structure.dimension, structure.contents.measurements.between_bodies()
    first, second, measured = np.tile(np.eye(d + 1), (3, len(rows), 1, 1))
    for matrices, nodes in ((first, structure.sources[rows]), (second, structure.targets[rows])):
        matrices[:, :d, :d], matrices[:, :d, d] = (
            frames.rotations.transpose(2, 0, 1)[nodes],
            frames.translations.T[nodes],
        )
    measured[:, :d, :d], measured[:, :d, d] = rotations[rows], translations[rows]
    # Either end may be the one that is out of place.
    motions, seeds = first @ measured @ np.linalg.inv(second), np.arange(0, len(rows), -(-len(rows) // SAMPLE))
    motions, places = np.vstack([motions, np.linalg.inv(motions)]), np.vstack([second, first])[:, :, d]
    tolerance = CLOSED / 2  # in radians, and as a share of their distance. There are far more pairs than short cycles
    turns = motions[:, :d, :d].reshape(len(motions), -1)
    seed, other = np.nonzero(turns[seeds] @ turns.T > d - tolerance**2)
    if not structure.rotation_only:
        is_paired = np.bincount(other, minlength=len(places)) > 0
        wanted, by_seed = np.einsum("nab,nb->na", motions[:, :d], places), motions[seeds, :d] @ places[is_paired].T
        offsets = by_seed[seed, :, (np.cumsum(is_paired) - 1)[other]] - wanted.take(other, axis=0)
        apart = places.take(other, axis=0) - places.take(seeds[seed], axis=0)
        reach = np.sqrt(np.einsum("na,na->n", apart, apart)) + test.fitter.typical_length
        is_near = np.einsum("na,na->n", offsets, offsets) < (tolerance * reach) ** 2
        seed, other = seed[is_near], other[is_near]
    agree = np.zeros((len(seeds), len(rows)), bool)
    agree[seed, other % len(rows)] = True
    seed, other = np.nonzero(agree)
    while (support := np.bincount(seed, minlength=1)).max() > 1:
        is_member = np.zeros(len(rows), bool)
        is_member[other[seed == support.argmax()]] = True
        yield rows[is_member]
        is_left = ~is_member[other] & ~is_member[seeds[seed]]
        seed, other = seed[is_left], other[is_left]
