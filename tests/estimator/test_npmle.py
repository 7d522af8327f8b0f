"""The likeliest mixture of any order, against a convex solver on a grid."""

import numpy as np
import pytest
from reference_cases import best_on_grid
from scipy import stats

from sosmix import Mixture, MomentMixture

# The law of the parameter and each row's amount, the grid, and the argument that takes the amounts.
CASES = [
    ("poisson", lambda rate, a: stats.poisson(rate * a), np.linspace(0, 6, 300) ** 2, "exposure"),
    ("binomial", lambda p, a: stats.binom(np.ceil(20 * a).astype(int), p), np.linspace(0, 1, 300), "trials"),
    ("exponential", lambda mean, a: stats.expon(0, mean), np.geomspace(1e-5, 1e3, 300), None),
    ("gaussian-known:4", lambda m, a: stats.norm(m, 2), np.linspace(-12, 12, 300), None),
    ("gaussian", stats.norm, np.linspace(-9, 9, 300), "errors"),
    ("gaussian-known:1", lambda m, a: stats.norm(m, np.hypot(1, a)), np.linspace(-9, 9, 300), "errors"),
]


def drawn(law, grid, taken, size):
    rng = np.random.default_rng(0)
    amounts = rng.uniform(0.4, 2, size)
    x = law(rng.choice(grid[100:200], size), amounts).rvs(random_state=rng)
    return x, amounts, {taken: np.ceil(20 * amounts) if taken == "trials" else amounts} if taken else {}


def densities(law, x):
    return law.pmf(x) if x.dtype.kind == "i" else law.pdf(x)


@pytest.mark.parametrize(("family", "law", "grid", "taken"), CASES)
def test_it_is_at_its_ceiling_and_above_the_best_on_a_grid(family, law, grid, taken, tmp_path):
    x, amounts, given = drawn(law, grid, taken, 100)
    model = MomentMixture("npmle", family).fit(x, **given)
    best, points = (
        best_on_grid(densities(law(grid[:, None], amounts), x), np.ones(100)),
        model.mixture_.parameters[:, :1],
    )
    joint = model.weights_[:, None] * densities(law(points, amounts), x)
    assert model.log_likelihood_ == pytest.approx(np.log(joint.sum(axis=0)).sum())
    assert (
        best - 0.005 < model.log_likelihood_ <= model.certificate_.log_likelihood_ceiling < model.log_likelihood_ + 0.01
    )
    assert best < model.certificate_.log_likelihood_ceiling and "global optimum" in model.summary()
    model.mixture_.save(tmp_path / "model.json")
    chances, saved = joint / joint.sum(axis=0), Mixture.load(tmp_path / "model.json")
    np.testing.assert_allclose(saved.posterior_mean(x, **given), points[:, 0] @ chances, atol=1e-9)
    low, high = model.posterior_interval(x, 0.8, **given).T
    assert ((chances * (points < low)).sum(axis=0) < 0.1).all() and (
        (chances * (points <= low)).sum(axis=0) >= 0.1
    ).all()
    assert ((chances * (points > high)).sum(axis=0) <= 0.1).all() and (low <= high).all()


def test_the_ceiling_is_on_all_rows_of_long_data():
    family, law, grid, taken = CASES[4]
    x, amounts, given = drawn(law, grid, taken, 140_000)
    model = MomentMixture("npmle", family).fit(x, **given)
    own = model.weights_ @ stats.norm.pdf(x, model.means_, amounts)
    assert np.log(own).sum() == pytest.approx(model.log_likelihood_, abs=1e-5)
    assert model.certificate_.log_likelihood_ceiling < model.log_likelihood_ + 0.01
    assert max(np.mean(stats.norm.pdf(x, m, amounts) / own) for m in np.linspace(-4, 4, 30)) < 1 + 1e-3


def test_the_ends_of_the_range_are_reached():
    assert MomentMixture("npmle", "poisson").fit([0] * 50 + [20] * 50).means_[:, 0].tolist() == pytest.approx([0, 20])
    assert MomentMixture("npmle", "binomial:9").fit([0, 0, 9]).mixture_.parameters[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("family", "X", "given", "cause"),
    [
        ("gaussian", [1, 2.5], {}, "with positive errors="),
        ("exponential", [0, 1.5], {}, "without zeros"),
        ("poisson", np.eye(2), {}, "several columns"),
        ("poisson", [1, 2, 3], {"censored": [0, 0, 1]}, "censored"),
    ],
)
def test_errors_name_the_cause(family, X, given, cause):
    with pytest.raises(ValueError, match=cause):
        MomentMixture("npmle", family).fit(X, **given)
