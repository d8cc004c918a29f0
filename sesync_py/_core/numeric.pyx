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
from sesync_py._core.support cimport Arena, Vector, check_fits_32_bits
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
        cdef Py_ssize_t r, lanes, first = 0
        self.require_factor()
        if not (right.shape[0] == result.shape[0] == size and rows == result.shape[1] <= w):
            raise ValueError("the vectors do not suit the pattern")
        if result.shape[2] != count:
            raise ValueError("the result does not suit the vectors")
        cdef Arena arena = Arena()
        cdef Py_ssize_t entries = (size + self.layout.tallest) * w
        cdef double* x = <double*> arena.empty(entries, sizeof(quad) if count > 1 else sizeof(double))
        with nogil:
            while first < count:
                lanes = min(count - first, 4)
                if rows < w:
                    memset(x, 0, size * w * (sizeof(quad) if lanes > 1 else sizeof(double)))
                for r in range(rows):
                    copy_in(&right[0, r, first], right.strides[0], right.strides[2], size, lanes, w, r, x)
                if lanes == 1:
                    substitute(self.layout, self.values, w, x, x + size * w)
                else:
                    substitute(self.layout, self.values, w, <quad*> x, <quad*> x + size * w)
                for r in range(rows):
                    copy_out(&result[0, r, first], result.strides[0], result.strides[2], size, lanes, w, r, x)
                first += lanes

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
