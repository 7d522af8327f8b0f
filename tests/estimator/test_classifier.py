import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from sosmix import Mixture, MixtureClassifier

CORNERS = np.array([[0, 0], [6, 6], [0, 6], [6, 0]])


def crossed(seed, size=400):
    """Two blobs in each class, which no line tells apart."""
    rng = np.random.default_rng(seed)
    blobs = rng.integers(4, size=size)
    return CORNERS[blobs] + rng.normal(size=(size, 2)), np.array(["low", "high"], dtype=object)[blobs // 2]


@parametrize_with_checks([MixtureClassifier()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("labelled", [400, 40, 16])
def test_two_blobs_in_each_class(seed, labelled):
    X, y = crossed(seed)
    order = np.argsort([np.sum(np.abs(X[:i] - row).max(axis=1) < 3) for i, row in enumerate(X)], kind="stable")
    y[order[labelled:]] = None
    model = MixtureClassifier().fit(X, y)
    assert model.classes_.tolist() == ["high", "low"] and model.score(*crossed(seed + 10)) > 0.97
    assert model.class_components_.min() >= 2


def test_few_rows_share_a_covariance_as_well_as_lda():
    X, y = load_wine(return_X_y=True)
    ours, linear = (cross_val_score(own, X, y).mean() for own in (MixtureClassifier(), LinearDiscriminantAnalysis()))
    assert ours >= linear - 0.01


def test_missing_cells_categories_and_the_saved_form(tmp_path):
    (X, y), rng = crossed(0), np.random.default_rng(0)
    frame = pd.DataFrame(X, columns=["a", "b"]).mask(rng.random(X.shape) < 0.1)
    frame["kind"] = np.where((y == "low") ^ (rng.random(len(y)) < 0.1), "x", "y")
    model = MixtureClassifier().fit(frame, y)
    assert model.score(frame, y) > 0.95 and model.confusion_.sum() == len(y)
    model.mixture_.save(tmp_path / "model.json")
    saved = Mixture.load(tmp_path / "model.json")
    assert saved.names == ("high", "low")
    np.testing.assert_allclose(saved.predict_proba(frame), model.predict_proba(frame))
    assert "2 classes in 400 rows" in model.summary(details=True)
    assert MixtureClassifier().fit(frame[["kind"]], y).score(frame[["kind"]], y) > 0.85


def test_a_class_with_one_row_among_many():
    X, y = crossed(1, 200_000)
    X[7], y[7] = (30, 30), "rare"
    model = MixtureClassifier().fit(X, y)
    assert model.predict([[30, 30], [0, 0]]).tolist() == ["rare", "low"] and "one row" in " ".join(model.notes_)


def test_labels_that_are_no_classes_are_refused():
    X, y = crossed(0, 50)
    for labels, cause in ((X[:, 0], "continuous"), (y[:40], "40 labels for 50 rows"), ([None] * 50, "No row has")):
        with pytest.raises(ValueError, match=cause):
            MixtureClassifier().fit(X, labels)
    assert MixtureClassifier().fit(X, np.where(y == "low", -1, 1)).classes_.tolist() == [-1, 1]


def test_unlabelled_rows_are_not_scored_and_skewed_columns_have_outliers_below():
    labels = np.arange(400) % 2
    X = np.random.default_rng(1).lognormal(4 * labels[:, None], 1, (400, 2))
    model = MixtureClassifier().fit(X, labels)
    assert model.score(X, np.where(np.arange(400) < 200, labels, np.nan)) == model.score(X[:200], labels[:200]) > 0.95
    assert model.is_outlier([[-1, -1], [1, 1]]).tolist() == [True, False]


def test_unlabelled_rows_beside_classes_that_stand_far_apart():
    labels = np.arange(60) % 2
    for seed in range(12):
        X = (rng := np.random.default_rng(seed)).normal(9 * labels[:, None], 1, (60, 1))
        assert MixtureClassifier().fit(X, np.where(rng.random(60) < 0.5, labels, -1)).score(X, labels) == 1


def test_a_wild_cell_does_not_blur_the_classes_and_a_far_class_is_kept():
    labels = np.append(np.arange(200) % 2, [2, 2])
    X = np.random.default_rng(0).normal(np.array([0, 8, -500])[labels, None], 1, (202, 2))
    spoiled = X.copy()
    spoiled[[0, 1], 0] = 99999, 7000
    model = MixtureClassifier().fit(spoiled, labels)
    assert model.score(X[:200], labels[:200]) == 1 and model.predict([[-500, -500]]) == 2
    assert any(note.startswith("2 row(s) lie far") for note in model.notes_)
