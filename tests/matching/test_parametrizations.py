"""Identities that every parametrization must pass."""

import numpy as np
import pytest

from sosmix import Mixture
from sosmix._fit.matching.conditions import Conditions
from sosmix._fit.matching.parametrization import (
    STRUCTURES,
    FamilyParametrization,
    GaussianParametrization,
    Parametrization,
)
from sosmix.families import Gaussian, Product

TARGET = Mixture("gaussian", [0.4, 0.6], [[3, 0, 9, 1, 2, 1], [8, 1, 4, 1, 0.5, 3]]).moments(4)
FRAME = Conditions.of(TARGET, 4)
CHARTS = {
    **{structure: GaussianParametrization(Gaussian(), structure, TARGET, FRAME) for structure in STRUCTURES},
    "product": FamilyParametrization(Product(["poisson", "gaussian", "exponential"]), TARGET, FRAME, None),
}


@pytest.fixture(params=CHARTS)
def parametrization(request):
    return CHARTS[request.param]


def test_moments_are_those_of_the_parameters(parametrization):
    points = parametrization.spread[:5]
    expected = parametrization.family.moments(parametrization.parameters(points), 4, FRAME.center, FRAME.scale)
    np.testing.assert_allclose(parametrization.moments(points, 4), expected, atol=1e-8)


def test_slopes_agree_with_differences(parametrization):
    points = parametrization.spread[:5]
    expected = Parametrization.moments_and_slopes(parametrization, points, 4)[1]
    np.testing.assert_allclose(parametrization.moments_and_slopes(points, 4)[1], expected, atol=1e-6)


def test_locate_inverts_parameters(parametrization):
    for point in parametrization.spread[:5, None]:
        np.testing.assert_allclose(
            parametrization.locate(Mixture(parametrization.family, [1], parametrization.parameters(point))),
            point,
            atol=1e-8,
        )
