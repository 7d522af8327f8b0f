"""On a real cluster of two worker processes on loopback."""

import os
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from sosmix import Mixture, MomentMixture, Moments, distance_bound, estimate_order, kmeans_init, relax

pytestmark = pytest.mark.xdist_group("cluster")

TRUTH = Mixture("gaussian", [0.3, 0.7], [[0, 0, 1, 1], [6, 4, 0.5, 1.5]])
X, _ = TRUTH.sample(160_000, 0)


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture(scope="module")
def local():
    return MomentMixture().fit(X)


def test_moments_are_reduced_on_the_cluster(client):
    weights = np.arange(len(X)) // 50_000
    spread = Moments.from_data(da.from_array(X, chunks=(30_000, 1)), 8, da.from_array(weights, chunks=70_000))
    np.testing.assert_allclose(spread.about(), Moments.from_data(X, 8, weights).about(), rtol=1e-11)


def test_a_frame_is_fitted_and_predicted_lazily(client, local):
    frame = dd.from_pandas(pd.DataFrame(X, columns=["a", "b"]), npartitions=4)
    model = MomentMixture().fit(frame)
    assert model.mixture_.columns == ("a", "b")
    np.testing.assert_allclose(model.means_, local.means_, atol=1e-3)
    labels, chances = model.predict(frame), model.predict_proba(frame)
    assert isinstance(labels, da.Array)
    assert np.array_equal(labels.compute(), model.mixture_.predict(X))
    np.testing.assert_allclose(chances.compute(), model.mixture_.predict_proba(X))
    assert model.score(frame) == pytest.approx(local.score(X), abs=1e-6)
    assert model.fit(frame["a"]).n_components_ == 2


def test_the_other_entry_points_take_dask(client):
    small = X[:2000]
    lazy = da.from_array(small, chunks=700)
    assert relax(lazy, order=2).value == pytest.approx(relax(small, order=2).value, rel=1e-5)
    assert distance_bound(lazy, TRUTH, "w2", 2) == pytest.approx(distance_bound(small, TRUTH, "w2", 2), rel=1e-3)
    assert estimate_order(lazy).mode == 2
    np.testing.assert_allclose(kmeans_init(lazy, 2), kmeans_init(small, 2))


def test_bad_rows_on_a_worker_give_the_usual_error(client):
    with pytest.raises(ValueError, match="infinity in row 2"):
        MomentMixture().fit(da.from_array(np.array([[0.0], [1.0], [np.inf]]), chunks=1))


def test_a_worker_killed_midway_changes_nothing(client, local, tmp_path):
    marker, parent = str(tmp_path / "killed"), os.getpid()

    def fatal_once(block, block_id=None):
        if block_id[0] == 2 and os.getpid() != parent and not Path(marker).exists():
            Path(marker).touch()
            os._exit(1)
        return block

    model = MomentMixture().fit(da.from_array(X, chunks=(40_000, 2)).map_blocks(fatal_once, meta=X[:0]))
    assert Path(marker).exists()
    assert model.n_samples_ == len(X)
    np.testing.assert_allclose(model.means_, local.means_, atol=1e-3)
