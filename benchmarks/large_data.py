"""The time and peak memory of `sosmix fit` on a Parquet file of a hundred million rows."""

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
from synthetic import draw_mixture

from sosmix import Mixture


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
    parser.add_argument("--rows", type=int, default=100_000_000, help="needs 16 bytes of disk a row")
    from_parquet(parser.parse_args().rows)


if __name__ == "__main__":
    main()
