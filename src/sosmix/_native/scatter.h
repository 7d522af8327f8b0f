/* Steps toward a scatter, for exact rows and for rows with gaps. Rows of sums are `padded(n)` long. */
#pragma once

#include "native.h"

#define UNSEEN_SHARE 1e-14 /* Of a component's weight. A lighter row cannot move its statistics. */

/* Adds leftᵀ right, from `size` rows of each, to the lower triangle of `sums` (width, width). */
void add_products(const double *left, const double *right, int64_t size, int64_t width, double *sums);

/* The mean and the scatter of `statistics`, from the weighted sums of the rows less `origin`, and of their products. */
void about_the_mean(const double *origin, double *first, const double *second, double weight, int64_t n,
                    int is_diagonal, double *statistics);
