# Small matrices on the stack, row by row. Their sizes are constants wherever these functions are inlined.


cdef inline void load(Stack stack, Py_ssize_t item, int rows, int columns, double* matrix) noexcept nogil:
    cdef const double* values = stack.values + item * stack.item_step
    cdef int r, c
    for r in range(rows):
        for c in range(columns):
            matrix[r * columns + c] = values[r * stack.row_step + c * stack.column_step]


cdef inline void store(Stack stack, Py_ssize_t item, int rows, int columns, const double* matrix) noexcept nogil:
    cdef double* values = <double*> stack.values + item * stack.item_step
    cdef int r, c
    for r in range(rows):
        for c in range(columns):
            values[r * stack.row_step + c * stack.column_step] = matrix[r * columns + c]


cdef inline double number(Stack stack, Py_ssize_t item) noexcept nogil:
    return stack.values[item * stack.item_step]


cdef inline void fetch(const double* stacked, Py_ssize_t count, int size, double* matrix) noexcept nogil:
    """From a contiguous array that has `count` items on its last axis."""
    cdef int k
    for k in range(size):
        matrix[k] = stacked[k * count]


cdef inline void put(double* stacked, Py_ssize_t count, int size, const double* matrix) noexcept nogil:
    cdef int k
    for k in range(size):
        stacked[k * count] = matrix[k]


cdef inline double dot(int size, const double* left, const double* right) noexcept nogil:
    cdef double total = left[0] * right[0]
    cdef int k
    for k in range(1, size):
        total += left[k] * right[k]
    return total


cdef inline void multiply(
    int m, int depth, int n, const double* left, const double* right, double* result
) noexcept nogil:
    """result ← left · right"""
    cdef int r, c, k
    for r in range(m):
        for c in range(n):
            result[r * n + c] = left[r * depth] * right[c]
            for k in range(1, depth):
                result[r * n + c] += left[r * depth + k] * right[k * n + c]


cdef inline void transpose(int rows, int columns, const double* matrix, double* result) noexcept nogil:
    cdef int r, c
    for r in range(rows):
        for c in range(columns):
            result[c * rows + r] = matrix[r * columns + c]


cdef inline void add_oriented(int w, const double* block, bint transposed, double* target) noexcept nogil:
    cdef int r, c, row_step = 1 if transposed else w, column_step = w if transposed else 1
    for r in range(w):
        for c in range(w):
            target[r * row_step + c * column_step] += block[r * w + c]


# Kahan's compensated sum, since optimisers compare costs to their last digits. An overflow makes it NaN.
cdef struct Sum:
    double total
    double lost


cdef inline void add(Sum* running, double value) noexcept nogil:
    cdef double before = running.total
    value -= running.lost
    running.total += value
    running.lost = (running.total - before) - value
