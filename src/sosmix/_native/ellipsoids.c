/* The M step of Gaussian and Student components. GaussianModel says what its settings mean. */
#include "structures.h"

#define RIDGE 1e-11 /* Of a component's largest variance. It keeps a flat one's matrix invertible in floating point. */
#define TIGHT 0.01  /* A variance below this share of another is on a scale of its own. */

/* As `GaussianModel._settings` packs them. The vectors are n each of noise, sphere, added and ridge, then the spikes. */
typedef struct {
    double n, volume, shape, orientation, n_spikes, prior_rows, sphere_rows, least_freedom, most_freedom;
    double vectors[];
} Settings;

typedef struct {
    const Settings *settings;
    const double *statistics, *noise, *sphere, *added, *ridge, *spikes;
    double *means, *covariances, *whiteners, *log_volumes, *memory, *freedom;
    int64_t count, n, size, step, stride, memory_size, is_diagonal, is_resumed; /* `step` is along a diagonal. */
} Step;

static double count_of(const Step *s, int64_t k) { return s->statistics[k * s->stride]; }

static void for_components(void (*task)(const void *, int64_t), const Step *s) {
    in_parallel(task, s, s->count, (double)s->count * s->size * (s->is_diagonal ? 40 : 30 + 2 * s->n));
}

/* The factors average 1 at the optimum, and dividing by their average is faster (Meng and van Dyk, 1997). */
static void take_in_tails(const Step *s, const double *shares) {
    const double *tails = s->statistics + 1 + s->n + s->size;
    double factor = 0, proposal = 0;
    EACH(k, s->count) factor += shares[k] * tails[k * s->stride], proposal += shares[k] * tails[k * s->stride + 1];
    proposal = at_most(at_least(proposal, 1 / s->settings->most_freedom), 1 / s->settings->least_freedom);
    EACH(k, s->count) {
        double own = tails[k * s->stride] / factor;
        EACH(i, s->size) s->covariances[k * s->size + i] *= own;
        s->freedom[k] = 1 / proposal;
    }
}

/* In which columns (count, n) each component sits on a spike. Returns whether any does. */
static int mark_spikes(const Step *s, char *sits) {
    int found = 0;
    EACH(k, s->count) EACH(i, s->n) {
        sits[k * s->n + i] = 0;
        EACH(spike, (int64_t)s->settings->n_spikes) {
            double gap = s->means[k * s->n + i] - s->spikes[spike * s->n + i];
            if (s->covariances[k * s->size + i * s->step] + gap * gap < s->noise[i]) found = sits[k * s->n + i] = 1;
        }
    }
    return found;
}

/* A point mass must not narrow what components share, so for that it takes the others' average. */
static void as_the_others(const Step *s, const char *sits) {
    int64_t n = s->n, width = s->is_diagonal ? 1 : n;
    double *sums = allocate(2 * s->size), *counts = sums + s->size;
    clear(sums, 2 * s->size);
    EACH(k, s->count) EACH(i, n) if (!sits[k * n + i]) EACH(j, width) {
        double count = s->is_diagonal || !sits[k * n + j] ? count_of(s, k) : 0;
        sums[i * width + j] += count * s->covariances[k * s->size + i * width + j], counts[i * width + j] += count;
    }
    EACH(i, s->size) sums[i] /= counts[i] + 1e-100;
    EACH(k, s->count) EACH(i, n) if (sits[k * n + i]) {
        double *own = s->covariances + k * s->size;
        if (s->is_diagonal) own[i] = sums[i];
        else EACH(j, n) own[i * n + j] = own[j * n + i] = sums[i * n + j];
    }
    release(sums);
}

static void flatten(const Step *s, const char *sits) {
    EACH(k, s->count) EACH(i, s->n) if (sits[k * s->n + i]) {
        double *own = s->covariances + k * s->size;
        if (!s->is_diagonal) EACH(j, s->n) own[i * s->n + j] = own[j * s->n + i] = 0;
        own[i * s->step] = s->noise[i];
    }
}

/* Each scatter moves toward the pooled one, as in Friedman (1989). */
static void shrink(const Step *s, const double *shares, double rows) {
    int64_t n = s->n, step = s->step;
    double prior = s->settings->prior_rows, *target = allocate(s->size + n), *typical = target + s->size, mean = 0;
    pool_over(target, shares, s->covariances, s->count, s->size);
    EACH(i, n) typical[i] = target[i * step], mean += fabs(typical[i]) / n;
    /* With few rows for the columns, the pooled scatter needs help too. */
    double trust = rows / (rows + prior), kept = rows / (rows + s->settings->sphere_rows);
    EACH(i, s->size) target[i] *= trust * kept;
    EACH(i, n) target[i * step] = typical[i] * kept + mean * (1 - kept), typical[i] = fabs(typical[i]) + s->noise[i];
    EACH(k, s->count) {
        double *scatter = s->covariances + k * s->size, own = count_of(s, k) / (count_of(s, k) + prior);
        double size = 0, variance = 0, pull = 1 - own;
        EACH(i, n) size += (fabs(scatter[i * step]) + s->noise[i]) / typical[i], variance += fabs(scatter[i * step]);
        if ((size /= n) < TIGHT) { /* Many rows that are tight in every column are so by no chance. */
            size = pow(size, own);
            pull *= at_most(at_least(size, size * size / (TIGHT * TIGHT)), 1);
        }
        EACH(i, s->size) scatter[i] = own * scatter[i] + pull * target[i];
        EACH(i, n) {
            double least = at_least(at_most(s->ridge[i], TIGHT * variance / n), s->noise[i]);
            scatter[i * step] = (s->is_diagonal ? fabs(scatter[i]) : scatter[i * step]) + least;
        }
    }
    release(target);
}

static double largest_variance(const Step *s, const double *scatter) {
    double largest = 0;
    EACH(i, s->n) largest = at_least(largest, fabs(scatter[i * s->step]));
    return largest;
}

/* Whether it has so many times the rounding's variance in every direction. `work` may be the scatter itself. */
static int is_wide(const Step *s, const double *scatter, double times, double *work) {
    double ridge = RIDGE * largest_variance(s, scatter);
    if (work != scatter) copy(work, scatter, s->size);
    EACH(i, s->n) work[i * s->step] -= times * (s->noise[i] + ridge);
    return cholesky(work, work, s->n);
}

/* To the nearest scatter that is in no direction narrower than the rounding. */
static void floor_task(const void *job, int64_t k) {
    const Step *s = job;
    int64_t n = s->n;
    double *scatter = s->covariances + k * s->size, *axes = s->whiteners + k * s->size;
    if (is_wide(s, scatter, 1, axes)) return;
    double *units = allocate(2 * n), *values = units + n, largest = largest_variance(s, scatter);
    EACH(i, n) units[i] = sqrt(s->noise[i] + RIDGE * largest);
    EACH(i, n) EACH(j, n) axes[i * n + j] = scatter[i * n + j] / (units[i] * units[j]);
    eigen(axes, values, n);
    for (int64_t a = 0; a < n && values[a] < 1; a++) {
        double *axis = axes + a * n;
        EACH(i, n) axis[i] *= units[i];
        EACH(i, n) add_scaled(scatter + i * n, (1 - values[a]) * axis[i], axis, n);
    }
    release(units);
}

/* EEE, VEE and VVC. */
static int shares_correlations(const Settings *given) {
    return given->orientation == 'C' || (given->orientation == 'E' && given->shape == 'E');
}

/* Correlations that all components share cannot be flat for one of them, so only its variances need the floor. */
static void raise_to_floor(const Step *s, const double *shares, int is_alike) {
    int by_column = s->is_diagonal;
    if (is_alike) {
        pool_over(s->whiteners, shares, s->covariances, s->count, s->size);
        by_column = is_wide(s, s->whiteners, 1 / TIGHT, s->whiteners);
    }
    if (!by_column) for_components(floor_task, s);
    else EACH(k, s->count) EACH(i, s->n) {
        double *variance = s->covariances + k * s->size + i * s->step;
        *variance = at_least(*variance, s->noise[i]);
    }
}

static void whiten_task(const void *job, int64_t k) {
    const Step *s = job;
    double *covariance = s->covariances + k * s->size, *whitener = s->whiteners + k * s->size;
    if (s->is_diagonal) EACH(i, s->n) whitener[i] = 1 / sqrt(covariance[i]);
    else {
        double *factor = allocate(s->size);
        make_definite(covariance, factor, s->n);
        invert_lower(factor, whitener, s->n);
        release(factor);
    }
    s->log_volumes[k] = -sum_of_logs(whitener, s->n, s->step);
}

/* The others are the first with its columns rescaled. */
static void whiten_alike(const Step *s) {
    int64_t n = s->n;
    double *scales = allocate(3 * n), *reciprocals = scales + n, *variances = reciprocals + n;
    EACH(i, n) variances[i] = fabs(s->covariances[i * s->step]);
    whiten_task(s, 0);
    for (int64_t k = 1; k < s->count; k++) {
        double *covariance = s->covariances + k * s->size, *whitener = s->whiteners + k * s->size;
        EACH(i, n) reciprocals[i] = 1 / (scales[i] = sqrt(fabs(covariance[i * s->step]) / variances[i]));
        EACH(i, n) EACH(j, n) covariance[i * n + j] = s->covariances[i * n + j] * (scales[i] * scales[j]);
        EACH(i, n) EACH(j, n) whitener[i * n + j] = s->whiteners[i * n + j] * reciprocals[j];
        s->log_volumes[k] = -sum_of_logs(whitener, n, s->step);
    }
    release(scales);
}

static void mixture_task(const void *job, int64_t b) {
    Step s = *(const Step *)job;
    const Settings *given = s.settings;
    int64_t count = s.count, n = s.n, first = b * count;
    s.statistics += first * s.stride, s.means += first * n, s.log_volumes += first, s.memory += first * s.memory_size;
    s.covariances += first * s.size, s.whiteners += first * s.size, s.freedom += s.freedom ? first : 0;
    double *shares = allocate(count + count * n / 8), rows = 0;
    char *sits = (char *)(shares + count);
    EACH(k, count) {
        copy(s.means + k * n, s.statistics + k * s.stride + 1, n);
        copy(s.covariances + k * s.size, s.statistics + k * s.stride + 1 + n, s.size);
        rows += count_of(&s, k);
    }
    EACH(k, count) shares[k] = count_of(&s, k) / rows;
    if (s.freedom) take_in_tails(&s, shares);
    int has_spikes = given->n_spikes && mark_spikes(&s, sits);
    int is_alike = shares_correlations(given) && !has_spikes;
    EACH(k, count) EACH(i, n) s.covariances[k * s.size + i * s.step] += s.added[i];
    if (has_spikes) as_the_others(&s, sits);
    if (given->prior_rows) shrink(&s, shares, rows);
    else raise_to_floor(&s, shares, is_alike);
    estimate_structure(&(Estimate){given->volume, given->shape, given->orientation, count, n, s.size, shares, s.sphere,
                                   s.covariances, s.memory, s.is_resumed});
    if (has_spikes) flatten(&s, sits);
    if (is_alike) whiten_alike(&s);
    else for_components(whiten_task, &s);
    release(shares);
}

/* From statistics (mixtures, count, stride) to the arrays of `Ellipsoids`. `freedom` is null for Gaussians. */
KERNEL void ellipsoids(const double *settings, const double *statistics, int64_t mixtures, int64_t count,
                       int64_t stride, int64_t memory_size, int64_t is_resumed, double *means, double *covariances,
                       double *whiteners, double *log_volumes, double *memory, double *freedom) {
    GUARD();
    const Settings *given = (const Settings *)settings;
    const double *v = given->vectors;
    int64_t n = given->n, is_diagonal = given->orientation == 'I', size = is_diagonal ? n : n * n;
    Step s = {given, statistics, v, v + n, v + 2 * n, v + 3 * n, v + 4 * n, means, covariances, whiteners, log_volumes,
              memory, freedom, count, n, size, is_diagonal ? 1 : n + 1, stride, memory_size, is_diagonal, is_resumed};
    double work = (double)mixtures * count * size * (is_diagonal ? 40 : 40 + 2 * n);
    in_parallel(mixture_task, &s, mixtures, work);
}
