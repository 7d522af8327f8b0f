import numpy as np
import pytest
from scipy import optimize, special, stats

from sosmix import Mixture, MomentMixture

NULL = [{"m1": 0, "sigma1": 1}]


def z_scores(seed, size=1500):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(size) < 0.15, rng.normal(2.5, 1.3, size), rng.normal(size=size))


@pytest.mark.parametrize("seed", range(3))
def test_a_known_null_leaves_the_maximum_over_the_rest(seed):
    z = z_scores(seed)
    model = MomentMixture(fixed=NULL).fit(z)

    def loss(point):
        share = special.expit(point[0])
        return -np.log((1 - share) * stats.norm.pdf(z) + share * stats.norm.pdf(z, point[1], np.exp(point[2]))).sum()

    assert model.log_likelihood_ == pytest.approx(-optimize.minimize(loss, [-2, 2.5, 0.2]).fun, abs=0.01)
    assert model.mixture_.parameters[0].tolist() == [0, 1] and model.n_parameters_ == 3
    assert model.standard_errors_.parameters[0].tolist() == [0, 0] and "(fixed)" in model.summary()


def test_the_null_alone_can_win():
    model = MomentMixture(fixed=NULL).fit(z := np.random.default_rng(0).normal(size=500))
    assert model.n_components_ == 1 and model.log_likelihood_ == pytest.approx(stats.norm.logpdf(z).sum())
    assert "(fixed)" in model.summary() or "held" in model.summary()


def test_one_parameter_of_another_family_under_censoring():
    x = Mixture("weibull", [0.4, 0.6], [[2, 1], [30, 4]]).sample(1500, 0)[0][:, 0]
    model = MomentMixture(2, "weibull", fixed=[{"shape": 1}]).fit(x.clip(max=35), censored=x > 35)
    assert model.mixture_.parameters[0, 1] == 1
    np.testing.assert_allclose(model.mixture_.parameters, [[2, 1], [30, 4]], rtol=0.15)


def test_a_held_mean_among_correlated_columns():
    X = np.random.default_rng(0).multivariate_normal([0.2, 1], [[1, 0.8], [0.8, 1]], 400)
    model = MomentMixture(1, fixed=[{"m1": 0}]).fit(X)
    assert model.means_[0] == pytest.approx([0, np.polyfit(*X.T, 1)[1]], abs=1e-6)


@pytest.mark.parametrize(
    ("fixed", "cause"),
    [
        ([{"sigma1": -1}], "cannot be held at -1"),
        ([{"mu": 0}], "names 'mu'"),
        (NULL * 3, "3 components of 2"),
        ("m", "list"),
    ],
)
def test_bad_values_name_the_cause(fixed, cause):
    with pytest.raises(ValueError, match=cause):
        MomentMixture(2, fixed=fixed).fit(z_scores(0, 100))


def test_a_held_component_may_have_no_rows():
    model = MomentMixture(fixed=[{"m1": 0, "sigma1": 1}]).fit(np.random.default_rng().normal(8, 1, 1000))
    assert model.weights_[0] < 0.005
    assert model.weights_ @ model.means_[:, 0] == pytest.approx(8, abs=0.2)
