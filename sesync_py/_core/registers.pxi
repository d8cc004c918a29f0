# A row of a block in registers: whichever of these add up to its width.
cdef struct Row:
    quad four
    pair two
    double one


cdef inline Row gather_row(Py_ssize_t w, const double* place, Py_ssize_t step) noexcept nogil:
    cdef Row row
    row.four = quad_gather(place, step) if w & 4 else quad_zero()
    row.two = pair_gather(place + (w & 4) * step, step) if w & 2 else pair_zero()
    row.one = place[(w - 1) * step] if w & 1 else 0
    return row


cdef inline Row load_row(Py_ssize_t w, const double* place) noexcept nogil:
    cdef Row row
    row.four = quad_load(place) if w & 4 else quad_zero()
    row.two = pair_load(place + (w & 4)) if w & 2 else pair_zero()
    row.one = place[w - 1] if w & 1 else 0
    return row


cdef inline void store_row(Py_ssize_t w, double* place, Row row) noexcept nogil:
    if w & 4:
        quad_store(place, row.four)
    if w & 2:
        pair_store(place + (w & 4), row.two)
    if w & 1:
        place[w - 1] = row.one


cdef inline Row row_less(Py_ssize_t w, Row total, double factor, Row row) noexcept nogil:
    total.four = quad_less(total.four, factor, row.four)
    total.two = pair_less(total.two, factor, row.two)
    total.one -= factor * row.one
    return total
