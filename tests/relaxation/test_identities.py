"""The rigorous check of sums of squares, and the arithmetic under it."""

from fractions import Fraction

import numpy as np
import pytest

from sosmix._data.moments.algebra import exponents, fractions
from sosmix._sos.solver.enclosures import Balls, Enclosure
from sosmix._sos.solver.identities import Identity, Polynomials, Square

both_checks = pytest.mark.parametrize("exact", [False, True])
NODES = np.cos(np.arange(5.0) * np.pi / 4)[:, None]


def polynomial(coefficients, n=1, degree=None):
    table = exponents(n, len(coefficients) - 1 if degree is None else degree)
    return Polynomials(table, np.array(coefficients, dtype=float), np.zeros(n), np.ones(n))


def rational(array):
    return fractions(array.ravel()).reshape(array.shape)


@pytest.mark.parametrize("arithmetic", [Enclosure, Balls])
@pytest.mark.parametrize("rows", [3, 120])
def test_enclosures_hold_the_rational_result_tightly(arithmetic, rows):
    rng, table = np.random.default_rng(rows), exponents(2, 4)
    points, center, scale = rng.normal(size=(rows, 2)) * [1, 1e3], np.array([0.1, 7.0]), np.array([0.3, 11.0])
    matrix = rng.normal(size=(15, 15)) * 10.0 ** rng.integers(-6, 6, (15, 15))
    standard = (rational(points) - rational(center)) / rational(scale)
    truth = np.prod(standard[:, None] ** table.astype(object), axis=2) @ rational(matrix)
    found = Polynomials(table, matrix, center, scale).enclosed(points, arithmetic)
    for enclosed, expected in [(found, truth), ((found * found).row_sums(), (truth * truth).sum(axis=1))]:
        high = enclosed.midpoint()
        low, radius = (enclosed - high).rounded()
        assert (np.abs(expected - rational(high) - rational(low)) <= rational(radius)).all()
        assert np.median(radius / np.abs(high)) < 1e-13
    assert abs((arithmetic.of(np.array([Fraction(1, 3)])) * 3.0 - 1.0).midpoint()[0]) < 1e-15


@both_checks
@pytest.mark.parametrize("lift", [1e-3, 1e-11, 0, -1e-15, -1e-11, -1e-3])
def test_only_a_positive_polynomial_passes(exact, lift):
    identity = Identity(NODES, [1], 4, [Square(polynomial(np.eye(3)))], exact=exact)
    values = identity.values_of(polynomial([1 + lift, 0, -2, 0, 1 + lift]))  # (x² − 1)² + lift · (1 + x⁴)
    inside = np.array([[1 + 4e-12, 0, -1 - 1e-12], [0, 2e-12, 0], [-1 - 1e-12, 0, 1 + 4e-12]])
    assert identity.holds(values, identity.repaired(values, [inside])) == (lift > 0)
    assert not identity.holds(values, [np.eye(3)])


@both_checks
def test_multipliers_and_vanishing_polynomials_confine_the_claim(exact):
    nodes, linear = np.random.default_rng(0).normal(size=(6, 2)), polynomial(np.eye(3), 2, 1)
    disc, one = polynomial([1, 0, 0, -1, 0, -1], 2, 2), polynomial([[1]], 2, 0)
    gram = np.array([[0.51, 0.5, 0], [0.5, 0.5, 0], [0, 0, 0.5]])
    on_disc = Identity(nodes, [1, 1], 2, [Square(linear), Square(one, disc)], exact=exact)
    on_circle = Identity(nodes, [1, 1], 2, [Square(linear)], [(disc, one)], exact=exact)
    for identity, grams in [(on_disc, [gram, np.array([[0.5]])]), (on_circle, [gram])]:
        for constant in (1.01, 0.999):
            values = identity.values_of(polynomial([constant, 1, 0], 2, 1))
            assert identity.holds(values, identity.repaired(values, grams)) == (constant > 1)


@both_checks
def test_nodes_that_do_not_determine_a_polynomial_prove_nothing(exact):
    nodes = np.array([[-1.0], [1.0], [1.0]])
    identity = Identity(nodes, [1], 2, [Square(polynomial(np.eye(2)))], exact=exact)
    assert not identity.holds(identity.values_of(polynomial([3, 0, -1])), [np.eye(2)])
    with pytest.raises(ValueError, match="degree above 2"):
        identity.values_of(polynomial([0, 0, 0, 1]))
    with pytest.raises(ValueError, match="need 5 nodes"):
        Identity(nodes, [1], 4, [])
