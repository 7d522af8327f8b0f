"""Code written for scikit-learn's GaussianMixture, known labels, and pickles."""

import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from sosmix import Mixture, MomentMixture

TRUTH = Mixture("gaussian-full", [0.3, 0.3, 0.4], [[0, 0, 1, 0.5, 1], [2, 4, 0.5, 0, 2], [5, 0, 1.5, -0.1, 1.4]])
X, LABELS = TRUTH.sample(600, 0)
PRECISIONS = {
    "full": np.tile(np.eye(2), (3, 1, 1)),
    "tied": np.eye(2),
    "diag": np.ones((3, 2)),
    "spherical": np.ones(3),
}


@pytest.mark.parametrize("covariance_type", PRECISIONS)
def test_a_start_gives_scikit_learns_fit_in_its_order(covariance_type):
    arguments = {
        "covariance_type": covariance_type,
        "means_init": TRUTH.means[::-1],
        "weights_init": [0.2, 0.3, 0.5],
        "precisions_init": PRECISIONS[covariance_type],
        "reg_covar": 0.1,
        "max_iter": 500,
        "tol": 1e-12,
        "n_init": 2,
        "init_params": "random",
    }
    ours, peer = MomentMixture(3, **arguments).fit(X), GaussianMixture(3, **arguments).fit(X)
    np.testing.assert_allclose(ours.means_, peer.means_, atol=1e-4)
    np.testing.assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-4)
    assert ours.lower_bound_ == pytest.approx(peer.lower_bound_)
    if covariance_type == "full":
        np.testing.assert_allclose(ours.precisions_, peer.precisions_, atol=1e-4)
        np.testing.assert_allclose(ours.precisions_cholesky_, peer.precisions_cholesky_, atol=1e-4)


def test_too_few_steps_warn_and_warm_starts_go_on():
    model, scores = MomentMixture(3, max_iter=1, warm_start=True, means_init=[[1, 1], [2, 2], [3, 0]]), []
    for _ in range(4):
        with pytest.warns(ConvergenceWarning):
            scores.append(model.fit(X).lower_bound_)
    assert (np.diff(scores) > 0).all() and (model.n_iter_, model.converged_) == (1, False)
    with pytest.warns(ConvergenceWarning):
        assert MomentMixture(3, max_iter=2, tol=0).fit(X).n_iter_ <= 2


def test_scikit_learns_defaults_cost_no_accuracy(capsys):
    model = MomentMixture(3, max_iter=100, tol=1e-3, reg_covar=1e-6, verbose=1).fit(X)
    assert model.converged_ and model.score(X) == pytest.approx(MomentMixture(3).fit(X).score(X), abs=1e-5)
    assert "n_components=3" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["means_", "covariances_", "precisions_", "precisions_cholesky_"])
def test_derived_arrays_are_read_only(name):
    with pytest.raises(ValueError, match="read-only"):
        getattr(MomentMixture(1).fit(X), name)[0] = 0


@pytest.mark.parametrize(
    "arguments", [{"means_init": [[0, 0]]}, {"weights_init": [1, 1, 1]}, {"precisions_init": -np.ones(3)}, {"tol": -1}]
)
def test_a_bad_start_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        MomentMixture(3, **arguments).fit(X)


def test_known_labels_give_the_maximum_of_their_likelihood():
    rng = np.random.default_rng(0)
    side = rng.integers(0, 2, 300)
    x, labels = rng.poisson(np.where(side, 3, 5)), np.where(np.arange(300) < 60, side, -1)

    def loss(point):
        joint = stats.poisson(point[1:, None]).logpmf(x) + np.log([[point[0]], [1 - point[0]]])
        return -np.where(labels < 0, special.logsumexp(joint, axis=0), joint[labels, np.arange(300)]).sum()

    best = optimize.minimize(loss, [0.5, 5, 3], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-8}).x
    model = MomentMixture(family="poisson").fit(x, labels=labels)
    np.testing.assert_allclose([model.weights_[0], *model.means_[:, 0]], best, atol=1e-3)


def test_labels_name_the_components_and_a_new_group_gets_the_next(tmp_path):
    names = np.array([7.0, np.nan, 2])[LABELS]
    model = MomentMixture().fit(X, labels=np.where(np.arange(600) < 30, names, np.nan))
    assert (model.predict(X) == np.nan_to_num(names, nan=8)).mean() > 0.93
    model.mixture_.save(tmp_path / "model.json")
    assert np.array_equal(Mixture.load(tmp_path / "model.json").predict(X), model.predict(X))
    for labels, cause in (([0, 1], "shape"), (np.full(600, 0.5), "row 0"), (LABELS, "3 different")):
        with pytest.raises(ValueError, match=cause):
            MomentMixture(2).fit(X, labels=labels)


def test_dropping_the_rows_keeps_the_results():
    model = MomentMixture(3).fit(TRUTH.sample(20_000, 1)[0])
    before, p_value = len(pickle.dumps(model)), model.p_value_
    saved = pickle.dumps(model.drop_rows())
    slim = pickle.loads(saved)
    assert len(saved) < 30_000 < before / 10
    assert (slim.p_value_, slim.certificate_.status, slim.proof_) == (p_value, "optimal", None)
    assert np.array_equal(slim.predict(X), model.predict(X)) and "20,000 rows" in slim._repr_html_()
