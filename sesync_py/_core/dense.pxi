# Dense products and triangular solves on matrices that are stored row by row (Goto and van de Geijn, 2008).
#
# They stand in for BLAS, which takes longer to load than most solves take, and cannot scatter its result.
# The diagonal of a factor is stored as its reciprocals.

cdef enum:
    CACHED_ROWS = 96  # of the left matrix, which stay in the cache while the right one passes


cdef struct Matrix:
    const double* values
    Py_ssize_t row_step
    Py_ssize_t column_step


# Entry (r, c) lies at values[rows[r] + columns[c]]. The columns ascend.
cdef struct Target:
    double* values
    const Py_ssize_t* rows
    const Py_ssize_t* columns


cdef inline Py_ssize_t packed_size(Py_ssize_t depth, Py_ssize_t n) noexcept nogil:
    return depth * (n + TILE_COLUMNS)


cdef void pack(Matrix right, Py_ssize_t depth, Py_ssize_t n, double* packed) noexcept nogil:
    """Copy a depth × n matrix into strips of TILE_COLUMNS columns. Zeros fill up the last vector."""
    cdef Py_ssize_t k, c, first = 0, tiled = depth - depth % 4 if right.row_step == 1 and WIDE >= 4 else 0
    cdef const double* source
    cdef double* strip
    while first < n:
        source = right.values + first * right.column_step
        strip = packed + first // TILE_COLUMNS * TILE_COLUMNS * depth + first % TILE_COLUMNS
        if first + WIDE <= n:
            for k in range(tiled // 4):
                for c in range(WIDE // 4):
                    transpose_4x4(
                        source + 4 * (k + c * right.column_step),
                        right.column_step,
                        strip + 4 * (k * TILE_COLUMNS + c),
                        TILE_COLUMNS,
                    )
            for k in range(tiled, depth):
                wide_store(strip + k * TILE_COLUMNS, wide_gather(source + k * right.row_step, right.column_step))
        else:
            for k in range(depth):
                wide_store(strip + k * TILE_COLUMNS, wide_zero())
            for c in range(n - first):
                for k in range(depth):
                    strip[k * TILE_COLUMNS + c] = source[k * right.row_step + c * right.column_step]
        first += WIDE


cdef inline void negative_product(
    int vectors, Matrix left, Py_ssize_t count, Py_ssize_t depth, const double* strip, wide* totals
) noexcept nogil:
    """−left · strip, for one tile. Its rows beyond `count` repeat the last."""
    cdef const double* rows[TILE_ROWS]
    cdef Py_ssize_t k, r, v
    for r in range(TILE_ROWS):
        rows[r] = left.values + min(r, count - 1) * left.row_step
        for v in range(vectors):
            totals[3 * r + v] = wide_zero()
    for k in range(depth):
        for r in range(TILE_ROWS):
            for v in range(vectors):
                totals[3 * r + v] = wide_less(
                    totals[3 * r + v], rows[r][k * left.column_step], wide_load(strip + k * TILE_COLUMNS + v * WIDE)
                )


cdef inline void subtract_tile(
    int vectors, Matrix left, Py_ssize_t m, Py_ssize_t n, Py_ssize_t depth, const double* strip, Target target
) noexcept nogil:
    cdef wide totals[3 * TILE_ROWS]
    cdef double spilled[TILE_ROWS * WIDE]
    cdef const Py_ssize_t* columns
    cdef double* rows[TILE_ROWS]
    cdef Py_ssize_t r, v, column
    negative_product(vectors, left, m, depth, strip, totals)
    for r in range(TILE_ROWS):
        rows[r] = target.values + target.rows[min(r, m - 1)]
    for v in range(vectors):
        columns, column = target.columns + v * WIDE, target.columns[v * WIDE]
        if (v + 1) * WIDE <= n and columns[WIDE - 1] - columns[0] == WIDE - 1:
            for r in range(TILE_ROWS):
                totals[3 * r + v] = wide_plus(wide_load(rows[r] + column), totals[3 * r + v])
            for r in range(TILE_ROWS):
                wide_store(rows[r] + column, totals[3 * r + v])
        else:
            for r in range(TILE_ROWS):
                wide_store(spilled + r * WIDE, totals[3 * r + v])
            scatter_add(spilled, m, min(n - v * WIDE, WIDE), Target(target.values, target.rows, columns))


cdef void scatter_add(const double* tile, Py_ssize_t m, Py_ssize_t n, Target target) noexcept nogil:
    """Rows of the tile beyond m repeat the last, so they store the same sums again."""
    cdef double* rows[TILE_ROWS]
    cdef double sums[TILE_ROWS]
    cdef Py_ssize_t r, c, column
    for r in range(TILE_ROWS):
        rows[r] = target.values + target.rows[min(r, m - 1)]
    for c in range(n):
        column = target.columns[c]
        for r in range(TILE_ROWS):
            sums[r] = rows[r][column] + tile[r * WIDE + c]
        for r in range(TILE_ROWS):
            rows[r][column] = sums[r]


cdef void subtract_product(
    Matrix left, Py_ssize_t m, Py_ssize_t n, Py_ssize_t depth, const double* packed, Target target, bint lower
) noexcept nogil:
    """target −= left · packed, which is m × n. With `lower`, entries above the diagonal may be left out."""
    cdef Py_ssize_t r, c, top = 0
    cdef Matrix rows = left
    cdef Target tile = target
    while top < m:
        c = 0
        while c < n:
            r, tile.columns = max(top, c // TILE_ROWS * TILE_ROWS * lower), target.columns + c
            while r < min(top + CACHED_ROWS, m):
                rows.values, tile.rows = left.values + r * left.row_step, target.rows + r
                if n - c > 2 * WIDE:
                    subtract_tile(3, rows, m - r, n - c, depth, packed + c * depth, tile)
                elif n - c > WIDE:
                    subtract_tile(2, rows, m - r, n - c, depth, packed + c * depth, tile)
                else:
                    subtract_tile(1, rows, m - r, n - c, depth, packed + c * depth, tile)
                r += TILE_ROWS
            c += TILE_COLUMNS
        top += CACHED_ROWS


cdef inline void solve_strip(
    int vectors, const double* lower, Py_ssize_t step, Py_ssize_t n, double* strip
) noexcept nogil:
    """strip ← L⁻¹ strip, for the first n rows and columns of L."""
    cdef wide totals[3 * TILE_ROWS]
    cdef const double* row
    cdef double* place
    cdef Py_ssize_t r, c, v, top = 0
    while top < n:
        negative_product(vectors, Matrix(lower + top * step, step, 1), n - top, top, strip, totals)
        for r in range(TILE_ROWS):
            if top + r < n:
                row = lower + (top + r) * step + top
                for v in range(vectors):
                    place = strip + (top + r) * TILE_COLUMNS + v * WIDE
                    totals[3 * r + v] = wide_plus(totals[3 * r + v], wide_load(place))
                    for c in range(r):
                        totals[3 * r + v] = wide_less(totals[3 * r + v], row[c], totals[3 * c + v])
                    totals[3 * r + v] = wide_times(row[r], totals[3 * r + v])
                    wide_store(place, totals[3 * r + v])
        top += TILE_ROWS


cdef void solve_rows(
    const double* lower, Py_ssize_t step, Py_ssize_t n, double* rows, Py_ssize_t count, double* packed
) noexcept nogil:
    """rows ← rows L⁻ᵀ, for up to TILE_COLUMNS rows of n entries. Their transpose is left in `packed`."""
    cdef Py_ssize_t r, c
    pack(Matrix(rows, 1, step), n, count, packed)
    if count > 2 * WIDE:
        solve_strip(3, lower, step, n, packed)
    elif count > WIDE:
        solve_strip(2, lower, step, n, packed)
    else:
        solve_strip(1, lower, step, n, packed)
    for r in range(count // 4):
        for c in range(n // 4):
            transpose_4x4(packed + 4 * (c * TILE_COLUMNS + r), TILE_COLUMNS, rows + 4 * (r * step + c), step)
    for r in range(count):
        for c in range(n - n % 4 if r < count - count % 4 else 0, n):
            rows[r * step + c] = packed[c * TILE_COLUMNS + r]


cdef bint factor_panel(double* panel, Py_ssize_t n, Py_ssize_t height, double* packed) noexcept nogil:
    """Cholesky, a few rows at a time, each solved with those above it. False if a pivot is not finite and positive."""
    cdef double lower[8 * 8]
    cdef Py_ssize_t row_places[TILE_ROWS]
    cdef Py_ssize_t column_places[TILE_ROWS]
    cdef Py_ssize_t r, count, top = 0
    cdef double* rows
    cdef Target corner
    for r in range(TILE_ROWS):
        row_places[r], column_places[r] = r * n, r
    while top < n:
        rows, count = panel + top * n, min(n - top, TILE_ROWS)
        if top:
            solve_rows(panel, n, top, rows, count, packed)
            corner = Target(rows + top, &row_places[0], &column_places[0])
            subtract_product(Matrix(rows, n, 1), count, count, top, packed, corner, True)
        if not factor_block(count, rows + top, n, lower):
            return False
        top += count
    while top < height:
        solve_rows(panel, n, n, panel + top * n, min(height - top, TILE_COLUMNS), packed)
        top += TILE_COLUMNS
    return True
