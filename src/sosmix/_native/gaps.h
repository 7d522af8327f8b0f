/* Components, given rows with cells that are missing or known only to lie within limits. */
#pragma once

#include "native.h"

/* As `Gaps.plan` in families/_components/gaps.py. Of the q gaps listed from `first`, the first b are bounded.
   Their means, less the component's, and their covariances lie at `shifts` and `spreads` in each component's `kept`. */
typedef struct {
    int64_t row, q, b, first, shifts, spreads;
} Entry;

enum { RUN = 32 }; /* Entries. Only within one can rows with the same gaps share their spreads. */

typedef struct {
    const Entry *plan;
    const int64_t *columns;
    const double *low, *high, *rows, *means, *freedom, *log_weights;
    int64_t count, mixture_size, n, m, is_diagonal, stride;
    double *log_density, *factors, *log_factors, *kept;
} Given;

/* How many gaps have their moments kept: independent cells need that only if they are bounded. */
INLINE int64_t kept_gaps(const Entry *entry, int64_t is_diagonal) { return is_diagonal ? entry->b : entry->q; }

INLINE int shares_spreads(const Entry *entry, const Entry *other) {
    return entry->spreads == other->spreads && entry->q == other->q;
}

/* Takes account of the limits of these entries, once their exact cells are accounted for. */
void censor(const Given *given, const Entry *entries, int64_t size);
