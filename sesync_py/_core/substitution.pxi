# Solves with the factor: forward with L, and then back with Lᵀ.
#
# An entry of x is one number, or a register that holds it for several vectors.

cdef enum:
    AHEAD = 512  # entries of the factor to prefetch, since a solve waits for memory more than it computes


ctypedef fused Entry:
    double
    quad
    wide


cdef inline Entry less(Entry total, double factor, Entry value) noexcept nogil:
    if Entry is double:
        return total - factor * value
    elif Entry is quad:
        return quad_less(total, factor, value)
    else:
        return wide_less(total, factor, value)


cdef inline Entry times(double factor, Entry value) noexcept nogil:
    if Entry is double:
        return factor * value
    elif Entry is quad:
        return quad_times(factor, value)
    else:
        return wide_times(factor, value)


cdef inline double sum_of_lanes(quad value) noexcept nogil:
    return (quad_lane(value, 0) + quad_lane(value, 2)) + (quad_lane(value, 1) + quad_lane(value, 3))


cdef void substitute(const Layout* layout, const double* values, Py_ssize_t w, Entry* x, Entry* room) noexcept nogil:
    """x ← (L Lᵀ)⁻¹ x. `room` holds the rows of the tallest panel."""
    if w == 1:
        both_passes(1, True, layout, values, x, room)
    elif w == 2:
        both_passes(2, True, layout, values, x, room)
    elif w == 3:
        both_passes(3, True, layout, values, x, room)
    elif w == 4:
        both_passes(4, True, layout, values, x, room)
    elif w == 6:
        both_passes(6, True, layout, values, x, room)
    else:
        both_passes(w, False, layout, values, x, room)


cdef inline void both_passes(
    Py_ssize_t w, bint unrolled, const Layout* layout, const double* values, Entry* x, Entry* room
) noexcept nogil:
    cdef Py_ssize_t own, width, height, r
    cdef const double* panel
    cdef const int* rows
    for own in range(layout.supernodes):
        panel, rows = values + layout.panel_starts[own] * w * w, layout.rows + layout.row_starts[own]
        width, height = layout.firsts[own + 1] - layout.firsts[own], layout.row_starts[own + 1] - layout.row_starts[own]
        if unrolled and width == 1:
            forward_column(w, panel, rows, height, x)
        else:
            forward_supernode(w, layout, values, own, x, room)
    for own in reversed(range(layout.supernodes)):
        panel, rows = values + layout.panel_starts[own] * w * w, layout.rows + layout.row_starts[own]
        width, height = layout.firsts[own + 1] - layout.firsts[own], layout.row_starts[own + 1] - layout.row_starts[own]
        if unrolled and width == 1:
            backward_column(w, panel, rows, height, x)
            continue
        gather_rows(w, rows, height, x, room)
        backward_panel(panel, width * w, height * w, room)
        for r in range(width * w):
            x[rows[0] * w + r] = room[r]


cdef inline void forward_supernode(
    Py_ssize_t w, const Layout* layout, const double* values, Py_ssize_t own, Entry* x, Entry* room
) noexcept nogil:
    cdef const int* rows = layout.rows + layout.row_starts[own]
    cdef Py_ssize_t i, r, width = layout.firsts[own + 1] - layout.firsts[own]
    cdef Py_ssize_t height = layout.row_starts[own + 1] - layout.row_starts[own]
    gather_rows(w, rows, height, x, room)
    forward_panel(values + layout.panel_starts[own] * w * w, width * w, height * w, room)
    for i in range(height):
        for r in range(w):
            x[rows[i] * w + r] = room[i * w + r]


cdef inline void gather_rows(Py_ssize_t w, const int* rows, Py_ssize_t height, Entry* x, Entry* room) noexcept nogil:
    cdef Py_ssize_t i, r
    for i in range(height):
        for r in range(w):
            room[i * w + r] = x[rows[i] * w + r]


cdef inline void prefetch_block(Py_ssize_t w, const double* block, Py_ssize_t offset) noexcept nogil:
    cdef Py_ssize_t line
    for line in range((w * w + 7) // 8 if w > 1 else 0):
        prefetch(block, offset + 8 * line)


cdef inline void forward_column(
    Py_ssize_t w, const double* panel, const int* rows, Py_ssize_t height, Entry* x
) noexcept nogil:
    cdef Entry own[6]
    cdef Entry totals[6]
    cdef Py_ssize_t i, r, c, node = rows[0]
    for r in range(w):
        own[r] = x[node * w + r]
        for c in range(r):
            own[r] = less(own[r], panel[r * w + c], own[c])
        own[r] = times(panel[r * w + r], own[r])
    for r in range(w):
        x[node * w + r] = own[r]
    for i in range(1, height):
        node = rows[i]
        prefetch_block(w, panel + i * w * w, AHEAD)
        for r in range(w):
            totals[r] = x[node * w + r]
            for c in range(w):
                totals[r] = less(totals[r], panel[(i * w + r) * w + c], own[c])
        for r in range(w):
            x[node * w + r] = totals[r]


cdef inline void backward_column(
    Py_ssize_t w, const double* panel, const int* rows, Py_ssize_t height, Entry* x
) noexcept nogil:
    cdef Entry own[6]
    cdef Py_ssize_t i, r, c
    for c in range(w):
        own[c] = x[rows[0] * w + c]
    for i in reversed(range(1, height)):  # the nearest row was solved last, so it is waited for last
        prefetch_block(w, panel + i * w * w, -AHEAD)
        for r in reversed(range(w)):
            for c in range(w):
                own[c] = less(own[c], panel[(i * w + r) * w + c], x[rows[i] * w + r])
    for r in reversed(range(w)):
        own[r] = times(panel[r * w + r], own[r])
        for c in range(r):
            own[c] = less(own[c], panel[r * w + c], own[r])
    for r in range(w):
        x[rows[0] * w + r] = own[r]


cdef void forward_panel(const double* panel, Py_ssize_t n, Py_ssize_t height, Entry* x) noexcept nogil:
    """Four rows at a time, whose sums do not wait for each other."""
    cdef Py_ssize_t r, c, known, count, top = 0
    while top < height:
        known, count = min(top, n), min(4, (n if top < n else height) - top)
        if count == 4:
            subtract_rows(4, panel + top * n, n, known, x, x + top)
        else:
            for r in range(top, top + count):
                subtract_rows(1, panel + r * n, n, known, x, x + r)
        for r in range(top, min(top + count, n)):
            for c in range(top, r):
                x[r] = less(x[r], panel[r * n + c], x[c])
            x[r] = times(panel[r * n + r], x[r])
        top += count


cdef void backward_panel(const double* panel, Py_ssize_t n, Py_ssize_t height, Entry* x) noexcept nogil:
    cdef Py_ssize_t r, c, top = height, end = n
    while top - 4 >= n:
        top -= 4
        subtract_columns(4, panel + top * n, n, n, x + top, x)
    for r in range(n, top):
        subtract_columns(1, panel + r * n, n, n, x + r, x)
    while end:
        top = max(end - 4, 0)
        for r in reversed(range(top, end)):
            x[r] = times(panel[r * n + r], x[r])
            for c in range(top, r):
                x[c] = less(x[c], panel[r * n + c], x[r])
        if top:
            subtract_columns(4, panel + top * n, n, top, x + top, x)
        end = top


cdef inline void subtract_rows(
    int count, const double* rows, Py_ssize_t step, Py_ssize_t n, Entry* x, Entry* totals
) noexcept nogil:
    """totals −= rows · x, for `count` rows of n entries."""
    cdef quad sums[4]
    cdef Entry even[4]
    cdef Entry odd[4]
    cdef Py_ssize_t r, c = 0
    if Entry is double:
        for r in range(count):
            sums[r] = quad_zero()
        while c + 4 <= n:
            prefetch(rows, count * c + count * step + AHEAD)
            prefetch(rows, count * c + count * step + AHEAD + 8)
            for r in range(count):
                sums[r] = quad_less_each(sums[r], quad_load(rows + r * step + c), quad_load(x + c))
            c += 4
        for r in range(count):
            totals[r] += sum_of_lanes(sums[r])
    else:
        for r in range(count):
            if Entry is quad:
                even[r] = odd[r] = quad_zero()
            else:
                even[r] = odd[r] = wide_zero()
        while c + 2 <= n:
            prefetch(rows, count * c + count * step + AHEAD)
            for r in range(count):
                even[r] = less(even[r], rows[r * step + c], x[c])
                odd[r] = less(odd[r], rows[r * step + c + 1], x[c + 1])
            c += 2
        for r in range(count):
            totals[r] = less(totals[r], -1, less(even[r], -1, odd[r]))
    while c < n:
        for r in range(count):
            totals[r] = less(totals[r], rows[r * step + c], x[c])
        c += 1


cdef inline void subtract_columns(
    int count, const double* rows, Py_ssize_t step, Py_ssize_t n, Entry* x, Entry* totals
) noexcept nogil:
    """totals −= rowsᵀ · x, for `count` rows of n entries."""
    cdef Entry known[4]
    cdef Entry total
    cdef quad four
    cdef Py_ssize_t r, c = 0
    for r in range(count):
        known[r] = x[r]
    if Entry is double:
        while c + 4 <= n:
            prefetch(rows, -count * c - AHEAD)
            prefetch(rows, -count * c - AHEAD - 8)
            four = quad_load(totals + c)
            for r in range(count):
                four = quad_less(four, known[r], quad_load(rows + r * step + c))
            quad_store(totals + c, four)
            c += 4
    while c < n:
        if Entry is not double:
            prefetch(rows, -count * c - AHEAD)
        total = totals[c]
        for r in range(count):
            total = less(total, rows[r * step + c], known[r])
        totals[c] = total
        c += 1


cdef void mark_ancestors(const Layout* layout, unsigned char* is_reached) noexcept nogil:
    """Of the supernodes that are marked. A forward solve from those leaves all others zero."""
    cdef Py_ssize_t own, i
    for own in range(layout.supernodes):
        if is_reached[own]:
            for i in range(layout.row_starts[own], layout.row_starts[own + 1]):
                is_reached[layout.owners[layout.rows[i]]] = True


cdef void forward_sparse(const Layout* layout, const double* values, Py_ssize_t w, wide* x) noexcept nogil:
    """x ← L⁻¹ x, past the supernodes where x is zero. After x comes room for the rows of the tallest panel."""
    cdef const double* entries = <double*> x
    cdef Py_ssize_t own, i
    for own in range(layout.supernodes):
        for i in range(layout.firsts[own] * w * WIDE, layout.firsts[own + 1] * w * WIDE):
            if entries[i] != 0:
                forward_supernode(w, layout, values, own, x, x + layout.size * w)
                break


# Vectors (nodes, rows, count) with any strides, which are counted in bytes.
cdef struct Vectors:
    char* first
    Py_ssize_t rows
    Py_ssize_t node_step
    Py_ssize_t row_step
    Py_ssize_t vector_step


cdef inline void solve_together(
    const Layout* layout, const double* values, Py_ssize_t w, Vectors right, Vectors result, int count, Entry* x
) noexcept nogil:
    """For the first `count` vectors, which fit in an Entry. Lanes that are left over repeat the last."""
    cdef Py_ssize_t node, r, k, lanes = sizeof(Entry) // sizeof(double)
    cdef double* entry
    cdef char* place
    if right.rows < w:
        memset(x, 0, layout.size * w * sizeof(Entry))
    for node in range(layout.size):
        for r in range(right.rows):
            entry, place = <double*> (x + node * w + r), right.first + node * right.node_step + r * right.row_step
            for k in range(lanes):
                entry[k] = (<double*> (place + min(k, count - 1) * right.vector_step))[0]
    substitute(layout, values, w, x, x + layout.size * w)
    for node in range(layout.size):
        for r in range(result.rows):
            entry, place = <double*> (x + node * w + r), result.first + node * result.node_step + r * result.row_step
            for k in range(lanes):
                if k < count:
                    (<double*> (place + k * result.vector_step))[0] = entry[k]


cdef inline Vectors vectors_of(const double[:, :, :] array) noexcept nogil:
    return Vectors(<char*> &array[0, 0, 0], array.shape[1], array.strides[0], array.strides[1], array.strides[2])
