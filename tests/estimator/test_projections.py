"""`kmeans_init` and `estimate_order`."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from sosmix import estimate_order, kmeans_init


@pytest.mark.parametrize(("count", "n"), [(1, 2), (3, 1), (5, 2), (16, 2), (6, 30)])
def test_kmeans_reaches_the_best_of_many_starts(count, n):
    X, _ = make_blobs(1500, n, centers=count, cluster_std=0.5, random_state=count)
    best = KMeans(count, n_init=30, random_state=0).fit(X).inertia_
    assert KMeans(count, init=kmeans_init, n_init=1).fit(X).inertia_ <= best * 1.002


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("count", [3, 12])
def test_starts_ignore_the_seed_and_the_row_order(count, refine):
    X, _ = make_blobs(400, 3, centers=4, random_state=0)
    centres = kmeans_init(X, count, np.random.RandomState(0), refine=refine)
    assert centres.shape == (count, 3)
    assert np.array_equal(centres, kmeans_init(X[::-1], count, np.random.RandomState(1), refine=refine))


def test_few_distinct_rows_are_their_own_centres():
    assert set(kmeans_init([[0.0], [0.0], [1.0], [1.0]], 3)[:, 0]) == {0, 1}


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("projections", ["coordinates", "random", "pca"])
def test_the_mode_is_the_number_of_separated_clusters(projections, count):
    X, _ = make_blobs(800, 5, centers=count, cluster_std=0.2, random_state=1)
    estimate = estimate_order(X, projections, n_projections=None if projections != "random" else 7)
    assert estimate.mode == count
    assert count in estimate.candidates
    assert sum(estimate.counts.values()) == len(estimate.orders)


def test_constant_and_spiked_columns():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.full(500, 7.0), np.where(rng.random(500) < 0.6, 0, rng.random(500)), rng.random(500) < 0.5])
    estimate = estimate_order(X)
    assert estimate.rules[:2] == ("constant", "energy")
    assert (estimate.orders[0], estimate.orders[2]) == (1, 2)


def test_stitching_finds_the_combinations_that_occur():
    X, labels = make_blobs(900, centers=[[0, 0, 0], [0, 8, 0], [8, 8, 0], [8, 0, 8]], random_state=0)
    estimate = estimate_order(X)
    assert estimate.mode == 2
    assert adjusted_rand_score(labels, KMeans(4, init=estimate.stitch(4), n_init=1, max_iter=1).fit_predict(X)) > 0.99
