import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sosmix import Mixture


def test_json_holds_the_fit(run, groups):
    found = run("fit groups.csv --covariance full --json").json()
    assert (found["family"], found["columns"], found["n_components"]) == ("gaussian", ["width", "height"], 2)
    assert found["n_samples"] == 200 and isinstance(found["n_samples"], int)
    np.testing.assert_allclose(found["weights"], [0.6, 0.4])
    np.testing.assert_allclose(found["means"], [group.mean(axis=0) for group in groups], atol=1e-6)
    np.testing.assert_allclose(found["covariances"], [np.cov(group.T, bias=True) for group in groups], rtol=0.03)
    parts = zip(found["weights"], found["means"], found["covariances"], strict=True)
    density = sum(weight * stats.multivariate_normal(mean, cov).pdf(np.vstack(groups)) for weight, mean, cov in parts)
    assert found["log_likelihood"] == pytest.approx(np.log(density).sum())
    assert found["standard_errors"]["weights"] == pytest.approx([np.sqrt(0.6 * 0.4 / 200)] * 2, rel=0.05)
    assert min(found["evidence"], key=lambda item: item["bic"])["n_components"] == 2
    assert found["bic"] == pytest.approx(11 * np.log(200) - 2 * np.log(density).sum())
    assert (found["file"], found["sizes"]) == ("groups.csv", [120, 80])
    assert 0 <= found["p_value"] <= 1
    assert 0 <= found["certificate"]["lower_bound"] <= found["certificate"]["attained"]


def test_text_has_each_component_and_the_verdicts(run, groups):
    result = run("fit groups.csv --columns HEIGHT")
    for label, (group, weight) in enumerate(zip(groups, (0.6, 0.4), strict=True)):
        line = next(line for line in result.out.splitlines() if line.startswith(f"{label}  "))
        shown = [float(number) for number in re.findall(r"[\d.]+", line)]
        assert shown[3] == len(group)
        assert [shown[1], *shown[4::2]] == pytest.approx([weight, group[:, 1].mean(), group[:, 1].std()], rel=0.03)
    assert all(word in result.out for word in ("Log-likelihood", "BIC", "p = ", "runner-up"))
    details = run("fit groups.csv --columns HEIGHT --details").out
    assert all(word in details and word not in result.out for word in ("File: groups.csv", "Certificate", "Assumption"))


def test_weights_count_repeats(run, write_csv):
    counts = [30, 40, 25, 8, 3, 5, 12, 20, 25, 22, 15]
    write_csv("table.csv", np.c_[np.arange(11), counts], "events,n")
    write_csv("rows.csv", np.repeat(np.arange(11), counts), "events")
    weighted = run("fit table.csv --family poisson --weights n --json").json()
    repeated = run("fit rows.csv --family poisson --json").json()
    assert weighted["n_samples"] == sum(counts) and weighted["parameter_names"] == ["rate1"]
    np.testing.assert_allclose(weighted["means"], repeated["means"])


@pytest.mark.parametrize(
    ("family", "columns", "parameters"),
    [
        ("binomial:10", "count", lambda count, size: [count.mean() / 10]),
        ("lognormal", "size", lambda count, size: [np.log(size).mean(), np.log(size).std()]),
        ("poisson,exponential", "count,size", lambda count, size: [count.mean(), size.mean()]),
    ],
)
def test_families(run, write_csv, family, columns, parameters):
    rng = np.random.default_rng(1)
    count, size = rng.binomial(10, 0.3, 100), rng.lognormal(1, 0.5, 100)
    write_csv("data.csv", np.c_[count, size], "count,size")
    found = run(f"fit data.csv --family {family} --columns {columns} -k 1 --json").json()
    assert found["family"] == family
    assert found["parameters"][0] == pytest.approx(parameters(count, size), rel=0.01)


def test_constraints_hold(run, groups):
    constraints = ["--constraint", "3 <= sigma <= 4", "--constraint", "-5 <= m <= 18"]
    found = run("fit groups.csv --columns width -k 2 --json", *constraints).json()
    assert found["means"][1][0] == pytest.approx(18, abs=1e-3)
    assert np.min(found["variances"]) >= 9 - 1e-6


def test_notes_go_to_standard_error_and_json(run):
    Path("gaps.csv").write_text("name;x\n" + "".join(f"n{i};{i % 7},5\n" for i in range(30)) + "last;NA\n")
    result = run("fit gaps.csv -k 1 --json")
    assert (result.json()["n_samples"], result.json()["n_dropped"]) == (30, 1)
    assert result.err.splitlines() == [f"note: {note}" for note in result.json()["notes"]]
    assert "Dropped 1 row" in result.err


def test_exact_moments_without_names(run):
    Mixture("poisson", [0.25, 0.75], [[1.0], [6.0]]).moments(8).save("exact")
    found = run("fit exact --family poisson --json").json()
    assert (found["n_samples"], found["log_likelihood"], found["columns"]) == (None, None, ["x1"])
    np.testing.assert_allclose(found["means"], [[1], [6]], atol=1e-4)


def test_files_are_written_and_names_stay_text(run, write_csv):
    write_csv("odd.csv", np.random.default_rng(0).normal(size=50), "[red]$a^{$<i>\x1b[2J")
    result = run("fit odd.csv -k 1 --save model.json --plot fit.png --report fit.html")
    assert r"[red]$a^{$<i>\x1b[2J" in result.out and "\x1b" not in result.out + result.err
    assert Mixture.load("model.json").n_components == 1
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert "&lt;i&gt;" in Path("fit.html").read_text(encoding="utf-8")


def test_wide_data_stay_legible(run):
    rows = np.random.default_rng(0).normal(size=(120, 25))
    rows[:60, 21] += 12
    np.save("wide.npy", rows)
    text = run("fit wide.npy -k 2 --covariance diag").out
    assert "x22" in text and "6 of 25 columns" in text and len(text.splitlines()) < 30


def test_order(run, groups):
    found = run("order groups.csv --json").json()
    assert (found["mode"], found["counts"], found["candidates"]) == (2, {"2": 2}, [2])
    assert "Most frequent order: 2" in run("order groups.csv --projections pca").out
