/* The triangular factor of one group's Schur matrix, by three methods of rising cost and accuracy. Near the optimum the
   matrix's condition number passes 1e16, and Cholesky's method has no digit left. */
#include <float.h>

#include "sdp.h"

#define SHIFT (2 * DBL_EPSILON) /* Of the terms on the diagonal: their rounding, which is added to keep it definite. */
enum { PEELED = 3 };            /* Directions of the first block that hold the dual's largest eigenvalues. */

/* A block adds the entrywise square of one product. `first_basis` stands for the first block's, from row `skipped` on. */
INLINE void square_strip(int width, const Part *part, const double *first_basis, int64_t skipped, int64_t column) {
    int64_t n = part->width;
    STRIDES(row, column + width * LANES, LANES) CONES(cone, part) {
        int is_first = cone == part->cones;
        const double *basis = is_first ? first_basis + skipped * LANES : cone->scaled;
        vec sums[LANES][WIDEST];
        tile(width, sums, by_columns(basis + row * cone->size, LANES), strips(basis + column * cone->size, cone->size),
             cone->order - (is_first ? skipped : 0));
        UNROLLED(i, LANES) UNROLLED(j, width) {
            double *to = part->factor + (row + i) * n + column + j * LANES;
            vec term = sums[i][j] * AT(cone->sign + column + j * LANES) * sums[i][j];
            AT(to) = (is_first ? all(0) : AT(to)) + cone->sign[row + i] * term;
        }
    }
}

/* Changes to the variables of the elimination, and notes the size of the terms on the diagonal. */
static void eliminate(const Part *part, double *half) {
    int64_t n = part->width, own = part->own, basic = part->basic;
    double *schur = part->factor, *border = schur + own, *corner = border + own * n, *pulled = half + basic * own;
    const double *coupling = part->coupling;
    EACH(i, n) part->rounding[i] = schur[i * n + i];
    if (!own || !basic) return;
    EACH(i, basic) STRIDES(j, own, LANES)
        AT(part->rounding + j) += corner[i * n + i] * AT(coupling + i * own + j) * AT(coupling + i * own + j);
    tiled_mirror(basic, corner, n);
    tiled_product(ASSIGN, basic, own, basic, by_rows(corner, n), coupling, own, pulled, own);
    tiled_transpose(own, basic, border, n, half, own);
    STRIDES(i, basic * own, LANES) {
        vec entries = AT(half + i);
        AT(half + i) = entries - 0.5 * AT(pulled + i), AT(pulled + i) = entries - AT(pulled + i);
    }
    tiled_transpose(basic, own, pulled, own, border, n);
    tiled_product(SUBTRACT | UPPER, own, own, basic, by_columns(half, own), coupling, own, schur, n);
    tiled_product(SUBTRACT | UPPER, own, own, basic, by_columns(coupling, own), half, own, schur, n);
}

/* Rows of the Schur matrix's square root, gathered until they are worth a pass over the factor. */
typedef struct {
    const Part *part;
    double *packed, *basic;
    int64_t count;
} Rows;

INLINE void eliminate_strip(int width, const Rows *rows, int64_t column) {
    const Part *part = rows->part;
    STRIDES(first, ROWS_AT_ONCE, LANES) {
        vec sums[LANES][WIDEST];
        tile(width, sums, by_rows(rows->basic + first * part->basic, part->basic),
             vectors(part->coupling + column, part->own), part->basic_count);
        UNROLLED(j, width) UNROLLED(i, LANES)
            AT(rows->packed + (column + j * LANES) * ROWS_AT_ONCE + (first + i) * LANES) -= sums[i][j];
    }
}

static void absorb_gathered(Rows *rows) {
    const Part *part = rows->part;
    if (!rows->count) return;
    STRIDES(u, part->width, LANES)
        clear(rows->packed + u * ROWS_AT_ONCE + rows->count * LANES, (ROWS_AT_ONCE - rows->count) * LANES);
    EACH(i, ROWS_AT_ONCE) STRIDES(u, part->basic, LANES)
        AT(rows->basic + i * part->basic + u) = AT(rows->packed + (part->own + u) * ROWS_AT_ONCE + i * LANES);
    STRIDES(u, part->own, STRIP) BY_WIDTH(part->own - u, eliminate_strip, rows, u);
    absorb_rows(part->width, part->factor, rows->packed, ROWS_AT_ONCE);
    rows->count = 0;
}

/* The products of the first `count` polynomials of a basis with all that follow. */
static void gather_products(Rows *rows, const Cone *cone, const double *basis, int64_t count) {
    for (int64_t i = 0; i < count && !is_cancelled(); i++) for (int64_t j = i; j < cone->order; j++) {
        double *row = rows->packed + rows->count * LANES, factor = i == j ? 1 : sqrt(2);
        STRIDES(u, cone->width, LANES) {
            const double *strip = basis + u * cone->size;
            AT(row + u * ROWS_AT_ONCE) = factor * AT(cone->sign + u) * AT(strip + i * LANES) * AT(strip + j * LANES);
        }
        if (++rows->count == ROWS_AT_ONCE) absorb_gathered(rows);
    }
}

/* A block's basis, rotated so that its dominant directions come first. Their rounding would drown the rest. */
static void rotate_to_dominant(const Solver *solver, const Cone *cone, int64_t count, double *rotated) {
    int64_t n = cone->size;
    double *gram = solver->squares[0], *values = solver->squares[1], *rotation = solver->squares[2];
    Cone plain = *cone;
    Solver alone = {.cone_count = 1, .cones = &plain, .scratch = solver->scratch};
    plain.first = plain.cell = 0;
    cones_apply(&alone, cone->sign, gram);
    eigen_rows(cone->order, gram, values, rotation);
    EACH(i, count) for (int64_t j = i + 1; j < cone->order; j++) {
        if (!(values[j] > values[i])) continue;
        double value = values[i];
        values[i] = values[j], values[j] = value;
        copy(gram, rotation + i * n, n), copy(rotation + i * n, rotation + j * n, n), copy(rotation + j * n, gram, n);
    }
    plain.basis = cone->scaled;
    cone_scale(&plain, rotation, rotated);
}

static void set_padding(const Part *part) {
    EACH(i, part->width) {
        int is_padding = i < part->own ? i >= part->own_count : i - part->own >= part->basic_count;
        if (is_padding) part->factor[i * (part->width + 1)] = 1;
    }
}

/* Returns whether the part's method found a factor. */
int factor_part(const Solver *solver, Part *part) {
    int64_t n = part->width, peeled = part->method == BY_PEELING ? lesser(PEELED, part->cones->order) : 0;
    double *rotated = solver->scratch + ROWS_AT_ONCE * (n + part->basic) + 2 * part->basic * part->own;
    Rows rows = {part, solver->scratch, solver->scratch + ROWS_AT_ONCE * n, 0};
    if (part->method == BY_QR) {
        clear(part->factor, n * n), clear(part->rounding, n);
        set_padding(part);
        CONES(cone, part) gather_products(&rows, cone, cone->scaled, cone->order);
    } else {
        if (peeled) rotate_to_dominant(solver, part->cones, peeled, rotated);
        STRIDES(u, n, STRIP) {
            if (is_cancelled()) return 0;
            BY_WIDTH(n - u, square_strip, part, peeled ? rotated : part->cones->scaled, peeled, u);
        }
        eliminate(part, solver->scratch);
        set_padding(part);
        EACH(i, n) part->factor[i * n + i] += part->rounding[i] *= SHIFT;
        if (!tiled_cholesky(n, part->factor)) return 0;
        gather_products(&rows, part->cones, rotated, peeled);
    }
    absorb_gathered(&rows);
    return 1;
}
