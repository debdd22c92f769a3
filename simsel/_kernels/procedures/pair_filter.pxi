# Narrows all pairs down to the few that may leave their regions in the next stages.
#
# Sums are taken relative to a level that is common to all systems. There are three filters:
#
# 1. Each system has a band and a deadline. A SIMD scan lists the rivals that could leave their
#    region with it while both keep to their bands and its deadline has not passed. A system is
#    scanned again when either fails. The invariant: of any two contenders, the one scanned later
#    lists the other, or their pair is inside its region.
# 2. A span is the stages in hand, over which each system's range is known. Listed pairs whose
#    ranges reach the boundary are close.
# 3. Only close pairs are looked at in each stage.
#
# Band widths, deadlines and the level affect speed only.

cdef enum:
    LONGEST_LIST = 192
    # This stands in for a list's length when a system has too many rivals to list. The system is
    # then scanned at every stage.
    TOO_MANY = -1
    # A scan takes this many tiles at a time, which is one for each bit of a word of flags.
    TILES_AT_ONCE = 32


cdef struct Rival:
    int32_t system
    float intercept  # a lower bound on the pair's intercept


cdef struct ClosePair:
    int32_t system
    Rival rival  # an entry of the system's list


cdef struct Band:
    double least, most  # the system's range over the span
    int64_t deadline  # the last stage for which the band's scan holds
    int32_t window  # stages that the next band is meant to last
    int32_t n_rivals  # the length of the system's list, or TOO_MANY
    double noise  # standard deviation of a stage's step away from the level
    double weight  # the system's weight in the level


cdef simd_int flag_rivals(
    const uint16_t *bounds,
    const float *highs,
    const float *lows,
    Py_ssize_t n_tiles,
    float high,
    float low,
    float shrinkage,
    float shape,
    uint32_t *flags,
) noexcept nogil:
    """Flag the systems whose largest possible lead, either way, may reach the boundary.

    Bit t of `flags[k]` is for system k of tile t. In that order, SIMD code needs to move no flag
    from one lane to another. Bit k of the result says whether `flags[k]` has any bit set.
    """
    cdef float lead, intercept, offset = shape * shrinkage
    cdef uint32_t[TILE] words
    cdef uint32_t bit = 1, nonzero = 0
    cdef bint may_reach
    cdef Py_ssize_t _, k
    for k in range(TILE):
        words[k] = 0
    for _ in range(n_tiles):
        prefetch(bounds, TILES_AT_ONCE * TILE)
        if shape < 0:  # a triangle needs no squares
            for k in range(TILE):
                lead = max(highs[k] - low, high - lows[k])
                words[k] |= bit if lead >= widen(bounds[k]) - shrinkage else 0
        else:
            for k in range(TILE):
                lead = max(highs[k] - low, high - lows[k])
                intercept = widen(bounds[k])
                may_reach = (lead >= 0) & (
                    (intercept <= shrinkage)
                    | (lead * lead >= (intercept - shrinkage) * (intercept + offset))
                )
                words[k] |= bit if may_reach else 0
        bounds, highs, lows, bit = bounds + TILE, highs + TILE, lows + TILE, bit << 1
    for k in range(TILE):
        flags[k] = words[k]
        nonzero |= <uint32_t> (words[k] != 0) << <uint32_t> k
    return <int32_t> nonzero


cdef inline bint may_leave(Shape shape, double lead, double bound, double shrinkage) noexcept nogil:
    """Like `leaves_region`, but without roots, and for either sign of `lead`."""
    if shape == TRIANGLE:
        return fabs(lead) >= bound - shrinkage
    return (bound <= shrinkage) | (lead * lead >= (bound - shrinkage) * (bound + shape * shrinkage))


@cython.final
cdef class PairFilter(Store):
    cdef Py_ssize_t n_systems, stride  # the number of systems, and that rounded up to whole tiles
    cdef Py_ssize_t list_length, n_close  # the most rivals in a list; entries of `close`
    cdef Boundary boundary  # the boundary of the kernel that owns this filter
    cdef Band *bands  # one for each system
    cdef Rival *rivals  # a list of `list_length` for each system
    cdef ClosePair *close  # the pairs that may leave their regions in this span
    cdef float *highs  # the top of each system's band, or -inf if it has none
    cdef float *lows  # the bottom of each system's band, or +inf if it has none
    cdef int64_t span_end  # the last stage of the span
    cdef double end_shrinkage  # the shrinkage at the last stage of the span

    cdef int prepare(self, Intercepts intercepts, Boundary boundary) except -1:
        self.n_systems, self.stride = intercepts.n_systems, intercepts.stride
        self.boundary = boundary
        self.list_length = min(self.n_systems, LONGEST_LIST)
        self.bands = <Band *> self.cache(self.n_systems, sizeof(Band))
        self.rivals = <Rival *> self.cache(self.n_systems * self.list_length, sizeof(Rival))
        self.close = <ClosePair *> self.cache(self.n_systems * self.list_length, sizeof(ClosePair))
        self.highs = <float *> self.cache(self.stride, sizeof(float))
        self.lows = <float *> self.cache(self.stride, sizeof(float))
        return 0

    cdef inline void describe(self, int64_t system, double noise, double weight) noexcept nogil:
        cdef int32_t window = min(8 + self.n_systems // 64, 64)
        self.bands[system] = Band(0.0, 0.0, 0, window, 0, noise, weight)

    cdef void forget(self) noexcept nogil:
        """Drop all bands, so that every system is scanned when the next span opens."""
        cdef Py_ssize_t i
        for i in range(self.stride):
            self.drop(i)
        self.span_end = 0

    cdef inline void drop(self, int64_t system) noexcept nogil:
        self.highs[system], self.lows[system] = -INFINITY, INFINITY

    cdef inline void open_span(self, int64_t last_stage) noexcept nogil:
        self.span_end = last_stage
        self.end_shrinkage = shrinkage_at(&self.boundary, last_stage)
        self.n_close = 0

    cdef inline bint follow(self, int64_t system, double least, double most) noexcept nogil:
        """Note a system's range over the span. Return whether it got a new band, to be scanned."""
        cdef Band *band = &self.bands[system]
        cdef double size = max(fabs(least), fabs(most))
        band.least, band.most = least - 1e-15 * size, most + 1e-15 * size
        if (
            (self.span_end <= band.deadline) & (band.n_rivals != TOO_MANY)
            & (self.lows[system] <= band.least) & (band.most <= self.highs[system])
        ):
            return False
        cdef double reach = 1.25 * band.noise * sqrt(band.window) + 1e-6 * size + 1e-30
        band.deadline = self.span_end + band.window
        self.highs[system] = max(most + reach, -1e30) if most + reach < 1e30 else INFINITY
        self.lows[system] = min(least - reach, 1e30) if least - reach > -1e30 else -INFINITY
        return True

    cdef inline uint32_t flag(
        self, int64_t system, const uint16_t *bounds, Py_ssize_t first, uint32_t *flags
    ) noexcept nogil:
        """Flag the rivals that a system's band leaves in doubt, as `flag_rivals` does.

        It looks at up to `TILES_AT_ONCE` tiles, starting with the rival at position `first`.
        """
        return flag_rivals(
            bounds + first,
            self.highs + first,
            self.lows + first,
            min((self.stride - first) // TILE, TILES_AT_ONCE),
            self.highs[system],
            self.lows[system],
            <float> (shrinkage_at(&self.boundary, self.bands[system].deadline) * (1.0 + 1e-6)),
            <int> self.boundary.shape,
            flags,
        )

    cdef inline void close_list(self, int64_t system, Py_ssize_t n, int64_t stage) noexcept nogil:
        """Take note that a scan found `n` rivals, and size the system's next band."""
        cdef Band *band = &self.bands[system]
        # Balance the cost of scans against that of reading the list, both in nanoseconds.
        cdef double scan_cost = 0.4 * self.stride + 100.0 + 8.0 * n
        cdef double list_cost = 0.75 * (n + 0.5) * band.window
        if n > self.list_length:
            n = TOO_MANY
            band.window //= 4
        elif list_cost > 1.5 * scan_cost:
            band.window //= 2
        elif list_cost < 0.5 * scan_cost and band.window < min(stage, 1 << 28):
            band.window = 2 * band.window + 1
        band.n_rivals = n

    cdef inline void add_close_pairs(self, int64_t system) noexcept nogil:
        """Add a system's listed pairs to the close ones, where their ranges reach the boundary."""
        cdef const Band *own = &self.bands[system]
        cdef const Band *other
        cdef const Rival *rivals = self.rivals + system * self.list_length
        cdef Py_ssize_t k, n_close = self.n_close
        cdef double lead
        for k in range(own.n_rivals):
            other = &self.bands[rivals[k].system]
            lead = max(other.most - own.least, own.most - other.least)
            self.close[n_close].system = system
            self.close[n_close].rival = rivals[k]
            n_close += may_leave(self.boundary.shape, lead, rivals[k].intercept, self.end_shrinkage)
        self.n_close = n_close
