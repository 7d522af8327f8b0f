"""The dual certificate, checked from outside at random points."""

import pickle

import numpy as np
import pytest
from reference_cases import samples
from scipy import stats

from sosmix import relax
from sosmix._sos.relaxation.claim import enclosed_moments
from sosmix._sos.solver.enclosures import Balls, Enclosure
from sosmix.families import CoordinateFamily, Product
from sosmix.families._lookup import as_family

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


def tamperings(dual):
    mixing = dual.squares["mixing"]
    yield lambda: dual.q.center.__iadd__(0.01)
    yield lambda: dual.q.scale.__imul__(1.01)
    yield lambda: dual.g.center.__iadd__(0.01)
    yield lambda: dual.g.exponents.__imul__(2)
    yield lambda: setattr(dual, "constant", dual.constant + 1e-3)
    yield lambda: setattr(dual, "constant", dual.constant - 1e-3)
    yield lambda: mixing[0].basis.coefficients.__imul__(1.1)
    yield lambda: mixing[1].multiplier.center.__iadd__(1e-15)
    yield lambda: mixing[0].gram.fill(np.nan)
    yield lambda: mixing.pop()
    yield lambda: dual.squares.pop(next(iter(dual.squares)))


@pytest.mark.parametrize("distance", ["w2", "tv"])
@pytest.mark.parametrize("exact", [False, True])
def test_every_part_that_the_user_is_handed_is_checked(distance, exact):
    result = solved(distance)
    assert result.verify(exact=exact)
    saved = pickle.dumps(result)
    for number in range(len(list(tamperings(result.dual)))):
        copy = pickle.loads(saved)
        list(tamperings(copy.dual))[number]()
        assert not copy.verify(exact=exact), number
    result.lower_bound *= 1.001
    assert not result.verify(exact=exact)


@pytest.mark.parametrize("distance", ["w2", "tv"])
def test_the_identities_for_a_singular_target_hold_off_its_points_too(distance):
    result = relax([0.2, 0.8, 0.8], distance=distance, order=2, bounds=[(0, 1), (0.05, 1)])
    dual, points = result.dual, np.random.default_rng(0).uniform(-1, 2, (50, 2))
    x, y = points.T
    if distance == "w2":
        found, expected = total(dual.squares["coupling"], points), (x - y) ** 2 - dual.q(x) + dual.g(y)
    else:
        found, expected = total(dual.squares["excess"], x), 1 - dual.q(x)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert result.verify(exact=True)
    assert result.lower_bound >= 0.999 * result.value


class Uniform(CoordinateFamily):
    """On (0, width), from a formula that takes only doubles if `plain`."""

    parameters, domain = ("width",), ((0, np.inf),)

    def __init__(self, plain):
        self.plain = plain

    def moment(self, k, width):
        return (np.float_power(width, k) if self.plain else width**k) / (k + 1)


@pytest.mark.parametrize("arithmetic", [Enclosure, Balls])
@pytest.mark.parametrize(
    ("family", "theta"),
    [
        *((name, [0.3, 0.7]) for name in ("poisson", "exponential", "gamma:2.3", "binomial:3", "negative-binomial:2")),
        ("gaussian", [1, 2, 0.5, 3]),
        ("gaussian-full", [1, 2, 2, -0.3, 1]),
        ("gaussian-spherical", [1, 2, 0.7]),
        (Product(["poisson", "lognormal"]), [2, 0.1, 0.4]),
        (Uniform(plain=False), [2, 3]),
        (Uniform(plain=True), [2, 3]),
    ],
)
def test_a_familys_moments_are_enclosed_from_its_own_formulas(family, theta, arithmetic):
    family, given = as_family(family), (np.array([theta], dtype=float), 6, np.array([0.2, 1.1]), np.array([0.7, 1.3]))
    midpoint, radius = enclosed_moments(family, *given, arithmetic).rounded()
    np.testing.assert_allclose(midpoint, family.moments(*given), rtol=1e-11, atol=1e-13)
    # The allowance for a family that computes in doubles is far wider than an enclosure.
    is_enclosed = np.median(radius / np.maximum(np.abs(midpoint), 1)) < 1e-14
    assert is_enclosed != getattr(family, "plain", False)
