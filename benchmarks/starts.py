"""What the paper leaves out: total time, other baselines, how often a start reaches the best optimum, and why."""

import argparse
import time
from functools import partial

import numpy as np
from local_search import em_from, kmeans_from, random_rows
from sklearn.cluster import KMeans, kmeans_plusplus
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture
from synthetic import draw_mixture

from sosmix import MomentMixture, kmeans_init, relax

K = 5


def papers_atoms(distance, X):
    return relax(X, distance=distance, bounds=[(0, 1)] * 2 + [(0.05, 1)] * 2).mixture(K, "means").means


def raw_atoms(distance, regularization, X):
    return MomentMixture(K, distance=distance, regularization=regularization, refine=False).fit(X).means_


def with_noise(data):
    rng = np.random.default_rng(0)
    return [np.vstack([X, rng.uniform(-0.5, 1.5, (20, 2))]) for X in data]


def baselines():
    seeds = iter(range(10**6))
    return {
        "random rows": lambda X: random_rows(X, K, next(seeds)),
        "k-means++": lambda X: kmeans_plusplus(X, K, random_state=next(seeds))[0],
    }


def compare(title, data, starts, *, repeats=("random rows", "k-means++")):
    """The share of runs that end at the best optimum known for their data, and the time of start and k-means."""
    inertias, likelihoods, seconds = {}, {}, {}
    for name, start in starts.items():
        runs = 10 if name in repeats else 1
        begin = time.perf_counter()
        centres = [[start(X) for _ in range(runs)] for X in data]
        inertias[name] = np.array(
            [[kmeans_from(X, c).inertia_ for c in row] for X, row in zip(data, centres, strict=True)]
        )
        seconds[name] = (time.perf_counter() - begin) / runs / len(data)
        likelihoods[name] = np.array(
            [[em_from(X, c).score(X) for c in row] for X, row in zip(data, centres, strict=True)]
        )
    many = [[KMeans(K, n_init=50, random_state=0).fit(X).inertia_] for X in data]
    lowest = np.hstack([many, *inertias.values()]).min(axis=1, keepdims=True)
    highest = np.hstack(list(likelihoods.values())).max(axis=1, keepdims=True)
    print(f"\n{title}\n{'start':<28}best k-means  best EM  time")
    for name in starts:
        hits = (inertias[name] <= 1.001 * lowest).mean(), (likelihoods[name] >= highest - 1e-3).mean()
        print(f"{name:<28}{hits[0]:>12.0%}{hits[1]:>9.0%}  {1000 * seconds[name]:.0f} ms")


def whole_fits(count):
    print("\nK and the clusters together\ncolumns  method                     K right  mean ARI  time")
    for n in (2, 5, 10):
        mixtures = [draw_mixture(K, seed, n_features=n) for seed in range(count)]
        bayesian = BayesianGaussianMixture(n_components=10, covariance_type="diag", max_iter=1000, random_state=0)
        for model in (MomentMixture(), bayesian):
            begin, right, scores = time.perf_counter(), [], []
            for X, labels in mixtures:
                scores.append(adjusted_rand_score(labels, model.fit_predict(X)))
                right.append((model.weights_ > 0.01).sum() == K)
            seconds = (time.perf_counter() - begin) / count
            print(f"{n:>7}  {type(model).__name__:<26}{np.mean(right):>8.0%}{np.mean(scores):>10.3f}  {seconds:.2f} s")


def main():
    parts = ["starts", "dimensions", "regularization", "size", "tails", "fits"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--mixtures", type=int, default=50)
    arguments = parser.parse_args()

    def data(**shape):
        return [draw_mixture(K, seed, **shape)[0] for seed in range(arguments.mixtures)]

    atoms = {f"atoms, {d}": partial(kmeans_init, n_clusters=K, distance=d, refine=False) for d in ("w2", "tv")}
    default = {"kmeans_init": partial(kmeans_init, n_clusters=K)}
    cheap = {"atoms, tv": atoms["atoms, tv"]} | default
    if "starts" in arguments.only:
        paper = {f"the paper's atoms, {d}": partial(papers_atoms, d) for d in ("w2", "tv")}
        compare("Two columns, N = 1000", data(), baselines() | paper | atoms | default)
    for n in (3, 10) if "dimensions" in arguments.only else ():
        compare(f"{n} columns", data(n_features=n), baselines() | cheap)
    if "regularization" in arguments.only:
        sweep = {f"tv, ε = {e:g}": partial(raw_atoms, "tv", e) for e in (0, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)}
        compare("The estimator's raw atoms (times include its certificate)", data(), baselines() | sweep)
    for size in (100, 10_000) if "size" in arguments.only else ():
        compare(f"N = {size}", data(n_samples=size), baselines() | cheap)
    if "tails" in arguments.only:
        compare("With 2 % background noise", with_noise(data()), baselines() | atoms | default)
    if "fits" in arguments.only:
        whole_fits(arguments.mixtures)


if __name__ == "__main__":
    main()
