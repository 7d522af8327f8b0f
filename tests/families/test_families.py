"""One suite that every family must pass."""

import numpy as np
import pytest
from scipy import special, stats

from sosmix import Mixture, MomentMixture, Moments, relax
from sosmix import families as f
from sosmix._data.moments.algebra import exponents
from sosmix.families._base import REGISTRY

COVARIANCE = [[1.0, 0.4], [0.4, 0.5]]
# A family, θ in two dimensions, and the same distribution from SciPy: one for each column, or a joint one.
MEMBERS = {
    "gaussian": (f.Gaussian(), [1, -2, 0.5, 2], [stats.norm(1, 0.5), stats.norm(-2, 2)]),
    "variance": (f.Gaussian(variance=True), [1, -2, 0.25, 4], [stats.norm(1, 0.5), stats.norm(-2, 2)]),
    "poisson": (f.Poisson(), [0.7, 6], [stats.poisson(0.7), stats.poisson(6)]),
    "exponential": (f.Exponential(), [0.5, 3], [stats.expon(scale=0.5), stats.expon(scale=3)]),
    "gamma": (f.Gamma(2.5), [1, 5], [stats.gamma(2.5, scale=0.4), stats.gamma(2.5, scale=2)]),
    "binomial": (f.Binomial(7), [0.2, 0.9], [stats.binom(7, 0.2), stats.binom(7, 0.9)]),
    "many trials": (f.Binomial(90), [0.2, 0.9], [stats.binom(90, 0.2), stats.binom(90, 0.9)]),
    "negative binomial": (f.NegativeBinomial(3), [1, 6], [stats.nbinom(3, 3 / 4), stats.nbinom(3, 3 / 9)]),
    "lognormal": (f.LogNormal(), [0, 1, 0.5, 0.2], [stats.lognorm(0.5), stats.lognorm(0.2, scale=np.e)]),
    "product": (f.Product(["poisson", "gaussian"]), [3, 1, 2], [stats.poisson(3), stats.norm(1, 2)]),
    "full": (f.FullGaussian(), [1, 2, 1, 0.4, 0.5], stats.multivariate_normal([1, 2], COVARIANCE)),
    "spherical": (f.SphericalGaussian(), [1, 2, 0.5], stats.multivariate_normal([1, 2], 0.25)),
    "known": (f.KnownCovarianceGaussian(COVARIANCE), [1, 2], stats.multivariate_normal([1, 2], COVARIANCE)),
}


@pytest.fixture(params=MEMBERS.values(), ids=MEMBERS)
def member(request):
    family, theta, truth = request.param
    return family, np.array([theta], dtype=float), truth


def quadrature(truth):
    """Points (M, 2) and weights that integrate polynomials (of the logarithm, for a log-normal) exactly."""
    hermite, normal = np.polynomial.hermite_e.hermegauss(8)

    def rule(column):
        if hasattr(column, "pmf"):
            return np.arange(400.0), column.pmf(np.arange(400))
        if column.dist.name in ("norm", "lognorm"):
            return column.ppf(stats.norm.cdf(hermite)), normal / normal.sum()
        shape = column.mean() ** 2 / column.var()
        nodes, weights = special.roots_genlaguerre(8, shape - 1)
        return nodes * column.mean() / shape, weights / weights.sum()

    (x, a), (y, b) = map(rule, truth if isinstance(truth, list) else [stats.norm()] * 2)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    if not isinstance(truth, list):
        points = truth.mean + points @ np.linalg.cholesky(truth.cov).T
    return points, np.outer(a, b).ravel()


def test_every_family_is_in_the_suite():
    own = {kind for kind in REGISTRY.values() if kind.__module__.startswith("sosmix.")}
    assert {kind for kind in own if kind.has_polynomial_moments} == {type(family) for family, *_ in MEMBERS.values()}


def test_moment_polynomials_equal_quadrature(member):
    family, theta, truth = member
    points, weights = quadrature(truth)
    center, scale = np.array([0.3, 1.5]), np.array([0.7, 2.0])
    standard = (np.log(points, out=points.copy(), where=family.log_columns(2)) - center) / scale
    expected = [weights @ np.prod(standard**exponent, axis=1) for exponent in exponents(2, 8)]
    np.testing.assert_allclose(family.moments(theta, 8, center, scale)[0], expected, rtol=1e-8, atol=1e-9)


def test_density_mean_and_covariance_equal_scipy(member):
    family, theta, truth = member
    X, _ = Mixture(family, [1], theta).sample(50, 0)
    if isinstance(truth, list):
        expected = sum((c.logpmf if hasattr(c, "pmf") else c.logpdf)(x) for c, x in zip(truth, X.T, strict=True))
        mean, covariance = [c.mean() for c in truth], np.diag([c.var() for c in truth])
    else:
        expected, mean, covariance = truth.logpdf(X), truth.mean, truth.cov
    np.testing.assert_allclose(family.log_density(X, theta)[0], expected, rtol=1e-10)
    np.testing.assert_allclose(family.mean(theta)[0], mean)
    np.testing.assert_allclose(family.covariance(theta)[0], covariance, atol=1e-12)


def test_the_estimate_from_samples_is_near_the_truth_and_inside_the_default_box(member):
    family, theta, _ = member
    moments = Moments.from_data(Mixture(family, [1], theta).sample(40_000, 1)[0], 2, log=family.log_columns(2))
    np.testing.assert_allclose(
        family.estimate(moments.mean[None], moments.covariance[None]), theta, rtol=0.03, atol=0.02
    )
    low, high = family.default_box(moments).T
    assert ((low <= theta) & (theta <= high)).all()


@pytest.mark.parametrize("distance", ["w2", "tv"])
def test_a_member_is_at_distance_zero_from_its_family(member, distance):
    family, theta, _ = member
    result = relax(Mixture(family, [1], theta), family, distance, order=2, regularization=0)
    assert result.status == "optimal"
    assert result.lower_bound <= 1e-12
    assert result.value <= 1e-6


def test_the_estimator_finds_one_component_and_its_model_reloads(member, tmp_path):
    family, theta, _ = member
    X, _ = Mixture(family, [1], theta).sample(500, 2)
    model = MomentMixture(family=family).fit(X)
    assert model.n_components_ == 1
    np.testing.assert_allclose(model.means_[0], X.mean(axis=0), rtol=0.02)
    assert model.certificate_.lower_bound <= model.certificate_.attained
    model.mixture_.save(tmp_path / "model.json")
    assert np.array_equal(Mixture.load(tmp_path / "model.json").score_samples(X), model.score_samples(X))


def test_a_large_rate_keeps_its_central_moments():
    central = f.Poisson().moments(np.array([[1e8]]), 4, np.array([1e8]), np.ones(1))[0]
    np.testing.assert_allclose(central, [1, 0, 1e8, 1e8, 1e8 + 3e16])


@pytest.mark.parametrize(
    ("family", "values", "cause"),
    [
        ("poisson", [1, -1], "negative"),
        ("poisson", [1, 0.5], "fractional"),
        ("exponential", [1, -1], "negative"),
        ("binomial:3", [1, 4], "above 3"),
        ("lognormal", [1, 0], "zero or negative"),
        ("poisson,gaussian", [1, 2], "2 families for 1 column"),
        ("binomial", [1, 2], "binomial:10"),
        ("cauchy", [1, 2], "Unknown family"),
    ],
)
def test_impossible_data_and_names_are_refused(family, values, cause):
    with pytest.raises(ValueError, match=cause):
        MomentMixture(family=family).fit(values)


def test_lognormal_refuses_moments_that_are_not_of_the_logarithm():
    with pytest.raises(ValueError, match=r"log=\[True\]"):
        relax(Moments.from_data([1, 2, 3.0]), "lognormal")
