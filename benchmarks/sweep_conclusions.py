"""The sweep's questions on what follows a fit: outcomes, cut-offs, fixed parameters, classes, outliers and subjects."""

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment
from sweep_problems import pick

from sosmix import MixtureClassifier, MixtureRegression, MomentMixture

FAR = 5
"""In standard errors."""


def judge_an_outcome(model, problem, places, verdict, rng):
    """Its mean in each true group is that group's number."""
    X, given = problem.X[problem.is_clean], {name: own[problem.is_clean] for name, own in problem.metadata.items()}
    groups = problem.groups[problem.is_clean]
    rows = [X] if problem.y is None else [X, problem.y[problem.is_clean]]
    found = model.compare_outcome(*rows, groups + rng.normal(size=len(groups)), **given)
    misses = np.abs(found.means[places] - np.arange(problem.count)) / found.standard_errors[places]
    verdict.covered += (misses[~np.isnan(misses)] < 1.96).tolist()
    if verdict.is_apart and misses.max() > FAR:
        verdict.failures["outcome"] = f"{misses.max():.0f} errors off"


def judge_the_cutoffs(model, problem, verdict):
    cutoffs = model.cutoffs()
    if verdict.is_apart and len(cutoffs) < problem.count - 1 and "cured" not in problem.traits:
        verdict.failures["cut-offs"] = f"only {len(cutoffs)}"
    for cutoff in cutoffs:
        if cutoff.lower > cutoff.value or cutoff.upper < cutoff.value or not 0 <= cutoff.sensitivity <= 1:
            verdict.failures["cut-offs"] = str(cutoff)


def judge_fixed_parameters(problem, verdict, truth, log_likelihood):
    """The truth keeps to them, so the fit is at least as likely."""
    first = problem.truth[0].marginal(0)
    value = first.means[0, 0] if problem.family == "gaussian" else first.parameters[0, 0]
    name = "m1" if problem.family == "gaussian" else problem.truth[0].parameter_names[0]
    model = MomentMixture(problem.count, problem.family, fixed=[{name: value}], **problem.arguments)
    model.fit(problem.X, **problem.metadata)
    allowance = max(problem.n_parameters - 1 - model.n_parameters_, 0) * np.log(len(problem.X)) / 2
    if value not in model.mixture_.parameters[:, 0]:
        verdict.failures["fixed"] = "not held"
    elif (lack := truth - allowance - log_likelihood(model, problem)) > 1e-3:
        verdict.failures["fixed"] = f"{lack:.1f} below the truth's likelihood"


def judge_a_classifier(problem, verdict, rng):
    """Classes are pairs of the true groups, and some rows have no label."""
    classes, is_new = problem.groups % max(2, problem.count // 2), rng.random(len(problem.X)) < 0.3
    labels = np.where(rng.random(len(classes)) < pick(rng, [0, 0.5]), None, classes)
    found = MixtureClassifier().fit(problem.X[~is_new], labels[~is_new]).predict(problem.X[is_new])
    if (wrong := np.sum(found != classes[is_new])) > 2 + 0.05 * len(found):
        verdict.failures["classifier"] = f"{wrong} of {len(found)} wrong"


def judge_outliers(model, problem, verdict):
    flagged = model.is_outlier(problem.X, **problem.metadata)[problem.is_clean]
    if flagged.sum() > 2 + 0.002 * len(flagged):
        verdict.failures["outliers"] = f"{flagged.sum()} of {len(flagged)}"


def judge_subjects(verdict, rng):
    """A problem of its own: trajectories whose subjects differ in level, and perhaps in slope."""
    family, count = (
        pick(rng, ["gaussian", "lognormal", "poisson", "binomial"], [0.55, 0.15, 0.15, 0.15]),
        rng.integers(1, 4),
    )
    size, most = int(40 * count * 12 ** rng.random()), rng.integers(4, 10)
    subjects = np.arange(size).repeat(rng.integers(1 if rng.random() < 0.3 else 3, most + 1, size))
    time = np.arange(len(subjects)) - np.searchsorted(subjects, subjects) + rng.uniform(-0.3, 0.3, len(subjects))
    has_slopes = family in ("gaussian", "lognormal") and rng.random() < 0.5
    groups, spread = rng.integers(count, size=size), pick(rng, [0, 1, 2])
    levels = 7 * (1 + spread) * groups + spread * rng.normal(size=size)
    slopes = rng.normal(size=count).clip(-1, 1) / 2
    links = levels[subjects] + (slopes[groups] + 0.3 * has_slopes * rng.normal(size=size))[subjects] * time
    unit, given = 1 if family == "gaussian" else 0.1, {"groups": subjects}
    if family == "poisson":
        y = rng.poisson(100 * np.exp(unit * links))
    elif family == "binomial":
        given["trials"] = np.full(len(links), 600)
        y = rng.binomial(600, special.expit(unit * (links - links.mean())))
    else:
        y = links + rng.normal(size=len(links))
        y = y if family == "gaussian" else np.exp(unit * y)
    verdict.problem = f"{count} {family} trajectories of {size} subjects, spread {spread}{', slopes' * has_slopes}"
    verdict.is_apart, model = True, MixtureRegression(family=family).fit(time[:, None], y, **given)
    if model.n_components_ != count:
        verdict.failures["subjects"] = f"K = {model.n_components_}"
        return
    found = model.responsibilities(time[:, None], y, **given)
    places = linear_sum_assignment((groups[subjects] == np.arange(count)[:, None]) @ found, maximize=True)[1]
    misses = np.abs(model.coef_[places, 0] - unit * slopes) / model.standard_errors_.parameters[places, 1]
    verdict.covered, verdict.p_value = (misses < 1.96).tolist(), model.p_value_
    if not misses.max() < FAR:
        verdict.failures["subjects"] = f"a slope is {misses.max():.0f} errors off"
