"""The bound over all orders, against closed forms and random mixtures from the set."""

import numpy as np
import pytest
from scipy import special, stats

from sosmix import Mixture, closest_mixture
from sosmix._closest.branching import least_expectation
from sosmix._closest.cells import CELL_PROBLEMS
from sosmix._sos.targets.target import as_target
from sosmix.families import Gaussian, Poisson
from sosmix.families._lookup import as_family
from sosmix.families._sets.region import resolve_region
from sosmix.families._univariate import Univariate

BOXES = {
    "gaussian": [(-1, 2), (0.3, 1)],
    "gaussian-full": [(-1, 2), (0.1, 1)],
    "gaussian-spherical": [(-1, 2), (0.3, 1)],
    "gaussian-known:0.2": [(-1, 2)],
    "lognormal": [(-1, 1), (0.3, 1)],
    "student": [(0, 1), (0.3, 1), (2.5, 9)],
    "exponential": [(0.2, 3)],
    "gamma:6": [(0.2, 3)],
    "gamma": [(0.5, 3), (1, 9)],
    "weibull": [(0.5, 3), (0.8, 4)],
    "poisson": [(0.05, 9)],
    "binomial:7": [(0.02, 0.98)],
    "negative-binomial:2": [(0.05, 6)],
    "negative-binomial": [(0.05, 6), (1, 9)],
}


def members(box, count, seed=0):
    return np.random.default_rng(seed).uniform(*np.transpose(box), (count, len(box)))


def grid_for(laws):
    if laws.is_discrete:
        return np.arange(min(laws.support[1], 400) + 1), 1.0
    t = np.linspace(-12, 9, 6000) if laws.support[0] == 0 else np.linspace(-9, 9, 6000)
    x = np.exp(t) if laws.support[0] == 0 else np.sinh(t)
    return x, np.gradient(x)


@pytest.mark.parametrize("name", BOXES)
def test_the_roughness_bounds_fifth_differences_and_the_stop_losses_are_exact(name):
    laws = Univariate(as_family(name))
    x, lengths = grid_for(laws)
    for theta in members(BOXES[name], 4):
        for i, bound in enumerate(laws.roughness(theta[None])[0]):
            step = min(0.05 * bound**-0.2, 0.005)
            moved = theta + np.outer(np.arange(6) - 2.5, step * np.eye(len(theta))[i])
            fifth = np.abs(np.diff(np.exp(laws.log_densities(x, moved)), 5, axis=0)) * lengths
            assert fifth.sum() / step**5 <= 1.01 * bound + 1e-13 / step**5
        edges, masses = np.array([-2.0, 0, 1, 3, 8]), np.exp(laws.log_densities(x, theta[None])) * lengths
        losses = laws.stop_losses(edges, theta[None], laws.sides(edges, theta[None]))
        for side, loss in zip((-1, 1), losses, strict=True):
            np.testing.assert_allclose(loss, masses @ np.maximum(side * (x[:, None] - edges), 0), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", BOXES)
def test_no_member_lies_below_the_bound_on_a_random_potential(name):
    laws, rng = Univariate(as_family(name)), np.random.default_rng(1)
    target = as_target(stats.poisson(2) if laws.is_discrete else stats.gamma(3, scale=0.4))
    edges = np.arange(-1.0, 12) if laws.is_discrete else np.linspace(-2, 5, 20)
    region = resolve_region(laws.family, 1, bounds=BOXES[name])
    for distance in ("tv", "w2"):
        problem = CELL_PROBLEMS[distance](target, laws, edges)
        features = problem.features(members(BOXES[name], 4000))
        slopes = np.append(rng.uniform(-1, 1, features.shape[1] - 1), -1)
        values = features @ slopes
        with np.errstate(all="ignore"):
            rough = least_expectation(problem, region, slopes, np.median(values), 1e-3, 300_000).bound
            close = least_expectation(problem, region, slopes, values.min(), 1e-3, 300_000).bound
        assert max(rough, close) <= values.min() < close + 0.3 * np.ptp(values)


def distances(target, laws, mixtures, distance):
    x, lengths = grid_for(laws)
    p = (target.pmf(x) if laws.is_discrete else target.pdf(x)) * lengths
    levels = (np.arange(20_000) + 0.5) / 20_000
    for weights, theta in mixtures:
        q = weights @ np.exp(laws.log_densities(x, theta)) * lengths
        if distance == "w2":
            ours, theirs = (x[np.searchsorted(own.cumsum() / own.sum(), levels)] for own in (p, q))
            yield np.mean((ours - theirs) ** 2)
        else:
            yield np.abs(p - q).sum() if distance == "tv" else special.rel_entr(p, q + 1e-300).sum()


@pytest.mark.parametrize(
    ("target", "family", "bounds", "distance", "known"),
    [
        (stats.uniform(), "gaussian", [(0, 1), (0.1, 1)], "tv", 0.11622),
        (stats.uniform(), "gaussian", [(0, 1), (0.1, 1)], "w2", 0.00017731),
        (stats.binom(10, 0.4), "poisson", [(0, 10)], "tv", 0.2439),
        (stats.binom(10, 0.4), "poisson", [(0, 10)], "w2", 0.398),
        (stats.gamma(2, 0, 0.5), "exponential", [(0.01, 5)], "w2", 0.051894),
        (stats.gamma(2, 0, 0.5), "exponential", [(0, 5)], "kl", 1 - stats.gamma(2, 0, 0.5).entropy()),
    ],
)
def test_the_gap_closes_and_no_random_mixture_is_closer(target, family, bounds, distance, known):
    best, laws = closest_mixture(target, None, family, distance, bounds=bounds), Univariate(as_family(family))
    assert 0.99 * best.distance <= best.lower_bound <= best.distance == pytest.approx(known, rel=0.005)
    assert best.verify() and "Proven: no mixture of any order" in best.summary()
    rng, own = np.random.default_rng(0), best.mixture
    anywhere = [(rng.dirichlet(np.ones(k)), members(bounds, k, k)) for k in range(1, 40)]
    nearby = [
        (
            rng.dirichlet(3000 * own.weights),
            (own.parameters * rng.normal(1, 0.02, own.parameters.shape)).clip(*np.transpose(bounds)),
        )
        for _ in range(60)
    ]
    attained, *others = distances(target, laws, [(own.weights, own.parameters), *anywhere, *nearby], distance)
    assert attained == pytest.approx(best.distance, rel=0.02) and min(others) > 0.98 * best.lower_bound
    object.__setattr__(best, "lower_bound", 1.002 * best.distance)
    assert not best.verify()


def test_a_curved_set():
    """The standard Gaussian lies ½ from the disc, in the plane of m and σ where W2 is Euclidean."""
    best = closest_mixture(stats.norm(), distance="w2", parameter_set="(m1 - 1)^2 + (sigma1 - 1)^2 <= 0.25")
    assert 0.2475 < best.lower_bound <= 0.25 == pytest.approx(best.distance, rel=3e-3)


def test_a_target_inside_the_set_has_the_bound_0():
    best = closest_mixture(Mixture("poisson", [0.3, 0.7], [1, 6]), family="poisson", distance="tv")
    assert best.lower_bound == 0 and best.distance < 1e-4 and not best.notes


def test_what_has_no_bound():
    class Own(Poisson):
        pass

    given = closest_mixture(stats.laplace(), 1)
    assert given.lower_bound is None and not given.verify()
    with pytest.raises(ValueError, match="limits on m1 and sigma1"):
        closest_mixture(stats.laplace(), family=Gaussian())
    with pytest.raises(ValueError, match="needs one on the density's derivatives"):
        closest_mixture(stats.binom(5, 0.5), family=Own())
