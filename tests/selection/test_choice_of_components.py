"""The search finds the number of components and their structure."""

import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from sosmix import Mixture, MomentMixture
from sosmix._sos.atoms.seeding import RelaxationSeeder
from sosmix.families import Gaussian, Poisson


def agreement(found, X, labels):
    return adjusted_rand_score(labels, found.mixture.predict(X))


def test_evidence_covers_every_count_and_agrees_with_the_choice(fit, blobs):
    X, labels = blobs
    found = fit(X, seeder=RelaxationSeeder())
    counts = [item.n_components for item in found.evidence]
    chosen = min(found.evidence, key=lambda item: item.bic)
    assert counts == list(range(1, len(counts) + 1)) and len(counts) > 3
    assert chosen.n_components == found.mixture.n_components == 3 and agreement(found, X, labels) == 1
    total = found.mixture.score_samples(X).sum()
    assert chosen.bic == pytest.approx(found.n_parameters * np.log(len(X)) - 2 * total)
    assert chosen.aic == pytest.approx(2 * found.n_parameters - 2 * total)
    assert chosen.icl == pytest.approx(chosen.bic - 2 * np.log(found.mixture.predict_proba(X).max(axis=1)).sum())
    assert found.notes == ()


@pytest.mark.parametrize(
    ("expected", "factors"),
    [
        ("spherical", [np.eye(3), 2 * np.eye(3), 0.5 * np.eye(3)]),
        ("diag", [np.diag([1, 2, 0.5]), np.diag([3, 1, 2]), np.diag([0.3, 0.3, 1])]),
        ("tied", [[[1, 1, 0], [0, 1, 1], [0, 0, 1]]] * 3),
        ("full", [[[1, 1, 0], [0, 1, 1], [0, 0, 1]], [[2, -2, 0], [0, 0.3, 0], [0, 1, 3]], 0.5 * np.eye(3)]),
    ],
)
def test_chooses_the_structure_that_made_the_data(fit, expected, factors):
    rng = np.random.default_rng(0)
    X = np.concatenate([rng.standard_normal((300, 3)) @ f + 20 * m for f, m in zip(factors, np.eye(3), strict=True)])
    found = fit(X)
    assert (found.mixture.n_components, found.covariance_type) == (3, expected)
    assert isinstance(found.mixture.family, Gaussian) == (expected in ("spherical", "diag"))


def test_criteria_differ_on_overlapping_components(fit):
    rng = np.random.default_rng(1)
    x = rng.normal(rng.choice([0, 2.2], 2500))
    assert fit(x, criterion="bic").mixture.n_components == 2
    assert fit(x, criterion="icl").mixture.n_components == 1
    assert fit(x, criterion="aic", max_components=4).mixture.n_components >= 2


def test_one_gaussian_is_one_component(fit):
    rng = np.random.default_rng(2)
    assert [fit(rng.standard_normal((120, n))).mixture.n_components for n in (1, 2, 4, 10)] == [1] * 4


def test_a_grid_of_more_clusters_than_any_seed(fit):
    labels = np.repeat(np.arange(25), 24)
    X = 8 * np.column_stack(divmod(labels, 5)) + np.random.default_rng(3).standard_normal((600, 2))
    found = fit(X)
    assert found.mixture.n_components == 25 and agreement(found, X, labels) > 0.99
    assert agreement(fit(X, n_components=25), X, labels) > 0.99


def test_the_limit_is_kept_and_reported(fit, blobs):
    found = fit(blobs[0], max_components=2)
    assert found.mixture.n_components == found.evidence[-1].n_components == 2
    assert "max_components" in found.notes[0]


def test_recovers_from_a_useless_seeder_or_start(fit, blobs):
    X, labels = blobs
    assert agreement(fit(X, seeder=lambda groups, _: [points[:1] for points, _ in groups]), X, labels) == 1
    far = Mixture("gaussian", [0.5, 0.5], [[50, 50, 0, 0], [60, 60, 0, 0]])
    assert agreement(fit(X, start=lambda: far), X, labels) == 1


@pytest.mark.parametrize(("n_rows", "n"), [(200, 10), (45, 200)])
def test_many_dimensions(fit, n_rows, n):
    X, labels = make_blobs(n_rows, n, centers=3, random_state=0)
    found = fit(X)
    assert found.mixture.n_components == 3 and agreement(found, X, labels) == 1


def test_many_correlated_columns(fit):
    rng = np.random.default_rng(4)
    X, labels = make_blobs(240, 60, centers=3, random_state=0)
    X += rng.standard_normal((240, 3)) @ rng.standard_normal((3, 60)) * 2
    found = fit(X)
    assert found.covariance_type == "tied-factors:3" and agreement(found, X, labels) == 1
    assert found.log_likelihood == pytest.approx(found.mixture.score_samples(X).sum())


def test_clusters_hidden_among_noise_columns(fit, blobs):
    X = np.hstack([np.random.default_rng(5).normal(0, 30, (300, 40)), blobs[0]])
    assert agreement(fit(X), X, blobs[1]) == 1


@pytest.mark.parametrize("seed", range(2))
def test_gaussian_clusters_with_few_rows_for_their_covariances_are_not_taken_for_tails(fit, seed):
    rng = np.random.default_rng(seed)
    labels, means = rng.integers(3, size=300), rng.normal(size=(3, 10))
    means *= 5 / np.linalg.norm(means - np.roll(means, 1, axis=0), axis=1).mean()
    factors = rng.normal(size=(3, 10, 20)) / np.sqrt(20)
    X = means[labels] + np.einsum("mij,mj->mi", factors[labels], rng.normal(size=(300, 20)))
    found = fit(X)
    assert found.mixture.n_components == 3 and agreement(found, X, labels) > 0.9


def test_one_core_in_one_halo_is_two_components(fit):
    rng = np.random.default_rng(7)
    assert fit(rng.normal(0, rng.choice([1, 5], 600))).mixture.n_components == 2


def test_excess_zeros_are_a_poisson_component(fit):
    rng = np.random.default_rng(8)
    found = fit(rng.poisson(rng.choice([0, 5], 1000)), family=Poisson())
    np.testing.assert_allclose(found.mixture.parameters, [[0], [5]], atol=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 5}, "more than"),
        ({"covariance_type": "round"}, "covariance_type must be"),
        ({"criterion": "best"}, "criterion must be"),
        ({"outliers": "drop"}, "outliers must be"),
        ({"family": Poisson(), "covariance_type": "full"}, "needs a Gaussian"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        MomentMixture(**options).fit([0, 1, 2, 3])
