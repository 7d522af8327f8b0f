from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sosmix import Moments
from sosmix._data.moments.algebra import fractions


def naive(X, exponents, weights=None):
    return np.average(np.prod(X[:, None] ** exponents, axis=2), axis=0, weights=weights)


@given(st.integers(1, 4), st.integers(1, 7), st.integers(0, 1000))
def test_weighted_moments_equal_the_naive_average(n, degree, seed):
    rng = np.random.default_rng(seed)
    X, weights = rng.normal(1, 2, (50, n)), rng.integers(0, 4, 50)
    moments = Moments.from_data(X, degree, weights)
    assert moments.n_samples == weights.sum()
    np.testing.assert_allclose(moments.about(), naive(X, moments.exponents, weights), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1.0), (0.0, 1e-9), (-1e9, 1e3)])
def test_offset_and_scale_cost_no_accuracy(offset, scale):
    x = offset + scale * np.random.default_rng(0).exponential(size=200)
    exact = [float(sum(((Fraction(v) - Fraction(offset)) / Fraction(scale)) ** k for v in x) / 200) for k in range(13)]
    np.testing.assert_allclose(Moments.from_data(x, 12).about(offset, scale), exact, rtol=1e-12)


@given(st.permutations(range(10)))
def test_sorted_chunks_with_far_apart_ranges_join_in_any_order(order):
    rng = np.random.default_rng(1)
    chunks = [1e6 + 3.0**k + rng.normal(size=(20 + k, 2)) * 2.0 ** (k - 5) for k in range(9)] + [np.full((3, 2), 1e6)]
    whole, joined = Moments.from_data(np.vstack(chunks), 12), sum(Moments.from_data(chunks[k], 12) for k in order)
    assert joined.n_samples == whole.n_samples
    np.testing.assert_allclose(
        joined.about(whole.mean, whole.std), whole.about(whole.mean, whole.std), rtol=1e-11, atol=1e-12
    )


def test_raw_central_and_cumulants_describe_the_same_measure():
    raw = [1, 2, 6, 22, 94]  # Poisson(2)
    for moments in (Moments.from_raw(raw), Moments.from_central(2, [1, 0, 2, 2, 14]), Moments.from_cumulants([2] * 4)):
        np.testing.assert_allclose(moments.about(), raw)
        assert moments.n_samples is None


def test_joint_cumulants_of_a_gaussian_give_isserlis_moments():
    cumulants = {(i, j): 0.0 for i in range(5) for j in range(5 - i)} | {(2, 0): 2.0, (1, 1): 0.5, (0, 2): 1.0}
    moments = Moments.from_cumulants(cumulants)
    assert moments[2, 2] == pytest.approx(2 + 2 * 0.25)
    assert moments.marginal(0)[4] == pytest.approx(12)


def test_frames_keep_their_names_and_join_only_with_the_same():
    frame = pd.DataFrame({"a": [1.0, 2, 4], "b": [0.0, 1, 1]})
    assert Moments.from_data(frame).columns == ("a", "b")
    with pytest.raises(ValueError, match="same columns"):
        Moments.from_data(frame) + Moments.from_data(frame[["b", "a"]])


def test_a_row_of_weight_zero_leaves_no_trace():
    assert np.array_equal(Moments.from_data([0, 1, 1e200], 4, [1, 1, 0]).about(), Moments.from_data([0, 1], 4).about())


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Moments.from_data([1, np.nan]), "NaN"),
        (lambda: Moments.from_data([1, np.inf]), "infinity"),
        (lambda: Moments.from_data([]), "no rows"),
        (lambda: Moments.from_data(["a"]), "real numbers"),
        (lambda: Moments.from_data([1, 2], sample_weight=[1, -1]), "negative"),
        (lambda: Moments.from_data([1, 2], sample_weight=[0, 0]), "zero"),
        (lambda: Moments.from_data([1, 2], degree=0), "degree"),
        (lambda: Moments.from_data([0, 2], log=True), "positive"),
        (lambda: Moments.from_data(np.ones((2, 784))), "fewer columns"),
        (lambda: Moments.from_raw([1, 0, -1]), "No probability measure"),
        (lambda: Moments.from_raw([1, 0, 1, 0, 0.5]), "No probability measure"),
        (lambda: Moments.from_raw([1, 0, 0, 0, 1]), "No probability measure"),
        (lambda: Moments.from_raw([0.5, 1]), "Start with 1"),
        (lambda: Moments.from_raw({(1, 0): 0, (2, 0): 1}), "missing"),
        (lambda: Moments.from_raw([1, 0, 1]) + Moments.from_raw([1, 0, 1]), "sample size"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.parametrize("pieces", [1, 7])
def test_the_stated_rounding_holds_the_exact_moments(pieces):
    # Repeated values round the same way every time, and symmetric ones cancel.
    points, counts = np.array([[-0.1, 0.3], [0.1, 0.7], [1e-3, -0.9]]), np.array([30_000, 30_000, 11])
    moments = sum(Moments.from_data(part, 6) for part in np.array_split(np.repeat(points, counts, axis=0), pieces))
    values, radius, unit = moments._enclosure()
    standard = (np.array([fractions(point) for point in points]) - fractions(moments._center)) / fractions(unit)
    exact = counts.astype(object) @ np.prod(standard[:, None] ** moments.exponents.astype(object), axis=2) / 60_011
    assert (np.abs(exact - fractions(values)) <= fractions(radius)).all()
    assert radius.max() < 1e-11
