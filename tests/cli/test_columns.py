import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sosmix import Mixture
from sosmix._cli.hints import family_hints
from sosmix._data.sketch import Sketch
from sosmix._report.result import FitReport

RNG = np.random.default_rng(0)


def test_an_identifier_does_not_make_groups(run, groups, write_csv):
    write_csv("sorted.csv", np.c_[np.arange(200), np.vstack(groups)], "id,width,height")
    result = run("fit sorted.csv --exclude height --json --save model.json")
    assert (result.json()["columns"], result.json()["n_components"]) == (["width"], 2)
    assert "--include id" in result.err
    assert run("predict model.json sorted.csv").out.startswith("id,width,height,label")
    assert "Used 'width', 'height'" in run("summarize sorted.csv -o moments.json").err
    assert run("fit moments.json -k 1 --exclude width --json").json()["columns"] == ["height"]


def test_json_lines_are_a_table(run):
    Path("rows.jsonl").write_text("".join(json.dumps({"x": x}) + "\n" for x in RNG.normal(size=40)))
    assert run("fit rows.jsonl -k 1 --json").json()["n_samples"] == 40


def test_a_part_of_a_folder_is_never_overwritten(run):
    Path("parts").mkdir()
    pd.DataFrame({"x": RNG.normal(size=40)}).to_parquet("parts/0.parquet")
    assert "is an input" in run("summarize parts -o parts/0.parquet", status=1).err
    assert json.loads(run("summarize parts").out)["n_samples"] == 40


def test_a_family_is_suggested_only_if_none_was_given(run, write_csv):
    write_csv("counts.csv", RNG.poisson(3, 200), "visits")
    assert "--family poisson" in run("fit counts.csv -k 1").err
    assert "--family" not in run("fit counts.csv -k 1 --family gaussian").err


@pytest.mark.parametrize(
    ("columns", "family"),
    [
        ([RNG.exponential(5, 500)], "lognormal"),
        ([RNG.normal(size=500), RNG.poisson(2, 500)], "gaussian,poisson"),
        ([RNG.integers(1, 6, 500)], None),
        ([RNG.normal(70, 12, 500).round()], None),
        ([np.append(RNG.normal(10, 1, 400), RNG.normal(100, 5, 100))], None),
        ([np.append(RNG.normal(10, 1, 499), 1e6)], None),
    ],
)
def test_which_family_is_suggested(columns, family):
    X = np.column_stack(columns).astype(float)
    mixture = Mixture("gaussian", [1], [[*X.mean(axis=0), *X.std(axis=0)]])
    fit = FitReport(mixture=mixture, family="gaussian", n_parameters=2, n_samples=500, rows=Sketch.of(X))
    hints = family_hints(fit, "ab"[: len(columns)])
    assert [hint.split()[-1] for hint in hints] == [f"{family}."] * bool(family)


def test_skew_that_comes_from_distinct_groups_earns_no_hint(run, write_csv):
    run("example -o fish.csv")
    assert "--family" not in run("fit fish.csv -k 3").err
    write_csv("sizes.csv", np.random.default_rng(0).lognormal(0, 1, 400), "size")
    assert "--family lognormal" in run("fit sizes.csv -k 3").err
