"""What each rule of the search is worth: on a generated case of its own, and on random parts of labelled sets.

    python benchmarks/rules.py [--seeds 10] [--first-seed 1000] [--data DATA_FOLDER PEERS_JSON]

A case passes if the number of groups is right and the adjusted Rand index (ARI) reaches 0.9, unless it states less.
On the parts, each source counts once. Rules that only find better optima are judged by the score that they reach.
"""

import argparse
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from cluster_problems import large_classes, listed_sets, read
from clustering import header, row
from hard_tables import logged_counts, repeated_rows
from sklearn.metrics import adjusted_rand_score

from sosmix import MixtureRegression, MomentClustering, MomentMixture
from sosmix._native.search import pursued_projections


def grid(rng):
    labels = np.arange(600) % 25
    return 5.7 * np.column_stack(np.divmod(labels, 5)) + rng.standard_normal((600, 2)), labels


def hidden(rng):
    """In a plane, among wider noise."""
    labels, X = rng.integers(0, 4, 600), rng.standard_normal((600, 16)) * np.r_[1, 1, rng.uniform(3, 8, 14)]
    X[:, :2] += 7 * np.column_stack(np.divmod(labels, 2))
    return X @ np.linalg.qr(rng.standard_normal((16, 16)))[0], labels


def rare(rng):
    labels = rng.integers(0, 3, 30_000)
    X = np.array([[0, 0], [6, 0], [0, 7]])[labels] + rng.standard_normal((30_000, 2))
    X[:6], labels[:6] = rng.normal(7, 0.2, (6, 2)), 3
    return X, labels


def tight_beside_wide(rng):
    labels = rng.integers(0, 4, 1200)
    tight = rng.normal(0, 0.01, (1200, 2)) + np.outer(30 + labels / 10, [1, 0])
    return np.where(labels[:, None] == 3, rng.normal(0, 10, (1200, 2)), tight), labels


def coded(rng):
    """One column holds a code in a few rows."""
    labels, is_coded = rng.integers(0, 2, 500), rng.random(500) < 0.04
    X = rng.standard_normal((500, 4)) + 5 * labels[:, None] * [0, 1, 1, 1]
    X[is_coded, 0] = 0.2
    return X, labels + 2 * is_coded


def noise(rng):
    """Some dozen rows always lie near a plane."""
    return rng.standard_normal((60, 6)), np.zeros(60)


class LastOnTheOthers(MixtureRegression):
    def fit_predict(self, X):
        return self.fit(X[:, :-1], X[:, -1]).responsibilities(X[:, :-1], X[:, -1]).argmax(axis=1)


def a_few_rows(rng):
    return rng.random((6, 2)), np.zeros(6)


def flat_pair(rng):
    labels = np.arange(200) % 2
    return rng.beta(2, 2, 200) + 0.9 * labels, labels


def blob_on_an_arc(rng):
    labels, angles = (np.arange(240) % 5 > 1).astype(int), rng.uniform(0.35, np.pi - 0.35, 240)
    arc = rng.uniform(4.2, 7.6, (240, 1)) * np.column_stack([np.cos(angles), -np.sin(angles)])
    disc = 3.3 * np.sqrt(rng.random(240)) * np.exp(2j * np.pi * rng.random(240))
    return np.where(labels[:, None], arc, np.column_stack([disc.real, disc.imag])), labels


def long_and_lumpy(rng):
    labels = (rng.random(8000) < 0.3).astype(int)
    X = rng.standard_normal((8000, 2)) + (rng.random((8000, 1)) < 0.35) * [2.7, 0] + rng.exponential(0.5, (8000, 2))
    return X + 12 * labels[:, None], labels


def sheets(rng):
    return large_classes(rng, 2500, 28, 2)


def log_normal(rng):
    labels = np.arange(300) % 3
    return np.exp(1.2 * rng.standard_normal((300, 3)) + 5.5 * np.eye(3)[labels]), labels


class Rule(NamedTuple):
    estimator: Callable
    case: Callable | None
    target: str
    """Within sosmix. Setting it to `off` takes the rule away."""
    off: object
    least: float = 0.9

    def removed(self):
        return patch(f"sosmix.{self.target}", self.off)


RULES = {
    "Coincidences are charged": Rule(
        LastOnTheOthers,
        noise,
        "_fit.search.objective.Candidate.coincidence_charge",
        0,
    ),
    "Few rows pay more": Rule(MomentMixture, a_few_rows, "_fit.search.objective._WARINESS", 0),
    "Many clusters may share a spread": Rule(MomentMixture, grid, "_fit.search.hierarchies._GRID_COLUMNS", 0),
    "Spikes seed components": Rule(MomentMixture, coded, "_fit.search.seeding._SPIKE_PATTERNS", 0),
    "Splits add a component": Rule(MomentMixture, rare, "_fit.search.exploration._PROMISING", np.inf),
    "Neighbours start a fit": Rule(MomentMixture, None, "_fit.search.starts.FEW", 0),
    "Swaps": Rule(MomentMixture, None, "_fit.search.stage._SWAP_GAIN", np.inf),
    "Seeds come from a second plane": Rule(
        MomentMixture,
        hidden,
        "_fit.search.seeding.pursued_projections",
        lambda *given: pursued_projections(*given)[:1],
    ),
    "Splits add a cluster": Rule(MomentClustering, tight_beside_wide, "_fit.search.clustering._PLAIN_SPLIT", np.inf),
    "A valley keeps clusters apart": Rule(MomentClustering, flat_pair, "_fit.search.joins._VALLEY", 0),
    "Bent groups join by their parts": Rule(MomentClustering, blob_on_an_arc, "_fit.search.joins._NEAR", np.inf, 0.4),
    "Many rows raise the bar": Rule(MomentClustering, long_and_lumpy, "_fit.search.joins._LEAD_PER_ROW", 0),
    "A lasting partition wins": Rule(MomentClustering, sheets, "_fit.search.clustering._SAME_CLUSTERS", 2),
    "Logarithms": Rule(MomentClustering, log_normal, "_fit.search.skew._LEAST_GAIN", np.inf),
    "Copies count once": Rule(
        MomentClustering, lambda rng: repeated_rows(rng, 1), "_fit.search.outliers._BY_CHANCE", 0
    ),
    "Piles are blurred": Rule(
        MomentClustering,
        lambda rng: logged_counts(rng, 1),
        "families._emissions.standardization.Standardization.blurred",
        lambda units, *_: units,
    ),
}


def passes(rule, seed):
    X, labels = rule.case(np.random.default_rng(seed))
    found = rule.estimator().fit_predict(X)
    return adjusted_rand_score(labels, found) >= rule.least and (
        rule.least < 0.9 or len(set(found)) == len(set(labels))
    )


def on_parts(estimator, folder, items):
    """For each source: the mean ARI, and the mean score."""
    found, estimator = [], MomentMixture if estimator is LastOnTheOthers else estimator
    for X, labels in (read(folder, item | {"part": part}) for item in items for part in range(4)):
        model = estimator().fit(X := X if estimator is MomentClustering else X.select_dtypes("number"))
        score = min(tried.score for tried in model._fitted.estimate.selection.tried)
        found.append((adjusted_rand_score(labels[labels >= 0], model.predict(X)[labels >= 0]), score))
    return np.reshape(found, (len(items), 4, 2)).mean(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--data", type=Path, nargs=2)
    parser.add_argument("--only", default="", help="the start of the rules' names")
    arguments = parser.parse_args()
    rules = {name: rule for name, rule in RULES.items() if name.startswith(arguments.only)}
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    header(f"Cases that pass, of {len(seeds)}", "Rule", "With it", "Without")
    for name, rule in rules.items():
        counts = []
        for context in (nullcontext(), rule.removed()) if rule.case else ():
            with context:
                counts.append(sum(passes(rule, seed) for seed in seeds))
        row(name, *counts or ("", ""))
    if arguments.data:
        items = [item for item in listed_sets(arguments.data[1], "real") if item.get("shape") != "mixed"]
        whole = {own: on_parts(own, arguments.data[0], items) for own in {rule.estimator for rule in rules.values()}}
        header("Gain on random parts", "Rule", "ARI", "Score, up to 30 a source")
        for name, rule in rules.items():
            with rule.removed():
                gains = ((whole[rule.estimator] - on_parts(rule.estimator, arguments.data[0], items)) * [1, -1]).clip(
                    -30, 30
                )
            row(name, *(f"{own.mean():+.3f} ± {own.std(ddof=1) / len(own) ** 0.5:.3f}" for own in gains.T))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
