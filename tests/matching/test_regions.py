"""Parameter sets, and a family that has nothing but its moments."""

from math import comb

import numpy as np
import pytest

from sosmix import Mixture, Moments
from sosmix._fit.matching import match_moments
from sosmix.families import CoordinateFamily, FullGaussian, Gaussian, Poisson
from sosmix.families._sets.region import resolve_region

ON_CIRCLE = Mixture("gaussian", [0.4, 0.6], [[-0.6, -0.8, 0.3, 0.2], [1, 0, 0.2, 0.1]])
SPREADS = ["0.05 <= sigma1 <= 1", "0.05 <= sigma2 <= 1"]


class Uniform(CoordinateFamily):
    parameters = ("center", "half")

    def moment(self, k, center, half):
        return sum(comb(k, j) * center ** (k - j) * half**j / (j + 1) for j in range(0, k + 1, 2))


def test_a_family_with_moments_only():
    X = np.concatenate([np.linspace(-1, 1, 3000), np.linspace(2.5, 3.5, 7000)])
    region = resolve_region(Uniform(), 1, bounds=[(-20, 20), (0, 10)])
    match = match_moments(Moments.from_data(X), Uniform(), region=region)
    np.testing.assert_allclose(match.mixture.parameters, [[0, 1], [3, 0.5]], atol=2e-3)
    np.testing.assert_allclose(match.mixture.weights, [0.3, 0.7], atol=1e-3)


def test_a_family_without_bounds_needs_a_region():
    with pytest.raises(ValueError, match="bounds"):
        match_moments(Moments.from_raw([1, 0, 1 / 3]), Uniform())


def test_an_equality_holds_and_saves_parameters():
    region = resolve_region(Gaussian(), 2, parameter_set=["m1**2 + m2**2 == 1", *SPREADS])
    exact = match_moments(ON_CIRCLE.moments(6), Gaussian(), region=region)
    assert exact.matches and exact.is_identified and exact.n_parameters == 7
    np.testing.assert_allclose(exact.mixture.parameters, ON_CIRCLE.parameters, atol=1e-7)

    sampled = match_moments(Moments.from_data(ON_CIRCLE.sample(3000, 0)[0], 6), Gaussian(), region=region)
    np.testing.assert_allclose(np.linalg.norm(sampled.mixture.means, axis=1), [1, 1], atol=1e-9)
    across, along = sampled.standard_errors.means[1]
    assert across < 0.05 * along


def test_an_inequality_binds_where_the_data_lie_outside():
    region = resolve_region(Gaussian(), 2, parameter_set=["m1**2 + m2**2 <= 0.81", *SPREADS])
    target = Moments.from_data(ON_CIRCLE.sample(3000, 0)[0], 6)
    match = match_moments(target, Gaussian(), region=region, n_components=2)
    np.testing.assert_allclose(match.mixture.means, 0.9 * ON_CIRCLE.means, atol=0.06)
    assert region.violation(match.mixture.parameters).max() < 1e-9
    assert not match.matches


def test_a_box_binds():
    target = Moments.from_data(np.random.default_rng(0).poisson(5, 2000))
    match = match_moments(target, Poisson(), region=resolve_region(Poisson(), 1, bounds=[(0, 4)]))
    assert match.mixture.parameters.tolist() == [[4.0]]
    assert not match.matches


def test_bounds_on_eigenvalues_hold():
    truth = Mixture(FullGaussian(), [1], [[0, 0, 1, 0.9, 1]])
    match = match_moments(truth.moments(4), FullGaussian(eigenvalues=(0.3, 1.5)), n_components=1)
    values = np.linalg.eigvalsh(match.mixture.covariances[0])
    assert values[0] >= 0.3 - 1e-8 and values[1] <= 1.5 + 1e-8
    assert match.mixture.covariances[0, 0, 1] > 0.4
