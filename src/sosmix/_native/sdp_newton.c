/* The Newton system: each group's own variables are eliminated first, then the shared ones. */
#include <float.h>

#include "sdp.h"

#define TOLERATED 0.3 /* How much rounding may change a step, relative to its length, before a better factor takes over. */
#define TOLERATED_IN_SHARED 1e-3 /* There QR costs little. */
enum {
    PROBES = 4,             /* Fixed vectors from which a trace is estimated. */
    QR_IS_CHEAP = 160,      /* Up to so many variables, peeling is not worth a try. */
    MOST_QR_CELLS = 30000000, /* A larger square root takes seconds in each iteration. */
};

/* The gradient with respect to a part's own variables, and then to its basic ones. */
static void reduce(const Part *part, const double *gradient, double *to) {
    copy(to, gradient + part->first, part->width);
    EACH(i, part->basic_count) add_scaled(to, -to[part->own + i], part->coupling + i * part->own, part->own);
}

static void add_to_shared(const Solver *solver, const Part *part, const double *basic, double *shared) {
    EACH(i, part->basic_count) add_scaled(shared, basic[i], part->share + i * solver->shared, solver->shared);
}

/* The length of the part of a gradient that the equalities cannot absorb. */
double reduced_length(const Solver *solver, const double *gradient) {
    double square = 0, *reduced = solver->scratch;
    clear(solver->common, solver->shared);
    PARTS(part, solver) {
        reduce(part, gradient, reduced);
        square += dot(reduced, reduced, part->own);
        add_to_shared(solver, part, reduced + part->own, solver->common);
    }
    return sqrt(square + dot(solver->common, solver->common, solver->shared));
}

/* The change of the weights that keeps the equalities and answers this gradient. */
void solve_newton(const Solver *solver, const double *gradient, double *change) {
    int64_t shared = solver->shared;
    clear(solver->common, shared);
    PARTS(part, solver) {
        reduce(part, gradient, change + part->first);
        substitute_forward(part->width, part->factor, part->own, change + part->first);
        add_to_shared(solver, part, change + part->first + part->own, solver->common);
    }
    substitute_forward(shared, solver->shared_factor, shared, solver->common);
    substitute_backward(shared, solver->shared_factor, shared, solver->common);
    PARTS(part, solver) {
        double *own = change + part->first, *basic = own + part->own;
        EACH(i, part->basic) basic[i] = dot(part->share + i * shared, solver->common, shared);
        substitute_backward(part->width, part->factor, part->own, own);
        EACH(i, part->basic_count) basic[i] -= dot(part->coupling + i * part->own, own, part->own);
    }
}

/* Numbers that look independent, with mean 0 and the variances `rounding` / PROBES. */
static void fill_probe(int64_t number, const double *rounding, int64_t count, double *probe) {
    uint64_t state = number + 1;
    EACH(i, count) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        probe[i] = (int64_t)state * 0x1p-63 * sqrt(3 * rounding[i] / PROBES);
    }
}

/* About the trace of (Rᵀ R)⁻¹ diag(rounding) over the first `size` variables: how much rounding changes a step. */
static double uncertainty(int64_t n, const double *r, int64_t size, const double *rounding, double *probe) {
    double sum = 0;
    EACH(number, PROBES) {
        clear(probe, n);
        fill_probe(number, rounding, size, probe);
        substitute_forward(n, r, size, probe);
        sum += dot(probe, probe, size);
    }
    return sum;
}

/* The same for what a part's rounding does to the shared variables. */
static double shared_uncertainty(const Solver *solver, const Part *part) {
    double sum = 0;
    EACH(number, PROBES) {
        fill_probe(number, part->rounding + part->own, part->basic, solver->scratch);
        clear(solver->common, solver->shared);
        add_to_shared(solver, part, solver->scratch, solver->common);
        substitute_forward(solver->shared, solver->shared_factor, solver->shared, solver->common);
        sum += dot(solver->common, solver->common, solver->shared);
    }
    return sum;
}

/* Moves to the next more accurate method, if one is affordable. */
static int raise_method(Part *part) {
    int64_t cells = 0, before = part->method;
    CONES(cone, part) cells += part->width * cone->order * cone->order / 2;
    part->method = lesser(part->width <= QR_IS_CHEAP ? BY_QR : before + 1, cells <= MOST_QR_CELLS ? BY_QR : BY_PEELING);
    return part->method != before;
}

static int factor_well(const Solver *solver, Part *part) {
    for (;;) {
        int found = factor_part(solver, part);
        if (is_cancelled()) return 0;
        if (found && part->method == BY_QR) return 1;
        if (found && uncertainty(part->width, part->factor, part->own, part->rounding, solver->scratch) <= TOLERATED)
            return 1;
        if (!raise_method(part)) return found;
    }
}

/* The rows whose Gram matrix is the shared variables' Schur matrix. Returns their number. */
static int64_t shared_root(const Solver *solver, double *root) {
    int64_t shared = solver->shared, count = 0;
    PARTS(part, solver) STRIDES(i, part->basic, LANES) {
        double *corner = part->factor + (part->own + i) * (part->width + 1);
        UNROLLED(j, LANES) UNROLLED(k, j) corner[j * part->width + k] = 0;
        tiled_product(ASSIGN, LANES, shared, part->basic_count - i, by_rows(corner, part->width), part->share + i * shared,
                      shared, root + count * shared, shared);
        count += LANES;
    }
    return count;
}

static void factor_shared(Solver *solver) {
    int64_t n = solver->shared, count = shared_root(solver, solver->scratch);
    double *root = solver->scratch, *rest = root + count * n, *factor = solver->shared_factor;
    if (solver->shared_method == BY_CHOLESKY) {
        tiled_product(UPPER, n, n, count, by_columns(root, n), root, n, factor, n);
        for (int64_t i = solver->shared_count; i < n; i++) factor[i * n + i] = 1;
        EACH(i, n) rest[i] = DBL_EPSILON * factor[i * n + i];
        if (tiled_cholesky(n, factor) && uncertainty(n, factor, n, rest, solver->common) <= TOLERATED_IN_SHARED) return;
        solver->shared_method = BY_QR;
    }
    clear(factor, n * n);
    for (int64_t i = solver->shared_count; i < n; i++) factor[i * n + i] = 1;
    EACH(i, count) STRIDES(j, n, LANES) AT(rest + j * count + i * LANES) = AT(root + i * n + j);
    absorb_rows(n, factor, rest, count);
}

/* Returns whether there is a factor. A method that was too inaccurate once is not tried again. */
int factor_newton(Solver *solver) {
    PARTS(part, solver) if (!factor_well(solver, part)) return 0;
    for (int is_changed = 1; is_changed;) {
        factor_shared(solver);
        is_changed = 0;
        PARTS(part, solver) {
            if (part->method == BY_QR || shared_uncertainty(solver, part) <= TOLERATED || !raise_method(part)) continue;
            if (!factor_well(solver, part)) return 0;
            is_changed = 1;
        }
    }
    return 1;
}
