import gzip
from pathlib import Path

import numpy as np
import pytest

from sosmix import Moments


def test_tables_and_summaries_merge_by_name(run, write_csv):
    rows = np.random.default_rng(0).normal([1, 5], [1, 2], (90, 2))
    write_csv("first.csv", rows[:30], "u,v")
    write_csv("second.csv", rows[30:60, ::-1], "V,u")
    write_csv("third.csv", rows[60:, ::-1], "v,U")
    run("summarize third.csv --degree 6 -o third.json")
    assert "up to 6" in run("summarize first.csv second.csv third.json -o all.json").err
    found = Moments.load("all.json")
    assert (found.columns, found.n_samples, found.degree) == (("u", "v"), 90, 6)
    np.testing.assert_allclose(found.about(), (rows[:, None] ** found.exponents).prod(axis=2).mean(axis=0))


def test_a_family_takes_logarithms(run, write_csv):
    write_csv("sizes.csv", [1, np.e, np.e**5], "size")
    run("summarize sizes.csv --family lognormal -o logs.json")
    assert Moments.load("logs.json").mean == pytest.approx([2])
    assert "same --family" in run("fit logs.json", status=1).err


def test_fit_takes_a_summary_whatever_its_name(run, groups):
    Path("summary.csv").write_bytes(gzip.compress(run("summarize groups.csv").out.encode()))
    found = run("fit summary.csv --columns Height -k 2 --json").json()
    assert (found["columns"], found["n_samples"], found["log_likelihood"]) == (["height"], 200, None)
    np.testing.assert_allclose(found["means"], [[group[:, 1].mean()] for group in groups], rtol=0.01)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:100], "damaged"),
        (lambda text: text[3:], "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer"),
        (lambda text: text.replace("sosmix.moments", "sosmix.model"), "not a sosmix moments file"),
    ],
)
def test_a_bad_summary_is_never_read_as_a_table(run, groups, damage, cause):
    Path("bad.json").write_text(damage(run("summarize groups.csv").out))
    error = run("fit bad.json", status=1).err
    assert error.startswith("error: bad.json ") and cause in error
