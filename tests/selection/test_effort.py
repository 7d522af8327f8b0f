"""The search and the proof leave out work by the shape of the data, and say so where it may matter."""

import pickle
import tracemalloc

import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from sosmix import MomentClustering, MomentMixture, prove_components
from sosmix._progress import listening
from sosmix._sos.atoms import relax as relax_module


def test_many_groups_that_stand_apart_are_all_found():
    X = make_blobs(720, 6, centers=18, cluster_std=0.6, random_state=0)[0]
    assert MomentMixture(covariance_type="spherical").fit(X).n_components_ == 18


def test_components_that_only_trace_a_shape_stop_with_a_note_unless_more_are_asked_for():
    X = np.random.default_rng(1).exponential(size=(800, 5))
    quick, patient = (
        MomentMixture(covariance_type="EII", criterion="bic", max_components=k).fit(X) for k in (None, 18)
    )
    assert quick.n_components_ < patient.n_components_
    assert any("Raise max_components" in note for note in quick.notes_)


def test_a_proof_that_is_cut_short_says_so_and_more_effort_proves_no_less():
    X = make_blobs(160, 2, centers=[[0, 0], [5, 0], [0, 5], [5, 5]], random_state=1)[0]
    short, long = prove_components(X, effort=0.01), prove_components(X, effort=100)
    assert "effort=0.04" in short.notes[0] and not long.notes
    assert short.at_least <= long.at_least and short.verify() and long.verify()
    with pytest.raises(ValueError, match="effort must be a positive number"):
        prove_components(X, effort=0)


def test_the_checks_of_a_wide_table_need_no_square_matrix_and_announce_each_stage():
    X, stages = make_blobs(40, 1500, centers=2, cluster_std=6, random_state=0)[0], []
    model = MomentMixture(2, covariance_type="diag").fit(X)
    with listening(stages.append):
        assert model.proof_.at_least <= 2 and model.peaks_.at_least <= 2
        tracemalloc.start()
        attained = model.certificate_.attained
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert attained > 0 and peak < 2 * 8 * 1500**2
    assert stages == ["Proving", "Counting peaks", "Bounding the distance"]


def count_relaxations(monkeypatch):
    made, solve = [], relax_module.attempt_all
    monkeypatch.setattr(relax_module, "attempt_all", lambda *given: made.append(1) or solve(*given))
    return made


@pytest.mark.parametrize("n", [1, 2, 6])
def test_a_clear_fit_needs_no_relaxation_and_is_what_the_whole_search_finds(n, monkeypatch):
    X, made = (
        make_blobs(600, centers=np.outer([0, 7, 15], np.ones(n)), random_state=n)[0],
        count_relaxations(monkeypatch),
    )
    given = MomentMixture(3, covariance_type="full").fit(X)
    assert not made
    found = MomentMixture(covariance_type="full").fit(X)
    assert made and given.log_likelihood_ == pytest.approx(found.log_likelihood_, abs=1e-4)
    assert pickle.loads(pickle.dumps(given)).spectrum_ == pytest.approx(found.spectrum_)


def test_long_groups_side_by_side_are_not_left_to_the_first_start(monkeypatch):
    rng, labels, made = np.random.default_rng(0), np.arange(600) % 2, count_relaxations(monkeypatch)
    along, across = rng.normal(0, 30, (600, 1)), rng.standard_normal((600, 3)) + 8 * np.outer(labels, [1, -1, 0])
    assert adjusted_rand_score(labels, MomentMixture(2).fit_predict(along + across)) == 1
    made.clear()
    MomentMixture(4).fit(along + across)
    assert made


def test_counts_that_take_dozens_of_components_get_their_proof():
    proof = prove_components(np.random.default_rng(0).negative_binomial(1, 0.002, 2000), "poisson")
    assert proof.at_least >= 8 and proof.verify()


def test_answers_of_yes_or_no_get_the_whole_search():
    rng = np.random.default_rng(45)
    labels = rng.choice(2, 200, p=rng.dirichlet([3, 3]))
    rng.uniform(size=6), rng.normal(size=8)
    X = (rng.random((200, 8)) < rng.beta(0.5, 0.5, (2, 8))[labels]).astype(int)
    given, found = (MomentMixture(k, "categorical").fit(X) for k in (2, "auto"))
    (rival,) = (item for item in found.evidence_ if item.n_components == 2)
    assert given.log_likelihood_ == pytest.approx(rival.log_likelihood, abs=0.05)


def correlated_groups(rows, columns, seed):
    rng = np.random.default_rng(seed)
    labels, X = rng.integers(3, size=rows), rng.standard_normal((rows, columns))
    for k in range(3):
        own = labels == k
        X[own] += rng.standard_normal((own.sum(), 2)) @ rng.normal(0, 0.7, (2, columns)) + rng.normal(0, 3, columns)
    return X, labels


@pytest.mark.parametrize("seed", range(3))
def test_gaps_do_not_keep_a_fit_from_being_clear(seed, monkeypatch):
    (X, labels), made = correlated_groups(1500, 8, seed), count_relaxations(monkeypatch)
    X[np.random.default_rng(seed).random(X.shape) < 0.2] = np.nan
    assert adjusted_rand_score(labels, MomentMixture(3).fit_predict(X)) > 0.95
    assert not made


@pytest.mark.parametrize("seed", [1, 2])
def test_a_small_first_sample_of_censored_rows_does_not_decide_the_structure(seed):
    X = correlated_groups(1500, 12, seed)[0]
    censored = MomentMixture(detection_limits=(np.quantile(X, 0.2, axis=0).tolist(), None)).fit(X)
    assert (censored.n_components_, censored.covariance_type_) == (3, MomentMixture().fit(X).covariance_type_)


def test_fits_far_behind_on_many_rows_have_no_vote():
    X, labels = correlated_groups(1000, 4, 31)
    X[np.random.default_rng(31).random(X.shape) < 0.3] = np.nan
    assert adjusted_rand_score(labels, MomentClustering().fit_predict(X)) > 0.45
