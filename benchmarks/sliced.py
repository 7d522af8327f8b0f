"""Sliced relaxations: their time, and how often their lifted atoms start k-means at its best optimum.

    python benchmarks/sliced.py [--problems 10]

Each table has 2,000 rows from 3 to 6 round groups of unequal size. The best optimum is the least of all the runs,
which include 20 of k-means++ and one from the true means.
"""

import argparse
import time

import numpy as np
from clustering import header, row
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from sosmix import kmeans_init, relax


def measured(n, seed):
    rng = np.random.default_rng([seed, n])
    count = rng.integers(3, 7)
    means = rng.normal(size=(count, n)) * rng.uniform(5, 9) / np.sqrt(n)
    X = means[rng.choice(count, 2000, p=rng.dirichlet(np.full(count, 3)))] + rng.normal(size=(2000, n))
    start = time.process_time()
    atoms = relax(X, order=4, sliced=True).mixture(count).means
    seconds = time.process_time() - start
    starts = [atoms, kmeans_init(X, count), means, *["k-means++"] * 20]
    inertia = np.array(
        [
            KMeans(count if isinstance(own, str) else len(own), init=own, n_init=1, random_state=run).fit(X).inertia_
            for run, own in enumerate(starts)
        ]
    )
    is_best = inertia <= inertia.min() * (1 + 0.01 / n)
    return is_best[0], is_best[1], is_best[3:].mean(), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=10)
    problems = parser.parse_args().problems
    header(
        f"Best optimum reached, of {problems} tables", "Columns", "Lifted atoms", "kmeans_init", "k-means++", "Seconds"
    )
    for n in (10, 30, 100, 784):
        with threadpool_limits(1):
            *shares, seconds = np.mean([measured(n, seed) for seed in range(problems)], axis=0)
        row(n, *(f"{own:.0%}" for own in shares), f"{seconds:.1f}")


if __name__ == "__main__":
    main()
