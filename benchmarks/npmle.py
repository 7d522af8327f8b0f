"""The NPMLE of Gaussian means with known errors, beside CVXPY (Clarabel) on a grid of 300 points.

python benchmarks/npmle.py
"""

import time

import cvxpy
import numpy as np
from clustering import header, row
from scipy import stats

from sosmix import MomentMixture

MOST_ROWS_FOR_CVXPY = 10_000


def on_a_grid(x, errors):
    densities = stats.norm.pdf(x[:, None], np.linspace(x.min(), x.max(), 300), errors[:, None])
    weights = cvxpy.Variable(300, nonneg=True)
    scaled = densities / densities.max(axis=1, keepdims=True)
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(cvxpy.log(scaled @ weights)) / len(x)), [cvxpy.sum(weights) == 1])
    try:
        problem.solve(solver="CLARABEL")
    except cvxpy.SolverError:
        return np.nan
    found = np.maximum(weights.value, 0)
    return np.log(densities @ found / found.sum()).sum()


def main():
    header("The NPMLE", "Rows", "Atoms", "Below its ceiling", "Seconds", "Above CVXPY's", "Times as fast")
    MomentMixture("npmle").fit([0.0, 1, 5], errors=[1, 1, 1])
    for size in (300, 3000, 10_000, 1_000_000):
        rng = np.random.default_rng(size)
        errors = rng.uniform(0.3, 1.5, size)
        x = rng.normal(rng.normal(size=size) + 3 * (rng.random(size) < 0.3), errors)
        start = time.perf_counter()
        model = MomentMixture("npmle").fit(x, errors=errors)
        seconds, peer = time.perf_counter() - start, ["", ""]
        if size <= MOST_ROWS_FOR_CVXPY:
            start = time.perf_counter()
            gain = model.log_likelihood_ - on_a_grid(x, errors)
            peer = (
                ["It fails", ""]
                if np.isnan(gain)
                else [f"{gain:.3f}", f"{(time.perf_counter() - start) / seconds:.0f}"]
            )
        room = model.certificate_.log_likelihood_ceiling - model.log_likelihood_
        row(f"{size:,}", model.n_components_, f"{room:.4f}", f"{seconds:.2f}", *peer)


if __name__ == "__main__":
    main()
