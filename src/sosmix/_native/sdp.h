/* The state of one run of the interior-point method. _sdp/program.py states the problem, and _sdp/iteration.py drives it.

   A list of weights has all groups' variables, and a list of matrices has one for each cone, all padded. */
#pragma once

#include "tiles.h"

/* One block's slack S and dual X, kept as a transform T and a spectrum Λ with T S Tᵀ = Λ and X = Tᵀ Λ T. Steps are
   found in the scaled space, where both equal Λ. Working there keeps the small eigenvalues accurate. */
typedef struct {
    int64_t order, size; /* Of the matrix, and padded. */
    int64_t width;       /* Its group's variables. */
    int64_t first, cell; /* Where its weights and its matrix begin in a list. */
    double *basis, *scaled; /* Pᵀ and T Pᵀ, packed. */
    double *sign, *transform, *spectrum;
} Cone;

enum { BY_CHOLESKY, BY_PEELING, BY_QR };

/* A group: its own variables z, and then the basic ones, which are offset + share · s − coupling · z. */
typedef struct {
    int64_t own_count, basic_count; /* Before padding. */
    int64_t own, basic, width, first, cone_count, method;
    Cone *cones;
    int64_t *places; /* Of the caller's variables. */
    double *coupling, *share, *offset;
    double *factor, *rounding; /* Of the Schur matrix, and the rounding error of that matrix's diagonal. */
} Part;

typedef struct {
    double *weights, *slack, *dual;
    double least[2]; /* Relative eigenvalues of the primal and the dual step. */
} Direction;

typedef struct {
    int64_t part_count, cone_count, shared_count, shared, variables, cells, rank, shared_method;
    Part *parts;
    Cone *cones;
    double *cost, *weights, *shared_factor;
    double *primal, *dual, gap, dual_norm, primal_norm; /* The residuals. */
    Direction directions[2];
    double *gradient, *change, *blocks, *common, *squares[4], *scratch; /* Room. */
} Solver;

enum { ROWS_AT_ONCE = 64 }; /* Of a square root, for QR: enough to pay for a pass over the factor. */

/* sdp_cones.c */
void cone_scale(Cone *cone, const double *transform, double *scaled);
void cones_apply(const Solver *solver, const double *weights, double *matrices);
void cones_add_adjoint(const Solver *solver, double factor, const double *matrices, double *weights);
void cones_subtract_dual(const Solver *solver, double *weights);
void cones_add_spectrum(const Solver *solver, double factor, double *matrices);
void cones_lower_to(const Solver *solver, const double *step, double *least, int sides);
void cones_aim(const Solver *solver, const Direction *previous, double barrier, double *target);
int cones_advance(Solver *solver, const Direction *direction, const double *lengths);

/* sdp_schur.c */
int factor_part(const Solver *solver, Part *part);

/* sdp_newton.c */
double reduced_length(const Solver *solver, const double *gradient);
int factor_newton(Solver *solver);
void solve_newton(const Solver *solver, const double *gradient, double *change);

/* sdp_step.c */
void find_residuals(Solver *solver);
int take_step(Solver *solver, double least_centering, double *lengths);

#define CONES(cone, owner) for (Cone *cone = (owner)->cones; cone < (owner)->cones + (owner)->cone_count; cone++)
#define PARTS(part, solver) for (Part *part = (solver)->parts; part < (solver)->parts + (solver)->part_count; part++)
