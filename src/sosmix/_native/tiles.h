/* Dense linear algebra for the solver. Matrices are stored by rows, and every size is padded to a multiple of LANES.
   A packed matrix is stored as strips of LANES columns, one after the other. */
#pragma once

#include "native.h"

enum { WIDEST = 3, STRIP = WIDEST * LANES }; /* A tile of LANES × STRIP sums fills the registers. */
#define STRIDES(i, n, step) for (int64_t i = 0; i < (n); i += (step))
/* Calls an inlined function whose first argument is a constant: how many vectors of a strip exist. */
#define BY_WIDTH(columns, function, ...) \
    ((columns) >= STRIP ? function(3, __VA_ARGS__) : (columns) > LANES ? function(2, __VA_ARGS__) : function(1, __VA_ARGS__))

/* Entry (i, k) is at[i × down + k × across]. */
typedef struct {
    const double *at;
    int64_t down, across;
} Strided;

INLINE Strided by_rows(const double *at, int64_t stride) { return (Strided){at, stride, 1}; }
INLINE Strided by_columns(const double *at, int64_t stride) { return (Strided){at, 1, stride}; }
INLINE Strided strips(const double *at, int64_t rows) { return (Strided){at, LANES, LANES * rows}; }
INLINE Strided vectors(const double *at, int64_t stride) { return (Strided){at, stride, LANES}; }

/* The total of each of LANES vectors. */
INLINE vec totals(const vec x[LANES]) {
#ifdef __AVX2__
    vec low = _mm256_hadd_pd(x[0], x[1]), high = _mm256_hadd_pd(x[2], x[3]);
    return _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 12);
#else
    return (vec){total(x[0]), total(x[1]), total(x[2]), total(x[3])};
#endif
}

/* sums = a × b, for LANES rows of a, and b with `width` vectors across. */
INLINE void tile(int width, vec sums[LANES][WIDEST], Strided a, Strided b, int64_t depth) {
    UNROLLED(i, LANES) UNROLLED(j, width) sums[i][j] = all(0);
    for (; depth > 0; depth--, a.at += a.across, b.at += b.down) {
        vec row[WIDEST];
        UNROLLED(j, width) row[j] = AT(b.at + j * b.across);
        UNROLLED(i, LANES) UNROLLED(j, width) sums[i][j] += a.at[i * a.down] * row[j];
    }
}

/* Once the flag is set, long loops on this thread end early and leave their results undefined. */
void watch_flag(const int64_t *flag);
int is_cancelled(void);

enum { ASSIGN = 0, SUBTRACT = 1, UPPER = 2 }; /* UPPER leaves out the tiles below the diagonal. */

/* c = a b or c −= a b, for a (m × depth) and b (depth × n). The depth needs no padding. */
void tiled_product(int how, int64_t m, int64_t n, int64_t depth, Strided a, const double *b, int64_t b_stride, double *c,
                   int64_t c_stride);
void tiled_transpose(int64_t m, int64_t n, const double *a, int64_t a_stride, double *to, int64_t to_stride);
/* Copies the upper triangle to the lower one. */
void tiled_mirror(int64_t n, double *a, int64_t stride);

/* The upper triangle becomes R with Rᵀ R = a. Returns whether there is one. */
int tiled_cholesky(int64_t n, double *a);
/* Rᵀ R grows by the Gram matrix of an even `count` of packed rows, which are destroyed. It rounds as QR does. */
void absorb_rows(int64_t n, double *r, double *rows, int64_t count);

/* For the first `size` rows [R₁ R₂] of R (n × n), and x = (x₁, x₂): x₁ ← R₁⁻ᵀ x₁, and then x₂ −= R₂ᵀ x₁. */
void substitute_forward(int64_t n, const double *r, int64_t size, double *x);
/* x₁ ← R₁⁻¹ (x₁ − R₂ x₂) */
void substitute_backward(int64_t n, const double *r, int64_t size, double *x);

/* Of the leading n × n part of a symmetric matrix with padded(n) columns, which is destroyed. */
void eigen_rows(int64_t n, double *a, double *values, double *rows);
/* Lowers least[0] to the least eigenvalue of a, and least[1] to that of −a if `sides` is 2, or to a little less. */
void lower_to_spectrum(int64_t n, double *a, double *least, int sides);
