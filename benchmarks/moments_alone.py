"""Fits to moments alone: how often K is right, whether intervals cover, and whether the test of fit is calibrated."""

import argparse
import time
from collections.abc import Callable

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from synthetic import draw_mixture

from sosmix import Mixture, MomentMixture, Moments

SEPARATED = {
    "Gaussian, 1-D, K = 2": Mixture("gaussian", [0.4, 0.6], [[0, 1], [6, 0.7]]),
    "Gaussian, 2-D, K = 2": Mixture("gaussian", [0.3, 0.7], [[0, 0, 1, 0.6], [5, 4, 0.5, 0.8]]),
    "Poisson, K = 3": Mixture("poisson", [0.3, 0.3, 0.4], [1, 10, 30]),
    "exponential, K = 2": Mixture("exponential", [0.5, 0.5], [1, 15]),
}


def from_moments(X: np.ndarray, degree: int = 8, **options: object) -> MomentMixture:
    return MomentMixture(**options).fit_moments(Moments.from_data(X, degree=degree))


def from_rows(X: np.ndarray, **options: object) -> MomentMixture:
    return MomentMixture(**options).fit(X)


def scikit_learn_by_bic(X: np.ndarray) -> GaussianMixture:
    fits = [GaussianMixture(k, covariance_type="diag", random_state=0).fit(X) for k in range(1, 10)]
    return min(fits, key=lambda fit: fit.bic(X))


def order(seeds: range, n_samples: int) -> None:
    """Five components in the plane. The peer sees all rows; sosmix sees moments up to degree 16."""
    methods: dict[str, Callable] = {
        "sosmix, moments alone": lambda X: from_moments(X, 16),
        "scikit-learn, BIC over 1-9": scikit_learn_by_bic,
    }
    results: dict[str, list] = {name: [] for name in methods}
    for seed in seeds:
        X, labels = draw_mixture(5, seed, n_samples, 2)
        for name, method in methods.items():
            start = time.process_time()
            model = method(X)
            seconds = time.process_time() - start
            results[name].append((len(model.weights_) == 5, adjusted_rand_score(labels, model.predict(X)), seconds))
    peer_seconds = np.mean(results["scikit-learn, BIC over 1-9"], axis=0)[2]
    for name, rows in results.items():
        right, ari, seconds = np.mean(rows, axis=0)
        print(
            f"{name}: K right in {right * len(seeds):.0f} of {len(seeds)}, ARI {ari:.3f}, "
            f"{seconds:.1f} s a fit ({seconds / peer_seconds:.2f} × the peer)"
        )


def coverage(seeds: range, n_samples: int) -> None:
    """With the true K given: 95 % intervals for all weights and parameters, and the test's size."""
    for name, truth in SEPARATED.items():
        options = {"family": truth.family, "n_components": truth.n_components}
        if truth.n_features > 1:
            options["covariance_type"] = "diag"
        for source, fit in (("moments", from_moments), ("rows", from_rows)):
            covered, p_values = [], []
            for seed in seeds:
                model = fit(truth.sample(n_samples, seed)[0], **options)
                found, errors = model.mixture_, model.standard_errors_
                expected = found.family.estimate(truth.means, truth.covariances)  # In the fit's own parameters.
                misses = np.append(found.parameters - expected, (found.weights - truth.weights)[1:])
                covered.append(np.abs(misses) <= 1.96 * np.append(errors.parameters, errors.weights[1:]))
                p_values.append(model.p_value_)
            low, lower = (np.mean(np.array(p_values) < level) for level in (0.05, 0.01))
            print(f"{name}, from {source}: cover {np.mean(covered):.1%}; p < 0.05 in {low:.1%}, < 0.01 in {lower:.1%}")


def dispersion(seeds: range, n_samples: int) -> None:
    """Binomial(10, ½) counts have half the variance that any Poisson mixture with their mean has."""
    for source, fit in (("moments", from_moments), ("rows", from_rows)):
        models = [fit(np.random.default_rng(seed).binomial(10, 0.5, n_samples), family="poisson") for seed in seeds]
        p_values, bounds = np.array([(model.p_value_, model.certificate_.lower_bound) for model in models]).T
        print(
            f"under-dispersed counts, from {source}: p < 0.01 in {(p_values < 0.01).sum()} of {len(seeds)} (largest "
            f"{p_values.max():.0e}); bound positive in {(bounds > 0).sum()} (least {bounds.min():.3g})"
        )


# Each part, with its default number of repeats and of rows.
PARTS = {"order": (order, 50, 100_000), "coverage": (coverage, 200, 5000), "dispersion": (dispersion, 20, 1000)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--repeats", type=int)
    parser.add_argument("--samples", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    for name, (run, repeats, n_samples) in PARTS.items():
        if arguments.only in (None, name):
            seeds = range(arguments.first_seed, arguments.first_seed + (arguments.repeats or repeats))
            run(seeds, arguments.samples or n_samples)


if __name__ == "__main__":
    main()
