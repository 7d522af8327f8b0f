/* The bet that grows fastest; see _proofs/growth.py. A primal-dual interior-point method, in which the objective's
   terms are barriers that keep their weight. */
#include "matrices.h"
#include "scatter.h"

#define RELATIVE_GAP 2e-2
#define ABSOLUTE_GAP 1e-6
#define STEP_TO_BOUNDARY 0.95
#define FAIR_STEP 0.3 /* After a shorter step the dual point is still far from feasible, and the gap says little. */
enum { MAX_ITERATIONS = 30, PARTS = 4, CHUNK = 32 };

/* Each row r of (count, width) stands for slack = (target > 0) − r·c. Each part of the rows has `sums` of its own. */
typedef struct {
    const double *rows, *slack, *dual, *wanted, *step;
    double *sums, *slack_step, *dual_step;
    int64_t count, width, with_matrix;
} Newton;

static int64_t part_start(const Newton *s, int64_t part) { return s->count * part / PARTS; }
static double *part_sums(const Newton *s, int64_t part) { return s->sums + part * s->width * (s->width + 1); }

/* The right-hand side (width,), and after it the matrix. */
static void system_task(const void *job, int64_t part) {
    const Newton *s = job;
    int64_t width = s->width, end = part_start(s, part + 1);
    double *right = part_sums(s, part), *weighted = allocate(CHUNK * width);
    clear(right, s->with_matrix ? width * (width + 1) : width);
    for (int64_t first = part_start(s, part); first < end; first += CHUNK) {
        int64_t size = lesser(CHUNK, end - first);
        const double *rows = s->rows + first * width;
        EACH(r, size) add_scaled(right, -s->wanted[first + r] / s->slack[first + r], rows + r * width, width);
        if (!s->with_matrix) continue;
        EACH(r, size) {
            double weight = s->dual[first + r] / s->slack[first + r];
            for (int64_t j = r * width; j < (r + 1) * width; j += LANES) AT(weighted + j) = weight * AT(rows + j);
        }
        add_products(weighted, rows, size, width, right + width);
    }
    release(weighted);
}

static void steps_task(const void *job, int64_t part) {
    const Newton *s = job;
    for (int64_t r = part_start(s, part); r < part_start(s, part + 1); r++) {
        s->slack_step[r] = -dot(s->rows + r * s->width, s->step, s->width);
        s->dual_step[r] = (s->wanted[r] - s->dual[r] * s->slack_step[r]) / s->slack[r] - s->dual[r];
    }
}

/* Gives the step (size,) and those of the slacks and the duals. 0 if the matrix is not definite. */
static int solve_newton(const Newton *s, int64_t size, double *factor, double *step) {
    int64_t width = s->width;
    in_parallel(system_task, s, PARTS, (double)s->count * width * (s->with_matrix ? width : 1));
    for (int64_t part = 1; part < PARTS; part++)
        add_scaled(s->sums, 1, part_sums(s, part), s->with_matrix ? width * (width + 1) : width);
    if (s->with_matrix) {
        EACH(i, size) copy(factor + i * size, s->sums + (i + 1) * width, i + 1);
        if (!cholesky(factor, factor, size)) return 0;
    }
    copy(step, s->sums, width);
    solve_factored(factor, step, size);
    in_parallel(steps_task, s, PARTS, (double)s->count * width);
    return 1;
}

static double length_of(const double *values, const double *steps, int64_t count) {
    double steepest = STEP_TO_BOUNDARY;
    EACH(r, count) if (-steps[r] > steepest * values[r]) steepest = -steps[r] / values[r];
    return STEP_TO_BOUNDARY / steepest;
}

/* Moves c (size,) from its start. The basis is (terms, size), and the constraints are (bounds, size). */
KERNEL void fastest_growth(const double *basis, const double *masses, const double *constraints, int64_t terms,
                           int64_t bounds, int64_t size, double gap, double *c) {
    GUARD();
    int64_t count = terms + bounds, width = padded(size);
    double *block = allocate(count * (width + 6) + (PARTS + 1) * width * (width + 1) + 8);
    double *rows = (double *)rounded_up((intptr_t)block, 64), *sums = rows + count * width;
    double *step = sums + PARTS * width * (width + 1), *factor = step + width, *targets = factor + width * width;
    double *slack = targets + count, *dual = slack + count, *wanted = dual + count;
    double *slack_step = wanted + count, *dual_step = slack_step + count;
    EACH(r, count) {
        double *row = rows + r * width;
        clear(row, width);
        add_scaled(row, r < terms ? -1 : 1, r < terms ? basis + r * size : constraints + (r - terms) * size, size);
        targets[r] = r < terms ? masses[r] : 0;
        slack[r] = (targets[r] > 0) - dot(row, c, size);
        dual[r] = (targets[r] + gap / bounds) / slack[r];
    }
    EACH(iteration, MAX_ITERATIONS) {
        Newton s = {rows, slack, dual, targets, step, sums, slack_step, dual_step, count, width, 1};
        if (!solve_newton(&s, size, factor, step)) break;
        double primal = length_of(slack, slack_step, count), other = length_of(dual, dual_step, count), left = 0;
        for (int64_t r = terms; r < count; r++)
            left += (slack[r] + primal * slack_step[r]) * (dual[r] + other * dual_step[r]);
        double centering = at_most(at_least(left / gap, 0.1), 1), barrier = gap / bounds * centering * centering;
        EACH(r, count) wanted[r] = targets[r] + barrier - slack_step[r] * dual_step[r] * primal * other;
        s.wanted = wanted, s.with_matrix = 0;
        solve_newton(&s, size, factor, step);
        primal = length_of(slack, slack_step, count), other = length_of(dual, dual_step, count);
        add_scaled(c, primal, step, size);
        add_scaled(slack, primal, slack_step, count);
        add_scaled(dual, other, dual_step, count);
        gap = dot(slack + terms, dual + terms, bounds);
        double growth = 0;
        EACH(r, terms) growth += targets[r] * log(slack[r]);
        if (gap < RELATIVE_GAP * fabs(growth) + ABSOLUTE_GAP && primal > FAIR_STEP && other > FAIR_STEP) break;
    }
    release(block);
}
