/* Gaussian and Student log-densities of exact rows. */
#include "native.h"

enum { WIDTH = 4, TILE = WIDTH * LANES, TASK_CELLS = 2048 };

typedef struct {
    const double *columns, *means, *whiteners, *peaks, *freedom;
    double *joint, *spreads, *logs;
    int64_t count, n, m, is_diagonal, task_rows, row_tasks, task_count;
} Densities;

/* Each takes a tile of rows z (n, TILE), and adds their squared Mahalanobis distances to `sums`. */
INLINE void along_columns(const double *z, const double *mean, const double *whitener, int64_t n, vec *sums) {
    EACH(j, n) UNROLLED(v, WIDTH) {
        vec white = (AT(z + j * TILE + v * LANES) - mean[j]) * whitener[j];
        sums[v] += white * white;
    }
}

INLINE void along_axes(const double *z, const double *mean, const double *whitener, int64_t n, vec *sums,
                       double *centered) {
    EACH(j, n) UNROLLED(v, WIDTH) AT(centered + j * TILE + v * LANES) = AT(z + j * TILE + v * LANES) - mean[j];
    if (n % 2) UNROLLED(v, WIDTH) {
        vec white = AT(centered + v * LANES) * whitener[0];
        sums[v] += white * white;
    }
    for (int64_t i = n % 2; i < n; i += 2) {
        const double *upper = whitener + i * n, *lower = upper + n;
        vec first[WIDTH] = {0}, second[WIDTH] = {0};
        EACH(j, i + 1) UNROLLED(v, WIDTH) {
            vec cell = AT(centered + j * TILE + v * LANES);
            first[v] += upper[j] * cell, second[v] += lower[j] * cell;
        }
        UNROLLED(v, WIDTH) {
            second[v] += lower[i + 1] * AT(centered + (i + 1) * TILE + v * LANES);
            sums[v] += first[v] * first[v] + second[v] * second[v];
        }
    }
}

INLINE void put(double *target, const vec *values, int64_t rows) {
    if (rows == TILE) UNROLLED(v, WIDTH) AT(target + v * LANES) = values[v];
    else {
        vec kept[WIDTH];
        UNROLLED(v, WIDTH) kept[v] = values[v];
        copy(target, (double *)kept, rows);
    }
}

INLINE void of_some(const Densities *d, int64_t task, int64_t n, int is_diagonal) {
    int64_t first = task / d->row_tasks * d->task_count, last = lesser(first + d->task_count, d->count), m = d->m;
    int64_t start = task % d->row_tasks * d->task_rows, end = lesser(start + d->task_rows, m);
    double *block = allocate(2 * n * TILE + 8), *z = (double *)rounded_up((intptr_t)block, 64);
    for (int64_t row = start; row < end; row += TILE) {
        int64_t rows = lesser(TILE, end - row);
        if (rows == TILE) EACH(j, n) copy(z + j * TILE, d->columns + j * m + row, TILE);
        else EACH(j, n) EACH(r, TILE) z[j * TILE + r] = d->columns[j * m + row + lesser(r, rows - 1)];
        for (int64_t k = first; k < last; k++) {
            vec values[WIDTH] = {0};
            if (is_diagonal) along_columns(z, d->means + k * n, d->whiteners + k * n, n, values);
            else along_axes(z, d->means + k * n, d->whiteners + k * n * n, n, values, z + n * TILE);
            double slope = -0.5;
            if (d->freedom) {
                double reciprocal = 1 / d->freedom[k];
                UNROLLED(v, WIDTH) values[v] = 1 + values[v] * reciprocal;
                put(d->spreads + k * m + row, values, rows);
                UNROLLED(v, WIDTH) values[v] = logarithm(values[v]);
                put(d->logs + k * m + row, values, rows);
                slope = (d->freedom[k] + n) / -2;
            }
            UNROLLED(v, WIDTH) values[v] = d->peaks[k] + slope * values[v];
            put(d->joint + k * m + row, values, rows);
        }
    }
    release(block);
}

/* A constant number of columns lets the compiler unroll the loops. */
static void density_task(const void *job, int64_t task) {
    const Densities *d = job;
    if (d->n == 1) of_some(d, task, 1, 1);
    else if (d->is_diagonal) of_some(d, task, d->n, 1);
    else if (d->n == 2) of_some(d, task, 2, 0);
    else of_some(d, task, d->n, 0);
}

/* Log-weight plus log-density (count, m) of rows given as columns (n, m). The whiteners are (count, n), or lower
   triangular (count, n, n). With `freedom` (count,) the components are Student's, and `spreads` and `logs` get
   1 + distance² / ν and its logarithm. */
KERNEL void elliptical_joint(const double *columns, const double *means, const double *whiteners,
                             const double *log_volumes, const double *log_weights, const double *freedom,
                             int64_t count, int64_t n, int64_t m, int64_t is_diagonal, double *joint,
                             double *spreads, double *logs) {
    GUARD();
    if (!count || !m) return;
    double *peaks = allocate(count), constant = -0.5 * n * LOG_TWO_PI;
    EACH(k, count) {
        if (freedom && (!k || freedom[k] != freedom[k - 1]))
            constant = lgamma((freedom[k] + n) / 2) - lgamma(freedom[k] / 2) - 0.5 * n * log(M_PI * freedom[k]);
        peaks[k] = log_weights[k] - log_volumes[k] + constant;
    }
    int64_t cost = (is_diagonal ? 2 * n : n * (n + 3) / 2) + (freedom ? 30 : 4), together = lesser(count, 16);
    int64_t task_rows = rounded_up(1 + 32 * TASK_CELLS / (cost * together), 2 * TILE);
    Densities d = {columns, means, whiteners, peaks, freedom, joint, spreads, logs, count, n, m, is_diagonal,
                   task_rows, (m + task_rows - 1) / task_rows, together};
    in_parallel(density_task, &d, d.row_tasks * ((count + together - 1) / together), (double)count * m * cost);
    release(peaks);
}
