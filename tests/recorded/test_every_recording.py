"""Every family with every way of recording, against a likelihood written with SciPy's distributions alone."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

from sosmix import Mixture, MomentMixture
from sosmix.families import CoordinateFamily

N, WEIGHTS = 300, np.array([0.6, 0.4])


class Logistic(CoordinateFamily):
    """A user's own, as the manual describes it."""

    parameters = ("centre", "width")
    domain = ((-np.inf, np.inf), (0, np.inf))
    has_polynomial_moments = False

    def moment(self, k, centre, width):
        return centre if k == 1 else centre**2 + (np.pi * width) ** 2 / 3

    def distribution(self, centre, width):
        return stats.logistic(centre, width)

    def fit(self, mean, variance):
        return [mean, np.sqrt(3 * variance) / np.pi]


class Inflated:
    def __init__(self, inner, zero):
        self.inner, self.zero = inner, zero

    def cdf(self, x):
        return (1 - self.zero) * self.inner.cdf(x) + self.zero * (x >= 0)

    def pdf(self, x):
        return np.where(x == 0, self.zero, (1 - self.zero) * self.inner.pdf(x))

    def rvs(self, size, random_state):
        return self.inner.rvs(size, random_state=random_state) * (random_state.random(size) > self.zero)


def negative_binomial(mean, size):
    return stats.nbinom(size, size / (size + mean))


# The law of θ and each row's amount, the true θ, and the argument that takes the amounts.
LAWS = {
    "gaussian": (lambda a, m, s: stats.norm(m, s), [[4, 1.5], [12, 2]]),
    "gaussian-known:4": (lambda a, m: stats.norm(m, 2), [[4], [12]]),
    "student": (lambda a, m, s, nu: stats.t(nu, m, s), [[4, 1.5, 5], [14, 1.5, 5]]),
    "lognormal": (lambda a, m, s: stats.lognorm(s, 0, np.exp(m)), [[1, 0.4], [2.6, 0.25]]),
    "exponential": (lambda a, mean: stats.expon(0, mean), [[2], [20]]),
    "gamma:3": (lambda a, mean: stats.gamma(3, 0, mean / 3), [[3], [18]]),
    "gamma": (lambda a, mean, shape: stats.gamma(shape, 0, mean / shape), [[3, 4], [14, 15]]),
    "weibull": (lambda a, scale, shape: stats.weibull_min(shape, 0, scale), [[4, 2], [15, 5]]),
    "von-mises:24": (lambda a, m, kappa: stats.vonmises(kappa, m, 12 / np.pi), [[7, 9], [16, 12]]),
    Logistic(): (lambda a, centre, width: stats.logistic(centre, width), [[4, 0.8], [13, 1]]),
    "zero-inflated:gamma:8": (lambda a, m, z: Inflated(stats.gamma(8, 0, m / 8), z), [[4, 0.2], [15, 0.2]]),
    "poisson": (lambda a, rate: stats.poisson(rate * a), [[3], [13]], "exposure"),
    "binomial:20": (lambda a, p: stats.binom(20, p), [[0.2], [0.65]]),
    "binomial": (lambda a, p: stats.binom(a, p), [[0.15], [0.55]], "trials"),
    "negative-binomial:9": (lambda a, mean: negative_binomial(mean * a, 9), [[3], [16]], "exposure"),
    "negative-binomial": (lambda a, mean, size: negative_binomial(mean, size), [[3, 5], [18, 12]]),
    "beta-binomial": (lambda a, p, c: stats.betabinom(a, p * c, (1 - p) * c), [[0.15, 25], [0.55, 30]], "trials"),
    "beta-binomial:20": (lambda a, p, c: stats.betabinom(20, p * c, (1 - p) * c), [[0.2, 25], [0.65, 30]]),
    "zero-inflated:poisson": (lambda a, m, z: Inflated(stats.poisson(m * a), z), [[4, 0.2], [14, 0.2]], "exposure"),
}
RECORDINGS = ["rounded", "binned", "inspected", "censored", "truncated", "rounded truncated", "inspected truncated"]


def recorded(x, how, rng, *, is_count, is_angle):
    """The arguments of the estimator and of `fit`, and for each kept row its ends, its window and its step."""
    lower, upper, options, given, step = x, x, {"resolution": 0}, {}, 1.0
    if "rounded" in how and not is_count:
        step, options = 2.0, {"resolution": 2}
        x = 2 * np.round(x / 2)
        lower, upper = x - 1, x + 1
    if how == "binned" or "inspected" in how:
        width, phase = (3, 0) if how == "binned" else (rng.integers(1, 6, len(x)), rng.integers(0, 5, len(x)))
        lower = np.floor((x + phase) / width) * width - phase
        last = np.inf if is_angle else np.ceil((17 + phase) / width) * width - phase
        x = lower = np.minimum(lower, last)
        given["upper"] = upper = np.where(lower == last, np.inf, lower + width - is_count)
    if how == "censored":
        stop = rng.integers(8, 25, len(x))
        given["censored"] = flags = (x >= stop) * 1 - (x <= 2)
        x = np.clip(x, 2, stop)
        lower, upper = np.where(flags < 0, -np.inf, x), np.where(flags > 0, np.inf, x)
    low, high, kept = np.full(len(x), -np.inf), np.full(len(x), np.inf), np.ones(len(x), dtype=bool)
    if "truncated" in how:
        low, high = 2.0 * rng.integers(0, 3, len(x)), 2.0 * rng.integers(8, 12, len(x))
        if "inspected" in how:  # Windows made of whole intervals.
            low, high = (np.floor((end + phase) / width) * width - phase for end in (low, high))
            high = np.where(high >= last, np.inf, high - is_count)
        kept = (x >= low) & ((x < high) if "inspected" in how and not is_count else (x <= high))
        given["truncation"] = np.column_stack([low, high])
        low, high = (low - 1, high + 1) if step > 1 else (low, high)
    cells = [part[kept] for part in (lower, upper, low, high)]
    return options, x[kept], {name: own[kept] for name, own in given.items()}, kept, cells, step


def log_likelihood(law, cells, step, is_count, weights, theta):
    lower, upper, low, high = cells

    def between(own, a, b):
        return own.cdf(b) - own.cdf(a - (1 if is_count else 1e-13))

    laws = [law(*row) for row in theta]
    terms = [between(own, lower, upper) / step for own in laws]
    if not is_count:
        terms = [np.where(lower == upper, own.pdf(lower), term) for own, term in zip(laws, terms, strict=True)]
    windows = weights @ [between(own, low, high) for own in laws] if np.isfinite(low).any() else 1.0
    return np.log(weights @ terms / windows).sum()


@pytest.mark.parametrize("how", RECORDINGS)
@pytest.mark.parametrize("family", LAWS, ids=str)
def test_the_fit_is_a_maximum_of_the_likelihood(family, how):
    (law, truth, *taken), rng = LAWS[family], np.random.default_rng(RECORDINGS.index(how))
    is_count, is_angle = any(word in str(family) for word in ("poisson", "binomial")), family == "von-mises:24"
    if (is_angle and how == "censored") or (is_count and "rounded" in how):
        pytest.skip("An arc needs both its ends, and counts are not rounded.")
    amounts = rng.integers(18, 30, N) if taken == ["trials"] else rng.uniform(0.7, 1.5, N) if taken else np.ones(N)
    x = np.choose(rng.random(N) < WEIGHTS[1], [law(amounts, *row).rvs(size=N, random_state=rng) for row in truth])
    if is_angle:  # SciPy's draws wrap at π whatever the scale.
        x = (np.choose(rng.random(N) < WEIGHTS[1], [m + rng.vonmises(0, k, N) * 12 / np.pi for m, k in truth])) % 24
    options, x, given, kept, cells, step = recorded(x.astype(float), how, rng, is_count=is_count, is_angle=is_angle)
    given |= dict.fromkeys(taken, amounts[kept])
    model = MomentMixture(2, family, criterion="bic", **options).fit(x, **given)

    def likelihood(weights, theta):
        return log_likelihood(partial(law, amounts[kept]), cells, step, is_count, weights, theta)

    theta = model.mixture_.parameters
    best = likelihood(model.weights_, theta)
    assert model.log_likelihood_ == pytest.approx(best, abs=5e-3)
    assert model.score(x, **given) * len(x) == pytest.approx(best, abs=5e-3)
    assert best > likelihood(WEIGHTS, truth)
    tangents = model._fitted.estimate.tangents()
    tangents = tangents[tangents.any(axis=(1, 2))]
    for tangent in tangents / np.abs(tangents / theta).max(axis=(1, 2), keepdims=True):
        assert max(likelihood(model.weights_, theta + side * tangent) for side in (-0.003, 0.003)) < best + 2e-3
    for tilted in model.weights_ * [[1.01, 1], [1, 1.01]]:
        assert likelihood(tilted / tilted.sum(), theta) < best + 2e-3
    assert model.p_value_ is None or model.p_value_ > 1e-4


def random_box(rng, n):
    root = rng.normal(size=(n, n)) + 0.8
    scale = root @ root.T + 0.3 * np.eye(n)
    lower = rng.normal(0, 0.7, n) * np.sqrt(scale.diagonal())
    upper = lower + rng.exponential(1.5, n) * np.sqrt(scale.diagonal())
    side = rng.integers(0, 3, n)
    return scale, np.where(side == 1, -np.inf, lower), np.where(side == 2, np.inf, upper)


@pytest.mark.parametrize(("n", "tolerance"), [(2, 1e-6), (3, 2e-3), (4, 3e-3), (6, 1e-2)])
def test_a_box_of_correlated_cells_has_its_probability_in_any_order(n, tolerance):
    rng = np.random.default_rng(n)
    for _ in range(8):
        scale, lower, upper = random_box(rng, n)
        law = stats.multivariate_normal(cov=scale, abseps=1e-9, releps=1e-5, maxpts=200_000, seed=0)
        found = []
        for order in (np.arange(n), np.arange(n)[::-1]):
            theta = [*np.zeros(n), *scale[np.ix_(order, order)][np.triu_indices(n)]]
            found += [*Mixture("gaussian-full", [1], [theta]).score_samples([lower[order]], upper=[upper[order]])]
        assert found[0] == pytest.approx(np.log(law.cdf(upper, lower_limit=lower)), abs=tolerance)
        assert found[0] == pytest.approx(found[1], abs=2e-4)


@pytest.mark.parametrize("nu", [None, 3.0])
@pytest.mark.parametrize(("low", "high"), [(0.5, 1.5), (2, np.inf), (-np.inf, -12), (30, 31), (1, 1 + 1e-7)])
def test_an_interval_next_to_an_exact_and_a_missing_cell(nu, low, high):
    scale = np.array([[1, 0.6, 0.3], [0.6, 2, -0.4], [0.3, -0.4, 1]])
    theta = [0, 0, 0, *scale[np.triu_indices(3)], *([nu] if nu else [])]
    law = stats.multivariate_t(shape=scale[:2, :2], df=nu) if nu else stats.multivariate_normal(cov=scale[:2, :2])
    exact = integrate.quad(lambda y: law.pdf([0.7, y]), low, high, epsabs=0)[0]
    mixture = Mixture("student" if nu else "gaussian-full", [1], [theta])
    found = mixture.score_samples([[0.7, low, np.nan]], upper=[[0.7, high, np.nan]])
    assert found[0] == pytest.approx(np.log(exact), abs=1e-4)
