from pathlib import Path

import numpy as np
import pytest

from sosmix import Mixture


def test_a_distribution_then_its_saved_model(run):
    found = run("closest laplace(scale=2) -k 4 --json --save four.json --plot four.png").json()
    assert found["distance"] == pytest.approx(1.77e-4, rel=0.01) and Path("four.png").stat().st_size > 5000
    assert Mixture.load("four.json").weights.tolist() == found["weights"]
    assert run("closest four.json --tolerance 0.02").out.startswith("2 gaussian components, at KL 0.0")


def test_a_table_with_a_constraint(run, write_csv):
    write_csv("waits.csv", x := np.random.default_rng(0).normal(5, 1, 500), "wait")
    found = run("closest waits.csv -k 1 --distance w2 --constraint sigma1>=2 --json --plot a.svg").json()
    assert found["parameters"][0] == pytest.approx([x.mean(), 2], abs=1e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gama(2) -k 2", "no distribution of scipy.stats"),
        ("gamma -k 2", "as in gamma(a, loc, scale)"),
        ("gamma(two) -k 2", "Give plain numbers"),
        ("cauchy -k 2", "Use --distance tv, or --family student"),
    ],
)
def test_errors(run, line, cause):
    assert cause in run(f"closest {line}", status=1).err
