/* Small dense matrices, stored by rows. */
#pragma once

#include "native.h"

/* The lower factor, with zeros above, from the lower triangle; it may overwrite the matrix. 0 if not definite. */
int cholesky(const double *matrix, double *factor, int64_t n);

/* Overwrites `right` (n,) with (factor factorᵀ)⁻¹ right. */
void solve_factored(const double *factor, double *right, int64_t n);

/* The inverse of a lower triangular matrix, in another place. */
void invert_lower(const double *factor, double *inverse, int64_t n);

/* Overwrites `right` (n, columns) with matrix⁻¹ right, and spoils the matrix. Returns log |det|. */
double solve(double *matrix, double *right, int64_t n, int64_t columns);

/* Overwrites a symmetric matrix with its eigenvectors, as rows; the values ascend. All NaN if that fails. */
void eigen(double *matrix, double *values, int64_t n);

/* result (rows, columns) = a b, over `inner` terms. 'T' takes a factor transposed, and 'N' as it is. */
void multiply(double *result, const double *a, char a_as, const double *b, char b_as, int64_t rows, int64_t inner,
              int64_t columns);

/* result = Σ values[i] axes[i] axes[i]ᵀ, over the n rows of `axes`. */
void from_spectrum(double *result, const double *axes, const double *values, int64_t n);

void set_identity(double *matrix, int64_t n);

/* Mends a covariance that rounding or extrapolation left indefinite, and gives its Cholesky factor. */
void make_definite(double *matrix, double *factor, int64_t n);
