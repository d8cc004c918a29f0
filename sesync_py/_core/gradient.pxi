# The cost and its gradient M X. The rows of X do not interact, so two or four of them share a register.

ctypedef fused Rows:
    pair
    quad


cdef inline Rows less(Rows total, double factor, Rows value) noexcept nogil:
    if Rows is pair:
        return pair_less(total, factor, value)
    else:
        return quad_less(total, factor, value)


cdef inline Rows times(double factor, Rows value) noexcept nogil:
    if Rows is pair:
        return pair_times(factor, value)
    else:
        return quad_times(factor, value)


cdef inline Rows less_square(Rows total, Rows value) noexcept nogil:
    if Rows is pair:
        return pair_less_each(total, value, value)
    else:
        return quad_less_each(total, value, value)


cdef inline double sum_of(Rows value) noexcept nogil:
    if Rows is pair:
        return pair_lane(value, 0) + pair_lane(value, 1)
    else:
        return (quad_lane(value, 0) + quad_lane(value, 2)) + (quad_lane(value, 1) + quad_lane(value, 3))


cdef inline void gradient_pass(
    int d, int rank, Table table, Values x, Rows* room, double* gradient, double* costs
) noexcept nogil:
    """For each node, `room` holds its d rotation columns, t, the change of t, and then its d + 1 of the gradient."""
    cdef Py_ssize_t node, first = 0, n = table.size
    cdef int c, row, rows, lanes = sizeof(Rows) // sizeof(double)
    cdef double* own
    cdef Rows zero
    memset(&zero, 0, sizeof(Rows))
    costs[0] = costs[1] = 0
    while first < rank:
        rows = min(lanes, rank - first)
        for node in range(n):
            own = <double*> (room + node * (2 * d + 3))
            for c in range(2 * d + 3):  # one memset would become an instruction that is slow to start
                room[node * (2 * d + 3) + c] = zero
            for row in range(rows):
                for c in range(d):
                    own[c * lanes + row] = x.rotations[((first + row) * d + c) * n + node]
                own[d * lanes + row] = x.translations[(first + row) * n + node]
                own[(d + 1) * lanes + row] = x.change[(first + row) * n + node]
        add_terms(d, table, room, costs)
        for node in range(n):
            own = <double*> (room + node * (2 * d + 3) + d + 2)
            for row in range(rows):
                for c in range(d + 1):
                    gradient[((first + row) * (d + 1) + c) * n + node] = own[c * lanes + row]
        first += lanes


cdef inline void add_terms(int d, Table table, Rows* room, double* costs) noexcept nogil:
    cdef Term term
    cdef Rows errors[4]
    cdef Rows on_source[4]
    cdef Rows on_target[4]
    cdef Rows* source
    cdef Rows* target
    cdef Rows zero, minus_squares
    cdef Sum rotation_cost = Sum(0, 0), translation_cost = Sum(0, 0)
    cdef Py_ssize_t e
    cdef int c, k
    memset(&zero, 0, sizeof(Rows))
    for e in range(table.count):
        load_term(d, &table, e, &term)
        source, target = room + term.i * (2 * d + 3), room + term.j * (2 * d + 3)
        minus_squares, errors[d] = zero, less(target[d], 1, source[d]) if term.s else zero
        for c in range(d):
            errors[c] = target[c]
            for k in range(d):
                errors[c] = less(errors[c], term.N[k * d + c], source[k])
            minus_squares = less_square(minus_squares, errors[c])
            errors[d] = less(errors[d], term.a[c], source[c])
        if not term.is_plain:
            for c in range(d):
                errors[d] = less(errors[d], -term.b[c], target[c])
        errors[d] = less(errors[d], -term.s, less(target[d + 1], 1, source[d + 1]))
        add(&rotation_cost, -term.kappa * sum_of(minus_squares))
        add(&translation_cost, -term.tau * sum_of(less_square(zero, errors[d])))

        for c in range(d + 1):
            errors[c] = times(term.kappa if c < d else term.tau, errors[c])
        for c in range(d):
            on_target[c] = errors[c] if term.is_plain else less(errors[c], -term.b[c], errors[d])
            on_source[c] = times(term.a[c], errors[d])
            for k in range(d):
                on_source[c] = less(on_source[c], -term.N[c * d + k], errors[k])
        on_target[d] = on_source[d] = times(term.s, errors[d])
        for c in range(d + 1):
            target[d + 2 + c] = less(target[d + 2 + c], -1, on_target[c])
            source[d + 2 + c] = less(source[d + 2 + c], 1, on_source[c])
    costs[0] += rotation_cost.total
    costs[1] += translation_cost.total
