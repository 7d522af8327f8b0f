/* Covariance structures, by mclust's codes. See covariance_structures.py. */
#pragma once

#include "matrices.h"

typedef struct {
    char volume, shape, orientation;
    int64_t count, n, size;  /* `size` is that of one covariance: n, or n². */
    const double *shares;    /* (count,), with sum 1. */
    const double *sphere;    /* (n,): the variances of a sphere in the user's units. */
    double *matrices;        /* (count, size): the scatters, which become the covariances. */
    double *memory;          /* What the next estimate starts from: (count, 1), (count, n) or (count, n²). */
    int is_resumed;          /* Whether `memory` holds that of the last estimate. */
} Estimate;

void estimate_structure(const Estimate *e);

/* result (size,) = Σ shares[k] values[k] */
void pool_over(double *result, const double *shares, const double *values, int64_t count, int64_t size);
