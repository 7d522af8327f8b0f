"""Clusters in tables that are skewed, tied, wide, repeated or mixed."""

from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hard_tables import TABLES, groups, log_normal, repeated_rows, strays, wide_with_factors
from scipy import integrate
from sklearn.metrics import adjusted_rand_score

from sosmix import Mixture, MomentClustering


def mixed(size=400, seed=0):
    """The numbers tell the third group from the others, and only the words tell the first from the second."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(3, size=size)
    table = pd.DataFrame({"spend": rng.lognormal(2 + 4 * (labels == 2), 0.7)})
    for j in range(5):
        table[f"q{j}"] = np.where(rng.random(size) < np.where(labels == 0, 0.93, 0.07), "yes", "no")
    return table.assign(age=rng.normal(40, 5, size)), labels


@pytest.mark.parametrize("table", TABLES)
def test_one_population_is_one_and_three_are_three(table):
    assert MomentClustering().fit(table(np.random.default_rng(0), 1)[0]).n_clusters_ == 1
    X, labels = table(np.random.default_rng(0), 3)
    found = MomentClustering().fit(X)
    assert found.n_clusters_ == 3
    assert adjusted_rand_score(labels[labels >= 0], found.labels_[labels >= 0]) > 0.9


@pytest.mark.parametrize(("size", "seed"), [((600, 1), 1), ((600, 2), 1), ((3000, 1), 0)])
def test_an_exponential_population_is_one(size, seed):
    assert MomentClustering().fit(np.random.default_rng([seed, *size]).exponential(1, size)).n_clusters_ == 1


def test_results_on_a_logarithmic_scale_are_in_the_users_units(tmp_path):
    X, _ = log_normal(np.random.default_rng(1), 2)
    found = MomentClustering().fit(X)
    mixture = found.mixture_
    assert "logarithmic scale" in found.notes_[-1] and "median (spread)" in found.summary()
    for k in range(2):
        own = X[found.labels_ == k]
        np.testing.assert_allclose(mixture.parameters[k, :5], np.median(own, axis=0), rtol=0.15)
        np.testing.assert_allclose(mixture.means[k], own.mean(axis=0), rtol=0.15)
    rows, drawn = mixture.sample(400_000, random_state=0)
    deviations = np.sqrt(mixture.covariances[0].diagonal())
    np.testing.assert_allclose((rows[drawn == 0].mean(axis=0) - mixture.means[0]) / deviations, 0, atol=0.02)
    np.testing.assert_allclose(
        (np.cov(rows[drawn == 0].T) - mixture.covariances[0]) / np.outer(deviations, deviations), 0, atol=0.06
    )

    column = mixture.marginal([0])
    ends = column.quantile([1e-7, 0.3, 0.7, 1 - 1e-7])
    grid = np.concatenate([np.linspace(a, b, 20_001) for a, b in pairwise(ends)])
    assert integrate.trapezoid(np.exp(column.score_samples(grid)), grid) == pytest.approx(1, abs=1e-3)
    assert np.mean(rows[:, 0] <= ends[1]) == pytest.approx(0.3, abs=0.005)
    given = mixture.condition({j: X[0, j] for j in range(1, 5)}).score_samples(X[:1, :1])
    assert given == pytest.approx(
        mixture.score_samples(X[:1]) - mixture.marginal([1, 2, 3, 4]).score_samples(X[:1, 1:])
    )

    mixture.save(tmp_path / "model.json")
    np.testing.assert_array_equal(
        Mixture.load(tmp_path / "model.json").score_samples(X - 1), mixture.score_samples(X - 1)
    )
    assert np.isfinite(mixture.score_samples(-X)).all()
    assert np.array_equal(MomentClustering().fit_predict(1000 * X - 5), found.labels_)
    assert not any("logarithm" in note for note in MomentClustering(logarithms=False).fit(X).notes_)


def test_a_small_cluster_far_out_is_no_skew():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 2)) + 30 * (np.arange(600) < 40)[:, None]
    assert not MomentClustering().fit(X).notes_


def test_logarithms_with_gaps_and_detection_limits():
    X, labels = log_normal(np.random.default_rng(2), 2)
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    limits = [np.quantile(X[:, 0], 0.1), *[None] * (X.shape[1] - 1)], None
    found = MomentClustering(detection_limits=limits).fit(gappy)
    assert adjusted_rand_score(labels, found.labels_) > 0.9 and any("logarithm" in note for note in found.notes_)
    assert (found.impute(gappy) > 0).all()


def test_numbers_and_words_are_both_used(tmp_path):
    table, labels = mixed()
    table.loc[::17, "q1"], table.loc[::23, "spend"] = None, np.nan
    found = MomentClustering().fit(table)
    assert adjusted_rand_score(labels, found.labels_) > 0.9
    estimates = pd.DataFrame(found.parameter_table())
    chances = estimates[(estimates.column == "q0") & estimates.parameter.str.startswith("p[yes]")].estimate
    np.testing.assert_allclose(sorted(chances), [0.07, 0.07, 0.93], atol=0.06)
    assert set(found.impute(table).q1) == set(found.mixture_.sample(50, random_state=0)[0][:, 2]) == {"yes", "no"}
    row = table.iloc[[1]]
    given = found.mixture_.condition({"q0": row.q0.item(), "age": row.age.item()})
    whole = given.score_samples(row.drop(columns=["q0", "age"])) + found.mixture_.marginal(["age", "q0"]).score_samples(
        row
    )
    assert whole == pytest.approx(found.mixture_.score_samples(row))
    found.mixture_.save(tmp_path / "model.json")
    assert np.array_equal(Mixture.load(tmp_path / "model.json").predict(table), found.labels_)
    found.report(tmp_path / "page.html")
    with pytest.warns(UserWarning, match="'perhaps' in row 0, column 2 was not seen"):
        assert found.predict_proba(row.assign(q0="perhaps")) == pytest.approx(found.predict_proba(row.assign(q0=None)))


def test_words_with_noise_and_from_dask():
    table, labels = mixed()
    table.loc[:4, "age"] = [200, -90, 150, 400, -300]
    found = MomentClustering(noise=True).fit_predict(table)
    assert (found[:5] == -1).all() and adjusted_rand_score(labels[5:], found[5:]) > 0.9
    table, labels = mixed(150_000)
    found = MomentClustering(3).fit(dd.from_pandas(table, npartitions=3))
    assert adjusted_rand_score(labels, found.labels_.compute()) > 0.95


def test_words_alone():
    table, labels = mixed()
    words = table.filter(like="q").astype("category")
    assert adjusted_rand_score(labels == 0, MomentClustering().fit_predict(words)) > 0.9
    with pytest.raises(ValueError, match="Noise needs a column of numbers"):
        MomentClustering(noise=True).fit(words)


def test_a_stray_word_among_numbers_is_an_error():
    with pytest.raises(ValueError, match="could not convert"):
        MomentClustering().fit(pd.DataFrame({"x": [*map(str, range(30)), "twelve"]}))


@pytest.mark.parametrize("count", ["auto", 2])
def test_strays_are_outliers_and_no_cluster(count):
    X, _ = strays(np.random.default_rng(3), 1)
    X[-2:] *= 2
    found = MomentClustering(count).fit(X)
    assert np.bincount(found.labels_).min() >= 3
    assert np.flatnonzero(found.outliers_).tolist() == [80, 81] and "outliers" in " ".join(found.notes_)


def test_ordinary_rows_are_no_outliers():
    assert not MomentClustering().fit(groups(np.random.default_rng(0), 3000, 4, 3)[0]).outliers_.any()


def test_copies_count_in_the_weights_and_a_far_pile_is_a_cluster():
    X, labels = repeated_rows(np.random.default_rng(0), 3)
    found = MomentClustering().fit(X)
    np.testing.assert_allclose(sorted(found.mixture_.weights), sorted(np.bincount(labels) / len(X)), atol=0.01)
    X = np.vstack([np.zeros((100, 2)), np.random.default_rng(0).normal(10, 1, (300, 2))])
    assert np.bincount(MomentClustering().fit_predict(X)).tolist() == [100, 300]


def test_a_wide_table_with_k_given():
    X, labels = wide_with_factors(np.random.default_rng(2), 4)
    assert adjusted_rand_score(labels, MomentClustering(4).fit_predict(X)) > 0.9


def test_a_narrow_win_for_one_cluster_shows_the_best_split():
    X, labels = groups(np.random.default_rng(3), 50, 3, 2, gap=3.5)
    found = MomentClustering().fit(X)
    assert found.n_clusters_ == 1 and "Unconfirmed: One cluster wins only narrowly" in found.summary()
    assert adjusted_rand_score(labels, found.unconfirmed_split_.predict(X)) > 0.5
    assert MomentClustering().fit(np.random.default_rng(0).standard_normal((3000, 3))).unconfirmed_split_ is None


def test_a_mistyped_value_is_an_outlier_and_no_skew():
    X = groups(np.random.default_rng(0), 500, 3, 2)[0]
    X[7, 1] = 60
    found = MomentClustering().fit(X)
    assert np.flatnonzero(found.outliers_).tolist() == [7] and "logarithm" not in " ".join(found.notes_)
