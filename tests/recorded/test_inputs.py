"""Recorded rows in each container, with weights, in saved models, and what is refused."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from sosmix import Mixture, MomentClustering, MomentMixture
from sosmix._data import sketch

RNG = np.random.default_rng(0)
LABELS = np.arange(240) % 2
WHOLE = RNG.normal(6.0 * LABELS[:, None], 1, (240, 3))
GAPS = (RNG.random(WHOLE.shape) < [0, 0.3, 0.3]) & (np.arange(240) >= 60)[:, None]
X = np.where(GAPS, np.nan, WHOLE)
EXPOSURE = RNG.uniform(0.5, 4, 240)
COUNTS = RNG.poisson(np.array([3, 20])[LABELS] * EXPOSURE)
ANSWERS = pd.DataFrame(np.where(RNG.random((240, 4)) < 0.1 + 0.8 * LABELS[:, None], "yes", "no"), columns=list("abcd"))


def two(**named):
    return MomentMixture(2, covariance_type="diag", **named)


@pytest.fixture(scope="module")
def model():
    return two().fit(X)


@pytest.mark.parametrize(
    "given",
    [
        np.ma.masked_equal(np.where(GAPS, -999, WHOLE), -999),
        pd.DataFrame(X).astype("Float64"),
        np.where(GAPS, None, WHOLE).tolist(),
        da.from_array(X, chunks=(60, 3)),
    ],
    ids=["masked", "NA", "None", "dask"],
)
def test_each_spelling_of_a_missing_cell(model, given):
    other = two().fit(given)
    np.testing.assert_allclose(other.mixture_.parameters, model.mixture_.parameters)
    np.testing.assert_allclose(np.asarray(other.impute(given)), model.impute(X))
    assert other.n_samples_ == 240 and (np.asarray(other.predict(given)) == LABELS).all()


def test_a_missing_time_leaves_a_plain_fit():
    days = np.array([1, 2, 4, "NaT", 5], dtype="m8[D]")
    found = MomentMixture(1).fit(days)
    assert (found.means_[0, 0], found.n_samples_) == (pytest.approx(3), 4) and "without any value" in found.notes_[-1]
    assert found.certificate_.status != "unavailable"
    stamps = pd.DataFrame({"when": pd.to_datetime([1, 2, None, 6], unit="s", utc=True).as_unit("s"), "x": [1, 2, 4, 3]})
    assert MomentMixture(1, covariance_type="diag").fit(stamps).means_[0] == pytest.approx([3, 2.5])


def test_nothing_is_proven_about_filled_values(model):
    assert model.proof_ is None and model.p_value_ > 0.01 and "missing cells" in str(model.certificate_)
    assert "no proof" in model.notes_[-1]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).drop_rows().predict(X), LABELS)


def test_a_group_without_values_in_a_column_is_named():
    notes = two().fit(np.where((LABELS[:, None] == 1) & [False, False, True], np.nan, WHOLE)).notes_
    assert any("component 1 has an exact value in column 3" in note for note in notes)


def test_weights_count_repeats_in_any_order():
    weights = np.arange(240) % 3
    repeated, weighted = two().fit(X.repeat(weights, axis=0)[::-1]), two().fit(X, sample_weight=weights)
    np.testing.assert_allclose(weighted.mixture_.parameters, repeated.mixture_.parameters)
    assert weighted.bic(X, weights) == pytest.approx(repeated.bic(X.repeat(weights, axis=0)))


def test_batches_labels_and_starts(model):
    batches = two().partial_fit(X[:60]).partial_fit(X[60:])
    started = two(means_init=[[0] * 3, [5] * 3]).fit(X)
    labelled = two().fit(X, labels=np.where(np.arange(240) % 7, -1, LABELS))
    for other in (batches, started, labelled):
        np.testing.assert_allclose(other.means_, model.means_, atol=1e-4)


@pytest.mark.parametrize("named", [{}, {"truncation": (-5, [7, None, None]), "detection_limits": (-1, None)}])
def test_passes_over_long_data_reach_the_optimum_of_all_rows(monkeypatch, named):
    rows = X[X[:, 0] < 7]
    exact = two(**named).fit(rows)
    monkeypatch.setattr(sketch, "_MAX_ROWS", 128)
    long = two(**named).fit(da.from_array(rows, chunks=(50, 3)))
    assert long.log_likelihood_ == pytest.approx(long.score_samples(rows).sum())
    assert long.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=0.1)


def test_passes_take_scoring_steps_too(monkeypatch):
    times = np.random.default_rng(1).weibull(3, 240) * (1 + 4 * LABELS)
    exact = MomentMixture(2, "weibull", detection_limits=(None, 6)).fit(times)
    monkeypatch.setattr(sketch, "_MAX_ROWS", 64)
    long = MomentMixture(2, "weibull", detection_limits=(None, 6)).fit(da.from_array(times, chunks=50))
    assert long.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=0.02)


def test_exposure_and_categories_on_dask():
    local = MomentMixture(2, "poisson").fit(COUNTS, exposure=EXPOSURE)
    lazy, exposure = da.from_array(COUNTS, chunks=100), da.from_array(EXPOSURE, chunks=70)
    spread = MomentMixture(2, "poisson").fit(lazy, exposure=exposure)
    np.testing.assert_allclose(spread.means_, local.means_)
    np.testing.assert_array_equal(spread.predict(lazy, exposure=exposure), local.predict(COUNTS, exposure=EXPOSURE))
    classes = MomentMixture(family="categorical").fit(dd.from_pandas(ANSWERS, npartitions=3))
    assert classes.n_components_ == 2 and adjusted_rand_score(LABELS, classes.predict(ANSWERS)) > 0.8


def test_clusters_with_gaps_and_limits(tmp_path):
    found = MomentClustering(detection_limits=(None, 7)).fit(X)
    assert found.n_clusters_ == 2 and (found.labels_ == LABELS).all()
    np.testing.assert_allclose(found.mixture_.means, [[0] * 3, [6] * 3], atol=0.3)
    found.mixture_.save(tmp_path / "clusters.json")
    np.testing.assert_array_equal(Mixture.load(tmp_path / "clusters.json").predict_proba(X), found.predict_proba(X))


def test_a_point_mass_predicts_rows_with_gaps():
    for family, theta in [
        ("gaussian", [[0, 0, 0, 1], [0, 3, 1, 1]]),
        ("gaussian-full", [[0, 0, 0, 0, 1], [0, 3, 1, 0, 1]]),
    ]:
        rows = [[0, np.nan], [0.1, np.nan], [np.nan, 0], [np.nan, 3]]
        assert Mixture(family, [0.5, 0.5], theta).predict(rows).tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("family", "rows", "metadata"),
    [
        ("zero-inflated:poisson", COUNTS * (np.arange(240) % 3 > 0), {"exposure": EXPOSURE}),
        ("binomial", COUNTS, {"trials": COUNTS.max() + np.arange(240)}),
        ("categorical", ANSWERS, {}),
        ("von-mises:12,weibull", np.abs(X[:, 1:]), {}),
    ],
)
def test_a_saved_model_predicts_by_itself_and_has_a_report(tmp_path, family, rows, metadata):
    found = MomentMixture(2, family).fit(rows, **metadata)
    found.mixture_.save(tmp_path / "model.json")
    loaded = Mixture.load(tmp_path / "model.json")
    np.testing.assert_array_equal(loaded.score_samples(rows, **metadata), found.score_samples(rows, **metadata))
    assert "Weight" in found._repr_html_()


@pytest.mark.parametrize(
    ("named", "rows", "metadata", "message"),
    [
        ({"family": "poisson"}, [1, 2], {"exposure": [1, 0]}, "row 1, column 1 is 2, but its exposure is 0"),
        ({"family": "poisson"}, [1, 2], {"exposure": [1, -1]}, "exposure in row 1"),
        ({"family": "poisson"}, [1, 2], {"exposure": [1, 2, 3]}, r"shape \(3,\)"),
        ({"family": "binomial"}, [1, 5], {"trials": [2, 4]}, "5 successes in row 1.* 4 trials"),
        ({"family": "binomial"}, [1, 5], {}, "needs its trials"),
        ({}, [1, 2], {"exposure": [1, 2]}, "needs the family poisson"),
        ({}, [1, 2], {"censored": [0, 2]}, "censored is 2 in row 1"),
        ({}, X, {"censored": LABELS}, "one for each cell"),
        ({"truncation": (0, 3)}, [1, 2, 4], {}, "4 in row 2.* outside the truncation"),
        ({"truncation": (0, 3)}, da.from_array(np.array([1, 2, 4]), chunks=2), {}, "4 in row 2"),
        ({"truncation": (3, 0)}, [1, 2], {}, "low end below"),
        ({}, [[1, np.nan], [2, np.nan]], {}, "no value in column 2"),
        ({}, [np.nan, np.nan], {}, "no rows with a value"),
        ({"detection_limits": (5, None)}, [1, 2], {}, "no exact value"),
        ({"refine": False}, X, {}, "refine=False is not supported with missing cells"),
        ({"family": "von-mises"}, [1, 2], {"censored": [0, 1]}, "not supported for angles"),
        ({"family": "zero-inflated:student"}, [1, 2], {}, "not supported for the student"),
        ({}, ANSWERS, {}, "'categorical'"),
    ],
)
def test_refusals_name_the_cause(named, rows, metadata, message):
    with pytest.raises(ValueError, match=message):
        MomentMixture(**named).fit(rows, **metadata)


def test_an_unseen_category_is_named():
    found = MomentMixture(1, "categorical").fit(["a", "b", None, "a"])
    assert found.mixture_.parameters[0] == pytest.approx([2 / 3, 1 / 3])
    with pytest.warns(UserWarning, match="'c' in row 1, column 1 was not seen"):
        assert found.score_samples(["a", "c"]) == pytest.approx([np.log(2 / 3), 0])


def test_no_count_out_of_no_exposure_says_nothing():
    found = MomentMixture(1, "poisson").fit([4, 0, 8], exposure=[1, 0, 2])
    assert (found.means_[0, 0], found.n_samples_) == (pytest.approx(4), 2)
