/* The grid that each column was recorded on, read from the gaps between its values. See _proofs/rounding.py. */
#include "native.h"

/* Sums and differences of rounded values miss their grid by less than this share of the column's spread. */
#define ARITHMETIC_NOISE 1e-8
/* A value this many times rarer than both its neighbours was recorded more finely than they were. */
#define RARE 10
/* A gap this many times wider than the one on a value's other side is no step of its grid. */
#define WIDENING 2
#define SINGLE_PRECISION 2e-7
/* Of values with at most five significant digits. */
#define MOST_SCALE 1e4

/* A column's runs of values that are equal but for noise, in rising order. */
typedef struct {
    int64_t count, n_gaps;
    double *values; /* The least of each. */
    double *totals;
    double *gaps; /* Between those that are no strays. */
} Runs;

static int is_stray(const Runs *runs, int64_t r) {
    const double *totals = runs->totals;
    return r > 0 && r + 1 < runs->count && fmin(totals[r - 1], totals[r + 1]) >= RARE * totals[r];
}

/* The median distance of rising values from their median. */
static double median_distance(const double *values, int64_t count) {
    double middle = values[count / 2] / 2 + values[(count - 1) / 2] / 2, last = 0, before = 0;
    int64_t above = count / 2, below = above - 1;
    EACH(i, count / 2 + 1) {
        double down = below >= 0 ? fabs(values[below] - middle) : INFINITY;
        double up = above < count ? fabs(values[above] - middle) : INFINITY;
        before = last, last = fmin(down, up);
        if (down < up) below--;
        else above++;
    }
    return last / 2 + (count % 2 ? last : before) / 2;
}

/* `space` has room for 3 m. Both noise and strays only leave values out, which widens the gaps. */
static Runs runs_of(const double *column, const int64_t *order, const double *counts, int64_t m, double *space) {
    Runs runs = {0, 0, space, space + m, space + 2 * m};
    int64_t distinct = 0;
    EACH(i, m) {
        if (!i || column[order[i]] != runs.values[distinct - 1])
            runs.values[distinct] = column[order[i]], runs.totals[distinct++] = 0;
        runs.totals[distinct - 1] += counts[order[i]];
    }
    double noise = ARITHMETIC_NOISE * median_distance(runs.values, distinct), previous = -INFINITY;
    EACH(i, distinct) {
        double value = runs.values[i], rows = runs.totals[i];
        if (!i || value - previous > noise) runs.values[runs.count] = value, runs.totals[runs.count++] = rows;
        else runs.totals[runs.count - 1] += rows;
        previous = value;
    }
    previous = runs.values[0];
    for (int64_t r = 1; r < runs.count; r++)
        if (!is_stray(&runs, r)) runs.gaps[runs.n_gaps++] = runs.values[r] - previous, previous = runs.values[r];
    return runs;
}

static double leading_place(double value) { return pow(10, floor(log10(fabs(value)) + SINGLE_PRECISION)); }

/* The ratio of the first digit's place to the last's, if all values have only a few significant digits; else 0. */
static double digit_scale(const Runs *runs) {
    double scale = 1;
    EACH(r, runs->count) {
        double leading = leading_place(runs->values[r]);
        while (leading > 0) {
            double scaled = runs->values[r] / leading * scale, whole = rint(scaled);
            if (fabs(scaled - whole) <= SINGLE_PRECISION * fabs(whole)) break;
            if ((scale *= 10) > MOST_SCALE) return 0;
        }
    }
    return scale;
}

static double least_gap(const Runs *runs, int64_t first, int64_t end) {
    double least = INFINITY;
    for (int64_t g = first < 0 ? 0 : first; g < lesser(end, runs->n_gaps); g++) least = at_most(least, runs->gaps[g]);
    return least;
}

/* Half the step of each value. `columns`, their `orders` and `radii` are (n, m), and `counts` is (m,). */
KERNEL void rounding_radii(const double *columns, const int64_t *orders, const double *counts, int64_t n, int64_t m,
                           double *radii) {
    GUARD();
    double *space = allocate(3 * m);
    EACH(j, n) {
        const double *column = columns + j * m;
        const int64_t *order = orders + j * m;
        Runs runs = runs_of(column, order, counts, m, space);
        double finest = least_gap(&runs, 0, runs.n_gaps), scale = digit_scale(&runs);
        int64_t i = 0, place = -1;
        EACH(r, runs.count) {
            int is_last = r + 1 == runs.count;
            int is_on_grid = runs.totals[r] > 1 && ((r && runs.totals[r - 1] > 1) || (!is_last && runs.totals[r + 1] > 1));
            place += !is_stray(&runs, r);
            double step = is_on_grid ? least_gap(&runs, place - 2, place + 2) : finest;
            if (scale) step = fmax(step, leading_place(runs.values[r]) / scale);
            for (; i < m && (is_last || column[order[i]] < runs.values[r + 1]); i++)
                radii[j * m + order[i]] = runs.n_gaps ? step / 2 : 0;
        }
    }
    release(space);
}

/* The cells (n, m, 3) of the runs: the least value and both ends, and then infinities. All but strays reach halfway
   to their neighbours, but not far into a gap that is wider than the next ones. */
KERNEL void rounding_cells(const double *columns, const int64_t *orders, const double *counts, int64_t n, int64_t m,
                           double *cells) {
    GUARD();
    double *space = allocate(3 * m);
    EACH(j, n) {
        Runs runs = runs_of(columns + j * m, orders + j * m, counts, m, space);
        const double *gaps = runs.gaps;
        int64_t place = 0, last = runs.n_gaps - 1;
        EACH(r, m) {
            double *cell = cells + 3 * (j * m + r);
            cell[0] = cell[1] = cell[2] = r < runs.count ? runs.values[r] : INFINITY;
            if (r >= runs.count || last < 0 || is_stray(&runs, r)) continue;
            double left = place ? gaps[place - 1] : fmin(gaps[0], WIDENING * gaps[last > 0]);
            double right = place <= last ? gaps[place] : fmin(gaps[last], WIDENING * gaps[last - (last > 0)]);
            cell[1] -= at_most(left, WIDENING * right) / 2;
            cell[2] += at_most(right, WIDENING * left) / 2;
            place++;
        }
    }
    release(space);
}

/* The `ends` (2, n, count) of those cells that hold the values of `columns` (n, count). */
KERNEL void rounding_ends(const double *cells, int64_t n, int64_t m, const double *columns, int64_t count, double *ends) {
    GUARD();
    EACH(j, n) EACH(i, count) {
        const double *cell = cells + 3 * j * m;
        for (int64_t size = m; size > 1; size -= size / 2)
            cell += 3 * (size / 2) * (cell[3 * (size / 2)] <= columns[j * count + i]);
        ends[j * count + i] = cell[1];
        ends[(n + j) * count + i] = cell[2];
    }
}
