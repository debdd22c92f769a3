/* These are the few helpers of the kernels that cannot be written in Cython. */
#ifndef SIMSEL_SUPPORT_H
#define SIMSEL_SUPPORT_H

#include <stdint.h>
#include <time.h>

/* A function with this mark is compiled for each instruction set, and the loader picks a copy.
   `flatten` puts its helpers into each copy: left outside, they would use the oldest set. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
#if __GNUC__ >= 12 /* It can name the level that also has AVX-512 for bytes and 16-bit numbers. */
#define SIMSEL_SIMD __attribute__((flatten, target_clones("arch=x86-64-v4", "avx2", "default")))
#else
#define SIMSEL_SIMD __attribute__((flatten, target_clones("avx512f", "avx2", "default")))
#endif
#else
#define SIMSEL_SIMD
#endif

/* Positions and sizes are 64-bit throughout the kernels. */
#if UINTPTR_MAX < UINT64_MAX
#error "simsel needs a 64-bit system and a 64-bit Python"
#endif

#if defined(_MSC_VER)
#include <intrin.h>
static inline uint64_t simsel_wide_product(uint64_t a, uint64_t b, uint64_t *high) {
    *high = __umulh(a, b);
    return a * b;
}
static inline int simsel_lowest_bit(uint64_t word) {
    unsigned long position;
    _BitScanForward64(&position, word);
    return (int)position;
}
#else
static inline uint64_t simsel_wide_product(uint64_t a, uint64_t b, uint64_t *high) {
    __uint128_t product = (__uint128_t)a * b;
    *high = (uint64_t)(product >> 64);
    return (uint64_t)product;
}
static inline int simsel_lowest_bit(uint64_t word) { return __builtin_ctzll(word); }
#endif

/* This asks for item i of an array to be brought into the cache. Any i is safe.
   Use it in the loop itself, because gcc drops a call of a function that only prefetches. */
#if defined(__GNUC__)
#define simsel_prefetch(p, i) __builtin_prefetch((void *)((uintptr_t)(p) + sizeof(*(p)) * (i)))
#else
#define simsel_prefetch(p, i) ((void)0)
#endif

static inline double simsel_seconds(void) {
    struct timespec now;
#if defined(CLOCK_MONOTONIC)
    clock_gettime(CLOCK_MONOTONIC, &now);
#else
    timespec_get(&now, TIME_UTC);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#endif
