# Eliminations on each information matrix, (k, k, m).


def ranks_and_definiteness(information, double lost_pivot):
    """By matrix: how many pivots keep this share of their diagonal entry, and whether all do, rows of zeros aside."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t e, k = size_of(information), m = information.shape[2]
    cdef Stack stack = stack_of(information, k, k, m, arena)
    results = np.empty(m, np.int8), np.empty(m, bool)
    cdef signed char[::1] ranks = results[0], definite = results[1].view(np.int8)
    with nogil:
        for e in range(m):
            if k == 3:
                definite[e] = eliminate(3, stack, e, lost_pivot, &ranks[e])
            else:
                definite[e] = eliminate(6, stack, e, lost_pivot, &ranks[e])
    return results


cdef int size_of(information) except -1:
    if len(information) not in (3, 6):
        raise ValueError("an information matrix must be 3×3 or 6×6")
    return len(information)


cdef inline void update_below(int k, int pivot, double reciprocal, double* matrix) noexcept nogil:
    """One step of elimination, on the lower triangle."""
    cdef int r, c
    for r in range(pivot + 1, k):
        for c in range(pivot + 1, r + 1):
            matrix[r * k + c] -= matrix[r * k + pivot] * reciprocal * matrix[c * k + pivot]


cdef inline bint eliminate(int k, Stack stack, Py_ssize_t e, double lost_pivot, signed char* rank) noexcept nogil:
    cdef double matrix[36]
    cdef double diagonal[6]
    cdef bint empty[6]
    cdef bint usable, definite = True
    cdef int r, c
    load(stack, e, k, k, matrix)
    rank[0] = 0
    for r in range(k):
        diagonal[r], empty[r] = matrix[r * k + r], True
        for c in range(k):
            empty[r] &= matrix[r * k + c] == 0
    for r in range(k):
        usable = matrix[r * k + r] > lost_pivot * diagonal[r] > 0
        rank[0], definite = rank[0] + usable, definite and (usable or empty[r])
        update_below(k, r, 1 / matrix[r * k + r] if usable else 0, matrix)
    return definite


cdef inline void largest_variances(int d, const double* information, double damping, double* result) noexcept nogil:
    """Of the covariance (Ω + damping · diag Ω)⁻¹: the largest eigenvalue of its translation block, that of its rotation
    block, and the squared Frobenius norm of the block between them."""
    cdef double matrix[36]
    cdef double column[6]
    cdef double reciprocal, coupling = 0
    cdef int r, c, pivot, k = d * (d + 1) // 2
    put(matrix, 1, k * k, information)
    for r in range(k):
        matrix[r * k + r] = matrix[r * k + r] * (1 + damping) if matrix[r * k + r] > 0 else 1e-100
    for pivot in range(k):  # the sweep operator leaves minus the inverse, here in the lower triangle
        reciprocal = 1 / max(matrix[pivot * k + pivot], 1e-100)
        for r in range(k):
            column[r] = matrix[max(r, pivot) * k + min(r, pivot)]
        for r in range(k):
            for c in range(r + 1):
                matrix[r * k + c] -= column[r] * reciprocal * column[c]
        for r in range(k):
            matrix[max(r, pivot) * k + min(r, pivot)] = column[r] * reciprocal
        matrix[pivot * k + pivot] = -reciprocal
    for r in range(d, k):
        coupling += dot(d, matrix + r * k, matrix + r * k)
    result[0] = largest_of_negated(d, matrix, k)
    result[1] = largest_of_negated(k - d, matrix + d * k + d, k)
    result[2] = coupling


cdef inline double largest_of_negated(int n, const double* a, int step) noexcept nogil:
    """The largest eigenvalue of −a, from its lower triangle, in closed form. Eight digits hold where two are equal."""
    cdef double mean, x, y, z, xy, xz, yz, spread, cosine
    if n == 1:
        return -a[0]
    if n == 2:
        mean = (a[0] + a[step + 1]) / 2
        x, xy = a[0] / mean - 1, a[step] / mean
        return -mean * (1 + sqrt(x * x + xy * xy))
    mean = (a[0] + a[step + 1] + a[2 * step + 2]) / 3
    x, y, z = a[0] / mean - 1, a[step + 1] / mean - 1, a[2 * step + 2] / mean - 1
    xy, xz, yz = a[step] / mean, a[2 * step] / mean, a[2 * step + 1] / mean
    spread = sqrt((x * x + y * y + z * z + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
    if spread < 1e-30:
        return -mean
    cosine = x * (y * z - yz * yz) - xy * (xy * z - yz * xz) + xz * (xy * yz - y * xz)
    cosine /= 2 * spread * spread * spread
    return -mean * (1 + 2 * spread * cos(acos(min(max(cosine, -1.0), 1.0)) / 3))
