/* One predictor-corrector step of the primal-dual interior-point method. */
#include "sdp.h"

/* How far toward the cone's boundary a step goes, after a predictor of length 0 and after one of length 1. */
#define LEAST_FRACTION 0.9
#define MOST_FRACTION 0.99
/* Mehrotra's rule aims at this power of the share of the gap that the predictor would leave. In large programs,
   further correctors make up for a bolder aim. */
#define SMALL_POWER 1.5
#define LARGE_POWER 6.0
#define LEAST_SHARE 1e-6
/* Correctors are compared at this fraction. After one that gets as far as BOLD_REACH, the next aims lower. */
#define TRIAL_FRACTION 0.95
#define BOLD_REACH 0.8
#define BOLD_FACTOR 0.4
/* Refinement begins at this gap, above which rounding does no harm, and ends at this share of the barrier. */
#define REFINING_GAP 1e-2
#define REFINED_SHARE 1e-3
#define NEGLIGIBLE_RESIDUAL 1e-8 /* Its square, over the barrier: too little to turn the predictor. */
enum {
    LARGE = 256, /* From so many variables in a group, factoring costs so much that further correctors pay. */
    FURTHER_CORRECTORS = 3,
    REFINEMENTS = 3,
};

void find_residuals(Solver *solver) {
    cones_apply(solver, solver->weights, solver->primal);
    cones_add_spectrum(solver, -1, solver->primal);
    copy(solver->dual, solver->cost, solver->variables);
    cones_subtract_dual(solver, solver->dual);
    solver->gap = 0;
    CONES(cone, solver) solver->gap += dot(cone->spectrum, cone->spectrum, cone->order);
    solver->primal_norm = sqrt(dot(solver->primal, solver->primal, solver->cells));
    solver->dual_norm = reduced_length(solver, solver->dual);
}

/* That fraction of the way to the cone's boundary, and at most 1. */
static double length_of(double least, double fraction) { return fraction / at_least(-least, fraction); }

static void negate(double *to, const double *from, int64_t count) { STRIDES(i, count, LANES) AT(to + i) = -AT(from + i); }

/* The step that aims straight at the optimum, and how far it can be followed. Returns the share of the gap it leaves. */
static double predict(const Solver *solver, Direction *to, double *lengths) {
    double gap = solver->gap, along = 0, least[2] = {-1, 0};
    negate(solver->gradient, solver->cost, solver->variables);
    if (solver->primal_norm * solver->primal_norm > NEGLIGIBLE_RESIDUAL * gap / solver->rank)
        cones_add_adjoint(solver, -1, solver->primal, solver->gradient);
    solve_newton(solver, solver->gradient, to->weights);
    cones_apply(solver, to->weights, to->slack);
    add_scaled(to->slack, 1, solver->primal, solver->cells);
    negate(to->dual, to->slack, solver->cells);
    cones_add_spectrum(solver, -1, to->dual);
    /* The two steps sum to −Λ, so one spectrum gives both lengths. */
    cones_lower_to(solver, to->slack, least, 2);
    double primal = lengths[0] = length_of(least[0], 1), dual = lengths[1] = length_of(least[1] - 1, 1);
    CONES(cone, solver) EACH(i, cone->order) along += to->slack[cone->cell + i * (cone->size + 1)] * cone->spectrum[i];
    double left = gap + primal * along - dual * (gap + along) + primal * dual * dot(to->slack, to->dual, solver->cells);
    return at_most(at_least(left / gap, LEAST_SHARE), 1);
}

/* By how much the dual step misses the dual equalities; into solver->gradient. */
static void find_excess(const Solver *solver, const Direction *direction) {
    negate(solver->gradient, solver->dual, solver->variables);
    cones_add_adjoint(solver, 1, direction->dual, solver->gradient);
}

/* ΔX is updated: computing it again from the total Δw would bring rounding back. */
static void remove_excess(const Solver *solver, Direction *direction) {
    solve_newton(solver, solver->gradient, solver->change);
    cones_apply(solver, solver->change, solver->blocks);
    add_scaled(direction->weights, 1, solver->change, solver->variables);
    add_scaled(direction->slack, 1, solver->blocks, solver->cells);
    add_scaled(direction->dual, -1, solver->blocks, solver->cells);
}

static void find_least(const Solver *solver, Direction *direction) {
    direction->least[0] = direction->least[1] = -LEAST_FRACTION; /* No eigenvalue above it shortens a step. */
    cones_lower_to(solver, direction->slack, direction->least, 1);
    cones_lower_to(solver, direction->dual, direction->least + 1, 1);
}

/* The step to that share of the gap which allows for the curvature along `previous` and removes both residuals. */
static void correct(const Solver *solver, const Direction *previous, double centering, Direction *to) {
    cones_aim(solver, previous, centering * solver->gap / solver->rank, to->dual);
    add_scaled(to->dual, -1, solver->primal, solver->cells);
    copy(to->slack, solver->primal, solver->cells);
    clear(to->weights, solver->variables);
    find_excess(solver, to);
    remove_excess(solver, to);
    find_least(solver, to);
}

/* Iterative refinement of the dual equalities. */
static void refine(const Solver *solver, Direction *direction) {
    double enough = REFINED_SHARE * at_least(solver->gap / solver->rank, solver->dual_norm), before = INFINITY;
    int rounds = 0;
    for (; rounds < REFINEMENTS && solver->gap <= REFINING_GAP; rounds++) {
        find_excess(solver, direction);
        double left = reduced_length(solver, solver->gradient);
        if (left <= enough || left > 0.5 * before) break;
        remove_excess(solver, direction);
        before = left;
    }
    if (rounds) find_least(solver, direction);
}

static double reach(const Direction *direction) {
    return 0.5 * (length_of(direction->least[0], TRIAL_FRACTION) + length_of(direction->least[1], TRIAL_FRACTION));
}

/* Returns whether it could step, and the lengths of the primal and the dual step. */
int take_step(Solver *solver, double least_centering, double *lengths) {
    Direction *direction = solver->directions, *other = direction + 1;
    int is_large = 0;
    PARTS(part, solver) is_large |= part->width >= LARGE;
    if (!factor_newton(solver)) return 0;
    double share = predict(solver, other, lengths);
    double centering = at_least(pow(share, is_large ? LARGE_POWER : SMALL_POWER), least_centering);
    correct(solver, other, centering, direction);
    EACH(round, is_large ? FURTHER_CORRECTORS : 0) {
        double bolder = at_least(centering * (reach(direction) > BOLD_REACH ? BOLD_FACTOR : 1), least_centering);
        correct(solver, direction, bolder, other);
        if (reach(other) * (1 - bolder) < reach(direction) * (1 - centering)) break;
        Direction *replaced = direction;
        direction = other, other = replaced, centering = bolder;
    }
    refine(solver, direction);
    double fraction = LEAST_FRACTION + (MOST_FRACTION - LEAST_FRACTION) * at_most(lengths[0], lengths[1]);
    EACH(side, 2) lengths[side] = length_of(direction->least[side], fraction);
    add_scaled(solver->weights, lengths[0], direction->weights, solver->variables);
    return cones_advance(solver, direction, lengths);
}
