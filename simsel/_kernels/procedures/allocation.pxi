# Spending a fixed budget, in rounds. A rule gives each system a score.
#
# OCBA's and EVI's scores are shares, toward which a round moves the counts. Under the other rules
# the systems wait in a heap, and a short round gives a portion to each of those that score highest.
# All the systems are looked at only when the observations have grown by a twentieth.

cpdef enum BudgetRule:
    OCBA
    EVI
    KNOWLEDGE_GRADIENT
    GREEDY

cdef enum:
    ROUND_SHARE = 20  # the observations grow by this fraction between looks at all the systems
    # A portion is this fraction of a system's observations. Greedy's are small, because it must
    # leave a system as soon as its mean falls behind.
    GRADIENT_PORTION = 4
    GREEDY_PORTION = 64
    # A short round is this fraction of what is spent, or of what is left if that is less.
    GRADIENT_ROUND = 32
    GREEDY_ROUND = 256

cdef int64_t NEVER = 1LL << 62  # as a number of observations


cdef int compare_positions(const void *first, const void *second) noexcept nogil:
    cdef int64_t a = (<const int64_t *> first)[0], b = (<const int64_t *> second)[0]
    return (a > b) - (a < b)


@cython.final
cdef class Allocation(AllocationShares):
    cdef BudgetRule rule  # the rule that scores the systems
    cdef int64_t whole_budget  # observations in all, as the run began
    cdef public int64_t budget  # the whole budget, less the observations of dropped systems
    cdef int64_t n_unassigned  # the part of `budget` that is not yet in any system's target
    cdef int64_t *reached  # the counts before a system was dropped, which the first round restores
    cdef int64_t *members  # the systems that are short of their targets, ascending
    cdef Py_ssize_t n_members  # the length of `members`
    cdef Queue queue  # the systems that have met their targets, by score, if `uses_queue`
    # Whether each system is queued by its exact score, and not by a quicker upper bound.
    cdef uint8_t *is_exact
    # The means of the last system that would be selected and of the first that would not, as of the
    # last call of `look_at_all`.
    cdef public double last_in, first_out
    # The knowledge gradient calls `look_at_all` again once this many observations are spent.
    cdef public int64_t next_look
    # Python is offered a chance to stop the run once this many observations are spent.
    cdef public int64_t next_review

    scalars = AllocationShares.scalars + (
        "budget", "last_in", "first_out", "next_look", "next_review"
    )
    added = AllocationShares.added | {
        "last_in": 0.0, "first_out": 0.0, "next_look": 0, "next_review": NEVER, "reached": None
    }
    saved_ranges = {"next_review": A_TOTAL_COUNT}

    def __init__(self, n_systems, maximize, top, n0, budget, rule, may_stop=False):
        AllocationShares.__init__(self, n_systems, maximize, top, n0)
        self.rule, self.next_review = rule, 0 if may_stop else NEVER
        self.budget = self.whole_budget = budget
        self.n_unassigned = budget - n_systems * n0
        self.reached = <int64_t *> self.keep("reached", n_systems, cnp.NPY_INT64)
        self.members = <int64_t *> self.cache(n_systems, sizeof(int64_t))
        self.queue.items = <Ranked *> self.cache(n_systems, sizeof(Ranked))
        self.queue.reserve = <Ranked *> self.cache(n_systems, sizeof(Ranked))
        clear_queue(&self.queue)
        self.is_exact = <uint8_t *> self.cache(n_systems, 1)

    cdef void reset(self) noexcept nogil:
        AllocationShares.reset(self)
        self.n_unassigned = self.budget - self.n_systems * self.n0
        self.n_members = self.next_look = 0

    def restore(self, state):
        AllocationShares.restore(self, {"budget": self.whole_budget} | state)

    cdef int rebuild(self) except -1:
        goals = np.maximum(self.arrays["targets"], self.arrays["reached"]).clip(self.n0)
        for name, is_valid in self.validity(goals).items():
            if not np.all(is_valid):
                raise ValueError(f"the saved {name!r} is out of range")
        self.n_unassigned = self.budget - goals.sum()
        self.list_members()
        if self.uses_queue():
            self.queue_all()
        return AllocationShares.rebuild(self)

    cdef dict validity(self, goals):
        """Return, by name, whether each part of the state is in range for this budget."""
        saved = self.arrays
        counts = saved["counts"]
        return {
            "budget": 0 < self.budget <= self.whole_budget,
            "targets": goals.sum(dtype=float) <= self.budget,
            "reached": saved["reached"] >= 0,
            "counts": counts <= goals,
            "skipped": saved["skipped"] == 0,
            "shift": fabs(self.shift) <= self.limit,
            "sums": np.abs(saved["sums"]) <= 2 * self.limit * counts,
            "centres": np.abs(saved["centres"]) <= 2 * self.limit,
            "squares": saved["squares"] <= 1e260,
            "least_sd": 0 <= self.least_sd <= (1e130 if self.piloted else 0),
            "last_in": fabs(self.last_in) <= 2 * self.limit,
            "first_out": fabs(self.first_out) <= 2 * self.limit,
            "next_look": self.next_look >= 0,
            "next_review": self.next_review >= 0,
        }

    def resume(self, reached, int64_t budget):
        """Have a new kernel reach these counts after its first stage, and go on from there."""
        self.arrays["reached"][:], self.budget = reached, budget
        self.rebuild()

    def stop(self):
        """Select now, whatever is left of the budget."""
        if self.piloted and not self.finished:
            self.arrays["targets"][:], self.n_members = self.arrays["counts"], 0
            self.select()

    cdef inline bint uses_queue(self) noexcept nogil:
        """Return whether the systems wait in the queue.

        Until some system has varied there are no scores, so all get equal shares instead.
        """
        return self.rule in (KNOWLEDGE_GRADIENT, GREEDY) and self.least_sd > 0

    cdef void plan(self, Batch batch, int64_t block) noexcept nogil:
        cdef Py_ssize_t p
        cdef int64_t i
        if self.stage < self.n0:
            Lockstep.plan(self, batch, block)
            return
        for p in range(self.n_members):
            if batch.size == USUAL_BATCH or not batch.room():
                break
            i = self.members[p]
            self.ask(batch, i, self.targets[i] - self.counts[i])

    cdef void advance(self, Batch batch) noexcept nogil:
        cdef Py_ssize_t p
        cdef const Row *row
        if self.stage == 0 and batch.size == self.n_systems * batch.rows[0].count:
            self.choose_shift(batch.values, batch.rows[0].count)
        if self.piloted or self.stage < self.n0:  # an older file may hold a batch that was used
            for p in range(batch.n_rows):
                row = &batch.rows[p]
                self.absorb(row.system, batch.outputs(row), row.count)
                self.n_switches += self.unvisited[row.system]
                self.unvisited[row.system] = False
        if self.stage < self.n0:
            self.count_stages(batch, batch.rows[0].count)
        self.work += 6 * batch.size + 200 * batch.n_rows
        batch.clear()
        if self.stage >= self.n0 and not self.piloted:
            self.piloted = True
            memcpy(self.targets, self.reached, self.n_systems * sizeof(int64_t))
            self.list_members()
        if self.piloted:
            self.follow_round()

    cdef void follow_round(self) noexcept nogil:
        """Take out of the round those that have met their targets. If all have, begin the next."""
        cdef Py_ssize_t p, n_short = 0
        cdef int64_t i
        for p in range(self.n_members):
            i = self.members[n_short] = self.members[p]
            if self.counts[i] < self.targets[i]:
                n_short += 1
            elif self.uses_queue():
                self.queue_up(i, self.rule == GREEDY)
        self.n_members = n_short
        if not n_short:
            self.end_round()

    cdef void end_round(self) noexcept nogil:
        cdef int64_t i, n_spent = self.budget - self.n_unassigned
        cdef int64_t step = min(max(n_spent // ROUND_SHARE, 1), self.n_unassigned)
        cdef Py_ssize_t p
        if step == 0 or self.top == self.n_systems:
            self.select()
            return
        if not self.uses_queue() or (self.rule == KNOWLEDGE_GRADIENT and n_spent >= self.next_look):
            self.look_at_all()
            self.next_look = n_spent + step
        if self.uses_queue():
            self.deal(min(n_spent, self.n_unassigned))
        else:
            self.share_out(n_spent, step)
        for p in range(self.n_members):
            i = self.members[p]
            self.unvisited[i], self.last_visited = i != self.last_visited, i
        if n_spent >= self.next_review:
            self.wants_review, self.next_review = True, n_spent + step

    cdef void look_at_all(self) noexcept nogil:
        """Renew all that a system's score takes from the other systems."""
        self.work += 100 * self.n_systems
        self.measure_noise()
        self.rank()
        self.last_in = self.ranking[self.top - 1].value
        self.first_out = self.ranking[self.top].value
        if self.uses_queue():
            self.queue_all()

    cdef void share_out(self, int64_t n_spent, int64_t step) noexcept nogil:
        cdef Py_ssize_t i
        if not self.least_sd:
            for i in range(self.n_systems):
                self.shares[i] = 1.0
        elif self.rule == EVI:
            self.share_by_information()
        elif self.top == 1:
            self.share_for_best()
        else:
            self.share_for_several()
        self.set_targets(step, self.fill_level(n_spent + step))
        self.n_unassigned -= step
        self.list_members()

    cdef void list_members(self) noexcept nogil:
        cdef Py_ssize_t i, n = 0
        for i in range(self.n_systems):
            self.members[n] = i
            n += self.counts[i] < self.targets[i]
        self.n_members = n

    cdef inline int64_t portion(self, int64_t system) noexcept nogil:
        cdef int64_t n = self.counts[system]
        return max(n // GREEDY_PORTION if self.rule == GREEDY else n // GRADIENT_PORTION, 1)

    cdef inline double score(self, int64_t system, bint is_exact) noexcept nogil:
        cdef double n = self.counts[system], mean = self.sums[system] / n
        if self.rule == GREEDY:
            return mean
        # The further of the two means is the one that this system would have to pass.
        cdef double gap = max(self.last_in - mean, mean - self.first_out)
        return log_gradient(gap, self.sd_of(system), n, self.portion(system), is_exact)

    cdef inline void queue_up(self, int64_t system, bint is_exact) noexcept nogil:
        self.is_exact[system] = is_exact
        enqueue(&self.queue, Ranked(self.score(system, is_exact), system))

    cdef void queue_all(self) noexcept nogil:
        cdef Py_ssize_t i
        clear_queue(&self.queue)
        for i in range(self.n_systems):
            if self.counts[i] >= self.targets[i]:
                self.queue_up(i, self.rule == GREEDY)

    cdef void refill_heap(self) noexcept nogil:
        """Lower the queue's threshold, and move the systems that now reach it into the heap.

        Of a large reserve, those all get a turn soon. So their exact scores are worked out now,
        while they come in the order of memory.
        """
        cdef Py_ssize_t k, n = self.queue.n_in_reserve
        cdef Ranked item
        lower_threshold(&self.queue)
        self.queue.n_in_reserve = 0
        for k in range(n):
            item = self.queue.reserve[k]
            if item.value >= self.queue.threshold > -INFINITY and not self.is_exact[item.system]:
                self.queue_up(item.system, True)
            else:
                enqueue(&self.queue, item)

    cdef void deal(self, int64_t size) noexcept nogil:
        """Give portions to the systems at the head of the queue.

        It stops once a fraction of `size` has been given out, and at least `top` systems have had a
        portion.
        """
        cdef int64_t i, n, step = size // (GREEDY_ROUND if self.rule == GREEDY else GRADIENT_ROUND)
        cdef int64_t following
        while self.n_unassigned and (step > 0 or self.n_members < self.top):
            while self.queue.n_in_reserve and not self.queue.n_in_heap:
                self.refill_heap()
            if not self.queue.n_in_heap:
                break
            i = self.members[self.n_members] = dequeue(&self.queue).system
            following = self.queue.items[0].system  # Systems come out in no order of memory.
            prefetch(self.is_exact, following)
            prefetch(self.counts, following)
            prefetch(self.targets, following)
            if not self.is_exact[i]:
                self.queue_up(i, True)
                continue
            n = min(self.portion(i), self.n_unassigned)
            self.targets[i] = self.counts[i] + n
            self.n_members += 1
            self.n_unassigned -= n
            step -= n
        # With this many members, listing them again is quicker than sorting them.
        if self.n_systems < 128 * self.n_members:
            self.list_members()
        else:
            qsort(self.members, self.n_members, sizeof(int64_t), compare_positions)

    cdef double remaining(self, int64_t system) noexcept nogil:
        return TwoStageBase.remaining(self, system) + self.n_unassigned
