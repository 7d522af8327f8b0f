"""Ranges over all mixtures, against closed forms and a linear programme on a grid."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from sosmix import Mixture, Moments, prove_range
from sosmix._cli import main

STANDARD = Moments.from_raw([1, 0, 1])


@pytest.mark.parametrize(
    ("moments", "quantity", "options", "low", "high"),
    [
        ([1, 0, 1], "x >= 3", {}, 0, 1 / 10),  # Cantelli
        ([1, 0, 1, 0.5], "x >= 3", {}, 0, 1 / 10),  # A last odd moment adds nothing on the whole line.
        ([1, 1e6, 1e12 + 1], "x - 1e6 >= 3", {}, 0, 1 / 10),
        ([1, 0, 1], "x^2 >= 9", {}, 0, 1 / 9),  # Chebyshev
        ([1, 0, 1], "-2 < x < 2", {}, 3 / 4, 1),
        ([1, 2], "x >= 10", {"parameter_set": ["m >= 0", "sigma == 0"]}, 0, 1 / 5),  # Markov
        ([1, 0, 1], "x^4", {}, 1, np.inf),  # Jensen
        ([1, 0, 1], "x^3", {}, -np.inf, np.inf),
        ([1, 0, 1, 0, 1], "x > 0", {}, 1 / 2, 1 / 2),  # Only ±1 has these moments.
        ([1, 3, 14], "rate^2", {"family": "poisson"}, 11, 11),
        ([1, 3], "x == 0", {"family": "poisson"}, np.exp(-3), 1),
        ([1, 3], "x < 1", {"family": "poisson"}, np.exp(-3), 1),
        ([1, 0, 1], "sigma^2", {"bounds": [(-4, 4), (0.5, 2)]}, 1 / 4, 1),
    ],
)
def test_moments_give_the_classical_bounds(moments, quantity, options, low, high):
    found = prove_range(Moments.from_raw(moments), quantity, **options)
    assert found.low <= low
    assert high <= found.high
    assert (found.low, found.high) == pytest.approx((low, high), rel=0.01, abs=1e-4)
    assert found.verify()


def test_a_bound_on_sigma_or_more_moments_give_less():
    smooth = prove_range(STANDARD, "x >= 3", parameter_set="sigma >= 0.5").high
    assert stats.norm.sf(3) < prove_range(Moments.from_raw([1, 0, 1, 0, 3]), "x >= 3").high < smooth < 0.05


def test_rows_give_the_range_of_a_programme_on_a_grid():
    counts = (rng := np.random.default_rng()).poisson(rng.gamma(4, 2, 5000))
    rates, values = np.append(np.linspace(0, 60, 1201), 1e3), np.arange(counts.max() + 1)
    cdfs, seen = stats.poisson.cdf(values[:, None], rates), (counts <= values[:, None]).mean(axis=1)
    width = stats.kstwo.ppf(0.999, len(counts))
    limits = np.vstack([cdfs, -cdfs]), np.append(seen, -seen) + width, np.ones((1, len(rates))), [1]
    low, high = (sign * linprog(sign * 1.0 * (rates > 8 + sign * 1e-9), *limits).fun for sign in (1, -1))
    found = prove_range(counts, "rate > 8", "poisson", confidence=0.999)
    assert found.low <= low < stats.gamma(4, scale=2).sf(8) < high <= found.high
    assert (found.low, found.high) == pytest.approx((low, high), abs=0.01 * (high - low))
    assert (found.low, found.high) == pytest.approx(found.attained, abs=0.01 * (high - low))
    tally = np.unique(counts, return_counts=True)
    assert prove_range(tally[0], "rate > 8", "poisson", confidence=0.999, sample_weight=tally[1]).high == found.high


@pytest.mark.parametrize("step", [0, 1])
def test_a_posterior_mean_is_covered_in_rounded_rows_too(step):
    z = np.random.default_rng().normal(1000, np.sqrt(2), 3000)
    found = prove_range(z.round() if step else z, "m", "gaussian-known:1", given=1002, confidence=0.9999)
    assert 999 < found.low < 1001 < found.high < 1003


def test_the_checker_rejects_a_claim_or_a_proof_that_was_changed():
    found = prove_range(STANDARD, "x >= 3")
    assert not replace(found, high=0.099).verify()
    assert not replace(found, high=0.0995, _duals=(None, replace(found._duals[1], bound=0.099)), low=0).verify()
    assert "between 0 and 0.101" in found.sentence()


@pytest.mark.parametrize(
    ("data", "quantity", "options", "message"),
    [
        (STANDARD, "m > 0", {"family": "gaussian-known:2"}, "No gaussian-known mixture"),
        (Moments.from_raw([1, 0, 1, 0, 3]), "m", {"family": "gaussian-known:4"}, "No gaussian-known mixture"),
        ([5] * 200, "rate", {"family": "poisson"}, "No poisson mixture"),
        ([1, 2], "m > 0", {}, "one parameter"),
        ([1, 2], "rate", {"family": "poisson", "exposure": [1, 2]}, "one law"),
        ([1, 2], "rate", {"family": "poisson", "sample_weight": [1, 0.5]}, "whole counts"),
        ([1, 2], "x > rate", {"family": "poisson"}, "not in both"),
        ([[1, 2]], "rate", {"family": "poisson"}, "one column"),
    ],
)
def test_what_has_no_range_is_refused(data, quantity, options, message):
    with pytest.raises(ValueError, match=message):
        prove_range(data, quantity, **options)


def test_the_command_takes_rows_or_moments(tmp_path, capsys):
    truth = Mixture("poisson", [0.7, 0.3], [[2], [20]])
    np.savetxt(tmp_path / "counts.csv", truth.sample(3000, 0)[0], "%d", header="visits", comments="")
    truth.moments(4).save(tmp_path / "moments.json")
    for name in ("counts.csv", "moments.json"):
        assert main(["range", str(tmp_path / name), "rate > 8", "--family", "poisson", "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert 0.2 < found["low"] < 0.3 < found["high"] < 0.4
