/* The estimates of Celeux and Govaert (1995). Where none has a closed form, each M step improves on the last. */
#include "structures.h"

enum { FIRST_ROUNDS = 3, FIRST_TURNS = 4, SHORTENINGS = 5 };

typedef struct {
    const Estimate *e;
    const double *shared;
    double *own, *values;
} Step;

static void for_components(void (*task)(const void *, int64_t), const Step *step) {
    const Estimate *e = step->e;
    in_parallel(task, step, e->count, (double)e->count * e->n * e->n * (4 * e->n + 40));
}

void pool_over(double *result, const double *shares, const double *values, int64_t count, int64_t size) {
    clear(result, size);
    EACH(k, count) add_scaled(result, shares[k], values + k * size, size);
}

static void make_equal(const Estimate *e, double *values, int64_t size) {
    double *common = allocate(size);
    pool_over(common, e->shares, values, e->count, size);
    EACH(k, e->count) copy(values + k * size, common, size);
    release(common);
}

static void scale(double *values, double factor, int64_t size) { EACH(i, size) values[i] *= factor; }

static void equal_volumes(const Estimate *e, double *values, const double *volumes, int64_t size) {
    double common = dot(e->shares, volumes, e->count);
    EACH(k, e->count) scale(values + k * size, common / volumes[k], size);
}

static double mean_ratio(const double *values, const double *units, int64_t n) {
    double sum = 0;
    EACH(i, n) sum += values[i] / units[i];
    return sum / n;
}

/* From the scatters (count, n) along given axes to the variances along them. */
static void to_spectra(const Estimate *e, double *values) {
    int64_t count = e->count, n = e->n;
    EACH(i, count * n) if (values[i] <= 0) { /* By rounding. */
        double largest = 0;
        EACH(j, n) largest = at_least(largest, fabs(values[i / n * n + j]));
        values[i] = 1e-13 * largest;
    }
    if (e->volume == e->shape) {
        if (e->volume == 'E') make_equal(e, values, n);
        return;
    }
    double *volumes = allocate(count + n), *shape = volumes + count;
    if (e->volume == 'E') {
        EACH(k, count) volumes[k] = exp(sum_of_logs(values + k * n, n, 1) / n);
        equal_volumes(e, values, volumes, n);
    } else {
        pool_over(shape, e->shares, values, count, n);
        EACH(round, FIRST_ROUNDS) {
            EACH(k, count) volumes[k] = e->shares[k] / mean_ratio(values + k * n, shape, n);
            pool_over(shape, volumes, values, count, n);
        }
        EACH(k, count) {
            double volume = mean_ratio(values + k * n, shape, n);
            EACH(i, n) values[k * n + i] = volume * shape[i];
        }
    }
    release(volumes);
}

static void spheres(const Estimate *e) {
    double *volumes = allocate(e->count);
    EACH(k, e->count) volumes[k] = mean_ratio(e->matrices + k * e->n, e->sphere, e->n);
    if (e->volume == 'E') make_equal(e, volumes, 1);
    EACH(k, e->count) EACH(i, e->n) e->matrices[k * e->n + i] = volumes[k] * e->sphere[i];
    release(volumes);
}

static void invert(const double *matrix, double *inverse, int64_t n) {
    double *spoilt = allocate(n * n);
    copy(spoilt, matrix, n * n);
    set_identity(inverse, n);
    solve(spoilt, inverse, n, n);
    release(spoilt);
}

/* VEE: multiples of one matrix. The memory holds the factors. */
static void proportional(const Estimate *e) {
    double *shape = allocate(2 * e->size + e->count), *inverse = shape + e->size, *pulls = inverse + e->size;
    if (!e->is_resumed) EACH(k, e->count) e->memory[k] = 1;
    EACH(round, e->is_resumed ? 1 : FIRST_ROUNDS) {
        EACH(k, e->count) pulls[k] = e->shares[k] / e->memory[k];
        pool_over(shape, pulls, e->matrices, e->count, e->size);
        invert(shape, inverse, e->n);
        EACH(k, e->count) e->memory[k] = dot(e->matrices + k * e->size, inverse, e->size) / e->n;
    }
    EACH(k, e->count) EACH(i, e->size) e->matrices[k * e->size + i] = e->memory[k] * shape[i];
    release(shape);
}

/* A Newton step on the convex ½ fᵀ A f − Σ log f, from f = 1, kept short. */
static void rescale_task(const void *job, int64_t k) {
    const Step *s = job;
    int64_t n = s->e->n;
    double *form = s->own + k * n * n, *step = s->values + k * n, longest = 0.5;
    EACH(i, n) {
        step[i] = 1 - dot(form + i * n, s->shared + i * n, n);
        EACH(j, n) form[i * n + j] *= s->shared[i * n + j];
        form[i * n + i] += 1;
    }
    if (!cholesky(form, form, n)) return; /* Only from extrapolated scatters. */
    solve_factored(form, step, n);
    EACH(i, n) longest = at_least(longest, fabs(step[i]));
    EACH(i, n) s->e->memory[k * n + i] *= 1 + step[i] / (2 * longest);
}

/* VVC: rescalings of one matrix by column. The memory holds the reciprocals of the scales. */
static void equally_correlated(const Estimate *e) {
    int64_t count = e->count, n = e->n, size = e->size;
    double *shape = allocate((2 + count) * size + count * n), *inverse = shape + size, *scaled = inverse + size;
    double *factors = e->memory, *steps = scaled + count * size;
    if (!e->is_resumed) EACH(k, count) EACH(i, n) factors[k * n + i] = 1 / sqrt(fabs(e->matrices[k * size + i * (n + 1)]));
    EACH(round, e->is_resumed ? 1 : FIRST_ROUNDS) {
        EACH(k, count) EACH(i, n) EACH(j, n)
            scaled[k * size + i * n + j] = e->matrices[k * size + i * n + j] * (factors[k * n + i] * factors[k * n + j]);
        pool_over(shape, e->shares, scaled, count, size);
        invert(shape, inverse, n);
        for_components(rescale_task, &(Step){e, inverse, scaled, steps});
    }
    EACH(i, count * n) steps[i] = 1 / factors[i];
    EACH(k, count) EACH(i, n) EACH(j, n)
        e->matrices[k * size + i * n + j] = shape[i * n + j] * (steps[k * n + i] * steps[k * n + j]);
    release(shape);
}

static void rotate_task(const void *job, int64_t k) {
    const Step *s = job;
    int64_t n = s->e->n;
    double *half = allocate(n * n), *rotated = s->own + k * n * n;
    multiply(half, s->shared, 'N', s->e->matrices + k * n * n, 'N', n, n, n);
    multiply(rotated, half, 'N', s->shared, 'T', n, n, n);
    EACH(i, n) s->values[k * n + i] = rotated[i * (n + 1)];
    release(half);
}

/* The spreads of each matrix in `own` along the rows of `shared`. */
static void along_task(const void *job, int64_t k) {
    const Step *s = job;
    int64_t n = s->e->n;
    double *half = allocate(n * n);
    multiply(half, s->shared, 'N', s->own + k * n * n, 'N', n, n, n);
    EACH(i, n) s->values[k * n + i] = dot(half + i * n, s->shared + i * n, n);
    release(half);
}

/* One Newton step in every plane at once, shortened until it helps. `values` gets the scatters along the new axes. */
static void turn_axes(const Estimate *e, double *axes, double *values) {
    int64_t count = e->count, n = e->n, size = e->size;
    double *angles = allocate((3 + count) * size + 2 * count * n), *turn = angles + size, *other = turn + size;
    double *rotated = other + size, *pull = rotated + count * size, *turned = pull + count * n;
    for_components(rotate_task, &(Step){e, axes, rotated, values});
    copy(pull, values, count * n);
    to_spectra(e, pull);
    EACH(k, count) EACH(i, n) pull[k * n + i] = e->shares[k] / pull[k * n + i];
    EACH(i, n) EACH(j, i + 1) {
        double slope = 0, curvature = 1e-9;
        EACH(k, count) {
            double contrast = pull[k * n + i] - pull[k * n + j];
            slope += contrast * rotated[k * size + i * n + j];
            curvature += contrast * (values[k * n + j] - values[k * n + i]);
        }
        angles[i * n + j] = -(angles[j * n + i] = atan2(2 * slope, curvature) / 4);
    }
    EACH(attempt, SHORTENINGS) { /* By Cayley's transform. */
        EACH(i, size) other[i] = -(turn[i] = angles[i]);
        EACH(i, n) other[i * (n + 1)] = turn[i * (n + 1)] = 1;
        solve(other, turn, n, n);
        for_components(along_task, &(Step){e, turn, rotated, turned});
        if (dot(pull, turned, count * n) <= dot(pull, values, count * n)) {
            multiply(other, turn, 'N', axes, 'N', n, n, n);
            copy(axes, other, size);
            copy(values, turned, count * n);
            break;
        }
        scale(angles, 1. / 3, size);
    }
    release(angles);
}

static void rebuild_task(const void *job, int64_t k) {
    const Step *s = job;
    from_spectrum(s->e->matrices + k * s->e->size, s->own + k * s->e->size, s->values + k * s->e->n, s->e->n);
}

/* EVE and VVE. The memory holds the axes, as rows, once for each component. */
static void common_axes(const Estimate *e) {
    double *values = allocate(e->count * e->n), *axes = e->memory;
    if (!e->is_resumed) {
        pool_over(axes, e->shares, e->matrices, e->count, e->size);
        eigen(axes, values, e->n);
    }
    EACH(turn, e->is_resumed ? 1 : FIRST_TURNS) turn_axes(e, axes, values);
    to_spectra(e, values);
    EACH(k, e->count - 1) copy(axes + (k + 1) * e->size, axes, e->size);
    for_components(rebuild_task, &(Step){e, NULL, axes, values});
    release(values);
}

static void eigen_task(const void *job, int64_t k) {
    const Step *s = job;
    eigen(s->own + k * s->e->size, s->values + k * s->e->n, s->e->n);
}

static void volume_task(const void *job, int64_t k) {
    const Step *s = job;
    s->values[k] = exp(solve(s->own + k * s->e->size, s->values, s->e->n, 0) / s->e->n);
}

/* EVV, EEV and VEV. */
static void own_axes(const Estimate *e) {
    double *own = allocate(e->count * (e->size + e->n));
    Step step = {e, NULL, own, own + e->count * e->size};
    copy(own, e->matrices, e->count * e->size);
    if (e->shape == 'V') {
        for_components(volume_task, &step);
        equal_volumes(e, e->matrices, step.values, e->size);
    } else {
        for_components(eigen_task, &step);
        to_spectra(e, step.values);
        for_components(rebuild_task, &step);
    }
    release(own);
}

void estimate_structure(const Estimate *e) {
    int is_free = e->volume == 'V' && e->shape == 'V', is_fixed = e->volume == 'E' && e->shape == 'E';
    if (e->shape == 'I') spheres(e);
    else if (e->orientation == 'I') {
        if (!is_free) to_spectra(e, e->matrices);
    } else if (e->orientation == 'V') {
        if (!is_free) own_axes(e);
    } else if (e->orientation == 'C') equally_correlated(e);
    else if (is_fixed) make_equal(e, e->matrices, e->size);
    else if (e->shape == 'E') proportional(e);
    else common_axes(e);
}
