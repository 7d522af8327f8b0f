"""Fits from the moments of many columns, beside scikit-learn's sweep over K on the rows.

    python benchmarks/wide_moments.py [--problems 10] [--first-seed 1000] [--without-peer]

Each mixture has 2 to 10 components, of which the nearest two lie 7 to 12 standard deviations apart, and 30,000 rows.
"""

import argparse
import time
import warnings

import numpy as np
from clustering import header, row
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sweep_problems import INDEPENDENT, draw_correlations
from threadpoolctl import threadpool_limits

from sosmix import Mixture, MomentMixture, Moments
from sosmix.families import FullGaussian

ROWS = 30_000
CASES = [
    *((kind, n, 3) for n in (10, 20, 50, 200) for kind in ("diag", "poisson")),
    *((kind, 20, 4) for kind in ("diag", "spherical", "tied", "exponential")),
    ("tied", 50, 4),
    ("tied", 100, 3),
]


def drawn(kind, n, degree, seed):
    """The true mixture, and the family to ask for. A tied covariance needs degree 4, or five components."""
    rng = np.random.default_rng([seed, n])
    count = rng.integers(5 if (kind, degree) == ("tied", 3) else 2, 11)
    matrix = draw_correlations(rng, n)[1] if kind == "tied" else np.eye(n)
    means, weights = rng.normal(size=(count, n)), rng.dirichlet(np.full(count, 8))
    gaps = (means[:, None] - means)[np.triu_indices(count, 1)]
    means *= rng.uniform(7, 12) / np.sqrt(np.vecdot(gaps, np.linalg.solve(matrix, gaps.T).T).min())
    if kind in INDEPENDENT:
        theta = INDEPENDENT[kind](means - means.min(axis=0) + 1, 1) if kind == "poisson" else np.exp(means * 0.6)
        return Mixture(kind, weights, theta), kind
    if kind == "tied":
        return Mixture(
            "gaussian-full", weights, FullGaussian().estimate(means, np.tile(matrix, (count, 1, 1)))
        ), "gaussian"
    spreads = rng.uniform(0.6, 1.2, (count, n if kind == "diag" else 1)) + 0 * means
    return Mixture(
        "gaussian",
        weights,
        np.hstack([means, spreads]) * np.tile(10 ** rng.uniform(-1, 1, n if kind == "diag" else 1) * np.ones(n), 2),
    ), "gaussian"


def measured(kind, n, degree, seed, has_peer=False):
    """Whether K is right, the loss in ARI, the coverage of the means, the p-value, and three times in seconds."""
    truth, family = drawn(kind, n, degree, seed)
    (X, labels), times = truth.sample(ROWS, seed), [time.process_time()]
    moments = Moments.from_data(X, degree)
    times.append(time.process_time())
    model = MomentMixture(family=family).fit_moments(moments)
    times.append(time.process_time())
    for count in range(1, 12) if has_peer else ():
        GaussianMixture(count, covariance_type="tied" if kind == "tied" else "diag", random_state=0).fit(X).bic(X)
    times.append(time.process_time())
    loss = adjusted_rand_score(labels, truth.predict(X)) - adjusted_rand_score(labels, model.predict(X))
    is_right, covered = model.n_components_ == truth.n_components, np.nan
    if is_right and model.standard_errors_ is not None:
        places = linear_sum_assignment((((truth.means[:, None] - model.means_) / X.std(axis=0)) ** 2).sum(axis=2))[1]
        covered = np.mean(np.abs(model.means_[places] - truth.means) < 1.96 * model.standard_errors_.means[places])
    return is_right, loss, covered, model.p_value_, *np.diff(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--without-peer", action="store_true")
    arguments = parser.parse_args()
    titles = (
        "K right",
        "ARI within 0.02",
        "Means covered",
        "Rejected at 5 %",
        "Moments, s",
        "Fit, s",
        "Slowest",
        "scikit-learn, s",
    )
    header(
        f"{arguments.problems} mixtures of each kind; the peer runs on the first", "Kind", "Columns", "Degree", *titles
    )
    for case in CASES:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            found = [measured(*case, seed, seed == seeds[0] and not arguments.without_peer) for seed in seeds]
        right, loss, covered, p_values, summing, fitting, peer = np.array(found).T
        counts = (int(own.sum()) for own in (right, loss < 0.02))
        times = (f"{own:.2f}" for own in (np.median(summing), np.median(fitting), fitting.max(), peer[0]))
        row(*case, *counts, f"{np.nanmean(covered):.1%}", int((p_values < 0.05).sum()), *times)


if __name__ == "__main__":
    main()
