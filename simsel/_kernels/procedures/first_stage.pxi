# What the first stage says of the pairs' variances, and of the assumptions behind a guarantee.

cpdef enum:
    # A kernel that needs no first-stage outputs still keeps this many systems' for the checks.
    N_DIAGNOSTIC_SYSTEMS = 256
    # At most this many dependent systems are tested, because that test looks at all their pairs.
    N_DIFFERENCES = 32


cdef inline double squared_distance(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    # Four partial sums in a fixed order are quick, and give the same result on every processor.
    cdef double total[4]
    cdef Py_ssize_t j, k
    total[:] = [0.0, 0.0, 0.0, 0.0]
    for j in range(0, n - 3, 4):
        for k in range(4):
            total[k] += (a[j + k] - b[j + k]) * (a[j + k] - b[j + k])
    for j in range(n - n % 4, n):
        total[0] += (a[j] - b[j]) * (a[j] - b[j])
    return (total[0] + total[1]) + (total[2] + total[3])


cdef Batch adopt_first_stage(Lockstep kernel, Lockstep pilot):
    """Copy a pilot's sums to a new kernel. Return a used-up batch, with which to screen them."""
    cdef Py_ssize_t i, n = kernel.n_systems
    cdef Batch batch = Batch(n, 1, kernel.limit)
    if pilot.n_systems != n or kernel.n0 or kernel.stage:
        raise ValueError("the kernel must be new, with the pilot's systems and no first stage")
    kernel.shift, kernel.stage, kernel.n_switches = pilot.shift, pilot.stage, pilot.n_switches
    for i in range(n):
        kernel.sums[i], kernel.counts[i] = pilot.sums[i], pilot.counts[i]
        kernel.skipped[i] = pilot.skipped[i]
        batch.add(i, 0, 1)
    batch.used = 1
    return batch


cdef struct Serial:
    # Von Neumann's lag-one correlation of a row, or sums of these figures over rows.
    double correlation  # Its mean over all orders of the row's values is 0.
    double variance  # the correlation's variance over all orders of the row's values
    double skewness  # roughly the correlation's skewness


cdef inline double deviations_of(const double *values, Py_ssize_t n, double *out) noexcept nogil:
    """Write deviations whose squares add up to 1, and return the sum of squares that they had.

    Return 0 for a row that is constant, or mostly one outlier: two rare events in the same
    replication would look like dependence.
    """
    cdef double squares = centre(values, n, out), largest = 0.0, scale
    cdef Py_ssize_t j
    for j in range(n):
        largest = max(largest, out[j] * out[j])
    if not largest < 0.4 * squares:
        return 0.0
    scale = 1.0 / sqrt(squares)
    for j in range(n):
        out[j] *= scale
    return squares


cdef inline Serial serial_of(const double *row, Py_ssize_t n) noexcept nogil:
    cdef double cubes = 0.0, fourths = 0.0, size = n
    cdef Py_ssize_t j
    for j in range(n):
        cubes += row[j] * row[j] * row[j]
        fourths += (row[j] * row[j]) * (row[j] * row[j])
    return Serial(
        1.0 - 0.5 * squared_distance(row, row + 1, n - 1),
        (2.0 * size - 3.0 - size * fourths) / (2.0 * size * (size - 1.0)),
        cubes * cubes * sqrt(size),
    )


cdef double serial_score(double correlation, double variance, double skewness) noexcept nogil:
    """Turn a lag-one correlation into a normal score.

    The score allows for skewness, and for a correlation being at most 1. It is 0 unless the
    correlation is over two standard errors.
    """
    if not (correlation > 0.0 and correlation * correlation > 4.0 * variance):
        return 0.0
    cdef double square = min(correlation * correlation, 1.0 - 1e-12)
    cdef double score = sqrt(-(1.0 / variance - 1.5) * log1p(-square))
    if skewness < 1e-3:
        return score
    return 6.0 / skewness * (cbrt(1.0 + 0.5 * skewness * score) - 1.0) + skewness / 6.0


cdef double across_score(double correlation, double n_rows, double n) noexcept nogil:
    """Score the F ratio for an effect of the replication, by the cube-root approximation."""
    cdef double root = cbrt((1.0 + (n_rows - 1.0) * correlation) / max(1.0 - correlation, 1e-12))
    cdef double above = 2.0 / (9.0 * (n - 2.0)), below = above / (n_rows - 1.0)
    return ((1.0 - below) * root - (1.0 - above)) / sqrt(above + below * root * root)


def correlation_across(values):
    """Return the mean correlation between the rows that count, and its normal score."""
    cdef cnp.ndarray outputs = contiguous(values, cnp.NPY_FLOAT64, 2)
    cdef Py_ssize_t i, j, n = outputs.shape[1], n_rows = 0
    cdef cnp.ndarray scratch = new_array(2 * n, cnp.NPY_FLOAT64)
    cdef double *row = <double *> cnp.PyArray_DATA(scratch)
    cdef double *total = row + n
    cdef double common = 0.0
    with nogil:
        for i in range(min(outputs.shape[0], N_DIAGNOSTIC_SYSTEMS)):
            if deviations_of(row_of(outputs, i), n, row):
                n_rows += 1
                for j in range(n):
                    total[j] += row[j]
        for j in range(n):
            common += total[j] * total[j]
    if n_rows < 2:
        return 0.0, 0.0
    cdef double correlation = (common - n_rows) / (n_rows * (n_rows - 1.0))
    return correlation, across_score(correlation, n_rows, n)


def correlation_along(values, bint dependent):
    """Test the rows for correlation between one output and the next.

    Return how many rows count, their mean lag-one correlation and its score, and the correlation
    and score of the worst row.

    Of `dependent` rows it tests the differences of neighbours, since only differences bear on a
    selection, and allows for the correlation that is left between those.
    """
    cdef cnp.ndarray outputs = contiguous(values, cnp.NPY_FLOAT64, 2)
    cdef Py_ssize_t i, j, k, n = outputs.shape[1], n_rows = 0
    cdef Py_ssize_t most = N_DIFFERENCES if dependent else N_DIAGNOSTIC_SYSTEMS
    most = min(most, outputs.shape[0])
    dependent = dependent and most > 1
    cdef cnp.ndarray scratch = new_array(n * (most if dependent else 1), cnp.NPY_FLOAT64)
    cdef double *rows = <double *> cnp.PyArray_DATA(scratch)
    cdef double *row = rows
    cdef Serial one, total = Serial(0.0, 0.0, 0.0)
    cdef double size, score, shared, overlap = 0.0, worst = 0.0, worst_score = 0.0
    with nogil:
        for i in range(dependent, most):
            if dependent:
                row, size = rows + n_rows * n, 0.0
                for j in range(n):
                    row[j] = row_of(outputs, i)[j] - row_of(outputs, i - 1)[j]
                    size = max(size, fabs(row_of(outputs, i)[j]))
                if not deviations_of(row, n, row) > 1e-20 * n * size * size:
                    continue  # The difference is constant, apart from rounding.
                for k in range(n_rows):
                    shared = 1.0 - 0.5 * squared_distance(row, rows + k * n, n)
                    overlap += 2.0 * ((n - 1.0) * shared * shared - 1.0) / (n - 2.0)
            elif not deviations_of(row_of(outputs, i), n, row):
                continue
            n_rows += 1
            one = serial_of(row, n)
            total.correlation += one.correlation
            total.variance += one.variance
            total.skewness += one.skewness
            score = serial_score(one.correlation, one.variance, one.skewness)
            if score > worst_score:
                worst, worst_score = one.correlation, score
    if not n_rows:
        return 0, 0.0, 0.0, 0.0, 0.0
    # This is one over the effective number of independent rows.
    shared = (n_rows + max(overlap, 0.0)) / (n_rows * n_rows)
    score = serial_score(
        total.correlation / n_rows,
        total.variance / n_rows * shared,
        total.skewness / n_rows * sqrt(shared),
    )
    return n_rows, total.correlation / n_rows, score, worst, worst_score
