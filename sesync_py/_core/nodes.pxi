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


def shifted_blocks(blocks, multipliers, shifts):
    """Blocks (d + 1, d + 1, n), with Λ_i − shift_i I taken off the leading d×d of each. No multipliers are zeros."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t node, a, b, d = dimension_of(blocks[1:]), n = blocks.shape[2]
    cdef double zero = 0
    cdef Stack none = Stack(&zero, 0, 0, 0)
    cdef Stack given = none if multipliers is None else stack_of(multipliers, d, d, n, arena)
    cdef Stack own = stack_of(blocks, d + 1, d + 1, n, arena), added = stack_of(shifts, 1, 1, n, arena)
    result = np.empty((d + 1, d + 1, n))
    cdef double[:, :, ::1] shifted = result
    cdef Stack first, second, third
    with nogil:
        for a in range(d + 1):
            for b in range(d + 1):
                first, second = entries_of(own, a, b), entries_of(given, a, b) if a < d and b < d else none
                third = added if a == b < d else none
                for node in range(n):
                    shifted[a, b, node] = number(first, node) - (number(second, node) - number(third, node))
    return result


cdef inline Stack entries_of(Stack stack, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return Stack(stack.values + row * stack.row_step + column * stack.column_step, 0, 0, stack.item_step)


def orthogonality_error(rotations):
    """The largest entry of any RᵀR − I, in size."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t node, d = dimension_of(rotations), n = rotations.shape[2]
    cdef Stack columns = oriented(stack_of(rotations, d, d, n, arena), True)
    cdef double largest = 0
    with nogil:
        for node in range(n):
            largest = max(largest, gram_error(2, columns, node) if d == 2 else gram_error(3, columns, node))
    return largest


cdef inline double gram_error(int d, Stack columns, Py_ssize_t node) noexcept nogil:
    cdef double own[9]
    cdef double largest = 0
    cdef int a, b
    load(columns, node, d, d, own)
    for a in range(d):
        for b in range(a + 1):
            largest = max(largest, fabs(dot(d, own + a * d, own + b * d) - (a == b)))
    return largest


def composed(left, right, results=None, places=None):
    """The products of two stacks of frames, each (rotations, translations). One item on the left serves for all.

    They are written at `places` of `results`, or else into new arrays that hold each frame in one piece.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t d = dimension_of(right[0]), n = right[0].shape[2], size = n
    cdef const Py_ssize_t* items = NULL
    if results is None:
        results = np.empty((n, d, d)).transpose(1, 2, 0), np.empty((n, d)).T
    else:
        size = results[0].shape[2]
        items = indices_of(places, n, size, arena)
    if not all([each.dtype == float and each.flags.behaved for each in results]):
        raise ValueError("the results cannot be written")
    cdef Stack stacks[6]
    stacks[0], stacks[1] = repeated(left[0], d, d, n, arena), repeated(left[1], d, 1, n, arena)
    stacks[2], stacks[3] = stack_of(right[0], d, d, n, arena), stack_of(right[1], d, 1, n, arena)
    stacks[4], stacks[5] = stack_of(results[0], d, d, size, arena), stack_of(results[1], d, 1, size, arena)
    with nogil:
        if d == 2:
            composition_pass(2, n, stacks, items)
        else:
            composition_pass(3, n, stacks, items)
    return results


cdef Stack repeated(array, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t count, Arena owner) except *:
    """As `stack_of`, but a single item is broadcast."""
    if array.shape[array.ndim - 1] != 1:
        return stack_of(array, rows, columns, count, owner)
    cdef Stack stack = stack_of(array, rows, columns, 1, owner)
    stack.item_step = 0
    return stack


cdef inline void composition_pass(int d, Py_ssize_t n, const Stack* stacks, const Py_ssize_t* places) noexcept nogil:
    cdef double turn[9]
    cdef double given[9]
    cdef double result[9]
    cdef Py_ssize_t item, place
    cdef int a
    for item in range(n):
        place = places[item] if places else item
        load(stacks[0], item, d, d, turn)
        load(stacks[2], item, d, d, given)
        multiply(d, d, d, turn, given, result)
        store(stacks[4], place, d, d, result)
        load(stacks[3], item, d, 1, given)
        multiply(d, d, 1, turn, given, result)
        load(stacks[1], item, d, 1, given)
        for a in range(d):
            result[a] += given[a]
        store(stacks[5], place, d, 1, result)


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


cdef inline void times_skew(int d, const double* matrix, const double* skew, double* result) noexcept nogil:
    """The product, with no time spent on the zeros of the diagonal."""
    cdef int r, c, k
    for r in range(d):
        for c in range(d):
            k = (c + 1) % d
            result[r * d + c] = matrix[r * d + k] * skew[k * d + c]
            if d == 3:
                k = (c + 2) % d
                result[r * d + c] += matrix[r * d + k] * skew[k * d + c]


cdef inline void retraction_pass(
    int d, Py_ssize_t n, Stack frames, Stack steps, double length, Stack moved
) noexcept nogil:
    cdef double rotation[9]
    cdef double skew[9]
    cdef double once[9]
    cdef double twice[9]
    cdef double step[3]
    cdef double secant, cosine, second
    cdef Py_ssize_t node
    cdef int a, b
    for node in range(n):
        load(frames, node, d, d, rotation)
        load(steps, node, d * (d - 1) // 2, 1, step)
        for a in range(d):
            for b in range(a + 1, d):
                skew[b * d + a], skew[a * d + b] = length * step[a + b - 1], -length * step[a + b - 1]
        secant = sqrt(1 + length * length * dot(d * (d - 1) // 2, step, step))
        second = 1 / (secant * (1 + secant))
        cosine = second * (1 + secant)
        times_skew(d, rotation, skew, once)
        times_skew(d, once, skew, twice)
        for a in range(d * d):
            rotation[a] += cosine * once[a] + second * twice[a]
        store(moved, node, d, d, rotation)
