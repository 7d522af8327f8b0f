"""Standard errors and the test of fit for maximum-likelihood fits, against formulas and simulation."""

import numpy as np
import pytest
from scipy import stats

from sosmix import Mixture, MomentMixture
from sosmix._data.sketch import Sketch
from sosmix._fit import inference
from sosmix.families import Binomial, CoordinateFamily, Exponential, FullGaussian, Gaussian, LogNormal, Poisson
from sosmix.families._emissions.covariance_structures import all_structures

TWO = Mixture("gaussian", [0.4, 0.6], [[0, 1], [4, 0.7]])
COUNTS = Mixture("poisson", [0.4, 0.6], [1, 8])
FULL = Mixture(FullGaussian(), [0.4, 0.6], [[0, 0, 1, 0.6, 1], [4, 1, 0.5, -0.3, 0.8]])
ROWS = 1000


def fitted(mixture, X):
    """A plain EM from the given mixture."""
    for _ in range(25):
        chances = mixture.predict_proba(X).T
        sizes = chances.sum(axis=1)
        means = chances @ X / sizes[:, None]
        offsets = X - means[:, None]
        covariances = (chances[:, :, None] * offsets).mT @ offsets / sizes[:, None, None]
        mixture = Mixture(mixture.family, sizes / len(X), mixture.family.estimate(means, covariances))
    return mixture


def free(mixture):
    return np.eye(mixture.parameters.size).reshape(-1, *mixture.parameters.shape)


def errors_of(mixture):
    return likelihood_standard_errors(mixture, Sketch.of(mixture.sample(ROWS, 1)[0]))


def likelihood_standard_errors(mixture, sketch):
    return inference.likelihood_standard_errors(mixture, sketch, free(mixture))


def goodness_of_fit(mixture, sketch):
    return inference.goodness_of_fit(mixture, sketch, free(mixture))


@pytest.mark.parametrize(
    ("family", "theta", "deviations"),
    [
        (Gaussian(), [1e9, 2], [2, 2**0.5]),
        (Gaussian(variance=True), [0, 4e-18], [2e-9, 4e-18 * 2**0.5]),
        (FullGaussian(), [0, 0, 4, 1, 1], [2, 1, 4 * 2**0.5, 5**0.5, 2**0.5]),
        (LogNormal(), [1, 0.5], [0.5, 0.5 / 2**0.5]),
        (Poisson(), [9], [3]),
        (Exponential(), [1e-9], [1e-9]),
        (Binomial(16), [0.5], [0.125]),
    ],
    ids=repr,
)
def test_one_component_has_the_textbook_errors(family, theta, deviations):
    errors = errors_of(Mixture(family, [1], [theta]))
    np.testing.assert_allclose(errors.parameters[0] * ROWS**0.5, deviations, rtol=0.03)
    assert errors.weights.tolist() == [0]


@pytest.mark.parametrize(
    ("covariance_type", "rows_per_sigma"),
    [
        ("diag", [200, 800]),
        ("VEI", [1 / (1 / 400 + 1 / 2000), 1 / (1 / 1600 + 1 / 2000)]),
        ("spherical", [400, 1600]),
        ("EEI", [1000, 1000]),
        ("EII", [2000, 2000]),
    ],
)
def test_shared_structures_pool_the_rows(covariance_type, rows_per_sigma):
    rng = np.random.default_rng(0)
    parts = [rng.standard_normal((size, 2)) for size in (200, 800)]
    X = np.vstack([2 * (part - part.mean(axis=0)) / part.std(axis=0) + [50 * k, 0] for k, part in enumerate(parts)])
    errors = MomentMixture(2, covariance_type=covariance_type).fit(X).standard_errors_
    np.testing.assert_allclose(errors.parameters[:, 2], 2 / np.sqrt(2 * np.array(rows_per_sigma)), rtol=0.03)
    np.testing.assert_allclose(errors.means[:, 1], 2 / np.sqrt([200, 800]), rtol=0.03)
    np.testing.assert_allclose(errors.weights, np.sqrt(0.2 * 0.8 / ROWS), rtol=0.01)


@pytest.mark.parametrize("structure", all_structures(3), ids=lambda structure: structure.code)
def test_a_structure_moves_in_as_many_ways_as_it_has_parameters(structure):
    rng = np.random.default_rng(1)
    X = np.vstack([rng.standard_normal((60, 3)) @ rng.standard_normal((3, 3)) + 30 * k for k in range(3)])
    model = MomentMixture(3, covariance_type=structure.code).fit(X)
    tangents = model._fitted.estimate.tangents()
    directions = tangents.reshape(len(tangents), -1)
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    assert np.linalg.matrix_rank(directions, 1e-6) + 2 == model.n_parameters_


def test_a_fixed_parameter_is_as_good_as_known():
    x = Mixture("gaussian", [0.4, 0.6], [[0, 1], [2, 1]]).sample(ROWS, 0)[0]
    fixed, known = MomentMixture(2, parameter_set="sigma == 1").fit(x), MomentMixture(2, "gaussian-known:1").fit(x)
    np.testing.assert_allclose(fixed.standard_errors_.weights, known.standard_errors_.weights, rtol=0.01)
    assert not fixed.standard_errors_.parameters[:, 1].any()
    assert fixed.p_value_ == pytest.approx(known.p_value_, rel=0.05)


def test_an_equality_pools_the_rows():
    X = np.random.default_rng(0).standard_normal((ROWS, 2))
    model = MomentMixture(1, parameter_set=["sigma1 == sigma2", "0.1 <= sigma <= 5"]).fit(X)
    np.testing.assert_allclose(model.standard_errors_.parameters[0, 2:], X.std() / np.sqrt(4 * ROWS), rtol=0.03)


def test_a_bound_that_holds_the_fit_back_is_rejected():
    x = np.random.default_rng(0).standard_normal(5000)
    model = MomentMixture(1, parameter_set="0.1 <= m <= 5").fit(x)
    assert model.p_value_ < 1e-6 and model.standard_errors_.means[0, 0] == 0


@pytest.mark.parametrize("family", ["gaussian", "poisson", "exponential", "gamma", "negative-binomial"])
def test_surplus_components_have_no_absurd_errors(family):
    x = np.random.default_rng(0).poisson(20, 300)
    errors = MomentMixture(5, family).fit(x).standard_errors_
    assert not (errors.weights > 1).any() and not (errors.means > 1e4).any()


@pytest.mark.parametrize("truth", [TWO, COUNTS, FULL], ids=repr)
def test_intervals_cover_and_p_values_are_uniform(truth):
    covered, p_values = [], []
    for seed in range(1, 41):
        X = truth.sample(400, seed)[0]
        mixture, sketch = fitted(truth, X), Sketch.of(X)
        errors = likelihood_standard_errors(mixture, sketch)
        covered.append(np.abs(mixture.parameters - truth.parameters) < 1.96 * errors.parameters)
        p_values.append(goodness_of_fit(mixture, sketch))
    assert 0.9 <= np.mean(covered) <= 0.99
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_weights_count_as_repeats():
    X = TWO.sample(300, 1)[0]
    once, fourfold = Sketch.of(X), Sketch.of(X, np.full(300, 4.0))
    first, second = (likelihood_standard_errors(TWO, sketch) for sketch in (once, fourfold))
    np.testing.assert_allclose(first.parameters, 2 * second.parameters)
    assert goodness_of_fit(TWO, fourfold) == pytest.approx(goodness_of_fit(TWO, Sketch.of(np.repeat(X, 4, axis=0))))


@pytest.mark.parametrize("rates", [[5], [4, 6]])
def test_under_dispersed_counts_are_rejected(rates):
    X = np.random.default_rng(0).binomial(10, 0.5, (400, 1)).astype(float)
    mixture = fitted(Mixture("poisson", np.full(len(rates), 1 / len(rates)), rates), X)
    assert goodness_of_fit(mixture, Sketch.of(X)) < 1e-6


def test_a_missing_component_and_missed_correlation_are_rejected():
    X = TWO.sample(400, 1)[0]
    assert goodness_of_fit(fitted(Mixture("gaussian", [1], [[0, 1]]), X), Sketch.of(X)) < 1e-6
    X = FULL.sample(400, 1)[0]
    diagonal = fitted(Mixture("gaussian", [0.5, 0.5], [[0, 0, 1, 1], [4, 1, 1, 1]]), X)
    assert goodness_of_fit(diagonal, Sketch.of(X)) < 1e-6


@pytest.mark.parametrize("truth", [TWO, FULL], ids=repr)
def test_thinning_does_not_cause_a_rejection(truth):
    assert goodness_of_fit(truth, Sketch.of(truth.sample(100_000, 1)[0]).thinned(2000)) > 0.01


def test_what_is_not_identified_is_nan():
    errors = errors_of(Mixture("poisson", [0.25, 0.25, 0.5], [3, 3, 40]))
    assert np.isnan(errors.weights).tolist() == [True, True, False]
    assert errors.parameters[2, 0] == pytest.approx(np.sqrt(40 / 500), rel=0.03)


def test_a_saturated_model_has_no_test():
    coin = Mixture(Binomial(1), [1], [0.3])
    assert goodness_of_fit(coin, Sketch.of(coin.sample(ROWS, 1)[0])) is None


def test_too_many_parameters_give_none():
    large = MomentMixture(1, covariance_type="full").fit(np.random.default_rng(0).standard_normal((100, 40)))
    assert large.standard_errors_ is None and large.p_value_ is None


def test_a_family_that_cannot_be_sampled_takes_its_information_from_the_data():
    class Shifted(CoordinateFamily):
        parameters = ("shift",)

        def cumulant(self, k, shift):
            return shift if k == 1 else float(k == 2)

        def log_pdf(self, x, shift):
            return stats.norm.logpdf(x, shift)

    mixture, sketch = Mixture(Shifted(), [1], [2.0]), Sketch.of(np.random.default_rng(0).normal(2, 1, (2500, 1)))
    assert likelihood_standard_errors(mixture, sketch).parameters[0, 0] == pytest.approx(0.02, rel=0.05)
    assert goodness_of_fit(mixture, sketch) is None
