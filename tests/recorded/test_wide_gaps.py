"""Missing cells in tables so wide that components differ only along leading axes."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from sklearn.metrics import adjusted_rand_score

import sosmix
from sosmix import Mixture, MomentClustering, MomentMixture
from sosmix._data import sketch
from sosmix._data.batch import Batch
from sosmix._native.em import invert_each
from sosmix.families import FullGaussian
from sosmix.families._emissions.covariance_structures import Structure
from sosmix.families._emissions.gaussian import GaussianModel
from sosmix.families._emissions.student import StudentModel
from sosmix.families._emissions.subspace import Subspace
from sosmix.families._projected import Projected
from sosmix.families._student import as_students

MEANS = np.array([[1.0, 0.0, -1.0], [-2.0, 1.0, 0.5]])
SCALES = np.array([[[1.0, 0.4, 0.0], [0.4, 2.0, 0.3], [0.0, 0.3, 0.1]], np.diag([0.5, 1.5, 3.0])])


@pytest.fixture(scope="module")
def space():
    """Three inner axes and two outer ones, in nine columns."""
    rng = np.random.default_rng(0)
    axes, variances = np.linalg.qr(rng.normal(size=(9, 5)))[0].T, np.array([1e-9, 1e-9, 1e-9, 2.0, 0.3])
    center, scale = rng.normal(size=9), rng.uniform(0.5, 3, 9)
    return Subspace(center, scale, np.arange(5) < 3, variances, axes, 0.3, totals=np.full(5, 3.0))


def rows_of(space, count=23):
    """With 0 to 9 cells missing."""
    rng = np.random.default_rng(1)
    X = space.joined(rng.normal(0, 1.5, (count, 3)), rng)
    return np.where(rng.permuted(np.arange(9) < np.arange(count)[:, None] % 10, axis=1), np.nan, X)


def groups(rows, columns, share, seed=0):
    rng = np.random.default_rng(seed)
    labels, X = rng.integers(3, size=rows), rng.standard_normal((rows, columns))
    for k in range(3):
        own = labels == k
        X[own] += rng.standard_normal((own.sum(), 2)) @ rng.normal(0, 0.6, (2, columns)) + rng.normal(0, 1.5, columns)
    return np.where(rng.random(X.shape) < share, np.nan, X), labels, X


@pytest.mark.parametrize(("count", "n"), [(1, 1), (3, 2), (258, 7)])
def test_small_matrices_are_inverted_as_numpy_does(count, n):
    roots = np.random.default_rng(n).normal(size=(count, n, 2 * n))
    inverses, volumes = invert_each(roots @ roots.mT)
    assert inverses == pytest.approx(np.linalg.inv(roots @ roots.mT), rel=1e-8)
    assert volumes == pytest.approx(np.linalg.slogdet(roots @ roots.mT)[1] / 2)


def test_densities_and_guesses_are_those_of_the_marginals_in_all_columns(space):
    mixture = Mixture(Projected.onto(space, FullGaussian()), [0.6, 0.4], FullGaussian().estimate(MEANS, SCALES))
    X, means, covariances = rows_of(space), space.lifted_means(MEANS), space.lifted_covariances(SCALES)
    for row, score, guess in zip(X, mixture.score_samples(X), mixture.impute(X), strict=True):
        known, joint, expected = ~np.isnan(row), np.log([0.6, 0.4]), means.copy()
        for k, (mean, covariance) in enumerate(zip(means, covariances, strict=True) if known.any() else ()):
            block = covariance[np.ix_(known, known)]
            joint[k] += stats.multivariate_normal(mean[known], block).logpdf(row[known])
            expected[k] += covariance[:, known] @ np.linalg.solve(block, (row - mean)[known])
        assert score == pytest.approx(special.logsumexp(joint), abs=1e-5)
        assert guess == pytest.approx(special.softmax(joint) @ expected, abs=1e-5)


def test_a_student_density_of_one_known_cell_integrates_to_one(space):
    family, theta = as_students(space, MEANS, SCALES, np.full((2, 1), 4.0))
    line, X = np.sinh(np.linspace(-7, 7, 2001)), np.full((2001, 9), np.nan)
    X[:, 4] = line
    density = np.exp(Mixture(family, [0.6, 0.4], theta).score_samples(X))
    assert integrate.simpson(density, x=line) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("kind", [GaussianModel, StudentModel])
@pytest.mark.parametrize("code", ["VVV", "VVI"])
def test_the_expected_statistics_give_the_slopes_of_the_likelihood(space, kind, code):
    X, weights = rows_of(space), np.linspace(0.5, 2, 23)
    batch = Batch(X, np.where(np.isnan(X), -np.inf, X), np.where(np.isnan(X), np.inf, X))
    model = kind(space, Structure(code), None, np.empty((0, 3)))
    data, log_weights = model.observe(batch, weights), np.zeros((1, 1))
    start = model.first_statistics(data, weights[None, None])
    parameters = model.maximize(start, None)
    statistics = model.expect(data, parameters, log_weights)[1]
    (count,), (mean,), (scatter,) = model.scatter.parts(statistics[0])
    total = count * (statistics[0, 0, -2] if model.has_heavy_tails else 1)
    full = np.diag if code == "VVI" else np.asarray
    shift, precision = mean - parameters.means[0, 0], np.linalg.inv(full(parameters.covariances[0, 0]))

    def slope(entries):
        moved = (model.maximize(start + step * entries, None) for step in (1e-4, -1e-4))
        above, below = (model.expect(data, own, log_weights)[0][0] @ weights for own in moved)
        return (above - below) / 2e-4

    assert [slope(own) for own in np.eye(start.shape[2])[1:4]] == pytest.approx(total * precision @ shift, abs=1e-3)
    by_scale = precision @ (total * (full(scatter) + np.outer(shift, shift))) @ precision - count * precision
    variances = np.eye(start.shape[2])[model.scatter.variances]
    assert [slope(own) for own in variances] == pytest.approx(by_scale.diagonal() / 2, abs=1e-3)


@pytest.mark.parametrize(("rows", "columns", "share"), [(900, 70, 0.01), (600, 70, 0.25), (150, 400, 0.2)])
@pytest.mark.parametrize("estimator", [MomentMixture, MomentClustering])
def test_correlated_groups_survive_their_gaps(estimator, rows, columns, share):
    X, labels, _ = groups(rows, columns, share)
    model = estimator().fit(X)
    assert model.covariance_type_ == "subspace" and adjusted_rand_score(labels, model.predict(X)) == 1


def test_rows_with_next_to_no_cells_make_no_group_and_bias_no_spread():
    X, labels, whole = groups(900, 70, 0.05)
    X[:200][np.random.default_rng(0).random((200, 70)) < 0.96] = np.nan
    X[:, 5] = np.where(np.isnan(X[:, 5]), np.nan, 7.0)
    model = MomentMixture().fit(X)
    assert model.n_components_ == 3 and adjusted_rand_score(labels[200:], model.predict(X[200:])) == 1
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    own = np.delete(whole[200:], 5, axis=1)[model.predict(X[200:]) == 0]
    assert np.trace(model.covariances_[0]) == pytest.approx(own.var(axis=0).sum(), rel=0.06)


def test_a_nearly_empty_row_outside_the_sketch_is_no_outlier(monkeypatch):
    monkeypatch.setattr(sketch, "_MAX_ROWS", 500)
    X = groups(3000, 120, 0.03, seed=2)[0]
    X[5, 1:] = np.nan
    model = MomentMixture(3).fit(X)
    assert not any("outliers" in note for note in model.notes_)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())


def test_with_words_and_weights_and_saved(tmp_path):
    X, labels, _ = groups(300, 250, 0.1)
    table = pd.DataFrame(X).add_prefix("x").assign(kind=pd.Categorical(np.array(["a", "b", "a"])[labels]))
    model = MomentClustering(3).fit(table, sample_weight=1 + np.arange(300) % 2)
    assert adjusted_rand_score(labels, model.labels_) == 1
    model.mixture_.save(tmp_path / "model.json")
    assert np.array_equal(sosmix.Mixture.load(tmp_path / "model.json").predict(table), model.mixture_.predict(table))
