/* Passes over long rows for their ranges and their moments. Each call adds a run of rows to what it is given. */
#include "rows.h"

/* `found` (3, n) has each column's least and greatest value, which pass over NaN, and its weighted sum about `origin`. */
KERNEL void scan_columns(int64_t m, int64_t n, int64_t row_step, int64_t column_step, const double *cells,
                         const double *weights, const double *origin, double *found) {
    GUARD();
    Rows rows = {m, n, row_step, column_step, cells};
    double tile[TILE], ones[TILE];
    EACH(i, TILE) ones[i] = 1;
    for (int64_t start = 0; start < m; start += TILE) EACH(j, n) {
        int64_t count = gather(&rows, start, j, tile);
        vec low = all(found[j]), high = all(found[n + j]), about = all(origin[j]);
        for (int64_t i = 0; i < count; i += LANES) {
            vec x = AT(tile + i);
            low = smaller(x, low), high = larger(x, high), AT(tile + i) = x - about;
        }
        UNROLLED(k, LANES) found[j] = at_most(found[j], low[k]), found[n + j] = at_least(found[n + j], high[k]);
        found[2 * n + j] += dot(tile, weights ? weights + start : ones, count);
    }
}

/* The sums (2, count) of the monomials of (x − center) / unit, and what their rounding has lost, by Knuth's two-sum.
   Monomial i is the product of the halves left[i] and right[i], and half h is its parent times a variable. */
KERNEL void sum_monomials(int64_t m, int64_t n, int64_t row_step, int64_t column_step, const double *cells,
                          const double *weights, double total_weight, const double *center, const double *unit,
                          int64_t halves, const int64_t *parent, const int64_t *variable, int64_t count,
                          const int64_t *left, const int64_t *right, double *sums) {
    GUARD();
    Rows rows = {m, n, row_step, column_step, cells};
    double *block = allocate((n + halves) * TILE + 2 * LANES);
    double *z = (double *)rounded_up((intptr_t)block, 2 * sizeof(vec)), *half = z + n * TILE;
    for (int64_t start = 0; start < m; start += TILE) {
        int64_t length = lesser(TILE, m - start), width = rounded_up(length, LANES);
        EACH(j, n) {
            double *own = z + j * TILE;
            vec shift = all(center[j]), divisor = all(unit[j]);
            gather(&rows, start, j, own);
            for (int64_t i = 0; i < width; i += LANES) AT(own + i) = (AT(own + i) - shift) / divisor;
        }
        if (weights) EACH(i, length) half[i] = sqrt(weights[start + i] / total_weight);
        else if (!start) EACH(i, length) half[i] = 1;
        clear(half + length, width - length);
        for (int64_t h = 1; h < halves; h++) {
            double *own = half + h * TILE, *first = half + parent[h] * TILE, *second = z + variable[h] * TILE;
            for (int64_t i = 0; i < width; i += LANES) AT(own + i) = AT(first + i) * AT(second + i);
        }
        EACH(i, count) {
            double term = dot(half + left[i] * TILE, half + right[i] * TILE, width), sum = sums[i] + term;
            double taken = sum - sums[i];
            sums[count + i] += (sums[i] - (sum - taken)) + (term - taken), sums[i] = sum;
        }
    }
    release(block);
}

/* The most additions behind a term of those sums: in one lane of `dot`, across its lanes, and for the two-sum. */
KERNEL int64_t most_additions(void) { return TILE / (2 * LANES) + 3 + 2; }
