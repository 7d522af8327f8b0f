"""Spikes, many rows, relative weights, and the agreement of the evidence with fits of a given K."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sosmix import Mixture, MomentMixture
from sosmix._data.batch import Cells
from sosmix._data.sketch import Sketch
from sosmix._fit.em import Stopping
from sosmix._fit.search.objective import CRITERIA, Sample
from sosmix._threads import one_blas_thread
from sosmix.families._emissions.model_set import Request
from sosmix.families._emissions.standardization import Standardization
from sosmix.families._lookup import as_family
from sosmix.families._models import models_for

SKEWED = Mixture("gaussian", [0.7, 0.3], [[0, 1], [1.5, 0.7]])


@pytest.mark.parametrize("count", ["auto", 3])
@pytest.mark.parametrize(("code", "digits", "n"), [(0, 2, 1), (0, 0, 1), (-999, 12, 1), (255, 0, 3), (0, 3, 10)])
def test_a_spike_is_a_component_and_leaves_the_others_their_spread(code, digits, n, count):
    rng = np.random.default_rng(0)
    X = np.vstack([np.full((80, n), code), rng.normal(np.repeat([100, 120], 300)[:, None], 2, (600, n)).round(digits)])
    model = MomentMixture(count).fit(X)
    spreads = np.sqrt(model.covariances_.diagonal(0, 1, 2))
    (spike,) = np.flatnonzero((model.means_ == code).all(axis=1))
    assert model.n_components_ == 3 and not spreads[spike].any()
    np.testing.assert_allclose(np.delete(spreads, spike, axis=0), 2, rtol=0.15)
    assert model.notes_[0].startswith(f"Component {spike} is a spike")
    assert ["--missing-words=-999" in note for note in model.notes_[1:]] == [True] * (code == -999)
    assert (model.sample(4000, 0)[0] == code).all(axis=1).mean() == pytest.approx(80 / 680, abs=0.02)
    assert np.bincount(model.predict(X))[spike] == 80
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    assert min(item.bic for item in model.evidence_) == pytest.approx(model.bic(X))
    assert model.standard_errors_.weights[spike] == pytest.approx(np.sqrt(80 * 600 / 680**3), rel=0.02)
    assert n > 1 or np.isfinite(model.certificate_.attained)


@pytest.mark.parametrize("covariance_type", ["auto", "tied", "diag"])
def test_one_sensor_that_is_off(covariance_type):
    X = np.random.default_rng(1).normal([20, 5, 5], 1, (600, 3))
    X[:150, 0] = 0
    model = MomentMixture(covariance_type=covariance_type).fit(X)
    np.testing.assert_allclose(np.sqrt(model.covariances_.diagonal(0, 1, 2)), [[0, 1, 1], [1, 1, 1]], rtol=0.15)


def test_a_spike_amid_other_values():
    x = np.append(np.random.default_rng(2).normal(0.5, 1, 700), np.zeros(300))
    np.testing.assert_allclose(MomentMixture().fit(x).mixture_.parameters, [[0, 0], [0.5, 1]], atol=0.1)


def test_rounded_values_with_a_few_off_the_grid_are_no_spikes():
    x = np.random.default_rng(3).normal(0, 2, 2000)
    x[40:] = x[40:].round()
    model = MomentMixture().fit(x)
    assert model.n_components_ == 1 and len(model.notes_) == 1 and "steps of 1 " in model.notes_[0]


@pytest.mark.parametrize("seed", range(3))
def test_more_rows_keep_the_right_count(seed):
    model = MomentMixture().fit(SKEWED.sample(100_000, seed)[0])
    assert model.n_components_ == 2 and model.converged_


@pytest.mark.parametrize(("family", "seed"), [("gaussian", 0), ("gaussian", 1), ("gaussian", 2), ("poisson", 3)])
def test_the_evidence_is_what_a_given_count_reaches(family, seed):
    rng = np.random.default_rng(seed)
    x = rng.poisson(rng.choice([1, 4, 9], 300)) if family == "poisson" else rng.gamma(3, 4, 300).round(seed)
    evidence = MomentMixture(family=family, criterion="bic").fit(x).evidence_
    rivals = [item for item in evidence if item.score < min(item.score for item in evidence) + 20]
    assert len(rivals) > 1
    for item in rivals:
        given = MomentMixture(item.n_components, family, item.covariance_type or "auto", criterion="bic").fit(x)
        assert -0.01 < given.log_likelihood_ - item.log_likelihood < 0.2  # Its last digits may leave a plateau.
        assert MomentMixture(item.n_components, family, criterion="bic").fit(x).evidence_[0].score > item.score - 0.2


def test_a_fit_that_is_ruled_out_says_so_on_both_sides():
    X = np.random.default_rng(7).standard_normal((50, 2))
    chosen = MomentMixture().fit(X)
    given = MomentMixture(2, covariance_type=chosen.evidence_[1].covariance_type).fit(X)
    assert chosen.n_components_ == 1
    assert given.bic(X) < chosen.bic(X)
    assert "rule it out" in " ".join(given.notes_)
    assert "could be chance" in " ".join(chosen.notes_)


def test_weights_that_sum_to_one_are_relative():
    x = Mixture("gaussian", [0.5, 0.5], [[0, 1], [5, 1]]).sample(400, 0)[0]
    plain, shares = MomentMixture().fit(x), np.full(400, 1 / 400)
    relative = MomentMixture().fit(x, sample_weight=shares)
    np.testing.assert_allclose(relative.mixture_.parameters, plain.mixture_.parameters)
    assert relative.n_samples_ == 400 and "400 rows" in relative.notes_[0]
    assert relative.bic(x, sample_weight=shares) == pytest.approx(plain.bic(x))
    stated = MomentMixture(sample_size=100).fit(x, sample_weight=shares)
    assert (stated.n_samples_, stated.notes_) == (100, ())
    np.testing.assert_allclose(stated.standard_errors_.means, 2 * plain.standard_errors_.means, rtol=0.02)


def test_a_density_histogram_and_a_density_curve():
    truth = Mixture("gaussian", [0.5, 0.5], [[0, 1], [4, 1]])
    heights, edges = np.histogram(truth.sample(2000, 0)[0], 30, density=True)
    centres = (edges[1:] + edges[:-1]) / 2
    counted = MomentMixture().fit(centres, sample_weight=heights)
    assert (counted.n_components_, counted.n_samples_) == (2, 2000)
    assert MomentMixture().fit(centres, sample_weight=np.exp(truth.score_samples(centres))).n_components_ == 2


def test_overlapping_fits_give_the_threads_back():
    entered, left = Event(), Event()

    def second():
        with one_blas_thread():
            entered.set()
            left.wait()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = threadpool_info()
        with one_blas_thread():
            later = pool.submit(second)
            entered.wait()
        left.set()
        later.result()
        assert threadpool_info() == before


@pytest.mark.parametrize("change", [{"family": "poisson"}, {"order": 5}])
def test_partial_fit_refuses_another_family_or_order(change):
    model = MomentMixture().partial_fit([1, 2, 3]).set_params(**change)
    with pytest.raises(ValueError, match=f"{next(iter(change))} has changed"):
        model.partial_fit([4, 5])


@pytest.mark.parametrize("factors", [0, 3])
def test_very_wide_data_need_no_square_matrix(factors):
    rng = np.random.default_rng(0)
    labels = np.arange(90) % 3
    X = rng.standard_normal((3, 1500))[labels] + rng.standard_normal((90, 1500))
    X += rng.standard_normal((90, factors)) @ rng.standard_normal((factors, 1500)) / 2
    tracemalloc.start()
    found = MomentMixture(3).fit(X).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(set(zip(labels, found, strict=True))) == 3 and peak < 3 * 8 * 1500**2


@pytest.mark.parametrize("name", ["gaussian", "student", "poisson", "gamma", "lognormal"])
def test_the_likelihood_never_falls_and_a_batch_changes_no_fit(name):
    rng, family = np.random.default_rng(0), as_family(name)
    X = rng.poisson(rng.choice([8, 20], (300, 1)), (300, 2)) + (name != "poisson") * rng.random((300, 2))
    sample = Sample(sketch := Sketch.of(X), CRITERIA["bic"])
    units = Standardization.of(Cells.of(sketch.batch), sketch.weights, np.array(family.log_columns(2)))
    starts = [rng.dirichlet(np.ones(k), len(sketch.rows)).T * sketch.weights for k in (2, 4, 3)]
    for model in models_for(family, Request(sketch, units)).models:
        paths = [[fit.log_likelihood for fit in sample.fitted(model, starts, Stopping(0, k))] for k in range(6)]
        assert np.diff(paths, axis=0).min() > -1e-7
        alone = [sample.fitted(model, [start], Stopping(0, 5))[0].log_likelihood for start in starts]
        np.testing.assert_allclose(alone, paths[-1], rtol=1e-6)


@pytest.mark.parametrize("family", ["exponential", "gamma", "weibull"])
def test_lifetimes_over_many_orders_of_magnitude(family):
    scales = np.array([1e-9, 1, 1e9])
    x = np.random.default_rng(0).exponential(scales, (300, 3)).ravel()
    assert MomentMixture(family=family).fit(x).means_[:, 0] == pytest.approx(scales, rel=0.25, abs=0)
