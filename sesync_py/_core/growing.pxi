# Measurements and an estimate that grow, and are evaluated and linearised a few at a time.
#
# Each node has a linearisation point θ, a step δ, and the estimate θ ⊕ δ. A frame is a rotation and then a translation.

cdef enum:
    NO_END = -1

cdef double LAST_DIGITS = 1e-14  # of a coordinate: errors that agree to this are taken to be equal


cdef struct Node:
    double point[12]
    double estimate[12]
    double step[6]
    int first_end  # of its list. An end is 2 · row for a measurement's source, and one more for its target
    bint is_held
    bint has_changed
    long long listed_at


cdef struct Measurement:
    Py_ssize_t places[2]  # of its nodes, counted in doubles
    int nodes[2]
    int next_end[2]
    unsigned char flags
    bint counts
    bint has_changed
    bint is_linearized
    long long listed_at
    double cost
    double measured[12]  # A
    double offset[12]  # B
    double information[36]
    Linearization at  # θ


@cython.final
cdef class GrowingTable:
    """Nodes and rows are numbered as they are added. Not for use by two threads at once.

    With `chordal`, the error of a 2D rotation is the sine of half its angle, as that of a 3D one is unless it is
    `logarithmic`. The isotropic cost is a χ² in those errors.
    """

    cdef object __weakref__
    cdef int d, k
    cdef bint logarithmic, chordal
    cdef Vector nodes, rows, changed_nodes, changed_rows, listed
    cdef long long listings
    cdef double total, total_error
    cdef double levers, lever_squares  # how many rows have a lever arm, and the sum of its squares
    cdef readonly double stiffness  # Σ tr Ω (1 + ‖A‖²), by which rounding in the estimate reaches the objective
    cdef readonly long long revision  # it rises before any estimate changes

    def __cinit__(self, int dimension, *, bint logarithmic, bint chordal):
        if dimension not in (2, 3):
            raise ValueError("the dimension must be 2 or 3")
        self.d, self.k, self.logarithmic, self.chordal = dimension, dimension * (dimension + 1) // 2, logarithmic, chordal
        self.nodes, self.rows = Vector(sizeof(Node)), Vector(sizeof(Measurement))
        self.changed_nodes, self.changed_rows = Vector(sizeof(Py_ssize_t)), Vector(sizeof(Py_ssize_t))
        self.listed = Vector(sizeof(Py_ssize_t))

    @property
    def objective(self):
        """The sum of the costs that count. It keeps its digits even if a huge one comes and goes."""
        return max(self.total + self.total_error, 0.0)

    def add_nodes(self, held):
        """At the identity. A `held` node is no variable of the linear system."""
        cdef Node* node
        cdef int r
        for is_held in held:
            check_fits_32_bits(self.nodes.length + 1)
            node = <Node*> self.nodes.append()
            memset(node, 0, sizeof(Node))
            node.first_end, node.is_held = NO_END, is_held
            for r in range(self.d):
                node.point[r * (self.d + 1)] = node.estimate[r * (self.d + 1)] = 1

    def add_measurements(self, sources, targets, flags, measured, offsets, information):
        """They neither count nor are evaluated yet. `flags` are from `flags_of`."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t e, m = len(sources), d = self.d
        cdef Stack turns = stack_of(measured[0], d, d, m, arena), shifts = stack_of(measured[1], d, 1, m, arena)
        cdef Stack mounts = stack_of(offsets[0], d, d, m, arena), arms = stack_of(offsets[1], d, 1, m, arena)
        cdef Stack weights = stack_of(information, self.k, self.k, m, arena)
        cdef Measurement* row
        cdef double reach
        cdef int r, side
        check_fits_32_bits(2 * (self.rows.length + m))
        for e in range(m):
            ends, kind = (self.checked_node(sources[e]), self.checked_node(targets[e])), <unsigned char?> flags[e]
            row = <Measurement*> self.rows.append()
            row.flags, row.cost, row.listed_at = kind, 0, 0
            row.counts = row.has_changed = row.is_linearized = False
            for side in range(2):
                row.nodes[side] = ends[side]
                row.places[side] = row.nodes[side] * (sizeof(Node) // sizeof(double))
                row.next_end[side] = self.node(row.nodes[side]).first_end
                self.node(row.nodes[side]).first_end = 2 * (self.rows.length - 1) + side
            load(turns, e, d, d, row.measured)
            load(shifts, e, d, 1, row.measured + d * d)
            load(mounts, e, d, d, row.offset)
            load(arms, e, d, 1, row.offset + d * d)
            load(weights, e, self.k, self.k, row.information)
            reach = 1 + dot(d, row.measured + d * d, row.measured + d * d)
            if self.has_lever(row):
                self.levers, self.lever_squares = self.levers + 1, self.lever_squares + reach - 1
            for r in range(self.k):
                self.stiffness += row.information[r * (self.k + 1)] * reach

    def restart(self, const double[:, ::1] frames not None, const double[::1] costs not None, counted):
        """Give all nodes these frames, with no step, and all rows the costs that they have there."""
        cdef const unsigned char[::1] counts = np.ascontiguousarray(counted, bool).view(np.uint8)
        cdef Py_ssize_t k, size = self.d * (self.d + 1)
        if (frames.shape[0], frames.shape[1]) != (self.nodes.length, size):
            raise ValueError("the frames do not suit the nodes")
        if not costs.shape[0] == counts.shape[0] == self.rows.length:
            raise ValueError("the costs do not suit the rows")
        self.revision += 1
        self.changed_nodes.length = self.changed_rows.length = self.total = self.total_error = 0
        for k in range(self.nodes.length):
            memcpy(self.node(k).estimate, &frames[k, 0], size * sizeof(double))
            self.node(k).has_changed = False
            settle(self.node(k))
        for k in range(self.rows.length):
            self.row(k).cost, self.row(k).counts = costs[k], counts[k]
            self.row(k).has_changed = self.row(k).is_linearized = False
            self.add_to_total(costs[k] if counts[k] else 0)

    def place(self, Py_ssize_t index, bint target, bint turns, bint slides):
        """Put a row's new target, or its new source, where X_i A = X_j B. What does not turn or slide stays as it is.

        That holds at θ too, so the row is linearised where it has no error. The new node's δ is the old one's motion.
        """
        cdef Measurement* row = self.row(self.checked_row(index))
        cdef Node* new = self.node(row.nodes[target])
        cdef const Node* old = self.node(row.nodes[not target])
        cdef const double* near = &row.measured[0] if target else &row.offset[0]
        cdef const double* far = &row.offset[0] if target else &row.measured[0]
        cdef double lever[3]
        cdef int r, d = self.d
        self.revision += 1
        place_frame(d, old.estimate, near, far, turns, slides, new.estimate)
        place_frame(d, old.point, near, far, turns, slides, new.point)
        for r in range(d):
            lever[r] = new.point[d * d + r] - old.point[d * d + r]
        if not turns:
            for r in range(d):
                new.step[r] = new.estimate[d * d + r] - new.point[d * d + r]
        elif d == 2:
            new.step[0], new.step[1] = old.step[0] - old.step[2] * lever[1], old.step[1] + old.step[2] * lever[0]
            new.step[2] = old.step[2]
        else:
            cross(&old.step[3], lever, new.step)
            for r in range(3):
                new.step[r], new.step[3 + r] = new.step[r] + old.step[r], old.step[3 + r]
        self.note_node(row.nodes[target])

    def evaluate(self, Py_ssize_t index, bint counts):
        """A row's cost at the estimate. From now on it is in the objective, or not."""
        cdef Measurement* row = self.row(self.checked_row(index))
        self.add_to_total(-row.cost if row.counts else 0)
        row.counts, row.cost, row.is_linearized = counts, 0, row.is_linearized and counts
        self.update_cost(index)
        return row.cost

    def remove(self, Py_ssize_t index):
        """From now on the row costs nothing."""
        memset(self.row(self.checked_row(index)).information, 0, 36 * sizeof(double))
        self.evaluate(index, False)

    def linear_terms(self, const Py_ssize_t[::1] rows not None, information=None, bint logarithmic=False):
        """The `ends` and `blocks` of these rows at θ, for a `BayesTree`. They are zero for a row that does not count.

        With `information`, which has a matrix for each of them, they are those of that χ² instead.
        """
        cdef Arena arena = Arena()
        cdef Py_ssize_t item, count = rows.shape[0], k = self.k
        cdef bint is_own = information is None
        cdef Stack others = Stack(NULL, 0, 0, 0) if is_own else stack_of(information, k, k, count, arena)
        check_indices(rows, self.rows.length)
        results = np.empty((count, 2), np.intp), np.zeros((count, 3 * k * k + 2 * k))
        cdef Py_ssize_t[:, ::1] ends = results[0]
        cdef double[:, ::1] blocks = results[1]
        cdef Measurement* row
        cdef Linearization at
        cdef double weights[36]
        cdef int side
        for item in range(count):
            row = self.row(rows[item])
            for side in range(2):
                ends[item, side] = row.nodes[side]
                if self.node(row.nodes[side]).is_held or row.nodes[0] == row.nodes[1]:
                    ends[item, side] = -1
            if row.counts and is_own:
                self.linearize_row(row, self.node(0).point, self.logarithmic, self.chordal, &row.at)
                row.is_linearized = True
                write_term(self.d, &row.at, row.information, &blocks[item, 0])
            elif row.counts:
                self.linearize_row(row, self.node(0).point, logarithmic, False, &at)
                load(others, item, k, k, weights)
                write_term(self.d, &at, weights, &blocks[item, 0])
        return results

    def linearization(self, Py_ssize_t index, bint logarithmic):
        """A row's two nodes, its error vector at the estimate, and its Jacobians by each node at θ, (2, k, k)."""
        cdef Measurement* row = self.row(self.checked_row(index))
        cdef Linearization at
        cdef int r, c
        results = np.empty(self.k), np.empty((2, self.k, self.k))
        cdef double[::1] error = results[0]
        cdef double[:, :, ::1] blocks = results[1]
        self.linearize_row(row, self.node(0).estimate, logarithmic, False, &at)
        put(&error[0], 1, self.k, at.error)
        self.linearize_row(row, self.node(0).point, logarithmic, False, &at)
        for r in range(self.k):
            for c in range(self.k):
                blocks[0, r, c] = -jacobian_entry(self.d, &at, True, r, c)
                blocks[1, r, c] = jacobian_entry(self.d, &at, False, r, c)
        return (row.nodes[0], row.nodes[1]), *results

    def move(self, const Py_ssize_t[::1] nodes not None, const double[:, ::1] steps not None, double turn, double misfit):
        """Give these nodes their δ, and evaluate the measurements on them.

        A measurement's *misfit* is the cost of the difference between its error and what its linearisation predicts.
        Returns their sum, and the nodes to linearise again: those that have turned by more than `turn`, and the ends of
        a measurement whose misfit is above `misfit`, or whose lever arm has changed by twice the share `turn`.
        """
        cdef Py_ssize_t item
        cdef int end, d = self.d, k = self.k
        cdef double found, total = 0
        cdef Node* node
        cdef Measurement* row
        check_indices(nodes, self.nodes.length)
        if (steps.shape[0], steps.shape[1]) != (nodes.shape[0], k):
            raise ValueError("the steps do not suit the nodes")
        self.revision, self.listings, self.listed.length = self.revision + 1, self.listings + 1, 0
        with nogil:
            for item in range(nodes.shape[0]):
                node = self.node(nodes[item])
                put(node.step, 1, k, &steps[item, 0])
                if d == 2:
                    follow_step(2, node)
                else:
                    follow_step(3, node)
                self.note_node(nodes[item])
                if not dot(k - d, node.step + d, node.step + d) <= turn * turn:
                    self.list_node(nodes[item])
            for item in range(nodes.shape[0]):
                end = self.node(nodes[item]).first_end
                while end != NO_END:
                    row = self.row(end // 2)
                    if row.listed_at != self.listings:
                        row.listed_at, found = self.listings, self.update_cost(end // 2)
                        total += found
                        if not found <= misfit or self.is_stretched(
                            row, self.node(row.nodes[0]).step, self.node(row.nodes[1]).step, turn
                        ):
                            self.list_node(row.nodes[0])
                            self.list_node(row.nodes[1])
                    end = row.next_end[end % 2]
        return total, indices_in(self.listed)

    def relinearize(self, const Py_ssize_t[::1] nodes not None):
        """θ ← θ ⊕ δ for these nodes. Returns the rows that count and are on them."""
        cdef Py_ssize_t item
        cdef Measurement* row
        cdef int end
        check_indices(nodes, self.nodes.length)
        self.listings, self.listed.length = self.listings + 1, 0
        for item in range(nodes.shape[0]):
            settle(self.node(nodes[item]))
            end = self.node(nodes[item]).first_end
            while end != NO_END:
                row = self.row(end // 2)
                if row.counts and row.listed_at != self.listings:
                    row.listed_at, row.is_linearized = self.listings, False
                    (<Py_ssize_t*> self.listed.append())[0] = end // 2
                end = row.next_end[end % 2]
        return indices_in(self.listed)

    def strained_by(self, const Py_ssize_t[::1] nodes not None, double turn):
        """These nodes, and all that have to be linearised with them if no lever arm is to change as in `move`."""
        cdef Py_ssize_t item, done = 0
        cdef double at_rest[3]
        cdef Measurement* row
        cdef int end
        check_indices(nodes, self.nodes.length)
        memset(at_rest, 0, sizeof(at_rest))
        self.listings, self.listed.length = self.listings + 1, 0
        for item in range(nodes.shape[0]):
            self.list_node(nodes[item])
        while done < self.listed.length:
            end, done = self.node((<Py_ssize_t*> self.listed.items)[done]).first_end, done + 1
            while end != NO_END:
                row = self.row(end // 2)
                if self.is_stretched(row, at_rest, self.node(row.nodes[1 - end % 2]).step, turn):
                    self.list_node(row.nodes[1 - end % 2])
                end = row.next_end[end % 2]
        return indices_in(self.listed)

    def changes(self):
        """The nodes that have moved since the last call, with their frames; and likewise the rows, with their costs."""
        cdef Py_ssize_t item, size = self.d * (self.d + 1)
        cdef const Py_ssize_t* nodes = <Py_ssize_t*> self.changed_nodes.items
        cdef const Py_ssize_t* rows = <Py_ssize_t*> self.changed_rows.items
        values = np.empty((self.changed_nodes.length, size)), np.empty(self.changed_rows.length)
        results = indices_in(self.changed_nodes), values[0], indices_in(self.changed_rows), values[1]
        cdef double[:, ::1] frames = values[0]
        cdef double[::1] costs = values[1]
        for item in range(self.changed_nodes.length):
            memcpy(&frames[item, 0], self.node(nodes[item]).estimate, size * sizeof(double))
            self.node(nodes[item]).has_changed = False
        for item in range(self.changed_rows.length):
            costs[item], self.row(rows[item]).has_changed = self.row(rows[item]).cost, False
        self.changed_nodes.length = self.changed_rows.length = 0
        return results

    def matrix(self, Py_ssize_t index, bint of_point=False):
        """A node's estimate, or its θ, as a homogeneous matrix."""
        cdef Node* node = self.node(self.checked_node(index))
        cdef double frame[12]
        cdef int r, c, d = self.d
        memcpy(frame, &node.point[0] if of_point else &node.estimate[0], sizeof(frame))
        result = np.zeros((d + 1, d + 1))
        cdef double[:, ::1] matrix = result
        matrix[d, d] = 1
        for r in range(d):
            matrix[r, d] = frame[d * d + r]
            for c in range(d):
                matrix[r, c] = frame[r * d + c]
        return result

    cdef inline Node* node(self, Py_ssize_t index) noexcept nogil:
        return <Node*> self.nodes.items + index

    cdef inline Measurement* row(self, Py_ssize_t index) noexcept nogil:
        return <Measurement*> self.rows.items + index

    cdef Py_ssize_t checked_node(self, Py_ssize_t index) except -1:
        if not 0 <= index < self.nodes.length:
            raise ValueError(f"there is no node {index}")
        return index

    cdef Py_ssize_t checked_row(self, Py_ssize_t index) except -1:
        if not 0 <= index < self.rows.length:
            raise ValueError(f"there is no row {index}")
        return index

    cdef inline int note_node(self, Py_ssize_t index) except -1 nogil:
        if not self.node(index).has_changed:
            (<Py_ssize_t*> self.changed_nodes.append())[0] = index
            self.node(index).has_changed = True
        return 0

    cdef inline int list_node(self, Py_ssize_t index) except -1 nogil:
        if self.node(index).listed_at != self.listings and not self.node(index).is_held:
            (<Py_ssize_t*> self.listed.append())[0] = index
            self.node(index).listed_at = self.listings
        return 0

    cdef inline bint has_lever(self, const Measurement* row) noexcept nogil:
        return row.flags & USES_POSITIONS and not self.node(row.nodes[0]).is_held

    cdef inline bint is_stretched(
        self, const Measurement* row, const double* first, const double* second, double turn
    ) noexcept nogil:
        """By these steps of its ends. A short lever arm is set beside an average one."""
        cdef const double* arm = &row.measured[self.d * self.d]
        cdef double change, square = 0
        cdef int r
        if not (row.counts and self.has_lever(row)):
            return False
        for r in range(self.d):
            change = second[r] - first[r]
            square += change * change
        return square > 4 * turn * turn * max(dot(self.d, arm, arm), self.lever_squares / self.levers)

    cdef inline void add_to_total(self, double value) noexcept nogil:
        """Knuth's two-sum."""
        cdef double before = self.total
        self.total += value
        cdef double added = self.total - before
        self.total_error += (before - (self.total - added)) + (value - added)

    cdef double update_cost(self, Py_ssize_t index) except -1 nogil:
        """Returns its misfit."""
        cdef Measurement* row = self.row(index)
        cdef Linearization at
        cdef const Node* source = self.node(row.nodes[0])
        cdef const Node* target = self.node(row.nodes[1])
        if not row.has_changed:
            (<Py_ssize_t*> self.changed_rows.append())[0] = index
            row.has_changed = True
        self.linearize_row(row, self.node(0).estimate, self.logarithmic, self.chordal, &at)
        self.add_to_total(-row.cost if row.counts else 0)
        row.cost = weighed(3, row.information, at.error) if self.d == 2 else weighed(6, row.information, at.error)
        self.add_to_total(row.cost if row.counts else 0)
        if not row.is_linearized or source == target:
            return 0
        if self.d == 2:
            return misfit_of(2, row, source, target, at.error)
        return misfit_of(3, row, source, target, at.error)

    cdef void linearize_row(
        self, const Measurement* row, const double* frames, bint logarithmic, bint chordal, Linearization* at
    ) noexcept nogil:
        """As a table of one row, whose nodes are `places` apart from the first node's `frames`."""
        cdef int d = self.d
        cdef Table table = Table(
            1,
            1,
            &row.places[0],
            &row.places[1],
            &row.flags,
            Stack(&row.measured[0], d, 1, 0),
            Stack(&row.measured[d * d], 1, 1, 0),
            Stack(&row.offset[0], d, 1, 0),
            Stack(&row.offset[d * d], 1, 1, 0),
            Stack(NULL, 0, 0, 0),
            logarithmic,
        )
        if d == 3:
            linearize(3, &table, 0, Estimate(frames, frames + 9), at)
            return
        linearize(2, &table, 0, Estimate(frames, frames + 4), at)
        if chordal:
            at.rotation_by_spin[0] *= cos(at.error[2] / 2) / 2
            at.error[2] = sin(at.error[2] / 2)


def flags_of(measures_rotation, uses_positions, has_offset, measures_distance):
    """What `linearize` has to know of a kind of measurement."""
    flags = MEASURES_ROTATION * measures_rotation + USES_POSITIONS * uses_positions + HAS_OFFSET * has_offset
    return flags + MEASURES_DISTANCE * measures_distance


cdef object indices_in(Vector vector):
    result = np.empty(vector.length, np.intp)
    cdef Py_ssize_t[::1] view = result
    if vector.length:
        memcpy(&view[0], vector.items, vector.length * sizeof(Py_ssize_t))
    return result


cdef void place_frame(
    int d, const double* old, const double* near, const double* far, bint turns, bint slides, double* new
) noexcept nogil:
    """new ← old · near · far⁻¹"""
    cdef double sensor[9]
    cdef double inverse[9]
    cdef double arm[3]
    cdef double lever[3]
    cdef int r
    if turns:
        multiply(d, d, d, old, near, sensor)
        transpose(d, d, far, inverse)
        multiply(d, d, d, sensor, inverse, new)
        reorthogonalize(d, new)
    multiply(d, d, 1, old, near + d * d, arm)
    multiply(d, d, 1, new, far + d * d, lever)
    for r in range(d * slides):
        new[d * d + r] = old[d * d + r] + (arm[r] - lever[r])


cdef inline void settle(Node* node) noexcept nogil:
    """Make its estimate its linearisation point."""
    memcpy(node.point, node.estimate, sizeof(node.point))
    memset(node.step, 0, sizeof(node.step))


cdef inline void follow_step(int d, Node* node) noexcept nogil:
    cdef Stack rotation = Stack(&node.point[0], d, 1, 0), position = Stack(&node.point[d * d], 1, 1, 0)
    cdef Stack velocity = Stack(&node.step[0], 1, 1, 0), spin = Stack(&node.step[d], 1, 1, 0)
    advance_pass(d, 1, rotation, position, velocity, spin, node.estimate, node.estimate + d * d)
    reorthogonalize(d, node.estimate)


cdef inline void reorthogonalize(int d, double* rotation) noexcept nogil:
    """R ← R (3 I − RᵀR) / 2, or rounding would add up along a chain and over time."""
    cdef double inverse[9]
    cdef double strain[9]
    cdef double correction[9]
    cdef int r
    transpose(d, d, rotation, inverse)
    multiply(d, d, d, inverse, rotation, strain)
    for r in range(d):
        strain[r * (d + 1)] -= 1
    multiply(d, d, d, rotation, strain, correction)
    for r in range(d * d):
        rotation[r] -= correction[r] / 2


cdef inline double weighed(int k, const double* information, const double* error) noexcept nogil:
    cdef double weighted[6]
    multiply(k, k, 1, information, error, weighted)
    cdef double cost = dot(k, error, weighted)
    return 0 if cost < 0 else cost


cdef inline double misfit_of(
    int d, const Measurement* row, const Node* source, const Node* target, const double* error
) noexcept nogil:
    cdef double difference[6]
    cdef double size = 1
    cdef int r, c, k = d * (d + 1) // 2
    for r in range(d):
        size += fabs(target.estimate[d * d + r])
    for r in range(k):
        difference[r] = error[r] - row.at.error[r]
        for c in range(0 if r < d else d, k):
            difference[r] += jacobian_entry(d, &row.at, True, r, c) * source.step[c]
            difference[r] -= jacobian_entry(d, &row.at, False, r, c) * target.step[c]
        if fabs(difference[r]) < LAST_DIGITS * (size if r < d else 1):
            difference[r] = 0
    return weighed(k, row.information, difference)


cdef void write_term(int d, const Linearization* at, const double* information, double* blocks) noexcept nogil:
    if d == 2:
        term_of(2, at, information, blocks)
    else:
        term_of(3, at, information, blocks)


cdef inline void term_of(int d, const Linearization* at, const double* information, double* blocks) noexcept nogil:
    cdef double weighted[6]
    cdef int r, k = d * (d + 1) // 2
    hessian_blocks(d, at, information, blocks)
    multiply(k, k, 1, information, at.error, weighted)
    transposed_times(d, at, False, weighted, blocks + 3 * k * k + k)
    for r in range(k):
        weighted[r] = -weighted[r]
    transposed_times(d, at, True, weighted, blocks + 3 * k * k)
