"""Beta, beta-binomial, multinomial and Dirichlet-multinomial components."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from sosmix import Mixture, MomentMixture

CHANCES = np.array([[0.1, 0.2, 0.3, 0.4], [0.45, 0.05, 0.4, 0.1]])


@pytest.mark.parametrize("step", [0.02, 0])
def test_exact_zeros_and_ones_are_rounded_proportions(step, tmp_path):
    rng = np.random.default_rng(0)
    x = np.append(rng.beta(0.8, 9, 600), rng.beta(8, 0.9, 400))
    x = np.round(x / step) * step if step else np.append(x, [0, 1])
    model = MomentMixture(family="beta").fit(x)
    means, concentrations = model.mixture_.parameters.T
    assert means == pytest.approx([0.8 / 9.8, 8 / 8.9], abs=0.015) and concentrations == pytest.approx(
        [9.8, 8.9], rel=0.25
    )
    if step:
        cells = np.diff(
            stats.beta.cdf(
                [[x - step / 2], [x + step / 2]],
                *(own[:, None] * concentrations[:, None] for own in (means, 1 - means)),
            ),
            axis=0,
        )
        assert model.log_likelihood_ == pytest.approx(np.log(model.weights_ @ cells[0] / step).sum())
    model.mixture_.save(tmp_path / "model.json")
    assert Mixture.load(tmp_path / "model.json").score_samples(x).sum() == pytest.approx(model.log_likelihood_)


def test_read_counts_and_the_note_that_names_their_family():
    variants, depths = np.loadtxt(
        Path(__file__).parents[1] / "samples/records/read_counts.csv", delimiter=",", skiprows=1
    ).T
    model = MomentMixture(family="beta-binomial").fit(variants, trials=depths)
    np.testing.assert_allclose(model.mixture_.parameters, [[0.15, 60], [0.45, 60]], rtol=0.12)
    assert model.p_value_ > 0.05
    notes = MomentMixture(5, "binomial").fit(variants, trials=depths).notes_
    assert any("family='beta-binomial'" in note for note in notes)


def test_only_overdispersed_counts_get_the_note():
    rng = np.random.default_rng(0)
    for rates, is_told in ((rng.gamma(2, 5, 1500), True), (rng.choice([1, 7, 18], 1500), False)):
        notes = MomentMixture(family="poisson").fit(rng.poisson(rates)).notes_
        assert any("family='negative-binomial'" in note for note in notes) == is_told


@pytest.mark.parametrize("family", ["multinomial", "dirichlet-multinomial"])
def test_counts_in_several_columns(family, tmp_path):
    rng, varies = np.random.default_rng(0), family != "multinomial"
    chances = CHANCES[1 * (rng.random(400) < 0.4)]
    X = rng.multinomial(rng.integers(0, 60, 400), [rng.dirichlet(15 * row) for row in chances] if varies else chances)
    model = MomentMixture(family=family).fit(X)

    def likelihood(theta):
        own, totals = X[X.any(axis=1)], X.sum(axis=1)[X.any(axis=1)]
        terms = [
            stats.dirichlet_multinomial.logpmf(own, row[:4] * row[4], totals)
            if varies
            else stats.multinomial.logpmf(own, totals, row / row.sum())
            for row in theta
        ]
        return special.logsumexp(terms, axis=0, b=model.weights_[:, None]).sum()

    theta, errors = model.mixture_.parameters, model.standard_errors_.parameters
    assert model.log_likelihood_ == pytest.approx(likelihood(theta)) and model.n_parameters_ == 7 + 2 * varies
    assert all(
        likelihood(theta * factors) < likelihood(theta) + 1e-4 for factors in rng.normal(1, 0.003, (20, *theta.shape))
    )
    truth = np.column_stack([CHANCES, [15, 15]])[:, : 4 + varies]
    assert (np.abs(theta - truth) < 4 * errors).all() and (errors < 0.3 * truth).all() and model.p_value_ > 0.01
    model.report(tmp_path / "page.html")
    model.mixture_.save(tmp_path / "model.json")
    assert np.array_equal(Mixture.load(tmp_path / "model.json").predict(X), model.predict(X))
    gaps = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    np.testing.assert_allclose(MomentMixture(2, family).fit(gaps).means_, CHANCES, atol=0.04)
