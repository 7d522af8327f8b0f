/* Products and triangular factors, from tiles. */
#include "tiles.h"

enum {
    DEPTH = 128, /* A strip of so many rows stays in the first cache. */
    PANEL = 64,  /* Rows of a Cholesky factor that update the rest together. */
    FAR = 256,   /* Rows that lie further apart collide in the cache, so they are copied together first. */
};

static _Thread_local const volatile int64_t *watched;

void watch_flag(const int64_t *flag) { watched = flag; }
int is_cancelled(void) { return watched && *watched; }

INLINE void product_strip(int width, int adds, double factor, int64_t m, int64_t depth, Strided a, int64_t a_step,
                          Strided b, double *c, int64_t stride) {
    for (; m > 0; m -= LANES, a.at += a_step, c += LANES * stride) {
        vec sums[LANES][WIDEST];
        tile(width, sums, a, b, depth);
        UNROLLED(i, LANES) UNROLLED(j, width) {
            double *to = c + i * stride + j * LANES;
            if (adds) AT(to) += factor * sums[i][j];
            else AT(to) = sums[i][j];
        }
    }
}

void tiled_product(int how, int64_t m, int64_t n, int64_t depth, Strided a, const double *b, int64_t b_stride, double *c,
                   int64_t c_stride) {
    double strip[DEPTH * STRIP] __attribute__((aligned(64)));
    double *packed = m >= PANEL && n >= PANEL && a.down == 1 && a.across > FAR ? allocate(m * DEPTH) : NULL;
    for (int64_t k = 0; k < depth || !k; k += DEPTH) {
        int64_t deep = lesser(DEPTH, depth - k), step = LANES * a.down;
        Strided left = {a.at + k * a.across, a.down, a.across};
        if (packed) {
            if (is_cancelled()) break;
            EACH(l, deep) STRIDES(i, m, LANES) AT(packed + i * deep + l * LANES) = AT(left.at + l * a.across + i);
            left = by_columns(packed, LANES), step = LANES * deep;
        }
        STRIDES(j, n, STRIP) {
            int64_t rows = how & UPPER ? lesser(m, j + STRIP) : m, wide = lesser(STRIP, n - j);
            Strided right = vectors(b + k * b_stride + j, b_stride);
            if (rows >= PANEL && b_stride > FAR) {
                EACH(l, deep) STRIDES(i, wide, LANES) AT(strip + l * STRIP + i) = AT(right.at + l * b_stride + i);
                right = vectors(strip, STRIP);
            }
            BY_WIDTH(wide, product_strip, k || how & SUBTRACT, how & SUBTRACT ? -1 : 1, rows, deep, left, step, right,
                     c + j, c_stride);
        }
    }
    release(packed);
}

void tiled_transpose(int64_t m, int64_t n, const double *a, int64_t a_stride, double *to, int64_t to_stride) {
    STRIDES(i, m, LANES) EACH(j, n) {
        const double *from = a + i * a_stride + j;
        AT(to + j * to_stride + i) = (vec){from[0], from[a_stride], from[2 * a_stride], from[3 * a_stride]};
    }
}

void tiled_mirror(int64_t n, double *a, int64_t stride) {
    STRIDES(i, n, LANES) {
        double *corner = a + i * stride + i;
        UNROLLED(j, LANES) UNROLLED(k, j) corner[j * stride + k] = corner[k * stride + j];
        tiled_transpose(LANES, n - i - LANES, corner + LANES, stride, corner + LANES * stride, stride);
    }
}

/* LANES rows of the factor, from their diagonal on, once the rows above have been subtracted. */
static int factor_rows(double *a, int64_t length, int64_t stride) {
    double r[LANES][LANES] = {{0}}, inverse[LANES];
    UNROLLED(i, LANES) {
        for (int j = i; j < LANES; j++) {
            r[i][j] = a[i * stride + j];
            UNROLLED(k, i) r[i][j] -= r[k][i] * r[k][j];
        }
        if (!(r[i][i] > 0)) return 0;
        inverse[i] = 1 / sqrt(r[i][i]);
        UNROLLED(j, LANES) a[i * stride + j] = r[i][j] *= inverse[i];
    }
    for (int64_t j = LANES; j < length; j += LANES) {
        vec x[LANES];
        UNROLLED(i, LANES) {
            x[i] = AT(a + i * stride + j);
            UNROLLED(k, i) x[i] -= r[k][i] * x[k];
            AT(a + i * stride + j) = x[i] *= inverse[i];
        }
    }
    return 1;
}

int tiled_cholesky(int64_t n, double *a) {
    STRIDES(first, n, PANEL) {
        int64_t end = lesser(n, first + PANEL);
        for (int64_t i = first; i < end; i += LANES) {
            double *above = a + first * n + i, *corner = a + i * n + i;
            if (i > first) tiled_product(SUBTRACT, LANES, n - i, i - first, by_columns(above, n), above, n, corner, n);
            if (!factor_rows(corner, n - i, n)) return 0;
        }
        if (end == n) break;
        if (is_cancelled()) return 0;
        double *panel = a + first * n + end;
        tiled_product(SUBTRACT | UPPER, n - end, n - end, PANEL, by_columns(panel, n), panel, n, a + end * n + end, n);
    }
    return 1;
}

/* Householder's reflections that clear one strip v into the corner r. Their product is I − [I; v] t [I; v]ᵀ. */
static void reflect_strip(double *r, int64_t stride, double *v, int64_t count, double t[LANES][LANES]) {
    UNROLLED(c, LANES) {
        vec even = all(0), odd = all(0), change = all(0);
        STRIDES(i, count * LANES, 2 * LANES) {
            even += v[i + c] * AT(v + i);
            odd += v[i + LANES + c] * AT(v + i + LANES);
        }
        vec products = even + odd;
        double *row = r + c * stride, length = -copysign(sqrt(row[c] * row[c] + products[c]), row[c]);
        double scale = products[c] ? 1 / (row[c] - length) : 0;
        t[c][c] = products[c] ? (length - row[c]) / length : 0;
        if (products[c]) row[c] = length;
        UNROLLED(i, c) {
            t[i][c] = 0;
            for (int k = i; k < c; k++) t[i][c] -= t[c][c] * scale * t[i][k] * products[k];
        }
        for (int j = c + 1; j < LANES; j++) {
            double moved = t[c][c] * (row[j] + scale * products[j]);
            row[j] -= moved, change[j] = -scale * moved;
        }
        vec kept = all(1);
        kept[c] = scale;
        STRIDES(i, count * LANES, LANES) AT(v + i) = kept * AT(v + i) + v[i + c] * change;
    }
}

INLINE void reflect_rest(int width, const double *v, int64_t count, double t[LANES][LANES], double *r, int64_t stride,
                         double *rows) {
    vec w[LANES][WIDEST];
    tile(width, w, by_columns(v, LANES), strips(rows, count), count);
    UNROLLED(j, width) {
        UNROLLED(i, LANES) w[i][j] += AT(r + i * stride + j * LANES);
        UNROLLED(back, LANES) {
            int i = LANES - 1 - back;
            w[i][j] *= t[i][i];
            UNROLLED(k, i) w[i][j] += t[k][i] * w[k][j];
            AT(r + i * stride + j * LANES) -= w[i][j];
        }
    }
    STRIDES(i, count * LANES, LANES) {
        vec x[WIDEST];
        UNROLLED(j, width) x[j] = AT(rows + j * count * LANES + i);
        UNROLLED(k, LANES) UNROLLED(j, width) x[j] -= v[i + k] * w[k][j];
        UNROLLED(j, width) AT(rows + j * count * LANES + i) = x[j];
    }
}

void absorb_rows(int64_t n, double *r, double *rows, int64_t count) {
    STRIDES(i, n, LANES) {
        double t[LANES][LANES], *v = rows + i * count;
        if (is_cancelled()) return;
        reflect_strip(r + i * n + i, n, v, count, t);
        for (int64_t j = i + LANES; j < n; j += STRIP)
            BY_WIDTH(n - j, reflect_rest, v, count, t, r + i * n + j, n, rows + j * count);
    }
}

void substitute_forward(int64_t n, const double *r, int64_t size, double *x) {
    STRIDES(first, size, LANES) {
        const double *rows = r + first * n;
        double y[LANES];
        UNROLLED(i, LANES) {
            y[i] = x[first + i];
            UNROLLED(k, i) y[i] -= rows[k * n + first + i] * y[k];
            x[first + i] = y[i] /= rows[i * n + first + i];
        }
        for (int64_t j = first + LANES; j < n; j += LANES) {
            vec rest = AT(x + j);
            UNROLLED(i, LANES) rest -= y[i] * AT(rows + i * n + j);
            AT(x + j) = rest;
        }
    }
}

void substitute_backward(int64_t n, const double *r, int64_t size, double *x) {
    for (int64_t first = size - LANES; first >= 0; first -= LANES) {
        const double *rows = r + first * n;
        vec sums[LANES] = {{0}};
        for (int64_t j = n - LANES; j > first; j -= LANES) UNROLLED(i, LANES) sums[i] += AT(rows + i * n + j) * AT(x + j);
        for (int64_t i = LANES - 1; i >= 0; i--) {
            double y = x[first + i] - total(sums[i]);
            for (int64_t k = i + 1; k < LANES; k++) y -= rows[i * n + first + k] * x[first + k];
            x[first + i] = y / rows[i * n + first + i];
        }
    }
}
