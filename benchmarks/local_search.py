"""k-means and EM from given centres, with the paper's settings."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

warnings.filterwarnings("ignore", category=ConvergenceWarning)

EM_SETTINGS = {"covariance_type": "diag", "max_iter": 100, "tol": 1e-5}


def random_rows(X, count, seed):
    return X[np.random.default_rng(seed).choice(len(X), count, replace=False)]


def kmeans_from(X, centres):
    return KMeans(len(centres), init=centres, n_init=1).fit(X)


def em_from(X, centres):
    """Only the means differ between starts: the weights are equal, and the variances 1 / K of the data's."""
    count = len(centres)
    start = {
        "means_init": centres,
        "weights_init": np.full(count, 1 / count),
        "precisions_init": np.tile(count / X.var(axis=0), (count, 1)),
    }
    return GaussianMixture(count, **start, **EM_SETTINGS).fit(X)
