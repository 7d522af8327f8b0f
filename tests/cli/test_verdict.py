"""What is printed is exactly as strong as what was shown, and agrees with itself."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from sosmix import MomentClustering, MomentMixture


def test_one_skewed_population_is_one_peak_and_several_components(run, write_csv):
    write_csv("income.csv", np.random.default_rng(0).exponential(30, 3000), "income")
    fitted, clustered = run("fit income.csv").out, run("cluster income.csv --details").out
    assert fitted.startswith("Caution:") and "Try another family" in fitted
    assert fitted.index("Proven: At least") < fitted.index("Peaks: At least 1 peak")
    assert "Proven" not in clustered and "Peaks: At least 1 peak" in clustered
    count = run("cluster income.csv --json --no-proof").json()["n_clusters"]
    assert f"form only {count} cluster" in " ".join(fitted.split())


def test_a_result_with_fewer_groups_than_peaks_says_so(run, groups):
    assert "--clusters 2" in run("cluster groups.csv -k 1").out
    assert "--components 2" in run("fit groups.csv -k 1").out
    assert run("cluster groups.csv --json").json()["peaks"]["at_least"] == 2


def test_no_proof(run, groups):
    found = run("fit groups.csv --no-proof --json").json()
    assert (found["n_components"], found["proof"], found["peaks"], found["certificate"]) == (2, None, None, None)
    assert not re.search("Proven|Peaks", run("cluster groups.csv --no-proof --report page.html").out)


def test_thin_evidence_comes_first(run, write_csv):
    write_csv("few.csv", np.random.default_rng(0).normal(10 * (np.arange(24) % 3)[:, None], 1, (24, 2)), "body,brain")
    assert run("cluster few.csv").out.startswith("Caution: The evidence is thin")


def test_many_components_that_trace_a_curve_are_not_all_listed(run, write_csv):
    logs = np.random.default_rng(0).normal(0, 0.6, 800)
    write_csv("wage.csv", np.column_stack([logs, np.exp(logs)]), "log_wage,wage")
    text = run("fit wage.csv --columns log_wage,wage --max-components 14 --table all.csv").out
    assert text.startswith("Caution:") and "10 heaviest of 14; --table has all" in " ".join(text.split())
    assert pd.read_csv("all.csv").component.nunique() == 14


def test_the_spread_of_heavy_tails_describes_the_rows(run, write_csv):
    write_csv("tails.csv", x := np.random.default_rng(0).standard_t(2, 2000), "x")
    found = run("fit tails.csv --family student -k 1 --no-proof --json").json()
    assert found["spreads"][0][0] == pytest.approx(np.quantile(np.abs(x), 0.683), rel=0.05)
    assert found["variances"][0][0] > 5 * found["spreads"][0][0] ** 2
    assert "The spread is" in run("cluster tails.csv -k 1 --no-proof").out


def test_compare(run):
    iris = load_iris(as_frame=True)
    iris.data.assign(kind=iris.target).to_csv("iris.csv", index=False)
    found = run("cluster iris.csv --compare kind --no-proof --json").json()
    labels = MomentClustering().fit_predict(iris.data)
    assert found["comparison"]["ari"] == pytest.approx(adjusted_rand_score(iris.target, labels))
    assert found["comparison"]["counts"] == pd.crosstab(iris.target, labels).to_numpy().tolist()
    assert "kind" not in found["columns"]
    assert re.search(r"\n0 +50 +0 +0\n", run("cluster iris.csv --compare kind --no-proof").out)
    assert "--compare" in run("cluster iris.csv --compare colour", status=1).err


def test_the_table_of_parameters_and_the_summary(run, groups):
    frame = pd.DataFrame(np.vstack(groups), columns=["=width", "height"])
    model = MomentMixture(2, covariance_type="diag").fit(frame)
    table = pd.DataFrame(model.parameter_table())
    mean = table[(table.component == 0) & (table.parameter == "m1")].iloc[0]
    error = groups[0][:, 0].std() / 120**0.5
    assert mean.column == "=width"
    expected = groups[0][:, 0].mean() + np.array([0, -1.98, 1.98]) * error * (120 / 119) ** 0.5
    assert [mean.estimate, mean.lower, mean.upper] == pytest.approx(expected, abs=1e-3)
    frame.to_csv("named.csv", index=False)
    run("fit named.csv -k 2 --covariance diag --no-proof --table out.csv")
    written = pd.read_csv("out.csv")
    np.testing.assert_allclose(written.standard_error, table.standard_error, rtol=1e-6)
    assert written.column[1] == "'=width"
    assert model.summary().startswith("2 gaussian components") and "Peaks: At least 2" in model.summary()
    assert np.isnan(MomentClustering().fit(frame).parameter_table()["lower"]).all()


def test_the_headings_of_the_table(run, groups):
    (headings,) = (line for line in run("fit groups.csv --no-proof").out.splitlines() if line.startswith("Component "))
    assert headings.split()[:5] == ["Component", "Weight", "Rows", "width", "mean"]
