"""Where the blocks of a Cholesky factor lie. The analysis is by node, so it serves every block width.

A *supernode* is a run of nodes whose columns have the same rows, or nearly. Its *panel* is dense, row by row: first
its own nodes, then those below. Where the factor is thin, each node is a supernode of its own.
See Davis, "Direct Methods for Sparse Linear Systems", 2006, chapter 4.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import Fill
from sesync_py.linalg.native import compiled

_THICK = 32  # blocks in a column, from which BLAS repays its call
WIDEST = 48  # nodes
_SUBTREES = 24
_ZEROS = 0.2  # the share of a panel that may be padding
_MOST_INDICES = 2**31 - 1


class Pattern(NamedTuple):
    """An array named `…_starts` divides the one after it. All but `panel_starts` have 32 bits, to spare memory."""

    firsts: Ints
    """The first node of each supernode, and last the number of nodes."""
    owners: Ints
    """The supernode of each node."""
    panel_starts: Ints
    """In blocks."""
    row_starts: Ints
    rows: Ints
    update_starts: Ints
    updates: Ints
    """By supernode: the earlier ones that have rows among its nodes."""
    update_rows: Ints
    """The place in `rows` of the first such row."""
    pair_starts: Ints
    pairs: Ints
    """By node: the pairs of the matrix in its column."""
    later: Ints


class Analysis(NamedTuple):
    pattern: Pattern
    fill: Fill
    """Without padding."""
    tallest: int
    """The most rows of a panel."""


def analyse(topology: Topology) -> Analysis:
    later, earlier = _ends(topology)
    (row_starts, by_row), by_column = grouped(later, topology.size), grouped(earlier, topology.size)
    neighbours = earlier[by_row]
    parents, counts = _tree(row_starts, neighbours)
    firsts, owners = _runs(parents, counts)
    widths = np.diff(firsts)
    heights = widths + counts[firsts[1:] - 1] - 1
    _require_indices(int(heights.sum(dtype=np.int64)))
    starts, panels = _starts(heights, np.int32), _starts(widths * heights.astype(np.int64), np.int64)
    rows, sources, places, targets = _rows(row_starts, neighbours, parents, owners, starts)
    if heights.max(initial=0) > _THICK:  # with the latest source last, a thread seldom has to wait for it
        order = grouped(sources, len(widths))[1]
        sources, places, targets = sources[order], places[order], targets[order]
    update_starts, order = grouped(targets, len(widths))
    pattern = Pattern(
        firsts, owners, panels, starts, rows, update_starts, sources[order], places[order], *by_column, later
    )
    return Analysis(pattern, _fill(counts), int(heights.max(initial=0)))


def fill_of(topology: Topology) -> Fill:
    """That of `analyse`, for much less work."""
    later, earlier = _ends(topology)
    starts, by_row = grouped(later, topology.size)
    return _fill(_tree(starts, earlier[by_row])[1])


def _ends(topology: Topology) -> list[Ints]:
    _require_indices(topology.size + len(topology.later))
    return [end.astype(np.int32) for end in (topology.later, topology.earlier)]


def _require_indices(count: int) -> None:
    if count > _MOST_INDICES:
        raise MemoryError("the factor is too large for the compiled engine")


def _fill(counts: Ints) -> Fill:
    return Fill(float(counts.sum(dtype=np.int64)), float(np.square(counts, dtype=float).sum()))


class Tasks(NamedTuple):
    """Runs of supernodes, which threads take in turn. Each depends only on earlier ones."""

    starts: Ints
    supernodes: Ints


def shared_tasks(pattern: Pattern) -> Tasks:
    """Small subtrees, largest first, and then one by one the supernodes above them, lowest first."""
    widths, heights = np.diff(pattern.firsts), np.diff(pattern.row_starts)
    below = pattern.rows[np.minimum(pattern.row_starts[:-1] + widths, len(pattern.rows) - 1)]
    parents, work = np.where(heights > widths, pattern.owners[below], -1), widths * (heights + 4.0) ** 2
    heads, totals = _subtrees(parents, work, limit := float(work.sum()) / _SUBTREES)
    roots = np.flatnonzero(heads == np.arange(len(heads)))
    ranks = np.empty(len(heads), np.int32)
    ranks[roots[np.argsort(np.where(totals[roots] > limit, totals[roots], -totals[roots]))]] = np.arange(len(roots))
    return Tasks(*grouped(ranks[heads], len(roots)))


def _starts(sizes: Ints, kind: type) -> Ints:
    starts: Ints = np.zeros(len(sizes) + 1, kind)
    np.cumsum(sizes, out=starts[1:])
    return starts


@compiled
def grouped(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """A stable counting sort: where each key starts, and the order."""
    starts, order = np.zeros(count + 2, np.int32), np.zeros(len(keys), np.int32)
    for key in keys:
        starts[key + 2] += 1
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    for item, key in enumerate(keys):
        order[starts[key + 1]] = item
        starts[key + 1] += 1
    return starts[:-1], order


@compiled
def _tree(starts: Ints, neighbours: Ints) -> tuple[Ints, Ints]:
    """Each node's parent in the elimination tree, or 0, and the number of blocks in its column."""
    size = len(starts) - 1
    parents, counts, seen = np.zeros(size, np.int32), np.zeros(size, np.int32), np.zeros(size, np.int32)
    for row in range(size):
        seen[row], counts[row] = row, 1
        for place in range(starts[row], starts[row + 1]):
            node = neighbours[place]
            while seen[node] != row:
                if not parents[node]:
                    parents[node] = row
                seen[node] = row
                counts[node] += 1
                node = parents[node]
    return parents, counts


@compiled
def _runs(parents: Ints, counts: Ints) -> tuple[Ints, Ints]:
    size = len(parents)
    firsts, owners, last, needed = np.zeros(size + 1, np.int32), np.zeros(size, np.int32), -1, 0
    for node in range(size):
        width = node - firsts[last] + 1
        stored = width * counts[node] + width * (width - 1) // 2
        joins = node > 0 and parents[node - 1] == node and width <= WIDEST and counts[node] + width > _THICK
        if not (joins and needed + counts[node] >= (1 - _ZEROS) * stored):
            last, needed = last + 1, 0
            firsts[last] = node
        owners[node], needed = last, needed + counts[node]
    firsts[last + 1] = size
    return firsts[: last + 2], owners


@compiled
def _rows(
    starts: Ints, neighbours: Ints, parents: Ints, owners: Ints, row_starts: Ints
) -> tuple[Ints, Ints, Ints, Ints]:
    """The rows of all panels. And for each update: its source, the place of its first row, and its target."""
    count, total = len(row_starts) - 1, row_starts[-1]
    rows, filled, found = np.zeros(total, np.int32), np.zeros(count, np.int32), 0
    sources, places, targets = np.empty(total, np.int32), np.empty(total, np.int32), np.empty(total, np.int32)
    above = np.zeros(count, np.int32)
    for row in range(len(owners)):
        own = owners[row]
        rows[row_starts[own] + filled[own]], above[own] = row, owners[parents[row]]
        filled[own] += 1
        for place in range(starts[row], starts[row + 1]):
            source = owners[neighbours[place]]
            while rows[row_starts[source] + filled[source] - 1] != row:
                end = row_starts[source] + filled[source]
                if owners[rows[end - 1]] != own:
                    sources[found], places[found], targets[found] = source, end, own
                    found += 1
                rows[end] = row
                filled[source] += 1
                source = above[source]
    return rows, sources[:found], places[:found], targets[:found]


@compiled
def _subtrees(parents: Ints, work: Floats, limit: float) -> tuple[Ints, Floats]:
    """By supernode: the root of the largest subtree within `limit` that holds it, and the work of its own subtree."""
    totals, heads = np.zeros(len(work)), np.zeros(len(work), np.int32)
    for node in range(len(work)):
        totals[node] += work[node]
        if parents[node] >= 0:
            totals[parents[node]] += totals[node]
    for node in range(len(work) - 1, -1, -1):
        heads[node] = heads[parents[node]] if parents[node] >= 0 and totals[parents[node]] <= limit else node
    return heads, totals
