"""The time of `MomentMixture.fit`, as a ratio to scikit-learn at its best thread setting in the same run.

    python benchmarks/fit_speed.py [--parts small hard many gaps long]

Contestants take turns on the same data, and each keeps its best of a few runs. Times are wall-clock.
"""

import argparse
import os
import time
import timeit
import warnings
from functools import partial
from itertools import product

import numpy as np
from clustering import header, row
from shapes import groups, with_gaps
from sklearn.datasets import load_iris, make_blobs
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
    five, two = [draw_mixture(5, seed)[0] for seed in range(10)], [draw_mixture(2, s, 200, 1)[0] for s in range(10)]
    ours = MomentMixture(5, covariance_type="full").fit
    race("200 × 1, K = 2 | one fit", two, MomentMixture(2).fit, GaussianMixture(2, random_state=0).fit, 3)
    race("1,000 × 2, K = 5, full | one fit", five, ours, GaussianMixture(5, random_state=0).fit, 2)
    race("The same | ten starts", five, ours, GaussianMixture(5, n_init=10, random_state=0).fit, 2)
    for rows, columns in (1000, 5), (20_000, 10), (5000, 50):
        race_one_fit(f"{rows:,} × {columns}, K = 4, full", groups(rows, columns), 4, "full")


def race_one_fit(title, X, count, structure):
    ours, peer = (kind(count, covariance_type=structure, random_state=0) for kind in (MomentMixture, GaussianMixture))
    race(f"{title} | one fit", [X], ours.fit, peer.fit, 3)


def hard():
    """The model is wrong, so no fit is clear and the whole search runs."""
    race_one_fit("iris, K = 3, full", load_iris().data, 3, "full")
    race_one_fit("1,000 × 5, skewed, K = 4, full", groups(1000, 5, skew=0.7), 4, "full")
    race_one_fit("1,000 × 5, correlated, K = 4, diagonal", groups(1000, 5), 4, "diag")


def many():
    for spread in (4, 8):
        X = make_blobs(20_000, 32, centers=48, cluster_std=spread, random_state=0)[0]
        race_one_fit(f"20,000 × 32, K = 48, diagonal, blobs of spread {spread}", X, 48, "diag")


def long():
    samples = (draw_mixture(5, seed, 10**7)[0] for seed in range(3))
    peer = GaussianMixture(5, covariance_type="diag", random_state=0)
    race("10 million × 2, K unknown | one fit, told K", samples, MomentMixture().fit, peer.fit, 1)


def gaps():
    for shape, count in product([(500, 4), (2000, 10), (20_000, 10), (2000, 100)], ("auto", 4)):
        X = groups(*shape)
        limits = np.quantile(X, 0.2, axis=0).tolist(), None
        fits = {
            "complete": partial(MomentMixture(count).fit, X),
            "missing": partial(MomentMixture(count).fit, with_gaps(X, 0.2)),
            "censored": partial(MomentMixture(count, detection_limits=limits).fit, X),
        }
        seconds = {name: min(timeit.repeat(fit, number=1, repeat=3)) for name, fit in fits.items()}
        complete = seconds.pop("complete")
        for name, own in seconds.items():
            found = f"{fits[name].func.__self__.n_components_} of 4 found" if count == "auto" else "K given"
            title = f"{len(X):,} × {X.shape[1]}, a fifth {name}, {found}"
            row(title, "sosmix on the complete rows", f"{own:.3f}", f"{complete:.3f}", f"{own / complete:.3g}", "")


def main():
    parts = {part.__name__: part for part in (small, hard, many, gaps, long)}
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
