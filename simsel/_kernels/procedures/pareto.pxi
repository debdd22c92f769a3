# A Pareto set: stop when the front matches every other system, and none of it threatens another.
#
# Like the envelope it works in rounds, and decides only between them. So no decision depends on how
# the rounds are cut into batches.

cdef enum:
    N_GATHERED = 128  # outputs of one measure that are copied together for its bounds


@cython.final
cdef class ParetoSearch(ParetoGuards):
    cdef public int64_t next_review  # Python looks at the run once it has used so many
    cdef int64_t n_used  # observations, of all systems

    scalars = ParetoGuards.scalars + ("next_review",)
    saved_ranges = {
        "in_front": A_FLAG, "targets": A_COUNT, "n_judged": A_TOTAL_COUNT,
        "next_review": A_TOTAL_COUNT,
    }

    def __init__(self, parts, guards):
        ParetoGuards.__init__(self, parts, guards)
        self.reset()

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i, m
        Kernel.reset(self)
        for m in range(self.width):
            (<EnvelopeBounds> self.part_pointers[m]).reset()
        self.n_used = self.n_judged = self.next_review = 0
        for i in range(self.n_systems):
            self.targets[i], self.partners[i], self.in_front[i] = self.n0, -1, False
        self.list_round()

    cdef int rebuild(self) except -1:
        self.list_round()
        self.n_used = self.total_count()
        return 0

    cdef void plan(self, Batch batch, int64_t block) noexcept nogil:
        self.ask_round(batch, block)
        if batch.n_rows or batch.blocked < 0:
            return
        # Recorded outputs cannot fill the round, so it is judged on those that there are.
        if self.n_used > self.n_judged:
            self.end_round()
            if self.finished or self.wants_review:
                return
            self.ask_round(batch, block)
        if not batch.n_rows:
            self.make_do(batch.available)
            self.ask_round(batch, block)

    cdef void ask_round(self, Batch batch, int64_t block) noexcept nogil:
        cdef int64_t i, count
        cdef Py_ssize_t p
        for p in range(self.n_members):
            i = self.members[p]
            count = self.targets[i] - self.counts[i]
            if block == 1 and self.counts[i] < self.n0:
                count = min(count, 1)  # They take turns, so that a short run sees every system.
            self.ask(batch, i, count)

    cdef void make_do(self, const int64_t *available) noexcept nogil:
        """Add to a round that has no outputs left the partners of its systems, if they have any."""
        cdef Py_ssize_t p
        cdef int64_t partner
        for p in range(self.n_members):
            partner = self.partners[self.members[p]]
            if partner < 0 or not self.in_front[partner]:
                continue
            if self.counts[partner] < available[partner]:
                self.sample_further(partner, guard_step(self.counts[partner]))
        self.list_round()

    cdef void advance(self, Batch batch) noexcept nogil:
        cdef Py_ssize_t p, m
        for m in range(self.width):
            self.absorb_measure(<EnvelopeBounds> self.part_pointers[m], m, batch)
        for p in range(batch.n_rows):
            self.counts[batch.rows[p].system] += batch.rows[p].count
        self.n_used += batch.size
        self.work += self.width * (4 * batch.size + 30 * batch.n_rows)
        batch.clear()
        for p in range(self.n_members):
            if self.counts[self.members[p]] < self.targets[self.members[p]]:
                return
        self.end_round()

    cdef void absorb_measure(self, EnvelopeBounds part, Py_ssize_t m, Batch batch) noexcept nogil:
        cdef double[N_GATHERED] gathered
        cdef const Row *row
        cdef const double *outputs
        cdef Py_ssize_t p, j, n, n_left
        cdef bint was_zero_one = part.zero_one
        for p in range(batch.n_rows):
            row = &batch.rows[p]
            outputs, n_left = batch.outputs(row) + m, row.count
            while n_left:
                n = min(n_left, <Py_ssize_t> N_GATHERED)
                for j in range(n):
                    gathered[j] = outputs[(row.count - n_left + j) * self.width]
                part.absorb(row.system, gathered, n)
                n_left -= n
        if was_zero_one and part.was_zero_one and not part.zero_one:
            self.drop_bounds(part)

    cdef void drop_bounds(self, EnvelopeBounds part) noexcept nogil:
        """Forget the bounds that took a measure to be 0 or 1, and the eliminations made by them."""
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            self.status[i], self.targets[i] = CONTENDING, max(self.targets[i], self.counts[i])
            part.forget_bounds(i)
        self.recall()
        self.list_round()

    cdef void end_round(self) noexcept nogil:
        cdef Py_ssize_t p, m
        self.n_switches += self.n_members
        self.n_judged = self.n_used
        for m in range(self.width):
            self.tighten_measure(<EnvelopeBounds> self.part_pointers[m])
        for p in range(self.n_members):
            self.targets[self.members[p]] = 0
        self.n_members = 0
        self.find_front()
        self.find_open()
        if self.n_open:
            self.choose_round()
        else:
            self.choose_set()
            if self.n_systems == 1 or self.guards_agree():
                self.select_chosen()
        if self.n_used >= self.next_review and not self.finished:
            self.wants_review, self.next_review = True, 32 * self.n_used

    cdef void tighten_measure(self, EnvelopeBounds part) noexcept nogil:
        cdef Py_ssize_t p
        part.pool(self.contenders, self.n_contending)
        for p in range(self.n_members):
            part.tighten(self.members[p], part.delta)
        self.work += part.work + 20 * self.n_members
        part.work = 0

    cdef void select_chosen(self) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.n_contending):
            if not self.is_chosen[self.contenders[p]]:
                self.retire(self.contenders[p], ELIMINATED)
        self.finish()

    def means(self):
        """Return a row of means for each system, in the caller's units."""
        return np.column_stack([part.means() for part in self.parts])

    def needed(self):
        """Estimate what would settle each open system, if it and its partner shared the work."""
        cdef int64_t[::1] needed = np.zeros(self.n_systems, np.int64)
        cdef Py_ssize_t p
        cdef int64_t i, partner
        cdef double ratio, growth
        for p in range(self.n_contending):
            i = self.contenders[p]
            needed[i] = max(needed[i], self.targets[i] - self.counts[i])
            partner = self.partners[i]
            if self.targets[i] and partner >= 0 and self.in_front[partner]:
                ratio = self.overlap(i).ratio
                growth = min(ratio * ratio - 1.0, 1e9) if ratio < INFINITY else 1.0
                needed[i] = max(needed[i], as_count(min(self.counts[i] * growth, 4e18)))
        return needed.base

    def state(self):
        state = ParetoGuards.state(self)
        for m, part in enumerate(self.parts):
            state |= {f"measure{m}_{name}": value for name, value in part.state().items()}
        return state

    def restore(self, state):
        for m, part in enumerate(self.parts):
            part.restore(part_of(state, f"measure{m}_"))
        ParetoGuards.restore(self, state)

    def check_state(self, state):
        for m, part in enumerate(self.parts):
            check_saved(part, part_of(state, f"measure{m}_"))
            require(np.array_equal(state[f"measure{m}_counts"], state["counts"]), "counts")
            require(not state[f"measure{m}_levels"].any(), "levels")
        within(state["partners"], -1, self.n_systems - 1, "partners")
        require(state["finished"] or not state["status"][state["in_front"] > 0].any(), "in_front")
        require(not state["targets"][state["status"] != CONTENDING].any(), "targets")

    def check_selection(self, state):
        check_selected(state, 1, self.n_systems, False)

    def check_request(self, request, state):
        request.check_size(USUAL_BATCH)
        request.check_up_to(state["targets"], state)
        request.require(not state["skipped"].any())
