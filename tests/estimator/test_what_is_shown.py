"""What the user gives is read as it was meant, and what is shown is true of the rows."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sosmix import MomentClustering, MomentMixture


def test_items_coded_0_and_1_are_read_as_yes_and_no_are():
    rng = np.random.default_rng(0)
    items = rng.random((1000, 6)) < np.where(np.arange(1000) % 2, 0.85, 0.15)[:, None]
    coded, worded = (MomentClustering().fit(pd.DataFrame(np.where(items, *own))) for own in ((1, 0), ("yes", "no")))
    assert coded.n_clusters_ == 2
    assert np.array_equal(coded.labels_, worded.labels_)


@pytest.mark.parametrize("covariance_type", ["auto", "tied"])
def test_a_mostly_zero_column_does_not_take_over_known_classes(covariance_type):
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    X = np.column_stack([rng.normal(2 * labels), rng.exponential(size=400) * (rng.random(400) < 0.1 * labels)])
    model = MomentMixture(covariance_type=covariance_type).fit(X, labels=labels)
    assert (model.predict(X) == labels).mean() > LinearDiscriminantAnalysis().fit(X, labels).score(X, labels) - 0.04
    if covariance_type == "tied":
        assert model.covariances_[0] == pytest.approx(model.covariances_[1])


@pytest.mark.parametrize("seed", range(2))
def test_each_row_of_the_evidence_is_as_good_as_the_fit_with_that_k(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(500, 3)) * rng.uniform(0.5, 2, (5, 3)).repeat(100, 0) + rng.normal(0, 5, (5, 3)).repeat(100, 0)
    for row in MomentMixture().fit(X).evidence_[:5]:
        assert row.bic < MomentMixture(row.n_components).fit(X).bic(X) + 2


def test_k_at_the_limit_is_no_clear_choice():
    x = np.random.default_rng(0).normal(10 * (np.arange(500) % 5))
    assert "clear choice" not in MomentMixture(max_components=3).fit(x).summary()


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ("mass age", "age_se mass_se"),
        ("mass mass_dry", "mass_dry_se mass_se"),
        ("Mass_g Age", "ageErr massErr"),
        ("x y", "dy dx"),
    ],
)
def test_a_frame_of_errors_is_matched_by_name(columns, names):
    X = pd.DataFrame(np.random.default_rng(0).normal(0, [1, 10], (300, 2)), columns=columns.split())
    errors = np.tile([0.5, 5], (300, 1))
    turned = pd.DataFrame(errors[:, ::-1], columns=names.split())
    by_name, by_place = (MomentMixture(1).fit(X, errors=own).covariances_ for own in (turned, errors))
    assert by_name == pytest.approx(by_place)
    with pytest.raises(ValueError, match="Name them alike"):
        MomentMixture(1).fit(X, errors=turned.set_axis([X.columns[0], "height"], axis=1))


def test_the_median_of_a_cluster_is_that_of_its_rows():
    rng, group = np.random.default_rng(0), np.arange(600) % 2
    spent = rng.lognormal(8, 1, 600) * (rng.random(600) < np.where(group, 1, 0.2))
    model = MomentClustering(2, max_clusters=2).fit(
        pd.DataFrame({"age": rng.normal(30 + 30 * group, 3), "spent": spent})
    )
    shown = [float(own.replace(",", "")) for own in re.findall(r"(?m)^\d .*\) +([\d,.]+) +\(", model.summary())]
    assert 0 in shown
    assert shown[-1] == pytest.approx(np.median(spent[group == 1]), rel=0.03)


def test_the_median_of_a_censored_cluster_is_not_that_of_its_limits():
    rng = np.random.default_rng(0)
    lives, ends = rng.lognormal(np.where(np.arange(1000) % 2, 4, 1), 0.4), rng.uniform(0, 80, 1000)
    summary = MomentClustering(2).fit(np.minimum(lives, ends), censored=lives > ends).summary()
    last = [line.split() for line in summary.splitlines() if line[:1].isdigit() and "   " in line][-1]
    assert float(last[3]) == pytest.approx(np.exp(4), rel=0.12)
