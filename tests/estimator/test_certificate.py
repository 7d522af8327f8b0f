import json

import numpy as np
import ot
import pytest
from scipy import stats

from sosmix import Mixture, MomentMixture, Moments
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.attained import _by_quantiles
from sosmix._estimators.pipeline.bounding import Bounding, certificate_for
from sosmix._sos.atoms.seeding import unit_free_problem
from sosmix._sos.relaxation.slices import Slice
from sosmix.families import Gaussian


def quantile_distance(x, mixture, size=2_000_000):
    """W2² to a fine quantile sample of each component."""
    family, theta = mixture.family.marginal(mixture.parameters, 0)
    levels = (np.arange(size // len(theta)) + 0.5) / (size // len(theta))
    points = np.concatenate([family.distribution(*row).ppf(levels) for row in theta])
    return ot.wasserstein_1d(x, points, v_weights=np.repeat(mixture.weights, len(levels)) / len(levels), p=2)


@pytest.mark.parametrize(
    ("family", "source"),
    [
        ("gaussian", stats.uniform(100, 50)),
        ("poisson", stats.binom(8, 0.6)),
        ("poisson", stats.nbinom(2, 0.3)),
        ("exponential", stats.gamma(4, scale=10)),
    ],
)
def test_the_bound_and_the_attained_distance_enclose_the_best_mixture(family, source):
    x = source.rvs(400, random_state=0).astype(float)
    model = MomentMixture(family=family).fit(x)
    certificate = model.certificate_
    assert certificate.attained_is_exact
    assert certificate.attained == pytest.approx(quantile_distance(x, model.mixture_, 200_000), rel=5e-3)
    assert 0 <= certificate.lower_bound <= certificate.attained
    assert (certificate.status, certificate.distance) == ("optimal", "w2")
    assert json.loads(json.dumps(certificate.to_dict()))["statement"] == str(certificate)


def test_underdispersed_counts_are_proven_far_from_every_poisson_mixture():
    x = stats.binom(8, 0.6).rvs(2000, random_state=1)
    by_w2, by_tv = (MomentMixture(family="poisson", distance=distance).fit(x) for distance in ("w2", "tv"))
    assert by_w2.p_value_ < 1e-6
    assert by_w2.certificate_.lower_bound >= (np.sqrt(x.mean()) - x.std()) ** 2 * 0.9
    assert str(by_w2.certificate_).startswith("Proven")
    shares = np.bincount(x, minlength=60) / len(x)
    assert 0.1 < by_tv.certificate_.lower_bound <= np.abs(shares - np.exp(by_tv.score_samples(np.arange(60)))).sum()


@pytest.mark.parametrize("n", [2, 4])
def test_in_more_dimensions_the_bound_stays_below_optimal_transport(n):
    X = stats.binom(6, 0.7).rvs((500, n), random_state=2)
    model = MomentMixture(family="poisson").fit(X)
    certificate, drawn = model.certificate_, model.sample(3000, 0)[0]
    assert 0.5 * n < certificate.lower_bound <= ot.emd2([], [], ot.dist(X.astype(float), drawn))
    assert certificate.is_joint == (n == 2)
    assert not certificate.attained_is_exact
    assert "estimate" in str(certificate)


def test_the_bound_is_in_the_users_units_and_holds_no_regularizer():
    x = Mixture("gamma:6", [1], [3]).sample(300, 0)[0]
    plain = MomentMixture(family="exponential").fit(x).certificate_
    scaled = MomentMixture(family="exponential", regularization=0.5).fit(1000 * x).certificate_
    assert scaled.lower_bound == pytest.approx(1e6 * plain.lower_bound, rel=1e-3)


@pytest.mark.parametrize("far", [1e6, 1e12])
@pytest.mark.parametrize("n", [1, 2])
def test_wild_rows_neither_abort_the_fit_nor_inflate_the_bound(far, n):
    bulk = np.random.default_rng(0).normal(size=(300, n))
    certificate = (
        MomentMixture(1, bounds=[(-2 * far, 2 * far)] * n + [(0.9, 1.1)] * n)
        .fit(np.vstack([bulk, [far] * n]))
        .certificate_
    )
    # One more component on the far row is in the set, and lies less than 0.1 a column from the data.
    assert certificate.lower_bound <= 0.1 * n
    assert MomentMixture().fit(np.vstack([bulk, [far] * n])).certificate_.status != "infeasible"


@pytest.mark.parametrize("family", ["negative-binomial:2", "binomial:6"])
@pytest.mark.parametrize("others", [[], [1], [1, 2, 2]])
def test_counts_on_the_edge_of_the_support_get_a_true_bound(family, others):
    certificate = MomentMixture(family=family, confine_to_support=True).fit([0] * 300 + others).certificate_
    assert certificate.status == "optimal"
    assert certificate.lower_bound <= certificate.attained


def certificate_of(mixture, X, sketch):
    problems = (unit_free_problem(Moments.from_data(x), Gaussian(), "w2", 2, 0) for x in X.T)
    bounding = Bounding(([Slice(own, np.eye(1, X.shape[1], j)) for j, own in enumerate(problems)],), {})
    return certificate_for(bounding, mixture, sketch)


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("kept", [2000, 500])
def test_a_far_row_that_the_mixture_ignores_counts_in_the_attained_distance(n, kept):
    X = np.random.default_rng(0).normal(size=(2000, n))
    X[0] = 500
    sketch = Sketch.of(X) if kept == len(X) else Sketch.of(X[1:]).thinned(kept)
    certificate = certificate_of(Mixture("gaussian", [1], [[0] * n + [1] * n]), X, sketch)
    # The far row holds 1 / 2000 of the mass, and must come back to within about 4 of the origin.
    assert certificate.attained == pytest.approx(n * 497**2 / 2000, rel=0.03)
    assert certificate.attained_is_exact == (n == 1 and sketch.is_exact)


def test_no_mixture_passes_the_ceiling_and_the_best_is_called_optimal():
    x = np.random.default_rng(0).poisson(np.repeat([1, 9], 300))
    fits = [MomentMixture(count, "poisson").fit(x) for count in (1, 2, 5)]
    ceilings = [fit.certificate_.log_likelihood_ceiling for fit in fits]
    assert ceilings == pytest.approx([fits[-1].log_likelihood_] * 3, abs=0.05)
    assert min(ceilings) >= fits[-1].log_likelihood_
    assert "global optimum" in fits[-1]._repr_html_() and "global optimum" not in fits[0]._repr_html_()


def test_gaussians_have_a_ceiling_only_with_a_least_deviation():
    x = np.random.default_rng(0).standard_normal(200)
    assert MomentMixture(1).fit(x).certificate_.log_likelihood_ceiling is None
    bounded = [MomentMixture(count, parameter_set="0.7 <= sigma <= 3").fit(x) for count in (1, 4)]
    assert 0 <= bounded[0].certificate_.log_likelihood_ceiling - bounded[1].log_likelihood_ < 1


def test_a_columns_floor_lies_just_below_its_distance():
    sketch = Sketch.of(np.random.default_rng(0).gamma(2, size=(20_000, 1)))
    mixture = Mixture("gaussian", [0.7, 0.3], [[1.4, 0.7], [3.4, 1.6]])
    exact, floor = (_by_quantiles(mixture, sketch, 0, is_floor=is_floor) for is_floor in (False, True))
    assert 0.995 * exact < floor <= exact
