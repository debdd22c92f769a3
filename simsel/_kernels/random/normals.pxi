# Standard normals in bulk, each a function of its position alone.
#
# They are NumPy's: its ziggurat turns each Philox word into a normal. For 99 words in 100 that is
# one multiplication, which is done here, inline, with the constants read off NumPy's own sampler.
# It is three times faster than a call for each. The other words go to NumPy.

from numpy.random.c_distributions cimport random_standard_normal

cdef enum:
    # A word's low 8 bits choose a layer. They are followed by a sign bit and 52 bits of magnitude.
    N_LAYERS = 256
    WORDS_AT_ONCE = 64

cdef double layer_steps[2 * N_LAYERS]  # the factor on a magnitude, for each layer and sign
cdef uint64_t layer_limits[N_LAYERS]  # magnitudes below these need no further word


cdef double normal_from(Stream *stream, uint64_t word, int64_t system, int64_t j) noexcept nogil:
    """Return the normal that NumPy makes of `word`.

    If NumPy needs further words, they come from a stream that belongs to this normal alone.
    """
    open_stream(stream, NORMAL_SPILLS, system, j)
    stream.words[3], stream.n_read = word, 3
    return random_standard_normal(&stream.bits)


cdef void read_ziggurat_layers() noexcept nogil:
    """Read off the constants. A layer that NumPy does not treat as expected keeps a limit of 0."""
    cdef Stream stream
    cdef uint64_t layer, low, high, middle
    cdef double step, value
    seed_stream(&stream, 0, 0)
    for layer in range(<uint64_t> N_LAYERS):
        step = normal_from(&stream, 1 << 9 | layer, 0, 0)
        layer_steps[layer], layer_steps[N_LAYERS + layer] = step, -step
        low, high = 0, 1ULL << 52
        # Stopping the search early only sends a few more words to NumPy.
        while high - low > 1ULL << 40:
            middle = (low + high) // 2
            value = normal_from(&stream, (middle - 1) << 9 | N_LAYERS | layer, 0, 0)
            if stream.counter[0] == 0 and value == <int64_t> (middle - 1) * -step:
                low = middle
            else:
                high = middle
        layer_limits[layer] = low


read_ziggurat_layers()


cdef inline Py_ssize_t write_words(
    const uint64_t *key, int64_t system, int64_t start, Py_ssize_t count, uint64_t *words
) noexcept nogil:
    """Write the Philox blocks that hold the first words of some normals, and count the words.

    The word of normal `start` is `words[start & 3]`. Up to six more than `count` are written.
    """
    cdef uint64_t counter[4]
    cdef Py_ssize_t k, n_blocks = ((start & 3) + count + 3) >> 2
    counter[1], counter[2], counter[3] = 0, system, NORMALS
    for k in range(n_blocks):
        counter[0] = (start >> 2) + k
        philox(key, counter, words + 4 * k)
    return 4 * n_blocks


cdef inline double normal_of(
    Stream *stream, uint64_t word, int64_t system, int64_t j
) noexcept nogil:
    """Return normal `j` of a system, given its first word."""
    cdef uint64_t magnitude = word >> 9 & ((1ULL << 52) - 1)
    if magnitude < layer_limits[word & 255]:
        return <int64_t> magnitude * layer_steps[word & 511]
    return normal_from(stream, word, system, j)


cdef void fill_normals(
    Stream *stream, int64_t system, int64_t start, Py_ssize_t count, double *out
) noexcept nogil:
    """Write normals `start` to `start + count` of a system's endless sequence."""
    cdef uint64_t words[WORDS_AT_ONCE]
    cdef Py_ssize_t k, n, skip
    while count > 0:
        skip = start & 3
        n = min(count, WORDS_AT_ONCE - skip)
        write_words(stream.key, system, start, n, words)
        for k in range(n):
            out[k] = normal_of(stream, words[skip + k], system, start + k)
        start, count, out = start + n, count - n, out + n
