"""A sample of each format version stays in samples/formats, and must open in every release."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sosmix import Mixture, MixtureRegression, Moments
from sosmix.families import Binomial, FullGaussian, Product

SAMPLES = Path(__file__).parents[1] / "samples" / "formats"
KINDS = pytest.mark.parametrize(
    ("kind", "name"),
    [
        (Moments, "moments-v1.json"),
        (Mixture, "model-v1.json"),
        (Mixture, "labelled-model-v1.json"),
        (Mixture, "mixed-model-v1.json"),
        (Mixture, "recorded-model-v1.json"),
        (Mixture, "recorded-model-v2.json"),
        (Mixture, "recorded-model-v3.json"),
        (Mixture, "recorded-model-v4.json"),
        (Mixture, "recorded-model-v4-covariates.json"),
        (Mixture, "recorded-model-v3-subjects.json"),
        (Mixture, "recorded-model-v5.json"),
    ],
)


def test_moments_of_version_1():
    moments = Moments.load(SAMPLES / "moments-v1.json")
    assert (moments.columns, moments.degree, moments.n_samples, moments.log) == (("a", "b"), 4, 4, (False, False))
    assert (moments[1, 0], moments[2, 2]) == pytest.approx((2.5, (9 * 4 + 16 * 9 + 4) / 4))


def test_models_of_version_1():
    model = Mixture.load(SAMPLES / "model-v1.json")
    assert (model.family, model.columns, model.notes) == (FullGaussian(), ("a", "b"), ("A note.",))
    assert model.weights.tolist() == [0.25, 0.75]
    assert model.covariances[0].tolist() == [[1, 0.5], [0.5, 2]]
    product = Mixture.load(SAMPLES / "product-model-v1.json")
    assert product.family == Product([Binomial(5), "gaussian"])
    np.testing.assert_allclose(product.means, [[1, -1], [4, 3]])


def test_labelled_models_of_version_1():
    model = Mixture.load(SAMPLES / "labelled-model-v1.json")
    assert model.means[:, 0].tolist() == [9, 0, 2]
    assert model.predict([0, 2, 9, 50]).tolist() == [0, 0, 1, -1]


def test_models_of_version_1_with_a_logarithm_and_categories():
    model = Mixture.load(SAMPLES / "mixed-model-v1.json")
    skewed = stats.t.pdf(np.log(4 + 1), 5, np.log(2 + 1), 1.5 / (2 + 1)) / (4 + 1)
    assert model.score_samples([["b", 4.0]])[0] == pytest.approx(np.log(0.75 * skewed))


def test_recorded_models_of_version_1():
    model = Mixture.load(SAMPLES / "recorded-model-v1.json")
    beyond = [stats.norm.sf(end, [1, 5]).mean() for end in (6, 0.5)]
    assert model.score_samples([7.0])[0] == pytest.approx(np.log(beyond[0] / beyond[1]))


def test_recorded_models_of_version_2():
    model = Mixture.load(SAMPLES / "recorded-model-v2.json")
    below = stats.lognorm.cdf([3, 5, 7], 0.8, 0, np.exp(1.5))
    np.testing.assert_allclose(model.score_samples([2, 6]), np.log(np.array([below[0], below[2] - below[1]]) / 2))


def test_recorded_models_of_version_3():
    """Two Poisson regressions on a dose and a site, with weights by age."""
    model, row = MixtureRegression.load(SAMPLES / "recorded-model-v3.json"), np.array([[2.0, "south"]], dtype=object)
    second, means = 1 / (1 + np.exp(3 - 0.1 * 40)), np.exp([0.5 + 0.2 * 2 - 0.3, 2 - 0.1 * 2 + 0.4])
    with pytest.warns(UserWarning, match="feature names"):
        assert model.predict(row, covariates=[40])[0] == pytest.approx(means @ [1 - second, second])


def test_recorded_models_of_version_4():
    """Its smoothed prior is flat from −50 to 50, so the interval is the usual one, whatever the atoms."""
    model = Mixture.load(SAMPLES / "recorded-model-v4.json")
    np.testing.assert_allclose(
        model.posterior_interval([3.0], errors=[2.0]), [stats.norm(3, 2).interval(0.95)], atol=0.01
    )


def test_version_4_fills_a_missing_covariate():
    path = SAMPLES / "recorded-model-v4-covariates.json"
    (age, dose), (variance, covariance), _ = json.loads(path.read_text())["recording"]["designs"][0]["spread"]
    rows = [[2, np.nan], [2, dose + (2 - age) * covariance / variance]]
    lacking, filled = Mixture.load(path).predict_proba([2.5, 2.5], covariates=rows)
    assert lacking == pytest.approx(filled)


def test_version_3_holds_random_effects():
    model, visits, scores = MixtureRegression.load(SAMPLES / "recorded-model-v3-subjects.json"), [[0], [1]], [7, 8]
    with pytest.warns(UserWarning, match="feature names"):
        found = model.log_likelihood(visits, scores, groups=[0, 0])
    assert found == pytest.approx(stats.multivariate_normal([4, 6], np.eye(2) + 9).logpdf(scores))


def test_recorded_models_of_version_5_name_their_classes():
    model = Mixture.load(SAMPLES / "recorded-model-v5.json")
    assert [model.names[label] for label in model.predict([-5, 1, 7])] == ["edge", "middle", "edge"]


@KINDS
def test_saving_again_loses_nothing(kind, name, tmp_path):
    kind.load(SAMPLES / name).save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((SAMPLES / name).read_text())


@KINDS
def test_each_kind_of_damage_gets_a_clear_error(kind, name, tmp_path):
    text, path = (SAMPLES / name).read_text(), tmp_path / name
    document = json.loads(text)
    damaged = {text[:-20]: "not valid JSON", "[1]": "not a sosmix", json.dumps(document | {"version": 9}): "Upgrade"}
    for field in document:
        damaged[json.dumps({key: value for key, value in document.items() if key != field})] = name
        damaged[json.dumps(document | {field: [[float("nan")]]})] = name
    for content, cause in damaged.items():
        path.write_text(content)
        with pytest.raises(ValueError, match=cause):
            kind.load(path)


@KINDS
def test_a_failed_write_leaves_the_old_file(kind, name, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        kind.load(SAMPLES / name).save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("far", [1, 1e3, 1e6, 1e12])
def test_whatever_was_saved_opens(far, tmp_path):
    bulk = np.random.default_rng(0).normal(size=(200, 3)) * [1, 1, 0]
    moments = Moments.from_data(bulk, 16) + Moments.from_data([[far, -3 * far, 0]], 16)
    moments.save(tmp_path / "moments.json")
    assert np.array_equal(Moments.load(tmp_path / "moments.json").about(), moments.about())


def test_impossible_values_count_as_damage(tmp_path):
    document = json.loads((SAMPLES / "moments-v1.json").read_text())
    document["values"][3] *= -1
    (tmp_path / "moments.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        Moments.load(tmp_path / "moments.json")
