"""Regressions and covariates on rows as they come."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_val_score

from sosmix import Mixture, MixtureRegression, MomentClustering, MomentMixture


@pytest.mark.parametrize("family", ["gaussian", "student"])
@pytest.mark.parametrize("seed", range(2))
def test_a_wild_response_leaves_the_lines_alone(seed, family):
    rng = np.random.default_rng(seed)
    dose = rng.uniform(0, 10, 300)
    y = 2 * dose * (np.arange(300) % 2) + rng.normal(size=300)
    y[7] = 999
    model = MixtureRegression(family=family).fit(dose[:, None], y)
    assert np.sort(model.coef_[:, 0]) == pytest.approx([0, 2], abs=0.15)


@pytest.mark.parametrize("first", [0, -999])
def test_a_floor_is_a_detection_limit(first):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 500)
    y = np.append(first, np.maximum(x - 3 + 2 * rng.normal(size=500), 0)[1:])
    assert MixtureRegression().fit(x[:, None], y).coef_[:, 0] == pytest.approx([1], abs=0.12)


def test_a_line_without_spread_leaves_the_weight_its_interval():
    rng = np.random.default_rng(0)
    x, is_active = rng.uniform(0, 10, 400), rng.random(400) < 0.85
    table = MixtureRegression().fit(x[:, None], (20 + 2 * x + rng.normal(size=400)) * is_active).parameter_table()
    assert table["upper"][0] - table["lower"][0] == pytest.approx(2 * 1.96 * is_active.std() / 20, rel=0.05)


def test_a_group_that_never_fails_has_no_coefficients():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    lives = np.where(rng.random(500) < 0.3, np.inf, 10 * np.exp(0.3 * x) * rng.weibull(2, 500))
    model = MixtureRegression(family="weibull").fit(x[:, None], np.minimum(lives, 60), censored=lives > 60)
    assert model.weights_ == pytest.approx([0.7, 0.3], abs=0.06)
    assert np.isnan(model.parameter_table()["estimate"][-3:]).all()
    assert "does not fail" in " ".join(model.notes_)


def test_the_score_takes_the_exposure():
    rng = np.random.default_rng(0)
    X, years = rng.normal(size=(300, 1)), rng.uniform(1, 50, 300)
    y = rng.poisson(years * np.exp(0.5 * X[:, 0]))
    model = MixtureRegression(1, "poisson").fit(X, y, exposure=years)
    assert model.score(X, y, exposure=years) == pytest.approx(r2_score(y, years * np.exp(0.5 * X[:, 0])), abs=0.01)
    with pytest.raises(ValueError, match="exposure="):
        model.score(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        assert cross_val_score(model, X, y, params={"exposure": years}).min() > 0.8


def by_age(seed, size=3000, gap=2.5):
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 80, size)
    is_ill = rng.random(size) < 1 / (1 + np.exp(-0.08 * (age - 60)))
    return rng, age, is_ill, rng.normal(gap * is_ill)


def test_a_withheld_covariate_changes_little_and_is_filled_after_loading(tmp_path):
    rng, age, is_ill, marker = by_age(0)
    covariates = pd.DataFrame({"age": age, "income": np.where(age > 60, np.nan, rng.normal(size=len(age)))})
    model = MomentMixture().fit(marker, covariates=covariates)
    assert model.converged_
    assert model.weights_[1] == pytest.approx(is_ill.mean(), abs=0.04)
    model.mixture_.save(tmp_path / "model.json")
    loaded = Mixture.load(tmp_path / "model.json")
    assert loaded.predict_proba(marker, covariates=covariates) == pytest.approx(
        model.predict_proba(marker, covariates=covariates)
    )
    with pytest.warns(UserWarning, match="covariates="):
        loaded.predict(marker)


def test_the_offset_of_a_covariate_changes_no_error():
    _, age, _, marker = by_age(1)
    near, far = (MomentMixture(2).fit(marker, covariates=age[:, None] + offset) for offset in (0, 2e7))
    assert far.covariate_errors_ == pytest.approx(near.covariate_errors_, rel=1e-3)


def test_many_levels_take_memory_in_proportion_to_the_table():
    rng, _, _, marker = by_age(2, 20_000, 5)
    covariates = pd.DataFrame({"site": rng.integers(50, size=len(marker)).astype(str)})
    tracemalloc.start()
    MomentMixture(2).fit(marker, covariates=covariates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * len(marker) * 50 * 8


def test_a_clusterings_log_odds_have_the_errors_of_a_full_fit():
    _, age, _, marker = by_age(3, gap=3.5)
    groups, full = (own.fit(marker, covariates=age[:, None]) for own in (MomentClustering(2), MomentMixture(2)))
    assert groups.covariate_errors_ == pytest.approx(full.covariate_errors_, rel=0.1)


@pytest.mark.parametrize("family", ["lognormal", "gamma", "weibull"])
def test_a_floor_under_a_positive_response_is_a_limit(family):
    rng = np.random.default_rng(0)
    x = rng.normal(size=800)
    noise = {"lognormal": rng.lognormal(0, 0.4, 800), "gamma": rng.gamma(6, 1 / 6, 800), "weibull": rng.weibull(3, 800)}
    model = MixtureRegression(family=family).fit(x[:, None], np.maximum(np.exp(0.8 * x) * noise[family], 0.6))
    assert model.coef_[:, 0] == pytest.approx([0.8], abs=0.07)


@pytest.mark.parametrize("ends", [(5, None), (5, 20)])
def test_limits_are_found_among_whole_responses(ends):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, (400, 1))
    model = MixtureRegression(family="lognormal").fit(x, rng.lognormal(1 + x[:, 0], 0.5).round().clip(*ends))
    assert model.coef_[:, 0] == pytest.approx([1], abs=0.2)


def test_a_rare_indicator_is_covered_under_sampling_weights():
    rare, covered = 1.0 * (np.arange(100) < 5), []
    for rng in np.random.default_rng(0).spawn(80):
        model = MixtureRegression(1, weight_type="sampling")
        table = model.fit(rare[:, None], rng.normal(rare), rng.lognormal(0, 0.7, 100)).parameter_table()
        covered.append(table["lower"][2] < 1 < table["upper"][2])
    assert np.mean(covered) >= 0.87  # The plain sandwich has 0.79.
