# The loop that joins a kernel to its observations, wherever they come from.

cpdef enum Signal:
    FINISHED
    STALLED  # the budget or the data ran out
    WANTS_OUTPUTS
    WANTS_REVIEW
    DEPARTURES  # systems left, and someone is watching
    SAMPLER_FAILED
    TICK  # a chance for Ctrl-C, progress and checkpoints

cdef enum:
    LARGEST_PACED_GRAIN = 64

cdef double TICK_SECONDS = 0.05
cdef int64_t WORK_PER_GLANCE = 1 << 20  # between readings of the clock


@cython.final
cdef class Engine:
    """Plans, fills (given a compiled sampler) and advances, until Python is needed."""

    cdef public Kernel kernel
    cdef readonly Batch batch
    cdef public Batch stock  # None, or outputs that were drawn before the kernel asked for them
    cdef public bint awaits_stock  # use none of it until all has come, so that timing has no say
    cdef readonly double refused  # the sampler's bad value; 0 if it reported the failure itself
    cdef Sampler sampler
    cdef int64_t block
    cdef bint watched
    cdef double glanced  # when the clock was last read
    cdef const int64_t[::1] available

    def __init__(self, Kernel kernel not None):
        self.kernel = kernel
        self.batch = Batch(kernel.n_systems, kernel.width, kernel.limit)

    def configure(self, Sampler sampler, int64_t block, budget, available, bint watched):
        """Set how the next steps draw. A `block` of 0 grows with the run."""
        if sampler is not None and sampler.width != self.batch.width:
            raise ValueError("the sampler and the kernel differ in width")
        if available is not None and len(available) != self.kernel.n_systems:
            raise ValueError("available must have an entry for each system")
        self.sampler = sampler
        self.block = block
        self.watched = watched
        self.awaits_stock = False
        self.batch.budget = INT64_MAX if budget is None else min(budget, INT64_MAX)
        self.batch.available = NULL
        if available is not None:
            self.available = available
            self.batch.available = &self.available[0]

    def withdraw(self):
        """Drop a request of which nothing has arrived, so that it is planned anew."""
        if self.batch.n_missing == self.batch.size:
            self.batch.clear()

    def step(self, double patience=TICK_SECONDS):
        """Run without the GIL until there is a `Signal` to return, or `patience` seconds pass."""
        cdef int signal
        with nogil:
            signal = self.run(seconds() + patience, True)
        return signal

    def digest(self):
        """Like `step`, but return WANTS_OUTPUTS instead of planning another request."""
        cdef int signal
        with nogil:
            signal = self.run(seconds() + TICK_SECONDS, False)
        return signal

    cdef int run(self, double deadline, bint may_plan) except -1 nogil:
        cdef Py_ssize_t n_contending = self.kernel.n_contending
        cdef bint has_stock = self.stock is not None and not (
            self.awaits_stock and self.stock.n_missing
        )
        self.kernel.stepwise = self.watched
        if has_stock:
            self.batch.copy_from(self.stock)
        while True:
            if self.watched and self.kernel.n_contending < n_contending:
                return DEPARTURES
            if self.kernel.wants_review:
                return WANTS_REVIEW
            if self.kernel.finished:
                return FINISHED
            if self.kernel.work > WORK_PER_GLANCE:
                self.kernel.work = 0
                self.glance()
                if self.glanced > deadline:
                    return TICK
            if self.batch.n_rows and not self.batch.n_missing:
                self.kernel.advance(self.batch)
            elif not may_plan:
                return WANTS_OUTPUTS
            elif not self.batch.n_rows:
                self.batch.clear()
                self.kernel.plan(self.batch, self.block)
                if not self.batch.n_rows:
                    return STALLED
                self.batch.reserve()
                if has_stock:
                    self.batch.copy_from(self.stock)
            elif self.batch.n_missing > self.batch.budget - self.batch.n_drawn:
                return STALLED
            elif self.sampler is None:
                return WANTS_OUTPUTS
            elif not self.fill():
                return SAMPLER_FAILED

    cdef inline void glance(self) noexcept nogil:
        cdef double before = self.glanced
        self.glanced = seconds()
        if self.sampler is not None and self.sampler.paced:
            self.sampler.grain = (
                min(2 * self.sampler.grain, LARGEST_PACED_GRAIN)
                if self.glanced - before < 0.005
                else 1
            )

    cdef bint fill(self) noexcept nogil:
        """Draw up to one grain of what is missing. Return whether all went well."""
        cdef Py_ssize_t width = self.batch.width, left = self.sampler.grain
        cdef Py_ssize_t wanted, made, n_valid
        cdef Row *row
        cdef double *out
        while left and self.batch.n_missing:
            row = self.batch.first_open()
            if self.sampler.replays and self.sampler.replay(row.system, row.start + row.filled):
                left = 0
                break
            out = self.batch.vacancy(row)
            wanted = min(left, row.count - row.filled)
            made = self.sampler.draw(row.system, row.start + row.filled, wanted, out)
            n_valid = count_valid(out, made * width, self.batch.limit)
            if n_valid < wanted * width:
                self.batch.accept(row, n_valid // width)
                self.refused = out[n_valid] if n_valid < made * width else 0.0
                return False
            self.batch.accept(row, wanted)
            left -= wanted
        self.kernel.work += (self.sampler.grain - left) * (
            WORK_PER_GLANCE // self.sampler.grain + 1
        )
        return True


@cython.final
cdef class Repeater:
    """Runs whole macro-replications of one kernel on one sampler, without the GIL.

    A run is correct when the `credit` of its selected systems reaches `required`.
    """

    cdef Engine engine
    cdef const int8_t[::1] credit
    cdef int64_t required
    cdef bint crn, running

    def __init__(self, Engine engine not None, credit, required, crn):
        if engine.sampler is None or len(credit) != engine.kernel.n_systems:
            raise ValueError("a sampler, and a credit for each system, are needed")
        self.engine = engine
        self.credit = credit
        self.required = required
        self.crn = crn

    def repeat(self, const int64_t[::1] seeds, int64_t[:, ::1] outcomes):
        """Run for a moment, and return how many of `seeds` are done; call again with the rest.

        Each gets a row of `outcomes`: finished, correct, samples and switches. Return the
        complement of a seed's position if the sampler failed on it.
        """
        cdef Py_ssize_t m = 0
        cdef double deadline = seconds() + TICK_SECONDS
        cdef int signal = TICK
        if outcomes.shape[0] != seeds.shape[0] or outcomes.shape[1] != 4:
            raise ValueError("outcomes must have four columns and a row for each seed")
        with nogil:
            while m < seeds.shape[0]:
                if not self.running:
                    self.engine.kernel.reset()
                    self.engine.batch.clear()
                    self.engine.batch.n_drawn = 0
                    self.engine.sampler.rekey(seeds[m], 0, self.crn)
                    self.running = True
                signal = self.engine.run(deadline, True)
                if signal == WANTS_REVIEW:
                    self.engine.kernel.wants_review = False
                    continue
                if signal == TICK:
                    break
                self.running = False
                if signal == SAMPLER_FAILED:
                    break
                self.record(&outcomes[m, 0])
                m += 1
        return ~m if signal == SAMPLER_FAILED else m

    cdef void record(self, int64_t *outcome) noexcept nogil:
        cdef int64_t earned = 0
        cdef Py_ssize_t i
        for i in range(self.engine.kernel.n_systems):
            if self.engine.kernel.status[i] == SELECTED:
                earned += self.credit[i]
        outcome[0] = self.engine.kernel.finished
        outcome[1] = self.engine.kernel.finished and earned >= self.required
        outcome[2] = self.engine.kernel.total_count()
        outcome[3] = self.engine.kernel.n_switches
