"""How often `peaks_` claims more peaks than there are, and how many it confirms in labelled data.

python benchmarks/peaks.py [DATA_FOLDER] [--samples 10]
"""

import argparse
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from clustering import header, read, row
from threadpoolctl import threadpool_limits

from sosmix._data.sketch import Sketch
from sosmix._fit.search.searching import QuickFits
from sosmix._proofs.peaks import count_peaks

SIZES, COLUMNS = (100, 1000, 10_000), (1, 2, 5)
SETS = ("faithful", "iris", "enzyme", "galaxies", "flea", "tetra", "hepta", "engytime", "unbalance", "r15", "s1", "d31")


def rotated(X, rng):
    return X @ np.linalg.qr(rng.standard_normal((X.shape[1],) * 2))[0]


def bent(rng, size):
    X = rng.standard_normal(size)
    return X + np.eye(size[1])[-1] * X[:, :1] ** 2 * (size[1] > 1)


def two_in_noise(rng, size):
    is_noise = rng.random((size[0], 1)) < 0.15
    return np.where(is_noise, rng.uniform(-6, 14, size), rng.normal(8.0 * rng.integers(0, 2, (size[0], 1)), 1, size))


def two_flat(rng, size):
    return rng.random(size) + np.eye(size[1])[0] * 1.5 * rng.integers(0, 2, (size[0], 1))


# The true number of peaks, and the draw.
POPULATIONS = {
    "uniform": (1, lambda rng, size: rng.random(size)),
    "exponential": (1, lambda rng, size: rng.exponential(1, size)),
    "log-normal": (1, lambda rng, size: rng.lognormal(0, 1, size)),
    "Cauchy": (1, lambda rng, size: rng.standard_cauchy(size)),
    "bent": (1, bent),
    "rounded uniform": (1, lambda rng, size: rng.integers(0, 7, size).astype(float)),
    "rounded Gaussian": (1, lambda rng, size: (rng.normal(0, 1.2, size) + rng.normal(0, 1, (size[0], 1))).round()),
    "logarithms of counts": (1, lambda rng, size: np.log1p(rng.poisson(4, size))),
    "rotated counts": (1, lambda rng, size: rotated(rng.poisson(2, size), rng)),
    "two in noise": (2, two_in_noise),
    "two uniform": (2, two_flat),
}


def peaks_in(X):
    return count_peaks(Sketch.of(X), QuickFits()).at_least


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--samples", type=int, default=10, help="for each number of rows and of columns")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        header("Generated populations", "Population", "Samples", "Too many", "All confirmed", "Seconds")
        for name, (truth, draw) in POPULATIONS.items():
            cases, start = list(product(range(arguments.samples), SIZES, COLUMNS)), time.process_time()
            found = np.array([peaks_in(draw(np.random.default_rng(case), case[1:])) for case in cases])
            seconds = (time.process_time() - start) / len(cases)
            row(name, len(cases), (found > truth).sum(), (found >= truth).sum(), f"{seconds:.2f}")
        if arguments.data:
            header("Labelled data", "Data", "Peaks")
            for name in SETS:
                X = read(arguments.data, name)[0]
                row(name, peaks_in(X.reshape(len(X), -1)))


if __name__ == "__main__":
    main()
