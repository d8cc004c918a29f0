"""Parse lines that are regular and alike: a tag, some ids and some numbers. Anything else is left to Python."""

import numpy as np

from libc.stdint cimport uint64_t

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* overflow_exception) except? -1.0

cdef extern from "machine.h":
    pass

cdef double POWERS[16]
POWERS[:] = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15]


def parse_rows(bytes text not None, Py_ssize_t lines, Py_ssize_t id_count, Py_ssize_t value_count):
    """The ids (lines, id_count) and the values (lines, value_count), or None. The last line has no newline."""
    results = np.empty((lines, id_count), np.uint64), np.empty((lines, value_count))
    cdef uint64_t[:, ::1] ids = results[0]
    cdef double[:, ::1] values = results[1]
    cdef const char* start = text
    cdef const char* place = start  # every loop stops at the zero byte that ends a bytes object
    cdef Py_ssize_t line, k
    for line in range(lines):
        if line and place[0] != b"\n":
            return None
        place = after_blanks(place + (line > 0))
        while place[0] > b" ":
            place += 1
        for k in range(id_count + value_count):
            if not is_blank(place[0]):
                return None
            place = after_blanks(place)
            place = parse_id(place, &ids[line, k]) if k < id_count else parse_number(place, &values[line, k - id_count])
            if not place:
                return None
        place = after_blanks(place)
    return results if place - start == len(text) else None


cdef inline bint is_blank(char letter) noexcept:
    return letter == b" " or letter == b"\t"


cdef inline bint is_digit(char letter) noexcept:
    return b"0" <= letter <= b"9"


cdef inline const char* after_blanks(const char* place) noexcept:
    while is_blank(place[0]):
        place += 1
    return place


cdef inline const char* after_digits(const char* place, uint64_t* number) noexcept:
    """Append them to the number, which wraps round if there are more than 19 in all."""
    while is_digit(place[0]):
        number[0] = 10 * number[0] + <uint64_t> (place[0] - 48)
        place += 1
    return place


cdef inline const char* parse_id(const char* place, uint64_t* result) noexcept:
    """Returns where it ends, or NULL."""
    result[0] = 0
    cdef const char* end = after_digits(place, result)
    return end if 0 < end - place <= 19 else <const char*> NULL


cdef inline const char* parse_number(const char* place, double* result) except? NULL:
    """Up to 15 digits and their power of ten are both exact doubles, so their quotient is correctly rounded (Clinger,
    1990). Python converts the other numbers."""
    cdef const char* first = place + (place[0] == b"-" or place[0] == b"+")
    cdef uint64_t digits = 0
    cdef const char* point = after_digits(first, &digits)
    cdef const char* end = after_digits(point + 1, &digits) if point[0] == b"." else point
    cdef Py_ssize_t decimals = max(end - point - 1, 0), count = point - first + decimals
    cdef char* converted
    if not count:
        return NULL
    if count <= 15 and end[0] != b"e" and end[0] != b"E":
        result[0] = (-1.0 if place[0] == b"-" else 1.0) * (<double> digits / POWERS[decimals])
        return end
    result[0] = PyOS_string_to_double(place, &converted, NULL)
    return converted
