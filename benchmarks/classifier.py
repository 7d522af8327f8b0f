"""`MixtureClassifier` beside LDA and mclust's MclustDA, by five-fold cross-validation on the same folds.

    python benchmarks/classifier.py DATA_FOLDER PEERS_JSON [--without-mclust] [--most-rows 1500]

The JSON file lists the sets, as for `clusters.py`. MclustDA needs R with mclust. Where it fails or runs out of time
on a fold, the set has no accuracy for it. A set that ran out of time counts with that limit.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from cluster_problems import listed_sets, read
from clustering import header, row
from clusters import in_parallel, with_error
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold

from sosmix import MixtureClassifier

MCLUST_SECONDS = 60
PROGRAM = """
suppressMessages(library(mclust)); d <- read.csv(commandArgs(TRUE)[1]); X <- d[, -(1:2)]; right <- 0
seconds <- system.time(for (fold in unique(d$fold)) {
  out <- d$fold == fold
  model <- MclustDA(X[!out, ], d$label[!out], verbose = FALSE)
  right <- right + sum(as.character(predict(model, X[out, ])$classification) == d$label[out])
})[[1]]
cat(right / nrow(d), seconds)
"""


def cross_validated(model, X, labels, folds):
    start, found = time.process_time(), np.empty_like(labels)
    for is_out in folds == np.unique(folds)[:, None]:
        found[is_out] = model.fit(X[~is_out], labels[~is_out]).predict(X[is_out])
    return np.mean(found == labels), time.process_time() - start


def mclust(X, labels, folds):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        pd.concat([pd.DataFrame({"fold": folds, "label": labels}), X], axis=1).to_csv(path, index=False)
        try:
            done = subprocess.run(
                ["Rscript", "-e", PROGRAM, path], capture_output=True, check=True, timeout=MCLUST_SECONDS
            )
        except subprocess.TimeoutExpired:
            return np.nan, MCLUST_SECONDS
        except subprocess.CalledProcessError:
            return np.nan, np.nan
        return tuple(map(float, done.stdout.split()))


def measured(arguments, item):
    """The accuracy and the processor seconds of each of the three."""
    X, labels = read(arguments.data, item)
    kept = np.random.default_rng(0).permutation(np.flatnonzero(labels >= 0))[: arguments.most_rows]
    X, labels, folds = X.iloc[kept].reset_index(drop=True), labels[kept], np.empty(len(kept), dtype=int)
    numbers = pd.get_dummies(X, drop_first=True, dtype=float)
    with warnings.catch_warnings(action="ignore"):
        for fold, (_, rows) in enumerate(StratifiedKFold().split(X, labels)):
            folds[rows] = fold
        ours = cross_validated(MixtureClassifier(), X, labels, folds)
        linear = cross_validated(LinearDiscriminantAnalysis(), numbers, labels, folds)
    return ours, linear, (np.nan, np.nan) if arguments.without_mclust else mclust(numbers, labels, folds)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("peers", type=Path)
    parser.add_argument("--without-mclust", action="store_true")
    parser.add_argument("--most-rows", type=int, default=1500)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    items = listed_sets(arguments.peers, "real")
    results = in_parallel(arguments, measured, ((arguments, item) for item in items))
    header("Accuracy, and seconds", "Data", "sosmix", "LDA", "MclustDA", "sosmix, s", "MclustDA, s")
    for item, own in zip(items, results, strict=True):
        row(item["data"][:-4], *(f"{value:.3f}" for value in own[:, 0]), *(f"{value:.1f}" for value in own[::2, 1]))
    (ours, linear, theirs), (our_time, _, their_time) = results.T
    has_all, better = ~np.isnan(theirs), np.fmax(linear, theirs)
    print(f"\n{len(ours)} sets: sosmix {ours.mean():.3f}, LDA {linear.mean():.3f}; lead {with_error(ours - linear)}.")
    if has_all.any():
        print(f"Lead over MclustDA on the {has_all.sum()} sets that it ends: {with_error((ours - theirs)[has_all])}.")
        print(f"Lead over the better of both on each set: {with_error(ours - better)}.")
        has_time = ~np.isnan(their_time)
        ratios = their_time[has_time].sum() / our_time[has_time].sum(), np.median((their_time / our_time)[has_time])
        print("MclustDA takes {:.1f} times as long in all, and {:.1f} times on the median set.".format(*ratios))


if __name__ == "__main__":
    main()
