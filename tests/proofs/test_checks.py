"""The checks that the guarantee rests on, against quadrature, exact arithmetic and brute force."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import optimize, special, stats

from sosmix import prove_components
from sosmix._data.moments.algebra import exponents
from sosmix._proofs.bernstein import are_negative, nodes
from sosmix._proofs.cells import Blobs, are_disjoint, cells_around, half_planes
from sosmix._proofs.design import CuttingPlanes
from sosmix._proofs.kinds import MeanFamily
from sosmix._proofs.stepped import StepDesigner
from sosmix._proofs.windowed import WindowedTest, at_nodes, surrounds_origin
from sosmix._proofs.windows import GammaWindow, GaussianWindow, cushion
from sosmix.families import Binomial, Exponential, Gamma, NegativeBinomial, Poisson

POLYGON = np.array([[-1.3, -2.5], [1.4, -1.5], [1.6, 1.0], [-0.5, 3.0], [-3.0, 1.0]])
INTERVAL = np.array([[-1.2], [1.7]])
CASES = {
    "plane": (GaussianWindow(2, 8), POLYGON),
    "line": (GaussianWindow(1, 10), INTERVAL),
    "gamma": (GammaWindow(2.5, 6), INTERVAL),
}


@cache
def designed(name):
    window, cell = CASES[name]
    n = window.n
    blobs = Blobs(np.ones(1), np.zeros((1, n)), np.eye(n)[None] / 4)
    return CuttingPlanes(
        WindowedTest(window, np.zeros(n), np.eye(n), np.empty(0)), cell, blobs.masses, 1.0, np.zeros(n)
    ).finish()


def q(test, z):
    return np.prod(z[:, None] ** exponents(z.shape[1], test.window.degree), axis=2) @ test.coefficients


def f(test, z):
    return q(test, z) * test.window.weight(z.T)


def windowed_mean(test, mean, root):
    """E[q w] / E[w] under N(mean, root rootᵀ), by Gauss–Hermite quadrature, which is exact."""
    n = len(mean)
    points, weights = special.roots_hermitenorm(6)
    grid = np.indices((6,) * n).reshape(n, -1).T
    inner = np.linalg.inv(np.eye(n) + root.T @ root)
    standard = points[grid] @ np.linalg.cholesky(inner).T - inner @ root.T @ mean
    return np.average(q(test, mean + standard @ root.T), weights=weights[grid].prod(axis=1))


@pytest.mark.parametrize("height, is_negative", [(-1e-7, True), (0.0, False), (1e-9, False)])
def test_a_narrow_peak_between_the_nodes_is_found(height, is_negative):
    x, y = np.ix_(nodes(4), nodes(2))
    values = height - (x - 0.3141) ** 2 * (1 + x**2) - (y - 0.7183) ** 2
    assert are_negative(values[None], np.zeros(1)) == is_negative


def test_errors_in_the_values_count_against_a_polynomial():
    values = np.full((1, 5), -1e-3)
    assert are_negative(values, np.array([1e-6]))
    assert not are_negative(values, np.array([1e-3]))
    assert not are_negative(values * np.nan, np.zeros(1))


@pytest.mark.parametrize("name", CASES)
def test_patches_are_polynomials_of_their_stated_degrees_and_sizes(name):
    window, cell = CASES[name]
    for patches in window.outsiders(cell):
        finer = at_nodes(replace(patches, degrees=tuple(degree + 2 for degree in patches.degrees)))
        assert (patches.sizes >= np.abs(finer).reshape(*finer.shape[:2], -1).max(axis=2).T).all()
        for axis, degree in enumerate(patches.degrees):
            series = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * nodes(degree + 2) - 1, degree + 2))
            assert np.abs(np.tensordot(series[-2:], finer, (1, 2 + axis))).max() < 1e-13 * patches.sizes.max()


def test_needles_have_the_moments_of_windowed_gaussians():
    test, rng = designed("plane"), np.random.default_rng(0)
    needles = test.window.outsiders(POLYGON)[1]
    for patch in range(needles.count):
        along, variance, turn = rng.random(3)
        side, fan = divmod(patch, 3)
        mean = POLYGON[side] + along * (POLYGON[(side + 1) % 5] - POLYGON[side])
        angle = np.pi * fan / 3 + np.arctan(0.578 * (2 * turn - 1))
        root = np.sqrt(variance / (1 - variance)) * np.array([[np.cos(angle), 0], [np.sin(angle), 0]])
        moments = needles.moments(*np.array([[patch]]), *np.array([[along], [variance], [turn]]))[:, 0]
        assert test.coefficients @ moments / moments[0] == pytest.approx(windowed_mean(test, mean, root), rel=1e-8)


@pytest.mark.parametrize("name", ["plane", "line"])
def test_no_gaussian_of_any_covariance_gains_from_outside(name):
    """An adversary climbs over all means beyond each side and all covariances, not only those that were checked."""
    test, (window, cell), rng = designed(name), CASES[name], np.random.default_rng(1)
    n, scale = window.n, replace(designed(name), coefficients=cushion(window.n, window.degree))
    assert test.holds(cell)
    assert windowed_mean(test, np.zeros(n), np.eye(n) / 2) > 0.3
    best = -np.inf
    for normal, offset in zip(*half_planes(cell), strict=True):

        def loss(x, normal=normal, offset=offset):
            mean = x[:n] + normal * max(0.0, offset - normal @ x[:n]) / (normal @ normal)
            return -windowed_mean(test, mean, x[n:].reshape(n, n)) / windowed_mean(scale, mean, x[n:].reshape(n, n))

        for _ in range(3):
            start = rng.normal(size=n + n * n)
            best = max(best, -optimize.minimize(loss, start, method="Nelder-Mead", options={"maxfev": 150}).fun)
    assert -0.1 < best < 0


def test_no_gamma_of_any_shape_gains_from_outside():
    test, (window, cell) = designed("gamma"), CASES["gamma"]
    assert test.holds(cell)
    j = window.sharpness**2

    def gain(mean, shape):
        points, weights = special.roots_genlaguerre(4, shape + j - 1)
        x = points / (shape / (1 + mean / window.sharpness) + j)
        return np.average(q(test, window.sharpness * (x[:, None] - 1)), weights=weights)

    assert gain(0.0, 25.0) > 0.3
    means = np.append(np.linspace(-2.499, -1.2, 12), 1.7 + np.append(0, np.geomspace(0.01, 1e4, 12)))
    assert max(gain(mean, shape) for mean in means for shape in np.geomspace(1e-3, 150, 30)) < 0


@pytest.mark.parametrize("name", CASES)
def test_a_test_fails_for_a_smaller_cell_a_higher_function_or_a_deeper_floor(name):
    test, (window, cell) = designed(name), CASES[name]
    assert not test.holds(0.8 * cell)
    assert not replace(test, coefficients=test.coefficients + 0.1 * cushion(window.n, window.degree)).holds(cell)
    assert not replace(test, coefficients=test.coefficients * 1.2 / -test.floor()).holds(cell)


@pytest.mark.parametrize("name", CASES)
def test_the_floor_and_the_rounded_values_are_true_and_close(name):
    test, rng = designed(name), np.random.default_rng(2)
    n = test.window.n
    z = rng.normal(size=(20_000, n)) * rng.choice([1.5, 3, 20], size=(20_000, 1))
    assert -1 <= test.floor() <= f(test, z).min() <= 0.9 * test.floor()
    points = z[:3000]
    for radius in (0.0, 0.02, 0.5, 50.0):
        least = test.least_values(points, np.full_like(points, radius))
        for _ in range(8):
            assert (least <= f(test, points + radius * rng.uniform(-1.5, 1.5, points.shape).clip(-1, 1))).all()
    assert test.least_values(points, 0 * points) == pytest.approx(f(test, points), abs=1e-5)


def test_the_allowance_for_rounding_covers_exact_arithmetic():
    window, cell = CASES["line"]
    needles = window.outsiders(3 * cell)[1]
    computed = at_nodes(needles)
    for end, column in enumerate(np.moveaxis(computed, 0, 2)):
        for variance, moments in zip(map(Fraction, nodes(10)), column, strict=True):
            mean, exact = Fraction(3 * cell[end, 0]) * (1 - variance), [Fraction(1)]
            for k in range(10):
                exact.append(mean * exact[k] + k * variance * exact[k - 1])
            errors = [abs(float(a - Fraction(b))) for a, b in zip(exact, moments, strict=True)]
            assert (errors <= 10 * np.finfo(float).eps * needles.sizes[end]).all()


@pytest.mark.parametrize(
    "family, means, law",
    [
        (Poisson(), [0.5, 6, 20], stats.poisson),
        (Binomial(30), [2, 14, 27], lambda mean: stats.binom(30, mean / 30)),
        (NegativeBinomial(8), [1, 10, 60], lambda mean: stats.nbinom(8, 8 / (8 + mean))),
        (Exponential(), [1, 30, 900], lambda mean: stats.expon(scale=mean)),
        (Gamma(6), [1, 4, 15], lambda mean: stats.gamma(6, scale=mean / 6)),
    ],
)
def test_no_mean_outside_a_step_tests_cell_gains(family, means, law):
    designer = StepDesigner(MeanFamily(family), np.full(3, 1 / 3), np.array(means, float))
    designs = designer.designs([(0,), (1,), (2,)])
    assert are_disjoint([design.cell for design in designs])
    trials = np.geomspace(1e-4, min(family.support[1], 1e5), 1500)
    for design, mean in zip(designs, means, strict=True):
        test, ((low,), (high,)) = design.finish(), design.cell
        gains = np.diff(law(trials[:, None]).cdf(test.edges), prepend=0, append=1) @ test.heights
        assert low < mean < high
        assert gains[(trials < low) | (trials > high)].max() <= 1e-12 < gains.max()
        assert not test.holds(mean + (design.cell - mean) * 0.8)
        assert not replace(test, heights=np.where(test.heights > 0, 1, 0.01) * test.heights).holds(design.cell)
    middle = designs[1].finish()
    assert not replace(middle, heights=np.append(1e-9, middle.heights[1:])).holds(designs[1].cell)


@pytest.mark.parametrize("n", [1, 2])
def test_cells_are_convex_and_disjoint(n):
    rng = np.random.default_rng(n)
    for _ in range(20):
        roots = rng.normal(size=(7, n, n)) * rng.choice([0.01, 1], size=(7, 1, n))
        blobs = Blobs(rng.dirichlet(np.ones(7)), 3 * rng.normal(size=(7, n)), roots @ roots.mT + 1e-6 * np.eye(n))
        blobs.covariances[0] *= 1e-12
        cells = cells_around(blobs, 6.0)
        assert all(surrounds_origin(cell - mean) for cell, mean in zip(cells, blobs.means, strict=True))
        assert are_disjoint(cells)
        assert not are_disjoint([*cells, (cells[0] + blobs.means[0]) / 2])


def test_a_test_function_that_fails_its_check_proves_nothing(monkeypatch):
    X = np.random.default_rng(0).normal([0, 9] * 200)
    assert prove_components(X).at_least == 2
    monkeypatch.setattr("sosmix._proofs.windowed.WindowedTest.holds", lambda *_: False)
    proof = prove_components(X)
    assert proof.at_least == 1 and "failed its check" in proof.notes[0] and proof.verify()
