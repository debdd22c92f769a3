# Which systems the envelope samples in its next round, and how often.
#
# The guarantee holds under any such rule, so all of this is tuning. The leaders' lower bounds are
# raised towards a floor, and their rivals' upper bounds are lowered towards a ceiling. The run can
# end once those two are within δ.

# As shares of all outputs so far: the ceiling drops until a round has the first of these, and where
# it can drop no further, the steps grow until it has the second.
cdef double USUAL_ROUND = 1.0 / 64, LEAST_ROUND = 1.0 / 128
# In one round, the ceiling drops by at most this share of its height over the floor.
cdef double LARGEST_DROP = 0.5
cdef double NEAR = 0.2  # the share of its width within which a bound will soon have to move
cdef double STEP_SHARE = 0.2  # a round takes this share of the outputs that a bound seems to need
# The least and the most that a round adds to a system's outputs, as a share of them.
cdef double LEAST_GROWTH = 0.02, RIVAL_GROWTH = 0.4, LEADER_GROWTH = 0.75
cdef double USUAL_GROWTH = 0.125  # the share that a round is assumed to add, in placing the ceiling

cdef enum:
    N_LEVELS = 32  # the number of heights at which the ceiling may stop as it drops
    # Each level's totals are kept in this many parts, to which successive systems add in turn, so
    # that no addition has to wait for the one before it.
    N_PARTS = 4
    RIVALS_AT_ONCE = 256
    N_SAMPLED_RIVALS = 4096  # Among twice as many or more, a sample places the ceiling.
    MANY_TIMES_THE_MEAN = 4  # A rival with over so many times the mean count is never left out.
    RUNG_BITS = 5  # with a reference, a round ends on a count that has so many significant bits


cdef inline int64_t next_rung(int64_t count) noexcept nogil:
    """Round a count up, by at most a sixteenth, to one that other systems stop at too."""
    cdef int64_t step = 1
    while count > step << RUNG_BITS:
        step *= 2
    return (count + step - 1) // step * step


cdef struct Rivals:
    # Some rivals' upper bounds, the widths of those, and the counts of their outputs.
    double uppers[RIVALS_AT_ONCE]
    double widths[RIVALS_AT_ONCE]
    double counts[RIVALS_AT_ONCE]
    double weights[RIVALS_AT_ONCE]  # how many rivals each stands for


cdef struct Levels:
    # For each level of the ceiling, and one for none, what the rivals that it first reaches would
    # add to the size of a round and to the cost of narrowing their bounds.
    double sizes[N_LEVELS + 1][N_PARTS]
    double costs[N_LEVELS + 1][N_PARTS]


cdef inline Py_ssize_t golden_place(uint64_t step, uint64_t size) noexcept nogil:
    """Return the fractional part of `step` times the golden ratio, as a place below `size`."""
    return ((step * 0x9E3779B9ULL) & 0xFFFFFFFFULL) * size >> 32


cdef inline int32_t level_of(double depth) noexcept nogil:
    """Return the first level at which the ceiling is below something, or `N_LEVELS` for none."""
    return <int32_t> min(max(0.0, depth + 1.0), <double> N_LEVELS)


cdef simd_int add_to_levels(
    Levels *levels, const Rivals *rivals, Py_ssize_t n, double ceiling, double scale
) noexcept nogil:
    """Add `n` rivals to their levels. `scale` is one over the distance between two levels."""
    cdef int32_t[RIVALS_AT_ONCE] of_size, of_cost
    cdef double[RIVALS_AT_ONCE] sizes, costs
    cdef Py_ssize_t k
    for k in range(n):  # This loop is apart from the next, so that it can be vectorised.
        of_size[k] = level_of((ceiling - rivals.uppers[k]) * scale)
        of_cost[k] = level_of((ceiling - rivals.uppers[k] - NEAR * rivals.widths[k]) * scale)
        costs[k] = rivals.weights[k] * rivals.counts[k] / rivals.widths[k]
        sizes[k] = rivals.weights[k] * (1.0 + USUAL_GROWTH * rivals.counts[k])
    for k in range(n):
        levels.sizes[of_size[k]][k % N_PARTS] += sizes[k]
        levels.costs[of_cost[k]][k % N_PARTS] += costs[k]
    return 0


cdef inline double growth_for(double ratio, double most) noexcept nogil:
    """Return the share by which to add to the outputs of a bound that is `ratio` times too wide."""
    return min(max(STEP_SHARE * (ratio * ratio - 1.0), LEAST_GROWTH), most)


cdef class EnvelopeRounds(EnvelopeBounds):
    cdef readonly Py_ssize_t top  # systems to select
    cdef double relative  # the share of the best mean that takes the place of δ, or 0
    cdef int64_t standard  # the system that stays unless another is proved better, or -1

    cdef int64_t *contenders  # in order; `n_contending` of them
    cdef Ranked *leaders  # the `top` that are likely best
    cdef uint8_t *is_marked  # a system's flag while it is in the set in hand, and else 0

    cdef int64_t *targets  # the count at which each system's part of the round ends; else 0
    cdef int64_t *members  # the systems of the round, in order
    cdef Py_ssize_t n_members  # how many those are
    cdef Py_ssize_t n_done  # So many of the first members are known to have met their targets.
    cdef public int64_t n_judged  # observations used when the last round ended
    cdef public double ceiling  # rivals whose upper bounds are above it are sampled
    # Whether a sample of the contenders may place the ceiling. A run without the guards looks at
    # them all, so that a seed gives the run that it gave in earlier releases.
    cdef bint may_sample_rivals

    scalars = EnvelopeBounds.scalars + ("n_judged", "ceiling")
    saved_ranges = {"n_judged": A_TOTAL_COUNT, "ceiling": NOT_NAN}

    @cython.final
    cdef inline double allowed(self, double lower) noexcept nogil:
        """Return the highest upper bound that is within δ, or the share, of a lower bound."""
        return self.delta + lower / (1.0 - self.relative if lower > 0.0 else 1.0 + self.relative)

    @cython.final
    cdef inline double required(self, double upper) noexcept nogil:
        """The inverse of `allowed`."""
        return upper * (1.0 - self.relative if upper > 0.0 else 1.0 + self.relative) - self.delta

    @cython.final
    cdef inline double as_rival(self, int64_t system, double value) noexcept nogil:
        """The standard must be beaten outright, so as a rival it counts as δ better than it is."""
        return self.allowed(value) if system == self.standard else value

    @cython.final
    cdef inline void mark(self, const Ranked *systems, bint flag) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.top):
            self.is_marked[systems[k].system] = flag

    @cython.final
    cdef void list_round(self) noexcept nogil:
        """List the contenders, and those that have targets. The reference must go furthest."""
        cdef int64_t i, furthest = 0
        for i in range(self.n_systems):
            furthest = max(furthest, self.targets[i])
        if self.reference >= 0 and furthest:
            self.targets[self.reference] = max(furthest, self.counts[self.reference])
        self.n_contending = self.n_members = self.n_done = 0
        for i in range(self.n_systems):
            if self.status[i] == CONTENDING:
                self.contenders[self.n_contending] = self.members[self.n_members] = i
                self.n_contending += 1
                self.n_members += self.targets[i] > 0

    @cython.final
    cdef void choose_round(self, double highest) noexcept nogil:
        """Set the targets. The leaders are marked, and `highest` is their rivals' highest bound."""
        cdef double lowest = INFINITY, floor
        cdef Py_ssize_t k
        cdef int64_t size
        for k in range(self.top):
            lowest = min(lowest, self.lowers[self.leaders[k].system])
        if self.ceiling == INFINITY:
            self.ceiling = self.highest_finite()
        self.ceiling = min(self.ceiling, highest)
        floor = self.balanced_floor(self.lower_ceiling())
        floor = max(floor, lowest)
        self.ceiling = min(max(self.ceiling, self.allowed(floor)), highest)
        floor = min(floor, self.required(highest))
        self.list_candidates()
        size = self.set_targets(floor, 1.0)
        if not size:  # The rivals' bounds cannot move, so the leaders' must.
            floor = self.required(highest)
            self.list_candidates()
            size = self.set_targets(floor, 1.0)
        if not size:  # The leaders' bounds are exactly δ below the rivals', so they must rise.
            floor = INFINITY
            self.list_candidates()
        if size < LEAST_ROUND * self.n_judged:
            self.set_targets(floor, LEAST_ROUND * self.n_judged / max(size, 1))

    @cython.final
    cdef double highest_finite(self) noexcept nogil:
        """Return the highest upper bound that is not infinite, if any contender has one."""
        cdef double highest = -INFINITY, upper
        cdef Py_ssize_t p
        for p in range(self.n_contending):
            upper = self.uppers[self.contenders[p]]
            highest = max(highest, upper if upper < INFINITY else -INFINITY)
        return highest if highest > -INFINITY else INFINITY

    @cython.final
    cdef double lower_ceiling(self) noexcept nogil:
        """Lower it until the rivals above it would fill a round, and return their cost."""
        cdef Levels levels
        cdef const Ranked *last = &self.leaders[self.top - 1]
        cdef double base = self.centres[last.system] - self.below[last.system]
        cdef double height = (self.ceiling - base) * LARGEST_DROP / N_LEVELS
        cdef double size = 0.0, cost = 0.0, ceiling = self.ceiling
        # A round costs the engine some time for each contender, so it has an output for each.
        cdef double wanted = max(USUAL_ROUND * self.n_judged, <double> self.n_contending)
        cdef Py_ssize_t level, part
        if not ceiling < INFINITY:
            return 0.0
        if not 0.0 < height < INFINITY:
            height = 0.0
        self.fill_levels(&levels, 1.0 / max(height, 1e-300))
        for level in range(N_LEVELS):
            for part in range(N_PARTS):
                size, cost = size + levels.sizes[level][part], cost + levels.costs[level][part]
            self.ceiling = ceiling - level * height
            if size >= wanted:
                break
        return cost

    @cython.final
    cdef void fill_levels(self, Levels *levels, double scale) noexcept nogil:
        """Add up, by level, the rivals whose bounds can move.

        Among very many, one stands for each group of successive contenders. Its place in the group
        moves on by the golden ratio, so that a grid of systems, whose means have a period, is
        sampled evenly too. But a rival with many outputs always counts, and only for itself: a few
        noisy ones can make most of the cost, and a run that misses them takes far more outputs.
        """
        cdef Rivals rivals
        cdef const int64_t *contenders = self.contenders
        cdef const int64_t *counts = self.counts
        cdef Py_ssize_t p, sampled = -1, n_groups = 0, n = 0, group = 1
        cdef int64_t i, many = -1
        cdef double weight
        if self.may_sample_rivals and self.n_contending >= 2 * N_SAMPLED_RIVALS:
            group, sampled = self.n_contending // N_SAMPLED_RIVALS, 0
            many = as_count(<double> self.n_judged * MANY_TIMES_THE_MEAN / self.n_systems)
        memset(levels, 0, sizeof(Levels))
        for p in range(self.n_contending):
            i = contenders[p]
            if counts[i] <= many and p != sampled:
                continue
            if p == sampled:
                n_groups += 1
                sampled = n_groups * group + golden_place(n_groups, group)
            if self.above[i] > 0.0 and not self.is_marked[i]:
                weight = 1.0 if counts[i] > many else group
                rivals.uppers[n], rivals.widths[n] = self.as_rival(i, self.uppers[i]), self.above[i]
                rivals.counts[n], rivals.weights[n] = counts[i] - self.n_pilot, weight
                n += 1
            if n == RIVALS_AT_ONCE:
                add_to_levels(levels, &rivals, n, self.ceiling, scale)
                n = 0
        add_to_levels(levels, &rivals, n, self.ceiling, scale)

    @cython.final
    cdef double balanced_floor(self, double cost_of_rivals) noexcept nogil:
        """Return the floor at which narrowing either side further would cost the same.

        The cost of narrowing a width w from n outputs, by a little, is in proportion to n / w.
        """
        cdef double floor = INFINITY, too_high = INFINITY, middle, cost, ratio
        cdef Py_ssize_t k, _
        cdef int64_t i
        for k in range(self.top):
            i = self.leaders[k].system
            floor = min(floor, self.centres[i] - (2.0 if cost_of_rivals else 1.0) * self.below[i])
            too_high = min(too_high, self.centres[i])
        for _ in range(16):
            if not (cost_of_rivals and floor < too_high):
                break
            middle, cost = 0.5 * (floor + too_high), 0.0
            for k in range(self.top):
                i = self.leaders[k].system
                if self.below[i] and self.lowers[i] - NEAR * self.below[i] < middle:
                    ratio = self.below[i] / (self.centres[i] - middle)
                    cost += (self.counts[i] - self.n_pilot) * ratio * ratio * ratio / self.below[i]
            floor, too_high = (middle, too_high) if cost < cost_of_rivals else (floor, middle)
        if self.reference >= 0 and not self.is_marked[self.reference]:  # Its bound cannot move.
            floor = max(floor, self.required(self.as_rival(self.reference, 0.0)))
        return floor

    @cython.final
    cdef void list_candidates(self) noexcept nogil:
        """List as `members` those that the next round may need."""
        cdef const int64_t *contenders = self.contenders
        cdef const double *uppers = self.uppers
        cdef const uint8_t *is_marked = self.is_marked
        cdef int64_t *members = self.members
        cdef int64_t i, standard = self.standard, reference = self.reference
        cdef double ceiling = self.ceiling
        cdef Py_ssize_t p, n = 0
        cdef bint has_either = standard >= 0 or reference >= 0
        for p in range(self.n_contending):  # A branch on a bound could not be predicted.
            i = members[n] = contenders[p]
            if has_either and (i == standard or i == reference):
                n += 1
            else:
                n += (uppers[i] >= ceiling) | is_marked[i]
        self.n_members = n
        self.work += 20 * self.n_contending

    @cython.final
    cdef int64_t set_targets(self, double floor, double stretch) noexcept nogil:
        """Keep the members that are beyond the floor or the ceiling. Return the round's size."""
        cdef int64_t i, size = 0, furthest = 0, step
        cdef double ceiling = self.ceiling, room
        cdef Py_ssize_t p, n_listed = self.n_members
        self.n_members = 0
        for p in range(n_listed):
            i, step = self.members[p], 0
            if not self.is_marked[i]:
                if self.as_rival(i, self.uppers[i]) >= ceiling:
                    room = ceiling - self.as_rival(i, self.centres[i])
                    room = room if self.uppers[i] < INFINITY else 0.0
                    step = self.step_for(i, self.above[i], room, RIVAL_GROWTH, stretch)
            elif self.lowers[i] < floor or self.lowers[i] == -INFINITY:
                room = self.centres[i] - floor if self.lowers[i] > -INFINITY else 0.0
                step = self.step_for(i, self.below[i], room, LEADER_GROWTH, stretch)
            if step or i == self.reference:
                self.targets[i], self.members[self.n_members] = self.counts[i] + step, i
                self.n_members += 1
                size, furthest = size + step, max(furthest, self.targets[i])
        if self.reference >= 0:
            self.targets[self.reference] = max(furthest, self.counts[self.reference])
        return size

    @cython.final
    cdef inline int64_t step_for(
        self, int64_t system, double width, double room, double growth, double stretch
    ) noexcept nogil:
        """Return some of the outputs that would narrow a width to `room`; at most `growth` n."""
        cdef int64_t n = self.counts[system] - self.n_pilot, step
        cdef double share = growth
        if self.uppers[system] == self.lowers[system] and not self.above[system]:
            return 0  # Its mean is known.
        if room > 0.0:
            share = growth_for(width / room, growth)
        step = max(as_count(n * min(share * stretch, 1.0) + 0.5), self.n0 - n, 1)
        if self.reference >= 0:
            return next_rung(self.counts[system] + step) - self.counts[system]
        return step
