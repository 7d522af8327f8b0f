"""Families that only EM fits: against SciPy's densities and a general optimiser."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from sosmix import Mixture, MomentMixture, relax
from sosmix.families import Student

LAWS = {
    "gamma": (lambda mean, shape: stats.gamma(shape, scale=mean / shape), [[2, 1.5], [12, 20]]),
    "negative-binomial": (lambda mean, size: stats.nbinom(size, size / (size + mean)), [[3, 2], [40, 15]]),
}
HEAVY = Mixture("student", [0.4, 0.6], [[0, 0, 1, 0.5, 1, 4], [7, 2, 2, -0.4, 0.5, 4]])


@pytest.mark.parametrize("family", LAWS)
def test_an_estimated_shape_is_the_maximum_that_an_optimiser_finds(family, tmp_path):
    law, truth = LAWS[family]
    x = Mixture(family, [0.5, 0.5], truth).sample(1500, 0)[0][:, 0]

    def loss(point):
        members = law(*np.exp(point[1:]).reshape(2, 2).T[:, :, None])
        densities = members.logpmf(x) if hasattr(members, "pmf") else members.logpdf(x)
        return -special.logsumexp(densities, axis=0, b=special.expit([[point[0]], [-point[0]]])).sum()

    best = optimize.minimize(loss, [0, *np.log(truth).ravel()])
    model = MomentMixture(family=family).fit(x)
    assert (model.n_components_, model.n_parameters_) == (2, 5)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-3)
    assert (np.abs(model.mixture_.parameters - truth) < 4 * model.standard_errors_.parameters).all()
    assert model.p_value_ > 0.01 and model.certificate_.status == "unavailable"
    model.mixture_.save(tmp_path / "model.json")
    assert np.array_equal(Mixture.load(tmp_path / "model.json").score_samples(x), model.score_samples(x))


def test_a_product_estimates_each_columns_shape():
    truth = Mixture(["gamma", "poisson", "negative-binomial"], [0.5, 0.5], [[2, 3, 1, 4, 2], [9, 8, 6, 30, 9]])
    found = MomentMixture(family=truth.family).fit(truth.sample(3000, 0)[0]).mixture_
    np.testing.assert_allclose(found.parameters, truth.parameters, rtol=0.15)


def test_poisson_counts_are_one_negative_binomial():
    model = MomentMixture(family="negative-binomial").fit(np.random.default_rng(0).poisson(7, 2000))
    assert model.n_components_ == 1 and model.covariances_[0, 0, 0] == pytest.approx(7, rel=0.1)


def test_the_student_density_and_covariance_are_scipys():
    X, law = HEAVY.sample(20_000, 0)[0], stats.multivariate_t([0, 0], [[1, 0.5], [0.5, 1]], df=4)
    np.testing.assert_allclose(HEAVY.family.log_density(X, HEAVY.parameters)[0], law.logpdf(X))
    np.testing.assert_allclose(HEAVY.covariances[0], [[2, 1], [1, 2]])
    single = Mixture(Student(diagonal=True), [1], [[3, 2, 5]])
    assert stats.kstest(single.sample(5000, 0)[0][:, 0], stats.t(5, 3, 2).cdf).pvalue > 0.01


def test_students_are_the_maximum_that_an_optimiser_finds():
    X = HEAVY.sample(600, 1)[0]

    def loss(point):
        parts = [
            stats.multivariate_t([a, b], [[c * c, c * d], [c * d, d * d + e * e]], df=np.exp(point[1])).logpdf(X)
            for a, b, c, d, e in point[2:].reshape(2, 5)
        ]
        return -special.logsumexp(parts, axis=0, b=special.expit([[point[0]], [-point[0]]])).sum()

    best = optimize.minimize(loss, [0, 1.4, 0, 0, 1, 0.5, 0.9, 7, 2, 1.4, -0.3, 0.6])
    model = MomentMixture(family="student").fit(X)
    assert (model.n_components_, model.covariance_type_, model.n_parameters_) == (2, "full", 12)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-3)
    assert (np.abs(model.mixture_.parameters - HEAVY.parameters) < 4 * model.standard_errors_.parameters).all()
    assert model.p_value_ > 0.01


@pytest.mark.parametrize("covariance_type", ["spherical", "diag", "tied", "VEV"])
def test_long_student_data_in_each_structure(covariance_type):
    truth = Mixture(Student(diagonal=True), [0.5, 0.5], [[0, 0, 1, 1, 5], [8, 0, 1, 1, 5]])
    found = MomentMixture(2, "student", covariance_type).fit(truth.sample(30_000, 0)[0]).mixture_
    np.testing.assert_allclose(found.covariances, truth.covariances, atol=0.1)
    assert found.parameters[0, -1] == pytest.approx(5, abs=0.4)


def test_students_with_a_redundant_column_save_and_sample(tmp_path):
    X = HEAVY.sample(500, 2)[0]
    X = np.column_stack([X, X.sum(axis=1), np.full(500, 3.0)])
    model = MomentMixture(family="student").fit(X)
    model.mixture_.save(tmp_path / "model.json")
    loaded = Mixture.load(tmp_path / "model.json")
    assert loaded.n_components == 2 and np.array_equal(loaded.score_samples(X), model.score_samples(X))
    drawn = loaded.sample(50, 0)[0]
    np.testing.assert_allclose(drawn[:, 2:], np.column_stack([drawn[:, :2].sum(axis=1), np.full(50, 3)]), atol=1e-3)


@pytest.mark.parametrize("family", ["student", *LAWS])
def test_what_needs_polynomial_moments_says_so(family):
    x = np.arange(1.0, 30)
    for attempt in (
        lambda: relax(x, family, bounds=None, order=2),
        lambda: MomentMixture(family=family, refine=False).fit(x),
        lambda: MomentMixture(family=family, parameter_set="1 <= mean <= 2").fit(x),
    ):
        with pytest.raises(ValueError, match="not polynomials"):
            attempt()


@pytest.mark.parametrize("mean", [1e3, 1e5])
def test_poisson_counts_reach_the_poisson_limit_of_the_negative_binomial(mean):
    counts = np.random.default_rng(1).poisson(mean, 500)
    model = MomentMixture(1, family="negative-binomial").fit(counts)
    assert model.converged_
    assert model.score(counts) == pytest.approx(stats.poisson.logpmf(counts, counts.mean()).mean(), abs=1e-5)
