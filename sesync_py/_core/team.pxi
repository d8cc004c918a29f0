# Threads that share one job, and sleep while they wait for each other.
#
# They are started for the job and end with it, so a fork leaves none behind. Only the first, which is the caller's,
# ever takes the interpreter lock.

cdef extern from "pythread.h" nogil:
    ctypedef void* PyThread_type_lock
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)
    int PyThread_acquire_lock(PyThread_type_lock lock, int wait)
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int interruptible)
    void PyThread_release_lock(PyThread_type_lock lock)
    unsigned long PyThread_start_new_thread(void (*function)(void*) noexcept nogil, void* argument)

cdef enum:
    NOTHING = -1
    POLL_MICROSECONDS = 50_000


cdef struct Member


cdef struct Shared:
    PyThread_type_lock mutex  # for `taken` and each member's `awaited`
    int taken
    int stopped
    int* done  # a flag for each item of the job
    Member* members
    int size
    void* owner  # the Team


cdef struct Member:
    Shared* team
    PyThread_type_lock alarm  # held, except to wake it
    PyThread_type_lock running
    int awaited
    void (*function)(void*) noexcept nogil
    void* argument


@cython.final
cdef class Team:
    """`poll` is called now and then. An exception from it, or from a signal handler, ends the job and is passed on."""

    cdef Shared shared
    cdef Arena arena
    cdef object poll, error

    def __cinit__(self, int size, Py_ssize_t items, poll):
        cdef int k
        self.arena, self.poll, self.shared.owner = Arena(), poll, <void*> self
        self.shared.done = <int*> self.arena.zeros(items, sizeof(int))
        self.shared.members = <Member*> self.arena.zeros(size, sizeof(Member))
        self.shared.size, self.shared.mutex = size, new_lock(False)
        for k in range(size):
            self.shared.members[k].team, self.shared.members[k].awaited = &self.shared, NOTHING
            self.shared.members[k].alarm = new_lock(True)
            self.shared.members[k].running = new_lock(True)

    def __dealloc__(self):
        cdef int k
        free_lock(self.shared.mutex)
        for k in range(self.shared.size):
            free_lock(self.shared.members[k].alarm)
            free_lock(self.shared.members[k].running)

    cdef bint run(self) except -1:
        """Call each member's function. True unless one stopped the job. The first must be able to do it all alone."""
        cdef Member* members = self.shared.members
        cdef int k
        for k in range(1, self.shared.size):
            if PyThread_start_new_thread(serve, &members[k]) == <unsigned long> -1:
                PyThread_release_lock(members[k].running)
        with nogil:
            members[0].function(members[0].argument)
            for k in range(1, self.shared.size):
                while not PyThread_acquire_lock_timed(members[k].running, POLL_MICROSECONDS, False):
                    may_go_on(&members[0])
        error, self.error = self.error, None
        if error is not None:
            raise error
        return not self.shared.stopped


cdef PyThread_type_lock new_lock(bint held) except NULL:
    cdef PyThread_type_lock lock = PyThread_allocate_lock()
    if not lock:
        raise MemoryError
    if held:
        PyThread_acquire_lock(lock, True)
    return lock


cdef void free_lock(PyThread_type_lock lock) noexcept:
    if lock:
        PyThread_free_lock(lock)


cdef void serve(void* argument) noexcept nogil:
    cdef Member* member = <Member*> argument
    member.function(member.argument)
    PyThread_release_lock(member.running)


cdef int next_task(Member* member) noexcept nogil:
    """Its number, or a huge one if the job was stopped. Whoever waits for an item of the last task is woken."""
    cdef Shared* team = member.team
    PyThread_acquire_lock(team.mutex, True)
    wake_members(team)
    cdef int task = INT_MAX if flag_is_set(&team.stopped) else team.taken
    team.taken += 1
    PyThread_release_lock(team.mutex)
    return task


cdef void stop(Shared* team) noexcept nogil:
    PyThread_acquire_lock(team.mutex, True)
    set_flag(&team.stopped)
    wake_members(team)
    PyThread_release_lock(team.mutex)


cdef void wake_members(Shared* team) noexcept nogil:
    cdef Member* member
    cdef int k
    for k in range(team.size):
        member = &team.members[k]
        if member.awaited != NOTHING and (flag_is_set(team.done + member.awaited) or flag_is_set(&team.stopped)):
            member.awaited = NOTHING
            PyThread_release_lock(member.alarm)


cdef bint wait_for(Member* member, int item) noexcept nogil:
    """Sleep until the item is done. False if the job was stopped."""
    cdef Shared* team = member.team
    PyThread_acquire_lock(team.mutex, True)
    cdef bint sleeps = not (flag_is_set(team.done + item) or flag_is_set(&team.stopped))
    if sleeps:
        member.awaited = item
    PyThread_release_lock(team.mutex)
    while sleeps and not PyThread_acquire_lock_timed(member.alarm, POLL_MICROSECONDS, False):
        may_go_on(member)
    return not flag_is_set(&team.stopped)


cdef bint may_go_on(Member* member) noexcept nogil:
    if member == member.team.members and not flag_is_set(&member.team.stopped):
        with gil:
            ask_caller(<Team> member.team.owner)
    return not flag_is_set(&member.team.stopped)


cdef void ask_caller(Team team) noexcept:
    try:
        PyErr_CheckSignals()
        team.poll()
    except BaseException as error:
        team.error = error
        stop(&team.shared)
