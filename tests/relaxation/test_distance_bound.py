from collections import Counter

import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from sosmix import Mixture, Moments, distance_bound


def test_two_gaussians_have_the_bures_distance():
    first, second = np.array([[1, 0.5], [0.5, 1]]), np.array([[2, -0.3], [-0.3, 0.5]])
    root = linalg.sqrtm(first)
    exact = 1 + 4 + np.trace(first + second - 2 * linalg.sqrtm(root @ second @ root))
    one, other = (Mixture("gaussian-full", [1], theta) for theta in ([0, 0, 1, 0.5, 1], [1, 2, 2, -0.3, 0.5]))
    assert exact * (1 - 1e-4) <= distance_bound(one, other, "w2", 2) <= exact


def test_total_variation_of_two_gaussians_is_approached_from_below():
    one, other = Mixture("gaussian", [1], [0, 1]), Mixture("gaussian", [1], [2, 1])
    bounds = [distance_bound(one, other, "tv", order) for order in (1, 3, 6)]
    assert bounds[0] == pytest.approx(1.0, rel=1e-4)  # 2δ² / (δ² + 4σ²), the best that two moments can give.
    assert bounds[0] < bounds[1] < bounds[2] < 2 * (2 * stats.norm.cdf(1) - 1)


@pytest.mark.parametrize(
    ("first", "second", "w2", "tv"),
    [
        ([0.0], [3.0], 9, 2),
        ([0.0, 1], [0.0, 1], 0, 0),
        ([0.0, 1], [0.0, 1, 1, 1], 0.25, 0.5),
        ([0.0, 1], [1.0, 2], 1, 1),
        ([0.0, 1], [0.25, 2], (0.25**2 + 1) / 2, 2),
        ([0.0, 1, 2, 2], [0.0, 2, 5, 5], 19 / 4, 1),
        ([[0, 0.0], [1, 1]], [[0, 0.0], [1, 0]], 0.5, 1),
    ],
)
def test_atomic_measures_have_their_exact_distances(first, second, w2, tv):
    for distance, exact in (("w2", w2), ("tv", tv)):
        assert exact * (1 - 1e-3) <= distance_bound(first, second, distance, 4) <= exact + 1e-9


@given(st.integers(0, 1000), st.integers(1, 2))
def test_the_bound_lies_between_the_two_moment_one_and_optimal_transport(seed, n):
    rng = np.random.default_rng(seed)
    X, Y = rng.normal(size=(60, n)), rng.exponential(size=(40, n))
    bound = distance_bound(X, Moments.from_data(Y), "w2", 3)
    assert distance_bound(X, Y, "w2", 1) * (1 - 1e-5) <= bound <= ot.emd2([], [], ot.dist(X, Y))


def test_measures_must_match():
    with pytest.raises(ValueError, match="same columns"):
        distance_bound(np.eye(2), [0.0, 1.0])
    with pytest.raises(ValueError, match="degree 8"):
        distance_bound(Moments.from_raw([1, 0, 1]), [0.0, 1.0])


@settings(max_examples=40)
@given(st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore:The solver ended")
def test_few_points_at_very_different_scales_never_give_a_false_bound(seed):
    rng = np.random.default_rng(seed)
    n, order = int(rng.integers(1, 3)), int(rng.integers(1, 4))
    X, Y = (rng.integers(0, 4, (rng.choice([2, 5, 40]), n)).astype(float) for _ in range(2))
    X[0] *= rng.choice([1, 30, 1e4])
    shares = [Counter(map(tuple, points)) for points in (X, Y)]
    variation = sum(abs(shares[0][point] / len(X) - shares[1][point] / len(Y)) for point in shares[0] | shares[1])
    assert distance_bound(X, Y, "tv", order) <= variation + 1e-9
    assert distance_bound(X, Y, "w2", order) <= ot.emd2([], [], ot.dist(X, Y)) * (1 + 1e-9) + 1e-12
