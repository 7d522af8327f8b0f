/* m rows of n columns in any layout, as `runs_of_rows` in _data/scanning.py gives them. Kernels take them in tiles. */
#pragma once

#include "native.h"

enum { TILE = 256 };

typedef struct {
    int64_t m, n, row_step, column_step;
    const double *cells;
} Rows;

/* Copies column j of the tile that begins at row `start`, and repeats its last value up to a whole vector. */
INLINE int64_t gather(const Rows *rows, int64_t start, int64_t j, double *tile) {
    int64_t count = lesser(TILE, rows->m - start), step = rows->row_step;
    const double *cell = rows->cells + start * step + j * rows->column_step;
    int64_t i = 0;
    for (; i + LANES <= count; i += LANES, cell += LANES * step)
        AT(tile + i) = (vec){cell[0], cell[step], cell[2 * step], cell[3 * step]};
    for (; i < count; i++, cell += step) tile[i] = *cell;
    for (; i % LANES; i++) tile[i] = tile[count - 1];
    return count;
}
