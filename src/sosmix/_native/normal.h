/* Gaussians that are confined to a box, one in each lane. */
#pragma once

#include "native.h"

typedef struct {
    vec log_chance, mean, shrinkage; /* The last is 1 − the variance. */
} Line;

typedef struct {
    vec log_chance, means[2], variances[2], covariance;
    bits is_trusted; /* Elsewhere the rest is void. */
} Plane;

Line on_a_line(vec low, vec high);
Plane in_a_plane(vec correlation, const vec *low, const vec *high);

/* q cells, of which the first b have a finite end. If diagonal, b = q and there are only variances. */
typedef struct {
    int64_t q, b, is_diagonal, is_rough;
    const vec *low, *high;
    vec *work; /* Room for `box_work(q)`. */
} Box;

INLINE int64_t box_work(int64_t q) { return 12 * q + 5 * q * q; }

/* Overwrites the means (q,) and covariances (q, q) with those inside the box, and gives its log-probability. */
vec confine(const Box *box, vec *means, vec *covariances);

/* Overwrites a symmetric matrix (q, q) with its inverse, and gives its log-determinant. `work` is (q,). */
vec invert_lanes(vec *matrix, int64_t q, vec *work);
