# The guards: further conditions that a selection must meet before it is final.
#
# The proofs of the duel, the race and the envelope assume outputs without long tails. Real outputs
# have them, and a run can end before a rare event has shown. So three things are asked as well:
#
# 1. A least count. The leader and its nearest rivals each have enough outputs.
# 2. A confirmation. A t test on the unclipped outputs finds each rival less than δ ahead, even
#    after one more output that goes against the leader has been added, and allowing for skewness.
# 3. A shared tail. That added output is at least as extreme as the rare events that the leader or
#    its nearest rivals have shown, since what one system has, its neighbours may have too.
#
# A further condition can only delay a decision, so the guards leave every proof as it is. What they
# gain is measured and not proved.

cpdef enum:
    LEAST_COUNT = 30  # With this many outputs, an event of chance 0.1 is missed 4% of the time.
    N_NEAR = 20  # the rivals that need the least count, and whose tails are shared

# An event that has not yet been seen may be this many times worse than any that has.
cdef double TAIL_FACTOR = 1.3
# A series shares its tail with the near rivals if its skewness is clearly above the first of these,
# and with all rivals if it is above the second. Among thousands, a mild tail would cost too much.
cdef double MILD_SKEWNESS = 0.3, STRONG_SKEWNESS = 0.8
# A rival that trails by this many times δ and the nearest rival's gap is no neighbour. Its tail is
# not shared, or the noise in a huge penalty would keep a run going for ever.
cdef double NO_NEIGHBOUR = 30.0


cdef struct Tally:
    # Running sums of a series of outputs, or of differences.
    double count, total, squares, cubes, lowest, highest


cdef struct Summary:
    # What the guards need to know of a series.
    double count, mean
    double squares, cubes  # sums of powers of the deviations from the mean
    double below, above  # how far the lowest and the highest value lie from the mean


cdef Tally EMPTY_TALLY = Tally(0.0, 0.0, 0.0, 0.0, INFINITY, -INFINITY)
# Where each rival's series is its differences from the leader, this is the leader's own.
cdef Summary KNOWN_ZERO = Summary(INFINITY, 0.0, 0.0, 0.0, 0.0, 0.0)


cdef inline void add_to_tally(Tally *tally, double value) noexcept nogil:
    tally.count += 1.0
    tally.total += value
    tally.squares += value * value
    tally.cubes += value * value * value
    tally.lowest, tally.highest = min(tally.lowest, value), max(tally.highest, value)


cdef check_tallies(columns):
    """Check saved tallies, given as six arrays. Sums of cubes may overflow, and are then unused."""
    count, lowest, highest = columns[0], columns[4], columns[5]
    within(count, 0, MOST_OUTPUTS, "tallies")
    within(columns[1], -LARGEST_SAVED, LARGEST_SAVED, "tallies")
    within(columns[2], 0, LARGEST_SAVED, "tallies")
    require(np.where(count > 0, lowest <= highest, lowest > highest).all(), "tallies")


cdef inline Summary summary_of(Tally tally) noexcept nogil:
    """Centre the sums. They are kept within what the extremes allow, whatever the rounding was."""
    if not tally.count:
        return Summary(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    cdef double mean = min(max(tally.total / tally.count, tally.lowest), tally.highest)
    cdef double below = mean - tally.lowest, above = tally.highest - mean
    cdef double squares = tally.squares - mean * tally.total
    cdef double cubes = tally.cubes - mean * (3.0 * tally.squares - 2.0 * mean * tally.total)
    squares = min(max(squares, below * below + above * above), tally.count * below * above)
    if not fabs(cubes) < 1e300:  # The sum of cubes has overflowed.
        cubes = 0.0
    cubes = min(max(cubes, -below * squares), above * squares)
    return Summary(tally.count, mean, squares, cubes, below, above)


cdef inline double least_skewness(const Summary *series) noexcept nogil:
    """Return the size of the skewness, less two standard errors."""
    if not series.squares > 0.0:
        return 0.0
    cdef double size = fabs(series.cubes) / series.squares * sqrt(series.count / series.squares)
    return size - 2.0 * sqrt(6.0 / series.count)


cdef struct Tails:
    # The `fall` is how far below its mean an output of the leader may yet come, and the `rise` is
    # how far above its own mean an output of a rival may.
    double fall, rise


cdef inline void widen_tails(Tails *tails, const double *seen, bint is_paired) noexcept nogil:
    """Take in a fall and a rise that have been `seen`."""
    tails.fall, tails.rise = max(tails.fall, seen[0]), max(tails.rise, seen[1])
    if is_paired:  # A fall of one system is a rise in the others' differences from it.
        tails.fall = tails.rise = max(tails.fall, tails.rise)


cdef inline void share_tail(Tails *tails, const Summary *series, bint is_paired) noexcept nogil:
    cdef double[2] seen = [TAIL_FACTOR * series.below, TAIL_FACTOR * series.above]
    widen_tails(tails, seen, is_paired)


cdef inline void share_if_skewed(
    Tails *near, Tails *far, const Summary *series, bint is_paired
) noexcept nogil:
    cdef double skewness = least_skewness(series)
    if skewness > MILD_SKEWNESS:
        share_tail(near, series, is_paired)
    if skewness > STRONG_SKEWNESS:
        share_tail(far, series, is_paired)


def tallies_of(const double[:, :] series):
    """Return the six sums of each row's `Tally`. NaN marks a value that a row lacks."""
    cdef double[:, ::1] out = np.empty((series.shape[0], 6))
    cdef Tally *tally
    cdef Py_ssize_t i, t
    with nogil:
        for i in range(series.shape[0]):
            tally = <Tally *> &out[i, 0]
            tally[0] = EMPTY_TALLY
            for t in range(series.shape[1]):
                if series[i, t] == series[i, t]:
                    add_to_tally(tally, series[i, t])
    return out.base


def tails_in(const double[:, ::1] tallies, bint is_paired):
    """Return the tails that each system's tally shows, as `Guards.earlier_tails` takes them."""
    cdef double[:, ::1] out = np.zeros((tallies.shape[0], 4))
    cdef Summary series
    cdef Py_ssize_t i
    if tallies.shape[1] != 6:
        raise ValueError("a tally has six sums")
    with nogil:
        for i in range(tallies.shape[0]):
            series = summary_of((<const Tally *> &tallies[i, 0])[0])
            share_if_skewed(<Tails *> &out[i, 0], <Tails *> &out[i, 2], &series, is_paired)
    return out.base


@cython.final
cdef class Guards:
    """Judges one leader against its rivals: call `begin`, `consider` for each rival, and `settle`.

    Larger is better. A system's series is its outputs, or under common random numbers their
    differences from a reference that all systems share. It keeps nothing from one leader to the
    next, so it has no state to save. What it is told of an earlier phase is told again on loading.
    """

    cdef readonly double least_count
    cdef double critical  # the value that the t statistic of symmetric outputs must reach
    cdef bint is_paired  # whether the series are differences
    cdef bint trusts_constants  # the caller says that a series which never varied is constant

    cdef Summary leader
    cdef Summary[N_NEAR] near  # the series of the nearest rivals, nearest first
    cdef int64_t[N_NEAR] near_systems  # the positions of the nearest rivals
    cdef Py_ssize_t n_near
    cdef Tails near_tails, far_tails  # the tails that the near rivals share, and that all share
    # None, or for each system the `fall` and the `rise` that it showed in an earlier phase of the
    # run: first those of any skewed series, and then those of a strongly skewed one.
    cdef public const double[:, ::1] earlier_tails

    def __init__(self, double least_count, double critical, bint trusts_constants):
        self.least_count, self.critical = least_count, critical
        self.trusts_constants, self.earlier_tails = trusts_constants, None

    cdef inline void begin(self, Summary leader, bint is_paired) noexcept nogil:
        self.leader, self.is_paired, self.n_near = leader, is_paired, 0

    cdef inline void consider(self, int64_t system, Summary rival) noexcept nogil:
        """List a rival if it is among the nearest. Of equal ones, the first to come is nearer."""
        cdef Py_ssize_t k = self.n_near
        if k == N_NEAR:
            if rival.mean <= self.near[k - 1].mean:
                return
            k -= 1
        self.n_near = k + 1
        while k and rival.mean > self.near[k - 1].mean:
            self.near[k], self.near_systems[k] = self.near[k - 1], self.near_systems[k - 1]
            k -= 1
        self.near[k], self.near_systems[k] = rival, system

    cdef void settle(self, double margin) noexcept nogil:
        """Work out the shared tails. `margin` is δ, or what stands for it."""
        cdef double nearest_gap = self.leader.mean - self.near[0].mean if self.n_near else 0.0
        cdef double farthest_gap = NO_NEIGHBOUR * (margin + fabs(nearest_gap))
        cdef Py_ssize_t k
        self.near_tails = self.far_tails = Tails(0.0, 0.0)
        self.share(&self.leader)
        for k in range(self.n_near):
            if self.leader.mean - self.near[k].mean <= farthest_gap:
                self.share(&self.near[k])
                self.share_earlier(self.near_systems[k])

    cdef inline void share(self, const Summary *series) noexcept nogil:
        share_if_skewed(&self.near_tails, &self.far_tails, series, self.is_paired)

    cdef inline void share_earlier(self, int64_t system) noexcept nogil:
        """Add the tails that a system showed in an earlier phase. Call it for each leader."""
        if self.earlier_tails is not None:
            widen_tails(&self.near_tails, &self.earlier_tails[system, 0], self.is_paired)
            widen_tails(&self.far_tails, &self.earlier_tails[system, 2], self.is_paired)

    cdef inline double lacking(self, const Summary *series) noexcept nogil:
        """Return the outputs that a leader or a near rival lacks of the least count."""
        if self.trusts_constants and series.count > 1.0 and not series.below + series.above:
            return 0.0
        return max(self.least_count - series.count, 0.0)

    cdef inline double rival_lacks(self, int64_t system, const Summary *rival) noexcept nogil:
        """Return the outputs that a rival lacks of the least count: none, unless it is near."""
        cdef Py_ssize_t k
        if rival.count < self.least_count and rival.mean >= self.near[self.n_near - 1].mean:
            for k in range(self.n_near):
                if self.near_systems[k] == system:
                    return self.lacking(rival)
        return 0.0

    cdef inline bint confirms(
        self, const Summary *leader, const Summary *rival, double margin
    ) noexcept nogil:
        """Return whether the outputs show that the rival is less than `margin` ahead."""
        cdef double n = leader.count, m = rival.count
        if n < 2.0 or m < 2.0:
            return False
        cdef double lead = leader.mean - rival.mean + margin
        cdef double of_leader = leader.squares / (n * (n - 1.0))
        cdef double of_rival = rival.squares / (m * (m - 1.0))
        cdef double variance = of_leader + of_rival, skewness = 0.0

        # The added output goes to the system whose mean it moves more.
        cdef bint is_far = self.n_near == N_NEAR and rival.mean < self.near[N_NEAR - 1].mean
        cdef Tails tails = self.far_tails if is_far else self.near_tails
        cdef double fall = max(leader.below, tails.fall) / (n + 1.0)
        cdef double rise = max(rival.above, tails.rise) / (m + 1.0)
        if fall > rise:
            lead, of_leader = lead - fall, leader.squares / (n * (n + 1.0)) + fall * fall
        else:
            lead, of_rival = lead - rise, rival.squares / (m * (m + 1.0)) + rise * rise

        # Johnson (1978) corrects a t test for the skewness of the mean. That skewness is never
        # below -1, so most rivals are confirmed without working it out.
        cdef double z = self.critical, error = sqrt(of_leader + of_rival)
        if lead >= (z + (2.0 * z * z + 1.0) / 6.0) * error:
            return True
        if variance > 1e-200:
            skewness = leader.cubes / (n * n * n) - rival.cubes / (m * m * m)
            skewness = min(skewness / variance / sqrt(variance), 0.0)
        return lead >= (z - skewness * (2.0 * z * z + 1.0) / 6.0) * error
