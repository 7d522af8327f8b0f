import numpy as np
import pytest
from reference_cases import samples

from sosmix import Mixture, Moments, relax
from sosmix.families import FullGaussian, KnownCovarianceGaussian

KNOWN = {
    "gaussian 1": (Mixture("gaussian", [0.4, 0.6], [[0.25, 0.08], [0.7, 0.08]]), [(0, 1), (0.08, 0.5)]),
    "poisson 1": (Mixture("poisson", [0.3, 0.7], [1, 5]), [(0.1, 8)]),
    "exponential 1": (Mixture("exponential", [0.3, 0.7], [0.1, 0.6]), [(0.01, 1)]),
    "gaussian 2": (
        Mixture("gaussian", [0.4, 0.6], [[0.25, 0.3, 0.08, 0.08], [0.7, 0.6, 0.08, 0.08]]),
        [(0, 1)] * 2 + [(0.08, 0.5)] * 2,
    ),
    "poisson 2": (Mixture("poisson", [0.3, 0.7], [[1, 4], [5, 2]]), [(0.1, 8)] * 2),
    "exponential 2": (Mixture("exponential", [0.3, 0.7], [[0.1, 0.7], [0.6, 0.2]]), [(0.01, 1)] * 2),
}


@pytest.mark.parametrize("distance", ["w2", "tv"])
@pytest.mark.parametrize(("truth", "bounds"), KNOWN.values(), ids=KNOWN)
def test_exact_moments_give_back_their_atoms(truth, bounds, distance):
    result = relax(truth.moments(6), truth.family, distance, 3, bounds, 0)
    found = result.mixture()
    assert result.is_flat
    assert found.notes == ()
    np.testing.assert_allclose(found.parameters, truth.parameters, atol=2e-3)
    np.testing.assert_allclose(found.weights, truth.weights, atol=1e-3)


def test_the_full_covariance_relaxation_fits_a_correlation_that_the_diagonal_one_cannot():
    truth = Mixture(FullGaussian(), [0.4, 0.6], [[0, 0, 1, 0.8, 1], [3, 1, 1, 0.8, 1]])
    means = "-2 <= m <= 5"
    full = relax(truth, FullGaussian((0.1, 3)), "tv", 3, None, 0, parameter_set=[means, "cov1_1 >= 1", "cov2_2 >= 1"])
    np.testing.assert_allclose(full.mixture().parameters, truth.parameters, atol=1e-3)
    assert relax(truth, "gaussian", "tv", 3, None, 0, parameter_set=[means, "1 <= sigma <= 2"]).lower_bound > 0.05


def test_known_covariance_is_cheap_in_four_dimensions():
    truth = Mixture(KnownCovarianceGaussian(0.04), [0.2, 0.3, 0.5], [[0, 0, 0, 1], [0.5, 1, 0, 0], [1, 0, 1, 0]])
    found = relax(truth, truth.family, "tv", 3, [(-1, 2)] * 4, 0).mixture()
    np.testing.assert_allclose(found.parameters, truth.parameters, atol=1e-3)


def test_the_moment_matrix_is_that_of_the_atoms_in_graded_order():
    truth, bounds = KNOWN["poisson 2"]
    result = relax(truth, "poisson", "tv", 3, bounds, 0)
    a, b = truth.parameters.T
    monomials = np.array([a**0, a, b, a**2, a * b, b**2])
    np.testing.assert_allclose(result.moment_matrix()[:6, :6], monomials * truth.weights @ monomials.T, rtol=1e-3)
    assert result.moment_matrix("rate2").shape == (4, 4)
    assert (result.rank(1e-4), result.rank(0.5)) == (2, 1)


def test_the_order_rises_until_flat_or_the_limit():
    truth = Mixture("poisson", [0.3, 0.3, 0.4], [1, 5, 12])
    given = {"family": "poisson", "distance": "tv", "order": 2, "bounds": [(0, 20)], "regularization": 0}
    reached, stopped = relax(truth, max_order=6, **given), relax(truth, max_order=3, **given)
    assert reached.is_flat and reached.order == 4
    assert [earlier.is_flat for earlier in reached.history] == [False, False]
    np.testing.assert_allclose(reached.mixture().parameters, truth.parameters, rtol=1e-2)
    assert not stopped.is_flat and stopped.order == 3


def test_a_result_that_is_not_flat_says_so_and_still_finds_the_clusters():
    X = samples("five_blobs.csv", ("x", "y", "label"))
    result = relax(X[:, :2], distance="tv", bounds=[(0, 1)] * 2 + [(0.05, 1)] * 2)
    found = result.mixture(5)
    assert not result.is_flat
    assert "not flat" in found.notes[0]
    centres = np.array([X[X[:, 2] == label, :2].mean(axis=0) for label in np.unique(X[:, 2])])
    assert np.linalg.norm(centres[:, None] - found.means, axis=2).min(axis=1).max() < 0.15
    with pytest.raises(ValueError, match="raise the order"):
        result.mixture(11, "means")


@pytest.mark.parametrize("width", [4.0, 0.3])
@pytest.mark.parametrize("distance", ["w2", "tv"])
def test_a_continuous_mixing_measure_is_not_flat(width, distance):
    nodes, weights = np.polynomial.legendre.leggauss(30)
    smear = Mixture("poisson", weights / 2, 5 + width * nodes)
    assert not relax(smear, "poisson", distance, 4, [(0, 10)], 0).is_flat


def test_moments_cut_too_low_are_not_flat():
    assert not relax(Moments.from_raw([1, 0, 1]), order=1, bounds=[(-2, 2), (0, 2)], regularization=0).is_flat


def test_a_regularizer_that_moves_the_atoms_says_so():
    far, near = (Mixture("gaussian", [0.5, 0.5], np.array([[0.3, 0.05], [0.6, 0.05]]) * unit) for unit in (20, 1))
    moved = relax(far, order=3).mixture()
    assert abs(moved.weights @ moved.means[:, 0] - 9) > 1
    assert "regularizer has moved" in " ".join(moved.notes)
    assert "regularizer has moved" in relax(Mixture("poisson", [0.5, 0.5], [0.3, 0.9]), "poisson").mixture().notes[0]
    assert "regularizer" not in " ".join(relax(near, order=3, regularization=1e-6).mixture().notes)
