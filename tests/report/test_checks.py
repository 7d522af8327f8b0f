"""The pictures that hold a fit against the rows, checked against SciPy and against sums that must hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sosmix import MomentClustering, MomentMixture


def panels(model):
    return {axes.get_title("left"): axes for axes in model.plot().axes}


def test_kaplan_meier():
    rng = np.random.default_rng(0)
    lives, stops = rng.exponential(5, 200), rng.uniform(1, 12, 200)
    model = MomentMixture(1, "exponential").fit(np.minimum(lives, stops), censored=lives > stops)
    times, shares = panels(model)["The fit against the censored rows"].lines[0].get_xydata()[2::2].T
    truth = stats.ecdf(stats.CensoredData.right_censored(np.minimum(lives, stops), lives > stops)).sf
    np.testing.assert_allclose(shares, truth.evaluate(times), atol=1e-12)


def test_late_entry_and_bins():
    rng = np.random.default_rng(1)
    lives, entry = rng.exponential(5, 8000), rng.choice([0, 2, 4.0], 8000)
    lives, entry = lives[lives > entry], entry[lives > entry]
    late = MomentMixture(1, "exponential").fit(np.minimum(lives, 12), censored=lives > 12, truncation=(entry, None))
    lower = rng.exponential(5, 5000) // 2 * 2
    for model in late, MomentMixture(1, "exponential").fit(lower, upper=lower + 2):
        times, shares = panels(model)["The fit against the censored rows"].lines[0].get_xydata().T
        assert np.abs(shares - np.exp(-times / 5)).max() < 0.03


def test_quantiles_and_uncertainty():
    x = np.random.default_rng(2).normal([0, 3] * 100)
    model = MomentMixture(2).fit(x)
    drawn = panels(model)
    expected, seen = drawn["Q–Q plot"].lines[0].get_xydata().T
    np.testing.assert_allclose(model.mixture_.cdf(expected), (np.arange(200) + 0.5) / 200, atol=1e-6)
    np.testing.assert_array_equal(seen, np.sort(x))
    assert drawn["Uncertainty"].lines[0].get_ydata()[-1] == pytest.approx(1 - model.predict_proba(x).max(axis=1).min())


@pytest.mark.parametrize("truncation", [None, (1, None)])
def test_rates_are_drawn_with_what_the_mixture_expects(truncation):
    rng = np.random.default_rng(3)
    years = rng.uniform(0.5, 4, 3000)
    claims = rng.poisson(np.tile([1, 6], 1500) * years)
    kept = claims >= bool(truncation)
    model = MomentMixture(2, "poisson", truncation=truncation).fit(claims[kept], exposure=years[kept])
    axes = panels(model)["The fitted mixture"]
    seen, expected = axes.patches[0].get_data()[0], axes.lines[0].get_ydata()
    assert expected.sum() == pytest.approx(1, abs=0.02)
    assert np.abs(seen - expected).max() < 0.015


def test_categories_by_name_next_to_a_number():
    rows = pd.DataFrame({"$size$": np.random.default_rng(4).normal([0, 6] * 50), "colour": ["red", "blue"] * 50})
    drawn = panels(MomentMixture(2, ["gaussian", "categorical"]).fit(rows))
    assert [label.get_text() for label in drawn["Categories"].get_yticklabels()] == ["colour: blue", "colour: red"]
    np.testing.assert_allclose(drawn["Categories"].lines[0].get_xdata(), [0, 1], atol=1e-6)
    assert drawn["The fitted mixture"].get_xlabel() == "$size$"


def test_noise_is_drawn():
    rng = np.random.default_rng(5)
    model = MomentClustering(noise=True).fit(np.vstack([rng.normal(size=(300, 2)), rng.uniform(-9, 9, (40, 2))]))
    (noise,) = (line for line in panels(model)["The fitted mixture"].lines if line.get_label() == "noise")
    assert len(noise.get_xdata()) == (model.labels_ == -1).sum() > 20
