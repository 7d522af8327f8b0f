"""For each rule of the search that no other test needs, a case that goes wrong without it."""

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from sosmix import MomentClustering, MomentMixture


def rotated(X, rng):
    return X @ np.linalg.qr(rng.standard_normal((X.shape[1],) * 2))[0]


def grid(rng):
    labels = rng.integers(0, 25, 900)
    return 5.0 * np.column_stack(np.divmod(labels, 5)) + rng.standard_normal((900, 2)), labels


def hidden(rng):
    """In a plane, among wider noise."""
    labels, X = rng.integers(0, 4, 600), rng.standard_normal((600, 16)) * np.r_[1, 1, rng.uniform(3, 8, 14)]
    X[:, :2] += 7 * np.column_stack(np.divmod(labels, 2))
    return rotated(X, rng), labels


def tight_among_equals(rng):
    labels, centres = rng.choice(5, 800, p=[0.24] * 4 + [0.04]), np.array([[0, 0], [6, 0], [0, 7], [7, 7], [1, 1]])
    return centres[labels] + np.where(labels == 4, 0.05, 1)[:, None] * rng.standard_normal((800, 2)), labels


def rare(rng):
    labels = rng.integers(0, 3, 60_000)
    X = np.array([[0, 0], [6, 0], [0, 7]])[labels] + rng.standard_normal((60_000, 2))
    X[:13], labels[:13] = rng.normal(rng.uniform(6.5, 9), 0.3, (13, 2)), 3
    return X, labels


def coded(rng):
    """One column holds a code in a few rows."""
    labels, is_coded = rng.integers(0, 2, 500), rng.random(500) < 0.06
    X = rng.standard_normal((500, 4)) + 5 * labels[:, None]
    X[is_coded, 0] = 0.5
    return X, labels + 2 * is_coded


def repeated_rows(rng):
    return (8 * rng.standard_normal((80, 3))).round()[rng.integers(0, 80, 80)], np.zeros(80)


def overlapping(rng):
    labels = rng.choice(6, 300, p=rng.dirichlet(np.full(6, 4.0)))
    return rng.normal(0, 4, (6, 2))[labels] + rng.uniform(0.3, 1.2, (6, 1))[labels] * rng.normal(size=(300, 2)), labels


def blob_in_an_arc(rng):
    labels, angles = (rng.random(300) < 0.6).astype(int), rng.uniform(0.3, np.pi - 0.3, 300)
    arc = rng.uniform(4, 7, (300, 1)) * np.column_stack([np.cos(angles), -np.sin(angles)])
    return np.where(labels[:, None], arc, rng.uniform(-2.6, 2.6, (300, 2))), labels


def flat_pair(rng):
    labels = np.arange(300) % 2
    return rng.random((300, 2)) + np.column_stack([1.12 * labels, 0 * labels]), labels


def one_cloud(rng):
    return rng.standard_normal((50, 2)), np.zeros(50)


def two_close_and_one_far(rng):
    labels, means = rng.choice(3, 272, p=[0.36, 0.17, 0.47]), np.array([[2.04, 54.5], [3.8, 77.5], [4.47, 80.9]])
    return means[labels] + rng.multivariate_normal([0, 0], [[0.078, 0.47], [0.47, 33.7]], 272), labels


def speck_in_a_cloud(rng):
    labels, means = rng.choice(3, 400, p=[0.45, 0.45, 0.1]), np.array([[0, 0, 0], [7, 0, 0], [0.8, 0.5, 0]])
    return means[labels] + np.array([1, 1, 0.01])[labels, None] * rng.standard_normal((400, 3)), labels


def few_rows_in_many_columns(rng):
    labels = np.arange(24) % 2
    return rng.standard_normal((24, 12)) + 3 * labels[:, None] * (np.arange(12) < 4), labels


def two_sizes(rng):
    labels, size = np.arange(48) % 2, rng.standard_normal((48, 1))
    means, spreads = np.array([[[136, 102.6, 52], [113.4, 88.3, 40.7]], [[21, 13, 8], [11.5, 7, 3.3]]])[:, labels]
    return means + spreads * (size + 0.2 * rng.standard_normal((48, 3))), labels


def cross(rng):
    labels = np.arange(300) % 2
    return rng.standard_normal((300, 2)) * np.array([[4, 0.5], [0.5, 4]])[labels] + labels[:, None] * [1, 0], labels


def long_and_lumpy(rng):
    labels = (rng.random(5000) < 0.3).astype(int)
    X = rng.standard_normal((5000, 2)) + (rng.random((5000, 1)) < 0.35) * [2.3, 0] + rng.exponential(0.5, (5000, 2))
    return X + 12 * labels[:, None], labels


def hidden_cube(rng):
    corners, X = rng.integers(0, 2, (640, 3)), rng.standard_normal((640, 10)) * np.r_[1, 1, 1, rng.uniform(3, 8, 7)]
    X[:, :3] += 7 * corners
    return rotated(X, rng), corners @ [1, 2, 4]


# The estimator, the data and their seed, and the least adjusted Rand index.
RULES = {
    "higher tops allow for shared spreads": (MomentMixture, grid, 0, 0.95),
    "spikes seed components": (MomentMixture, coded, 0, 0.99),
    "a repeated row supports a spread once": (MomentMixture, repeated_rows, 2, 1),
    "the rows that fit worst may leave": (MomentMixture, rare, 2, 0.99),
    "a shared spread may grow into free ones": (MomentMixture, tight_among_equals, 4, 0.97),
    "one free component may hide two": (MomentMixture, two_close_and_one_far, 11, 0.85),
    "coincidences are charged": (MomentMixture, one_cloud, 7, 1),
    "seeds come from a second plane": (MomentClustering, hidden, 0, 0.99),
    "splitting up sees what the planes hide": (MomentClustering, hidden_cube, 0, 0.95),
    "many rows raise the bar for a second cluster": (MomentClustering, long_and_lumpy, 0, 0.99),
    "a valley keeps clusters apart": (MomentClustering, flat_pair, 0, 0.95),
    "so do components that are clearly apart": (MomentClustering, blob_in_an_arc, 1, 0.9),
    "so do unlike shapes": (MomentClustering, cross, 5, 0.75),
    "a tight cluster is not shrunk": (MomentClustering, speck_in_a_cloud, 3, 0.98),
    "the pooled scatter is shrunk too": (MomentClustering, few_rows_in_many_columns, 0, 0.99),
    "BIC decides between one and more": (MomentClustering, two_sizes, 14, 0.6),
}


@pytest.mark.parametrize("rule", RULES)
def test_the_groups_are_found(rule):
    estimator, generator, seed, least = RULES[rule]
    X, labels = generator(np.random.default_rng(seed))
    found = estimator().fit_predict(X)
    assert len(set(found)) == len(set(labels))
    assert adjusted_rand_score(labels, found) >= least


@pytest.mark.parametrize(("seed", "best"), [(22, -1047.77), (4, -1153.87)], ids=["swaps", "a quick look at all starts"])
def test_the_best_known_optimum_is_found(seed, best):
    assert MomentMixture(6).fit(overlapping(np.random.default_rng(seed))[0]).log_likelihood_ > best - 0.05


def test_the_closest_pairs_are_merged_even_if_they_do_not_overlap():
    rng = np.random.default_rng(10)
    labels = rng.choice(7, 500, p=[0.58] + [0.07] * 6)
    X = rng.standard_normal((500, 24)) * np.r_[np.ones(6), rng.uniform(2, 6, 18)] + 7 * np.eye(7, 24, -1)[labels]
    assert adjusted_rand_score(labels, MomentClustering().fit_predict(rotated(X, rng))) > 0.85


def test_a_rough_fill_of_missing_cells_joins_no_clusters():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 6)) + np.outer(np.arange(200) % 2, [0, 1, 1, 2.5, 1.5, 4])
    X[rng.random(X.shape) < 0.5] = np.nan
    assert MomentClustering().fit(X).n_clusters_ == 2


def test_wine_reaches_its_best_known_score():
    """It takes starts with a shared covariance, and a second look at one component fewer than the leader's."""
    X = load_wine().data
    assert MomentMixture(criterion="bic").fit(X).bic(X) < 6790


def test_a_choice_against_the_evidence_gives_its_reason():
    groups = MomentClustering().fit(two_sizes(np.random.default_rng(14))[0])
    lowest = min(groups.evidence_, key=lambda item: item.score)
    assert (groups.n_clusters_, lowest.n_clusters) == (2, 1)
    assert "BIC decides" in lowest.note
    assert lowest.note in groups.notes_
