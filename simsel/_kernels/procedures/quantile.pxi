# The envelope on a quantile. Only its bounds differ, and they hold for any distribution.
#
# The upper bound is a value x at which bettors have proved that the mean share of a replication
# that is at most x is above p. The lower bound is one at which they have proved that the share that
# is at least x is above 1 - p. Wealth grows with the shares, and those move one way with x. So a
# bound can fail only if the one test at the true quantile does.
#
# An observation is a number, or a day as `Days` lays it out: its length, its mean, and its order
# statistics at some ranks. Between two of those, each share is taken to be the least that it can.

cdef enum:
    TIDY_VALUES = 1 << 15  # a system's points are put in order each time it has had so many values


@cython.final
cdef class QuantileEnveloping(Enveloping):
    cdef readonly double quantile  # p, of the outputs as the caller has them
    cdef const double[::1] rank_levels  # `Days.levels`, or None for single outputs
    cdef Bettors for_high, for_low  # those who set each of the two bounds
    cdef Masses *points  # of each system, in the caller's units
    cdef Masses spare  # room for sorting, and for running sums
    cdef double *lows  # the bounds on each quantile, in the caller's units
    cdef double *highs
    cdef double *estimates  # the sample quantiles, when the bounds were last worked out
    cdef double *lengths  # the shortest and the longest day of each system; 0 before any
    cdef double *first_means  # the evidence, which has only the mean of each day
    cdef public bint lacks_memory  # the batch in hand could not be used

    saved_ranges = {
        "lows": (-INFINITY, LARGEST_SAVED), "highs": (-LARGEST_SAVED, INFINITY),
        "lengths": NOT_NEGATIVE,
    }

    def __init__(
        self, n_systems, delta, maximize, n0, top, relative, standard, quantile, rank_levels, bounds
    ):
        self.quantile, self.rank_levels = quantile, rank_levels
        self.for_high, self.for_low = bettors_against(quantile), bettors_against(1.0 - quantile)
        self.points = <Masses *> calloc(n_systems, sizeof(Masses))
        if self.points == NULL:
            raise MemoryError()
        self.lows = <double *> self.keep("lows", n_systems, cnp.NPY_FLOAT64)
        self.highs = <double *> self.keep("highs", n_systems, cnp.NPY_FLOAT64)
        self.estimates = <double *> self.keep("estimates", n_systems, cnp.NPY_FLOAT64)
        self.lengths = <double *> self.keep("lengths", 2 * n_systems, cnp.NPY_FLOAT64)
        Enveloping.__init__(
            self, n_systems, delta, maximize, n0, top, relative, standard, None, n_pilot=0,
            bounds=bounds, deterministic=False,
            width=1 if rank_levels is None else 2 + len(rank_levels),
        )
        self.watches_zero_one = self.zero_one = False
        if rank_levels is not None:
            self.limit = max(self.limit, 1e10)  # A day's length must pass too.
            if bounds:
                self.bounds = np.array([(-INFINITY, INFINITY)] * 2 + [bounds] * len(rank_levels))

    def __dealloc__(self):
        cdef Py_ssize_t i
        if self.points != NULL:
            for i in range(self.n_systems):
                free(self.points[i].items)
        free(self.points)
        free(self.spare.items)

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        Enveloping.reset(self)
        memset(self.lengths, 0, 2 * self.n_systems * sizeof(double))
        for i in range(self.n_systems):
            self.points[i].size = self.points[i].n_sorted = 0
            self.lows[i] = min(self.low / self.unit, self.high / self.unit)
            self.highs[i] = max(self.low / self.unit, self.high / self.unit)
            self.estimates[i] = 0.0

    def keep_evidence(self):
        width, self.width = self.width, 1
        Enveloping.keep_evidence(self)
        self.width, self.first_means, self.evidence = width, self.evidence, NULL

    cdef bint absorb_batch(self, Batch batch) noexcept nogil:
        cdef Py_ssize_t p
        cdef int64_t j, size
        cdef const Row *row
        for p in range(batch.n_rows):
            row = &batch.rows[p]
            size = self.points[row.system].size + self.most_points(batch.outputs(row), row.count)
            if not self.reserve(row.system, size):
                self.lacks_memory = self.wants_review = True
                return False
        for p in range(batch.n_rows):
            row = &batch.rows[p]
            for j in range(row.count):
                self.absorb_one(row.system, batch.outputs(row) + j * self.width)
        self.work += 30 * batch.size * self.width
        return True

    cdef inline bint reserve(self, int64_t system, int64_t size) noexcept nogil:
        return make_room_for(&self.points[system], size) and make_room_for(&self.spare, size)

    cdef inline int64_t most_points(self, const double *outputs, int64_t n) noexcept nogil:
        cdef int64_t j, total = 0
        if self.width == 1:
            return n
        for j in range(n):
            total += self.n_kept(outputs[j * self.width])
        return total

    cdef inline Py_ssize_t n_kept(self, double length) noexcept nogil:
        """Return how many of a day's order statistics count. Those of a short one are padded."""
        return <Py_ssize_t> min(max(length, 1.0), self.width - 2.0)

    cdef inline void absorb_one(self, int64_t system, const double *output) noexcept nogil:
        cdef double mean = output[0] if self.width == 1 else output[1]
        cdef int64_t count = self.counts[system]
        if self.width == 1:
            self.add_number(system, output[0])
        else:
            self.add_day(system, max(output[0], 1.0), output + 2)
        if system < self.n_evidence_systems and count < self.evidence_length:
            self.first_means[system * self.evidence_length + count] = mean
        self.sums[system] += mean * self.unit
        self.counts[system] += 1
        if self.width > 1 and self.counts[system] % (TIDY_VALUES // self.width + 1) == 0:
            self.tidy(system)

    cdef inline void add_number(self, int64_t system, double value) noexcept nogil:
        """Most numbers fall outside the bounds, and are joined to the point at that end at once."""
        cdef Masses *points = &self.points[system]
        cdef Mass point
        cdef Mass *end
        point.value, point.count = value, 1.0
        point.rising = Steps(1.0, 1.0)
        point.falling = point.rising
        if points.n_sorted:
            end = &points.items[0 if value <= self.lows[system] else points.n_sorted - 1]
            if (
                value == end.value
                or max(value, end.value) < self.lows[system]
                or min(value, end.value) > self.highs[system]
            ):
                join_points(end, &point)
                return
        points.items[points.size] = point
        points.size += 1

    cdef inline void add_day(
        self, int64_t system, double length, const double *kept
    ) noexcept nogil:
        cdef Masses *points = &self.points[system]
        cdef Py_ssize_t k, n_kept = self.n_kept(length)
        cdef double before = 0.0, rank = 1.0, after
        cdef Mass *point
        for k in range(n_kept):
            after = self.rank_of(k + 1, length) if k + 1 < n_kept else length + 1.0
            point = &points.items[points.size + k]
            point.value, point.count = kept[k], rank - before
            point.rising = steps_between(before, rank, length)
            point.falling = steps_between(length + 1.0 - after, length + 1.0 - rank, length)
            before, rank = rank, after
        points.size += n_kept
        self.lengths[2 * system] = min(self.lengths[2 * system] or length, length)
        self.lengths[2 * system + 1] = max(self.lengths[2 * system + 1], length)

    cdef inline double rank_of(self, Py_ssize_t k, double length) noexcept nogil:
        """Return the rank of one of a day's order statistics, as `Days.ranks` does."""
        if length <= self.width - 2:
            return k + 1.0
        return 1.0 + floor(self.rank_levels[k] * (length - 1.0))

    cdef void tidy(self, int64_t system) noexcept nogil:
        cdef Masses *points = &self.points[system]
        self.work += 20 * points.size
        sort_points(points.items, points.size, self.spare.items)
        join_neighbours(
            points, self.lows[system], self.highs[system], self.quantile, self.width > 1
        )

    cdef void tighten_round(self) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.n_members):
            if self.counts[self.members[p]]:
                self.tidy(self.members[p])
                self.narrow(self.members[p])
                self.publish(self.members[p])
        self.work += 5000 * self.n_members

    cdef void narrow(self, int64_t system) noexcept nogil:
        """Look for tighter bounds among the points that are within the present ones."""
        cdef const Mass *items = self.points[system].items
        cdef int64_t p, size = self.points[system].size, first = 0, last = size - 1
        cdef bint is_turned = self.unit < 0.0  # If so, the caller's low is the upper bound.
        cdef double high_goal = self.goals[self.levels[system], LOWER if is_turned else UPPER]
        cdef double low_goal = self.goals[self.levels[system], UPPER if is_turned else LOWER]
        cdef Steps rising = Steps(0.0, 0.0), falling = Steps(0.0, 0.0)
        for p in range(size):
            rising.share += items[p].rising.share
            rising.square += items[p].rising.square
            falling.share += items[size - 1 - p].falling.share
            falling.square += items[size - 1 - p].falling.square
            self.spare.items[p].rising = rising
            self.spare.items[size - 1 - p].falling = falling
            first += items[p].value < self.lows[system]
            last -= items[p].value > self.highs[system]
        p = self.first_proved(system, first, last - first + 1, 1, high_goal)
        if p <= last:
            self.highs[system], last = items[p].value, p
        p = self.first_proved(system, last, last - first + 1, -1, low_goal)
        if p >= first:
            self.lows[system] = items[p].value

    cdef int64_t first_proved(
        self, int64_t system, int64_t start, int64_t n, int64_t direction, double goal
    ) noexcept nogil:
        """Bisect `n` points from `start` for the first that is a bound; or return the next one."""
        cdef int64_t middle, n_failed = 0, n_open = n
        cdef const Mass *sums
        cdef const Steps *steps
        cdef const Bettors *bettors = &self.for_high if direction > 0 else &self.for_low
        while n_failed < n_open:
            middle = (n_failed + n_open) // 2
            sums = &self.spare.items[start + direction * middle]
            steps = &sums.rising if direction > 0 else &sums.falling
            if have_won(bettors, steps.share, steps.square, self.counts[system], goal):
                n_open = middle
            else:
                n_failed = middle + 1
        return start + direction * n_failed

    cdef void publish(self, int64_t system) noexcept nogil:
        """Give the envelope a system's bounds, and finite widths by which to plan its rounds."""
        cdef const Masses *points = &self.points[system]
        cdef double low = self.lows[system], high = self.highs[system]
        cdef double estimate = min(max(sample_quantile(points, self.quantile, False), low), high)
        cdef double rise = high - estimate, fall = estimate - low
        if high == INFINITY:
            rise = 2.0 * (points.items[points.size - 1].value - estimate)
        if low == -INFINITY:
            fall = 2.0 * (estimate - points.items[0].value)
        if self.unit < 0.0:
            low, high, rise, fall = high, low, fall, rise
        self.estimates[system], self.centres[system] = estimate, estimate * self.unit
        self.lowers[system], self.uppers[system] = low * self.unit, high * self.unit
        # Among ties one side may have no width, but the quantile is no surer for that.
        self.above[system] = max(rise, 0.25 * fall) * fabs(self.unit)
        self.below[system] = max(fall, 0.25 * rise) * fabs(self.unit)

    cdef int64_t estimate(self, int64_t system, int side, double room) noexcept nogil:
        """Go by the narrower side, since a bound in a long tail shrinks far faster than 1/√n."""
        cdef const Masses *points = &self.points[system]
        if self.centres[system] == -INFINITY or not points.n_sorted:
            return 0
        cdef double least = points.items[0].value
        cdef double greatest = points.items[points.n_sorted - 1].value
        cdef double low = self.lows[system], high = self.highs[system]
        cdef double centre = self.estimates[system]
        # A bound beyond all the outputs is only the end of their range, and says nothing of noise.
        cdef double rise = min(high - centre, 2.0 * (greatest - centre))
        cdef double fall = min(centre - low, 2.0 * (centre - least))
        cdef bint is_high = (side == UPPER) == (self.unit > 0.0)
        cdef double width = rise if is_high else fall, other = fall if is_high else rise
        if other > 0.0:
            width = min(width, 2.0 * other) if width > 0.0 else 0.25 * other
        cdef int64_t n_more = self.n_to_narrow(system, width * fabs(self.unit), room)
        if not (high > greatest if is_high else low < least):
            return n_more
        # There can be no first bound until it is unlikely that all outputs missed the tail.
        cdef double n_for_a_bound = self.goals[self.levels[system], side]
        n_for_a_bound /= -(log(self.quantile) if is_high else log1p(-self.quantile))
        return max(n_more, as_count(min(n_for_a_bound, 4e18)) - self.counts[system], 1)

    def pooled_quantiles(self):
        """Return the quantile of each system's observations together, or NaN if it has none."""
        cdef double[::1] pooled = np.empty(self.n_systems)
        cdef Masses in_order
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            in_order = self.points[i]
            in_order.size = in_order.n_sorted
            pooled[i] = sample_quantile(&in_order, self.quantile, True)
        return pooled.base

    def has_gap(self, Py_ssize_t system):
        """Return whether a system's bounds differ, and none of its outputs lies between them."""
        if not 0 <= system < self.n_systems:
            raise IndexError(system)
        cdef const Masses *points = &self.points[system]
        cdef int64_t p
        for p in range(points.size):
            if self.lows[system] < points.items[p].value < self.highs[system]:
                return False
        return -INFINITY < self.lows[system] < self.highs[system] < INFINITY

    def state(self):
        cdef int64_t[:, ::1] sizes = np.empty((self.n_systems, 2), np.int64)
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            sizes[i, 0], sizes[i, 1] = self.points[i].size, self.points[i].n_sorted
        cdef cnp.ndarray points = np.empty((sizes.base[:, 0].sum(), 6))
        cdef Mass *out = <Mass *> cnp.PyArray_DATA(points)
        for i in range(self.n_systems):
            if sizes[i, 0]:
                memcpy(out, self.points[i].items, sizes[i, 0] * sizeof(Mass))
                out += sizes[i, 0]
        return Enveloping.state(self) | {"points": points, "n_points": sizes.base}

    def restore(self, state):
        """`n_points` may have fewer rows than there are systems, if some have just joined."""
        cdef const int64_t[:, :] sizes = state["n_points"]
        cdef cnp.ndarray points = np.ascontiguousarray(state["points"], np.float64)
        cdef const Mass *saved = <const Mass *> cnp.PyArray_DATA(points)
        cdef Py_ssize_t i
        Enveloping.restore(self, state)
        for i in range(sizes.shape[0]):
            if not self.reserve(i, sizes[i, 0]):
                raise MemoryError()
            self.points[i].size, self.points[i].n_sorted = sizes[i, 0], sizes[i, 1]
            if sizes[i, 0]:
                memcpy(self.points[i].items, saved, sizes[i, 0] * sizeof(Mass))
                saved += sizes[i, 0]

    def check_state(self, state):
        sizes, points = state["n_points"], state["points"]
        n_saved = min(len(sizes), self.n_systems)
        check_like(sizes, np.empty((n_saved, 2), np.int64), "n_points")
        within(sizes, 0, len(points), "n_points")
        check_like(points, np.broadcast_to(0.0, (sizes[:, 0].sum(), 6)), "points")
        within(points, -LARGEST_SAVED, LARGEST_SAVED, "points")
        require((sizes[:, 1] <= sizes[:, 0]).all(), "n_points")
        has_outputs = np.flatnonzero(state["counts"])
        require(np.array_equal(has_outputs, np.flatnonzero(sizes[:, 0])), "n_points")
        require((state["lows"] <= state["highs"]).all(), "lows")
