/* Hard partitions of weighted rows, and how far two agree. */
#include "native.h"

/* Each row's likeliest component, from responsibilities (count, m). */
KERNEL void likeliest(const double *shares, int64_t count, int64_t m, int64_t *labels) {
    GUARD();
    for (int64_t r = 0; r < m; r += LANES) {
        int64_t rows = lesser(LANES, m - r);
        vec most = all(-INFINITY), best = all(0);
        EACH(k, count) {
            vec share = rows == LANES ? AT(shares + k * m + r) : partly(shares + k * m + r, rows);
            best = where((bits)(share > most), all(k), best), most = larger(share, most);
        }
        EACH(i, rows) labels[r + i] = best[i];
    }
}

/* The least share that a component has in common with its partner, allowing for a `slack` of weight. */
KERNEL double agreement(const int64_t *labels, const int64_t *others, const double *weights, int64_t count, int64_t m,
                        double slack) {
    GUARD(0);
    double *shared = allocate(count * count), least = INFINITY;
    clear(shared, count * count);
    EACH(r, m) shared[labels[r] * count + others[r]] += weights[r];
    EACH(is_other, 2) EACH(k, count) {
        double most = 0, sum = 1e-100;
        EACH(j, count) {
            double common = shared[is_other ? j * count + k : k * count + j];
            most = at_least(most, common), sum += common;
        }
        least = at_most(least, (most + slack) / sum);
    }
    release(shared);
    return least;
}
