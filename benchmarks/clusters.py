"""How well and how fast `MomentClustering` finds labelled classes with default arguments, and what each part is worth.

    python benchmarks/clusters.py DATA_FOLDER PEERS_JSON [--parts accuracy shapes ablation]

The JSON file lists, for each CSV file of the folder, its `data` name, its `kind` ("real" or "synthetic"), its number of
`classes`, and the peers' `ari`. A `label` of −1 is fitted but not scored.
"""

import argparse
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from clustering import MCLUST_ON_WINE, PEERS, header, read, row, timed
from sklearn.cluster import HDBSCAN
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale
from synthetic import draw_mixture
from threadpoolctl import threadpool_limits

from sosmix import MomentClustering
from sosmix._atoms.seeding import RelaxationSeeder
from sosmix._data.sketch import Sketch
from sosmix._selection import kmeans_plus_plus_seeder
from sosmix._selection.clustering import ClusterDesign, search_clusters

GROUPS = ("real", "synthetic", "ten", "test mixtures")
DESIGN = ClusterDesign()
VARIANTS = {
    "As shipped": DESIGN,
    "No joins: one component a cluster": replace(DESIGN, joins=False),
    "No charge for overlap": replace(DESIGN, criterion=replace(DESIGN.criterion, overlap=0.0)),
    "Overlap charged under light tails too": replace(DESIGN, trusts_light_tails=False),
    "No extra charge for centres": replace(DESIGN, criterion=replace(DESIGN.criterion, centres=0.0)),
    "BIC's charge for covariances": replace(DESIGN, criterion=replace(DESIGN.criterion, is_shrunk=False)),
    "A prior a quarter as strong": replace(DESIGN, shapes=replace(DESIGN.shapes, prior_strength=0.25)),
    "No ridge": replace(DESIGN, shapes=replace(DESIGN.shapes, ridge=0.0)),
    "Low rank from 12 columns on": replace(DESIGN, shapes=replace(DESIGN.shapes, wide=11)),
    "A uniform background": replace(DESIGN, shapes=replace(DESIGN.shapes, has_background=True)),
    "k-means++ starts": DESIGN,
}


def labelled_sets(arguments):
    """For each: its name, group, rows and labels, and the recorded ARI of mclust."""
    listed = [
        (item["data"][:-4], item["kind"], item["ari"]["mclust"]) for item in json.loads(arguments.peers.read_text())
    ]
    for name, group, mclust in [*listed, *((name, "ten", peers[1]) for name, peers in PEERS.items())]:
        X, _, labels = read(arguments.data, name)
        if not np.isnan(X).any():  # Else it has text or gaps, which the peers here cannot take.
            yield name, group, X, labels, mclust
    yield "wine", "ten", *load_wine(return_X_y=True), MCLUST_ON_WINE
    for seed in range(arguments.mixtures):
        yield f"mixture {seed}", "test mixtures", *draw_mixture(5, seed), None


def ari(labels, found):
    return adjusted_rand_score(labels[labels >= 0], found[labels >= 0])


def sweep(X, classes):
    """K from 1 to 9, or to the true K + 5 from 8 classes on, over four structures with one start each."""
    counts = range(1, (9 if classes < 8 else classes + 5) + 1)
    kinds = ("spherical", "diag", "tied", "full")
    fits = [GaussianMixture(k, covariance_type=kind, random_state=0).fit(X) for kind in kinds for k in counts]
    return min(fits, key=lambda model: model.bic(X))


def accuracy(arguments):
    titles = ("sosmix", "K given", "mclust", "scikit-learn", "HDBSCAN", "sosmix, s", "scikit-learn, s")
    header("Adjusted Rand index", "Data", "Classes", "Found", *titles)
    results = {group: [] for group in GROUPS}
    for name, group, X, labels, mclust in labelled_sets(arguments):
        classes = len(set(labels[labels >= 0]))
        (ours, seconds), (peer, peer_seconds) = timed(MomentClustering().fit, X), timed(sweep, X, classes)
        others = MomentClustering(classes).fit_predict(X), peer.predict(X), HDBSCAN(copy=True).fit_predict(scale(X))
        given, sklearn, hdbscan = (ari(labels, found) for found in others)
        figures = [ari(labels, ours.labels_), given, np.nan if mclust is None else mclust, sklearn, hdbscan]
        results[group].append([*figures, seconds, peer_seconds])
        if group != "test mixtures":
            row(name, classes, ours.n_clusters_, *(f"{figure:.3f}" for figure in results[group][-1]))
    for group, found in results.items():
        means, totals = np.nanmean(found, axis=0)[:5], np.sum(found, axis=0)[5:]
        row(f"{len(found)} {group}", "", "", *(f"{figure:.3f}" for figure in (*means, *totals)))


def shapes(_):
    draws = {
        "Gaussian": lambda rng, size: rng.standard_normal(size),
        "t, 3 degrees": lambda rng, size: rng.standard_t(3, size),
        "uniform": lambda rng, size: rng.random(size),
        "gamma, shape 2": lambda rng, size: rng.gamma(2, 1, size),
        "exponential": lambda rng, size: rng.exponential(1, size),
        "log-normal, σ = 0.6": lambda rng, size: rng.lognormal(0, 0.6, size),
    }
    sizes = [(n_rows, n) for n_rows in (200, 600, 2500) for n in (1, 2, 4)]
    header("One cluster with independent columns: samples in which one is found", "Shape", "Of 18")
    for name, draw in draws.items():
        samples = (draw(np.random.default_rng([seed, *size]), size) for size in sizes for seed in range(2))
        row(name, sum(MomentClustering().fit(X).n_clusters_ == 1 for X in samples))


def ablation(arguments):
    sets = [item for item in labelled_sets(arguments) if not item[0].startswith("mixture") or int(item[0][8:]) < 20]
    groups, table = np.array([item[1] for item in sets]), []
    header("One change at a time", "Design", *GROUPS)
    for name, design in VARIANTS.items():
        table.append([])
        for _, _, X, labels, _ in sets:
            seeder = kmeans_plus_plus_seeder if "k-means" in name else RelaxationSeeder()
            found = search_clusters(Sketch.of(X), seeder, None, None, design)
            mixture = found.selection.mixture
            members = np.eye(found.clusters.max() + 1)[found.clusters[mixture._order]]
            table[-1].append(ari(labels, (mixture.predict_proba(X) @ members).argmax(axis=1)))
        row(name, *(f"{np.mean(np.compress(groups == group, table[-1])):.3f}" for group in GROUPS))
    scores, is_public = np.array(table), groups != "test mixtures"
    without = scores[:, is_public].sum(axis=1, keepdims=True) - scores * is_public
    left_out = scores[without.argmax(axis=0), np.arange(len(sets))]
    row("The best on all other sets, for each set", *(f"{left_out[groups == group].mean():.3f}" for group in GROUPS))


def main():
    parts = {part.__name__: part for part in (accuracy, shapes, ablation)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("peers", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--mixtures", type=int, default=50)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("Times are processor seconds on one thread.")
    with threadpool_limits(1):
        MomentClustering().fit(draw_mixture(2, 0)[0])  # Imports and caches are not part of any fit's time.
        for name in arguments.parts:
            parts[name](arguments)


if __name__ == "__main__":
    main()
