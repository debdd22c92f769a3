# The guards, as the envelope uses them.
#
# They are asked whenever the bounds would end the run. A rival that they do not confirm is recalled
# if it was eliminated, and is sampled further, and so are the systems of the answer. All of those
# forget their earlier bounds and go by their present ones. These are never tighter, so the proof
# stands, and the rival may win.

cdef double GUARD_GROWTH = 0.125  # the share by which a round adds to an unconfirmed system
# A round gives a leader at most this many times the outputs that its doubted rivals get together.
# Among thousands of rivals, a few new ones can be doubted in each of dozens of rounds. A leader
# that grew by its share in all of those could take a thousand times the outputs that it needs.
cdef double MOST_FOR_LEADER = 64.0


cdef inline double guard_step(double count) noexcept nogil:
    """Return the outputs that a round adds to an unconfirmed system."""
    return 1.0 + GUARD_GROWTH * count


cdef inline double leader_step(double count, double steps_of_rivals) noexcept nogil:
    """Return the outputs that a round adds to a leader, given those of its doubted rivals."""
    return min(guard_step(count), MOST_FOR_LEADER * steps_of_rivals)


cdef class EnvelopeGuards(EnvelopeRounds):
    cdef readonly Guards guards  # None with bounds, or for a run of an earlier release

    @cython.final
    cdef bint guards_agree(self) noexcept nogil:
        """Return whether they confirm the marked `leaders`. If not, set the next round."""
        cdef int64_t i, weakest = self.leaders[0].system
        cdef Py_ssize_t k
        cdef Summary own, rival
        cdef double lacking, steps_of_rivals = 0.0
        cdef bint is_agreed = True
        for k in range(self.top):
            if self.centres[self.leaders[k].system] < self.centres[weakest]:
                weakest = self.leaders[k].system
        self.assess(weakest)
        for i in range(self.n_systems):
            if not self.is_marked[i]:
                rival = self.summary(i)
                lacking = self.guards.rival_lacks(i, &rival)
                if not self.is_confirmed(&self.guards.leader, &rival, i):
                    lacking = max(lacking, guard_step(rival.count))
                    steps_of_rivals += guard_step(rival.count)
                if lacking:
                    self.sample_further(i, lacking)
                    is_agreed = False
        for k in range(self.top):
            i = self.leaders[k].system
            own = self.summary(i)
            lacking = self.guards.lacking(&own)
            if i == weakest:
                lacking = max(lacking, leader_step(own.count, steps_of_rivals))
            elif not self.is_confirmed(&own, &self.guards.near[0], self.guards.near_systems[0]):
                lacking = max(lacking, guard_step(own.count))
            if lacking:
                self.sample_further(i, lacking)
                is_agreed = False
        self.work += 30 * self.n_systems
        if not is_agreed:
            self.recall()
            self.list_round()
        return is_agreed

    @cython.final
    cdef void assess(self, int64_t leader) noexcept nogil:
        cdef Py_ssize_t i
        cdef Summary own = self.summary(leader)
        self.guards.begin(own, self.reference >= 0)
        for i in range(self.n_systems):
            if not self.is_marked[i]:
                self.guards.consider(i, self.summary(i))
        self.guards.settle(self.allowed(own.mean) - own.mean)
        for i in range(self.top):
            self.guards.share_earlier(self.leaders[i].system)

    @cython.final
    cdef inline bint is_confirmed(
        self, const Summary *leader, const Summary *rival, int64_t system
    ) noexcept nogil:
        """The standard must be beaten outright, and any other rival to within δ."""
        cdef double margin = self.delta
        if self.relative:
            margin = self.allowed(leader.mean) - leader.mean
        return self.zero_one or self.guards.confirms(
            leader, rival, 0.0 if system == self.standard else margin
        )

    @cython.final
    cdef inline void sample_further(self, int64_t system, double n_more) noexcept nogil:
        cdef int64_t target = self.counts[system] + as_count(n_more)
        self.targets[system] = next_rung(target) if self.reference >= 0 else target
        self.status[system] = CONTENDING
        self.forget_bounds(system)
        self.tighten(system, self.delta + self.relative * fabs(self.moments[system].origin))
        self.ceiling = INFINITY
