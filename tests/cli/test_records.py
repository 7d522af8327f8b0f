"""Generated records of seven kinds give the mixture that they were drawn from, in Python and by the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sosmix import Mixture, MomentMixture

RECORDS = Path(__file__).parents[1] / "samples" / "records"
# The flags; the estimator's arguments; those of `fit` by their column; the true weights and θ; words of a note.
CASES = {
    "whole_days": ("--family lognormal", {"family": "lognormal"}, {}, [1], [[1.3, 0.55]], "steps of 1"),
    "rounded_truncated": (
        "--family exponential --truncation 2,80",
        {"family": "exponential", "truncation": (2, 80)},
        {},
        [0.6, 0.4],
        [[4], [30]],
        "before truncation",
    ),
    "inspections": (
        "--family weibull --upper found_failed",
        {"family": "weibull"},
        {"upper": "found_failed"},
        [0.35, 0.65],
        [[40, 1.5], [300, 4]],
        "All cells",
    ),
    "unequal_bins": (
        "--upper high --weights count",
        {},
        {"upper": "high", "sample_weight": "count"},
        [0.7, 0.3],
        [[35, 8], [62, 6]],
        "frequency weights",
    ),
    "survey": ("--weights weight", {}, {"sample_weight": "weight"}, [1], [[50, 10]], "sampling weights"),
    "field_of_view": (
        "--truncation x=-0.8,4.2 --truncation y=-2,1.2",
        {"truncation": ([-0.8, -2], [4.2, 1.2])},
        {},
        [0.5, 0.5],
        [[0, 0, 1, 0.75, 1], [3.5, -1, 1, 0.75, 1]],
        "before truncation",
    ),
    "wind": ("--family von-mises", {"family": "von-mises"}, {}, [0.5, 0.5], [[140, 8], [340, 8]], "degrees"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_truth_is_within_three_errors(run, name):
    flags, options, columns, weights, theta, words = CASES[name]
    table = pd.read_csv(RECORDS / f"{name}.csv")
    given = {argument: table.pop(column) for argument, column in columns.items()}
    model = MomentMixture(**options).fit(table, **given)
    errors = model.standard_errors_
    assert model.n_components_ == len(weights)
    assert (np.abs(model.weights_ - weights) <= 3 * errors.weights).all()
    assert (np.abs(model.mixture_.parameters - theta) <= 3 * errors.parameters).all()
    assert model.p_value_ > 0.01
    assert words in " ".join(model.notes_)

    found = run(f"fit {flags} --json --save model.json", str(RECORDS / f"{name}.csv")).json()
    np.testing.assert_allclose(found["parameters"], model.mixture_.parameters, rtol=1e-6)
    assert found["log_likelihood"] == pytest.approx(model.log_likelihood_)
    if "sample_weight" not in given:
        assert Mixture.load("model.json").score_samples(table, **given).sum() == pytest.approx(model.log_likelihood_)


def test_a_deductible_for_each_row(run):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"loss": rng.exponential(300, 400), "deductible": rng.choice([0, 100, 500], 400)})
    rows = rows[rows.loss > rows.deductible]
    rows.to_csv("claims.csv", index=False)
    found = run("fit claims.csv --family exponential --truncation deductible,none --json").json()
    assert found["means"] == [[pytest.approx((rows.loss - rows.deductible).mean(), rel=1e-4)]]


def test_an_end_is_infinite_only_on_its_own_side(run):
    Path("open.csv").write_text("a,b\n-Inf,1\n1,2\n2,Inf\n")
    assert run("fit open.csv --upper b -k 1 --json").json()["means"] == [[pytest.approx(1.5)]]
    Path("open.csv").write_text("a,b\nInf,1\n1,2\n2,Inf\n")
    assert "Line 2" in run("fit open.csv --upper b", status=1).err


def test_a_stated_step_and_weight_type(run):
    Path("tally.csv").write_text("size,count\n0,30\n10,10\n")
    found = run("fit tally.csv --family exponential -k 1 --weights count --resolution 10 --json").json()
    same = MomentMixture(1, "exponential").fit([0, 5], upper=[5, 15], sample_weight=[30, 10])
    assert found["log_likelihood"] == pytest.approx(same.log_likelihood_ - 40 * np.log(10))
    assert "2 weighted rows (worth 2)" in run("fit tally.csv -k 1 --weights count --weight-type sampling").out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--upper a=b", "Swap them"),
        ("--truncation b,none --columns a", "widen the truncation"),
        ("--weights c", "use 0"),
    ],
)
def test_a_bad_row_is_named_by_its_line(run, flags, words):
    Path("bad.csv").write_text("a,b,c\n1,1,1\n2,2,2\n" + ("3,2,1\n" if "upper" in flags else "3,4,-1\n") + "5,5,1\n")
    message = " ".join(run(f"fit bad.csv {flags}", status=1).err.split())
    assert "line 4" in message.lower()
    assert words in message
