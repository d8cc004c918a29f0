"""Approximate minimum degree (Amestoy, Davis and Duff, 1996), in the words of that paper.

A node that is still to be eliminated is a *variable*. Eliminating it makes it an *element*, which stands for the clique
of its neighbours. Variables with the same neighbours are merged into one *supervariable*, whose weight is their number.

The pivot is the variable of least approximate fill, not of least degree. That takes about a fifth off the work
of a factor in 3D (Rothberg and Eisenstat, "Node selection strategies for bottom-up sparse matrix ordering", 1998).
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memmove, memset

from sesync_py._core.support cimport Arena, check_fits_32_bits, check_indices

cdef extern from "machine.h":
    pass

cdef enum:
    NONE = -1
    SHORT = 16  # neighbours, of a node whose list is quick to search
    TALL = 16  # blocks in a column. `symbolic` joins taller ones into supernodes, so they keep their postorder
    WINDOW = 4096  # columns, which stay in the cache together


cdef struct Node:
    int start  # of its list: in `lists` for a variable, and in `cliques` for an element
    int length  # NONE for a node of a chain, which never enters the quotient graph
    int elements  # how many of a variable's list are elements. They come first
    int weight  # 0 once it is no longer a variable
    int degree  # for an element, the weight of its variables
    int score  # of a variable: the list of `by_score` that it is in
    int outside  # for an element, the weight of its variables that are not the pivot's. For a variable, its hash
    int visit  # the last pivot that reached it
    int absorbed_by
    int next  # among the variables of one score, or of one hash
    int previous
    int next_member  # of its supervariable
    int last_member
    bint is_kept  # for the end of the order


cdef struct QuotientGraph:
    int size
    Node* nodes
    int* lists
    int* cliques
    int cliques_end
    int cliques_room
    int* pivots
    int pivot_count
    int* by_score
    int least_score
    int* by_hash
    unsigned hash_mask
    int* marks
    int remaining  # the weight of all variables
    int kept
    int* newest  # of each score, if the tree is to be shallow


def minimum_degree_order(
    const Py_ssize_t[::1] first, const Py_ssize_t[::1] second, Py_ssize_t size, const Py_ssize_t[::1] last=None
):
    """Nodes in the order to eliminate them, for the graph with these edges. Repeats and loops are allowed.

    With `last`, the order is for a factor that will be updated. Those nodes end it, and the elimination tree is kept
    shallow: ties go to the variable that has waited longest, so that a chain is halved again and again.
    """
    cdef Py_ssize_t k, end, start = 0, edges = first.shape[0]
    if second.shape[0] != edges:
        raise ValueError("each edge needs two ends")
    check_indices(first, size)
    check_indices(second, size)
    check_fits_32_bits(3 * edges + 2 * size)

    cdef Arena arena = Arena()
    cdef QuotientGraph graph
    graph.size, graph.cliques_room, graph.hash_mask = size, 3 * edges + 2 * size, 1
    while graph.hash_mask < min(size, 4095):
        graph.hash_mask = 2 * graph.hash_mask + 1
    graph.nodes = <Node*> arena.zeros(size, sizeof(Node))
    graph.lists = <int*> arena.empty(2 * edges + graph.cliques_room + 4 * size + graph.hash_mask + 1, sizeof(int))
    graph.cliques = graph.lists + 2 * edges
    graph.pivots = graph.cliques + graph.cliques_room
    graph.by_score, graph.marks = graph.pivots + size, graph.pivots + 2 * size
    graph.by_hash, graph.newest, graph.kept = graph.pivots + 4 * size, NULL, 0
    order = np.empty(size, np.intp)
    cdef Py_ssize_t[::1] result = order
    if last is not None:
        check_indices(last, size)
        graph.newest = graph.pivots + 3 * size
        for k in reversed(range(last.shape[0])):
            if not graph.nodes[last[k]].is_kept:
                graph.nodes[last[k]].is_kept, graph.kept = True, graph.kept + 1
                result[size - graph.kept] = last[k]
    with nogil:
        list_neighbours(&graph, &first[0], &second[0], edges)
        if not graph.newest:
            start = eliminate_chains(&graph, &result[0])
        set_dense_nodes_aside(&graph, &result[0])
        while graph.remaining > graph.kept:
            eliminate(&graph, variable_of_least_score(&graph))
        end = start + write_postorder(&graph, &result[0] + start)
        while start < end and not graph.newest:
            sort_by_height(graph.nodes, &result[start], min(end - start, <int> WINDOW), graph.marks)
            start += WINDOW
    return order


cdef void list_neighbours(
    QuotientGraph* graph, const Py_ssize_t* first, const Py_ssize_t* second, Py_ssize_t edges
) noexcept nogil:
    cdef Node* nodes = graph.nodes
    cdef int node, edge, entry, other, end = 0
    for edge in range(edges):
        nodes[first[edge]].start += 1
        nodes[second[edge]].start += 1
    for node in range(graph.size):
        nodes[node].start, end = end, end + nodes[node].start
        graph.marks[node] = graph.by_score[node] = NONE
    for edge in range(edges):
        append(graph, first[edge], second[edge])
        append(graph, second[edge], first[edge])
    for node in range(graph.size):  # drop loops and repeats
        end, graph.marks[node], nodes[node].length = nodes[node].start + nodes[node].length, node, 0
        for entry in range(nodes[node].start, end):
            other = graph.lists[entry]
            if graph.marks[other] != node:
                graph.marks[other] = node
                append(graph, node, other)
    for node in range(graph.size):
        nodes[node].visit = nodes[node].absorbed_by = nodes[node].next_member = graph.marks[node] = NONE
        nodes[node].last_member = node
    for entry in range(<int> graph.hash_mask + 1):
        graph.by_hash[entry] = NONE
    graph.cliques_end = graph.pivot_count = graph.least_score = 0


cdef inline void append(QuotientGraph* graph, int node, int neighbour) noexcept nogil:
    graph.lists[graph.nodes[node].start + graph.nodes[node].length] = neighbour
    graph.nodes[node].length += 1


cdef int eliminate_chains(QuotientGraph* graph, Py_ssize_t* order) noexcept nogil:
    """Most poses have two neighbours at most. Eliminating one only joins those, which needs no element.

    They begin the order. Returns how many they are.
    """
    cdef Node* nodes = graph.nodes
    cdef int node, one, other, count = 0
    for node in range(graph.size):
        if not 1 <= nodes[node].length <= 2:
            continue
        one, other = graph.lists[nodes[node].start], graph.lists[nodes[node].start + nodes[node].length - 1]
        if max(nodes[one].length, nodes[other].length) <= SHORT:
            replace_neighbour(graph, one, node, other)
            if other != one:
                replace_neighbour(graph, other, node, one)
            order[count], nodes[node].length = node, NONE
            count += 1
    return count


cdef inline void replace_neighbour(QuotientGraph* graph, int node, int old, int new) noexcept nogil:
    """No list may hold a repeat, or its own node."""
    cdef Node* own = &graph.nodes[node]
    cdef int* entries = graph.lists + own.start
    cdef int k, place = 0
    cdef bint is_known = new == node
    for k in range(own.length):
        is_known |= entries[k] == new
        place = k if entries[k] == old else place
    if is_known:
        own.length -= 1
    entries[place] = entries[own.length] if is_known else new


cdef void set_dense_nodes_aside(QuotientGraph* graph, Py_ssize_t* order) noexcept nogil:
    """A node with very many neighbours, such as the world under GPS, would be scanned at every step. It goes last."""
    cdef Node* nodes = graph.nodes
    cdef int node, entry, end = graph.size - graph.kept, most = <int> max(16, 10 * sqrt(graph.size))
    graph.remaining = graph.size
    for node in range(graph.size):
        nodes[node].weight = 0 <= nodes[node].length <= most
        if nodes[node].length == NONE:
            graph.remaining -= 1
        elif not nodes[node].weight:
            graph.remaining, graph.kept = graph.remaining - 1, graph.kept - nodes[node].is_kept
            if not nodes[node].is_kept:
                end -= 1
                order[end] = node
    for node in range(graph.size):
        if nodes[node].weight:
            for entry in range(nodes[node].start, nodes[node].start + nodes[node].length):
                nodes[node].degree += nodes[graph.lists[entry]].weight
            enlist(graph, node, 0)


cdef inline void enlist(QuotientGraph* graph, int variable, int joined) noexcept nogil:
    """`joined` is the weight of its neighbours in the latest clique, among which it would add no fill."""
    cdef Node* own = &graph.nodes[variable]
    cdef double fill = <double> own.degree * (own.degree - 1) - <double> joined * (joined - 1)
    if own.is_kept:
        return
    if graph.newest:  # the end of a chain has to wait its turn too
        own.score = own.degree = max(own.degree, min(2, graph.size - 1))
    else:  # the outer root keeps the lists few
        own.score = <int> min(2 * sqrt(max(fill / sqrt(own.weight) if own.weight > 1 else fill, 0)), graph.size - 1)
    if graph.newest and graph.by_score[own.score] != NONE:
        own.previous, own.next = graph.newest[own.score], NONE
        graph.nodes[own.previous].next = variable
    else:
        own.previous, own.next = NONE, graph.by_score[own.score]
        if own.next != NONE:
            graph.nodes[own.next].previous = variable
        graph.by_score[own.score] = variable
    if graph.newest:
        graph.newest[own.score] = variable
    graph.least_score = min(graph.least_score, own.score)


cdef inline void delist(QuotientGraph* graph, int variable) noexcept nogil:
    cdef Node* own = &graph.nodes[variable]
    if own.is_kept:
        return
    if own.next != NONE:
        graph.nodes[own.next].previous = own.previous
    elif graph.newest:
        graph.newest[own.score] = own.previous
    if own.previous != NONE:
        graph.nodes[own.previous].next = own.next
    else:
        graph.by_score[own.score] = own.next


cdef inline int variable_of_least_score(QuotientGraph* graph) noexcept nogil:
    while graph.by_score[graph.least_score] == NONE:
        graph.least_score += 1
    return graph.by_score[graph.least_score]


cdef void eliminate(QuotientGraph* graph, int pivot) noexcept nogil:
    cdef Node* nodes = graph.nodes
    cdef int k, variable, kept = 0, weight = 0
    form_element(graph, pivot)
    cdef int* clique = graph.cliques + nodes[pivot].start
    cdef int count = nodes[pivot].length
    for k in range(count):
        weigh_outside(graph, pivot, clique[k])
    for k in range(count):
        update_variable(graph, pivot, clique[k])
    for k in range(count):
        if nodes[clique[k]].weight:
            merge_indistinguishable(graph, nodes[clique[k]].outside)
    for k in range(count):
        if nodes[clique[k]].weight:
            clique[kept], kept, weight = clique[k], kept + 1, weight + nodes[clique[k]].weight
    for k in range(kept):
        variable = clique[k]
        nodes[variable].degree = min(<Py_ssize_t> nodes[variable].degree + weight, graph.remaining)
        nodes[variable].degree -= nodes[variable].weight
        enlist(graph, variable, weight - nodes[variable].weight)
    nodes[pivot].length, nodes[pivot].degree, graph.cliques_end = kept, weight, nodes[pivot].start + kept


cdef inline void form_element(QuotientGraph* graph, int pivot) noexcept nogil:
    """Its clique is its neighbours, and the variables of the elements that it absorbs."""
    cdef Node* own = &graph.nodes[pivot]
    cdef Node* element
    cdef int* neighbours = graph.lists + own.start
    cdef int k, start
    if graph.cliques_room - graph.cliques_end < graph.remaining:
        collect_garbage(graph)
    delist(graph, pivot)
    graph.remaining, own.weight, start = graph.remaining - own.weight, 0, graph.cliques_end
    for k in range(own.elements):
        element = &graph.nodes[neighbours[k]]
        if element.absorbed_by == NONE:
            element.absorbed_by = pivot
            add_to_clique(graph, pivot, graph.cliques + element.start, element.length)
    add_to_clique(graph, pivot, neighbours + own.elements, own.length - own.elements)
    own.start, own.length = start, graph.cliques_end - start
    graph.pivots[graph.pivot_count] = pivot
    graph.pivot_count += 1


cdef inline void add_to_clique(QuotientGraph* graph, int pivot, const int* variables, int count) noexcept nogil:
    cdef int k
    for k in range(count):
        if graph.nodes[variables[k]].weight and graph.nodes[variables[k]].visit != pivot:
            graph.nodes[variables[k]].visit = pivot
            delist(graph, variables[k])
            graph.cliques[graph.cliques_end] = variables[k]
            graph.cliques_end += 1


cdef void collect_garbage(QuotientGraph* graph) noexcept nogil:
    """A clique is no longer than the lists that it replaced, so those in use never outgrow the graph's own."""
    cdef Node* element
    cdef int k
    graph.cliques_end = 0
    for k in range(graph.pivot_count):
        element = &graph.nodes[graph.pivots[k]]
        if element.absorbed_by == NONE:
            memmove(graph.cliques + graph.cliques_end, graph.cliques + element.start, element.length * sizeof(int))
            element.start = graph.cliques_end
            graph.cliques_end += element.length


cdef inline void weigh_outside(QuotientGraph* graph, int pivot, int variable) noexcept nogil:
    """The paper's Algorithm 2."""
    cdef Node* own = &graph.nodes[variable]
    cdef Node* element
    cdef int entry
    for entry in range(own.start, own.start + own.elements):
        element = &graph.nodes[graph.lists[entry]]
        if element.visit != pivot:
            element.visit, element.outside = pivot, element.degree
        element.outside -= own.weight


cdef inline void update_variable(QuotientGraph* graph, int pivot, int variable) noexcept nogil:
    """Drop from its list what the pivot's clique covers, and bound its degree outside that clique."""
    cdef Node* own = &graph.nodes[variable]
    cdef Node* other
    cdef int* entries = graph.lists + own.start
    cdef int k, elements, kept = 0
    cdef Py_ssize_t degree = 0
    cdef unsigned total = 0
    for k in range(own.elements):
        other = &graph.nodes[entries[k]]
        if other.absorbed_by == NONE and not other.outside:  # aggressive absorption
            other.absorbed_by = pivot
        elif other.absorbed_by == NONE:
            degree, total = degree + other.outside, total + entries[k]
            entries[kept], kept = entries[k], kept + 1
    elements = kept
    for k in range(own.elements, own.length):
        other = &graph.nodes[entries[k]]
        if other.weight and other.visit != pivot:
            degree, total = degree + other.weight, total + entries[k]
            entries[kept], kept = entries[k], kept + 1
    cdef bint may_wait = own.is_kept or (graph.newest != NULL and graph.nodes[pivot].length <= 2)
    if not (kept or may_wait):  # mass elimination: it adds no fill to the pivot's
        graph.remaining -= own.weight
        add_member(graph, pivot, variable)
        return
    # It has lost either the pivot or an element that the pivot absorbed, so there is room for the new element.
    entries[kept] = entries[elements]
    entries[elements] = entries[0]
    entries[0] = pivot
    own.elements, own.length, own.degree = elements + 1, kept + 1, min(degree, own.degree)
    own.outside = total & graph.hash_mask
    own.next = graph.by_hash[own.outside]
    graph.by_hash[own.outside] = variable


cdef inline void merge_indistinguishable(QuotientGraph* graph, int hash) noexcept nogil:
    cdef Node* nodes = graph.nodes
    cdef int other, variable = graph.by_hash[hash]
    graph.by_hash[hash] = NONE
    while variable != NONE and nodes[variable].next != NONE:
        if nodes[variable].weight and not nodes[variable].is_kept:
            mark_list(graph, variable, variable)
            other = nodes[variable].next
            while other != NONE:
                if nodes[other].weight and not nodes[other].is_kept and has_marked_list(graph, other, variable):
                    nodes[variable].weight += nodes[other].weight
                    add_member(graph, variable, other)
                other = nodes[other].next
            mark_list(graph, variable, NONE)
        variable = nodes[variable].next


cdef inline void mark_list(QuotientGraph* graph, int variable, int mark) noexcept nogil:
    cdef int entry
    for entry in range(graph.nodes[variable].start, graph.nodes[variable].start + graph.nodes[variable].length):
        graph.marks[graph.lists[entry]] = mark


cdef inline bint has_marked_list(QuotientGraph* graph, int variable, int owner) noexcept nogil:
    cdef int entry
    if graph.nodes[variable].length != graph.nodes[owner].length:
        return False
    for entry in range(graph.nodes[variable].start, graph.nodes[variable].start + graph.nodes[variable].length):
        if graph.marks[graph.lists[entry]] != owner:
            return False
    return True


cdef inline void add_member(QuotientGraph* graph, int leader, int variable) noexcept nogil:
    graph.nodes[graph.nodes[leader].last_member].next_member = variable
    graph.nodes[leader].last_member, graph.nodes[variable].weight = graph.nodes[variable].last_member, 0


cdef int write_postorder(QuotientGraph* graph, Py_ssize_t* order) noexcept nogil:
    """Each element comes right after those that it absorbed. That changes no fill, and keeps subtrees together.

    Returns how many nodes that placed. Each one's `degree` becomes the height of the tallest column in its subtree.
    """
    cdef Node* nodes = graph.nodes
    cdef int* counts = graph.by_score  # of the nodes in each subtree
    cdef int* ends = graph.marks  # of the places that are left for its children
    cdef int k, pivot, parent, member, place, total, end = 0
    for k in range(graph.pivot_count):
        counts[graph.pivots[k]] = nodes[graph.pivots[k]].outside = 0
    for k in range(graph.pivot_count):
        pivot = member = graph.pivots[k]
        while member != NONE:
            nodes[pivot].weight, member = nodes[pivot].weight + 1, nodes[member].next_member
        counts[pivot], end = counts[pivot] + nodes[pivot].weight, end + nodes[pivot].weight
        nodes[pivot].degree = min(max(nodes[pivot].outside, nodes[pivot].degree + nodes[pivot].weight), TALL)
        parent = nodes[pivot].absorbed_by
        if parent != NONE:
            counts[parent] += counts[pivot]
            nodes[parent].outside = max(nodes[parent].outside, nodes[pivot].degree)
    total = end
    for k in reversed(range(graph.pivot_count)):
        pivot = member = graph.pivots[k]
        parent = nodes[pivot].absorbed_by
        place = ends[pivot] = (end if parent == NONE else ends[parent]) - nodes[pivot].weight
        if parent == NONE:
            end -= counts[pivot]
        else:
            ends[parent] -= counts[pivot]
        while member != NONE:
            order[place], nodes[member].degree = member, nodes[pivot].degree
            place, member = place + 1, nodes[member].next_member
    return total


cdef void sort_by_height(const Node* nodes, Py_ssize_t* order, Py_ssize_t count, int* room) noexcept nogil:
    """A stable counting sort, which keeps children before parents. Loops over columns then have lengths that the
    processor can predict."""
    cdef int starts[TALL + 2]
    cdef Py_ssize_t k
    memset(starts, 0, sizeof(starts))
    for k in range(count):
        room[k] = order[k]
        starts[nodes[room[k]].degree + 1] += 1
    for k in range(TALL):
        starts[k + 1] += starts[k]
    for k in range(count):
        order[starts[nodes[room[k]].degree]] = room[k]
        starts[nodes[room[k]].degree] += 1
