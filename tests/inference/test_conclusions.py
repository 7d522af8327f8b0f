"""What follows a fit: outcomes, cut-offs, outliers, and the diagnostics of latent classes."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from sosmix import MomentClustering, MomentMixture


def overlapping(seed, size=1000):
    rng = np.random.default_rng(seed)
    groups = rng.random(size) < 0.4
    return rng.normal(2.6 * groups), groups, rng


def answers(rng, size=2000):
    groups = rng.random(size) < 0.5
    is_yes = rng.random((size, 6)) < np.where(groups, 0.8, 0.2)[:, None]
    return pd.DataFrame(np.where(is_yes, "yes", "no"), columns=list("abcdef")), groups


def test_an_outcome_is_corrected_for_misclassification_and_covered():
    differences, covered, rejected = [], [], []
    for seed in range(40):
        x, groups, rng = overlapping(seed)
        model = MomentMixture(2, covariance_type="tied").fit(x)
        found = model.compare_outcome(x, rng.normal(1.0 * groups))
        differences.append(np.diff(found.means))
        covered.append(np.abs(found.means - [0, 1]) < 1.96 * found.standard_errors)
        rejected.append(model.compare_outcome(x, rng.normal(size=len(x))).p_value < 0.05)
    assert np.mean(differences) == pytest.approx(1, abs=0.05) and np.mean(covered) > 0.87 and sum(rejected) <= 6


def test_the_shares_of_an_outcome_follow_the_published_weights():
    table, groups = answers(rng := np.random.default_rng(0))
    outcome = pd.Series(np.where(rng.random(len(table)) < 0.2 + 0.5 * groups, "ill", "well"), name="health")
    model = MomentMixture(2, "categorical").fit(table)
    chances = model.predict_proba(table)
    assigned = np.eye(2)[chances.argmax(axis=1)]
    weights = assigned @ np.linalg.inv(chances.T @ assigned / chances.sum(axis=0)[:, None])
    found = model.compare_outcome(table, outcome)
    np.testing.assert_allclose(found.shares[:, 0], (outcome == "ill") @ weights / weights.sum(axis=0))
    assert found.levels == ("ill", "well") and found.p_value < 1e-10 and "health differs" in str(found)
    with pytest.raises(ValueError, match=r"shape \(10,\) for 2000 rows"):
        model.compare_outcome(table, outcome[:10])
    with pytest.raises(ValueError, match="index of X in another order"):
        model.compare_outcome(table, outcome[::-1])


def test_a_cutoff_is_where_the_weighted_densities_cross():
    covered = []
    for seed in range(30):
        model = MomentMixture(2, covariance_type="tied").fit(overlapping(seed)[0])
        (cutoff,) = model.cutoffs()
        covered.append(cutoff.lower < 1.3 + np.log(1.5) / 2.6 < cutoff.upper)
    laws = stats.norm(*model.mixture_.parameters.T)
    assert cutoff.value == pytest.approx(optimize.brentq(lambda x: np.diff(model.weights_ * laws.pdf(x))[0], 0, 3))
    assert [cutoff.specificity, 1 - cutoff.sensitivity] == pytest.approx(laws.cdf(cutoff.value))
    assert sum(covered) >= 25


def test_a_wide_component_claims_both_ends():
    rng = np.random.default_rng(0)
    cutoffs = MomentMixture(2).fit(np.append(rng.normal(0, 1, 700), rng.normal(3, 4, 500))).cutoffs()
    assert [(own.below, own.above) for own in cutoffs] == [(1, 0), (0, 1)] and "both ends" in str(cutoffs[1])


def test_counts_have_whole_cutoffs_and_several_columns_none():
    rng = np.random.default_rng(0)
    model = MomentMixture(2, "poisson").fit(rng.poisson(rng.choice([2, 12], 800)))
    (cutoff,) = model.cutoffs()
    assert model.predict([cutoff.value - 1, cutoff.value]).tolist() == [0, 1]
    with pytest.raises(ValueError, match="one column"):
        MomentMixture(2).fit(rng.normal(size=(50, 2))).cutoffs()


@pytest.mark.parametrize("estimator", [MomentMixture, MomentClustering])
def test_an_impossible_age_is_an_outlier(estimator):
    rng = np.random.default_rng(0)
    ages = rng.normal(rng.choice([30, 60], (3000, 1)), 6, (3000, 2))
    model = estimator().fit(ages)
    assert model.is_outlier([[-400, 30], [30, 30], [np.nan, 61], [np.nan, 400]]).tolist() == [True, False, False, True]
    assert model.is_outlier(ages).sum() <= 4


def test_what_papers_on_latent_classes_report():
    table, _ = answers(np.random.default_rng(0))
    model = MomentMixture(family="categorical").fit(table)
    chosen, counts = model.evidence_[1], table.value_counts()
    expected = len(table) * np.exp(model.score_samples(counts.index.to_frame()))
    assert chosen.g_squared == pytest.approx(2 * counts @ np.log(counts / expected), abs=0.01)
    assert chosen.degrees_of_freedom == 64 - 1 - 13
    assert chosen.adjusted_bic == pytest.approx(13 * np.log(2002 / 24) - 2 * model.log_likelihood_, abs=0.01)
    chances = model.predict_proba(table)
    np.testing.assert_allclose(model.average_posteriors_[0], chances[chances[:, 0] > 0.5].mean(axis=0))
    assert np.nanmax(model.bivariate_residuals_) < 4 and "Dependent" not in model.summary()


def test_bivariate_residuals_name_the_items_that_depend_on_each_other():
    table, _ = answers(rng := np.random.default_rng(1))
    table["f"] = np.where(rng.random(len(table)) < 0.4, table["b"], table["f"])
    model = MomentMixture(2, "categorical").fit(table)
    assert set(divmod(np.nanargmax(model.bivariate_residuals_), 6)) == {1, 5} and "b with f" in model.summary()


def test_ordered_categories_keep_their_order():
    levels = ["low", "medium", "high"]
    table = pd.DataFrame({"a": pd.Categorical(np.random.default_rng(0).choice(levels, 90), levels, ordered=True)})
    summary = MomentMixture(1, "categorical").fit(table).summary()
    assert sorted(levels, key=lambda level: summary.index(f"a = {level}")) == levels


def test_the_reference_class_is_a_choice():
    rng = np.random.default_rng(0)
    z = rng.normal(size=600)
    x = rng.normal(6 * np.digitize(z + rng.logistic(size=600), [-1, 1]))
    first, last = (MomentMixture(3, reference=k).fit(x, covariates=z) for k in (0, 2))
    np.testing.assert_allclose(last.covariate_coef_, first.covariate_coef_ - first.covariate_coef_[2])
    assert last.covariate_errors_[0] == pytest.approx(first.covariate_errors_[2]) and "component 2" in last.summary()
    with pytest.raises(ValueError, match="from 0 to 2"):
        MomentMixture(3, reference=3).fit(x, covariates=z)


def test_an_outcome_may_depend_on_a_covariate():
    age = (rng := np.random.default_rng()).normal(size=8000)
    group = rng.random(8000) < 1 / (1 + np.exp(-2 * age))
    x, outcome = rng.normal(2 * group), age + rng.normal(size=8000)
    found = MomentMixture(2).fit(x, covariates=age).compare_outcome(x, outcome, covariates=age)
    assert np.diff(found.means)[0] == pytest.approx(outcome[group].mean() - outcome[~group].mean(), abs=0.2)


def test_questions_that_are_skipped_after_an_answer_leave_no_residual():
    rng = np.random.default_rng()
    answers = 1.0 * (rng.random((3000, 6)) < rng.choice([0.2, 0.8], (3000, 1)))
    answers[(answers[:, 0] == 0) & (rng.random(3000) < 0.8), 1:3] = np.nan
    assert np.nanmax(MomentMixture(2, "categorical").fit(answers).bivariate_residuals_) < 15
    answers[:, 2] = answers[:, 1]
    assert np.nanmax(MomentMixture(1, "categorical").fit(answers).bivariate_residuals_) > 100


def test_a_gap_or_a_limit_between_two_groups_makes_no_outlier():
    model = MomentMixture(2).fit(np.random.default_rng(0).normal([[0, 0], [0, 20]] * 300))
    rows, censored = [[0, np.nan], [0, 10], [0, 10], [0, 40], [9, np.nan]], [[0, 0], [0, 1], [0, 0], [0, 1], [0, 0]]
    assert model.is_outlier(rows, censored=censored).tolist() == [False, False, True, True, True]
