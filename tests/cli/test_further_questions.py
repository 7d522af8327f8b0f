import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sosmix import MomentMixture
from sosmix._cli import main


@pytest.fixture
def patients():
    rng = np.random.default_rng(0)
    groups = rng.random(600) < 0.4
    table = pd.DataFrame({"marker": rng.normal(4 * groups), "stay": rng.normal(5 + 2 * groups)})
    table["state"] = np.where(groups ^ (rng.random(600) < 0.1), "=ill", "well")
    table.loc[::10, ["stay", "state"]] = None
    table.to_csv("patients.csv", index=False)
    return table


def test_an_outcome_is_compared_and_not_fitted(run, patients):
    found = run("fit patients.csv --outcome stay --cutoffs --no-proof --json --save model.json").json()
    model = MomentMixture().fit(patients.marker)
    assert found["columns"] == ["marker"] and found["n_samples"] == 600
    np.testing.assert_allclose(found["outcome"]["means"], model.compare_outcome(patients.marker, patients.stay).means)
    assert found["cutoffs"][0]["value"] == pytest.approx(model.cutoffs()[0].value)
    assert "stay" not in Path("model.json").read_text()
    text = run("cluster patients.csv --columns marker --outcome state --cutoffs --report page.html").out
    assert (
        "state differs" in text and "Cut-off: From" in text and "state differs" in Path("page.html").read_text("utf-8")
    )


def test_fixed_parameters(run, patients):
    found = run("fit patients.csv --columns marker --fixed m=0,sigma=1 --no-proof --json").json()
    assert found["parameters"][0] == [0, 1]
    assert "NAME=VALUE" in run("fit patients.csv --fixed m", status=2).err


def test_a_classifier_names_its_classes_and_scores_new_rows(run, patients):
    text = run("classify patients.csv --labels state --save model.json -o all.csv --report page.html").out
    assert text.startswith("2 classes in 600 rows of marker, stay") and "Accuracy" in text
    assert set(pd.read_csv("all.csv").label) == {"'=ill", "well"}
    Path("new.csv").write_text("marker,stay\n0,5\n4,7\n-400,5\n")
    rows = pd.read_csv(io.StringIO(run("predict model.json new.csv --score").out))
    assert rows.label[:2].tolist() == ["well", "'=ill"] and rows.is_outlier.tolist() == [0, 0, 1]
    assert rows.log_density[2] < rows.log_density[0] - 10 and rows.probability_well[0] > 0.7


def test_levels_are_ordered_by_a_flag_or_by_the_file(run):
    levels = ["never", "sometimes", "always"]
    table = pd.DataFrame({"q": pd.Categorical(np.random.default_rng(0).choice(levels, 90), levels, ordered=True)})
    table.to_csv("q.csv", index=False)
    table.to_parquet("q.parquet")
    for given in ("q.csv --levels never,rarely,sometimes,always", "q.parquet"):
        text = run(f"fit {given} --family categorical").out
        assert sorted(levels, key=lambda level: text.index(f"q = {level}")) == levels


def test_five_classes_of_eight_items_fit_on_a_screen(run):
    rng = np.random.default_rng(0)
    below, classes = rng.dirichlet([0.5] * 5, (5, 8)).cumsum(axis=2), rng.integers(5, size=1500)
    codes = (below[classes] < rng.random((1500, 8, 1))).sum(axis=2)
    pd.DataFrame(np.array(list("abcde"))[codes]).add_prefix("question_").to_csv("answers.csv", index=False)
    lines = run("fit answers.csv --family categorical").out.splitlines()
    assert lines[0].startswith("5 categorical") and len(lines) <= 80 and max(map(len, lines)) <= 100
    assert "G²" in "".join(lines) and "Bivariate" in run("fit answers.csv --family categorical -k 2 --details").out


def test_the_help_groups_every_option(run):
    for command in ("fit", "cluster", "classify", "regress"):
        text = run(f"{command} --help").out
        assert "The model:" in text and text.partition("Other options:")[2].count("--") == 1


def test_a_code_for_missing_is_pointed_out_and_can_be_named(tmp_path, capsys):
    X = np.random.default_rng(0).normal(300, 30, (300, 2))
    X[:20, 0] = -999
    np.savetxt(path := tmp_path / "areas.csv", X, "%.2f", ",", header="area,staff", comments="")
    assert main(["cluster", str(path)]) == 0
    assert "--missing-words=-999" in capsys.readouterr().err
    assert main(["cluster", str(path), "--missing-words=-999"]) == 0
    assert capsys.readouterr().out.startswith("1 cluster")


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [("State", ["failed", "Retired", "In use"], "State=failed"), ("running", ["yes", "no"], "running=no")],
)
def test_the_example_of_an_event_is_the_right_one(name, values, advice, tmp_path, capsys):
    lines = [f"days,{name}", *(f"{10 + i * i % 17},{values[i % len(values)]}" for i in range(30))]
    (path := tmp_path / "drives.csv").write_text("\n".join(lines))
    assert main(["fit", str(path), "--event", name, "--family", "weibull"]) == 1
    assert f"--event {advice}" in capsys.readouterr().err
