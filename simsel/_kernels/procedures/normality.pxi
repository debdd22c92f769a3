# What outputs say against being normal: no variation, skewness and outliers.
#
# The thresholds are high, since an optimizer may call thousands of times. A gamma distribution of
# shape 4, whose skewness is 1, costs the methods nothing and passes.

cdef struct RowShape:
    bint varies  # whether its values differ by more than rounding
    double skewness, kurtosis  # adjusted for the row's length; a normal's kurtosis is 0
    double outlier  # the farthest value's distance from the others, in their standard deviations


cpdef enum Departure:  # from normality
    CONSTANT  # a row's early values never vary
    NARROW  # they are nearly all the same
    SKEWED  # all rows together
    SKEWED_ROW
    HEAVY_TAILS  # all rows together
    OUTLIER

cdef enum:
    N_DEPARTURES = 6
    N_SLOTS = 2048  # the largest size of the hash table in which repeats are found

cpdef enum:
    N_ROWS_FOR_REPEATS = 16  # Only so many of the first rows are searched for repeats.

# A system is far behind if it trails by this many times δ, and beyond that by more than this many
# standard errors and by more than its best output was above its mean.
cdef double FAR_IN_DELTAS = 5.0, FAR_IN_ERRORS = 5.0


cdef struct Finding:
    bint is_found
    Py_ssize_t row, partner  # the row, or -1 for all; the row that it was taken less, or -1
    double figure


cdef RowShape shape_of(const double *row, Py_ssize_t length, double rounding) noexcept nogil:
    cdef double n = length, mean = 0.0, largest = 0.0, z, second = 0.0, third = 0.0, fourth = 0.0
    cdef double low = row[0], high = row[0]
    cdef Py_ssize_t j
    for j in range(length):
        mean += row[j] - row[0]
        low, high = min(low, row[j]), max(high, row[j])
    if high - low <= rounding:
        return RowShape(False, 0.0, 0.0, 0.0)
    mean /= n
    cdef double scale = 1.0 / max(high - low, 1e-300)
    for j in range(length):
        z = ((row[j] - row[0]) - mean) * scale
        second, third, fourth = second + z * z, third + z * z * z, fourth + (z * z) * (z * z)
    z = max((high - row[0]) - mean, mean - (low - row[0])) * scale
    largest = z * z * n / (n - 1.0)  # the farthest value's part of the squares
    cdef double kurtosis = n * fourth / (second * second) - 3.0
    return RowShape(
        True,
        third / (second * sqrt(second)) * n * sqrt(n - 1.0) / (n - 2.0),
        ((n + 1.0) * kurtosis + 6.0) * (n - 1.0) / ((n - 2.0) * (n - 3.0)),
        sqrt(largest * (n - 2.0) / max(second - largest, 1e-12 * second)),
    )


cdef Py_ssize_t count_commonest(
    const double *row, Py_ssize_t n, double rounding, double *commonest
) noexcept nogil:
    """Count the values that equal the majority's, if there is one (Boyer and Moore's vote)."""
    cdef Py_ssize_t j, votes = 0
    cdef double candidate = 0.0
    for j in range(n):
        if not votes:
            candidate = row[j]
        votes += 1 if fabs(row[j] - candidate) <= rounding else -1
    commonest[0], votes = candidate, 0
    for j in range(n):
        votes += fabs(row[j] - candidate) <= rounding
    return votes


cdef inline bint is_repeat(double value, uint64_t *table, uint64_t mask) noexcept nogil:
    """Add a value to an open hash table, and return whether it was there. 0 never counts."""
    cdef uint64_t bits = 0, slot
    memcpy(&bits, &value, 8)
    slot = (bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL >> 40 & mask
    while table[slot] and table[slot] != bits:
        slot = (slot + 1) & mask
    cdef bint found = table[slot] != 0
    table[slot] = bits
    return found


@cython.final
cdef class Examiner(Store):
    """Looks at each row's first `counts` values, or at as many as it holds.

    It does not copy arrays that are contiguous, so it sees what is written to those later.
    """

    cdef cnp.ndarray outputs  # a row for each system
    cdef Py_ssize_t n_rows, length  # the shape of `outputs`
    cdef const int64_t *counts  # the outputs of each that were used; 0 leaves a row out
    cdef Py_ssize_t n_early  # a method takes its variances from so many; 0 for all
    cdef bint is_paired  # whether it is the differences between rows that must be normal

    # For a selection, in which only the systems near the leader matter. Otherwise `unit` is 0.
    cdef double unit, delta  # the sign that makes larger better; δ
    cdef Py_ssize_t top, leader  # systems to select; the row with the worst mean of the best `top`
    cdef public double merit_elsewhere  # the mean to beat, times `unit`, if no row has it
    cdef public bint trusts_constants  # the caller says that outputs which never vary are constant
    cdef public double harmless_skewness  # what the method stands, however few the outputs
    # Whether to report a skewed row that normal outputs give once in a thousand runs. That suits a
    # finding which only changes the method, and not one that ends in a warning.
    cdef public bint is_strict

    cdef double *row  # the values in hand
    cdef uint8_t *is_examined  # a flag for each row
    cdef Ranked *merits  # the rows' means, times `unit`
    cdef double rounding  # the difference below which the values in hand count as the same
    cdef Finding[N_DEPARTURES] found  # the first finding of each kind

    def __init__(self, outputs, counts, n_early=0, is_paired=False):
        self.outputs = contiguous(outputs, cnp.NPY_FLOAT64, 2)
        self.n_rows, self.length = self.outputs.shape[0], self.outputs.shape[1]
        cdef cnp.ndarray used = contiguous(counts, cnp.NPY_INT64, 1)
        if used.shape[0] < self.n_rows:
            raise ValueError("counts must have an entry for each row")
        self.caches.append(used)
        self.counts = <const int64_t *> cnp.PyArray_DATA(used)
        self.n_early, self.is_paired = n_early, is_paired
        self.row = <double *> self.cache(self.length, sizeof(double))
        self.is_examined = <uint8_t *> self.cache(self.n_rows, 1)
        self.merits = <Ranked *> self.cache(self.n_rows, sizeof(Ranked))
        self.merit_elsewhere, self.harmless_skewness = -INFINITY, 1.3

    def keep_to_leaders(self, bint maximize, double delta, Py_ssize_t top):
        """Pass over the rows that are far behind, and pair the others with the leader alone."""
        self.unit, self.delta, self.top = 1.0 if maximize else -1.0, delta, top

    def findings(self):
        """Return for each `Departure` found a row, the row that it was taken less, and a figure."""
        self.examine()
        return {
            k: (self.found[k].row, self.found[k].partner, self.found[k].figure)
            for k in range(<int> N_DEPARTURES)
            if self.found[k].is_found
        }

    cdef bint examine(self) noexcept nogil:
        """Return whether there is any finding."""
        cdef Py_ssize_t i, k, longest = 0
        memset(self.found, 0, sizeof(self.found))
        self.choose_rows()
        for i in range(self.n_rows):
            longest = i if self.counts[i] > self.counts[longest] else longest
        for i in range(self.n_rows):
            if self.is_examined[i]:
                self.find_alike(i, -1)
                if self.is_paired and self.partner_of(i) >= 0:
                    self.find_alike(i, self.partner_of(i))
                if self.is_paired and self.leader < 0:
                    self.find_alike(i, longest)
        self.find_wild()
        for k in range(N_DEPARTURES):
            if self.found[k].is_found:
                return True
        return False

    cdef inline void report(
        self, Departure kind, Py_ssize_t row, Py_ssize_t partner, double figure
    ) noexcept nogil:
        if not self.found[<int> kind].is_found:
            self.found[<int> kind] = Finding(True, row, partner, figure)

    cdef inline Py_ssize_t partner_of(self, Py_ssize_t i) noexcept nogil:
        """Return the row from which one is measured: the leader's, the one before, or -1."""
        if not self.is_paired:
            return -1
        return self.leader if self.leader >= 0 else i - 1

    cdef void choose_rows(self) noexcept nogil:
        cdef Py_ssize_t i, j, p, n, n_ranked = 0
        cdef double gap, variance, of_leader
        self.leader = -1
        for i in range(self.n_rows):
            self.is_examined[i] = self.counts[i] > 0
            if self.unit and self.counts[i] > 1:
                self.merits[n_ranked] = Ranked(self.unit * self.mean_of(i), i)
                n_ranked += 1
        if not n_ranked:
            return
        sort_ranked(self.merits, n_ranked)
        cdef Ranked last = self.merits[min(self.top, n_ranked) - 1]
        self.leader, n = last.system, self.read(last.system, -1, 0)
        of_leader = centre(self.row, n, self.row) / (n * (n - 1.0))
        cdef bint is_elsewhere = self.merit_elsewhere > last.value
        for p in range(n_ranked):
            i, gap = self.merits[p].system, max(last.value, self.merit_elsewhere)
            gap -= self.merits[p].value + FAR_IN_DELTAS * self.delta
            if gap > 0.0:
                n = self.read(i, -1 if is_elsewhere else self.partner_of(i), 0)
                variance = centre(self.row, n, self.row) / (n * (n - 1.0))
                variance += 0.0 if self.is_paired and not is_elsewhere else of_leader
                self.is_examined[i] = gap <= FAR_IN_ERRORS * sqrt(variance)
                for j in range(n):
                    self.is_examined[i] |= gap <= self.unit * self.row[j]

    cdef inline double mean_of(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j, n = min(self.counts[i], self.length)
        cdef const double *own = row_of(self.outputs, i)
        cdef double total = 0.0
        for j in range(n):
            total += own[j] - own[0]
        return own[0] + total / n

    cdef Py_ssize_t read(self, Py_ssize_t i, Py_ssize_t partner, Py_ssize_t most) noexcept nogil:
        """Put a row in hand, less its partner's if it has one. Return its length."""
        cdef Py_ssize_t j, n = min(self.counts[i], self.length, most or INT64_MAX)
        cdef const double *own = row_of(self.outputs, i)
        cdef const double *other
        cdef double *row = self.row
        cdef double size = 0.0
        if partner >= 0:
            n = min(n, self.counts[partner]) if partner != i else 0
        for j in range(n):
            row[j] = own[j] + 0.0  # which makes -0 into 0
        if partner >= 0:
            other = row_of(self.outputs, partner)
            for j in range(n):
                size = max(size, fabs(row[j]) + fabs(other[j]))
                row[j] -= other[j]
        self.rounding = 1e-14 * size
        return n

    cdef void find_alike(self, Py_ssize_t i, Py_ssize_t partner) noexcept nogil:
        cdef Py_ssize_t n_same, n = self.read(i, partner, min(self.n_early or 16, 16))
        cdef double commonest = 0.0
        if n - count_commonest(self.row, n, self.rounding, &commonest) >= 12:
            return  # the usual case, made quick
        n = self.read(i, partner, self.n_early)
        n_same = count_commonest(self.row, n, self.rounding, &commonest)
        if n_same == n and self.trusts_constants:
            return
        if n > 1 and n_same >= 0.8 * n and n - n_same < 10:
            self.report(CONSTANT if n_same == n else NARROW, i, partner, n)

    cdef void find_wild(self) noexcept nogil:
        cdef Py_ssize_t i, n, partner, n_rows = 0
        cdef double length = 0.0, n_values = 0.0, skewness = 0.0, kurtosis = 0.0, beyond_chance
        cdef RowShape shape
        for i in range(self.n_rows):
            if self.is_examined[i]:
                length, n_rows = length + (self.n_early or self.counts[i]), n_rows + 1
        length /= max(n_rows, 1)
        # The mean of so many is about normal for a skewness up to this.
        cdef double most = max(self.harmless_skewness, sqrt(length / 12.0))
        for i in range(self.n_rows):
            partner = self.partner_of(i)
            if not self.is_examined[i] or (self.is_paired and partner < 0):
                continue
            n = self.read(i, partner, 0)
            if n < 5:
                continue
            shape = shape_of(self.row, n, self.rounding)
            if not shape.varies:
                continue
            n_values += n
            skewness, kurtosis = skewness + n * shape.skewness, kurtosis + n * shape.kurtosis
            beyond_chance = 1.0 + 25.0 / sqrt(<double> n)
            if self.is_strict:
                beyond_chance = (9.0 + 1.3 * log(n_rows)) / sqrt(<double> n)
            if fabs(shape.skewness) > max(most, beyond_chance):
                self.report(SKEWED_ROW, i, partner, shape.skewness)
            elif shape.outlier > max(sqrt(length), 15.0):
                # It must also be beyond the chance of any normal row.
                if (n - 2) * log1p(shape.outlier ** 2 / (n - 2)) > 2.0 * log(1e5 * n * n_rows):
                    self.report(OUTLIER, i, partner, shape.outlier)
        if not n_values:
            return
        skewness, kurtosis, n_values = skewness / n_values, kurtosis / n_values, sqrt(n_values)
        if fabs(skewness) > max(most, 1.0 + 8.0 / n_values, 13.0 / n_values):
            self.report(SKEWED, -1, self.is_paired - 1, skewness)
        elif kurtosis > 3.0 * most * most + 45.0 / n_values:
            self.report(HEAVY_TAILS, -1, self.is_paired - 1, kurtosis)

    def count_repeats(self):
        """Return how many values were read, and how many of them equal an earlier one.

        A row's commonest value, which may be a natural floor, never counts as a repeat.
        """
        cdef Py_ssize_t i, j, n, n_values = 0, n_repeats = 0
        cdef Py_ssize_t n_rows = min(self.n_rows, <Py_ssize_t> N_ROWS_FOR_REPEATS)
        cdef Py_ssize_t most = N_SLOTS // (4 * n_rows)
        cdef double commonest = 0.0
        cdef uint64_t slots[N_SLOTS]
        cdef Py_ssize_t n_slots = 64
        for i in range(n_rows):
            n_values += min(self.counts[i], self.length, most)
        while n_slots < 4 * n_values:
            n_slots *= 2
        memset(slots, 0, n_slots * sizeof(uint64_t))
        for i in range(n_rows):
            n = self.read(i, -1, most)
            if 2 * count_commonest(self.row, min(n, 20), 0.0, &commonest) <= min(n, 20):
                commonest = 0.0
            for j in range(n):
                n_repeats += self.row[j] != commonest and is_repeat(self.row[j], slots, n_slots - 1)
        return n_values, n_repeats

    def longest_rows(self, Py_ssize_t most):
        """Return the first `most` values, or fewer, of the two or more rows that last as long."""
        cdef Py_ssize_t i, n_rows = 0
        cdef int64_t first = 0, second = 0
        for i in range(self.n_rows):
            second, first = max(second, min(first, self.counts[i])), max(first, self.counts[i])
        most = min(most, second, self.length)
        cdef cnp.ndarray rows = np.empty((self.n_rows, most))
        cdef double *out = <double *> cnp.PyArray_DATA(rows)
        for i in range(self.n_rows):
            if self.read(i, -1, most) == most:
                memcpy(out + n_rows * most, self.row, most * sizeof(double))
                n_rows += 1
        return rows[:n_rows]

    def looks_normal(self):
        return self.finds_nothing()

    cdef bint finds_nothing(self) noexcept nogil:
        return (self.trusts_constants or not self.all_zero_or_one()) and not self.examine()

    cdef bint all_zero_or_one(self) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.n_rows):
            for j in range(min(self.counts[i], self.length)):
                if not is_zero_or_one(row_of(self.outputs, i)[j]):
                    return False
        return True
