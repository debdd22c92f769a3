# The observations that a procedure has asked for, as they arrive.

from libc.stdlib cimport calloc, free, realloc


cdef struct Row:
    int64_t system  # the system's position in the run
    int64_t start  # the number of the row's first observation
    int64_t count  # observations asked for
    int64_t filled  # observations that have arrived, always the first ones
    int64_t offset  # where the row begins in the batch's values, counted in observations


cdef inline Py_ssize_t count_valid(const double *values, Py_ssize_t n, double limit) noexcept nogil:
    """Return how many values come before the first that is NaN or beyond `limit`."""
    cdef Py_ssize_t j
    for j in range(n):
        if not fabs(values[j]) <= limit:
            return j
    return n


cdef simd_int copy_if_valid(
    const double *values, Py_ssize_t n, double limit, double *out
) noexcept nogil:
    """Copy values in one pass, and return whether none of them is NaN or beyond `limit`."""
    cdef Py_ssize_t j
    cdef int64_t n_valid = 0
    for j in range(n):
        out[j] = values[j]
        n_valid += fabs(values[j]) <= limit
    return n_valid == n


@cython.final
cdef class Batch:
    """One request: a row for each system in it, and room for its outputs.

    It outlives errors and interruptions, so nothing that was simulated is lost. A kernel sees a
    batch only once it is full, and only finite values within `limit` and `bounds`.
    """

    cdef Row *rows  # the requested rows, in ascending order of system
    cdef double *values  # the rows' outputs, end to end
    cdef readonly Py_ssize_t n_rows, width  # rows in use; values in one observation
    cdef readonly int64_t size, n_missing  # observations asked for, and those still to arrive
    cdef readonly int64_t n_drawn  # observations that have arrived, in all batches so far
    cdef readonly double limit  # the largest size that a value may have
    cdef public const double[:, ::1] bounds  # None, or a row of low and high for each measure
    cdef readonly double refused  # the last value that was not taken
    cdef readonly Py_ssize_t refused_measure  # the measure of the refused value, or -1
    # The batch's reader keeps its place here. A kernel, for example, counts the stages it has read.
    cdef public int64_t used
    cdef Py_ssize_t next_row  # the row whose turn it is to be filled, unless it is full
    cdef Py_ssize_t max_rows, max_values  # what `rows` and `values` have room for

    # The remaining fields limit the next request.
    cdef int64_t budget  # the most that `n_drawn` may reach
    # This many observations of one system cost hardly more than a single one.
    cdef int64_t cheap_stages
    # A shorter request would cost more time than the outputs that this many stages leave unused.
    cdef int64_t least_stages
    cdef const int64_t *available  # observations that exist, for each system; NULL if endless
    cdef readonly int64_t blocked  # a system that was wanted and has no more, or -1

    def __cinit__(self, Py_ssize_t max_rows, Py_ssize_t width, double limit):
        self.rows = <Row *> realloc(NULL, max(max_rows, 1) * sizeof(Row))
        # `values` is never NULL, because C does not allow adding an offset to NULL.
        self.values = <double *> realloc(NULL, sizeof(double))
        if self.rows == NULL or self.values == NULL:
            raise MemoryError()
        self.max_rows = max_rows
        self.width = width
        self.limit = limit
        self.budget, self.least_stages = INT64_MAX, 1
        self.bounds, self.refused_measure = None, -1
        self.clear()

    def __dealloc__(self):
        free(self.rows)
        free(self.values)

    cdef inline void clear(self) noexcept nogil:
        self.n_rows = self.size = self.n_missing = self.used = self.next_row = 0
        self.blocked = -1

    cdef inline Py_ssize_t n_valid(self, const double *values, Py_ssize_t n) noexcept nogil:
        """Return how many values come before the first that must be refused.

        `values` must begin at the start of an observation.
        """
        cdef Py_ssize_t j, k, n_valid = count_valid(values, n, self.limit)
        if self.bounds is not None:
            for j in range(n_valid):
                k = j % self.width if self.width > 1 else 0
                if not self.bounds[k, 0] <= values[j] <= self.bounds[k, 1]:
                    n_valid = j
                    break
        self.refused_measure = -1
        if n_valid < n:
            self.refused, self.refused_measure = values[n_valid], n_valid % self.width
        return n_valid

    cdef inline int64_t allowed(self, int64_t system, int64_t start, int64_t count) noexcept nogil:
        """Return how many of `count` observations from `start` on exist."""
        if self.available == NULL:
            return count
        if self.available[system] <= start:
            self.blocked = system
            return 0
        return min(count, self.available[system] - start)

    cdef inline int64_t room(self) noexcept nogil:
        """Return how many more observations the budget lets this batch ask for."""
        return max(self.budget - self.n_drawn - self.n_missing, 0)

    cdef inline void add(self, int64_t system, int64_t start, int64_t count) noexcept nogil:
        """Append a row, unless `count` is 0. Each system may have one."""
        if count > 0:
            self.rows[self.n_rows] = Row(system, start, count, 0, self.size)
            self.n_rows += 1
            self.size += count
            self.n_missing += count

    cdef int reserve(self) except -1 nogil:
        """Make room for the values of the rows that were added."""
        cdef Py_ssize_t n_values = self.size * self.width
        cdef void *grown
        if n_values > self.max_values:
            grown = realloc(self.values, n_values * sizeof(double))
            if grown == NULL:
                self.clear()
                raise MemoryError("no memory for a block of outputs; lower block")
            self.values = <double *> grown
            self.max_values = n_values
        return 0

    cdef inline double *outputs(self, const Row *row) noexcept nogil:
        return self.values + row.offset * self.width

    cdef inline double *outputs_of(self, int64_t system) noexcept nogil:
        """Return a system's outputs, or NULL if it has no row."""
        cdef Py_ssize_t middle, low = 0, high = self.n_rows
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.rows[middle].system < system else (low, middle)
        if low < self.n_rows and self.rows[low].system == system:
            return self.outputs(&self.rows[low])
        return NULL

    cdef inline double *next_output(self, const Row *row) noexcept nogil:
        return self.values + (row.offset + row.filled) * self.width

    cdef inline void accept(self, Row *row, int64_t count) noexcept nogil:
        row.filled += count
        self.n_missing -= count
        self.n_drawn += count

    cdef inline void accept_rows(self, Row *first, Py_ssize_t n_rows, int64_t size) noexcept nogil:
        """Accept whole rows that were empty, which have `size` observations in all."""
        cdef Py_ssize_t p
        for p in range(n_rows):
            first[p].filled = first[p].count
        self.n_missing -= size
        self.n_drawn += size
        self.pass_turn(&first[n_rows - 1])

    cdef inline Row *next_open(self) noexcept nogil:
        """Return the row whose turn it is, among those that are not full. There must be one."""
        while self.rows[self.next_row].filled == self.rows[self.next_row].count:
            self.pass_turn(&self.rows[self.next_row])
        return &self.rows[self.next_row]

    cdef inline void pass_turn(self, const Row *row) noexcept nogil:
        self.next_row = row - self.rows + 1
        if self.next_row == self.n_rows:
            self.next_row = 0

    def request(self, const int64_t[:, :] wanted):
        """Replace the request. `wanted` has a column (system, start, count) for each row."""
        cdef Py_ssize_t p
        if wanted.shape[0] != 3 or wanted.shape[1] > self.max_rows:
            raise ValueError("the request does not fit the batch")
        self.clear()
        for p in range(wanted.shape[1]):
            self.add(wanted[0, p], wanted[1, p], wanted[2, p])
        self.reserve()

    def count_drawn(self, int64_t n_drawn):
        """Count observations that were drawn and used elsewhere."""
        self.n_drawn += n_drawn

    def next_missing(self):
        """Return the system and number of the observation whose turn it is."""
        if not self.n_missing:
            raise ValueError("the batch is full")
        cdef Row *row = self.next_open()
        return row.system, row.start + row.filled

    def missing(self):
        """Return the row, system, start and count of all that has not arrived, as four arrays."""
        cdef int64_t[:, ::1] out = np.empty((4, self.n_rows), np.int64)
        cdef Py_ssize_t p, n = 0
        cdef Row *row
        with nogil:
            for p in range(self.n_rows):
                row = &self.rows[p]
                if row.filled < row.count:
                    out[0, n] = p
                    out[1, n] = row.system
                    out[2, n] = row.start + row.filled
                    out[3, n] = row.count - row.filled
                    n += 1
        return out.base[:, :n]

    def arrived(self, Py_ssize_t p):
        """Return a row's system, start and count, and a copy of its outputs so far."""
        if not 0 <= p < self.n_rows:
            raise IndexError(p)
        cdef Row *row = &self.rows[p]
        cdef cnp.ndarray outputs = new_array(row.filled * self.width, cnp.NPY_FLOAT64)
        memcpy(cnp.PyArray_DATA(outputs), self.outputs(row), cnp.PyArray_NBYTES(outputs))
        return row.system, row.start, row.count, outputs

    def first_observations(self, bint only_full, bint only_ends):
        """Return the systems, counts and outputs so far of the rows that start at observation 0.

        The flags leave out the rows that are not full, and all but the first and the last row.
        """
        cdef Py_ssize_t p, n = 0, n_values = 0
        cdef const Row *row
        for p in range(self.n_rows):
            if self.gives_first(p, only_full, only_ends):
                n, n_values = n + 1, n_values + self.rows[p].filled * self.width
        cdef cnp.ndarray systems = new_array(n, cnp.NPY_INT64), counts = new_array(n, cnp.NPY_INT64)
        cdef cnp.ndarray outputs = new_array(n_values, cnp.NPY_FLOAT64)
        cdef double *out = <double *> cnp.PyArray_DATA(outputs)
        n = 0
        for p in range(self.n_rows):
            if self.gives_first(p, only_full, only_ends):
                row = &self.rows[p]
                (<int64_t *> cnp.PyArray_DATA(systems))[n] = row.system
                (<int64_t *> cnp.PyArray_DATA(counts))[n] = row.filled
                memcpy(out, self.outputs(row), row.filled * self.width * sizeof(double))
                n, out = n + 1, out + row.filled * self.width
        return systems, counts, outputs

    cdef inline bint gives_first(self, Py_ssize_t p, bint only_full, bint only_ends) noexcept:
        if only_ends and 0 < p < self.n_rows - 1:
            return False
        return self.rows[p].start == 0 and self.rows[p].filled >= (
            self.rows[p].count if only_full else 1
        )

    def rectangle(self):
        """Return the systems, if nothing has arrived and all rows have one length; else None."""
        if self.n_missing < self.size:
            return None
        cdef cnp.npy_intp p, n = self.n_rows
        cdef cnp.ndarray systems = cnp.PyArray_EMPTY(1, &n, cnp.NPY_INT64, 0)
        cdef int64_t *out = <int64_t *> cnp.PyArray_DATA(systems)
        for p in range(n):
            if self.rows[p].count != self.rows[0].count:
                return None
            out[p] = self.rows[p].system
        return systems

    def put_all(self, const double[::1] values):
        """Fill a batch of which nothing has arrived. Return whether all values were valid."""
        cdef Py_ssize_t p
        if not 0 < values.shape[0] == self.n_missing * self.width == self.size * self.width:
            raise ValueError("the values are not those of the whole batch")
        if not copy_if_valid(&values[0], values.shape[0], self.limit, self.values):
            return False
        if self.bounds is not None and self.n_valid(self.values, values.shape[0]) < values.shape[0]:
            return False
        for p in range(self.n_rows):
            self.rows[p].filled = self.rows[p].count
        self.n_drawn += self.n_missing
        self.n_missing = 0
        return True

    def put(self, const int64_t[:] rows, const int64_t[:] counts, const double[::1] values):
        """Append `counts` observations to `rows`, which are ascending. All or none are taken.

        Return the position of the first value that is refused, or -1.
        """
        cdef Py_ssize_t k, n = rows.shape[0], n_valid, position = 0
        cdef Row *row
        if counts.shape[0] != n:
            raise ValueError("rows and counts differ in length")
        for k in range(n):
            if not (rows[k - 1] if k else -1) < rows[k] < self.n_rows:
                raise ValueError("rows must ascend within the batch")
            row = &self.rows[rows[k]]
            if not 0 <= counts[k] <= row.count - row.filled:
                raise ValueError("more observations than were asked for")
            position += counts[k] * self.width
        if position != values.shape[0]:
            raise ValueError("values and counts differ in length")
        if position == 0:
            return -1
        n_valid = self.n_valid(&values[0], position)
        if n_valid < position:
            return n_valid
        if position == self.size * self.width:
            memcpy(self.values, &values[0], position * sizeof(double))
            for k in range(n):
                self.accept(&self.rows[rows[k]], counts[k])
            return -1
        position = 0
        for k in range(n):
            row = &self.rows[rows[k]]
            memcpy(
                self.next_output(row),
                &values[0] + position,
                counts[k] * self.width * sizeof(double),
            )
            self.accept(row, counts[k])
            position += counts[k] * self.width
        return -1

    def state(self):
        """Return copies of the rows (system, start, count, filled) and the outputs that arrived."""
        cdef cnp.ndarray outputs = np.empty((self.size - self.n_missing) * self.width)
        cdef double *out = <double *> cnp.PyArray_DATA(outputs)
        cdef Py_ssize_t p, n_values
        for p in range(self.n_rows):
            n_values = self.rows[p].filled * self.width
            memcpy(out, self.outputs(&self.rows[p]), n_values * sizeof(double))
            out += n_values
        cdef cnp.ndarray table = np.empty((self.n_rows, 5), np.int64)
        memcpy(cnp.PyArray_DATA(table), self.rows, self.n_rows * sizeof(Row))
        rows = table[:, :4].copy()
        return {"rows": rows, "outputs": outputs, "used": self.used, "n_drawn": self.n_drawn}

    def restore(self, state):
        """Take on a `state`. The systems in it must lie below the number of rows allowed."""
        cdef const int64_t[:, :] rows = state["rows"]
        cdef Py_ssize_t p
        if rows.shape[0] > self.max_rows or rows.shape[1] != 4:
            raise ValueError("the saved request does not fit these systems")
        self.clear()
        for p in range(rows.shape[0]):
            if not (0 <= rows[p, 0] < self.max_rows and 0 < rows[p, 2] < 1LL << 40):
                raise ValueError("the saved request does not fit these systems")
            self.add(rows[p, 0], rows[p, 1], rows[p, 2])
        self.reserve()
        if self.put(np.arange(self.n_rows), rows[:, 3], state["outputs"]) >= 0:
            raise ValueError("the saved outputs are not all finite")
        self.used = state["used"]
        self.n_drawn = state["n_drawn"]
