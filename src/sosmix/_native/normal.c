/* The standard normal law on an interval and on a rectangle, in each lane. */
#include "normal.h"

#define FAR 38.0
#define TRUSTED 1e-9 /* Owen's formula is a difference of terms. Below this share of them, too few digits are left. */

/* (t + 5) × Mills's ratio, in powers of (t − 5) / (t + 5): its interpolant at 23 Chebyshev points, right to 1e-15. */
static const double MILLS[24] = {
    1.9280810471531578, -1.667866595188962, 1.241547061573868, -0.7859110755463757,
    0.41364471573254236, -0.17325473409151876, 0.05212550241608068, -0.007503282768653042,
    -0.001999962021267729, 0.0013658588163496476, -0.00014883274148516504, -0.0001247342626600514,
    4.181331469574555e-05, 9.971148298923085e-06, -6.941700609564945e-06, -8.298689394855559e-07,
    1.0879424939523628e-06, 8.978341548404004e-08, -1.7001344922544334e-07, -1.2572369954898982e-08,
    2.367968496638553e-08, 1.262664393784261e-09, -2.0469609328476833e-09, 0.0,
};
/* The positive half of Gauss and Legendre's rule with 32 points. */
static const double SQUARED_NODES[16] = {
    0.0023336305641982907, 0.020872147683581026, 0.05725844173358547, 0.11013676918069304,
    0.1775368978969149, 0.2569475176755024, 0.34540981130908266, 0.4396276999090265,
    0.5360906550030197, 0.6312045020556311, 0.7214253432577602, 0.8033916142737915,
    0.8740493708253027, 0.930766209806293, 0.9714300516905487, 0.9945352101509418,
};
static const double WEIGHTS[16] = {
    0.09654008851472766, 0.09563872007927471, 0.09384439908080451, 0.09117387869576378,
    0.08765209300440378, 0.08331192422694671, 0.07819389578707023, 0.07234579410884834,
    0.06582222277636168, 0.058684093478535565, 0.05099805926237609, 0.042835898022226836,
    0.034273862913021765, 0.025392065309262024, 0.016274394730905743, 0.007018610009470506,
};

/* The chance beyond t ≥ 0, over the density there. */
INLINE vec mills(vec t) {
    vec reciprocal = 1 / (t + 5), u = (t - 5) * reciprocal, u2 = u * u, u4 = u2 * u2, sum = all(0);
    UNROLLED(i, 6) {
        const double *c = MILLS + 20 - 4 * i;
        sum = sum * u4 + ((c[0] + c[1] * u) + u2 * (c[2] + c[3] * u));
    }
    return sum * reciprocal;
}

INLINE vec bell(vec squares) { return exponential(larger(all(-650), squares * -0.5)); }

/* The density at x, the lesser of the two tails, and the chance below. */
typedef struct {
    vec density, tail, below;
} Point;

INLINE Point at_point(vec x) {
    vec density = bell(x * x + LOG_TWO_PI), tail = density * mills(magnitude(x));
    return (Point){density, tail, where((bits)(x < 0), tail, 1 - tail)};
}

/* The sign that mirrors an interval toward the lower tail, which keeps its digits, and its ends there. */
INLINE vec mirrored(vec low, vec high, vec *far, vec *near) {
    bits is_flipped = (bits)(low > -high);
    *far = where(is_flipped, -high, low), *near = where(is_flipped, -low, high);
    return where(is_flipped, all(-1), all(1));
}

Line on_a_line(vec low, vec high) {
    vec far, near, sign = mirrored(low, high, &far, &near);
    int has_far_end = any((bits)(far > -INFINITY));
    near = clipped(near, -1e6, 1e6), far = larger(all(-1e7), far);
    /* In the tail all is in units of the density at the near end. */
    bits is_tail = (bits)(near < 0);
    vec squares = near * near + LOG_TWO_PI, height = where(is_tail, all(1), bell(squares));
    vec beyond = mills(magnitude(near)), fall = all(0), cut = all(0);
    if (has_far_end) fall = bell((far - near) * (far + near)), cut = fall * mills(-far);
    vec chance = larger(all(1e-300), where(is_tail, beyond - cut, 1 - height * (beyond + cut)));
    vec at_near = height / chance, mean = smaller(near, larger(far, at_near * (fall - 1)));
    vec shrinkage = clipped(at_near * (near - far * fall) + mean * mean, 0, 1 - 1e-12);
    return (Line){logarithm(chance) - where(is_tail, squares / 2, all(0)), sign * mean,
                  larger(shrinkage, 1 - (near - far) * (near - far) / 12)};
}

/* Owen's T(h, k / h). A slope above 1 is exchanged for its reciprocal, and the integrand ends where it is 1e-12. */
INLINE vec owen(vec h, Point at_h, vec k, Point at_k) {
    bits is_steep = (bits)(magnitude(k) > magnitude(h));
    vec longer = larger(magnitude(h), magnitude(k)), shorter = smaller(smaller(magnitude(h), magnitude(k)), all(7.5));
    vec slope = shorter / longer, sum = all(0), fall = shorter * shorter * -0.5, square = slope * slope;
    for (int i = 0; i < 16; i += 2) {
        vec first = 1 + square * SQUARED_NODES[i], second = 1 + square * SQUARED_NODES[i + 1];
        sum += (WEIGHTS[i] * exponential(fall * SQUARED_NODES[i]) * second +
                WEIGHTS[i + 1] * exponential(fall * SQUARED_NODES[i + 1]) * first) / (first * second);
    }
    sum *= slope * where(is_steep, at_k.density, at_h.density) * 0.3989422804014327;
    sum = where(is_steep, (at_h.tail + at_k.tail) / 2 - at_h.tail * at_k.tail - sum, sum);
    return where((bits)(h * k < 0), -sum, sum);
}

/* By Owen (1956) and Tallis (1961). */
Plane in_a_plane(vec rho, const vec *low, const vec *high) {
    vec ends[2][2], signs[2], slopes[2] = {0}, bends[2] = {0}, twist = all(0), chance = all(0), terms = all(0);
    Point at[2][2];
    int counts[2];
    EACH(i, 2) {
        signs[i] = mirrored(low[i], high[i], &ends[i][1], &ends[i][0]);
        counts[i] = 1 + (any((bits)(ends[i][1] > -INFINITY)) != 0);
        EACH(e, counts[i]) {
            ends[i][e] = where((bits)(ends[i][e] == 0), all(1e-12), clipped(ends[i][e], -FAR, FAR));
            at[i][e] = at_point(ends[i][e]);
        }
    }
    rho = clipped(rho * signs[0] * signs[1], -1 + 1e-12, 1 - 1e-12);
    vec steepness = 1 / root(1 - rho * rho);
    EACH(e, counts[0]) EACH(f, counts[1]) {
        vec h = ends[0][e], k = ends[1][f], after_h = (k - rho * h) * steepness, after_k = (h - rho * k) * steepness;
        Point at_h = at[0][e], at_k = at[1][f], given_h = at_point(after_h), given_k = at_point(after_k);
        vec sign = where((bits)(h > -FAR) & (bits)(k > -FAR), all(e == f ? 1 : -1), all(0));
        vec whole = where((bits)(h > 0) & (bits)(k > 0), all(1), all(0));
        vec tails = where((bits)(h < 0), at_h.tail, -at_h.tail) + where((bits)(k < 0), at_k.tail, -at_k.tail);
        chance += sign * (whole + tails / 2 - owen(h, at_h, after_h, given_h) - owen(k, at_k, after_k, given_k));
        terms += magnitude(sign) * (whole + larger(at_h.tail, at_k.tail));
        /* The chance's derivatives in the means: first, second, and mixed. */
        vec along_h = sign * at_h.density * given_h.below, along_k = sign * at_k.density * given_k.below;
        slopes[0] -= along_h, slopes[1] -= along_k, bends[0] -= h * along_h, bends[1] -= k * along_k;
        twist += sign * at_h.density * given_h.density * steepness;
    }
    bits is_trusted = (bits)(chance > TRUSTED * terms + 1e-250);
    vec reciprocal = 1 / chance;
    EACH(i, 2) slopes[i] *= reciprocal, bends[i] = (bends[i] - rho * twist) * reciprocal - slopes[i] * slopes[i];
    twist = twist * reciprocal - slopes[0] * slopes[1];
    Plane found = {.log_chance = logarithm(chance), .is_trusted = is_trusted};
    EACH(i, 2) {
        found.means[i] = signs[i] * (slopes[i] + rho * slopes[1 - i]);
        found.variances[i] = 1 + bends[i] + rho * (2 * twist + rho * bends[1 - i]);
    }
    found.covariance = (rho * (1 + bends[0] + bends[1]) + (1 + rho * rho) * twist) * signs[0] * signs[1];
    return found;
}
