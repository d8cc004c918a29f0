"""Sparse block Cholesky factors. This module is built once for each set of vector instructions."""

cimport cython

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from sesync_py._core.machine cimport *
from sesync_py._core.support cimport Arena, Vector, check_fits_32_bits, check_shape, indices_of
from sesync_py._core.symbolic cimport Layout, Pattern, Tasks

include "registers.pxi"
include "small.pxi"
include "dense.pxi"
include "team.pxi"
include "factorization.pxi"
include "substitution.pxi"
include "inversion.pxi"
include "vectors.pxi"
include "bayes_tree.pxi"

VECTOR_WIDTH = WIDE


@cython.final
cdef class Factor:
    """Room for L, with blocks of this width. Not for use by two threads at once."""

    cdef Pattern pattern
    cdef const Layout* layout
    cdef Py_ssize_t width, length
    cdef Arena arena
    cdef double* values
    cdef bint is_factored
    cdef readonly object matrix  # (blocks, w, w): the start of the factor's storage, laid out by `Pattern.slots`

    def __cinit__(self, Pattern pattern not None, Py_ssize_t width):
        if width < 1:
            raise ValueError("a block needs a width")
        self.pattern, self.layout, self.width, self.arena = pattern, &pattern.layout, width, Arena()
        check_fits_32_bits(width)
        check_fits_32_bits(self.layout.size * width)
        if <double> self.layout.all_blocks * width * width > 1e17:
            raise MemoryError("the factor is too large")
        self.length = self.layout.all_blocks * width * width
        self.values = <double*> self.arena.empty(self.length, sizeof(double))
        self.matrix = self.arena.view_of_last(self.layout.matrix_blocks * width * width).reshape(-1, width, width)

    def factor(self, int threads, poll):
        """Factor what was written into `matrix`, which that uses up. True only if every pivot is finite and positive.

        A long factorisation calls `poll` now and then, which may raise to end it.
        """
        cdef const Layout* layout = self.layout
        cdef Py_ssize_t k, w = self.width, widest = layout.widest * self.width, size = max(threads, 1)
        cdef Job job = Job(layout, NULL, w, self.values)
        if size > 1:
            job.tasks = self.pattern.shared_tasks()
        cdef Team team = Team(size, layout.supernodes, poll)
        cdef Worker* worker
        for k in range(size):
            worker = <Worker*> team.arena.zeros(1, sizeof(Worker))
            worker.job, worker.member = &job, &team.shared.members[k]
            worker.member.function, worker.member.argument = work_on, worker
            worker.places = <Py_ssize_t*> team.arena.empty(layout.size, sizeof(Py_ssize_t))
            worker.rows = <Py_ssize_t*> team.arena.empty((layout.tallest + layout.widest) * w, sizeof(Py_ssize_t))
            worker.columns = worker.rows + layout.tallest * w
            worker.packed = <double*> team.arena.empty(packed_size(widest, widest), sizeof(double))
        self.is_factored = False
        self.is_factored = team.run()
        return self.is_factored

    def solve(self, const double[:, :, :] right not None, double[:, :, :] result not None):
        """result ← (L Lᵀ)⁻¹ right, for vectors (nodes, rows, count). Rows that they lack, up to w, are zero."""
        cdef Py_ssize_t size = self.layout.size, w = self.width, rows = right.shape[1], count = right.shape[2]
        cdef int lanes
        self.require_factor()
        if not (right.shape[0] == result.shape[0] == size and rows == result.shape[1] <= w):
            raise ValueError("the vectors do not suit the pattern")
        if result.shape[2] != count:
            raise ValueError("the result does not suit the vectors")
        cdef Arena arena = Arena()
        cdef Py_ssize_t entries = (size + self.layout.tallest) * w
        cdef int most = WIDE if WIDE > 4 and count > 4 else 4 if count > 1 else 1
        cdef void* x = arena.empty(entries, most * sizeof(double))
        cdef Vectors source = vectors_of(right), target = vectors_of(result)
        with nogil:
            while count:
                lanes = min(count, most)
                if WIDE > 4 and lanes > 4:
                    solve_together(self.layout, self.values, w, source, target, lanes, <wide*> x)
                elif lanes > 1:
                    solve_together(self.layout, self.values, w, source, target, lanes, <quad*> x)
                else:
                    solve_together(self.layout, self.values, w, source, target, lanes, <double*> x)
                source.first += lanes * source.vector_step
                target.first += lanes * target.vector_step
                count -= lanes

    def solve_forward(self, nodes, const double[:, :, ::1] blocks not None):
        """L⁻¹ B, without the rows that have to be zero. B is the sum of `blocks` (n, w, count), each at its node."""
        cdef const Layout* layout = self.layout
        cdef Py_ssize_t k, r, lane, row, own, first, n = len(nodes), w = self.width, count = blocks.shape[2]
        cdef Arena arena = Arena()
        self.require_factor()
        check_shape(blocks, n, w, count)
        cdef const Py_ssize_t* places = indices_of(nodes, n, layout.size, arena)
        cdef unsigned char* is_reached = <unsigned char*> arena.zeros(layout.supernodes, 1)
        for k in range(n):
            is_reached[layout.owners[places[k]]] = True
        mark_ancestors(layout, is_reached)
        cdef Py_ssize_t height = 0
        cdef Py_ssize_t* rows = <Py_ssize_t*> arena.empty(layout.size * w, sizeof(Py_ssize_t))
        for own in range(layout.supernodes):
            if is_reached[own]:
                for row in range(layout.firsts[own] * w, layout.firsts[own + 1] * w):
                    rows[height] = row
                    height += 1
        cdef double* x = <double*> arena.zeros((layout.size + layout.tallest) * w, sizeof(wide))
        result = np.empty((height, count))
        cdef double[:, ::1] found = result
        with nogil:
            first = 0
            while first < count:
                for k in range(n):
                    for r in range(w):
                        for lane in range(min(WIDE, count - first)):
                            x[(places[k] * w + r) * WIDE + lane] += blocks[k, r, first + lane]
                forward_sparse(layout, self.values, w, <wide*> x)
                for row in range(height):
                    for lane in range(min(WIDE, count - first)):
                        found[row, first + lane] = x[rows[row] * WIDE + lane]
                    memset(x + rows[row] * WIDE, 0, sizeof(wide))
                first += WIDE
        return result

    def inverse_diagonal(self):
        """The diagonal blocks of (L Lᵀ)⁻¹, as (nodes, w, w)."""
        cdef const Layout* layout = self.layout
        cdef Py_ssize_t own, k, w = self.width, n = layout.widest * w, height = layout.tallest * w
        cdef Arena arena = Arena()
        self.require_factor()
        cdef Inversion job = Inversion(
            layout,
            w,
            self.values,
            <double*> arena.zeros(self.length, sizeof(double)),
            <double*> arena.empty(height * n, sizeof(double)),
            <double*> arena.empty(height * n, sizeof(double)),
            <double*> arena.empty(packed_size(height, n), sizeof(double)),
            <Py_ssize_t*> arena.empty(height, sizeof(Py_ssize_t)),
            <Py_ssize_t*> arena.empty(n, sizeof(Py_ssize_t)),
        )
        for k in range(n):
            job.columns[k] = k
        result = np.empty((layout.size, w, w))
        cdef double[:, :, ::1] blocks = result
        own = layout.supernodes
        while own:
            with nogil:
                k = 0
                while own and k < 1_000_000:  # entries of the factor, between two looks for Ctrl-C
                    own -= 1
                    k += (layout.firsts[own + 1] - layout.firsts[own]) * w * w * (
                        layout.row_starts[own + 1] - layout.row_starts[own]
                    )
                    invert_panel(&job, own, &blocks[0, 0, 0])
            PyErr_CheckSignals()
        return result

    cdef int require_factor(self) except -1:
        if not self.is_factored:
            raise ValueError("the last factorisation did not succeed")
        return 0
