# The Riemannian Hessian in the coordinates of `local.hessian`.
#
# A node's coordinates are entries of a (d + 1) × r matrix Z. First come those above the diagonal of its leading d×d
# block, which is skew; then the rest of its first d rows; then its last row.


cdef inline int hessian_width(int d, int rank) noexcept nogil:
    return d * (d - 1) // 2 + d * (rank - d) + rank


cdef inline void coordinate_row(
    int d, int rank, const double* data, const double* relative, double sign, double* result
) noexcept nogil:
    """result += sign · the inner product of the matrix data ⊗ relative with each coordinate's unit Z."""
    cdef int a, k, place = 0
    for a in range(d):
        for k in range(a + 1, d):
            result[place] += sign * (data[a] * relative[k] - data[k] * relative[a])
            place += 1
    for a in range(d):
        for k in range(d, rank):
            result[place] += sign * data[a] * relative[k]
            place += 1
    for k in range(rank):
        result[place + k] += sign * data[d] * relative[k]


cdef inline void in_coordinates(
    int d, int rank, const double* data, const double* relative, double* block
) noexcept nogil:
    """The Hessian's block, from that of S and from F_jᵀ F_i."""
    cdef int a, k, place = 0, w = hessian_width(d, rank)
    for k in range(w * w):
        block[k] = -0.0  # which a compiler may drop from a sum
    for a in range(d):
        for k in range(a + 1, d):
            coordinate_row(d, rank, data + a * (d + 1), relative + k * rank, 1, block + place * w)
            coordinate_row(d, rank, data + k * (d + 1), relative + a * rank, -1, block + place * w)
            place += 1
    for a in range(d):
        for k in range(d, rank):
            coordinate_row(d, rank, data + a * (d + 1), relative + k * rank, 1, block + place * w)
            place += 1
    for k in range(rank):
        coordinate_row(d, rank, data + d * (d + 1), relative + k * rank, 1, block + (place + k) * w)


cdef inline void hessian_pass(
    int d, int rank, Table table, Stack nodes, Stack frames, const Layout* layout, double* values, double* room
) noexcept nogil:
    """`room` holds three frames and a block."""
    cdef Term term
    cdef double data[16]
    cdef double* source = room
    cdef double* target = room + rank * rank
    cdef double* relative = room + 2 * rank * rank
    cdef double* block = room + 3 * rank * rank
    cdef Stack inverses = Stack(frames.values, frames.column_step, frames.row_step, frames.item_step)
    cdef Py_ssize_t e, w = hessian_width(d, rank)
    cdef int k
    for k in range(rank * rank):
        relative[k] = k % (rank + 1) == 0
    for e in range(table.size):
        load(nodes, e, d + 1, d + 1, data)
        in_coordinates(d, rank, data, relative, block)
        put(values + layout.node_slots[e] * w * w, 1, w * w, block)
    for e in range(table.count):
        load_term(d, &table, e, &term)
        pair_block(d, &term, data)
        load(inverses, term.j, rank, rank, target)
        load(frames, term.i, rank, rank, source)
        multiply(rank, rank, rank, target, source, relative)
        in_coordinates(d, rank, data, relative, block)
        add_oriented(w, block, term.j < term.i, values + layout.pair_slots[e] * w * w)
