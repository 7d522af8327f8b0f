"""Clusters that a floor, idle columns or dependent categories could hide or feign."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from sosmix import MomentClustering, MomentMixture
from sosmix._cli import main


@pytest.mark.parametrize("correlation", [0, 0.5])
@pytest.mark.parametrize("seed", range(2))
def test_groups_in_one_of_hundreds_of_columns_are_found(seed, correlation):
    rng = np.random.default_rng(seed)
    groups = rng.integers(2, size=200)
    X = rng.normal(size=(200, 300)) * np.sqrt(1 - correlation) + np.sqrt(correlation) * rng.normal(size=(200, 1))
    assert MomentClustering().fit(X).n_clusters_ == 1
    X[:, 17] += 8 * groups
    assert adjusted_rand_score(groups, MomentClustering().fit_predict(X)) > 0.95


@pytest.mark.parametrize(("gap", "count"), [(0, 2), (7, 3)])
def test_a_floor_that_holds_most_rows_neither_makes_nor_hides_a_cluster(gap, count):
    rng = np.random.default_rng(gap)
    X = rng.normal(size=(600, 2)) + np.array([[0, 0], [gap, 0], [0, 8]])[rng.integers(3, size=600)]
    X[:, 0] = X[:, 0].clip(1.4)
    assert MomentClustering().fit(X).n_clusters_ == count


@pytest.mark.parametrize("agreement", [0.8, 1])
def test_two_dependent_columns_of_categories_make_no_clusters(agreement):
    rng = np.random.default_rng(0)
    groups, city = rng.integers(2, size=600), rng.integers(4, size=600)
    table = pd.DataFrame(rng.normal(size=(600, 3)) + 6 * groups[:, None], columns=list("xyz"))
    table["city"] = np.array(list("abcd"))[city]
    table["country"] = np.where((city < 2) & (rng.random(600) < agreement), "north", "south")
    assert adjusted_rand_score(groups, MomentClustering().fit_predict(table)) == 1


def test_a_search_that_leaves_off_below_a_better_score_says_so():
    rng = np.random.default_rng(0)
    turns = rng.uniform(0, 40, 3000)
    X = np.column_stack([np.sin(turns), np.cos(turns), np.sin(turns / 3), turns / 10]) + rng.normal(0, 0.25, (3000, 4))
    model = MomentMixture().fit(X)
    patient = MomentMixture(max_components=45).fit(X)
    assert patient.bic(X) > model.bic(X) - 10 or any("max_components" in note for note in model.notes_)


@pytest.mark.parametrize("record", [lambda z: np.exp(z).clip(1), lambda z: (5 * z).clip(0).round()])
def test_one_skewed_or_rounded_population_on_a_floor_is_one(record):
    found = []
    for rng in np.random.default_rng(0).spawn(3):
        found.append(MomentClustering().fit(record(0.7 * (rng.normal(size=(400, 2)) + rng.normal(size=(400, 1))))))
    assert [model.n_clusters_ for model in found].count(1) >= 2


def test_wild_cells_in_many_columns_make_no_clusters():
    assert MomentClustering().fit(np.random.default_rng(1).standard_t(3, (200, 200))).n_clusters_ == 1


def test_the_indicators_of_one_variable_make_no_clusters():
    rng = np.random.default_rng(0)
    table = pd.get_dummies(rng.integers(4, size=600), prefix="k").astype(float).assign(x=rng.normal(size=600))
    assert MomentClustering().fit(table).n_clusters_ == 1


def test_the_command_labels_rows_on_a_floor_as_the_fit_reads_them(tmp_path):
    X = np.random.default_rng(0).normal(size=(600, 2)) + 3 * (np.arange(600) % 2)[:, None]
    X[:, 0] = X[:, 0].clip(2.5)
    pd.DataFrame(X, columns=["a", "b"]).to_csv(tmp_path / "in.csv", index=False)
    assert main(["cluster", str(tmp_path / "in.csv"), "--no-proof", "-o", str(tmp_path / "out.csv")]) == 0
    assert np.array_equal(pd.read_csv(tmp_path / "out.csv")["label"], MomentClustering().fit_predict(X))
