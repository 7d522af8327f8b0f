"""Unit vectors, against SciPy's distribution and estimate."""

import re

import numpy as np
import pytest
from scipy import stats

from sosmix import Mixture, MomentMixture

NAME = "von-mises-fisher"


def draw(rng, n, kappas, size):
    directions = stats.ortho_group(n).rvs(random_state=rng)[: len(kappas)]
    parts = [stats.vonmises_fisher(*own).rvs(size, random_state=rng) for own in zip(directions, kappas, strict=True)]
    return np.vstack(parts), directions


@pytest.mark.parametrize("n", [2, 3, 10, 100])
@pytest.mark.parametrize("kappa", [0.3, 20, 1e5])
def test_the_density_and_the_columns_are_scipys(n, kappa):
    X, (direction,) = draw(np.random.default_rng(n), n, [kappa], 4000)
    mixture = Mixture(NAME, [1], [*direction, kappa])
    assert mixture.score_samples(X) == pytest.approx(stats.vonmises_fisher(direction, kappa).logpdf(X), abs=1e-6)
    assert stats.kstest(X[:, 0], mixture.marginal(0).cdf).pvalue > 1e-4
    assert mixture.covariances[0].diagonal() == pytest.approx(X.var(axis=0), rel=0.2)


def test_one_component_is_the_maximum_likelihood_estimate():
    X, _ = draw(np.random.default_rng(0), 5, [7], 300)
    direction, kappa = stats.vonmises_fisher.fit(X)
    assert MomentMixture(family=NAME).fit(X).mixture_.parameters[0] == pytest.approx([*direction, kappa])


@pytest.mark.parametrize("n", [2, 3, 20])
def test_groups_are_found_with_honest_errors(n):
    rng, misses, p_values = np.random.default_rng(n), [], []
    for _ in range(8):
        X, _ = draw(rng, n, [15 * n, 40 * n], 200)
        model = MomentMixture(family=NAME).fit(X.round(4))
        assert model.n_components_ == 2
        order = np.argsort(kappas := model.mixture_.parameters[:, -1])
        misses += list((kappas[order] - [15 * n, 40 * n]) / model.standard_errors_.parameters[order, -1])
        p_values.append(model.p_value_)
    assert 0.5 < np.std(misses) < 1.6 and min(p_values) > 1e-4


def test_the_test_of_fit_sees_an_oval():
    X = np.random.default_rng(0).normal([0, 0, 1], [0.3, 0.1, 0], (500, 3))
    assert MomentMixture(1, family=NAME).fit(X / np.linalg.norm(X, axis=1, keepdims=True)).p_value_ < 1e-6


def test_covariates_weights_saving_the_summary_and_the_plot(tmp_path):
    rng = np.random.default_rng(1)
    (X, _), age = draw(rng, 3, [30, 60], 300), rng.normal(np.repeat([0, 1], 300))[:, None]
    model = MomentMixture(family=NAME).fit(X, covariates=age, sample_weight=rng.uniform(0.5, 2, 600))
    assert model.n_components_ == 2 and abs(model.covariate_coef_[1, 0]) == pytest.approx(1, abs=0.4)
    model.mixture_.save(tmp_path / "model.json")
    loaded = Mixture.load(tmp_path / "model.json")
    assert np.array_equal(loaded.predict(X, covariates=age), model.predict(X, covariates=age))
    assert "kappa" in str(model.summary()) and model.plot(X, covariates=age).axes


def test_the_summary_shows_the_concentration_with_its_own_error():
    model = MomentMixture(1, NAME).fit(draw(np.random.default_rng(), 3, [50], 2000)[0])
    shown = float(re.search(r"\b[45]\d\.\d+ ± ([\d.]+)", model.summary())[1])
    assert shown == pytest.approx(50 / np.sqrt(2000), rel=0.2)  # On the sphere, the information for κ is 1 / κ².


def test_rows_off_the_sphere_are_refused():
    with pytest.raises(ValueError, match="Divide each row by its length"):
        MomentMixture(family=NAME).fit(np.random.default_rng(0).normal(size=(50, 3)))
