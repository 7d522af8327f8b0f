"""Sliced relaxations, against distances that are known."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from sosmix import Mixture, MomentMixture, Moments, relax
from sosmix.families import FullGaussian


def slanted(n, spread, size=4000):
    X = np.random.default_rng(n).normal(size=(size, n))
    return X + (spread - 1) * X.mean(axis=1, keepdims=True) + 1000, [(990, 1010)] * n + [(0.8, 2)] * n


@pytest.mark.parametrize("spread", [0.1, 0])
def test_a_narrow_slanted_direction_is_found(spread):
    X, bounds = slanted(16, spread)
    found = relax(X, order=3, bounds=bounds, sliced=True)
    assert found.lower_bound == pytest.approx((0.8 - spread) ** 2, rel=0.02)
    assert found.directions @ found.directions.T == pytest.approx(np.eye(16), abs=1e-12)
    assert found.verify()
    found.lower_bound *= 1.001
    assert not found.verify()


def test_moments_give_the_bound_of_their_rows_and_the_certificate_uses_it():
    X, bounds = slanted(5, 0.1, 1500)
    bound = relax(X, order=2, bounds=bounds, sliced=True).lower_bound
    assert relax(Moments.from_data(X, 4), order=2, bounds=bounds, sliced=True).lower_bound == pytest.approx(bound, 1e-4)
    assert MomentMixture(1, bounds=bounds).fit(X).certificate_.lower_bound == pytest.approx(bound, 0.02)


@pytest.mark.parametrize("distance", ["w2", "tv"])
@pytest.mark.parametrize("family", ["gaussian", "gaussian-spherical", "gaussian-full", "lognormal", "poisson"])
def test_a_mixture_within_the_set_is_at_no_distance(family, distance):
    rng = np.random.default_rng()
    means, roots = rng.uniform(1, 5, (3, 3)), rng.normal(size=(3, 3, 3))
    theta = {
        "gaussian-spherical": np.column_stack([means, rng.uniform(0.5, 1, 3)]),
        "gaussian-full": FullGaussian().estimate(means, roots @ roots.mT + np.eye(3)),
        "poisson": means,
    }.get(family, np.hstack([means, rng.uniform(0.2, 1, (3, 3))]))
    bounds = np.column_stack([theta.min(axis=0), theta.max(axis=0)])
    assert relax(Mixture(family, [0.2, 0.3, 0.5], theta), family, distance, 2, bounds, sliced=True).lower_bound == 0


def test_pairs_see_counts_that_depend_on_each_other():
    counts = np.random.default_rng(0).poisson(5, (3000, 4))
    assert relax(counts, "poisson", order=2, sliced=True).lower_bound < 0.05
    assert relax(counts[:, [0, 1, 2, 0]], "poisson", order=2, sliced=True).lower_bound > 1


def test_atoms_are_lifted_to_all_columns():
    rng = np.random.default_rng()
    labels = rng.integers(3, size=2000)
    X = rng.normal(size=(2000, 12)) + 8 * np.eye(3, 12)[labels] + 50
    assert adjusted_rand_score(labels, relax(X, order=3, sliced=True).mixture(3).predict(X)) > 0.95


def test_the_refusal_of_a_large_relaxation_names_slices():
    with pytest.raises(ValueError, match="sliced=True"):
        relax(np.random.default_rng(0).normal(size=(50, 20)), order=3)
