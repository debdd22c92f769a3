# The loop that joins a kernel to its observations, wherever they come from.

cpdef enum Signal:
    FINISHED
    STALLED  # the budget or the data ran out
    WANTS_OUTPUTS
    WANTS_REVIEW
    SYSTEMS_LEFT  # A system left contention, and the engine was asked to report that.
    SAMPLER_FAILED
    TICK  # Python gets a chance to handle Ctrl-C, progress and checkpoints.
    FULL_BATCH  # Python asked to read the outputs before the kernel uses them.

cdef enum:
    LARGEST_ADAPTED_CHUNK = 64

cdef double TICK_SECONDS = 0.05
cdef int64_t WORK_PER_POLL = 1 << 20  # the work done between readings of the clock


@cython.final
cdef class Engine:
    """Plans, fills (given a compiled sampler) and advances, until Python is needed."""

    cdef public Kernel kernel  # a procedure may replace it between phases
    cdef readonly Batch batch  # the open request
    cdef public Stock stock  # None, or outputs that are used before any are drawn
    cdef public bint fills_stock  # whether to put each full batch in the stock
    # The engine returns a TICK once this many outputs have been drawn and used.
    cdef public int64_t pause_at
    # None, unless the kernel decides on one of several measures.
    cdef readonly MeasureTotals measures
    # If this is set, the engine returns FULL_BATCH once, before the kernel takes a batch.
    cdef public bint wants_full_batch
    cdef Sampler sampler  # None where Python supplies the outputs
    cdef int64_t block  # stages in a request; 0 leaves that to the kernel
    # Where the kernel chooses a request's length, the engine adds stages so that the size is near a
    # multiple of this and no worker is idle.
    cdef public int64_t n_workers
    # Where the kernel chooses a request's length, the engine makes it about this many times as
    # long, so that Python is asked for outputs less often.
    cdef public double stretch
    cdef bint reports_departures  # whether to return as soon as a system leaves
    cdef double polled_at  # when the clock was last read
    cdef const int64_t[::1] available  # keeps the batch's array alive

    def __init__(self, Kernel kernel not None):
        self.kernel = kernel
        self.batch = Batch(kernel.n_systems, kernel.width, kernel.limit)
        self.batch.bounds = kernel.bounds
        self.n_workers, self.stretch, self.pause_at = 1, 1.0, INT64_MAX

    def widen(self, Py_ssize_t width, Py_ssize_t objective):
        """Take observations of several measures from now on. None may have arrived yet."""
        cdef Batch batch = Batch(self.kernel.n_systems, width, self.kernel.limit)
        self.measures = MeasureTotals(self.kernel.n_systems, width, objective)
        batch.request(self.batch.missing()[1:])
        if self.kernel.bounds is not None:
            bounds = np.tile([-np.inf, np.inf], (width, 1))
            bounds[objective] = self.kernel.bounds[0]
            batch.bounds = bounds
        self.batch = batch

    def configure(
        self, Sampler sampler=None, int64_t block=1, budget=None, available=None,
        bint reports_departures=False,
    ):
        """Set how the next steps draw. The defaults suit ask and tell."""
        if sampler is not None and sampler.width != self.batch.width:
            raise ValueError("the sampler and the kernel differ in width")
        if available is not None and len(available) != self.kernel.n_systems:
            raise ValueError("available must have an entry for each system")
        self.sampler, self.block, self.reports_departures = sampler, block, reports_departures
        self.batch.budget = INT64_MAX if budget is None else min(budget, INT64_MAX)
        self.batch.cheap_stages = 0 if sampler is None else sampler.cheap_stages
        # Under a budget, outputs that are left unused cost more than their time.
        self.batch.least_stages = max(2 * self.batch.cheap_stages, 1) if budget is None else 1
        self.batch.available = NULL
        if available is not None:
            self.available = available
            self.batch.available = &self.available[0]

    def withdraw(self):
        """Drop a request of which nothing has arrived, so that it is planned anew."""
        if self.batch.n_missing == self.batch.size:
            self.batch.clear()

    def step(self, double timeout=TICK_SECONDS):
        """Run without the GIL, and return a `Signal`.

        If nothing else happens, return TICK after `timeout` seconds or TICK_SECONDS, whichever is
        less.
        """
        cdef int signal
        with nogil:
            signal = self.run(seconds() + min(timeout, TICK_SECONDS), True)
        return signal

    def use_outputs(self):
        """Like `step`, but return WANTS_OUTPUTS instead of planning another request."""
        cdef int signal
        with nogil:
            signal = self.run(seconds() + TICK_SECONDS, False)
        return signal

    cdef int run(self, double deadline, bint may_plan) except -1 nogil:
        cdef Py_ssize_t n_before, n_contending = self.kernel.n_contending
        self.kernel.stepwise = self.reports_departures
        if self.stock is not None:
            self.stock.serve(self.batch)
        while True:
            # A review comes first, because it may bring back systems that have left.
            if self.kernel.wants_review:
                return WANTS_REVIEW
            if self.reports_departures and self.kernel.n_contending != n_contending:
                return SYSTEMS_LEFT
            if self.kernel.finished:
                return FINISHED
            if self.kernel.work > WORK_PER_POLL:
                self.kernel.work = 0
                self.poll_clock()
                if self.polled_at > deadline:
                    return TICK
            if self.batch.n_rows and not self.batch.n_missing:
                if self.wants_full_batch:
                    self.wants_full_batch = False
                    return FULL_BATCH
                if self.fills_stock and not self.batch.used:
                    self.stock.add_batch(self.batch)
                if self.measures is None:
                    self.kernel.take(self.batch)
                else:
                    self.measures.pass_on(self.kernel, self.batch)
            elif not may_plan:
                return WANTS_OUTPUTS
            elif not self.batch.n_rows:
                if self.batch.n_drawn >= self.pause_at:
                    self.pause_at = INT64_MAX
                    return TICK
                n_before = self.kernel.n_contending
                if self.stock is None or self.fills_stock or not self.plan_from_stock():
                    self.plan()
                if not self.batch.n_rows:
                    if self.kernel.n_contending == n_before and not self.kernel.wants_review:
                        return STALLED
                    continue  # The kernel decided something from the outputs that it had.
                self.batch.reserve()
                if self.stock is not None:
                    self.stock.serve(self.batch)
            elif self.batch.n_missing > self.batch.budget - self.batch.n_drawn:
                return STALLED
            elif self.sampler is None:
                return WANTS_OUTPUTS
            elif not self.fill():
                return SAMPLER_FAILED

    cdef int plan_from_stock(self) except -1 nogil:
        """Plan as if there were no budget, and fill the request from the stock.

        Return whether the budget covers the outputs that are still missing.
        """
        cdef int64_t budget = self.batch.budget
        self.batch.budget = INT64_MAX
        self.plan()
        self.batch.budget = budget
        self.batch.reserve()
        self.stock.serve(self.batch)
        return not self.batch.n_missing or self.batch.n_missing <= budget - self.batch.n_drawn

    cdef inline void plan(self) noexcept nogil:
        """Make the next request, with any further stages that keep all workers busy."""
        cdef int64_t size, wanted
        self.plan_stages(self.block)
        size = self.batch.size
        if size and not self.block:
            wanted = <int64_t> ceil(self.stretch * size / self.n_workers) * self.n_workers
            if wanted >= size + self.batch.n_rows:
                self.plan_stages(wanted // self.batch.n_rows)
                # For some kernels a block is not a stage of every row, so the request may have
                # shrunk. The kernel's own choice is then restored.
                if self.batch.size < size:
                    self.plan_stages(0)

    cdef inline void plan_stages(self, int64_t block) noexcept nogil:
        self.batch.clear()
        self.kernel.plan(self.batch, block)

    cdef inline void poll_clock(self) noexcept nogil:
        cdef double before = self.polled_at
        self.polled_at = seconds()
        if self.sampler is not None and self.sampler.adapts_chunk:
            self.sampler.chunk_size = (
                min(2 * self.sampler.chunk_size, LARGEST_ADAPTED_CHUNK)
                if self.polled_at - before < 0.005
                else 1
            )

    cdef inline Py_ssize_t fill_rows(self, Row *first) noexcept nogil:
        """Fill whole rows from `first` on in one call, if the sampler can. Count the observations.

        If a value is refused, no row is filled. Drawing them one by one then finds that value.
        """
        cdef Py_ssize_t n_rows = self.batch.rows + self.batch.n_rows - first, n, n_values
        cdef double *out = self.batch.outputs(first)
        n_rows = self.sampler.draw_rows(first, n_rows, out)
        if not n_rows:
            return 0
        n = first[n_rows - 1].offset + first[n_rows - 1].count - first.offset
        n_values = n * self.batch.width
        if self.batch.n_valid(out, n_values) < n_values:
            return 0
        self.batch.accept_rows(first, n_rows, n)
        return n

    cdef bint fill(self) noexcept nogil:
        """Draw up to one chunk of what is missing. Return whether all went well."""
        cdef Py_ssize_t width = self.batch.width, left = self.sampler.chunk_size
        cdef Py_ssize_t wanted, made, n_valid
        cdef Row *row
        cdef double *out
        while left > 0 and self.batch.n_missing:
            row = self.batch.next_open()
            made = self.fill_rows(row)
            if made:
                left -= made
                continue
            if self.sampler.replays and self.sampler.replay(row.system, row.start + row.filled):
                left = 0
                break
            out = self.batch.next_output(row)
            wanted = min(left, row.count - row.filled)
            made = self.sampler.draw(row.system, row.start + row.filled, wanted, out)
            n_valid = self.batch.n_valid(out, made * width)
            if n_valid < wanted * width:
                self.batch.accept(row, n_valid // width)
                return False
            self.batch.accept(row, wanted)
            left -= wanted
        self.kernel.work += (self.sampler.chunk_size - left) * (
            WORK_PER_POLL // self.sampler.chunk_size + 1
        )
        return True
