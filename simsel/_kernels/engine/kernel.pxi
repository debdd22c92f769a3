# The base of every procedure's kernel. It records which systems are in contention, and defines how
# a kernel asks for observations and receives them.

cpdef enum Status:
    ELIMINATED = -1
    CONTENDING = 0
    SELECTED = 1

cpdef enum:
    # These limit the number of values in a request. However many systems there are, each may still
    # be asked for `MIN_STAGES` observations.
    USUAL_BATCH = 1 << 21
    LARGEST_BATCH = 1 << 24

cdef enum:
    MIN_STAGES = 8
    # A kernel's evidence has at most this many systems, and about this many observations in all.
    N_EVIDENCE_SYSTEMS = 256
    N_EVIDENCE = 8192


cdef inline int64_t as_count(double number) noexcept nogil:
    """Round down, to between 0 and 9e18. NaN gives 0, where a bare cast would be undefined."""
    return <int64_t> min(number, 9e18) if number > 0.0 else 0


cdef inline bint is_zero_or_one(double output) noexcept nogil:
    return output == 0.0 or output == 1.0


cdef check_selected(state, least, most, selects_early):
    n_selected = np.count_nonzero(state["status"] == SELECTED)
    n_contending = np.count_nonzero(state["status"] == CONTENDING)
    if state["finished"]:
        require(least <= n_selected <= most, "the selected systems")
    else:
        require(n_selected < least <= n_selected + n_contending, "status")
        require(selects_early or not n_selected, "status")


cdef class Kernel(Store):
    """A procedure's rule, as a state that advances over batches of observations.

    The engine calls `plan` for a batch, has it filled, and calls `advance` until the kernel has
    cleared it. Decisions must not depend on how the observations were cut into batches.

    Sums are of ``(output - shift) * unit``. `unit` is a power of two near 1/δ, negative for a
    minimum, so a kernel always maximises, never overflows, and keeps exact ties exact.
    """

    cdef readonly Py_ssize_t n_systems, width  # the number of systems; values in one observation
    cdef readonly double unit  # the factor on every output
    cdef readonly double limit  # the largest output whose square is safe
    cdef public object bounds  # None, or each measure's low and high, which the batch enforces
    cdef double delta  # δ in the units of the sums, which may be 0
    cdef public double shift  # what is first taken from every output

    cdef int8_t *status  # each system's `Status`
    cdef int64_t *counts  # the observations used of each system
    cdef int64_t *skipped  # each system's observations that were passed over, such as a warm-up
    cdef double *sums  # each system's sum of each measure
    cdef int64_t *departed  # the systems that are out of contention, in order of leaving
    cdef readonly Py_ssize_t n_contending  # systems that are neither eliminated nor selected
    cdef readonly int64_t n_recalls  # This rises whenever systems are taken off `departed` again.
    cdef public int64_t n_switches  # changes of system, in the procedure's own order
    cdef public bint finished  # whether the decision is reached
    # If this is set, the engine returns to Python, which reviews the run and clears it.
    cdef public bint wants_review

    # The first observations of the first systems are kept here, unscaled, for the checks of the
    # assumptions. It is NULL if none are kept.
    cdef double *evidence
    cdef Py_ssize_t n_evidence_systems, evidence_length  # the rows and columns of `evidence`
    cdef bint watches_zero_one  # whether outputs that are all 0 or 1 are treated as such
    cdef public bint zero_one  # whether `watches_zero_one` is set and all outputs were 0 or 1

    # If this is set, the kernel asks for a review when it finishes, so that another may take over.
    cdef public bint is_reviewed_at_end
    cdef bint counts_late  # whether `counts` can lag behind the batches that were used
    # The engine sets this when `advance` must return as soon as a system leaves.
    cdef bint stepwise
    cdef int64_t work  # roughly the nanoseconds spent since the engine last read the clock

    scalars = ("shift", "n_switches", "finished", "wants_review", "zero_one")
    added = {"zero_one": False}
    saved_ranges = {
        "counts": A_COUNT, "skipped": A_COUNT, "n_switches": A_TOTAL_COUNT,
        "status": (ELIMINATED, SELECTED),
    }
    selects_early = False  # whether it can select a system before it has finished

    def __init__(self, Py_ssize_t n_systems, double delta, bint maximize, Py_ssize_t width=1):
        cdef int exponent
        self.delta = frexp(delta, &exponent)  # A δ of 0 gives a fraction and an exponent of 0.
        self.unit = ldexp(1.0 if maximize else -1.0, -exponent)
        self.limit = min(1e300, (delta or 1.0) * 1e120)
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
        self.zero_one = self.watches_zero_one

    def keep_evidence(self):
        """Keep some outputs in the array "evidence", for the checks of the assumptions."""
        cdef Py_ssize_t n = min(self.n_systems, N_EVIDENCE_SYSTEMS, max(4096 // self.width, 1))
        self.n_evidence_systems, self.evidence_length = n, max(min(N_EVIDENCE // n, 1024), 32)
        cdef cnp.npy_intp[3] shape = [n, self.evidence_length, self.width]
        cdef cnp.ndarray evidence = cnp.PyArray_ZEROS(3, shape, cnp.NPY_FLOAT64, 0)
        self.arrays["evidence"], self.evidence = evidence, <double *> cnp.PyArray_DATA(evidence)

    def restore(self, state):
        if "evidence" not in state and self.arrays.pop("evidence", None) is not None:
            self.evidence = NULL  # An older file did not keep these outputs.
        Store.restore(self, state)

    cdef int rebuild(self) except -1:
        self.n_contending = np.count_nonzero(self.arrays["status"] == CONTENDING)
        return 0

    cdef void plan(self, Batch batch, int64_t block) noexcept nogil:
        """Add the next rows to an empty batch. If `block` is 0, the kernel chooses their length."""

    cdef void advance(self, Batch batch) noexcept nogil:
        """Use some of a full batch, within a fraction of a second; clear it when it is used up."""

    @cython.final
    cdef inline void take(self, Batch batch) noexcept nogil:
        """Copy the outputs that count as evidence from a full batch, and call `advance`."""
        if self.evidence != NULL and not batch.used:
            self.copy_evidence(batch)
        self.advance(batch)
        self.wants_review |= self.finished and self.is_reviewed_at_end

    @cython.final
    cdef inline void copy_evidence(self, Batch batch) noexcept nogil:
        cdef Py_ssize_t p, n, start, length = self.evidence_length
        cdef const Row *row
        for p in range(batch.n_rows):
            row = &batch.rows[p]
            if row.system >= self.n_evidence_systems:
                break
            start = self.outputs_before(row)
            n = min(row.count, length - start)
            if n > 0:
                memcpy(
                    self.evidence + (row.system * length + start) * self.width,
                    batch.outputs(row),
                    n * self.width * sizeof(double),
                )

    cdef int64_t outputs_before(self, const Row *row) noexcept nogil:
        """Return how many of a system's outputs come before a row's, in the evidence."""
        return row.start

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
        """Set `shift` to whichever system's first output is nearest to 0.

        That removes an offset which all systems share, and avoids choosing one system's huge
        penalty. `outputs` has `n` values of each system.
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
    cdef void recall(self) noexcept nogil:
        """Take off the list of departures those whose status was set back to CONTENDING."""
        cdef Py_ssize_t p, n = 0
        for p in range(self.n_systems - self.n_contending):
            self.departed[n] = self.departed[p]
            n += self.status[self.departed[p]] != CONTENDING
        self.n_contending = self.n_systems - n
        self.n_recalls += 1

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
                out[i] = as_count(most) if most < 9e18 else INT64_MAX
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

    def n_left(self):
        """Return how many systems the run still has to decide among."""
        return self.n_contending

    def n_gone(self):
        """Return how many of the departures may be reported."""
        return self.n_systems - self.n_contending

    def is_constant(self, systems):
        """Return whether each of these systems is known never to have varied."""
        return np.zeros(len(systems), bool)

    def n_samples(self):
        return self.total_count()

    @cython.final
    cdef int64_t total_count(self) noexcept nogil:
        cdef int64_t total = 0
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            total += self.counts[i]
        return total

    def check_state(self, state):
        status, n_systems = state["status"], len(state["status"])
        within(state["departed"], 0, n_systems - 1, "departed")
        departed = state["departed"][: np.count_nonzero(status)]
        require(status[departed].all() and are_distinct(departed, n_systems), "departed")
        require(state["finished"] == (len(departed) == n_systems), "finished")
        require(self.zero_one or not state["zero_one"], "zero_one")
        self.check_selection(state)

    def check_selection(self, state):
        """Check how many systems a saved state has selected."""
        top = getattr(self, "top", 1)
        check_selected(state, top, getattr(self, "n_keep", top), self.selects_early)

    def check_request(self, request, state):
        """Refuse a saved `OpenRequest` unless this kernel could have made it in this state."""
        raise ValueError("this kernel cannot take on a saved request")
