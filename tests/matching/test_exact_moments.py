"""Exact moments: the smallest mixture that reproduces them, or an honest statement that none is determined."""

from math import factorial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sosmix import Mixture, Moments
from sosmix._fit.matching import match_moments
from sosmix.families import (
    Binomial,
    Exponential,
    FullGaussian,
    Gamma,
    Gaussian,
    KnownCovarianceGaussian,
    LogNormal,
    NegativeBinomial,
    Poisson,
    Product,
    SphericalGaussian,
)

THREE = Mixture("gaussian", [0.25, 0.45, 0.3], [[0.1, 0.07], [0.45, 0.13], [0.83, 0.09]])


def raw_gaussian_moments(mixture, degree):
    parts = [stats.norm(m, sigma) for m, sigma in mixture.parameters]
    return [mixture.weights @ [part.moment(k) for part in parts] for k in range(degree + 1)]


def assert_recovers(match, truth, tolerance=1e-6):
    assert match.matches and match.is_identified and match.converged
    np.testing.assert_allclose(match.mixture.weights, truth.weights, atol=tolerance)
    np.testing.assert_allclose(match.mixture.parameters, truth.parameters, atol=tolerance)


def test_three_gaussians_from_independently_computed_moments():
    match = match_moments(Moments.from_raw(raw_gaussian_moments(THREE, 12)), Gaussian())
    assert_recovers(match, THREE)
    assert (match.n_parameters, match.p_value, match.standard_errors, match.notes) == (8, None, None, ())
    assert [row.degrees_of_freedom for row in match.evidence] == [10, 7, 4]


@pytest.mark.parametrize("seed", range(12))
def test_three_random_gaussians(seed):
    rng = np.random.default_rng(seed)
    parameters = np.column_stack([rng.uniform(0, 1, 3), rng.uniform(0.04, 0.2, 3)])
    truth = Mixture("gaussian", 0.05 + 0.85 * rng.dirichlet([2, 2, 2]), parameters)
    assert_recovers(match_moments(Moments.from_raw(truth.moments(12).about()), Gaussian()), truth, 1e-4)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        (Poisson(), [0, 4, 11]),
        (Exponential(), [0.5, 2, 9]),
        (Gamma(3), [1, 3, 7]),
        (Binomial(7), [0.1, 0.5, 0.8]),
        (Binomial(100), [0.2, 0.3, 0.5]),
        (NegativeBinomial(4), [2, 8, 20]),
        (LogNormal(), [[0, 0.3], [1, 0.2], [2, 0.5]]),
        (Gaussian(variance=True), [[0, 0.3], [1, 0.2], [3, 0.5]]),
        (KnownCovarianceGaussian([[1, 0.5], [0.5, 1]]), [[0, 0], [1, 3], [2, -1]]),
        (SphericalGaussian(), [[0, 0, 1], [2, 3, 0.7], [4, 1, 0.5]]),
        (Product(["poisson", "gaussian"]), [[2, 0, 1], [5, -2, 0.7], [9, 3, 0.5]]),
    ],
    ids=repr,
)
def test_every_family(family, parameters):
    truth = Mixture(family, [0.3, 0.25, 0.45], parameters)
    match = match_moments(truth.moments(10), family)
    assert match.mixture.family == family
    assert_recovers(match, truth)


def test_correlated_gaussians_with_default_arguments():
    truth = Mixture(FullGaussian(), [0.4, 0.6], [[0, 0, 1, 0.6, 1], [3, 1, 0.5, -0.3, 0.8]])
    match = match_moments(truth.moments(8), Gaussian())
    assert match.covariance_type == "full"
    assert_recovers(match, truth)


def test_uncorrelated_gaussians_stay_diagonal():
    truth = Mixture("gaussian", [0.4, 0.6], [[0, 0, 1, 0.6], [3, 1, 0.5, 0.8]])
    match = match_moments(truth.moments(8), Gaussian())
    assert match.covariance_type == "diag"
    assert_recovers(match, truth)


@pytest.mark.parametrize(("digits", "tolerance"), [(8, 1e-3), (10, 1e-5)])
def test_moments_typed_with_few_digits(digits, tolerance):
    typed = [float(f"{value:.{digits - 1}e}") for value in raw_gaussian_moments(THREE, 12)]
    match = match_moments(Moments.from_raw(typed), Gaussian())
    assert_recovers(match, THREE, tolerance)
    assert "rounding" in match.notes[0]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sampled_from([0.0, -3e4, 1e9]), st.integers(-9, 9), st.floats(0.1, 0.9))
def test_the_answer_follows_a_change_of_units(offset, power, weight):
    unit = 10.0**power
    truth = Mixture("gaussian", [weight, 1 - weight], unit * np.array([[offset, 1], [offset + 3, 0.5]]))
    match = match_moments(truth.moments(8), Gaussian())
    assert match.matches and match.is_identified
    np.testing.assert_allclose(match.mixture.parameters, truth.parameters, rtol=0, atol=1e-5 * unit)


def test_point_masses_are_gaussians_without_spread():
    match = match_moments(Moments.from_raw([1, 0, 1, 0, 1, 0, 1, 0, 1]), Gaussian())
    assert_recovers(match, Mixture("gaussian", [0.5, 0.5], [[-1, 0], [1, 0]]), 1e-5)


@pytest.mark.parametrize("raw", [[1, 0, 1], [1, 0, 1, 0], [1, 0, 1, 0, 1]])
def test_moments_cut_too_low_identify_nothing(raw):
    match = match_moments(Moments.from_raw(raw), Gaussian())
    assert match.matches and not match.is_identified
    assert "higher degree" in match.notes[0]


LEGENDRE = np.polynomial.legendre.leggauss(30)
CONTINUOUS = {
    **{
        f"laplace to degree {degree}": (Gaussian(), [factorial(k) * (k % 2 == 0) for k in range(degree + 1)])
        for degree in (6, 8, 10, 12)
    },
    "uniform": (Gaussian(), [1 / (k + 1) for k in range(9)]),
    "geometric": (Poisson(), [1, 1, 3, 13, 75, 541, 4683, 47293, 545835]),
    "rates uniform on [4, 6]": (Poisson(), Mixture("poisson", LEGENDRE[1] / 2, 5 + LEGENDRE[0]).moments(8).about()),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_mixing_measure_is_never_confirmed(name):
    family, raw = CONTINUOUS[name]
    match = match_moments(Moments.from_raw(raw), family)
    assert not (match.matches and match.is_identified)
    assert match.notes


def test_no_poisson_mixture_is_under_dispersed():
    match = match_moments(Moments.from_raw([stats.binom(10, 0.5).moment(k) for k in range(9)]), Poisson())
    assert not match.matches and "No mixture found" in match.notes[0]
    assert match.mixture.parameters.ravel() == pytest.approx([5], abs=0.1)


def test_a_given_number_of_components_is_kept():
    target = THREE.moments(12)
    too_few, too_many = (match_moments(target, Gaussian(), n_components=size) for size in (2, 4))
    assert too_few.mixture.n_components == 2 and not too_few.matches
    assert too_many.mixture.n_components == 4 and too_many.matches and not too_many.is_identified


def test_the_limit_on_components_is_reported():
    match = match_moments(THREE.moments(12), Gaussian(), max_components=2)
    assert match.mixture.n_components == 2 and "max_components" in match.notes[-1]


def test_poor_starts_do_no_harm():
    poor = Mixture("gaussian", np.full(6, 1 / 6), np.column_stack([np.linspace(-5, 9, 6), np.zeros(6)]))
    assert_recovers(match_moments(THREE.moments(12), Gaussian(), starts=[poor]), THREE)


@pytest.mark.parametrize(
    ("target", "family", "options", "message"),
    [
        (Moments.from_raw([1, 2]), Poisson(), {}, "up to degree 2"),
        (THREE.moments(), LogNormal(), {}, "log="),
        (THREE.moments(), Gaussian(), {"n_components": 0}, "n_components"),
        (THREE.moments(), Gaussian(), {"covariance_type": "VEV"}, "covariance_type"),
    ],
)
def test_bad_requests_are_refused(target, family, options, message):
    with pytest.raises(ValueError, match=message):
        match_moments(target, family, **options)
