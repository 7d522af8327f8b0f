/* Each component's count, mean and scatter. The sums are taken about its heaviest row, which holds at least 1 / m of
   its weight: so however narrow the component is, the scatter loses no more than a factor m of its precision. */
#include "scatter.h"

enum { FEW_COLUMNS = 5, CHUNK = 64 };

typedef struct {
    const double *columns, *rows, *shares, *spreads;
    double *statistics;
    int64_t n, m, is_diagonal, stride;
} Scatters;

/* Few columns: all rows, a vector at a time. */
INLINE void sum_columns(const double *columns, const double *weights, const double *origin, const int n, int64_t m,
                        const int is_diagonal, double *first, double *second) {
    vec linear[FEW_COLUMNS] = {0}, square[FEW_COLUMNS][FEW_COLUMNS] = {0};
    for (int64_t row = 0; row < m; row += LANES) {
        vec centered[FEW_COLUMNS], weight;
        if (__builtin_expect(row + LANES <= m, 1)) {
            weight = AT(weights + row);
            UNROLLED(i, n) centered[i] = AT(columns + i * m + row) - origin[i];
        } else {
            weight = partly(weights + row, m - row);
            UNROLLED(i, n) centered[i] = partly(columns + i * m + row, m - row) - origin[i];
        }
        UNROLLED(i, n) {
            vec weighted = weight * centered[i];
            linear[i] += weighted;
            UNROLLED(j, n) if (is_diagonal ? j == i : j <= i) square[i][j] += weighted * centered[j];
        }
    }
    UNROLLED(i, n) {
        first[i] = total(linear[i]);
        if (is_diagonal) second[i] = total(square[i][i]);
        else UNROLLED(j, n) if (j <= i) second[i * padded(n) + j] = total(square[i][j]);
    }
}

INLINE void sum_some_squares(const double *rows, const double *weights, const double *origin, const int64_t *members,
                             int64_t size, int64_t width, const int vectors, double *first, double *second) {
    vec linear[4] = {0}, square[4] = {0};
    EACH(r, size) UNROLLED(v, vectors) {
        vec centered = AT(rows + members[r] * width + v * LANES) - AT(origin + v * LANES);
        vec weighted = weights[members[r]] * centered;
        linear[v] += weighted, square[v] += weighted * centered;
    }
    UNROLLED(v, vectors) AT(first + v * LANES) += linear[v], AT(second + v * LANES) += square[v];
}

static void sum_squares(const double *rows, const double *weights, const double *origin, const int64_t *members,
                        int64_t size, int64_t width, double *first, double *second) {
#define SOME(vectors) \
    sum_some_squares(rows + j, weights, origin + j, members, size, width, vectors, first + j, second + j)
    int64_t j = 0;
    for (; j + 4 * LANES <= width; j += 4 * LANES) SOME(4);
    if (j + 3 * LANES == width) SOME(3);
    else if (j + 2 * LANES == width) SOME(2);
    else if (j < width) SOME(1);
#undef SOME
}

INLINE void add_block(const double *left, const double *right, int64_t size, int64_t width, const int vectors,
                      double *block) {
    vec sums[LANES][3] = {0};
    EACH(r, size) UNROLLED(i, LANES) UNROLLED(v, vectors)
        sums[i][v] += left[r * width + i] * AT(right + r * width + v * LANES);
    UNROLLED(i, LANES) UNROLLED(v, vectors) AT(block + i * width + v * LANES) += sums[i][v];
}

void add_products(const double *left, const double *right, int64_t size, int64_t width, double *sums) {
    for (int64_t i = 0; i < width; i += LANES) {
        int64_t j = 0, end = i + LANES;
        for (; j + 3 * LANES <= end && j + 4 * LANES != end; j += 3 * LANES)
            add_block(left + i, right + j, size, width, 3, sums + i * width + j);
        for (; j + 2 * LANES <= end; j += 2 * LANES) add_block(left + i, right + j, size, width, 2, sums + i * width + j);
        if (j < end) add_block(left + i, right + j, size, width, 1, sums + i * width + j);
    }
}

/* Many columns: only the rows that count, a chunk at a time. */
static void sum_rows(const Scatters *s, const double *weights, double least, const double *origin, double *first,
                     double *second) {
    int64_t width = padded(s->n), members[CHUNK + LANES];
    double *block = allocate(s->is_diagonal ? 0 : 2 * CHUNK * width + 8);
    double *centered = (double *)rounded_up((intptr_t)block, 64), *weighted = centered + CHUNK * width;
    for (int64_t row = 0; row < s->m;) {
        int64_t size = 0;
        for (; row < s->m && size < CHUNK; row++) members[size] = row, size += fabs(weights[row]) > least;
        if (s->is_diagonal) {
            sum_squares(s->rows, weights, origin, members, size, width, first, second);
            continue;
        }
        for (int64_t j = 0; j < width; j += LANES) {
            vec sum = all(0), from = AT(origin + j);
            EACH(r, size) {
                vec cell = AT(s->rows + members[r] * width + j) - from, share = weights[members[r]] * cell;
                AT(centered + r * width + j) = cell, AT(weighted + r * width + j) = share, sum += share;
            }
            AT(first + j) += sum;
        }
        add_products(weighted, centered, size, width, second);
    }
    release(block);
}

/* The sum of the weights, and the position of the largest. */
static double weigh(const double *weights, int64_t m, int64_t *heaviest) {
    enum { RUN = 8 * LANES };
    vec sum = all(0);
    double most = -INFINITY, rest = 0;
    int64_t row = 0, best_run = 0;
    for (; row + RUN <= m; row += RUN) {
        vec peak = AT(weights + row), own = peak;
        UNROLLED(v, 7) own += AT(weights + row + (v + 1) * LANES), peak = larger(AT(weights + row + (v + 1) * LANES), peak);
        sum += own;
        if (any((bits)(peak > most))) {
            UNROLLED(i, LANES) most = at_least(most, peak[i]);
            best_run = row;
        }
    }
    for (*heaviest = best_run; *heaviest + 1 < row && weights[*heaviest] != most;) ++*heaviest;
    for (; row < m; row++) {
        rest += weights[row];
        if (weights[row] > most) most = weights[row], *heaviest = row;
    }
    return total(sum) + rest;
}

void about_the_mean(const double *origin, double *first, const double *second, double weight, int64_t n,
                    int is_diagonal, double *statistics) {
    double *means = statistics + 1, *scatter = means + n, reciprocal = 1 / weight;
    EACH(i, n) means[i] = origin[i] + (first[i] *= reciprocal);
    if (is_diagonal) EACH(i, n) scatter[i] = second[i] * reciprocal - first[i] * first[i];
    else EACH(i, n) EACH(j, i + 1)
        scatter[i * n + j] = scatter[j * n + i] = second[i * padded(n) + j] * reciprocal - first[i] * first[j];
}

static void scatter_task(const void *job, int64_t k) {
    const Scatters *s = job;
    int64_t n = s->n, m = s->m, width = padded(n), size = s->is_diagonal ? width : width * width, heaviest;
    double *origin = allocate(2 * width + size + (s->spreads ? m : 0)), *first = origin + width, *second = first + width;
    const double *weights = s->shares + k * m;
    if (s->spreads) {
        double *divided = second + size;
        int64_t row = 0;
        for (; row + LANES <= m; row += LANES) AT(divided + row) = AT(weights + row) / AT(s->spreads + k * m + row);
        for (; row < m; row++) divided[row] = weights[row] / s->spreads[k * m + row];
        weights = divided;
    }
    double weight = weigh(weights, m, &heaviest) + 1e-100;
    clear(origin, 2 * width + size);
    if (m) EACH(i, n) origin[i] = s->columns[i * m + heaviest];
    switch (n) {
#define FEW(count) \
    case count: \
        if (s->is_diagonal) sum_columns(s->columns, weights, origin, count, m, 1, first, second); \
        else sum_columns(s->columns, weights, origin, count, m, 0, first, second); \
        break;
        FEW(1) FEW(2) FEW(3) FEW(4) FEW(5)
    default: sum_rows(s, weights, UNSEEN_SHARE * fabs(weight), origin, first, second);
    }
    s->statistics[k * s->stride] = weight;
    about_the_mean(origin, first, second, weight, n, s->is_diagonal, s->statistics + k * s->stride);
    release(origin);
}

KERNEL int64_t scatter_row_width(int64_t n) { return n > FEW_COLUMNS ? padded(n) : 0; }

/* Fills the start of each of `count` statistics, `stride` apart. The data come as columns (n, m), and as rows
   (m, scatter_row_width) filled up with 0. The shares (count, m) are divided by `spreads`, if given. */
KERNEL void scatters(const double *columns, const double *rows, const double *shares, const double *spreads,
                     int64_t count, int64_t n, int64_t m, int64_t is_diagonal, int64_t stride, double *statistics) {
    GUARD();
    Scatters s = {columns, rows, shares, spreads, statistics, n, m, is_diagonal, stride};
    in_parallel(scatter_task, &s, count, (double)count * m * (4 + (is_diagonal ? 2 * n : n * n)));
}
