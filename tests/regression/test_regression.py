"""Mixtures of regressions, against likelihoods written with SciPy's distributions alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from sosmix import MixtureRegression

# From the linear predictor, the amount and the other parameters to the law; and those parameters.
LAWS = {
    "gaussian": (lambda e, a, s: stats.norm(e, s), [0.3]),
    "student": (lambda e, a, s, nu: stats.t(nu, e, s), [0.25, 4]),
    "lognormal": (lambda e, a, s: stats.lognorm(s, 0, np.exp(e)), [0.3]),
    "gamma": (lambda e, a, k: stats.gamma(k, 0, np.exp(e) / k), [9]),
    "weibull": (lambda e, a, k: stats.weibull_min(k, 0, np.exp(e)), [4]),
    "poisson": (lambda e, a: stats.poisson(a * np.exp(e)), [], "exposure"),
    "negative-binomial": (lambda e, a, k: stats.nbinom(k, k / (k + a * np.exp(e))), [9], "exposure"),
    "binomial": (lambda e, a: stats.binom(a, special.expit(e)), [], "trials"),
    "beta-binomial": (lambda e, a, c: stats.betabinom(a, c * special.expit(e), c * special.expit(-e)), [30], "trials"),
    "beta": (lambda e, a, c: stats.beta(c * special.expit(e), c * special.expit(-e)), [60]),
}
LINES = np.array([[-0.3, 0.6], [1.5, -0.4]])


def two_lines(seed=0, size=200):
    rng = np.random.default_rng(seed)
    x, labels = rng.uniform(0, 4, size), rng.integers(2, size=size)
    return x[:, None], LINES[labels, 0] + LINES[labels, 1] * x + rng.normal(0, 0.15, size), labels


@parametrize_with_checks([MixtureRegression(max_components=2)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("family", "how"),
    [(family, how) for family in LAWS for how in ("exact", "censored")]
    + [(family, "truncated") for family in ("gaussian", "weibull", "poisson")],
)
def test_the_fit_is_a_maximum_of_the_likelihood(family, how):
    (law, shapes, *taken), rng = LAWS[family], np.random.default_rng(1)
    x, labels, amounts = rng.normal(0, 1, 300), rng.integers(2, size=300), rng.integers(20, 30, 300)
    y = law(LINES[labels, 0] + LINES[labels, 1] * x, amounts, *shapes).rvs(random_state=rng).astype(float)
    low, high = np.quantile(y, [0.15, 0.85], method="lower")
    x, y, amounts = (own[y >= low] if how == "truncated" else own for own in (x, y, amounts))
    is_censored, given = (y > high) & (how == "censored"), dict.fromkeys(taken, amounts)
    y = np.where(is_censored, high, y)
    given |= {"censored": {"censored": is_censored}, "truncated": {"truncation": (low, None)}}.get(how, {})
    model = MixtureRegression(2, family).fit(x[:, None], y, **given)

    def likelihood(weights, theta):
        laws, shift = [law(row[0] + row[1] * x, amounts, *row[2:]) for row in theta], len(taken)
        terms = [
            np.where(is_censored, own.sf(y - shift), own.pmf(y) if taken else own.pdf(y))
            if is_censored.any()
            else own.pmf(y)
            if taken
            else own.pdf(y)
            for own in laws
        ]
        return np.log(
            weights @ terms / (weights @ [own.sf(low - shift) for own in laws] if how == "truncated" else 1)
        ).sum()

    theta = model.mixture_.parameters
    best = likelihood(model.weights_, theta)
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-4) and model.converged_
    assert best > likelihood(np.array([0.5, 0.5]), [[*line, *shapes] for line in LINES])
    for step in 0.004 * np.eye(theta.size).reshape(-1, *theta.shape) * np.maximum(np.abs(theta), 1):
        assert max(likelihood(model.weights_, theta + side * step) for side in (-1, 1)) < best + 2e-3
    errors = model.standard_errors_.parameters[:, :2]
    assert (np.abs(theta[:, :2] - LINES) < 4 * errors).all() and errors.max() < 0.5
    assert model.p_value_ is None or model.p_value_ > 1e-3


def test_one_component_is_least_squares_with_its_errors():
    rng = np.random.default_rng(0)
    X = rng.normal([1e4, 0], [1, 1e-3], (150, 2))
    y = X @ [2, 500] + rng.normal(0, 1, 150)
    model, design = MixtureRegression().fit(X, y), np.column_stack([np.ones(150), X])
    exact, (squares,) = np.linalg.lstsq(design, y)[:2]
    assert model.n_components_ == 1
    np.testing.assert_allclose(np.append(model.intercept_, model.coef_), exact, rtol=1e-5)
    errors = np.sqrt(squares / 150) * np.linalg.norm(np.linalg.pinv(design), axis=1)
    np.testing.assert_allclose(model.standard_errors_.parameters[0, :3], errors, rtol=1e-2)


@pytest.mark.parametrize("n", [2, 6])
def test_three_crossing_planes_in_any_order_of_the_rows(n):
    rng = np.random.default_rng(n)
    X, slopes, labels = rng.normal(size=(450, n)), rng.normal(0, 2, (3, n)), rng.integers(3, size=450)
    y, order = np.vecdot(X, slopes[labels]) + rng.normal(0, 0.4, 450), rng.permutation(450)
    model = MixtureRegression().fit(X, y)
    assert model.n_components_ == 3 and np.abs(model.coef_[:, None] - slopes).max(axis=2).min(axis=0).max() < 0.2
    assert np.array_equal(model.coef_, MixtureRegression().fit(X[order], y[order]).coef_)


@pytest.mark.parametrize("seed", range(3))
def test_no_component_collapses_on_a_few_rows(seed):
    """A dozen of these rows always lie nearly in some plane, by which BIC alone would gain 20 or more."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 5))
    y = X[:, 0] + rng.normal(size=60)
    assert MixtureRegression(max_components=3).fit(X, y).n_components_ == 1
    assert 60 * MixtureRegression(2).fit(X, y).weights_.min() > 8


@pytest.fixture(scope="module")
def growth():
    rng = np.random.default_rng(0)
    ages = rng.normal(50, 10, 80)
    labels, subjects = (
        1 * (rng.random(80) < special.expit((ages - 50) / 8)),
        np.repeat(np.arange(80), rng.integers(3, 9, 80)),
    )
    X = pd.DataFrame({"week": rng.integers(0, 9, len(subjects)), "site": rng.choice(["a", "b", "c"], len(subjects))})
    y = 20 + X.week * labels[subjects] + 2 * (X.site == "c") + rng.normal(0, 2, len(X))
    y[3] = np.nan
    given = {"groups": [f"P{i}" for i in subjects], "covariates": pd.DataFrame({"age": ages[subjects]})}
    return MixtureRegression(shared=["site"]).fit(X, y.rename("score"), **given), X, y, given, subjects


def test_growth_curves_with_shared_categories_and_covariates(growth):
    model, X, y, given, subjects = growth
    assert (
        model.n_components_ == 2 and model.coef_names_ == ("week", "site[b]", "site[c]") and model.n_parameters_ == 10
    )
    assert (model.coef_[0, 1:] == model.coef_[1, 1:]).all() and model.coef_[:, 0] == pytest.approx([0, 1], abs=0.15)
    terms = stats.norm.logpdf(y.to_numpy()[:, None], model.predict_components(X), model.shapes_["sigma"])
    logits = model.covariate_intercept_ + given["covariates"].to_numpy() @ model.covariate_coef_.T
    joint = pd.DataFrame(terms).groupby(subjects).sum().to_numpy()[subjects] + special.log_softmax(logits, axis=1)
    np.testing.assert_allclose(model.responsibilities(X, y, **given), special.softmax(joint, axis=1), atol=1e-9)
    total = special.logsumexp(joint, axis=1)[np.unique(subjects, return_index=True)[1]].sum()
    assert model.log_likelihood_ == pytest.approx(total) and model.bic(X, y, **given) == pytest.approx(
        10 * np.log(80) - 2 * total
    )


def test_saving_and_every_report(growth, tmp_path):
    model, X, y, given, _ = growth
    model.save(tmp_path / "model.json")
    for other in (MixtureRegression.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(other.responsibilities(X, y, **given), model.responsibilities(X, y, **given))
        assert "2 gaussian regressions of score on week, site" in other.summary()
    table = pd.DataFrame(model.parameter_table()).set_index(["component", "parameter", "column"]).sort_index()
    assert table.lower[1, "odds_ratio", "age"] < np.exp(1 / 8) < table.upper[1, "odds_ratio", "age"]
    model.report(tmp_path / "page.html")
    assert "Smallest" in (page := (tmp_path / "page.html").read_text()) and "Odds ratio" in page
    np.testing.assert_allclose(
        np.diff(model.plot().axes[0].lines[1].get_xydata(), axis=0).T[1] / (8 / 199), model.coef_[1, 0]
    )


def test_weights_count_as_repeats_and_incomplete_rows_are_left_out():
    (X, y, _), counts = two_lines(), np.random.default_rng(0).integers(1, 4, 200)
    repeated = MixtureRegression(2).fit(X.repeat(counts, axis=0), y.repeat(counts))
    weighted = MixtureRegression(2).fit(np.vstack([X, [[np.nan], [1]]]), [*y, 3, np.nan], [*counts, 1, 1])
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, rtol=1e-9)
    assert any("missing predictor" in note for note in weighted.notes_) and np.isnan(weighted.predict([[np.nan]])[0])


def test_a_logistic_regression_that_separates_perfectly():
    x = np.linspace(-1, 1, 60)[:, None]
    model = MixtureRegression(1, "binomial").fit(x, x[:, 0] > 0)
    assert np.isfinite(model.coef_).all() and any("separated perfectly" in note for note in model.notes_)


def test_errors_name_the_cause(growth):
    X, y, _ = two_lines()
    frame = pd.DataFrame({"a": X[:, 0], "b": y**2, "c": 2 * X[:, 0] - 1})
    for arguments, given, cause in [
        ((frame, y), {}, "collinear: 'c' is a linear function of 'a'"),
        ((frame.assign(c=3), y), {}, "'c' is constant"),
        ((X, 0 * y), {}, "response is 0 throughout"),
        ((X, y[1:]), {}, r"y has shape \(199,\) for 200 rows"),
        ((X, y), {"groups": [1, 2]}, "groups has shape"),
        ((X, y), {"covariates": y[1:]}, "covariates have shape"),
        ((X, y), {"groups": np.arange(200) // 2, "covariates": y}, "differ within a group"),
    ]:
        with pytest.raises(ValueError, match=cause):
            MixtureRegression().fit(*arguments, **given)
    for family, values, cause in [
        ("poisson", y, "negative"),
        ("von-mises", y, "cannot be a response"),
        ("gamma", y.clip(0), "no density"),
    ]:
        with pytest.raises(ValueError, match=cause):
            MixtureRegression(family=family).fit(X, values)
    with pytest.warns(UserWarning, match="'d' in row 0, column 2 was not seen"):
        assert np.isnan(growth[0].predict_components(pd.DataFrame({"week": [1], "site": ["d"]}))).all()
