# Four doubles worked on at once, for sums that compilers do not vectorise well by themselves.
# Arithmetic operators apply to each of the four. Without vector types, a vec4d is one double.

cdef extern from * nogil:
    """
    #if defined(__GNUC__)
    #define SIMSEL_VEC_LENGTH 4
    typedef double simsel_vec __attribute__((vector_size(32)));
    typedef double simsel_unaligned_vec __attribute__((vector_size(32), aligned(8), may_alias));
    #define simsel_vec_of(x) ((simsel_vec){x, x, x, x})
    #define simsel_vec_load(p) (*(const simsel_unaligned_vec *)(p))
    #define simsel_vec_store(p, q) (*(simsel_unaligned_vec *)(p) = (q))
    #define simsel_vec_last(q) ((q)[3])
    #define simsel_vec_sum(q) (((q)[0] + (q)[2]) + ((q)[1] + (q)[3]))
    #define simsel_vec_trailing(p) ((simsel_vec_load(p) + simsel_vec_load((p) - 1)) \\
        + (simsel_vec_load((p) - 2) + simsel_vec_load((p) - 3)))
    #else
    #define SIMSEL_VEC_LENGTH 1
    typedef double simsel_vec;
    #define simsel_vec_of(x) (x)
    #define simsel_vec_load(p) (*(p))
    #define simsel_vec_store(p, q) (*(p) = (q))
    #define simsel_vec_last(q) (q)
    #define simsel_vec_sum(q) (q)
    #define simsel_vec_trailing(p) (*(p))
    #endif
    """
    enum: VEC_LENGTH "SIMSEL_VEC_LENGTH"
    ctypedef double vec4d "simsel_vec"
    vec4d vec_of "simsel_vec_of" (double x)
    vec4d vec_load "simsel_vec_load" (const double *values)
    void vec_store "simsel_vec_store" (double *values, vec4d q)
    double vec_last "simsel_vec_last" (vec4d q)
    double vec_sum "simsel_vec_sum" (vec4d q)
    # Each value plus the VEC_LENGTH - 1 before it: the step from four running sums to the next.
    vec4d vec_trailing "simsel_vec_trailing" (const double *values)
