"""Products with a matrix in compressed rows. One pass over it serves up to four vectors.

Rows come in long runs of one length. The loop for a run is inlined for each short length, so that it unrolls.
"""

cimport cython

import numpy as np

cdef extern from "machine.h":
    pass


cdef struct Rows:
    const double* values
    const int* columns
    const int* starts
    Py_ssize_t height
    Py_ssize_t width


@cython.final
cdef class RowMatrix:
    cdef Rows rows
    cdef const double[::1] values
    cdef const int[::1] columns, starts

    def __cinit__(self, values, columns, starts, Py_ssize_t width):
        """It keeps the index arrays, which must not change."""
        self.values, self.columns, self.starts = values, columns, starts
        if len(values) != len(columns) or starts[0] or starts[len(starts) - 1] != len(values) or (np.diff(starts) < 0).any():
            raise ValueError("the rows do not divide the entries")
        if len(columns) and not 0 <= columns.min() <= columns.max() < width:
            raise ValueError("a column lies outside the matrix")
        self.rows = Rows(&self.values[0], &self.columns[0], &self.starts[0], len(starts) - 1, width)

    def absolute(self):
        return RowMatrix(np.abs(self.values), np.asarray(self.columns), np.asarray(self.starts), self.rows.width)

    def times(self, vectors, *, bint transposed=False):
        """The matrix, or its transpose, times each row of `vectors`."""
        cdef const double[:, ::1] given = np.ascontiguousarray(vectors, float)
        cdef Py_ssize_t count, first = 0
        if given.shape[1] != (self.rows.height if transposed else self.rows.width):
            raise ValueError("the vectors do not suit the matrix")
        products = np.zeros((len(given), self.rows.width)) if transposed else np.empty((len(given), self.rows.height))
        cdef double[:, ::1] result = products
        with nogil:
            while first < given.shape[0]:
                count = min(given.shape[0] - first, 4)
                if transposed:
                    by_count(True, count, self.rows, &result[first, 0], <double*> &given[first, 0])
                else:
                    by_count(False, count, self.rows, <double*> &given[first, 0], &result[first, 0])
                first += count
        return products


cdef inline void by_count(bint transposed, int count, Rows rows, double* by_column, double* by_row) noexcept nogil:
    if count == 1:
        one_pass(transposed, 1, rows, by_column, by_row)
    elif count == 2:
        one_pass(transposed, 2, rows, by_column, by_row)
    elif count == 3:
        one_pass(transposed, 3, rows, by_column, by_row)
    else:
        one_pass(transposed, 4, rows, by_column, by_row)


cdef inline void one_pass(bint transposed, int count, Rows rows, double* by_column, double* by_row) noexcept nogil:
    cdef Py_ssize_t length, row = 0
    while row < rows.height:
        length = rows.starts[row + 1] - rows.starts[row]
        if length == 2:
            row = one_run(transposed, count, rows, by_column, by_row, row, 2)
        elif length == 3:
            row = one_run(transposed, count, rows, by_column, by_row, row, 3)
        elif length == 4:
            row = one_run(transposed, count, rows, by_column, by_row, row, 4)
        elif length == 5:
            row = one_run(transposed, count, rows, by_column, by_row, row, 5)
        else:
            row = one_run(transposed, count, rows, by_column, by_row, row, length)


cdef inline Py_ssize_t one_run(
    bint transposed, int count, Rows rows, double* by_column, double* by_row, Py_ssize_t row, Py_ssize_t length
) noexcept nogil:
    """Returns the first row of another length."""
    cdef Py_ssize_t k, entry, place, first = rows.starts[row]
    cdef double weight
    cdef double held[4]
    while row < rows.height and rows.starts[row + 1] == first + length:
        for k in range(count):
            held[k] = by_row[k * rows.height + row] if transposed else 0.0
        for entry in range(length):
            weight, place = rows.values[first + entry], rows.columns[first + entry]
            for k in range(count):
                if transposed:
                    by_column[k * rows.width + place] += weight * held[k]
                else:
                    held[k] += weight * by_column[k * rows.width + place]
        if not transposed:
            for k in range(count):
                by_row[k * rows.height + row] = held[k]
        row, first = row + 1, first + length
    return row
