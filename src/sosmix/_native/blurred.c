/* Many small symmetric matrices, four at a time, by the sweep operator (Goodnight, 1979): their inverses, and the E step
   for rows that each add a covariance of their own to the component's. */
#include "scatter.h"

enum { RUN = 256 }; /* Matrices for one task. */

/* Sweeps the first `pivots` of the upper triangle of a (size, size), and gives half the log-determinant of that block.
   The block becomes minus its inverse, and the corner its Schur complement. Without `is_whole` only the corner holds.
   `a` has room for two more rows. */
INLINE vec sweep(vec *a, int64_t size, int64_t pivots, int is_whole) {
    vec volume = all(0), *column = a + size * size, *least = column + size;
    EACH(k, pivots) least[k] = 1e-14 * a[k * size + k] + 1e-300;
    EACH(k, pivots) {
        vec pivot = larger(least[k], a[k * size + k]), inverse = 1 / pivot;
        int64_t first = is_whole ? 0 : k + 1;
        volume += logarithm(pivot);
        for (int64_t i = first; i < size; i++) column[i] = a[i < k ? i * size + k : k * size + i];
        for (int64_t i = first; i < size; i++) {
            vec factor = column[i] * inverse, *row = a + i * size;
            if (i != k)
                for (int64_t j = i; j < size; j++) row[j] -= factor * column[j];
        }
        if (!is_whole) continue;
        EACH(i, size) a[i < k ? i * size + k : k * size + i] = column[i] * inverse;
        a[k * size + k] = -inverse;
    }
    return volume / 2;
}

INLINE vec *scratch_to_sweep(int64_t size) { return (vec *)allocate(LANES * size * (size + 2)); }
INLINE vec across(const double *const *from, int64_t i) { return (vec){from[0][i], from[1][i], from[2][i], from[3][i]}; }

typedef struct {
    const double *matrices;
    int64_t count, n;
    double *inverses, *volumes;
} Inversions;

static void inversion_task(const void *shared, int64_t run) {
    const Inversions *job = shared;
    int64_t n = job->n, end = lesser((run + 1) * RUN, job->count);
    vec *a = scratch_to_sweep(n);
    for (int64_t first = run * RUN; first < end; first += LANES) {
        const double *matrices[LANES];
        EACH(lane, LANES) matrices[lane] = job->matrices + lesser(first + lane, end - 1) * n * n;
        EACH(i, n) for (int64_t j = i; j < n; j++) a[i * n + j] = across(matrices, i * n + j);
        vec volumes = sweep(a, n, n, 1);
        EACH(lane, lesser(LANES, end - first)) {
            double *inverse = job->inverses + (first + lane) * n * n;
            job->volumes[first + lane] = volumes[lane];
            EACH(i, n) for (int64_t j = i; j < n; j++) inverse[i * n + j] = inverse[j * n + i] = -a[i * n + j][lane];
        }
    }
    release(a);
}

/* Of positive definite matrices (count, n, n): the inverses, and half the log-determinants. */
KERNEL void invert_each(const double *matrices, int64_t count, int64_t n, double *inverses, double *volumes) {
    GUARD();
    Inversions job = {matrices, count, n, inverses, volumes};
    in_parallel(inversion_task, &job, (count + RUN - 1) / RUN, (double)count * n * n * n);
}

typedef struct {
    const double *values, *known, *errors, *means, *scales;
    int64_t has_covariances, n, m;
    double *log_density, *pulls, *bends;
} Measured;

/* A cell that is not known is cut loose from the others, and has no bend. */
static void measured_task(const void *shared, int64_t task) {
    const Measured *job = shared;
    int64_t n = job->n, m = job->m, size = n + 1, runs = (m + RUN - 1) / RUN, c = task / runs, start = task % runs * RUN;
    vec *a = scratch_to_sweep(size + 1), *known = a + size * (size + 2);
    for (int64_t first = start; first < lesser(start + RUN, m); first += LANES) {
        int64_t lanes = lesser(LANES, m - first);
        vec n_known = all(0);
        EACH(i, n) n_known += known[i] = partly(job->known + i * m + first, lanes);
        EACH(i, n) {
            for (int64_t j = i; j < n; j++) {
                vec error = i == j && !job->has_covariances ? partly(job->errors + i * m + first, lanes) : all(0);
                if (job->has_covariances) EACH(lane, lanes) error[lane] = job->errors[(i * m + first + lane) * n + j];
                a[i * size + j] = where((bits)(known[i] * known[j] > 0), job->scales[(c * n + i) * n + j] + error, all(i == j));
            }
            a[i * size + n] = (partly(job->values + i * m + first, lanes) - job->means[c * n + i]) * known[i];
        }
        a[n * size + n] = all(0);
        vec volume = sweep(a, size, n, 1), log_density = (a[n * size + n] - n_known * LOG_TWO_PI) / 2 - volume;
        EACH(lane, lanes) {
            int64_t at = c * m + first + lane;
            double *bends = job->bends + at * n * n;
            job->log_density[at] = log_density[lane];
            EACH(i, n) {
                job->pulls[at * n + i] = a[i * size + n][lane];
                for (int64_t j = i; j < n; j++) bends[i * n + j] = bends[j * n + i] = -a[i * size + j][lane] * known[i][lane];
            }
        }
    }
    release(a);
}

/* For values (n, m) with the error variances (n, m) or covariances (n, m, n), and `count` Gaussians: the log-density
   (count, m) of the known cells, and its first (count, m, n) and minus its second derivatives in the mean. */
KERNEL void given_errors(const double *values, const double *known, const double *errors, int64_t has_covariances,
                         const double *means, const double *scales, int64_t count, int64_t n, int64_t m,
                         double *log_density, double *pulls, double *bends) {
    GUARD();
    Measured job = {values, known, errors, means, scales, has_covariances, n, m, log_density, pulls, bends};
    in_parallel(measured_task, &job, count * ((m + RUN - 1) / RUN), (double)count * m * n * n * n);
}

typedef struct {
    const int64_t *places;
    const double *centres, *errors, *means, *scales;
    int64_t n, m;
    const double *shares, *factors;
    double *first, *second;
} Job;

/* For four rows: the component's scale plus their errors, bordered by their deviations. */
INLINE void border(const Job *job, int64_t c, const int64_t *rows, vec *a) {
    const int64_t n = job->n, size = n + 1;
    const double *centres[LANES], *errors[LANES], *scale = job->scales + c * n * n;
    EACH(lane, LANES) {
        centres[lane] = job->centres + job->places[rows[lane]] * n;
        errors[lane] = job->errors + job->places[rows[lane]] * (n * size / 2);
    }
    for (int64_t i = 0, at = 0; i < n; i++) {
        for (int64_t j = i; j < n; j++) a[i * size + j] = scale[i * n + j] + across(errors, at++);
        a[i * size + n] = across(centres, i) - job->means[c * n + i];
    }
    a[size * size - 1] = all(0);
}

static void distance_task(const void *shared, int64_t task) {
    const Job *job = shared;
    int64_t m = job->m, size = job->n + 1, runs = (m + RUN - 1) / RUN, c = task / runs, rows[LANES];
    int64_t start = task % runs * RUN, end = lesser(start + RUN, m);
    vec *a = scratch_to_sweep(size);
    for (int64_t first = start; first < end; first += LANES) {
        EACH(lane, LANES) rows[lane] = lesser(first + lane, end - 1);
        border(job, c, rows, a);
        vec volumes = sweep(a, size, size - 1, 0), distances = larger(all(0), -a[size * size - 1]);
        EACH(lane, LANES) job->first[c * m + rows[lane]] = distances[lane];
        EACH(lane, LANES) job->second[c * m + rows[lane]] = volumes[lane];
    }
    release(a);
}

/* For the m rows at `places` in `centres` (·, n), whose `errors` are upper triangles, and components (count, n[, n]):
   the squared distances and half the log-determinants (count, m). */
KERNEL void blurred_distances(const int64_t *places, const double *centres, const double *errors, const double *means,
                              const double *scales, int64_t count, int64_t n, int64_t m, double *distances,
                              double *volumes) {
    GUARD();
    Job job = {places, centres, errors, means, scales, n, m, .first = distances, .second = volumes};
    in_parallel(distance_task, &job, count * ((m + RUN - 1) / RUN), (double)count * m * n * n * (n + 9) / 3);
}

static void derivative_task(const void *shared, int64_t c) {
    const Job *job = shared;
    int64_t n = job->n, m = job->m, size = n + 1, rows[LANES];
    const double *shares = job->shares + c * m, least = UNSEEN_SHARE * fabs(sum_of(shares, m));
    vec *a = scratch_to_sweep(size), *sums = scratch_to_sweep(size);
    clear((double *)sums, LANES * size * size);
    for (int64_t next = 0, taken; next < m;) {
        for (taken = 0; next < m && taken < LANES; next++) rows[taken] = next, taken += fabs(shares[next]) > least;
        if (!taken) break;
        vec own = all(0), weighted = all(0);
        EACH(lane, LANES) {
            if (lane >= taken) rows[lane] = rows[0];
            else own[lane] = shares[rows[lane]];
            weighted[lane] = own[lane] * (job->factors ? job->factors[c * m + rows[lane]] : 1);
        }
        border(job, c, rows, a);
        sweep(a, size, n, 1);
        EACH(i, n) {
            vec pull = weighted * a[i * size + n];
            for (int64_t j = i; j < n; j++) sums[i * size + j] += pull * a[j * size + n] + own * a[i * size + j];
            sums[i * size + n] += pull;
        }
    }
    double *second = job->second + c * n * n;
    EACH(i, n) {
        job->first[c * n + i] = total(sums[i * size + n]);
        for (int64_t j = i; j < n; j++) second[i * n + j] = second[j * n + i] = total(sums[i * size + j]);
    }
    release(a), release(sums);
}

/* With a row's precision B, its pull p = B d and any factor u: the sums by `shares` (count, m) of u p (count, n), and
   of u p pᵀ − B (count, n, n). */
KERNEL void blurred_derivatives(const int64_t *places, const double *centres, const double *errors, const double *means,
                                const double *scales, int64_t count, int64_t n, int64_t m, const double *shares,
                                const double *factors, double *pulls, double *bends) {
    GUARD();
    Job job = {places, centres, errors, means, scales, n, m, shares, factors, pulls, bends};
    in_parallel(derivative_task, &job, count, (double)count * m * n * n * n / 2);
}
