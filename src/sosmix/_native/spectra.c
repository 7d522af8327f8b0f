/* Eigenvalues of small matrices, by way of a tridiagonal matrix. */
#include <float.h>

#include "tiles.h"

#define BRACKET 1e-4      /* The relative width to which an extreme eigenvalue is enclosed: far below a step's margin. */
#define MOST_SECTIONS 40  /* Each is a fifth of the last. Only a matrix that is not finite needs so many. */
#define MOST_SWEEPS 30    /* For each eigenvalue; two are usual. */

/* Reflection i is I − v vᵀ, for the v that is left in row i. off[i] joins i and i + 1. */
static void reduce_to_three_diagonals(int64_t n, double *a, double *diagonal, double *off) {
    int64_t stride = padded(n);
    double q[stride];
    off[n - 1] = 0;
    for (int64_t i = n - 1; i > 0; i--) {
        double *v = a + i * stride;
        int64_t wide = padded(i);
        diagonal[i] = v[i];
        for (int64_t j = i; j < stride; j++) v[j] = 0;
        double square = dot(v, v, wide), length = off[i - 1] = -copysign(sqrt(square), v[i - 1]);
        if (!(square > DBL_MIN)) continue;
        double scale = 1 / sqrt(square - v[i - 1] * length);
        v[i - 1] -= length;
        STRIDES(j, wide, LANES) AT(v + j) *= scale;
        STRIDES(j, wide, LANES) {
            vec sums[LANES] = {{0}};
            STRIDES(k, wide, LANES) UNROLLED(l, LANES) sums[l] += v[k + l] * AT(a + (k + l) * stride + j);
            AT(q + j) = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
        add_scaled(q, -0.5 * dot(q, v, wide), v, wide);
        STRIDES(j, wide, LANES) {
            vec own = AT(v + j), other = AT(q + j);
            EACH(k, i) AT(a + k * stride + j) = AT(a + k * stride + j) - v[k] * other - q[k] * own;
        }
    }
    diagonal[0] = a[0];
}

/* One implicit QR step with Wilkinson's shift, on the entries from `low` to `high`. */
static void sweep(double *d, double *e, int64_t low, int64_t high, double *rows, int64_t stride) {
    double half = 0.5 * (d[high - 1] - d[high]), square = e[high - 1] * e[high - 1];
    double x = d[low] - d[high] + square / (half + copysign(sqrt(half * half + square), half)), z = e[low];
    for (int64_t k = low; k < high; k++) {
        double r = sqrt(x * x + z * z), c = r ? x / r : 1, s = r ? z / r : 0, t = (d[k + 1] - d[k]) * s + 2 * c * e[k];
        if (k > low) e[k - 1] = r;
        d[k] += s * t, d[k + 1] -= s * t, x = e[k] = c * t - e[k];
        if (k + 1 < high) z = s * e[k + 1], e[k + 1] *= c;
        for (double *row = rows + k * stride, *end = row + stride; row < end; row += LANES) {
            vec first = AT(row), second = AT(row + stride);
            AT(row) = c * first + s * second, AT(row + stride) = c * second - s * first;
        }
    }
}

void eigen_rows(int64_t n, double *a, double *values, double *rows) {
    int64_t stride = padded(n), sweeps = MOST_SWEEPS * n;
    double off[n];
    reduce_to_three_diagonals(n, a, values, off);
    clear(rows, stride * stride);
    EACH(i, n) {
        const double *v = a + i * stride;
        EACH(k, i) add_scaled(rows + k * stride, -dot(rows + k * stride, v, padded(i)), v, padded(i));
        rows[i * stride + i] = 1;
    }
    for (int64_t high = n - 1; high > 0 && sweeps;) {
        int64_t low = high;
        while (low && fabs(off[low - 1]) > DBL_EPSILON * (fabs(values[low - 1]) + fabs(values[low]))) low--;
        if (low == high) high--;
        else sweep(values, off, low, high, rows, stride), sweeps--;
    }
}

/* Sturm's test of definiteness, at LANES shifts at once. */
static double least_of_three_diagonals(int64_t n, const double *d, double sign, const double *e, double ceiling) {
    double low = ceiling, high = ceiling;
    EACH(i, n) {
        low = at_most(sign * d[i] - fabs(e[i]) - (i ? fabs(e[i - 1]) : 0), low);
        high = at_most(high, sign * d[i]);
    }
    for (int round = 0; round < MOST_SECTIONS && high - low > BRACKET * at_least(-high, 1); round++) {
        vec shifts = low + (high - low) * (round ? (vec){0.2, 0.4, 0.6, 0.8} : (vec){0.4, 0.7, 0.9, 1});
        vec pivot = sign * d[0] - shifts, least = pivot;
        for (int64_t i = 1; i < n; i++) {
            pivot = sign * d[i] - shifts - e[i - 1] * e[i - 1] / pivot;
            least = smaller(pivot, least);
        }
        int below = 0;
        while (below < LANES && least[below] > 0) low = shifts[below++];
        if (below < LANES) high = shifts[below];
    }
    return low;
}

void lower_to_spectrum(int64_t n, double *a, double *least, int sides) {
    double diagonal[n], off[n];
    reduce_to_three_diagonals(n, a, diagonal, off);
    EACH(side, sides) least[side] = least_of_three_diagonals(n, diagonal, side ? -1 : 1, off, least[side]);
}
