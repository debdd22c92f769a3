# The envelope's upper and lower bound on each mean. They hold at all sample sizes at once.
#
# With a reference system, they are bounds on each mean less the reference's. The first `n_pilot`
# observations choose that system, and enter no bound.

cdef enum:
    UPPER = 0
    LOWER = 1
    N_EXACT_CELLS = 64  # a table of the boundary has a cell for each n below this
    CELLS_AN_OCTAVE = 16  # beyond those, the table has this many cells for each doubling of n
    N_FOR_CONSTANT = 20  # a system that has never varied gets bounds after so many outputs
    N_POOLED = 256  # the pooled variance and skewness come from at most so many systems


cdef struct Moments:
    double origin  # the first value, from which the others are measured
    double total, squares, cubes  # sums of powers


cdef inline Py_ssize_t cell_of(int64_t n) noexcept nogil:
    cdef int exponent
    if n < N_EXACT_CELLS:
        return n
    cdef Py_ssize_t within = <Py_ssize_t> ((2.0 * frexp(n, &exponent) - 1.0) * CELLS_AN_OCTAVE)
    return N_EXACT_CELLS + (exponent - 7) * CELLS_AN_OCTAVE + within


cdef class EnvelopeBounds(Kernel):
    cdef readonly int64_t n0, n_pilot  # observations in the first stage, and in the pilot before it
    cdef bint knows_constants  # outputs that never vary are constant, and have no `bounds`
    cdef double low, high  # of the outputs, as declared; infinite if they were not
    cdef const double[:, :, ::1] boundaries  # for the t statistic, by level, side and cell
    cdef const double[:, ::1] goals  # the logarithm of 1 / error, by level and side
    cdef uint8_t *levels  # which errors each system's bounds are allowed

    cdef Moments *moments  # of each system's outputs, or of their differences from the reference's
    cdef double *extremes  # the lowest and the highest of those values, for each system
    cdef double *uppers  # the lowest upper bound so far
    cdef double *lowers  # the highest lower bound so far
    cdef double *centres  # the means, when the bounds were last worked out
    cdef double *above  # how far the latest upper bound was above that; finite, for planning
    cdef double *below  # how far the latest lower bound was below the centre

    cdef public double pooled_variance, skewness  # among the contenders, at the end of a round
    cdef public bint was_zero_one  # whether any bound has rested on `zero_one`

    cdef public int64_t reference  # -1 for none
    cdef double *pilot  # `n_pilot` outputs of each system
    cdef double *reference_outputs  # all of the reference's outputs, by replication
    cdef int64_t reference_room  # how many `reference_outputs` can hold

    scalars = Kernel.scalars + ("pooled_variance", "skewness", "was_zero_one", "reference")
    added = Kernel.added | {"extremes": None}
    saved_ranges = {
        "levels": (0, 40), "moments": None, "uppers": (-LARGEST_SAVED, INFINITY),
        "lowers": (-INFINITY, LARGEST_SAVED), "centres": (-INFINITY, LARGEST_SAVED),
    }

    def __init__(self, n_systems, delta, maximize, n0, n_pilot, bounds, deterministic, width=1):
        Kernel.__init__(self, n_systems, delta, maximize, width)
        self.n0, self.n_pilot, self.knows_constants = n0, n_pilot, deterministic and not bounds
        self.low, self.high = sorted([x * self.unit for x in bounds or [-np.inf, np.inf]])
        self.bounds = np.array([bounds]) if bounds else None
        self.watches_zero_one = not (bounds or deterministic)
        self.levels = <uint8_t *> self.keep("levels", n_systems, cnp.NPY_UINT8)
        self.moments = <Moments *> self.keep("moments", 4 * n_systems, cnp.NPY_FLOAT64)
        self.extremes = <double *> self.keep("extremes", 2 * n_systems, cnp.NPY_FLOAT64)
        self.uppers = <double *> self.keep("uppers", n_systems, cnp.NPY_FLOAT64)
        self.lowers = <double *> self.keep("lowers", n_systems, cnp.NPY_FLOAT64)
        self.centres = <double *> self.keep("centres", n_systems, cnp.NPY_FLOAT64)
        self.above = <double *> self.keep("above", n_systems, cnp.NPY_FLOAT64)
        self.below = <double *> self.keep("below", n_systems, cnp.NPY_FLOAT64)
        self.pilot = <double *> self.keep("pilot", n_systems * n_pilot, cnp.NPY_FLOAT64)

    def __dealloc__(self):
        free(self.reference_outputs)

    def set_errors(self, errors, boundaries):
        """Take each level's two errors and tables. Every system's level must have them."""
        if not self.arrays["levels"].max() < len(errors) == len(boundaries):
            raise ValueError("a system's level has no table")
        self.goals, self.boundaries = -np.log(errors), boundaries

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        Kernel.reset(self)
        memset(self.moments, 0, self.n_systems * sizeof(Moments))
        memset(self.extremes, 0, 2 * self.n_systems * sizeof(double))
        for i in range(self.n_systems):
            self.forget_bounds(i)
            self.centres[i], self.above[i], self.below[i] = -INFINITY, 0.0, 0.0
        self.pooled_variance = self.skewness = 0.0
        self.was_zero_one, self.reference = False, -1

    def state(self):
        cdef int64_t j, n = self.counts[self.reference] if self.reference >= 0 else 0
        cdef double[::1] outputs = np.zeros(n)
        for j in range(self.n_pilot, n):
            outputs[j] = self.reference_outputs[j]
        return Kernel.state(self) | {"reference_outputs": outputs.base}

    def restore(self, state):
        cdef const double[:] outputs = state["reference_outputs"]
        cdef Py_ssize_t j
        Kernel.restore(self, state)
        # The open request, too, needs room for the reference's outputs.
        if self.reference >= 0 and not self.make_room(outputs.shape[0] + USUAL_BATCH):
            raise MemoryError()
        for j in range(outputs.shape[0]):
            self.reference_outputs[j] = outputs[j]

    @cython.final
    cdef bint make_room(self, int64_t n_outputs) noexcept nogil:
        """Return whether the reference's outputs have, or could be given, room for so many."""
        cdef void *grown
        if n_outputs > self.reference_room:
            grown = realloc(self.reference_outputs, 2 * n_outputs * sizeof(double))
            if grown == NULL:
                return False
            self.reference_outputs, self.reference_room = <double *> grown, 2 * n_outputs
        return True

    @cython.final
    cdef inline void forget_bounds(self, int64_t system) noexcept nogil:
        self.uppers[system], self.lowers[system] = INFINITY, -INFINITY

    @cython.final
    cdef inline bint is_bounded(self) noexcept nogil:
        return self.zero_one or self.high < INFINITY

    @cython.final
    cdef inline void absorb(self, int64_t system, const double *outputs, int64_t n) noexcept nogil:
        """Use a system's next outputs. The reference must have as many."""
        cdef int64_t j, start = self.counts[system]
        cdef Moments sums = self.moments[system]
        cdef double x, other, rounding, unit = self.unit
        cdef double lowest = self.extremes[2 * system], highest = self.extremes[2 * system + 1]
        cdef bint was_constant = sums.squares == 0.0
        if self.zero_one:
            for j in range(n):
                self.zero_one &= is_zero_or_one(outputs[j])
        self.counts[system] += n
        if start < self.n_pilot:
            for j in range(n):
                self.pilot[system * self.n_pilot + start + j] = outputs[j] * unit
                self.sums[system] += outputs[j] * unit
            return
        if system == self.reference:
            memcpy(self.reference_outputs + start, outputs, n * sizeof(double))
        if start == self.n_pilot:
            other = self.reference_outputs[start] if self.reference >= 0 else 0.0
            sums.origin = (outputs[0] - other) * unit
        for j in range(n):
            x = outputs[j] * unit - sums.origin
            if self.reference >= 0:
                other = self.reference_outputs[start + j]
                x = (outputs[j] - other) * unit - sums.origin
                rounding = 1e-14 * (fabs(outputs[j]) + fabs(other)) * fabs(unit)
                x = x if fabs(x) > rounding else 0.0
            sums.total, sums.squares = sums.total + x, sums.squares + x * x
            sums.cubes += x * x * x
            lowest, highest = min(lowest, x), max(highest, x)
        self.extremes[2 * system], self.extremes[2 * system + 1] = lowest, highest
        if lowest < highest:  # Squares that underflow must not pass for a constant.
            sums.squares = max(sums.squares, 1e-280)
        if self.n_pilot:
            for j in range(n):
                self.sums[system] += outputs[j] * unit
        else:
            self.sums[system] = sums.origin * (start + n) + sums.total
        self.moments[system] = sums
        if was_constant and sums.squares and not self.is_bounded():
            self.forget_bounds(system)  # They rested on a variance that was assumed.

    @cython.final
    cdef void choose_reference(self, const int64_t *available) noexcept nogil:
        """Take the best of the pilot, unless differences from it vary more than outputs do.

        Nor is it taken if it has so few recorded outputs that most of another's would go unused.
        """
        cdef Py_ssize_t i, j, best = 0, n = self.n_pilot
        cdef double[N_FOR_CONSTANT] row
        cdef double of_outputs = 0.0, of_differences = 0.0
        for i in range(self.n_systems):
            if self.sums[i] > self.sums[best]:
                best = i
        for i in range(self.n_systems):
            if available != NULL and available[i] > 2 * available[best]:
                return
            of_outputs += centre(self.pilot + i * n, n, row)
            for j in range(n):
                row[j] = self.pilot[i * n + j] - self.pilot[best * n + j]
            of_differences += centre(row, n, row)
        # A reference needs no bounds of its own, which saves most among few systems. But for
        # bounded outputs it must do more, since differences have twice their range.
        cdef double most = 0.7 if self.is_bounded() else 1.25 + 6.0 / pow(self.n_systems, 2)
        if of_differences < most * of_outputs:
            self.reference = best

    @cython.final
    cdef void pool(self, const int64_t *systems, Py_ssize_t n_systems) noexcept nogil:
        """Pool the variance and the skewness of some of these systems, among those that vary."""
        cdef double n, mean, second, third, dof = 0.0, squares = 0.0, weight = 0.0, skewness = 0.0
        cdef const Moments *sums
        cdef Py_ssize_t p, n_pooled = min(n_systems, N_POOLED)
        cdef int64_t i
        for p in range(n_pooled):
            i = systems[p * n_systems // n_pooled]
            n, sums = self.counts[i] - self.n_pilot, &self.moments[i]
            if n < 3.0 or not 1e-205 < sums.squares < 1e205:
                continue
            mean = sums.total / n
            second = sums.squares - mean * sums.total
            third = sums.cubes - 3.0 * mean * sums.squares + 2.0 * mean * mean * sums.total
            dof, squares, weight = dof + n - 1.0, squares + second, weight + n - 2.0
            skewness += third / (second * sqrt(second)) * n * sqrt(n - 1.0)
        self.pooled_variance, self.skewness = squares / max(dof, 1.0), 0.0
        if weight:  # The skewness counts only beyond what chance explains and what is harmless.
            third = max(fabs(skewness) / weight - 2.0 * sqrt(6.0 / weight) - 0.3, 0.0)
            self.skewness = third if skewness > 0.0 else -third

    @cython.final
    cdef inline void tighten(self, int64_t system, double tolerance) noexcept nogil:
        """Work out a system's bounds. `tolerance` is the δ that applies near its mean."""
        cdef int64_t n = self.counts[system] - self.n_pilot
        cdef const Moments *sums = &self.moments[system]
        if n < 2:
            return
        cdef double inverse = 1.0 / n, mean = sums.origin + sums.total * inverse
        cdef double squares = max(sums.squares - sums.total * sums.total * inverse, 0.0)
        self.centres[system] = mean
        if system == self.reference or (self.knows_constants and n >= self.n0 and not sums.squares):
            self.uppers[system] = self.lowers[system] = mean
            self.above[system] = self.below[system] = 0.0
        elif self.is_bounded():
            self.tighten_bounded(system, n, squares * inverse)
        elif sums.squares:
            self.tighten_normal(system, n, squares / (n - 1))
        else:  # It has not varied yet, but it may, so it is taken to vary as the others do.
            self.forget_bounds(system)
            if n >= N_FOR_CONSTANT:
                self.tighten_normal(system, n, max(self.pooled_variance, tolerance * tolerance))

    @cython.final
    cdef inline void tighten_normal(self, int64_t system, double n, double variance) noexcept nogil:
        cdef Py_ssize_t level = self.levels[system]
        cdef Py_ssize_t cell = min(cell_of(<int64_t> n), self.boundaries.shape[2] - 1)
        cdef double up = sqrt(variance / n), down = up, raised, weight
        # A long tail that has not shown yet makes a variance too low, and the bound on its side
        # too tight. There the variance is raised towards the pooled one.
        if self.skewness and variance < self.pooled_variance:
            weight = 10.0 * self.skewness * self.skewness
            raised = variance + (self.pooled_variance - variance) * weight / (weight + n - 1)
            up, down = (sqrt(raised / n), down) if self.skewness > 0.0 else (up, sqrt(raised / n))
        self.above[system] = up * min(self.boundaries[level, UPPER, cell], 30.0)
        self.below[system] = down * min(self.boundaries[level, LOWER, cell], 10.0)
        up *= self.boundaries[level, UPPER, cell]
        down *= self.boundaries[level, LOWER, cell]
        self.uppers[system] = min(self.uppers[system], self.centres[system] + up)
        self.lowers[system] = max(self.lowers[system], self.centres[system] - down)

    @cython.final
    cdef void tighten_bounded(self, int64_t system, int64_t n, double variance) noexcept nogil:
        cdef double low = min(self.unit, 0.0) if self.zero_one else self.low
        cdef double high = max(self.unit, 0.0) if self.zero_one else self.high
        cdef double mean = self.centres[system]
        cdef Py_ssize_t level = self.levels[system]
        if self.reference >= 0:
            low, high = low - high, high - low
        cdef double span = high - low, spread = variance / (span * span)
        high -= span * lowest_mean((high - mean) / span, spread, n, self.goals[level, UPPER])
        low += span * lowest_mean((mean - low) / span, spread, n, self.goals[level, LOWER])
        # At an end of the range one side has no width, but the mean is no surer for that.
        self.above[system] = max(high - mean, 0.25 * (mean - low))
        self.below[system] = max(mean - low, 0.25 * (high - mean))
        self.uppers[system] = min(self.uppers[system], high)
        self.lowers[system] = max(self.lowers[system], low)
        self.was_zero_one |= self.zero_one
        self.work += 2000

    @cython.final
    cdef inline Summary summary(self, int64_t system) noexcept nogil:
        cdef const Moments *sums = &self.moments[system]
        cdef Summary series = summary_of(Tally(
            self.counts[system] - self.n_pilot, sums.total, sums.squares, sums.cubes,
            self.extremes[2 * system], self.extremes[2 * system + 1],
        ))
        series.mean += sums.origin
        return series

    def has_constant(self):
        """Return whether any bound rests on a system's never having varied."""
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            if not self.moments[i].squares and self.uppers[i] < INFINITY and i != self.reference:
                return True
        return False

    def is_constant(self, systems):
        has_bounds = (self.arrays["uppers"][systems] < INFINITY) & (systems != self.reference)
        return has_bounds & (self.arrays["moments"][2::4][systems] == 0)

    def check_state(self, state):
        moments, reference = state["moments"].reshape(-1, 4), state["reference"]
        # The sums of cubes may overflow, and are then unused.
        within(moments[:, :2], -LARGEST_SAVED, LARGEST_SAVED, "moments")
        within(moments[:, 2], 0, LARGEST_SAVED, "moments")
        within(reference, -1, self.n_systems - 1 if self.n_pilot else -1, "reference")
        outputs = state["reference_outputs"]
        n_outputs = state["counts"][reference] if reference >= 0 else 0
        check_like(outputs, np.broadcast_to(0.0, n_outputs), "reference_outputs")
        within(outputs, -LARGEST_SAVED, LARGEST_SAVED, "reference_outputs")
