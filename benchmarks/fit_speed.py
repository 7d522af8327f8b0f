"""The time of `MomentMixture.fit`, as a ratio to scikit-learn at its best thread setting in the same run.

    python benchmarks/fit_speed.py [--parts small many long wide]

Contestants take turns on the same data, and each keeps its best of a few runs. Times are wall-clock.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
import warnings

import numpy as np
from clustering import bic_sweep, header, row
from sklearn.datasets import make_blobs
from sklearn.mixture import GaussianMixture
from synthetic import draw_mixture
from threadpoolctl import threadpool_limits

from sosmix import MomentMixture


def race(title, samples, ours, peer, repeats):
    def once(fit, X, threads=None):
        with threadpool_limits(threads):
            start = time.perf_counter()
            return fit(X), time.perf_counter() - start

    settings, times, gaps = sorted({1, os.cpu_count()}), [], []
    for X in samples:
        runs = [[once(ours, X), *(once(peer, X, threads) for threads in settings)] for _ in range(repeats)]
        times.append(np.min([[seconds for _, seconds in run] for run in runs], axis=0))
        gaps.append(runs[0][0][0].score(X[:200_000]) - runs[0][1][0].score(X[:200_000]))
    own, *theirs = np.mean(times, axis=0)
    row(title, f"{own:.3f}", f"{min(theirs):.3f}", f"{own / min(theirs):.3g}", f"{min(gaps):+.4f} to {max(gaps):+.4f}")


def small():
    five, two = [draw_mixture(5, seed)[0] for seed in range(20)], [draw_mixture(2, s, 140, 1)[0] for s in range(20)]
    sweep = lambda X: bic_sweep(X, covariance_type="diag")  # noqa: E731
    race("1,000 × 2, K unknown | the one-start diagonal sweep", five, MomentMixture().fit, sweep, 3)
    race(
        "K = 5 given | ten starts, full",
        five,
        MomentMixture(5).fit,
        GaussianMixture(5, n_init=10, random_state=0).fit,
        3,
    )
    race("140 × 1, K = 2 given | one fit", two, MomentMixture(2).fit, GaussianMixture(2, random_state=0).fit, 3)


def many():
    for spread in (4, 8):
        X = make_blobs(20_000, 39, centers=64, cluster_std=spread, random_state=0)[0]
        ours, peer = (
            MomentMixture(64, covariance_type="diag"),
            GaussianMixture(64, covariance_type="diag", random_state=0),
        )
        race(f"20,000 × 39, K = 64, diagonal, blobs of spread {spread} | one fit", [X], ours.fit, peer.fit, 2)


def long():
    samples = (draw_mixture(5, seed, 10**7)[0] for seed in range(3))
    peer = GaussianMixture(5, covariance_type="diag", random_state=0)
    race("10 million × 2, K unknown | one fit, told K", samples, MomentMixture().fit, peer.fit, 1)


def fit_wide(factors):
    X = make_blobs(200, 5000, centers=3, cluster_std=8, random_state=0)[0]
    rng = np.random.default_rng(0)
    X += 4 * rng.standard_normal((200, factors)) @ rng.standard_normal((factors, 5000))
    start = time.perf_counter()
    model = MomentMixture().fit(X)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return f"K = {model.n_components_} ({model.covariance_type_}), {time.perf_counter() - start:.1f} s, {peak:.0f} MB"


def wide():
    for factors in (0, 3):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(f"200 × 5,000 with {factors} common factors: {pool.apply(fit_wide, (factors,))}")


def main():
    parts = {part.__name__: part for part in (wide, small, many, long)}  # A child's peak starts from its parent's.
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args().parts
    warnings.simplefilter("ignore")
    MomentMixture().fit(draw_mixture(2, 0)[0])  # Imports and caches are not part of any fit's time.
    header("Speed", "Work", "Peer", "sosmix, s", "Peer, s", "Ratio", "Mean log-likelihood above the peer's")
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
