"""Problems that nobody chose, fitted with defaults: which go wrong, and in what way?

    python benchmarks/sweep.py [--problems 5000] [--first-seed 0] [--jobs 2] [--seeds 17 230] [--most-rows 100000]
        [--conclusions]

Each failure is printed with the seed that repeats it. Intervals and the test of fit are judged by their rates, and
fail a single problem only where they are far beyond chance. `--conclusions` asks the questions of
`sweep_conclusions.py` in place of those on the fit.
"""

import argparse
import time
import warnings
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
import sweep_conclusions as conclusions
from joblib import Parallel, delayed
from scipy import special, stats
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score
from sweep_problems import APART, draw_problem, pick
from threadpoolctl import threadpool_limits

from sosmix._report.cautions import weak_parameters

BEYOND_CHANCE = 1e-5


@dataclass
class Verdict:
    seed: int
    problem: str
    failures: dict = field(default_factory=dict)
    """What went wrong, by kind."""
    covered: list = field(default_factory=list)
    p_value: float | None = None
    is_apart: bool = False
    is_weak: bool = False
    """Whether the summary says that the parameters are weakly determined."""
    seconds: float = 0.0


def clean(problem, names=None):
    """The metadata of the rows without a wild cell."""
    return {name: own[problem.is_clean] for name, own in problem.metadata.items() if names is None or name in names}


def true_log_densities(problem):
    """Shape (K, N), of the clean rows."""
    given, values = clean(problem, ("censored", "exposure", "trials", "errors")), problem.values[problem.is_clean]
    flags = np.reshape(given.pop("censored", np.zeros(values.shape, dtype=int)), values.shape)
    if "detection_limits" in problem.arguments:
        flags = flags - (values <= np.array(problem.arguments["detection_limits"][0], dtype=float))
    if problem.y is None:
        given |= {"censored": flags} if flags.any() else {}
        return np.array([own.score_samples(values, **given) for own in problem.truth])
    X, y, flags = problem.X[problem.is_clean], values[:, 0], flags[:, 0]
    links = problem.coefficients[:, :1] + problem.coefficients[:, 1:] @ X.T
    if problem.family == "poisson":
        return stats.poisson.logpmf(y, given["exposure"] * np.exp(links))
    if problem.family == "binomial":
        return stats.binom.logpmf(y, given["trials"], special.expit(links))
    law = stats.norm(links) if problem.family == "gaussian" else stats.t(4, links)
    return np.where(flags > 0, law.logsf(y), np.where(flags < 0, law.logcdf(y), law.logpdf(y)))


def true_joint(problem):
    priors = np.broadcast_to(problem.log_priors, (problem.count, len(problem.X)))[:, problem.is_clean]
    return true_log_densities(problem) + priors


def true_log_likelihood(problem):
    joint, labels = true_joint(problem), clean(problem).get("labels", -1)
    is_allowed = (labels < 0) | (labels == np.arange(problem.count)[:, None])
    return special.logsumexp(np.where(is_allowed, joint, -np.inf), axis=0).sum()


def log_likelihood(model, problem):
    X, given = problem.X[problem.is_clean], clean(problem)
    if problem.y is None:
        return model.score(X, **given) * (~np.isnan(X)).any(axis=1).sum()
    return model.log_likelihood(X, problem.y[problem.is_clean], **given)


def labels_of(model, problem):
    X, given = problem.X[problem.is_clean], {name: own for name, own in clean(problem).items() if name != "labels"}
    if problem.y is None:
        return model.predict(X, **given)
    return model.responsibilities(X, problem.y[problem.is_clean], **given).argmax(axis=1)


def places_of_the_groups(model, problem):
    """The component that stands for each true group."""
    ours, true = (
        own == np.arange(problem.count)[:, None]
        for own in (labels_of(model, problem), problem.groups[problem.is_clean])
    )
    return linear_sum_assignment(1.0 * true @ ours.T, maximize=True)[1]


def is_clearly_apart(problem):
    """Whether the groups are still apart as recorded, and the least has rows enough to pay for itself threefold."""
    if problem.count == 1 or problem.separation < APART * 0.999:
        return problem.count == 1
    joint, size = true_joint(problem), len(problem.X)
    is_sure = (special.softmax(joint, axis=0).max(axis=0) > 0.9).mean() > 0.97
    least, price = np.bincount(problem.groups, minlength=problem.count).min(), (problem.X.shape[1] + 2) * np.log(size)
    return bool(is_sure and least >= 15 and least * (np.log1p(problem.separation**2 / 4) - np.log(4)) > 1.5 * price)


def twin_of(problem, rng):
    """The same problem in another guise, its name, and by how much its log-likelihood differs if that is known."""
    twin, n = deepcopy(problem), problem.X.shape[1]
    is_elliptical, has_limits = problem.family in ("gaussian", "student"), "detection_limits" in problem.arguments
    can_censor = len(problem.X) >= 2000 and not (has_limits or "censored" in problem.metadata) and is_elliptical
    guise = pick(rng, ["order"] * (n > 1) + ["units"] * is_elliptical + ["one censored cell"] * can_censor or ["rows"])
    if guise == "one censored cell":
        flags = np.zeros(twin.values.shape, dtype=int)
        flags[np.nanargmin(np.abs(twin.values[:, 0] - np.nanquantile(twin.values[:, 0], 0.97))), 0] = 1
        twin.metadata["censored"] = flags if problem.y is None else flags[:, 0]
        return twin, guise, None
    if guise == "rows":
        return twin, guise, None
    if problem.y is not None:
        twin.X = (
            twin.X[:, rng.permutation(n)] if guise == "order" else (twin.X - twin.X[0]) * 10 ** rng.uniform(-3, 3, n)
        )
        return twin, guise, 0.0
    order, units, offsets = rng.permutation(n), np.ones(n), np.zeros(n)
    if guise == "units":
        order, units, offsets = np.arange(n), np.full(n, 10 ** rng.uniform(-3, 3)), np.nanmedian(twin.X, axis=0)
    twin.X = ((twin.X - offsets) * units)[:, order]
    for name in {"censored", "errors"} & twin.metadata.keys():
        twin.metadata[name] = (twin.metadata[name] * (units if name == "errors" else 1))[:, order]
    if has_limits:
        limits = (np.array(twin.arguments["detection_limits"][0], dtype=float) - offsets) * units
        twin.arguments["detection_limits"] = (limits[order], None)
    return twin, guise, 0.0 if guise == "order" else None


def judge_the_given(problem, verdict):
    model, failures = problem.fitted(problem.count), verdict.failures
    total, truth = log_likelihood(model, problem), true_log_likelihood(problem)
    # Where the rows afford fewer parameters than the truth has, the fit is held to the truth's BIC.
    allowance = max(problem.n_parameters - model.n_parameters_, 0) * np.log(len(problem.X)) / 2
    if not total >= truth - allowance - 1e-3:
        failures["likelihood"] = f"{truth - total:.1f} below the truth's"
    if not model.converged_:
        failures["convergence"] = "with K given"
    return model


def judge_the_inference(model, problem, verdict):
    """Of the weights, and of the first parameter of each component."""
    verdict.p_value = None if "wild cells" in problem.traits else model.p_value_
    if verdict.p_value is not None and not verdict.p_value > BEYOND_CHANCE:
        verdict.failures["test of fit"] = f"p = {verdict.p_value:.1g}"
    if model.standard_errors_ is None or "cured" in problem.traits:
        return
    verdict.is_weak = weak_parameters(model._description()) is not None
    table, count = {name: np.array(own) for name, own in model.parameter_table().items()}, problem.count
    places = places_of_the_groups(model, problem)
    firsts = [own.parameters[0, 0] for own in problem.truth] if problem.y is None else problem.coefficients[:, 1]
    name = model.mixture_.parameter_names[problem.y is not None]
    for parameter, truths in {"weight": np.exp(problem.log_priors).mean(axis=1), name: firsts}.items():
        rows = np.flatnonzero(table["parameter"] == parameter)[places]
        low, high, estimates = table["lower"][rows], table["upper"][rows], table["estimate"][rows]
        is_stated = ~np.isnan(low + high) & (count > 1 or parameter != "weight")
        verdict.covered += ((low <= np.add(truths, 1e-9)) & (np.subtract(truths, 1e-9) <= high))[is_stated].tolist()
        reach = np.maximum(np.where(truths < estimates, estimates - low, high - estimates), 1e-9)
        if verdict.is_apart and np.isnan(low + high).any():
            verdict.failures["interval"] = f"none for {parameter}"
        elif verdict.is_apart and (np.abs(estimates - truths) > 2.6 * reach).any():
            verdict.failures["interval"] = f"far off for {parameter}"


def judge_the_search(problem, verdict):
    model, failures = problem.fitted(), verdict.failures
    if verdict.is_apart and model.n_components_ != problem.count:
        failures["K"] = f"{model.n_components_}, {getattr(model, 'covariance_type_', '')}"
    if not model.converged_:
        failures["convergence"] = "with K unknown"
    if not np.isfinite([model.log_likelihood_, *model.mixture_.parameters.ravel()]).all():
        failures["NaN"] = "in the fit"
    model.summary() if verdict.seed % 10 == 0 else None
    twin, guise, shift = twin_of(problem, np.random.default_rng([verdict.seed, 1]))
    if guise == "rows":
        return
    other = twin.fitted()
    is_alike = other.n_components_ == model.n_components_
    if shift is not None:
        is_alike &= abs(other.log_likelihood_ - model.log_likelihood_ - shift) < 0.1 + 1e-6 * abs(model.log_likelihood_)
    elif is_alike:
        is_alike = adjusted_rand_score(labels_of(model, problem), labels_of(other, twin)) > 0.95
    if not is_alike:
        failures["invariance"] = f"{guise}: K = {model.n_components_} and {other.n_components_}"


def judge_the_conclusions(problem, verdict):
    rng = np.random.default_rng([verdict.seed, 2])
    if rng.random() < 0.2 or "labels" in problem.traits:
        return conclusions.judge_subjects(verdict, rng)
    model, by_row = problem.fitted(problem.count), problem.metadata.keys() & {"exposure", "errors"}
    if problem.count > 1 and len(np.unique(labels_of(model, problem))) == problem.count:
        conclusions.judge_an_outcome(model, problem, places_of_the_groups(model, problem), verdict, rng)
    if problem.y is not None:
        return
    conclusions.judge_outliers(model, problem, verdict)
    if problem.X.shape[1] == 1 and not by_row:
        conclusions.judge_the_cutoffs(model, problem, verdict)
    if problem.family != "student" and problem.X.shape[1] <= 8:
        conclusions.judge_fixed_parameters(problem, verdict, true_log_likelihood(problem), log_likelihood)
    if verdict.is_apart and problem.count > 1 and not (problem.metadata or problem.arguments):
        conclusions.judge_a_classifier(problem, verdict, rng)


def run(seed, most_rows=100_000, *, asks_conclusions=False):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        problem = draw_problem(seed, most_rows)
        verdict = Verdict(seed, str(problem), is_apart=is_clearly_apart(problem))
        try:
            if asks_conclusions:
                judge_the_conclusions(problem, verdict)
            else:
                judge_the_inference(judge_the_given(problem, verdict), problem, verdict)
                judge_the_search(problem, verdict)
        except Exception as error:  # None of these problems deserves a refusal either.
            verdict.failures["exception"] = repr(error)[:150]
    verdict.seconds = time.process_time() - start
    return verdict


def report(verdicts):
    passed = sum(not verdict.failures for verdict in verdicts)
    print(f"\n{passed:,} of {len(verdicts):,} pass: {passed / len(verdicts):.1%}.")
    for kind, count in Counter(kind for verdict in verdicts for kind in verdict.failures).most_common():
        print(f"  {kind}: {count}")
    kinds = {
        "One population, or groups that are clearly apart": lambda verdict: verdict.is_apart,
        "Others": lambda verdict: not (verdict.is_apart or verdict.is_weak),
        "Others that are said to be weakly determined": lambda verdict: not verdict.is_apart and verdict.is_weak,
    }
    for name, is_of_kind in kinds.items():
        own = list(filter(is_of_kind, verdicts))
        covered = [np.mean(verdict.covered) for verdict in own if verdict.covered]
        rejected = [verdict.p_value < 0.05 for verdict in own if verdict.p_value is not None]
        if covered:
            print(f"{name}: intervals cover {np.mean(covered):.1%} in {len(covered):,} problems.")
        if rejected:
            print(f"  The test of fit rejects {np.mean(rejected):.1%} of {len(rejected):,}.")
    print(f"{np.mean([verdict.seconds for verdict in verdicts]):.2f} processor seconds a problem.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=5000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, nargs="*")
    parser.add_argument("--most-rows", type=int, default=100_000)
    parser.add_argument("--conclusions", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    arguments, verdicts = parser.parse_args(), []
    seeds = arguments.seeds or range(arguments.first_seed, arguments.first_seed + arguments.problems)
    tasks = (delayed(run)(seed, arguments.most_rows, asks_conclusions=arguments.conclusions) for seed in seeds)
    for verdict in Parallel(arguments.jobs, return_as="generator_unordered", batch_size=1)(tasks):
        verdicts.append(verdict)
        for kind, what in verdict.failures.items():
            print(f"{kind:<12}seed {verdict.seed}: {verdict.problem}: {what} ({verdict.seconds:.0f} s)", flush=True)
    report(verdicts)


if __name__ == "__main__":
    main()
