"""Standard errors, the test of fit and scores, on rows that are not plain draws."""

import dask.array as da
import numpy as np
import pytest
import sklearn
from sklearn.model_selection import KFold, cross_val_score

from sosmix import Mixture, MomentMixture


def inspected_after_late_entry(rng, size=300, law=(10, 2)):
    lives, entry = law[0] * rng.weibull(law[1], size), 2.0 * rng.integers(0, 3, size)
    lower = np.minimum(lives // 2 * 2, 14)[lives > entry]
    return lower, {"upper": np.where(lower < 14, lower + 2, np.inf), "truncation": (entry[lives > entry], None)}


def test_intervals_cover_and_the_test_keeps_its_level():
    covered, rejected = [], []
    for seed in range(300):
        lower, given = inspected_after_late_entry(np.random.default_rng(seed))
        model = MomentMixture(1, "weibull").fit(lower, **given)
        covered.append(np.abs(model.mixture_.parameters - [10, 2]) < 1.96 * model.standard_errors_.parameters)
        rejected.append(model.p_value_ < 0.05)
    assert 0.93 <= np.mean(covered) <= 0.97
    assert 0.02 <= np.mean(rejected) <= 0.08


def test_the_wrong_family_is_rejected():
    lower, given = inspected_after_late_entry(np.random.default_rng(0))
    assert MomentMixture(1, "exponential").fit(lower, **given).p_value_ < 1e-6


@pytest.mark.parametrize("size", [30_000, 400_000])
def test_a_column_that_is_rarely_filled_in_has_its_own_error(size):
    X = np.random.default_rng(0).normal(size=(size, 2))
    X[200:, 1] = np.nan
    errors = MomentMixture(1, covariance_type="diag").fit(X).standard_errors_.means[0]
    np.testing.assert_allclose(errors, np.nanstd(X, axis=0) / np.sqrt([size, 200]), rtol=0.03)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_correlated_censored_cells_give_the_true_means(order):
    scales, means = np.array([1, 2, 0.5]), np.array([0, 0.3, -0.1])
    X = np.random.default_rng(0).multivariate_normal(means, (0.8 + 0.2 * np.eye(3)) * np.outer(scales, scales), 3000)
    model = MomentMixture(1, detection_limits=(0, None)).fit(X[:, order])
    assert (np.abs(model.means_ - means[order]) < 2.5 * model.standard_errors_.means).all()


@pytest.mark.parametrize("kind", ["censored", "upper", "exposure", "truncation"])
def test_cross_validation_routes_what_came_with_the_rows(kind):
    rng = np.random.default_rng(0)
    x = rng.poisson(6, (90, 1)) + 3.0
    windows = np.column_stack([rng.integers(0, 4, 90), np.full(90, np.inf)])
    own = {"censored": x > 9, "upper": x + 2, "exposure": rng.uniform(0.5, 2, 90), "truncation": windows}[kind]
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(MomentMixture(1, "poisson"), x, cv=3, params={kind: own})
    for score, (train, test) in zip(scores, KFold(3).split(x), strict=True):
        model = MomentMixture(1, "poisson").fit(x[train], **{kind: own[train]})
        assert score == pytest.approx(model.score(x[test], **{kind: own[test]}))
    with pytest.warns(UserWarning, match=kind):
        model.score(x)


def test_intervals_and_windows_on_dask():
    lower, given = inspected_after_late_entry(np.random.default_rng(1), 2000)
    local = MomentMixture(1, "weibull").fit(lower, **given)
    lazy = {
        "upper": da.from_array(given["upper"], 700),
        "truncation": (da.from_array(given["truncation"][0], 300), None),
    }
    spread = MomentMixture(1, "weibull").fit(da.from_array(lower, 500), **lazy)
    np.testing.assert_allclose(spread.mixture_.parameters, local.mixture_.parameters, rtol=1e-5)
    assert spread.score(da.from_array(lower, 500), **lazy) == pytest.approx(local.score(lower, **given))


def test_a_fine_step_changes_nothing():
    x = Mixture("gaussian", [0.5, 0.5], [[0, 1], [5, 1]]).sample(500, 0)[0].round(2)
    found, exact = MomentMixture().fit(x), MomentMixture(resolution=0).fit(x)
    assert np.array_equal(found.mixture_.parameters, exact.mixture_.parameters)
    assert found.notes_ == ()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("family", "theta", "step"), [("lognormal", [1, 0.7], 1), ("gamma", [3, 2], 1), ("gaussian", [7, 0.3], 0.25)]
)
def test_one_rounded_population_is_one_component(family, theta, step, seed):
    truth = Mixture(family, [1], [theta])
    model = MomentMixture(family=family).fit((truth.sample(3000, seed)[0] / step).round() * step)
    assert model.n_components_ == 1
    assert model.covariances_[0] == pytest.approx(truth.covariances[0], rel=0.2)
    assert f"steps of {step}" in model.notes_[0]


def test_zeros_far_below_all_other_values_are_not_rounded_log_normal_ones():
    x = np.append(Mixture("lognormal", [1], [[6, 0.5]]).sample(500, 0)[0].round(), [0, 0])
    with pytest.raises(ValueError, match="zero-inflated:lognormal"):
        MomentMixture(family="lognormal").fit(x)


@pytest.mark.parametrize(
    ("low", "period", "words"), [(0, 360, "as degrees"), (-180, 360, "as degrees"), (0, 24, "as radians")]
)
def test_angles_beyond_a_turn_are_never_radians_in_silence(low, period, words):
    angles = (np.random.default_rng(0).vonmises(3, 4, 300) / (2 * np.pi) * period - low) % period + low
    assert words in " ".join(MomentMixture(1, "von-mises").fit(angles).notes_)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"upper": [1, 2, 2.5, 4]}, "row 2.*Swap them"),
        ({"truncation": ([0, 0, 3.5, 0], None)}, "row 2.*widen the truncation"),
        ({"truncation": ([0, 0, 5, 0], 4.5)}, "row 2.*low end below"),
        ({"upper": [1, 2]}, "one for each row"),
    ],
)
def test_a_bad_row_is_named_with_the_remedy(given, message):
    with pytest.raises(ValueError, match=message):
        MomentMixture().fit([1.0, 2, 3, 4], **given)


def test_a_window_of_a_whole_circle_changes_no_p_value():
    hours = np.round(Mixture("von-mises:24", [0.6, 0.4], [[7, 3], [16, 4]]).sample(1500, random_state=0)[0]) % 24
    fit = MomentMixture(2, "von-mises:24", resolution=1).fit
    assert fit(hours, truncation=(0, 23)).p_value_ == pytest.approx(fit(hours).p_value_, abs=0.01)
