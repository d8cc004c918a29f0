# Left-looking Cholesky on the panels of a `Pattern` (Ng and Peyton, 1993).
#
# Each panel gathers the updates of earlier ones in a fixed order, so threads cannot change the result.

cdef enum:
    WORK_BETWEEN_POLLS = 200_000_000  # multiplications, which take some tens of milliseconds
    CALL_OVERHEAD = 100  # of a thin update, in the same unit


cdef struct Job:
    const Layout* layout
    const Tasks* tasks  # NULL for one thread, which takes the supernodes in order
    Py_ssize_t width
    double* values


# One thread's room.
cdef struct Worker:
    const Job* job
    Member* member
    Py_ssize_t* places  # by node: where its rows start in the current panel
    Py_ssize_t* rows
    Py_ssize_t* columns
    double* packed
    Py_ssize_t work  # since the last poll


cdef void work_on(void* argument) noexcept nogil:
    """Take tasks until none is left."""
    cdef Worker* worker = <Worker*> argument
    cdef const Tasks* tasks = worker.job.tasks
    cdef int task
    if not tasks:
        factor_supernodes(worker, NULL, worker.job.layout.supernodes)
        return
    while True:
        task = next_task(worker.member)
        if task >= tasks.count:
            return
        factor_supernodes(worker, tasks.supernodes + tasks.starts[task], tasks.starts[task + 1] - tasks.starts[task])


cdef void factor_supernodes(Worker* worker, const int* supernodes, Py_ssize_t count) noexcept nogil:
    """The usual widths each get their own copy of the loops."""
    cdef Py_ssize_t w = worker.job.width
    if w == 1:
        factor_run(1, True, worker, supernodes, count)
    elif w == 2:
        factor_run(2, True, worker, supernodes, count)
    elif w == 3:
        factor_run(3, True, worker, supernodes, count)
    elif w == 4:
        factor_run(4, True, worker, supernodes, count)
    elif w == 6:
        factor_run(6, True, worker, supernodes, count)
    else:
        factor_run(w, False, worker, supernodes, count)


cdef inline void factor_run(
    Py_ssize_t w, bint unrolled, Worker* worker, const int* supernodes, Py_ssize_t count
) noexcept nogil:
    cdef Layout layout = worker.job.layout[0]
    cdef int* done = worker.member.team.done
    cdef Py_ssize_t k, own, width
    cdef bint passed
    for k in range(count):
        own = supernodes[k] if supernodes else k
        width = layout.firsts[own + 1] - layout.firsts[own]
        if unrolled and width == 1:
            passed = factor_supernode(w, True, True, worker, &layout, done, own)
        else:
            passed = factor_supernode(w, unrolled, False, worker, &layout, done, own)
        if not passed:
            stop(worker.member.team)
            return
        set_flag(done + own)


cdef inline bint factor_supernode(
    Py_ssize_t w, bint unrolled, bint thin, Worker* worker, const Layout* layout, int* done, Py_ssize_t own
) noexcept nogil:
    """`thin` says that it is one node wide."""
    cdef Py_ssize_t first = layout.firsts[own], end = first + 1 if thin else layout.firsts[own + 1]
    cdef Py_ssize_t step = (end - first) * w, height = layout.row_starts[own + 1] - layout.row_starts[own]
    cdef Py_ssize_t row, update, source, top, depth, span, work = worker.work
    cdef Py_ssize_t* places = worker.places
    cdef double* values = worker.job.values
    cdef double* panel = values + layout.panel_starts[own] * w * w
    cdef const double* blocks
    if not thin or layout.update_starts[own] < layout.update_starts[own + 1]:
        for row in range(height):
            places[layout.rows[layout.row_starts[own] + row]] = row * w * step
    if end > first + 1:
        load_panel(worker, own, panel)
    for update in range(layout.update_starts[own], layout.update_starts[own + 1]):
        source, top = layout.updates[update], layout.update_rows[update]
        if not (flag_is_set(done + source) or wait_for(worker.member, source)):
            return False
        depth, span = layout.firsts[source + 1] - layout.firsts[source], layout.row_starts[source + 1] - top
        blocks = values + (layout.panel_starts[source] + (top - layout.row_starts[source]) * depth) * w * w
        if unrolled and depth == 1:
            update_by_column(w, thin, blocks, layout.rows + top, span, panel, first, end, places)
        else:
            update_by_panel(worker, blocks, depth * w, layout.rows + top, span, panel, first, end)
        work += span * w * depth * w * step + CALL_OVERHEAD
        if work > WORK_BETWEEN_POLLS:
            work = 0
            if not may_go_on(worker.member):
                return False
    worker.work = work
    if thin:
        return factor_thin_panel(w, panel, height)
    return factor_panel(panel, step, height * w, worker.packed)


cdef void load_panel(Worker* worker, Py_ssize_t own, double* panel) noexcept nogil:
    """Put the matrix's own blocks into a panel of several nodes."""
    cdef const Layout* layout = worker.job.layout
    cdef Py_ssize_t w = worker.job.width, first = layout.firsts[own], node, entry, row
    cdef Py_ssize_t step = (layout.firsts[own + 1] - first) * w
    cdef const double* block = worker.job.values + layout.node_slots[first] * w * w
    memset(panel, 0, (layout.row_starts[own + 1] - layout.row_starts[own]) * w * step * sizeof(double))
    for node in range(first, layout.firsts[own + 1]):
        add_block(w, block, panel + worker.places[node] + (node - first) * w, step)
        block += w * w
        for entry in range(layout.pair_starts[node], layout.pair_starts[node + 1]):
            row = layout.later[layout.pairs[entry]]
            add_block(w, block, panel + worker.places[row] + (node - first) * w, step)
            block += w * w


cdef inline void add_block(Py_ssize_t w, const double* block, double* target, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t r, c
    for r in range(w):
        for c in range(w):
            target[r * step + c] += block[r * w + c]


cdef inline void update_by_column(
    Py_ssize_t w,
    bint thin,
    const double* blocks,
    const int* reached,
    Py_ssize_t span,
    double* panel,
    Py_ssize_t first,
    Py_ssize_t end,
    const Py_ssize_t* places,
) noexcept nogil:
    """Subtract L_i L_jᵀ for the blocks of one node's column."""
    cdef Row transposed[6]
    cdef Row total
    cdef Py_ssize_t i, j, r, k, step = (end - first) * w
    cdef const double* block
    cdef double* column
    cdef double* target
    for j in range(1 if thin else span):
        if not thin and reached[j] >= end:
            return
        for k in range(w):
            transposed[k] = gather_row(w, blocks + j * w * w + k, w)
        column = panel if thin else panel + (reached[j] - first) * w
        for i in range(j, span):
            target, block = column + places[reached[i]], blocks + i * w * w
            for r in range(w):
                total = load_row(w, target + r * step)
                for k in range(w):
                    total = row_less(w, total, block[r * w + k], transposed[k])
                store_row(w, target + r * step, total)


cdef void update_by_panel(
    Worker* worker,
    const double* blocks,
    Py_ssize_t depth,
    const int* reached,
    Py_ssize_t span,
    double* panel,
    Py_ssize_t first,
    Py_ssize_t end,
) noexcept nogil:
    cdef Py_ssize_t w = worker.job.width, step = (end - first) * w, i, k, n = 0
    for i in range(span):
        for k in range(w):
            worker.rows[i * w + k] = worker.places[reached[i]] + k * step
    for i in range(span):
        if reached[i] >= end:
            break
        for k in range(w):
            worker.columns[n + k] = (reached[i] - first) * w + k
        n += w
    pack(Matrix(blocks, 1, depth), depth, n, worker.packed)
    subtract_product(
        Matrix(blocks, depth, 1), span * w, n, depth, worker.packed, Target(panel, worker.rows, worker.columns), True
    )
