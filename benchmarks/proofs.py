"""How often `prove_components` is wrong, how much it proves, how long it takes, and how tight the ceiling is.

    python benchmarks/proofs.py DATA_FOLDER [--parts validity rounding sharpness power data time ceiling]

The folder holds the CSV files named below, as for clustering.py.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from clustering import read
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from synthetic import draw_mixture
from threadpoolctl import threadpool_limits

from sosmix import Mixture, MomentMixture, prove_components
from sosmix._data.sketch import Sketch
from sosmix._fit.search.searching import QuickFits
from sosmix._proofs.ceiling import log_likelihood_ceiling
from sosmix._proofs.proof import prove
from sosmix.families import Exponential, Gamma, Gaussian

GAUSSIAN_SETS = ["faithful", "iris", "s1", "unbalance", "r15", "d31", "engytime", "hepta", "tetra", "wine27"]
# The log-likelihood of the best Poisson mixture on a grid of 4,000 rates.
COUNT_SETS = {
    "death_notices": -1989.927,
    "thai_illness": -1553.810,
    "insurance_claims": -5340.703,
    "earthquakes": -356.734,
}


# Each scenario draws rows, and returns them with the true means (K, n) and the family.
def one_gaussian(rng, size):
    n = rng.choice([1, 2, 5])
    return rng.normal(size=(size, n)) @ rng.normal(size=(n, n)), np.zeros((1, n)), "gaussian"


def heavy_tails(rng, size):
    n = rng.choice([1, 2, 3])
    return rng.normal(size=(size, n)) / np.sqrt(rng.chisquare(1.5, (size, 1)) / 1.5), np.zeros((1, n)), "gaussian"


def scale_mixture(rng, size):
    n = rng.choice([1, 2])
    return rng.normal(size=(size, n)) * rng.choice([0.1, 1, 8], (size, 1)), np.zeros((1, n)), "gaussian"


def crossing_needles(rng, size):
    """They cross away from their means, where the rows are densest and no mean lies."""
    angles = np.pi * (np.arange(count := rng.integers(2, 5)) + rng.random(count) / 2) / count
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    means, labels = directions * rng.uniform(-1.2, 1.2, (count, 1)), rng.integers(count, size=size)
    noise = rng.choice([0.003, 0.05]) * rng.normal(size=(size, 2))
    return means[labels] + directions[labels] * rng.normal(size=(size, 1)) + noise, means, "gaussian"


def overlapping_pair(rng, size):
    n = rng.choice([1, 2])
    means, labels = np.eye(2, n, -1) * rng.uniform(0.5, 4), (rng.random(size) < rng.uniform(0.1, 0.5)).astype(int)
    return means[labels] + rng.normal(size=(size, n)) * rng.uniform(0.5, 1.5, (2, n))[labels], means, "gaussian"


def poisson_counts(rng, size):
    means = rng.choice([1, 3, 10, 100]) ** np.cumprod(rng.uniform(1, 1.15, rng.integers(1, 4))) * rng.uniform(0.5, 1)
    means += np.arange(len(means)) * rng.uniform(0, 3)
    return rng.poisson(rng.choice(means, size)), means[:, None], "poisson"


def binomial_counts(rng, size):
    means = rng.uniform(0, 12, rng.integers(1, 4))
    return rng.binomial(12, rng.choice(means, size) / 12), means[:, None], "binomial:12"


def lifetimes(rng, size):
    means, shape = np.exp(rng.uniform(0, 3, rng.integers(1, 4))), rng.choice([1, 4])
    return rng.gamma(shape, rng.choice(means, size) / shape), means[:, None], "exponential" if shape == 1 else Gamma(4)


def gammas_of_any_shape(rng, size):
    means = np.exp(rng.uniform(0, 2, count := rng.integers(1, 4)))
    shapes, labels = np.exp(rng.uniform(-0.5, 4, count)), rng.integers(count, size=size)
    return rng.gamma(shapes[labels], (means / shapes)[labels]), means[:, None], "gamma"


def rounded(rng, size):
    """One Gaussian, recorded in steps of 0.2 to 4 standard deviations."""
    n = rng.choice([1, 2, 3])
    mean, steps = rng.uniform(-3, 3, (1, n)), np.exp(rng.uniform(np.log(0.2), np.log(4), n))
    return steps * np.round((mean + rng.normal(size=(size, n))) / steps), mean, "gaussian"


SCENARIOS = [
    one_gaussian,
    heavy_tails,
    scale_mixture,
    crossing_needles,
    overlapping_pair,
    poisson_counts,
    binomial_counts,
    lifetimes,
    gammas_of_any_shape,
]


def is_false(proof, means):
    return not all(region.contains(means).any() for region in proof.regions)


def tally(name, trials):
    """`trials` yields a proof and the true means. Returns the number of false proofs."""
    rows = [(is_false(proof, means), bool(proof.regions[0].columns), proof.at_least > 1) for proof, means in trials]
    wrong, claims, several = np.sum(rows, axis=0)
    print(f"{name:<34}{len(rows):>8}{claims:>16}{several:>13}{wrong:>7}", flush=True)
    return wrong


def heading(title):
    print(f"\n{title}\n{'':<34}{'samples':>8}{'with a region':>16}{'two or more':>13}{'false':>7}")


def samples_of(scenario, count):
    for seed, size in enumerate(np.geomspace(50, 10_000, count).round().astype(int)):
        X, means, family = scenario(np.random.default_rng([seed, *scenario.__name__.encode()]), size)
        yield prove_components(X, family), means


def validity(total):
    heading("Samples of 50 to 10,000 rows with known means")
    count = -(-total // len(SCENARIOS))
    wrong = sum(tally(scenario.__name__.replace("_", " "), samples_of(scenario, count)) for scenario in SCENARIOS)
    print(f"False in {wrong} of {count * len(SCENARIOS)}")


def rounding(total):
    heading("Rounded and thinned rows")
    tally("one rounded Gaussian", samples_of(rounded, total // 10))

    def thinned():
        for seed in range(total // 20):
            X, means, _ = (crossing_needles, overlapping_pair)[seed % 2](np.random.default_rng(seed), 30_000)
            yield prove(Sketch.of(X).thinned(2000), Gaussian(), 0.95, QuickFits()), means

    tally("30,000 rows thinned to 2,000", thinned())


def sharpness(total):
    """The hardest case: a made-up fit, and rows from the component just outside a cell that gains most."""
    heading("A false fit, and the worst component on the edge of a cell")
    levels = (np.arange(20_000) + 0.5) / 20_000
    cases = {
        "Gaussian": (
            Gaussian(),
            [[-2, 1], [2, 1]],
            lambda edge: [stats.norm(edge, s) for s in np.geomspace(0.3, 9, 40)],
        ),
        "exponential": (Exponential(), [[1], [10]], lambda edge: [stats.expon(scale=edge)]),
    }
    for name, (family, parameters, laws_at) in cases.items():
        fit = partial(made_up, parameters)
        for size, kept in [(1000, 1000), (20_000, 2000)]:
            pilot = Mixture(family, [0.5, 0.5], parameters).sample(1000, random_state=0)[0]
            plan = prove(Sketch.of(pilot), family, 0.95, fit)._plan
            gains = {}
            for law in laws_at(plan.view.restored(plan.claims[0].cell)[1, 0] + 1e-3):
                points = plan.view.points(law.ppf(levels)[:, None])
                values = plan.claims[0].test.least_values(points, 0 * points)
                gains[law] = values.mean() / values.std()
            law = max(gains, key=gains.get)
            sketches = (Sketch.of(law.rvs((size, 1), random_state=seed)).thinned(kept) for seed in range(total // 4))
            trials = ((prove(sketch, family, 0.95, fit), [law.mean()]) for sketch in sketches)
            tally(name + ", thinned" * (kept < size), trials)


def made_up(parameters, sketch, family):
    return Mixture(family, [0.5, 0.5], parameters)


def power(count):
    print("\nTest mixtures with K = 5\ncolumns    rows  mixtures  mean proven  false")
    for n, size, mixtures in [(2, 1000, count), (2, 20_000, count), (10, 1000, count // 5)]:
        proven, wrong = [], 0
        for seed in range(mixtures):
            X, labels = draw_mixture(5, seed, size, n)
            proof = prove_components(X)
            proven.append(proof.at_least)
            wrong += is_false(proof, [X[labels == k].mean(axis=0) for k in range(5)])
        error = np.std(proven) / np.sqrt(mixtures)
        print(f"{n:>7}{size:>8}{mixtures:>10}{np.mean(proven):>7.2f} ± {error:.2f}{wrong:>6}", flush=True)


def data(folder):
    print("\nset                proven  classes  verified  seconds")
    for name in [*GAUSSIAN_SETS, *COUNT_SETS]:
        X, counts, labels = read(folder, name)
        begin = time.process_time()
        proof = prove_components(X, "poisson" if name in COUNT_SETS else "gaussian", sample_weight=counts)
        seconds, classes = time.process_time() - begin, "" if labels is None else len(np.unique(labels))
        print(f"{name:<19}{proof.at_least:>6}{classes:>9}{proof.verify()!s:>10}{seconds:>9.2f}", flush=True)


def sweep(X):
    fits = [GaussianMixture(k, n_init=10, random_state=0).fit(X) for k in range(1, 10)]
    return min(fits, key=lambda fit: fit.bic(X))


def timing(count):
    contestants = [prove_components, sweep]
    seconds = np.empty((count + 1, 2))
    for seed, row in enumerate(seconds):
        X = draw_mixture(5, seed)[0]
        for column, contestant in enumerate(contestants):
            begin = time.process_time()
            contestant(X)
            row[column] = time.process_time() - begin
    ours, theirs = seconds[1:].T  # The first round loads modules.
    print(f"\n1,000 rows, K = 5: the proof {ours.mean():.2f} s, scikit-learn's ten-start sweep {theirs.mean():.2f} s")
    print(f"Ratio {ours.sum() / theirs.sum():.2f}; at most {(ours / theirs).max():.2f} on one mixture")


def ceiling(folder):
    print("\nset                       fit   best on a grid    ceiling  seconds")
    gaussians = dict.fromkeys(["acidity", "enzyme", "galaxies"], np.nan)
    for name, best in (COUNT_SETS | gaussians).items():
        X, counts, _ = read(folder, name)
        sketch = Sketch.of(X, counts)
        mixture = (
            MomentMixture(family="poisson" if name in COUNT_SETS else "gaussian").fit(X, sample_weight=counts).mixture_
        )
        begin = time.process_time()
        value = log_likelihood_ceiling(mixture, sketch, least_deviation=float(np.sqrt(mixture.covariances.min())))
        seconds, fit = time.process_time() - begin, mixture.score_samples(sketch.rows) @ sketch.weights
        print(f"{name:<19}{fit:>10.3f}{best:>17.3f}{value:>11.3f}{seconds:>9.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = {
        "validity": lambda: validity(arguments.samples),
        "rounding": lambda: rounding(arguments.samples),
        "sharpness": lambda: sharpness(arguments.samples),
        "power": lambda: power(arguments.mixtures),
        "data": lambda: data(arguments.folder),
        "time": lambda: timing(max(1, arguments.mixtures // 2)),
        "ceiling": lambda: ceiling(arguments.folder),
    }
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--mixtures", type=int, default=50)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    with threadpool_limits(1):
        for part in arguments.parts:
            parts[part]()


if __name__ == "__main__":
    main()
