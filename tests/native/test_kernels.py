"""The compiled kernels against SciPy, at sizes that do and do not fill their vectors and tiles."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, special, stats

from sosmix import Mixture
from sosmix._data.batch import Batch
from sosmix._data.moments.algebra import exponents
from sosmix._native.em import confine_each, to_responsibilities
from sosmix._native.proofs import fastest_growth
from sosmix._native.search import agreement, likeliest, split_gains
from sosmix._proofs.stepped import _best_heights
from sosmix._proofs.windows import _gaussian_moments
from sosmix.families import FullGaussian
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.scatter import Scatter

SIZES = [(1, 1), (7, 2), (33, 3), (130, 5), (67, 6), (1001, 13)]


@pytest.mark.parametrize(("m", "n"), SIZES)
def test_densities_are_scipys(m, n):
    rng = np.random.default_rng([m, n])
    X, means, roots = rng.normal(0, 3, (m, n)), rng.normal(size=(3, n)), rng.normal(size=(3, n, 2 * n))
    covariances, weights = roots @ roots.mT, [0.2, 0.3, 0.5]
    mixture = Mixture(FullGaussian(), weights, FullGaussian().estimate(means, covariances))
    terms = [np.reshape(stats.multivariate_normal(*own).logpdf(X), m) for own in zip(means, covariances, strict=True)]
    expected = special.logsumexp(terms + np.log(weights)[:, None], axis=0)
    assert mixture.score_samples(X) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("m", "count"), SIZES)
def test_responsibilities_are_the_softmax(m, count):
    rng = np.random.default_rng([m, count])
    joint, weights = rng.normal(-500, 30, (2, count, m)), rng.random(m)
    densities, shares = special.logsumexp(joint, axis=1), special.softmax(joint, axis=1) * weights
    assert to_responsibilities(joint, weights) == pytest.approx(densities, rel=1e-14)
    assert joint == pytest.approx(shares, rel=1e-12, abs=1e-40)


@pytest.mark.parametrize("is_diagonal", [True, False])
@pytest.mark.parametrize(("m", "n"), SIZES)
def test_scatters_keep_their_digits_far_from_the_origin(m, n, is_diagonal):
    rng, scatter = np.random.default_rng([m, n]), Scatter(n, is_diagonal)
    offsets, shares = rng.integers(-50, 50, (m, n)).astype(float), rng.random((2, m))
    data = Observations(Batch(offsets + 1e9), np.ones(m), np.zeros(m), offsets.T + 1e9)
    for own, count, mean, found in zip(shares, *scatter.parts(scatter.of(data, shares)), strict=True):
        centred = offsets - np.average(offsets, axis=0, weights=own)
        expected = centred.T * own @ centred / own.sum()
        assert count == pytest.approx(own.sum())
        assert mean - 1e9 == pytest.approx(offsets[0] - centred[0], abs=1e-6)
        assert found == pytest.approx(expected.diagonal() if is_diagonal else expected, abs=1e-9)


def test_gaussian_moments_are_those_by_quadrature():
    rng, (nodes, weights) = np.random.default_rng(0), np.polynomial.hermite_e.hermegauss(8)
    means, roots = rng.normal(size=(2, 300)), rng.normal(size=(2, 2, 300))
    points = means[:, None] + np.einsum("ijl,jq->iql", roots, np.reshape(np.meshgrid(nodes, nodes), (2, -1)))
    masses = np.outer(weights, weights).ravel() / weights.sum() ** 2
    expected = np.array([masses @ (points[0] ** a * points[1] ** b) for a, b in exponents(2, 6)])
    found = _gaussian_moments(6, list(means), np.einsum("ikl,jkl->ijl", roots, roots))
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_both_searches_for_a_bet_reach_the_growth_that_slsqp_finds(seed):
    counts, centre = np.arange(31), 11 + 2 * seed
    masses = 0.98 * stats.binom.pmf(counts, 30, centre / 30) + 0.02 / 31
    rivals, gains = stats.binom.pmf(counts, 30, (centre + np.array([[-6], [7]])) / 30), np.abs(counts - centre) < 4
    limits, start = np.vstack([np.diag(np.where(gains, -1.0, 1.0)), rivals]), np.where(gains, 1.0, -0.5)
    best = optimize.minimize(
        lambda f: -masses @ np.log1p(f),
        start,
        jac=lambda f: -masses / (1 + f),
        bounds=[(-1 + 1e-9, None)] * 31,
        constraints=optimize.LinearConstraint(limits, ub=0),
        options={"ftol": 1e-12, "maxiter": 500},
    )
    for found in fastest_growth(np.eye(31), masses, limits, start, 1.0), _best_heights(masses, rivals, gains):
        assert (limits @ found).max() <= 0 and masses @ np.log1p(found) == pytest.approx(-best.fun, rel=0.02)


def test_an_input_of_any_type_or_layout_is_converted_and_nothing_is_kept():
    shares = np.array([[1, 5, 0], [2, 3, 4]])
    for given in shares, np.asfortranarray(shares, float), shares.astype(">f8"), shares.astype(float):
        before = sys.getrefcount(given)
        labels, after = likeliest(given), sys.getrefcount(given)
        assert labels.tolist() == [1, 0, 1] and after == before


def test_arrays_of_the_wrong_size_or_layout_are_refused_before_the_kernel_runs():
    with pytest.raises(TypeError, match="needs 16 numbers"):
        split_gains(np.ones((2, 4)), np.ones((2, 2, 3)), np.ones((2, 4)), np.ones(4))
    means, ends = np.zeros((1, 3, 2)), np.ones((1, 3, 1))
    for covariances in np.ones((1, 2, 2, 2)), np.ones((1, 3, 2, 4))[..., ::2], np.ones((1, 3, 2, 2), dtype=np.int64):
        with pytest.raises((TypeError, ValueError)):
            confine_each(means, covariances, -ends, ends)
    assert not means.any()


def test_a_lack_of_memory_raises_and_the_next_call_works():
    labels = np.arange(4) % 2
    with pytest.raises(MemoryError):
        agreement(labels, labels, np.ones(4), 1 << 26, 0.0)
    assert agreement(labels, labels, np.ones(4), 2, 0.0) == 1


def figures(threads, is_plain=False):
    code = f"""
import numpy as np, sosmix._native
sosmix._native.thread_count = lambda: {threads}
if {is_plain}:
    sosmix._native.variant = lambda: "plain"
from sosmix import MomentClustering, MomentMixture
rng = np.random.default_rng(0)
X = rng.standard_normal((1500, 7)) + 3 * rng.standard_normal((3, 7))[rng.integers(3, size=1500)]
plain, gaps = MomentMixture().fit(X), np.where(rng.random(X.shape) < 0.1, np.nan, X)
models = plain, MomentClustering().fit(gaps), MomentMixture(3, detection_limits=(-2, None)).fit(X[:300])
print(*(model.mixture_.score_samples(X).mean() for model in models))
print(*(region.log_evidence for region in plain.proof_.regions))
"""
    environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
    return np.array(subprocess.check_output([sys.executable, "-c", code], env=environment).split(), dtype=float)


def test_no_digit_depends_on_the_threads_and_only_the_last_on_the_processor():
    alone = figures(1)
    assert len(alone) == 6 and np.array_equal(alone, figures(3))
    assert figures(1, is_plain=True)[:3] == pytest.approx(alone[:3], rel=1e-6)
