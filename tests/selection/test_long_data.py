"""Searching on subsamples, and finishing on all rows."""

import pickle

import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

from sosmix._data.batch import Batch
from sosmix._data.rows import LocalRows
from sosmix._data.sketch import Sketch
from sosmix._fit.em import Stopping
from sosmix._fit.search import finish, kmeans_plus_plus_seeder, search
from sosmix._fit.search.moves import best_splits
from sosmix._fit.search.objective import CRITERIA, Sample
from sosmix.families import Exponential, Gaussian


@pytest.fixture(scope="module")
def long():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, 60_000)
    spreads = np.array([[1, 2], [1.5, 0.5], [0.7, 0.7]])
    return 1e6 + np.array([[0, 0], [6, 0], [0, 7]])[labels] + spreads[labels] * rng.standard_normal((60_000, 2))


@pytest.fixture(scope="module")
def sampled(long):
    return search(Sketch.of(long).thinned(3000), Gaussian(), seeder=kmeans_plus_plus_seeder)


def test_finishing_reaches_the_optimum_with_the_exact_likelihood(long, sampled):
    done = finish(sampled, LocalRows.in_memory(Batch(long), None), Sketch.of(long))
    peer = GaussianMixture(3, covariance_type="diag", tol=1e-7, means_init=done.mixture.means - 1e6).fit(long - 1e6)
    assert done.mixture.n_components == 3 and done.fit.converged
    assert done.log_likelihood == pytest.approx(done.mixture.score_samples(long).sum(), rel=1e-9)
    assert done.log_likelihood / len(long) > peer.score(long - 1e6) - 1e-5


def test_blocks_and_weights_add_up(long, sampled):
    class ElsewhereRows(LocalRows):
        def reduce(self, summarize):
            copy = pickle.loads(pickle.dumps(summarize))
            return super().reduce(lambda X, weights: pickle.loads(pickle.dumps(copy(X, weights))))

    twice = Batch(np.concatenate([long, long[:500]]))
    whole = finish(sampled, LocalRows.in_memory(twice, None), Sketch.of(long))
    parts = finish(
        sampled,
        ElsewhereRows(lambda: [(Batch(long[500:]), None), (Batch(long[:500]), np.full(500, 2.0))]),
        Sketch.of(long),
    )
    np.testing.assert_allclose(parts.mixture.parameters, whole.mixture.parameters, rtol=1e-9)
    assert parts.log_likelihood == pytest.approx(whole.log_likelihood)


def test_one_pass_gives_the_likelihood_of_its_own_mixture(long, sampled):
    done = finish(sampled, LocalRows.in_memory(Batch(long), None), Sketch.of(long), max_passes=1)
    assert done.log_likelihood == pytest.approx(done.mixture.score_samples(long).sum(), rel=1e-9)


def test_wild_rows_that_the_sample_missed_are_set_aside(long, sampled):
    clean = finish(sampled, LocalRows.in_memory(Batch(long), None), Sketch.of(long))
    wild = Batch(np.array([[0.0, 0.0], [5e6, 1e6]]))
    dirty = finish(
        sampled,
        LocalRows(lambda: [(Batch(long), None), (wild, None)]),
        Sketch.of(long),
    )
    np.testing.assert_allclose(dirty.mixture.parameters, clean.mixture.parameters)
    assert dirty.outlying == 2


def test_a_rare_cluster_that_the_first_sample_cannot_show(fit, long):
    rare = np.random.default_rng(1).normal(1e6 + 9, 0.2, (15, 2))
    found = fit(np.concatenate([long, rare]))
    assert found.mixture.n_components == 4
    np.testing.assert_allclose(found.mixture.means[-1], rare.mean(axis=0), atol=0.01, rtol=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_split_is_valued_at_no_more_than_it_gains_on_all_rows(long, sampled, seed):
    rows = long[np.random.default_rng(seed).random(len(long)) < 0.9]
    sample, fit = Sample(Sketch.of(rows), CRITERIA["bic"]), sampled.fit
    (fitted,) = sample.fitted(fit.model, [sample.posterior(fit)[1]], Stopping(1e-3, 20))
    assert max(split.gain for split in best_splits(fitted, 3)) < 8  # What chance gives five more parameters.


def test_other_families_finish_too():
    rng = np.random.default_rng(2)
    X = rng.exponential(rng.choice([1, 10], (40_000, 1)))
    found = search(Sketch.of(X).thinned(1000), Exponential(), seeder=kmeans_plus_plus_seeder)
    done = finish(found, LocalRows.in_memory(Batch(X), None), Sketch.of(X))
    np.testing.assert_allclose(done.mixture.parameters, [[1], [10]], rtol=0.05)
    assert done.log_likelihood == pytest.approx(done.mixture.score_samples(X).sum())
