/* The sums from which _selection/skew.py compares a column with its logarithms. */
#include "native.h"

/* For each column of `above` (n, m), NaN where a cell does not count, each scale and each group of `shares` (K, m):
   the sums (n, 1 + s, 3, K) of 1, of y, and of y² with the variance of rounding to the column's step. The first y is
   the column itself, and the others are log(1 + above / offset) for its `offsets` (n, s). */
KERNEL void sums_on_scales(int64_t n, int64_t m, int64_t s, int64_t K, const double *above, const double *offsets,
                           const double *steps, const double *shares, double *sums) {
    GUARD();
    int64_t width = rounded_up(m, LANES);
    double *x = allocate(4 * width), *known = x + width, *y = known + width, *squares = y + width;
    clear(x, 2 * width);
    EACH(j, n) {
        EACH(i, m) known[i] = !isnan(above[j * m + i]), x[i] = known[i] ? above[j * m + i] : 0;
        EACH(scale, 1 + s) {
            double rate = scale ? 1 / offsets[j * s + scale - 1] : 1, *own = sums + (j * (1 + s) + scale) * 3 * K;
            for (int64_t i = 0; i < width; i += LANES) {
                vec value = AT(x + i), blur = AT(known + i) * (steps[j] * rate);
                if (scale) value = 1 + value * rate, blur /= value, value = logarithm(value);
                AT(y + i) = value, AT(squares + i) = value * value + blur * blur * (1. / 12);
            }
            EACH(power, 3) EACH(k, K) own[power * K + k] = dot(known + power * width, shares + k * m, m);
        }
    }
    release(x);
}
