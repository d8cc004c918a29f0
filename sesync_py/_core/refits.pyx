"""Linear refits to simulated noise, and their sample moments. `robust/influence.py` says what they are for.

A *sample* is a k × COLUMNS matrix. Its first column belongs to the real errors, and each other to one draw of noise.
"""

cimport cython

import numpy as np

from libc.string cimport memcpy

from sesync_py._core.machine cimport *
from sesync_py._core.support cimport Arena, Stack, check_shape, indices_of, stack_of

cdef enum:
    C = 32
    QUADS = C // 4
    WIDEST = 6

COLUMNS = C


@cython.final
cdef class NoisyRows:
    """The rows of a linear least-squares problem, k to a measurement, with a sample of errors for each measurement."""

    cdef Arena arena
    cdef Py_ssize_t count, size, k
    cdef const double[:, :, :, ::1] jacobians
    cdef const Py_ssize_t* sources
    cdef const Py_ssize_t* targets
    cdef Stack errors
    cdef const unsigned char[::1] kept
    cdef const unsigned char[:, :, ::1] draws
    cdef const double[::1] levels

    def __cinit__(self, jacobians, sources, targets, Py_ssize_t size, errors, kept, draws, levels):
        """`jacobians` is (m, 2, k, k), by ends that lie below `size`, and `errors` is (k, m).

        A measurement that is `kept` has the noise levels[draws], where `draws` is (m, k, COLUMNS). Any other has none.
        """
        self.arena, self.size, self.jacobians = Arena(), size, np.ascontiguousarray(jacobians, float)
        self.count, self.k = self.jacobians.shape[0], self.jacobians.shape[2]
        self.kept, self.draws, self.levels = np.array(kept, np.uint8), draws, levels
        if not (
            np.shape(jacobians)[1:] == (2, self.k, self.k)
            and self.k in (1, 3, 6)
            and np.shape(draws) == (self.count, self.k, C)
            and (self.kept.shape[0], self.levels.shape[0]) == (self.count, 256)
        ):
            raise ValueError("the arrays do not suit each other")
        self.sources = indices_of(sources, self.count, size, self.arena)
        self.targets = indices_of(targets, self.count, size, self.arena)
        self.errors = stack_of(errors, self.k, 1, self.count, self.arena)

    def gradients(self):
        """Σ Jᵀ e over the kept measurements, as a sample for each node."""
        result = np.zeros((self.size, self.k, C))
        cdef double[:, :, ::1] totals = result
        cdef Py_ssize_t e
        with nogil:
            for e in range(self.count):
                if not self.kept[e]:
                    continue
                if self.k == 6:
                    self.add_gradient(6, e, &totals[0, 0, 0])
                elif self.k == 3:
                    self.add_gradient(3, e, &totals[0, 0, 0])
                else:
                    self.add_gradient(1, e, &totals[0, 0, 0])
        return result

    def misfits(self, rows, const double[:, :, ::1] steps not None):
        """e − J x for these measurements, as samples. `steps` holds x, as a sample for each node."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t r, count = len(rows)
        cdef const Py_ssize_t* chosen = indices_of(rows, count, self.count, arena)
        check_shape(steps, self.size, self.k, C)
        result = np.empty((count, self.k, C))
        cdef double[:, :, ::1] samples = result
        with nogil:
            for r in range(count):
                self.write_misfit(chosen[r], &steps[0, 0, 0], True, &samples[r, 0, 0])
        return result

    def moments(self, rows, const double[:, :, ::1] steps not None, bint with_noise):
        """Of the same misfits: the first column (k, rows), and the sum of the others' outer products (k, k, rows).

        Without noise in e, those are the outer products of J x.
        """
        cdef Arena arena = Arena()
        cdef Py_ssize_t r, count = len(rows)
        cdef const Py_ssize_t* chosen = indices_of(rows, count, self.count, arena)
        cdef double* sample = <double*> arena.empty(WIDEST * C, sizeof(double))
        check_shape(steps, self.size, self.k, C)
        result = np.empty((self.k + 1, self.k, count))
        cdef double[:, :, ::1] found = result
        with nogil:
            for r in range(count):
                self.write_misfit(chosen[r], &steps[0, 0, 0], with_noise, sample)
                write_moments(self.k, sample, &found[0, 0, r], count)
        return result[0], result[1:]

    cdef inline void write_errors(self, int k, Py_ssize_t e, bint with_noise, double* sample) noexcept nogil:
        cdef const unsigned char* draws = &self.draws[e, 0, 0]
        cdef const double* levels = &self.levels[0]
        cdef Py_ssize_t a
        if with_noise and self.kept[e]:
            for a in range(k * C):
                sample[a] = levels[draws[a]]
        else:
            for a in range(k * QUADS):
                quad_store(sample + 4 * a, quad_zero())
        for a in range(k):
            sample[a * C] = self.errors.values[a * self.errors.row_step + e * self.errors.item_step]

    cdef inline void add_gradient(self, int k, Py_ssize_t e, double* totals) noexcept nogil:
        cdef double sample[WIDEST * C]
        self.write_errors(k, e, True, sample)
        add_product(k, 1, &self.jacobians[e, 0, 0, 0], 1, k, sample, totals + self.sources[e] * k * C)
        add_product(k, 1, &self.jacobians[e, 1, 0, 0], 1, k, sample, totals + self.targets[e] * k * C)

    cdef void write_misfit(self, Py_ssize_t e, const double* steps, bint with_noise, double* sample) noexcept nogil:
        if self.k == 6:
            self.write_misfit_of_width(6, e, steps, with_noise, sample)
        elif self.k == 3:
            self.write_misfit_of_width(3, e, steps, with_noise, sample)
        else:
            self.write_misfit_of_width(1, e, steps, with_noise, sample)

    cdef inline void write_misfit_of_width(
        self, int k, Py_ssize_t e, const double* steps, bint with_noise, double* sample
    ) noexcept nogil:
        self.write_errors(k, e, with_noise, sample)
        add_product(k, -1, &self.jacobians[e, 0, 0, 0], k, 1, steps + self.sources[e] * k * C, sample)
        add_product(k, -1, &self.jacobians[e, 1, 0, 0], k, 1, steps + self.targets[e] * k * C, sample)


def running_sums(const double[:, :, ::1] matrices not None, const double[:, :, ::1] samples not None):
    """Item r is Σ Aᵀ S over the first r matrices A (n, k, k) and samples S, for r from 0 to n."""
    cdef Py_ssize_t r, count = matrices.shape[0], k = checked_width(matrices.shape[1])
    check_shape(matrices, count, k, k)
    check_shape(samples, count, k, C)
    result = np.empty((count + 1, k, C))
    result[0] = 0
    cdef double[:, :, ::1] sums = result
    with nogil:
        for r in range(count):
            memcpy(&sums[r + 1, 0, 0], &sums[r, 0, 0], k * C * sizeof(double))
            if k == 6:
                add_product(6, 1, &matrices[r, 0, 0], 1, 6, &samples[r, 0, 0], &sums[r + 1, 0, 0])
            elif k == 3:
                add_product(3, 1, &matrices[r, 0, 0], 1, 3, &samples[r, 0, 0], &sums[r + 1, 0, 0])
            else:
                add_product(1, 1, &matrices[r, 0, 0], 1, 1, &samples[r, 0, 0], &sums[r + 1, 0, 0])
    return result


def moments_of_differences(const double[:, :, ::1] sums not None, firsts, ends):
    """As `NoisyRows.moments`, of the samples sums[end] − sums[first]."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t r, a, count = len(firsts), k = checked_width(sums.shape[1])
    check_shape(sums, sums.shape[0], k, C)
    cdef const Py_ssize_t* earlier = indices_of(firsts, count, sums.shape[0], arena)
    cdef const Py_ssize_t* later = indices_of(ends, count, sums.shape[0], arena)
    cdef double* sample = <double*> arena.empty(WIDEST * C, sizeof(double))
    cdef const double* low
    cdef const double* high
    result = np.empty((k + 1, k, count))
    cdef double[:, :, ::1] found = result
    with nogil:
        for r in range(count):
            low, high = &sums[earlier[r], 0, 0], &sums[later[r], 0, 0]
            for a in range(k * QUADS):
                quad_store(sample + 4 * a, quad_less(quad_load(high + 4 * a), 1, quad_load(low + 4 * a)))
            write_moments(k, sample, &found[0, 0, r], count)
    return result[0], result[1:]


cdef Py_ssize_t checked_width(Py_ssize_t k) except -1:
    if k not in (1, 3, 6):
        raise ValueError("an error has 1, 3 or 6 entries")
    return k


cdef inline void add_product(
    int k, double sign, const double* matrix, int row_step, int column_step, const double* sample, double* totals
) noexcept nogil:
    """totals += sign · matrix · sample"""
    cdef quad row[QUADS]
    cdef double factor
    cdef int a, b, q
    for a in range(k):
        for q in range(QUADS):
            row[q] = quad_load(totals + a * C + 4 * q)
        for b in range(k):
            factor = -sign * matrix[a * row_step + b * column_step]
            for q in range(QUADS):
                row[q] = quad_less(row[q], factor, quad_load(sample + b * C + 4 * q))
        for q in range(QUADS):
            quad_store(totals + a * C + 4 * q, row[q])


cdef void write_moments(Py_ssize_t k, double* sample, double* target, Py_ssize_t step) noexcept nogil:
    """The first column, which it clears, and then k rows of products. Entries of `target` lie `step` apart."""
    cdef Py_ssize_t a, b, q
    cdef quad total
    cdef double product
    for a in range(k):
        target[a * step], sample[a * C] = sample[a * C], 0
    for a in range(k):
        for b in range(a + 1):
            total = quad_zero()
            for q in range(QUADS):
                total = quad_less_each(total, quad_load(sample + a * C + 4 * q), quad_load(sample + b * C + 4 * q))
            product = -(quad_lane(total, 0) + quad_lane(total, 2)) - (quad_lane(total, 1) + quad_lane(total, 3))
            target[(k + a * k + b) * step] = target[(k + b * k + a) * step] = product
