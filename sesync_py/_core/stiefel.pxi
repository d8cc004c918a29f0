# Passes over the blocks (r, d, n) of a point of the Stiefel manifolds, at any rank.

cdef double NEARLY_THERE = 5e-6  # below this, two terms of the series are exact
cdef double WELL_CONDITIONED = 3e-2  # det(ZᵀZ) at unit mean eigenvalue. Above it, at most three digits are lost


def multipliers(rotations, gradient):
    """The symmetric part of each Y_iᵀ G_i, as (d, d, n)."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t node, rank = len(rotations), d = dimension_of(rotations[0]), n = rotations.shape[2]
    cdef Stack points = stack_of(rotations, rank, d, n, arena), gradients = stack_of(gradient, rank, d, n, arena)
    cdef double block[9]
    result = np.empty((d, d, n))
    cdef double[:, :, ::1] blocks = result
    with nogil:
        for node in range(n):
            if d == 2:
                symmetric_product(2, rank, points, gradients, node, block)
                put(&blocks[0, 0, node], n, 4, block)
            else:
                symmetric_product(3, rank, points, gradients, node, block)
                put(&blocks[0, 0, node], n, 9, block)
    return result


def tangent_part(rotations, vector):
    """V_i − Y_i sym(Y_iᵀ V_i)"""
    cdef Arena arena = Arena()
    cdef Py_ssize_t node, rank = len(rotations), d = dimension_of(rotations[0]), n = rotations.shape[2]
    cdef Stack points = stack_of(rotations, rank, d, n, arena), vectors = stack_of(vector, rank, d, n, arena)
    cdef double block[9]
    result = np.empty((rank, d, n))
    cdef double[:, :, ::1] blocks = result
    with nogil:
        for node in range(n):
            if d == 2:
                symmetric_product(2, rank, points, vectors, node, block)
                times_block(2, rank, points, &vectors, node, block, &blocks[0, 0, node], n)
            else:
                symmetric_product(3, rank, points, vectors, node, block)
                times_block(3, rank, points, &vectors, node, block, &blocks[0, 0, node], n)
    return result


def polar_factors(matrices):
    """Each Z (ZᵀZ)^(−1/2), and a mask of the blocks that are too near singular for the closed forms."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t node, rank = len(matrices), d = dimension_of(matrices[0]), n = matrices.shape[2]
    cdef Stack given = stack_of(matrices, rank, d, n, arena)
    cdef double block[9]
    results = np.empty((rank, d, n)), np.empty(n, bool)
    cdef double[:, :, ::1] blocks = results[0]
    cdef signed char[::1] doubtful = results[1].view(np.int8)
    with nogil:
        for node in range(n):
            if d == 2:
                symmetric_product(2, rank, given, given, node, block)
                doubtful[node] = not inverse_root(2, block)
                times_block(2, rank, given, NULL, node, block, &blocks[0, 0, node], n)
            else:
                symmetric_product(3, rank, given, given, node, block)
                doubtful[node] = not inverse_root(3, block)
                times_block(3, rank, given, NULL, node, block, &blocks[0, 0, node], n)
    return results


cdef inline const double* row_of(Stack stack, Py_ssize_t node, Py_ssize_t row) noexcept nogil:
    return stack.values + node * stack.item_step + row * stack.row_step


cdef inline void symmetric_product(
    int d, Py_ssize_t rank, Stack left, Stack right, Py_ssize_t node, double* block
) noexcept nogil:
    """block ← sym(leftᵀ right)"""
    cdef double sums[9]
    cdef double y[3]
    cdef double g[3]
    cdef Py_ssize_t row
    cdef int a, b
    for a in range(d * d):
        sums[a] = 0
    for row in range(rank):
        fetch(row_of(left, node, row), left.column_step, d, y)
        fetch(row_of(right, node, row), right.column_step, d, g)
        for a in range(d):
            for b in range(d):
                sums[a * d + b] += y[a] * g[b]
    for a in range(d):
        for b in range(d):
            block[a * d + b] = (sums[a * d + b] + sums[b * d + a]) / 2


cdef inline void times_block(
    int d, Py_ssize_t rank, Stack left, const Stack* total, Py_ssize_t node, double* block, double* result, Py_ssize_t n
) noexcept nogil:
    """result ← left · block for a symmetric block, or `total` less that."""
    cdef double y[3]
    cdef double value
    cdef Py_ssize_t row
    cdef int a
    for row in range(rank):
        fetch(row_of(left, node, row), left.column_step, d, y)
        for a in range(d):
            value = dot(d, y, block + a * d)
            result[(row * d + a) * n] = row_of(total[0], node, row)[a * total.column_step] - value if total else value


cdef inline bint inverse_root(int d, double* C) noexcept nogil:
    """C ← C^(−1/2), by Cayley-Hamilton from the invariants of U = √C. False if C is too near singular."""
    cdef double square[9]
    cdef double excess[9]
    cdef double mean = 0, volume, first, second, third, pairs, of_square, of_matrix, of_identity, scale
    cdef int k
    for k in range(d * d):
        excess[k] = C[k] - (k % (d + 1) == 0)
    if dot(d * d, excess, excess) < NEARLY_THERE * NEARLY_THERE:
        multiply(d, d, d, excess, excess, square)
        for k in range(d * d):
            C[k] = (k % (d + 1) == 0) + (0.375 * square[k] - excess[k] / 2)
        return True
    for k in range(d):
        mean += C[k * d + k] / d
    scale = 1 / mean
    for k in range(d * d):
        C[k] *= scale
    multiply(d, d, d, C, C, square)
    if d == 2:
        volume = C[0] * C[3] - C[1] * C[2]
        third = sqrt(volume)
        of_square, of_matrix, of_identity, scale = 0, 1, 2 + third, third * sqrt((2 + 2 * third) * mean)
    else:
        volume = C[0] * (C[4] * C[8] - C[5] * C[5]) - C[1] * (C[1] * C[8] - 2 * C[5] * C[2]) - C[2] * C[2] * C[4]
        pairs, third = (9 - square[0] - square[4] - square[8]) / 2, sqrt(volume)
        first = sqrt(3 + 2 * sqrt(pairs + 6 * third))
        for k in range(4):  # Newton's method on tr U, from above
            second = (first * first - 3) / 2
            scale = (second * second - pairs - 2 * third * first) / (2 * (first * second - third))
            first -= scale
            if scale < 1e-9:
                break
        second = (first * first - 3) / 2
        of_square, of_matrix = first, first * (first * first - 2 * second) + third
        of_identity = first * second * second - third * (first * first + second)
        scale = third * (first * second - third) * sqrt(mean)
    scale = 1 / scale
    for k in range(d * d):
        C[k] = (of_square * square[k] - of_matrix * C[k]) * scale
    for k in range(d):
        C[k * d + k] += of_identity * scale
    return volume > WELL_CONDITIONED and mean > 1e-250
