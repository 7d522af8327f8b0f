/* What the limits of bounded cells add to what the exact cells say. Each lane has a row and a component. */
#include "gaps.h"
#include "normal.h"

/* A component that is this far behind another in a row, in log-probability, gets a rough box. */
#define OUT_OF_REACH 16.0

enum { NODES = 16 };

typedef struct {
    const Entry *entry;
    int64_t component;
} Pair;

/* The trapezoidal rule for log u, in deviations from its mode, stretched over the lower tail. It gives 5 digits. */
static double nodes[NODES], node_weights[NODES];

__attribute__((constructor)) static void place_nodes(void) {
    EACH(i, NODES) {
        double even = -5.5 + i * 10.0 / (NODES - 1), stretch = exp(-even / 1.3 - 2);
        nodes[i] = even - stretch, node_weights[i] = 1 + stretch / 1.3;
    }
}

/* At least the squared distance from the mean of the gaps to their box. */
static double distance_to_box(const Given *given, Pair pair) {
    const Entry *entry = pair.entry;
    const double *kept = given->kept + pair.component * given->stride, *means = given->means + pair.component * given->n;
    double found = 0;
    EACH(i, entry->b) {
        int64_t gap = entry->first + i;
        double at = means[given->columns[gap]] + kept[entry->shifts + i];
        double outside = at_most(at_least(at, given->low[gap]), given->high[gap]) - at;
        double own = outside * outside / kept[entry->spreads + i * (given->is_diagonal ? 1 : entry->q + 1)];
        found = given->is_diagonal ? found + own : at_least(found, own);
    }
    return found;
}

INLINE vec bounded_exponential(vec x) { return exponential(clipped(x, -690, 690)); }

/* Integrates over u, about where a row that far out puts it. `factor` is E u, before and after. */
static vec confine_with_tails(const Box *box, vec shape, vec distance, vec *means, vec *spreads, vec *factor,
                              vec *log_factor, vec *work) {
    int64_t q = box->q, size = box->is_diagonal ? q : q * q;
    vec narrowing = 1 + distance * *factor / (2 * shape), mode = *factor / narrowing, width = 1 / root(shape);
    vec logs[NODES], factors[NODES], peak = all(-INFINITY), priors = all(0), total = all(0), mean = all(0), step = all(0);
    EACH(g, NODES) {
        vec *own = work + g * (q + size), growth = exponential(nodes[g] * width), widening = 1 / (mode * growth);
        vec log_prior = shape * (nodes[g] * width - growth + 1);
        EACH(i, q) own[i] = means[i];
        EACH(i, size) own[q + i] = spreads[i] * widening;
        factors[g] = mode * growth, priors += node_weights[g] * bounded_exponential(log_prior);
        logs[g] = confine(box, own, own + q) + factors[g] * distance / 2 + log_prior, peak = larger(logs[g], peak);
    }
    EACH(g, NODES) {
        vec chance = node_weights[g] * bounded_exponential(logs[g] - peak);
        total += chance, step += chance * nodes[g], mean += factors[g] *= chance;
    }
    EACH(i, q) means[i] = all(0);
    EACH(i, size) spreads[i] = all(0);
    EACH(g, NODES) EACH(i, q) means[i] += factors[g] / mean * work[g * (q + size) + i];
    EACH(g, NODES) {
        vec *own = work + g * (q + size), weight = factors[g] / total;
        EACH(i, q) own[i] -= means[i];
        if (box->is_diagonal) EACH(i, q) spreads[i] += weight * (own[q + i] + own[i] * own[i]);
        else EACH(i, q) EACH(j, q) spreads[i * q + j] += weight * (own[q + i * q + j] + own[i] * own[j]);
    }
    *factor = mean / total, *log_factor = logarithm(mode) + step / total * width;
    return peak + logarithm(total / priors) - shape * logarithm(narrowing);
}

/* All have as many gaps, and as many bounded ones. */
static void censor_pairs(const Given *given, const Pair *pairs, int64_t count, int is_rough) {
    if (!count) return;
    int64_t b = pairs->entry->b, q = kept_gaps(pairs->entry, given->is_diagonal), size = given->is_diagonal ? q : q * q;
    int64_t for_box = given->is_diagonal ? 0 : box_work(q);
    vec *low = (vec *)allocate(LANES * (2 * b + (1 + NODES) * (q + size) + for_box)), *high = low + b, *means = high + b;
    vec *spreads = means + q, shape = all(0), distance = shape, factor = shape, log_factor = shape;
    Box box = {q, b, given->is_diagonal, is_rough, low, high, spreads + size};
    for (int64_t first = 0; first < count; first += LANES) {
        EACH(lane, LANES) {
            Pair pair = pairs[lesser(first + lane, count - 1)];
            int64_t c = pair.component, gap = pair.entry->first;
            const double *kept = given->kept + c * given->stride;
            EACH(i, b) {
                double mean = given->means[c * given->n + given->columns[gap + i]];
                low[i][lane] = given->low[gap + i] - mean, high[i][lane] = given->high[gap + i] - mean;
            }
            EACH(i, q) means[i][lane] = kept[pair.entry->shifts + i];
            EACH(i, size) spreads[i][lane] = kept[pair.entry->spreads + i];
            if (!given->freedom) continue;
            shape[lane] = (given->freedom[c] + given->n - pair.entry->q) / 2;
            distance[lane] = distance_to_box(given, pair), factor[lane] = given->factors[c * given->m + pair.entry->row];
        }
        vec log_chance = given->freedom ? confine_with_tails(&box, shape, distance, means, spreads, &factor,
                                                             &log_factor, box.work + for_box)
                                        : confine(&box, means, spreads);
        EACH(lane, lesser(LANES, count - first)) {
            Pair pair = pairs[first + lane];
            double *kept = given->kept + pair.component * given->stride;
            int64_t at = pair.component * given->m + pair.entry->row;
            EACH(i, q) kept[pair.entry->shifts + i] = means[i][lane];
            EACH(i, size) kept[pair.entry->spreads + i] = spreads[i][lane];
            given->log_density[at] += log_chance[lane];
            if (given->freedom) given->factors[at] = factor[lane], given->log_factors[at] = log_factor[lane];
        }
    }
    release(low);
}

/* An upper bound on the log-weight plus the log-probability. */
static double hope(const Given *given, Pair pair) {
    int64_t c = pair.component, at = c * given->m + pair.entry->row;
    double fall = distance_to_box(given, pair);
    if (given->freedom) {
        double shape = given->freedom[c] + given->n - pair.entry->q;
        fall = shape * log1p(fall * given->factors[at] / shape);
    }
    return given->log_weights[c] + given->log_density[at] - fall / 2;
}

void censor(const Given *given, const Entry *entries, int64_t size) {
    int64_t count = given->count, members = given->mixture_size, all_pairs = size * count, near = 0, far = 0;
    double *hopes = allocate(members + 2 * all_pairs);
    Pair *pairs = (Pair *)(hopes + members);
    for (const Entry *entry = entries; entry < entries + size && entry->b; entry++) {
        int is_graded = given->log_weights && !given->is_diagonal && entry->b > 1;
        for (int64_t c = 0; c < count; c += members) {
            double best = -INFINITY;
            EACH(k, members) best = at_least(best, hopes[k] = is_graded ? hope(given, (Pair){entry, c + k}) : 0);
            EACH(k, members) pairs[hopes[k] < best - OUT_OF_REACH ? all_pairs - ++far : near++] = (Pair){entry, c + k};
        }
        if (entry + 1 < entries + size && entry[1].b == entry->b && entry[1].q == entry->q) continue;
        censor_pairs(given, pairs, near, 0);
        censor_pairs(given, pairs + all_pairs - far, far, 1);
        near = far = 0;
    }
    release(hopes);
}
