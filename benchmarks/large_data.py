"""Ten million rows in memory beside scikit-learn, and a hundred million from a Parquet file."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.mixture import GaussianMixture
from synthetic import draw_mixture

from sosmix import Mixture, MomentMixture


def in_memory(rows, seeds):
    for seed in seeds:
        X, _ = draw_mixture(5, seed, rows)
        times = []
        for model, data in (
            (MomentMixture(), X),
            (GaussianMixture(5, covariance_type="diag", random_state=0), X),
            (
                GaussianMixture(5, covariance_type="diag", random_state=0),
                X[np.random.default_rng(0).choice(rows, 100_000)],
            ),
        ):
            start = time.perf_counter()
            model.fit(data)
            times.append(time.perf_counter() - start)
            print(
                f"seed {seed}, {type(model).__name__} on {len(data):,} rows: K = {len(model.weights_)}, "
                f"{times[-1]:.2f} s ({times[-1] / times[0]:.2f} × sosmix), mean log-likelihood {model.score(X):.5f}"
            )


def from_parquet(rows):
    X, labels = draw_mixture(5, 0, 100_000)
    theta = [np.append(X[labels == k].mean(axis=0), X[labels == k].std(axis=0)) for k in range(5)]
    truth, schema = Mixture("gaussian", np.bincount(labels) / len(X), theta), pa.schema({"x": "f8", "y": "f8"})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.parquet"
        with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
            for part, first in enumerate(range(0, rows, 1_000_000)):
                writer.write_table(pa.table(list(truth.sample(min(1_000_000, rows - first), part)[0].T), schema=schema))
        start = time.perf_counter()
        fit = subprocess.run(
            [sys.executable, "-m", "sosmix", "fit", path, "--json"], stdout=subprocess.PIPE, check=True
        )
    seconds, result = time.perf_counter() - start, json.loads(fit.stdout)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)
    print(f"Parquet, {result['n_samples']:,} rows: K = {result['n_components']}, {seconds:.0f} s, peak {peak:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2])
    parser.add_argument("--parquet-rows", type=int, default=100_000_000, help="0 to skip; needs 16 bytes of disk a row")
    arguments = parser.parse_args()
    if arguments.parquet_rows:  # First, while this process is small: a child's peak starts from its parent's.
        from_parquet(arguments.parquet_rows)
    in_memory(arguments.rows, arguments.seeds)


if __name__ == "__main__":
    main()
