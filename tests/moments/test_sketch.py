import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sosmix._data.sketch import Sketch


@given(st.integers(0, 1000), st.integers(1, 3))
def test_a_small_sketch_is_the_distinct_rows_whatever_their_order(seed, n):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 4, (60, n)) * np.array([1e18, 1, 1])[:n]
    sketch, shuffled = Sketch.of(X), Sketch.of(rng.permutation(X))
    rows, counts = np.unique(X, axis=0, return_counts=True)
    assert sketch.is_exact
    assert np.array_equal(sketch.rows, shuffled.rows)
    assert dict(zip(map(tuple, sketch.rows), sketch.weights, strict=True)) == dict(
        zip(map(tuple, rows), counts, strict=True)
    )


@pytest.mark.parametrize("size", [200_000, 2_200_000])
def test_long_data_keeps_its_weight_its_spike_and_its_shape(size):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((size, 1)) < 0.2, 0.0, rng.normal(3, 1, (size, 2)))
    whole = Sketch.of(X)
    assert np.array_equal(whole.rows, Sketch.of(X[::-1]).rows)
    for sketch in (whole, sum(map(Sketch.of, np.array_split(X, 7)[1:]), Sketch.of(np.array_split(X, 7)[0]))):
        assert not sketch.is_exact
        assert sketch.total == pytest.approx(size)
        assert sketch.weights.max() == pytest.approx((X[:, 0] == 0).sum(), rel=1e-3)
        np.testing.assert_allclose(np.cov(sketch.rows.T, aweights=sketch.weights, bias=True), np.cov(X.T), atol=0.02)
