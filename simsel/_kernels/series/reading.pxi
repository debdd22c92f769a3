# Reading a user's series in place, as batch means in standard units.

cdef enum:
    SERIES_CHUNK = 256  # batch means handled at a time, so that they stay in the nearest cache
    READ_AHEAD = 256  # memory is asked for this many values before they are read


cdef struct Batches:
    # Batch j is the mean of values[i * stride] * scale - shift over its `size` values of i.
    const double *values
    Py_ssize_t stride  # in values
    Py_ssize_t size  # values in a batch
    Py_ssize_t count  # whole batches
    double scale  # the factor on each value
    double shift  # taken from each value after that


cdef Batches batches_of(
    const double[:] values, Py_ssize_t size, double centre, double scale
) except *:
    if size < 1:
        raise ValueError(f"a batch must hold at least one value, got {size}")
    cdef Batches batches
    batches.values = &values[0] if values.shape[0] else NULL
    batches.stride = values.strides[0] // <Py_ssize_t> sizeof(double)
    batches.size = size
    batches.count = values.shape[0] // size
    batches.scale = scale
    batches.shift = centre * scale
    return batches


cdef inline double standard_sum(
    const double *values, Py_ssize_t stride, Py_ssize_t n, double scale, double shift
) noexcept nogil:
    """Return the sum of values * scale - shift, in an order that every processor keeps."""
    cdef double lanes[16]
    cdef double total = -0.0  # adding to this changes nothing, so the compiler drops the step
    cdef Py_ssize_t i, lane, whole = n - n % 16
    if whole:
        memset(lanes, 0, sizeof(lanes))
        for i in range(whole // 16):
            for lane in range(16):
                lanes[lane] += values[(16 * i + lane) * stride] * scale - shift
        for lane in range(4):
            total += (lanes[lane] + lanes[lane + 4]) + (lanes[lane + 8] + lanes[lane + 12])
    for i in range(whole, n):
        total += values[i * stride] * scale - shift
    return total


cdef inline void means_of_size(
    const double *values, Py_ssize_t stride, Py_ssize_t size, Py_ssize_t count,
    double scale, double shift, double *out,
) noexcept nogil:
    cdef double share = 1.0 / size
    cdef Py_ssize_t j
    for j in range(count):
        out[j] = share * standard_sum(values + j * size * stride, stride, size, scale, shift)


cdef simd_int read_batches(
    const Batches *batches, Py_ssize_t first, Py_ssize_t count, double *out
) noexcept nogil:
    """Write batch means `first` to `first + count`."""
    cdef Py_ssize_t size = batches.size, stride = batches.stride, j, line
    cdef const double *values = batches.values + first * size * stride
    cdef double scale = batches.scale, shift = batches.shift
    cdef double standard[40]
    # Constant arguments let the compiler unroll and vectorise the usual cases.
    if stride != 1:
        means_of_size(values, stride, size, count, scale, shift, out)
    elif size == 1:
        for line in range(count // 8):
            prefetch(values, READ_AHEAD + 8 * line)
        means_of_size(values, 1, 1, count, scale, shift, out)
    elif size == 5:
        for j in range(count // 8):
            for line in range(5):
                prefetch(values, READ_AHEAD + 40 * j + 8 * line)
            means_of_size(values + 40 * j, 1, 1, 40, scale, shift, standard)
            means_of_size(standard, 1, 5, 8, 1, 0, out + 8 * j)
        j = count - count % 8
        means_of_size(values + 5 * j, 1, 5, count - j, scale, shift, out + j)
    else:
        means_of_size(values, 1, size, count, scale, shift, out)
    return 0


cdef inline Py_ssize_t read_chunk(
    const Batches *batches, Py_ssize_t chunk, double *out
) noexcept nogil:
    """Write the batch means of one chunk, and return how many there are."""
    cdef Py_ssize_t first = chunk * SERIES_CHUNK
    cdef Py_ssize_t count = min(batches.count - first, <Py_ssize_t> SERIES_CHUNK)
    read_batches(batches, first, count, out)
    return count


cdef inline int poll_signals(Py_ssize_t *unchecked, Py_ssize_t n_read) except -1 nogil:
    """Count values read, and let Ctrl-C through after every few million."""
    unchecked[0] += n_read
    if unchecked[0] >= 1 << 23:
        unchecked[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


def batch_means(const double[:] values, Py_ssize_t size, double centre=0, double scale=1):
    """Return the means of (values - centre) * scale over whole batches, and the sum of those.

    The sum is not finite if any value in a batch is not.
    """
    cdef Batches batches = batches_of(values, size, centre, scale)
    cdef cnp.ndarray means = np.empty(batches.count)
    cdef double *out = <double *> cnp.PyArray_DATA(means)
    cdef Py_ssize_t first = 0, count, unchecked = 0
    cdef double total = 0
    with nogil:
        while first < batches.count:
            count = read_chunk(&batches, first // SERIES_CHUNK, out + first)
            total += standard_sum(out + first, 1, count, 1, 0)
            first += count
            poll_signals(&unchecked, count * size)
    return means, total


cdef inline double standard_squares(
    const double *values, Py_ssize_t stride, Py_ssize_t n, double scale, double shift, double mean
) noexcept nogil:
    """Return the sum of the squares of values * scale - shift - mean, in a fixed order."""
    cdef double lanes[16]
    cdef double gap, total = 0
    cdef Py_ssize_t i, lane
    memset(lanes, 0, sizeof(lanes))
    for i in range(n // 16):
        for lane in range(16):
            gap = (values[(16 * i + lane) * stride] * scale - shift) - mean
            lanes[lane] += gap * gap
    for i in range(n - n % 16, n):
        gap = (values[i * stride] * scale - shift) - mean
        total += gap * gap
    for lane in range(16):
        total += lanes[lane]
    return total


cdef simd_int squares_of_batch(
    const Batches *batches, Py_ssize_t j, double mean, double *out
) noexcept nogil:
    cdef Py_ssize_t size = batches.size, stride = batches.stride
    cdef const double *values = batches.values + j * size * stride
    if stride == 1:  # a constant lets the compiler vectorise
        out[0] = standard_squares(values, 1, size, batches.scale, batches.shift, mean)
    else:
        out[0] = standard_squares(values, stride, size, batches.scale, batches.shift, mean)
    return 0


def batch_variances(
    const double[:] values, Py_ssize_t size, const double[:] means, double centre, double scale
):
    """Return each whole batch's mean square of (values - centre) * scale about its mean."""
    cdef Batches batches = batches_of(values, size, centre, scale)
    if means.shape[0] != batches.count:
        raise ValueError("means must have an entry for each batch")
    cdef double[::1] out = np.empty(batches.count)
    cdef Py_ssize_t j, unchecked = 0
    with nogil:
        for j in range(batches.count):
            squares_of_batch(&batches, j, means[j], &out[j])
            out[j] /= size
            poll_signals(&unchecked, size)
    return out.base
