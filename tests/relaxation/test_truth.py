"""No bound above the true distance, and no flat result that is not."""

import numpy as np
import pytest
from solver_proofs import KINDS, exact_distance, run

from sosmix import Mixture, Moments, distance_bound, relax

GRID = [(0, 0), (1, 0), (1, 2), (2, 0), (2, 1)]
UNEVEN = {
    "two points": (([[3], [5]], [228930608, 253]), ([[3], [5]], [227581260, 250]), 3),
    "a moved point": (
        (GRID, [694, 2, 498648, 3505, 351]),
        ([*GRID[:4], (1.9988226680775325, 1.0041519048224803)], [1367, 5, 326041, 4880, 554]),
        2,
    ),
}


@pytest.mark.parametrize("seed", [*range(6 * len(KINDS)), 1712, 12674, 19945])
def test_the_first_and_the_hardest_problems_of_the_sweep(seed):
    assert not run(seed).is_false


@pytest.mark.parametrize("distance", ["w2", "tv"])
@pytest.mark.parametrize(("first", "second", "order"), UNEVEN.values(), ids=UNEVEN)
@pytest.mark.filterwarnings("ignore:The solver ended")
def test_very_uneven_counts(first, second, order, distance):
    tables = [(np.array(points, dtype=float), np.array(counts, dtype=float)) for points, counts in (first, second)]
    bound = distance_bound(*(Moments.from_data(x, 2 * order, w) for x, w in tables), distance, order)
    assert 0 < bound <= exact_distance(*tables, distance)


@pytest.mark.filterwarnings("ignore:The solver ended")
def test_a_spread_that_raw_moments_have_rounded_away_is_not_taken_for_none():
    measure = Mixture("gaussian", [1], [1e9, 1])
    assert distance_bound(Moments.from_raw([1, 1e9, 1e18 + 1]), measure, "w2", 1) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_result_keeps_its_bulk_beside_a_light_far_atom(seed):
    x = np.random.default_rng(seed).lognormal(0, 0.8, 500)
    result = relax(x, "exponential", "tv", 4, regularization=0)
    mixture = result.mixture()
    assert result.is_flat
    powers = mixture.parameters ** np.arange(5)
    np.testing.assert_allclose(powers.T * mixture.weights @ powers, result.moment_matrix(), rtol=2e-3)
    assert distance_bound(x, mixture, "tv", 4) == pytest.approx(result.value, rel=1e-2, abs=1e-4)


@pytest.mark.parametrize("distance", ["w2", "tv"])
@pytest.mark.filterwarnings("ignore:The solver ended")
def test_a_spread_below_the_spacing_of_doubles(distance):
    points = np.array([[1e7, 1e7], [1e7 + 1, 1e7 - 2]])
    tables = (points, np.array([1, 1e-19])), (points + 0.5, np.ones(2))
    bound = distance_bound(*(Moments.from_data(x, 4, w) for x, w in tables), distance, 2)
    assert 0.1 * exact_distance(*tables, distance) <= bound <= exact_distance(*tables, distance)
