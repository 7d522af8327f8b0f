"""The paper's four experiments with its own settings: our numbers beside the published ones, and its figures."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from local_search import EM_SETTINGS, em_from, kmeans_from, random_rows
from matplotlib.figure import Figure
from mnist import load_digits
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import minmax_scale
from synthetic import draw_mixture

from sosmix import estimate_order, kmeans_init, relax, relax_many

DISTANCES = ("w2", "tv")
PUBLISHED_SAVINGS = {"k-means": {"w2": 31.8, "tv": 36.5}, "EM": {"w2": 18.6, "tv": 13.9}}
# The paper prints the two objectives the other way round.
PUBLISHED_DIGITS = {2: (673.4, 7.28), 3: (413.6, 11.6)}
PUBLISHED_ORDERS = {1e-5: {1: 161, 2: 60, 3: 80, 4: 461, 5: 22}, 0.1: {1: 163, 2: 140, 3: 452, 4: 8, 5: 21}}


def atom_means(X, count, distance, sigma):
    return relax(X, distance=distance, bounds=[(0, 1)] * 2 + [sigma] * 2).mixture(count, "means").means


def uniform(_):
    x, grid = np.random.default_rng(0).uniform(size=(2000, 1)), np.linspace(-0.3, 1.3, 500)[:, None]
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    axes.hist(x, 25, density=True, color="0.88")
    for distance in DISTANCES:
        result = relax(x, distance=distance, bounds=[(0, 1), (0, 1)], regularization=0)
        mixture = result.mixture(4, "means")
        print(
            f"{distance}: τ = {result.value:.0e} (published 0), flat: {result.is_flat}; variance of four atoms "
            f"{mixture.moments(2).covariance[0, 0]:.4f} (sample {x.var():.4f}; the published atoms have 0.13)"
        )
        axes.plot(grid, np.exp(mixture.score_samples(grid)), label=f"{distance.upper()}, 4 atoms")
    models = [GaussianMixture(k, random_state=0, **EM_SETTINGS).fit(x) for k in range(1, 11)]
    for name, loss in (("BIC", lambda m: m.bic(x)), ("cross-validation", lambda m: -cross_val_score(m, x).mean())):
        best = min(models, key=loss)
        print(f"EM with {name}: K = {best.n_components}")
        axes.plot(grid, np.exp(best.score_samples(grid)), "--", label=f"EM, {name}, K = {best.n_components}")
    axes.set(xlabel="x", ylabel="density")
    axes.legend(loc="upper center")
    return figure


def iterations(arguments):
    figure = Figure((10, 7), layout="constrained")
    for count, row in zip((2, 5), figure.subplots(2, 2), strict=True):
        data = [draw_mixture(count, seed)[0] for seed in range(arguments.mixtures)]
        starts = {d: [atom_means(X, count, d, (0.05, 1)) for X in data] for d in DISTANCES}
        for axes, (name, run) in zip(row, (("k-means", kmeans_from), ("EM", em_from)), strict=True):
            random = np.array(
                [[run(X, random_rows(X, count, s)).n_iter_ for s in range(arguments.starts)] for X in data]
            )
            own = {d: np.array([run(X, c).n_iter_ for X, c in zip(data, starts[d], strict=True)]) for d in DISTANCES}
            order, mean, spread = np.argsort(own["w2"]), random.mean(axis=1), random.std(axis=1)
            axes.fill_between(range(len(data)), (mean - spread)[order], (mean + spread)[order], color="g", alpha=0.15)
            axes.plot(mean[order], "gs", markersize=3, label="random")
            for distance in DISTANCES:
                published = f" (published {PUBLISHED_SAVINGS[name][distance]} %)" if count == 5 else ""
                saving = 100 * (1 - own[distance].mean() / mean.mean())
                print(f"K = {count}, {name}, {distance}: {saving:.1f} % fewer iterations than random{published}")
                axes.plot(own[distance][order], "o", markersize=3, label=distance.upper())
            axes.set(title=f"{name}, K = {count}", xlabel="mixture", ylabel="iterations")
            axes.legend()
    return figure


def digits(arguments):
    images, labels = load_digits(arguments.mnist)
    figure = Figure((10, 4), layout="constrained")
    for axes, (count, (objective, published)) in zip(figure.subplots(1, 2), PUBLISHED_DIGITS.items(), strict=True):
        X = minmax_scale(PCA(2, svd_solver="covariance_eigh").fit_transform(images[labels < count] / 255))
        random = [kmeans_from(X, random_rows(X, count, seed)).n_iter_ for seed in range(arguments.starts)]
        print(f"{count} digits: random starts take {np.mean(random):.1f} iterations (published {published})")
        axes.hist(random, np.arange(max(random) + 2) - 0.5, color="0.8", label="random")
        fits = {d.upper(): kmeans_from(X, atom_means(X, count, d, (5e-5, 0.15))) for d in DISTANCES}
        fits["kmeans_init"] = KMeans(count, init=kmeans_init, n_init=1).fit(X)
        for (name, fit), style in zip(fits.items(), ("C0-", "C3--", "C2:"), strict=True):
            print(f"  {name}: objective {fit.inertia_:.2f} (published {objective}), iterations {fit.n_iter_}")
            axes.axvline(fit.n_iter_, color=style[:2], linestyle=style[2:], label=name)
        axes.set(title=f"digits 0 to {count - 1}", xlabel="k-means iterations", ylabel="starts")
        axes.legend()
    return figure


def pixels(arguments):
    images = load_digits(arguments.mnist)[0]
    box, regularizer = [(1e-4, 1)] * 2, " + ".join(f"m^{2 * k} + sigma^{2 * k}" for k in range(1, 5))
    constant = np.ptp(images, axis=0) == 0
    figure = Figure((9, 8), layout="constrained")
    for row, (regularization, published) in zip(figure.subplots(2, 2), PUBLISHED_ORDERS.items(), strict=True):
        print(f"ε = {regularization:g}, published for W2: {published}")
        for axes, distance in zip(row, DISTANCES, strict=True):
            results = relax_many(images.T / 255, "gaussian", distance, 4, box, regularization, regularizer=regularizer)
            ranks = np.array([result.rank(1e-6, "means") for result in results])
            # As in estimate_order: a constant is one component, whatever far mass makes its TV distance smallest.
            orders = np.where(constant, 1, ranks)
            print(
                f"  {distance}: {dict(sorted(Counter(orders.tolist()).items()))}, mode {np.bincount(orders).argmax()}; "
                f"the relaxation's own rank on the {constant.sum()} constant pixels is {ranks[constant].max()}"
            )
            figure.colorbar(axes.imshow(orders.reshape(28, 28), vmin=1, vmax=5), ticks=range(1, 6))
            axes.set(title=f"{distance.upper()}, ε = {regularization:g}", xticks=[], yticks=[])
    print(f"default arguments: {estimate_order(images, projections='coordinates')}")
    return figure


def main():
    experiments = {run.__name__: run for run in (uniform, iterations, digits, pixels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=experiments, default=list(experiments))
    parser.add_argument("--mnist", type=Path, help="an npz file with X and y, or a folder of IDX files")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output", help="folder for the figures")
    parser.add_argument("--mixtures", type=int, default=50)
    parser.add_argument("--starts", type=int, default=100)
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        print(f"\n== {name}")
        if name in ("digits", "pixels") and not arguments.mnist:
            print("Skipped: give --mnist.")
        else:
            experiments[name](arguments).savefig(arguments.output / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
