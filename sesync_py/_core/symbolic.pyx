"""Where the blocks of a Cholesky factor lie. The analysis is by node, so it serves every block width.

A *supernode* is a run of nodes whose columns have the same rows, or nearly. Its *panel* is dense, row by row: first
its own nodes, then those below. Where the factor is thin, each node is a supernode of its own.

A matrix is written straight into the panels that are one node wide. The wider ones are mostly fill, so the matrix's
blocks for them are kept apart, and each is cleared and loaded only when it is about to be used.
See Davis, "Direct Methods for Sparse Linear Systems", 2006, chapter 4.
"""

cimport cython

import numpy as np

from libc.string cimport memset

from sesync_py._core.support cimport Arena, check_fits_32_bits, check_indices, check_shape, copied

cdef extern from "machine.h":
    pass

cdef enum:
    THICK = 16  # blocks in a column, from which a dense product repays its setting up
    SUBTREES = 24
    TOP_TASKS = 100  # waking a thread takes time, so there are about this many tasks above the subtrees, at most

cdef double PADDING = 0.1  # the share of a panel that may be zeros


@cython.final
cdef class EliminationTree:
    """Of the matrix that has a block at each (later[k], earlier[k]) below its diagonal."""

    cdef Arena arena
    cdef Py_ssize_t size
    cdef int* row_starts
    cdef int* columns
    cdef int* parents  # 0 for a root
    cdef int* counts  # of the blocks in each column of the factor
    cdef readonly double entries, operations  # of a factor of width 1

    def __cinit__(self, const Py_ssize_t[::1] later, const Py_ssize_t[::1] earlier, Py_ssize_t size):
        cdef Py_ssize_t k, count = later.shape[0]
        if earlier.shape[0] != count:
            raise ValueError("each pair needs two ends")
        check_indices(later, size)
        check_indices(earlier, size)
        check_fits_32_bits(size + count)
        for k in range(count):
            if later[k] <= earlier[k]:
                raise ValueError("a pair does not lie below the diagonal")
        self.arena, self.size = Arena(), size
        self.row_starts = <int*> self.arena.zeros(size + 2, sizeof(int))
        self.columns = <int*> self.arena.empty(count, sizeof(int))
        self.parents = <int*> self.arena.zeros(size, sizeof(int))
        self.counts = <int*> self.arena.empty(size, sizeof(int))
        cdef int* seen = <int*> self.arena.empty(size, sizeof(int))
        with nogil:
            group(&later[0], count, size, self.row_starts, self.columns)
            for k in range(count):
                self.columns[k] = earlier[self.columns[k]]
            self.count_columns(seen)

    cdef void count_columns(self, int* seen) noexcept nogil:
        """A row of the factor holds the nodes on the paths up the tree from the blocks in that row of the matrix."""
        cdef int row, place, node
        cdef int* parents = self.parents
        cdef int* counts = self.counts
        for row in range(self.size):
            seen[row], counts[row] = row, 1
            for place in range(self.row_starts[row], self.row_starts[row + 1]):
                node = self.columns[place]
                while seen[node] != row:
                    if not parents[node]:
                        parents[node] = row
                    seen[node] = row
                    counts[node] += 1
                    node = parents[node]
        for node in range(self.size):
            self.entries += counts[node]
            self.operations += <double> counts[node] * counts[node]


cdef class Pattern:
    """The layout of the factor, for the same arguments. Nothing outside can change it, so kernels trust its indices."""

    def __cinit__(self, const Py_ssize_t[::1] later, const Py_ssize_t[::1] earlier, Py_ssize_t size):
        cdef EliminationTree tree = EliminationTree(later, earlier, size)
        cdef Layout* layout = &self.layout
        cdef Py_ssize_t k, count = later.shape[0]
        self.arena, self.entries, self.operations = Arena(), tree.entries, tree.operations
        layout.size, layout.pair_count = size, count
        layout.firsts = <int*> self.arena.zeros(size + 1, sizeof(int))
        layout.owners = <int*> self.arena.empty(size, sizeof(int))
        layout.pair_starts = <int*> self.arena.zeros(size + 2, sizeof(int))
        layout.pairs = <int*> self.arena.empty(count, sizeof(int))
        layout.later = <int*> self.arena.empty(count, sizeof(int))
        with nogil:
            find_supernodes(layout, tree.parents, tree.counts)
            group(&earlier[0], count, size, layout.pair_starts, layout.pairs)
            for k in range(count):
                layout.later[k] = later[k]
        size_panels(layout, tree.counts, self.arena)
        find_rows(layout, tree, self.arena)
        find_updates(layout, self.arena)
        place_blocks(layout, self.arena, tree.counts)

    @property
    def matrix_blocks(self):
        return self.layout.matrix_blocks

    def slots(self):
        """Where a matrix has the block of each node, and of each pair. Repeated pairs may share one."""
        return (
            copied(self.layout.node_slots, self.layout.size, np.intc),
            copied(self.layout.pair_slots, self.layout.pair_count, np.intc),
        )

    def write(self, double[:, :, ::1] matrix not None, const double[:, :, :] nodes, const double[:, :, :] pairs):
        """Make the matrix from its blocks, (w, w, count)."""
        cdef Py_ssize_t k, r, c, w = matrix.shape[1]
        check_shape(nodes, w, w, self.layout.size)
        check_shape(pairs, w, w, self.layout.pair_count)
        cdef double* values = self.cleared(matrix, w)
        with nogil:
            for r in range(w):
                for c in range(w):
                    for k in range(self.layout.size):
                        values[(self.layout.node_slots[k] * w + r) * w + c] = nodes[r, c, k]
                    for k in range(self.layout.pair_count):
                        values[(self.layout.pair_slots[k] * w + r) * w + c] += pairs[r, c, k]

    cdef double* cleared(self, double[:, :, ::1] matrix, Py_ssize_t width) except NULL:
        check_shape(matrix, self.layout.matrix_blocks, width, width)
        with nogil:
            memset(&matrix[0, 0, 0], 0, self.layout.matrix_blocks * width * width * sizeof(double))
        return &matrix[0, 0, 0]

    cdef const Tasks* shared_tasks(self) except NULL:
        """Small subtrees, largest first, and then the supernodes above them in small groups, lowest first."""
        if self.tasks.starts:
            return &self.tasks
        cdef Py_ssize_t count = self.layout.supernodes
        heads, totals = np.empty(count, np.intp), np.zeros(count)
        limit = find_subtrees(&self.layout, heads, totals)
        roots = np.flatnonzero(heads == np.arange(count))
        ranks, work = np.empty(count, np.intp), totals[roots]
        ranks[roots[np.argsort(np.where(work > limit, work, -work), kind="stable")]] = np.arange(len(roots))
        cdef const Py_ssize_t[::1] keys = ranks[heads]
        cdef Tasks tasks
        tasks.count = len(roots)
        tasks.starts = <int*> self.arena.zeros(tasks.count + 2, sizeof(int))
        tasks.supernodes = <int*> self.arena.empty(count, sizeof(int))
        group(&keys[0], count, tasks.count, tasks.starts, tasks.supernodes)
        if not self.tasks.starts:  # another thread may have got here first
            self.tasks = tasks
        return &self.tasks


cdef void group(const Py_ssize_t* keys, Py_ssize_t count, Py_ssize_t size, int* starts, int* order) noexcept nogil:
    """A stable counting sort. `starts` comes as size + 2 zeros."""
    cdef Py_ssize_t k
    for k in range(count):
        starts[keys[k] + 2] += 1
    for k in range(size):
        starts[k + 2] += starts[k + 1]
    for k in range(count):
        order[starts[keys[k] + 1]] = k
        starts[keys[k] + 1] += 1


cdef void find_supernodes(Layout* layout, const int* parents, const int* counts) noexcept nogil:
    cdef Py_ssize_t node, width, stored, needed = 0, last = -1
    cdef bint joins
    for node in range(layout.size):
        joins = node > 0 and parents[node - 1] == node
        if joins:
            width = node - layout.firsts[last] + 1
            stored = width * counts[node] + width * (width - 1) // 2
            joins = width <= WIDEST and counts[node] + width > THICK and needed + counts[node] >= (1 - PADDING) * stored
        if not joins:
            last, needed = last + 1, 0
            layout.firsts[last] = node
        layout.owners[node], needed = last, needed + counts[node]
    layout.supernodes, layout.firsts[last + 1] = last + 1, layout.size


cdef int size_panels(Layout* layout, const int* counts, Arena arena) except -1:
    cdef Py_ssize_t own, width, height
    layout.row_starts = <int*> arena.zeros(layout.supernodes + 1, sizeof(int))
    for own in range(layout.supernodes):
        width = layout.firsts[own + 1] - layout.firsts[own]
        height = width + counts[layout.firsts[own + 1] - 1] - 1
        check_fits_32_bits(layout.row_starts[own] + height)
        layout.row_starts[own + 1] = layout.row_starts[own] + height
        layout.tallest, layout.widest = max(layout.tallest, height), max(layout.widest, width)
    return 0


cdef int find_rows(Layout* layout, EliminationTree tree, Arena arena) except -1:
    """The same paths as in `count_columns`, a supernode at a time."""
    cdef int row, place, own, source
    cdef int* rows = <int*> arena.empty(layout.row_starts[layout.supernodes], sizeof(int))
    cdef int* ends = <int*> tree.arena.empty(layout.supernodes, sizeof(int))
    cdef int* above = <int*> tree.arena.empty(layout.supernodes, sizeof(int))
    with nogil:
        for own in range(layout.supernodes):
            ends[own], above[own] = layout.row_starts[own], layout.owners[tree.parents[layout.firsts[own + 1] - 1]]
        for row in range(layout.size):
            own = layout.owners[row]
            rows[ends[own]] = row
            ends[own] += 1
            for place in range(tree.row_starts[row], tree.row_starts[row + 1]):
                source = layout.owners[tree.columns[place]]
                while rows[ends[source] - 1] != row:
                    rows[ends[source]] = row
                    ends[source] += 1
                    source = above[source]
    layout.rows = rows
    return 0


cdef int find_updates(Layout* layout, Arena arena) except -1:
    """Each supernode gets them with the latest source last, so that a thread seldom has to wait for it."""
    cdef int own, place, target
    cdef int* starts = <int*> arena.zeros(layout.supernodes + 2, sizeof(int))
    cdef const int* owners = layout.owners
    cdef const int* rows = layout.rows
    with nogil:
        for own in range(layout.supernodes):
            for place in range(layout.row_starts[own] + 1, layout.row_starts[own + 1]):
                starts[owners[rows[place]] + 2] += owners[rows[place]] != owners[rows[place - 1]]
        for own in range(layout.supernodes):
            starts[own + 2] += starts[own + 1]
    layout.update_starts = starts
    layout.updates = <int*> arena.empty(starts[layout.supernodes + 1], sizeof(int))
    layout.update_rows = <int*> arena.empty(starts[layout.supernodes + 1], sizeof(int))
    with nogil:
        for own in range(layout.supernodes):
            for place in range(layout.row_starts[own] + 1, layout.row_starts[own + 1]):
                target = owners[rows[place]]
                if target != owners[rows[place - 1]]:
                    layout.updates[starts[target + 1]], layout.update_rows[starts[target + 1]] = own, place
                    starts[target + 1] += 1
    return 0


cdef int place_blocks(Layout* layout, Arena arena, int* places) except -1:
    """`places` is room for a number for each node."""
    cdef Py_ssize_t own, first, width, height, row, node, entry, end = 0
    check_fits_32_bits(layout.row_starts[layout.supernodes] + layout.size + layout.pair_count)
    layout.panel_starts = <Py_ssize_t*> arena.empty(layout.supernodes, sizeof(Py_ssize_t))
    layout.node_slots = <int*> arena.empty(layout.size, sizeof(int))
    layout.pair_slots = <int*> arena.empty(layout.pair_count, sizeof(int))
    with nogil:
        for own in range(layout.supernodes):
            first, height = layout.firsts[own], layout.row_starts[own + 1] - layout.row_starts[own]
            if layout.firsts[own + 1] == first + 1:
                for row in range(height):
                    places[layout.rows[layout.row_starts[own] + row]] = end + row
                for entry in range(layout.pair_starts[first], layout.pair_starts[first + 1]):
                    layout.pair_slots[layout.pairs[entry]] = places[layout.later[layout.pairs[entry]]]
                layout.node_slots[first] = layout.panel_starts[own] = end
                end += height
                continue
            for node in range(first, layout.firsts[own + 1]):
                layout.node_slots[node], end = end, end + 1
                for entry in range(layout.pair_starts[node], layout.pair_starts[node + 1]):
                    layout.pair_slots[layout.pairs[entry]], end = end, end + 1
        layout.matrix_blocks = end
        for own in range(layout.supernodes):
            width = layout.firsts[own + 1] - layout.firsts[own]
            if width > 1:
                layout.panel_starts[own] = end
                end += width * (layout.row_starts[own + 1] - layout.row_starts[own])
        layout.all_blocks = end
    return 0


cdef double find_subtrees(const Layout* layout, Py_ssize_t[::1] heads, double[::1] totals) except -1:
    """By supernode: the highest one of its task, and the work of its subtree. Returns the limit for a small one."""
    cdef Py_ssize_t own, parent, width, height
    cdef double[::1] grouped = np.empty(layout.supernodes)
    cdef double whole = 0
    for own in range(layout.supernodes):
        width = layout.firsts[own + 1] - layout.firsts[own]
        height = layout.row_starts[own + 1] - layout.row_starts[own]
        heads[own] = layout.owners[layout.rows[layout.row_starts[own] + width]] if height > width else -1  # its parent
        totals[own] = grouped[own] = width * (height + 4.0) * (height + 4.0)
        whole += totals[own]
    for own in range(layout.supernodes):
        parent = heads[own]
        if parent >= 0:
            totals[parent] += totals[own]
            if totals[own] > whole / SUBTREES and grouped[own] < whole / TOP_TASKS:
                grouped[parent] += grouped[own]
    for own in reversed(range(layout.supernodes)):
        parent = heads[own]
        if parent >= 0 and (
            totals[parent] <= whole / SUBTREES or (totals[own] > whole / SUBTREES and grouped[own] < whole / TOP_TASKS)
        ):
            heads[own] = heads[parent]
        else:
            heads[own] = own
    return whole / SUBTREES
