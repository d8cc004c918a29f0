# Small matrices (rows, columns, count) with any strides, which are counted in numbers.
cdef struct Stack:
    const double* values
    Py_ssize_t row_step
    Py_ssize_t column_step
    Py_ssize_t item_step


cdef class Arena:
    cdef list arrays

    cdef void* zeros(self, Py_ssize_t count, size_t item_size) except NULL
    cdef void* empty(self, Py_ssize_t count, size_t item_size) except NULL
    cdef object view_of_last(self, Py_ssize_t count)
    cdef void* keep(self, object array) except NULL


cdef class Vector:
    cdef char* items
    cdef Py_ssize_t length, capacity, item_size

    cdef void* with_room(self, Py_ssize_t count) except NULL nogil
    cdef void* append(self) except NULL nogil


cdef int check_indices(const Py_ssize_t[::1] indices, Py_ssize_t size) except -1
cdef int check_fits_32_bits(Py_ssize_t count) except -1
cdef int check_shape(const double[:, :, :] array, Py_ssize_t a, Py_ssize_t b, Py_ssize_t c) except -1
cdef Stack stack_of(object array, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t count, Arena owner) except *
cdef const Py_ssize_t* indices_of(object array, Py_ssize_t count, Py_ssize_t size, Arena owner) except NULL
cdef object copied(const void* values, Py_ssize_t count, kind)
