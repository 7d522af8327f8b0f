#include "matrices.h"
#include "tiles.h"

/* SciPy's BLAS and LAPACK. The rest is written out, since at our sizes a call to them costs more than its work.
   Their integers have 32 or 64 bits, by the build. A wide one reads as either, since its low bytes come first. */
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "sosmix needs a little-endian processor");
typedef int64_t *Wide;
static void (*dgemm)(char *, char *, Wide, Wide, Wide, double *, const double *, Wide, const double *, Wide, double *,
                     double *, Wide);
static void (*dsyevd)(char *, char *, Wide, double *, Wide, double *, double *, Wide, Wide, Wide, Wide);

KERNEL void use_lapack(int64_t dgemm_address, int64_t dsyevd_address) {
    dgemm = (void *)(intptr_t)dgemm_address, dsyevd = (void *)(intptr_t)dsyevd_address;
}

#define WORTH_BLAS 200 /* Multiplications. */
#define SMALL 64       /* Columns. */

int cholesky(const double *matrix, double *factor, int64_t n) {
    EACH(j, n) {
        double *pivot = factor + j * n, square = matrix[j * n + j] - dot(pivot, pivot, j);
        if (!(square > 0)) return 0;
        double reciprocal = 1 / (pivot[j] = sqrt(square));
        for (int64_t i = j + 1; i < n; i++) {
            factor[i * n + j] = (matrix[i * n + j] - dot(factor + i * n, pivot, j)) * reciprocal;
            pivot[i] = 0;
        }
    }
    return 1;
}

void solve_factored(const double *factor, double *right, int64_t n) {
    EACH(i, n) right[i] = (right[i] - dot(factor + i * n, right, i)) / factor[i * n + i];
    for (int64_t i = n - 1; i >= 0; i--) add_scaled(right, -(right[i] /= factor[i * n + i]), factor + i * n, i);
}

void invert_lower(const double *factor, double *inverse, int64_t n) {
    clear(inverse, n * n);
    EACH(i, n) {
        const double *own = factor + i * n;
        double *row = inverse + i * n, reciprocal = 1 / own[i];
        int64_t j = 0;
        for (; j + LANES <= i; j += LANES) {
            vec sum = all(0);
            for (int64_t k = j; k < i; k++) sum += own[k] * AT(inverse + k * n + j);
            AT(row + j) = sum * -reciprocal;
        }
        for (; j < i; j++) {
            double sum = 0;
            for (int64_t k = j; k < i; k++) sum += own[k] * inverse[k * n + j];
            row[j] = sum * -reciprocal;
        }
        row[i] = reciprocal;
    }
}

static void swap(double *a, double *b, int64_t n) {
    EACH(i, n) {
        double kept = a[i];
        a[i] = b[i], b[i] = kept;
    }
}

double solve(double *matrix, double *right, int64_t n, int64_t columns) {
    double log_determinant = 0;
    EACH(j, n) {
        int64_t best = j;
        for (int64_t i = j + 1; i < n; i++)
            if (fabs(matrix[i * n + j]) > fabs(matrix[best * n + j])) best = i;
        if (best != j) {
            swap(matrix + j * n, matrix + best * n, n);
            swap(right + j * columns, right + best * columns, columns);
        }
        double *pivot = matrix + j * n + j, reciprocal = 1 / *pivot;
        log_determinant += log(fabs(*pivot));
        for (int64_t i = j + 1; i < n; i++) {
            double factor = -matrix[i * n + j] * reciprocal;
            add_scaled(matrix + i * n + j + 1, factor, pivot + 1, n - j - 1);
            add_scaled(right + i * columns, factor, right + j * columns, columns);
        }
    }
    for (int64_t j = n - 1; j >= 0; j--) {
        EACH(c, columns) right[j * columns + c] /= matrix[j * n + j];
        EACH(i, j) add_scaled(right + i * columns, -matrix[i * n + j], right + j * columns, columns);
    }
    return log_determinant;
}

/* Householder and QR, which beat LAPACK's divide and conquer on small matrices. */
static void small_eigen(double *matrix, double *values, int64_t n) {
    int64_t stride = padded(n), order[n];
    double *a = allocate(2 * stride * stride + stride), *rows = a + stride * stride, *found = rows + stride * stride;
    double largest = 1e-300;
    EACH(i, n * n) largest = at_least(largest, fabs(matrix[i]));
    clear(a, stride * stride);
    EACH(i, n) EACH(j, i + 1) a[i * stride + j] = a[j * stride + i] = matrix[i * n + j] / largest;
    eigen_rows(n, a, found, rows);
    EACH(i, n) {
        int64_t at = i;
        for (; at && found[order[at - 1]] > found[i]; at--) order[at] = order[at - 1];
        order[at] = i;
    }
    EACH(i, n) values[i] = found[order[i]] * largest, copy(matrix + i * n, rows + order[i] * stride, n);
    release(a);
}

void eigen(double *matrix, double *values, int64_t n) {
    int64_t size = n, doubles = 1 + 6 * n + 2 * n * n, integers = 3 + 5 * n, failure = !isfinite(sum_of(matrix, n * n));
    if (!failure && n <= SMALL) small_eigen(matrix, values, n);
    else if (!failure) {
        double *work = allocate(doubles + integers);
        dsyevd("V", "U", &size, matrix, &size, values, work, &doubles, (Wide)(work + doubles), &integers, &failure);
        release(work);
    }
    if (failure) EACH(i, n * n) matrix[i] = values[i / n] = NAN;
}

void multiply(double *result, const double *a, char a_as, const double *b, char b_as, int64_t rows, int64_t inner,
              int64_t columns) {
    int64_t a_width = a_as == 'T' ? rows : inner, b_width = b_as == 'T' ? inner : columns;
    if (rows * inner * columns > WORTH_BLAS) {
        int64_t m = columns, n = rows, k = inner;
        double one = 1, zero = 0;
        dgemm(&b_as, &a_as, &m, &n, &k, &one, b, &b_width, a, &a_width, &zero, result, &m);
        return;
    }
    int64_t a_down = a_as == 'T' ? 1 : a_width, a_along = a_as == 'T' ? a_width : 1;
    int64_t b_down = b_as == 'T' ? 1 : b_width, b_along = b_as == 'T' ? b_width : 1;
    EACH(i, rows) EACH(j, columns) {
        double sum = 0;
        EACH(k, inner) sum += a[i * a_down + k * a_along] * b[k * b_down + j * b_along];
        result[i * columns + j] = sum;
    }
}

void from_spectrum(double *result, const double *axes, const double *values, int64_t n) {
    double *stretched = allocate(n * n);
    EACH(i, n) EACH(j, n) stretched[i * n + j] = axes[i * n + j] * values[i];
    multiply(result, stretched, 'T', axes, 'N', n, n, n);
    release(stretched);
}

void set_identity(double *matrix, int64_t n) {
    clear(matrix, n * n);
    EACH(i, n) matrix[i * n + i] = 1;
}

void make_definite(double *matrix, double *factor, int64_t n) {
    if (cholesky(matrix, factor, n)) return;
    double *lengths = allocate(2 * n), *values = lengths + n;
    EACH(i, n) lengths[i] = sqrt(fabs(matrix[i * n + i]) + 1e-150);
    EACH(i, n) EACH(j, n) factor[i * n + j] = matrix[i * n + j] / (lengths[i] * lengths[j]);
    eigen(factor, values, n);
    EACH(i, n) values[i] = at_least(fabs(values[i]), 1e-10 * fabs(values[n - 1]));
    from_spectrum(matrix, factor, values, n);
    EACH(i, n) EACH(j, n) matrix[i * n + j] *= lengths[i] * lengths[j];
    if (!cholesky(matrix, factor, n)) EACH(i, n * n) factor[i] = NAN;
    release(lengths);
}
