"""Each reported distance against independent quadrature or a closed form."""

import math

import numpy as np
import ot
import pytest
from scipy import integrate, special, stats

from sosmix import Mixture, MomentMixture, closest_mixture, distance_bound, relax


def by_quadrature(target, mixture, distance):
    family, theta = mixture.family.marginal(mixture.parameters, 0)
    parts, levels = family.distribution(*theta.T[:, :, None]), special.expit(np.linspace(-25, 25, 40_001))
    if distance == "w2":
        coarse = levels[::20]
        squares = (target.ppf(coarse) - mixture.quantile(coarse)) ** 2 * coarse * (1 - coarse)
        return integrate.simpson(squares, x=special.logit(coarse))
    x = target.ppf(levels)
    logs = special.logsumexp(parts.logpdf(x), axis=0, b=mixture.weights[:, None]) - target.logpdf(x)
    terms = -logs if distance == "kl" else 2 * np.maximum(-np.expm1(logs), 0)
    return integrate.trapezoid(terms * levels * (1 - levels), special.logit(levels))


CASES = [
    (stats.laplace(3, 2), "gaussian", 3, "kl"),
    (stats.triang(0.3), "gaussian", 3, "tv"),
    (stats.uniform(1e6, 1e-2), "gaussian", 3, "w2"),
    (stats.cauchy(), "gaussian", 4, "tv"),
    (stats.cauchy(), "student", 2, "kl"),
    (stats.t(5), "student", 1, "w2"),
    (stats.weibull_min(0.6), "exponential", 4, "kl"),
    (stats.weibull_min(0.7), "exponential", 3, "w2"),
    (stats.gamma(0.5), "lognormal", 3, "tv"),
    (stats.lognorm(0.8), "weibull", 2, "kl"),
    (stats.lognorm(0.8), "gamma", 2, "w2"),
    (stats.norm(1), "gamma:2", 2, "tv"),
]


@pytest.mark.parametrize(("target", "family", "count", "distance"), CASES)
def test_the_distance_is_the_one_attained(target, family, count, distance):
    best = closest_mixture(target, count, family, distance)
    assert best.distance == pytest.approx(by_quadrature(target, best.mixture, distance), rel=2e-3, abs=best.error)
    assert best.error < 1e-2 * best.distance + 1e-8
    assert count == 1 or best.distance < closest_mixture(target, 1, family, distance).distance * (1 + 1e-3)


def test_closed_forms_for_one_gaussian():
    best = closest_mixture(stats.expon(), 1)
    np.testing.assert_allclose(best.mixture.parameters, [[1, 1]], rtol=1e-4)
    assert best.distance == pytest.approx(np.log(2 * np.pi * np.e) / 2 - 1)
    best = closest_mixture(stats.uniform(), 1, distance="w2")
    assert best.distance == pytest.approx(1 / 12 - 1 / (4 * np.pi), rel=1e-5)


def test_far_closer_than_the_published_table_for_the_logarithm_of_a_chi_square():
    assert closest_mixture(stats.loggamma(0.5, np.log(2)), 10).distance < 7.8e-5 / 20


@pytest.mark.parametrize("distance", ["kl", "tv", "w2"])
def test_counts(distance):
    target, x = stats.nbinom(2, 0.2), np.arange(400)
    best = closest_mixture(target, 3, "poisson", distance)
    p, q = target.pmf(x), best.mixture.weights @ stats.poisson.pmf(x, best.mixture.parameters)
    truth = {
        "kl": special.rel_entr(p[:200], q[:200]).sum(),
        "tv": np.abs(p - q).sum(),
        "w2": ot.wasserstein_1d(1.0 * x, 1.0 * x, p, q, p=2),
    }
    assert best.distance == pytest.approx(truth[distance], rel=1e-5)
    assert best.distance < closest_mixture(target, 2, "poisson", distance).distance


def test_every_way_to_give_a_target_agrees():
    expected = closest_mixture(stats.logistic(2), 2).distance
    for target in (
        stats.make_distribution(stats.logistic)() + 2,
        stats.logistic(2).pdf,
        lambda x: 1 / math.cosh((x - 2) / 2) ** 2,
    ):
        best = closest_mixture(target, 2)
        assert best.distance == pytest.approx(expected, rel=1e-4)
    assert best.notes == ("The density integrates to 4, and was divided by that.",)
    assert closest_mixture(stats.Binomial(n=10, p=0.4), 1, "poisson").mixture.means[0, 0] == pytest.approx(4, rel=1e-4)
    pole = closest_mixture(lambda x: (x * (1 - x)) ** -0.5 / np.pi, 1, support=(0, 1))
    np.testing.assert_allclose(pole.mixture.parameters, [[0.5, 8**-0.5]], rtol=1e-4)


@pytest.mark.parametrize("distance", ["kl", "tv", "w2"])
@pytest.mark.parametrize("theta", [[[-4, 0.5], [1, 2]], [[0, 0.05], [1000, 1]]])
def test_a_mixture_is_its_own_closest(distance, theta):
    given = Mixture("gaussian", [0.3, 0.7], theta)
    assert closest_mixture(given, 2).mixture.weights == pytest.approx([0.3, 0.7], abs=1e-5)
    np.testing.assert_allclose(
        closest_mixture(given, 2, distance=distance).mixture.parameters, given.parameters, atol=0.01
    )


def test_samples():
    x = np.random.default_rng(0).gamma(2, 1, 3000)
    best = closest_mixture(x, 2, distance="w2")
    levels = (np.arange(60_000) + 0.5) / 60_000
    assert best.distance == pytest.approx(
        np.mean((np.repeat(np.sort(x), 20) - best.mixture.quantile(levels)) ** 2), rel=0.02
    )
    X = np.column_stack([x, x[::-1]])
    assert closest_mixture(X, 2).distance == pytest.approx(-MomentMixture(2, criterion="bic").fit(X).score(X), abs=1e-4)
    counts = np.random.default_rng(0).poisson(3, 500)
    assert closest_mixture(counts, 1, "poisson").mixture.means[0, 0] == pytest.approx(counts.mean(), rel=1e-4)


def test_the_fewest_components_within_a_tolerance():
    best = closest_mixture(stats.laplace(), tolerance=1e-3)
    assert best.distance <= 1e-3 < closest_mixture(stats.laplace(), best.mixture.n_components - 1).distance


def test_bounds_and_sets_hold():
    best = closest_mixture(stats.uniform(), 7, distance="tv", bounds=[(0, 1), (0.1, 1)])
    assert best.mixture.parameters[:, 1].min() >= 0.1 and best.distance == pytest.approx(0.11622, rel=0.02)
    m, sigma = closest_mixture(stats.norm(3, 4), 1, parameter_set="m1^2 + sigma1^2 <= 1").mixture.parameters[0]
    angles = np.linspace(0.01, 3, 100_000)
    angle = angles[(np.log(np.sin(angles)) + (16 + (3 - np.cos(angles)) ** 2) / 2 / np.sin(angles) ** 2).argmin()]
    assert (m, sigma) == pytest.approx((np.cos(angle), np.sin(angle)), abs=1e-3)


@pytest.mark.parametrize(
    ("target", "arguments", "cause"),
    [
        (stats.norm(), {"family": "exponential"}, "KL is infinite. Use distance='tv' or 'w2'"),
        (stats.cauchy(), {}, "too heavy for the gaussian family"),
        (stats.t(2), {"distance": "w2"}, "no finite variance"),
        (np.arange(9.5), {"distance": "tv"}, "TV from samples to any gaussian mixture is 2. Use distance='w2'"),
        (stats.poisson(3), {}, "KL from a discrete target"),
        (stats.norm(), {"family": "poisson"}, "KL from a density"),
        (np.sin, {"support": (0, 7)}, "negative at"),
        (lambda x: 1 + 0 * x, {}, "no finite integral"),
        (stats.multivariate_normal([0, 0]), {}, "must have one column"),
        (stats.gamma, {}, "Give the distribution its parameters"),
        (stats.norm(0, -1), {}, "valid parameters"),
        (stats.norm(), {"tolerance": 0.1}, "either n_components or tolerance"),
        (np.eye(3), {"distance": "w2"}, "In several columns there is only KL"),
        (stats.binom(10, 0.4), {"family": "poisson", "n_components": None, "tolerance": 1e-6}, "the closest is at"),
    ],
)
def test_errors_name_the_cause(target, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        closest_mixture(target, **{"n_components": 2} | arguments)


def test_the_relaxation_takes_distributions():
    exact = Mixture("gamma:2", [1], [[1]])
    found = relax(stats.gamma(2, 0, 0.5), "exponential", "w2", 3, [(0.01, 5)], 0).lower_bound
    assert found == pytest.approx(relax(exact, "exponential", "w2", 3, [(0.01, 5)], 0).lower_bound, rel=1e-4)
    assert distance_bound(stats.norm(1), stats.norm(0, 2).pdf, "w2", 2) == pytest.approx(2, rel=1e-4)
    with pytest.raises(ValueError, match="too heavy for moments of degree 8"):
        relax(stats.t(7))


def test_a_reduction_keeps_two_moments_and_beats_greedy_merges():
    from reduction import greedy, random_mixture

    given = random_mixture(60, 2, 0)
    reduced, X = given.reduce(8), given.sample(100_000, random_state=0)[0]
    ours, theirs = ((given.score_samples(X) - other.score_samples(X)).mean() for other in (reduced, greedy(given, 8)))
    assert ours < 0.8 * theirs
    for exponents in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2)):
        assert reduced.moments(2)[exponents] == pytest.approx(given.moments(2)[exponents], rel=1e-9)
    again = closest_mixture(given, 8)
    assert np.array_equal(again.mixture.parameters, reduced.parameters) and again.distance == pytest.approx(
        ours, rel=0.1
    )


def test_a_reduction_to_a_tolerance():
    centres = np.repeat([[0, 0], [9, 0], [0, 9]], 4, axis=0) + np.random.default_rng(0).normal(0, 0.1, (12, 2))
    given = Mixture("gaussian", np.full(12, 1 / 12), np.hstack([centres, np.ones((12, 2))]))
    assert given.reduce(tolerance=0.01).n_components == 3 and given.reduce(50).n_components == 12
    with pytest.raises(ValueError, match="for Gaussian components"):
        Mixture("poisson", [0.5, 0.5], [1, 2]).reduce(1)
    with pytest.raises(ValueError, match="no spread"):
        Mixture("gaussian", [0.5, 0.5], [[0, 0], [1, 1]]).reduce(1)
