# Lets one thread at a time into a run, whose kernels work without the GIL.
#
# Python raises KeyboardInterrupt only in Python code. These classes are compiled, so Ctrl-C cannot
# come between taking the lock and the `with` block that will release it.

from _thread import RLock

cdef double LOCK_POLL_SECONDS = 0.01


@cython.final
cdef class RunLock:
    """Makes short calls on a run wait for one another.

    A call does not wait for a thread that is simulating, because the simulator might be waiting for
    that call. It raises an error instead.
    """

    cdef object lock  # the reentrant lock that does the work
    cdef bint is_changing  # whether the thread that holds the lock is changing the run
    cdef bint is_simulating  # whether that thread is calling a simulator to do so

    def __cinit__(self):
        self.lock = RLock()

    def __enter__(self):
        """Take the lock to read the run. The run's own simulator and callback may do that too."""
        self.acquire()

    def __exit__(self, *_):
        self.lock.release()

    def changing(self, bint simulates=False):
        """Return a context manager that takes the lock to change the run."""
        cdef RunChange change = RunChange.__new__(RunChange)
        change.owner, change.simulates = self, simulates
        return change

    cdef int acquire(self) except -1:
        while not self.lock.acquire(True, LOCK_POLL_SECONDS):
            PyErr_CheckSignals()
            if self.is_simulating:
                raise RuntimeError(
                    "this run is in use: another thread is simulating it. Wait until that call "
                    "returns, or look at the run from its callback"
                )
        return 0


@cython.final
@cython.internal
cdef class RunChange:
    cdef RunLock owner  # the lock to take
    cdef bint simulates  # whether a simulator is called during the change

    def __enter__(self):
        self.owner.acquire()
        if self.owner.is_changing:
            self.owner.lock.release()
            raise RuntimeError(
                "this run is in use: it cannot be changed from its own simulator or callback"
            )
        self.owner.is_changing, self.owner.is_simulating = True, self.simulates

    def __exit__(self, *_):
        self.owner.is_changing = self.owner.is_simulating = False
        self.owner.lock.release()
