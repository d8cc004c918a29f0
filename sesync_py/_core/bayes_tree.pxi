# A Cholesky factor that can be changed in part: the Bayes tree of iSAM2 (Kaess et al., IJRR 2012).
#
# It solves H x = −g, where H and g are sums of *terms* on one or two variables. A *clique* holds the columns of L for
# its *frontal* variables, whose other rows are those of its *separator*. It also keeps the Schur complement on that
# separator. So a changed term spoils only the *top*: the cliques from its variables to the root. The subtrees that hang
# on the top, the *orphans*, are used again as they are.

cdef enum:
    ABSENT = -1

cdef double LOST_PIVOT = 1e-12  # of a diagonal entry: what rounding leaves of it in a singular matrix


cdef struct Clique:
    Clique* parent
    Clique* first_child
    Clique* next_sibling
    int frontals
    int size
    int* variables  # the frontals, and then the separator
    double* panel  # L's columns, with L⁻¹(−g) as a last row. The diagonal holds reciprocals, or 0 for a lost pivot
    double* complement  # its lower triangle, with the right-hand side as a last row
    int lost_pivots
    bint is_new
    bint is_in_top


cdef struct Variable:
    Clique* clique  # in which it is frontal
    Clique* waiting  # those whose parent it will be frontal in
    int first_end  # of its list of terms. An end is 2 · term for a term's first variable, and one more for its second
    int place  # in the top, or ABSENT
    int row  # in the clique that is being assembled
    int seen_by
    long long moved_at
    double diagonal[6]
    double step[6]
    double carried[6]


cdef struct Term:
    int variables[2]
    int next_end[2]
    bint is_linked
    double blocks[3 * 36 + 2 * 6]


@cython.final
@cython.no_gc
cdef class BayesTree:
    """Variables and terms are numbered by the caller, from 0 up. Not for use by two threads at once."""

    cdef int w
    cdef Vector variables, terms, top, cliques, orphans, separator, moved, numbers, places
    cdef long long solves
    cdef bint is_usable
    cdef readonly Py_ssize_t lost_pivots  # each is a direction that the terms leave free, and that does not move
    cdef readonly Py_ssize_t eliminated  # the variables in the last top

    def __cinit__(self, int width):
        if not 1 <= width <= 6:
            raise ValueError("the width must be from 1 to 6")
        self.w, self.is_usable = width, True
        self.variables, self.terms = Vector(sizeof(Variable)), Vector(sizeof(Term))
        self.top, self.separator, self.moved = Vector(sizeof(int)), Vector(sizeof(int)), Vector(sizeof(int))
        self.cliques, self.orphans = Vector(sizeof(Clique*)), Vector(sizeof(Clique*))
        self.numbers, self.places = Vector(sizeof(double)), Vector(sizeof(Py_ssize_t))

    def __dealloc__(self):
        cdef Py_ssize_t v
        for v in range(0 if self.variables is None else self.variables.length):
            if self.variable(v).clique:
                self.free_clique(self.variable(v).clique)

    def set_terms(self, const Py_ssize_t[::1] terms not None, const Py_ssize_t[:, ::1] ends not None, blocks):
        """Give these terms their values. `ends` are their two variables, with −1 for none, and may never change.

        A row of `blocks` holds H at (first, first), (second, second) and (second, first), and then g at each.
        """
        cdef const double[:, ::1] values = blocks
        cdef Py_ssize_t k, count = terms.shape[0], length = 3 * self.w * self.w + 2 * self.w
        cdef Term* term
        cdef int side, v
        self.require_usable()
        if (ends.shape[0], ends.shape[1], values.shape[0], values.shape[1]) != (count, 2, count, length):
            raise ValueError("the arrays do not suit each other")
        for k in range(count):
            if terms[k] < 0 or min(ends[k, 0], ends[k, 1]) < ABSENT or ends[k, 0] == ends[k, 1] != ABSENT:
                raise ValueError("an index is negative, or a term has one variable at both ends")
            check_fits_32_bits(2 * min(max(terms[k], ends[k, 0], ends[k, 1]), INT_MAX) + 2)
            self.make_room(terms[k] + 1, max(ends[k, 0], ends[k, 1]) + 1)
            term = self.term(terms[k])
            if term.is_linked and (term.variables[0] != ends[k, 0] or term.variables[1] != ends[k, 1]):
                raise ValueError("a term cannot change its variables")
            for side in range(2):
                v = term.variables[side] = ends[k, side]
                if v != ABSENT and not term.is_linked:
                    term.next_end[side], self.variable(v).first_end = self.variable(v).first_end, 2 * terms[k] + side
                if v != ABSENT:
                    self.add_to_top(v)
            term.is_linked = True
            memcpy(term.blocks, &values[k, 0], length * sizeof(double))

    def solve(self, order_of, const Py_ssize_t[::1] last not None, double negligible):
        """Eliminate the top again, and substitute back. Returns the variables that moved, and their x.

        `order_of(first, second, size, last)` gives the order of elimination for the top's graph. Below the top, a clique
        keeps its old x if that raises xᵀHx + 2gᵀx by no more than `negligible`.
        """
        cdef Py_ssize_t k
        self.require_usable()
        self.is_usable = False
        self.detach_top()
        self.eliminated, self.moved.length, self.solves = self.top.length, 0, self.solves + 1
        if self.top.length > 2:
            self.reorder_top(order_of(*self.graph_of_top(), self.top.length, self.places_of(last)))
        elif self.top.length == 2 and last.shape[0] and self.top_variable(0) == last[last.shape[0] - 1]:
            self.reorder_top(np.array([1, 0]))
        with nogil:
            self.eliminate_top()
            self.substitute_back(negligible)
        self.is_usable = True

        results = np.empty(self.moved.length, np.intp), np.empty((self.moved.length, self.w))
        cdef Py_ssize_t[::1] moved = results[0]
        cdef double[:, ::1] steps = results[1]
        for k in range(self.moved.length):
            moved[k] = (<int*> self.moved.items)[k]
            memcpy(&steps[k, 0], self.variable(moved[k]).step, self.w * sizeof(double))
        return results

    def inverse_root(self, Py_ssize_t v):
        """The columns Z of L⁻¹ for one variable, so that ZᵀZ is its block of H⁻¹.

        They are zero but for the variables on its path to the root. Returns those, and Z as (variables, w, w).
        """
        self.require_usable()
        if self.top.length or not 0 <= v < self.variables.length or not self.variable(v).clique:
            raise ValueError("the variable has not been eliminated")
        cdef Clique* clique = self.variable(v).clique
        cdef Py_ssize_t a, r, column, first, count = 0, w = self.w
        cdef double* x
        while clique:
            count, clique = count + clique.frontals, clique.parent
        results = np.empty(count, np.intp), np.empty((count, w, w))
        cdef Py_ssize_t[::1] path = results[0]
        cdef double[:, :, ::1] root = results[1]
        for column in range(w):
            clique, first = self.variable(v).clique, 0
            self.variable(v).carried[column] = 1
            while clique:
                x = <double*> self.numbers.with_room(clique.size * w)
                for a in range(clique.size):
                    memcpy(x + a * w, self.variable(clique.variables[a]).carried, w * sizeof(double))
                forward_panel(clique.panel, clique.frontals * w, clique.size * w, x)
                for a in range(clique.frontals):
                    path[first + a] = clique.variables[a]
                    for r in range(w):
                        root[first + a, r, column], x[a * w + r] = x[a * w + r], 0
                for a in range(clique.size):
                    memcpy(self.variable(clique.variables[a]).carried, x + a * w, w * sizeof(double))
                clique, first = clique.parent, first + clique.frontals
        return results

    # Storage

    cdef int require_usable(self) except -1:
        if not self.is_usable:
            raise ValueError("the tree is in use, or an earlier error has spoilt it")
        return 0

    cdef inline Variable* variable(self, Py_ssize_t v) noexcept nogil:
        return <Variable*> self.variables.items + v

    cdef inline Term* term(self, Py_ssize_t index) noexcept nogil:
        return <Term*> self.terms.items + index

    cdef inline int top_variable(self, Py_ssize_t place) noexcept nogil:
        return (<int*> self.top.items)[place]

    cdef int make_room(self, Py_ssize_t terms, Py_ssize_t variables) except -1:
        cdef Variable* added
        while self.terms.length < terms:
            (<Term*> self.terms.append()).is_linked = False
        while self.variables.length < variables:
            added = <Variable*> self.variables.append()
            memset(added, 0, sizeof(Variable))
            added.first_end = added.place = added.seen_by = ABSENT
        return 0

    cdef void free_clique(self, Clique* clique) noexcept nogil:
        cdef int a
        for a in range(clique.frontals):
            self.variable(clique.variables[a]).clique = NULL
        self.lost_pivots -= clique.lost_pivots
        free(clique.panel)
        free(clique)

    # The top and its order

    cdef int add_to_top(self, int v) except -1:
        if self.variable(v).place == ABSENT:
            (<int*> self.top.append())[0] = v
            self.variable(v).place = self.top.length - 1
        return 0

    cdef int detach_top(self) except -1:
        """Free the cliques from each changed variable to the root. Their frontals join the top."""
        cdef Py_ssize_t k, a
        cdef Clique* clique
        self.cliques.length = self.orphans.length = 0
        for k in range(self.top.length):
            clique = self.variable(self.top_variable(k)).clique
            while clique and not clique.is_in_top:
                (<Clique**> self.cliques.append())[0] = clique
                clique.is_in_top = True
                for a in range(clique.frontals):
                    self.add_to_top(clique.variables[a])
                clique = clique.parent
        for k in range(self.cliques.length):
            clique = (<Clique**> self.cliques.items)[k].first_child
            while clique:
                if not clique.is_in_top:
                    (<Clique**> self.orphans.append())[0] = clique
                clique = clique.next_sibling
        for k in range(self.cliques.length):
            self.free_clique((<Clique**> self.cliques.items)[k])
        self.cliques.length = 0
        return 0

    cdef tuple graph_of_top(self):
        """Its edges, by place: those of the terms within it, and all pairs in each orphan's separator."""
        cdef Py_ssize_t k, a, b
        cdef int end, other
        cdef Clique* orphan
        self.places.length = 0
        for k in range(self.top.length):
            end = self.variable(self.top_variable(k)).first_end
            while end != ABSENT:
                other = self.term(end // 2).variables[1 - end % 2]
                if other != ABSENT and self.variable(other).place > k:
                    self.add_edge(k, self.variable(other).place)
                end = self.term(end // 2).next_end[end % 2]
        for k in range(self.orphans.length):
            orphan = (<Clique**> self.orphans.items)[k]
            for a in range(orphan.frontals, orphan.size):
                for b in range(orphan.frontals, a):
                    self.add_edge(self.variable(orphan.variables[a]).place, self.variable(orphan.variables[b]).place)
        edges = np.empty((2, self.places.length // 2), np.intp)
        cdef Py_ssize_t[:, ::1] view = edges
        for k in range(self.places.length):
            view[k % 2, k // 2] = (<Py_ssize_t*> self.places.items)[k]
        return edges[0], edges[1]

    cdef inline int add_edge(self, Py_ssize_t first, Py_ssize_t second) except -1:
        (<Py_ssize_t*> self.places.append())[0] = first
        (<Py_ssize_t*> self.places.append())[0] = second
        return 0

    cdef object places_of(self, const Py_ssize_t[::1] chosen):
        cdef Py_ssize_t k
        places = []
        for k in range(chosen.shape[0]):
            if 0 <= chosen[k] < self.variables.length and self.variable(chosen[k]).place != ABSENT:
                places.append(self.variable(chosen[k]).place)
        return np.array(places, np.intp)

    cdef int reorder_top(self, const Py_ssize_t[::1] order) except -1:
        cdef Py_ssize_t k, count = self.top.length
        cdef int* old = <int*> self.separator.with_room(count)
        if order.shape[0] != count:
            raise ValueError("the order does not suit the graph")
        memcpy(old, self.top.items, count * sizeof(int))
        for k in range(count):
            if not 0 <= order[k] < count or old[order[k]] == ABSENT:
                raise ValueError("the order is not a permutation")
            (<int*> self.top.items)[k], self.variable(old[order[k]]).place = old[order[k]], k
            old[order[k]] = ABSENT
        return 0

    # Elimination

    cdef int eliminate_top(self) except -1 nogil:
        """The new roots are left in `cliques`."""
        cdef Py_ssize_t k
        for k in range(self.orphans.length):
            self.wait_for_parent((<Clique**> self.orphans.items)[k])
        for k in range(self.top.length):
            self.eliminate_variable(self.top_variable(k))
        for k in range(self.top.length):
            self.variable(self.top_variable(k)).place = self.variable(self.top_variable(k)).seen_by = ABSENT
        self.top.length = 0
        return 0

    cdef void wait_for_parent(self, Clique* clique) noexcept nogil:
        cdef Variable* earliest = self.variable(clique.variables[clique.frontals])
        cdef int a
        for a in range(clique.frontals + 1, clique.size):
            if self.variable(clique.variables[a]).place < earliest.place:
                earliest = self.variable(clique.variables[a])
        clique.next_sibling, earliest.waiting = earliest.waiting, clique

    cdef int eliminate_variable(self, int v) except -1 nogil:
        """It joins a new clique whose separator is just itself and its own, or else starts one."""
        cdef Clique* child = self.variable(v).waiting
        cdef Clique* own = NULL
        cdef Clique* sibling
        cdef int a, size = self.find_separator(v) + 1
        while child and not own:
            if child.is_new and child.size - child.frontals == size:
                own = child
            child = child.next_sibling
        if own:
            for a in range(own.frontals, own.size):
                if own.variables[a] == v:
                    own.variables[a] = own.variables[own.frontals]
        else:
            own = <Clique*> allocated(sizeof(Clique) + size * sizeof(int))
            own.variables, own.size, own.is_new = <int*> (own + 1), size, True
            memcpy(own.variables + 1, self.separator.items, (size - 1) * sizeof(int))
        own.variables[own.frontals], self.variable(v).clique = v, own
        own.frontals += 1

        child, self.variable(v).waiting = self.variable(v).waiting, NULL
        while child:
            sibling = child.next_sibling
            if child != own:
                child.parent, child.next_sibling, own.first_child = own, own.first_child, child
                if child.is_new:  # it can gain no more frontals
                    self.factor_clique(child)
            child = sibling
        if size > 1:
            self.wait_for_parent(own)
        else:
            self.factor_clique(own)
            (<Clique**> self.cliques.append())[0] = own
        return 0

    cdef int find_separator(self, int v) except -1 nogil:
        """Its later neighbours, directly or through a child. This also sums its diagonal of H."""
        cdef Variable* own = self.variable(v)
        cdef Clique* child = own.waiting
        cdef int a, r, end = own.first_end, w = self.w
        cdef Term* term
        self.separator.with_room(self.top.length)
        self.separator.length = 0
        memset(own.diagonal, 0, sizeof(own.diagonal))
        while end != ABSENT:
            term = self.term(end // 2)
            for r in range(w):
                own.diagonal[r] += term.blocks[end % 2 * w * w + r * (w + 1)]
            if term.variables[1 - end % 2] != ABSENT:
                self.add_to_separator(v, term.variables[1 - end % 2])
            end = term.next_end[end % 2]
        while child:
            for a in range(child.frontals, child.size):
                self.add_to_separator(v, child.variables[a])
            child = child.next_sibling
        return self.separator.length

    cdef inline void add_to_separator(self, int v, int other) noexcept nogil:
        if self.variable(other).place > self.variable(v).place and self.variable(other).seen_by != v:
            self.variable(other).seen_by = v
            (<int*> self.separator.items)[self.separator.length] = other
            self.separator.length += 1

    cdef int factor_clique(self, Clique* clique) except -1 nogil:
        cdef Py_ssize_t a, r, w = self.w, n = clique.frontals * w, m = (clique.size - clique.frontals) * w
        clique.panel = <double*> allocated(((n + m + 1) * n + (m + 1) * m) * sizeof(double))
        clique.complement = clique.panel + (n + m + 1) * n
        if w == 6:
            self.assemble(6, clique)
        elif w == 3:
            self.assemble(3, clique)
        else:
            self.assemble(w, clique)

        cdef double* diagonal = <double*> self.numbers.with_room(n + packed_size(n, m + TILE_COLUMNS))
        cdef Py_ssize_t* places = <Py_ssize_t*> self.places.with_room(2 * m + 2)
        for a in range(clique.frontals):
            memcpy(diagonal + a * w, self.variable(clique.variables[a]).diagonal, w * sizeof(double))
        factor_semidefinite_panel(clique.panel, n, n + m + 1, diagonal, diagonal + n)
        for r in range(n):
            clique.lost_pivots += diagonal[r] != 0 and clique.panel[r * (n + 1)] == 0
        self.lost_pivots += clique.lost_pivots

        for r in range(m + 1):
            places[r], places[m + 1 + r] = r * m, r
        pack(Matrix(clique.panel + n * n, 1, n), n, m, diagonal + n)
        cdef Target complement = Target(clique.complement, places, places + m + 1)
        subtract_product(Matrix(clique.panel + n * n, n, 1), m + 1, m, n, diagonal + n, complement, True)
        return 0

    cdef inline void assemble(self, Py_ssize_t w, Clique* clique) noexcept nogil:
        """Sum the terms whose earliest variable is frontal here, and the children's Schur complements."""
        cdef Py_ssize_t a, b, row, m
        cdef int end, other
        cdef const double* blocks
        cdef Clique* child = clique.first_child
        for a in range(clique.size):
            self.variable(clique.variables[a]).row = a
        for a in range(clique.frontals):
            end = self.variable(clique.variables[a]).first_end
            while end != ABSENT:
                blocks, other = &self.term(end // 2).blocks[0], self.term(end // 2).variables[1 - end % 2]
                if other == ABSENT or self.variable(other).place > self.variable(clique.variables[a]).place:
                    add_to_clique(w, clique, a, a, blocks + end % 2 * w * w, w)
                    add_to_right_side(w, clique, a, -1, blocks + 3 * w * w + end % 2 * w)
                    if other != ABSENT:
                        b = self.variable(other).row
                        add_to_clique(w, clique, b, b, blocks + (1 - end % 2) * w * w, w)
                        add_to_right_side(w, clique, b, -1, blocks + 3 * w * w + (1 - end % 2) * w)
                        add_to_clique(w, clique, a if end % 2 else b, b if end % 2 else a, blocks + 2 * w * w, w)
                end = self.term(end // 2).next_end[end % 2]
        while child:
            m = (child.size - child.frontals) * w
            for a in range(child.size - child.frontals):
                row = self.variable(child.variables[child.frontals + a]).row
                for b in range(a + 1):
                    other = self.variable(child.variables[child.frontals + b]).row
                    add_to_clique(w, clique, row, other, child.complement + (a * m + b) * w, m)
                add_to_right_side(w, clique, row, 1, child.complement + m * m + a * w)
            child = child.next_sibling

    # Back-substitution

    cdef int substitute_back(self, double negligible) except -1 nogil:
        """From the new roots down, into each clique that is new or whose separator has moved."""
        cdef Clique* clique
        cdef Clique* child
        cdef int a
        while self.cliques.length:
            self.cliques.length -= 1
            clique = (<Clique**> self.cliques.items)[self.cliques.length]
            self.solve_clique(clique, negligible)
            child = clique.first_child
            while child:
                for a in range(child.frontals, child.size):
                    if child.is_new or self.variable(child.variables[a]).moved_at == self.solves:
                        (<Clique**> self.cliques.append())[0] = child
                        break
                child = child.next_sibling
        return 0

    cdef int solve_clique(self, Clique* clique, double negligible) except -1 nogil:
        cdef Py_ssize_t a, r, w = self.w, n = clique.frontals * w, height = clique.size * w
        cdef double* x = <double*> self.numbers.with_room(height + n)
        memcpy(x, clique.panel + height * n, n * sizeof(double))
        for a in range(clique.frontals, clique.size):
            memcpy(x + a * w, self.variable(clique.variables[a]).step, w * sizeof(double))
        backward_panel(clique.panel, n, height, x)
        if not clique.is_new:
            for a in range(clique.frontals):
                for r in range(w):
                    x[height + a * w + r] = x[a * w + r] - self.variable(clique.variables[a]).step[r]
            if energy_of(clique.panel, n, x + height) <= negligible:
                return 0
        clique.is_new = False
        for a in range(clique.frontals):
            memcpy(self.variable(clique.variables[a]).step, x + a * w, w * sizeof(double))
            self.variable(clique.variables[a]).moved_at = self.solves
            (<int*> self.moved.append())[0] = clique.variables[a]
        return 0


cdef void* allocated(size_t size) except NULL nogil:
    cdef void* memory = calloc(size, 1)
    if not memory:
        with gil:
            raise MemoryError
    return memory


cdef inline void add_to_clique(
    Py_ssize_t w, Clique* clique, Py_ssize_t row, Py_ssize_t column, const double* block, Py_ssize_t step
) noexcept nogil:
    """A block above the diagonal is added as its transpose below."""
    cdef Py_ssize_t r, c, a = max(row, column), b = min(row, column), width = clique.frontals * w
    cdef double* target = clique.panel + (a * width + b) * w
    cdef Row total
    if b >= clique.frontals:
        width = (clique.size - clique.frontals) * w
        target = clique.complement + ((a - clique.frontals) * width + b - clique.frontals) * w
    if row >= column:
        for r in range(w):
            total = row_less(w, load_row(w, target + r * width), -1, load_row(w, block + r * step))
            store_row(w, target + r * width, total)
    else:
        for r in range(w):
            for c in range(w):
                target[r * width + c] += block[c * step + r]


cdef inline void add_to_right_side(
    Py_ssize_t w, Clique* clique, Py_ssize_t column, double sign, const double* vector
) noexcept nogil:
    cdef Py_ssize_t r, n = clique.frontals * w, m = (clique.size - clique.frontals) * w
    cdef double* target = clique.panel + (n + m) * n + column * w
    if column >= clique.frontals:
        target = clique.complement + m * m + column * w - n
    for r in range(w):
        target[r] += sign * vector[r]


cdef void factor_semidefinite_panel(
    double* panel, Py_ssize_t n, Py_ssize_t height, const double* diagonal, double* packed
) noexcept nogil:
    """As `factor_panel`, but a pivot that has lost H's `diagonal` gets a column of zeros."""
    cdef Py_ssize_t row_places[TILE_ROWS]
    cdef Py_ssize_t column_places[TILE_ROWS]
    cdef Py_ssize_t r, c, k, count, top = 0
    cdef double* corner
    cdef double total
    cdef Target target
    for r in range(TILE_ROWS):
        row_places[r], column_places[r] = r * n, r
    while top < n:
        corner, count = panel + top * (n + 1), min(n - top, TILE_ROWS)
        if top:
            solve_rows(panel, n, top, panel + top * n, count, packed)
            target = Target(corner, &row_places[0], &column_places[0])
            subtract_product(Matrix(panel + top * n, n, 1), count, count, top, packed, target, True)
        for r in range(count):
            for c in range(r + 1):
                total = corner[r * n + c]
                for k in range(c):
                    total -= corner[r * n + k] * corner[c * n + k]
                if c < r:
                    corner[r * n + c] = total * corner[c * n + c]
                else:
                    corner[r * n + c] = 1 / sqrt(total) if total > LOST_PIVOT * diagonal[top + r] > 0 else 0
        top += count
    while top < height:
        solve_rows(panel, n, n, panel + top * n, min(height - top, TILE_COLUMNS), packed)
        top += TILE_COLUMNS


cdef double energy_of(const double* lower, Py_ssize_t n, double* x) noexcept nogil:
    """‖Lᵀx‖². This overwrites x."""
    cdef Py_ssize_t r, c
    cdef double entry
    for r in range(n):
        entry = x[r]
        x[r] = entry / lower[r * (n + 1)] if lower[r * (n + 1)] else 0
        for c in range(r):
            x[c] += lower[r * n + c] * entry
    return inner_product(x, x, n)
