# Finds, at each stage, the pairs that leave their regions, without looking at all pairs.

cdef enum:
    SPAN = 64  # the most stages that a kernel looks over at once
    N_LEVEL_SYSTEMS = 16  # systems whose steps make the common level


cdef class PairedBase(ScreenBase):
    """Base of the procedures whose regions come from first-stage variances of differences.

    A subclass says what a settled pair means (`beat`) and ends each stage (`conclude`).

    With an `n0` of 0 it has no first stage of its own. It is then given its sums by `take_over`,
    and its regions by `set_variances`.
    """

    cdef Boundary boundary  # the shape that all pairs' regions have
    cdef Intercepts intercepts  # the size of each pair's region
    cdef PairFilter filter  # which pairs need a look
    cdef double *first_stage  # a row of `n0` outputs for each system
    cdef double *mean_point  # the first stage's noise that all systems share
    cdef double *height  # intercept over variance, where the regions come from a table
    cdef double level  # a sum that moves with the shared noise; bands are measured from it
    cdef double shrinkage  # how far the regions have narrowed by this stage

    # The next fields record the progress within a stage, so that a long one can be interrupted.
    cdef public bint screened  # whether this stage's decisions have been taken
    cdef bint filtered  # whether `filter_pairs` has run
    cdef int64_t *due  # the systems whose pairs must all be looked at in this stage
    cdef Py_ssize_t n_due, n_scanned  # the length of `due`, and how many of those were scanned
    cdef bint all_due  # whether the regions are new, so that all are scanned
    cdef uint8_t *beaten  # A subclass marks a loser here once none of its other losses can matter.
    # A subclass sets this while `conclude` has work to do even if no pair is settled.
    cdef bint changed

    scalars = Lockstep.scalars + ("screened",)
    saved_ranges = {"height": NOT_NEGATIVE}

    def __init__(self, n_systems, delta, maximize, n0, Shape shape, height, rate):
        Lockstep.__init__(self, n_systems, delta, maximize, n0)
        self.boundary = boundary_of(shape, height, rate, self.delta)
        self.intercepts = Intercepts(n_systems, n0)
        self.filter = PairFilter()
        self.filter.prepare(self.intercepts, self.boundary)
        self.first_stage = <double *> self.keep("first_stage", n_systems * n0, cnp.NPY_FLOAT64)
        self.screened = True
        self.mean_point = <double *> self.cache(n0, sizeof(double))
        self.due = <int64_t *> self.cache(n_systems, sizeof(int64_t))
        self.beaten = <uint8_t *> self.cache(n_systems, 1)
        if not n0:
            self.height = <double *> self.keep("height", 1, cnp.NPY_FLOAT64)
            self.intercepts.table = <double *> self.keep(
                "variances", n_systems * n_systems, cnp.NPY_FLOAT64
            )

    cdef void reset(self) noexcept nogil:
        Lockstep.reset(self)
        self.screened = True

    cdef int rebuild(self) except -1:
        Lockstep.rebuild(self)
        if self.finished or self.stage < self.n0:
            return 0
        if self.n0:
            self.measure_pairs()
        else:
            self.read_table()
        return 0

    def set_variances(self, const double[:, ::1] variances, double height):
        """Set the regions from the variances of the contenders' differences, as of the sums."""
        cdef Py_ssize_t p, q, n = self.n_contending
        cdef double *row
        if self.n0 or variances.shape[0] != n or variances.shape[1] != n:
            raise ValueError("variances must have a row and a column for each contender")
        self.list_contenders()
        for p in range(n):
            row = self.intercepts.table + self.contenders[p] * self.n_systems
            for q in range(n):
                row[self.contenders[q]] = variances[p, q]
        self.height[0] = height
        self.read_table()

    def take_over(self, Lockstep pilot not None):
        """Go on from a first stage that another kernel took, and screen it."""
        cdef Batch batch = adopt_first_stage(self, pilot)
        self.open_stage()
        while not self.screened:
            self.work = 0
            with nogil:
                PairedBase.advance(self, batch)
            PyErr_CheckSignals()

    cdef void beat(self, int64_t winner, int64_t loser) noexcept nogil:
        """Record that a pair left its region. It may be reported more than once."""

    cdef bint conclude(self) noexcept nogil:
        """Do some of the work that ends a stage. Return whether it is all done."""
        return True

    cdef void advance(self, Batch batch) noexcept nogil:
        if self.stage < self.n0:
            self.take_first_stage(batch)
        elif self.screened:
            self.take_stage(batch)
        if not self.screened:
            if not self.filtered:
                self.filter_pairs(batch)
            while self.n_scanned < self.n_due:
                if self.work > WORK_PER_POLL:
                    return
                if self.needs_scan(self.due[self.n_scanned]):
                    self.scan(self.due[self.n_scanned])
                self.n_scanned += 1
            if not self.conclude():
                return
            self.screened, self.all_due = True, False
            self.wants_review = self.stage == self.n0
        self.release(batch)

    @cython.final
    cdef void take_first_stage(self, Batch batch) noexcept nogil:
        cdef Py_ssize_t i, j, n = batch.rows[0].count
        cdef double x, total
        if self.stage == 0:
            self.choose_shift(batch.values, n)
        for i in range(self.n_systems):
            total = self.sums[i]
            for j in range(n):
                x = self.scaled(batch.values[i * n + j])
                self.first_stage[i * self.n0 + self.stage + j] = x
                total += x
            self.sums[i] = total
            self.counts[i] += n
        self.work += 2 * batch.size
        self.count_stages(batch, n)
        if self.ends_first_stage(batch):
            self.measure_pairs()
            self.open_stage()

    @cython.final
    cdef void measure_pairs(self) noexcept nogil:
        """Work out the regions from the first stage."""
        cdef double scale = sqrt(self.boundary.height / (self.n0 - 1))
        cdef double variance, weight, largest = 0.0, total_weight = 0.0
        cdef double *point
        cdef Py_ssize_t i, j
        memset(self.mean_point, 0, self.n0 * sizeof(double))
        for i in range(self.n_systems):
            point = self.intercepts.point(i)
            variance = centre(self.first_stage + i * self.n0, self.n0, point) / (self.n0 - 1)
            largest = max(largest, variance)
            weight = self.filter.bands[i].weight = 1.0 / (1.0 + variance)
            total_weight += weight
            for j in range(self.n0):
                self.mean_point[j] += weight * point[j]
        for j in range(self.n0):
            self.mean_point[j] /= total_weight
        for i in range(self.n_systems):
            point = self.intercepts.point(i)
            variance = squared_distance(point, self.mean_point, self.n0) / (self.n0 - 1)
            self.filter.describe(i, sqrt(variance), self.filter.bands[i].weight)
            for j in range(self.n0):
                point[j] = (point[j] - self.mean_point[j]) * scale
        self.intercepts.refresh()
        self.last_stage = closing_stage(&self.boundary, 4.0 * self.boundary.height * largest)
        self.rescan_all()

    @cython.final
    cdef void read_table(self) noexcept nogil:
        """Work out the regions from the table of variances."""
        cdef Py_ssize_t i, j
        cdef double variance, least, largest = 0.0
        for i in range(self.n_systems):
            least = INFINITY
            for j in range(self.n_systems):
                variance = self.intercepts.table[i * self.n_systems + j]
                largest = max(largest, variance)
                if j != i and self.status[j] == CONTENDING:
                    least = min(least, variance)
            least = least if least < INFINITY else 0.0
            self.filter.describe(i, sqrt(least), 1.0 / (1.0 + least))
        self.intercepts.factor = self.height[0] / self.delta
        self.intercepts.refresh()
        self.last_stage = closing_stage(&self.boundary, self.intercepts.factor * largest)
        self.rescan_all()

    @cython.final
    cdef void rescan_all(self) noexcept nogil:
        """Take note that the regions are new."""
        self.filter.forget()
        memset(self.beaten, 0, self.n_systems)
        self.all_due, self.filtered = True, False

    @cython.final
    cdef void take_stage(self, Batch batch) noexcept nogil:
        cdef Py_ssize_t p, count = batch.rows[0].count, n_rows = batch.n_rows
        cdef const Row *rows = batch.rows
        cdef const double *values = batch.values + batch.used
        cdef double shift = self.shift, unit = self.unit
        cdef int64_t i
        cdef bint is_quiet = not (self.filter.n_close | self.n_due | self.changed)
        if is_quiet and self.stage < self.filter.span_end:
            self.pass_span(batch)
            return
        for p in range(n_rows):
            i = rows[p].system
            if self.status[i] == CONTENDING:
                self.sums[i] += (values[p * count] - shift) * unit
                self.counts[i] += 1
        self.work += 10 * n_rows
        self.count_stages(batch, 1)
        self.open_stage()

    @cython.final
    cdef void pass_span(self, Batch batch) noexcept nogil:
        """Take the rest of a span at once: with no close pair and no scan due, nobody can leave."""
        cdef Py_ssize_t p, t, n_stages = self.filter.span_end - self.stage
        cdef const double *values
        cdef double total, shift = self.shift, unit = self.unit
        cdef int64_t i
        for p in range(batch.n_rows):
            i = batch.rows[p].system
            if self.status[i] == CONTENDING:
                values, total = batch.outputs(&batch.rows[p]) + batch.used, self.sums[i]
                for t in range(n_stages):
                    total += (values[t] - shift) * unit
                self.sums[i] = total
                self.counts[i] += n_stages
        self.work += 10 * batch.n_rows * n_stages
        self.count_stages(batch, n_stages)

    @cython.final
    cdef inline void open_stage(self) noexcept nogil:
        """Take note that the sums are at a new stage, for `advance` to screen."""
        self.screened = self.filtered = False

    @cython.final
    cdef void filter_pairs(self, Batch batch) noexcept nogil:
        """Find the systems that are due for a scan, and look at the close pairs."""
        cdef Py_ssize_t k = 0, n_unlisted = 0
        cdef ClosePair *pair
        cdef int64_t i
        self.filtered = True
        self.shrinkage = shrinkage_at(&self.boundary, self.stage)
        if self.stage > self.filter.span_end:
            self.open_span(batch)
        else:
            for k in range(self.n_due):
                i = self.due[n_unlisted] = self.due[k]
                n_unlisted += (
                    self.filter.bands[i].n_rivals == TOO_MANY and self.status[i] == CONTENDING
                )
            self.n_due = n_unlisted
        self.n_scanned = k = 0
        self.work += 2 * self.filter.n_close
        while k < self.filter.n_close:
            pair = &self.filter.close[k]
            if self.stays_open(pair.system, &pair.rival):
                k += 1
            else:
                self.filter.n_close -= 1
                pair[0] = self.filter.close[self.filter.n_close]

    @cython.final
    cdef void open_span(self, Batch batch) noexcept nogil:
        """Follow each contender from this stage through those that the batch still holds."""
        cdef double levels[SPAN]
        cdef Py_ssize_t p, t, row = 0, count = batch.rows[0].count, n_ahead = count - batch.used
        cdef const double *values = batch.values + batch.used
        cdef double total, least, most, shift = self.shift, unit = self.unit
        cdef int64_t i, leader = 0
        n_ahead = min(n_ahead, SPAN - 1)
        self.list_contenders()
        levels[0] = 0.0
        # If the regions are new and no stage lies ahead, the batch is not read, so its rows may be
        # anything.
        if n_ahead or not self.all_due:
            self.trace_level(batch, n_ahead + 1, levels)
        if self.all_due:
            leader = self.leader()
            self.level = self.sums[leader] - levels[0]
        for t in range(n_ahead + 1):
            self.level = levels[t] = self.level + levels[t]
        self.filter.open_span(self.stage + n_ahead)
        self.n_due = 0
        for p in range(self.n_listed):
            i = self.contenders[p]
            while n_ahead and batch.rows[row].system != i:
                row += 1
            total = self.sums[i]
            least = most = total - levels[0]
            for t in range(n_ahead):
                total += (values[row * count + t] - shift) * unit
                least, most = min(least, total - levels[t + 1]), max(most, total - levels[t + 1])
            if self.filter.follow(i, least, most):
                self.filter.bands[i].n_rivals = 0
                self.due[self.n_due] = i
                self.n_due += 1
        for p in range(self.n_listed):
            i = self.contenders[p]
            self.filter.add_close_pairs(i)
            if self.all_due and i != leader:
                # Most poor systems lose to the leader, and then may need no scan.
                self.judge(leader, i)

    @cython.final
    cdef void trace_level(self, Batch batch, Py_ssize_t n, double *steps) noexcept nogil:
        """Write the level's `n` steps, starting with the one into this stage."""
        cdef Py_ssize_t p, t, n_used = 0, count = batch.rows[0].count
        cdef const double *values = batch.values + batch.used - 1
        cdef double weight, total_weight = 0.0, shift = self.shift, unit = self.unit
        memset(steps, 0, n * sizeof(double))
        for p in range(batch.n_rows):
            if self.status[batch.rows[p].system] == CONTENDING:
                weight = self.filter.bands[batch.rows[p].system].weight
                total_weight += weight
                for t in range(n):
                    steps[t] += weight * ((values[p * count + t] - shift) * unit)
                n_used += 1
                if n_used == N_LEVEL_SYSTEMS:
                    break
        for t in range(n):
            steps[t] /= total_weight

    @cython.final
    cdef int64_t leader(self) noexcept nogil:
        cdef int64_t best = self.contenders[0]
        cdef Py_ssize_t p
        for p in range(1, self.n_listed):
            if self.sums[self.contenders[p]] > self.sums[best]:
                best = self.contenders[p]
        return best

    @cython.final
    cdef double judge(self, int64_t a, int64_t b) noexcept nogil:
        """Apply the exact rule to a pair. Return its intercept, or -1 if it needs no more looks."""
        if self.status[a] != CONTENDING or self.status[b] != CONTENDING:
            return -1.0
        if not is_ahead(self.sums[a], a, self.sums[b], b):
            a, b = b, a
        if self.beaten[b]:
            return -1.0
        cdef double intercept = self.intercepts.exact(a, b), lead = self.sums[a] - self.sums[b]
        self.work += self.intercepts.dimension
        if leaves_region(self.boundary.shape, lead, intercept, self.shrinkage):
            self.beat(a, b)
            return -1.0
        return intercept

    @cython.final
    cdef inline bint stays_open(self, int64_t system, Rival *rival) noexcept nogil:
        """Look at one pair, by its bound first. Return whether it is worth watching."""
        cdef double intercept, lead = self.sums[system] - self.sums[rival.system]
        if not may_leave(self.boundary.shape, lead, rival.intercept, self.shrinkage):
            return True
        intercept = self.judge(system, rival.system)
        rival.intercept = <float> (min(intercept, 1e18) * (1.0 - 1e-6) - 1e-30)
        return intercept >= 0.0

    @cython.final
    cdef inline bint needs_scan(self, int64_t system) noexcept nogil:
        # When all are due, any system that a loser could beat is scanned, and finds the pair then.
        return not (self.all_due and self.beaten[system])

    @cython.final
    cdef void make_next_rows(self) noexcept nogil:
        """Work out the bounds of the next few systems that are due for a scan and lack them."""
        cdef int64_t systems[ROWS_AT_ONCE]
        cdef Py_ssize_t k = self.n_scanned, n = 0
        while k < self.n_due and n < ROWS_AT_ONCE:
            systems[n] = self.due[k]
            n += self.needs_scan(self.due[k]) and not self.intercepts.has_row[self.due[k]]
            k += 1
        self.intercepts.make_rows(systems, n)
        self.work += n * self.n_systems * (self.intercepts.dimension // 16 + 1)

    @cython.final
    cdef void scan(self, int64_t system) noexcept nogil:
        """Look at all of a system's pairs that its band leaves in doubt, and list the open ones."""
        cdef Py_ssize_t k, first = 0, n = 0, most = self.filter.list_length
        cdef Rival *rivals = self.filter.rivals + system * most
        cdef Rival rival
        cdef uint32_t[TILE] flags
        cdef uint32_t nonzero
        if not self.intercepts.has_row[system]:
            self.make_next_rows()
        self.work += self.n_systems
        cdef const uint16_t *bounds = self.intercepts.row(system)
        while first < self.n_systems:
            nonzero = self.filter.flag(system, bounds, first, flags)
            while nonzero:
                k = lowest_bit(nonzero)
                rival.system = first + lowest_bit(flags[k]) * TILE + k
                flags[k] &= flags[k] - 1
                nonzero &= nonzero - (flags[k] == 0)  # This clears bit k if its word is now empty.
                if rival.system == system or rival.system >= self.n_systems:
                    continue
                rival.intercept = widen(bounds[rival.system])
                if self.stays_open(system, &rival) and self.status[rival.system] == CONTENDING:
                    if n < most:
                        rivals[n] = rival
                    n += 1
            first += TILES_AT_ONCE * TILE
        self.filter.close_list(system, n, self.stage)
        self.filter.add_close_pairs(system)

    @cython.final
    cdef int64_t farthest(self, int64_t system) noexcept nogil:
        """Return the contender whose pair with `system` has the widest region."""
        cdef int64_t i, best = system
        cdef double intercept, largest = 0.0
        cdef Py_ssize_t p
        for p in range(self.n_listed):
            i = self.contenders[p]
            if self.status[i] == CONTENDING:
                intercept = self.intercepts.exact(system, i)
                if intercept > largest:
                    best, largest = i, intercept
        return best

    cdef double remaining(self, int64_t system) noexcept nogil:
        if self.stage < self.n0:
            return self.n0 - self.stage
        cdef double widest = self.intercepts.exact(system, self.farthest(system))
        return max(closing_stage(&self.boundary, widest) - self.stage, 1.0)

    def is_constant(self, systems):
        return np.ptp(self.arrays["first_stage"].reshape(-1, self.n0)[systems], axis=1) == 0

    def long_run(self):
        """Return a number of further stages that some pair could need, near the largest such."""
        if self.finished:
            return 0.0
        self.list_contenders()
        return self.remaining(self.farthest(self.contenders[0]))

    def check_state(self, state):
        require(state["screened"] or state["stage"] >= self.n0, "screened")

    def is_deciding(self, state):
        return not state["screened"]
