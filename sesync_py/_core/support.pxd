cdef class Arena:
    cdef list arrays

    cdef void* zeros(self, Py_ssize_t count, size_t item_size) except NULL
    cdef void* empty(self, Py_ssize_t count, size_t item_size) except NULL
    cdef void* keep(self, object array) except NULL


cdef int check_indices(const Py_ssize_t[::1] indices, Py_ssize_t size) except -1
cdef int check_fits_32_bits(Py_ssize_t count) except -1
