import numpy as np
import pytest
from scipy import stats

from sosmix import Mixture, MomentClustering, MomentMixture, prove_components

TRUTH = Mixture("gaussian", [0.7, 0.3], [[0, 1], [5, 1]])


def survey(seed, size=500):
    rng = np.random.default_rng(seed)
    return TRUTH.sample(size, rng)[0][:, 0], rng.lognormal(6, 0.7, size)


@pytest.mark.parametrize("scale", [1e-9, 1 / 400, 1e6])
def test_sampling_weights_have_no_scale(scale):
    x, weights = survey(0)
    first, second = (MomentMixture().fit(x, sample_weight=weights * factor) for factor in (1, scale))
    assert first.n_components_ == second.n_components_ == 2
    assert first.n_samples_ == second.n_samples_ == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    np.testing.assert_allclose(first.standard_errors_.means, second.standard_errors_.means, rtol=1e-4)
    assert first.p_value_ == pytest.approx(second.p_value_, rel=1e-3)
    assert first.proof_.at_least == second.proof_.at_least <= 2
    assert "sampling weights" in second.notes_[0]


def test_the_error_of_a_weighted_mean_is_the_sandwich():
    rng = np.random.default_rng(1)
    x = rng.normal(50, 10, 600)
    weights = 100 * np.exp(np.abs(x - 50) / 10)
    model = MomentMixture(1).fit(x, sample_weight=weights)
    residuals = weights * (x - np.average(x, weights=weights))
    assert model.standard_errors_.means[0, 0] == pytest.approx(np.linalg.norm(residuals) / weights.sum(), rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_one_population_stays_one_under_uneven_weights(seed):
    rng = np.random.default_rng(seed)
    x, weights = rng.normal(50, 10, 800), rng.lognormal(6, 1.2, 800).round()
    assert MomentMixture().fit(x, sample_weight=weights).n_components_ == 1
    assert MomentClustering().fit(x[:, None], sample_weight=weights).n_clusters_ == 1
    proof = prove_components(x, sample_weight=weights)
    assert proof.at_least == 1
    assert "sampling weights" in proof.notes[0]


def test_counts_are_told_from_sampling_weights():
    x, counts = np.unique(survey(2, 3000)[0].round(1), return_counts=True)
    tallied, repeated = MomentMixture().fit(x, sample_weight=counts), MomentMixture().fit(np.repeat(x, counts))
    assert "frequency weights" in tallied.notes_[0]
    assert tallied.log_likelihood_ == pytest.approx(repeated.log_likelihood_)
    np.testing.assert_allclose(tallied.standard_errors_.means, repeated.standard_errors_.means)
    stated = MomentMixture(2, weight_type="sampling").fit(x, sample_weight=counts)
    assert stated.n_samples_ < len(x)


def test_a_curve_on_a_grid_is_no_survey():
    x = np.linspace(-5, 10, 301)
    model = MomentMixture().fit(x, sample_weight=stats.norm.pdf(x[:, None], [0, 5]) @ [0.7, 0.3] / 20)
    np.testing.assert_allclose([model.weights_, model.means_[:, 0]], [[0.7, 0.3], [0, 5]], atol=1e-3)
    assert model.proof_ is None


def test_a_negative_weight_is_named():
    with pytest.raises(ValueError, match=r"row 2.*(Use|Give|Correct)"):
        MomentMixture().fit([1.0, 2, 3, 4], sample_weight=[1, 1, -1, 1])
    with pytest.raises(ValueError, match="'frequency'"):
        MomentMixture(weight_type="survey").fit([1.0, 2, 3, 4])
