/* What all kernels share: vectors of four doubles, their exponential and logarithm, and the pool of threads. */
#pragma once

#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#pragma GCC visibility push(default)
#ifndef _WIN32
#include "kernels.h"
#define KERNEL
#else /* There a declaration and its definition must agree on the export. */
#define KERNEL __declspec(dllexport)
#endif
#pragma GCC visibility pop

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) for (int64_t i = 0; i < (n); i++)
#define UNROLLED(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); i++)

/* Runs task(job, i) for each i below count, in any order, and on several threads if `work` (about the number of
   multiplications in all) pays for that. Tasks must write to places of their own. */
void in_parallel(void (*task)(const void *job, int64_t i), const void *job, int64_t count, double work);

/* Uninitialised room for so many doubles, to be released by the caller. If there is none, it leaves by `escape`. */
double *allocate(int64_t count);
void release(void *block);

/* GUARD(value) at the top of a function is where `escape` returns from, with all its room released. */
typedef struct Guard {
    jmp_buf place;
    struct Guard *outer;
    int64_t first_block;
} Guard;
void enter(Guard *guard), leave(Guard *guard);
_Noreturn void escape(void);
#ifdef _WIN32
#define MARK setjmp
#define JUMP longjmp
#else /* These save no mask of signals, which would cost a system call. */
#define MARK _setjmp
#define JUMP _longjmp
#endif
#define GUARD(value)                               \
    __attribute__((cleanup(leave))) Guard guard;   \
    enter(&guard);                                 \
    if (MARK(guard.place)) return value

enum { LANES = 4 };
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t bits __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef uint64_t unsigned_bits __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define AT(pointer) (*(vec *)(pointer))

INLINE int64_t lesser(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t rounded_up(int64_t count, int64_t step) { return (count + step - 1) / step * step; }
INLINE int64_t padded(int64_t count) { return rounded_up(count, LANES); }
/* Both keep a NaN in x. */
INLINE double at_least(double x, double low) { return x < low ? low : x; }
INLINE double at_most(double x, double high) { return x > high ? high : x; }

INLINE vec all(double x) { return (vec){x, x, x, x}; }
INLINE double total(vec x) { return (x[0] + x[1]) + (x[2] + x[3]); }
INLINE vec where(bits is_first, vec first, vec second) {
    return (vec)((is_first & (bits)first) | (~is_first & (bits)second));
}
/* Both give b if either is NaN. */
#ifdef __AVX2__
INLINE vec larger(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec smaller(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec root(vec x) { return _mm256_sqrt_pd(x); }
INLINE int any(bits mask) { return _mm256_movemask_pd((vec)mask); }
#else
INLINE vec larger(vec a, vec b) { return where((bits)(a > b), a, b); }
INLINE vec smaller(vec a, vec b) { return where((bits)(a < b), a, b); }
INLINE vec root(vec x) { return (vec){sqrt(x[0]), sqrt(x[1]), sqrt(x[2]), sqrt(x[3])}; }
INLINE int any(bits mask) { return (mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8); }
#endif

INLINE vec magnitude(vec x) { return (vec)((bits)x & INT64_MAX); }
/* It keeps a NaN in x. */
INLINE vec clipped(vec x, double low, double high) { return smaller(all(high), larger(all(low), x)); }

#define LOG_TWO_HIGH 6.93147180369123816490e-01
#define LOG_TWO_LOW 1.90821492927058770002e-10
#define LOG_TWO_PI 1.8378770664093454836

/* For |x| < 700, to 2 units in the last place: 2^k times Taylor's series in the rest. */
INLINE vec exponential(vec x) {
    vec shifted = x * 1.4426950408889634 + 0x1.8p52, k = shifted - 0x1.8p52;
    vec r = x - k * LOG_TWO_HIGH - k * LOG_TWO_LOW, r2 = r * r, r4 = r2 * r2;
    vec low = (0.5 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    vec middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    vec high = (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600);
    return (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * (vec)(((unsigned_bits)shifted + 1023) << 52);
}

/* For normal x > 0, likewise: k log 2, and the series of 2 artanh((f − 1) / (f + 1)). It keeps infinity and NaN. */
INLINE vec logarithm(vec x) {
    unsigned_bits moved = (unsigned_bits)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd);
    vec k = (vec)((moved >> 52) | 0x4330000000000000) - (0x1p52 + 1023);
    vec f = (vec)((moved & 0x000fffffffffffff) + 0x3fe6a09e667f3bcd), s = (f - 1) / (f + 1);
    vec z = s * s, z2 = z * z, z4 = z2 * z2;
    vec low = (2. / 3 + z * (2. / 5)) + z2 * (2. / 7 + z * (2. / 9));
    vec high = (2. / 11 + z * (2. / 13)) + z2 * (2. / 15 + z * (2. / 17)) + z4 * (2. / 19);
    return where((bits)(x < INFINITY), k * LOG_TWO_HIGH + (2 * s + (s * z * (low + z4 * high) + k * LOG_TWO_LOW)), x);
}

INLINE double dot(const double *a, const double *b, int64_t n) {
    vec even = all(0), odd = all(0);
    int64_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        even += AT(a + i) * AT(b + i);
        odd += AT(a + i + LANES) * AT(b + i + LANES);
    }
    if (i + LANES <= n) even += AT(a + i) * AT(b + i), i += LANES;
    double sum = total(even + odd);
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* target += factor × source */
INLINE void add_scaled(double *target, double factor, const double *source, int64_t n) {
    int64_t i = 0;
    for (; i + LANES <= n; i += LANES) AT(target + i) += factor * AT(source + i);
    for (; i < n; i++) target[i] += factor * source[i];
}

INLINE void copy(double *target, const double *source, int64_t n) { memcpy(target, source, n * sizeof(double)); }
INLINE void clear(double *target, int64_t n) { memset(target, 0, n * sizeof(double)); }

/* The first `count` lanes from memory, and 0 in the others. */
INLINE vec partly(const double *source, int64_t count) {
    return (vec){source[0], count > 1 ? source[1] : 0, count > 2 ? source[2] : 0, count > 3 ? source[3] : 0};
}

INLINE double sum_of(const double *values, int64_t n) {
    vec even = all(0), odd = all(0);
    int64_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) even += AT(values + i), odd += AT(values + i + LANES);
    double sum = total(even + odd);
    for (; i < n; i++) sum += values[i];
    return sum;
}

/* Of n positive values, `step` apart. */
INLINE double sum_of_logs(const double *values, int64_t n, int64_t step) {
    vec sum = all(0);
    for (int64_t i = 0; i < n; i += LANES) {
        vec some;
        UNROLLED(lane, LANES) some[lane] = i + lane < n ? values[(i + lane) * step] : 1;
        sum += logarithm(some);
    }
    return total(sum);
}
