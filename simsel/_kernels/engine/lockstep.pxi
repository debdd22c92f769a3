# The base of the kernels that sample all contenders in step.

cdef inline int64_t look_ahead(int64_t n_taken, int64_t block, int64_t least=1) noexcept nogil:
    """Return the stages to ask for at once.

    That is `block`, unless it is 0. Then it is about a tenth of those taken, or `least`.
    """
    if block:
        return block
    block = max(n_taken // 10, least)
    # Ending on a multiple of four wastes no part of a Philox block.
    return block if block < 4 else block - (n_taken + block) % 4


cdef class Lockstep(Kernel):
    """A kernel that takes `n0` observations of each system, then one a stage of each contender.

    The rows of its batches have one length, and `batch.used` counts the stages read from them.
    """

    cdef readonly int64_t n0  # observations of each system in the first stage
    cdef public int64_t stage  # observations used of each contender
    cdef double last_stage  # No stage after this one can be needed.
    cdef bint takes_turns  # whether the first stage, too, is asked for stage by stage

    # This lists the contenders in order. It may also hold systems that have left since
    # `list_contenders` was last called.
    cdef int64_t *contenders
    cdef public Py_ssize_t n_listed  # how many `contenders` holds

    scalars = Kernel.scalars + ("stage",)
    saved_ranges = {"stage": A_COUNT}
    pauses_in_first_stage = False  # whether it can stop inside a batch of the first stage

    def __init__(self, n_systems, delta, maximize, n0, width=1):
        Kernel.__init__(self, n_systems, delta, maximize, width)
        self.n0 = n0
        self.contenders = <int64_t *> self.cache(n_systems, sizeof(int64_t))
        self.list_all()

    @cython.final
    cdef void list_all(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_systems):
            self.contenders[i] = i
        self.n_listed = self.n_systems
        self.last_stage = INFINITY

    cdef void reset(self) noexcept nogil:
        Kernel.reset(self)
        self.stage = 0
        self.list_all()

    cdef int rebuild(self) except -1:
        Kernel.rebuild(self)
        self.list_all()
        self.list_contenders()
        return 0

    @cython.final
    cdef void list_contenders(self) noexcept nogil:
        cdef Py_ssize_t p, n = 0
        if self.n_listed > self.n_contending:
            for p in range(self.n_listed):
                self.contenders[n] = self.contenders[p]
                n += self.status[self.contenders[p]] == CONTENDING
            self.n_listed = n

    cdef void plan(self, Batch batch, int64_t block) noexcept nogil:
        cdef Py_ssize_t p
        cdef int64_t i, count = self.n0 - self.stage
        cdef int64_t most = LARGEST_BATCH if block > 1 else USUAL_BATCH
        self.list_contenders()
        if self.takes_turns:
            count = max(look_ahead(self.stage, block), 0 if block else batch.cheap_stages)
        elif count <= 0:
            count = look_ahead(self.stage, block, batch.least_stages)
            if count > self.last_stage - self.stage:
                count = max(as_count(self.last_stage - self.stage), 1)
        count = min(
            count,
            max(most // (self.n_listed * self.width), MIN_STAGES),
            batch.room() // self.n_listed,
        )
        if batch.available != NULL and count:
            for p in range(self.n_listed):
                i = self.contenders[p]
                count = batch.allowed(i, self.position(i), count)
        for p in range(self.n_listed):
            i = self.contenders[p]
            batch.add(i, self.skipped[i] + self.stage, count)

    @cython.final
    cdef void take_moments(
        self, Batch batch, double *means, double *squares, double *kept, Py_ssize_t n_kept
    ) noexcept nogil:
        """Use a batch of the first stage, and keep the outputs of the first `n_kept` systems."""
        cdef Py_ssize_t i, j, n = batch.rows[0].count
        if self.stage == 0:
            self.choose_shift(batch.values, n)
        for i in range(self.n_systems):
            self.absorb_moments(i, batch.values + i * n, n, means, squares)
        for i in range(n_kept):
            for j in range(n):
                kept[i * self.n0 + self.stage + j] = self.scaled(batch.values[i * n + j])
        self.count_stages(batch, n)

    @cython.final
    cdef inline void count_stages(self, Batch batch, int64_t n_stages) noexcept nogil:
        """Move on by stages in which no system left. The first stage visits each system once."""
        if self.stage >= self.n0:
            self.n_switches += n_stages * self.n_contending
        elif self.stage == 0:
            self.n_switches += self.n_contending
        self.stage += n_stages
        batch.used += n_stages

    @cython.final
    cdef inline void release(self, Batch batch) noexcept nogil:
        if self.finished or batch.used == batch.rows[0].count:
            batch.clear()

    def check_state(self, state):
        is_out = state["status"] != CONTENDING
        require(state["stage"] >= self.n0 or not is_out.any(), "status")
        require(not is_out.any() or state["counts"].all(), "counts")
        self.check_counts(state)

    def check_counts(self, state):
        counts, is_out = state["counts"], state["status"] != CONTENDING
        stage = state["stage"]
        require(counts.max() <= stage and ((counts == stage) | is_out).all(), "counts")

    def check_request(self, request, state):
        stage = state["stage"]
        # A stage's decisions can take several steps, and its batch stays until they are done.
        is_deciding = self.is_deciding(state)
        if not len(request.system):
            request.require(not is_deciding)
            return
        request.check_in_step(state)
        request.require(request.used > 0 if is_deciding else request.used < request.count[0])
        first = stage - request.used
        if first < self.n0 and not self.takes_turns:
            request.require(first + request.count[0] <= self.n0)
            request.require(not request.used or is_deciding or self.pauses_in_first_stage)

    def is_deciding(self, state):
        """Return whether a saved state is in the middle of a stage's decisions."""
        return False
