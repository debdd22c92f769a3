# The intercepts of all pairs: exact on demand, and as 16-bit lower bounds for SIMD scans.
#
# The bounds only ever say "this pair cannot have left its region". Every decision is taken on
# the exact value, so no decision depends on single precision or on the instruction set.

cdef enum:
    # So many systems are handled together, and rows are padded to a multiple of it. It may not
    # exceed 32, because `flag_rivals` returns a bit for each.
    TILE = 32
    # Rows of bounds that are worked out together, since reading the points is most of their cost.
    # Their products with one tile just fit in the registers of AVX2.
    ROWS_AT_ONCE = 3
    LARGEST_BOUND = 0x5D5E  # just under 1e18, as the upper half of a float
    BEYOND_REACH = 0x7F80  # infinity, as the upper half of a float

cdef float COORDINATE_CAP = 1e9  # capping shrinks distances, and keeps their squares finite


cdef inline float widen(uint16_t bound) noexcept nogil:
    cdef uint32_t bits = <uint32_t> bound << 16
    cdef float value
    memcpy(&value, &bits, 4)
    return value


cdef inline uint16_t narrow(float value) noexcept nogil:
    """Round down to 16 bits, within the range whose squares are finite."""
    cdef int32_t bits
    value = value if value > 0 else 0
    memcpy(&bits, &value, 4)
    return min(bits >> 16, LARGEST_BOUND)


cdef simd_int bound_distances(
    const float *tiles,
    const float *norms,
    Py_ssize_t stride,
    Py_ssize_t dimension,
    const int64_t *systems,
    uint16_t *bounds,
) noexcept nogil:
    """Write lower bounds on the squared distances from `ROWS_AT_ONCE` systems to all.

    Single precision moves |a|² + |b|² - 2a·b by less than `norms` fall short of the true squared
    norms. The last factor leaves room for rounding in `flag_rivals`.
    """
    cdef const float *own[ROWS_AT_ONCE]
    cdef const float *tile
    cdef uint16_t *out
    cdef float factor = 1.0 - 1.0 / 1024, two = 2, norm
    cdef float products[ROWS_AT_ONCE][TILE]
    cdef Py_ssize_t t, first, r, j, k
    for r in range(ROWS_AT_ONCE):
        own[r] = tiles + systems[r] // TILE * TILE * dimension + systems[r] % TILE
    for t in range(stride // TILE):
        first = t * TILE
        tile = tiles + first * dimension
        for r in range(ROWS_AT_ONCE):
            for k in range(TILE):
                products[r][k] = tile[k] * own[r][0]
        for j in range(1, dimension):
            for r in range(ROWS_AT_ONCE):
                for k in range(TILE):
                    products[r][k] += tile[j * TILE + k] * own[r][j * TILE]
        for r in range(ROWS_AT_ONCE):
            norm, out = norms[systems[r]], bounds + systems[r] * stride + first
            for k in range(TILE):
                out[k] = narrow((norm + norms[first + k] - two * products[r][k]) * factor)
    return 0


@cython.final
cdef class Intercepts(Store):
    """A pair's intercept is the squared distance between two points, one for each system.

    With no `dimension` it is instead `factor` times the pair's entry in the owner's `table`.
    A row of bounds is worked out when it is needed, so systems that leave at once never cost one.
    """

    # The number of systems, that number rounded up to whole tiles, and the coordinates of a point.
    cdef Py_ssize_t n_systems, stride, dimension
    cdef double *points  # a row for each system
    cdef double *table  # K by K, or NULL
    cdef double factor  # the factor on the table's entries
    # A single-precision copy of the points, ordered by tile, then coordinate, then system.
    cdef float *tiles
    cdef float *norms  # lower bounds on the points' squared lengths
    cdef uint16_t *bounds  # a row of `stride` for each system
    cdef uint8_t *has_row  # whether a system's bounds are worked out

    def __init__(self, Py_ssize_t n_systems, Py_ssize_t dimension):
        self.n_systems = n_systems
        self.stride = (n_systems + TILE - 1) // TILE * TILE
        self.dimension = dimension
        self.points = <double *> self.cache(n_systems * dimension, sizeof(double))
        self.tiles = <float *> self.cache(self.stride * dimension, sizeof(float))
        self.norms = <float *> self.cache(self.stride, sizeof(float))
        self.bounds = <uint16_t *> self.cache(n_systems * self.stride, sizeof(uint16_t))
        self.has_row = <uint8_t *> self.cache(n_systems, 1)
        memset(self.tiles, 0, self.stride * dimension * sizeof(float))
        memset(self.norms, 0, self.stride * sizeof(float))

    cdef inline double *point(self, Py_ssize_t system) noexcept nogil:
        return self.points + system * self.dimension

    cdef void refresh(self) noexcept nogil:
        """Take note that the points have been written. Bounds are tightest near the origin."""
        cdef Py_ssize_t i, j
        cdef double norm, x
        cdef float *column
        memset(self.has_row, 0, self.n_systems)
        for i in range(self.n_systems):
            column = self.tiles + i // TILE * TILE * self.dimension + i % TILE
            norm = 0.0
            for j in range(self.dimension):
                x = max(min(self.point(i)[j], COORDINATE_CAP), -COORDINATE_CAP)
                column[j * TILE] = <float> x
                norm += x * x
            # A sum of n products errs by at most n * 2^-24 of their sizes; 1e-30 covers underflow.
            self.norms[i] = <float> (norm * (1.0 - (self.dimension + 16) / 8388608.0) - 1e-30)

    cdef inline double exact(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        if self.table != NULL:
            return self.factor * self.table[a * self.n_systems + b]
        return squared_distance(self.point(a), self.point(b), self.dimension)

    cdef inline const uint16_t *row(self, Py_ssize_t system) noexcept nogil:
        cdef int64_t only = system
        if not self.has_row[system]:
            self.make_rows(&only, 1)
        return self.bounds + system * self.stride

    cdef void make_rows(self, const int64_t *systems, Py_ssize_t n) noexcept nogil:
        """Work out the bounds of between one and `ROWS_AT_ONCE` systems."""
        cdef int64_t padded[ROWS_AT_ONCE]
        cdef Py_ssize_t r
        for r in range(ROWS_AT_ONCE):
            padded[r] = systems[min(r, n - 1)]
            self.has_row[padded[r]] = True
        if self.table == NULL:
            bound_distances(
                self.tiles, self.norms, self.stride, self.dimension, padded, self.bounds
            )
        else:
            for r in range(n):
                self.bound_entries(systems[r], self.bounds + systems[r] * self.stride)

    cdef void bound_entries(self, Py_ssize_t system, uint16_t *out) noexcept nogil:
        cdef Py_ssize_t i
        memset(out, 0, self.stride * sizeof(uint16_t))
        for i in range(self.n_systems):
            out[i] = narrow(<float> (min(self.exact(system, i), 1e18) * (1.0 - 1.0 / 1024) - 1e-30))

    cdef inline void hide(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """Make later scans skip a pair that is settled for good."""
        self.bounds[a * self.stride + b] = self.bounds[b * self.stride + a] = BEYOND_REACH
