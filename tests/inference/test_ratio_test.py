"""The bootstrap of the likelihood ratio. `benchmarks/regressions.py` measures its level."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from sosmix import Mixture, MixtureRegression, MomentMixture
from sosmix._data.recording import Recording, Step
from sosmix.families._encoding import Encoder
from sosmix.families._redrawing import redrawn


def test_a_clear_second_component_and_a_needless_third():
    x, lines = np.random.default_rng(0).poisson([2, 8] * 100), []
    two, three = (MomentMixture(count, "poisson").fit(x) for count in (2, 3))
    found = two.likelihood_ratio_test(x, 19, n_jobs=1, progress=lines.append)
    assert (found.p_value, found.n_bootstrap, found.stopped_early) == (0.05, 19, False) and lines
    assert found.statistic == pytest.approx(
        2 * (two.log_likelihood_ - stats.poisson.logpmf(x, x.mean()).sum()), abs=0.01
    )
    needless = three.likelihood_ratio_test(x, n_jobs=1)
    assert needless.p_value > 0.1 and needless.stopped_early and "one fewer may be enough" in str(needless)
    assert needless == three.likelihood_ratio_test(x[::-1], n_jobs=2)


def test_regressions_with_groups_and_covariates():
    rng = np.random.default_rng(0)
    x, groups = rng.normal(size=120), np.arange(120) // 3
    given = {"groups": groups, "covariates": rng.normal(size=40)[groups], "exposure": rng.uniform(1, 3, 120)}
    y = rng.poisson(given["exposure"] * np.exp(1 + x * (groups % 2)))
    model = MixtureRegression(2, "poisson").fit(x[:, None], y, **given)
    assert model.likelihood_ratio_test(x[:, None], y, 4, n_jobs=1, **given).p_value == 0.2


def test_new_rows_are_recorded_as_the_old_ones_were():
    recording = replace(Recording.of(1, (None, 3), (-1, None)), steps=(Step(1.0, "all"),))
    mixture = Mixture("gaussian", [1], [[1, 2]])._with_recording(recording)
    batch = Encoder(mixture.family, recording.with_steps(()))([np.nan, *[0.0] * 20_000], errors=1.5)
    rows = redrawn(mixture, batch, np.random.default_rng(0))
    values, counts = np.unique(rows.values[1:], return_counts=True)
    chances = -np.diff(stats.norm.sf([-1.5, -0.5, 0.5, 1.5, 2.5, np.inf], 1, 2.5))
    assert (
        np.isnan(rows.values[0])
        and values.tolist() == [-1, 0, 1, 2, 3]
        and np.isinf(rows.upper[rows.values == 3]).all()
    )
    assert stats.chisquare(counts, 20_000 * chances / chances.sum()).pvalue > 0.01


@pytest.mark.parametrize("family", ["binomial", "beta-binomial", "multinomial", "dirichlet-multinomial"])
def test_new_counts_keep_their_trials(family):
    theta = ([0.3, 0.7] if "multi" in family else [0.3]) + [9.0] * ("-" in family)
    mixture, trials = Mixture(family, [1], [theta]), np.full(9000, 20)
    encoder = Encoder(mixture.family, mixture._recording)
    batch = encoder(np.full((9000, 2), 10)) if "multi" in family else encoder(0 * trials, trials=trials)
    x = redrawn(mixture, batch, np.random.default_rng(0)).values[:, 0]
    assert (x.mean(), x.var()) == pytest.approx((6, 4.2 * (2.9 if "-" in family else 1)), rel=0.05)


def test_the_evidence_has_the_entropy_and_the_smallest_class():
    x = np.random.default_rng(0).normal([0, 0, 3.5] * 100)
    model = MomentMixture().fit(x)
    one, two = model.evidence_[:2]
    assert (one.entropy, one.smallest_class) == (None, 1) and two.smallest_class == pytest.approx(
        model.weights_.min(), abs=1e-4
    )
    assert two.entropy == pytest.approx(1 - special.entr(model.predict_proba(x)).sum() / 300 / np.log(2))


def test_errors_name_the_cause():
    x = np.random.default_rng(0).exponential([1, 30] * 40)
    with pytest.raises(ValueError, match="none fewer to test"):
        MomentMixture(1).fit(x).likelihood_ratio_test(x)
    with pytest.raises(ValueError, match="how new rows would have been censored"):
        MomentMixture(2, "exponential").fit(x, censored=x > 40).likelihood_ratio_test(x, censored=x > 40)
