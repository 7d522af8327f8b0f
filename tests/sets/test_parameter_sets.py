from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sosmix import MomentMixture, ParameterSet, relax
from sosmix.families import FullGaussian, Gaussian, KnownCovarianceGaussian
from sosmix.families._sets.polynomial import parse_polynomial
from sosmix.families._sets.region import resolve_region

PLANE = KnownCovarianceGaussian(0.01)


@pytest.mark.parametrize(
    ("written", "box"),
    [
        (ParameterSet.box(m1=(0, 1), m2=(-2, 3)), [(0, 1), (-2, 3)]),
        ({"m": (0, 1)}, [(0, 1), (0, 1)]),
        (ParameterSet.ball(["m1", "m2"], 2, [1e9, -1]), [(1e9 - 2, 1e9 + 2), (-3, 1)]),
        (["m >= 0", "m1 + 2*m2 <= 4"], [(0, 4), (0, 2)]),
        ("m1^4 + m2**4 ≤ 16", [(-2, 2), (-2, 2)]),
        (["m1 = m2 / 2", "0 <= m1 <= 1"], [(0, 1), (0, 2)]),
        ({(0, 0): 1.0, (2, 0): -1.0, (0, 2): -4.0}, [(-1, 1), (-0.5, 0.5)]),
        (ParameterSet("m1^2 + m2^2 == 1") & "m1 >= 0", [(0, 1), (-1, 1)]),
    ],
)
def test_sets_as_people_write_them_get_the_right_box(written, box):
    np.testing.assert_allclose(resolve_region(PLANE, 2, parameter_set=written).box, box, rtol=1e-12, atol=1e-9)


@given(st.integers(0, 1000))
def test_the_box_holds_every_point_of_a_random_set(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.uniform(-1, 1, 4).tolist()
    constraints = [f"(m1 - {a})^2 + {b}*m1*m2 + m2^2 <= 3", f"{c}*m1^3 + {d}*m1*m2 + m2 >= -1"]
    x, y = rng.uniform(-5, 5, (2, 4000))
    inside = np.column_stack([x, y])[((x - a) ** 2 + b * x * y + y**2 <= 3) & (c * x**3 + d * x * y + y >= -1)]
    assert resolve_region(PLANE, 2, parameter_set=constraints).violation(inside).max() <= 1e-12


def test_the_eigenvalue_set_is_exactly_the_matrices_between_its_bounds():
    family, rng = FullGaussian(eigenvalues=(0.5, 2)), np.random.default_rng(0)
    theta = np.hstack([np.zeros((3000, 3)), rng.uniform(-0.6, 0.6, (3000, 6)) + 1.25 * np.array([1, 0, 0, 1, 0, 1])])
    spectra = np.linalg.eigvalsh(family.covariance(theta))
    inside = resolve_region(family, 3, parameter_set="-1 <= m <= 1").violation(theta) <= 0
    assert 0 < inside.sum() < len(inside)
    assert np.array_equal(inside, (spectra[:, 0] >= 0.5) & (spectra[:, -1] <= 2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"parameter_set": "0 <= m <= 1"}, "Add a bound"),
        ({"parameter_set": ["m*sigma <= 1", "sigma <= 1"]}, "Add a bound"),
        ({"bounds": [(0, np.inf), (0, 1)]}, "Add a bound"),
        ({"bounds": [(1, 0), (0, 1)]}, "empty"),
        ({"parameter_set": ["m^2 <= 1", "m >= 2", "sigma <= 1"]}, "empty"),
        ({"parameter_set": "m^2 + sigma^2 <= -1"}, "empty"),
        ({"bounds": [(0, 1)]}, "2 pairs"),
        ({"bounds": [(0, 1), (-1, 1)]}, "leave its range"),
        ({"parameter_set": "mu <= 1"}, "Unknown parameter"),
        ({"parameter_set": "m.real <= 1"}, "not a polynomial"),
        ({"parameter_set": "1 / m <= 1"}, "not a polynomial"),
        ({"parameter_set": "m^99 <= 1"}, "not a polynomial"),
        ({"parameter_set": "m + 1"}, "compares nothing"),
        ({"parameter_set": "m <= <"}, "Cannot read"),
    ],
)
def test_bad_sets_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        relax([0.0, 1.0, 3.0], **arguments)


@pytest.mark.parametrize("written", ["m1^2 + m2^2 <= 1", "m1^2 + m2^2 == 1"])
def test_the_closest_component_to_a_far_point_lies_on_the_circle(written):
    result = relax([[3.0, 4.0]], PLANE, order=2, parameter_set=written, regularization=0)
    assert result.value == pytest.approx(16 + 0.02, rel=1e-5)
    np.testing.assert_allclose(result.mixture().parameters, [[0.6, 0.8]], atol=1e-4)


def test_a_fixed_parameter_equals_the_family_without_it():
    x = np.random.default_rng(0).uniform(size=200)
    fixed = relax(x, Gaussian(), bounds=[(0, 1), (0.3, 0.3)], regularization=0)
    known = relax(x, KnownCovarianceGaussian(0.09), bounds=[(0, 1)], regularization=0)
    assert fixed.value == pytest.approx(known.value, rel=1e-5)


def test_the_estimator_keeps_its_components_in_a_set_in_the_users_units():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal([100, 0], [2, 1], (300, 2)), rng.normal([130, 9], [5, 3], (300, 2))])
    model = MomentMixture(2, parameter_set=["sigma1 == 2*sigma2", "1.5 <= sigma2 <= 9", "90 <= m1 <= 125"]).fit(X)
    m1, _, sigma1, sigma2 = model.mixture_.parameters.T
    np.testing.assert_allclose(sigma1, 2 * sigma2, rtol=1e-6)
    np.testing.assert_allclose([sigma2[0], m1[1]], [1.5, 125], rtol=1e-6)
    assert 0 < model.certificate_.lower_bound <= model.certificate_.attained


def test_large_polynomials_multiply_and_shift_exactly():
    polynomial = parse_polynomial("(a + 2*b - c/3 + 1)^9 * (a - b)^3", "abc")
    shifted = polynomial.substituted(np.array([1.0, 0.5, 3.0]), 0.25)
    # At z = (1, 1, 1), the variables are (1.25, 0.75, 3.25).
    assert sum(shifted.terms.values()) == Fraction(8, 3) ** 9 / 8
