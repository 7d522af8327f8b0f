"""`prove_range` and its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import product
from typing import Any

import numpy as np

from sosmix._data.arrays import as_samples, as_weights
from sosmix._data.moments import Moments
from sosmix._display import Part, Shown, facts
from sosmix._naming import argument_name
from sosmix._proofs.ranges.checker import Dual, Question
from sosmix._proofs.ranges.evidence import Band, MomentLimits
from sosmix._proofs.ranges.members import Members
from sosmix._proofs.ranges.programme import Search
from sosmix._proofs.ranges.quantity import Likelihood, Quantity, Written
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._base import check_moments
from sosmix.families._lookup import FamilyLike, as_family
from sosmix.families._one_column import is_closed_under_blur
from sosmix.families._sets.region import WrittenSet, default_box, resolve_region

_FARTHEST = 1e30
"""In units of the data's range: where a side of the set that has no bound is taken to end."""
_LARGEST_LOGARITHM = 600


@dataclass(frozen=True, eq=False)
class Range(Shown):
    """Every mixture of the family that the data allow, of any order, has its quantity between `low` and `high`."""

    quantity: str
    given: float | None
    family: Family
    low: float
    high: float
    confidence: float | None
    """None for moments, which are taken as exact."""
    attained: tuple[float, float]
    """The least and the greatest value that an allowed mixture was found to have or to approach. NaN for none."""
    step: float
    """To which continuous rows count as rounded, or 0."""
    _quantity: Quantity = field(repr=False)
    _duals: tuple[Dual | None, Dual | None] = field(repr=False)

    def verify(self) -> bool:
        """Check both ends again over the whole parameter set. No solver takes part."""
        low, high = _ends(self._quantity, self._duals)
        with np.errstate(all="ignore"):
            return (
                self.low <= low
                and high <= self.high
                and all(own is None or own.faults() is None for own in self._duals)
            )

    def sentence(self) -> str:
        is_condition = self._quantity.polynomial is None
        subject = f"the {'probability that' if is_condition else 'mean of'} {self.quantity.strip()}"
        subject += "" if self.given is None else f", given an observation of {self.given:g},"
        spread = max(abs(self.low), abs(self.high)) / (self.high - self.low + 1e-300)
        digits = 3 + int(np.clip(np.log10(spread), 0, 12)) if 0 < spread < np.inf else 3
        low, high = (
            f"{float(Context(digits, way).create_decimal(own)):.15g}"
            for own, way in ((self.low, ROUND_FLOOR), (self.high, ROUND_CEILING))
        )
        kind = f"{self.family.display_name} mixture in the parameter set, with any number of components"
        if self.confidence is not None:
            scope = f"With {100 * self.confidence:g}% confidence, if the rows are independent draws from some {kind},"
        else:
            kind = "distribution in the set" if self._quantity.members.are_points else f"{kind},"
            scope = f"For every {kind} that has exactly these moments,"
        rounding = f" The rows count as rounded to steps of {self.step:g}, and x as not rounded." * bool(self.step)
        return f"{scope} {subject} is between {low} and {high}.{rounding}"

    def _shown(self) -> list[Part]:
        return [facts("Range", self.sentence(), low=self.low, high=self.high, confidence=self.confidence)]

    def __str__(self) -> str:
        return self.sentence()


def prove_range(
    data: Any,
    quantity: str,
    family: FamilyLike = "gaussian",
    *,
    given: float | None = None,
    confidence: float = 0.95,
    bounds: Sequence[tuple[float, float]] | None = None,
    parameter_set: WrittenSet | None = None,
    sample_weight: Any = None,
    exposure: Any = None,
    trials: Any = None,
    errors: Any = None,
) -> Range:
    """The range of a quantity over all mixtures of a family, of any order, that the data allow.

    Args:
        data: One column of independent rows, or its `Moments`.
        quantity: A polynomial, for its mean, or a condition, for its probability; in the parameters or in `x`.
        family: From rows it must have one free parameter. The default, with σ free, allows any distribution.
        given: An observation. The quantity is then that of the unit which gave it, and `x` is that unit's next value.
        confidence: For rows. It holds at every sample size, and for all quantities at once.
        bounds, parameter_set: Where the components may lie. By default, anywhere.
        sample_weight: How often each row occurred.
        exposure, trials, errors: Refused: the rows must all have one law.
    """
    for name, own in (("exposure", exposure), ("trials", trials), ("errors", errors)):
        if own is not None:
            raise ValueError(
                f"A range takes no {argument_name(name)}: all rows must have one law. Take rows with equal {name}, "
                "and name the family as in 'poisson', 'binomial:20' or 'gaussian-known:1'."
            )
    if not 0 < confidence < 1:
        raise ValueError(f"{argument_name('confidence')} must lie between 0 and 1, such as 0.95, not {confidence!r}.")
    kind = as_family(family)
    target, counted = _summarized(data, kind, sample_weight)
    try:
        written = Written.parse(quantity, tuple(kind.parameter_names(1)))
    except ValueError as error:
        hint = f" Name another family than {kind.display_name} with {argument_name('family')}."
        raise ValueError(str(error) + hint * str(error).startswith("Unknown")) from None
    with one_blas_thread(), np.errstate(all="ignore"):
        members, is_open = _members(kind, target, written, bounds, parameter_set, given is None and counted is None)
        if (counted is not None or given is not None) and not (members.are_ordered and members.free.sum() == 1):
            raise ValueError(
                f"A range from rows, or given an observation, needs a family of one parameter, not {kind!r}. Name one "
                "such as 'poisson', 'exponential', 'binomial:20' or 'gaussian-known:1', or give moments."
            )
        wanted = Quantity.of(written, members, target.mean[0], np.sqrt(_variance(target)))
        evidence = Band.of(members, *counted, confidence) if counted else MomentLimits.of(members, target, is_open)
        edges = _edges(wanted, counted)
        likelihood = None if given is None else Likelihood.of(members, _checked(given, kind), edges[0])
        if likelihood is not None:
            steps = members.scale[members.free] * np.outer([-1, 0, 1], 0.2 ** np.arange(8))
            edges = [np.union1d(edges[0], (likelihood.peak[0] + steps).clip(*edges[0][[0, -1]]))]
        duals, attained = _proven(Question(wanted, 0, likelihood, evidence, edges), target, counted is not None)
    level = None if counted is None else confidence
    return Range(
        quantity,
        given,
        kind,
        *_ends(wanted, duals),
        level,
        attained,
        evidence.step if isinstance(evidence, Band) else 0.0,
        wanted,
        duals,
    )


def _proven(
    asked: Question, target: Moments, has_rows: bool
) -> tuple[tuple[Dual | None, Dual | None], tuple[float, float]]:
    """The proofs of the two ends, and what is attained there."""
    members, points = asked.evidence.members, np.array(list(product(*asked.edges)))
    search = Search(points[members.meet(members.constraints, points, points)[1]], asked.evidence.first)
    cause = "fits the rows at this confidence" if has_rows else "has these moments"
    remedy = ", or give the rows or fewer moments: those of a sample carry its noise" * (
        not has_rows and bool(target.n_samples)
    )
    refusal = ValueError(
        f"No {members.family.display_name} mixture in the parameter set {cause}, whatever its number of "
        f"components. Choose another family or a wider set{remedy}."
    )
    if (empty := search.settled(replace(asked, likelihood=None))) is not None and empty.dual.bound < 0:
        raise refusal
    questions = [replace(asked, sign=sign) for sign in (-1, 1)]
    rough = [np.nan if (own := search.solve(question, 0)) is None else own.dual.bound for question in questions]
    low, high = (search.settled(question, -other) for question, other in zip(questions, rough[::-1], strict=True))
    if np.subtract(*_ends(asked.quantity, (low and low.dual, high and high.dual))) > 0:  # Ends that cross prove it too.
        raise refusal
    offset, unit = asked.quantity.offset, asked.quantity.unit
    attained = (
        float(offset - unit * low.value if low else np.nan),
        float(offset + unit * high.value if high else np.nan),
    )
    return (low and low.dual, high and high.dual), attained


def _ends(quantity: Quantity, duals: tuple[Dual | None, Dual | None]) -> tuple[float, float]:
    """An end without a proof is that of all numbers, or of all probabilities."""
    reaches = np.array([np.inf if own is None else own.bound for own in duals])
    ends = np.nextafter(quantity.offset + quantity.unit * reaches * [-1, 1], [-np.inf, np.inf])
    low, high = (ends.clip(0, 1) if quantity.polynomial is None else ends).tolist()
    return low, high


def _summarized(data: Any, family: Family, sample_weight: Any) -> tuple[Moments, tuple[Array, Array] | None]:
    """The moments; and of rows, the distinct values and their counts."""
    rows = None if isinstance(data, Moments) else as_samples(data)
    if (n := data.n_features if rows is None else rows.shape[1]) != 1:
        raise ValueError(f"A range is for one column, not {n}. Choose one.")
    if rows is None:
        check_moments(family, data)
        return data, None
    family.check_data(rows)
    weights = as_weights(sample_weight, len(rows))
    if weights is not None and (weights % 1).any():
        raise ValueError("A range needs independent rows, so weights must be whole counts. Leave out other weights.")
    values, places = np.unique(rows[:, 0], return_inverse=True)
    counts = np.bincount(places, weights)
    values, counts = values[counts > 0], counts[counts > 0]
    return Moments.from_data(values, 2, counts, log=family.log_columns(1)), (values, counts)


def _checked(given: Any, family: Family) -> float:
    if np.ndim(given):
        raise ValueError(f"{argument_name('given')} is one observation. Ask for a range at each in turn.")
    family.check_data(row := as_samples([given]))
    return float(row[0, 0])


def _variance(target: Moments) -> float:
    """For units alone."""
    return float((target.std[0] ** 2 if target.degree > 1 else 0) or target.mean[0] ** 2 or 1)


def _members(
    family: Family,
    target: Moments,
    written: Written,
    bounds: Any,
    parameter_set: WrittenSet | None,
    may_be_points: bool,
) -> tuple[Members, Array]:
    """Also which sides (k, 2) of the free parameters have no bound."""
    rough = Moments.from_data(target.mean + np.sqrt(_variance(target)) * np.array([-2.0, 0, 2]), 2, [1, 6, 1])
    rough = replace(rough, log=target.log, _range=target._range)
    region = resolve_region(family, 1, bounds=bounds, parameter_set=parameter_set, may_be_open=True)
    box = region.box.copy()
    if is_closed_under_blur(family) and written.is_in_x and np.isinf(box[0]).all() and not region.inequalities:
        box[1] = box[1, 0] if may_be_points or box[1, 0] else box[1]  # A wider Gaussian is a mixture of the narrowest.
    if not (box[:, 0] < box[:, 1]).any() or (box[:, 0] < box[:, 1]).sum() > 2:
        raise ValueError("A range needs one or two free parameters. Change the parameter set, or the family.")
    if (box[:, 0] < box[:, 1]).sum() == 2 and np.isinf(box).any():
        raise ValueError(
            f"This range needs a family of one parameter, such as 'poisson' or 'gaussian-known:1'. Or, from moments, "
            f"bound both {' and '.join(region.names)} on both sides with {argument_name('parameter_set')}."
        )
    usual = default_box(family, rough)
    widths = np.minimum(np.ptp(usual, axis=1), np.ptp(box, axis=1))
    starts = np.clip(usual[:, 0], box[:, 0], box[:, 1] - widths)
    degree = max(target.degree, *(own.degree() for own in written.polynomials))
    reach = widths * min(_FARTHEST, 1e200 ** (1 / degree))
    reach = np.minimum(reach, _LARGEST_LOGARITHM - np.abs(starts)) if target.log[0] and not may_be_points else reach
    closed = np.where(np.isinf(box), starts[:, None] + np.outer(reach, [-1, 1]), box)
    members = Members(family, replace(region, box=closed), np.column_stack([starts, starts + widths]))
    return members, np.isinf(box)[members.free]


def _edges(quantity: Quantity, counted: tuple[Array, Array] | None) -> list[Array]:
    """Close where the data are and near the ends of the set, and ever wider beyond."""
    members, found = quantity.members, list[Array]()
    count = 41 if members.free.sum() == 1 else 11
    far = np.append(3.5 * 1.3 ** np.arange(count // 4), 10.0 ** np.array([2, 3, 4, 6, 10, 20]))
    z = np.concatenate([np.linspace(-3, 3, count), far, -far])
    parts = zip(
        members.region.box[members.free], members.center[members.free], members.scale[members.free], strict=True
    )
    for ((low, high), center, scale), cuts in zip(parts, quantity.edges, strict=True):
        near = scale * 0.1 ** np.arange(1, count // 5)
        if not members.family.parameter_domain(1)[:, 0][members.free][len(found)] and not members.are_points:
            low = max(low, 1e-100 * scale)  # A scale of 0 has no distribution function.
        own = np.concatenate([center + scale * z, low + near, high - near, cuts, [low, high]])
        found.append(np.unique(own.clip(low, high)))
    if counted is not None:
        values, levels = counted[0], counted[1].cumsum() / counted[1].sum()
        typical = members.family.typical_values(members.completed(found[0][:, None]))[0][:, 0]
        quantiles = values[np.searchsorted(levels, np.linspace(0, 0.999, 40))]
        found[0] = np.union1d(found[0], np.interp(quantiles, typical, found[0]))
    return found
