"""A log-likelihood that no mixture of any order exceeds, for one column and one parameter.

For any density g, every mixture has a log-likelihood of at most ℓ(g) + N log sup D, where the gradient D(θ) is the mean
of p_θ(x) / g(x) over the rows (Lindsay, 1983). The bound is tight at the best
mixture of all, which is found here by Wang's (2007) constrained Newton method. Only the bound on D carries weight.
"""

import numpy as np
from scipy.special import logsumexp

from sosmix._data.sketch import Sketch
from sosmix._proofs.means import MeanFamily
from sosmix._types import Array
from sosmix.families import KnownCovarianceGaussian
from sosmix.families._mixture import Mixture
from sosmix.families._proof_form import ProofForm

_EPS = np.finfo(float).eps
# In log-likelihood: how much the search and the bound on D may each leave.
_TOLERANCE = 1e-3
# A fit this near the ceiling is called the global optimum.
_OPTIMAL = 0.01
_MAX_STEPS, _MAX_HALVINGS, _MAX_MEANS = 60, 60, 20_000
# Beyond this many products of distinct values and components that the range has room for, no ceiling is sought.
_MAX_CELLS = 3e7
_BLOCK_CELLS = 1 << 20
# The first means lie about this far apart, as a squared distance in standard deviations.
_FIRST_GAP = 0.25
# How near the ends of a family's range the means go.
_EDGE = 1e-13
_ZOOMS, _MOST_SPARE = 12, 200


def log_likelihood_ceiling(mixture: Mixture, sketch: Sketch, least_deviation: float | None = None) -> float | None:
    """A value that the total log-likelihood of no mixture of the family exceeds. `mixture` starts the search.

    For Gaussians it holds among those whose standard deviations are at least `least_deviation`: each is a mixture of
    the narrowest. None for other families, several columns, thinned data, and a likelihood without a bound.
    """
    if mixture.n_features > 1 or not sketch.is_exact:
        return None
    narrowest = (
        least_deviation and ProofForm(mixture.family).has_free_spread and KnownCovarianceGaussian(least_deviation**2)
    )
    family = MeanFamily.of(narrowest or mixture.family)
    if family is None or (not family.is_discrete and sketch.rows.min() <= family.support[0]):
        return None
    gradient = _Gradient(family, sketch.rows[:, 0], sketch.weights)
    grid = gradient.first_means()
    if grid is None:
        return None
    means, weights = mixture.means[:, 0].clip(grid[0], grid[-1]), mixture.weights
    # A little weight everywhere keeps the ratios finite where the fit ignores a row.
    spare = grid[:: max(4, len(grid) // _MOST_SPARE)]
    means, weights = np.append(means, spare), np.append(0.99 * weights, np.full(len(spare), 0.01 / len(spare)))
    for _ in range(_MAX_STEPS):
        log_mixture = logsumexp(family.log_density(gradient.values, means), axis=0, b=weights[:, None])
        peaks, highest = gradient.peaks(grid, log_mixture)
        if sketch.total * highest < _TOLERANCE:
            break
        improved = gradient.newton_step(means, weights, peaks, log_mixture)
        if improved is None:
            break
        means, weights = improved
    ceiling = sketch.weights @ log_mixture + sketch.total * (gradient.log_bound(grid, log_mixture) + gradient.rounding)
    return float(ceiling) if np.isfinite(ceiling) else None


def ceiling_sentence(ceiling: float, log_likelihood: float, n_components: int, n_rows: float) -> str:
    """What the ceiling says of a fit with one parameter and one weight to a component."""
    room = max(ceiling - log_likelihood, 0.0)
    if room < _OPTIMAL:
        return f"This fit is the global optimum: no mixture of any order gains {_OPTIMAL} in log-likelihood."
    gain = f"No mixture of any order gains more than {np.ceil(100 * room) / 100:,.2f} in log-likelihood"
    if n_rows <= 1:
        return f"{gain}."
    losing = least_losing_order(ceiling, log_likelihood, n_components, n_rows)
    which = (
        "no larger number of components" if losing == n_components + 1 else f"no fit with {losing} or more components"
    )
    return f"{gain}, so {which} can win by BIC."


def least_losing_order(ceiling: float, log_likelihood: float, n_components: int, n_rows: float) -> int:
    """From this number of components on, no fit has a BIC as low: each costs two parameters, or log N in likelihood."""
    return n_components + 1 + int(max(ceiling - log_likelihood, 0.0) / np.log(n_rows))


class _Gradient:
    """D over the means. Each density peaks where its mean is the value, so sup D lies within the values' range."""

    def __init__(self, family: MeanFamily, values: Array, counts: Array) -> None:
        self._family, self.values, self._shares, self._total = family, values, counts / counts.sum(), counts.sum()
        # A log-density is a difference of terms as large as x log x, for a count or a family's constant x.
        size = (
            2
            + (values.max() if family.is_discrete else 0.0)
            + sum(ProofForm(family.family).constants) * (family.support[0] == 0)
        )
        self.rounding = 16 * _EPS * (100 + size * np.log(size))

    def first_means(self) -> Array | None:
        """Rising means, close enough to find every peak; None if that takes too many."""
        low, high = self._family.support
        if self._family.is_discrete:  # η is infinite at the ends of the support, where counts can lie.
            low, high = low + _EDGE, high * (1 - _EDGE)
        ordered = np.sort(self.values)
        means = np.unique(np.clip(ordered[[0, -1]], low, high))
        while len(means) * len(ordered) <= _MAX_CELLS and len(means) <= _MAX_MEANS:
            # Stretches far from every value hold no peak.
            counts = np.diff(np.searchsorted(ordered, means[:-1]), append=len(ordered))
            is_near = counts + np.roll(counts, 1) + np.roll(counts, -1) > 0
            is_wide = is_near & (self._gaps(means[:-1], means[1:]) > _FIRST_GAP)
            finer = np.union1d(means, (means[:-1] + means[1:])[is_wide] / 2)
            if len(finer) == len(means):
                return means
            means = finer
        return None

    def log_at(self, means: Array, log_mixture: Array) -> Array:
        step, offsets = max(1, _BLOCK_CELLS // len(self.values)), np.log(self._shares) - log_mixture
        result = np.empty(len(means))
        for start in range(0, len(means), step):
            terms = self._family.log_density(self.values, means[start : start + step]) + offsets
            top = terms.max(axis=1)
            result[start : start + step] = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
        return result

    def peaks(self, grid: Array, log_mixture: Array) -> tuple[Array, float]:
        """The local maxima of D above 1, and the logarithm of the highest."""
        logs = np.pad(self.log_at(grid, log_mixture), 1, constant_values=-np.inf)
        found = np.flatnonzero((logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:]))
        places, heights = grid[found], logs[found + 1]
        step = np.maximum(grid[np.minimum(found + 1, len(grid) - 1)] - places, places - grid[np.maximum(found - 1, 0)])
        for _ in range(_ZOOMS):
            step = step / 2
            for trial in (np.maximum(places - step, grid[0]), np.minimum(places + step, grid[-1])):
                values = self.log_at(trial, log_mixture)
                places, heights = np.where(values > heights, trial, places), np.maximum(values, heights)
        return places[heights > 0], float(heights.max())

    def newton_step(self, means: Array, weights: Array, added: Array, log_mixture: Array) -> tuple[Array, Array] | None:
        """Better means and weights; None if rounding hides any gain."""
        from scipy.optimize import nnls

        means, weights = np.append(means, added), np.append(weights, np.zeros(len(added)))
        ratios = np.exp(np.minimum(self._family.log_density(self.values, means) - log_mixture, 300.0)).T
        # For weights that sum to 1, the quadratic model of the likelihood is −|(ratios − 2) weights|² / 2.
        system = np.vstack([(ratios - 2) * np.sqrt(self._shares)[:, None], np.ones(len(means))])
        sizes = np.linalg.norm(system, axis=0)
        try:
            target = (
                nnls(system / sizes, np.eye(1, len(system), len(system) - 1)[0], maxiter=30 * len(means))[0] / sizes
            )
        except RuntimeError:
            return None
        target /= target.sum()
        change = ratios @ (target - weights)
        lengths = 0.5 ** np.arange(12)
        gains = np.log1p(np.maximum(lengths[:, None] * change, _EPS - 1)) @ self._shares
        if not gains.max() > 0:
            return None
        weights = weights + lengths[gains.argmax()] * (target - weights)
        return means[weights > 0], weights[weights > 0]

    def log_bound(self, grid: Array, log_mixture: Array) -> float:
        """A value that log D nowhere exceeds, by branch and bound.

        log D + A is convex in η, so lies below its chord; and A, whose slope is the mean, lies at most
        t (1 − t) Δη Δmean below its own.
        """
        logs = self.log_at(grid, log_mixture)
        bound = self._beyond(grid, log_mixture)
        low, high, at_low, at_high, best = grid[:-1], grid[1:], logs[:-1], logs[1:], max(logs.max(), 0.0)
        for halvings in range(_MAX_HALVINGS + 1):
            gaps = self._gaps(low, high) * (1 + 1e-6) + 1e-300
            t = np.clip(0.5 + (at_high - at_low) / (2 * gaps), 0, 1)
            tops = (1 - t) * at_low + t * at_high + t * (1 - t) * gaps
            unsettled = tops > best + max(_TOLERANCE / self._total, self.rounding)
            if halvings == _MAX_HALVINGS or unsettled.sum() > _MAX_MEANS or not unsettled.any():
                break
            bound = np.maximum(bound, tops[~unsettled].max(initial=-np.inf))
            low, high, at_low, at_high = (values[unsettled] for values in (low, high, at_low, at_high))
            middle = (low + high) / 2
            at_middle = self.log_at(middle, log_mixture)
            best = max(best, at_middle.max())
            low, high = np.append(low, middle), np.append(middle, high)
            at_low, at_high = np.append(at_low, at_middle), np.append(at_middle, at_high)
        return float(np.maximum(bound, tops.max(initial=-np.inf)))

    def _beyond(self, grid: Array, log_mixture: Array) -> float:
        """A bound on log D past either end of the grid. A count beyond an end has a probability of at most 1."""
        ends = self._family.log_density(self.values, grid[[0, -1]])
        ends[np.array([self.values < grid[0], self.values > grid[-1]])] = 0.0
        return float(logsumexp(ends - log_mixture, axis=1, b=self._shares).max())

    def _gaps(self, low: Array, high: Array) -> Array:
        return np.abs(self._family.natural(high) - self._family.natural(low)) * (high - low)
