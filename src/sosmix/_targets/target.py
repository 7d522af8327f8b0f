"""From a SciPy distribution, a density function, a mixture or samples to one kind of object."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import expit

from sosmix._data.grids import tally
from sosmix._moments import Moments
from sosmix._targets.panels import Nodes, nodes_on, refined_edges, subdivided
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_TAILS = expit(-np.concatenate([np.arange(33, 8, -1.0), np.arange(8, 3, -0.5), np.arange(3, -0.01, -0.125)]))
"""The probabilities beyond the first edges on either side, from 5e-15 to a half."""
_FAR_TAILS = 10.0 ** -np.arange(15, 120, 0.5)
"""High moments can lie this far out."""
_REACHES = 2.0 ** np.arange(-60, 200, 0.125)
_MOST_ATOMS = 200_000
_TAIL_SHARE = 1e-3
"""If the outermost panels hold this share of a moment, it is infinite, or as good as that."""


@dataclass(frozen=True, eq=False)
class Target:
    """A measure on a line: a density with the edges of its panels, or atoms."""

    density: Callable[[Array], Array] | None = None
    edges: Array | None = None
    atoms: Nodes | None = None
    is_sample: bool = False
    is_bounded: tuple[bool, bool] = (True, True)
    """Whether the nodes reach the end of the support, below and above."""
    notes: tuple[str, ...] = ()

    @cached_property
    def nodes(self) -> Nodes:
        return self.finer(1)

    def finer(self, parts: int, more_edges: Array | None = None) -> Nodes:
        """With each panel cut at these places too, and then into so many parts."""
        if self.atoms is not None:
            return self.atoms
        assert self.density is not None and self.edges is not None
        edges = self.edges if more_edges is None else np.union1d(self.edges, more_edges.clip(*self.edges[[0, -1]]))
        return nodes_on(self.density, subdivided(edges, parts))[0]

    def has_moment(self, degree: int, *, of_logarithm: bool = False) -> bool:
        nodes = self.nodes
        x = np.log(nodes.x) if of_logarithm else nodes.x
        logs = np.log(nodes.weights) + degree * np.log(
            np.abs(x - x[np.searchsorted(nodes.weights.cumsum(), 0.5)]) + 1e-300
        )
        terms, (is_closed_below, is_closed_above) = np.exp(logs - logs.max()), self.is_bounded
        is_outer = (nodes.below < 1e3 * nodes.below[0]) & (not is_closed_below)
        is_outer |= (nodes.above < 1e3 * nodes.above[-1]) & (not is_closed_above)
        return bool(terms[is_outer].sum() <= _TAIL_SHARE * terms.sum())


def is_distribution(given: Any) -> bool:
    """Whether it is a SciPy distribution of either style, or a density function."""
    return callable(given) or hasattr(given, "rvs") or hasattr(given, "icdf")


def as_target(given: Any, support: Any = None, *, reaches_far: bool = False) -> Target:
    """`given` is a distribution, a mixture of one column, or samples (N,). `reaches_far` is for high moments."""
    if support is not None and (not callable(given) or hasattr(given, "cdf")):
        raise ValueError("support= is for a density function. Leave it out, or truncate the target yourself.")
    with np.errstate(all="ignore"):
        if isinstance(given, Mixture):
            return _of_mixture(given)
        if hasattr(given, "rvs") and not hasattr(given, "support"):
            raise ValueError("A SciPy distribution must have one column. For several, give a Mixture or samples.")
        if hasattr(given, "cdf"):
            return _of_scipy(given, np.append(_FAR_TAILS, _TAILS) if reaches_far else _TAILS)
        if callable(given):
            return _of_function(given, support, 1e-120 if reaches_far else _TAILS[0])
    return Target(atoms=Nodes.of_atoms(*tally(given, np.ones(len(given)))), is_sample=True)


def moments_of(given: Any, degree: int, log: tuple[bool, ...] | bool) -> Moments:
    """Of a distribution, by quadrature."""
    target, is_log = as_target(given, reaches_far=True), bool(np.any(log))
    if is_log and target.nodes.x[0] <= 0:
        raise ValueError("The target takes values of 0 or less, which have no logarithm. Choose another family.")
    if not target.has_moment(degree, of_logarithm=is_log):
        raise ValueError(
            f"The target's tails are too heavy for moments of degree {degree}. Lower the order, or use closest_mixture."
        )
    nodes = target.finer(4)
    return replace(Moments.from_data(nodes.x, degree, nodes.weights, log=log), n_samples=None, _range=None)


def _of_density(density: Callable[[Array], Array], edges: Array, ends: Array, cdf: Any = None) -> Target:
    edges = np.unique(np.append(edges, ends))
    edges = refined_edges(density, edges[np.isfinite(edges)], cdf)
    return Target(density, edges, is_bounded=(bool(np.isfinite(ends[0])), bool(np.isfinite(ends[1]))))


def _of_counts(masses: Callable[[Array], Array], ends: Array, support: Array) -> Target:
    low, high = np.where(np.isfinite(ends), ends, support)
    if not high - low < _MOST_ATOMS:
        raise ValueError(
            f"The target is spread over more than {_MOST_ATOMS:,} whole numbers. Truncate it, or give samples."
        )
    x = np.arange(low, high + 1)
    x, own = x[(own := masses(x)) > 0], own[own > 0]
    return Target(
        atoms=Nodes.of_atoms(x, own), is_bounded=(bool(np.isfinite(support[0])), bool(np.isfinite(support[1])))
    )


def _of_scipy(given: Any, tails: Array) -> Target:
    if hasattr(given, "freeze"):
        if given.numargs:
            raise ValueError(f"Give the distribution its parameters, as in scipy.stats.{given.name}(...).")
        given = given.freeze()
    support = np.array(given.support(), dtype=float)
    if support.shape != (2,) or np.isnan(support).any():
        raise ValueError("The target must be one distribution with valid parameters. Check them.")
    lower, upper = (given.ppf, given.isf) if hasattr(given, "ppf") else (given.icdf, given.iccdf)
    if hasattr(listed := getattr(given, "dist", None), "xk"):
        shift = support[0] - listed.xk[0]  # type: ignore[union-attr]
        return Target(atoms=Nodes.of_atoms(listed.xk[listed.pk > 0] + shift, listed.pk[listed.pk > 0]))  # type: ignore[union-attr]
    if hasattr(given, "pmf") and given.pmf(lower(0.5)) > 0:
        reach = _last_count(given.pmf, float(lower(0.5)), support, tails.min())
        return _of_counts(given.pmf, reach, support)
    return _of_density(partial(_checked, given.pdf), np.append(lower(tails), upper(tails)), support, given.cdf)


def _last_count(masses: Callable[[Array], Array], middle: float, support: Array, least: float) -> Array:
    """Where the probabilities have fallen below the least, on either side. SciPy's far quantiles of counts can hang."""
    steps = np.ceil(2 ** np.arange(0, 19, 0.25))
    places = np.clip(middle + np.array([[-1], [1]]) * steps, *support)
    return np.array(
        [own[min(np.flatnonzero(masses(own) * steps > least).max(initial=0) + 1, len(own) - 1)] for own in places]
    )


def _of_mixture(given: Mixture) -> Target:
    if (given._variances == 0).any() and not given.family.discrete_columns(1)[0]:
        raise ValueError("The target has a point mass beside its density. Leave that component out, or give samples.")
    plain = Mixture(given.family, given.weights, given.parameters)
    support = np.where(given.family.log_columns(1), [0, np.inf], given.family.data_domain(1)[0])

    def density(x: Array) -> Array:
        return np.exp(plain.family.log_density(x[:, None], plain.parameters)).T @ plain.weights

    if given.family.discrete_columns(1)[0]:
        return _of_counts(density, plain.quantile([_TAILS[0], 1 - 1e-13]), support)
    return _of_density(density, plain.quantile(np.append(_TAILS, 1 - _TAILS)), support, plain.cdf)


def _checked(function: Callable[[Array], Array], x: Array) -> Array:
    """Far out, formulas overflow into NaN where the density is 0; at a pole they give infinity."""
    with np.errstate(all="ignore"):
        values = np.asarray(function(x), dtype=float)
    if (values < 0).any():
        raise ValueError(f"The density is negative at {x[values.argmin()]:.6g}. Correct it, or narrow the support.")
    return np.where(np.isfinite(values), values, 0.0)


def _one_by_one(function: Callable[[float], float], x: Array) -> Array:
    def at(value: float) -> float:
        try:
            return float(function(value))
        except (OverflowError, ZeroDivisionError):
            return np.nan

    return np.array([at(value) for value in x.tolist()])


def _of_function(function: Callable[..., Any], support: Any, least: float) -> Target:
    try:
        ends = np.array([-np.inf, np.inf] if support is None else support, dtype=float).reshape(2)
        ends = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
    except (TypeError, ValueError):
        ends = np.zeros(2)
    if not ends[0] < ends[1]:
        raise ValueError(f"support must be (low, high) with low < high, not {support!r}.")
    anchors = np.append(ends[np.isfinite(ends)], np.clip(0, *ends))
    edges = (anchors[:, None] + np.append(-_REACHES, _REACHES)).ravel()
    edges = np.unique(
        np.concatenate([edges, anchors, np.linspace(ends[0], ends[1], 257) if np.isfinite(ends).all() else []]).clip(
            *ends
        )
    )
    try:
        takes_arrays = np.shape(function(edges[len(edges) // 2 :][:3])) == (3,)
    except (TypeError, ValueError):
        takes_arrays = False
    raw = partial(_checked, function if takes_arrays else partial(_one_by_one, function))
    # The search needs the size of the density first, and then a few hundred panels in place of thousands.
    size = nodes_on(raw, edges)[1]
    nodes, total = nodes_on(raw, refined_edges(lambda x: raw(x) / size, edges))
    if (
        min(nodes.below[0], nodes.above[-1]) > 1e-6
        and not np.isfinite(ends).all()
        and np.abs(nodes.x).max() > _REACHES[-9]
    ):
        raise ValueError("The density has no finite integral. Give its support=(low, high).")
    tails = np.append(_FAR_TAILS[least < _FAR_TAILS], _TAILS)
    upper = np.interp(np.log(tails), np.log(nodes.above[::-1]), nodes.x[::-1])
    found = _of_density(
        lambda x: raw(x) / total, np.append(np.interp(np.log(tails), np.log(nodes.below), nodes.x), upper), ends
    )
    note = f"The density integrates to {total:.6g}, and was divided by that."
    return replace(found, notes=(note,) * (abs(total - 1) > 1e-6))
