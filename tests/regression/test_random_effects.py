import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from sosmix import MixtureRegression


def visits(seed, count=1, size=120, slope_spread=0.0):
    """From one to seven visits for each subject."""
    rng = np.random.default_rng(seed)
    subjects = np.arange(size).repeat(rng.integers(1, 8, size))
    time, groups = np.arange(len(subjects)) - np.searchsorted(subjects, subjects), rng.integers(count, size=size)
    levels, slopes = rng.normal(12 * groups, 2), rng.normal(1 - groups, slope_spread)
    return pd.DataFrame({"time": time}), rng.normal(levels[subjects] + slopes[subjects] * time), subjects


def marginal_log_likelihood(X, y, subjects, line, covariance, sigma):
    design, total = np.column_stack([np.ones(len(X)), X]), 0.0
    for own in subjects == np.unique(subjects)[:, None]:
        spread = design[own] @ covariance @ design[own].T + sigma**2 * np.eye(own.sum())
        residuals = y[own] - design[own] @ line
        total -= (np.linalg.slogdet(2 * np.pi * spread)[1] + residuals @ np.linalg.solve(spread, residuals)) / 2
    return total


def test_one_population_whose_subjects_differ_is_one_class():
    fits = [
        MixtureRegression().fit(X, y, groups=own)
        for X, y, own in (visits(seed, 1, 80, 0.4 * (seed % 2)) for seed in range(12))
    ]
    assert sum(own.n_components_ == 1 for own in fits) >= 11
    assert sum(len(own.random_names_) == 1 + seed % 2 for seed, own in enumerate(fits)) >= 10


def test_one_class_is_the_linear_mixed_model():
    X, y, subjects = visits(0, size=40, slope_spread=0.5)
    model = MixtureRegression(1, random=["intercept", "time"]).fit(X, y, groups=subjects)
    found = [model.intercept_[0], model.coef_[0, 0]], model.random_covariances_[0], model.shapes_["sigma"][0]
    assert model.log_likelihood_ == pytest.approx(marginal_log_likelihood(X, y, subjects, *found))

    def loss(point):
        root = np.array([[point[2], 0], point[3:5]])
        return -marginal_log_likelihood(X, y, subjects, point[:2], root @ root.T, point[5])

    assert model.log_likelihood_ == pytest.approx(-optimize.minimize(loss, [0, 1, 2, 0, 0.5, 1]).fun, abs=0.01)


def test_classes_of_trajectories_are_found_saved_and_compared(tmp_path):
    X, y, subjects = visits(1, count=2, size=200)
    model = MixtureRegression().fit(X, y, groups=subjects)
    np.testing.assert_allclose(np.sort(model.coef_[:, 0]), [0, 1], atol=0.1)
    np.testing.assert_allclose(model.random_covariances_, 4, rtol=0.35)
    model.save(tmp_path / "model.json")
    same = MixtureRegression.load(tmp_path / "model.json")
    assert same.log_likelihood(X, y, groups=subjects) == pytest.approx(model.log_likelihood_)
    outcome = model.responsibilities(X, y, groups=subjects)[:, 1] > 0.5
    assert model.compare_outcome(X, y, outcome * 1.0, groups=subjects).means == pytest.approx([0, 1], abs=0.05)
    with pytest.raises(ValueError, match="differs within a group"):
        model.compare_outcome(X, y, y, groups=subjects)


def test_counts_take_an_intercept_by_quadrature():
    X, links, subjects = visits(2, size=40)
    y = np.random.default_rng(0).poisson(np.exp(1 + links / 4))
    model = MixtureRegression(family="poisson").fit(X, y, groups=subjects)
    lines, deviation = (
        model.intercept_[0] + model.coef_[0, 0] * X.time.to_numpy(),
        model.random_covariances_[0, 0, 0] ** 0.5,
    )
    effects = np.linspace(-8, 8, 2001)[:, None] * deviation
    logs = stats.poisson.logpmf(y, np.exp(lines + effects)) @ (subjects[:, None] == np.arange(40))
    total = np.log(integrate.trapezoid(np.exp(logs) * stats.norm.pdf(effects, 0, deviation), effects, axis=0)).sum()
    assert model.n_components_ == 1 and model.log_likelihood_ == pytest.approx(total, abs=0.01)


def test_the_test_of_fit_sees_correlation_within_subjects():
    X, y, subjects = visits(3)
    assert MixtureRegression(1, random=None).fit(X, y, groups=subjects).p_value_ < 1e-6
    assert MixtureRegression(1).fit(X, y, groups=subjects).p_value_ > 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_spread_that_grows_with_the_mean_is_one_line(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(1, 20, (800, 1))
    y = rng.normal(2 + 3 * x[:, 0], 0.2 + 0.5 * x[:, 0])
    model = MixtureRegression().fit(x, y)
    assert model.n_components_ == 1 and model.coef_[0, 0] == pytest.approx(3, abs=0.12)


def test_random_effects_need_repeated_visits():
    X, y, subjects = visits(0)
    for given, cause in (({}, "belong to subjects"), ({"groups": np.arange(len(y))}, "No subject has two")):
        with pytest.raises(ValueError, match=cause):
            MixtureRegression(random="intercept").fit(X, y, **given)
    assert MixtureRegression(1).fit(X, y, groups=np.arange(len(subjects))).random_names_ == ()


@pytest.mark.parametrize("seed", range(4))
def test_subjects_may_differ_far_more_than_their_visits(seed):
    subjects, visits, rng = np.repeat(np.arange(150), 4), np.tile(np.arange(4.0), 150), np.random.default_rng(seed)
    scores = visits + rng.normal(0, 1000, 150)[subjects] + rng.normal(size=600)
    model = MixtureRegression().fit(visits[:, None], scores, groups=subjects)
    assert model.n_components_ == 1
    with pytest.raises(ValueError, match="Give groups"):
        model.compare_outcome(visits[:, None], scores, subjects)
