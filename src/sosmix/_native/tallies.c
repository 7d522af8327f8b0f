/* Tallies of n columns, each in a row of m places, and what they show of how the column was recorded. The rules and
   their constants are explained in _data/grids.py. */
#include "native.h"

/* From sorted rows that end in their NaN. Without an `order`, all weights are the first. */
KERNEL void tally_sorted(int64_t n, int64_t m, double *values, const int64_t *order, const double *weights,
                         double *counts, int64_t *lengths) {
    GUARD();
    EACH(j, n) {
        double *value = values + j * m, *count = counts + j * m;
        int64_t length = 0;
        for (int64_t i = 0; i < m && !isnan(value[i]); length++) {
            double own = value[i], sum = 0;
            for (; i < m && value[i] == own; i++) sum += order ? weights[order[j * m + i]] : 1;
            value[length] = own, count[length] = order ? sum : sum * weights[0];
        }
        for (int64_t i = length; i < m; i++) value[i] = length ? value[length - 1] : NAN, count[i] = 0;
        lengths[j] = length;
    }
}

/* The least value up to which the weights reach `level`. Both arrays are overwritten. */
static double quantile(double *values, double *weights, int64_t count, double level) {
    for (uint64_t turn = 1;; turn++) {
        double pivot = values[(turn * 0x9e3779b97f4a7c15 >> 20) % count], below = 0, at = 0;
        EACH(i, count) below += (values[i] < pivot) * weights[i], at += (values[i] == pivot) * weights[i];
        if (below < level && level <= below + at) return pivot;
        double side = level <= below ? -1 : 1;
        if (side > 0) level -= below + at;
        int64_t kept = 0;
        EACH(i, count) {
            double own = values[i];
            values[kept] = own, weights[kept] = weights[i];
            kept += side * own > side * pivot;
        }
        if (!(count = kept)) return pivot;
    }
}

INLINE double nearest_gap(const double *value, int64_t length, int64_t i) {
    return at_most(i ? value[i] - value[i - 1] : INFINITY, i + 1 < length ? value[i + 1] - value[i] : INFINITY);
}

/* The largest count after the `skipped` largest, or the least of all. `top` has room for one more than those. */
static double ordinary_count(const double *count, int64_t length, int64_t skipped, double *top) {
    int64_t last = lesser(skipped, length - 1);
    EACH(k, last + 1) top[k] = -INFINITY;
    EACH(i, length) {
        if (count[i] <= top[last]) continue;
        int64_t k = last;
        for (; k && top[k - 1] < count[i]; k--) top[k] = top[k - 1];
        top[k] = count[i];
    }
    return top[last];
}

KERNEL void rounding_steps(int64_t n, int64_t m, const double *values, const double *counts, const int64_t *lengths,
                           int64_t most_spikes, double stray_share, double minority, double *steps) {
    GUARD();
    double *kept = allocate(3 * m), *gaps = kept + m, *voices = gaps + m;
    EACH(j, n) {
        const double *value = values + j * m, *count = counts + j * m;
        steps[j] = 0;
        if (lengths[j] < 2) continue;
        double ordinary = ordinary_count(count, lengths[j], most_spikes, kept), least = stray_share * ordinary;
        double every = 0, strays = 0, heard = 0;
        EACH(i, lengths[j]) every += at_most(count[i], ordinary), strays += count[i] < least ? count[i] : 0;
        if (!(strays < minority * every)) least = -INFINITY;
        int64_t length = 0;
        EACH(i, lengths[j])
            if (!(count[i] < least)) kept[length] = value[i], heard += voices[length++] = at_most(count[i], ordinary);
        EACH(i, length) gaps[i] = nearest_gap(kept, length, i);
        steps[j] = quantile(gaps, voices, length, minority * heard);
    }
    release(kept);
}

static double median_gap(const double *value, int64_t length, double *scratch) {
    double sum = 0;
    EACH(upper, 2) {
        EACH(i, length) scratch[i] = nearest_gap(value, length, i), scratch[length + i] = 1;
        sum += quantile(scratch, scratch + length, length, (length + 1 + upper) / 2);
    }
    return sum / 2;
}

/* Into `spikes` (n, most_spikes), which comes filled with NaN. */
KERNEL void find_spikes(int64_t n, int64_t m, const double *values, const double *counts, const int64_t *lengths,
                        const double *steps, int64_t most_spikes, double least_repeats, double neighbour_share,
                        double apart, double towering, double *spikes) {
    GUARD();
    double *scratch = allocate(2 * m + most_spikes), *heights = scratch + 2 * m;
    EACH(j, n) {
        const double *value = values + j * m, *count = counts + j * m;
        double *found = spikes + j * most_spikes, reach = 1.5 * steps[j], far = NAN, tall = NAN;
        int64_t length = lengths[j] > 1 ? lengths[j] : 0;
        clear(heights, most_spikes);
        EACH(i, length) {
            if (count[i] < least_repeats || count[i] <= heights[most_spikes - 1]) continue;
            double beside = 0, allowed = neighbour_share * count[i];
            for (int64_t k = i - 1; k >= 0 && value[k] >= value[i] - reach && beside <= allowed; k--) beside += count[k];
            for (int64_t k = i + 1; k < length && value[k] < value[i] + reach && beside <= allowed; k++)
                beside += count[k];
            if (beside > allowed) continue;
            if (isnan(far)) {
                far = apart * at_least(median_gap(value, length, scratch), steps[j]);
                tall = towering * ordinary_count(count, length, most_spikes, scratch);
            }
            if (nearest_gap(value, length, i) < far && count[i] < tall) continue;
            int64_t k = most_spikes - 1;
            for (; k && heights[k - 1] < count[i]; k--) heights[k] = heights[k - 1], found[k] = found[k - 1];
            heights[k] = count[i], found[k] = value[i];
        }
    }
    release(scratch);
}

enum { HALVINGS = 3 }; /* The density beside a pile is measured on an eighth, a quarter, half and all of its rows. */

static double pile_width(const double *value, const double *count, int64_t length, int64_t pile, double rows,
                         double least_repeats, int is_towering) {
    double passed = 0, reach = 0, first = 0, width = INFINITY;
    int64_t left = pile - 1, right = pile + 1;
    for (int halvings = HALVINGS; halvings >= 0; halvings--) {
        double parts = 1 << halvings;
        while ((passed < rows / parts || !reach) && (left >= 0 || right < length)) {
            int is_left = right == length || (left >= 0 && value[pile] - value[left] <= value[right] - value[pile]);
            int64_t next = is_left ? left-- : right++;
            double distance = fabs(value[next] - value[pile]);
            if (!reach && count[next] >= at_least(rows / parts, least_repeats)) return distance; /* On a grid. */
            passed += count[next], reach = distance;
        }
        if (halvings == HALVINGS) first = reach;
        width = at_most(width, reach * parts);
    }
    return is_towering && first < reach / 2 ? width : 0;
}

KERNEL void pile_widths(int64_t n, int64_t m, const double *values, const double *counts, const int64_t *lengths,
                        int64_t most_spikes, double least_repeats, double pile_share, double towering, double *widths) {
    GUARD();
    double *top = allocate(most_spikes + 1);
    EACH(j, n) {
        const double *value = values + j * m, *count = counts + j * m;
        double every = 0, tall = NAN;
        int64_t length = lengths[j] > 1 ? lengths[j] : 0;
        widths[j] = 0;
        EACH(i, length) every += count[i];
        EACH(i, length) {
            if (count[i] < at_least(pile_share * every, least_repeats)) continue;
            if (isnan(tall)) tall = towering * ordinary_count(count, length, most_spikes, top);
            double rows = at_most(count[i], (every - count[i]) / 2);
            widths[j] = at_least(widths[j], pile_width(value, count, length, i, rows, least_repeats, count[i] >= tall));
        }
    }
    release(top);
}
