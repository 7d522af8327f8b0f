import numpy as np
import pytest
from scipy import stats

from sosmix import Mixture

COLUMNS = ["a", "b", "c"]
MIXTURES = {
    "gaussian": [[0, 1, 2, 1, 2, 0.5], [3, 0, 1, 0.5, 1, 1]],
    "gaussian-full": [[0, 1, 2, 1, 0.5, 0.2, 2, -0.3, 1], [3, 0, 1, 1, 0, 0.6, 1, 0.1, 2]],
    "gaussian-spherical": [[0, 1, 2, 1], [3, 0, 1, 2]],
    "student": [[0, 1, 2, 1, 0.5, 0.2, 2, -0.3, 1, 4], [3, 0, 1, 1, 0, 0.6, 1, 0.1, 2, 4]],
    "poisson,gamma,gaussian": [[2, 1, 3, 0, 1], [7, 4, 2, 1, 2]],
}


@pytest.mark.parametrize("family", MIXTURES)
@pytest.mark.parametrize("given", [["b"], ["c", "a"]])
def test_the_joint_density_is_the_marginal_times_the_conditional(family, given):
    mixture = Mixture(family, [0.3, 0.7], MIXTURES[family], columns=COLUMNS)
    X, known = mixture.sample(4000, 0)[0], [COLUMNS.index(name) for name in given]
    marginal = mixture.marginal(given)
    np.testing.assert_allclose(marginal.weights @ marginal.means, X[:, known].mean(axis=0), atol=0.15)
    for row in X[:5]:
        rest = mixture.condition(dict(zip(given, row[known], strict=True)))
        parts = marginal.score_samples([row[known]]) + rest.score_samples([np.delete(row, known)])
        assert parts == pytest.approx(mixture.score_samples([row]))
    assert rest.columns == tuple(name for name in COLUMNS if name not in given)


def test_cdf_and_quantile_against_scipy():
    smooth, levels = Mixture("gaussian", [0.3, 0.7], [[0, 1], [5, 2]]), np.array([1e-9, 0.2, 0.5, 0.999])
    assert smooth.cdf(1.5) == pytest.approx(0.3 * stats.norm.cdf(1.5) + 0.7 * stats.norm.cdf(1.5, 5, 2))
    np.testing.assert_allclose(smooth.cdf(smooth.quantile(levels)), levels)
    assert smooth.quantile([0, 1]).tolist() == [-np.inf, np.inf]
    counts = Mixture("poisson", [0.5, 0.5], [1, 30])
    running = np.cumsum(np.exp(counts.score_samples(np.arange(100))))
    assert counts.quantile(levels).tolist() == np.searchsorted(running, levels).tolist()


def test_a_point_mass_is_a_jump():
    spiked = Mixture("gaussian", [0.4, 0.6], [[0, 0], [0, 1]])
    assert spiked.cdf([-1e-9, 0]) == pytest.approx([0.3, 0.7])
    assert spiked.quantile([0.31, 0.69]).tolist() == [0, 0]


def test_bad_requests_name_their_cause():
    mixture = Mixture("poisson", [1], [[1, 2]], columns=["a", "b"])
    for attempt, cause in (
        (lambda: mixture.condition({"z": 1}), "no column 'z'"),
        (lambda: mixture.condition({0: 1, 1: 1}), "none is left"),
        (lambda: mixture.condition({0: 0.5}), "fractional"),
        (lambda: mixture.marginal([0, "a"]), "only once"),
        (lambda: mixture.cdf(1), "marginal"),
        (lambda: mixture.marginal(0).quantile(95), "between 0 and 1"),
    ):
        with pytest.raises(ValueError, match=cause):
            attempt()
