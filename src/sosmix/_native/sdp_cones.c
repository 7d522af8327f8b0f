/* Positive semidefinite blocks under Nesterov–Todd scaling. All matrices here are in the scaled space. */
#include "sdp.h"

#define LEAST_SQUARE 1e-15 /* Of the largest: smaller eigenvalues are rounding. */

INLINE void scale_strip(int width, const Cone *cone, const double *transform, const double *basis, double *scaled) {
    int64_t n = cone->size;
    STRIDES(first, n, LANES) {
        vec sums[LANES][WIDEST];
        tile(width, sums, by_rows(transform + first * n, n), strips(basis, n), cone->order);
        UNROLLED(j, width) UNROLLED(i, LANES) AT(scaled + (j * n + first + i) * LANES) = sums[i][j];
    }
}

void cone_scale(Cone *cone, const double *transform, double *scaled) {
    int64_t n = cone->size;
    STRIDES(u, cone->width, STRIP) BY_WIDTH(cone->width - u, scale_strip, cone, transform, cone->basis + u * n, scaled + u * n);
}

/* `count` rows of a block from `first` on, right of the diagonal. */
INLINE void apply_rows(int count, const Cone *cone, const double *weights, int64_t first, double *rows, double *matrix) {
    int64_t n = cone->size;
    STRIDES(u, cone->width, LANES) {
        vec factor = AT(weights + u) * AT(cone->sign + u);
        UNROLLED(i, count) AT(rows + u * count + i * LANES) = factor * AT(cone->scaled + u * n + (first + i) * LANES);
    }
    for (int64_t column = first / LANES * LANES; column < n; column += LANES) {
        vec sums[WIDEST][LANES] = {{{0}}};
        STRIDES(u, cone->width, LANES) UNROLLED(j, LANES) {
            vec other = AT(cone->scaled + u * n + (column + j) * LANES);
            UNROLLED(i, count) sums[i][j] += AT(rows + u * count + i * LANES) * other;
        }
        UNROLLED(i, count) AT(matrix + (first + i) * n + column) = totals(sums[i]);
    }
}

/* The blocks of these weights. */
void cones_apply(const Solver *solver, const double *weights, double *matrices) {
    CONES(cone, solver) {
        int64_t n = cone->size;
        double *matrix = matrices + cone->cell;
        if (is_cancelled()) return;
        STRIDES(i, cone->order, WIDEST)
            BY_WIDTH((cone->order - i) * LANES, apply_rows, cone, weights + cone->first, i, solver->scratch, matrix);
        clear(matrix + cone->order * n, (n - cone->order) * n);
        tiled_mirror(n, matrix, n);
    }
}

INLINE void adjoint_strip(int width, const Cone *cone, const double *upper, int64_t u, double *weights) {
    int64_t n = cone->size;
    const double *scaled = cone->scaled + u * n;
    vec values[WIDEST] = {{0}};
    STRIDES(first, n, LANES) {
        vec sums[LANES][WIDEST];
        tile(width, sums, by_rows(upper + first * n + first, n), strips(scaled + first * LANES, n), cone->order - first);
        UNROLLED(i, LANES) UNROLLED(j, width) values[j] += sums[i][j] * AT(scaled + (j * n + first + i) * LANES);
    }
    UNROLLED(j, width) AT(weights + u + j * LANES) += values[j] * AT(cone->sign + u + j * LANES);
}

void cones_add_adjoint(const Solver *solver, double factor, const double *matrices, double *weights) {
    double *upper = solver->squares[0];
    CONES(cone, solver) {
        int64_t n = cone->size;
        if (is_cancelled()) return;
        /* A tile right of the diagonal stands for its mirror image too. */
        EACH(i, n) for (int64_t j = i / LANES * LANES; j < n; j += LANES)
            AT(upper + i * n + j) = (j > i ? 2 * factor : factor) * AT(matrices + cone->cell + i * n + j);
        STRIDES(u, cone->width, STRIP) BY_WIDTH(cone->width - u, adjoint_strip, cone, upper, u, weights + cone->first);
    }
}

/* The adjoint of Λ. */
void cones_subtract_dual(const Solver *solver, double *weights) {
    CONES(cone, solver) STRIDES(u, cone->width, LANES) {
        const double *scaled = cone->scaled + u * cone->size;
        vec sum = all(0);
        EACH(i, cone->order) sum += cone->spectrum[i] * AT(scaled + i * LANES) * AT(scaled + i * LANES);
        AT(weights + cone->first + u) -= sum * AT(cone->sign + u);
    }
}

void cones_add_spectrum(const Solver *solver, double factor, double *matrices) {
    CONES(cone, solver) EACH(i, cone->order) matrices[cone->cell + i * (cone->size + 1)] += factor * cone->spectrum[i];
}

/* Whether step − least Λ is definite. Most blocks pass, which a Cholesky factor shows at a fifth of the cost. */
static int lies_above(const Cone *cone, const double *step, double least, double *work) {
    int64_t n = cone->size;
    copy(work, step, n * n);
    EACH(i, n) work[i * n + i] -= least * cone->spectrum[i];
    return tiled_cholesky(n, work);
}

/* lower_to_spectrum, for Λ^(−1/2) step Λ^(−1/2) of every cone. */
void cones_lower_to(const Solver *solver, const double *step, double *least, int sides) {
    double *relative = solver->squares[0], *roots = solver->squares[1];
    CONES(cone, solver) {
        int64_t n = cone->size;
        if (is_cancelled() || (sides == 1 && lies_above(cone, step + cone->cell, *least, relative))) continue;
        EACH(i, n) roots[i] = 1 / sqrt(cone->spectrum[i]);
        EACH(i, n) STRIDES(j, n, LANES) AT(relative + i * n + j) = roots[i] * AT(roots + j) * AT(step + cone->cell + i * n + j);
        lower_to_spectrum(cone->order, relative, least, sides);
    }
}

/* ΔS + ΔX for Mehrotra's corrector. */
void cones_aim(const Solver *solver, const Direction *previous, double barrier, double *target) {
    double *product = solver->squares[0];
    CONES(cone, solver) {
        int64_t n = cone->size;
        double *to = target + cone->cell, *spectrum = cone->spectrum;
        tiled_product(ASSIGN, n, n, cone->order, by_rows(previous->slack + cone->cell, n), previous->dual + cone->cell, n,
                      product, n);
        tiled_transpose(n, n, product, n, to, n);
        EACH(i, n) STRIDES(j, n, LANES)
            AT(to + i * n + j) = -(AT(to + i * n + j) + AT(product + i * n + j)) / (spectrum[i] + AT(spectrum + j));
        EACH(i, cone->order) to[i * n + i] += barrier / spectrum[i] - spectrum[i];
    }
}

static void moved_from_spectrum(const Cone *cone, double length, const double *steps, double *to) {
    int64_t n = cone->size;
    STRIDES(i, n * n, LANES) AT(to + i) = length * AT(steps + cone->cell + i);
    EACH(i, n) to[i * n + i] += cone->spectrum[i];
}

/* To Λ + length × step, scaled anew. Returns 0 if rounding has pushed a slack out of its cone. */
int cones_advance(Solver *solver, const Direction *direction, const double *lengths) {
    double *root = solver->squares[0], *mixed = solver->squares[1], *a = solver->squares[2], *b = solver->squares[3];
    CONES(cone, solver) {
        int64_t n = cone->size, order = cone->order;
        moved_from_spectrum(cone, lengths[0], direction->slack, root);
        if (is_cancelled() || !tiled_cholesky(n, root)) return 0;
        EACH(i, n) clear(root + i * n, i);
        moved_from_spectrum(cone, lengths[1], direction->dual, a);
        tiled_product(ASSIGN, n, n, order, by_rows(root, n), a, n, mixed, n);
        tiled_transpose(n, n, root, n, a, n);
        /* Near the central path this matrix is well conditioned, so no singular value decomposition is needed. */
        tiled_product(UPPER, n, n, order, by_rows(mixed, n), a, n, b, n);
        tiled_mirror(n, b, n);
        eigen_rows(order, b, cone->spectrum, a);
        double largest = 0;
        EACH(i, order) largest = at_least(largest, cone->spectrum[i]);
        EACH(i, order) {
            double value = cone->spectrum[i] = sqrt(at_least(cone->spectrum[i], LEAST_SQUARE * largest));
            double factor = 1 / (value * sqrt(value));
            STRIDES(j, n, LANES) AT(a + i * n + j) *= factor;
        }
        tiled_product(ASSIGN, n, n, order, by_rows(a, n), mixed, n, b, n);
        tiled_product(ASSIGN, n, n, order, by_rows(b, n), cone->transform, n, a, n);
        copy(cone->transform, a, n * n);
        cone_scale(cone, cone->transform, cone->scaled);
    }
    return 1;
}
