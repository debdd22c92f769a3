# What every procedure's kernel has: its systems' standing, and how it asks and is told.

cpdef enum Status:
    ELIMINATED = -1
    CONTENDING = 0
    SELECTED = 1

cdef enum:
    # Bounds on a request, in values. Every system in it may still have `MIN_STAGES`.
    USUAL_BATCH = 1 << 21
    LARGEST_BATCH = 1 << 24
    MIN_STAGES = 8


cdef class Kernel(Store):
    """A procedure's rule, as a state that advances over batches of observations.

    The engine calls `plan` for a batch, has it filled, and calls `advance` until the kernel has
    cleared it. Decisions must not depend on how the observations were cut into batches.

    Sums are of ``(output - shift) * unit``. `unit` is a power of two near 1/δ, negative for a
    minimum, so a kernel always maximises, never overflows, and keeps exact ties exact.
    """

    cdef readonly Py_ssize_t n_systems, width
    cdef readonly double unit
    cdef readonly double limit  # the largest output whose square is safe
    cdef double delta  # in the units of the sums
    cdef public double shift

    cdef int8_t *status
    cdef int64_t *counts  # observations used
    cdef int64_t *skipped  # observations passed over before those, such as a warm-up
    cdef double *sums  # `width` for each system
    cdef int64_t *departed  # the systems that are out of contention, in order of leaving
    cdef readonly Py_ssize_t n_contending
    cdef public int64_t n_switches
    cdef public bint finished
    cdef public bint wants_review  # the engine then returns to Python, which clears it

    cdef bint stepwise  # set by the engine: `advance` must return as soon as a system leaves
    cdef int64_t work  # roughly the nanoseconds spent since the engine last read the clock

    scalars = ("shift", "n_switches", "finished", "wants_review")

    def __init__(self, Py_ssize_t n_systems, double delta, bint maximize, Py_ssize_t width=1):
        cdef int exponent
        self.delta = frexp(delta, &exponent)
        self.unit = ldexp(1.0 if maximize else -1.0, -exponent)
        self.limit = min(1e300, delta * 1e120)
        self.n_systems = self.n_contending = n_systems
        self.width = width
        self.status = <int8_t *> self.keep("status", n_systems, cnp.NPY_INT8)
        self.counts = <int64_t *> self.keep("counts", n_systems, cnp.NPY_INT64)
        self.skipped = <int64_t *> self.keep("skipped", n_systems, cnp.NPY_INT64)
        self.sums = <double *> self.keep("sums", n_systems * width, cnp.NPY_FLOAT64)
        self.departed = <int64_t *> self.keep("departed", n_systems, cnp.NPY_INT64)

    cdef void reset(self) noexcept nogil:
        """Return to the state of a new kernel."""
        memset(self.status, 0, self.n_systems)
        memset(self.counts, 0, self.n_systems * sizeof(int64_t))
        memset(self.sums, 0, self.n_systems * self.width * sizeof(double))
        self.n_contending = self.n_systems
        self.n_switches = 0
        self.shift = 0.0
        self.finished = self.wants_review = False

    cdef int rebuild(self) except -1:
        self.n_contending = np.count_nonzero(self.arrays["status"] == CONTENDING)
        return 0

    cdef void plan(self, Batch batch, int64_t block) noexcept nogil:
        """Add the next rows to an empty batch. A `block` of 0 leaves the look-ahead to us."""

    cdef void advance(self, Batch batch) noexcept nogil:
        """Use some of a full batch, within a fraction of a second; clear it when it is used up."""

    cdef double remaining(self, int64_t system) noexcept nogil:
        """Return the most further observations that a system in contention could need."""
        return INFINITY

    @cython.final
    cdef inline double scaled(self, double output) noexcept nogil:
        return (output - self.shift) * self.unit

    @cython.final
    cdef inline int64_t position(self, int64_t system) noexcept nogil:
        """Return the number of a system's next observation."""
        return self.skipped[system] + self.counts[system]

    @cython.final
    cdef void choose_shift(self, const double *outputs, Py_ssize_t n) noexcept nogil:
        """Take the first output of least size: it removes an offset, and no penalty is chosen.

        `outputs` has `n` of each system.
        """
        cdef Py_ssize_t i
        self.shift = INFINITY
        for i in range(self.n_systems):
            if fabs(outputs[i * n]) < fabs(self.shift):
                self.shift = outputs[i * n]

    @cython.final
    cdef inline void absorb_moments(
        self, int64_t system, const double *outputs, Py_ssize_t n, double *means, double *squares
    ) noexcept nogil:
        """Use `n` outputs, and update the system's mean and sum of squared deviations (Welford)."""
        cdef double total = self.sums[system], mean = means[system]
        cdef double spread = squares[system], x, step
        cdef int64_t count = self.counts[system]
        cdef Py_ssize_t j
        for j in range(n):
            x = self.scaled(outputs[j])
            step = x - mean
            mean += step * (1.0 / (count + j + 1))
            spread += step * (x - mean)
            total += x
        self.sums[system], means[system], squares[system] = total, mean, spread
        self.counts[system] += n

    @cython.final
    cdef inline void ask(self, Batch batch, int64_t system, int64_t count) noexcept nogil:
        """Ask for one system's next observations, or as many of them as may be had now."""
        count = min(count, batch.room(), USUAL_BATCH // self.width - batch.size)
        if count > 0:
            count = batch.allowed(system, self.position(system), count)
            batch.add(system, self.position(system), count)

    @cython.final
    cdef inline void retire(self, int64_t system, Status status) noexcept nogil:
        self.status[system] = status
        self.departed[self.n_systems - self.n_contending] = system
        self.n_contending -= 1

    @cython.final
    cdef void finish(self) noexcept nogil:
        """Select all systems still in contention."""
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            if self.status[i] == CONTENDING:
                self.retire(i, SELECTED)
        self.finished = True

    def means(self):
        """Return the means in the caller's units, NaN for a system with no observation."""
        cdef cnp.ndarray means = new_array(self.n_systems, cnp.NPY_FLOAT64)
        cdef double *out = <double *> cnp.PyArray_DATA(means)
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            out[i] = NAN
            if self.counts[i]:
                out[i] = self.sums[i] / self.counts[i] / self.unit + self.shift
        return means

    def needed(self):
        """Return `remaining` for each system, and 0 for those out of contention."""
        cdef cnp.ndarray needed = new_array(self.n_systems, cnp.NPY_INT64)
        cdef int64_t *out = <int64_t *> cnp.PyArray_DATA(needed)
        cdef Py_ssize_t i
        cdef double most
        for i in range(self.n_systems):
            if self.status[i] == CONTENDING:
                most = self.remaining(i)
                out[i] = <int64_t> most if most < 9e18 else INT64_MAX
                PyErr_CheckSignals()
        return needed

    def survivors(self):
        """Return the positions of the systems that have not been eliminated."""
        cdef Py_ssize_t i, n = 0
        for i in range(self.n_systems):
            n += self.status[i] != ELIMINATED
        cdef cnp.ndarray survivors = new_array(n, cnp.NPY_INT64)
        cdef int64_t *out = <int64_t *> cnp.PyArray_DATA(survivors)
        for i in range(self.n_systems):
            if self.status[i] != ELIMINATED:
                out[0] = i
                out += 1
        return survivors

    def n_samples(self):
        return self.total_count()

    @cython.final
    cdef int64_t total_count(self) noexcept nogil:
        cdef int64_t total = 0
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            total += self.counts[i]
        return total


cdef inline int64_t look_ahead(int64_t n_taken, int64_t block) noexcept nogil:
    """Return the stages to ask for at once: `block`, or if that is 0, a tenth of those taken."""
    if block:
        return block
    block = max(n_taken // 10, 1)
    # Ending on a multiple of four wastes no part of a Philox block.
    return block if block < 4 else block - (n_taken + block) % 4


cdef class Lockstep(Kernel):
    """A kernel that takes `n0` observations of each system, then one a stage of each contender.

    The rows of its batches have one length, and `batch.used` counts the stages read from them.
    """

    cdef readonly int64_t n0
    cdef public int64_t stage  # observations used of each contender
    cdef double last_stage  # no later one can be needed

    # The contenders, in order, and maybe some that have left since `list_contenders`.
    cdef int64_t *contenders
    cdef Py_ssize_t n_listed

    scalars = Kernel.scalars + ("stage",)

    def __init__(self, n_systems, delta, maximize, n0, width=1):
        Kernel.__init__(self, n_systems, delta, maximize, width)
        self.n0 = n0
        self.contenders = <int64_t *> self.cache(n_systems, sizeof(int64_t))
        self.list_all()

    @cython.final
    cdef void list_all(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            self.contenders[i] = i
        self.n_listed = self.n_systems
        self.last_stage = INFINITY

    cdef void reset(self) noexcept nogil:
        Kernel.reset(self)
        self.stage = 0
        self.list_all()

    cdef int rebuild(self) except -1:
        Kernel.rebuild(self)
        self.list_all()
        self.list_contenders()
        return 0

    @cython.final
    cdef void list_contenders(self) noexcept nogil:
        cdef Py_ssize_t p, n = 0
        if self.n_listed > self.n_contending:
            for p in range(self.n_listed):
                self.contenders[n] = self.contenders[p]
                n += self.status[self.contenders[p]] == CONTENDING
            self.n_listed = n

    cdef void plan(self, Batch batch, int64_t block) noexcept nogil:
        cdef Py_ssize_t p
        cdef int64_t i, count = self.n0 - self.stage
        cdef int64_t most = LARGEST_BATCH if block > 1 else USUAL_BATCH
        self.list_contenders()
        if count <= 0:
            count = look_ahead(self.stage, block)
            if count > self.last_stage - self.stage:
                count = max(<int64_t> (self.last_stage - self.stage), 1)
        count = min(
            count,
            max(most // (self.n_listed * self.width), MIN_STAGES),
            batch.room() // self.n_listed,
        )
        if batch.available != NULL and count:
            for p in range(self.n_listed):
                i = self.contenders[p]
                count = batch.allowed(i, self.position(i), count)
        for p in range(self.n_listed):
            i = self.contenders[p]
            batch.add(i, self.skipped[i] + self.stage, count)

    @cython.final
    cdef void take_moments(
        self, Batch batch, double *means, double *squares, double *kept, Py_ssize_t n_kept
    ) noexcept nogil:
        """Use a batch of the first stage, and keep the outputs of the first `n_kept` systems."""
        cdef Py_ssize_t i, j, n = batch.rows[0].count
        if self.stage == 0:
            self.choose_shift(batch.values, n)
        for i in range(self.n_systems):
            self.absorb_moments(i, batch.values + i * n, n, means, squares)
        for i in range(n_kept):
            for j in range(n):
                kept[i * self.n0 + self.stage + j] = self.scaled(batch.values[i * n + j])
        self.count_stages(batch, n)

    @cython.final
    cdef inline void count_stages(self, Batch batch, int64_t n_stages) noexcept nogil:
        """Move on by stages in which no system left. The first stage visits each system once."""
        if self.stage >= self.n0:
            self.n_switches += n_stages * self.n_contending
        elif self.stage == 0:
            self.n_switches += self.n_contending
        self.stage += n_stages
        batch.used += n_stages

    @cython.final
    cdef inline void release(self, Batch batch) noexcept nogil:
        if self.finished or batch.used == batch.rows[0].count:
            batch.clear()
