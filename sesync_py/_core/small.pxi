# Blocks of up to 6×6, whose width is a constant wherever these functions are inlined.


cdef inline bint factor_block(Py_ssize_t n, double* block, Py_ssize_t step, double* lower) noexcept nogil:
    """Cholesky in place, for n ≤ 8. `lower` gets a copy, in rows of 8. False if a pivot is not finite and positive."""
    cdef double total
    cdef Py_ssize_t r, c, k
    cdef bint passed = True
    for r in range(n):
        for c in range(r + 1):
            total = block[r * step + c]
            for k in range(c):
                total -= lower[r * 8 + k] * lower[c * 8 + k]
            if c < r:
                lower[r * 8 + c] = total * lower[c * 8 + c]
            else:
                passed &= DBL_MIN <= total < INFINITY
                lower[r * 8 + c] = sqrt(total) * (1 / total)  # neither waits for the other
    for r in range(n):
        for c in range(r + 1):
            block[r * step + c] = lower[r * 8 + c]
    return passed


cdef inline bint factor_thin_panel(Py_ssize_t w, double* panel, Py_ssize_t height) noexcept nogil:
    """The column of one node, `height` blocks tall."""
    cdef double lower[8 * 8]
    cdef double solved[6 * 6]
    cdef double total
    cdef Py_ssize_t i, r, c, k
    if not factor_block(w, panel, w, lower):
        return False
    for i in range(1, height):
        for c in range(w):
            for r in range(w):
                total = panel[(i * w + r) * w + c]
                for k in range(c):
                    total -= solved[r * w + k] * lower[c * 8 + k]
                solved[r * w + c] = total * lower[c * 8 + c]
        for r in range(w):
            for c in range(w):
                panel[(i * w + r) * w + c] = solved[r * w + c]
    return True
