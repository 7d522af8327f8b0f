"""`Mixture.reduce` beside Runnalls's greedy merging, on random Gaussian mixtures.

    python benchmarks/reduction.py

Each KL divergence is estimated from 50,000 random rows, which the reduction has not seen.
"""

import time

import numpy as np
from clustering import header, row

from sosmix import Mixture
from sosmix.families import FullGaussian
from sosmix.families._reduction import Gaussians, merged_greedily

CASES = ((40, 6, 1), (100, 10, 2), (200, 20, 3), (60, 12, 4), (1000, 20, 2))


def random_mixture(count, n, seed):
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((count, n, n + 2)) * rng.uniform(0.5, 1.3, (count, 1, 1)) / np.sqrt(n + 2)
    theta = FullGaussian().estimate(rng.normal(0, 2.5, (count, n)), factors @ factors.mT + 0.05 * np.eye(n))
    return Mixture(FullGaussian(), rng.dirichlet(np.full(count, 2.0)), theta)


def greedy(given, count):
    found = merged_greedily(Gaussians(given.weights, given.means, given.covariances), count)
    return Mixture(FullGaussian(), found.weights, FullGaussian().estimate(found.means, found.covariances))


def main():
    header("Means over 3 mixtures", "Components", "Columns", "KL", "Runnalls's", "Ratio", "Processor seconds")
    ratios = []
    for size, count, n in CASES:
        results = []
        for given in (random_mixture(size, n, seed) for seed in range(3)):
            X, start = given.sample(50_000, random_state=0)[0], time.process_time()
            reduced = given.reduce(count)
            seconds, own = time.process_time() - start, given.score_samples(X).mean()
            ours, theirs = (own - other.score_samples(X).mean() for other in (reduced, greedy(given, count)))
            results.append([ours, theirs, ours / theirs, seconds])
        ratios.append(np.mean(results, axis=0)[2])
        row(f"{size:,} to {count}", n, *(f"{figure:.3g}" for figure in np.mean(results, axis=0)))
    print(f"\nMean ratio: {np.mean(ratios):.2f}")


if __name__ == "__main__":
    main()
