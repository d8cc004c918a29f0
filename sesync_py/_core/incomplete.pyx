"""The loops of `linalg.ildl`: a left-looking incomplete LDLᵀ with rook pivoting, and the solves with its factor.

Pivoting moves no data. Rows keep the numbers they came with, and `position` records when each was eliminated. A column
of the Schur complement is formed only when the pivot search asks for it, from the entries that L has in that row.
"""

cimport cython

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from sesync_py._core.support cimport Arena, check_fits_32_bits, check_indices, copied

cdef extern from "machine.h":
    pass

NEGLIGIBLE = DBL_EPSILON  # an entry of the equilibrated matrix that is this small counts as zero
# Bunch and Kaufman's α. It bounds the entries of L by about 1/α. Their 0.64 suits dense matrices; a smaller one departs
# less from the fill-reducing order.
cdef double ALPHA = 0.1

cdef enum:
    NONE = -1
    STEPS_BETWEEN_POLLS = 1000


# A sparse vector under construction.
cdef struct Column:
    int count
    int* rows
    double* values  # dense, and zero outside `rows`
    char* present


@cython.final
cdef class IncompleteFactor:
    """L D Lᵀ of a whole symmetric matrix in compressed rows, with at most `budget` entries in L.

    `poll` is called now and then, and may raise to end the work.
    """

    cdef Arena arena
    cdef int size, room
    cdef double budget, tolerance
    cdef const Py_ssize_t* matrix_starts
    cdef const Py_ssize_t* matrix_columns
    cdef const double* matrix_values
    # L below its unit diagonal, in compressed columns, and D. Both are numbered by elimination step.
    cdef int* starts
    cdef int* rows
    cdef double* values
    cdef double* diagonal
    cdef double* coupling  # D[j, j+1], which is not zero exactly where a 2×2 block starts
    cdef int* position  # the step at which each row was eliminated, or NONE until then
    # The entries of L again, as one linked list for each row.
    cdef int* first_link
    cdef int* next_link
    cdef int* link_columns
    cdef Column one, two
    cdef double* sizes

    def __cinit__(
        self,
        const Py_ssize_t[::1] starts,
        const Py_ssize_t[::1] columns,
        const double[::1] values,
        double budget,
        double drop_tolerance,
        poll,
    ):
        cdef Py_ssize_t row, size = starts.shape[0] - 1
        check_indices(columns, size)
        check_indices(starts, min(columns.shape[0], values.shape[0]) + 1)
        if not (budget >= 0 and drop_tolerance >= 0):
            raise ValueError("the budget and the tolerance must not be negative")
        check_fits_32_bits(size)
        self.budget, self.tolerance = budget, drop_tolerance
        check_fits_32_bits(<Py_ssize_t> min(budget, size * (size - 1) // 2))
        self.size, self.room, self.arena = size, <int> min(budget, size * (size - 1) // 2), Arena()
        self.starts = <int*> self.arena.zeros(size + 1, sizeof(int))
        self.rows = <int*> self.arena.empty(self.room, sizeof(int))
        self.values = <double*> self.arena.empty(self.room, sizeof(double))
        self.diagonal = <double*> self.arena.zeros(size, sizeof(double))
        self.coupling = <double*> self.arena.zeros(size, sizeof(double))
        self.position = <int*> self.arena.empty(size, sizeof(int))

        cdef Arena work = Arena()
        self.matrix_starts, self.matrix_columns, self.matrix_values = &starts[0], &columns[0], &values[0]
        self.first_link = <int*> work.empty(size, sizeof(int))
        self.next_link = <int*> work.empty(self.room, sizeof(int))
        self.link_columns = <int*> work.empty(self.room, sizeof(int))
        self.one, self.two = new_column(size, work), new_column(size, work)
        self.sizes = <double*> work.empty(size, sizeof(double))
        for row in range(size):
            self.position[row] = self.first_link[row] = NONE
        self.factorize(poll)

    def arrays(self):
        """Copies of L (values, rows, starts), of D (diagonal, coupling), and of each row's position."""
        cdef int count = self.starts[self.size]
        return (
            copied(self.values, count, np.float64),
            copied(self.rows, count, np.intc),
            copied(self.starts, self.size + 1, np.intc),
            copied(self.diagonal, self.size, np.float64),
            copied(self.coupling, self.size, np.float64),
            copied(self.position, self.size, np.intc),
        )

    def solve_lower(self, double[:, ::1] block not None):
        """Overwrite `block`, (n, k), with L⁻¹ block."""
        cdef Py_ssize_t column, entry, k
        cdef double known
        self.check(block)
        with nogil:
            for column in range(self.size):
                for k in range(block.shape[1]):
                    known = block[column, k]
                    for entry in range(self.starts[column], self.starts[column + 1]):
                        block[self.rows[entry], k] -= self.values[entry] * known

    def solve_upper(self, double[:, ::1] block not None):
        """Overwrite `block`, (n, k), with L⁻ᵀ block."""
        cdef Py_ssize_t column, entry, k
        cdef double total
        self.check(block)
        with nogil:
            for column in reversed(range(self.size)):
                for k in range(block.shape[1]):
                    total = 0
                    for entry in range(self.starts[column], self.starts[column + 1]):
                        total += self.values[entry] * block[self.rows[entry], k]
                    block[column, k] -= total

    cdef int check(self, double[:, ::1] block) except -1:
        if block.shape[0] != self.size:
            raise ValueError("the vectors do not suit the factor")
        return 0

    cdef int factorize(self, poll) except -1:
        cdef int entry, pause, step = 0, candidate = 0
        while step < self.size:
            with nogil:
                pause = step + min(STEPS_BETWEEN_POLLS, self.size - step)
                while step < pause:
                    while self.position[candidate] != NONE:
                        candidate += 1
                    step += self.eliminate(candidate, step)
            PyErr_CheckSignals()
            poll()
        for entry in range(self.starts[self.size]):
            self.rows[entry] = self.position[self.rows[entry]]
        return 0

    cdef int eliminate(self, int pivot, int step) noexcept nogil:
        """One row or two, near this candidate. Returns how many."""
        cdef Column* one = &self.one
        cdef Column* two = &self.two
        cdef int k, row, partner = self.rook_search(&pivot)
        cdef double b, c, u, v, a = one.values[pivot]
        # Each column may have an equal share of what is left, so the long late columns get what early ones did not use.
        cdef int share = <int> min((self.budget - self.starts[step]) / (self.size - step), self.size)
        self.position[pivot], self.diagonal[step] = step, a
        if partner == NONE:
            u = 1 / a if fabs(a) > DBL_EPSILON else 0.0
            for k in range(one.count):
                one.values[one.rows[k]] *= u
            self.store(one, step, share)
            return 1
        b, c = one.values[partner], two.values[partner]
        self.position[partner], self.coupling[step], self.diagonal[step + 1] = step + 1, b, c
        for k in range(two.count):
            include_row(one, two.rows[k])
        for k in range(one.count):
            row = one.rows[k]
            include_row(two, row)
            u, v = one.values[row], two.values[row]
            one.values[row], two.values[row] = (c * u - b * v) / (a * c - b * b), (a * v - b * u) / (a * c - b * b)
        self.store(one, step, share)
        self.store(two, step + 1, share)
        return 2

    cdef int rook_search(self, int* pivot) noexcept nogil:
        """Walk to ever larger off-diagonal entries until a diagonal entry, or a 2×2 block, dominates its columns.

        Moves `pivot`, and returns its partner or NONE. Their columns are left in `one` and `two`.
        """
        cdef int partner, unused
        cdef double largest, partner_largest, reached = 0
        while True:
            self.schur_column(pivot[0], &self.one)
            largest = largest_off_diagonal(&self.one, pivot[0], &partner)
            if not (largest > max(DBL_EPSILON, reached) and fabs(self.one.values[pivot[0]]) < ALPHA * largest):
                return NONE
            self.schur_column(partner, &self.two)
            partner_largest = largest_off_diagonal(&self.two, partner, &unused)
            # The margin ends the walk even though rounding makes the two copies of an entry differ.
            if partner_largest <= 1.01 * largest and fabs(self.two.values[partner]) < ALPHA * partner_largest:
                return partner
            clear(&self.one)
            clear(&self.two)
            pivot[0], reached = partner, largest

    cdef void schur_column(self, int index, Column* column) noexcept nogil:
        """Column `index` of A − L D Lᵀ, on the rows not yet eliminated."""
        cdef Py_ssize_t entry, row, own, source, link = self.first_link[index]
        cdef double weight
        for entry in range(self.matrix_starts[index], self.matrix_starts[index + 1]):
            row = self.matrix_columns[entry]
            if self.position[row] == NONE:
                include_row(column, row)
                column.values[row] += self.matrix_values[entry]
        while link != NONE:
            own = self.link_columns[link]
            for source in range(max(own - 1, 0), own + 2):
                weight = self.diagonal[own] if source == own else self.coupling[min(source, own)]
                if weight != 0:
                    self.subtract_column(source, weight * self.values[link], column)
            link = self.next_link[link]

    cdef inline void subtract_column(self, int source, double weight, Column* column) noexcept nogil:
        cdef const int* rows = self.rows
        cdef const int* position = self.position
        cdef const double* values = self.values
        cdef Column local = column[0]  # which the compiler can keep in registers
        cdef Py_ssize_t entry
        for entry in range(self.starts[source], self.starts[source + 1]):
            if local.present[rows[entry]] or position[rows[entry]] == NONE:
                include_row(&local, rows[entry])
                local.values[rows[entry]] -= weight * values[entry]
        column.count = local.count

    cdef void store(self, Column* column, int step, int share) noexcept nogil:
        """Append the column's largest entries to L: at most `share` of them, and only those above the tolerance."""
        cdef int k, row, eligible = 0, ties = 0, end = self.starts[step]
        cdef double size, cut = self.tolerance
        for k in range(column.count):
            row = column.rows[k]
            if self.position[row] == NONE and fabs(column.values[row]) > cut:
                self.sizes[eligible], eligible = fabs(column.values[row]), eligible + 1
        if eligible > share:
            cut, ties = quickselect(self.sizes, eligible, share), share
            for k in range(share):
                ties -= self.sizes[k] > cut
        for k in range(column.count):
            row = column.rows[k]
            size = fabs(column.values[row])
            if self.position[row] == NONE and (size > cut or (size == cut and ties > 0)) and end < self.room:
                ties -= size == cut
                self.rows[end], self.values[end], self.link_columns[end] = row, column.values[row], step
                self.next_link[end] = self.first_link[row]
                self.first_link[row] = end
                end += 1
        self.starts[step + 1] = end
        clear(column)


cdef Column new_column(Py_ssize_t size, Arena arena) except *:
    return Column(
        0,
        <int*> arena.empty(size, sizeof(int)),
        <double*> arena.zeros(size, sizeof(double)),
        <char*> arena.zeros(size, 1),
    )


cdef inline void include_row(Column* column, int row) noexcept nogil:
    if not column.present[row]:
        column.rows[column.count], column.present[row] = row, True
        column.count += 1


cdef void clear(Column* column) noexcept nogil:
    cdef int k
    for k in range(column.count):
        column.values[column.rows[k]], column.present[column.rows[k]] = 0, False
    column.count = 0


cdef double largest_off_diagonal(const Column* column, int diagonal, int* where) noexcept nogil:
    cdef int k
    cdef double largest = 0
    where[0] = NONE
    for k in range(column.count):
        if column.rows[k] != diagonal and fabs(column.values[column.rows[k]]) > largest:
            where[0], largest = column.rows[k], fabs(column.values[column.rows[k]])
    return largest


cdef double quickselect(double* values, int count, int rank) noexcept nogil:
    """Quickselect: move the `rank` largest values to the front, and return the next."""
    cdef int left, right, low = 0, high = count - 1
    cdef double split
    while low < high:
        split, left, right = values[rank], low, high
        while left <= right:
            while values[left] > split:
                left += 1
            while values[right] < split:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]
