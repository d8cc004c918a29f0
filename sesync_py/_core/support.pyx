"""What all kernels share: memory that frees itself, checks at the boundary, and the kind of processor."""

import numpy as np

from libc.limits cimport INT_MAX

from sesync_py._core.machine cimport ALIGNMENT, widest_vector


cdef class Arena:
    """Hands out arrays that live for as long as it does. NumPy allocates them, and raises MemoryError if it cannot."""

    def __cinit__(self):
        self.arrays = []

    cdef void* zeros(self, Py_ssize_t count, size_t item_size) except NULL:
        return self.keep(np.zeros(count * item_size + ALIGNMENT, np.uint8))

    cdef void* empty(self, Py_ssize_t count, size_t item_size) except NULL:
        return self.keep(np.empty(count * item_size + ALIGNMENT, np.uint8))

    cdef void* keep(self, object array) except NULL:
        """From the start of a cache line, so that no vector straddles two."""
        cdef unsigned char[::1] room = array
        self.arrays.append(array)
        return &room[0] + -<size_t> &room[0] % ALIGNMENT


cdef int check_indices(const Py_ssize_t[::1] indices, Py_ssize_t size) except -1:
    cdef Py_ssize_t k
    cdef bint outside = False
    for k in range(indices.shape[0]):
        outside |= <size_t> indices[k] >= <size_t> size
    if outside or size < 0:
        raise ValueError(f"an index lies outside 0 to {size - 1}")
    return 0


cdef int check_fits_32_bits(Py_ssize_t count) except -1:
    if count >= INT_MAX:
        raise MemoryError("the matrix or its factor is too large for 32-bit indices")
    return 0


def instruction_sets():
    """The builds of the kernels that this processor can run, best first."""
    return ["avx512", "avx2", "baseline"][{8: 0, 4: 1, 2: 2}[widest_vector()]:]
