/* The expected statistics of rows with gaps, from what `given_rows` has kept. */
#include "gaps.h"
#include "scatter.h"

enum { CHUNK = 48 }; /* Rows. */

typedef struct {
    Given given;
    const double *scales, *shares;
    double *statistics, *totals;
} Job;

/* The row less the mean (n,), with each gap at its expectation. */
INLINE void complete(const Given *given, const Entry *entry, int64_t c, double *deviations) {
    const double *row = given->rows + entry->row * padded(given->n), *mean = given->means + c * given->n;
    const double *shifts = given->kept + c * given->stride + entry->shifts;
    int64_t j = 0, n = given->n, known = kept_gaps(entry, given->is_diagonal);
    for (; j + LANES <= n; j += LANES) AT(deviations + j) = AT(row + j) - AT(mean + j);
    for (; j < n; j++) deviations[j] = row[j] - mean[j];
    EACH(i, entry->q) deviations[given->columns[entry->first + i]] = i < known ? shifts[i] : 0;
}

/* Adds the covariance of the gaps to sums (n,), or (n, width). */
INLINE void add_spreads(const Job *job, const Entry *entry, int64_t c, double share, double *sums, int64_t width) {
    const Given *given = &job->given;
    const double *spreads = given->kept + c * given->stride + entry->spreads;
    const int64_t *gaps = given->columns + entry->first, q = entry->q;
    if (given->is_diagonal)
        EACH(i, q) sums[gaps[i]] += share * (i < entry->b ? spreads[i] : job->scales[c * given->n + gaps[i]]);
    else EACH(i, q) EACH(j, q) sums[gaps[i] * width + gaps[j]] += share * spreads[i * q + j];
}

static void statistics_task(const void *shared, int64_t c) {
    const Job *job = shared;
    const Given *given = &job->given;
    int64_t n = given->n, m = given->m, width = padded(n), size = given->is_diagonal ? width : width * width;
    const double *shares = job->shares + c * m, *factors = given->factors ? given->factors + c * m : NULL;
    double *block = allocate((2 * CHUNK + 1) * width + size + 8), *centered = (double *)rounded_up((intptr_t)block, 64);
    double *weighted = centered + CHUNK * width, *first = weighted + CHUNK * width, *second = first + width;
    double count = sum_of(shares, m) + 1e-100, least = UNSEEN_SHARE * fabs(count), weights[CHUNK], pending = 0;
    clear(centered, (2 * CHUNK + 1) * width + size);
    for (const Entry *entry = given->plan, *end = entry + m, *members[CHUNK]; entry < end;) {
        int64_t taken = 0;
        for (; entry < end && taken < CHUNK; entry++) members[taken] = entry, taken += fabs(shares[entry->row]) > least;
        EACH(r, taken) {
            const Entry *own = members[r];
            weights[r] = factors ? shares[own->row] * factors[own->row] : shares[own->row];
            complete(given, own, c, centered + r * width);
            if (!own->q) continue;
            pending += shares[own->row];
            if (given->is_diagonal || r + 1 == taken || !shares_spreads(own, members[r + 1]))
                add_spreads(job, own, c, pending, second, width), pending = 0;
        }
        for (int64_t j = 0; j < width; j += LANES) {
            vec sum = all(0), square = all(0);
            EACH(r, taken) {
                vec cell = AT(centered + r * width + j), part = weights[r] * cell;
                AT(weighted + r * width + j) = part, sum += part, square += part * cell;
            }
            AT(first + j) += sum;
            if (given->is_diagonal) AT(second + j) += square;
        }
        if (!given->is_diagonal) add_products(weighted, centered, taken, width, second);
    }
    double *statistics = job->statistics + c * (1 + n + (given->is_diagonal ? n : n * n));
    statistics[0] = count, job->totals[c] = factors ? dot(shares, factors, m) + 1e-100 : count;
    about_the_mean(given->means + c * n, first, second, job->totals[c], n, given->is_diagonal, statistics);
    release(block);
}

#define GIVEN \
    {.plan = (const Entry *)plan, .columns = columns, .rows = rows, .means = means, .count = count, .n = n, .m = m, \
     .is_diagonal = is_diagonal, .stride = stride, .kept = (double *)kept}

/* With the rows weighted by `shares` (count, m) and any `factors`: counts, means and scatters, and the total weights. */
KERNEL void expected_scatters(const int64_t *plan, const int64_t *columns, const double *rows, const double *means,
                              const double *scales, const double *kept, int64_t count, int64_t n, int64_t m,
                              int64_t is_diagonal, int64_t stride, const double *shares, const double *factors,
                              double *statistics, double *totals) {
    GUARD();
    Job job = {GIVEN, scales, shares, statistics, totals};
    job.given.factors = (double *)factors;
    in_parallel(statistics_task, &job, count, (double)count * m * (20 + (is_diagonal ? 2 * n : n * n)));
}

/* For component c: the expected deviations (m, n), and if asked their covariances (m, n[, n]), added to `spreads`. */
KERNEL void completed_rows(const int64_t *plan, const int64_t *columns, const double *rows, const double *means,
                           const double *scales, const double *kept, int64_t count, int64_t n, int64_t m,
                           int64_t is_diagonal, int64_t stride, int64_t c, double *deviations, double *spreads) {
    GUARD();
    Job job = {GIVEN, scales};
    EACH(i, m) {
        const Entry *entry = job.given.plan + i;
        complete(&job.given, entry, c, deviations + entry->row * n);
        if (spreads) add_spreads(&job, entry, c, 1, spreads + entry->row * (is_diagonal ? n : n * n), n);
    }
}
