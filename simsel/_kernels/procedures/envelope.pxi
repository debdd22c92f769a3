# The envelope: stop when the leader's lower bound is within δ of every other upper bound.
#
# Fix one best system. The promise needs only its upper bound, and the other systems' lower bounds.
# It works in rounds, and decides only between them, so no decision depends on how they are cut.

cdef enum:
    # Where a request costs next to nothing, it has at most so many values, and stays in the cache.
    CACHED_BATCH = 1 << 12
    RANKED_AT_ONCE = 256  # `rank` tries to pass over this many contenders at a time.
    SYSTEMS_AHEAD = 32  # A loop over a round's systems asks this early for each one's sums.


cdef struct Verdict:
    double lowest, highest  # the least lower bound in a set, and the largest upper bound outside it


cdef struct Merits:
    # What a system must exceed to enter each of the heaps of `rank`. It is NaN until they are full.
    double score, lower, upper


cdef inline double score_of(double centre, double above) noexcept nogil:
    """Return the figure by which a system is judged likely to be the best."""
    return centre - 0.35 * above


cdef inline bint is_behind(
    double score, double lower, double upper, const Merits *least
) noexcept nogil:
    return (score <= least.score) & (lower <= least.lower) & (upper <= least.upper)


cdef simd_int count_behind(
    const double *centres,
    const double *above,
    const double *lowers,
    const double *uppers,
    Py_ssize_t n,
    Merits least,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int64_t count = 0
    for i in range(n):
        count += is_behind(score_of(centres[i], above[i]), lowers[i], uppers[i], &least)
    return count


cdef class Enveloping(EnvelopeGuards):
    cdef Ranked *surest  # the `top` with the highest lower bounds
    cdef Ranked *hopeful  # the `top` + 1 with the highest upper bounds
    cdef int64_t *answer  # the `top` that would be selected now, best first; -1 before any bound
    cdef public double gap  # the answer's shortfall, in the units of the sums
    cdef int64_t *first_answer  # the first that the bounds gave and the guards did not confirm
    cdef public double first_gap  # its shortfall; infinite if there is no such answer
    cdef public double cutoff  # a system whose upper bound is below it is eliminated
    cdef public int64_t next_review  # Python looks at the run once it has used so many
    cdef public bint asks_by_rungs  # for a simulator whose calls must be alike to share numbers
    cdef int64_t n_used  # the observations used, of all systems together

    scalars = EnvelopeRounds.scalars + ("gap", "first_gap", "cutoff", "next_review")
    added = EnvelopeRounds.added | {"first_answer": None, "first_gap": INFINITY}
    saved_ranges = {
        "targets": A_COUNT, "next_review": A_TOTAL_COUNT, "gap": NOT_NEGATIVE_OR_INFINITE,
        "first_gap": NOT_NEGATIVE_OR_INFINITE, "cutoff": NOT_NAN,
    }

    def __init__(self, n_systems, delta, maximize, n0, top, relative, standard, guards, **outputs):
        EnvelopeBounds.__init__(self, n_systems, delta, maximize, n0, **outputs)
        self.top, self.relative, self.standard, self.guards = top, relative, standard, guards
        self.may_sample_rivals = guards is not None
        self.targets = <int64_t *> self.keep("targets", n_systems, cnp.NPY_INT64)
        self.answer = <int64_t *> self.keep("answer", top, cnp.NPY_INT64)
        self.first_answer = <int64_t *> self.keep("first_answer", top, cnp.NPY_INT64)
        self.contenders = <int64_t *> self.cache(n_systems, sizeof(int64_t))
        self.members = <int64_t *> self.cache(n_systems, sizeof(int64_t))
        self.is_marked = <uint8_t *> self.cache(n_systems, 1)
        self.leaders = <Ranked *> self.cache(top, sizeof(Ranked))
        self.surest = <Ranked *> self.cache(top, sizeof(Ranked))
        self.hopeful = <Ranked *> self.cache(top + 1, sizeof(Ranked))
        memset(self.is_marked, 0, n_systems)
        self.reset()

    cdef void reset(self) noexcept nogil:
        EnvelopeBounds.reset(self)
        self.gap = self.first_gap = self.ceiling = INFINITY
        self.cutoff, self.answer[0] = -INFINITY, -1
        self.n_used = self.n_judged = self.next_review = 0
        self.ask_all(self.n_pilot or self.n0)

    cdef void ask_all(self, int64_t target) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            self.contenders[i] = self.members[i] = i
            self.targets[i] = target
        self.n_members, self.n_done = self.n_systems, 0

    cdef int rebuild(self) except -1:
        self.list_round()
        self.n_used = self.total_count()
        return 0

    def take_at_least(self, const int64_t[::1] counts):
        """Extend the round, so that each contender reaches its count."""
        if counts.shape[0] != self.n_systems or self.n_pilot:
            raise ValueError("it takes a count for each system, and a run with no pilot")
        self.extend_round(&counts[0])

    cdef bint extend_round(self, const int64_t *counts) noexcept nogil:
        """Raise the targets to `counts`, or the reference's count. Return whether any rose."""
        cdef int64_t i, target, most = counts[self.reference] if self.reference >= 0 else INT64_MAX
        cdef Py_ssize_t p
        cdef bint rose = False
        self.n_members = self.n_done = 0
        for p in range(self.n_contending):
            i = self.contenders[p]
            target = min(counts[i], most)
            if target > max(self.targets[i], self.counts[i]):
                self.targets[i], rose = target, True
            self.members[self.n_members] = i
            self.n_members += self.targets[i] > 0
        return rose

    cdef void plan(self, Batch batch, int64_t block) noexcept nogil:
        self.ask_round(batch, block)
        if batch.n_rows or batch.blocked < 0 or self.is_piloting():
            return
        if self.guards is None and self.extend_round(batch.available):
            self.ask_round(batch, block)
            return
        # Recorded outputs cannot fill the round, so it is judged on those that there are.
        if self.n_used > self.n_judged:
            self.end_round()
            if self.finished or self.wants_review:
                return
            self.ask_round(batch, block)
        if not batch.n_rows and self.guards is not None and self.answer[0] >= 0:
            self.make_do(batch.available)
            self.ask_round(batch, block)

    cdef void make_do(self, const int64_t *available) noexcept nogil:
        """Add to a round that has no outputs left those systems that can lessen the shortfall."""
        cdef double lowest, highest, fixed_low = INFINITY, fixed_high = -INFINITY
        cdef Py_ssize_t p
        cdef int64_t i, step, most = available[self.reference] if self.reference >= 0 else INT64_MAX
        for p in range(self.top):
            self.leaders[p].system = self.answer[p]
        self.mark(self.leaders, True)
        for p in range(self.n_contending):
            i = self.contenders[p]
            if self.is_marked[i]:
                if self.counts[i] >= min(available[i], most):
                    fixed_low = min(fixed_low, self.lowers[i])
            elif self.counts[i] >= min(available[i], most):
                fixed_high = max(fixed_high, self.as_rival(i, self.uppers[i]))
        # A bound is worth moving until it is clear of those that cannot move.
        highest = max(fixed_high, self.allowed(fixed_low) if fixed_low < INFINITY else -INFINITY)
        lowest = min(fixed_low, self.required(fixed_high) if fixed_high > -INFINITY else INFINITY)
        for p in range(self.n_contending):
            i = self.contenders[p]
            if self.is_marked[i]:
                step = self.step_for(i, 0.0, 0.0, GUARD_GROWTH, 1.0) * (self.lowers[i] < lowest)
            else:
                step = self.step_for(i, 0.0, 0.0, GUARD_GROWTH, 1.0)
                step *= self.as_rival(i, self.uppers[i]) > highest
            if step and self.counts[i] < min(available[i], most):
                self.targets[i] = max(self.targets[i], self.counts[i] + step)
        self.mark(self.leaders, False)
        self.list_round()

    @cython.final
    cdef inline bint is_piloting(self) noexcept nogil:
        return self.n_pilot and not self.n_judged

    cdef void ask_round(self, Batch batch, int64_t block) noexcept nogil:
        """Ask for what the round lacks. No system may get ahead of the reference."""
        cdef int64_t i, count, furthest = INT64_MAX, reserved = 0
        cdef int64_t room = min(batch.room(), USUAL_BATCH // self.width)
        cdef Py_ssize_t p
        if batch.cheap_stages and not block and self.reference < 0:
            room = min(room, CACHED_BATCH)
        if self.reference >= 0:
            if not self.make_room(self.targets[self.reference]):
                return
            reserved = self.next_count(batch, self.reference, block, room, furthest)
            furthest, room = self.counts[self.reference] + reserved, room - reserved
        for p in range(self.n_done, self.n_members):
            i = self.members[p]
            if i == self.reference:
                batch.add(i, self.counts[i], reserved)
            elif room:
                count = self.next_count(batch, i, block, room, furthest)
                batch.add(i, self.counts[i], count)
                room -= count
            elif i > self.reference:
                break

    @cython.final
    cdef inline int64_t next_count(
        self, Batch batch, int64_t system, int64_t block, int64_t room, int64_t furthest
    ) noexcept nogil:
        cdef int64_t start = self.counts[system]
        cdef int64_t count = min(self.targets[system], furthest) - start
        if block == 1 and start < self.n_pilot + self.n0:
            # The systems take turns, so that a run which is stopped early has a leader.
            count = min(count, 1)
        if self.asks_by_rungs and (self.reference >= 0 or self.is_piloting()):
            count = min(count, next_rung(start + 1) - start)
            count = count if count <= room or room > USUAL_BATCH // 2 else 0
        count = min(count, room)
        return batch.allowed(system, start, count) if count > 0 else 0

    cdef bint absorb_batch(self, Batch batch) noexcept nogil:
        """Use a batch's outputs, the reference's first, and return whether that could be done."""
        cdef Py_ssize_t p
        cdef const Row *row
        if self.reference >= 0:
            for p in range(batch.n_rows):
                row = &batch.rows[p]
                if row.system == self.reference:
                    self.absorb(row.system, batch.outputs(row), row.count)
        for p in range(batch.n_rows):
            row = &batch.rows[p]
            if p + SYSTEMS_AHEAD < batch.n_rows:
                prefetch(self.moments, row[SYSTEMS_AHEAD].system)
                prefetch(self.extremes, 2 * row[SYSTEMS_AHEAD].system)
                prefetch(self.sums, row[SYSTEMS_AHEAD].system)
            if row.system != self.reference:
                self.absorb(row.system, batch.outputs(row), row.count)
        return True

    cdef void advance(self, Batch batch) noexcept nogil:
        cdef Py_ssize_t p
        cdef bint was_zero_one = self.zero_one
        if not self.absorb_batch(batch):
            return
        self.n_used += batch.size
        self.work += 3 * batch.size + 30 * batch.n_rows
        batch.clear()
        if was_zero_one and self.was_zero_one and not self.zero_one:
            self.drop_bounds()
        for p in range(self.n_done, self.n_members):
            if self.counts[self.members[p]] < self.targets[self.members[p]]:
                self.n_done = p
                return
        if self.is_piloting():
            self.end_pilot(batch.available)
        else:
            self.end_round()

    cdef void end_pilot(self, const int64_t *available) noexcept nogil:
        cdef int64_t first_stage_end = self.n_pilot + self.n0
        self.n_switches, self.n_judged = self.n_systems, self.n_used
        self.choose_reference(available)
        self.ask_all(next_rung(first_stage_end) if self.reference >= 0 else first_stage_end)

    cdef void drop_bounds(self) noexcept nogil:
        """Forget the bounds that took all outputs to be 0 or 1. The round's end makes new ones."""
        cdef Py_ssize_t p
        cdef int64_t i
        for p in range(self.n_contending):
            i = self.members[p] = self.contenders[p]
            self.targets[i] = max(self.targets[i], self.counts[i])
            self.forget_bounds(i)
        self.n_members, self.n_done = self.n_contending, 0
        self.gap = self.ceiling = INFINITY

    cdef void tighten_round(self) noexcept nogil:
        """Work out the bounds of the round's systems."""
        cdef Py_ssize_t p
        cdef int64_t i
        self.pool(self.contenders, self.n_contending)
        for p in range(self.n_members):
            i = self.members[p]
            if p + SYSTEMS_AHEAD < self.n_members:
                prefetch(self.moments, self.members[p + SYSTEMS_AHEAD])
            self.tighten(i, self.delta + self.relative * fabs(self.moments[i].origin))

    cdef void end_round(self) noexcept nogil:
        cdef Py_ssize_t p
        self.n_switches += self.n_members
        self.n_judged = self.n_used
        self.tighten_round()
        for p in range(self.n_members):
            self.targets[self.members[p]] = 0
        self.n_members = self.n_done = 0
        self.judge()
        if self.n_used >= self.next_review and not self.finished:
            self.wants_review, self.next_review = True, 32 * self.n_used

    cdef void judge(self) noexcept nogil:
        """End the run if any answer is proved. Else eliminate, and choose the next round."""
        cdef Ranked standard = Ranked(0.0, self.standard)
        cdef Py_ssize_t k
        self.rank()
        self.gap, self.answer[0], self.cutoff = INFINITY, -1, self.surest[self.top - 1].value
        cdef bint may_stay = self.standard >= 0 and self.cutoff <= self.uppers[self.standard]
        cdef double highest = self.verdict(self.leaders).highest
        self.finished = (
            (may_stay and self.offer(&standard))
            or self.offer(self.leaders)
            or self.offer(self.surest)
        )
        if self.finished:
            for k in range(self.top):
                self.leaders[k].system = self.answer[k]
        self.mark(self.leaders, True)
        if not self.finished:
            self.eliminate()
            if self.standard >= 0 and not self.is_marked[self.standard]:
                highest = max(highest, self.allowed(self.uppers[self.standard]))
            self.choose_round(highest)
        elif self.guards is None or self.top == self.n_systems or self.guards_agree():
            self.eliminate()
            self.finish()
        else:
            self.postpone()
        self.mark(self.leaders, False)

    cdef void postpone(self) noexcept nogil:
        """Go on after an answer that the guards did not confirm, and keep the first such answer."""
        if self.first_gap == INFINITY:
            self.first_gap = self.gap
            memcpy(self.first_answer, self.answer, self.top * sizeof(int64_t))
        self.finished = False

    cdef void rank(self) noexcept nogil:
        """Find the likely best, and those with the highest lower and upper bounds."""
        cdef Py_ssize_t p = 0, end, top = self.top, n_hopeful = min(top + 1, self.n_contending)
        cdef Merits least = Merits(NAN, NAN, NAN)
        cdef double score
        cdef int64_t i
        while p < self.n_contending:
            end = min(p + RANKED_AT_ONCE, self.n_contending)
            if self.are_all_behind(p, end, &least):
                p = end
            while p < end:
                i = self.contenders[p]
                score = score_of(self.centres[i], self.above[i])
                if i == self.standard:
                    score = 0.5 * (score + self.allowed(score))
                if not is_behind(score, self.lowers[i], self.uppers[i], &least):
                    keep_largest(self.leaders, top, p, score, i)
                    keep_largest(self.surest, top, p, self.lowers[i], i)
                    keep_largest(self.hopeful, n_hopeful, p, self.uppers[i], i)
                    if p >= top:
                        least = Merits(
                            self.leaders[0].value, self.surest[0].value, self.hopeful[0].value
                        )
                p += 1
        sort_ranked(self.leaders, top)
        sort_ranked(self.surest, top)

    @cython.final
    cdef inline bint are_all_behind(
        self, Py_ssize_t start, Py_ssize_t end, const Merits *least
    ) noexcept nogil:
        """Return whether one quick scan shows that `rank` can pass over some of the contenders.

        It also reads the eliminated systems between them, so it is tried only if those are few.
        """
        cdef int64_t i = self.contenders[start], n = self.contenders[end - 1] + 1 - i
        if n > 3 * (end - start) or i <= self.standard < i + n:
            return False
        return n == count_behind(
            self.centres + i, self.above + i, self.lowers + i, self.uppers + i, n, least[0]
        )

    cdef Verdict verdict(self, const Ranked *systems) noexcept nogil:
        cdef Verdict verdict = Verdict(INFINITY, -INFINITY)
        cdef Py_ssize_t k
        self.mark(systems, True)
        for k in range(self.top):
            verdict.lowest = min(verdict.lowest, self.lowers[systems[k].system])
        for k in range(min(self.top + 1, self.n_contending)):
            if not self.is_marked[self.hopeful[k].system]:
                verdict.highest = max(verdict.highest, self.hopeful[k].value)
        self.mark(systems, False)
        return verdict

    cdef bint offer(self, const Ranked *systems) noexcept nogil:
        """Make a set the answer if its shortfall is the least so far. Return whether it will do."""
        cdef Verdict verdict = self.verdict(systems)
        cdef double gap = 0.0
        if verdict.highest > verdict.lowest:
            gap = verdict.highest - verdict.lowest
        cdef bint is_enough = gap == 0.0 or verdict.highest < self.allowed(verdict.lowest)
        cdef Py_ssize_t k
        if 0 <= self.standard != systems[0].system and verdict.lowest <= self.uppers[self.standard]:
            return False
        if is_enough or gap < self.gap or self.answer[0] < 0:
            self.gap = gap
            for k in range(self.top):
                self.answer[k] = systems[k].system
        return is_enough

    cdef void eliminate(self) noexcept nogil:
        """Eliminate those below the cutoff, or at the end all, apart from the marked."""
        cdef int64_t *contenders = self.contenders
        cdef const double *uppers = self.uppers
        cdef double cutoff = NAN if self.finished else self.cutoff  # Nothing is as high as NaN.
        cdef Py_ssize_t p, n = 0
        cdef int64_t i
        for p in range(self.n_contending):
            i = contenders[n] = contenders[p]
            if uppers[i] >= cutoff or self.stays_below_cutoff(i):
                n += 1
            else:
                self.retire(i, ELIMINATED)

    @cython.final
    cdef inline bint stays_below_cutoff(self, int64_t system) noexcept nogil:
        if self.finished or self.is_marked[system]:
            return self.is_marked[system]
        # One whose bounds have crossed may itself have set the cutoff.
        return self.lowers[system] >= self.cutoff or system in (self.reference, self.standard)

    def shortfall(self):
        """Return the answer's shortfall, in the caller's units."""
        return self.gap / fabs(self.unit)

    def needed(self):
        """Estimate what would settle the answer against each rival, if the two shared the work."""
        cdef int64_t[::1] needed = np.zeros(self.n_systems, np.int64)
        cdef Py_ssize_t p
        cdef int64_t i, longest = 0
        if self.answer[0] >= 0 and not self.finished:
            self.estimate_for_answer(&needed[0])
        for p in range(self.n_contending):
            i = self.contenders[p]
            needed[i] = max(needed[i], self.targets[i] - self.counts[i])
            if self.counts[i] < self.n_pilot + self.n0:
                needed[i] = self.n_pilot + self.n0 - self.counts[i]
            longest = max(longest, self.counts[i] + needed[i] if needed[i] else 0)
        if self.reference >= 0:
            needed[self.reference] = max(longest - self.counts[self.reference], 0)
        return needed.base

    cdef void estimate_for_answer(self, int64_t *needed) noexcept nogil:
        """Write what the systems of the answer need, and the rivals that stand in its way."""
        cdef double room, least_room = INFINITY, lowest = INFINITY, weakest = INFINITY
        cdef Py_ssize_t p
        cdef int64_t i
        for p in range(self.top):
            i = self.answer[p]
            lowest, weakest = min(lowest, self.lowers[i]), min(weakest, self.centres[i])
            self.is_marked[i] = True
        for p in range(self.n_contending):
            i = self.contenders[p]
            if not self.is_marked[i] and self.uppers[i] >= self.allowed(lowest):
                room = 0.5 * max(self.allowed(weakest) - self.centres[i], self.centres[i] - weakest)
                needed[i], least_room = self.estimate(i, UPPER, room), min(least_room, room)
        for p in range(self.top):
            i = self.answer[p]
            needed[i] = self.estimate(i, LOWER, self.centres[i] - weakest + least_room)
            self.is_marked[i] = False

    cdef int64_t estimate(self, int64_t system, int side, double room) noexcept nogil:
        """Return about how many more outputs would bring a bound within `room` of its centre."""
        cdef double width = self.above[system] if side == UPPER else self.below[system]
        return self.n_to_narrow(system, width, room)

    cdef int64_t n_to_narrow(self, int64_t system, double width, double room) noexcept nogil:
        cdef double n = self.counts[system] - self.n_pilot
        if not room > 0.0:
            return as_count(n)
        n = ceil(n * ((width / room) * (width / room) - 1.0))
        return max(as_count(min(n, 4e18)), 1) if width else 0

    def long_run(self):
        """Return about how many outputs would narrow the leader's upper bound to δ."""
        cdef int64_t i = self.answer[0]
        if i < 0 or not (self.delta or (self.relative and self.counts[i] > 10_000)):
            return 0.0
        cdef double margin = self.delta + self.relative * fabs(self.centres[i])
        return self.estimate(i, UPPER, max(margin, 1e-300))

    def check_state(self, state):
        counts, targets, reference = state["counts"], state["targets"], state["reference"]
        answer = state["answer"]
        if answer[0] != -1:
            within(answer, 0, self.n_systems - 1, "answer")
            require(are_distinct(answer, self.n_systems), "answer")
        if "first_answer" in state:
            within(state["first_answer"], 0, self.n_systems - 1, "first_answer")
        if self.n_pilot and not state["n_judged"]:
            require(reference < 0 and counts.max() <= self.n_pilot, "counts")
            require((targets == self.n_pilot).all() and not state["status"].any(), "targets")
        else:
            require(counts.min() >= self.n_pilot, "counts")
        if reference >= 0:
            n_outputs = counts[reference]
            require(state["finished"] or state["status"][reference] == CONTENDING, "reference")
            require(counts.max() == n_outputs, "counts")
            require(targets.max() <= max(targets[reference], n_outputs), "targets")

    def check_request(self, request, state):
        request.check_size(USUAL_BATCH)
        request.check_up_to(state["targets"], state)
        request.require(not state["skipped"].any())
        reference = state["reference"]
        if reference >= 0 and len(request.system):
            n_more = request.count[request.system == reference].sum()
            end = state["counts"][reference] + n_more
            request.require((request.start + request.count).max() <= end)
