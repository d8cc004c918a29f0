from sesync_py._core.support cimport Arena

cdef enum:
    WIDEST = 48  # nodes in a supernode


# An array named `…_starts` divides the one after it.
cdef struct Layout:
    Py_ssize_t size
    Py_ssize_t pair_count
    Py_ssize_t supernodes
    Py_ssize_t tallest  # the most rows of a panel, in nodes
    Py_ssize_t widest
    int* firsts  # the first node of each supernode, and last the number of nodes
    int* owners  # the supernode of each node
    Py_ssize_t* panel_starts  # in blocks
    int* row_starts
    int* rows
    int* update_starts
    int* updates  # by supernode: the earlier ones that have rows among its nodes
    int* update_rows  # the place in `rows` of the first such row
    int* pair_starts
    int* pairs  # by node: the pairs of the matrix in its column
    int* later  # by pair: its row
    # The matrix is written into the first blocks of the factor's storage, at these places.
    Py_ssize_t matrix_blocks
    Py_ssize_t all_blocks
    int* node_slots
    int* pair_slots


# Runs of supernodes, which threads take in turn. Each depends only on earlier ones.
cdef struct Tasks:
    int count
    int* starts
    int* supernodes


cdef class Pattern:
    cdef Layout layout
    cdef Tasks tasks
    cdef Arena arena
    cdef readonly double entries, operations

    cdef double* cleared(self, double[:, :, ::1] matrix, Py_ssize_t width) except NULL
    cdef const Tasks* shared_tasks(self) except NULL
