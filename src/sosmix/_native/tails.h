#pragma once

#include "native.h"

/* For x > 0. */
double digamma(double x);

/* A component's proposal for 1 / ν, from the averages of the hidden factor u and of log u in n columns. */
double proposed_reciprocal(double freedom, double factor, double log_factor, double n);
