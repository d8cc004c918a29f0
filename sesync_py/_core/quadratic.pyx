"""Passes over the terms of an isotropic cost, as `sdp.terms` defines them. Between nodes i and j, a term costs

    κ ‖R_j − R_i N‖²  +  τ ‖s (t_j − t_i) + R_j b − R_i a‖²

At rank r, rotations are (r, d, n) and translations (r, n). The r rows do not interact. Translations come in two parts,
t and a small `change`, whose sum is never formed: that keeps digits which a heavy weight would magnify.
"""

cimport cython

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from sesync_py._core.machine cimport *
from sesync_py._core.support cimport Arena, Stack, check_shape, indices_of, stack_of
from sesync_py._core.symbolic cimport Layout, Pattern

include "matrices.pxi"
include "gradient.pxi"
include "hessian.pxi"
include "nodes.pxi"
include "stiefel.pxi"


cdef struct Table:
    Py_ssize_t count
    Py_ssize_t size  # the number of nodes
    const Py_ssize_t* sources
    const Py_ssize_t* targets
    Stack rotations
    Stack source_arms
    Stack target_arms
    Stack uses_positions
    Stack kappa
    Stack tau
    bint is_plain  # b is 0 and s is 1 throughout, and N and a lie term by term, as for a graph of edges alone


cdef struct Term:
    Py_ssize_t i
    Py_ssize_t j
    double N[9]
    double a[3]
    double b[3]
    double s
    double kappa
    double tau
    bint is_plain


cdef struct Values:
    Py_ssize_t rank
    const double* rotations
    const double* translations
    const double* change


cdef inline void load_term(int d, const Table* table, Py_ssize_t e, Term* term) noexcept nogil:
    term.i, term.j = table.sources[e], table.targets[e]
    term.kappa, term.tau, term.is_plain = number(table.kappa, e), number(table.tau, e), table.is_plain
    if table.is_plain:
        fetch(table.rotations.values + e * d * d, 1, d * d, term.N)
        fetch(table.source_arms.values + e * d, 1, d, term.a)
        term.s, term.b[0], term.b[1], term.b[2] = 1, 0, 0, 0
    else:
        load(table.rotations, e, d, d, term.N)
        load(table.source_arms, e, d, 1, term.a)
        load(table.target_arms, e, d, 1, term.b)
        term.s = number(table.uses_positions, e)


cdef inline bint is_packed(Stack stack, int rows, int columns) noexcept:
    return stack.item_step == rows * columns and stack.row_step == columns and (columns == 1 or stack.column_step == 1)


cdef inline Table known_to_be(bint is_plain, Table table) noexcept nogil:
    """The same, but with a flag that the compiler can see."""
    table.is_plain = is_plain
    return table


cdef inline double translation_error(
    int d, const Term* term, const double* t, const double* source, const double* target
) noexcept nogil:
    """One row of s (t_j − t_i) + R_j b − R_i a.

    `change` makes up for its rounding only if every pass rounds alike. So `add_terms` takes the very same steps, and
    none has two products, which a compiler could fuse in either way.
    """
    cdef double error = t[term.j] - t[term.i] if term.s else 0
    cdef int c
    for c in range(d):
        error -= term.a[c] * source[c]
    if not term.is_plain:
        for c in range(d):
            error += term.b[c] * target[c]
    return error


cdef inline void errors_of(
    int d, const Term* term, Values x, Py_ssize_t n, Py_ssize_t row, double* errors
) noexcept nogil:
    """One row of the unweighted residuals: d of the rotation, and then the translation's."""
    cdef double source[3]
    cdef double target[3]
    cdef const double* t = x.translations + row * n
    cdef const double* change = x.change + row * n
    cdef int c
    fetch(x.rotations + row * d * n + term.i, n, d, source)
    fetch(x.rotations + row * d * n + term.j, n, d, target)
    multiply(1, d, d, source, term.N, errors)
    for c in range(d):
        errors[c] = target[c] - errors[c]
    errors[d] = translation_error(d, term, t, source, target) + term.s * (change[term.j] - change[term.i])


cdef inline void pair_block(int d, const Term* term, double* block) noexcept nogil:
    """Of M, with the rows of j and the columns of i."""
    cdef int r, c
    for r in range(d + 1):
        for c in range(d + 1):
            block[r * (d + 1) + c] = -term.tau * (term.b[r] if r < d else term.s) * (term.a[c] if c < d else term.s)
            if term.is_plain and r < d:
                block[r * (d + 1) + c] = -0.0  # which a compiler may drop from a sum
            if r < d and c < d:
                block[r * (d + 1) + c] -= term.kappa * term.N[c * d + r]


@cython.final
cdef class TermTable:
    """Holds the arrays of `Terms`, on nodes 0 to size − 1."""

    cdef Table table
    cdef Arena arena
    cdef int d

    def __cinit__(
        self, sources, targets, rotations, source_arms, target_arms, uses_positions, kappa, tau, Py_ssize_t size
    ):
        cdef Py_ssize_t m = len(sources)
        self.arena, self.d = Arena(), len(rotations)
        if self.d not in (2, 3):
            raise ValueError("the dimension must be 2 or 3")
        self.table.count, self.table.size = m, size
        self.table.sources = indices_of(sources, m, size, self.arena)
        self.table.targets = indices_of(targets, m, size, self.arena)
        self.table.rotations = stack_of(rotations, self.d, self.d, m, self.arena)
        self.table.source_arms = stack_of(source_arms, self.d, 1, m, self.arena)
        self.table.target_arms = stack_of(target_arms, self.d, 1, m, self.arena)
        self.table.uses_positions = stack_of(uses_positions, 1, 1, m, self.arena)
        self.table.kappa = stack_of(kappa, 1, 1, m, self.arena)
        self.table.tau = stack_of(tau, 1, 1, m, self.arena)
        self.table.is_plain = (
            is_packed(self.table.rotations, self.d, self.d)
            and is_packed(self.table.source_arms, self.d, 1)
            and uses_positions.all()
            and not (target_arms if any(target_arms.strides) else target_arms[:, :1]).any()
        )

    cdef Values values_of(self, rotations, translations, change, Arena owner) except *:
        cdef Py_ssize_t rank = len(rotations), n = self.table.size
        return Values(
            rank,
            stack_of(np.ascontiguousarray(rotations), rank, self.d, n, owner).values,
            stack_of(np.ascontiguousarray(translations), rank, 1, n, owner).values,
            stack_of(np.ascontiguousarray(change), rank, 1, n, owner).values,
        )

    def translation_gradient(self, rotations, translations):
        """The cost of the translations' residuals, and the translation rows of M X, as (r, 1, n)."""
        cdef Arena arena = Arena()
        cdef Values x = self.values_of(rotations, translations, translations, arena)
        cdef double cost
        result = np.zeros((x.rank, 1, self.table.size))
        cdef double[:, :, ::1] gradient = result
        with nogil:
            if self.table.is_plain and self.d == x.rank == 2:
                cost = translation_pass(2, 2, known_to_be(True, self.table), x, &gradient[0, 0, 0])
            elif self.table.is_plain and self.d == x.rank == 3:
                cost = translation_pass(3, 3, known_to_be(True, self.table), x, &gradient[0, 0, 0])
            elif self.d == 2:
                cost = translation_pass(2, x.rank, known_to_be(False, self.table), x, &gradient[0, 0, 0])
            else:
                cost = translation_pass(3, x.rank, known_to_be(False, self.table), x, &gradient[0, 0, 0])
        return cost, result

    def evaluate(self, rotations, translations, change):
        """The cost of the rotations' residuals, that of the translations', and M X as (r, d + 1, n)."""
        cdef Arena arena = Arena()
        cdef Values x = self.values_of(rotations, translations, change, arena)
        cdef double costs[2]
        result = np.empty((x.rank, self.d + 1, self.table.size))
        cdef double[:, :, ::1] gradient = result
        cdef double* entries = &gradient[0, 0, 0]
        cdef size_t item_size = sizeof(pair) if self.d == x.rank == 2 else sizeof(quad)
        cdef void* room = arena.empty((2 * self.d + 3) * self.table.size, item_size)
        with nogil:
            if self.table.is_plain and self.d == x.rank == 2:
                gradient_pass(2, 2, known_to_be(True, self.table), x, <pair*> room, entries, costs)
            elif self.table.is_plain and self.d == x.rank == 3:
                gradient_pass(3, 3, known_to_be(True, self.table), x, <quad*> room, entries, costs)
            elif self.d == x.rank == 2:
                gradient_pass(2, 2, known_to_be(False, self.table), x, <pair*> room, entries, costs)
            elif self.d == 2:
                gradient_pass(2, x.rank, known_to_be(False, self.table), x, <quad*> room, entries, costs)
            else:
                gradient_pass(3, x.rank, known_to_be(False, self.table), x, <quad*> room, entries, costs)
        return costs[0], costs[1], result

    def residuals(self, rotations, translations, change):
        """A X, as (r, d + 1, m)."""
        cdef Arena arena = Arena()
        cdef Values x = self.values_of(rotations, translations, change, arena)
        result = np.empty((x.rank, self.d + 1, self.table.count))
        cdef double[:, :, ::1] residuals = result
        with nogil:
            if self.d == 2:
                residual_pass(2, self.table, x, &residuals[0, 0, 0])
            else:
                residual_pass(3, self.table, x, &residuals[0, 0, 0])
        return result

    def squares(self, rotations, translations, change):
        """At rank d: what κ and τ weigh in each term, as (2, m), and XᵀMX, which is summed from the residuals."""
        cdef Arena arena = Arena()
        cdef Values x = self.values_of(rotations, translations, change, arena)
        if x.rank != self.d:
            raise ValueError("the rank does not suit the terms")
        results = np.empty((2, self.table.count)), np.empty((self.d, self.d))
        cdef double[:, ::1] errors = results[0], gram = results[1]
        with nogil:
            if self.table.is_plain and self.d == 2:
                square_pass(2, known_to_be(True, self.table), x, &errors[0, 0], &gram[0, 0])
            elif self.table.is_plain:
                square_pass(3, known_to_be(True, self.table), x, &errors[0, 0], &gram[0, 0])
            elif self.d == 2:
                square_pass(2, self.table, x, &errors[0, 0], &gram[0, 0])
            else:
                square_pass(3, self.table, x, &errors[0, 0], &gram[0, 0])
        return results

    def residual_scales(self, rotations, translations):
        """|A| |X|, which is what cancels in each residual: the part from the rotations, (r, d + 1, m), and the part
        from the translations, (r, m)."""
        cdef Arena arena = Arena()
        cdef Values x = self.values_of(rotations, translations, translations, arena)
        results = np.empty((x.rank, self.d + 1, self.table.count)), np.empty((x.rank, self.table.count))
        cdef double[:, :, ::1] of_rotations = results[0]
        cdef double[:, ::1] of_translations = results[1]
        with nogil:
            if self.d == 2:
                scale_pass(2, self.table, x, &of_rotations[0, 0, 0], &of_translations[0, 0])
            else:
                scale_pass(3, self.table, x, &of_rotations[0, 0, 0], &of_translations[0, 0])
        return results

    def diagonal_blocks(self):
        """Of M, as (d + 1, d + 1, n)."""
        result = np.zeros((self.d + 1, self.d + 1, self.table.size))
        cdef double[:, :, ::1] blocks = result
        with nogil:
            if self.d == 2:
                diagonal_pass(2, self.table, &blocks[0, 0, 0])
            else:
                diagonal_pass(3, self.table, &blocks[0, 0, 0])
        return result

    def write_data(self, Pattern pattern not None, matrix, diagonal_blocks):
        """Write M with these blocks on its diagonal. If they are d×d, it is the M of the rotation terms alone."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t w = self.d + (len(diagonal_blocks) != self.d)
        cdef Stack nodes = stack_of(diagonal_blocks, w, w, self.table.size, arena)
        cdef double* values = self.cleared(pattern, matrix, w)
        with nogil:
            if w == 2:
                data_pass(2, 2, self.table, nodes, &pattern.layout, values)
            elif self.table.is_plain and self.d == 2:
                data_pass(2, 3, known_to_be(True, self.table), nodes, &pattern.layout, values)
            elif self.table.is_plain and w == 4:
                data_pass(3, 4, known_to_be(True, self.table), nodes, &pattern.layout, values)
            elif self.d == 2:
                data_pass(2, 3, self.table, nodes, &pattern.layout, values)
            elif w == 3:
                data_pass(3, 3, self.table, nodes, &pattern.layout, values)
            else:
                data_pass(3, 4, self.table, nodes, &pattern.layout, values)

    def write_hessian(self, Pattern pattern not None, matrix, diagonal_blocks, frames):
        """Write the Riemannian Hessian of `local.hessian`, for S with these diagonal blocks, in frames (r, r, n)."""
        cdef Arena arena = Arena()
        cdef int d = self.d, rank = len(frames)
        if not d <= rank <= 1000:
            raise ValueError("the rank is out of range")
        cdef Stack nodes = stack_of(diagonal_blocks, d + 1, d + 1, self.table.size, arena)
        cdef Stack bases = stack_of(frames, rank, rank, self.table.size, arena)
        cdef double* values = self.cleared(pattern, matrix, hessian_width(d, rank))
        cdef double* room = <double*> arena.empty(3 * rank * rank + hessian_width(d, rank) ** 2, sizeof(double))
        cdef double small[3 * 9 + 36]
        with nogil:
            if self.table.is_plain and rank == 2:
                hessian_pass(2, 2, known_to_be(True, self.table), nodes, bases, &pattern.layout, values, small)
            elif self.table.is_plain and d == rank == 3:
                hessian_pass(3, 3, known_to_be(True, self.table), nodes, bases, &pattern.layout, values, small)
            elif rank == 2:
                hessian_pass(2, 2, self.table, nodes, bases, &pattern.layout, values, small)
            elif d == 2:
                hessian_pass(2, rank, self.table, nodes, bases, &pattern.layout, values, room)
            elif rank == 3:
                hessian_pass(3, 3, self.table, nodes, bases, &pattern.layout, values, small)
            else:
                hessian_pass(3, rank, self.table, nodes, bases, &pattern.layout, values, room)

    cdef double* cleared(self, Pattern pattern, matrix, Py_ssize_t width) except NULL:
        if pattern.layout.size != self.table.size or pattern.layout.pair_count != self.table.count:
            raise ValueError("the pattern and the terms do not suit each other")
        return pattern.cleared(matrix, width)


cdef inline double translation_pass(int d, int rank, Table table, Values x, double* gradient) noexcept nogil:
    cdef Term term
    cdef double source[3]
    cdef double target[3]
    cdef double error, cost = 0
    cdef Py_ssize_t e, row, n = table.size
    for e in range(table.count):
        load_term(d, &table, e, &term)
        for row in range(rank):
            fetch(x.rotations + row * d * n + term.i, n, d, source)
            fetch(x.rotations + row * d * n + term.j, n, d, target)
            error = translation_error(d, &term, x.translations + row * n, source, target)
            cost += term.tau * error * error
            gradient[row * n + term.j] += term.tau * term.s * error
            gradient[row * n + term.i] -= term.tau * term.s * error
    return cost


cdef inline void residual_pass(int d, Table table, Values x, double* residuals) noexcept nogil:
    cdef Term term
    cdef double errors[4]
    cdef double rotation_root, translation_root
    cdef Py_ssize_t e, row
    cdef int c
    for e in range(table.count):
        load_term(d, &table, e, &term)
        rotation_root, translation_root = sqrt(term.kappa), sqrt(term.tau)
        for row in range(x.rank):
            errors_of(d, &term, x, table.size, row, errors)
            for c in range(d + 1):
                errors[c] *= rotation_root if c < d else translation_root
            put(residuals + row * (d + 1) * table.count + e, table.count, d + 1, errors)


cdef inline void square_pass(int d, Table table, Values x, double* squares, double* gram) noexcept nogil:
    cdef Term term
    cdef double errors[3 * 4]
    cdef Sum sums[9]
    cdef double of_rotation, rotation_squares, translation_squares
    cdef Py_ssize_t e
    cdef int r, c
    for r in range(d * d):
        sums[r] = Sum(0, 0)
    for e in range(table.count):
        load_term(d, &table, e, &term)
        rotation_squares = translation_squares = 0
        for r in range(d):
            errors_of(d, &term, x, table.size, r, errors + 4 * r)
            for c in range(r + 1):
                of_rotation = dot(d, errors + 4 * r, errors + 4 * c)
                add(&sums[r * d + c], term.kappa * of_rotation + term.tau * errors[4 * r + d] * errors[4 * c + d])
            rotation_squares += of_rotation
            translation_squares += errors[4 * r + d] * errors[4 * r + d]
        squares[e], squares[table.count + e] = rotation_squares, translation_squares
    for r in range(d):
        for c in range(r + 1):
            gram[r * d + c] = gram[c * d + r] = sums[r * d + c].total


cdef inline void scale_pass(int d, Table table, Values x, double* of_rotations, double* of_translations) noexcept nogil:
    cdef Term term
    cdef double source[3]
    cdef double target[3]
    cdef double sizes[4]
    cdef double positions
    cdef double rotation_root, translation_root
    cdef Py_ssize_t e, row, n = table.size, m = table.count
    cdef int r, c
    for e in range(m):
        load_term(d, &table, e, &term)
        rotation_root, translation_root = sqrt(term.kappa), sqrt(term.tau)
        for row in range(x.rank):
            fetch(x.rotations + row * d * n + term.i, n, d, source)
            fetch(x.rotations + row * d * n + term.j, n, d, target)
            sizes[d] = 0
            for c in range(d):
                sizes[c] = fabs(target[c])
                for r in range(d):
                    sizes[c] += fabs(source[r] * term.N[r * d + c])
                sizes[c] *= rotation_root
                sizes[d] += translation_root * (fabs(source[c] * term.a[c]) + fabs(target[c] * term.b[c]))
            put(of_rotations + row * (d + 1) * m + e, m, d + 1, sizes)
            positions = fabs(x.translations[row * n + term.i]) + fabs(x.translations[row * n + term.j])
            of_translations[row * m + e] = translation_root * term.s * positions


cdef inline void diagonal_pass(int d, Table table, double* blocks) noexcept nogil:
    cdef Term term
    cdef Py_ssize_t e, n = table.size
    cdef double on_source, on_target
    cdef int r, c
    for e in range(table.count):
        load_term(d, &table, e, &term)
        for r in range(d + 1):
            for c in range(r + 1):
                on_source = term.tau * (term.a[r] if r < d else term.s) * (term.a[c] if c < d else term.s)
                on_target = term.tau * (term.b[r] if r < d else term.s) * (term.b[c] if c < d else term.s)
                if r < d:
                    on_source += term.kappa * dot(d, term.N + r * d, term.N + c * d)
                    on_target += term.kappa if r == c else 0
                blocks[(r * (d + 1) + c) * n + term.i] += on_source
                blocks[(r * (d + 1) + c) * n + term.j] += on_target
    for r in range(d + 1):
        for c in range(r):
            for e in range(n):
                blocks[(c * (d + 1) + r) * n + e] = blocks[(r * (d + 1) + c) * n + e]


cdef inline void data_pass(int d, int w, Table table, Stack nodes, const Layout* layout, double* values) noexcept nogil:
    cdef Term term
    cdef double block[16]
    cdef Py_ssize_t e
    cdef int k
    for e in range(table.size):
        load(nodes, e, w, w, values + <Py_ssize_t> layout.node_slots[e] * w * w)
    for e in range(table.count):
        load_term(d, &table, e, &term)
        if w > d:
            pair_block(d, &term, block)
        else:
            for k in range(d * d):
                block[k] = -term.kappa * term.N[k % d * d + k // d]
        add_oriented(w, block, term.j < term.i, values + <Py_ssize_t> layout.pair_slots[e] * w * w)
