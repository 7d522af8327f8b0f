"""With K given, the fit is the maximum that independent methods find."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.spatial.transform import Rotation
from sklearn.datasets import load_iris
from sklearn.mixture import GaussianMixture

from sosmix import MomentMixture
from sosmix.families import Binomial, Exponential, FullGaussian, Gamma, Gaussian, LogNormal, Poisson, Product
from sosmix.families._emissions.covariance_structures import Structure, all_structures
from sosmix.families._emissions.gaussian import GaussianModel
from sosmix.families._emissions.subspace import Subspace
from sosmix.families._sets.region import resolve_region


@pytest.mark.parametrize("covariance_type", ["spherical", "diag", "tied", "full"])
def test_matches_scikit_learn_from_many_starts(fit, covariance_type):
    X = load_iris().data
    peer = GaussianMixture(3, covariance_type=covariance_type, n_init=5, tol=1e-8, max_iter=1000, random_state=0).fit(X)
    found = fit(X, n_components=3, covariance_type=covariance_type)
    assert found.log_likelihood >= peer.score(X) * len(X) - 0.01
    assert found.log_likelihood == pytest.approx(found.mixture.score_samples(X).sum())
    assert found.n_parameters == peer._n_parameters()
    assert found.covariance_type == covariance_type
    assert found.fit.converged


def test_auto_means_full_when_the_rows_allow(fit):
    X = load_iris().data
    assert fit(X, n_components=3).log_likelihood == pytest.approx(-180.185, abs=0.01)
    assert fit(X[::6], n_components=3).n_parameters < 44


def model_of(structure, n):
    units = Subspace(np.zeros(n), np.ones(n), np.ones(n, bool), np.full(n, 1e-12))
    return GaussianModel(units, structure, None, np.empty((0, n)))


@pytest.mark.parametrize("structure", all_structures(3), ids=lambda structure: structure.code)
def test_each_structure_is_the_optimum_of_its_own_parameters(structure):
    """Against a general optimiser over volumes, shapes and orientations."""
    rng = np.random.default_rng(1)
    count, n, counts = 2, 3, np.array([30.0, 50.0])
    draws = rng.standard_normal((count, n, 12)) * [[1], [2], [4]] * [[[1]], [[1.5]]]
    scatters = draws @ draws.mT / 12
    copies = [{"I": 0, "E": 1, "C": 1, "V": count}[letter] for letter in structure.code]
    sizes = np.multiply(copies, [1, n - 1, 3])

    def covariances(x):
        volume, shape, angles = (
            np.broadcast_to(part.reshape(-1, width) if len(part) else np.zeros(width), (count, width))
            for part, width in zip(np.split(x, np.cumsum(sizes)[:2]), [1, n - 1, 3], strict=True)
        )
        spectra = np.exp(volume + np.column_stack([shape, -shape.sum(axis=1)]))
        if structure.code[2] == "C":
            factor = np.eye(n)
            factor[np.tril_indices(n, -1)] = angles[0]
            factor /= np.linalg.norm(factor, axis=1, keepdims=True)
            return factor @ factor.T * np.sqrt(spectra[:, :, None] * spectra[:, None, :])
        axes = Rotation.from_rotvec(angles.copy()).as_matrix()
        return axes * spectra[:, None, :] @ axes.mT

    def loss(matrices):
        return counts @ (np.linalg.slogdet(matrices)[1] + np.trace(np.linalg.solve(matrices, scatters), 0, 1, 2))

    given, last = scatters.diagonal(0, 1, 2) if structure.is_diagonal else scatters, None
    statistics, model = (
        np.column_stack([counts, np.zeros((count, n)), given.reshape(count, -1)]),
        model_of(structure, n),
    )
    for _ in range(100):
        last = model.maximize(statistics[None], last)
    (estimate,) = last.covariances
    best = optimize.minimize(lambda x: loss(covariances(x)), np.linspace(0.1, 0.5, sizes.sum()))
    assert loss(estimate[:, :, None] * np.eye(n) if structure.is_diagonal else estimate) == pytest.approx(
        best.fun, 1e-6
    )
    assert structure.n_parameters(count, n) == sizes.sum()
    assert Structure.named(structure.name) == structure


def test_spheres_are_in_the_users_units(fit, blobs):
    variances = fit(blobs[0] * [1, 3], n_components=3, covariance_type="spherical").mixture.covariances.diagonal(
        0, 1, 2
    )
    np.testing.assert_allclose(variances[:, 0], variances[:, 1])


@pytest.mark.parametrize(
    ("family", "law", "truth"),
    [
        (Poisson(), stats.poisson, (1.3, 2.7)),
        (Exponential(), lambda mean: stats.expon(scale=mean), (1.0, 6.0)),
        (Gamma(3), lambda mean: stats.gamma(3, scale=mean / 3), (1.0, 3.0)),
        (Binomial(8), lambda p: stats.binom(8, p), (0.3, 0.55)),
    ],
    ids=["poisson", "exponential", "gamma", "binomial"],
)
def test_slowly_converging_families_match_direct_maximisation(fit, family, law, truth):
    rng = np.random.default_rng(2)
    x = law(rng.choice(truth, 1000)).rvs(random_state=rng)
    values, counts = np.unique(x, return_counts=True)

    def loss(point):
        members = law(point[1:, None])
        densities = members.logpmf(values) if family.discrete else members.logpdf(values)
        return -special.logsumexp(densities, axis=0, b=[[point[0]], [1 - point[0]]]) @ counts

    best = optimize.minimize(loss, [0.5, *truth], method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-6})
    found = fit(x, family=family, n_components=2)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert found.covariance_type is None


def test_log_normal_is_the_gaussian_fit_of_the_logarithm(fit):
    rng = np.random.default_rng(3)
    logs = rng.normal(rng.choice([0, 3], 300), 0.6)
    found, plain = fit(np.exp(logs), family=LogNormal(), n_components=2), fit(logs, n_components=2)
    assert found.log_likelihood == pytest.approx(plain.log_likelihood - logs.sum(), abs=1e-4)


def test_eigenvalues_stay_within_their_bounds(fit, blobs):
    found = fit(blobs[0], family=FullGaussian((1.5, 3.0)))
    assert found.mixture.family == FullGaussian((1.5, 3.0))
    np.testing.assert_allclose(np.linalg.eigvalsh(found.mixture.covariances), np.full((3, 2), 1.5))


def test_a_box_takes_the_spread_about_the_confined_mean(fit):
    x = np.random.default_rng(4).normal(5, 1, 200)
    found = fit(x, n_components=1, region=resolve_region(Gaussian(), 1, bounds=[(0, 4), (0.1, 10)]))
    np.testing.assert_allclose(found.mixture.parameters, [[4, np.sqrt(np.mean((x - 4) ** 2))]], rtol=1e-6)


def test_a_curved_region_gives_the_constrained_optimum(fit):
    X = np.random.default_rng(5).poisson([6, 3], (200, 2))
    region = resolve_region(Poisson(), 2, parameter_set=["rate1 + rate2 <= 6"])
    found = fit(X, family=Poisson(), n_components=1, region=region)
    np.testing.assert_allclose(found.mixture.parameters[0], 6 * X.sum(axis=0) / X.sum(), rtol=1e-4)


def test_an_equality_ties_parameters_and_saves_one(fit):
    X = np.random.default_rng(6).standard_normal((200, 2)) * [1, 2]
    written = ["sigma1 == sigma2", "0.1 <= sigma1 <= 5", "0.1 <= sigma2 <= 5", "m1^2 + m2^2 <= 4"]
    found = fit(X, n_components=1, region=resolve_region(Gaussian(), 2, parameter_set=written))
    np.testing.assert_allclose(found.mixture.parameters[0, 2:], np.sqrt(X.var(axis=0).mean()), rtol=1e-3)
    assert found.n_parameters == 3


def test_a_product_of_counts_and_rounded_measurements(fit):
    rng = np.random.default_rng(7)
    side = rng.integers(0, 2, 20_000)
    X = np.column_stack([rng.poisson(2 + 8 * side), np.round(rng.normal(3 * side))])
    found = fit(X, family=Product(["poisson", "gaussian"]))
    np.testing.assert_allclose(found.mixture.parameters, [[2, 0, 1.04], [10, 3, 1.04]], atol=0.08)


def test_a_start_among_zeros_does_not_hold_a_rate_at_zero():
    counts = np.arange(8)
    rows = np.rint(1e5 * (stats.poisson.pmf(counts, 0.15) * 0.94 + stats.poisson.pmf(counts, 1.2) * 0.06))
    model = MomentMixture(2, family="poisson", weight_type="frequency").fit(counts, sample_weight=rows)
    assert model.means_.ravel() == pytest.approx([0.15, 1.2], rel=0.03)
