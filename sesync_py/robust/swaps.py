"""The swap: force in rejected measurements that agree with each other, and drop what contradicts them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import identity
from sesync_py.robust.constants import CLOSED, GROSS, MAX_FAILURES, SAMPLE, SHORTLIST
from sesync_py.robust.influence import whitened
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Selection
from sesync_py.robust.runs import Segments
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
    """Those that may lower the cost, or nearly so. With `of_trusted`, a trusted measurement has to give way."""
    fitter, statistics, fit = test.fitter, selection.statistics, selection.statistics.fit
    if not groups:
        return
    if of_trusted:
        if len(groups[0].rows) < 3 or groups[0].worth < test.thresholds[groups[0].rows[0]]:  # too few to accuse it
            return
        rows: Ints = np.flatnonzero(fit.kept & ~test.doubted & (fitter.freedom > 0))
        misfits, groups = statistics.effect.refits.at(rows)[1], groups[:1]
        segments = Segments(fitter, fit, rows, test.runs.labels, misfits)
    else:
        segments = test.segments(statistics, _has_leverage(selection))
    rows, places = segments.rows, np.arange(len(segments.rows))
    first, end = units = np.hstack([segments.runs, [places, places + 1]])
    prices, scores = test.segment_prices(rows, units, fit.terms / statistics.scale), segments.standardized(units)[:, 0]
    relief = (scores**2).sum(axis=0) / statistics.scale  # what χ² loses if a unit is freed

    tested = np.array([group[statistics.excess[group].argmax()] for group, _ in groups])
    conflicts = _conflicts_without(test, selection, tested, segments, units, scores)
    found = []
    for (group, worth), row, conflict in zip(groups, tested, conflicts, strict=True):
        gains, threshold = worth + relief - prices - conflict, test.thresholds[row]
        is_resolved = conflict < threshold * min(1, statistics.excess[row] / GROSS)
        if len(conflicting := np.flatnonzero(is_resolved & (gains > -threshold))):
            found.append((gains[conflicting].max(), group, conflicting))
    for _, group, conflicting in sorted(found, key=lambda each: -each[0])[:MAX_FAILURES]:
        doubts = np.full(len(fit.kept), np.inf)
        for unit in conflicting[::-1]:  # runs last
            doubts[rows[first[unit] : end[unit]]] = -np.round(prices[unit] / test.thresholds[group[0]])
        start = fit.kept & np.isinf(doubts)
        start[group] = True
        # Of those in series only one has to go: the cheapest, or of equals the one that claims the most motion.
        yield Swap(spanning(fitter, start, doubts + fitter.implausibility), np.isfinite(doubts))


def _conflicts_without(
    test: OutlierTest, selection: Selection, tested: Ints, segments: Segments, units: Ints, own_scores: Floats
) -> Iterator[Floats]:
    """For each of the `tested`: what it would add to χ² / s, if each of the `units` in turn were free to shift."""
    fitter, fit, size = test.fitter, selection.statistics.fit, len(selection.statistics.fit.whitened)
    jacobian = fitter.jacobian(fit, tested)
    moves = fit.solve(jacobian.T.toarray())
    responses = (fitter.jacobian(fit, segments.rows) @ moves).reshape(len(segments.rows), size, moves.shape[1])
    scores, joint = segments.standardized(units, responses), jacobian @ moves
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
    if test.is_dense and not _has_leverage(selection).any():
        return []
    rejected = ~selection.kept & ~selection.statistics.fit.kept & ~test.windows & (selection.statistics.excess > 1)
    is_edge = test.fitter.contents.measurements.is_relative_pose
    groups: list[Ints] = list(_agreeing_edges(test, selection, np.flatnonzero(rejected & is_edge)))
    for labels in (np.where(is_edge, -1, test.runs.labels), _across_bridges(test, selection)):
        values, counts = np.unique(labels[rejected & (labels >= 0)], return_counts=True)
        groups += [np.flatnonzero(rejected & (labels == value)) for value in values[np.argsort(-counts)[:SHORTLIST]]]
    prices = test.prices(~selection.kept) - test.fitter.freedom
    priced = [Group(rows, prices[rows].sum()) for rows in groups if len(rows) > 1]
    return sorted(priced, key=lambda group: -group.worth)[:SHORTLIST]


def _across_bridges(test: OutlierTest, selection: Selection) -> Ints:
    """By measurement: a number for the two parts that it joins, if only an unchecked closure does so now. Else −1."""
    fitted, effect = selection.statistics.fit.kept, selection.statistics.effect
    unchecked = fitted & ~effect.checked & test.doubted & ~test.presumed
    total, labels = pieces(test.fitter, (fitted | selection.kept) & ~unchecked)
    first, second = np.sort(labels[np.array([test.fitter.sources, test.fitter.targets])], axis=0)
    return np.where(first == second, -1, first * total + second)


def contested_bridges(test: OutlierTest, selection: Selection) -> Mask:
    """Kept closures that alone join two parts, and that a rejected one contradicts. Nothing says which is true."""
    gaps, effect = _across_bridges(test, selection), selection.statistics.effect
    bridges = test.closures & selection.statistics.fit.kept & ~effect.checked
    return bridges & (gaps >= 0) & np.isin(gaps, gaps[~selection.kept])


def _agreeing_edges(test: OutlierTest, selection: Selection, rows: Ints) -> Iterator[Ints]:
    """Each edge asks for a rigid motion of one of its ends. Two agree if they ask for about the same one.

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
    agree = d - turns[seeds] @ turns.T < tolerance**2
    if not structure.rotation_only:
        wanted = np.einsum("nab,nb->an", motions[:, :d], places)
        offsets = (motions[seeds, :d].reshape(-1, d + 1) @ places.T).reshape(len(seeds), d, -1) - wanted
        apart = places[seeds, :d, None] - np.ascontiguousarray(places[:, :d].T)
        reach = np.sqrt(np.einsum("san,san->sn", apart, apart)) + test.fitter.typical_length
        agree &= np.einsum("san,san->sn", offsets, offsets) < (tolerance * reach) ** 2
    agree = agree[:, : len(rows)] | agree[:, len(rows) :]
    while (support := agree.sum(axis=1)).max() > 1:
        members = agree[support.argmax()].copy()
        yield rows[members]
        agree[:, members], agree[members[seeds]] = False, False
