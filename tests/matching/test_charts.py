"""Identities that every chart must pass."""

import numpy as np
import pytest

from sosmix import Mixture
from sosmix._refinement.matching.chart import Chart
from sosmix._refinement.matching.conditions import Conditions
from sosmix._refinement.matching.family_chart import FamilyChart
from sosmix._refinement.matching.gaussian_chart import STRUCTURES, GaussianChart
from sosmix.families import Gaussian, Product

TARGET = Mixture("gaussian", [0.4, 0.6], [[3, 0, 9, 1, 2, 1], [8, 1, 4, 1, 0.5, 3]]).moments(4)
FRAME = Conditions.of(TARGET, 4)
CHARTS = {
    **{structure: GaussianChart(Gaussian(), structure, TARGET, FRAME) for structure in STRUCTURES},
    "product": FamilyChart(Product(["poisson", "gaussian", "exponential"]), TARGET, FRAME, None),
}


@pytest.fixture(params=CHARTS)
def chart(request):
    return CHARTS[request.param]


def test_moments_are_those_of_the_parameters(chart):
    points = chart.spread[:5]
    expected = chart.family.moments(chart.parameters(points), 4, FRAME.center, FRAME.scale)
    np.testing.assert_allclose(chart.moments(points, 4), expected, atol=1e-8)


def test_slopes_agree_with_differences(chart):
    points = chart.spread[:5]
    expected = Chart.moments_and_slopes(chart, points, 4)[1]
    np.testing.assert_allclose(chart.moments_and_slopes(points, 4)[1], expected, atol=1e-6)


def test_locate_inverts_parameters(chart):
    for point in chart.spread[:5, None]:
        np.testing.assert_allclose(chart.locate(Mixture(chart.family, [1], chart.parameters(point))), point, atol=1e-8)
