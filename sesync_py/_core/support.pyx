"""What all kernels share: memory that frees itself, checks at the boundary, and the kind of processor."""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.limits cimport INT_MAX
from libc.stdlib cimport free, realloc

from sesync_py._core.machine cimport ALIGNMENT, widest_vector

cdef object BYTE = np.dtype(np.uint8), DOUBLE = np.dtype(float)
cdef object as_array = np.asarray, new_empty = np.empty, new_zeros = np.zeros


cdef class Arena:
    """Hands out arrays that live for as long as it does. NumPy allocates them, and raises MemoryError if it cannot."""

    def __cinit__(self):
        self.arrays = []

    cdef void* zeros(self, Py_ssize_t count, size_t item_size) except NULL:
        return self.keep(new_zeros(count * item_size + ALIGNMENT, BYTE))

    cdef void* empty(self, Py_ssize_t count, size_t item_size) except NULL:
        return self.keep(new_empty(count * item_size + ALIGNMENT, BYTE))

    cdef object view_of_last(self, Py_ssize_t count):
        """The first doubles of the latest array, for NumPy."""
        array = self.arrays[len(self.arrays) - 1]
        return np.frombuffer(array, DOUBLE, count, -<size_t> start_of(array) % ALIGNMENT)

    cdef void* keep(self, object array) except NULL:
        """From the start of a cache line, so that no vector straddles two."""
        cdef char* start = start_of(array)
        self.arrays.append(array)
        return start + -<size_t> start % ALIGNMENT


cdef char* start_of(object array) except NULL:
    """A typed memoryview would do, but making one takes longer than many a kernel runs."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef char* start = <char*> view.buf
    PyBuffer_Release(&view)
    return start


cdef class Vector:
    """An array that can grow. Growing moves its items, so no pointer to one may be kept."""

    def __cinit__(self, Py_ssize_t item_size):
        self.item_size = item_size

    def __dealloc__(self):
        free(self.items)

    cdef void* with_room(self, Py_ssize_t count) except NULL nogil:
        """Its items, of which there may now be this many."""
        cdef Py_ssize_t capacity = max(count, 3 * self.capacity // 2, 16)
        cdef void* items
        if count > self.capacity or not self.items:
            items = realloc(self.items, capacity * self.item_size)
            if not items:
                with gil:
                    raise MemoryError
            self.items, self.capacity = <char*> items, capacity
        return self.items

    cdef void* append(self) except NULL nogil:
        """A new last item, which the caller fills in."""
        if self.length == self.capacity:
            self.with_room(self.length + 1)
        self.length += 1
        return self.items + (self.length - 1) * self.item_size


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


cdef int check_shape(const double[:, :, :] array, Py_ssize_t a, Py_ssize_t b, Py_ssize_t c) except -1:
    if array is None or array.shape[0] != a or array.shape[1] != b or array.shape[2] != c:
        raise ValueError(f"the arrays do not suit each other: one should have the shape ({a}, {b}, {c})")
    return 0


cdef Stack stack_of(object array, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t count, Arena owner) except *:
    """Of matrices, of vectors (rows, count), or of numbers (count,). `owner` keeps them alive."""
    cdef Py_buffer view
    cdef Py_ssize_t[3] shape = [1, 1, -1]
    cdef Py_ssize_t[3] steps = [0, 0, 0]
    cdef Py_ssize_t given, axis, unit = sizeof(double)
    array = as_array(array, DOUBLE)
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef const double* values = <const double*> view.buf
    cdef bint is_aligned = <size_t> values % unit == 0
    for given in range(view.ndim if view.ndim <= 3 else 0):
        axis = 2 if given == view.ndim - 1 else given
        shape[axis], steps[axis] = view.shape[given], view.strides[given] // unit
        is_aligned &= view.strides[given] % unit == 0
    PyBuffer_Release(&view)
    if shape[0] != rows or shape[1] != columns or shape[2] != count:
        raise ValueError(f"the arrays do not suit each other: one should have the shape ({rows}, {columns}, {count})")
    if not is_aligned:
        return stack_of(array.copy(), rows, columns, count, owner)
    owner.arrays.append(array)
    return Stack(values, steps[0], steps[1], steps[2])


cdef const Py_ssize_t* indices_of(object array, Py_ssize_t count, Py_ssize_t size, Arena owner) except NULL:
    """A private copy of `count` indices below `size`."""
    cdef const Py_ssize_t[::1] view = np.array(array, np.intp, order="C")
    if view.shape[0] != count:
        raise ValueError(f"the arrays do not suit each other: there should be {count} indices")
    check_indices(view, size)
    owner.arrays.append(view)
    return &view[0]


cdef object copied(const void* values, Py_ssize_t count, kind):
    return np.frombuffer(bytearray((<const char*> values)[: count * np.dtype(kind).itemsize]), kind)


def instruction_sets():
    """The builds of the kernels that this processor can run, best first."""
    return ["avx512", "avx2", "baseline"][{8: 0, 4: 1, 2: 2}[widest_vector()]:]
