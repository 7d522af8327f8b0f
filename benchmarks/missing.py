"""Clusters with missing cells: sosmix beside mean imputation with scikit-learn, and beside StepMix.

    python benchmarks/missing.py ari [DATA_FOLDER]
    python benchmarks/missing.py time

`ari` removes cells at random and prints the adjusted Rand index on the rows that keep a value. The peers are told K,
and get 5 starts. `time` prints the processor time with 30 % of ten columns missing, over that on the complete rows.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from sosmix import MomentClustering, MomentMixture

SHARES = (0.1, 0.3, 0.5)
REAL = ("iris", "banknote", "flea", "thyroid")
STARTS = 5


def generated(size, n, count, seed, *, is_correlated=True):
    """Gaussian clusters whose means lie about 5 deviations apart, each with a covariance of its own."""
    rng = np.random.default_rng(seed)
    labels, means = rng.integers(count, size=size), rng.normal(size=(count, n))
    means *= 5 / np.linalg.norm(means[:, None] - means, axis=2)[np.triu_indices(count, 1)].mean()
    factors = rng.normal(size=(count, n, 2 * n)) / np.sqrt(2 * n)
    if not is_correlated:
        factors = np.eye(n, 2 * n) * rng.uniform(0.6, 1.4, (count, n, 1))
    return means[labels] + np.einsum("mij,mj->mi", factors[labels], rng.normal(size=(size, 2 * n))), labels


def with_gaps(X, share, seed):
    return np.where(np.random.default_rng(1000 + seed).random(X.shape) < share, np.nan, X)


def mean_imputation(X, count):
    filled = SimpleImputer().fit_transform(X)
    return GaussianMixture(count, n_init=STARTS, random_state=0).fit_predict(filled)


def stepmix(X, count):
    """With independent columns, its model for missing values."""
    from stepmix.stepmix import StepMix

    model = StepMix(count, measurement="gaussian_diag_nan", n_init=STARTS, abs_tol=1e-6, random_state=0, progress_bar=0)
    return model.fit(X).predict(X)


METHODS = {
    "MomentMixture": lambda X, count: MomentMixture().fit_predict(X),
    "MomentMixture(K)": lambda X, count: MomentMixture(count).fit_predict(X),
    "MomentClustering": lambda X, count: MomentClustering().fit_predict(X),
    "Mean imputation(K)": mean_imputation,
    "StepMix(K)": stepmix,
}


def data_sets(folder, seed):
    yield "correlated, 1000 × 10", *generated(1000, 10, 3, seed)
    yield "correlated, 1000 × 4", *generated(1000, 4, 4, seed)
    yield "independent, 1000 × 10", *generated(1000, 10, 3, seed, is_correlated=False)
    for name in REAL if folder else ():
        table = np.genfromtxt(Path(folder) / f"{name}.csv", delimiter=",", skip_header=1, dtype=str)
        yield name, table[:, :-1].astype(float), table[:, -1]


def compare(folder, seeds):
    found = {}
    for seed in range(seeds):
        for name, X, labels in data_sets(folder, seed):
            for share in SHARES:
                gappy = with_gaps(X, share, seed)
                kept, count = ~np.isnan(gappy).all(axis=1), len(set(labels))
                scores = [adjusted_rand_score(labels[kept], run(gappy[kept], count)) for run in METHODS.values()]
                found.setdefault((name, share), []).append(scores)
    print("| Data | Missing |", " | ".join(METHODS), "|\n|" + "---|" * (2 + len(METHODS)))
    rows = {key: np.mean(scores, axis=0) for key, scores in found.items()}
    means = {("**Mean**", s): np.mean([row for key, row in rows.items() if key[1] == s], axis=0) for s in SHARES}
    for (name, share), row in (rows | means).items():
        print(f"| {name} | {100 * share:.0f} % |", " | ".join(f"{score:.2f}" for score in row), "|")


def seconds(model, X):
    start = time.process_time()
    model.fit(X)
    return time.process_time() - start


def time_ratios(seeds):
    MomentMixture().fit(with_gaps(generated(200, 3, 2, 0)[0], 0.3, 0))  # Imports and caches.
    print("| Rows | Clusters | K | Complete | 30 % missing | Ratio | Worst |\n|" + "---|" * 7)
    for size in (500, 2000, 10_000, 100_000):
        for kind, count in (("correlated", "auto"), ("correlated", 3), ("independent", "auto")):
            times = []
            for seed in range(seeds):
                X = generated(size, 10, 3, seed, is_correlated=kind == "correlated")[0]
                times.append([seconds(MomentMixture(count), rows) for rows in (X, with_gaps(X, 0.3, seed))])
            (whole, gappy), worst = np.mean(times, axis=0), max(b / a for a, b in times)
            figures = f"{whole:.2f} s | {gappy:.2f} s | {gappy / whole:.1f} | {worst:.1f}"
            print(f"| {size:,} | {kind} | {count} | {figures} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["ari", "time"])
    parser.add_argument("folder", nargs="?", help="with labelled tables, the label last")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    compare(arguments.folder, arguments.seeds) if arguments.what == "ari" else time_ratios(arguments.seeds)
