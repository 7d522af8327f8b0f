"""`MixtureRegression` beside flexmix, and the level of the likelihood-ratio test.

    python benchmarks/regressions.py fits DATA_FOLDER REFERENCE_JSON
    python benchmarks/regressions.py level [--samples 400]

Each entry of the JSON names its `data` file, `response`, `predictors`, `family`, `k` and the best `log_likelihood`
known, and may name `trials` and `concomitant` columns. The fits need R with flexmix.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
from clustering import header, row
from joblib import Parallel, delayed

from sosmix import MixtureRegression, MomentMixture


def step_flexmix(path, case):
    """Seconds and the K of least BIC, from K = 1–5 with flexmix's default of three starts each."""
    response = case["response"]
    left = f"cbind({response}, {case['trials']} - {response})" if "trials" in case else response
    extra = f", concomitant = FLXPmultinom(~ {' + '.join(case['concomitant'])})" if "concomitant" in case else ""
    script = (
        "suppressMessages(library(flexmix)); set.seed(1); rows <- read.csv(commandArgs(TRUE)[1]);"
        f"took <- system.time(capture.output(fits <- stepFlexmix({left} ~ {' + '.join(case['predictors'])}, rows,"
        f" k = 1:5, model = FLXMRglm(family = '{case['family']}'), verbose = FALSE{extra})))[['elapsed']];"
        "best <- getModel(fits, 'BIC'); cat(took, best@k, BIC(best))"
    )
    printed = subprocess.run(["Rscript", "-e", script, path], capture_output=True, text=True, check=True).stdout
    return [float(word) for word in printed.split()]


def fits(folder, reference):
    columns = "With K given, above the best known", "K: sosmix, flexmix", "BIC below flexmix's", "Times as fast"
    header("Mixtures of regressions", "Data", "Family", *columns)
    MixtureRegression(2).fit(np.arange(20.0)[:, None], np.sin(np.arange(20)))
    totals = np.zeros(2)
    for case in json.loads(reference.read_text()):
        table = pd.read_csv(folder / case["data"])
        X, y = table[case["predictors"]], table[case["response"]]
        beside = {
            name: table[case[key]] for name, key in (("trials",) * 2, ("covariates", "concomitant")) if key in case
        }
        gain = MixtureRegression(case["k"], case["family"]).fit(X, y, **beside).log_likelihood_ - case["log_likelihood"]
        model, runs = MixtureRegression(family=case["family"], max_components=5), []
        for _ in range(3):  # They take turns, and each keeps its best time.
            start = time.perf_counter()
            model.fit(X, y, **beside)
            runs.append([time.perf_counter() - start, *step_flexmix(folder / case["data"], case)])
        seconds, theirs, count, bic = np.min(runs, axis=0)
        totals += theirs, seconds
        name = Path(case["data"]).stem + (", with a covariate" if "concomitant" in case else "")
        figures = f"{model.n_components_}, {count:.0f}", f"{bic - model.bic(X, y, **beside):.1f}"
        row(name, case["family"], f"{gain:.3f}", *figures, f"{theirs / seconds:.1f}")
    row("All", "", "", "", "", f"{totals[0] / totals[1]:.1f}")


def p_value(kind, seed):
    """Of two components against one, where one is true. With 19 samples, p ≤ 0.05 has a chance of exactly 5 %."""
    rng = np.random.default_rng(seed)
    asked = {"n_bootstrap": 19, "random_state": seed + 10**6, "n_jobs": 1, "progress": False}
    X = rng.normal(size=(100, 1))
    if kind == "regression":
        y = X[:, 0] + rng.normal(size=100)
        return MixtureRegression(2).fit(X, y).likelihood_ratio_test(X, y, **asked).p_value
    X = X if kind == "gaussian" else rng.poisson(4, X.shape)
    return MomentMixture(2, kind).fit(X).likelihood_ratio_test(X, **asked).p_value


def level(samples):
    header("The likelihood-ratio test at 5 %", "100 rows of one", "Samples", "Rejected")
    for kind in ("gaussian", "poisson", "regression"):
        rate = np.mean(np.array(Parallel(-1)(delayed(p_value)(kind, seed) for seed in range(samples))) <= 0.05)
        row(kind, samples, f"{rate:.1%} ± {np.sqrt(0.05 * 0.95 / samples):.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["fits", "level"])
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--samples", type=int, default=400)
    arguments = parser.parse_args()
    fits(*arguments.paths) if arguments.part == "fits" else level(arguments.samples)
