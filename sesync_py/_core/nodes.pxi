# Passes over the nodes of a point at rank d, where a tangent vector is R K for a skew K, or K R in the world's frame.
# Its coordinates (p, n) are the entries of K below the diagonal: K[1, 0], and in 3D also K[2, 0] and K[2, 1].


def tangent_coordinates(rotations, covector, bint in_world):
    """The inner product of `covector`, (d, d, n), with the tangent vector of each coordinate."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t d = dimension_of(rotations), n = rotations.shape[2]
    cdef Stack frames = oriented(stack_of(rotations, d, d, n, arena), in_world)
    cdef Stack given = oriented(stack_of(covector, d, d, n, arena), in_world)
    result = np.empty((d * (d - 1) // 2, n))
    cdef double[:, ::1] coordinates = result
    with nogil:
        if d == 2:
            coordinate_pass(2, n, frames, given, &coordinates[0, 0])
        else:
            coordinate_pass(3, n, frames, given, &coordinates[0, 0])
    return result


def retract(rotations, coordinates, double length, bint in_world):
    """The nearest orthogonal matrices to R + length · R K, which is R (I + c K + c² K² / (1 + c)) for a cosine c."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t d = dimension_of(rotations), n = rotations.shape[2]
    cdef Stack frames = oriented(stack_of(rotations, d, d, n, arena), in_world)
    cdef Stack steps = stack_of(coordinates, d * (d - 1) // 2, 1, n, arena)
    result = np.empty((d, d, n))
    cdef Stack moved = oriented(stack_of(result, d, d, n, arena), in_world)
    with nogil:
        if d == 2:
            retraction_pass(2, n, frames, steps, length, moved)
        else:
            retraction_pass(3, n, frames, steps, length, moved)
    return result


def multipliers(rotations, gradient):
    """The symmetric part of each Y_iᵀ G_i, as (d, d, n), from two arrays (r, d, n). This one serves any rank."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t rank = len(rotations), d = dimension_of(rotations[0]), n = rotations.shape[2]
    cdef Stack points = stack_of(rotations, rank, d, n, arena), gradients = stack_of(gradient, rank, d, n, arena)
    result = np.empty((d, d, n))
    cdef double[:, :, ::1] blocks = result
    with nogil:
        if d == 2:
            multiplier_pass(2, rank, n, points, gradients, &blocks[0, 0, 0])
        else:
            multiplier_pass(3, rank, n, points, gradients, &blocks[0, 0, 0])
    return result


cdef inline void multiplier_pass(
    int d, Py_ssize_t rank, Py_ssize_t n, Stack points, Stack gradients, double* blocks
) noexcept nogil:
    cdef double sums[9]
    cdef const double* y
    cdef const double* g
    cdef Py_ssize_t node, row
    cdef int a, b
    for node in range(n):
        for a in range(d * d):
            sums[a] = 0
        for row in range(rank):
            y = points.values + node * points.item_step + row * points.row_step
            g = gradients.values + node * gradients.item_step + row * gradients.row_step
            for a in range(d):
                for b in range(d):
                    sums[a * d + b] += y[a * points.column_step] * g[b * gradients.column_step]
        for a in range(d):
            for b in range(d):
                blocks[(a * d + b) * n + node] = (sums[a * d + b] + sums[b * d + a]) / 2


cdef int dimension_of(rotations) except -1:
    if len(rotations) not in (2, 3):
        raise ValueError("the dimension must be 2 or 3")
    return len(rotations)


cdef inline Stack oriented(Stack stack, bint transposed) noexcept nogil:
    return Stack(stack.values, stack.column_step, stack.row_step, stack.item_step) if transposed else stack


cdef inline void coordinate_pass(int d, Py_ssize_t n, Stack frames, Stack given, double* coordinates) noexcept nogil:
    cdef double columns[9]
    cdef double others[9]
    cdef Py_ssize_t node
    cdef int a, b
    for node in range(n):
        load(oriented(frames, True), node, d, d, columns)
        load(oriented(given, True), node, d, d, others)
        for a in range(d):
            for b in range(a + 1, d):
                coordinates[(a + b - 1) * n + node] = dot(d, others + a * d, columns + b * d) - dot(
                    d, others + b * d, columns + a * d
                )


cdef inline void retraction_pass(
    int d, Py_ssize_t n, Stack frames, Stack steps, double length, Stack moved
) noexcept nogil:
    cdef double rotation[9]
    cdef double skew[9]
    cdef double once[9]
    cdef double twice[9]
    cdef double step[3]
    cdef double cosine, second
    cdef Py_ssize_t node
    cdef int a, b
    for node in range(n):
        load(frames, node, d, d, rotation)
        load(steps, node, d * (d - 1) // 2, 1, step)
        for a in range(d):
            skew[a * d + a] = 0
            for b in range(a + 1, d):
                skew[b * d + a], skew[a * d + b] = length * step[a + b - 1], -length * step[a + b - 1]
        cosine = 1 / sqrt(1 + length * length * dot(d * (d - 1) // 2, step, step))
        second = cosine * cosine / (1 + cosine)
        multiply(d, d, d, rotation, skew, once)
        multiply(d, d, d, once, skew, twice)
        for a in range(d):
            for b in range(d):
                (<double*> moved.values)[node * moved.item_step + a * moved.row_step + b * moved.column_step] = (
                    rotation[a * d + b] + (cosine * once[a * d + b] + second * twice[a * d + b])
                )
