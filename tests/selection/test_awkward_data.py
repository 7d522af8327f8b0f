"""Units, ties, outliers and degenerate columns."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.metrics import adjusted_rand_score

from sosmix._data.sketch import Sketch
from sosmix._fit.search import wild_rows
from sosmix.families import Exponential, Gaussian, Poisson
from sosmix.families._emissions.covariance_structures import COVARIANCE_TYPES


@pytest.fixture(scope="module")
def plain(fit, blobs):
    return fit(blobs[0])


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1.0), (0.0, 1e-9), (-5e12, 1e6)])
def test_offset_unit_and_row_order_change_nothing(fit, blobs, plain, offset, unit):
    found = fit(blobs[0][::-1] * unit + offset)
    assert found.covariance_type == plain.covariance_type
    np.testing.assert_allclose((found.mixture.means - offset) / unit, plain.mixture.means, atol=1e-5)
    np.testing.assert_allclose(found.mixture.covariances / unit**2, plain.mixture.covariances, atol=1e-5)


def test_columns_in_very_different_units(fit, blobs):
    units = np.array([1e-9, 1e9])
    found, same = fit(blobs[0] * units, n_components=3), fit(blobs[0], n_components=3)
    np.testing.assert_allclose(found.mixture.means / units, same.mixture.means, atol=1e-6)


def test_clusters_a_billion_deviations_apart(fit, blobs):
    X, labels = np.concatenate([blobs[0], blobs[0] + 1e9]), np.concatenate([blobs[1], blobs[1] + 3])
    assert adjusted_rand_score(labels, fit(X).mixture.predict(X)) == 1


def test_weights_are_repeats(fit):
    weighted, repeated = fit([0, 1, 5, 6, 99], [3, 1, 1, 2, 0]), fit([0, 0, 0, 1, 5, 6, 6])
    np.testing.assert_array_equal(weighted.mixture.parameters, repeated.mixture.parameters)
    np.testing.assert_allclose(weighted.mixture.means[:, 0], [1 / 4, 17 / 3])


@pytest.mark.parametrize(("total", "count"), [(150, None), (1, 2), (1.5e6, 2)])
def test_a_histogram(fit, total, count):
    found = fit(np.arange(7), np.array([5, 40, 5, 0, 10, 80, 10]) * total / 150, n_components=count)
    np.testing.assert_allclose(found.mixture.means[:, 0], [1, 5], atol=1e-6)
    np.testing.assert_allclose(found.mixture.covariances.ravel(), 0.2, atol=1e-6)


@pytest.mark.parametrize("sigma", [0.7, 2.0])
def test_rounding_makes_no_components_however_many_rows(fit, sigma):
    x = np.round(np.random.default_rng(0).normal(0, sigma, 300_000))
    np.testing.assert_allclose(fit(x).mixture.covariances.ravel(), [x.var()])


def test_no_component_is_narrower_than_the_rounding(fit):
    x = np.round(np.random.default_rng(1).normal(0, 3, 500)) / 1000
    assert fit(x, n_components=8).mixture.covariances.min() >= 0.999e-6 / 12


def test_recorded_zeros_do_not_collapse_an_exponential(fit):
    x = np.round(np.random.default_rng(2).exponential(5, 20_000))
    assert fit(x, family=Exponential()).mixture.n_components == 1
    assert fit(x, family=Exponential(), n_components=3).mixture.parameters.min() >= 0.499


@pytest.mark.parametrize("points", [[[0.0], [1.0]], [[0.0, 1.0], [3.0, 3.0], [5.0, 0.0]]])
def test_a_few_repeated_points_are_those_points(fit, points):
    X = np.repeat(points, 20, axis=0)
    np.testing.assert_allclose(fit(X).mixture.means, points, atol=1e-9)
    padded = fit(X, n_components=5)
    assert padded.mixture.n_components == 5 and "copies" in padded.notes[0]


@pytest.mark.parametrize("slopes", [(0, 0), (1, 0), (1, -2)], ids=["constant", "copy", "collinear"])
def test_a_dependent_column_changes_nothing(fit, blobs, plain, slopes):
    X = np.column_stack([blobs[0], 7 + blobs[0] @ slopes]).astype(np.float32)
    found = fit(X)
    np.testing.assert_allclose(found.mixture.means[:, :2], plain.mixture.means, atol=1e-5)
    assert found.log_likelihood == pytest.approx(found.mixture.score_samples(X).sum(), rel=1e-5)


def test_wild_rows_are_set_aside_but_counted(fit, blobs, plain):
    X = np.concatenate([blobs[0], [[1e6, 0], [-3e3, 5e4], [80, 80]]])
    found = fit(X)
    np.testing.assert_allclose(found.mixture.means, plain.mixture.means, atol=1e-6)
    assert found.log_likelihood == pytest.approx(found.mixture.score_samples(X).sum())
    assert (~found.inliers).sum() == 3 and found.outlying == 3
    assert fit(X, outliers="keep", n_components=2).inliers.all()


def test_a_small_tight_far_group_is_a_component(fit, blobs):
    X = np.concatenate([blobs[0], np.random.default_rng(3).normal(1e4, 1, (8, 2))])
    found = fit(X)
    assert found.inliers.all() and found.mixture.n_components == 4


def test_ordinary_tails_sparse_columns_and_counts_are_not_wild():
    rng = np.random.default_rng(4)
    X = np.column_stack([rng.standard_normal(5000), rng.exponential(1, 5000), rng.random(5000) < 0.01])
    assert not wild_rows(Sketch.of(X), Gaussian()).any()
    assert not wild_rows(Sketch.of(np.append(np.arange(50.0), 1e6)[:, None]), Poisson()).any()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    arrays(float, st.tuples(st.integers(1, 12), st.integers(1, 14)), elements=st.floats(-1e6, 1e6, width=32)),
    st.sampled_from(COVARIANCE_TYPES),
    st.sampled_from([None, 1, 2, 3]),
)
def test_any_small_table_gives_a_proper_mixture(fit, X, covariance_type, count):
    count = count and min(count, len(X))
    found = fit(X, covariance_type=covariance_type, n_components=count)
    assert found.mixture.n_components == (count or found.mixture.n_components) <= len(X)
    assert np.isfinite(found.mixture.score_samples(X)).all() and np.isfinite(found.log_likelihood)
