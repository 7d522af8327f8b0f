import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sosmix import MixtureRegression

RECORDS = Path(__file__).parents[1] / "samples" / "records"


@pytest.fixture
def visits():
    rng, subjects = np.random.default_rng(0), np.arange(300) // 5
    table = pd.DataFrame({"patient": [f"P{i}" for i in subjects], "dose": rng.uniform(0, 5, 300).round(2)})
    table["age, years"], table["site"] = (
        rng.normal(50 + 8 * (np.arange(60) % 2), 9).round()[subjects],
        rng.choice(["=A", "B"], 300),
    )
    table["score"] = (table.dose * (subjects % 2) + (table.site == "B") + rng.normal(0, 0.7, 300)).round(2)
    table.loc[7, "score"] = None
    table.to_csv("visits.csv", index=False)
    return table


def test_the_command_and_the_class_agree_and_the_model_predicts(run, visits):
    line = "regress visits.csv --response score --groups patient --shared site --json --save model.json --table t.csv"
    found = run(line, "--covariates", '"age, years"', "--plot", "lines.png", "--bootstrap", "2").json()
    X, given = visits[["dose", "site"]], {"groups": visits.patient, "covariates": visits[["age, years"]]}
    model = MixtureRegression(shared="site").fit(X, visits.score, **given)
    assert found["predictors"] == ["dose", "site[B]"] and found["likelihood_ratio_test"]["n_bootstrap"] == 2
    np.testing.assert_allclose(found["coef"], model.coef_, atol=1e-6)
    np.testing.assert_allclose(found["covariates"]["odds_ratios"], model.odds_ratios_, rtol=1e-5)
    rows = pd.read_csv(io.StringIO(run("predict model.json visits.csv").out))
    np.testing.assert_allclose(rows.probability_1, model.responsibilities(X, visits.score, **given)[:, 1], atol=1e-5)
    visits.drop(columns=["score", "patient"]).to_csv("new.csv", index=False)
    rows = pd.read_csv(io.StringIO(run("predict model.json new.csv").out))
    np.testing.assert_allclose(rows.expected, model.predict(X, covariates=given["covariates"]), atol=1e-5)
    visits.assign(site=["C", *visits.site[1:]]).to_csv("new.csv", index=False)
    result = run("predict model.json new.csv")
    assert "count as missing, such as 'C'" in result.err
    assert pd.read_csv(io.StringIO(result.out)).expected.isna().tolist() == [True] + [False] * (len(visits) - 1)


def test_one_column_can_be_a_predictor_and_a_covariate(run, visits):
    out = run("regress visits.csv --response score --predictors site,dose --covariates site -k 2").out
    assert "2 gaussian regressions of score on site, dose, fitted to 299 rows" in out and "Odds ratio" in out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--response nothing", "--response"),
        ("--response dose --predictors dose", "cannot be a predictor"),
        ("--response score --shared age", "--shared"),
    ],
)
def test_errors_name_the_option(run, visits, options, cause):
    assert cause in run(f"regress visits.csv {options}", status=1).err


@pytest.mark.parametrize("command", ["fit", "cluster"])
def test_covariates(run, visits, command):
    found = run(f"{command} visits.csv --columns score -k 2 --covariates site,dose --no-proof --json").json()[
        "covariates"
    ]
    assert found["names"] == ["site[B]", "dose"] and found["coef"][0] == [0, 0] and min(found["standard_errors"][1]) > 0


def test_known_errors_and_posterior_means(run):
    data = str(RECORDS / "parallaxes.csv")
    assert "global optimum" in run("fit --errors error -k npmle --save model.json --plot fit.png", data).out
    rows = pd.read_csv(io.StringIO(run("predict --posterior model.json", data).out))
    assert rows.posterior_mean.std() < 0.7 * rows.value.std() and (rows.posterior_lower <= rows.posterior_upper).all()


def test_a_row_without_a_value_gets_the_prior(run, tmp_path):
    run("fit --errors error -k npmle --save model.json", str(RECORDS / "parallaxes.csv"))
    (tmp_path / "new.csv").write_text("value,error\n1.5,0\n,0.3\n")
    exact, empty = pd.read_csv(io.StringIO(run("predict --posterior model.json new.csv").out)).itertuples()
    assert exact.posterior_lower == exact.posterior_mean == exact.posterior_upper == 1.5
    assert empty.posterior_lower < empty.posterior_mean < empty.posterior_upper
