"""Seeded problems whose distance is known independently: is any proven bound above it, or any "flat" untrue?"""

import argparse
import time
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import ot
from scipy import stats

from sosmix import Mixture, Moments, distance_bound, relax
from sosmix.families import Binomial

# What the references themselves may lose to rounding, relative to their value.
REFERENCE_ERROR = 1e-12


@dataclass
class Outcome:
    kind: str
    bound: float
    truth: float
    """The distance, or for some relaxations that of a mixture in the set, which no true bound exceeds either."""
    is_flat: bool = False
    is_falsely_flat: bool = False
    fails_to_verify: bool = False

    @property
    def is_false(self):
        return not self.bound <= self.truth * (1 + REFERENCE_ERROR) or self.is_falsely_flat or self.fails_to_verify


def masses(points, counts):
    table = Counter()
    for point, count in zip(points.tolist(), counts.tolist(), strict=True):
        table[tuple(point)] += Fraction(count)
    total = table.total()
    return {point: count / total for point, count in table.items()}


def exact_distance(first, second, distance):
    """Between weighted points: in rational arithmetic, but for W2 in the plane, which POT's network simplex gives."""
    one, other = masses(*first), masses(*second)
    if distance == "tv":
        return float(sum(abs(one.get(point, 0) - other.get(point, 0)) for point in one | other))
    if first[0].shape[1] > 1:
        cost = ((first[0][:, None] - second[0]) ** 2).sum(axis=2)
        plan = ot.emd(first[1] / first[1].sum(), second[1] / second[1].sum(), cost / (cost.max() or 1))
        return float((plan * cost).sum() + 4e-16 * cost.max())  # Its masses are rounded.
    left, right, total = sorted(one.items()), sorted(other.items()), Fraction()
    while left:
        (x, a), (y, b) = left.pop(), right.pop()
        total += min(a, b) * (Fraction(x[0]) - Fraction(y[0])) ** 2
        if a != b:
            (left if a > b else right).append((x, a - b) if a > b else (y, b - a))
    return float(total)


def uneven(rng, size):
    return np.ceil(10 ** rng.uniform(0, rng.choice([2, 6, 9]), size))


def shared_points(rng, n):
    points = np.unique(rng.integers(0, 6 if n == 1 else 3, (rng.integers(2, 8), n)), axis=0).astype(float)
    counts = uneven(rng, len(points))
    alike = np.ceil(counts * np.exp(rng.normal(size=len(points)) * 10 ** rng.uniform(-4, 0)))
    return (points, counts), (points.copy(), alike if rng.random() < 0.8 else uneven(rng, len(points)))


def nearly_shared_points(rng, n):
    first, (points, counts) = shared_points(rng, n)
    moved = rng.permutation(len(points))[: rng.integers(1, 3)]
    points[moved] += rng.normal(size=(len(moved), n)) * 10 ** rng.uniform(-12, -1)
    return first, (points, counts)


def singular_targets(rng, n):
    """On a curve, a line or one value, perhaps but for a slight blur or one light point."""
    t = rng.normal(size=rng.choice([1, 3, 30]))
    curves = [(t, 0 * t + 1), (t, 0.3 - 0.7 * t), (np.cos(t), np.sin(t)), (t, t**2)]
    points = np.column_stack(curves[rng.integers(4)]) if n == 2 else np.sign(t)[:, None]
    counts, other = np.ones(len(t)), points + rng.normal(size=points.shape) * rng.choice([0, 1e-9, 1e-5, 1e-2, 1])
    if rng.random() < 0.3:
        points, counts = np.vstack([points, rng.normal(size=n) * 10]), np.append(counts, 10 ** rng.uniform(-18, -3))
    return (points, counts), (other, rng.integers(1, 3, len(t)).astype(float))


def heavy_tails(rng, n):
    points = rng.standard_t(rng.choice([0.5, 1, 2]), (rng.choice([5, 20, 100]), n))
    other = [points[1:], points[np.abs(points).max(axis=1) < np.abs(points).max()], 1.1 * points, points + 0.5]
    chosen = other[rng.integers(4)]
    return (points, np.ones(len(points))), (chosen, np.ones(len(chosen)))


def summarized(rng, points, counts, degree):
    """In one piece, or as the sum of two."""
    if len(points) < 2 or rng.random() < 0.8:
        return Moments.from_data(points, degree, counts)
    return Moments.from_data(points[:1], degree, counts[:1]) + Moments.from_data(points[1:], degree, counts[1:])


def draw_frame(rng):
    scale = 10 ** rng.uniform(-9, 9) if rng.random() < 0.6 else 1.0
    return scale * rng.choice([0, 0, 1, 1e3, 1e7]), scale


def two_measures(rng, draw, distance):
    n = 1 if rng.random() < 0.65 else 2
    order, (offset, scale) = int(rng.integers(1, 6 if n == 1 else 4)), draw_frame(rng)
    tables = [(offset + scale * points, counts) for points, counts in draw(rng, n)]
    bound = distance_bound(*(summarized(rng, *table, 2 * order) for table in tables), distance, order)
    return Outcome(draw.__name__, bound, exact_distance(*tables, distance))


def gaussian_distance(shift, narrow, wide, distance):
    """Between N(0, narrow²) and N(shift, wide²). TV takes a shift of 0."""
    if distance == "w2":
        return shift**2 + (wide - narrow) ** 2
    if narrow == 0:
        return 2.0
    crossing = np.sqrt(2 * np.log(wide / narrow) / (narrow**-2 - wide**-2))
    return 4 * (stats.norm.sf(crossing / wide) - stats.norm.sf(crossing / narrow)) + 1e-14


def narrow_gaussian(rng):
    """The target is narrower than the set allows, so the narrowest component is about the closest."""
    (offset, scale), ratio = draw_frame(rng), rng.choice([0, 1e-6, 0.1, 0.9, 0.999])
    target = Mixture("gaussian", [1], [offset, ratio * scale])
    box = [(offset - scale, offset + scale * rng.choice([1, 100])), (scale, scale * rng.choice([1.5, 100]))]
    return target, "gaussian", box, lambda distance: gaussian_distance(0, ratio * scale, scale, distance)


def mixture_in_the_set(rng):
    family, k = rng.choice(["gaussian", "poisson", "exponential"]), rng.integers(1, 4)
    scale = 10 ** rng.uniform(*((-1, 3) if family == "poisson" else (-9, 9)))
    theta = scale * rng.uniform(0.1, 1, (k, 2 if family == "gaussian" else 1))
    box = np.column_stack([theta.min(axis=0) * rng.choice([0.1, 1]), theta.max(axis=0) * rng.choice([1.01, 2, 30])])
    weights = uneven(rng, k) if rng.random() < 0.3 else rng.uniform(0.2, 1, k)
    return Mixture(family, weights / weights.sum(), theta), family, box, lambda _: 0.0


def uneven_counts(rng):
    """A table of counts, and a set so narrow that its components hardly differ."""
    trials = rng.choice([1, 2, 4, 0])
    outcomes = np.arange(trials + 1 if trials else 60.0)[:, None].astype(float)
    values = rng.permutation(outcomes[:6])[: rng.integers(1, 5)]
    table = values, uneven(rng, len(values))
    mean = np.clip(np.average(values[:, 0], weights=table[1]) / (trials or 1), 1e-6, 0.99 if trials else 5)
    low = mean * rng.choice([1, 0.999, 0.5])
    chances = (stats.binom(trials, low) if trials else stats.poisson(low)).pmf(outcomes[:, 0])

    def truth(distance):
        return exact_distance(table, (outcomes, chances), distance) + 1e-14  # The chances are rounded.

    return table, Binomial(int(trials)) if trials else "poisson", [(low * (1 - 1e-3), low)], truth


def heavy_tailed_sample(rng):
    x = np.sort(rng.lognormal(0, rng.choice([0.3, 0.8, 1.5]), rng.choice([30, 500]))) * draw_frame(rng)[1]

    def truth(distance):
        # To the exponential of the same mean, whose quantile function −log(1 − u) has this integral.
        rest = 1 - np.arange(len(x)) / len(x)
        parts = np.diff(np.append(rest * np.log(rest) - rest, 0))
        return 2.0 if distance == "tv" else (x**2).mean() - 2 * x.mean() * (x @ parts) + 2 * x.mean() ** 2

    return (x[:, None], np.ones(len(x))), "exponential", [(x.min() / 10, x.max())], truth


def is_truly_flat(result, target, distance):
    """The mixture must have the moment matrix's entries, and nothing may prove it farther away than the value."""
    mixture, order = result.mixture(), result.order
    for i, theta in enumerate(mixture.parameters.T):
        matrix, powers = result.moment_matrix([i]), np.arange(2 * order + 1)
        scale = np.abs(theta).max() if mixture.family.name != "gaussian" else np.abs(mixture.parameters).max()
        error = np.abs(np.append(matrix[0], matrix[1:, -1]) - mixture.weights @ theta[:, None] ** powers)
        if (error > 1e-2 * np.maximum(scale, 1.0 * mixture.family.discrete) ** powers).any():
            return False
    moments = mixture.moments(2 * order)
    shift, spreads = (moments.mean - target.mean)[0], np.array([moments.std[0], target.std[0]])
    if distance == "w2":
        closed_form, unit = shift**2 + np.ptp(spreads) ** 2, max(spreads.max(), abs(shift)) ** 2
    else:
        closed_form, unit = 2 * shift**2 / (shift**2 + spreads.sum() ** 2 or 1), 100
    return max(closed_form, distance_bound(target, mixture, distance, order)) <= 1.01 * result.value + 2e-6 * unit


def one_relaxation(rng, draw, distance):
    order, (given, family, box, truth) = int(rng.integers(1, 5)), draw(rng)
    target = given.moments(2 * order) if isinstance(given, Mixture) else summarized(rng, *given, 2 * order)
    result = relax(target, family, distance, order, box, 0, confine_to_support=rng.random() < 0.2)
    return Outcome(
        draw.__name__,
        result.lower_bound,
        truth(distance),
        result.is_flat,
        result.is_flat and not is_truly_flat(result, target, distance),
        result.lower_bound > 0 and not result.verify(exact=True),
    )


KINDS = [
    *((two_measures, draw) for draw in (shared_points, nearly_shared_points, singular_targets, heavy_tails)),
    *((one_relaxation, draw) for draw in (narrow_gaussian, mixture_in_the_set, uneven_counts, heavy_tailed_sample)),
    *((two_measures, draw) for draw in (shared_points, nearly_shared_points)),
]


def run(seed):
    rng, (solve, draw) = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The solver ended")
        return solve(rng, draw, str(rng.choice(["w2", "tv"])))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    tallies = defaultdict(Counter)
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.problems):
        start = time.process_time()
        try:
            outcome = run(seed)
        except Exception as error:
            print(f"seed {seed}: {error!r}", flush=True)
            outcome = Outcome("raised an error", np.nan, np.nan)
        if outcome.is_false:
            print(f"seed {seed}: {outcome}", flush=True)
        tally = {
            "problems": 1,
            "false": int(outcome.is_false),
            "above 0": int(outcome.bound > 0),
            "within 1 %": int(outcome.bound > 0.99 * outcome.truth),
            "flat": int(outcome.is_flat),
            "seconds": time.process_time() - start,
        }
        for name in (outcome.kind, "all"):
            tallies[name].update(tally)
    print(f"{'':<22}" + "".join(f"{name:>12}" for name in tallies["all"]))
    for name in sorted(tallies, key="all".__eq__):
        print(f"{name:<22}" + "".join(f"{count:>12.0f}" for count in tallies[name].values()))


if __name__ == "__main__":
    main()
