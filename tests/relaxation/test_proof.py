"""The dual certificate, checked from outside at random points."""

import pickle

import numpy as np
import pytest
from reference_cases import samples
from scipy import stats

from sosmix import relax

EPSILON = 1e-4


def solved(distance):
    return relax(samples("counts.csv"), "poisson", distance, 2, [(0.1, 3)], EPSILON)


def total(squares, points):
    return sum(square(points) for square in squares)


@pytest.mark.parametrize("distance", ["w2", "tv"])
def test_the_identities_hold_away_from_the_nodes(distance):
    result, rng = solved(distance), np.random.default_rng(0)
    dual, (x, y), rates = result.dual, rng.uniform(-2, 10, (2, 50, 1)), rng.uniform(0.1, 3, (50, 1))
    outcomes = np.arange(80.0)
    mean_of_g = stats.poisson(rates).pmf(outcomes) @ dual.g(outcomes)
    identities = {"mixing": (rates, EPSILON * (rates**2 + rates**4)[:, 0] - mean_of_g - dual.constant)}
    if distance == "w2":
        identities["coupling"] = (np.hstack([x, y]), (x - y)[:, 0] ** 2 - dual.q(x) + dual.g(y))
    else:
        identities |= {
            "excess": (x, 1 - dual.q(x)),
            "deficit": (x, 1 + dual.g(x)),
            "common": (x, dual.g(x) - dual.q(x)),
        }
    assert set(identities) == set(dual.squares)
    for name, (points, expected) in identities.items():
        np.testing.assert_allclose(total(dual.squares[name], points), expected, rtol=1e-7, atol=1e-10)
        assert all(np.linalg.eigvalsh(square.gram)[0] > 0 for square in dual.squares[name])
    assert dual.q(samples("counts.csv")).mean() + dual.constant == pytest.approx(result.lower_bound, rel=1e-9)


@pytest.mark.parametrize("distance", ["w2", "tv"])
@pytest.mark.parametrize("part", ["polynomial", "gram", "bound"])
def test_a_tampered_proof_fails(distance, part):
    result = solved(distance)
    assert result.verify()
    if part == "polynomial":
        result.dual.q.coefficients[0] += 1e-4
    elif part == "gram":
        result.dual.squares["mixing"][0].gram[0, 0] -= 1e-3
    else:
        result.dual.bound *= 1.001
    assert not result.verify()


def test_a_result_crosses_process_boundaries():
    result = solved("w2")
    copy = pickle.loads(pickle.dumps(result))
    assert copy.verify()
    assert copy.lower_bound == result.lower_bound
