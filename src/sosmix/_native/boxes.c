/* The probability that a Gaussian lies in a box, and its mean and covariance there.

   One bounded cell has a closed form, and so have two. More take expectation propagation (Cunningham, Hennig and
   Lacoste-Julien, 2011), with the pairwise correction of Opper, Paquet and Winther (2013). A rough box gets one sweep. */
#include "normal.h"

#define SWEEPS 3       /* Each gains about a digit. A fixed number keeps the result smooth in the parameters. */
#define NARROWEST 1e-6 /* The least share of its variance that a cell keeps, lest the next sweep lose its digits. */
#define LEAST_PIVOT 1e-9

/* By bordering. */
vec invert_lanes(vec *matrix, int64_t q, vec *pull) {
    vec log_determinant = all(0), product = all(1);
    EACH(k, q) {
        vec *border = matrix + k * q, pivot = border[k];
        EACH(i, k) {
            vec sum = all(0);
            EACH(j, k) sum += matrix[i * q + j] * border[j];
            pull[i] = sum, pivot -= sum * border[i];
        }
        pivot = larger(LEAST_PIVOT * border[k], pivot), border[k] = 1 / pivot;
        EACH(i, k) {
            vec share = pull[i] * border[k];
            EACH(j, k) matrix[i * q + j] += share * pull[j];
            matrix[i * q + k] = border[i] = -share;
        }
        product *= pivot;
        if (k % 4 == 3 || k == q - 1) log_determinant += logarithm(product), product = all(1);
    }
    return log_determinant;
}

/* sums (q, q) += outerᵀ inner outer, from (b, q) and a symmetric (b, b). `work` is (b, q); `sums` may be `outer`. */
static void add_sandwich(vec *sums, const vec *outer, const vec *inner, int64_t b, int64_t q, vec *work) {
    vec *whole = work + b * q;
    EACH(i, b) EACH(j, q) {
        vec sum = all(0);
        EACH(k, b) sum += inner[i * b + k] * outer[k * q + j];
        work[i * q + j] = sum;
    }
    EACH(i, q) EACH(j, i + 1) {
        vec sum = all(0);
        EACH(k, b) sum += outer[k * q + i] * work[k * q + j];
        whole[i * q + j] = whole[j * q + i] = sum;
    }
    EACH(i, q * q) sums[i] += whole[i];
}

/* A cell's indicator is replaced by exp(height + slope (x − centre) − bend (x − centre)² / 2). */
typedef struct {
    vec centre, height, slope, bend;
} Site;

INLINE Site moved_to(Site site, vec x) {
    vec gap = x - site.centre;
    return (Site){x, site.height + gap * (site.slope - site.bend * gap / 2), site.slope - site.bend * gap, site.bend};
}

/* What changes when cells i and j have their indicators back, or 0 where that cannot be trusted: the log-probability,
   and the covariance in units of the pair's precision. The means are better left alone. */
static vec pair_correction(int64_t i, int64_t j, int64_t b, const Site *sites, const vec *spreads, const vec *low,
                           const vec *high, vec *changes) {
    Site s = sites[i], t = sites[j];
    vec u = spreads[i * b + i], v = spreads[j * b + j], c = spreads[i * b + j], volume = u * v - c * c;
    vec ratio = (1 - s.bend * u) * (1 - t.bend * v) - s.bend * t.bend * c * c, widening = 1 / ratio;
    vec U = (u - t.bend * volume) * widening, V = (v - s.bend * volume) * widening, C = c * widening; /* The cavity's. */
    vec moves[] = {U * s.slope + C * t.slope, V * t.slope + C * s.slope}, by_U = 1 / root(U), by_V = 1 / root(V);
    vec from[] = {(low[i] - s.centre + moves[0]) * by_U, (low[j] - t.centre + moves[1]) * by_V};
    vec to[] = {(high[i] - s.centre + moves[0]) * by_U, (high[j] - t.centre + moves[1]) * by_V};
    Plane exact = in_a_plane(C * by_U * by_V, from, to);
    vec gain = exact.log_chance - s.height - t.height + (moves[0] * s.slope + moves[1] * t.slope - logarithm(ratio)) / 2;
    vec x = exact.variances[0] * U - u, y = exact.variances[1] * V - v, z = exact.covariance / (by_U * by_V) - c;
    vec scale = 1 / (volume * volume), cross = (z * (u * v + c * c) - c * (x * v + y * u)) * scale;
    bits is_sound = exact.is_trusted & (bits)(ratio > 0) & (bits)(magnitude(gain + cross) < INFINITY);
    changes[i * b + i] += where(is_sound, (v * v * x - 2 * v * c * z + c * c * y) * scale, all(0));
    changes[j * b + j] += where(is_sound, (u * u * y - 2 * u * c * z + c * c * x) * scale, all(0));
    changes[i * b + j] = changes[j * b + i] = where(is_sound, cross, all(0));
    return where(is_sound, gain, all(0));
}

/* From means 0 and correlations (b, b). */
static vec propagate(int64_t b, int sweeps, int is_corrected, const vec *low, const vec *high, vec *means,
                     vec *spreads, vec *work) {
    vec log_chance = all(0), *regression = work + 4 * b, *changes = regression + b;
    Site *sites = (Site *)work;
    memset(sites, 0, b * sizeof(Site));
    EACH(sweep, sweeps) EACH(i, b) {
        Site old = moved_to(sites[i], means[i]);
        vec variance = larger(all(1e-30), spreads[i * b + i]), precision = 1 / variance;
        vec cavity = larger(all(1), precision - old.bend), steepness = root(cavity), outer = 1 / cavity;
        vec middle = means[i] - old.slope * outer;
        Line line = on_a_line((low[i] - middle) * steepness, (high[i] - middle) * steepness);
        vec kept = larger(all(NARROWEST), 1 - line.shrinkage), slope = line.mean * steepness;
        log_chance += line.log_chance - old.height + (logarithm(outer * precision) + old.slope * old.slope * outer) / 2;
        sites[i] = (Site){middle + slope * outer, line.log_chance + (line.mean * line.mean - logarithm(kept)) / 2,
                          slope, (1 / kept - 1) * cavity};
        vec move = sites[i].centre - means[i], change = kept * outer - variance;
        EACH(j, b) regression[j] = spreads[i * b + j] * precision, means[j] += regression[j] * move;
        EACH(j, b) EACH(k, b) spreads[j * b + k] += regression[j] * change * regression[k];
    }
    if (!is_corrected) return log_chance;
    memset(changes, 0, b * b * sizeof(vec));
    EACH(i, b) sites[i] = moved_to(sites[i], means[i]);
    EACH(i, b) EACH(j, i) log_chance += pair_correction(i, j, b, sites, spreads, low, high, changes);
    add_sandwich(spreads, spreads, changes, b, b, changes + b * b);
    return smaller(all(0), log_chance);
}

static vec standardized(int64_t b, int is_rough, const vec *low, const vec *high, vec *means, vec *spreads, vec *work) {
    if (b == 1) {
        Line line = on_a_line(*low, *high);
        *means = line.mean, *spreads = 1 - line.shrinkage;
        return line.log_chance;
    }
    EACH(i, b) means[i] = all(0);
    if (b > 2 || is_rough) return propagate(b, is_rough ? 1 : SWEEPS, !is_rough, low, high, means, spreads, work);
    Plane plane = in_a_plane(spreads[1], low, high);
    vec log_chance = any(~plane.is_trusted) ? propagate(b, SWEEPS, 0, low, high, means, spreads, work) : all(0);
    EACH(i, 2) {
        means[i] = where(plane.is_trusted, plane.means[i], means[i]);
        spreads[3 * i] = where(plane.is_trusted, plane.variances[i], spreads[3 * i]);
        spreads[1 + i] = where(plane.is_trusted, plane.covariance, spreads[1 + i]);
    }
    return where(plane.is_trusted, plane.log_chance, log_chance);
}

vec confine(const Box *box, vec *means, vec *covariances) {
    int64_t q = box->q, b = box->b;
    vec log_chance = all(0);
    if (box->is_diagonal) {
        EACH(i, b) {
            vec deviation = root(covariances[i]), steepness = 1 / deviation;
            Line line = on_a_line((box->low[i] - means[i]) * steepness, (box->high[i] - means[i]) * steepness);
            log_chance += line.log_chance, means[i] += deviation * line.mean, covariances[i] *= 1 - line.shrinkage;
        }
        return log_chance;
    }
    vec *units = box->work, *by = units + b, *low = by + b, *high = low + b, *shifts = high + b, *spreads = shifts + b;
    vec *work = spreads + b * b;
    EACH(i, b) {
        units[i] = root(larger(all(1e-300), covariances[i * q + i])), by[i] = 1 / units[i];
        low[i] = (box->low[i] - means[i]) * by[i], high[i] = (box->high[i] - means[i]) * by[i];
    }
    EACH(i, b) EACH(j, b) spreads[i * b + j] = covariances[i * q + j] * by[i] * by[j];
    log_chance = standardized(b, box->is_rough, low, high, shifts, spreads, work);
    if (b == q) {
        EACH(i, b) means[i] += shifts[i] * units[i];
        EACH(i, b) EACH(j, b) covariances[i * b + j] = spreads[i * b + j] * units[i] * units[j];
        return log_chance;
    }
    /* The other cells follow by regression. */
    vec *inverse = work, *slopes = inverse + b * b;
    EACH(i, b) EACH(j, b) spreads[i * b + j] -= inverse[i * b + j] = covariances[i * q + j] * by[i] * by[j];
    invert_lanes(inverse, b, slopes);
    EACH(i, b) EACH(j, q) {
        vec sum = units[i] * (double)(i == j);
        if (j >= b) EACH(k, b) sum += inverse[i * b + k] * by[k] * covariances[k * q + j];
        slopes[i * q + j] = sum, means[j] += sum * shifts[i];
    }
    add_sandwich(covariances, slopes, spreads, b, q, slopes + b * q);
    return log_chance;
}

/* In place, for means (count, q) and covariances (count, q, q), between ends (count, b) for the first b cells. */
KERNEL void confine_each(const double *low, const double *high, int64_t count, int64_t q, int64_t b, double *means,
                         double *covariances, double *log_chances) {
    GUARD();
    vec *ends = (vec *)allocate(LANES * (2 * b + q + q * q + box_work(q))), *own = ends + 2 * b, *spreads = own + q;
    Box box = {.q = q, .b = b, .low = ends, .high = ends + b, .work = spreads + q * q};
    for (int64_t first = 0; first < count; first += LANES) {
        EACH(lane, LANES) {
            int64_t at = lesser(first + lane, count - 1);
            EACH(i, b) ends[i][lane] = low[at * b + i], ends[b + i][lane] = high[at * b + i];
            EACH(i, q) own[i][lane] = means[at * q + i];
            EACH(i, q * q) spreads[i][lane] = covariances[at * q * q + i];
        }
        vec found = confine(&box, own, spreads);
        EACH(lane, lesser(LANES, count - first)) {
            log_chances[first + lane] = found[lane];
            EACH(i, q) means[(first + lane) * q + i] = own[i][lane];
            EACH(i, q * q) covariances[(first + lane) * q * q + i] = spreads[i][lane];
        }
    }
    release(ends);
}
