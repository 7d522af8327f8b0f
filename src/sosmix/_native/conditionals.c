/* Gaussian or Student components, given the exact cells of each row. Each lane has a component. */
#include "gaps.h"
#include "matrices.h"
#include "normal.h"
#include "scatter.h"
#include "tails.h"

/* The least share of a column's variance that the others leave unexplained. Below it, bordering loses its digits. */
#define THINNEST 1e-7

enum { TOGETHER = 4, TASK_ROWS = 16 * RUN };

/* Four components. If diagonal, `precision` has the log-deviations. The last two are for each number of gaps. */
typedef struct {
    vec *means, *whitener, *precision, *freedom, *peaks, *log_factors;
} Quad;

typedef struct {
    Given given;
    const double *scales;
    vec *quads;
    int64_t most_gaps, quad_size, n_quads;
} Job;

INLINE Quad quad_of(const Job *job, int64_t g) {
    int64_t n = job->given.n, size = job->given.is_diagonal ? n : n * n;
    vec *means = job->quads + g * job->quad_size, *freedom = means + n + 2 * size;
    return (Quad){means, means + n, means + n + size, freedom, freedom + 1, freedom + 2 + job->most_gaps};
}

/* Also the precision. A nearly flat matrix is first made thicker. Gives the log-volume. */
static double whiten(const double *scale, int64_t n, double *whitener, double *precision, double *matrix) {
    copy(matrix, scale, n * n);
    for (int is_thickened = 0;; is_thickened = 1) {
        make_definite(matrix, precision, n);
        invert_lower(precision, whitener, n);
        multiply(precision, whitener, 'T', whitener, 'N', n, n, n);
        int is_flat = 0;
        EACH(i, n) is_flat |= precision[i * n + i] * fabs(scale[i * n + i]) > 1 / THINNEST;
        if (!is_flat || is_thickened) return -sum_of_logs(whitener, n, n + 1);
        EACH(i, n) matrix[i * n + i] += THINNEST * fabs(scale[i * n + i]);
    }
}

static void prepare(const void *shared, int64_t g) {
    const Job *job = shared;
    const Given *given = &job->given;
    int64_t n = given->n, size = given->is_diagonal ? n : n * n;
    double *whitener = allocate(3 * size), *precision = whitener + size, log_volume = 0;
    Quad quad = quad_of(job, g);
    EACH(lane, LANES) {
        int64_t c = lesser(g * LANES + lane, given->count - 1);
        const double *scale = job->scales + c * size, nu = given->freedom ? given->freedom[c] : 0;
        if (given->is_diagonal) {
            EACH(j, n) whitener[j] = 1 / sqrt(scale[j]), precision[j] = log(scale[j]) / 2;
            log_volume = sum_of(precision, n);
        } else if (c == g * LANES + lane) log_volume = whiten(scale, n, whitener, precision, precision + size);
        EACH(j, n) quad.means[j][lane] = given->means[c * n + j];
        EACH(j, size) quad.whitener[j][lane] = whitener[j], quad.precision[j][lane] = precision[j];
        quad.freedom[0][lane] = nu;
        EACH(q, job->most_gaps + 1) {
            double half = (n - q) / 2.0, peak = -half * LOG_TWO_PI;
            if (nu) {
                peak = lgamma(nu / 2 + half) - lgamma(nu / 2) - half * log(M_PI * nu);
                quad.log_factors[q][lane] = digamma(nu / 2 + half) - log(nu / 2);
            }
            quad.peaks[q][lane] = peak - log_volume;
        }
    }
    release(whitener);
}

INLINE void spread_out(double *target, int64_t stride, int64_t lanes, vec values) {
    UNROLLED(lane, LANES) if (lane < lanes) target[lane * stride] = values[lane];
}

/* The squared lengths of `TOGETHER` rows of deviations (·, n). */
INLINE void measure(const vec *whitener, const vec *deviations, int64_t n, int is_diagonal, vec *sums) {
    for (int64_t i = 0; i < (is_diagonal ? n : n % 2); i++) UNROLLED(r, TOGETHER) {
        vec white = whitener[i] * deviations[r * n + i];
        sums[r] += white * white;
    }
    if (!is_diagonal) for (int64_t i = n % 2; i < n; i += 2) {
        vec first[TOGETHER] = {0}, second[TOGETHER] = {0};
        EACH(j, i + 2) {
            vec upper = whitener[i * n + j], lower = whitener[(i + 1) * n + j];
            UNROLLED(r, TOGETHER) first[r] += upper * deviations[r * n + j], second[r] += lower * deviations[r * n + j];
        }
        UNROLLED(r, TOGETHER) sums[r] += first[r] * first[r] + second[r] * second[r];
    }
}

/* The gaps' covariance is the inverse of their block of the precision. It stays in `work` for the next entry, and so
   does the log-volume that they take away. Their shifts minimise the distance, so rounding errors there can only raise
   it, and only in the second order. */
INLINE void fill(const Given *given, int is_diagonal, Quad quad, const Entry *entry, int is_new, vec *deviations,
                 vec *log_volume, vec *work, double *kept, int64_t lanes) {
    int64_t n = given->n, q = entry->q;
    const int64_t *gaps = given->columns + entry->first;
    EACH(i, q) deviations[gaps[i]] = all(0);
    if (is_diagonal || !q) {
        *log_volume = all(0);
        EACH(i, q) *log_volume += quad.precision[gaps[i]];
        EACH(i, entry->b) {
            vec steepness = quad.whitener[gaps[i]];
            spread_out(kept + entry->shifts + i, given->stride, lanes, all(0));
            spread_out(kept + entry->spreads + i, given->stride, lanes, 1 / (steepness * steepness));
        }
        return;
    }
    vec *inverse = work, *pulls = work + q * q;
    if (is_new) {
        EACH(i, q) EACH(j, i + 1) inverse[i * q + j] = quad.precision[gaps[i] * n + gaps[j]];
        *log_volume = invert_lanes(inverse, q, pulls) / -2;
        EACH(i, q * q) spread_out(kept + entry->spreads + i, given->stride, lanes, inverse[i]);
    }
    EACH(i, q) {
        const vec *row = quad.precision + gaps[i] * n;
        vec even = all(0), odd = all(0);
        if (n % 2) even = row[0] * deviations[0];
        for (int64_t j = n % 2; j < n; j += 2) even += row[j] * deviations[j], odd += row[j + 1] * deviations[j + 1];
        pulls[i] = even + odd;
    }
    EACH(i, q) {
        vec shift = all(0);
        EACH(j, q) shift -= inverse[i * q + j] * pulls[j];
        spread_out(kept + entry->shifts + i, given->stride, lanes, deviations[gaps[i]] = shift);
    }
}

INLINE void of_some_rows(const Job *job, int64_t task, int is_diagonal) {
    const Given *given = &job->given;
    int64_t n = given->n, m = given->m, first = task / job->n_quads * TASK_ROWS, size = lesser(TASK_ROWS, m - first);
    int64_t c = task % job->n_quads * LANES, lanes = given->count - c, q = is_diagonal ? 0 : job->most_gaps;
    const Entry *entries = given->plan + first;
    double *block = allocate(LANES * (TOGETHER * n + q * (q + 1)) + 8), *kept = given->kept + c * given->stride;
    vec *deviations = (vec *)rounded_up((intptr_t)block, 64), *work = deviations + TOGETHER * n;
    memset(deviations, 0, TOGETHER * n * sizeof(vec));
    Quad quad = quad_of(job, c / LANES);
    vec log_volume = all(0), nu = *quad.freedom;
    for (int64_t start = 0; start < size; start += TOGETHER) {
        vec peaks[TOGETHER], distances[TOGETHER] = {0};
        const double *rows[TOGETHER];
        UNROLLED(r, TOGETHER) rows[r] = given->rows + entries[lesser(start + r, size - 1)].row * padded(n);
        EACH(j, n) {
            vec mean = quad.means[j];
            UNROLLED(r, TOGETHER) deviations[r * n + j] = rows[r][j] - mean;
        }
        EACH(r, lesser(TOGETHER, size - start)) {
            const Entry *entry = entries + start + r;
            int is_new = entry == entries || !shares_spreads(entry, entry - 1);
            fill(given, is_diagonal, quad, entry, is_new, deviations + r * n, &log_volume, work, kept, lanes);
            peaks[r] = quad.peaks[entry->q] + log_volume;
        }
        measure(quad.whitener, deviations, n, is_diagonal, distances);
        EACH(r, lesser(TOGETHER, size - start)) {
            int64_t gaps = entries[start + r].q, at = c * m + entries[start + r].row;
            vec fall = distances[r];
            if (given->freedom) {
                vec shape = nu + (double)(n - gaps), logs = logarithm(1 + fall / nu);
                spread_out(given->factors + at, m, lanes, shape / (nu + fall));
                spread_out(given->log_factors + at, m, lanes, quad.log_factors[gaps] - logs);
                fall = shape * logs;
            }
            spread_out(given->log_density + at, m, lanes, peaks[r] - fall / 2);
        }
    }
    release(block);
}

/* Tasks that run together have different components, or their writes would fight for the same lines of the cache. */
static void density_task(const void *shared, int64_t task) {
    const Job *job = shared;
    if (job->given.is_diagonal) of_some_rows(job, task, 1);
    else of_some_rows(job, task, 0);
}

static void censoring_task(const void *shared, int64_t run) {
    const Given *given = shared;
    censor(given, given->plan + run * RUN, lesser(RUN, given->m - run * RUN));
}

/* The log-density (count, m) of what is known; for Student components E u and E log u; and `kept` (count, stride).
   The rows are (m, padded(n)). With `log_weights`, each `mixture_size` components are a mixture. */
KERNEL void given_rows(const int64_t *plan, const int64_t *columns, const double *low, const double *high,
                       const double *rows, const double *means, const double *scales, const double *freedom,
                       const double *log_weights, int64_t count, int64_t mixture_size, int64_t n, int64_t m,
                       int64_t is_diagonal, int64_t stride, double *log_density, double *factors, double *log_factors,
                       double *kept) {
    GUARD();
    Job job = {{(const Entry *)plan, columns, low, high, rows, means, freedom, log_weights, count, mixture_size, n, m,
                is_diagonal, stride, log_density, factors, log_factors, kept}, scales};
    int64_t size = is_diagonal ? n : n * n, quads = job.n_quads = (count + LANES - 1) / LANES, bounded = 0;
    while (bounded < m && job.given.plan[bounded].b) bounded++; /* The plan begins with them. */
    EACH(i, m) if (job.given.plan[i].q > job.most_gaps) job.most_gaps = job.given.plan[i].q;
    job.quad_size = n + 2 * size + 3 + 2 * job.most_gaps;
    double *block = allocate(LANES * quads * job.quad_size + 8);
    job.quads = (vec *)rounded_up((intptr_t)block, 64);
    in_parallel(prepare, &job, quads, 4.0 * count * size * (is_diagonal ? 10 : n));
    in_parallel(density_task, &job, quads * ((m + TASK_ROWS - 1) / TASK_ROWS), count * (m * (size + 20.0) + stride));
    in_parallel(censoring_task, &job.given, (bounded + RUN - 1) / RUN, 200.0 * count * bounded);
    release(block);
}
