/* Projections along which rows look like more than one cluster (Peña and Prieto, 2001), and cuts across them. */
#include "matrices.h"

enum { MOST_AXES = 48, ROWS_PER_AXIS = 8, FEWEST_FOR_STRAYS = 50 };
#define ALIKE 0.8   /* Projections more correlated than this show the same thing. */
#define FLAT 1e-13  /* A smaller spread of standardised values is rounding. */
#define MEMBER 0.02 /* The least share of a row that makes it a member of a component. */

/* So that a choice between near ties does not hang on the last digits. */
INLINE double coarse(double x) { return rint(x * 1e9); }

static double third_moment(const double *line, const double *shares, int64_t m) {
    double sum = 0;
    EACH(r, m) sum += shares[r] * line[r] * line[r] * line[r];
    return sum;
}

static void scale(double *values, double factor, int64_t size) { EACH(i, size) values[i] *= factor; }

/* Up to `most` principal coordinates (., m) of centred columns, each with its longer tail upward. Returns how many. */
static int64_t principal(const double *centered, const double *shares, int64_t n, int64_t m, int64_t most,
                         double *scores, double *variances) {
    int64_t size = lesser(n, m), found = 1;
    double *rooted = allocate(n * m + 2 * size * size + size + m), *gram = rooted + n * m, *axes = gram + size * size;
    double *values = axes + size * size, *roots = values + size;
    EACH(r, m) roots[r] = sqrt(shares[r]);
    EACH(i, n) EACH(r, m) rooted[i * m + r] = centered[i * m + r] * roots[r];
    if (n <= m) multiply(gram, rooted, 'N', rooted, 'T', n, m, n);
    else multiply(gram, rooted, 'T', rooted, 'N', m, n, m);
    eigen(gram, values, size);
    while (found < lesser(most, size) && values[size - 1 - found] > 1e-12 * values[size - 1]) found++;
    EACH(a, found) copy(axes + a * size, gram + (size - 1 - a) * size, size), variances[a] = values[size - 1 - a];
    if (n <= m) multiply(scores, axes, 'N', centered, 'N', found, n, m);
    else EACH(a, found) EACH(r, m) scores[a * m + r] = axes[a * m + r] * sqrt(variances[a]) / (roots[r] + 1e-300);
    EACH(a, found) if (third_moment(scores + a * m, shares, m) < 0) scale(scores + a * m, -1, m);
    release(rooted);
    return found;
}

/* After white coordinates (axes, m): the directions of extreme kurtosis (axes, m), and that of skewness (m,). */
static void append_extremes(double *white, const double *shares, int64_t axes, int64_t m) {
    double *radii = allocate(m + axes * axes + axes), *form = radii + m, *values = form + axes * axes;
    double *next = white + axes * m;
    clear(radii, m);
    EACH(a, axes) EACH(r, m) radii[r] += white[a * m + r] * white[a * m + r] * shares[r];
    EACH(a, axes) EACH(r, m) next[a * m + r] = white[a * m + r] * radii[r];
    multiply(form, next, 'N', white, 'T', axes, m, axes);
    eigen(form, values, axes);
    multiply(next, form, 'N', white, 'N', axes, axes, m);
    clear(next + axes * m, m);
    EACH(a, axes) add_scaled(next + axes * m, dot(white + a * m, radii, m), white + a * m, m);
    release(radii);
}

/* Standardises a line, with its longer tail upward. Returns kurtosis − skewness², which by Pearson's inequality is
   3 for a Gaussian and falls to 1 for two points of any weights. */
static double standardized(double *line, const double *shares, int64_t m) {
    vec second = all(0), third = all(0), fourth = all(0);
    for (int64_t r = 0; r < m; r += LANES) {
        vec x = r + LANES <= m ? AT(line + r) : partly(line + r, m - r);
        vec square = x * x * (r + LANES <= m ? AT(shares + r) : partly(shares + r, m - r));
        second += square, third += square * x, fourth += square * x * x;
    }
    double variance = total(second), spread = sqrt(variance), skewness = total(third) / (variance * spread);
    if (!(spread > FLAT)) return INFINITY;
    scale(line, (skewness < 0 ? -1 : 1) / spread, m);
    return coarse(total(fourth) / (variance * variance) - skewness * skewness);
}

/* See `pursued_projections`. `found` gets the numbers of `leading` and of `telling` ones, each up to (count, m). */
KERNEL void projections(const double *columns, const double *weights, int64_t n, int64_t m, int64_t count,
                        double *leading, double *telling, int64_t *found) {
    GUARD();
    int64_t most = lesser(lesser(MOST_AXES, n), m / ROWS_PER_AXIS > 2 ? m / ROWS_PER_AXIS : 2);
    double *shares = allocate(2 * m + (n + 2 * most + 1) * (m + 1)), *weighted = shares + m, *lines = weighted + m;
    double *white = lines + n * m, *marks = white + (2 * most + 1) * m, sum = sum_of(weights, m);
    int is_flat = 1;
    EACH(r, m) shares[r] = weights[r] / sum;
    EACH(i, n) {
        double mean = dot(columns + i * m, shares, m);
        EACH(r, m) lines[i * m + r] = columns[i * m + r] - mean;
        for (int64_t r = 0; r < m && is_flat; r++) is_flat = !(fabs(lines[i * m + r]) > FLAT);
    }
    if (n == 1 || is_flat) {
        copy(leading, lines, m), copy(telling, lines, m), found[0] = found[1] = 1;
        release(shares);
        return;
    }
    int64_t axes = principal(lines, shares, n, m, most, white, marks), size = n + 2 * axes + 1;
    copy(leading, white, (found[0] = lesser(count, axes)) * m);
    EACH(a, axes) scale(white + a * m, 1 / sqrt(marks[a]), m);
    append_extremes(white, shares, axes, m);
    EACH(i, size) marks[i] = standardized(lines + i * m, shares, m);
    for (found[1] = 0; found[1] < count;) {
        int64_t best = 0;
        EACH(i, size) if (marks[i] < marks[best]) best = i;
        if (!(marks[best] < INFINITY)) break;
        copy(telling + found[1]++ * m, lines + best * m, m);
        if (found[1] == count) break;
        EACH(r, m) weighted[r] = lines[best * m + r] * shares[r];
        EACH(i, size) if (!(fabs(dot(weighted, lines + i * m, m)) < ALIKE)) marks[i] = INFINITY;
    }
    release(shares);
}

typedef struct {
    double value, share;
} Point;

/* By merging runs, which is some times quicker than qsort. Returns the one of the two places that holds the result. */
static Point *sorted(Point *points, Point *spare, int64_t m) {
    for (int64_t run = 1; run < m; run *= 2) {
        for (int64_t start = 0; start < m; start += 2 * run) {
            int64_t middle = lesser(start + run, m), end = lesser(start + 2 * run, m), a = start, b = middle, to = start;
            while (a < middle && b < end) {
                int64_t is_second = points[b].value < points[a].value;
                spare[to++] = points[a + (b - a) * is_second], b += is_second, a += 1 - is_second;
            }
            while (a < middle) spare[to++] = points[a++];
            while (b < end) spare[to++] = points[b++];
        }
        Point *kept = points;
        points = spare, spare = kept;
    }
    return points;
}

/* Where to cut m > 1 centred values into two groups of equal variance with the highest likelihood. */
static double best_threshold(const double *line, const double *weights, int64_t m) {
    Point *block = (Point *)allocate(4 * m);
    double sum = sum_of(weights, m), variance = 1e-300, left = 0, moment = 0, most = -INFINITY;
    EACH(r, m) block[r] = (Point){line[r], weights[r] / sum}, variance += block[r].share * line[r] * line[r];
    Point *points = sorted(block, block + m, m);
    int64_t best = 0;
    EACH(r, m - 1) {
        left += points[r].share, moment += points[r].share * points[r].value;
        double part = at_most(at_least(left, 1e-300), 1 - 1e-12);
        double within = at_least(1 - moment * moment / (part * (1 - part) * variance), 1e-12);
        vec logs = logarithm((vec){part, 1 - part, within, 1});
        /* Half of the labels' entropy: all of it would favour cutting off a single row wherever groups overlap. */
        double mark = coarse(part * logs[0] + (1 - part) * logs[1] - logs[2]);
        if (mark > most) most = mark, best = r;
    }
    double range = points[m - 1].value - points[0].value;
    double threshold = (points[best].value + points[best + 1].value) / 2 + 1e-9 * range;
    release(block);
    return threshold;
}

enum { CUTS = 4 };

typedef struct {
    const double *columns, *weights, *shares, *densities;
    int64_t n, m, *counts;
    double *leaving;
} Cuts;

static void cuts_task(const void *job, int64_t k) {
    const Cuts *c = job;
    int64_t n = c->n, m = c->m, size = 0, found[2], *members = (int64_t *)allocate(m);
    const double *shares = c->shares + k * m;
    EACH(r, m) members[size] = r, size += shares[r] > MEMBER * c->weights[r];
    c->counts[k] = 0;
    double *weights = allocate((n + CUTS + 3) * size), *columns = weights + size, *leading = columns + n * size;
    double *lines = leading + 2 * size, thresholds[CUTS], best_fit = -INFINITY, worst_fit = INFINITY;
    if (size > 1) {
        EACH(r, size) weights[r] = shares[members[r]];
        EACH(i, n) EACH(r, size) columns[i * size + r] = c->columns[i * m + members[r]];
        projections(columns, weights, n, size, n <= 2 ? 1 : 2, leading, lines, found);
        int64_t count = found[1];
        EACH(i, count) thresholds[i] = best_threshold(lines + i * size, weights, size);
        double *misfit = lines + count * size;
        EACH(r, size) {
            double fit = coarse(c->densities[members[r]] + log(weights[r] / c->weights[members[r]]));
            misfit[r] = misfit[size + r] = -fit, best_fit = at_least(best_fit, fit), worst_fit = at_most(worst_fit, fit);
        }
        thresholds[count++] = dot(misfit, weights, size) / sum_of(weights, size); /* The tails leave the core. */
        if (size > FEWEST_FOR_STRAYS) thresholds[count++] = 0.7 * (best_fit - worst_fit) - best_fit; /* The worst do. */
        EACH(i, count) {
            double *leaving = c->leaving + (k * CUTS + c->counts[k]) * m, leavers = 0;
            EACH(r, m) leaving[r] = 0.5;
            EACH(r, size) leavers += leaving[members[r]] = lines[i * size + r] > thresholds[i];
            c->counts[k] += 0 < leavers && leavers < size;
        }
    }
    release(weights), release(members);
}

/* Ways to cut each component in two, from the responsibilities (count, m) and the rows' log-densities (m,).
   `leaving` (count, 4, m) gets the fractions of the rows that leave it, and `counts` how many of the four there are. */
KERNEL void cuts(const double *columns, const double *weights, const double *shares, const double *densities,
                 int64_t count, int64_t n, int64_t m, double *leaving, int64_t *counts) {
    GUARD();
    in_parallel(cuts_task, &(Cuts){columns, weights, shares, densities, n, m, counts, leaving}, count,
                m * (500.0 + 10 * n * lesser(n, MOST_AXES)));
}
