"""How well and how fast `MomentMixture` finds K and the clusters with default arguments, beside its peers.

    python benchmarks/clustering.py DATA_FOLDER [--parts synthetic labelled likelihoods scaling mnist] [--mixtures 50]

The folder holds the CSV files named below, with `label` for the class and `count` for a frequency, and mnist012.npz
with the arrays X and y. Each table has a column for the ablation: the same search from k-means++ starts.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from synthetic import draw_mixture
from threadpoolctl import threadpool_limits

from sosmix import MomentMixture

STARTS: dict[str, dict[str, Any]] = {"sosmix": {}, "k-means++ start": {"init": "k-means++"}}

# Adjusted Rand index of scikit-learn 1.9.1 (full covariance, defaults, BIC) and mclust 6.0.0 (defaults), over
# K = 1–9, or up to the true K + 5 from 8 classes on. scikit-learn's figure for wine is measured in the run.
PEERS = {
    "iris": (0.568, 0.568),
    "diabetes": (0.643, 0.664),
    "thyroid": (0.863, 0.877),
    "hepta": (1.0, 1.0),
    "engytime": (0.874, 0.86),
    "r15": (0.993, 0.993),
    "s1": (0.99, 0.906),
    "unbalance": (1.0, 0.945),
    "d31": (0.903, 0.859),
}
MCLUST_ON_WINE = 0.967

# The best total log-likelihood that many EM starts found; Gaussians have full covariance.
LIKELIHOODS = [
    ("death_notices", "poisson", 2, -1989.946),
    ("earthquakes", "poisson", 2, -360.369),
    ("earthquakes", "poisson", 3, -356.849),
    ("thai_illness", "poisson", 3, -1568.281),
    ("thai_illness", "poisson", 4, -1553.81),
    ("insurance_claims", "poisson", 2, -5347.962),
    ("aircondit", "exponential", 2, -1175.612),
    ("faithful", "gaussian", 2, -1130.264),
    ("acidity", "gaussian", 2, -184.645),
    ("enzyme", "gaussian", 2, -54.64),
    ("galaxies", "gaussian", 3, -769.918),
    ("pearson_crabs", "gaussian", 2, 2567.579),
    ("iris", "gaussian", 3, -180.185),
    ("stamps", "gaussian", 3, 1518.848),
    ("diabetes", "gaussian", 3, -2303.492),
    ("thyroid", "gaussian", 3, -2238.39),
]


def read(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Features, counts and labels."""
    table = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)
    columns = {column: table[column] for column in table.dtype.names or ()}
    counts, labels = columns.pop("count", None), columns.pop("label", None)
    return np.column_stack(list(columns.values())), counts, labels


def timed(fit: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return fit(*arguments), time.process_time() - start


def bic_sweep(X: np.ndarray, **options: Any) -> GaussianMixture:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fits = [GaussianMixture(k, random_state=0, **options).fit(X) for k in range(1, 10)]
    return min(fits, key=lambda model: model.bic(X))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title: str, *cells: str) -> None:
    print(f"\n## {title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def verdict(is_met: bool, target: str) -> bool:
    print(f"\n{'Met' if is_met else 'NOT MET'}: {target}.")
    return bool(is_met)


def synthetic(arguments: argparse.Namespace) -> bool:
    methods: dict[str, Callable[[np.ndarray], Any]] = {
        **{name: MomentMixture(**options).fit for name, options in STARTS.items()},
        "scikit-learn": lambda X: bic_sweep(X, covariance_type="diag", n_init=10, tol=1e-5),
    }
    titles = ("K", "Method", "K right", "Mean ARI", "Less the peer's ± standard error", "Seconds", "Ratio")
    header(f"{arguments.mixtures} test mixtures for each K", *titles)
    is_met = True
    for count in (2, 5):
        results: dict[str, list[tuple[bool, float, float]]] = {name: [] for name in methods}
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.mixtures):
            X, labels = draw_mixture(count, seed)
            for name, fit in methods.items():
                model, seconds = timed(fit, X)
                results[name].append(
                    (len(model.weights_) == count, adjusted_rand_score(labels, model.predict(X)), seconds)
                )
        means = {name: np.mean(found, axis=0) for name, found in results.items()}
        ours, peer = means["sosmix"], means["scikit-learn"]
        for name, (right, index, seconds) in means.items():
            gaps = np.subtract(results[name], results["scikit-learn"], dtype=float)[:, 1]
            gap = f"{gaps.mean():+.4f} ± {gaps.std() / np.sqrt(len(gaps)):.4f}"
            row(count, name, f"{right:.0%}", f"{index:.4f}", gap, f"{seconds:.2f}", f"{seconds / peer[2]:.2f}")
        is_met &= ours[0] >= peer[0] and round(ours[1], 4) >= round(peer[1], 4) and ours[2] <= peer[2] / 3
    return verdict(is_met, "K and ARI at least as good as the sweep with 10 starts, in a third of its time")


def labelled(arguments: argparse.Namespace) -> bool:
    sets = {name: (*read(arguments.data, name)[::2], peers) for name, peers in PEERS.items()}
    X, labels = load_wine(return_X_y=True)
    sets["wine"] = (X, labels, (adjusted_rand_score(labels, bic_sweep(X).predict(X)), MCLUST_ON_WINE))
    header("Labelled data: ARI", "Data", "Classes", *STARTS, "criterion='bic'", "scikit-learn", "mclust", "Seconds")
    scores = []
    for name, (X, labels, peers) in sets.items():
        fits = [timed(MomentMixture(**options).fit, X) for options in (*STARTS.values(), {"criterion": "bic"})]
        indices = [adjusted_rand_score(labels, model.predict(X)) for model, _ in fits]
        cells = [f"{index:.3f} (K = {model.n_components_})" for index, (model, _) in zip(indices, fits, strict=True)]
        row(name, len(set(labels)), *cells, *(f"{peer:.3f}" for peer in peers), f"{fits[0][1]:.1f}")
        scores.append([*indices, *peers])
    table = np.array(scores)
    row("mean", "", *(f"{mean:.3f}" for mean in table.mean(axis=0)), "")
    ours, theirs = table[:, 0], table[:, -2:]
    is_met = (ours >= theirs.max(axis=1) - 0.03).all() and ours.mean() > theirs.mean(axis=0).max()
    return verdict(is_met, "nowhere more than 0.03 below the better peer, and the mean above both")


def likelihoods(arguments: argparse.Namespace) -> bool:
    header("K given: log-likelihood above the reference", "Data", "Family", "K", "Reference", *STARTS)
    worst = np.inf
    for name, family, count, reference in LIKELIHOODS:
        X, counts, _ = read(arguments.data, name)
        fits = [
            MomentMixture(count, family=family, **options).fit(X, sample_weight=counts) for options in STARTS.values()
        ]
        gaps = [model.score_samples(X) @ (np.ones(len(X)) if counts is None else counts) - reference for model in fits]
        row(name, family, count, reference, *(f"{gap:+.3f}" for gap in gaps))
        worst = min(worst, gaps[0])
    return verdict(worst >= -0.05, "every reference within 0.05")


def scaling(arguments: argparse.Namespace) -> bool:
    header("Time by length, K = 5", "Rows", "K", "Seconds", "Ratio to the row above")
    times: list[float] = []
    for n_samples in (10**3, 10**4, 10**5, 10**6):
        model, seconds = timed(MomentMixture().fit, draw_mixture(5, arguments.first_seed, n_samples)[0])
        row(f"{n_samples:,}", model.n_components_, f"{seconds:.2f}", f"{seconds / times[-1]:.1f}" if times else "")
        times.append(seconds)
    return verdict(np.max(np.divide(times[1:], times[:-1])) <= 10, "ten times the rows take at most ten times as long")


def fit_mnist(path: Path, n_components: int | str) -> tuple[int, float, float, float]:
    """K, ARI, seconds, and this process's peak memory in GB."""
    with np.load(path) as arrays, threadpool_limits(1):
        model, seconds = timed(MomentMixture(n_components).fit, arrays["X"])
        index = adjusted_rand_score(arrays["y"], model.predict(arrays["X"]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return model.n_components_, index, seconds, peak / 1e9


def mnist(arguments: argparse.Namespace) -> bool:
    header("MNIST digits 0, 1 and 2: 18,623 × 784", "n_components", "K", "ARI", "Seconds", "Peak GB")
    peaks = []
    for n_components in ("auto", 3):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            count, index, seconds, peak = pool.apply(fit_mnist, (arguments.data / "mnist012.npz", n_components))
        row(n_components, count, f"{index:.3f}", f"{seconds:.0f}", f"{peak:.2f}")
        peaks.append(peak)
    return verdict(max(peaks) < 2, "under 2 GB")


PARTS = {part.__name__: part for part in (synthetic, labelled, likelihoods, scaling, mnist)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--mixtures", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    print("Times are processor seconds on one thread.")
    with threadpool_limits(1):
        for options in STARTS.values():  # Imports and caches are not part of any fit's time.
            MomentMixture(**options).fit(draw_mixture(2, 0)[0])
        outcomes = [PARTS[name](arguments) for name in arguments.parts]
    sys.exit(0 if all(outcomes) else 1)


if __name__ == "__main__":
    main()
