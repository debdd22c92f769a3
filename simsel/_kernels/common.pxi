# Imports and small tools that both extensions share.

cimport cython
cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY, M_PI, M_SQRT1_2, NAN, cbrt, ceil, cos, erfc, exp, expm1, fabs, frexp, ldexp, log,
    log1p, pow, sin, sqrt,
)
from libc.stdint cimport INT64_MAX, int8_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

cnp.import_array()

cdef extern from "support.h" nogil:
    # As a return type, this compiles the function once for each instruction set.
    ctypedef int simd_int "SIMSEL_SIMD int"
    uint64_t wide_product "simsel_wide_product" (uint64_t a, uint64_t b, uint64_t *high)
    int lowest_bit "simsel_lowest_bit" (uint64_t word)
    void prefetch "simsel_prefetch" (const void *array, Py_ssize_t i)
    double seconds "simsel_seconds" ()


cdef inline cnp.ndarray new_array(cnp.npy_intp size, int dtype):
    """Return an array of zeros. This is several times faster than numpy.zeros and a memoryview."""
    return cnp.PyArray_ZEROS(1, &size, dtype, 0)


cdef inline cnp.ndarray contiguous(values, int dtype, int n_axes):
    """Return an array in C order, without a copy if it is one already.

    In a short call, reading it through a pointer is much quicker than making a memoryview.
    """
    return cnp.PyArray_FROMANY(values, dtype, n_axes, n_axes, cnp.NPY_ARRAY_IN_ARRAY)


cdef inline const double *row_of(cnp.ndarray rows, Py_ssize_t i) noexcept nogil:
    """Return one row of a `contiguous` array of doubles that has two axes."""
    return <const double *> cnp.PyArray_DATA(rows) + i * cnp.PyArray_DIM(rows, 1)


cdef inline double centre(const double *values, Py_ssize_t n, double *out) noexcept nogil:
    """Write the deviations from the mean to `out`, and return their sum of squares.

    If the values are all equal, every deviation is exactly 0.
    """
    cdef double first = values[0], mean = 0.0, squares = 0.0
    cdef Py_ssize_t j
    for j in range(n):
        mean += values[j] - first
    mean /= n
    for j in range(n):
        out[j] = (values[j] - first) - mean
        squares += out[j] * out[j]
    return squares


cdef class Store:
    """Owns the arrays behind an object's pointers, and knows which of them are its state.

    State is what a saved run holds: the arrays made by `keep` and the attributes named in
    `scalars`. All else is a cache that `rebuild` must be able to derive from the state, so
    caches can change from one release to the next without touching the file format.
    """

    cdef readonly dict arrays  # the state's arrays, by name
    cdef list caches  # the objects that own the memory which is not state

    scalars = ()
    # State that older files lack is listed here. A scalar maps to the value that it takes when such
    # a file is loaded, and an array maps to None.
    added = {}

    def __cinit__(self):
        self.arrays = {}
        self.caches = []

    cdef void *keep(self, str name, cnp.npy_intp size, int dtype) except NULL:
        """Return a zeroed array that is part of the state."""
        cdef cnp.ndarray array = new_array(size, dtype)
        self.arrays[name] = array
        return cnp.PyArray_DATA(array)

    cdef void *cache(self, cnp.npy_intp size, size_t item_bytes) except NULL:
        """Return uninitialised memory that lives as long as this object."""
        cdef cnp.npy_intp n_bytes = size * item_bytes
        # A bytes object is the quicker to make, but NumPy gives a large array huge pages.
        if n_bytes < 1 << 16:
            memory = PyBytes_FromStringAndSize(NULL, n_bytes)
            self.caches.append(memory)
            return PyBytes_AS_STRING(memory)
        cdef cnp.ndarray array = cnp.PyArray_EMPTY(1, &n_bytes, cnp.NPY_UINT8, 0)
        self.caches.append(array)
        return cnp.PyArray_DATA(array)

    cdef int rebuild(self) except -1:
        return 0

    def state(self):
        """Return the state by name. The arrays are live, not copies."""
        return self.arrays | {name: getattr(self, name) for name in self.scalars}

    def restore(self, state):
        """Take on the `state` of an object that was made with the same arguments."""
        state = self.added | state
        for name, array in self.arrays.items():
            if state[name] is None and name in self.added:
                continue
            if np.shape(state[name]) != array.shape:
                raise ValueError(f"the saved {name!r} does not have the shape {array.shape}")
            np.copyto(array, state[name], casting="equiv")
        for name in self.scalars:
            setattr(self, name, state[name])
        self.rebuild()
