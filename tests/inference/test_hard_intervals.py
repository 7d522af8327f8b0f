"""Parameters on a bound, and likelihoods that are far from a parabola."""

import numpy as np
import pytest
from scipy import optimize, stats

from sosmix import MixtureRegression, MomentMixture


@pytest.mark.parametrize("end", [30, 60])
def test_a_cured_fraction_is_one_component_without_a_lifetime(end):
    rng = np.random.default_rng(end)
    lives = np.where(rng.random(1000) < 0.4, np.inf, 10 * rng.weibull(1.5, 1000))
    model = MomentMixture(family="weibull").fit(np.minimum(lives, end), censored=lives > end)
    assert model.weights_ == pytest.approx([0.6, 0.4], abs=0.06)
    assert model.standard_errors_.weights == pytest.approx(np.sqrt(0.24 / 1000), rel=0.15)
    assert model.p_value_ > 1e-3
    assert f"> {end}" in model.summary()


def test_weights_beside_probabilities_of_0_and_1_have_the_errors_of_a_share():
    rng = np.random.default_rng(0)
    trials, is_all = rng.integers(5, 30, 2000), rng.random(2000) < 0.3
    model = MomentMixture(family="binomial").fit(trials * is_all, trials=trials)
    assert model.standard_errors_.weights == pytest.approx(is_all.std() / np.sqrt(2000), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_an_interval_under_overlap_holds_the_weights_that_the_likelihood_allows(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.where(rng.random(300) < 0.3, 3, 6.5))
    model = MomentMixture(2, "poisson").fit(counts)
    table = model.parameter_table()

    def deviance(weight):
        def loss(logs):
            return -np.log(stats.poisson.pmf(counts[:, None], np.exp(logs)) @ [weight, 1 - weight]).sum()

        return 2 * (model.log_likelihood_ + optimize.minimize(loss, np.log(model.means_[:, 0])).fun)

    for end in {table["lower"][0], table["upper"][0]} - {0, 1}:
        assert 2.5 < deviance(end) < 8


def test_only_overlap_is_called_weak():
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=600), np.arange(600) % 2
    assert "weakly determined" in MomentMixture(2).fit(x + 1.8 * group).summary()
    assert "weakly determined" not in MomentMixture(2).fit(x + 7 * group).summary()


def test_one_line_through_few_rows_has_the_intervals_of_students_t():
    rng = np.random.default_rng(0)
    x = rng.normal(size=12)
    y = 2 * x + rng.normal(size=12)
    table, line = MixtureRegression(1).fit(x[:, None], y).parameter_table(), stats.linregress(x, y)
    reach = stats.t.ppf(0.975, 10) * line.stderr
    assert [table["lower"][2], table["upper"][2]] == pytest.approx([line.slope - reach, line.slope + reach], rel=1e-3)


def test_the_weight_of_a_group_apart_has_wilsons_interval():
    x = np.random.default_rng(0).normal(size=400) + 30 * (np.arange(400) >= 100)
    table = MomentMixture(2).fit(x).parameter_table()
    expected = stats.binomtest(100, 400).proportion_ci(method="wilson")
    assert [table["lower"][0], table["upper"][0]] == pytest.approx(list(expected), rel=2e-3)


def test_a_spread_is_covered_where_a_tail_is_seldom_sampled():
    covered = []
    for rng in np.random.default_rng(0).spawn(100):
        x = rng.normal(size=3000)
        chances = stats.logistic.cdf(x - 3)
        kept = rng.random(3000) < chances
        table = MomentMixture(1, weight_type="sampling").fit(x[kept], sample_weight=1 / chances[kept]).parameter_table()
        covered.append(table["lower"][2] < 1 < table["upper"][2])
    assert np.mean(covered) >= 0.87  # The plain sandwich has 0.76.


def test_more_components_than_the_rows_show_are_weakly_determined():
    X = np.random.default_rng(0).normal(size=(60, 12))
    assert "do not show as many as 2" in MomentMixture(2).fit(X).summary()


def test_a_tiny_mean_is_printed_beside_a_large_one():
    waits = np.random.default_rng(0).exponential(np.repeat([1e-9, 1], 2000))
    printed = [word for word in MomentMixture(2, "exponential").fit(waits).summary().split() if "e-" in word]
    assert float(printed[0]) == pytest.approx(1e-9, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_cured_fraction_among_few_gamma_lifetimes_is_found(seed):
    rng = np.random.default_rng(seed)
    lives = np.where(np.arange(80) < 35, np.inf, rng.gamma(9, 1, 80))
    assert MomentMixture(family="gamma").fit(np.minimum(lives, 22), censored=lives > 22).n_components_ == 2


def test_two_large_counts_have_the_interval_of_their_sum():
    table = MomentMixture(1, "poisson").fit([400, 420]).parameter_table()
    assert [table["lower"][1], table["upper"][1]] == pytest.approx(stats.chi2.ppf([0.025, 0.975], 1641) / 4, rel=3e-3)


def test_a_fit_without_a_free_parameter_has_a_table():
    assert MomentMixture(family="poisson").fit(np.zeros(20)).parameter_table()["estimate"] == pytest.approx(
        [1, 0], abs=1e-9
    )
