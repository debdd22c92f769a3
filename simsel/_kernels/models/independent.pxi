# Test problems with independent replications.

from numpy.random.c_distributions cimport random_poisson

cdef enum:
    N_SHARED_NORMALS = 1024
    N_ROW_WORDS = 512  # the random words that `draw_rows` makes at once


@cython.final
cdef class NormalSampler(Sampler):
    """Normals whose correlation `rho` comes from one term that all systems share."""

    cdef const double[:] means, sds  # one of each for each system
    cdef double own_share, common_share  # weights of a system's own and the shared normal
    # The shared terms last drawn, since each system of a batch wants the same ones.
    cdef double *common
    cdef int64_t common_start, common_count  # the first replication in `common`, and how many

    def __init__(self, means, sds, double rho):
        self.means = means
        self.sds = sds
        self.cheap_stages = 8
        self.own_share = sqrt(1.0 - rho)
        self.common_share = sqrt(rho)
        if rho:
            self.common = <double *> self.cache(N_SHARED_NORMALS, sizeof(double))

    cdef void restart(self) noexcept nogil:
        self.common_count = 0

    cdef Py_ssize_t draw(
        self, int64_t system, int64_t start, Py_ssize_t count, double *out
    ) noexcept nogil:
        cdef double mean = self.means[system], sd = self.sds[system]
        cdef Py_ssize_t j
        fill_normals(&self.stream, system, start, count, out)
        if self.common_share:
            self.correlate(start, count, out)
        for j in range(count):
            out[j] = mean + sd * out[j]
        return count

    cdef Py_ssize_t draw_rows(self, const Row *rows, Py_ssize_t n_rows, double *out) noexcept nogil:
        """Make all the rows' words first, so that the processor can work on several at a time."""
        cdef uint64_t[N_ROW_WORDS] words
        cdef uint64_t[2] key = [self.stream.key[0], self.stream.key[1]]
        cdef const uint64_t *word
        cdef const Row *row
        cdef Py_ssize_t p, j, n = 0, n_words = 0
        cdef double mean, sd
        if self.common_share:
            return 0
        while n < n_rows and not rows[n].filled and rows[n].count <= N_ROW_WORDS - 6 - n_words:
            row, n = &rows[n], n + 1
            n_words += write_words(key, row.system, row.start, row.count, &words[n_words])
        word = words
        for p in range(n):
            row = &rows[p]
            mean, sd = self.means[row.system], self.sds[row.system]
            word += row.start & 3
            for j in range(row.count):
                out[j] = mean + sd * normal_of(&self.stream, word[j], row.system, row.start + j)
            word, out = word + row.count + (-(row.start + row.count) & 3), out + row.count
        return n

    cdef void correlate(self, int64_t start, Py_ssize_t count, double *out) noexcept nogil:
        cdef Py_ssize_t j, n
        while count:
            n = min(count, N_SHARED_NORMALS)
            if start != self.common_start or n > self.common_count:
                fill_normals(&self.stream, SHARED, start, n, self.common)
                self.common_start, self.common_count = start, n
            for j in range(n):
                out[j] = self.own_share * out[j] + self.common_share * self.common[j]
            start, count, out = start + n, count - n, out + n


cdef struct Shop:
    int64_t periods  # in a replication
    double demand, setup, unit, holding, shortage  # its mean; then the four costs


cdef double inventory_cost(
    const Shop *shop, int64_t reorder_at, int64_t order_up_to, bitgen_t *bits
) noexcept nogil:
    cdef int64_t _, level = order_up_to
    cdef double cost = 0.0
    for _ in range(shop.periods):
        if level < reorder_at:
            cost += shop.setup + shop.unit * (order_up_to - level)
            level = order_up_to
        level -= random_poisson(bits, shop.demand)
        cost += shop.holding * level if level >= 0 else shop.shortage * -level
    return cost / shop.periods


def inventory_replication(Shop shop, int64_t reorder_at, int64_t order_up_to, generator):
    """Return one replication's mean cost a period, drawn from a NumPy generator."""
    bits = generator.bit_generator
    cdef bitgen_t *source = <bitgen_t *> PyCapsule_GetPointer(bits.capsule, "BitGenerator")
    with bits.lock:
        return inventory_cost(&shop, reorder_at, order_up_to, source)


@cython.final
cdef class InventorySampler(Sampler):
    cdef Shop shop  # the same for all systems
    cdef const int64_t[:, ::1] policies  # a row (s, S) for each system

    def __init__(self, Shop shop, policies):
        self.shop = shop
        self.policies = policies
        self.chunk_size = 512

    cdef Py_ssize_t draw(
        self, int64_t system, int64_t start, Py_ssize_t count, double *out
    ) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(count):
            open_stream(&self.stream, REPLICATIONS, self.owner(system), start + j)
            out[j] = inventory_cost(
                &self.shop, self.policies[system, 0], self.policies[system, 1], &self.stream.bits
            )
        return count
