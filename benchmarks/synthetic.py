"""Random Gaussian test mixtures, drawn as the paper's authors draw theirs."""

import numpy as np

_LEAST_WEIGHT = 0.05
_SEPARATION = 5.0
_ATTEMPTS = 200_000


def draw_mixture(
    n_components: int, seed: int, n_samples: int = 1000, n_features: int = 2
) -> tuple[np.ndarray, np.ndarray]:
    """Rows (n_samples, n_features) scaled to the unit cube, and their components (n_samples,).

    Means are uniform in [0, 2]ⁿ, and any two lie at least 5 × the larger of their covariances' traces apart. A
    component's variances run from s down to s / 4 in random order, with s uniform in [0.01, 0.1]. The weights are
    Dirichlet(1), given that none is below 0.05.
    """
    if not 1 <= n_components < 1 / _LEAST_WEIGHT:
        raise ValueError(f"n_components must be from 1 to 19, not {n_components}.")
    rng = np.random.default_rng([seed, n_components, n_features])
    means, variances = _separated_components(n_components, n_features, rng)
    # A flat Dirichlet conditioned on a lower bound is a shrunken flat Dirichlet.
    weights = _LEAST_WEIGHT + (1 - _LEAST_WEIGHT * n_components) * rng.dirichlet(np.ones(n_components))
    labels = rng.choice(n_components, size=n_samples, p=weights)
    X = rng.standard_normal((n_samples, n_features))
    X *= np.sqrt(variances)[labels]
    X += means[labels]
    X -= X.min(axis=0)
    X /= X.max(axis=0)
    return X, labels


def _separated_components(count: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Means (count, n) and variances (count, n), by rejection of whole mixtures."""
    shape = np.geomspace(1, 0.25, n)
    first, second = np.triu_indices(count, 1)
    for _ in range(_ATTEMPTS):
        means, sizes = rng.uniform(0, 2, (count, n)), rng.uniform(0.01, 0.1, count)
        needed = _SEPARATION * shape.sum() * np.maximum(sizes[first], sizes[second])
        if (np.linalg.norm(means[first] - means[second], axis=1) >= needed).all():
            return means, sizes[:, None] * rng.permuted(np.tile(shape, (count, 1)), axis=1)
    raise ValueError(f"{count} separated components do not fit in {n} dimension(s). Ask for fewer.")
