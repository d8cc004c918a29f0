"""Passes over the measurements of χ² = Σ eᵀ Ω e: its value and gradient, its Gauss-Newton Hessian, and the step.

Rotations are (d, d, n) and translations (d, n). g = Jᵀ Ω e and H = Jᵀ Ω J are half of χ²'s own.
"""

cimport cython

import numpy as np

from libc.math cimport INFINITY, acos, atan2, cos, fabs, sin, sqrt, tan
from libc.string cimport memcpy, memset

from sesync_py._core.machine cimport *
from sesync_py._core.support cimport Arena, Stack, Vector, check_fits_32_bits, check_indices, indices_of, stack_of
from sesync_py._core.symbolic cimport Layout, Pattern

cdef enum:
    MEASURES_ROTATION = 1
    USES_POSITIONS = 2
    HAS_OFFSET = 4
    MEASURES_DISTANCE = 8


cdef struct Table:
    Py_ssize_t count
    Py_ssize_t size  # the number of nodes
    const Py_ssize_t* sources
    const Py_ssize_t* targets
    const unsigned char* flags
    Stack measured_rotations  # A
    Stack measured_translations
    Stack offset_rotations  # B
    Stack offset_translations
    Stack information
    bint logarithmic


cdef struct Estimate:
    const double* rotations
    const double* translations


include "matrices.pxi"
include "registers.pxi"
include "discrepancy.pxi"
include "information.pxi"
include "minorant.pxi"
include "growing.pxi"


@cython.final
cdef class MeasurementTable:
    """Measurements between nodes 0 to size − 1. `measured` and `offsets` are (rotations, translations) of A and B."""

    cdef Table table
    cdef Arena arena
    cdef int d, k

    def __cinit__(
        self,
        sources,
        targets,
        measured,
        offsets,
        information,
        *,
        measures_rotation,
        uses_positions,
        has_offset,
        measures_distance,
        bint logarithmic,
        Py_ssize_t size,
    ):
        cdef Py_ssize_t e, m = len(sources), d = dimension_of(measured[0])
        cdef Arena arena = Arena()
        self.arena, self.d, self.k = arena, d, d * (d + 1) // 2
        self.table.count, self.table.size, self.table.logarithmic = m, size, logarithmic
        self.table.sources = indices_of(sources, m, size, arena)
        self.table.targets = indices_of(targets, m, size, arena)
        self.table.measured_rotations = stack_of(measured[0], d, d, m, arena)
        self.table.measured_translations = stack_of(measured[1], d, 1, m, arena)
        self.table.offset_rotations = stack_of(offsets[0], d, d, m, arena)
        self.table.offset_translations = stack_of(offsets[1], d, 1, m, arena)
        self.table.information = stack_of(information, self.k, self.k, m, arena)
        flags = np.zeros(m, np.uint8)
        flags |= np.uint8(MEASURES_ROTATION) * measures_rotation
        flags |= np.uint8(USES_POSITIONS) * uses_positions
        flags |= np.uint8(HAS_OFFSET) * has_offset
        flags |= np.uint8(MEASURES_DISTANCE) * measures_distance
        cdef const unsigned char[::1] view = flags
        arena.arrays.append(flags)
        self.table.flags = &view[0]

    cdef Estimate estimate_of(self, rotations, translations, Arena owner) except *:
        return Estimate(
            stack_of(np.ascontiguousarray(rotations), self.d, self.d, self.table.size, owner).values,
            stack_of(np.ascontiguousarray(translations), self.d, 1, self.table.size, owner).values,
        )

    def evaluate(self, rotations, translations, other_errors=None):
        """Each e as (k, m), each eᵀ Ω e, and g as (k, n). With `other_errors`, those stand for e in all of these."""
        cdef Arena arena = Arena()
        cdef Estimate x = self.estimate_of(rotations, translations, arena)
        cdef Py_ssize_t m = self.table.count
        cdef bint given = other_errors is not None
        results = np.empty((self.k, m)), np.empty(m), np.zeros((self.k, self.table.size))
        if given:
            results[0][...] = other_errors
        cdef double[:, ::1] errors = results[0], gradient = results[2]
        cdef double[::1] terms = results[1]
        with nogil:
            if self.d == 2:
                gradient_pass(2, self.table, x, given, &errors[0, 0], &terms[0], &gradient[0, 0])
            else:
                gradient_pass(3, self.table, x, given, &errors[0, 0], &terms[0], &gradient[0, 0])
        return results

    def jacobians(self, rotations, translations, rows):
        """Of these measurements, by the source and by the target, as (rows, 2, k, k)."""
        cdef Arena arena = Arena()
        cdef Estimate x = self.estimate_of(rotations, translations, arena)
        cdef Py_ssize_t count = len(rows)
        cdef const Py_ssize_t* chosen = indices_of(rows, count, self.table.count, arena)
        result = np.empty((count, 2, self.k, self.k))
        cdef double[:, :, :, ::1] blocks = result
        with nogil:
            if self.d == 2:
                jacobian_pass(2, self.table, x, chosen, count, &blocks[0, 0, 0, 0])
            else:
                jacobian_pass(3, self.table, x, chosen, count, &blocks[0, 0, 0, 0])
        return result

    def write_hessian(self, Pattern pattern not None, matrix, rotations, translations, places, pairs):
        """Write H. Its blocks are k×k, or else those of the rotations alone.

        `places` numbers the nodes as the pattern does, and `pairs` the measurements. The pattern's size marks a node
        that is held, and its number of pairs a measurement that has none.
        """
        cdef Arena arena = Arena()
        cdef Estimate x = self.estimate_of(rotations, translations, arena)
        cdef const Layout* layout = &pattern.layout
        cdef const Py_ssize_t* node_places = indices_of(places, self.table.size, layout.size + 1, arena)
        cdef const Py_ssize_t* pair_places = indices_of(pairs, self.table.count, layout.pair_count + 1, arena)
        cdef int first = 0 if matrix.shape[1] == self.k else self.d
        cdef double* values = pattern.cleared(matrix, self.k - first)
        with nogil:
            if self.d == 2:
                hessian_pass(2, first, self.table, x, layout, node_places, pair_places, values)
            else:
                hessian_pass(3, first, self.table, x, layout, node_places, pair_places, values)


cdef int dimension_of(rotations) except -1:
    if len(rotations) not in (2, 3):
        raise ValueError("the dimension must be 2 or 3")
    return len(rotations)


cdef inline void gradient_pass(
    int d, Table table, Estimate x, bint given, double* errors, double* terms, double* gradient
) noexcept nogil:
    cdef Linearization at
    cdef double information[36]
    cdef double weighted[6]
    cdef double on_source[6]
    cdef double on_target[6]
    cdef double term
    cdef Py_ssize_t e
    cdef int c, k = d * (d + 1) // 2
    for e in range(table.count):
        linearize(d, &table, e, x, &at)
        if given:
            fetch(errors + e, table.count, k, at.error)
        load(table.information, e, k, k, information)
        multiply(k, k, 1, information, at.error, weighted)
        term = dot(k, at.error, weighted)
        terms[e] = 0 if term < 0 else term
        put(errors + e, table.count, k, at.error)
        if table.sources[e] != table.targets[e]:
            transposed_times(d, &at, True, weighted, on_source)
            transposed_times(d, &at, False, weighted, on_target)
            for c in range(k):
                gradient[c * table.size + table.sources[e]] -= on_source[c]
                gradient[c * table.size + table.targets[e]] += on_target[c]


cdef inline void jacobian_pass(
    int d, Table table, Estimate x, const Py_ssize_t* rows, Py_ssize_t count, double* blocks
) noexcept nogil:
    cdef Linearization at
    cdef Py_ssize_t item
    cdef int r, c, k = d * (d + 1) // 2
    for item in range(count):
        linearize(d, &table, rows[item], x, &at)
        for r in range(k):
            for c in range(k):
                blocks[(2 * item * k + r) * k + c] = -jacobian_entry(d, &at, True, r, c)
                blocks[((2 * item + 1) * k + r) * k + c] = jacobian_entry(d, &at, False, r, c)


cdef inline void hessian_pass(
    int d,
    int first,
    Table table,
    Estimate x,
    const Layout* layout,
    const Py_ssize_t* places,
    const Py_ssize_t* pairs,
    double* values,
) noexcept nogil:
    cdef Linearization at
    cdef double information[36]
    cdef double blocks[3 * 36]
    cdef Py_ssize_t e, i, j
    cdef int k = d * (d + 1) // 2
    cdef Py_ssize_t area = (k - first) * (k - first)
    for e in range(table.count):
        i, j = places[table.sources[e]], places[table.targets[e]]
        if i == j:
            continue
        linearize(d, &table, e, x, &at)
        load(table.information, e, k, k, information)
        hessian_blocks(d, &at, information, blocks)
        if i < layout.size:
            add_part(d, first, blocks, False, values + layout.node_slots[i] * area)
        if j < layout.size:
            add_part(d, first, blocks + k * k, False, values + layout.node_slots[j] * area)
        if i < layout.size and j < layout.size and pairs[e] < layout.pair_count:
            add_part(d, first, blocks + 2 * k * k, j < i, values + layout.pair_slots[pairs[e]] * area)


cdef inline void hessian_blocks(
    int d, const Linearization* at, const double* information, double* blocks
) noexcept nogil:
    """J_sᵀ Ω J_s, J_tᵀ Ω J_t and J_tᵀ Ω J_s, for the source s and the target t."""
    cdef Row rows[6]
    cdef double half[36]  # −Jᵀ Ω, where J lacks the source's minus sign
    cdef int r, side, k = d * (d + 1) // 2
    for side in range(2):
        for r in range(k):
            rows[r] = load_row(k, information + r * k)
        negated_product(d, at, side == 0, 1, rows, half)
        for r in range(k):
            rows[r] = gather_row(k, half + r, k)
        negated_product(d, at, side == 0, 1, rows, blocks + side * k * k)
        if side == 0:
            negated_product(d, at, False, -1, rows, blocks + 2 * k * k)


cdef inline void negated_product(
    int d, const Linearization* at, bint of_source, double sign, const Row* rows, double* result
) noexcept nogil:
    """result ← −sign · Jᵀ rows"""
    cdef Row total
    cdef int r, c, k = d * (d + 1) // 2
    for c in range(k):
        total.four, total.two, total.one = quad_zero(), pair_zero(), 0
        for r in range(k if c >= d else d):
            total = row_less(k, total, sign * jacobian_entry(d, at, of_source, r, c), rows[r])
        store_row(k, result + c * k, total)


cdef inline void add_part(int d, int first, const double* block, bint transposed, double* target) noexcept nogil:
    """Add the rows and columns from `first` on, which is 0 or d."""
    cdef double part[9]
    cdef int r, c, p = d * (d - 1) // 2, k = d + p
    cdef Row row
    if not first:
        for r in range(k):
            row = gather_row(k, block + r, k) if transposed else load_row(k, block + r * k)
            store_row(k, target + r * k, row_less(k, load_row(k, target + r * k), -1, row))
        return
    for r in range(p):
        for c in range(p):
            part[r * p + c] = block[(d + r) * k + d + c]
    add_oriented(p, part, transposed, target)


def advance(rotations, translations, twists):
    """Follow each twist (v, ω), or each ω alone, for unit time. A zero twist changes no digit.

    This is the exponential of SE(d). Unlike t + v, it does not stretch a part of the map that swings as one body.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t d = dimension_of(rotations), p = d * (d - 1) // 2, n = twists.shape[1]
    cdef Stack frames = stack_of(rotations, d, d, n, arena), positions = stack_of(translations, d, 1, n, arena)
    cdef Stack spins = stack_of(twists[len(twists) - p :], p, 1, n, arena)
    cdef Stack velocities = stack_of(twists[:d] if len(twists) > p else np.zeros((d, n)), d, 1, n, arena)
    results = np.empty((d, d, n)), np.empty((d, n))
    cdef double[:, :, ::1] turned = results[0]
    cdef double[:, ::1] moved = results[1]
    with nogil:
        if d == 2:
            advance_pass(2, n, frames, positions, velocities, spins, &turned[0, 0, 0], &moved[0, 0])
        else:
            advance_pass(3, n, frames, positions, velocities, spins, &turned[0, 0, 0], &moved[0, 0])
    return results


cdef inline void advance_pass(
    int d, Py_ssize_t n, Stack frames, Stack positions, Stack velocities, Stack spins, double* turned, double* moved
) noexcept nogil:
    """With K = [ω]×:  R ← R + (a K + b K²) R  and  t ← t + v + (b K + c K²) v."""
    cdef double skew[9]
    cdef double given[9]
    cdef double once[9]
    cdef double twice[9]
    cdef double spin[3]
    cdef double position[3]
    cdef double a, b, c
    cdef Py_ssize_t node
    cdef int k, p = d * (d - 1) // 2
    for node in range(n):
        load(spins, node, p, 1, spin)
        exponential_series(dot(p, spin, spin), &a, &b, &c)
        skew_of(d, spin, skew)
        load(frames, node, d, d, given)
        multiply(d, d, d, skew, given, once)
        multiply(d, d, d, skew, once, twice)
        for k in range(d * d):
            turned[k * n + node] = given[k] + (a * once[k] + b * twice[k])
        load(velocities, node, d, 1, given)
        load(positions, node, d, 1, position)
        multiply(d, d, 1, skew, given, once)
        multiply(d, d, 1, skew, once, twice)
        for k in range(d):
            moved[k * n + node] = position[k] + (given[k] + b * once[k] + c * twice[k])
