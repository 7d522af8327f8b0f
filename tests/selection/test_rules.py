"""For each rule of the search that no other test needs, a case that goes wrong without it."""

import numpy as np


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


def cigars(rng):
    labels, X = rng.integers(0, 4, 200), rng.standard_normal((200, 4)) * [1, 12, 12, 12]
    X[:, 0] += 6 * labels
    return rotated(X, rng), labels


def tight(rng):
    labels = rng.choice(4, 600, p=[0.45, 0.45, 0.06, 0.04])
    centres, spreads = np.array([[0, 6, 0.7, 5], [1, 1, 0.01, 0.03]])[:, labels]
    return (centres + spreads * rng.standard_normal(600))[:, None], labels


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


def few_rows(rng):
    return rng.standard_normal((25, 1)), np.zeros(25)


def repeated_rows(rng):
    return (8 * rng.standard_normal((80, 3))).round()[rng.integers(0, 80, 80)], np.zeros(80)


def few_rows_in_many_columns(rng):
    return rng.standard_normal((40, 8)) @ (np.eye(8) + 0.4 * rng.standard_normal((8, 8))), np.zeros(40)


def two_in_many_columns(rng):
    labels = np.arange(48) % 2
    return rng.standard_normal((48, 8)) @ (np.eye(8) + 0.3 * rng.standard_normal((8, 8))) + 4 * labels[:, None], labels


def overlapping(rng):
    labels = rng.choice(6, 300, p=rng.dirichlet(np.full(6, 4.0)))
    return rng.normal(0, 4, (6, 2))[labels] + rng.uniform(0.3, 1.2, (6, 1))[labels] * rng.normal(size=(300, 2)), labels


def core_and_fan(rng):
    labels = (rng.random(400) < 0.3).astype(int)
    return np.where(labels[:, None], rng.normal([5, 0, 0], 3, (400, 3)), rng.standard_normal((400, 3))), labels


def blob_in_an_arc(rng):
    labels, angles = (rng.random(300) < 0.6).astype(int), rng.uniform(0.3, np.pi - 0.3, 300)
    arc = rng.uniform(4, 7, (300, 1)) * np.column_stack([np.cos(angles), -np.sin(angles)])
    return np.where(labels[:, None], arc, rng.uniform(-2.6, 2.6, (300, 2))), labels


def flat_pair(rng):
    labels = np.arange(300) % 2
    return rng.random((300, 2)) + np.column_stack([1.12 * labels, 0 * labels]), labels
