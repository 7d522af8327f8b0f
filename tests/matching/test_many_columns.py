"""Fits to the moments of many columns."""

import numpy as np
import pytest
from wide_moments import drawn, measured

from sosmix import MomentMixture, Moments
from sosmix._cli import main


@pytest.mark.parametrize(
    ("kind", "n", "degree"), [("diag", 30, 3), ("poisson", 15, 3), ("spherical", 16, 4), ("tied", 16, 4)]
)
def test_separated_components_are_found_with_their_errors(kind, n, degree):
    is_right, loss, covered = np.array([measured(kind, n, degree, seed)[:3] for seed in range(4)]).T
    assert is_right.all()
    assert loss.max() < 0.02
    assert covered.mean() > 0.88


@pytest.mark.parametrize(("kind", "degree"), [("diag", 3), ("poisson", 3), ("tied", 4)])
def test_exact_moments_give_the_mixture_back(kind, degree):
    truth, family = drawn(kind, 14, degree, 2)
    model = MomentMixture(family=family).fit_moments(truth.moments(degree))
    assert model.means_ == pytest.approx(truth.means, rel=1e-4, abs=1e-4)
    assert model.weights_ == pytest.approx(truth.weights, abs=1e-5)


@pytest.mark.parametrize("degree", [3, 4])
def test_one_correlated_population_is_one_component(degree):
    rng = np.random.default_rng(degree)
    X = rng.normal(size=(20_000, 15)) @ rng.normal(size=(15, 15))
    assert MomentMixture().fit_moments(Moments.from_data(X, degree)).n_components_ == 1


def test_means_on_a_line_are_counted_at_degree_four_but_left_open():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30_000, 12)) + 2.0 * rng.integers(3, size=(30_000, 1))
    model = MomentMixture().fit_moments(Moments.from_data(X, 4))
    assert (model.n_components_, model.standard_errors_) == (3, None)
    assert "do not determine" in model.notes_[0]


@pytest.mark.parametrize("seed", range(3))
def test_few_rows_give_neither_too_few_components_nor_too_many(seed):
    rng = np.random.default_rng(seed)
    X = 1.5 * rng.normal(size=(3, 20))[np.arange(120) % 3] + rng.normal(size=(120, 20))
    assert MomentMixture().fit_moments(Moments.from_data(X, 3)).n_components_ == 3


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("degree", [3, 4])
def test_components_that_differ_only_in_spread_are_said_to_be_open(degree):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30_000, 12)) * rng.choice([1, 3], (30_000, 1))
    assert "differ only in spread" in " ".join(
        MomentMixture().fit_moments(Moments.from_data(X, degree)).summary().split()
    )


def test_sites_share_only_their_sums(tmp_path, capsys):
    truth = drawn("diag", 100, 3, 0)[0]
    for site in (0, 1):
        header = ",".join(f"c{j}" for j in range(100))
        np.savetxt(tmp_path / f"{site}.csv", truth.sample(4000, site)[0], "%.6g", ",", header=header, comments="")
        assert main(["summarize", str(tmp_path / f"{site}.csv"), "-o", str(tmp_path / f"{site}.json")]) == 0
    assert (
        main(["summarize", str(tmp_path / "0.json"), str(tmp_path / "1.json"), "-o", str(tmp_path / "sum.json")]) == 0
    )
    assert main(["fit", str(tmp_path / "sum.json")]) == 0
    assert f"{truth.n_components} gaussian components" in capsys.readouterr().out
