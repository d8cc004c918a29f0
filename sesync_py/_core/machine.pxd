"""Declarations for machine.h.

A `pair`, a `quad` and a `wide` hold 2, 4 and WIDE numbers in one register. For each of them:

    times(s, v) = s v        plus(t, v) = t + v        less(t, s, v) = t − s v        less_each(t, u, v) = t − u ∘ v
"""

cdef extern from "machine.h" nogil:
    enum:
        ALIGNMENT
        WIDE
        TILE_ROWS
        TILE_COLUMNS

    ctypedef struct pair:
        pass
    pair pair_zero()
    pair pair_load(const double* place)
    pair pair_gather(const double* place, Py_ssize_t step)
    void pair_store(double* place, pair value)
    double pair_lane(pair value, int lane)
    pair pair_times(double factor, pair value)
    pair pair_less(pair total, double factor, pair value)
    pair pair_less_each(pair total, pair factors, pair value)

    ctypedef struct quad:
        pass
    quad quad_zero()
    quad quad_load(const double* place)
    quad quad_gather(const double* place, Py_ssize_t step)
    void quad_store(double* place, quad value)
    double quad_lane(quad value, int lane)
    quad quad_times(double factor, quad value)
    quad quad_plus(quad total, quad value)
    quad quad_less(quad total, double factor, quad value)
    quad quad_less_each(quad total, quad factors, quad value)

    ctypedef struct wide:
        pass
    wide wide_zero()
    wide wide_load(const double* place)
    wide wide_gather(const double* place, Py_ssize_t step)
    void wide_store(double* place, wide value)
    wide wide_times(double factor, wide value)
    wide wide_plus(wide total, wide value)
    wide wide_less(wide total, double factor, wide value)

    # Each of the two blocks has its rows this many entries apart.
    void transpose_4x4(const double* source, Py_ssize_t source_step, double* target, Py_ssize_t target_step)

    # A thread that sees a flag set also sees all that was written before it was set.
    bint flag_is_set(int* flag)
    void set_flag(int* flag)

    # Asks the cache for place[offset], which need not exist.
    void prefetch(const double* place, Py_ssize_t offset)

    # How many doubles fit in a register of this processor.
    int widest_vector()
