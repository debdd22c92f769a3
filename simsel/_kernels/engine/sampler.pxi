# The base of compiled simulators.

cdef class Sampler(Store):
    """A compiled simulator. One instance serves one run at a time, on one thread.

    A subclass overrides `draw`; one that carries state from output to output also overrides
    `restart`. Output `j` of a system must not depend on how the calls of `draw` are cut, and
    `start` may be anywhere, since a resumed run meets a new sampler.
    """

    cdef Stream stream  # keyed by the run's seed
    cdef bint crn  # whether all systems read the same streams
    cdef readonly Py_ssize_t width  # values in one observation
    cdef Py_ssize_t chunk_size  # observations that are surely made within a few milliseconds
    # This many observations in one call cost hardly more than a single one.
    cdef int64_t cheap_stages
    # If the cost of an observation is unknown, the engine keeps adjusting `chunk_size`.
    cdef bint adapts_chunk
    # Whether the subclass overrides `replay`, which lets a long catch-up to `start` be interrupted.
    cdef bint replays

    def __cinit__(self):
        self.width = 1
        self.chunk_size = 16384

    cdef void restart(self) noexcept nogil:
        """Forget all progress, because the seed has changed."""

    cdef Py_ssize_t draw(
        self, int64_t system, int64_t start, Py_ssize_t count, double *out
    ) noexcept nogil:
        """Write `count` observations and return how many were made; fewer means a failure."""
        return 0

    cdef Py_ssize_t draw_rows(self, const Row *rows, Py_ssize_t n_rows, double *out) noexcept nogil:
        """Write, end to end, what `draw` would for some of the first rows, and return how many.

        It must stop at a row that is partly filled, and within `chunk_size` observations. A
        subclass overrides it only if a call of `draw` costs much more than an observation.
        """
        return 0

    cdef bint replay(self, int64_t system, int64_t start) noexcept nogil:
        """If the system is short of `start`, take a short step towards it and return True."""
        return False

    cdef inline int64_t owner(self, int64_t system) noexcept nogil:
        """Return whose streams a system reads."""
        return SHARED if self.crn else system

    cdef void rekey(self, uint64_t low, uint64_t high, bint crn) noexcept nogil:
        seed_stream(&self.stream, low, high)
        self.crn = crn
        self.restart()

    def begin(self, seed, bint crn):
        low, high = key_of(seed)
        self.rekey(low, high, crn)

    def sample(self, int64_t system, int64_t start, Py_ssize_t count):
        """Return observations `start` to `start + count` of one system, flattened."""
        cdef cnp.ndarray out = np.empty(count * self.width)
        cdef double *values = <double *> cnp.PyArray_DATA(out)
        cdef Py_ssize_t made = 0, wanted, got
        while made < count:
            wanted = min(count - made, 16 * self.chunk_size)
            with nogil:
                got = self.draw(system, start + made, wanted, values + made * self.width)
            made += got
            if got < wanted:
                break
            PyErr_CheckSignals()
        return out[:made * self.width]
