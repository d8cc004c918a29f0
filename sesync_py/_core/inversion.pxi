# The diagonal blocks of an inverse, from its factor (Takahashi, Fagan and Chen, 1973).
#
# Z = (L Lᵀ)⁻¹ is found only where L has blocks, from the last panel to the first. With a panel's own rows as 1, those
# below as 2, and Y = L₂₁ L₁₁⁻¹:
#
#     Z₂₁ = −Z₂₂ Y,    Z₁₁ = L₁₁⁻ᵀ L₁₁⁻¹ − Yᵀ Z₂₁
#
# All of Z₂₂ lies in later panels. The work is about twice that of the factorisation.


cdef struct Inversion:
    const Layout* layout
    Py_ssize_t width
    const double* factor
    double* inverse  # laid out as the factor, and zero at first
    double* y  # this and the next two each hold a panel
    double* part
    double* packed
    Py_ssize_t* rows  # multiples of the current panel's width
    Py_ssize_t* columns  # 0, 1, 2, …


cdef void invert_panel(Inversion* job, Py_ssize_t own, double* diagonal_blocks) noexcept nogil:
    cdef const Layout* layout = job.layout
    cdef Py_ssize_t w = job.width, width = layout.firsts[own + 1] - layout.firsts[own], n = width * w, r, c
    cdef Py_ssize_t count = layout.row_starts[own + 1] - layout.row_starts[own] - width
    cdef const double* lower = job.factor + layout.panel_starts[own] * w * w
    cdef double* z = job.inverse + layout.panel_starts[own] * w * w
    for r in range(n + count * w):
        job.rows[r] = r * n
    invert_triangle(lower, n, job.part)
    for r in range(n * n):
        job.y[r] = -job.part[r]
    subtract(job, Matrix(job.y, 1, n), Matrix(job.part, n, 1), n, n, n, z)
    if count:
        for r in range(n * n):
            job.part[r] = -job.part[r]
        memset(job.y, 0, count * w * n * sizeof(double))
        subtract(job, Matrix(lower + n * n, n, 1), Matrix(job.part, n, 1), count * w, n, n, job.y)
        subtract_later_panels(job, layout.rows + layout.row_starts[own] + width, count, n, z + n * n)
        subtract(job, Matrix(job.y, 1, n), Matrix(z + n * n, n, 1), n, n, count * w, z)
    for r in range(n):
        for c in range(r):
            z[r * n + c] = z[c * n + r] = (z[r * n + c] + z[c * n + r]) / 2
    for r in range(n):
        for c in range(w):
            diagonal_blocks[(layout.firsts[own] * w + r) * w + c] = z[r * n + r - r % w + c]


cdef void subtract(
    Inversion* job, Matrix left, Matrix right, Py_ssize_t m, Py_ssize_t n, Py_ssize_t depth, double* target
) noexcept nogil:
    """target −= left · right, where the target is as wide as the current panel."""
    cdef Py_ssize_t some
    while depth:
        some = min(depth, 256)
        pack(right, some, n, job.packed)
        subtract_product(left, m, n, some, job.packed, Target(target, job.rows, job.columns), False)
        depth -= some
        if depth:
            left.values += some * left.column_step
            right.values += some * right.row_step


cdef void invert_triangle(const double* lower, Py_ssize_t n, double* result) noexcept nogil:
    cdef Py_ssize_t r, k, c
    cdef double factor
    memset(result, 0, n * n * sizeof(double))
    for r in range(n):
        for k in range(r):
            factor = lower[r * n + r] * lower[r * n + k]
            for c in range(k + 1):
                result[r * n + c] -= factor * result[k * n + c]
        result[r * n + r] = lower[r * n + r]  # which is stored as its reciprocal


cdef void subtract_later_panels(
    Inversion* job, const int* rows, Py_ssize_t count, Py_ssize_t n, double* z
) noexcept nogil:
    """z −= Z₂₂ Y. Each later panel gives some columns of Z₂₂, from the diagonal down."""
    cdef const Layout* layout = job.layout
    cdef Py_ssize_t w = job.width, begin = 0, end, owner, first, place, step, k, rest, i, j, r, c
    cdef const double* row
    while begin < count:
        owner, end, place = layout.owners[rows[begin]], begin + 1, 0
        while end < count and layout.owners[rows[end]] == owner:
            end += 1
        first, k, rest = layout.firsts[owner], (end - begin) * w, (count - end) * w
        step = (layout.firsts[owner + 1] - first) * w
        for i in range(begin, count):
            while layout.rows[layout.row_starts[owner] + place] != rows[i]:
                place += 1
            for r in range(w):
                row = job.inverse + layout.panel_starts[owner] * w * w + (place * w + r) * step
                for j in range(begin, end):
                    for c in range(w):
                        job.part[((i - begin) * w + r) * k + (j - begin) * w + c] = row[(rows[j] - first) * w + c]
        subtract(job, Matrix(job.part, k, 1), Matrix(job.y + begin * w * n, n, 1), k + rest, n, k, z + begin * w * n)
        subtract(job, Matrix(job.part + k * k, 1, k), Matrix(job.y + end * w * n, n, 1), k, n, rest, z + begin * w * n)
        begin = end
