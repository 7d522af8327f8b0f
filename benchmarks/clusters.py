"""How well and how fast `MomentClustering` finds labelled classes with default arguments, and what each idea is worth.

    python benchmarks/clusters.py DATA_FOLDER PEERS_JSON [--parts accuracy folds time generated optima subsets]

The JSON file lists, for each CSV file of the folder, its `data` name, its `kind` ("real" or "synthetic") and `shape`,
and the peers' `ari` and `ari_with_k_given`. A `label` of −1 is fitted but not scored. `time` needs R with mclust.
"""

import argparse
import hashlib
import json
import subprocess
import time
import warnings
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from clustering import header, row
from hard_tables import TABLES
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score
from synthetic import draw_mixture

from sosmix import MomentClustering
from sosmix._data.geometry import memberships, nearest
from sosmix._em.loop import Stopping
from sosmix._estimator import clusters, options
from sosmix._selection.clustering import ClusterDesign

FOLDS = 5
MCLUST_SECONDS = 120
VARIANTS = {
    "No logarithms": {"skew": None},
    "Logarithms only for three times the gain": {"skew": 0.15},
    "The best score, without agreement": {"agreement": 0.0},
    "No restarts with K given": {"restarts": False},
    "Copies count in full": {"caps_copies": False},
    "Piles are not blurred": {"blurs_piles": False},
    "No screening of columns": {"screens_columns": False},
    "One axis for 40 rows, not the spectrum": {"follows_spectrum": False},
    "No round components in wide tables": {"is_round_if_wide": False},
}


def listed_sets(arguments, kind=None):
    return [item for item in json.loads(arguments.peers.read_text()) if kind in (None, item["kind"])]


def read(folder, item):
    table = pd.read_csv(folder / item["data"])
    labels = table.pop("label").to_numpy()
    if "part" in item:  # Two to five of the classes, and 50 to 400 of their rows.
        rng, (classes, sizes) = np.random.default_rng(item["part"]), np.unique(labels[labels >= 0], return_counts=True)
        kept = rng.permutation(classes[sizes >= 8])[: rng.integers(2, 6)]
        rows = rng.permutation(np.flatnonzero(np.isin(labels, kept)))[: int(50 * 8 ** rng.random())]
        table, labels = table.iloc[rows], labels[rows]
    return table, labels, len(set(labels[labels >= 0]))


def ari(labels, found):
    return adjusted_rand_score(labels[labels >= 0], found[labels >= 0])


def measured(folder, item, changes=()):
    """The ARI with K unknown and given, the K found, and the seconds with K unknown."""
    (X, labels, count), changes = read(folder, item), dict(changes)

    def design(shapes):
        own = {name: changes.pop(name) for name in vars(shapes) if name in changes}
        return ClusterDesign(replace(shapes, **own), **changes)

    fixed = design(ClusterDesign().shapes)
    with warnings.catch_warnings(action="ignore"), patch.object(options, "ClusterDesign", lambda _: fixed):
        start = time.process_time()
        found = MomentClustering().fit(X)
        seconds, given = time.process_time() - start, MomentClustering(count).fit(X)
    return ari(labels, found.labels_), ari(labels, given.labels_), found.n_clusters_, seconds


def all_measured(arguments, items, changes=()):
    return np.array(Parallel(2)(delayed(measured)(arguments.data, item, changes) for item in items))


def peer(items, name, key):
    return np.array([item[key].get(name) for item in items], dtype=float)


def accuracy(arguments):
    items = listed_sets(arguments)
    results, peers = all_measured(arguments, items), [("ari", "mclust"), ("ari", "sklearn")]
    peers += [("ari_with_k_given", name) for name in ("mclust", "sklearn", "kmeans")]
    header("Each set", "Data", "Classes", "Found", "ARI", "K given", "Seconds")
    for item, (unknown, given, count, seconds) in zip(items, results, strict=True):
        row(item["data"][:-4], item["classes"], f"{count:.0f}", f"{unknown:.3f}", f"{given:.3f}", f"{seconds:.1f}")
    kinds = np.array([item.get("shape", "table") if item["kind"] == "real" else "synthetic" for item in items])
    titles = ("mclust", "scikit-learn", "K given: mclust", "scikit-learn", "k-means")
    header("Mean ARI of sosmix, then of the peer, on the sets where that has a figure", "Sets", "K right", *titles)
    for kind in dict.fromkeys(kinds):
        cells, is_right = [], results[:, 2] == [item["classes"] for item in items]
        for key, name in peers:
            theirs = peer(items, name, key)
            own = (kinds == kind) & ~np.isnan(theirs)
            cells.append(f"{results[own, int(key != 'ari')].mean():.2f}, {theirs[own].mean():.2f}" if own.any() else "")
        row(f"{np.sum(kinds == kind)} {kind}", is_right[kinds == kind].sum(), *cells)


def folds(arguments):
    """Each fold gets the variants that do better than the shipped design on the other folds."""
    items = listed_sets(arguments, "real")
    fold = np.array([int(hashlib.sha256(item["data"][:-4].encode()).hexdigest(), 16) % FOLDS for item in items])
    shipped, gains = all_measured(arguments, items)[:, :2], {}
    header("One change at a time, on the real sets", "Design", "Mean ARI", "K given")
    row("As shipped", *(f"{mean:.3f}" for mean in shipped.mean(axis=0)))
    for name, changes in VARIANTS.items():
        gains[name] = all_measured(arguments, items, changes)[:, :2] - shipped
        errors = gains[name].std(axis=0, ddof=1) / np.sqrt(len(items))
        row(name, *(f"{mean:+.3f} ± {error:.3f}" for mean, error in zip(gains[name].mean(axis=0), errors, strict=True)))
    held_out = shipped.copy()
    header("Chosen on the other folds", "Fold", "Sets", "Changes")
    for number in range(FOLDS):
        merits = {name: gain[fold != number].mean() for name, gain in gains.items()}
        better = sorted((name for name in merits if merits[name] > 0), key=merits.get)
        row(number, np.sum(fold == number), "; ".join(better) or "None")
        if better:
            changes = {key: value for name in better for key, value in VARIANTS[name].items()}
            held_out[fold == number] = all_measured(arguments, np.compress(fold == number, items), changes)[:, :2]
    header("Cross-validated", "K", "Mean ARI", "Lead over mclust", "Sets with a figure for mclust")
    for ours, key in zip(held_out.T, ("ari", "ari_with_k_given"), strict=True):
        leads = (ours - peer(items, "mclust", key))[~np.isnan(peer(items, "mclust", key))]
        lead = f"{leads.mean():.3f} ± {leads.std(ddof=1) / np.sqrt(len(leads)):.3f}"
        row("unknown" if key == "ari" else "given", f"{ours.mean():.3f}", lead, len(leads))


def subsets(arguments):
    """Small tables are where the choice of K is hard, and too few of the sets are small."""
    wholes = [item for item in listed_sets(arguments, "real") if item["classes"] > 4]
    items = [item | {"part": (number, part)} for number, item in enumerate(wholes) for part in range(4)]
    shipped, plain = (all_measured(arguments, items, {"restarts": False} | own)[:, 0] for own in ({}, {"agreement": 0}))
    header("Random parts of the real sets with five classes or more", "Parts", "Mean ARI", "Gain by agreement")
    error = np.std(shipped - plain, ddof=1) / np.sqrt(len(items))
    row(len(items), f"{shipped.mean():.3f}", f"{np.mean(shipped - plain):.3f} ± {error:.3f}")


def mclust_seconds(path, most):
    """With its defaults on the columns of numbers, over as many K as its figures had. Cut off at a limit."""
    program = (
        "suppressMessages(library(mclust)); a <- commandArgs(TRUE); d <- read.csv(a[1]); d$label <- NULL;"
        "cat(system.time(Mclust(Filter(is.numeric, d), G = 1:as.integer(a[2]), verbose = FALSE))[[1]])"
    )
    try:
        command = ["Rscript", "-e", program, str(path), str(most)]
        return float(subprocess.run(command, capture_output=True, check=True, timeout=MCLUST_SECONDS).stdout)
    except subprocess.TimeoutExpired:
        return float(MCLUST_SECONDS)


def total_time(arguments):
    items = listed_sets(arguments, "real")
    ours = all_measured(arguments, items)[:, 3]
    limits = ((arguments.data / item["data"], 9 if item["classes"] < 8 else item["classes"] + 5) for item in items)
    theirs = np.array(Parallel(2, prefer="threads")(delayed(mclust_seconds)(*pair) for pair in limits))
    header(
        "Processor seconds on the real sets",
        "sosmix",
        "mclust",
        "Ratio",
        "Median ratio",
        "Sets that mclust did not end",
    )
    ratios = (f"{ratio:.2f}" for ratio in (ours.sum() / theirs.sum(), np.median(ours / theirs)))
    row(f"{ours.sum():.0f}", f"{theirs.sum():.0f}", *ratios, np.sum(theirs >= MCLUST_SECONDS))


def _found(X, labels):
    found = MomentClustering().fit(X)
    return found.n_clusters_, ari(labels, found.labels_)


def generated(arguments):
    """With seeds that played no part in the design."""
    header("Generated tables, 6 seeds each", "Table", "One population is one", "Three are three", "Their mean ARI")
    for table in TABLES:
        samples = (table(np.random.default_rng(100 + seed), count) for count in (1, 3) for seed in range(6))
        one, three = np.reshape(Parallel(2)(delayed(_found)(*sample) for sample in samples), (2, 6, 2))
        row(
            table.__name__.replace("_", " "),
            np.sum(one[:, 0] == 1),
            np.sum(three[:, 0] == 3),
            f"{three[:, 1].mean():.2f}",
        )
    draws = {
        "Gaussian": lambda rng, size: rng.standard_normal(size),
        "t, 3 degrees": lambda rng, size: rng.standard_t(3, size),
        "uniform": lambda rng, size: rng.random(size),
        "gamma, shape 2": lambda rng, size: rng.gamma(2, 1, size),
        "exponential": lambda rng, size: rng.exponential(1, size),
        "log-normal, σ = 0.6": lambda rng, size: rng.lognormal(0, 0.6, size),
    }
    sizes = [(n_rows, n) for n_rows in (200, 600, 2500) for n in (1, 2, 4)] + [(40, 10), (100, 30), (50, 300)]
    header("One population with independent columns: samples in which one is found", "Shape", f"Of {2 * len(sizes)}")
    for name, draw in draws.items():
        samples = (draw(np.random.default_rng([seed, *size]), size) for size in sizes for seed in range(2))
        row(name, sum(k == 1 for k, _ in Parallel(2)(delayed(_found)(X, np.zeros(len(X))) for X in samples)))
    found = Parallel(2)(delayed(_found)(*draw_mixture(5, seed)) for seed in range(50))
    print(f"\n50 test mixtures of five components: mean ARI {np.mean(found, axis=0)[1]:.3f}")


def shortfall(folder, item):
    """How far the score with K given lies above the best of 200 random starts of the same model, and the rows."""
    (X, _, count), results, search = read(folder, item), [], clusters.search_clusters
    with patch.object(clusters, "search_clusters", lambda *given: results.append(search(*given)) or results[0]):
        MomentClustering(count).fit(X)
    chosen, rng = results[0].chosen, np.random.default_rng(1)
    points, weights = chosen.sample.observed(chosen.model).columns.T, chosen.sample.weights
    starts = [memberships(nearest(points, rng.choice(points, count, replace=False)), weights) for _ in range(200)]
    with np.errstate(all="ignore"):
        fits = chosen.sample.fitted(
            chosen.model, [start for start in starts if len(start) == count], Stopping(0.02, 30)
        )
    best, own = min(fits, key=lambda fit: fit.rank), replace(chosen.sample.criterion, overlap=0.0)
    # Under light tails the choice leaves out the charge for overlap, so a fit must be beaten on both counts.
    return min(chosen.score - best.score, chosen.by(own) + chosen.penalty - best.by(own) - best.penalty), len(X)


def optima(arguments):
    items = listed_sets(arguments, "real")
    found = Parallel(2)(delayed(shortfall)(arguments.data, item) for item in items)
    header("With K given: where 200 random starts score lower by more than 1", "Data", "By", "For each row")
    for item, (gap, size) in zip(items, found, strict=True):
        if gap > 1:
            row(item["data"][:-4], f"{gap:.1f}", f"{gap / size:.3f}")
    print(f"\nOf {len(items)} sets, the search is ahead by more than 1 on {sum(gap < -1 for gap, _ in found)}.")


def main():
    parts = {
        "accuracy": accuracy,
        "folds": folds,
        "time": total_time,
        "generated": generated,
        "optima": optima,
        "subsets": subsets,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("peers", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
