# The choice of a Pareto set from the front, and the guards on it.
#
# The guards are asked whenever the bounds would end the run. Each chosen system is a leader in each
# measure. Its rivals are the systems that it matches, which it must be confirmed against in every
# measure, and the chosen one that comes nearest to beating it, for which one measure is enough.
# It shares their tails, and also the longest of any system whose mean is not far from its own.
# As in the envelope, a system that they doubt forgets its earlier bounds and is sampled further.

cdef class ParetoGuards(ParetoRounds):
    cdef tuple guards  # for each measure, its `Guards`, or None if it has bounds
    cdef void *guard_pointers[MOST_MEASURES]  # the same objects, or NULL
    cdef uint8_t *is_chosen  # each system's flag, after `choose_set`
    # Each chosen system heads a list of those that it matches. This is the next of each, or -1.
    cdef int64_t *links
    # For each measure, the strongly skewed systems that have the longest tails, and their number.
    cdef Ranked skewed[MOST_MEASURES][N_NEAR]
    cdef Py_ssize_t[MOST_MEASURES] n_skewed
    cdef double steps_of_rivals  # the outputs given to those doubted against the leader in hand

    def __init__(self, parts, guards):
        cdef Guards of_measure
        ParetoRounds.__init__(self, parts)
        self.guards = tuple(guards)
        for m in range(self.width):
            of_measure = self.guards[m]
            self.guard_pointers[m] = NULL if of_measure is None else <void *> of_measure
        self.is_chosen = <uint8_t *> self.cache(self.n_systems, 1)
        self.links = <int64_t *> self.cache(self.n_systems, sizeof(int64_t))

    @cython.final
    cdef void choose_set(self) noexcept nogil:
        """Choose the front, less those that another of it outranks on the means and can replace.

        A system can be in the front only because it has had more outputs, and so has narrow bounds.
        """
        cdef Py_ssize_t p
        cdef int64_t i, partner
        memset(self.is_chosen, 0, self.n_systems)
        for p in range(self.tree.size):
            self.tree.corners[p] = self.mean_corner(self.tree.corners[p].system)
        self.tree.build()
        for p in range(self.tree.size):
            i = self.tree.corners[p].system
            self.is_chosen[i] = not self.tree.is_outranked(&self.tree.corners[p])
        self.plant(self.is_chosen)
        for p in range(self.n_contending):
            i = self.contenders[p]
            partner = self.partners[i]
            if not (self.is_chosen[i] or self.is_matched(i, self.is_chosen)):
                self.partners[i] = partner
                self.is_chosen[i if self.in_front[i] else partner] = True
        self.plant(self.is_chosen)

    @cython.final
    cdef bint guards_agree(self) noexcept nogil:
        """Return whether they confirm the chosen set. If not, set the next round."""
        cdef int64_t i, partner
        cdef Py_ssize_t p
        cdef bint is_agreed = True
        for i in range(self.n_systems):
            self.links[i] = -1
        for i in reversed(range(self.n_systems)):
            if self.is_chosen[i]:
                continue
            # What eliminated a system may itself have gone since, so its partner is looked up.
            self.is_matched(i, self.is_chosen)
            partner = self.partners[i]
            if partner >= 0:
                self.links[i], self.links[partner] = self.links[partner], i
        for p in range(self.width):
            self.find_skewed(<EnvelopeBounds> self.part_pointers[p], p)
        for p in range(self.tree.size):
            self.confirm(&self.tree.corners[p])
        for i in range(self.n_systems):
            if self.targets[i]:
                self.status[i], is_agreed = CONTENDING, False
                self.renew_bounds(i)
        self.work += 100 * self.width * self.n_systems
        if not is_agreed:
            self.recall()
            self.list_round()
        return is_agreed

    @cython.final
    cdef void find_skewed(self, EnvelopeBounds part, Py_ssize_t m) noexcept nogil:
        """Fill one row of `skewed`. A rare event that one system has shown, others may have too."""
        cdef Summary series
        cdef Py_ssize_t i, n_seen = 0
        for i in range(self.n_systems):
            series = part.summary(i)
            if least_skewness(&series) > STRONG_SKEWNESS:
                keep_largest(self.skewed[m], N_NEAR, n_seen, max(series.below, series.above), i)
                n_seen += 1
        self.n_skewed[m] = min(n_seen, <Py_ssize_t> N_NEAR)

    @cython.final
    cdef void confirm(self, const Corner *corner) noexcept nogil:
        """Judge one chosen system, and give targets to all that need more outputs."""
        cdef int64_t leader = corner.system
        cdef int64_t neighbour = self.tree.furthest(corner, True, -INFINITY).system
        cdef bint is_clear = neighbour < 0
        cdef Py_ssize_t m
        self.steps_of_rivals = 0.0
        for m in range(self.width):
            if self.guard_pointers[m] != NULL:
                is_clear |= self.confirm_measure(
                    <EnvelopeBounds> self.part_pointers[m], <Guards> self.guard_pointers[m],
                    m, leader, neighbour,
                )
            elif neighbour >= 0:
                is_clear |= self.claim(neighbour).at[m] <= corner.at[m]
        if not is_clear:
            self.doubt(neighbour)
        self.sample_further(leader, leader_step(self.counts[leader], self.steps_of_rivals))

    @cython.final
    cdef bint confirm_measure(
        self, EnvelopeBounds part, Guards guards, Py_ssize_t m, int64_t leader, int64_t neighbour
    ) noexcept nogil:
        """Judge the systems that a leader matches. Return whether it is clear of its neighbour."""
        cdef Summary rival, own = part.summary(leader)
        cdef int64_t i = self.links[leader]
        cdef Py_ssize_t k
        # In a measure in which the neighbour is well ahead, its tails may be of another size.
        cdef bint is_near = (
            neighbour >= 0 and part.centres[neighbour] - part.delta <= part.centres[leader]
        )
        guards.begin(own, False)
        if is_near:
            guards.consider(neighbour, part.summary(neighbour))
        while i >= 0:
            guards.consider(i, part.summary(i))
            i = self.links[i]
        guards.settle(part.delta)
        for k in range(N_NEAR - self.n_skewed[m], N_NEAR):  # A heap is filled from its end.
            rival = part.summary(self.skewed[m][k].system)
            if fabs(rival.mean - own.mean) <= NO_NEIGHBOUR * part.delta:
                guards.share(&rival)
        self.sample_further(leader, guards.lacking(&own))
        i = self.links[leader]
        while i >= 0:
            rival = part.summary(i)
            self.sample_further(i, guards.rival_lacks(i, &rival))
            if not self.is_confirmed(part, guards, leader, i, &rival):
                self.doubt(i)
            i = self.links[i]
        if not is_near:
            return False
        rival = part.summary(neighbour)
        return self.is_confirmed(part, guards, leader, neighbour, &rival)

    @cython.final
    cdef inline bint is_confirmed(
        self, EnvelopeBounds part, Guards guards, int64_t leader, int64_t system,
        const Summary *rival,
    ) noexcept nogil:
        """Zeros and ones have no hidden tail, and nor do two means that are known."""
        if part.zero_one or (
            part.lowers[leader] == part.uppers[leader]
            and part.lowers[system] == part.uppers[system]
        ):
            return True
        return guards.confirms(&guards.leader, rival, part.delta)

    @cython.final
    cdef inline void doubt(self, int64_t rival) noexcept nogil:
        self.sample_further(rival, guard_step(self.counts[rival]))
        self.steps_of_rivals += guard_step(self.counts[rival])

    @cython.final
    cdef inline void sample_further(self, int64_t system, double n_more) noexcept nogil:
        if n_more:
            self.targets[system] = max(self.targets[system], self.counts[system] + as_count(n_more))

    @cython.final
    cdef inline void renew_bounds(self, int64_t system) noexcept nogil:
        """Replace a system's tightest bounds so far by those of its outputs as they are now."""
        cdef Py_ssize_t m
        for m in range(self.width):
            (<EnvelopeBounds> self.part_pointers[m]).forget_bounds(system)
            (<EnvelopeBounds> self.part_pointers[m]).tighten(
                system, (<EnvelopeBounds> self.part_pointers[m]).delta
            )
