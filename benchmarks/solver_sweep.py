"""How often the solver ends "optimal" on seeded random problems, and how tight its proven bound is."""

import argparse
import time
from collections import Counter
from typing import Any

import numpy as np

from sosmix import Mixture, relax


def draw_problem(seed: int) -> tuple[np.ndarray, dict[str, Any]]:
    """Samples and the arguments of `relax`. A narrow box cuts the truth off; a wide one is ten times too big."""
    rng = np.random.default_rng(seed)
    family = ("gaussian", "poisson", "exponential")[rng.integers(3)]
    n, k, wide = int(rng.integers(1, 3)), int(rng.integers(1, 5)), bool(rng.integers(2))
    if family == "gaussian":
        unit = rng.choice([1.0, 1.0, 5.0])
        theta = unit * np.hstack([rng.uniform(0, 1, (k, n)), rng.uniform(0.03, 0.2, (k, n))])
        box = unit * np.array([(-5, 5)] * n + [(0.01, 2)] * n if wide else [(0.3, 0.7)] * n + [(0.1, 0.15)] * n)
    else:
        unit = rng.choice([4.0, 20.0] if family == "poisson" else [0.5, 3.0])
        theta = unit * rng.uniform(0.05, 1, (k, n))
        box = unit * np.array([(0.001, 10) if wide else (0.3, 0.6)] * n)
    X, _ = Mixture(family, rng.dirichlet(np.full(k, 3)), theta).sample(int(rng.choice([200, 2000, 20000])), rng)
    return X, {
        "family": family,
        "distance": ("w2", "tv")[rng.integers(2)],
        "order": int(rng.integers(2, 7 if n == 1 else 5)),
        "bounds": box.tolist(),
        "regularization": float(rng.choice([0, 1e-6, 1e-4, 1e-3, 1e-2, 0.1])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    statuses: Counter[str] = Counter()
    tight, start = 0, time.perf_counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.problems):
        X, settings = draw_problem(seed)
        result = relax(X, **settings)
        statuses[result.status] += 1
        is_tight = result.value - result.lower_bound <= 1e-3 * result.value + 1e-7 * max(1, X.var(axis=0).sum())
        tight += is_tight
        if result.status != "optimal" or not is_tight:
            print(f"seed {seed}: {result.status}, value {result.value:.6g}, bound {result.lower_bound:.6g}, {settings}")
    print(f"{dict(statuses)}; bound within 1e-3 of the value in {tight}; {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
