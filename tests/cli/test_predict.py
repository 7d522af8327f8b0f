import csv
import io
from pathlib import Path

import pytest
from scipy import stats

from sosmix import Mixture


@pytest.fixture
def predict(run):
    def predict(text, options="", columns=("a", "b"), status=0):
        Mixture("gaussian", [0.3, 0.7], [[0, 10, 1, 1], [2, 12, 1, 1]], columns=columns).save("model.json")
        Path("data.csv").write_text(text)
        result = run(f"predict model.json data.csv {options}", status=status)
        result.rows = list(csv.DictReader(io.StringIO(result.out)))
        result.labels = [row["label"] for row in result.rows]
        return result

    return predict


def test_columns_are_found_by_name(predict):
    result = predict("id,B,A\n=one,10.5,1\ntwo,NA,0\nthree,12,2\n")
    assert [row["id"] for row in result.rows] == ["'=one", "two", "three"]
    assert result.labels == ["0", "0", "1"]
    assert predict("B,A\n10.5,1\nNA,0\n", "--missing drop").labels == ["0", ""]
    first, second = (w * stats.norm.pdf([1, 10.5], mean).prod() for w, mean in [(0.3, [0, 10]), (0.7, [2, 12])])
    assert float(result.rows[0]["probability_0"]) == pytest.approx(first / (first + second))


@pytest.mark.parametrize(
    ("text", "options", "columns"),
    [
        ("0,10\n2,12\n", "--separator ,", ("a", "b")),
        ("p,q\n0,10\n2,12\n", "", None),
        ("p,q\n0,10\n2,12\n", "", ("x1", "x2")),
        ("10,7,0\n12,7,2\n", "", ("x3", "x1")),
        ("q,p\n10,0\n12,2\n", "--columns p,q", ("a", "b")),
    ],
)
def test_columns_without_matching_names(predict, text, options, columns):
    result = predict(text, options, columns)
    assert result.labels == ["0", "1"]
    assert result.err.startswith("note: ")


def test_other_names_or_counts_are_not_guessed(predict):
    assert "no column 'b'" in predict("a,c\n0,10\n", status=1).err
    assert "Found 3 columns" in predict("0,10,5\n2,12,5\n", columns=None, status=1).err


def test_a_failure_leaves_the_old_output(predict):
    Path("out.csv").write_text("old")
    assert "Line 5002" in predict("a,b\n" + "0,10\n" * 5000 + "0,oops\n", "-o out.csv", status=1).err
    assert Path("out.csv").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["data.csv", "model.json", "out.csv"]
