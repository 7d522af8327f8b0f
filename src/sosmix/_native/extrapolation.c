/* Squared extrapolation of EM's statistics (Varadhan and Roland, 2008). */
#include "native.h"

#define LIVE 1e-6    /* The least count of a component that is moved. */
#define DEEPEST -0.9 /* The relative change by which a positive statistic may fall. */

typedef struct {
    const double *first, *second, *third, *reach;
    const int64_t *positive, *slow;
    int64_t n_positive, n_slow, count, stride;
    double *guess, *lengths;
} Leap;

static void leap_task(const void *job, int64_t b) {
    const Leap *l = job;
    int64_t count = l->count, stride = l->stride, offset = b * count * stride, watched = l->n_positive;
    const double *first = l->first + offset, *second = l->second + offset, *third = l->third + offset;
    double *speed = allocate(2 * count * watched), *turn = speed + count * watched, speeds = 0, turns = 0;
    /* Relative changes, weighted by the counts, are nearly the Fisher metric: narrow components have their say. */
    EACH(k, count) EACH(i, watched + l->n_slow) {
        int64_t at = k * stride + (i < watched ? l->positive[i] : l->slow[i - watched]);
        double unit = i < watched ? 1 / (fabs(third[at]) + 1e-30) : 1, change = second[at] - first[at];
        double along = change * unit, across = (third[at] - second[at] - change) * unit;
        speeds += third[k * stride] * along * along, turns += third[k * stride] * across * across;
        if (i < watched) speed[k * watched + i] = along, turn[k * watched + i] = across;
    }
    double span = fmax(fmin(sqrt(speeds / (turns + 1e-200)), l->reach[b]), 1);
    for (; span > 1; span = fmax(span / 2, 1)) {
        int is_too_far = 0;
        EACH(k, count) if (third[k * stride] > LIVE) for (int64_t i = k * watched; i < (k + 1) * watched; i++)
            is_too_far |= (span - 1) * (2 * speed[i] + (span + 1) * turn[i]) < DEEPEST;
        if (!is_too_far) break;
    }
    double *guess = l->guess + offset;
    EACH(k, count) {
        if (!(third[k * stride] > LIVE)) copy(guess + k * stride, third + k * stride, stride);
        else for (int64_t at = k * stride; at < (k + 1) * stride; at++) {
            double change = second[at] - first[at];
            guess[at] = third[at] + (span - 1) * (2 * change + (span + 1) * (third[at] - second[at] - change));
        }
    }
    l->lengths[b] = span;
    release(speed);
}

/* Where three successive statistics (mixtures, count, stride) are heading, and the step lengths, up to `reach`.
   Length 1 gives the third. `positive` and `slow` are positions, as in Component. */
KERNEL void extrapolate(const double *first, const double *second, const double *third, const double *reach,
                        const int64_t *positive, int64_t n_positive, const int64_t *slow, int64_t n_slow,
                        int64_t mixtures, int64_t count, int64_t stride, double *guess, double *lengths) {
    GUARD();
    Leap l = {first, second, third, reach, positive, slow, n_positive, n_slow, count, stride, guess, lengths};
    in_parallel(leap_task, &l, mixtures, 8.0 * mixtures * count * stride);
}
