/* From joint log-densities to responsibilities. */
#include "native.h"

#define NEGLIGIBLE -100.0 /* Subnormal numbers are slow. */
enum { WIDTH = 2, TILE = WIDTH * LANES, TASK_CELLS = 2048 };

typedef struct {
    double *joint, *densities;
    const double *weights;
    int64_t count, m, task_rows, row_tasks, weight_stride;
} Sharing;

INLINE void share_tile(double *joint, int64_t stride, int64_t count, const double *weights, double *densities) {
    vec peak[WIDTH], sum[WIDTH] = {0};
    UNROLLED(v, WIDTH) peak[v] = all(-1e300);
    EACH(k, count) UNROLLED(v, WIDTH) peak[v] = larger(AT(joint + k * stride + v * LANES), peak[v]);
    EACH(k, count) UNROLLED(v, WIDTH) {
        double *cell = joint + k * stride + v * LANES;
        sum[v] += AT(cell) = exponential(larger(all(NEGLIGIBLE), AT(cell) - peak[v]));
    }
    UNROLLED(v, WIDTH) {
        AT(densities + v * LANES) = peak[v] + logarithm(sum[v]);
        sum[v] = AT(weights + v * LANES) / sum[v];
    }
    EACH(k, count) UNROLLED(v, WIDTH) AT(joint + k * stride + v * LANES) *= sum[v];
}

static void sharing_task(const void *job, int64_t task) {
    const Sharing *s = job;
    int64_t b = task / s->row_tasks, count = s->count, m = s->m;
    int64_t row = task % s->row_tasks * s->task_rows, end = lesser(row + s->task_rows, m);
    double *joint = s->joint + b * count * m, *densities = s->densities + b * m;
    const double *own = s->weights + b * s->weight_stride;
    for (; row + TILE <= end; row += TILE) share_tile(joint + row, m, count, own + row, densities + row);
    if (row == end) return;
    double *rest = allocate((count + 2) * TILE), *weights = rest + count * TILE, *found = weights + TILE;
    clear(rest, (count + 1) * TILE);
    EACH(k, count) copy(rest + k * TILE, joint + k * m + row, end - row);
    copy(weights, own + row, end - row);
    share_tile(rest, TILE, count, weights, found);
    EACH(k, count) copy(joint + k * m + row, rest + k * TILE, end - row);
    copy(densities + row, found, end - row);
    release(rest);
}

/* Overwrites `joint` (mixtures, count, m) with shares of the weights, and gives the log-densities (mixtures, m).
   The weights are (m,), or with `is_each` (mixtures, m). */
KERNEL void share_out(double *joint, const double *weights, int64_t is_each, int64_t mixtures, int64_t count,
                      int64_t m, double *densities) {
    GUARD();
    int64_t task_rows = rounded_up(1 + TASK_CELLS / (count + 1), 16 * TILE);
    Sharing s = {joint, densities, weights, count, m, task_rows, (m + task_rows - 1) / task_rows, is_each * m};
    in_parallel(sharing_task, &s, mixtures * s.row_tasks, 25.0 * mixtures * (count + 1) * m);
}
