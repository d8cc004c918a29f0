# Long vectors. BLAS would share these loops among threads, which costs time and changes their last digits.


def inner(left, right):
    """Σ left · right, over arrays of equal size."""
    cdef const double[::1] x = np.ascontiguousarray(left, float).ravel()
    cdef const double[::1] y = np.ascontiguousarray(right, float).ravel()
    cdef double total
    if x.shape[0] != y.shape[0]:
        raise ValueError("the arrays do not suit each other")
    with nogil:
        total = inner_product(&x[0], &y[0], x.shape[0])
    return total


def inner_products(left, right):
    """Of each item of `left` with each item of `right`, along their first axes."""
    cdef const double[:, ::1] x = np.ascontiguousarray(left, float).reshape(len(left), -1)
    cdef const double[:, ::1] y = np.ascontiguousarray(right, float).reshape(len(right), -1)
    cdef Py_ssize_t r, c
    if x.shape[1] != y.shape[1]:
        raise ValueError("the arrays do not suit each other")
    result = np.empty((x.shape[0], y.shape[0]))
    cdef double[:, ::1] products = result
    with nogil:
        for r in range(x.shape[0]):
            for c in range(y.shape[0]):
                products[r, c] = inner_product(&x[r, 0], &y[c, 0], x.shape[1])
    return result


def add_multiple(double[::1] total not None, double factor, const double[::1] vector not None):
    """total += factor · vector"""
    cdef Py_ssize_t k = 0, n = total.shape[0]
    if vector.shape[0] != n:
        raise ValueError("the arrays do not suit each other")
    with nogil:
        while k + 4 <= n:
            quad_store(&total[k], quad_less(quad_load(&total[k]), -factor, quad_load(&vector[k])))
            k += 4
        for k in range(k, n):
            total[k] += factor * vector[k]


cdef double inner_product(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef quad sums[4]
    cdef Py_ssize_t j, k = 0
    cdef double total = 0
    for j in range(4):
        sums[j] = quad_zero()
    while k + 16 <= n:
        for j in range(4):
            sums[j] = quad_less_each(sums[j], quad_load(x + k + 4 * j), quad_load(y + k + 4 * j))
        k += 16
    for k in range(k, n):
        total += x[k] * y[k]
    sums[0] = quad_plus(quad_plus(sums[0], sums[1]), quad_plus(sums[2], sums[3]))
    for j in range(4):
        total -= quad_lane(sums[0], j)
    return total
