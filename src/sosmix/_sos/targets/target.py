"""From a SciPy distribution, a density function, a mixture or samples to one kind of object."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import expit

from sosmix._data.grids import tally
from sosmix._data.moments import Moments
from sosmix._sos.targets.nodes import Nodes
from sosmix._sos.targets.panels import Density, Panels
from sosmix._types import Array
from sosmix.families._mixture import Mixture
from sosmix.families._univariate import Univariate

_OCTAVES = -60, 200
_NEAR_OCTAVES = -30, 40
_PER_OCTAVE, _PER_NEAR_OCTAVE, _EVEN = 8, 512, 1 << 14
"""Panels of the scan: by the distance from 0 and from the ends, and across a finite support."""
_SLOW = 16
"""A function that takes one number at a time gets so many times fewer near ones."""
_TAILS = expit(-np.concatenate([np.arange(33, 8, -1.0), np.arange(8, 3, -0.5), np.arange(3, -0.01, -0.125)]))
"""The probabilities beyond the first edges on either side, from 5e-15 to a half."""
_MOST_ATOMS = 200_000
_MOST_UNPLACED = 1e-3
_MOST_BEYOND = 0.1
"""If the tails past the nodes would add this share of a moment, it is infinite, or as good as that."""
_BLOCK_CELLS = 1 << 17


def checked(function: Density, x: Array) -> Array:
    """Far out, formulas overflow into NaN where the density is 0; at a pole they give infinity."""
    with np.errstate(all="ignore"):
        values = np.asarray(function(x) if len(x) else x, dtype=float)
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


def divided(density: Density, divisor: float, x: Array) -> Array:
    return density(x) / divisor


def ends_of(support: Any) -> Array:
    try:
        ends = np.array([-np.inf, np.inf] if support is None else support, dtype=float).reshape(2)
        ends = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
    except (TypeError, ValueError):
        ends = np.zeros(2)
    if not ends[0] < ends[1]:
        raise ValueError(f"support must be (low, high) with low < high, not {support!r}.")
    return ends


def scanned(function: Callable[..., Any], ends: Array) -> tuple[Panels, float]:
    """Very many panels for the function divided by some number, and that number."""
    anchors = np.unique(np.append(ends[np.isfinite(ends)], np.clip(0, *ends)))
    reaches = 2.0 ** np.arange(*_OCTAVES, 1 / _PER_OCTAVE)
    try:
        inside = np.unique((anchors[0] + np.append(-reaches, reaches)).clip(*ends))
        takes_arrays = np.shape(function(inside[len(inside) // 2 :][:3])) == (3,)
    except (TypeError, ValueError):
        takes_arrays = False
    raw, thinning = (
        partial(checked, function if takes_arrays else partial(_one_by_one, function)),
        _SLOW ** (not takes_arrays),
    )
    reaches = np.union1d(reaches, 2.0 ** np.arange(*_NEAR_OCTAVES, thinning / _PER_NEAR_OCTAVE))
    across = np.linspace(ends[0], ends[1], _EVEN // thinning + 1) if np.isfinite(ends).all() else anchors
    edges = np.concatenate([(anchors[:, None] + np.append(-reaches, reaches)).ravel(), anchors, across])
    # The faintest trace of a narrow peak is followed, since the size of the density is not yet known.
    first = Panels(raw, np.unique(edges.clip(*ends))).refined(_shows_a_trace)
    size = first.nodes()[1]
    found = Panels.fitted(partial(divided, raw, size), first.edges, ends)
    nodes = found.nodes()[0]
    if nodes.weights[np.abs(nodes.x) > reaches[-1] / 2].sum() > 1e-6:
        raise ValueError("The density has no finite integral. Give its support=(low, high).")
    return found, size


def _shows_a_trace(low: Array, high: Array, masses: Array, errors: Array) -> Array:
    return (errors > 0.3 * masses) & (errors > 1e-290) & (high - low > 1e-12 * np.maximum(np.abs(low), np.abs(high)))


@dataclass(frozen=True, eq=False)
class Target:
    """A measure on a line: a density with the integral 1 on its panels, or atoms."""

    panels: Panels | None = None
    atoms: Nodes | None = None
    ends: tuple[float, float] = (-np.inf, np.inf)
    """Of a density's support."""
    is_sample: bool = False
    notes: tuple[str, ...] = ()

    @cached_property
    def nodes(self) -> Nodes:
        return self.finer(1)

    def finer(self, parts: int, cuts: Array | None = None, *, is_rough: bool = False) -> Nodes:
        """With each panel cut at these places too, and then into so many parts."""
        if self.atoms is not None:
            return self.atoms
        assert self.panels is not None
        nodes, total = self.panels.nodes(parts, cuts, is_rough=is_rough)
        return replace(nodes.accounting_for(total), is_cut_off=(self.ends[0] == -np.inf, self.ends[1] == np.inf))

    def has_moment(self, degree: int, *, of_logarithm: bool = False) -> bool:
        nodes = self.nodes
        logs = np.log(nodes.weights) + _log_power(nodes.median, degree, of_logarithm, nodes.x)
        terms = np.nan_to_num(np.exp(logs - logs.max()))
        return bool(nodes.beyond(terms) <= _MOST_BEYOND * terms.sum())


def _log_power(centre: float, degree: int, of_logarithm: bool, x: Array) -> Array:
    return degree * np.log(np.abs(np.log(x / centre) if of_logarithm else x - centre))


def is_distribution(given: Any) -> bool:
    """Whether it is a SciPy distribution of either style, or a density function."""
    return callable(given) or hasattr(given, "rvs") or hasattr(given, "icdf")


def as_target(given: Any, support: Any = None, degree: int = 0, *, of_logarithm: bool = False) -> Target:
    """`given` is a distribution, a mixture of one column, or samples (N,).

    Its tails are followed as far as the moment of this `degree` needs. A target whose mass cannot be placed is refused.
    """
    if support is not None and (not callable(given) or hasattr(given, "cdf")):
        raise ValueError("support= is for a density function. Leave it out, or truncate the target yourself.")
    if hasattr(given, "rvs") and not hasattr(given, "support"):
        raise ValueError("A SciPy distribution must have one column. For several, give a Mixture or samples.")
    if not (isinstance(given, Mixture) or hasattr(given, "cdf") or callable(given)):
        return Target(atoms=Nodes.of_atoms(*tally(given, np.ones(len(given)))), is_sample=True)
    with np.errstate(all="ignore"):
        if isinstance(given, Mixture):
            found = _of_mixture(given, degree)
        else:
            found = _of_scipy(given, degree) if hasattr(given, "cdf") else _of_function(given, support)
        if of_logarithm and found.nodes.x[0] <= 0:
            raise ValueError("The target takes values of 0 or less, which have no logarithm. Choose another family.")
        if degree and found.panels is not None:
            size = partial(_log_power, found.nodes.median, degree, of_logarithm)
            found = replace(found, panels=found.panels.reaching(size, np.array(found.ends)))
        nodes = found.finer(2)
    if not (unplaced := nodes.lost + nodes.errors.sum()) < _MOST_UNPLACED:
        raise ValueError(
            f"The quadrature cannot place {unplaced:.2g} of the target's mass: it has a point mass, or detail that is "
            "too fine for floats at its distance from 0. Shift the target toward 0, or give samples."
        )
    return found


def moments_of(given: Any, degree: int, log: tuple[bool, ...] | bool) -> Moments:
    """Of a distribution, by quadrature. Its error counts as their rounding, for which every proof allows."""
    is_log = bool(np.any(log))
    target = as_target(given, degree=degree, of_logarithm=is_log)
    with np.errstate(all="ignore"):
        if not target.has_moment(degree, of_logarithm=is_log):
            raise ValueError(
                f"The target's tails are too heavy for moments of degree {degree}. Lower the order, or use "
                "closest_mixture."
            )
        nodes, rough = target.finer(8), target.finer(4, is_rough=True)
        found = Moments.from_data(nodes.x, degree, nodes.weights, log=log)
        unit, powers = found._scale[0] or 1.0, np.arange(degree + 1)[:, None]
        own, others = ((((np.log(n.x) if is_log else n.x) - found._center[0]) / unit) ** powers for n in (nodes, rough))
        errors = np.abs(own @ nodes.weights - others @ rough.weights) + [nodes.error_of_mean(row) for row in own]
    if not np.isfinite(errors).all():
        raise ValueError(f"The target's moments of degree {degree} overflow. Lower the order, or use closest_mixture.")
    return replace(found, n_samples=None, _range=None, _noise=found._noise + errors * (powers[:, 0] > 0))


def _of_density(density: Density, edges: Array, ends: Array, cdf: Density) -> Target:
    panels = Panels.fitted(density, edges[~np.isnan(edges)], ends).matching(cdf)
    return Target(panels, ends=(float(ends[0]), float(ends[1])))


def _of_counts(masses: Density, middle: float, ends: Array, support: Array, degree: int) -> Target:
    """Between the `ends` lies all but a negligible share. A tail is cut off where the atoms would be too many."""
    far = np.append(ends, _last_counts(masses, middle, support, degree))
    low = max(far.min(), min(middle - _MOST_ATOMS // 2, far.max() - _MOST_ATOMS))
    high = min(far.max(), low + _MOST_ATOMS)
    x = np.arange(low, high + 1)
    if (low > ends[0] or high < ends[1]) and not masses(x).sum() > 1 - 1e-9:
        raise ValueError(
            f"The target is spread over more than {_MOST_ATOMS:,} whole numbers. Truncate it, or give samples."
        )
    x, own = x[(own := masses(x)) > 1e-280], own[own > 1e-280]
    nodes = Nodes.of_atoms(x, own)
    # Probabilities of large counts are differences of large logarithms.
    nodes = replace(nodes, errors=nodes.errors * (10 + np.abs(x) * np.log(2 + np.abs(x))))
    return Target(atoms=replace(nodes.accounting_for(own.sum()), is_cut_off=(low > support[0], high < support[1])))


def _last_counts(masses: Density, middle: float, support: Array, degree: int = 0) -> Array:
    """Where the terms of a moment have become negligible, on either side. SciPy's far quantiles of counts can hang."""
    steps = np.ceil(2 ** np.arange(0, 19, 0.25))
    places = np.clip(middle + np.array([[-1], [1]]) * steps, *support)
    lasts = [np.flatnonzero(masses(own) * steps ** (1 + degree) > _TAILS[0] / 100).max(initial=0) for own in places]
    return places[[0, 1], np.minimum(np.add(lasts, 1), len(steps) - 1)]


def _of_scipy(given: Any, degree: int) -> Target:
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
    # In the new style every distribution has a pdf and a pmf, and the class of the discrete ones is not public.
    if not hasattr(given, "pdf") or any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__):
        middle = float(lower(0.5))
        return _of_counts(given.pmf, middle, _last_counts(given.pmf, middle, support), support, degree)
    return _of_density(partial(checked, given.pdf), np.append(lower(_TAILS), upper(_TAILS)), support, given.cdf)


def _of_mixture(given: Mixture, degree: int) -> Target:
    if (given._variances == 0).any() and not given.family.discrete_columns(1)[0]:
        raise ValueError("The target has a point mass beside its density. Leave that component out, or give samples.")
    plain = Mixture(given.family, given.weights, given.parameters)
    support = np.where(given.family.log_columns(1), [0, np.inf], given.family.data_domain(1)[0])
    density = partial(checked, partial(_mixture_density, plain))
    if given.family.discrete_columns(1)[0]:
        low, middle, high = plain.quantile([_TAILS[0], 0.5, 1 - 1e-14])
        return _of_counts(density, middle, np.array([low, high]), support, degree)
    return _of_density(density, plain.quantile(np.append(_TAILS, 1 - _TAILS)), support, plain.cdf)


def _mixture_density(mixture: Mixture, x: Array) -> Array:
    laws, blocks = Univariate(mixture.family), np.array_split(x, 1 + len(x) * mixture.n_components // _BLOCK_CELLS)
    return np.concatenate([mixture.weights @ np.exp(laws.log_densities(own, mixture.parameters)) for own in blocks])


def _of_function(function: Callable[..., Any], support: Any) -> Target:
    """The scan gives a cdf, and with that a few hundred panels in place of its own thousands."""
    scan, size = scanned(function, ends := ends_of(support))
    nodes, total = scan.nodes(2)
    lower = np.interp(np.log(_TAILS), np.log(nodes.below), nodes.x)
    upper = np.interp(np.log(_TAILS), np.log(nodes.above[::-1]), nodes.x[::-1])
    around = (np.searchsorted(scan.edges, [lower[0], upper[0]]) - [1, 0]).clip(0, len(scan.edges) - 1)
    edges = np.concatenate([lower, upper, scan.edges[around], [pole.place for pole in scan.poles]])
    found = _of_density(partial(divided, scan.density, total), edges, ends, scan.cdf())
    note = f"The density integrates to {size * total:.6g}, and was divided by that."
    if size * total < 1:
        note += " If it should be 1, a narrow peak was missed: give a support close around its mass."
    return replace(found, notes=(note,) if abs(size * total - 1) > 1e-6 + nodes.errors.sum() else ())
