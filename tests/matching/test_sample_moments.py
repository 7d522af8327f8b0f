"""A sample's moments: the order, the test of fit and the standard errors."""

import numpy as np
import pytest

from sosmix import Mixture, Moments
from sosmix._fit.matching import match_moments
from sosmix.families import Binomial, Exponential, FullGaussian, Gaussian, Poisson

TWO = Mixture("gaussian", [0.4, 0.6], [[0, 1], [5, 0.7]])


def sample_moments(truth, size, seed=0, degree=8):
    return Moments.from_data(truth.sample(size, seed)[0], degree)


def assert_close(match, truth):
    assert match.mixture.parameters.shape == truth.parameters.shape
    assert (np.abs(match.mixture.parameters - truth.parameters) < 4 * match.standard_errors.parameters).all()
    assert (np.abs(match.mixture.weights - truth.weights) <= 4 * match.standard_errors.weights).all()


@pytest.mark.parametrize(
    "truth",
    [
        Mixture("gaussian", [1], [[3, 2]]),
        TWO,
        Mixture("gaussian", [0.4, 0.6], [[1e9, 1], [1e9 + 5, 0.7]]),
        Mixture("gaussian", [0.4, 0.6], [[0, 1e-9], [5e-9, 7e-10]]),
        Mixture(Poisson(), [0.3, 0.3, 0.4], [1, 8, 25]),
        Mixture(Exponential(), [0.5, 0.5], [1, 10]),
        Mixture(Binomial(5), [0.4, 0.6], [0.2, 0.8]),
    ],
    ids=repr,
)
def test_order_and_parameters_from_degree_eight(truth):
    match = match_moments(sample_moments(truth, 5000), truth.family)
    assert match.matches and match.is_identified and match.converged and not match.notes
    assert_close(match, truth)
    assert min(match.evidence, key=lambda row: row.bic).n_components == truth.n_components


def test_five_components_in_the_plane():
    means = [[0, 0], [1.2, 0.1], [0.2, 1.4], [1.5, 1.3], [0.8, 2.3]]
    spreads = [[0.2, 0.1], [0.1, 0.25], [0.15, 0.3], [0.3, 0.15], [0.1, 0.2]]
    truth = Mixture("gaussian", [0.3, 0.1, 0.25, 0.2, 0.15], np.hstack([means, spreads]))
    assert_close(match_moments(sample_moments(truth, 50_000, degree=16), Gaussian()), truth)


@pytest.mark.parametrize(
    ("asked", "found", "n_parameters"),
    [("auto", "diag", 9), ("full", "full", 11), ("spherical", "spherical", 7), ("tied", "tied", 8)],
)
def test_covariance_types(asked, found, n_parameters):
    truth = Mixture("gaussian", [0.4, 0.6], [[0, 0, 1, 1], [5, 2, 1, 1]])
    match = match_moments(sample_moments(truth, 4000, degree=6), Gaussian(), covariance_type=asked)
    covariances = match.mixture.covariances
    assert (match.covariance_type, match.n_parameters) == (found, n_parameters)
    np.testing.assert_allclose(covariances, truth.covariances, atol=0.15)
    assert np.allclose(covariances[0], covariances[1]) == (asked == "tied")
    assert np.allclose(covariances[:, 0, 0], covariances[:, 1, 1]) == (asked == "spherical")


def test_correlation_is_noticed():
    truth = Mixture(FullGaussian(), [0.4, 0.6], [[0, 0, 1, 0.6, 1], [3, 1, 0.5, -0.3, 0.8]])
    assert_close(match_moments(sample_moments(truth, 5000), Gaussian()), truth)


def test_errors_of_one_gaussian_are_the_textbook_ones():
    match = match_moments(sample_moments(Mixture("gaussian", [1], [[3, 2]]), 4000), Gaussian())
    sigma = match.mixture.parameters[0, 1]
    np.testing.assert_allclose(match.standard_errors.parameters, [sigma / np.sqrt([4000, 8000])], rtol=1e-3)


def test_intervals_cover_and_p_values_spread():
    truth = Mixture(Poisson(), [0.4, 0.6], [2, 12])
    matches = [match_moments(sample_moments(truth, 3000, seed), Poisson(), n_components=2) for seed in range(16)]
    z = [(m.mixture.parameters - truth.parameters) / m.standard_errors.parameters for m in matches]
    assert 0.65 < np.std(z) < 1.35
    assert 0.3 < np.mean([m.p_value for m in matches]) < 0.75


def test_under_dispersed_counts_reject_every_poisson_mixture():
    match = match_moments(Moments.from_data(np.random.default_rng(0).binomial(10, 0.5, 1000)), Poisson())
    assert match.p_value < 1e-10 and not match.matches and "reject" in match.notes[0]


def test_the_sample_size_decides_what_counts_as_a_component():
    raw = Mixture(Poisson(), [0.5, 0.5], [4.5, 5.5]).moments(8).about()
    sizes = [match_moments(Moments.from_raw(raw, size), Poisson()).mixture.n_components for size in (100, 1e6)]
    assert sizes == [1, 2]


def test_too_few_moments_leave_no_test_and_no_errors():
    match = match_moments(sample_moments(TWO, 3000, degree=4), Gaussian(), n_components=2)
    assert match.p_value is None and not match.is_identified
    assert np.isnan(match.standard_errors.parameters).all()


@pytest.mark.parametrize("family", [Gaussian(), FullGaussian()], ids=repr)
def test_a_constant_column_changes_nothing(family):
    X = TWO.sample(3000, 0)[0]
    padded = np.column_stack([X, np.full(len(X), 7.0)])
    alone, both = (match_moments(Moments.from_data(rows), family) for rows in (X, padded))
    np.testing.assert_allclose(both.mixture.means, np.column_stack([alone.mixture.means, [7, 7]]), atol=1e-3)
    assert np.isfinite(both.mixture.score_samples(padded)).all()


def test_few_distinct_values():
    X = np.repeat([0.0, 1.0, 5.0], [100, 150, 250])
    mixture = match_moments(Moments.from_data(X), Gaussian()).mixture
    np.testing.assert_allclose(mixture.means.ravel(), [0, 1, 5], atol=1e-3)
    np.testing.assert_allclose(mixture.weights, [0.2, 0.3, 0.5], atol=1e-3)


def test_the_result_is_repeatable_and_keeps_the_column_names():
    pandas = pytest.importorskip("pandas")
    target = Moments.from_data(pandas.DataFrame({"length": TWO.sample(1000, 0)[0][:, 0]}))
    first, second = (match_moments(target, Gaussian()).mixture for _ in range(2))
    assert first.columns == ("length",)
    np.testing.assert_array_equal(first.parameters, second.parameters)
