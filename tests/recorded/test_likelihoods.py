"""Each kind of record against its likelihood, written with SciPy's distributions and maximised by BFGS."""

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.metrics import adjusted_rand_score

from sosmix import Mixture, MomentMixture

N = 600
LABELS = (np.arange(N) % 5 < 2).astype(int)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def assert_is_the_maximum(model, of_component, truth, *, shares=(0.6, 0.4), seen=None, shared=0):
    """`of_component(*θ)` gives each row's likelihood, and `seen(*θ)` the probability of a row at all.

    The last `shared` parameters are the same in all components. Errors are held against the observed information.
    """
    count, truth = len(shares), np.array(truth, dtype=float)
    own = truth.shape[1] - shared

    def split(free):
        theta = free[count - 1 : len(free) - shared].reshape(count, own)
        theta = np.hstack([theta, np.tile(free[len(free) - shared :], (count, 1))])
        return np.append(free[: count - 1], 1 - free[: count - 1].sum()), theta

    def loss(free):
        weights, theta = split(free)
        with np.errstate(all="ignore"):
            total = np.log(weights @ [of_component(*row) for row in theta])
            total -= np.log(weights @ [seen(*row) for row in theta]) if seen else 0
        return np.nan_to_num(-total.sum(), nan=1e12, posinf=1e12)

    assert model.n_components_ == count
    start = np.concatenate([shares[:-1], truth[:, :own].ravel(), truth[0, own:]])
    units = 0.05 * np.maximum(np.abs(start), 0.2)
    best = optimize.minimize(lambda steps: loss(start + units * steps), 0 * start, method="BFGS", tol=1e-3)
    free = start + units * best.x
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=2e-3)
    np.testing.assert_allclose(model.weights_, split(free)[0], atol=2e-3)
    np.testing.assert_allclose(model.mixture_.parameters, split(free)[1], rtol=1e-2, atol=2e-3)
    steps = np.diag(units / 10)
    bends = [
        [loss(free + a + b) - loss(free + a - b) - loss(free - a + b) + loss(free - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(bends))) * units / 5
    np.testing.assert_allclose(model.standard_errors_.parameters, split(errors)[1], rtol=0.06)
    np.testing.assert_allclose(model.standard_errors_.weights[:-1], errors[: count - 1], rtol=0.03)
    assert (np.abs(free - start) < 4 * errors).all()


def test_saturation(rng):
    x = np.clip(rng.normal(np.array([150, 800])[LABELS], np.array([100, 150])[LABELS]), 0, 1023)

    def of_component(*theta):
        law = stats.norm(*theta)
        return np.where(x == 0, law.cdf(0), np.where(x == 1023, law.sf(1023), law.pdf(x)))

    assert_is_the_maximum(MomentMixture(detection_limits=(0, 1023)).fit(x), of_component, [[150, 100], [800, 150]])
    assert any("detection_limits=(0, 1023)" in note for note in MomentMixture(2).fit(x).notes_)


def test_a_detection_limit_in_logarithms(rng):
    x = rng.lognormal(np.array([-2.5, 0.5])[LABELS], 0.6)
    model = MomentMixture(family="lognormal", detection_limits=(0.05, None)).fit(np.where(x < 0.05, 0, x))

    def of_component(m, sigma):
        return np.where(x < 0.05, stats.norm.cdf(np.log(0.05), m, sigma), stats.norm.pdf(np.log(x), m, sigma) / x)

    assert_is_the_maximum(model, of_component, [[-2.5, 0.6], [0.5, 0.6]])


@pytest.mark.parametrize(
    ("family", "law", "truth"),
    [
        ("exponential", lambda mean: (stats.expon, 0, mean), [[0.5], [5]]),
        ("weibull", lambda scale, shape: (stats.weibull_min, shape, 0, scale), [[1, 1.5], [7, 4]]),
        ("gamma", lambda mean, shape: (stats.gamma, shape, 0, mean / shape), [[1, 3], [7, 10]]),
    ],
)
def test_lifetimes_stopped_early(rng, family, law, truth):
    kind, *shape = law(*np.array(truth)[LABELS].T)
    lives = kind.rvs(*shape, random_state=rng)
    times, flags = np.minimum(lives, 8), lives > 8

    def of_component(*theta):
        kind, *shape = law(*theta)
        return np.where(flags, kind.sf(8, *shape), kind.pdf(times, *shape))

    assert_is_the_maximum(MomentMixture(family=family).fit(times, censored=flags), of_component, truth)


def test_lifetimes_that_were_rounded_to_zero(rng):
    times = np.round(3 * rng.weibull(0.8, N), 1)
    model = MomentMixture(1, "weibull").fit(times)

    def of_component(scale, shape):
        law = stats.weibull_min(shape, 0, scale)
        return (law.cdf(times + 0.05) - law.cdf(times - 0.05)) / 0.1

    assert_is_the_maximum(model, of_component, [[3, 0.8]], shares=(1,))


def test_truncation_gives_the_untruncated_weights(rng):
    x = rng.normal(np.repeat([1, 5], N))
    x = x[(x > 0.5) & (x < 6)]
    model = MomentMixture(covariance_type="tied", truncation=(0.5, 6)).fit(x)
    assert MomentMixture(truncation=(0.5, 6)).fit(x).n_components_ == 2
    assert_is_the_maximum(
        model,
        lambda *theta: stats.norm.pdf(x, *theta),
        [[1, 1], [5, 1]],
        shares=(0.5, 0.5),
        seen=lambda *theta: np.ptp(stats.norm.cdf([0.5, 6], *theta)),
        shared=1,
    )


def test_dead_time(rng):
    x = rng.exponential(np.tile([0.5, 5], N))
    x = x[x > 0.3]
    model = MomentMixture(family="exponential", truncation=(0.3, None)).fit(x)
    assert_is_the_maximum(
        model, lambda m: np.exp(-x / m) / m, [[0.5], [5]], shares=(0.5, 0.5), seen=lambda m: np.exp(-0.3 / m)
    )


def test_counts_without_zeros_and_with_a_top_code(rng):
    x = rng.poisson(np.array([1.5, 9])[LABELS])
    x = x[x > 0]
    model = MomentMixture(family="poisson", truncation=(1, None), detection_limits=(None, 11)).fit(x)
    assert_is_the_maximum(
        model,
        lambda rate: np.where(x >= 11, stats.poisson.sf(10, rate), stats.poisson.pmf(x, rate)),
        [[1.5], [9]],
        seen=lambda rate: 1 - np.exp(-rate),
    )


def test_exposure(rng):
    exposure = rng.uniform(0.2, 5, N)
    x = rng.poisson(np.array([3, 20])[LABELS] * exposure)
    model = MomentMixture(family="poisson").fit(x, exposure=exposure)
    assert_is_the_maximum(model, lambda rate: stats.poisson.pmf(x, rate * exposure), [[3], [20]])
    assert adjusted_rand_score(LABELS, model.predict(x, exposure=exposure)) > 0.9
    with pytest.warns(UserWarning, match="exposure"):
        model.predict(x)


def test_exposure_of_overdispersed_counts(rng):
    exposure = rng.uniform(200, 5000, N)
    x = rng.poisson(np.array([0.003, 0.03])[LABELS] * exposure * rng.gamma(5, 1 / 5, N))
    model = MomentMixture(family="negative-binomial").fit(x, exposure=exposure / 1000)
    assert_is_the_maximum(
        model, lambda rate, size: stats.nbinom.pmf(x, size, size / (size + rate * exposure / 1000)), [[3, 5], [30, 5]]
    )
    in_other_units = MomentMixture(family="negative-binomial").fit(x, exposure=exposure)
    np.testing.assert_allclose(in_other_units.means_, model.means_ / 1000, rtol=1e-3)


def test_trials_by_row(rng):
    labels, trials, truth = np.arange(N) % 3, rng.integers(10, 150, N), np.array([0.08, 0.25, 0.5])
    x = rng.binomial(trials, truth[labels])
    model = MomentMixture(family="binomial").fit(x, trials=trials)
    assert_is_the_maximum(model, lambda p: stats.binom.pmf(x, trials, p), truth[:, None], shares=(1 / 3,) * 3)
    by_the_truth = stats.binom.pmf(x, trials, truth[:, None]).argmax(axis=0)
    assert (model.predict(x, trials=trials) == by_the_truth).mean() > 0.98


def test_zero_inflated_amounts(rng):
    x = rng.lognormal(np.array([0, 3])[LABELS], 0.5) * (rng.random(N) > 0.3)
    model = MomentMixture(family="zero-inflated:lognormal").fit(x)

    def of_component(m, sigma, zero):
        return np.where(x == 0, zero, (1 - zero) * stats.lognorm.pdf(x, sigma, 0, np.exp(m)))

    assert_is_the_maximum(model, of_component, [[0, 0.5, 0.3], [3, 0.5, 0.3]], shared=1)
    assert model.mixture_.cdf(0) == pytest.approx((x == 0).mean()) and model.mixture_.quantile(0.2) == 0
    assert model.mixture_.cdf(model.mixture_.quantile(0.7)) == pytest.approx(0.7)
    assert model.p_value_ > 0.01
    with pytest.raises(ValueError, match="zero-inflated:lognormal"):
        MomentMixture(family="lognormal").fit(x)


def test_zero_inflated_counts_with_exposure(rng):
    exposure = rng.uniform(0.5, 2, N)
    x = rng.poisson(np.array([2, 15])[LABELS] * exposure) * (rng.random(N) > 0.3)
    model = MomentMixture(family="zero-inflated:poisson").fit(x, exposure=exposure)

    def of_component(rate, zero):
        return zero * (x == 0) + (1 - zero) * stats.poisson.pmf(x, rate * exposure)

    assert_is_the_maximum(model, of_component, [[2, 0.3], [15, 0.3]], shared=1)


def test_angles_across_the_cut(rng):
    x = rng.vonmises(np.array([0.3, 3.1])[LABELS], 5)
    model = MomentMixture(family="von-mises").fit(x)
    assert_is_the_maximum(model, lambda mean, kappa: stats.vonmises.pdf(x, kappa, mean), [[0.3, 5], [3.1, 5]])
    in_hours = MomentMixture(family="von-mises:24").fit(x * 12 / np.pi % 24)
    np.testing.assert_allclose(in_hours.means_, model.means_ * 12 / np.pi, rtol=1e-4)
    assert model.p_value_ > 0.01


def test_a_category_and_a_number_with_gaps(rng):
    x, is_red = rng.normal(3.0 * LABELS), rng.random(N) < np.array([0.2, 0.8])[LABELS]
    x[::4] = np.nan
    rows = [[value, "red" if red else "blue"] for value, red in zip(x, is_red, strict=True)]
    model = MomentMixture(family=["gaussian", "categorical"]).fit(rows)
    assert model.mixture_.parameter_names == ["m1", "sigma1", "p[blue]2", "p[red]2"] and model.n_parameters_ == 7

    def loss(free):
        weights, (m, sigma, red) = np.array([free[0], 1 - free[0]]), free[1:].reshape(3, 2, 1)
        return -np.log(
            weights @ (np.nan_to_num(stats.norm.pdf(x, m, sigma), nan=1) * np.where(is_red, red, 1 - red))
        ).sum()

    bounds = [(0.1, 0.9), *[(-1, 4)] * 2, *[(0.5, 2)] * 2, *[(0.01, 0.99)] * 2]
    best = optimize.minimize(loss, [0.6, 0, 3, 1, 1, 0.2, 0.8], bounds=bounds)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=2e-3)
    np.testing.assert_allclose(model.mixture_.parameters[:, 3], best.x[-2:], atol=2e-3)
    assert model.impute([[4.0, None], [-1.0, None]])[:, 1].tolist() == ["red", "blue"]
    assert set(model.sample(50, 0)[0][:, 1]) == {"red", "blue"}
    assert model.mixture_.condition({1: "red"}).weights[1] > 0.6


@pytest.mark.parametrize("what", ["missing", "censored", "truncated"])
def test_correlated_columns(rng, what):
    X = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], N) + np.array([[0, 0], [4, 1]])[LABELS]
    X = X[X[:, 1] > -0.5] if what == "truncated" else X
    is_hidden = X[:, 1] > 1.2 if what == "censored" else np.arange(len(X)) % 3 == 0
    x, y = X.T

    def of_component(m1, m2, var1, cov, var2):
        mean, sigma = m2 + cov / var1 * (x - m1), np.sqrt(var2 - cov**2 / var1)
        hidden = stats.norm.sf({"missing": -np.inf, "censored": 1.2, "truncated": -0.5}[what], mean, sigma)
        return stats.norm.pdf(x, m1, np.sqrt(var1)) * np.where(is_hidden, hidden, stats.norm.pdf(y, mean, sigma))

    ends = {"censored": {"detection_limits": (None, [None, 1.2])}, "truncated": {"truncation": ([None, -0.5], None)}}
    given = X if what == "censored" else np.column_stack([x, np.where(is_hidden, np.nan, y)])
    model = MomentMixture(**ends.get(what, {})).fit(given)
    seen = (lambda *theta: stats.norm.sf(-0.5, theta[1], np.sqrt(theta[4]))) if what == "truncated" else None
    assert_is_the_maximum(model, of_component, [[0, 0, 1, 0.7, 1], [4, 1, 1, 0.7, 1]], seen=seen, shared=3)


def test_student_components_with_a_limit(rng):
    x = np.minimum(rng.standard_t(4, N) + 8 * LABELS, 9)
    model = MomentMixture(2, "student", "tied", detection_limits=(None, 9)).fit(x)

    def of_component(m, square, nu):
        return np.where(x == 9, stats.t.sf(9, nu, m, np.sqrt(square)), stats.t.pdf(x, nu, m, np.sqrt(square)))

    best = optimize.minimize(
        lambda v: -np.log(v[0] * of_component(v[1], *v[3:]) + (1 - v[0]) * of_component(*v[2:])).sum(),
        [0.6, 0, 8, 1, 4],
        bounds=[(0.1, 0.9), (-1, 1), (7, 9), (0.3, 3), (2.1, 50)],
    )
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=0.02)
    np.testing.assert_allclose(model.means_[:, 0], best.x[1:3], atol=2e-3)


@pytest.mark.parametrize("nu", [None, 5.0])
def test_any_pattern_of_gaps_has_the_marginal_density_and_the_conditional_mean(rng, nu):
    root, mean = rng.normal(size=(6, 6)), rng.normal(size=6)
    scale = root @ root.T + np.eye(6)
    theta = [*mean, *scale[np.triu_indices(6)], *([nu] if nu else [])]
    mixture = Mixture("student" if nu else "gaussian-full", [1], [theta])
    X = np.where(rng.random((60, 6)) < [0, 0.5, 0.5, 0.5, 0.5, 0.5], np.nan, mixture.sample(60, 0)[0])
    for row, density, filled in zip(X, mixture.score_samples(X), mixture.impute(X), strict=True):
        has = ~np.isnan(row)
        own = mean[has], scale[np.ix_(has, has)]
        law = stats.multivariate_t(*own, nu) if nu else stats.multivariate_normal(*own)
        assert density == pytest.approx(law.logpdf(row[has]))
        np.testing.assert_allclose(filled, mean + scale[:, has] @ np.linalg.solve(own[1], row[has] - mean[has]))


def test_gaps_in_nearly_dependent_columns_keep_their_digits(rng):
    root = rng.normal(size=(8, 3))
    scale = root @ root.T + 1e-12 * np.eye(8)
    mixture = Mixture("gaussian-full", [1], [[*np.zeros(8), *scale[np.triu_indices(8)]]])
    row = np.where(np.arange(8) < 2, root @ rng.normal(size=3), np.nan)
    exact = stats.multivariate_normal(cov=scale[:2, :2]).logpdf(row[:2])
    assert mixture.score_samples([row])[0] == pytest.approx(exact, abs=0.05)


def test_two_correlated_censored_cells_are_close_to_the_exact_probability():
    for rho in (-0.5, 0.3, 0.8):
        found = Mixture("gaussian-full", [1], [[0, 0, 1, rho, 1]]).score_samples([[-0.5, -1]], censored=[[-1, -1]])
        exact = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf([-0.5, -1])
        assert np.exp(found[0]) == pytest.approx(exact, rel=0.04)
