"""Time and peak memory over shapes of table, beside scikit-learn's one-start sweep in the same run.

    python benchmarks/shapes.py DATA_FOLDER [--parts tables growth commands] [--only NAME ...] [--repeats 1]

The sweep is K = 1–9 with four structures, on one thread or all, whichever is faster on a sample. Past 500 columns it
leaves out "full" and "tied", which are a hundred times slower. Its missing cells are filled with the column's mean, and
past 200,000 rows its time is scaled up from so many. Each contestant runs in a process of its own, after a warm-up.
`growth` takes ten times the rows or the columns, and `commands` times whole processes on CSV files.
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from clustering import header, row
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from sosmix import MomentClustering, MomentMixture

PEER_ROWS, PEER_COLUMNS = 200_000, 500
REAL = ("iris", "oslo", "wdbc", "beans", "pendigits", "srbct")
COMMANDS = (
    "iris",
    "64 × 6,830",
    "506 × 14, skewed, floors",
    "3,000 × 4, ties",
    "2,800 × 28 scores, gaps",
    "54,000 × 7, skewed",
)
GROWTHS = (
    ((10_000, 10), (100_000, 10)),
    ((10**6, 2), (10**7, 2)),
    ((1000, 100), (1000, 1000)),
    ((200, 1000), (200, 10_000)),
)
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, "-m", "sosmix", *sys.argv[1:]], capture_output=True, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def groups(rows, columns, count=4, skew=0.0):
    """Correlated groups that overlap a little; with `skew`, bent by an exponential."""
    rng = np.random.default_rng([rows, columns])
    labels, factors = rng.integers(count, size=rows), min(columns, 3)
    X = rng.standard_normal((rows, columns))
    for k in range(count):
        loadings, own = rng.normal(0, 0.5, (factors, columns)), labels == k
        X[own] += rng.standard_normal((own.sum(), factors)) @ loadings + rng.normal(0, 6 / columns**0.35, columns)
    return np.exp(skew * X / X.std(axis=0)) if skew else X


def with_gaps(X, share):
    return np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)


def scores(X):
    return np.clip(np.rint(3.5 + 1.4 * (X - X.mean(axis=0)) / X.std(axis=0)), 1, 6)


def with_floors(X):
    """Half of the columns are mostly at their floor, and all are rounded."""
    floors = np.where(np.arange(X.shape[1]) % 2, np.quantile(X, 0.6, axis=0), -np.inf)
    return np.maximum(X, floors).round(1)


GENERATED = {
    "50 × 2": lambda: groups(50, 2, 2),
    "1,000 × 1": lambda: groups(1000, 1, 3),
    "1,000 × 5": lambda: groups(1000, 5),
    "506 × 14, skewed, floors": lambda: with_floors(groups(506, 14, skew=0.7)),
    "3,000 × 4, ties": lambda: with_floors(groups(3000, 4) / 3),
    "2,800 × 28 scores, gaps": lambda: with_gaps(scores(groups(2800, 28)), 0.01),
    "2,000 × 10, 20 % missing": lambda: with_gaps(groups(2000, 10), 0.2),
    "54,000 × 7, skewed": lambda: groups(54_000, 7, skew=0.7).round(2),
    "5,000 × 100": lambda: groups(5000, 100),
    "2,000 × 100, 10 % missing": lambda: with_gaps(groups(2000, 100), 0.1),
    "200 × 1,000": lambda: groups(200, 1000),
    "64 × 6,830": lambda: groups(64, 6830),
    "200 × 10,000": lambda: groups(200, 10_000),
    "1,000,000 × 2": lambda: groups(10**6, 2),
    "10,000,000 × 2": lambda: groups(10**7, 2),
}


def table(name, folder):
    if name in GENERATED:
        return GENERATED[name]()
    return pd.read_csv(folder / f"{name}.csv").drop(columns="label").to_numpy(float)


def sweep(X):
    structures = ("diag", "spherical", "full", "tied")[: 4 if X.shape[1] <= PEER_COLUMNS else 2]
    part = np.where(np.isnan(X[:PEER_ROWS]), np.nanmean(X[:PEER_ROWS], axis=0), X[:PEER_ROWS])

    def timed(threads, counts):
        with threadpool_limits(threads):
            start = time.perf_counter()
            for count in counts:
                for structure in structures:
                    GaussianMixture(count, covariance_type=structure, random_state=0).fit(part).bic(part)
            return time.perf_counter() - start

    return [timed(min((1, None), key=lambda threads: timed(threads, [2])), range(1, 10)) * len(X) / len(part)]


def fitted(estimator, X):
    """Seconds for the fit, and for all else that a command prints."""
    start = time.perf_counter()
    model = estimator().fit(X)
    middle = time.perf_counter()
    model.summary()
    return [middle - start, time.perf_counter() - middle]


def measured(name, folder, estimator):
    X = table(name, folder)
    seconds = sweep(X) if estimator is None else fitted(estimator, X)
    return [*seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]


def tables(arguments):
    ours, ratios = ("Time ÷ the sweep's", "Seconds for the rest", "Memory ÷ the sweep's"), []
    header("Shapes: MomentMixture, MomentClustering", "Table", "Sweep, s", *ours)
    for name in arguments.only or [*GENERATED, *REAL]:
        jobs = [(name, arguments.folder, own) for own in (None, MomentMixture, MomentClustering)] * arguments.repeats
        with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
            runs = pool.starmap(measured, jobs, 1)
        (seconds, memory), *own = (np.min(runs[i::3], axis=0) for i in range(3))
        times, rests, peaks = np.transpose(own)
        ratios.append(times / seconds)
        columns = (ratios[-1], "{:.2g}"), (rests, "{:.1f}"), (peaks / memory, "{:.1f}")
        row(name, f"{seconds:.2f}", *(", ".join(map(form.format, values)) for values, form in columns))
    row("Median", "", ", ".join(map("{:.2g}".format, np.median(ratios, axis=0))), "", "")


def growth(_):
    def cost(estimator, X):
        seconds = sum(fitted(estimator, X))
        tracemalloc.start()
        fitted(estimator, X)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    header("Ten times the size, with all that a command prints", "From", "To", "Time, times", "Memory, times")
    for shapes in GROWTHS:
        small, large = (groups(*shape) for shape in shapes)
        ratios = np.array([cost(own, large) / cost(own, small) for own in (MomentMixture, MomentClustering)])
        row(*(f"{m:,} × {n:,}" for m, n in shapes), *(", ".join(map("{:.1f}".format, own)) for own in ratios.T))


def command(*words):
    """Seconds, and the peak in MB. That includes the parent's, so a small process starts it."""
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", LAUNCHER, *words]).split())
    return seconds, peak / (1024**2 if sys.platform == "darwin" else 1024)


def commands(arguments):
    header("Whole commands: fit, cluster", "Table", "Seconds", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only or COMMANDS:
            pd.DataFrame(table(name, arguments.folder)).add_prefix("x").to_csv(path := f"{folder}/t.csv", index=False)
            runs = [[command(verb, path) for verb in ("fit", "cluster")] for _ in range(arguments.repeats)]
            seconds, peaks = np.min(runs, axis=0).T
            row(name, ", ".join(map("{:.1f}".format, seconds)), ", ".join(map("{:.0f}".format, peaks)))


def main():
    parts = {part.__name__: part for part in (tables, commands, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):  # A child cannot use the threads that its parent has started.
        for estimator in (MomentMixture, MomentClustering):
            fitted(estimator, groups(200, 3))
    for name in sorted(arguments.parts, key=list(parts).index):  # A child's peak memory includes its parent's.
        parts[name](arguments)


if __name__ == "__main__":
    main()
