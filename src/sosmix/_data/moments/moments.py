"""The `Moments` class, and its saved form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from sosmix._data.arrays import as_samples, as_weights, column_names, is_dask, with_logs
from sosmix._data.moments.algebra import (
    absolute_moments,
    accumulate,
    affine_moments,
    count_monomials,
    exponents,
    fractions,
    moments_from_cumulants,
    positions,
    product_positions,
)
from sosmix._data.moments.given import GivenMoments, check_size, graded_values, log_flags, written_precision
from sosmix._data.moments.monomials import factor_lists, grades, orderings, places_of, products
from sosmix._data.moments.orthogonal import OrthogonalBasis, orthogonal_basis
from sosmix._data.sources import rows_of
from sosmix._files import PathLike, load_document, save_document
from sosmix._types import Array, IntArray

_EPS = np.finfo(float).eps
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Moments:
    """All moments of a probability measure up to a degree, kept centred and scaled.

    Build one with `from_data`, `from_raw`, `from_central`, `from_cumulants` or `load`. `a + b` gives the moments of
    the joined data.
    """

    degree: int
    n_samples: float | None
    """The number of rows (the total weight), or None for exact moments."""
    columns: tuple[str, ...] | None
    log: tuple[bool, ...]
    """For each column, whether these are the moments of its logarithm."""
    _values: Array
    """Moments of (x − center) / scale in graded order; a constant column has scale 0."""
    _noise: Array
    """A bound on the rounding error of each value."""
    _center: Array
    _scale: Array
    _range: Array | None
    """The lowest and highest value of each column, shape (2, n), if known."""

    @classmethod
    def from_data(
        cls, X: Any, degree: int = 8, sample_weight: Any = None, *, log: bool | Sequence[bool] = False
    ) -> Moments:
        """Moments of the rows of `X`, shape (N, n) or (N,): an array, a frame or a Dask collection.

        `sample_weight` (N,) counts repeats. `log` takes the logarithm first, of all columns or of those marked.
        """
        if is_dask(X):
            summary = rows_of(X, sample_weight).reduce(lambda x, w: cls.from_data(x, degree, w, log=log))
            return replace(summary, columns=column_names(X))
        rows = as_samples(X)
        weights = as_weights(sample_weight, len(rows))
        check_size(rows.shape[1], degree)
        logged = log_flags(log, rows.shape[1])
        if any(logged):
            if rows[:, logged].min() <= 0:
                raise ValueError("The logarithm needs positive data, and there is a value of 0 or less. Drop it.")
            rows = with_logs(rows, logged)
        values, roundings, center, scale, low, high = accumulate(rows, weights, degree)
        return cls(
            degree=int(degree),
            n_samples=float(len(rows) if weights is None else weights.sum()),
            columns=column_names(X),
            log=logged,
            _values=values,
            _noise=roundings * _EPS / 2 * absolute_moments(values, rows.shape[1], degree),
            _center=center,
            _scale=scale,
            _range=np.array([low, high]),
        )

    @classmethod
    def from_raw(
        cls, values: GivenMoments, n_samples: float | None = None, *, log: bool | Sequence[bool] = False
    ) -> Moments:
        """From raw moments: [1, E x, E x², ...], or {exponent tuple: value}. Without `n_samples` they are exact."""
        raw, n, degree = graded_values(values, {0: 1.0})
        return cls._from_given(fractions(raw), np.abs(raw), np.zeros(n), degree, n_samples, log)

    @classmethod
    def from_central(
        cls, mean: Any, values: GivenMoments, n_samples: float | None = None, *, log: bool | Sequence[bool] = False
    ) -> Moments:
        """From the mean (n,) and the central moments: [1, 0, variance, ...], or {exponent tuple: value}."""
        central, n, degree = graded_values(values, {0: 1.0, 1: 0.0})
        origin = np.atleast_1d(np.asarray(mean, dtype=float))
        if origin.shape != (n,) or not np.isfinite(origin).all():
            raise ValueError(f"The mean must be {n} finite number(s), one for each column of the moments.")
        spread = np.abs(central[n + 1 : count_monomials((1,) * n, 2)]).max(initial=0) ** 0.5
        if np.abs(central[1 : n + 1]).max() > 1e-6 * spread:
            raise ValueError("Central moments of degree 1 are 0. Write the list as [1, 0, variance, ...].")
        return cls._from_given(fractions(central), np.abs(central), origin, degree, n_samples, log)

    @classmethod
    def from_cumulants(
        cls, values: GivenMoments, n_samples: float | None = None, *, log: bool | Sequence[bool] = False
    ) -> Moments:
        """From cumulants: [mean, variance, κ₃, ...], or {exponent tuple: value}."""
        keyed = values if hasattr(values, "keys") else {(k,): value for k, value in enumerate(values, start=1)}
        cumulants, n, degree = graded_values(keyed, {0: 0.0})  # type: ignore[arg-type]
        mean = cumulants[1 : n + 1].copy()
        cumulants[1 : n + 1] = 0
        central = moments_from_cumulants(fractions(cumulants), n, degree)
        return cls._from_given(
            central, moments_from_cumulants(np.abs(cumulants), n, degree), mean, degree, n_samples, log
        )

    @classmethod
    def _from_given(
        cls, exact: Array, sizes: Array, origin: Array, degree: int, n_samples: float | None, log: Any
    ) -> Moments:
        """Centre moments about `origin` in exact arithmetic; `sizes` are the magnitudes that were rounded."""
        if abs(exact[0] - 1) > 1e-9:
            raise ValueError(f"The moment of degree 0 is {float(exact[0]):g}. Start with 1, the total probability.")
        n, exact = len(origin), exact / exact[0]
        mean = exact[1 : n + 1].astype(float)
        center, scale = origin + mean, np.ones(n)
        if degree >= 2:
            squares = exact[positions(exponents(n, degree), 2 * np.eye(n, dtype=np.intp))]
            variance = (squares - exact[1 : n + 1] ** 2).astype(float)
            scale = np.where(np.abs(variance) > 8 * _EPS * mean**2, np.sqrt(np.abs(variance)), 0.0)
        unit = np.where(scale > 0, scale, np.where(mean != 0, np.abs(mean), 1.0))
        inverse = Fraction(1) / fractions(unit)
        values = affine_moments(exact, degree, inverse, (fractions(origin) - fractions(center)) * inverse)
        moments = cls(
            degree=degree,
            n_samples=None if n_samples is None else float(n_samples),
            columns=None,
            log=log_flags(log, n),
            _values=values.astype(float),
            _noise=4 * _EPS * affine_moments(sizes, degree, 1 / unit, np.abs(mean) / unit),
            _center=center,
            _scale=scale,
            _range=None,
        )
        # Moments written with few digits may be impossible as they stand, yet right to those digits.
        for uncertainty in (1.0, written_precision(exact.astype(float)[n + 1 :]) / (4 * _EPS)):
            candidate = replace(moments, _noise=max(uncertainty, 1.0) * moments._noise)
            if orthogonal_basis(*candidate._moment_matrix()).is_consistent:
                return candidate
        raise ValueError(
            "No probability measure has these moments: their moment matrix is not positive semidefinite, or "
            "contradicts its own null space. Check their order and kind (raw or central), and give more digits."
        )

    def __post_init__(self) -> None:
        if self.n_samples is not None and not 0 < self.n_samples < np.inf:
            raise ValueError(f"n_samples must be positive, not {self.n_samples:g}. Leave it out for exact moments.")

    def _moment_matrix(self) -> tuple[Array, IntArray, Array]:
        """The largest moment matrix of up to 500 rows, its monomials, and the rounding of its entries."""
        degrees, half = (1,) * self.n_features, self.degree // 2
        while count_monomials(degrees, half) > 500:
            half -= 1
        index = product_positions(degrees, half, half)
        return self._values[index], exponents(self.n_features, half), self._noise[index]

    @property
    def n_features(self) -> int:
        return len(self._center)

    @property
    def exponents(self) -> IntArray:
        """The exponents of the moments, shape (count, n), by rising degree."""
        return exponents(self.n_features, self.degree)

    @cached_property
    def mean(self) -> Array:
        """Shape (n,)."""
        return self._center + self._scale * self._values[1 : self.n_features + 1]

    @cached_property
    def _standard_covariance(self) -> Array:
        self._require(2, "A covariance")
        gram = self._values[product_positions((1,) * self.n_features, 1, 1)]
        return gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:])

    @property
    def covariance(self) -> Array:
        """Shape (n, n)."""
        return self._standard_covariance * np.outer(self._scale, self._scale)

    @cached_property
    def std(self) -> Array:
        """The standard deviation of each column, shape (n,)."""
        return self._scale * np.sqrt(np.maximum(np.diag(self._standard_covariance), 0))

    def about(self, center: Any = 0.0, scale: Any = 1.0) -> Array:
        """The moments of (x − center) / scale, in the order of `exponents`; by default the raw ones."""
        return affine_moments(self._values, self.degree, self._scale / scale, (self._center - center) / scale)

    def __getitem__(self, exponent: int | tuple[int, ...]) -> float:
        """One raw moment: `moments[2]` is E x², and `moments[1, 1]` is E x₁x₂."""
        n, powers = self.n_features, np.atleast_1d(exponent)
        if powers.shape != (n,) or powers.dtype.kind not in "iu" or powers.min() < 0 or powers.sum() > self.degree:
            raise IndexError(f"No moment {exponent!r}: give {n} exponent(s) that sum to at most {self.degree}.")
        return float(self.about()[places_of(n, np.arange(1, n + 1).repeat(powers))])

    def marginal(self, columns: int | Sequence[int]) -> Moments:
        """The moments of the columns at the given positions."""
        chosen = np.arange(self.n_features)[np.atleast_1d(columns)]
        index = places_of(self.n_features, np.append(0, chosen + 1)[factor_lists(len(chosen), self.degree)])
        return replace(
            self,
            columns=self.columns and tuple(self.columns[i] for i in chosen),
            log=tuple(self.log[i] for i in chosen),
            _values=self._values[index],
            _noise=self._noise[index],
            _center=self._center[chosen],
            _scale=self._scale[chosen],
            _range=None if self._range is None else self._range[:, chosen],
        )

    def _along(self, direction: Array) -> Moments:
        """Of the one column direction · (x − `_center`), with a bound on their rounding."""
        used, degree = np.flatnonzero(direction * self._scale), self.degree
        part, slopes = self, direction * self._scale
        if 0 < len(used) < self.n_features:
            part, slopes = self.marginal(used.tolist()), slopes[used]
        scale, (values, noise) = np.linalg.norm(slopes), np.zeros((2, degree + 1))
        for k in range(1, degree + 1):
            own = np.s_[count_monomials((1,) * len(slopes), k - 1) : count_monomials((1,) * len(slopes), k)]
            terms = orderings(len(slopes), k)[own] * products(
                np.append(0, slopes / (scale or 1)), factor_lists(len(slopes), k)[own]
            )
            rounding = (3 * k + 20 + np.log2(len(terms))) * _EPS * np.abs(part._values[own])  # Sums are pairwise.
            values[k], noise[k] = (terms * part._values[own]).sum(), np.abs(terms) @ (part._noise[own] + rounding)
        values[0], frame = 1, {"_center": np.zeros(1), "_scale": np.array([scale]), "_range": None}
        return replace(self, columns=None, log=self.log[:1], _values=values, _noise=noise, **frame)  # type: ignore[arg-type]

    def __add__(self, other: Moments) -> Moments:
        if not isinstance(other, Moments):
            return NotImplemented
        if self.n_samples is None or other.n_samples is None:
            raise ValueError("Moments without a sample size cannot be joined. Give n_samples for both.")
        if self.log != other.log or (self.columns and other.columns and self.columns != other.columns):
            raise ValueError(f"Cannot join {self!r} and {other!r}. Summarise the same columns in the same way.")
        degree, total = min(self.degree, other.degree), self.n_samples + other.n_samples
        parts = (self._truncated(degree), other._truncated(degree))
        shares = (self.n_samples / total, other.n_samples / total)
        center = self._center + shares[1] * (other._center - self._center)
        scale = np.max([np.maximum(part._scale, np.abs(part._center - center)) for part in parts], axis=0)
        unit = np.where(scale > 0, scale, 1.0)
        span = None
        if self._range is not None and other._range is not None:
            ends = np.concatenate([self._range, other._range])
            span = np.array([ends.min(axis=0), ends.max(axis=0)])
        return replace(
            parts[0],
            n_samples=total,
            columns=self.columns or other.columns,
            _values=shares[0] * parts[0].about(center, unit) + shares[1] * parts[1].about(center, unit),
            _noise=shares[0] * parts[0]._error_about(center, unit) + shares[1] * parts[1]._error_about(center, unit),
            _center=center,
            _scale=scale,
            _range=span,
        )

    def __radd__(self, other: int) -> Moments:
        """Lets `sum(parts)` work."""
        return self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        size = "exact" if self.n_samples is None else f"n_samples={self.n_samples:.15g}"
        columns = list(self.columns) if self.columns else self.n_features
        return f"Moments(columns={columns}, degree={self.degree}, {size}{f', log={self.log}' * any(self.log)})"

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically."""
        save_document(path, "moments", FORMAT_VERSION, to_document(self))

    @classmethod
    def load(cls, path: PathLike) -> Moments:
        """Read a file written by `save` or `sosmix summarize`."""
        return load_document(path, "moments", FORMAT_VERSION, partial(from_document, cls))

    def _require(self, degree: int, purpose: str) -> None:
        if self.degree < degree:
            raise ValueError(
                f"{purpose} needs moments up to degree {degree}, but these stop at degree {self.degree}. "
                "Give more moments, or lower the order."
            )

    def _truncated(self, degree: int) -> Moments:
        if degree == self.degree:
            return self
        count = count_monomials((1,) * self.n_features, degree)
        return replace(self, degree=degree, _values=self._values[:count], _noise=self._noise[:count])

    def _noise_about(self, center: Array, scale: Array) -> Array:
        return affine_moments(self._noise, self.degree, self._scale / scale, np.abs(self._center - center) / scale)

    def _error_about(self, center: Array, scale: Array) -> Array:
        """The noise together with the rounding of `about` itself, and of a weighted sum of two such."""
        rounding = (2 * grades(self.n_features, self.degree) + 2) * _EPS * np.abs(self._values)
        return replace(self, _noise=self._noise + rounding)._noise_about(center, scale)

    def _enclosure(self) -> tuple[Array, Array, Array]:
        """The moments of (x − `_center`) / unit, how far the true ones may lie from them, and that unit (n,).

        Saved and computed moments may state too little noise where terms cancel, so a least rounding is added. A
        column that only looks constant counts with all that its noise could hide.
        """
        sizes = absolute_moments(self._values, self.n_features, self.degree)
        radius = self._noise + 2 * self.exponents.sum(axis=1) * _EPS * sizes
        constant = self.exponents[:, self._scale == 0].any(axis=1)
        unit = np.where(self._scale > 0, self._scale, np.where(self._center != 0, np.abs(self._center), 1.0))
        return np.where(constant, 0.0, self._values), radius + constant * np.abs(self._values), unit

    def _basis(self, order: int, center: Array, scale: Array) -> OrthogonalBasis:
        """Orthonormal polynomials up to degree `order`, in the monomials of (x − center) / scale."""
        index = product_positions((1,) * self.n_features, order, order)
        gram, noise = self.about(center, scale)[index], self._noise_about(center, scale)[index]
        return orthogonal_basis(gram, exponents(self.n_features, order), noise)

    @cached_property
    def _extent(self) -> Array:
        """Where each column lies, shape (2, n): its range if known, else an estimate from its highest even moment."""
        if self._range is not None:
            return self._range
        top, n = self.degree // 2 * 2, self.n_features
        even = self._values[places_of(n, np.arange(1, n + 1)[:, None].repeat(top, 1))]
        reach = self._scale * np.maximum(even, 0) ** (1 / max(top, 1)) * (1 + 4 / max(top, 2))
        return np.array([self.mean - reach, self.mean + reach])


def to_document(moments: Moments) -> dict[str, Any]:
    return {
        "degree": moments.degree,
        "n_samples": moments.n_samples,
        "columns": moments.columns,
        "log": moments.log,
        "center": moments._center.tolist(),
        "scale": moments._scale.tolist(),
        "range": None if moments._range is None else moments._range.tolist(),
        "values": moments._values.tolist(),
        "rounding": moments._noise.tolist(),
    }


def from_document(kind: type[Moments], document: dict[str, Any]) -> Moments:
    n, degree, columns = len(document["center"]), document["degree"], document["columns"]
    check_size(max(n, 1), degree)
    count = count_monomials((1,) * n, degree)

    def field(name: str, *shape: int) -> Array:
        array = np.array(document[name], dtype=float)
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"the field {name!r} is damaged")
        return array

    if columns is not None and (len(columns) != n or not all(isinstance(name, str) for name in columns)):
        raise ValueError("the field 'columns' is damaged")
    if n == 0 or abs(field("values", count)[0] - 1) > 1e-9 or field("scale", n).min() < 0:
        raise ValueError("its moments are damaged")
    moments = kind(
        degree=degree,
        n_samples=None if document["n_samples"] is None else float(document["n_samples"]),
        columns=columns and tuple(columns),
        log=log_flags(document["log"], n),
        _values=field("values", count),
        _noise=field("rounding", count),
        _center=field("center", n),
        _scale=field("scale", n),
        _range=None if document["range"] is None else field("range", 2, n),
    )
    # Far more lenient than any constructor, so that whatever was saved opens again.
    gram, _, noise = moments._moment_matrix()
    lengths = np.sqrt(np.abs(np.diag(gram)) + np.diag(noise) + 1e-100)
    sizes = np.outer(lengths, lengths)
    if np.linalg.eigvalsh(gram / sizes)[0] < -1e-6 - 1e4 * np.linalg.norm(noise / sizes):
        raise ValueError("it is damaged, since no probability measure has its moments")
    return moments
