import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sosmix import MomentMixture

RNG = np.random.default_rng(0)
LABELS = np.arange(200) % 2


def labels_in(result):
    return np.array([int(row["label"]) for row in csv.DictReader(io.StringIO(result.out))])


def test_rows_with_gaps_count_unless_dropped(run):
    rows = pd.DataFrame(RNG.normal(8.0 * LABELS[:, None], 1, (200, 3)), columns=["width", "height", "depth"])
    rows.loc[30:, "depth"] = np.nan
    rows.to_csv("sparse.csv", index=False)
    kept = run("fit sparse.csv --json").json()
    assert (kept["n_samples"], kept["n_dropped"], kept["sizes"], kept["proof"]) == (200, 0, [100, 100], None)
    dropped = run("cluster sparse.csv --missing drop -k 2 --json").json()
    assert (dropped["n_samples"], dropped["n_dropped"]) == (30, 170)
    np.testing.assert_array_equal(labels_in(run("cluster sparse.csv -o -")), LABELS)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
def test_limits_in_a_file_are_censored(run, suffix):
    x = np.random.default_rng(1).normal(6.0 * LABELS)
    cells = pd.DataFrame({"lead": np.where(x < -0.5, "<-0.5", np.where(x > 7, ">= 7", x.astype(str)))})
    writers = {"csv": "to_csv", "parquet": "to_parquet", "jsonl": "to_json"}
    more = {"orient": "records", "lines": True} if suffix == "jsonl" else {"index": False}
    getattr(cells, writers[suffix])(f"lod.{suffix}", **more)
    found = run(f"fit lod.{suffix} -k 2 --json --save model.json").json()
    np.testing.assert_allclose(found["means"], MomentMixture(2, detection_limits=(-0.5, 7)).fit(x).means_, atol=1e-4)
    assert (labels_in(run(f"predict model.json lod.{suffix}")) == LABELS).mean() > 0.98
    assert "is a limit" in run(f"summarize lod.{suffix}", status=1).err


def test_a_strict_limit_on_a_count_leaves_that_count_out(run):
    Path("counts.csv").write_text("cases\n<2\n2\n3\n>3\n<2\n2\n")
    found = run("fit counts.csv --family poisson -k 1 --json").json()
    same = MomentMixture(1, "poisson", detection_limits=(1, 4)).fit([0, 2, 3, 9, 1, 2])
    assert found["log_likelihood"] == pytest.approx(same.log_likelihood_)


def test_a_column_of_flags(run):
    Path("lives.csv").write_text("hours,running\n1.5,no\n2.5,no\n4,yes\n4,YES\n")
    found = run("fit lives.csv --family exponential -k 1 --censored running --json").json()
    assert found["means"][0][0] == pytest.approx(12 / 2, rel=1e-4)


def test_predict_finds_the_exposure_by_its_name(run):
    years = RNG.uniform(1, 9, 200)
    rows = pd.DataFrame({"length": years, "claims": RNG.poisson(np.array([3, 20])[LABELS] * years)})
    rows.to_csv("claims.csv", index=False)
    found = run("fit claims.csv --family poisson --exposure length --json --save model.json --plot fit.png").json()
    np.testing.assert_allclose(found["means"], [[3], [20]], rtol=0.1)
    assert (labels_in(run("predict model.json claims.csv")) == LABELS).mean() > 0.98
    Path("new.csv").write_text("claims\n3\n")
    assert "--exposure" in run("predict model.json new.csv", status=1).err
    Path("new.csv").write_text("claims,length\n3,1\n4,0\n")
    assert "line 3, column 'claims'" in run("predict model.json new.csv", status=1).err


def test_categories_keep_their_names(run):
    colours = np.where(RNG.random(200) < 0.1 + 0.8 * LABELS, "red", "blue")
    pd.DataFrame({"size": RNG.normal(5.0 * LABELS), "colour": colours}).to_csv("mixed.csv", index=False)
    assert "colour = red" in run("fit mixed.csv --family gaussian,categorical --save model.json").out
    assert (labels_in(run("predict model.json mixed.csv")) == LABELS).mean() > 0.95
    Path("new.csv").write_text("size,colour\n1,red\n2,green\n")
    result = run("predict model.json new.csv")
    assert "count as missing, such as 'green'" in result.err and len(labels_in(result)) == 2


def test_truncation_and_its_errors(run):
    Path("waits.csv").write_text("wait\n1.5\n2.5\n5\n")
    found = run("fit waits.csv --family exponential -k 1 --truncation 1,none --json").json()
    assert found["means"][0][0] == pytest.approx(2, rel=1e-4)
    assert "line 4" in run("fit waits.csv --truncation wait=1,3", status=1).err
    assert "LOW,HIGH" in run("fit waits.csv --detection-limits 1", status=1).err
