# Passes over a series for the variance estimators: batches' standardized series, and windows.

cdef enum:
    FORM_CHUNK = 512  # values worked on at once, so that they stay in the nearest cache
    FORM_TABLE = 1 << 17  # the longest batch whose weights are kept

cdef enum FormKind:
    FORM_NBM
    FORM_OBM
    FORM_AREA
    FORM_COSINE
    FORM_CVM
    FORM_DW
    FORM_JACKKNIFE

FORM_KINDS = ("nbm", "obm", "area", "cosine", "cvm", "dw", "jackknife")

cdef double form_ramp[FORM_CHUNK]
form_ramp[:] = list(range(FORM_CHUNK))


cdef struct FormLevel:
    # One level of rebatching. A polynomial weight is c[0] + c[1]·u + c[2]·u², for u = t(1 − t).
    # A cosine weight is c[0]·cos(step·k). A jackknife takes c[0] of the whole batch's estimate,
    # c[1] of that of its first `split` values, and c[2] of that of the rest.
    FormKind kind
    Py_ssize_t size  # values in a batch
    Py_ssize_t split  # values in a jackknife's first part
    double c[3]  # the coefficients
    double step  # the cosine's angle for each value
    double *weights  # for k = 1, ..., size, or NULL if they are too many to keep
    double *cosines  # of step·k for k = 1, ..., FORM_CHUNK
    double *sines  # likewise


cdef struct FormWork:
    double scale  # the factor on each value
    Py_ssize_t unpolled  # values read since the last look for Ctrl-C
    double weights[FORM_CHUNK]  # for the chunk in hand


cdef struct StandardizedSums:
    # Of one batch and its standardized series B_k = Σ_{i ≤ k} (x_i − mean), for k = 1, ..., size.
    double mean  # less the origin
    double height  # the latest B_k
    double linear  # Σ w_k B_k
    double square  # Σ w_k B_k²
    double tilted  # Σ k B_k, where there is no weight


cdef simd_int form_centred_sum(
    const double *x, Py_ssize_t n, double scale, double origin, double *out
) noexcept nogil:
    cdef vec4d even = vec_of(0), odd = vec_of(0)
    cdef double rest = 0
    cdef Py_ssize_t i = 0
    while i + 2 * VEC_LENGTH <= n:
        prefetch(x, i + 256)
        even += vec_load(x + i) * scale - origin
        odd += vec_load(x + i + VEC_LENGTH) * scale - origin
        i += 2 * VEC_LENGTH
    while i < n:
        rest += x[i] * scale - origin
        i += 1
    even += odd
    out[0] = vec_sum(even) + rest
    return 0


cdef inline double form_mean(
    FormWork *work, const double *x, Py_ssize_t n, double origin
) except? -1 nogil:
    """Return the mean of the scaled values, less `origin`."""
    cdef double part, total = 0
    cdef Py_ssize_t count, start = 0
    while start < n:
        count = min(n - start, 1 << 16)
        form_centred_sum(x + start, count, work.scale, origin, &part)
        poll_signals(&work.unpolled, count)
        total += part
        start += count
    return total / n


cdef inline double form_polynomial(const double *c, double t) noexcept nogil:
    cdef double u = t - t * t
    return c[0] + u * (c[1] + u * c[2])


cdef simd_int form_fill_weights(
    const FormLevel *level, Py_ssize_t start, int n, double *out
) noexcept nogil:
    """Write the `n` weights after `start`, at most a chunk. A jackknife's are k itself."""
    cdef double first = start + 1, rest = level.size - first, inverse = 1.0 / level.size
    cdef double along = level.c[1] * inverse * inverse, across
    cdef double c[3]
    cdef int i
    memcpy(c, level.c, sizeof(c))
    if level.kind == FORM_COSINE:
        along, across = c[0] * cos(level.step * start), c[0] * sin(level.step * start)
        for i in range(n):
            out[i] = along * level.cosines[i] - across * level.sines[i]
    elif level.kind >= FORM_DW:
        for i in range(n):
            out[i] = first + form_ramp[i]
    elif c[2] == 0:
        for i in range(n):
            out[i] = c[0] + (first + form_ramp[i]) * (rest - form_ramp[i]) * along
    else:
        for i in range(n):
            out[i] = form_polynomial(c, (first + form_ramp[i]) * inverse)
    return 0


cdef simd_int standardize_chunk(
    const double *x, Py_ssize_t n, Py_ssize_t ahead, double scale, double origin,
    const double *weights, bint weighted, StandardizedSums *sums, double *series
) noexcept nogil:
    """Extend the standardized series by a chunk, in `sums` and in any `series` given."""
    cdef double padded[4 + FORM_CHUNK]
    cdef double *steps = padded + 4
    cdef double mean = sums.mean, value
    cdef vec4d linear = vec_of(0), square = vec_of(0), tilted = vec_of(0), product
    cdef vec4d height = vec_of(sums.height)
    cdef Py_ssize_t i = 0, j = 0
    memset(padded, 0, 4 * sizeof(double))
    while i + 2 * VEC_LENGTH <= n:
        prefetch(x, ahead + i)
        vec_store(steps + i, (vec_load(x + i) * scale - origin) - mean)
        vec_store(steps + i + VEC_LENGTH, (vec_load(x + i + VEC_LENGTH) * scale - origin) - mean)
        i += 2 * VEC_LENGTH
    while j < i:
        height += vec_trailing(steps + j)
        product = height * vec_load(weights + j)
        if weighted:
            linear += product
            square += product * height
        else:
            linear += height
            square += height * height
            tilted += product
        if series != NULL:
            vec_store(series + j, height)
        j += VEC_LENGTH
    sums.linear += vec_sum(linear)
    sums.square += vec_sum(square)
    sums.tilted += vec_sum(tilted)
    sums.height = vec_last(height)
    for j in range(i, n):
        sums.height += (x[j] * scale - origin) - mean
        value = sums.height * weights[j] if weighted else sums.height
        sums.linear += value
        sums.square += value * sums.height
        sums.tilted += sums.height * weights[j]
        if series != NULL:
            series[j] = sums.height
    return 0


cdef inline int standardize_batch(
    const FormLevel *level, FormWork *work, const double *x, Py_ssize_t n, double origin,
    StandardizedSums *sums, double *series
) except -1 nogil:
    """Fill `sums` for the batch of `n` values at `x`, and `series` too unless it is NULL."""
    cdef Py_ssize_t count, start = 0
    # Fetch a short batch's successor meanwhile. A long one has itself left the cache.
    cdef Py_ssize_t ahead = max(n, <Py_ssize_t> FORM_CHUNK) if level.weights else FORM_CHUNK
    sums[0] = StandardizedSums(form_mean(work, x, n, origin), 0, 0, 0, 0)
    while start < n:
        count = min(n - start, <Py_ssize_t> FORM_CHUNK)
        if level.weights == NULL:
            form_fill_weights(level, start, count, work.weights)
        standardize_chunk(
            x + start, count, ahead, work.scale, origin,
            level.weights + start if level.weights else work.weights, level.kind < FORM_DW,
            sums, series + start if series else NULL,
        )
        poll_signals(&work.unpolled, count)
        start += count
    return 0


cdef inline double form_durbin_watson(double linear, double square, double n) noexcept nogil:
    return 12 * (square - linear * linear / n) / (n * n)


cdef inline void form_join(
    const StandardizedSums *part, double n, double height, double slope, StandardizedSums *whole
) noexcept nogil:
    """Add a part of a batch, over which the whole's series is the part's plus a straight line."""
    cdef double ramp = n * (n + 1) / 2
    whole.linear += part.linear + n * height + ramp * slope
    whole.square += (
        part.square + 2 * (height * part.linear + slope * part.tilted)
        + height * (n * height + 2 * ramp * slope) + slope * slope * ramp * (2 * n + 1) / 3
    )


cdef double form_batch_value(
    const FormLevel *level, FormWork *work, const double *x
) except? -1 nogil:
    """Return the estimate from the standardized series of one batch."""
    cdef StandardizedSums whole, head, tail
    cdef double m = level.size, a = level.split, b = m - a, origin = x[0] * work.scale, gap
    if level.kind != FORM_JACKKNIFE:
        standardize_batch(level, work, x, level.size, origin, &whole, NULL)
        if level.kind == FORM_DW:
            return form_durbin_watson(whole.linear, whole.square, m)
        if level.kind == FORM_CVM:
            return whole.square / (m * m)
        return whole.linear * whole.linear / (m * m * m)
    standardize_batch(level, work, x, level.split, origin, &head, NULL)
    standardize_batch(level, work, x + level.split, level.size - level.split, origin, &tail, NULL)
    gap = (head.mean - tail.mean) / m
    whole = StandardizedSums(0, 0, 0, 0, 0)
    form_join(&head, a, 0, b * gap, &whole)
    form_join(&tail, b, a * b * gap, -a * gap, &whole)
    return (
        level.c[0] * form_durbin_watson(whole.linear, whole.square, m)
        + level.c[1] * form_durbin_watson(head.linear, head.square, a)
        + level.c[2] * form_durbin_watson(tail.linear, tail.square, b)
    )


cdef simd_int form_slide(
    const double *x, Py_ssize_t n, Py_ssize_t m, double scale, StandardizedSums *sums,
    double *windows,
) noexcept nogil:
    """Move a window of `m` values on by a chunk. Its total is the `height` in `sums`."""
    cdef double padded[4 + FORM_CHUNK]
    cdef double *steps = padded + 4
    cdef vec4d linear = vec_of(0), square = vec_of(0), height = vec_of(sums.height)
    cdef Py_ssize_t i = 0, j = 0
    memset(padded, 0, 4 * sizeof(double))
    while i + VEC_LENGTH <= n:
        vec_store(steps + i, vec_load(x + i + m) * scale - vec_load(x + i) * scale)
        i += VEC_LENGTH
    while j < i:
        prefetch(x, j + m + FORM_CHUNK)
        height += vec_trailing(steps + j)
        linear += height
        square += height * height
        if windows != NULL:
            vec_store(windows + j, height)
        j += VEC_LENGTH
    sums.height = vec_last(height)
    sums.linear += vec_sum(linear)
    sums.square += vec_sum(square)
    while i < n:
        sums.height += x[i + m] * scale - x[i] * scale
        sums.linear += sums.height
        sums.square += sums.height * sums.height
        if windows != NULL:
            windows[i] = sums.height
        i += 1
    return 0


cdef double form_windows(
    FormWork *work, const double *x, Py_ssize_t n, Py_ssize_t m, double *windows
) except? -1 nogil:
    """Return the sum of the squares of every window's total of deviations from the series' mean.

    The totals themselves go to `windows` unless it is NULL.
    """
    cdef double n_windows = n - m + 1, ends = 0, centre
    cdef StandardizedSums sums = StandardizedSums(0, 0, 0, 0, 0)
    cdef Py_ssize_t i, count, start = 0
    while start < n - m:  # Totals are measured from the first window's.
        count = min(n - m - start, <Py_ssize_t> FORM_CHUNK)
        form_slide(x + start, count, m, work.scale, &sums, windows + 1 + start if windows else NULL)
        poll_signals(&work.unpolled, count)
        start += count
    # With the windows that wrap round the end, each value is in m of them: that gives the mean.
    centre = sums.height
    for i in range(m - 1):
        centre += x[i] * work.scale - x[n - m + i] * work.scale
        ends += centre
    centre = (sums.linear + ends) / n
    if windows != NULL:
        windows[0] = 0
        for i in range(n - m + 1):
            windows[i] -= centre
    return fabs(sums.square - centre * (2 * sums.linear - n_windows * centre))
