"""On simulated records: how often K is found, 95 % intervals cover, and the test of fit rejects at 5 %.

python benchmarks/recorded.py [--runs 200] [--only NAME ...] [--data FOLDER]

With a folder that holds breast_cosmesis.csv (Finkelstein and Wolfe, 1985), it also compares two fits with those of R.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from clustering import header, row
from threadpoolctl import threadpool_limits

from sosmix import Mixture, MomentMixture

PLANE = Mixture("gaussian-full", [0.5, 0.5], [[0, 0, 1, 0.75, 1], [3.5, -1, 1, -0.3, 1]])
LINE = Mixture("gaussian", [0.7, 0.3], [[0, 1], [4, 0.7]])


def whole_days(rng):
    truth = Mixture("lognormal", [1], [[1, 0.7]])
    return truth, {}, np.maximum(truth.sample(2000, rng)[0].round(), 1), {}


def rounded_and_truncated(rng):
    truth = Mixture("exponential", [0.6, 0.4], [4, 30])
    x = truth.sample(3000, rng)[0].round()
    return truth, {"truncation": (2, 120)}, x[(x >= 2) & (x <= 120)], {}


def inspections(rng):
    truth = Mixture("weibull", [0.35, 0.65], [[40, 1.5], [300, 4]])
    x, gap = truth.sample(1000, rng)[0][:, 0], rng.choice([20, 30, 60], 1000)
    lower = np.minimum(x // gap * gap, 360)
    return truth, {}, lower, {"upper": np.where(lower < 360, lower + gap, np.inf)}


def unequal_bins(rng):
    edges = np.array([-np.inf, -1.5, -0.5, 0, 0.5, 1.5, 2.5, 3, 3.5, 4, 5, np.inf])
    counts = rng.multinomial(5000, np.diff(LINE.cdf(edges)))
    return LINE, {}, edges[:-1], {"upper": edges[1:], "sample_weight": counts}


def late_entry(rng):
    truth = Mixture("weibull", [0.4, 0.6], [[3, 2], [12, 5]])
    x, entry = truth.sample(1500, rng)[0][:, 0], rng.exponential(2, 1500)
    x, entry = x[x > entry], entry[x > entry]
    stop = entry + rng.uniform(4, 16, len(x))
    return truth, {}, np.minimum(x, stop), {"censored": x > stop, "truncation": (entry, None)}


def claims_with_exposure(rng):
    truth, years = Mixture("poisson", [0.7, 0.3], [1, 6]), rng.uniform(0.3, 3, 1200)
    x = rng.poisson(truth.means[truth.sample(1200, rng)[1], 0] * years)
    return truth, {"truncation": (1, None)}, x[x > 0], {"exposure": years[x > 0]}


def field_of_view(rng):
    X, low, high = PLANE.sample(1500, rng)[0], [-1.2, -2.2], [4.7, 1.5]
    return PLANE, {"truncation": (low, high)}, X[((low < X) & (high > X)).all(axis=1)], {}


def correlated_limits(rng):
    scale = 0.8 + 0.2 * np.eye(3)
    truth = Mixture("gaussian-full", [1], [[0, 0, 0, *scale[np.triu_indices(3)]]])
    return truth, {"detection_limits": (0, None)}, truth.sample(400, rng)[0], {}


def missing_by_another_cell(rng):
    X = PLANE.sample(600, rng)[0]
    X[rng.random(600) < 0.6 / (1 + np.exp(2 - X[:, 0])), 1] = np.nan
    return PLANE, {}, X, {}


def survey(rng):
    return LINE, {}, LINE.sample(1000, rng)[0], {"sample_weight": rng.lognormal(6, 0.8, 1000)}


def stratified_survey(rng):
    x = LINE.sample(6000, rng)[0][:, 0]
    chances = 0.05 + 0.45 / (1 + np.exp(4 - 2 * x))
    kept = rng.random(len(x)) < chances
    return LINE, {}, x[kept], {"sample_weight": 100 / chances[kept]}


SCENARIOS = [
    whole_days,
    rounded_and_truncated,
    inspections,
    unequal_bins,
    late_entry,
    claims_with_exposure,
    field_of_view,
    correlated_limits,
    missing_by_another_cell,
    survey,
    stratified_survey,
]


def one_run(scenario, seed):
    """Whether K is found; and with K given, the share of intervals that cover, and whether the test rejects."""
    truth, options, X, given = scenario(np.random.default_rng(seed))
    family = "gaussian" if truth.n_features > 1 else truth.family
    start = time.process_time()
    count = MomentMixture(family=family, **options).fit(X, **given).n_components_
    seconds = time.process_time() - start
    model = MomentMixture(truth.n_components, family, **options).fit(X, **given)
    found, errors = model.mixture_, model.standard_errors_
    misses = np.append(found.parameters - truth.parameters, (found.weights - truth.weights)[1:])
    covered = np.abs(misses) < 1.96 * np.append(errors.parameters, errors.weights[1:])
    return count == truth.n_components, covered.mean(), (model.p_value_ or 1) < 0.05, seconds


def against_r(folder):
    lower, upper = np.genfromtxt(folder / "breast_cosmesis.csv", delimiter=",", skip_header=1, usecols=(0, 1)).T
    header("Interval-censored times", "Family", "Log-likelihood", "R's")
    for family, known in ("lognormal", -156.54707), ("weibull", -155.81752):
        row(family, f"{MomentMixture(1, family).fit(lower, upper=upper).log_likelihood_:.5f}", f"{known:.5f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=[scenario.__name__ for scenario in SCENARIOS])
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.data:
        against_r(arguments.data)
    header(f"{arguments.runs} runs each", "Record", "K found", "Intervals cover", "Test rejects", "Seconds a search")
    with threadpool_limits(1):
        for scenario in (s for s in SCENARIOS if not arguments.only or s.__name__ in arguments.only):
            *shares, seconds = np.mean([one_run(scenario, seed) for seed in range(arguments.runs)], axis=0)
            row(scenario.__name__.replace("_", " "), *(f"{100 * share:.1f} %" for share in shares), f"{seconds:.2f}")


if __name__ == "__main__":
    main()
