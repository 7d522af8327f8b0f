"""The relaxation's value against independent truth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from monomial_form import solve_monomial
from reference_cases import CASES, arguments, samples

from sosmix import Moments, relax, relax_many
from sosmix._sos.atoms.seeding import ROUGH
from sosmix._sos.relaxation.assembly import assemble_all
from sosmix._sos.solver.interior_point import solve
from sosmix.families import Binomial, Gaussian

BOX = [(0, 1), (0.05, 1)]
both_distances = pytest.mark.parametrize("distance", ["w2", "tv"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, [case["data"], *arguments(case).values()])))
def test_reference_values_and_their_proofs(case):
    result = relax(Moments.from_data(samples(case["data"], case["columns"]), 2 * case["order"]), **arguments(case))
    assert result.status == "optimal"
    assert abs(result.value - case["value"]) <= 1e-5 * case["value"] + 1e-8
    assert case["value"] * (1 - 1e-3) - 1e-8 <= result.lower_bound <= case["value"] * (1 + 1e-9)
    assert result.verify()


@both_distances
@pytest.mark.parametrize("solver", ["clarabel", "cvxopt"])
def test_other_solvers_agree(solver, distance):
    x, given = samples("counts.csv"), {"bounds": [(0.1, 3)], "regularization": 0, "order": 3, "distance": distance}
    own, other = relax(x, "poisson", **given), relax(x, "poisson", solver=solver, **given)
    assert other.status == "optimal"
    assert other.value == pytest.approx(own.value, rel=1e-4)
    assert own.value * 0.99 <= other.lower_bound <= own.value
    np.testing.assert_allclose(other.mixture().parameters, own.mixture().parameters, atol=1e-2)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["gaussian", "poisson", "exponential"]), st.sampled_from(["w2", "tv"]))
def test_random_problems_equal_the_literal_monomial_form(seed, family, distance):
    X = np.random.default_rng(seed).gamma(3, 0.3, (100, 1))
    bounds = BOX if family == "gaussian" else [(0.1, 2)]
    expected, _ = solve_monomial(X, family, distance, 2, bounds, 0.01, "CVXOPT")
    assert relax(Moments.from_data(X), family, distance, 2, bounds, 0.01).value == pytest.approx(expected, rel=1e-4)


@both_distances
@pytest.mark.parametrize(
    ("data", "family", "bounds"),
    [
        ("five_blobs.csv", "gaussian", [(0, 1), (0.12, 1)]),
        ("counts.csv", "poisson", [(0.1, 3)]),
        ("waits.csv", "exponential", [(0.01, 0.15)]),
    ],
)
def test_the_bound_does_not_fall_as_the_order_rises(data, family, bounds, distance):
    results = [relax(samples(data), family, distance, order, bounds, 0) for order in range(1, 6)]
    bounds = np.array([result.lower_bound for result in results])
    assert (np.diff(bounds) >= -1e-4 * bounds[1:] - 1e-9).all()
    assert bounds[-1] > bounds[0] + 1e-5


def test_a_constant_is_as_far_as_the_narrowest_component():
    assert relax(np.full(5, 0.5), bounds=BOX, regularization=0).value == pytest.approx(0.05**2, rel=1e-5)


@pytest.mark.parametrize("slope", [0.0, 0.5])
def test_data_on_a_line_is_as_far_as_the_narrowest_component_is_wide(slope):
    t = np.random.default_rng(0).normal(0.5, 0.12, 2000)
    result = relax(np.column_stack([t, 0.2 + slope * t]), order=3, bounds=[(0, 1)] * 2 + [BOX[1]] * 2, regularization=0)
    assert result.status == "optimal"
    assert result.lower_bound == pytest.approx(0.05**2, rel=1e-3)


def test_counts_that_are_all_zero_keep_the_mass_that_the_lowest_rate_puts_there():
    result = relax(np.zeros(4), "poisson", "tv", 5, [(0.5, 0.6)], 0)
    assert result.value == pytest.approx(2 * (1 - np.exp(-0.5)), rel=0.01)


@both_distances
@pytest.mark.parametrize("values", [[0.2, 0.8, 0.8], [0.1, 0.5, 0.8, 0.8], [0.0] * 5000 + [0.3, 1.0]])
def test_few_distinct_values_are_the_limit_of_blurred_ones(values, distance):
    sharp = relax(values, distance=distance, order=3, bounds=BOX)
    blurred = relax(np.add.outer(values, [-1e-5, 1e-5]).ravel(), distance=distance, order=3, bounds=BOX)
    assert sharp.status == "optimal"
    assert sharp.verify()
    assert sharp.value == pytest.approx(blurred.value, rel=5e-3)


def test_one_bernoulli_trial_has_the_closed_form_distances():
    x, given = [0, 1, 1, 1], {"family": Binomial(1), "bounds": [(0.1, 0.5)], "regularization": 0}
    assert relax(x, distance="w2", **given).value == pytest.approx(0.25, rel=1e-5)
    assert relax(x, distance="tv", **given).value == pytest.approx(0.5, rel=1e-5)


@both_distances
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-9)])
def test_the_value_follows_offset_and_scale(offset, scale, distance):
    x, box = samples("uniform.csv"), np.array([(0, 1), (0.3, 1)])
    plain = relax(x, distance=distance, bounds=box, regularization=0).value
    moved = relax(offset + scale * x, distance=distance, bounds=scale * box + [[offset], [0]], regularization=0)
    assert moved.value == pytest.approx(plain * scale ** (2 * (distance == "w2")), rel=1e-5)


def test_a_given_regularizer_replaces_the_default():
    x = samples("waits.csv")
    default = relax(x, "exponential", order=2, bounds=[(0.01, 1)], regularization=0.01)
    for written in ("mean^2 + mean^4 - 1", {(2,): 1.0, (4,): 1.0, (0,): -1.0}):
        shifted = relax(x, "exponential", order=2, bounds=[(0.01, 1)], regularization=0.01, regularizer=written)
        assert shifted.lower_bound == pytest.approx(default.value - 0.01, abs=1e-7)


def test_the_variance_relaxation_is_a_valid_one():
    x = samples("uniform.csv")
    by_sigma = relax(x, bounds=[(0, 1), (0.3, 1)], regularization=0)
    by_variance = relax(x, Gaussian(variance=True), bounds=[(0, 1), (0.09, 1)], regularization=0)
    assert by_sigma.is_flat and by_variance.is_flat
    assert by_variance.value == pytest.approx(by_sigma.value, rel=1e-5)


def test_confining_to_the_support_tightens_the_bound():
    x = np.repeat([0, 1, 2], [90, 1, 9])
    free, confined = (relax(x, "poisson", "tv", 2, [(0, 3)], 0, confine_to_support=flag) for flag in (False, True))
    assert confined.lower_bound > 1.02 * free.value


def test_a_margin_lets_each_raw_moment_move_that_far():
    # At order 1 only the variance counts: the best move raises E x² by δ and leaves the mean at 0.
    result = relax(Moments.from_raw([1, 0, 1]), order=1, bounds=[(-1, 1), (2, 3)], regularization=0, margin=0.21)
    assert result.value == pytest.approx((2 - 1.1) ** 2, rel=1e-5)
    assert result.verify()


@both_distances
def test_many_at_once_equal_one_by_one(distance):
    rng = np.random.default_rng(0)
    targets = [rng.beta(2, 3, 300) for _ in range(5)] + [np.zeros(3), np.zeros(3), [0, 0, 1]]
    for target, result in zip(targets, relax_many(targets, distance=distance, bounds=BOX), strict=True):
        alone = relax(target, distance=distance, bounds=BOX).value
        assert result.value == pytest.approx(alone, rel=1e-5)
        assert alone * (1 - 1e-3) <= result.lower_bound <= alone


@both_distances
@pytest.mark.parametrize(
    ("data", "family", "high"), [("five_blobs.csv", "gaussian", 1), ("waits.csv", "exponential", 0.15)]
)
def test_a_rough_solve_finds_the_value_whether_or_not_a_mixture_fits(data, family, high, distance):
    bounds = BOX if family == "gaussian" else [(0.01, high)]
    accurate = relax(samples(data), family, distance, 3, bounds)
    (assembly,) = assemble_all([accurate._problem], 0)
    (rough,) = solve([assembly.program], replace(ROUGH, relative_gap=1e-2))
    assert rough.value == pytest.approx(accurate.value, rel=2e-2)
