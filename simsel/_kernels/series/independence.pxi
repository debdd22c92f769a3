# Scans for outputs whose level changes with their position, and for runs that stop moving.

cdef enum:
    N_PROBED = 64  # values of a row from which its limits are taken
    MOST_BLOCKS = 64
    N_LEVEL_TESTS = 7  # a straight line, and then 2, 4, ... MOST_BLOCKS blocks

# The share of the false alarms that each test may have. Two joined runs are the commonest fault.
cdef double[N_LEVEL_TESTS] LEVEL_TEST_SHARES = [0.12, 0.5, 0.14, 0.09, 0.05, 0.05, 0.05]
cdef double POOLED_SHARE = 0.8  # for all rows together; the rest is for the rows one by one

# With fewer weighty values than this in a block, a few rare events may fall together by chance.
cdef double FEWEST_IN_A_BLOCK = 4.0


def clip_extremes(const double[:, ::1] rows):
    """Return the rows with about the lowest and the highest 5% of each pulled in to the rest.

    A few wild outputs then cannot hide what the others do. A row that is nearly all one value is
    left as it is.
    """
    cdef Py_ssize_t i, j, k, n = rows.shape[1], n_probed = min(n, <Py_ssize_t> N_PROBED)
    cdef double[:, ::1] out = np.empty((rows.shape[0], n))
    cdef double probe[N_PROBED]
    cdef double value, low, high
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(n_probed):  # an insertion sort
                value, k = rows[i, j * n // n_probed], j
                while k and probe[k - 1] > value:
                    probe[k], k = probe[k - 1], k - 1
                probe[k] = value
            low, high = probe[n_probed // 20], probe[n_probed - 1 - n_probed // 20]
            if low == high:
                low, high = -INFINITY, INFINITY
            for j in range(n):
                out[i, j] = min(max(rows[i, j], low), high)
    return out.base


cdef inline Py_ssize_t level_test_dof(Py_ssize_t test) noexcept nogil:
    return (1 << test) - 1 if test else 1


cdef Py_ssize_t level_statistics(const double *row, Py_ssize_t n, double *out) noexcept nogil:
    """Write a row's statistic for each test that suits it, and return how many tests do.

    A statistic is n - 1 times the share of the row's variation that the line or the blocks explain.
    Over all orders of the row's values, it is about chi-squared.
    """
    cdef Py_ssize_t j, block, test, n_tests = 2, n_blocks = 2
    cdef double first = row[0], mean = 0.0, largest = 0.0, squares = 0.0, fourths = 0.0
    cdef double x, total, scale, tilt = 0.0, size = n
    cdef double sums[MOST_BLOCKS]
    cdef Py_ssize_t edges[MOST_BLOCKS + 1]
    for j in range(n):
        mean += row[j] - first
        largest = max(largest, fabs(row[j] - first))
    if not 1e-300 < largest < 1e300:
        return 0
    mean, scale = mean / size, 1.0 / largest
    for j in range(n):
        x = ((row[j] - first) - mean) * scale
        squares, fourths, tilt = squares + x * x, fourths + (x * x) * (x * x), tilt + x * j
    cdef double n_weighty = squares * squares / fourths
    while n_blocks < MOST_BLOCKS and 2 * n_blocks * FEWEST_IN_A_BLOCK <= n_weighty:
        n_tests, n_blocks = n_tests + 1, 2 * n_blocks
    edges[0] = 0
    for block in range(n_blocks):
        edges[block + 1], total = ((block + 1) * n) >> (n_tests - 1), 0.0
        for j in range(edges[block], edges[block + 1]):
            total += (row[j] - first) - mean
        sums[block] = total * scale
    out[0] = 12.0 * tilt * tilt / (size * (size + 1.0) * squares)
    for test in range(n_tests - 1, 0, -1):
        total = 0.0
        for block in range(n_blocks):
            total += sums[block] * sums[block] / (edges[block + 1] - edges[block])
        out[test] = (size - 1.0) * total / squares
        n_blocks //= 2
        for block in range(n_blocks):
            sums[block] = sums[2 * block] + sums[2 * block + 1]
            edges[block + 1] = edges[2 * block + 2]
    return n_tests


cdef inline double chi_squared_tail(double statistic, double dof) noexcept nogil:
    """Return Wilson and Hilferty's approximation, or 1 where the statistic is plainly ordinary."""
    if statistic < dof + 3.0 * sqrt(dof):
        return 1.0
    cdef double variance = 2.0 / (9.0 * dof)
    return 0.5 * erfc(M_SQRT1_2 * (cbrt(statistic / dof) - 1.0 + variance) / sqrt(variance))


def level_change(values, bint may_pool):
    """Return the chance that independent outputs change their level as plainly as these do.

    The chance allows for all the tests that are made. Also return the number of blocks in the test
    that gave it, or 0 for the straight line. If `may_pool`, the rows are independent of each other,
    and their evidence is added up too.
    """
    cdef cnp.ndarray rows = contiguous(values, cnp.NPY_FLOAT64, 2)
    cdef Py_ssize_t i, test, n_tests, plainest = 0, n_rows = 0
    cdef double[N_LEVEL_TESTS] statistics, totals, largest, counts
    cdef double dof, chance, pooled, least = 1.0
    with nogil:
        for test in range(N_LEVEL_TESTS):
            totals[test] = largest[test] = counts[test] = 0.0
        for i in range(rows.shape[0]):
            n_tests = level_statistics(row_of(rows, i), rows.shape[1], statistics)
            n_rows += n_tests > 0
            for test in range(n_tests):
                totals[test] += statistics[test]
                largest[test] = max(largest[test], statistics[test])
                counts[test] += 1.0
        for test in range(N_LEVEL_TESTS):
            if not counts[test]:
                break
            dof = level_test_dof(test)
            chance = counts[test] * chi_squared_tail(largest[test], dof)
            if may_pool and n_rows > 1:
                pooled = chi_squared_tail(totals[test], counts[test] * dof)
                chance = min(pooled / POOLED_SHARE, chance / (1.0 - POOLED_SHARE))
            chance /= LEVEL_TEST_SHARES[test]
            if chance < least:
                least, plainest = chance, test
    return least, (1 << plainest) if plainest else 0


def may_hold_stretch(const double[:] values, Py_ssize_t length):
    """Return False if no `length` successive values are equal. It usually reads very few."""
    cdef Py_ssize_t j, start = 0, step = max(length // 2, 1)
    cdef bint found = False
    with nogil:
        # A stretch of that length holds one of these windows whole.
        while start + step <= values.shape[0] and not found:
            j = start + 1
            while j < start + step and values[j] == values[start]:
                j += 1
            found, start = j == start + step, start + step
    return found


def constant_stretches(const double[:] values):
    """Describe the stretches of equal values.

    Return their number, the start and the length of the longest, and the length of the next.
    """
    cdef Py_ssize_t j, n = values.shape[0], count = 0, start = 0
    cdef Py_ssize_t longest_start = 0, longest = 0, second = 0
    with nogil:
        for j in range(1, n + 1):
            if j == n or values[j] != values[start]:
                second = max(second, min(longest, j - start))
                if j - start > longest:
                    longest_start, longest = start, j - start
                count, start = count + 1, j
    return count, longest_start, longest, second
