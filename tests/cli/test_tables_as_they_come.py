import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from sosmix import Mixture, MomentMixture
from sosmix.families import Categorical

ANSWERS = Path(__file__).parents[1] / "samples" / "records" / "answers.csv"
QUICK = "-k 1 --no-proof --json"


def levels(found):
    return [name for name in found["parameter_names"] if name.startswith("p[")]


def test_answers(run):
    found = run("fit --family categorical --json --save model.json", str(ANSWERS)).json()
    assert (found["n_components"], found["n_samples"], len(levels(found))) == (2, 500, 10)
    assert {"p[None]1", "p[<25]3"} <= set(levels(found))
    assert len(run("predict model.json", str(ANSWERS)).out.splitlines()) == 501
    frame = pd.read_csv(ANSWERS, index_col=0, keep_default_na=False)
    assert MomentMixture(family="categorical").fit(frame).log_likelihood_ == pytest.approx(found["log_likelihood"])


@pytest.mark.parametrize(
    ("cells", "is_answer"),
    [("EU NA AS NA", True), ("yes NA no yes", False), ("yes NA no _", True), ("1 NA 2 _", False)],
)
def test_na_is_an_answer_where_the_column_shows_that(run, cells, is_answer):
    Path("a.csv").write_text("q,r\n" + "".join(f"{cell.strip('_')},x\n" for cell in cells.split() * 5))
    result = run(f"fit a.csv --family categorical {QUICK}")
    assert ("p[NA]1" in levels(result.json())) == is_answer
    advice = shlex.split(next(line for line in result.err.splitlines() if "'NA'" in line).split("pass ")[1][:-1])
    assert ("p[NA]1" in levels(run(f"fit a.csv --family categorical {QUICK}", *advice).json())) != is_answer


def test_listed_categories_may_differ_in_case_alone(tmp_path):
    MomentMixture(1, Categorical(["AA", "Aa", "aa"])).fit(["AA", "Aa", "Aa", "aa"]).mixture_.save("genes.json")
    np.testing.assert_allclose(np.exp(Mixture.load("genes.json").score_samples(["AA", "Aa"])), [0.25, 0.5])


@pytest.mark.parametrize("family", ["categorical", "categorical,gaussian"])
@pytest.mark.parametrize("names", [np.arange(1, 41), [f"person {i}" for i in range(40)]], ids=["numbers", "words"])
def test_what_names_the_rows_is_left_out_among_categories(run, family, names):
    pd.DataFrame({"rownames": names, "colour": ["red", "blue"] * 20, "size": [1, 2, 2, 5] * 10}).to_csv(
        "a.csv", index=False
    )
    assert run(f"fit a.csv --family {family} {QUICK}").json()["columns"] == ["colour", "size"]


@pytest.mark.parametrize("top", ["", "A survey\n\n"])
def test_a_header_over_row_numbers_and_words(run, top):
    Path("a.csv").write_text(
        f"{top}q,,r\n" + "".join(f"{'ab'[i % 2]},{i + 1}.0,{'xy'[i % 3 > 0]}\n" for i in range(20))
    )
    found = run(f"fit a.csv --family categorical {QUICK}").json()
    assert (found["columns"], found["n_samples"]) == (["q", "r"], 20)


def test_age_bands_are_no_measurement(run):
    Path("a.csv").write_text("age,height\n" + "<25,170\n>50,165\n25-50,181\n<25,177\n" * 3)
    assert run(f"fit a.csv {QUICK}").json()["columns"] == ["height"]


@pytest.mark.parametrize(
    ("event", "other", "flag"),
    [
        ("1", "0", "s"),
        ("2", "1", "s"),
        ("TRUE", "false", "s"),
        ("Dead", "alive", "s"),
        ("1", "2", "s=1"),
        ("x", "y", "s=X"),
    ],
)
def test_events(run, event, other, flag):
    Path("a.csv").write_text(f"hours,s\n1.5,{event}\n2.5,{event}\n4,{other}\n4,{other}\n")
    found = run(f"fit a.csv --family exponential --event {flag} --save model.json {QUICK}").json()
    assert found["means"] == [[pytest.approx(6, rel=1e-4)]]
    Path("b.csv").write_text(f"hours,s\n3,{other}\n")
    assert run("predict model.json b.csv").out.endswith(",0,1\n")


@pytest.mark.parametrize(("name", "cells"), [("s", "0 1 2"), ("s", "1 1 1"), ("s", "a b a"), ("censored", "0 1 1")])
def test_an_unclear_coding_of_events_is_asked_about(run, name, cells):
    Path("a.csv").write_text(f"hours,{name}\n" + "".join(f"{i + 1.5},{cell}\n" for i, cell in enumerate(cells.split())))
    example = run(f"fit a.csv --event {name}", status=1).err.split("as in ")[1].rstrip(".\n")
    run(f"fit a.csv --family exponential {example.replace('VALUE', cells.split()[0])} {QUICK}")


def test_a_delta_lake_table_and_its_partitions_are_read_without_removed_rows(run):
    from deltalake import write_deltalake

    for mode, values in (("error", [100.5, 200, 300, 400]), ("overwrite", [1.5, 2.5, 3.5, 4.5])):
        rows = pa.table({"x": values, "site": ["a b", "a b", "c", "c"]})
        write_deltalake("lake", rows, mode=mode, partition_by=["site"])
    assert run(f"fit lake {QUICK}").json()["means"] == [[pytest.approx(3)]]
    assert run(f"fit lake/site=c {QUICK}").json()["means"] == [[pytest.approx(4)]]
    assert "own folder" in run("fit .", status=1).err
    for part in Path("lake/site=c").iterdir():
        part.unlink()
    assert "lacks its file" in run("fit lake", status=1).err


def test_a_partition_of_an_iceberg_table_is_refused(run):
    for folder in ("ice/metadata", "ice/data/site=c"):
        Path(folder).mkdir(parents=True)
    Path("ice/metadata/v1.metadata.json").write_text("{}")
    pq.write_table(pa.table({"x": [1.5, 2.5]}), "ice/data/site=c/part.parquet")
    assert "Iceberg" in run("fit ice/data/site=c", status=1).err


@pytest.mark.parametrize("other", ["license-sales.csv", "weights.npy"])
def test_no_table_in_a_zip_archive_is_passed_over(run, other):
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ("LICENSE.txt", "data.csv", other):
            archive.writestr(name, "x\n1.5\n2.5\n")
    assert other in run("fit a.zip", status=1).err
    assert run(f"fit a.zip --sheet data.csv {QUICK}").json()["means"] == [[pytest.approx(2)]]


def test_true_among_json_numbers_is_no_number(run):
    Path("a.jsonl").write_text('{"x": 1.5}\n{"x": true}\n{"x": 2.5}\n')
    assert "Line 2, column 'x': 'true' is not a number" in run("fit a.jsonl", status=1).err


@pytest.mark.filterwarnings("ignore:Feather V1")
def test_feather_of_version_1(run):
    pyarrow.feather.write_feather(pa.table({"x": [1.5, 2.5]}), "a.feather", version=1)
    assert run(f"fit a.feather {QUICK}").json()["means"] == [[pytest.approx(2)]]
